"""Posterior quantiles of many quantities, as accurate as a picture or a table needs them."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.posterior import Posterior, solver_of
from jaxburr.bayes.sketch import sketch_quantiles
from jaxburr.bayes.summary import for_posterior
from jaxburr.classical.results import Estimate, Interval
from jaxburr.compiling.kernel import bounded_job
from jaxburr.compiling.record import replace, value_key
from jaxburr.errors import Status
from jaxburr.model.functionals import (
    Functional,
    FunctionalLike,
    as_functional,
)
from jaxburr.model.requests import Fractile

# An estimated relative error that suffices for a picture. An estimate is that of a grid with half
# the nodes, so the true error is less.
_DRAWN = 1e-3
# An estimated error, in posterior spreads, that is under a pixel even where a band fills the plot.
_SKETCHED = 0.01
# The same for the five digits of a table.
_TABULATED = 3e-4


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
        # On one axis an exact quantile costs no more than a sketch.
        if post.method == "quadrature" and len(post.parameters) > 1:
            values, errors = _sketch(post, phi, levels)
        for i in np.flatnonzero(errors > _SKETCHED):
            answer = rough.ask(phi, Fractile(float(levels[i])))
            values[i] = answer.value if int(answer.status) == Status.OK else np.nan
        return values

    return np.array([row(as_functional(for_posterior(phi, post), post.family)) for phi in phis])


class Sketched:
    """A posterior for a table, which reads its medians and limits off the grid where it can.

    Solving for them takes ten times as long, and a model's table has dozens.
    """

    def __init__(self, post: Posterior, level: float) -> None:
        self._post, self._ps = post, np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        self.family, self.method, self.estimate = post.family, post.method, post.estimate
        self.status, self.diagnostics = post.status, post.diagnostics
        self.log_evidence = post.log_evidence

    def quantile(self, phi: FunctionalLike, p: float) -> Estimate:
        if p != 0.5 or (found := self._figures(phi)) is None:
            return self._post.quantile(phi, p)
        return Estimate(found[0, 1], found[1, 1], Status.OK)

    def interval(self, phi: FunctionalLike, level: float, kind: str) -> Interval:
        is_usual = kind == "equal_tailed" and (1 + level) / 2 == self._ps[2]
        if not is_usual or (found := self._figures(phi)) is None:
            return self._post.interval(phi, level, kind)
        (lower, _, upper), errors = found
        return Interval(lower, upper, Status.OK, _errors=(errors[0], errors[2]))

    def _figures(self, phi: FunctionalLike) -> np.ndarray | None:
        """The three quantiles, over their errors."""
        if self.method != "quadrature" or len(self._post.parameters) < 3:
            return None
        values, errors = _sketch(self._post, as_functional(phi, self.family), self._ps)
        if not np.all(errors <= _TABULATED):
            return None
        gaps = np.diff(values) / NormalDist().inv_cdf(self._ps[2])
        return np.array([values, errors * np.array([gaps[0], gaps.mean(), gaps[1]])])


def _sketch(post: Posterior, phi: Functional, ps: np.ndarray) -> np.ndarray:
    """The quantiles, over their errors in spreads."""
    solver = solver_of(post)
    sketch = lambda: sketch_quantiles(cast(Quadrature, solver.state()), phi, ps)
    return np.array(solver.remember((value_key(phi), ps.tobytes()), sketch))
