"""Posterior quantiles of many quantities, as accurate as a picture needs them."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.posterior import Posterior, solver_of
from jaxburr.bayes.sketch import sketch_quantiles
from jaxburr.bayes.summary import for_posterior
from jaxburr.compiling.kernel import bounded_job
from jaxburr.compiling.record import replace, value_key
from jaxburr.errors import Status
from jaxburr.model.functionals import (
    Functional,
    as_functional,
)
from jaxburr.model.requests import Fractile

# An estimated relative error that suffices for a picture. An estimate is that of a grid with half
# the nodes, so the true error is less.
_DRAWN = 1e-3
# An estimated error, in posterior spreads, that is under a pixel even where a band fills the plot.
_SKETCHED = 0.01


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
            sketch = lambda: sketch_quantiles(cast(Quadrature, solver.state()), phi, levels)
            values, errors = map(
                np.array, solver.remember((value_key(phi), levels.tobytes()), sketch)
            )
        for i in np.flatnonzero(errors > _SKETCHED):
            answer = rough.ask(phi, Fractile(float(levels[i])))
            values[i] = answer.value if int(answer.status) == Status.OK else np.nan
        return values

    return np.array([row(as_functional(for_posterior(phi, post), post.family)) for phi in phis])
