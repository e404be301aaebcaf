"""Arithmetic on numbers that remember their sign, their logarithm and their slope.

`1 - exp(-z)` is known to lie in (0, 1), so its logarithm is negative and has a logarithm of its
own. Each is computed from those of the arguments, and only if it is asked for. That keeps the
digits of a textbook formula in both tails. The derivative is carried as a logarithm too, since
differentiating first and then taking the logarithm is slow, and underflows.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxburr.compiling.types import Real
from jaxburr.numerics import incomplete, special

Later = Callable[[], Real]


class Slope(NamedTuple):
    """ln |derivative|. Its sign is `sign`, times those of the values of `factors`."""

    log: Later
    sign: int = 1
    factors: tuple["Term", ...] = ()


# None is the slope of a constant, and a function that gives None that of a value which varies in
# a way that these rules do not cover.
LaterSlope = Callable[[], Slope | None] | None


class Term:
    """`sign` is 0 unless it is known. `log` is ln |value| if it is, and else may give ln value."""

    def __init__(
        self,
        value: Later,
        slope: LaterSlope = None,
        sign: int = 0,
        log: Callable[[], "Term"] | None = None,
    ) -> None:
        self._value, self.sign = functools.cache(value), sign
        self.slope, self.log = slope and functools.cache(slope), log and functools.cache(log)
        # What it is known to be: a literal, minus another term, or the sum of two of its own sign.
        self.number: float | None = None
        self.opposite: Term | None = None
        self.parts: tuple[Term, ...] = ()

    @property
    def value(self) -> Real:
        return self._value()

    @property
    def size(self) -> "Term":
        """ln |value|, of a term whose sign is known."""
        assert self.sign and self.log is not None
        return self.log()

    def log_size(self) -> Real:
        return self.size.value if self.sign else jnp.log(jnp.abs(self.value))


def unknown_slope(*inputs: Term) -> LaterSlope:
    return (lambda: None) if any(x.slope for x in inputs) else None


def constant(number: float) -> Term:
    sign = (number > 0) - (number < 0)
    size = (lambda: constant(math.log(abs(number)))) if sign else None
    term = Term(lambda: number, None, sign, size)
    term.number = number
    return term


def negative(x: Term) -> Term:
    if x.number is not None:
        return constant(-x.number)
    if x.opposite is not None:
        return x.opposite
    term = Term(lambda: -x.value, _chained(x, sign=-1), -x.sign, x.log if x.sign else None)
    term.opposite = x
    return term


def plus(a: Term, b: Term) -> Term:
    if b.number is not None or (a.slope and not b.slope):
        a, b = b, a
    if a.number == 0:
        return b
    if a.number == 1:
        return _one_plus(b)
    if a.number == -1:
        return negative(_one_plus(negative(b)))
    value, slope = lambda: a.value + b.value, _sum_of(a.slope, b.slope)
    if not a.sign or a.sign != b.sign:
        return Term(value, slope)

    def size() -> Term:
        if a.number is not None or (b.slope and not a.slope):
            return plus(a.size, softplus(minus(b.size, a.size)))
        log = functools.cache(lambda: jnp.logaddexp(a.size.value, b.size.value))
        return Term(log, _chained(term, lambda: -log(), a.sign))

    term = Term(value, slope, a.sign, size)
    term.parts = (a, b)
    return term


def minus(a: Term, b: Term) -> Term:
    return plus(a, negative(b))


def times(a: Term, b: Term, value: Later | None = None) -> Term:
    if b.number == 1:
        return a
    if a.number == 1:
        return b
    sign = a.sign * b.sign
    return Term(
        value or (lambda: a.value * b.value),
        _sum_of(_scaled(a, b), _scaled(b, a)),
        sign,
        (lambda: plus(a.size, b.size)) if sign else None,
    )


def over(a: Term, b: Term) -> Term:
    if a in b.parts:  # a share of a sum, which is below 1
        other = b.parts[b.parts[0] is a]
        return exp(negative(softplus(minus(other.size, a.size))))
    reciprocal = Term(
        lambda: 1 / jnp.asarray(b.value),
        _chained(b, lambda: -2 * b.log_size(), -1),
        b.sign,
        (lambda: negative(b.size)) if b.sign else None,
    )
    return times(a, reciprocal, lambda: jnp.divide(a.value, b.value))


def exp(x: Term) -> Term:
    return Term(lambda: jnp.exp(x.value), _chained(x, lambda: x.value), 1, lambda: x)


def log(x: Term) -> Term:
    if x.log is not None and x.sign >= 0:
        return x.log()
    return _logarithm(x, lambda: special.log(x.value))


def log1p(x: Term) -> Term:
    return log(_one_plus(x))


def power(x: Term, exponent: Term) -> Term | None:
    """None where the base may be negative with a whole exponent, or 0."""
    is_whole = exponent.number is not None and exponent.number.is_integer()
    if x.sign > 0 or (not x.sign and x.log is not None and not is_whole):
        return exp(times(exponent, log(x)))
    return None


def whole_power(x: Term, n: int) -> Term | None:
    if not x.sign or not n:
        return None
    size, sign = times(constant(float(n)), x.size), x.sign ** abs(n)
    slope = _chained(size, lambda: size.value, sign)
    return Term(lambda: jnp.asarray(x.value) ** n, slope, sign, lambda: size)


def softplus(x: Term) -> Term:
    """ln(1 + e^x)."""
    pair = functools.cache(lambda: special.softplus_pair(x.value))
    slope = _chained(x, lambda: -pair()[1])
    term: Term = Term(
        lambda: pair()[0], slope, 1, lambda: _logarithm(term, lambda: special.log_softplus(x.value))
    )
    return term


def complement(x: Term) -> Term:
    """1 - e^x."""

    def size() -> Term:
        if x.sign < 0:
            return _log_complement(x)
        if x.sign > 0:
            return _logarithm(negative(term), lambda: special.log_expm1(x.value))
        return _logarithm(term, lambda: special.log1mexp(x.value))

    term = Term(lambda: -jnp.expm1(x.value), _chained(x, lambda: x.value, -1), -x.sign, size)
    return term


def gamma_ratios(a: Term, x: Term) -> tuple[Term, Term]:
    """The regularised lower and upper incomplete gamma functions."""
    log_x = log(x)
    return _ratios(lambda: incomplete.gamma(a.value, log_x.value), log_x, a)


def beta_ratio(a: Term, b: Term, x: Term) -> Term:
    """The regularised incomplete beta function."""
    log_x, log_rest = log(x), log1p(negative(x))
    split = lambda: incomplete.beta(a.value, b.value, log_x.value, log_rest.value)
    return _ratios(split, log_x, a, b)[0]


def _ratios(
    compute: Callable[[], incomplete.Split], log_x: Term, *shapes: Term
) -> tuple[Term, Term]:
    split = functools.cache(compute)

    def tail(own: Later, other: Later, rate: Later, sign: int) -> Term:
        depth = functools.cache(lambda: special.log_minus_log(own(), other()))
        slope = unknown_slope(*shapes) or _chained(log_x, rate, sign)
        of_depth = unknown_slope(*shapes) or _chained(log_x, lambda: rate() - depth(), -sign)
        return exp(Term(own, slope, -1, lambda: Term(depth, of_depth)))

    lower, upper = lambda: split().lower, lambda: split().upper
    return (
        tail(lower, upper, lambda: split().lower_rate, 1),
        tail(upper, lower, lambda: split().upper_rate, -1),
    )


def _one_plus(x: Term) -> Term:
    if x.sign < 0:
        return complement(x.size)
    if x.sign > 0:
        term = Term(lambda: 1 + x.value, x.slope, 1, lambda: softplus(x.size))
        term.parts = (constant(1.0), x)
        return term
    size = lambda: _logarithm(x, lambda: special.log1p(x.value))
    return Term(lambda: 1 + x.value, x.slope, 0, size)


def _log_complement(x: Term) -> Term:
    """ln(1 - e^x) for a negative x. The large parts of each slope are made to cancel first."""
    depth = x.size
    value = functools.cache(lambda: special.log_complement(depth.value))
    swapped, rate = (
        lambda: special.swap_tails(depth.value),
        lambda: special.log_swap_slope(depth.value),
    )
    slope = _chained(depth, lambda: (depth.value - value()) - jnp.exp(depth.value))
    return Term(value, slope, -1, lambda: Term(swapped, _chained(depth, rate, -1)))


def _logarithm(x: Term, value: Later) -> Term:
    """That of a number with the same slope as x."""
    term: Term = Term(value, _chained(x, lambda: -term.value))
    return term


def _chained(
    x: Term, log_factor: Later | None = None, sign: int = 1, factors: tuple[Term, ...] = ()
) -> LaterSlope:
    """The slope of x, times a factor."""
    if (inner := x.slope) is None:
        return None

    def slope() -> Slope | None:
        if (known := inner()) is None:
            return None
        size = functools.cache(lambda: known.log() + log_factor()) if log_factor else known.log
        return Slope(size, known.sign * sign, known.factors + factors)

    return slope


def _scaled(x: Term, by: Term) -> LaterSlope:
    return _chained(x, by.log_size, by.sign or 1, () if by.sign else (by,))


def _sum_of(first: LaterSlope, second: LaterSlope) -> LaterSlope:
    if first is None or second is None:
        return first or second

    def slope() -> Slope | None:
        a, b = first(), second()
        if a is None or b is None or a.factors or b.factors or a.sign != b.sign:
            return None
        return Slope(functools.cache(lambda: jnp.logaddexp(a.log(), b.log())), a.sign)

    return slope
