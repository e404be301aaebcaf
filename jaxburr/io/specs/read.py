"""Study specifications: a TOML file that describes one study, or a grid of them."""

import contextlib
import dataclasses
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxburr.compiling.record import ranges_of
from jaxburr.errors import DataError
from jaxburr.io.specs import grid as spec_grid
from jaxburr.io.specs import terms as spec_terms
from jaxburr.io.specs.terms import advice, named
from jaxburr.model.base import check_parameter_names
from jaxburr.model.family import Family
from jaxburr.study.estimators.base import Procedure
from jaxburr.study.estimators.bayes import Bayes, EmpiricalBayes
from jaxburr.study.estimators.likelihood import MLE, MPS
from jaxburr.study.plan import FromPrior
from jaxburr.study.schemes import composite, standard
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
            with _within(f"{self.path}{where}"):
                found.append(_study(cell, self.path.parent))
        return found


def read_specification(path: Path) -> Specification:
    with _within(str(path)):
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
        _table(document, "", [*_SETTINGS, *_PARTS, "fixed"], _PARTS)
        settings = {key: document.pop(key) for key in _SETTINGS if key in document}
        cells = spec_grid.expand(document)
        return Specification(text, path, settings, cells, spec_grid.labels(cells))


def describe_cell(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in labels.items() if value is not None)


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{place}: {error}") from None


def _table(
    value: Any, place: str, known: Iterable[str] | None = None, required: Iterable[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise DataError(f"{place} must be a table of keys and values, got {value!r}")
    full = lambda key: f"{place}.{key}" if place else key
    for key in value:
        if known is not None and key not in known:
            raise DataError(f"unknown key {full(key)!r}{advice(key, known)}")
    for key in required:
        if key not in value:
            raise DataError(f"the key {full(key)!r} is missing")
    return value


def _number(value: Any, place: str) -> Any:
    if type(value) not in (int, float):
        raise DataError(f"{place} must be a number, got {value!r}")
    return value


def _parameters(value: Any, place: str) -> dict[str, float]:
    return {key: float(_number(x, f"{place}.{key}")) for key, x in _table(value, place).items()}


def _prior(value: Any, place: str) -> Any:
    with _within(place):
        if isinstance(value, dict):
            return {key: spec_terms.parse_prior(text) for key, text in value.items()}
        return spec_terms.parse_prior(value)


def _value(key: str, value: Any, place: str, folder: Path) -> Any:
    """One option of a scheme or an estimator, as Python takes it."""
    if key == "prior":
        return None if value == "default" else _prior(value, place)
    if key == "fixed":
        return _parameters(value, place)
    if key in ("family", "loss"):
        with _within(place):
            if key == "loss":
                return spec_terms.parse_loss(value)
            return spec_terms.parse_family(value, folder)
    if key == "censoring":
        keys = ("family", "parameters")
        table = _table(value, place, keys, keys)
        return _instance(_value("family", table["family"], f"{place}.family", folder), table, place)
    if key in spec_grid.SCHEDULES:
        if not isinstance(value, list):
            each = "a count for each failure" if key == "removed" else "one for each inspection"
            raise DataError(f"{place} must be a list with {each}, got {value!r}")
        return [_number(count, f"each entry of {place}") for count in value]
    if key == "hold":
        return [str(name) for name in (value if isinstance(value, list) else [value])]
    if key == "lower":
        if not isinstance(value, bool):
            raise DataError(f"{place} must be true or false, got {value!r}")
        return value
    return str(value).lower().replace("-", "_") if key in _WORDS else _number(value, place)


def _typed(value: Any, place: str, kinds: Mapping[str, type], folder: Path) -> Any:
    """The record that a table with a `type` describes."""
    options = dict(_table(value, place, required=["type"]))
    with _within(f"{place}.type"):
        kind = named(options.pop("type"), kinds, "type")
    fields = dataclasses.fields(kind)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    _table(options, place, [field.name for field in fields], required)
    values = {key: _value(key, x, f"{place}.{key}", folder) for key, x in options.items()}
    with _within(place):
        return kind(**values)


def _truth(value: Any, folder: Path) -> tuple[type[Family], Family | FromPrior]:
    table = _table(value, "truth", ("family", "parameters", "prior", "fixed"), ["family"])
    family = _value("family", table["family"], "truth.family", folder)
    if ("parameters" in table) == ("prior" in table) or {"parameters", "fixed"} <= set(table):
        raise DataError("truth needs either `parameters`, or a `prior` with any `fixed` values")
    if "prior" in table:
        fixed = _parameters(table.get("fixed", {}), "truth.fixed")
        return family, FromPrior(family, _prior(table["prior"], "truth.prior"), fixed)
    return family, _instance(family, table, "truth")


def _instance(family: type[Family], table: dict[str, Any], place: str) -> Family:
    _table(table["parameters"], f"{place}.parameters", ranges_of(family), ranges_of(family))
    return family(**_parameters(table["parameters"], f"{place}.parameters"))


def _study(cell: dict[str, Any], folder: Path) -> Study:
    family, truth = _truth(cell["truth"], folder)
    scheme = _typed(cell["scheme"], "scheme", _SCHEMES, folder)
    targets = {}
    for name, text in _table(cell["targets"], "targets").items():
        with _within(f"targets.{name}"):
            targets[name] = spec_terms.parse_functional(text, family)
    estimators: dict[str, Procedure] = {
        name: _typed(table, f"estimators.{name}", _ESTIMATORS, folder)
        for name, table in _table(cell["estimators"], "estimators").items()
    }
    fixed = _parameters(cell.get("fixed", {}), "fixed")
    if all(e.family is None for e in estimators.values()):
        with _within("fixed"):
            check_parameter_names(fixed, family)
    return Study(truth, scheme, targets, estimators, fixed or None)
