"""Estimates as plain values, and those as the cells of a table."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, SupportsInt, TypeAlias

from jaxburr.classical.results import Estimate, Interval, limit_statuses
from jaxburr.classical.summary.tabular import Figure
from jaxburr.compiling.types import Real
from jaxburr.errors import Status

# Findings in the types of JSON, as the command line writes them.
Found: TypeAlias = dict[str, Any]


class Wording(NamedTuple):
    """How advice spells the choice of a family, and of quadrature."""

    family: str
    quadrature: str


IN_PYTHON = Wording("jb.{}", "method='quadrature'")
ON_COMMAND_LINE = Wording("--family {}", "--method quadrature")

# What stands in a table in place of a number, and why.
_GAPS = {
    "NO_MAXIMUM": ("no maximum", "the estimate needs a maximum, and there is none."),
    "DIVERGENT": (
        "divergent",
        "infinite or above 1e308, or an expectation that the loss needs is infinite.",
    ),
    "NOT_CONVERGED": ("not found", "the search did not converge; there may be nothing to find."),
    "INACCURATE": (
        "inaccurate",
        "quadrature or a formula lost accuracy, so no number is given.",
    ),
    "INVALID_INPUT": ("invalid", "the data or a hyperparameter is outside its range."),
    "UNDEFINED": ("undefined", "the quantity or the loss is not a number where it matters."),
    "APPROXIMATION_FAILED": ("failed", "the approximation breaks down; use {quadrature}."),
}


def status_name(status: SupportsInt) -> str:
    return Status(int(status)).name


def plain_value(found: Estimate) -> Found:
    return {"value": float(found.value), "status": status_name(found.status)}


def plain_estimate(found: Estimate) -> Found:
    return plain_value(found) | {"error": float(found.error)}


def plain_ends(found: Interval) -> Found:
    lower, upper = map(status_name, limit_statuses(found))
    ends = {"lower": float(found.lower), "upper": float(found.upper)}
    return ends | {
        "status": status_name(found.status),
        "lower_status": lower,
        "upper_status": upper,
    }


def first_fault(*parts: Found) -> str:
    """The status of a row with these values in it."""
    return next((part["status"] for part in parts if part["status"] != "OK"), "OK")


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def family_line(name: str, fixed: Mapping[str, Real]) -> str:
    held = ", ".join(f"{key} = {float(value):.12g}" for key, value in fixed.items())
    return f"Family: {name}" + (f", with {held} fixed." if held else ".")


class Cells:
    """Formats numbers, and remembers which kinds of gap need explaining."""

    def __init__(self, wording: Wording) -> None:
        self._wording = wording
        self._gaps: dict[str, str] = {}

    def number(self, value: float, status: str, digits: int = 6) -> Figure:
        if math.isnan(value):
            word, reason = _GAPS.get(status, _GAPS["UNDEFINED"])
        elif math.isinf(value):
            word = "infinite" if value > 0 else "-infinite"
            reason = "it has no finite value, or one above 1e308."
        else:
            if 0.999 < value < 1:  # a reliability must not round to certainty
                digits = max(digits, min(1 - math.floor(math.log10(1 - value)), 16))
            rounded = f"{value:.{digits}g}"
            # 5230 reads better than 5.23e+03.
            return Figure(
                f"{float(rounded):.0f}" if "e+" in rounded and abs(value) < 1e4 else rounded
            )
        self._gaps[word] = reason.format(quadrature=self._wording.quadrature)
        return Figure(word)

    def value(self, found: Found, digits: int = 6) -> Figure:
        """As many digits as the numerical error leaves."""
        value, error = found["value"], found.get("error", 0.0)
        if 0 < error < math.inf and 0 < abs(value) < math.inf:
            digits = max(1, min(digits, 1 + math.floor(math.log10(abs(value) / error))))
        return self.number(value, found["status"], digits)

    def ends(self, found: Found) -> list[Figure]:
        return [self.number(found[end], found[f"{end}_status"], 5) for end in ("lower", "upper")]

    def explanations(self) -> list[str]:
        return [f"{word}: {reason}" for word, reason in self._gaps.items()]
