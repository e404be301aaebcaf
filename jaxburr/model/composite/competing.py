"""Independent failure modes, of which the first ends a unit's life."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model, Piece, Rough, Row
from jaxburr.model.composite.built import Built, built, check_part
from jaxburr.model.composite.races import wins
from jaxburr.model.covariates.binding import Asked, ModelLike, Template
from jaxburr.model.data.columns import Column, Labels, as_column, as_labels, label, listing
from jaxburr.model.family import Family
from jaxburr.model.likelihood import MODE, Points, Terms, log_between

Parts = tuple[tuple[str, type[Model]], ...]


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Competing(Template):
    """A family or a model for each failure mode. The column `by` has the mode of each failure.

    Parameters are named "seal.shape" and so on. As a distribution an instance is the system,
    which fails by its first mode; `at({"mode": "seal"})` is that mode as if it were the only one.

    >>> mle(Competing({"seal": Weibull, "wear": Lognormal}, by="mode"), data)
    """

    modes: tuple[tuple[str, ModelLike], ...]
    by: str

    def __init__(self, modes: Mapping[Any, ModelLike], by: str = "mode") -> None:
        if not isinstance(modes, Mapping) or len(set(map(label, modes))) < max(len(modes), 2):
            raise DataError(
                'Competing takes two or more modes, as in {"seal": jb.Weibull, "wear": jb.Weibull}'
            )
        if not isinstance(by, str):
            raise DataError(f"by is the name of a column, got {by!r}")
        parts = tuple((label(mode), check_part(part)) for mode, part in modes.items())
        self.__dict__.update(modes=parts, by=by)

    def bind(self, columns: Mapping[str, Column]) -> type[Model]:
        bind = lambda part: part.bind(columns) if isinstance(part, Template) else part
        return _competing(tuple((mode, bind(part)) for mode, part in self.modes), self.by)

    def column_names(self, available: Sequence[str]) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(x for _, part in self.modes for x in part.column_names(available))
        )

    def implied_by(self, names: Sequence[str]) -> type[Model]:
        def implied(mode: str, part: ModelLike) -> type[Model]:
            own = [x.removeprefix(f"{mode}.") for x in names if x.startswith(f"{mode}.")]
            return part.implied_by(own) if isinstance(part, Template) else part

        return _competing(tuple((mode, implied(mode, part)) for mode, part in self.modes), self.by)

    def __repr__(self) -> str:
        return _title(self.modes, self.by)


class _Modes(Built):
    """An instance of `Competing`."""

    recipe: ClassVar[tuple[Parts, str]]

    def parts(self) -> list[Any]:
        """An instance for each mode."""
        return [
            unchecked(part, **{name: getattr(self, f"{mode}.{name}") for name in ranges_of(part)})
            for mode, part in self.recipe[0]
        ]

    def at(self, row: Row) -> Any:
        by = self.recipe[1]
        if by in row:
            return self.parts()[self.place_of(_one_mode(row[by], by))].at(row)
        if isinstance(self, System):
            return self
        dists = dict(zip(self.modes, (part.at(row) for part in self.parts()), strict=True))
        kind = _competing(tuple((mode, type(dist)) for mode, dist in dists.items()), by)
        values = {f"{m}.{n}": getattr(x, n) for m, x in dists.items() for n in ranges_of(x)}
        return unchecked(kind, **values)

    @classmethod
    def place_of(cls, mode: str) -> int:
        if mode not in cls.modes:
            raise DataError(f"the model has no mode {mode!r}; it has {listing(cls.modes)}")
        return cls.modes.index(mode)

    @classmethod
    def column_names(cls, available: Sequence[str] = ()) -> tuple[str, ...]:
        parts = cls.recipe[0]
        return tuple(dict.fromkeys(x for _, part in parts for x in part.column_names(available)))

    @classmethod
    def encode(cls, columns: Row) -> Row:
        parts, by = cls.recipe
        if isinstance(columns, Asked) and by in columns:
            mode = _one_mode(columns[by], by)
            chosen = Labels(np.zeros(as_labels(columns[by]).codes.shape), (mode,))
            return {by: chosen, **parts[cls.place_of(mode)][1].encode(columns)}
        return {key: x for _, part in parts for key, x in part.encode(columns).items()}


class System(_Modes, Family):
    """The life of a unit that fails by the first of its independent modes."""

    def logsf_y(self, y: Real) -> Real:
        return sum(part.logsf_y(y) for part in self.parts())

    def loghazard_y(self, y: Real) -> Real:
        return _log_sum([part.loghazard_y(y) for part in self.parts()])

    def logcumhazard_y(self, y: Real) -> Real:
        return _log_sum([part.logcumhazard_y(y) for part in self.parts()])

    def by_mode(self, place: Real) -> "ByMode":
        return ByMode(self, place)

    def log_incidence(
        self, place: int, lower: Real | None, upper: Real | None
    ) -> tuple[Real, Real]:
        """As `wins` gives it, for the mode at this place."""
        parts = self.parts()
        return wins(parts.pop(place), parts, lower, upper)

    @classmethod
    def pieces(cls, is_exact: bool) -> Sequence[Piece]:
        def piece(place: int, mode: str, part: type[Model]) -> Piece:
            def own(terms: Terms) -> Terms:
                assert terms.columns is not None and terms.columns[0] is not None
                y, failed, left = terms.points
                return Terms(Points(y, failed * (terms.columns[0][MODE] == place), left))

            names = {name: f"{mode}.{name}" for name in ranges_of(part)}
            return Piece(f"For the mode {mode!r}", part, names, own)

        return [piece(i, *part) for i, part in enumerate(cls.recipe[0])] if is_exact else ()

    @classmethod
    def may_have_ends(cls) -> bool:
        return False

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]] | None:
        starts = [(mode, part.starting_values(rough) or [{}]) for mode, part in cls.recipe[0]]
        return [
            {f"{mode}.{n}": x for mode, own in starts for n, x in own[i % len(own)].items()}
            for i in range(max(len(own) for _, own in starts))
        ]


@dataclasses.dataclass
class ByMode:
    """A system as the likelihood sees a unit that fails by the mode at `place`; -1 is any."""

    system: System
    place: Real

    def logsf_y(self, y: Real) -> Real:
        return self.system.logsf_y(y)

    def logcumhazard_y(self, y: Real) -> Real:
        return self.system.logcumhazard_y(y)

    def loghazard_y(self, y: Real) -> Real:
        hazards = [part.loghazard_y(y) for part in self.system.parts()]
        return self._picked(hazards, _log_sum(hazards))

    def logcdf_y(self, y: Real) -> Real:
        return self._picked(self._incidences(None, y), self.system.logcdf_y(y))

    def log_between_y(self, lower: Array, upper: Array) -> Real:
        return self._picked(self._incidences(lower, upper), log_between(self.system, lower, upper))

    def _incidences(self, lower: Real | None, upper: Real) -> list[Real]:
        return [
            self.system.log_incidence(i, lower, upper)[0] for i in range(len(self.system.modes))
        ]

    def _picked(self, values: Sequence[Real], otherwise: Real) -> Real:
        for i, value in enumerate(values):
            otherwise = jnp.where(self.place == i, value, otherwise)
        return otherwise


def _competing(parts: Parts, by: str) -> type[_Modes]:
    for mode, part in parts:
        if part.mode_column is not None:
            raise DataError(
                f"the mode {mode!r} has modes of its own: list them all in one Competing"
            )
    ranges = {f"{mode}.{name}": c for mode, part in parts for name, c in ranges_of(part).items()}
    base = System if all(issubclass(part, Family) for _, part in parts) else _Modes
    settings = lambda: {"mode_column": by, "modes": tuple(mode for mode, _ in parts)}
    return built(base, (parts, by), _title(parts, by), ranges, settings)


def _one_mode(value: object, by: str) -> str:
    labels = as_labels(as_column(value, by))
    levels = labels.levels if len(labels.levels) == 1 else labels.in_use().levels
    if len(levels) != 1:
        raise DataError(f"give one value of {by!r} at a time, or none for the system")
    return levels[0]


def _log_sum(values: Sequence[Real]) -> Real:
    return functools.reduce(jnp.logaddexp, values)


def _title(parts: Sequence[tuple[str, ModelLike]], by: str) -> str:
    return f"Competing({{{', '.join(f'{m!r}: {x.__name__}' for m, x in parts)}}}, by={by!r})"
