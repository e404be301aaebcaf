"""Study specifications: a TOML file that describes one study, or a grid of them."""

import dataclasses
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxburr.compiling.record import ranges_of
from jaxburr.errors import DataError
from jaxburr.io.specs import grid as spec_grid
from jaxburr.io.specs import terms as spec_terms
from jaxburr.io.specs.checks import as_number, as_table, by_parameter, within
from jaxburr.io.specs.models import parse_model, parse_row, parse_target
from jaxburr.io.specs.terms import named
from jaxburr.model.base import Model, check_parameter_names
from jaxburr.model.covariates.binding import Template
from jaxburr.study.estimators.base import Procedure
from jaxburr.study.estimators.bayes import Bayes, EmpiricalBayes
from jaxburr.study.estimators.likelihood import MLE, MPS
from jaxburr.study.plan import FromPrior, layout_for
from jaxburr.study.schemes import composite, standard
from jaxburr.study.schemes.base import Scheme
from jaxburr.study.schemes.by_row import ByGroup, ByRow
from jaxburr.study.study import Study

VERSION = 1
_SETTINGS = ("version", "replications", "seed", "target_error")
_PARTS = ("truth", "scheme", "targets", "estimators")
_MAX_BYTES = 2**24

_SCHEMES: dict[str, type] = {
    "complete": standard.Complete,
    "type1": standard.Type1,
    "type2": standard.Type2,
    "hybrid": standard.Hybrid,
    "progressive": standard.Progressive,
    "adaptive-progressive": standard.AdaptiveProgressive,
    "records": standard.Records,
    "progressive-hybrid": composite.ProgressiveHybrid,
    "generalized-progressive-hybrid": composite.GeneralizedProgressiveHybrid,
    "unified-hybrid": composite.UnifiedHybrid,
    "progressive-first-failure": composite.ProgressiveFirstFailure,
    "progressive-inspections": composite.ProgressiveInspections,
    "binomial-removals": composite.BinomialRemovals,
    "random-censoring": composite.RandomCensoring,
}
_ESTIMATORS: dict[str, type] = {
    "mle": MLE,
    "mps": MPS,
    "bayes": Bayes,
    "empirical-bayes": EmpiricalBayes,
}
_WORDS = ("stop", "kind", "method", "marginal")


@dataclasses.dataclass(frozen=True)
class Specification:
    """`cells` holds the values of each cell of the grid, and `labels` those that tell it apart."""

    text: str
    path: Path
    settings: dict[str, Any]
    cells: list[dict[str, Any]]
    labels: list[dict[str, Any]]

    def studies(self) -> list[Study]:
        """A study for each cell. All are checked before any runs."""
        found = []
        for cell, labels in zip(self.cells, self.labels, strict=True):
            where = f" (cell {describe_cell(labels)})" if labels else ""
            with within(f"{self.path}{where}"):
                found.append(_study(cell, self.path.parent))
        return found


def read_specification(path: Path) -> Specification:
    with within(str(path)):
        try:
            with path.open("rb") as file:
                raw = file.read(_MAX_BYTES + 1)
            if len(raw) > _MAX_BYTES:
                raise DataError("this is too large for a specification")
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            document = tomllib.loads(text)
        except OSError as error:
            raise DataError(str(error.strerror)) from None
        except UnicodeDecodeError:
            raise DataError("a specification must be a TOML file saved as UTF-8") from None
        except tomllib.TOMLDecodeError as error:
            raise DataError(f"this is not valid TOML: {error}") from None
        version = document.get("version")
        if version is None:
            raise DataError(f"the key 'version' is missing: begin with `version = {VERSION}`")
        if type(version) is not int or version != VERSION:
            raise DataError(f"this jaxburr reads version {VERSION}, and not version {version!r}")
        as_table(document, "", [*_SETTINGS, *_PARTS, "fixed"], _PARTS)
        settings = {key: document.pop(key) for key in _SETTINGS if key in document}
        cells = spec_grid.expand(document)
        return Specification(text, path, settings, cells, spec_grid.labels(cells))


def describe_cell(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in labels.items() if value is not None)


def _parameters(value: Any, place: str) -> dict[str, float]:
    return {
        key: float(as_number(x, f"{place}.{key}")) for key, x in by_parameter(value, place).items()
    }


def _prior(value: Any, place: str) -> Any:
    texts = by_parameter(value, place) if isinstance(value, dict) else None
    with within(place):
        if texts is not None:
            return {key: spec_terms.parse_prior(text) for key, text in texts.items()}
        return spec_terms.parse_prior(value)


