"""Checks that a family is a lifetime distribution, and that what it declares is true."""

import dataclasses
import functools
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxburr.analysis import probes
from jaxburr.analysis.common import check_distribution, require_concrete
from jaxburr.analysis.probes import SIZE
from jaxburr.classical.summary.display import Tabular
from jaxburr.compiling.kernel import bounded_job
from jaxburr.compiling.record import ranges_of, replace
from jaxburr.model.family import Family
from jaxburr.numerics.links import from_real, to_real

# Cumulative hazards from far in the lower tail to far in the upper one, and the body within.
_LEVELS = np.geomspace(1e-12, 700.0, SIZE)
_BODY = (_LEVELS > 1e-6) & (_LEVELS < 15)
_LARGEST_LOG_TIME = 1e5
# Nearer than these to an end of the support, finite differences fail, and a time has few digits.
_CLEAR_OF_STEPS, _CLEAR_OF_ROUNDING = 1e-3, 1e-7


class Check(NamedTuple):
    """`outcome` is "passed", "failed" or "skipped"; `message` says what to change, or why."""

    outcome: str
    message: str = ""


@dataclasses.dataclass(frozen=True, eq=False)
class Conformance(Tabular):
    """Made by `jaxburr.check_conformance`. It is true if no check failed."""

    checks: dict[str, Check]

    @property
    def failures(self) -> dict[str, str]:
        """The message of each check that failed."""
        return {name: c.message for name, c in self.checks.items() if c.outcome == "failed"}

    def __bool__(self) -> bool:
        return not self.failures

    def rows(self) -> list[dict[str, Any]]:
        """One dict a check."""
        return [{"check": name, **check._asdict()} for name, check in self.checks.items()]

    def __str__(self) -> str:
        lines = (f"{name:<12} {c.outcome:<8} {c.message}" for name, c in self.checks.items())
        return "\n".join(textwrap.fill(line, 96, subsequent_indent=" " * 22) for line in lines)


@bounded_job()
def check_conformance(dist: Family) -> Conformance:
    """Check a family at the parameters of `dist`. Try a few, extreme ones among them.

    >>> report = check_conformance(Gompertz(eta=0.5, scale=2.0))
    >>> assert report, report
    """
    require_concrete(dist, "check_conformance")
    subject, checks = _Subject(check_distribution(dist)), {}
    blocker = None
    for name, check in _CHECKS.items():
        if blocker:
            checks[name] = Check("skipped", f"It needs the {blocker} check to pass.")
            continue
        try:
            with np.errstate(all="ignore"):
                checks[name] = check(subject) or Check("passed")
        except Exception as error:  # the family's own code may raise anything
            first_line = str(error).partition("\n")[0]
            checks[name] = Check("failed", f"{type(error).__name__}: {first_line}")
        if name in ("tracing", "survival") and checks[name].outcome == "failed":
            blocker = name
    return Conformance(checks)


class _Subject:
    """A distribution, with quantiles and integrals that rest on its log-survival alone."""

    def __init__(self, dist: Family) -> None:
        self.dist = dist

    def levels(self, y: np.ndarray, **changes: float) -> np.ndarray:
        return -probes.in_blocks(probes.log_survival, replace(self.dist, **changes), y)

    def public(self, y: np.ndarray) -> dict[str, np.ndarray]:
        return probes.in_blocks(probes.public_functions, self.dist, np.exp(y))

    @functools.cached_property
    def knots(self) -> np.ndarray:
        """The log-times of `_LEVELS`, by bisection."""
        low, high = (np.full(SIZE, sign * _LARGEST_LOG_TIME) for sign in (-1, 1))
        for _ in range(70):
            middle = (low + high) / 2
            levels = self.levels(middle)
            beyond = np.where(np.isnan(levels), middle > 0, levels >= _LEVELS)
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return high

    @functools.cached_property
    def outline(self) -> np.ndarray:
        """The ends of the support, and ln of the fraction that never fails."""
        return np.asarray(probes.outline(self.dist))

    def is_clear(self, distance: float) -> np.ndarray:
        """Which knots are floats, and this far in log-time from the ends of the support."""
        lower, upper = np.log(np.maximum(self.outline[:2], 0.0))
        inside = (self.knots > lower + distance) & (self.knots < upper - distance)
        return inside & (np.abs(self.knots) < 600)

    @property
    def body(self) -> np.ndarray:
        return self.knots[_BODY & self.is_clear(_CLEAR_OF_STEPS)]


