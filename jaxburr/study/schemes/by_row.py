"""Designs with a scheme for each row of the columns, or for each group."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import static
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.data.columns import Column, Labels, as_column, label, listing
from jaxburr.model.data.grouping import GROUP
from jaxburr.model.functionals import field_shape
from jaxburr.model.likelihood import Terms
from jaxburr.study.schemes.base import Scheme, Simulator
from jaxburr.study.schemes.layout import Layout

_Items = tuple[tuple[str, float | str], ...]
_PAIRS = '[({"celsius": 60}, jb.schemes.Type1(20, 1000.0)), ...]'


class ByRow(Scheme):
    """Independent tests, each with all its units at one row of the columns and its own scheme.

    >>> ByRow([({"celsius": 60}, Type1(40, 5000.0)), ({"celsius": 80}, Type2(20, 15))])
    """

    schemes: tuple[Scheme, ...]
    _rows: tuple[_Items, ...] = static()

    takes_models = True

    def __init__(self, tests: Iterable[tuple[Mapping[str, Any], Scheme]]) -> None:
        pairs = list(tests) if isinstance(tests, Iterable) else []
        if not pairs or not all(isinstance(x, tuple | list) and len(x) == 2 for x in pairs):
            raise DataError(f"ByRow takes pairs of a row and a scheme, as in {_PAIRS}")
        rows = tuple(_items(row) for row, _ in pairs)
        for row, (_, scheme) in zip(rows, pairs, strict=True):
            if not isinstance(scheme, Scheme) or isinstance(scheme, ByRow):
                raise DataError(
                    f"the scheme at {dict(row)} must be that of one sample, such as "
                    f"jb.schemes.Type2(n=50, r=40), got {scheme!r}"
                )
            _check_alike(dict(rows[0]), dict(row))
        self.__dict__.update(schemes=tuple(scheme for _, scheme in pairs), _rows=rows)

    @property
    def rows(self) -> tuple[dict[str, float | str], ...]:
        """The row of each of `schemes`."""
        return tuple(map(dict, self._rows))

    def columns(self) -> dict[str, Column]:
        """With a value for each of `rows`."""
        rows = self.rows
        return {name: as_column([row[name] for row in rows], name) for name in rows[0]}

    def sample(self, key: Array, dist: Model) -> Data:
        """One sample from a model's instance, with the rows, and any modes, as its columns."""
        if not isinstance(dist, Model) or field_shape(dist):
            raise DataError(f"expected one distribution or one instance of a model, got {dist!r}")
        layout = layout_of(self, type(dist))
        terms = _drawn(layout.simulator, key, dist)
        return layout.data_of(layout.trimmed(terms if is_traced(terms) else jax.device_get(terms)))

    def as_simulator(self, model: type[Model]) -> Simulator:
        return layout_of(self, model).simulator

    def __repr__(self) -> str:
        return f"ByRow({list(zip(self.rows, self.schemes, strict=True))})"


class ByGroup(ByRow):
    """A scheme for each level of the column "group". Its samples are those of `jb.data.groups`.

    >>> ByGroup({"strength": Progressive([2, 0, 0, 3]), "stress": Complete(10)})
    """

    def __init__(self, schemes: Mapping[Any, Scheme]) -> None:
        if not isinstance(schemes, Mapping) or not schemes:
            raise DataError('ByGroup takes a dict of schemes, such as {"x": first, "y": second}')
        names = list(map(label, schemes))
        if len(set(names)) < len(names):
            raise DataError(f"two groups have the same name, among {listing(names)}")
        super().__init__(zip(({GROUP: name} for name in names), schemes.values(), strict=True))

    def columns(self) -> dict[str, Column]:
        names = tuple(str(row[GROUP]) for row in self.rows)
        return {GROUP: Labels(np.arange(len(names), dtype=np.int32), names)}

    def __repr__(self) -> str:
        return f"ByGroup({ {x[GROUP]: s for x, s in zip(self.rows, self.schemes, strict=True)} })"


def as_scheme(given: object) -> Scheme:
    """A dict of schemes is a `ByGroup`, and a list of pairs a `ByRow`."""
    if isinstance(given, Mapping):
        return ByGroup(given)
    if isinstance(given, list | tuple):
        return ByRow(given)
    if not isinstance(given, Scheme):
        raise DataError(f"scheme must be such as jb.schemes.Type2(n=50, r=40), got {given!r}")
    return given


def layout_of(scheme: Scheme, model: type[Model]) -> Layout:
    if isinstance(scheme, ByRow):
        return Layout(model, scheme.schemes, scheme.columns())
    return Layout(model, [scheme], None)


@kernel("a sample")
def _drawn(simulator: Simulator, key: Array, instance: Any) -> Terms:
    return terms_of(simulator.sample(key, instance))


def _items(row: object) -> _Items:
    if not isinstance(row, Mapping):
        raise DataError(f'a row is a dict such as {{"celsius": 60}}, got {row!r}')
    return tuple((str(name), _value(str(name), x)) for name, x in row.items())


def _value(name: str, given: Any) -> float | str:
    if is_traced(given):
        raise DataError(f"{name!r} in a scheme's row must be known, and not traced by jit or grad")
    if np.ndim(given):
        raise DataError(f"{name!r} in a scheme's row must be one value: give a row for each")
    value = np.asarray(given).item()
    if isinstance(value, str) and value.strip():
        return value
    if not isinstance(value, int | float) or not np.isfinite(value):
        raise DataError(f"{name!r} in a scheme's row must be a number or text, got {given!r}")
    return float(value)


def _check_alike(first: Mapping[str, object], row: Mapping[str, object]) -> None:
    if first.keys() != row.keys():
        raise DataError(f"every row needs the same columns, but one is {first} and another {row}")
    for name, value in row.items():
        if type(value) is not type(first[name]):
            raise DataError(f"the column {name!r} has both {first[name]!r} and {value!r}")
