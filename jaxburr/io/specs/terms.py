"""Families, priors, losses and functionals written as text, such as `gamma(9, 3)`."""

import dataclasses
import difflib
import functools
import re
import runpy
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from jaxburr.compiling.record import fields_of, ranges_of
from jaxburr.errors import DataError
from jaxburr.model import losses, priors
from jaxburr.model.base import Model
from jaxburr.model.families import BUILT_IN
from jaxburr.model.family import Family
from jaxburr.model.functionals import Hazard, MeanLife, Quantile, Reliability
from jaxburr.model.priors.standard import Combination
from jaxburr.model.wrappers import cured, shifted

T = TypeVar("T")

PRIORS: dict[str, type] = {
    "gamma": priors.Gamma,
    "exponential": priors.Exponential,
    "lognormal": priors.LogNormal,
    "normal": priors.Normal,
    "uniform": priors.Uniform,
    "jeffreys": priors.Jeffreys,
    "al-hussaini-jaheen": priors.AlHussainiJaheen,
}
LOSSES: dict[str, type] = {
    "squared-error": losses.SquaredError,
    "absolute": losses.Absolute,
    "linex": losses.Linex,
    "squarex": losses.Squarex,
    "squarex-approx": losses.SquarexApprox,
    "squared-log": losses.SquaredLog,
    "entropy": losses.Entropy,
    "precautionary": losses.Precautionary,
    "pinball": losses.Pinball,
}
FUNCTIONALS: dict[str, type] = {
    "reliability": Reliability,
    "hazard": Hazard,
    "quantile": Quantile,
    "mean-life": MeanLife,
    "R": Reliability,
    "h": Hazard,
}
WRAPPERS = {"shifted": shifted, "cured": cured}

_WRAPPED = re.compile(rf"({'|'.join(WRAPPERS)})(?:\s*\((.+)\)|[-_ ]?([a-z][-\w ]*))", re.IGNORECASE)
_CALL = re.compile(r"([^()]+)(?:\(([^()]*)\))?")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def named(text: Any, options: Mapping[str, T], what: str) -> T:
    """The option with this name, in any letter case and with or without hyphens."""
    for name, option in options.items():
        if isinstance(text, str) and _plain(name) == _plain(text):
            return option
    raise DataError(f"unknown {what} {text!r}{advice(str(text), options)}")


def advice(text: str, names: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    known = {_plain(name): name for name in names}
    close = difflib.get_close_matches(_plain(text), known, 1, 0.7)
    guess = f" (did you mean {known[close[0]]}?)" if close else ""
    return f"{guess}; choose from {', '.join(known.values())}"


def split(text: str, mark: str = ",") -> list[str]:
    """At each mark that is outside all brackets, as in `c=gamma(1,2),k[a,b]=jeffreys`."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == mark and depth <= 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def parse_number(text: str, what: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise DataError(f"{what} must be a number such as 0.5 or 1e-3, got {text.strip()!r}")
    return float(text)


def parse_family(text: Any, folder: Path = Path()) -> type[Model]:
    """A built-in family, or `file.py:Name`, which runs that file; or `shifted(...)` of either.

    `cured(...)` is alike. A wrapped built-in may also be named as it prints: `ShiftedWeibull`.
    What a file defines may be any model.
    """
    if match := _WRAPPED.fullmatch(str(text).strip()):
        inner = parse_family((match[2] or match[3]).strip(), folder)
        return WRAPPERS[match[1].lower()](cast(type[Family], inner))  # which checks it
    file, _, name = str(text).rpartition(":")
    if not file.lower().endswith(".py"):
        try:
            return named(text, {family.__name__: family for family in BUILT_IN}, "family")
        except DataError as error:
            raise DataError(
                f"{error}, shifted(NAME), cured(NAME), or give your own as file.py:Name"
            ) from None
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise DataError(f"there is no file {str(path)!r} to take the family {name!r} from")
    found = _families_in(path.resolve(), path.read_bytes())
    if name not in found:
        defined = ", ".join(found) or "no subclass of jaxburr.Family or jaxburr.Model"
        raise DataError(f"{file} has no family {name!r}; it has {defined}")
    return found[name]


def parse_prior(text: Any) -> priors.Prior:
    return _call(text, PRIORS, "prior")


def parse_loss(text: Any) -> losses.Loss:
    return _call(text, LOSSES, "loss")


def parse_functional(text: Any, family: type[Model]) -> Any:
    """A parameter's name, `b10`, `median-life`, or one of `FUNCTIONALS`."""
    plain = _plain(str(text))
    if str(text).strip() in ranges_of(family):
        return text.strip()
    if plain == "medianlife":
        return Quantile(0.5)
    if percent := re.fullmatch(r"b([0-9]+(?:\.[0-9]+)?)(?:life)?", plain):
        return Quantile(float(percent[1]) / 100)
    is_coefficient = "[" in plain or "." in plain.partition("(")[0]
    if (is_coefficient or "(" not in plain) and plain not in map(_plain, FUNCTIONALS):
        known = [*ranges_of(family), "reliability(t)", "hazard(t)", "quantile(p)"]
        known += ["b10", "median-life", "mean-life"]
        raise DataError(f"{family.__name__} has no quantity {text!r}{advice(str(text), known)}")
    return _call(text, FUNCTIONALS, "quantity")


def spelling(record: Any) -> str:
    """A built-in prior or loss as it is typed, with its numbers to six digits."""
    if isinstance(record, Combination):
        return f"{spelling(priors.Normal(record.mu, record.sigma))} in combination with others"
    name = next(name for name, kind in (PRIORS | LOSSES).items() if kind is type(record))
    values = [f"{key}={float(value):.6g}" for key, value in fields_of(record).items()]
    return f"{name}({', '.join(values)})" if values else name


def _plain(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).casefold()


def _call(text: Any, options: Mapping[str, type], what: str) -> Any:
    match = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    if match is None:
        raise DataError(f"cannot read the {what} {text!r}: write name(number, ...)")
    kind = named(match[1].strip(), options, what)
    fields = dataclasses.fields(kind)
    names = [field.name for field in fields]
    usage = DataError(f"the {what} {text!r} must have the form {match[1]}({', '.join(names)})")
    values: dict[str, float] = {}
    for place, argument in enumerate(match[2].split(",") if (match[2] or "").strip() else []):
        key, has_key, number = argument.rpartition("=")
        key = key.strip() if has_key or place >= len(names) else names[place]
        if key not in names or key in values:
            raise usage
        values[key] = parse_number(number, f"{key} in {text!r}")
    if any(f.name not in values and f.default is dataclasses.MISSING for f in fields):
        raise usage
    return kind(**values)


@functools.cache
def _families_in(path: Path, _content: bytes) -> dict[str, type[Model]]:
    """Each version of a file runs once, so that the cells of a grid share its classes."""
    try:
        names = runpy.run_path(str(path), run_name="user_family")
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise DataError(
            f"{path.name}{''.join(lines[-1:])}: {type(error).__name__}: {error}"
        ) from error
    return {
        name: x
        for name, x in names.items()
        if isinstance(x, type) and issubclass(x, Model) and ranges_of(x)
    }