def _formulas(dist: Family) -> tuple[str, ...]:
    own = dist.own_formulas()
    return own.names if own else ("logsf",)


def _tracing(subject: _Subject) -> Check | None:
    dist = subject.dist
    jax.eval_shape(lambda d, y: d.logsf_y(y), dist, np.zeros(()))
    times = np.array([0.5, 1.0, 2.0])
    for name in _formulas(dist):
        f = lambda d, t, name=name: getattr(d, name)(t)
        if [jax.eval_shape(f, dist, t).shape for t in (times[0], times)] != [(), times.shape]:
            advice = "do not sum or index over t"
            return Check("failed", f"{name} must work element by element: {advice}.")
    if jax.tree.map(lambda x: x, dist) != dist:
        return Check("failed", "It does not survive as a pytree: keep all state in its parameters.")
    return None


def _survival(subject: _Subject) -> Check | None:
    y = np.sinh(np.linspace(-1, 1, 4 * SIZE) * np.arcsinh(_LARGEST_LOG_TIME))
    y = np.unique(np.append(y, np.linspace(subject.knots[:-1], subject.knots[1:], 8)))
    levels = subject.levels(y)
    early, late = y[np.abs(levels) < 1e-7], y[levels > 16]
    # Overflow may spoil what lies well beyond all the mass.
    start, end = early.max(initial=-700.0) - 20, late.min(initial=700.0)
    if np.any(levels < -1e-12):
        problem, where = "is above 0", y[levels < -1e-12]
        advice = "return ln S(t), which is negative, and not S(t) or the cumulative hazard"
    elif np.any(broken := np.isnan(levels) & (y > start) & (y < end)):
        problem, where = "is NaN", y[broken]
        advice = "it must be a number at every t > 0, so look for the logarithm of a negative"
    elif np.any(rises := levels < np.fmax.accumulate(levels) * (1 - 1e-9) - 1e-13):
        problem, where, advice = "rises", y[rises], "survival can only fall, so check the signs"
    elif not early.size:
        return Check("failed", "S(t) does not tend to 1 as t goes to 0: subtract ln S(0).")
    elif not late.size and subject.outline[2] == -np.inf:
        return Check("failed", "S(t) neither tends to 0 nor levels off as t grows.")
    else:
        return _undeclared_start(subject)
    return Check("failed", f"logsf {problem} at {_time(where[np.argmin(abs(where))])}: {advice}.")


def _undeclared_start(subject: _Subject) -> Check | None:
    dist, start = subject.dist, subject.outline[0]
    if start > 0 and type(dist).support is Family.support:
        name = _formulas(dist)[0]
        if np.isnan(probes.public_functions(dist, np.full(SIZE, start / 2))[name]).any():
            return Check("failed", f"{name} is NaN before t = {start:.4g}: define support(self).")
    return None


def _density(subject: _Subject) -> Check | None:
    from scipy.integrate import quad  # slow to import

    y = subject.body
    total = float(probes.total(subject.dist, y[np.argmin(np.abs(subject.levels(y) - np.log(2)))]))
    if not abs(total - 1) < 1e-6:
        advice = "make logpdf integrate to 1 over the support, and logsf and logcdf agree"
        return Check("failed", f"The probabilities add up to {total:.8g}: {advice}.")
    levels = subject.levels(y)
    masses = -np.exp(-levels[:-1]) * np.expm1(-np.diff(levels))
    integrand = lambda x: subject.public(x)["pdf"] * np.exp(x)
    errors = np.abs(_integrals(integrand, y) / masses - 1)
    for i in np.flatnonzero(~(errors < 1e-6)):
        # A fixed rule is not exact across a jump in the density, which is allowed.
        one = lambda x: integrand(np.array([x]))[0]
        area = quad(one, y[i], y[i + 1], epsabs=0, epsrel=1e-7, full_output=True)[0]
        if not abs(area / masses[i] - 1) < 1e-5:
            return Check(
                "failed",
                f"Near {_time(y[i])} the density integrates to {area:.6g} where S falls by "
                f"{masses[i]:.6g}: make logsf continuous, and correct or remove a pdf of your own.",
            )
    return None


