"""Many quantities of one fit, with few compilations and on two cores."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from jax import lax

from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.posterior import Posterior, solver_of, with_solver
from jaxburr.bayes.sketch import sketch_quantiles
from jaxburr.compiling.kernel import bounded_job
from jaxburr.compiling.record import ranges_of, replace, value_key
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.data import Data
from jaxburr.model.functionals import (
    Functional,
    Hazard,
    Quantile,
    Reliability,
    as_functional,
)
from jaxburr.model.requests import Fractile

# Estimated relative errors that suffice for a table and for a picture. An estimate is that of a
# grid with half the nodes, so the true error is less.
_SHOWN, _DRAWN = 1e-4, 1e-3
# An estimated error, in posterior spreads, that is under a pixel even where a band fills the plot.
_SKETCHED = 0.01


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
    """`phi` as a `OneOf`, if it is a parameter, or one reliability, hazard or quantile."""
    phi = as_functional(phi, family)
    options = [as_functional(name, family) for name in ranges_of(family)]
    options += [Quantile(0.5), Reliability(1.0), Hazard(1.0)]
    for index, option in enumerate(options):
        is_same = type(option) is type(phi) and vars(option).get("name") == vars(phi).get("name")
        if is_same and not phi.shape():
            return OneOf((*options[:index], phi, *options[index + 1 :]), index)
    return phi


def for_posterior(phi: Any, post: Posterior) -> Any:
    """The other methods use what they know about each kind of functional."""
    return pooled(phi, post.family) if post.method == "quadrature" else phi


def for_display(post: Posterior) -> Posterior:
    """A posterior that refines no further than five digits can show."""
    return with_solver(post, enough=_SHOWN) if len(post.parameters) == 3 else post


@bounded_job()
def posterior_quantiles(post: Posterior, phis: Iterable[Any], ps: Iterable[float]) -> np.ndarray:
    """A row for each functional and a column for each probability; NaN where there is none.

    They are as accurate as a picture can show, and the plots of one posterior share them.
    """
    solver, levels = solver_of(post), np.array(list(ps))
    rough = solver
    if post.method == "quadrature":
        rough = solver.remember("drawing", lambda: replace(solver, enough=_DRAWN))

    def row(phi: Functional) -> np.ndarray:
        values, errors = np.full(levels.shape, np.nan), np.full(levels.shape, np.inf)
        if post.method == "quadrature":
            sketch = lambda: sketch_quantiles(cast(Quadrature, solver.state()), phi, levels)
            values, errors = map(
                np.array, solver.remember((value_key(phi), levels.tobytes()), sketch)
            )
        for i in np.flatnonzero(errors > _SKETCHED):
            answer = rough.ask(phi, Fractile(float(levels[i])))
            values[i] = answer.value if int(answer.status) == Status.OK else np.nan
        return values

    return np.array([row(as_functional(for_posterior(phi, post), post.family)) for phi in phis])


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
