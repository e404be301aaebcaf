"""The operations in each kernel. Tracing and compiling take time in proportion to them."""

import collections

import jax
import pytest
from jax.extend import core

import jaxburr as jb
from jaxburr.compiling.kernel import Kernel

PRIOR, R, LINEX = jb.priors.AlHussainiJaheen(1, 1, 1, 1), jb.Reliability(0.5), jb.losses.Linex(5)


def operations(jaxpr):
    """A function counts at each of its calls, as XLA inlines it."""
    return sum(
        sum(map(operations, core.jaxprs_in_params(eqn.params))) or 1
        for eqn in getattr(jaxpr, "jaxpr", jaxpr).eqns
    )


def table_cell(_):
    losses = {"square": None, "linex": LINEX, "squarex": jb.losses.Squarex(1, 1)}
    bayes = {n: jb.Bayes(PRIOR, loss, method="tierney_kadane") for n, loss in losses.items()}
    truth, scheme = jb.Burr12(4.9195, 7.6922), jb.schemes.Type2(n=50, r=40)
    jb.Study(truth, scheme, {"R": R}, {"mle": jb.MLE(), **bayes}).run(replications=20, seed=0)


def cell_by_quadrature(_):
    truth, scheme = jb.Burr12(4.9195, 7.6922), jb.schemes.Type2(n=50, r=40)
    jb.Study(truth, scheme, {"R": R}, {"bayes": jb.Bayes(PRIOR, LINEX)}).run(20, seed=0)


def posterior(data):
    return jb.posterior(jb.Burr12, data, PRIOR)


# All the kernels that the work runs, together. A bound is a tenth above the count.
BOUNDS = {
    "table cell": (table_cell, 4700),
    "cell by quadrature": (cell_by_quadrature, 4000),
    "mle": (lambda data: jb.mle(jb.Burr12, data).interval(R), 2100),
    "grid": (lambda data: posterior(data).estimate(R, LINEX), 3100),
    "quantile": (lambda data: posterior(data).interval(R), 4700),
    "three parameters": (lambda data: jb.posterior(jb.Burr12Scaled, data).quantile(R, 0.5), 7900),
    "derivative": (
        lambda data: jax.grad(lambda p: jb.posterior(jb.Burr12, data, p).estimate(R).value)(PRIOR),
        3600,
    ),
    "comparison": (lambda data: jb.compare_families(data, [jb.Weibull, jb.Burr12]), 9800),
    "plot": (lambda data: jb.plots.reliability(posterior(data)), 3200),
}


@pytest.mark.parametrize("name", BOUNDS)
def test_the_programs_stay_small(name, wingo, monkeypatch):
    counts, execute = collections.defaultdict(dict), Kernel._execute

    def counting(self, static, identity, code, leaves, how, work):
        key = static, tuple(x.shape for x in leaves)
        if key not in counts[self.__name__]:
            traced = jax.make_jaxpr(self._bound(static))(*leaves)
            counts[self.__name__][key] = operations(traced)
        return execute(self, static, identity, code, leaves, how, work)

    monkeypatch.setattr(Kernel, "_execute", counting)
    work, bound = BOUNDS[name]
    work(wingo)
    found = {kernel: list(sizes.values()) for kernel, sizes in counts.items()}
    total = sum(map(sum, found.values()))
    assert bound / 2 < total <= bound, f"{total} operations: {found}"