def _hazard(subject: _Subject) -> Check | None:
    y = subject.body
    levels, found = subject.levels(y), subject.public(y)
    density = found["pdf"]
    expected = {
        "logsf": -levels,
        "sf": np.exp(-levels),
        "cdf": -np.expm1(-levels),
        "logcdf": np.log(-np.expm1(-levels)),
        "logpdf": np.log(density),
        "hazard": density * np.exp(levels),
    }
    for name, values in expected.items():
        wrong = ~np.isclose(found[name], values, rtol=1e-7, atol=1e-7 * name.startswith("log"))
        if wrong.any():
            i = np.argmax(wrong)
            return Check(
                "failed",
                f"{name} is {found[name][i]:.8g} at {_time(y[i])}, but logsf and pdf imply "
                f"{values[i]:.8g}: correct it, or remove it to have it derived.",
            )
    return None


def _quantiles(subject: _Subject) -> Check | None:
    lower, upper = map(np.log, probes.quantile_functions(subject.dist, _LEVELS))
    y = np.where(_LEVELS < 1, lower, upper)
    errors = np.abs(subject.levels(y) / _LEVELS - 1)
    wrong = ~(errors < 1e-6) & subject.is_clear(_CLEAR_OF_ROUNDING) & (_LEVELS < 100)
    if not wrong.any():
        return None
    i = np.flatnonzero(wrong)[np.argmin(np.abs(np.log(_LEVELS[wrong])))]
    name, p = ("ppf", -np.expm1(-_LEVELS[i])) if _LEVELS[i] < 1 else ("isf", np.exp(-_LEVELS[i]))
    advice = "correct it, or remove it to have it derived"
    if getattr(type(subject.dist), name) is getattr(Family, name):
        advice = "logsf loses its digits there, so use jnp.log1p and jnp.expm1, and never 1 - cdf"
    return Check("failed", f"{name}({p:.3g}) does not lead back to that probability: {advice}.")


def _mean(subject: _Subject) -> Check | None:
    reached = np.abs(subject.levels(subject.knots) / _LEVELS - 1) < 1e-3
    y, levels = subject.knots[reached], _LEVELS[reached]
    # Beyond the last knot, S falls as this power of t.
    power = (levels[-1] - levels[-2]) / (y[-1] - y[-2])
    expected = np.inf
    _, end, log_never = subject.outline
    if end < np.inf or (power > 1 + 1e-9 and log_never == -np.inf):
        inner = _integrals(lambda x: np.exp(x - subject.levels(x)), y).sum()
        rest = 0.0 if end < np.inf else np.exp(y[-1] - levels[-1]) / (power - 1)
        expected = np.exp(y[0]) + inner + rest
    found = float(probes.mean_life(subject.dist))
    if np.isclose(found, expected, rtol=1e-4, atol=0):
        return None
    return Check(
        "failed",
        f"mean() is {found:.6g}, but S integrates to {expected:.6g}: define mean(self) by its "
        "closed form, with jnp.inf where the tail is too heavy.",
    )


def _sampling(subject: _Subject) -> Check | None:
    draws = np.asarray(probes.draws(subject.dist))
    if draws.shape != (40, SIZE):
        return Check("failed", "sample(key, shape) must return an array of that shape.")
    cdf = np.sort(-np.expm1(-subject.levels(np.log(draws.ravel()))))
    ever = -np.expm1(subject.outline[2])
    cdf[cdf.size - np.sum(draws == np.inf) :] = ever
    distance = np.max(np.abs(cdf - np.minimum((np.arange(cdf.size) + 0.5) / cdf.size, ever)))
    if distance < 2.7 / np.sqrt(cdf.size):  # exceeded by chance once in a million
        return None
    advice = "correct sample(), or remove it to have it derived"
    return Check("failed", f"Draws are off the CDF by {distance:.3f}: {advice}.")


