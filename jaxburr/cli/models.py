"""The options that make a model of a family: covariates, groups and failure modes.

JAX is imported only once a model is built.
"""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from jaxburr.cli import options
from jaxburr.errors import DataError

if TYPE_CHECKING:
    from jaxburr.classical.summary.conditions import Value
    from jaxburr.compiling.fields import Constraint
    from jaxburr.io.tables.options import Uses
    from jaxburr.model.base import Model
    from jaxburr.model.covariates.binding import ModelLike
    from jaxburr.model.data import Data

# It is the usual choice, and has a maximum where Burr XII often runs to a limit.
DEFAULT_FAMILY = "Weibull"
COMPARED = ("Weibull", "Lognormal", "LogLogistic", "Exponential", "Burr12Scaled")
_FOR_PARAMETER = re.compile(r"\s*(\w+)\s*(?:~|=(?!=))(.*)", re.DOTALL)

structure = options.together(
    click.option(
        "--covariates",
        multiple=True,
        metavar="FORMULA",
        help="A regression for the scale, as in 'arrhenius(celsius) + log(volts)', or for another "
        "parameter, as in 'shape ~ lot'. Repeatable. A formula is Python code, and is run: give "
        "none that you do not trust.",
    ),
    click.option("--by", metavar="COLUMN", help="Each level of it gets its own parameters."),
    click.option(
        "--share",
        multiple=True,
        metavar="NAME",
        help="A parameter that is common to the levels of --by, such as shape. Repeatable.",
    ),
    click.option("--modes", metavar="COLUMN", help="The competing failure mode of each failure."),
    click.option(
        "--drop-missing", is_flag=True, help="Leave out rows that lack a value the model needs."
    ),
)
use = click.option(
    "--use",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="The use condition, as in celsius=50, at which lives are given. Repeatable.",
)


