"""What a loss must say, and the built-in losses."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxburr.compiling.code import SCALAR
from jaxburr.compiling.fields import Constraint, bounded, constrained, real
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Boolean, Floats, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model.requests import ExponentialMean, Fractile, Mean, Minimiser, Request
from jaxburr.numerics.derivatives import implicit_root
from jaxburr.numerics.programs import Program, Tracked
from jaxburr.numerics.special import exprel

# Newton's method for SQUAREX: after a relative step this small, the error is below rounding.
_SETTLED, _MOST_STEPS = 1e-9, 100
# Of Newton's method: the point, whether it still moves, and the steps taken.
_Step = tuple[Array, Boolean, Integer]


class Loss(Record):
    """The base of the losses. For a loss of your own, use `Custom`, or define `__call__`.

    A loss with a known Bayes rule also says what it `requests` of the posterior, and how to
    `combine` the answers. Without them, the posterior risk is minimised numerically.
    """

    def __call__(self, estimate: Real, truth: Real) -> Real:
        raise NotImplementedError

    def requests(self) -> tuple[Request, ...]:
        raise NotImplementedError

    def combine(self, *values: Real) -> Real:
        """The estimate from the answers. It lies between them, so errors do not grow."""
        return values[0]

    def exercise(self, inputs: Array) -> object:
        """Run all of a user's code, so that compiled kernels are known by what it computes."""
        answers = [inputs[i] for i in range(len(self.requests()))]
        return self(inputs[0], inputs[1]), self.combine(*answers)


class SquaredError(Loss):
    """(estimate - truth)². The estimate is the posterior mean."""

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return (estimate - truth) ** 2

    def requests(self) -> tuple[Request, ...]:
        return (Mean(),)


class Linex(Loss):
    """exp(aΔ) - aΔ - 1 with Δ = estimate - truth (Varian, 1975); a > 0 punishes overestimates.

    The estimate is -ln E[exp(-aφ)] / a. At a = 0 it is its limit, the posterior mean.
    """

    a: Floats = real()

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return _linex(self.a * (estimate - truth))

    def requests(self) -> tuple[Request, ...]:
        return (ExponentialMean(-self.a),)


class _SquarexForm(Loss):
    a: Real = real()
    d: Real = constrained(Constraint(0.0, includes_lower=True))

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return _linex(self.a * (estimate - truth)) + self.d * (estimate - truth) ** 2

    def requests(self) -> tuple[Request, ...]:
        return ExponentialMean(-self.a), Mean()

    def _weights(self) -> tuple[Real, Real]:
        """a² and 2d, scaled to sum to 1."""
        total = self.a**2 + 2 * self.d
        safe = jnp.where(total == 0, 1.0, total)
        return jnp.where(total == 0, 1.0, self.a**2 / safe), 2 * self.d / safe


class Squarex(_SquarexForm):
    """exp(aΔ) + dΔ² - aΔ - 1 (Thompson and Basu, 1996), for any a and d >= 0.

    With L the LINEX estimate and M the mean, the estimate x solves
    a (exp(a (x - L)) - 1) + 2d (x - M) = 0.
    """

    def combine(self, *values: Real) -> Real:
        linex, mean = values
        args = tuple(jnp.broadcast_arrays(self.a, *self._weights(), mean - linex))
        a, asymmetric, symmetric, gap = lax.stop_gradient(args)
        # The equation is convex in a·x. Both starts lie beyond the root, from where Newton's
        # method descends to it without overshooting.
        ceiling = jnp.log1p(symmetric * a * gap / asymmetric) / a
        shift = jnp.where(a * ceiling < a * symmetric * gap, ceiling, symmetric * gap)

        def newton(carry: _Step) -> _Step:
            x, _, count = carry
            value = _squarex_equation(x, (a, asymmetric, symmetric, gap))
            step = value / (asymmetric * jnp.exp(a * x) + symmetric)
            return x - step, jnp.any(jnp.abs(step) > _SETTLED * jnp.abs(x)), count + 1

        first: _Step = (shift, True, 0)
        root = lax.while_loop(lambda c: c[1] & (c[2] < _MOST_STEPS), newton, first)[0]
        return linex + implicit_root(_squarex_equation, root, args)


