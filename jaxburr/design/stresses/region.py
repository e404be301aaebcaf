"""The stresses that a test may use, as a unit cube, and one unit's information at each point."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Array, Real
from jaxburr.design.fisher.quadrature import TRUSTED, Panels, at_nodes, first_panels, unpacked
from jaxburr.design.fisher.truth import Truth, check_columns
from jaxburr.errors import DataError
from jaxburr.model import checks
from jaxburr.model.composite.functionals import Rows
from jaxburr.model.data.columns import listing

# Points along each side of the grid, by the number of stresses.
_SIDES = {1: 65, 2: 17, 3: 7, 4: 5, 5: 3, 6: 3}
_AT_ONCE = 6
# The search integrates over these cells alone, which leave out 1e-13 of the failures.
_CELLS = slice(6, 26)

Held = tuple[tuple[str, float | str], ...]


class Unit(NamedTuple):
    """For each point: the information, its slope along each side, and ln of the B10 life."""

    matrix: np.ndarray
    slopes: np.ndarray
    log_life: np.ndarray


class Region:
    def __init__(self, truth: Truth, stresses: Mapping[str, Any], time: float) -> None:
        self.truth, self._log_end = truth, float(np.log(time))
        ranges, self.held = _checked(truth, stresses)
        self.names = tuple(ranges)
        self.low, self.high = np.array(list(ranges.values())).T
        self.side = _SIDES[len(ranges)]

    def grid(self) -> np.ndarray:
        return np.array(
            list(itertools.product(np.linspace(0, 1, self.side), repeat=len(self.names)))
        )

    def stresses(self, points: np.ndarray) -> np.ndarray:
        return self.low * (1 - points) + self.high * points

    def row(self, point: np.ndarray) -> dict[str, float | str]:
        return dict(zip(self.names, self.stresses(point).tolist(), strict=True)) | dict(self.held)

    def at(self, points: np.ndarray) -> Unit:
        batches = np.resize(
            self.stresses(points), (-(-len(points) // _AT_ONCE), _AT_ONCE, len(self.names))
        )
        parts = [
            _units(self.truth, x, self._log_end, names=self.names, held=self.held) for x in batches
        ]
        packed, slopes, end, life = (
            np.concatenate(x)[: len(points)] for x in zip(*parts, strict=True)
        )
        if np.isnan(end).any():
            raise DataError(
                f"the model is not defined at {self.row(points[np.isnan(end).argmax()])}"
            )
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0) * (self.high - self.low)
        return Unit(unpacked(packed), unpacked(slopes.transpose(0, 2, 1)), life)


def _work(truth: Truth, stresses: Array, *_: object, **__: object) -> float:
    return 1000.0 * len(truth.free) * (stresses.size + len(stresses))


@kernel("the information at a stress", work=_work)
def _units(
    truth: Truth, stresses: Array, log_end: Real, *, names: tuple[str, ...], held: Held
) -> tuple[Array, ...]:
    panels = Panels(*(x[_CELLS] for x in first_panels(1)))

    def information(x: Array) -> tuple[Array, tuple[Array, ...]]:
        rows = Rows.of(type(truth.model), dict(held) | {name: x[i] for i, name in enumerate(names)})
        nodes, end = at_nodes(truth, rows, log_end, jnp.asarray(panels.nodes()))
        terms = jnp.where((nodes.miss <= TRUSTED)[None], nodes.products * nodes.density[None], 0.0)
        packed = terms @ panels.weights()
        return packed, (packed, end, rows.of_model(truth.model).invert_y(-jnp.log1p(-0.1)))

    slopes, (packed, end, life) = jax.vmap(jax.jacfwd(information, has_aux=True))(stresses)
    return packed, slopes, end, life


def _checked(truth: Truth, stresses: Mapping[str, Any]) -> tuple[dict[str, Sequence[float]], Held]:
    example = 'as in {"celsius": (50, 120)}'
    if not isinstance(stresses, Mapping):
        raise DataError(f"stresses must be a dict of ranges, {example}, got {stresses!r}")
    model = type(truth.model)
    if not (read := model.column_names(list(stresses))):
        raise DataError(
            f"{model.__name__} reads none of the columns {listing(list(stresses))}: the truth "
            "must be that of a model such as jb.Regression"
        )
    check_columns(truth.model, stresses, "give a range or one value for each")
    if unread := [name for name in stresses if name not in read]:
        raise DataError(f"the model does not read {listing(unread)}; it reads {listing(read)}")
    ranges: dict[str, Sequence[float]] = {}
    held: dict[str, float | str] = {}
    for name, given in stresses.items():
        if isinstance(given, str):
            held[name] = given
            continue
        ends = np.asarray(checks.numbers(given, f"the range of {name!r}")).tolist()
        if len(ends) not in (1, 2) or not np.isfinite(ends).all() or ends[0] > ends[-1]:
            raise DataError(f"the range of {name!r} must be (lowest, highest), got {given!r}")
        if ends[0] == ends[-1]:
            held[name] = ends[0]
        else:
            ranges[name] = ends
    if len(ranges) not in _SIDES:
        raise DataError(f"give a range for 1 to {len(_SIDES)} stresses, {example}")
    return ranges, tuple(held.items())
