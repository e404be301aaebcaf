"""What a plan minimises: the determinant or the trace of the inverse information, or a variance."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import ranges_of
from jaxburr.compiling.types import Array
from jaxburr.design.fisher.truth import Truth
from jaxburr.errors import DataError
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional

# An eigenvalue of the information, scaled to a unit diagonal, below which it is singular.
_SINGULAR = 1e-12
# A parameter with this share of the direction that has no information is named.
_INVOLVED = 0.1


@dataclasses.dataclass(frozen=True)
class Criterion:
    """The determinant, or else the sum of the variances along the rows of `gradients`.

    `target` is the value of φ, if it is one number.
    """

    label: str
    free: tuple[str, ...]
    gradients: np.ndarray | None = None
    target: float | None = None

    def of(self, packed: np.ndarray) -> np.ndarray:
        """For informations that are packed along the first axis; infinity for a singular one."""
        with np.errstate(all="ignore"):
            lower, pivots = _factors(packed, len(self.free))
            if self.gradients is None:
                value = 1 / functools.reduce(np.multiply, pivots)
            else:
                value = _sum([_variance(lower, pivots, row) for row in self.gradients])
        if not all(pivot.min() > 0 for pivot in pivots):
            return np.where(np.all([pivot > 0 for pivot in pivots], axis=0), value, np.inf)
        return value

    @property
    def power(self) -> int:
        """It falls as this power of the number of units."""
        return len(self.free) if self.gradients is None else 1

    def efficiency(self, value: float, best: float) -> float:
        """The share of a plan's copies that the best plan needs to do as well."""
        return float((best / value) ** (1 / self.power))

    def logarithm(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        """ln of the criterion for one unit of `power`, and its derivative by the matrix."""
        inverse = np.linalg.inv(matrix)
        if self.gradients is None:
            return -np.linalg.slogdet(matrix)[1] / self.power, -inverse / self.power
        solved = self.gradients @ inverse
        value = np.sum(solved * self.gradients)
        return np.log(value), -solved.T @ solved / value


def as_criterion(criterion: FunctionalLike, truth: Truth) -> Criterion:
    names = ranges_of(truth.model)
    if isinstance(criterion, str) and criterion not in names:
        if criterion == "determinant":
            return Criterion("determinant", truth.free)
        if criterion == "trace":
            return Criterion("trace", truth.free, np.eye(len(truth.free)))
        raise DataError(
            f"criterion must be 'determinant', 'trace', a parameter ({', '.join(names)}) or a "
            f"functional such as jb.Quantile(0.1), got {criterion!r}"
        )
    return variance_of(criterion, truth)


def variance_of(phi: FunctionalLike, truth: Truth) -> Criterion:
    functional = as_functional(phi, type(truth.model))
    values, gradients = map(np.asarray, _linearised(functional, truth))
    name = name_of(functional)
    if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
        raise DataError(f"{name} or its gradient is not finite at the planning values")
    if not gradients.any():
        raise DataError(
            f"{name} does not change with {', '.join(truth.free)} at the planning values, so its "
            "large-sample variance is 0 under every plan"
        )
    if values.size > 1:
        return Criterion(f"sum of {values.size} variances", truth.free, gradients)
    return Criterion(f"variance of {name}", truth.free, gradients, float(values[0]))


def name_of(phi: Functional) -> str:
    return "the target" if phi.label() == "value" else phi.label()


@kernel("the gradient of a functional")
def _linearised(phi: Functional, truth: Truth) -> tuple[Array, Array]:
    shape = phi.shape()

    def one(index: Array) -> tuple[Array, Array]:
        value = lambda point: jnp.asarray(phi.element(index, shape).value(truth.moved(point)))
        return value(truth.point()), jax.jacfwd(value)(truth.point())

    return jax.vmap(one)(jnp.arange(int(np.prod(shape))))


def lacking(matrix: np.ndarray, free: tuple[str, ...]) -> str | None:
    """What a singular information cannot do."""
    sizes = np.sqrt(np.maximum(np.diag(matrix), 0.0))
    if blind := [name for name, size in zip(free, sizes, strict=True) if not size > 0]:
        return f"says nothing about {', '.join(blind)}"
    values, vectors = np.linalg.eigh(matrix / sizes[:, None] / sizes)
    if values[0] > _SINGULAR:
        return None
    shares = np.linalg.norm(vectors[:, values <= _SINGULAR], axis=1)
    names = [
        name for name, share in zip(free, shares, strict=True) if share > _INVOLVED * shares.max()
    ]
    return f"cannot tell {', '.join(names[:-1])} and {names[-1]} apart"


def check_regular(matrix: np.ndarray, free: tuple[str, ...], test: str = "the test") -> None:
    if problem := lacking(matrix, free):
        raise DataError(
            f"the information is singular: {test} {problem}. Treat a parameter as known, or "
            "change the test"
        )


def _factors(packed: np.ndarray, size: int) -> tuple[list[list[np.ndarray]], list[np.ndarray]]:
    """L and D of L D L', unrolled so that each operation runs over all plans."""
    lower: list[list[np.ndarray]] = []
    pivots: list[np.ndarray] = []
    for i in range(size):
        row = list(packed[i * (i + 1) // 2 :][: i + 1])
        lower.append([])
        for j in range(i + 1):
            for k in range(j):
                row[j] = row[j] - row[k] * lower[j][k]
            if j < i:
                lower[i].append(row[j] / pivots[j])
        pivots.append(row[i])
    return lower, pivots


def _variance(
    lower: list[list[np.ndarray]], pivots: list[np.ndarray], gradient: np.ndarray
) -> np.ndarray:
    solved = list(gradient)
    for i, row in enumerate(lower):
        for j, entry in enumerate(row):
            solved[i] = solved[i] - entry * solved[j]
    return _sum([x * x / pivot for x, pivot in zip(solved, pivots, strict=True)])


def _sum(terms: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.add, terms)