def _derivatives(subject: _Subject) -> Check | None:
    dist, y = subject.dist, subject.body[1::4]
    names = [*ranges_of(dist), "t"]
    free = [float(to_real(c, getattr(dist, name))) for name, c in ranges_of(dist).items()]
    centre = np.append(free, 0.0)
    at = lambda u: probes.in_blocks(functools.partial(probes.expansion, family=type(dist)), u, y)
    _, gradient, hessian = at(centre)
    for i, name in enumerate(names):
        exact = np.concatenate([gradient[..., i, None], hessian[..., i]], axis=-1)
        errors = np.full(y.size, np.inf)
        for step in (1e-3, 1e-5, 1e-7):
            up, down = (at(centre + h * np.eye(centre.size)[i]) for h in (step, -step))
            change = np.concatenate([(up[0] - down[0])[..., None], up[1] - down[1]], axis=-1)
            error = np.abs(change / (2 * step) - exact) / (1 + np.abs(exact))
            errors = np.fmin(errors, np.max(error, axis=(1, 2)))
        if np.all(errors < 1e-4):
            continue
        where = _time(y[np.argmax(errors)])
        if np.isfinite(exact).all():
            problem = "disagrees with finite differences: remove rounding, stop_gradient or a "
            problem += "wrong custom derivative"
        else:
            problem = "is not finite: give both branches of a jnp.where safe arguments"
        return Check("failed", f"A derivative by {name} at {where} {problem}.")
    return None


def _units(subject: _Subject) -> Check | None:
    dist, y, factor = subject.dist, subject.body, 60.0
    changes = {}
    for name, c in ranges_of(dist).items():
        if c.unit:
            value = getattr(dist, name)
            changes[name] = value * factor**c.unit if c.is_positive else value + np.log(factor)
    if not changes:
        return Check("skipped", "No parameter declares a unit, as in jb.positive(unit=1).")
    if np.allclose(subject.levels(y + np.log(factor), **changes), subject.levels(y), 1e-7, 0):
        return None
    return Check(
        "failed",
        f"Rescaling {', '.join(changes)} does not follow a change of the unit of time: declare "
        "unit=1 on every scale, unit=-1 on every rate, and log_time=True on a log-scale.",
    )


def _power(subject: _Subject) -> Check | None:
    dist, y, name = subject.dist, subject.body, subject.dist.power_parameter
    if name is None:
        return Check("skipped", "It declares no power_parameter.")
    k = float(getattr(dist, name))
    own, other = (subject.levels(y, **{name: value}) for value in (k, 1.3 * k))
    if dist.power_of == "cdf":
        own, other = (np.log(-np.expm1(-levels)) for levels in (own, other))
    if ranges_of(dist)[name].is_positive and np.allclose(other, 1.3 * own, 1e-6, 0):
        return None
    return Check(
        "failed",
        f"{name} must be jb.positive() with ln {dist.power_of} proportional to it, or every fit is "
        "wrong: remove power_parameter, or set power_of to 'sf' or 'cdf', whichever it raises.",
    )


def _vmap(subject: _Subject) -> Check | None:
    dist, y = subject.dist, subject.body[subject.body.size // 2 :][:1]
    items = ranges_of(dist).items()
    moved = {name: float(from_real(c, to_real(c, getattr(dist, name)) + 0.01)) for name, c in items}
    both = replace(dist, **{n: np.array([getattr(dist, n), x]) for n, x in moved.items()})
    expected = -np.append(subject.levels(y), subject.levels(y, **moved))
    if np.allclose(probes.mapped(both, np.exp(y[0])), expected, 1e-7, 0):
        return None
    advice = "logsf must depend on nothing but t and the parameters, element by element"
    return Check("failed", f"An array of parameters gives other values than each alone: {advice}.")


_CHECKS: dict[str, Callable[[_Subject], Check | None]] = {
    "tracing": _tracing,
    "survival": _survival,
    "density": _density,
    "hazard": _hazard,
    "quantiles": _quantiles,
    "mean": _mean,
    "sampling": _sampling,
    "derivatives": _derivatives,
    "units": _units,
    "power": _power,
    "vmap": _vmap,
}


def _time(y: float) -> str:
    return f"t = {np.exp(y):.4g}"


def _integrals(f: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    """The integral between each pair of neighbours, by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges) / 2
    points = (edges[:-1] + half)[:, None] + half[:, None] * nodes
    return half * (f(points.ravel()).reshape(points.shape) @ weights)
