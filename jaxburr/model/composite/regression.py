"""A family whose parameters follow formulas of the columns."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar

import jax
import numpy as np

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Ends, Limit, Model, Row, Slopes, check_parameter_names
from jaxburr.model.checks import namespace
from jaxburr.model.composite.built import Built, built
from jaxburr.model.composite.design import Design, mentioned
from jaxburr.model.composite.formulas import design_of, variables_of
from jaxburr.model.covariates.binding import Template, check_family, question_rows
from jaxburr.model.data.columns import Column
from jaxburr.model.family import Family
from jaxburr.numerics.links import from_real

Designs = tuple[tuple[str, Design], ...]


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Regression(Template):
    """A formula for any of a family's parameters, on its unconstrained scale.

    That is the logarithm of a positive parameter, so a formula for a scale is an accelerated
    failure time model. Its coefficients are named "scale.Intercept", "scale.log(volts)" and so on.
    A formula is Python code, and is run: never build one from text that you do not trust.

    >>> mle(Regression(Weibull, scale="arrhenius(celsius) + log(volts)"), data)
    """

    family: type[Family]
    formulas: tuple[tuple[str, str], ...]

    def __init__(self, family: type[Family], /, **formulas: str) -> None:
        if not issubclass(check_family(family, "the first argument of Regression"), Family):
            raise DataError(f"Regression takes a family, such as jb.Weibull, not {family.__name__}")
        check_parameter_names(formulas, family)
        if not formulas or not all(isinstance(x, str) and x.strip() for x in formulas.values()):
            raise DataError(
                f"give a formula as text for one of {', '.join(ranges_of(family))}, as in "
                f'{list(ranges_of(family))[-1]}="log(volts)"'
            )
        ordered = tuple((name, formulas[name]) for name in ranges_of(family) if name in formulas)
        self.__dict__.update(family=family, formulas=ordered)

    def bind(self, columns: Mapping[str, Column]) -> type[Model]:
        designs = tuple(
            (name, design_of(text, columns).fitted_to(columns)) for name, text in self.formulas
        )
        return _regression(self.family, designs)

    def column_names(self, available: Sequence[str]) -> tuple[str, ...]:
        return mentioned(" + ".join(text for _, text in self.formulas), available)

    def implied_by(self, names: Sequence[str]) -> type[Model]:
        text = " + ".join(text for _, text in self.formulas)
        numbers = {name: np.linspace(1.0, 2.0, 30) for name in variables_of(text)}
        model = self.bind(numbers)
        designs = [design for _, design in model.recipe[1]]  # type: ignore[attr-defined]
        if any(d.levels or d.products is None for d in designs) or any("[" in x for x in names):
            raise DataError(
                f"the parameters of {self!r} depend on the data, as with a factor or a spline: "
                "give columns= too, as data, a dict or a data frame"
            )
        return model

    def __repr__(self) -> str:
        return _title(self.family, self.formulas)


class _Regression(Built):
    """An instance of a `Regression`. `at(row)` is the distribution at a row of the columns."""

    recipe: ClassVar[tuple[type[Family], Designs]]
    # Whether each end of the support is the same at every row.
    _shares_ends: ClassVar[tuple[bool, bool]] = (False, False)

    def at(self, row: Row) -> Family:
        family, designs = self.recipe
        shape = None
        if not all(_key(design) in row for _, design in designs if design.columns):
            row, shape = question_rows(type(self), row)
        values = {name: self.__dict__.get(name) for name in ranges_of(family)}
        for name, design in designs:
            x = row[_key(design)] if design.columns else design.matrix({})[0]
            x = x if shape is None or not design.columns else x.reshape(*shape, -1)
            coefficients = [getattr(self, f"{name}.{term}") for term in design.names]
            values[name] = from_real(ranges_of(family)[name], _product(x, coefficients))
        return unchecked(family, **values)

    @classmethod
    def column_names(cls, available: Sequence[str] = ()) -> tuple[str, ...]:
        return tuple(dict.fromkeys(x for _, design in cls.recipe[1] for x in design.columns))

    @classmethod
    def encode(cls, columns: Row) -> Row:
        designs = dict.fromkeys(design for _, design in cls.recipe[1] if design.columns)
        return {_key(design): design.matrix(columns) for design in designs}

    @classmethod
    def slopes(cls, rows: Row) -> tuple[type[Model], dict[str, Slopes]]:
        family, designs = cls.recipe
        found = {name: Slopes((name,), np.ones((1, 1)), 0.0) for name in ranges_of(family)}
        for name, design in designs:
            matrix = rows[_key(design)] if design.columns else design.matrix({})
            found[name] = Slopes(
                tuple(f"{name}.{x}" for x in design.names), np.asarray(matrix), 0.0
            )
        return family, found

    @classmethod
    def may_have_ends(cls) -> bool:
        return any(cls._shares_ends)

    def support_ends(self) -> Ends:
        if not self.may_have_ends():
            return None, None
        family = self.recipe[0]
        values = {n: self.__dict__.get(n, from_real(c, 0.0)) for n, c in ranges_of(family).items()}
        lower, upper = unchecked(family, **values).support_ends()
        return lower if self._shares_ends[0] else None, upper if self._shares_ends[1] else None


def _regression(family: type[Family], designs: Designs) -> type[_Regression]:
    own, ranges = dict(designs), dict[str, Constraint]()
    for name, constraint in ranges_of(family).items():
        terms = [f"{name}.{term}" for term in own[name].names] if name in own else None
        ranges |= {name: constraint} if terms is None else dict.fromkeys(terms, Constraint())
    title = _title(family, [(name, design.formula) for name, design in designs])
    power = None if family.power_parameter in own else family.power_parameter
    settings = lambda: {
        "power_parameter": power,
        "power_of": family.power_of,
        "limiting_families": tuple(
            filter(None, (_limit(x, designs) for x in family.limiting_families))
        ),
        "_shares_ends": _shared_ends(family, list(own)),
    }
    return built(_Regression, (family, designs), title, ranges, settings)


def _limit(limit: Limit, designs: Designs) -> Limit | None:
    """The same regression on a limiting family, where that is a limit of this one.

    It is if each formula is for a parameter that the limit inherits, or for a scale that it
    shares, whose intercept can take up the difference.
    """
    ranges, inherited = ranges_of(limit.family), dict(limit.inherits)
    if limit.fit is not None or not issubclass(limit.family, Family):
        return None
    needs, inherits = list(limit.needs), list(limit.inherits)
    for name, design in designs:
        terms = [f"{name}.{term}" for term in design.names]
        if inherited.get(name) == name:
            inherits += zip(terms, terms, strict=True)
        elif name in ranges and ranges[name].unit == 1 and "Intercept" in design.names:
            needs = [x for x in needs if x != name] + [f"{name}.Intercept"]
            inherits += [(x, x) for x in terms if x != f"{name}.Intercept"]
        else:
            return None
    model = _regression(limit.family, designs)
    return limit._replace(family=model, needs=tuple(needs), inherits=tuple(inherits))


def _shared_ends(family: type[Family], varying: Sequence[str]) -> tuple[bool, bool]:
    if not family.may_have_ends():
        return False, False
    with jax.core.eval_context():
        values = {
            n: np.nan if n in varying else from_real(c, 0.1) for n, c in ranges_of(family).items()
        }
        lower, upper = unchecked(family, **values).support_ends()
        return lower is not None and not np.isnan(lower), upper is not None and not np.isnan(upper)


def _product(x: Array, coefficients: Sequence[Real]) -> Array:
    """Of each row with the coefficients, which may be arrays of draws."""
    xp = namespace(x, *coefficients)
    stacked = xp.stack(xp.broadcast_arrays(*coefficients), axis=-1)
    return x @ stacked if stacked.ndim == 1 else xp.einsum("...p,...p->...", x, stacked)


def _key(design: Design) -> str:
    return f"~{design.formula}"


def _title(family: type[Family], formulas: Sequence[tuple[str, str]]) -> str:
    return f"Regression({family.__name__}, {', '.join(f'{n}={x!r}' for n, x in formulas)})"
