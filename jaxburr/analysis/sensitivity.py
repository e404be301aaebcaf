"""How one estimate depends on the prior, on the likelihood and on each observation."""

import dataclasses
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxburr.analysis import influence
from jaxburr.analysis.common import rounded, single_question
from jaxburr.analysis.influence import Observations
from jaxburr.bayes.posterior import Posterior, solver_of, with_solver
from jaxburr.classical.results import Reported
from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.functionals import FunctionalLike
from jaxburr.model.likelihood import Terms
from jaxburr.model.losses import LossLike

# The mass of a normal distribution below one standard deviation under its mean.
_TAIL = 0.15865525393145707
# A shift, in standard deviations, and a share of the precision that are worth a remark.
_LARGE_SHIFT, _LARGE_SHARE = 0.5, 0.25
_OBSERVATIONS_SHOWN = 5

_DIAGNOSES = {
    "data": "The data decide this estimate: giving the prior more or less weight changes little.",
    "prior_matters": (
        "The prior has a real part in this estimate, alongside the data. Report it with the "
        "result, and try other plausible priors."
    ),
    "prior_dominates": (
        "The prior decides this estimate more than the data do. Trust it only as far as you "
        "trust the prior."
    ),
    "conflict": (
        "The prior and the data pull this estimate in opposite directions, and it is a compromise "
        "between them. Check the prior, the unit of time and the family."
    ),
    "unknown": "There is no diagnosis, as the estimate or its spread could not be differentiated.",
}


class Hyperparameter(NamedTuple):
    """`shift` is the first-order change, in standard deviations, when `value` rises by `step`."""

    value: float
    derivative: float
    elasticity: float
    step: float
    shift: float


class Power(NamedTuple):
    """The effect of raising the prior or the likelihood to a power, at the power 1.

    `shift` is `derivative` in standard deviations. `share` is the derivative of the logarithm of
    the posterior precision: for a normal posterior, the part of it that this source supplies.
    """

    derivative: float
    shift: float
    share: float


