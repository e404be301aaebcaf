"""From the words of a command to data, a family and a prior. This imports JAX."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.compiling.record import ranges_of
from jaxburr.errors import DataError
from jaxburr.io.specs import terms as spec_terms
from jaxburr.io.tables.options import Uses
from jaxburr.io.tables.read import read_with_notes
from jaxburr.model import priors
from jaxburr.model.base import check_parameter_names
from jaxburr.model.data import Data
from jaxburr.model.family import Family
from jaxburr.model.problem import check_fixed
from jaxburr.reporting import findings


@dataclasses.dataclass(frozen=True)
class Inputs:
    """`origins` says of each key of `prior` whether it is "given" or "default"."""

    data: Data
    about_data: dict[str, Any]
    family: type[Family]
    fixed: dict[str, float]
    prior: dict[str, priors.Prior]
    origins: dict[str, str]

    def described(self) -> dict[str, Any]:
        """The head of a command's JSON output."""
        return {
            "data": self.about_data,
            "family": self.family.__name__,
            "fixed": self.fixed,
            "prior": findings.about_prior(self.prior, self.origins),
            "empirical_bayes": None,
        }


def read(
    file: str, reading: Mapping[str, Any], uses: Uses | None = None
) -> tuple[Data, dict[str, Any]]:
    warnings: list[str] = []
    data, notes = read_with_notes(file, uses, warnings.append, **reading)
    about = findings.about_data(data, "standard input" if file == "-" else file, notes)
    return data, about | {"warnings": warnings}


def gather(
    file: str, reading: Mapping[str, Any], name: str, fix: Sequence[str], prior: Sequence[str]
) -> Inputs:
    family = spec_terms.parse_family(name)
    fixed = {name: float(x) for name, x in check_fixed(family, _fixed(fix)).items()}
    given = _priors(prior, family, fixed)
    data, about_data = read(file, reading)
    covered = {name: None for key in given for name in key.split(",")}
    try:
        rest = priors.default(family, data, fixed | covered)
    except DataError as error:
        raise DataError(f"{error}: give it one with --prior") from None
    order = list(ranges_of(family))
    keys = sorted([*given, *rest], key=lambda key: order.index(key.split(",")[0]))
    origins = {key: "given" if key in given else "default" for key in keys}
    return Inputs(data, about_data, family, fixed, given | rest, origins)


def times(texts: Sequence[str]) -> list[float]:
    """The values of --at."""
    found = [spec_terms.parse_number(part, "--at") for text in texts for part in text.split(",")]
    for time in found:
        if not 0 < time < float("inf"):
            raise DataError(f"--at needs times above 0, such as 0.5,2,10; got {time:g}")
    return found


def _split(texts: Sequence[str]) -> list[str]:
    """Split at the commas that follow a whole entry, as in `c=gamma(1,2),k=jeffreys`."""
    return [part.strip() for text in texts for part in re.split(r",(?![^()]*\))", text)]


def _fixed(texts: Sequence[str]) -> dict[str, float]:
    fixed = {}
    for text in _split(texts):
        name, has_value, value = map(str.strip, text.partition("="))
        if not has_value:
            raise DataError(f"--fix takes NAME=VALUE, such as c=2.5; got {text!r}")
        if name in fixed:
            raise DataError(f"--fix gives {name} twice")
        fixed[name] = spec_terms.parse_number(value, f"--fix {name}")
    return fixed


def _priors(
    texts: Sequence[str], family: type[Family], fixed: Mapping[str, float]
) -> dict[str, priors.Prior]:
    free = [name for name in ranges_of(family) if name not in fixed]
    found: dict[str, priors.Prior] = {}
    for text in _split([re.sub(r"(^|,)\s*c\s*,\s*k\s*=(?=\s*[aA])", r"\1", t) for t in texts]):
        match = re.fullmatch(r"(?:([^=(]*)=)?(.*)", text, re.DOTALL)
        assert match is not None
        key, prior = (match[1] or "").strip(), spec_terms.parse_prior(match[2])
        if isinstance(prior, priors.AlHussainiJaheen):
            if key:
                raise DataError(f"al-hussaini-jaheen is for c and k together: leave out '{key}='")
            key = "c,k"
        elif not key and len(free) > 1:
            raise DataError(f"say which parameter the prior is for, as in '{free[0]}={text}'")
        names = (key or free[0]).split(",")
        check_parameter_names(names, family)
        if not set(names) & set(free):
            raise DataError(f"--prior {text!r} is for what --fix holds: give one or the other")
        for name in names:
            if any(name in other.split(",") for other in found):
                raise DataError(f"{name} has two priors: keep one")
        found[",".join(names)] = prior
    return found
