"""The maximum likelihood fit of one sample, and its outcome in words."""

import numpy as np

from jaxburr.classical import existence
from jaxburr.classical.effort import FINE, STANDARD
from jaxburr.classical.existence import Maximum
from jaxburr.classical.search import search_work
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.traced import concrete
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.derived.screening import Fault
from jaxburr.model.problem import Problem
from jaxburr.numerics.arrays import nan_unless

# A curvature this small beside the greatest is flat, and a parameter with this share of it moves.
_FLAT, _MOVES = 1e-9, 1e-4


def maximise(problem: Problem) -> tuple[Model, Maximum]:
    """The fitted instance, which is NaN unless the status is OK, and how the search ended."""
    dist, found = _maximise(problem, level=STANDARD)
    if concrete(found.status) == Status.NOT_CONVERGED:
        return _maximise(problem, level=FINE)
    return dist, found


def message(problem: Problem, found: Maximum) -> str:
    status = Status(int(found.status))
    family, reason = problem.model.__name__, int(found.reason)
    if reason == existence.ON_EDGE:
        return (
            f"The maximum is on the edge: the support of {family} ends at an observation. The "
            "estimate is valid, but standard errors and Wald or profile intervals are not: use "
            "a posterior."
        )
    if reason == existence.LOCAL:
        return (
            f"This is a local maximum: the {family} likelihood is unbounded as an end of its "
            "support nears the data. It is the usual estimate, and jb.mps gives another."
        )
    if status == Status.OK:
        return status.message
    text = f"{'invalid input for ' * _is_refused(found)}{cause(problem, found)}"
    text = f"{text[0].upper()}{text[1:]}."
    return text if _is_refused(found) else f"{text} {status.message}"


def _is_refused(found: Maximum) -> bool:
    return int(found.reason) <= existence.FAULT and int(found.status) == Status.INVALID_INPUT


def cause(problem: Problem, found: Maximum) -> str:
    """Why there is no fit."""
    family, reason = problem.model.__name__, int(found.reason)
    if reason <= existence.FAULT:
        fault = Fault(existence.FAULT - reason).describe(family)
        return f"the fit, at which {fault}" if _is_refused(found) else fault
    for piece, own in existence.pieces_of(problem):
        if int((alone := maximise(own)[1]).status) == Status.NO_MAXIMUM:
            text, its = cause(own, alone), ", ".join(piece.names[name] for name in own.free)
            return f"{piece.title} there is no maximum in {its}: {text[0].lower()}{text[1:]}"
    if int(found.status) != Status.NO_MAXIMUM:
        return f"The MLE of {family} was not found"
    if reason == existence.NO_FAILURES:
        return f"There are no failures, so {family} has no MLE, although it has a posterior"
    if reason == existence.DEGENERATE:
        return (
            f"The {family} fit is degenerate: the data do not rule out that every unit fails "
            "at one and the same time"
        )
    if reason == existence.UNBOUNDED:
        return (
            f"The {family} likelihood is unbounded as an end of its support nears the data, and "
            "has no local maximum"
        ) + ": jb.mps, the maximum product of spacings, has no such fault" * (
            not problem.terms.columns
        )
    if (
        reason == existence.PLATEAU
        and problem.terms.columns
        and (names := _running(problem, found))
    ):
        return (
            f"The {family} likelihood has no maximum in {', '.join(names)}, as happens where a "
            "level or a mode has no failure, a column separates the failures from the running "
            "units, or the family tends to a simpler one; the posterior still answers"
        )
    if reason == existence.PLATEAU:
        return f"The {family} likelihood levels off towards an edge of the parameter space"
    limit = existence.open_limits(problem)[reason]
    return f"The {family} likelihood rises towards its {limit.name} limit as {limit.how}"


def _running(problem: Problem, found: Maximum) -> list[str]:
    """The parameters that move along the directions in which the likelihood is flat."""
    curvature = np.array(found.optimum.curvature, float)
    if not np.isfinite(curvature).all():
        return []
    sizes, directions = np.linalg.eigh(curvature)
    flat = directions[:, np.abs(sizes) <= max(_FLAT * np.max(np.abs(sizes)), np.min(np.abs(sizes)))]
    unmixing, frame = np.eye(len(sizes)), problem.frame
    if frame is not None:
        own = [i for i, name in enumerate(frame.names) if name in problem.free]
        places = [problem.free.index(frame.names[i]) for i in own]
        unmixing[np.ix_(places, places)] = np.asarray(frame.inverse)[np.ix_(own, own)]
    shares = np.linalg.norm(unmixing @ flat, axis=1) / np.linalg.norm(unmixing, axis=1)
    return [name for name, share in zip(problem.free, shares, strict=True) if share > _MOVES]


@kernel("a maximum likelihood fit", work=lambda problem, level: search_work(problem))
def _maximise(problem: Problem, *, level: int) -> tuple[Model, Maximum]:
    found = existence.followed(existence.find_maximum(problem, level), problem)
    free = (nan_unless(found.status == 0, x) for x in problem.parameters(found.optimum.x))
    return problem.dist_at(tuple(free)), found
