"""Posterior quantiles of many quantities, as accurate as a picture or a table needs them."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.posterior import Posterior, solver_of
from jaxburr.bayes.sketch import sketch_quantiles
from jaxburr.bayes.summary import for_posterior
from jaxburr.classical.results import Estimate
from jaxburr.compiling.kernel import bounded_job
from jaxburr.compiling.record import replace, value_key
from jaxburr.compiling.types import Numbers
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

    def __init__(self, post: Posterior) -> None:
        self._post, self.family, self.method = post, post.family, post.method
        self.estimate, self.interval = post.estimate, post.interval
        self.status, self.diagnostics = post.status, post.diagnostics
        self.log_evidence = post.log_evidence

    def quantile(self, phi: FunctionalLike, p: Numbers) -> Estimate:
        ps = np.asarray(p, float)
        if self.method == "quadrature" and len(self._post.parameters) > 2 and ps.size > 1:
            values, errors = _sketch(self._post, as_functional(phi, self.family), ps)
            if np.all(errors <= _TABULATED):
                order, spreads = np.argsort(ps), np.empty(ps.size)
                scores = list(map(NormalDist().inv_cdf, ps[order]))
                spreads[order] = np.gradient(values[order], scores)
                return Estimate(values, errors * spreads, np.full(ps.size, Status.OK))
        return self._post.quantile(phi, p)


def _sketch(post: Posterior, phi: Functional, ps: np.ndarray) -> np.ndarray:
    """The quantiles, over their errors in spreads."""
    solver = solver_of(post)
    sketch = lambda: sketch_quantiles(cast(Quadrature, solver.state()), phi, ps)
    return np.array(solver.remember((value_key(phi), ps.tobytes()), sketch))