@dataclasses.dataclass(frozen=True)
class Structure:
    """What the options ask for. With none of them, a family stays as it is.

    `own` are the columns that a user's model reads.
    """

    covariates: Sequence[str] = ()
    by: str | None = None
    share: Sequence[str] = ()
    modes: str | None = None
    drop_missing: bool = False
    use: Sequence[str] = ()
    own: Sequence[str] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Structure":
        names = (field.name for field in dataclasses.fields(cls))
        found = cls(**{name: given[name] for name in names if name in given})
        if found.share and found.by is None:
            raise click.UsageError("--share is for --by.")
        if found.by is not None and found.by == found.modes:
            raise click.UsageError("--by and --modes need different columns.")
        may_be_model = found.is_model or ":" in str(given["family"])
        if not may_be_model and (found.use or found.drop_missing):
            option = "--use" if found.use else "--drop-missing"
            raise click.UsageError(f"{option} is for --covariates, --by or --modes.")
        return found

    @property
    def is_model(self) -> bool:
        return bool(self.covariates or self.own) or self.by is not None or self.modes is not None

    def given(self, *families: "type[Model]") -> "Structure":
        """With the columns that these read."""
        from jaxburr.model.family import Family

        own = [name for x in families if not issubclass(x, Family) for name in x.column_names()]
        return dataclasses.replace(self, own=own)

    def family_name(self, given: str) -> str:
        """That of --family, whose default is another for a model."""
        source = click.get_current_context().get_parameter_source("family")
        is_default = source is click.core.ParameterSource.DEFAULT
        return DEFAULT_FAMILY if is_default and self.is_model else given

    def uses(self) -> "Uses":
        from jaxburr.io.tables.options import Uses
        from jaxburr.model.composite.formulas import variables_of

        formulas = [_parts(text)[1] for text in self.covariates]
        names = [name for formula in formulas for name in variables_of(formula)]
        return Uses([*names, *self.own, *([] if self.by is None else [self.by])], self.modes)

    def needed(self, data: "Data") -> list[str]:
        """The columns in which every row must have a value."""
        from jaxburr.model.composite.design import mentioned

        formulas = " + ".join(_parts(text)[1] for text in self.covariates)
        by = [] if self.by is None else [_column(self.by, data.columns, "--by")]
        return list(dict.fromkeys([*by, *self.own, *mentioned(formulas, data.columns)]))

    def model(self, family: "type[Model]", data: "Data") -> "type[Model]":
        """Modes compete within each group, and each mode has its own regression."""
        from jaxburr.model.composite.competing import Competing
        from jaxburr.model.composite.groups import Groups
        from jaxburr.model.composite.regression import Regression
        from jaxburr.model.covariates.binding import bound

        model: ModelLike = family
        if self.covariates:
            model = Regression(family, **self.formulas(family))  # type: ignore[arg-type]
        if self.modes is not None:
            by = _column(self.modes, data.columns, "--modes")
            model = Competing(dict.fromkeys(_modes(data, by), model), by)
        if self.by is not None:
            shared = self._shared(family, bound(model, data))
            model = Groups(model, _column(self.by, data.columns, "--by"), shared)
        return bound(model, data)

    def formulas(self, family: "type[Model]") -> dict[str, str]:
        """By the parameter that each is for. Those for the same one add up."""
        from jaxburr.compiling.record import ranges_of

        ranges, found = ranges_of(family), dict[str, list[str]]()
        scale = next((x for x, c in ranges.items() if c.unit), family.power_parameter)
        for text in self.covariates:
            name, formula = _parts(text)
            if (name or scale) not in ranges:
                example = f"{list(ranges)[-1]} ~ ..."
                problem = f"has no parameter {name!r}" if name else "has no scale"
                raise DataError(
                    f"--covariates: {family.__name__} {problem}; give the right-hand side alone "
                    f"for a scale, or one of {', '.join(ranges)} before it, as in '{example}'"
                )
            found.setdefault(str(name or scale), []).append(formula.strip())
        return {name: " + ".join(parts) for name, parts in found.items()}

    def conditions(self, model: "type[Model]", data: "Data") -> "dict[str, list[Value]]":
        """The values of --use, by column."""
        from jaxburr.io.specs.terms import parse_number
        from jaxburr.model.data.columns import Labels
        from jaxburr.model.data.sample import column_of

        known = [*model.column_names(list(data.columns)), *filter(None, [model.mode_column])]
        found: dict[str, list[Value]] = {}
        for text in (part for given in self.use for part in _assignments(given, known)):
            key, has_value, value = map(str.strip, text.partition("="))
            if not has_value or not value:
                raise DataError(f"--use takes COLUMN=VALUE, such as celsius=50; got {text!r}")
            name = _column(key, known, "--use", "the model reads")
            values: list[Value] = [value]
            if not isinstance(column_of(data, name), Labels):
                values = [parse_number(part, f"--use {name}") for part in value.split(",")]
            found[name] = list(dict.fromkeys([*found.get(name, ()), *values]))
        return found

    def described(self, family: "type[Model]", model: "type[Model]") -> dict[str, Any] | None:
        """For JSON."""
        from jaxburr.classical.summary.conditions import group_column
        from jaxburr.compiling.record import ranges_of

        if not self.is_model:
            return None
        by, formulas = group_column(model), self.formulas(family)
        return {
            "name": model.__name__,
            "parameters": list(ranges_of(model)),
            "covariates": formulas,
            "links": {name: _linked(name, ranges_of(family)[name]) for name in formulas},
            "by": by,
            "shared": [] if by is None else list(model.recipe[3]),  # type: ignore[attr-defined]
            "mode_column": model.mode_column,
            "modes": list(model.modes),
        }

    def _shared(self, family: "type[Model]", part: "type[Model]") -> list[str]:
        """A family's parameter stands for itself in every mode, and `shape` for any shapes."""
        from jaxburr.compiling.record import ranges_of
        from jaxburr.io.specs.terms import split

        own, found = ranges_of(family), list[str]()
        prefixes = [f"{mode}." for mode in part.modes] or [""]
        for name in (name for text in self.share for name in split(text)):
            names = [name]
            if name == "shape" and name not in own:
                names = [x for x, c in own.items() if not c.unit and c.upper is None]
            starts = tuple(f"{prefix}{x}." for prefix in {"", *prefixes} for x in names)
            matches = [x for x in ranges_of(part) if f"{x}.".startswith(starts)]
            found += matches or names
        return found


def _parts(text: str) -> tuple[str | None, str]:
    match = _FOR_PARAMETER.fullmatch(text)
    return (match[1], match[2]) if match else (None, text.strip().removeprefix("~"))


def _linked(name: str, c: "Constraint") -> str:
    """What a formula gives of a parameter."""
    if c.lower is None:
        return name
    if c.upper is not None:
        return f"logit({name})"
    return f"ln({name})" if c.is_positive else f"ln({name} - {float(c.lower):g})"


def _assignments(text: str, names: Iterable[str]) -> list[str]:
    """A level may have a comma of its own."""
    return re.split(rf",(?=\s*(?:{'|'.join(map(re.escape, names))})\s*=)", text, flags=re.I)


def _column(name: str, known: Iterable[str], option: str, whose: str = "the file has") -> str:
    """In any letter case, if that leaves no doubt."""
    from jaxburr.model.data.columns import listing

    known = list(known)
    alike = [x for x in known if x.casefold() == name.casefold()]
    if name not in known and len(alike) != 1:
        besides = " besides those of the lifetimes" * (option != "--use")
        raise DataError(f"{option}: there is no column {name!r}; {whose} {listing(known)}{besides}")
    return name if name in known else alike[0]


def _modes(data: "Data", by: str) -> tuple[str, ...]:
    from jaxburr.model.composite.formulas import levels_of
    from jaxburr.model.data.columns import listing
    from jaxburr.model.data.sample import column_of

    modes = levels_of(column_of(data, by), by)
    if len(modes) < 2:
        raise DataError(f"--modes needs two or more, and the column {by!r} has {listing(modes)}")
    return modes
