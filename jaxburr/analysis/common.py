"""What the analyses share: checks of their arguments, and plain tables of their results."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.results import whole_number as whole_number
from jaxburr.classical.summary.document import Table
from jaxburr.classical.summary.tabular import Figure
from jaxburr.compiling.record import is_valid, ranges_of
from jaxburr.compiling.traced import is_traced
from jaxburr.errors import DataError
from jaxburr.model.family import Family
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional, common_shape
from jaxburr.model.losses import Loss, LossLike, as_loss


def question(
    post: Any, phi: FunctionalLike, loss: LossLike, caller: str
) -> tuple[Functional, Loss]:
    """The functional and the loss, ready to compile."""
    if not isinstance(post, Posterior):
        raise DataError(f"{caller} needs the result of jb.posterior, got {type(post).__name__}")
    functional, rule = as_functional(phi, post.family), as_loss(loss)
    require_concrete((post, functional, rule), caller)
    return functional, rule


def single_question(
    post: Any, phi: FunctionalLike, loss: LossLike, caller: str
) -> tuple[Functional, Loss]:
    """The same, for an analysis of one number."""
    functional, rule = question(post, phi, loss, caller)
    shapes = [common_shape(functional, request) for request in rule.requests()]
    if any(shapes) or any(np.ndim(getattr(rule, name)) for name in ranges_of(rule)):
        raise DataError(f"{caller} is for one estimate: give one time and one loss, not arrays")
    return functional, rule


def require_concrete(inputs: Any, caller: str) -> None:
    if is_traced(inputs):
        raise DataError(f"{caller} returns a report, so call it outside jit, vmap and grad")


def check_distribution(dist: Any) -> Family:
    if not isinstance(dist, Family):
        raise DataError(f"expected a distribution, such as jb.Weibull(2.0, 1.0), got {dist!r}")
    if any(np.ndim(x) for x in jax.tree.leaves(dist)) or not is_valid(dist):
        raise DataError(f"each parameter must be one valid number, got {dist!r}")
    return dist


def rounded(header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 6) -> Table:
    """A table with numbers to so many digits, and "-" for what is missing."""
    cell = lambda value: value if _is_word(value) else Figure(_cell(value, digits))
    return Table(header, [list(map(cell, row)) for row in rows])


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and not value.lstrip("-")[:1].isdigit()


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, str):
        return value
    if value is None or np.isnan(value):
        return "-"
    return str(value) if isinstance(value, int) else f"{value + 0.0:.{digits}g}"
