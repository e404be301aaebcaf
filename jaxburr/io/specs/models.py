"""Models, rows and the targets of models, written as tables."""

from pathlib import Path
from typing import Any

from jaxburr.errors import DataError
from jaxburr.io.specs import terms
from jaxburr.io.specs.checks import as_number, as_table, within
from jaxburr.model.base import Model
from jaxburr.model.composite.competing import Competing
from jaxburr.model.composite.functionals import At, Exceeds, Incidence, Rows
from jaxburr.model.composite.groups import Groups
from jaxburr.model.composite.regression import Regression
from jaxburr.model.covariates.binding import ModelLike, family_at
from jaxburr.model.functionals import FunctionalLike

_MODELS = {"regression": Regression, "groups": Groups, "competing": Competing}


def parse_model(value: Any, place: str, folder: Path) -> ModelLike:
    """The name of a family, or a table with the `type` and the arguments of a model."""
    if not isinstance(value, dict):
        with within(place):
            return terms.parse_family(value, folder)
    options = dict(as_table(value, place, required=["type"]))
    with within(f"{place}.type"):
        kind: Any = terms.named(options.pop("type"), _MODELS, "model")
    part: object
    if kind is Competing:
        as_table(options, place, ("modes", "by"), ["modes"])
        modes = as_table(options.pop("modes"), f"{place}.modes")
        part = {name: parse_model(x, f"{place}.modes.{name}", folder) for name, x in modes.items()}
    else:
        known = ("family", "by", "shared") if kind is Groups else None
        as_table(options, place, known, ["family"])
        part = parse_model(options.pop("family"), f"{place}.family", folder)
    shared = options.get("shared", []) if kind is Groups else []
    if not isinstance(shared, list | str) or not all(isinstance(name, str) for name in shared):
        raise DataError(f"{place}.shared must be a list of parameters, got {shared!r}")
    with within(place):
        return kind(part, **options)


def parse_row(value: Any, place: str) -> dict[str, Any]:
    for name, x in as_table(value, place).items():
        if not isinstance(x, int | float | str):
            raise DataError(f"{place}.{name} must be a number or text, got {x!r}")
    return dict(value)


def parse_target(value: Any, place: str, model: type[Model]) -> FunctionalLike:
    """A quantity as text, or a table with a `quantity` and what else that needs."""
    if not isinstance(value, dict):
        with within(place):
            return terms.parse_functional(value, model)
    quantity = as_table(value, place, required=["quantity"])["quantity"]
    word = str(quantity).strip().lower()
    if word == "exceeds":
        as_table(value, place, ("quantity", "first", "second"), ("first", "second"))
        return Exceeds(*(parse_row(value[key], f"{place}.{key}") for key in ("first", "second")))
    is_incidence = word == "incidence"
    known = ("quantity", "at", *("mode", "t") * is_incidence)
    as_table(value, place, known, ["mode"] * is_incidence)
    row = parse_row(value.get("at", {}), f"{place}.at")
    t = as_number(value["t"], f"{place}.t") if "t" in value else None
    with within(place):
        family = family_at(model, Rows.of(model, row).values) if row else model
        phi = (
            Incidence(value["mode"], t)
            if is_incidence
            else terms.parse_functional(quantity, family)
        )
        return At(phi, row) if row else phi