class SquarexApprox(_SquarexForm):
    """SQUAREX by the weighted average (a² L + 2d M) / (a² + 2d) of LINEX estimate and mean."""

    def combine(self, *values: Real) -> Real:
        asymmetric, symmetric = self._weights()
        return asymmetric * values[0] + symmetric * values[1]


class Absolute(Loss):
    """|estimate - truth|. The estimate is the posterior median."""

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return jnp.abs(estimate - truth)

    def requests(self) -> tuple[Request, ...]:
        return (Fractile(0.5),)


class Pinball(Loss):
    """p for each unit of underestimate, 1 - p of overestimate. The estimate is the p-quantile."""

    p: Floats = bounded(0, 1)

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return (truth - estimate) * (self.p - (truth < estimate))

    def requests(self) -> tuple[Request, ...]:
        return (Fractile(self.p),)


class SquaredLog(Loss):
    """(ln estimate - ln truth)² (Brown, 1968). The estimate is exp E[ln φ]."""

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return jnp.log(estimate / truth) ** 2

    def requests(self) -> tuple[Request, ...]:
        return (Mean(log=True),)


class Entropy(Loss):
    """r^q - q ln r - 1 with r = estimate / truth. The estimate is E[φ^-q]^(-1/q)."""

    q: Floats = constrained(Constraint(), default=1.0)

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return _linex(self.q * jnp.log(estimate / truth))

    def requests(self) -> tuple[Request, ...]:
        return (ExponentialMean(-self.q, log=True),)


class Precautionary(Loss):
    """(estimate - truth)² / estimate. The estimate is the square root of E[φ²]."""

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return (estimate - truth) ** 2 / estimate

    def requests(self) -> tuple[Request, ...]:
        return (ExponentialMean(2.0, log=True),)


class Custom(Loss):
    """Any `fn(estimate, truth)` written with jax.numpy; its posterior risk is minimised.

    It may have a kink or a jump where the estimate equals the truth.
    """

    fn: Callable[[Real, Real], Real] = static()

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise DataError(f"Custom needs a function of (estimate, truth), got {self.fn!r}")

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return self.fn(estimate, truth)


class _TracedLoss(Loss):
    program: Program

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return jnp.vectorize(lambda e, t: self.program(Tracked(e), Tracked(t)).value)(
            estimate, truth
        )

    def requests(self) -> tuple[Request, ...]:
        return (Minimiser(self.program),)


# What users may give as a loss.
LossLike = Loss | Callable[[Any, Any], Real] | None


def as_loss(loss: LossLike) -> Loss:
    """A loss that is ready to compile: None is squared error, and a function is `Custom`."""
    if loss is None:
        return SquaredError()
    if isinstance(loss, type) or not callable(loss):
        raise DataError(f"expected a loss such as jb.losses.Linex(1.0), got {loss!r}")
    if isinstance(loss, Loss) and type(loss).requests is not Loss.requests:
        return loss
    program = Program.of(loss, (SCALAR, SCALAR), "the loss")
    if program.shape:
        raise DataError(f"the loss must return one number, not an array of shape {program.shape}")
    return _TracedLoss(program)


def _linex(x: Real) -> Real:
    near = jnp.abs(x) < 1e-3
    s = jnp.where(near, x, 0.0)
    series = s * s / 2 * (1 + s / 3 * (1 + s / 4 * (1 + s / 5)))
    return jnp.where(near, series, jnp.expm1(x) - x)


def _squarex_equation(shift: Real, args: tuple[Real, ...]) -> Real:
    a, asymmetric, symmetric, gap = args
    return asymmetric * shift * exprel(a * shift) + symmetric * (shift - gap)