@dataclasses.dataclass(frozen=True, eq=False)
class Sensitivity(Tabular):
    """Made by `jaxburr.sensitivity`.

    `sd` is half the width of the central 68.3% credible interval: the standard deviation of a
    normal posterior, and finite for one with heavy tails too. `verdict` is "data",
    "prior_matters", "prior_dominates", "conflict" or "unknown". `data_rows` has the row of the
    data, from 0, that each of the `observations` comes from.
    """

    estimate: float
    status: Status
    sd: float
    hyperparameters: dict[str, Hyperparameter]
    prior: Power
    likelihood: Power
    observations: Observations = dataclasses.field(repr=False)
    verdict: str
    data_rows: np.ndarray = dataclasses.field(repr=False)
    _has_columns: bool = dataclasses.field(repr=False)

    @property
    def diagnosis(self) -> str:
        """The verdict in words."""
        return _DIAGNOSES[self.verdict] if self.status == Status.OK else self.status.message

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each hyperparameter, power and observation; `section` says which."""
        rows: list[dict[str, Any]] = [
            {"section": "hyperparameter", "name": name, **effect._asdict()}
            for name, effect in self.hyperparameters.items()
        ]
        for name, power in (("prior", self.prior), ("likelihood", self.likelihood)):
            rows.append({"section": "power", "name": name, **power._asdict()})
        columns = [column.tolist() for column in (*self.observations, self._observation_shifts())]
        names = ["name", *Observations._fields[1:], "shift"]
        if self._has_columns:
            columns, names = [*columns, self.data_rows.tolist()], [*names, "row"]
        for values in zip(*columns, strict=True):
            rows.append({"section": "observation", **dict(zip(names, values, strict=True))})
        return rows

    def layout(self) -> list[Block]:
        if self.status != Status.OK:
            return [f"{self.status.name}: {self.diagnosis}"]
        effects = [(name, *effect) for name, effect in self.hyperparameters.items()]
        powers = [("prior", *self.prior), ("likelihood", *self.likelihood)]
        return [
            f"Estimate {self.estimate:.6g}, posterior sd {self.sd:.4g} (half the central 68.3% "
            "interval). Shifts are in sd.",
            rounded(("hyperparameter", *Hyperparameter._fields), effects, 4)
            if effects
            else "The prior has no hyperparameters.",
            rounded(("power of", "derivative", "shift", "share of precision"), powers, 4),
            self.diagnosis,
            *self._most_influential(),
        ]

    def __str__(self) -> str:
        blocks = list(map(str, self.layout()))
        if self.status != Status.OK:
            return blocks[0]
        *effects, diagnosis, title, observations = blocks
        return "\n\n".join([*effects, textwrap.fill(diagnosis, 88), f"{title}\n{observations}"])

    def _observation_shifts(self) -> np.ndarray:
        return _ratio(self.observations.by_weight, self.sd)

    def _most_influential(self) -> list[Block]:
        kind, time, upper, units, by_weight, by_log_time = self.observations
        shifts, rows = self._observation_shifts(), []
        for i in np.argsort(-np.abs(by_weight), kind="stable")[:_OBSERVATIONS_SHOWN]:
            when = f"{time[i]:.6g}" + ("" if np.isnan(upper[i]) else f" to {upper[i]:.6g}")
            what = f"{kind[i]}, row {self.data_rows[i]}" if self._has_columns else kind[i]
            rows.append((what, when, round(units[i]), by_weight[i], by_log_time[i], shifts[i]))
        header = ("observation", "time", "units", "by weight", "by log-time", "shift")
        title = f"The {len(rows)} most influential of {kind.size:,} observations, for one unit each"
        return [title, rounded(header, rows, 4)]


class _Inputs(NamedTuple):
    hyperparameters: dict[str, Real]
    prior_power: Real
    terms: Terms


def sensitivity(post: Posterior, phi: FunctionalLike, loss: LossLike = None) -> Sensitivity:
    """Derivatives of `post.estimate(phi, loss)` by everything that went into it.

    They are taken by each hyperparameter, by a power on the prior and on the likelihood (the
    power-scaling of Kallioinen, Paananen, Bürkner and Vehtari, 2023), and by the weight and the
    log-time of each observation. A default prior stays as it is while the data move.

    >>> report = sensitivity(post, Reliability(0.5), losses.Linex(5.0))
    >>> report.hyperparameters["beta"].elasticity, report.diagnosis
    """
    functional, rule = single_question(post, phi, loss, "sensitivity")
    bound = solver_of(post).problem.prior
    assert bound is not None
    known = bound.hyperparameters()
    values = {name: float(value) for name, (value, _) in known.items()}
    terms, data_rows = influence.separated(post.data, post.family)
    inputs = _Inputs(dict(values), 1.0, replace(terms, columns=None))
    post = with_solver(post, problem=replace(solver_of(post).problem, terms=terms))

    def point(moved: Posterior) -> tuple[Array, Reported]:
        found = moved.estimate(functional, rule)
        return found.value, found.status

    def spread(moved: Posterior) -> tuple[Array, Reported]:
        low, high = (moved.quantile(functional, p, throw=False) for p in (_TAIL, 1 - _TAIL))
        return (high.value - low.value) / 2, low.status or high.status

    # Apart, so that a spread that fails leaves the derivatives of the estimate intact.
    estimate, status, slopes = _differentiate(point, post, inputs)
    sd, _, sd_slopes = _differentiate(spread, post, inputs)

    def effect(name: str) -> Hyperparameter:
        value, slope, step = values[name], float(slopes.hyperparameters[name]), _step(name, known)
        elasticity, shift = _ratio(slope * value, estimate), _ratio(slope * step, sd)
        return Hyperparameter(value, slope, float(elasticity), step, float(shift))

    def power(slope: Real, sd_slope: Real) -> Power:
        return Power(float(slope), float(_ratio(slope, sd)), float(_ratio(-2 * sd_slope, sd)))

    each, each_sd = (
        influence.observations(post.data, inputs.terms, s.terms) for s in (slopes, sd_slopes)
    )
    prior = power(slopes.prior_power, sd_slopes.prior_power)
    likelihood = power(each.units @ each.by_weight, each_sd.units @ each_sd.by_weight)
    effects = {name: effect(name) for name in values}
    verdict = _verdict(prior, likelihood)
    return Sensitivity(
        estimate,
        status,
        sd,
        effects,
        prior,
        likelihood,
        each,
        verdict,
        data_rows,
        bool(terms.columns),
    )


def _differentiate(
    f: Callable[[Posterior], tuple[Array, Reported]], post: Posterior, inputs: _Inputs
) -> tuple[float, Status, _Inputs]:
    """Outside jit, so that the method refines its answer as it does for any other call."""
    problem, statuses = solver_of(post).problem, []

    def value(x: _Inputs) -> Array:
        assert problem.prior is not None
        prior = problem.prior.with_hyperparameters(x.hyperparameters)
        terms = replace(x.terms, columns=problem.terms.columns)
        moved = replace(problem, terms=terms, prior=prior, prior_power=x.prior_power)
        result, status = f(with_solver(post, problem=moved))
        statuses.append(status)
        return result

    result, slopes = jax.value_and_grad(value)(inputs)
    factor = 1.0 if statuses[0] == Status.OK else np.nan
    return (
        float(result),
        Status(int(statuses[0])),
        jax.tree.map(lambda x: np.asarray(x) * factor, slopes),
    )


def _step(name: str, known: dict[str, tuple[Real, Constraint]]) -> float:
    """A large but natural change: one `sigma` for a `mu`, and otherwise a doubling."""
    value, constraint = known[name]
    factor, dot, field = name.rpartition(".")
    if field == "mu" and f"{factor}{dot}sigma" in known:
        return float(known[f"{factor}{dot}sigma"][0])
    if constraint.lower is not None and constraint.upper is not None:
        return min(float(value - constraint.lower), float(constraint.upper - value))
    return abs(float(value - (constraint.lower or 0.0))) or 1.0


def _ratio(a: Real, b: float) -> np.ndarray:
    return np.asarray(a) / (b or np.nan)


def _verdict(prior: Power, likelihood: Power) -> str:
    if not np.all(np.isfinite([*prior, *likelihood])):
        return "unknown"
    prior_moves, data_move = (abs(p.shift) >= _LARGE_SHIFT for p in (prior, likelihood))
    if prior_moves and data_move and prior.shift * likelihood.shift < 0:
        return "conflict"
    if prior.share >= _LARGE_SHARE and prior.share > abs(likelihood.share):
        return "prior_dominates"
    return "prior_matters" if prior_moves or abs(prior.share) >= _LARGE_SHARE else "data"
