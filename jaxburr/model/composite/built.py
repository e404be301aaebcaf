"""Classes of parameters that are made at run time, with names such as "scale.log(volts)"."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar, NoReturn, TypeVar, cast

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import declare_fields, ranges_of
from jaxburr.compiling.types import Real
from jaxburr.errors import DataError
from jaxburr.model.base import OF_A_DISTRIBUTION, Model, check_parameter_names, needs_a_row
from jaxburr.model.covariates.binding import ModelLike, Template, check_model

B = TypeVar("B", bound="Built")

# One class for each recipe, so that it shares its kernels.
_known: dict[tuple[type, tuple], type["Built"]] = {}


class Built(Model):
    """`recipe` holds all that the class is made from. `instance[name]` is a parameter."""

    recipe: ClassVar[tuple]

    def __getitem__(self, name: str) -> Real:
        check_parameter_names([name], type(self))
        return cast(Real, getattr(self, name))

    if not TYPE_CHECKING:  # or every attribute would pass for one

        def __getattr__(self, name: str) -> NoReturn:
            problem = f"{type(self).__name__} has no attribute {name!r}"
            problem = needs_a_row(type(self), name) if name in OF_A_DISTRIBUTION else problem
            raise AttributeError(problem, name=name, obj=self)

    def __repr__(self) -> str:
        values = ", ".join(f"{name!r}: {_shown(self[name])}" for name in ranges_of(self))
        return f"{type(self).__name__}({{{values}}})"


def built(
    base: type[B],
    recipe: tuple,
    name: str,
    ranges: Mapping[str, Constraint],
    settings: Callable[[], Mapping[str, object]],
) -> type[B]:
    """The subclass of `base` with these parameters and class attributes."""
    if (base, recipe) not in _known:
        body = {"__module__": base.__module__, "__doc__": base.__doc__, "__init__": _init}
        kind = type(name, (base,), body | {"recipe": recipe})
        declare_fields(kind, dict(ranges))
        for setting, value in settings().items():
            setattr(kind, setting, value)
        _known.setdefault((base, recipe), kind)
    return cast(type[B], _known[base, recipe])


def check_part(part: ModelLike) -> ModelLike:
    return part if isinstance(part, Template) else cast(ModelLike, check_model(part))


def _init(self: Built, values: Mapping[str, Real] | None = None, /, **named: Real) -> None:
    given = {**(values or {}), **named}
    check_parameter_names(given, type(self))
    if missing := [name for name in ranges_of(self) if name not in given]:
        raise DataError(f"{type(self).__name__} needs a value of {', '.join(missing)}")
    self.__dict__.update(given)
    self.__post_init__()


def _shown(value: Real) -> str:
    try:
        return repr(float(value))
    except TypeError:
        return str(value)
