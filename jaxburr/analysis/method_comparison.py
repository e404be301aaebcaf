"""One estimate by every method that applies, each with its error against the exact value."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxburr.analysis.common import rounded, single_question
from jaxburr.bayes.methods.choice import METHODS, pick_method
from jaxburr.bayes.posterior import Posterior, solver_of, with_solver
from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import Block
from jaxburr.errors import DataError, EstimationWarning, Status
from jaxburr.model.functionals import FunctionalLike
from jaxburr.model.losses import LossLike


class MethodResult(NamedTuple):
    """`error` is `value` minus the exact value. `error_bound` is the method's own claim."""

    value: float
    error: float
    relative_error: float
    error_bound: float
    status: Status
    note: str


@dataclasses.dataclass(frozen=True, eq=False)
class MethodComparison(Tabular):
    """Made by `jaxburr.compare_methods`.

    `reference` names the method that gave `exact`; it is None, and the errors are NaN, where no
    exact method has a value. `skipped` says why the other methods do not apply.
    """

    methods: dict[str, MethodResult]
    exact: float
    reference: str | None
    skipped: dict[str, str]

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each method that applies."""
        return [
            {"method": name, **result._asdict(), "status": result.status.name}
            for name, result in self.methods.items()
        ]

    def layout(self) -> list[Block]:
        def brief(x: float) -> str | None:
            return None if np.isnan(x) else f"{x:.2g}"

        header = ("method", "estimate", "error", "relative error", "own bound", "status")
        rows = [(n, r.value, *map(brief, r[1:4]), r.status.name) for n, r in self.methods.items()]
        basis = f"Errors are against the {self.reference} value."
        notes = [f"{name}: {result.note}" for name, result in self.methods.items() if result.note]
        basis = basis if self.reference else "There is no exact value to measure errors against."
        return [rounded(header, rows, 10), basis, *notes]

    def __str__(self) -> str:
        table, *notes = map(str, self.layout())
        return "\n".join([table, "", *notes])


def compare_methods(
    post: Posterior, phi: FunctionalLike, loss: LossLike = None
) -> MethodComparison:
    """`post.estimate(phi, loss)` by each method. A failure shows as a status and never raises.

    The exact value is the conjugate one where that applies, and otherwise that of quadrature.
    Importance sampling stands in where neither does. NUTS runs only for a posterior that uses it.

    >>> print(compare_methods(post, Reliability(0.5), losses.Linex(5.0)))
    """
    functional, rule = single_question(post, phi, loss, "compare_methods")
    found, skipped, reference, exact = {}, {}, None, np.nan
    usual = pick_method("auto", solver_of(post).problem)
    for name in METHODS:
        if name == "auto":
            continue
        try:
            method = pick_method(name, solver_of(post).problem)
        except DataError as error:
            skipped[name] = str(error)
            continue
        is_own = method is solver_of(post).method
        if method.is_sampled and not is_own and method is not usual:
            continue
        other = post if is_own else with_solver(post, method=method)
        with noted_warnings() as notes:
            estimate = other.estimate(functional, rule, throw=False)
        if estimate.status != Status.OK:
            notes.append(Status(int(estimate.status)).message)
        elif reference is None and not method.is_approximation:
            reference, exact = name, float(estimate.value)
        found[name] = estimate, " ".join(notes)

    def result(estimate: Any, note: str) -> MethodResult:
        value = float(estimate.value)
        error = value - exact
        relative = error / (abs(exact) or np.nan)
        return MethodResult(value, error, relative, float(estimate.error), estimate.status, note)

    results = {name: result(*outcome) for name, outcome in found.items()}
    return MethodComparison(results, exact, reference, skipped)


@contextlib.contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Turn each EstimationWarning into a sentence for a report; other warnings pass through."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimationWarning)
        yield notes
    for warning in caught:
        text = str(warning.message)
        if not issubclass(warning.category, EstimationWarning):
            warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)
        elif (sentence := f"{text[0].upper()}{text[1:]}.") not in notes:
            notes.append(sentence)
