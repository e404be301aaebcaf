"""The expected Fisher information of a test."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxburr.analysis.common import require_concrete, whole_number
from jaxburr.classical.results import choose
from jaxburr.design.fisher import ranks
from jaxburr.design.fisher.quadrature import Life, entries, life_of, unpacked
from jaxburr.design.fisher.simulated import simulated
from jaxburr.design.fisher.truth import Known, Truth, as_truth, check_columns
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.study.schemes.base import MAX_SIZE, Scheme
from jaxburr.study.schemes.by_row import ByRow, as_scheme
from jaxburr.study.schemes.standard import Complete, Progressive, Type1, Type2

# They leave an error of about 1% in each entry.
REPLICATIONS = 20_000
_FEWEST, _MOST = 100, 10_000_000


class Information(np.ndarray[Any, Any]):
    """A NumPy matrix, with facts about it. Whatever is computed from it is a plain array.

    parameters: the names of its rows.
    method: "quadrature" or "simulation".
    error: of each entry: a bound for quadrature, and the standard error for simulation.
    failures: the number that the test expects.
    """

    parameters: tuple[str, ...]
    method: str
    error: np.ndarray
    failures: float

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _labelled, (np.asarray(self), vars(self))


def _labelled(matrix: np.ndarray, facts: dict[str, Any]) -> Information:
    found = matrix.view(Information)
    vars(found).update(facts)
    return found


def information(
    truth: Model,
    scheme: Scheme,
    *,
    fixed: Known = None,
    method: str = "auto",
    replications: int = REPLICATIONS,
    seed: int = 0,
) -> Information:
    """The expected information of a test, as a matrix in the truth's parameters, in their order.

    Complete, Type-I, Type-II and progressive schemes are integrated. For any other, or with
    `method="simulation"`, it is the covariance of the score over `replications` samples.
    A model with columns takes a `ByRow` of such schemes. Parameters named in `fixed` are known,
    and are left out.
    """
    values = as_truth(truth, fixed)
    choose(method, ("auto", "quadrature", "simulation"), "method")
    replications = whole_number(replications, "replications", _FEWEST, _MOST)
    scheme = as_scheme(scheme)
    require_concrete(scheme, "planning")
    parts = (
        list(zip(scheme.rows, scheme.schemes, strict=True))
        if isinstance(scheme, ByRow)
        else [({}, scheme)]
    )
    check_columns(truth, parts[0][0], "give a scheme for each row, with jb.schemes.ByRow")
    is_standard = all(type(own) in (Complete, Type1, Type2, Progressive) for _, own in parts)
    if method == "quadrature" and not is_standard:
        raise DataError(
            "quadrature serves Complete, Type1, Type2 and Progressive schemes: use "
            "method='simulation' for this one"
        )
    if is_standard and method != "simulation":
        packed, bound, failures = added([integrated(values, row, own) for row, own in parts])
        method, matrix, error = "quadrature", unpacked(packed), unpacked(bound)
    else:
        method, (matrix, error, failures) = (
            "simulation",
            simulated(values, scheme, replications, seed),
        )
    facts = {"parameters": values.free, "method": method, "error": error}
    return _labelled(matrix, facts | {"failures": float(failures)})


class Integral(NamedTuple):
    """The information of one sample, its error, and the failures that are expected."""

    packed: np.ndarray
    error: np.ndarray
    failures: float


def added(parts: list[Integral]) -> Integral:
    return Integral(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))


def integrated(truth: Truth, row: Mapping[str, Any], scheme: Scheme) -> Integral:
    if isinstance(scheme, Complete | Type1):
        life = life_of(truth, row, 1, float(scheme.time) if isinstance(scheme, Type1) else None)
        if life is None:
            nothing = np.zeros(entries(len(truth.free))[0].size)
            return Integral(nothing, nothing, 0.0)
        return _against(life, np.full(life.nodes.miss.size, float(scheme.n)))

    assert isinstance(scheme, Type2 | Progressive)
    unobserved = 0
    if isinstance(scheme, Type2):
        n = scheme.n
    else:
        unobserved = scheme.unobserved
        n = whole_number(
            unobserved + int(np.sum(scheme.removed + 1)), "the number of units", 1, MAX_SIZE
        )
    life = failing_life(truth, row, n)
    x = np.asarray(life.nodes.cum_hazard)
    if isinstance(scheme, Type2):
        from scipy.special import bdtr

        return _against(life, n * bdtr(scheme.r - 1, n - 1, -np.expm1(-x)))
    observed = ranks.chances(np.append(np.zeros(unobserved), scheme.removed)[None])[0][0]
    if not unobserved:
        return _against(life, ranks.mixture(observed, x))
    observed[: unobserved + 1] = 0.0
    later, first = _against(life, ranks.mixture(observed, x)), _first_seen(life, n, unobserved)
    return added([later, first])


def failing_life(truth: Truth, row: Mapping[str, Any], units: int) -> Life:
    if (life := life_of(truth, row, units)) is None:
        raise DataError("no unit ever fails at the planning values")
    return life


def _against(life: Life, density: np.ndarray) -> Integral:
    (packed,), (error,) = life.information(density[None])
    return Integral(
        packed, error, life.integrate(density[None], np.ones((1, density.size)))[0].item()
    )


def _first_seen(life: Life, n: int, unobserved: int) -> Integral:
    """The information in one order statistic, from the gradient of its own log-density."""
    if life.end < np.inf:
        raise DataError("unobserved failures need a truth under which every unit fails")
    nodes, (i, j) = life.nodes, entries(len(life.free))
    x = np.asarray(nodes.cum_hazard)
    shift = nodes.drift * (unobserved / np.expm1(x) - (n - unobserved))
    products = (
        nodes.products + (nodes.gradient + shift)[i] * shift[j] + shift[i] * nodes.gradient[j]
    )
    (packed,), (error,) = life.information(ranks.densities(n, np.array([unobserved]), x), products)
    return Integral(packed, error, unobserved + 1.0)
