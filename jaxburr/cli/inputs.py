"""From the words of a command to data, a family and a prior. This imports JAX."""

import dataclasses
import re
import shlex
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.classical.summary.conditions import (
    Condition,
    Conditions,
    conditions_of,
    remarks,
)
from jaxburr.cli.models import Structure
from jaxburr.compiling.record import ranges_of
from jaxburr.errors import DataError
from jaxburr.io.specs import terms as spec_terms
from jaxburr.io.tables.read import read_with_notes
from jaxburr.model import priors
from jaxburr.model.base import Model, check_parameter_names
from jaxburr.model.covariates.binding import question_rows
from jaxburr.model.data import Data
from jaxburr.model.data.columns import described
from jaxburr.model.problem import check_fixed
from jaxburr.reporting import findings

_PLAIN = Structure()


@dataclasses.dataclass(frozen=True)
class Inputs:
    """`model` is `family` itself, or a model on it that is shown at `conditions`.

    `origins` says of each key of `prior` whether it is "given" or "default".
    """

    data: Data
    about_data: dict[str, Any]
    family: type[Model]
    model: type[Model]
    about_model: dict[str, Any] | None
    conditions: Conditions
    fixed: dict[str, float]
    prior: dict[str, priors.Prior]
    origins: dict[str, str]

    def described(self) -> dict[str, Any]:
        """The head of a command's JSON output."""
        return {
            "data": self.about_data,
            "family": self.family.__name__,
            "model": self.about_model,
            "fixed": self.fixed,
            "prior": findings.about_prior(self.prior, self.origins),
            "empirical_bayes": None,
        }

    def one_row(self, option: str) -> Condition:
        """The condition for what is asked at just one."""
        rows = self.conditions.complete()
        if len(rows) > 1:
            name = next(name for name in rows[0] if any(x[name] != rows[0][name] for x in rows))
            example = shlex.quote(described({name: rows[0][name]}))
            raise DataError(f"{option} is for one condition: say which, as in --use {example}")
        return rows[0]


def read(
    file: str, reading: Mapping[str, Any], structure: Structure = _PLAIN
) -> tuple[Data, dict[str, Any]]:
    doubts: list[str] = []
    uses = structure.uses() if structure.is_model else None
    data, notes = read_with_notes(file, uses, doubts.append, **reading)
    if structure.drop_missing:
        names = structure.needed(data)
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = data.drop_missing(*names) if names else data
        notes += [str(x.message) for x in caught] or [
            "No row lacks a value that the model needs, so none was dropped."
        ]
    about = findings.about_data(data, "standard input" if file == "-" else file, notes)
    return data, about | {"warnings": doubts}


def gather(
    file: str,
    reading: Mapping[str, Any],
    name: str,
    fix: Sequence[str],
    prior: Sequence[str],
    structure: Structure = _PLAIN,
) -> Inputs:
    family, values = spec_terms.parse_family(name), _fixed(fix)
    structure = structure.given(family)
    data, about_data = read(file, reading, structure)
    model = structure.model(family, data)
    fixed = {name: float(x) for name, x in check_fixed(model, values).items()}
    given = given_priors(prior, model, fixed)
    covered = {name: None for key in given for name in spec_terms.split(key)}
    try:
        rest = priors.default(model, data, fixed | covered)
    except DataError as error:
        if "default prior" not in str(error):
            raise
        raise DataError(f"{error}: give it one with --prior") from None
    order = list(ranges_of(model))
    keys = sorted([*given, *rest], key=lambda key: order.index(spec_terms.split(key)[0]))
    origins = {key: "given" if key in given else "default" for key in keys}
    at = conditions_of(model, data, structure.conditions(model, data))
    for row in at.complete() if structure.use else ():
        question_rows(model, row)  # an unseen level, or a temperature in the wrong unit
    if about := structure.described(family, model):
        about |= {"conditions": at.complete(), "remarks": remarks(model, at)}
    return Inputs(data, about_data, family, model, about, at, fixed, given | rest, origins)


def times(texts: Sequence[str]) -> list[float]:
    """The values of --at."""
    found = [spec_terms.parse_number(part, "--at") for text in texts for part in text.split(",")]
    for time in found:
        if not 0 < time < float("inf"):
            raise DataError(f"--at needs times above 0, such as 0.5,2,10; got {time:g}")
    return found


def _split(texts: Sequence[str]) -> list[str]:
    return [part for text in texts for part in spec_terms.split(text)]


def _fixed(texts: Sequence[str]) -> dict[str, float]:
    fixed = {}
    for text in _split(texts):
        name, has_value, value = map(str.strip, text.rpartition("="))
        if not has_value:
            raise DataError(f"--fix takes NAME=VALUE, such as c=2.5; got {text!r}")
        if name in fixed:
            raise DataError(f"--fix gives {name} twice")
        fixed[name] = spec_terms.parse_number(value, f"--fix {name}")
    return fixed


def given_priors(
    texts: Sequence[str], family: type[Model], fixed: Mapping[str, float]
) -> dict[str, priors.Prior]:
    free = [name for name in ranges_of(family) if name not in fixed]
    found: dict[str, priors.Prior] = {}
    for text in _split([re.sub(r"(^|,)\s*c\s*,\s*k\s*=(?=\s*[aA])", r"\1", t) for t in texts]):
        *before, form = spec_terms.split(text, "=")
        key, prior = "=".join(before), spec_terms.parse_prior(form)
        if isinstance(prior, priors.AlHussainiJaheen):
            if key:
                raise DataError(f"al-hussaini-jaheen is for c and k together: leave out '{key}='")
            key = "c,k"
        elif not key and len(free) > 1:
            raise DataError(f"say which parameter the prior is for, as in '{free[0]}={text}'")
        names = spec_terms.split(key or free[0])
        check_parameter_names(names, family)
        if not set(names) & set(free):
            raise DataError(f"--prior {text!r} is for what --fix holds: give one or the other")
        for name in names:
            if any(name in spec_terms.split(other) for other in found):
                raise DataError(f"{name} has two priors: keep one")
        found[",".join(names)] = prior
    return found