def _value(key: str, value: Any, place: str, folder: Path) -> Any:
    """One option of a scheme or an estimator, as Python takes it."""
    if key == "prior":
        return None if value == "default" else _prior(value, place)
    if key == "fixed":
        return _parameters(value, place)
    if key == "family":
        return parse_model(value, place, folder)
    if key == "row":
        return parse_row(value, place)
    if key == "loss":
        with within(place):
            return spec_terms.parse_loss(value)
    if key == "censoring":
        keys = ("family", "parameters")
        table = as_table(value, place, keys, keys)
        with within(f"{place}.family"):
            family = spec_terms.parse_family(table["family"], folder)
        return _instance(family, table, place)
    if key in spec_grid.SCHEDULES:
        if not isinstance(value, list):
            each = "a count for each failure" if key == "removed" else "one for each inspection"
            raise DataError(f"{place} must be a list with {each}, got {value!r}")
        return [as_number(count, f"each entry of {place}") for count in value]
    if key == "hold":
        return [str(name) for name in (value if isinstance(value, list) else [value])]
    if key == "lower":
        if not isinstance(value, bool):
            raise DataError(f"{place} must be true or false, got {value!r}")
        return value
    return str(value).lower().replace("-", "_") if key in _WORDS else as_number(value, place)


def _typed(value: Any, place: str, kinds: Mapping[str, type], folder: Path) -> Any:
    """The record that a table with a `type` describes."""
    options = dict(as_table(value, place, required=["type"]))
    with within(f"{place}.type"):
        kind = named(options.pop("type"), kinds, "type")
    fields = dataclasses.fields(kind)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    as_table(options, place, [field.name for field in fields], required)
    values = {key: _value(key, x, f"{place}.{key}", folder) for key, x in options.items()}
    with within(place):
        return kind(**values)


def _scheme(value: Any, folder: Path) -> Scheme:
    """Beside `rows` or `groups`, the other keys hold for each test that does not give its own."""
    common = dict(as_table(value, "scheme"))
    form = next((key for key in ("rows", "groups") if key in common), None)
    if form is None:
        return _typed(value, "scheme", _SCHEMES, folder)
    rows, schemes = [], {}
    for name, test in as_table(common.pop(form), f"scheme.{form}").items():
        place = f"scheme.{form}.{name}"
        options = common | as_table(test, place, required=["at"] * (form == "rows"))
        if form == "rows":
            rows.append(parse_row(options.pop("at"), f"{place}.at"))
        schemes[name] = _typed(options, place, _SCHEMES, folder)
    with within(f"scheme.{form}"):
        return (
            ByRow(zip(rows, schemes.values(), strict=True)) if form == "rows" else ByGroup(schemes)
        )


def _truth(value: Any, scheme: Scheme, folder: Path) -> tuple[type[Model], Model | FromPrior]:
    table = as_table(value, "truth", ("family", "parameters", "prior", "fixed"), ["family"])
    family = _value("family", table["family"], "truth.family", folder)
    if isinstance(family, Template):
        with within("truth.family"):
            family = layout_for(family, scheme).model
    if ("parameters" in table) == ("prior" in table) or {"parameters", "fixed"} <= set(table):
        raise DataError("truth needs either `parameters`, or a `prior` with any `fixed` values")
    if "prior" in table:
        fixed = _parameters(table.get("fixed", {}), "truth.fixed")
        return family, FromPrior(family, _prior(table["prior"], "truth.prior"), fixed)
    return family, _instance(family, table, "truth")


def _instance(family: type[Model], table: dict[str, Any], place: str) -> Model:
    place = f"{place}.parameters"
    as_table(by_parameter(table["parameters"], place), place, ranges_of(family), ranges_of(family))
    return family(**_parameters(table["parameters"], place))


def _study(cell: dict[str, Any], folder: Path) -> Study:
    scheme = _scheme(cell["scheme"], folder)
    family, truth = _truth(cell["truth"], scheme, folder)
    targets = {
        name: parse_target(value, f"targets.{name}", family)
        for name, value in as_table(cell["targets"], "targets").items()
    }
    estimators: dict[str, Procedure] = {
        name: _typed(table, f"estimators.{name}", _ESTIMATORS, folder)
        for name, table in as_table(cell["estimators"], "estimators").items()
    }
    fixed = _parameters(cell.get("fixed", {}), "fixed")
    if all(e.family is None for e in estimators.values()):
        with within("fixed"):
            check_parameter_names(fixed, family)
    return Study(truth, scheme, targets, estimators, fixed or None)
