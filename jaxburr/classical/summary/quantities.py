"""The quantities that a summary shows, their names, and one compilation for all of them."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import lax

from jaxburr.classical.summary import conditions
from jaxburr.classical.summary.cells import family_line
from jaxburr.compiling.record import ranges_of
from jaxburr.compiling.traced import is_traced, values_are_known
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.composite.functionals import At
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.data import Data
from jaxburr.model.family import Family
from jaxburr.model.functionals import (
    Functional,
    FunctionalLike,
    Hazard,
    Quantile,
    Reliability,
    as_functional,
)
from jaxburr.model.losses import Loss
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Shortest

# What users may ask a summary for. The keys of a dict name its rows.
Quantities: TypeAlias = FunctionalLike | Iterable[FunctionalLike] | Mapping[str, FunctionalLike]


@dataclasses.dataclass(frozen=True)
class Questions:
    """What to estimate, and how. `confidence` and `credible` are kinds of interval.

    `quantities` and `losses` are by the names that tables give them, and `remarks` explain those.
    """

    quantities: Sequence[tuple[str, FunctionalLike]]
    losses: Sequence[tuple[str, Loss]] = ()
    level: float = 0.95
    confidence: str = "wald"
    credible: str = "equal_tailed"
    remarks: Sequence[str] = ()


def questions(
    problem: Problem, data: Data, quantities: Quantities | None, level: float, **how: Any
) -> Questions:
    """Those of a summary in Python. `how` has further fields of `Questions`."""
    require_single(problem, "summary")
    model, level = problem.model, one_level(level)
    if quantities is not None:
        return Questions(named(quantities, model), level=level, **how)
    free = [name for name in ranges_of(model) if name in problem.free]
    at = conditions.conditions_of(model, data)
    rows = usual_rows(model, free, data, at)
    return Questions(rows, level=level, remarks=conditions.remarks(model, at), **how)


def head_lines(problem: Problem, data: Data, asked: Questions | None = None) -> list[str]:
    """What a summary is of."""
    line = family_line(problem.model.__name__, problem.fixed)
    if not is_plain(problem.model):
        line = line.replace("Family", "Model", 1)
    return [line, f"Data: {data.describe()}.", *(asked.remarks if asked else ())]


def usual_rows(
    model: type[Model],
    free: Iterable[str],
    data: Data,
    at: conditions.Conditions,
    times: Sequence[float] = (),
    more: Iterable[FunctionalLike] = (),
) -> list[tuple[str, FunctionalLike]]:
    """The parameters, and at each condition the B10 and median life, R(t) at `times`, and `more`.

    Where there is just one distribution, the times default to typical ones.
    """
    if not times and is_plain(model):
        times = typical_times(data)
    asked = dict.fromkeys([*free, Quantile(0.1), Quantile(0.5), *map(Reliability, times), *more])
    if is_plain(model):
        return [(label(phi), phi) for phi in asked]
    lives = [phi for phi in asked if isinstance(phi, Functional)]
    names = [(name, name) for name in asked if isinstance(name, str)]
    return [*names, *conditions.placed(model, at, lives)]


def named(quantities: Quantities, model: type[Model]) -> list[tuple[str, FunctionalLike]]:
    """Each with its name; an array gives one for each element."""
    if isinstance(quantities, str) or not isinstance(quantities, Iterable):
        quantities = [quantities]
    pairs = (
        quantities.items() if isinstance(quantities, Mapping) else [(None, x) for x in quantities]
    )
    found = [row for name, phi in pairs for row in _elements(name, phi, model)]
    if not found:
        raise DataError("quantities is empty: give one or more, or None for the usual ones")
    return found


def _elements(
    name: str | None, phi: FunctionalLike, model: type[Model]
) -> Iterator[tuple[str, FunctionalLike]]:
    functional = as_functional(phi, model)
    shape = functional.shape()
    if not shape:
        yield str(name or label(phi)), phi
        return
    for i in range(math.prod(shape)):
        element = functional.element(i, shape)
        has_own_label = name is None and element.label() != functional.label()
        yield element.label() if has_own_label else f"{name or label(phi)}[{i}]", element


def one_level(level: float) -> float:
    if np.ndim(Shortest(level).level):
        raise DataError(f"a summary takes one level, got {level!r}")
    return float(level)


def is_single(problem: Problem) -> bool:
    """Whether it is neither traced nor one of a batch that vmap returned."""
    is_known = not is_traced(problem) and values_are_known(problem)
    return is_known and np.ndim(problem.terms.points.y) == 1


def require_single(problem: Problem, caller: str) -> None:
    if not is_single(problem):
        raise DataError(f"{caller} is for one sample: call it outside jit, vmap and grad")


class OneOf(Functional):
    """The functional `options[index]`. The index is a value, so all options share one kernel."""

    options: tuple[Functional, ...]
    index: Integer

    def _chosen(self, method: str, argument: Model | Real) -> Array:
        return lax.switch(self.index, [getattr(phi, method) for phi in self.options], argument)

    def value(self, dist: Model) -> Array:
        return self._chosen("value", dist)

    def log_size(self, dist: Model) -> Array:
        return self._chosen("log_size", dist)

    def log(self, dist: Model) -> Array:
        return self._chosen("log", dist)

    def link(self, dist: Model) -> Array:
        return self._chosen("link", dist)

    def unlink(self, x: Real) -> Array:
        return self._chosen("unlink", x)

    def is_positive(self) -> Array:
        return lax.select_n(self.index, *(np.bool_(phi.is_positive()) for phi in self.options))

    def label(self) -> str:
        return self.options[self.index].label() if type(self.index) is int else "OneOf(...)"

    def __repr__(self) -> str:
        return self.label()


def pooled(phi: Any, family: type[Model]) -> Any:
    """`phi` as a `OneOf`, if it is a parameter, or one reliability, hazard or quantile.

    Those at a row stay there, and share a kernel of their own.
    """
    over_time: list[Functional] = [Quantile(0.5), Reliability(1.0), Hazard(1.0)]
    if isinstance(phi, At) and isinstance(phi.phi, Functional):
        return At(_among(phi.phi, over_time), phi.row).for_model(family)
    options = [as_functional(name, family) for name in ranges_of(family)]
    options += over_time if issubclass(family, Family) or is_plain(family) else []
    return _among(as_functional(phi, family), options)


def _among(phi: Functional, options: Sequence[Functional]) -> Functional:
    for index, option in enumerate(options):
        is_same = type(option) is type(phi) and vars(option).get("name") == vars(phi).get("name")
        if is_same and not phi.shape():
            return OneOf((*options[:index], phi, *options[index + 1 :]), index)
    return phi


def label(phi: Any) -> str:
    """What tables and axes call a functional."""
    if isinstance(phi, Functional):
        return phi.label()
    name = phi if isinstance(phi, str) else getattr(phi, "name", getattr(phi, "__name__", "value"))
    return "value" if name == "<lambda>" else str(name)


def observed_span(data: Data) -> tuple[float, float]:
    """The earliest and the latest time in the data."""
    times = np.concatenate(data.rows()[:2])
    times = times[(times > 0) & np.isfinite(times)]
    return float(times.min()), float(times.max())


def typical_times(data: Data) -> list[float]:
    """The quartiles of the failure times and the last time seen, as round numbers."""
    _, upper, counts = data.rows()
    failed, last = np.isfinite(upper), observed_span(data)[1]
    times = {last / 2, last}
    if failed.any():
        quartiles = np.quantile(
            upper[failed], [0.25, 0.75], weights=counts[failed], method="inverted_cdf"
        )
        times = {*quartiles.tolist(), last}
    # Two digits, or more where the times lie close together.
    spread = (last - min(times)) / last
    digits = 2 if spread == 0 else int(np.clip(np.ceil(1.5 - np.log10(spread)), 2, 12))
    return sorted({float(f"{t:.{digits}g}") for t in times})
