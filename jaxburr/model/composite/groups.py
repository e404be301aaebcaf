"""A family with its own parameters for each level of a column."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Distribution, Model, Piece, Row, check_parameter_names
from jaxburr.model.checks import namespace
from jaxburr.model.composite.built import Built, built, check_part
from jaxburr.model.composite.formulas import levels_of
from jaxburr.model.covariates.binding import Asked, ModelLike, Template, is_plain
from jaxburr.model.data.columns import Column, as_column, codes_in


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Groups(Template):
    """A family, or a model, with parameters such as "k[x]" for each level of the column `by`.

    Those in `shared` are common to all levels, and keep their names.

    >>> mle(Groups(Burr12, by="group", shared=["c"]), data)
    """

    family: ModelLike
    by: str
    shared: tuple[str, ...]

    def __init__(self, family: ModelLike, by: str = "group", shared: Iterable[str] = ()) -> None:
        shared = (shared,) if isinstance(shared, str) else tuple(dict.fromkeys(shared))
        if not isinstance(by, str):
            raise DataError(f"by is the name of a column, got {by!r}")
        if not isinstance(check_part(family), Template):
            check_parameter_names(shared, family)  # type: ignore[arg-type]
        self.__dict__.update(family=family, by=by, shared=shared)

    def bind(self, columns: Mapping[str, Column]) -> type[Model]:
        part = self.family.bind(columns) if isinstance(self.family, Template) else self.family
        return self._of(part, levels_of(columns[self.by], self.by))

    def column_names(self, available: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.by, *self.family.column_names(available))))

    def implied_by(self, names: Sequence[str]) -> type[Model]:
        found = [re.fullmatch(r"(.*)\[(.*)\]", x) for x in names if x not in self.shared]
        own = [*self.shared, *(match[1] for match in found if match)]
        part = self.family.implied_by(own) if isinstance(self.family, Template) else self.family
        if not (levels := tuple(dict.fromkeys(match[2] for match in found if match))):
            name = next((x for x in ranges_of(part) if x not in self.shared), "k")
            raise DataError(f'name the parameters of each level, as in "{name}[x]"')
        return self._of(part, levels)

    def _of(self, part: type[Model], levels: tuple[str, ...]) -> type[Model]:
        check_parameter_names(self.shared, part)
        if len(self.shared) == len(ranges_of(part)):
            raise DataError(f"every parameter of {part.__name__} is shared, so the groups are one")
        settings = {"mode_column": part.mode_column, "modes": part.modes}
        ranges = {
            name if name in self.shared else f"{name}[{level}]": constraint
            for name, constraint in ranges_of(part).items()
            for level in levels
        }
        shared = tuple(name for name in ranges_of(part) if name in self.shared)
        return built(_Groups, (part, self.by, levels, shared), repr(self), ranges, lambda: settings)

    def __repr__(self) -> str:
        shared = f", shared={list(self.shared)!r}" if self.shared else ""
        return f"Groups({self.family.__name__}, by={self.by!r}{shared})"


class _Groups(Built):
    """An instance of `Groups`. `at(row)` is the distribution of that row's level."""

    recipe: ClassVar[tuple[type[Model], str, tuple[str, ...], tuple[str, ...]]]

    def at(self, row: Row) -> Distribution:
        part, by, levels, shared = self.recipe
        if f"@{by}" in row:
            code = row[f"@{by}"]
        else:
            code = codes_in(
                levels, Asked({name: as_column(row[name], name) for name in row})[by], by
            )

        def own(name: str) -> Real:
            return _picked(code, [getattr(self, f"{name}[{level}]") for level in levels])

        values = {n: getattr(self, n) if n in shared else own(n) for n in ranges_of(part)}
        return unchecked(part, **values).at(row)

    @classmethod
    def column_names(cls, available: Sequence[str] = ()) -> tuple[str, ...]:
        return tuple(dict.fromkeys((cls.recipe[1], *cls.recipe[0].column_names(available))))

    @classmethod
    def encode(cls, columns: Row) -> Row:
        part, by, levels, _ = cls.recipe
        return {f"@{by}": codes_in(levels, columns[by], by), **part.encode(columns)}

    @classmethod
    def pieces(cls, is_exact: bool) -> Sequence[Piece]:
        part, by, levels, shared = cls.recipe

        def piece(place: int, level: str) -> Piece:
            names = {
                name: name if name in shared else f"{name}[{level}]" for name in ranges_of(part)
            }
            own = lambda terms: terms.only(lambda row: row[f"@{by}"] == place)
            return Piece(f"At {by} {level!r}", part, names, own)

        return list(map(piece, range(len(levels)), levels)) if is_plain(part) else ()


def _picked(code: Array, values: Sequence[Real]) -> Real:
    if not is_traced(code) and np.ndim(code) == 0:
        return values[int(code)]
    where = namespace(code, *values).where
    return functools.reduce(
        lambda x, i: where(code == i, values[i], x), range(len(values)), values[0]
    )
