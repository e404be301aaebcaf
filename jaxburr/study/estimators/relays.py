"""The quick searches of several fits of one sample."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

from jaxburr.classical import quick
from jaxburr.classical.quick import Searches
from jaxburr.compiling.record import ranges_of
from jaxburr.compiling.traced import is_traced
from jaxburr.model.base import Model, count_starts
from jaxburr.model.problem import Problem
from jaxburr.numerics.relay import Finish

K = TypeVar("K", bound=Hashable)


def search_together(
    wanted: Mapping[K, tuple[Hashable, Problem, list[Searches]]], truth: Model
) -> dict[K, list[Finish]]:
    """The ends of each fit's searches, from its cohort, its problem and those searches.

    Fits of one cohort have the same likelihood. In the same coordinates they share one loop.
    """
    relays: dict[object, list[tuple[K, Problem, list[Searches]]]] = {}
    for name, (cohort, problem, searches) in wanted.items():
        ends = tuple((c.lower, c.upper) for c in problem.ranges())
        key: object = (name,) if is_traced(ends) else (cohort, ends)
        relays.setdefault(key, []).append((name, problem, searches))
    found: dict[K, list[Finish]] = {}
    for relay in relays.values():
        # A posterior's mode is a few steps from the MLE, so that comes first.
        relay.sort(key=lambda entry: len(entry[2][0].pulls))
        problem = relay[0][1]
        # The truth is the start for a model that has no starting values of its own.
        hint = truth if _is_of(truth, problem) and not count_starts(problem.model) else None
        finishes = iter(quick.search_quickly(problem, [s for *_, own in relay for s in own], hint))
        found |= {name: [next(finishes) for _ in own] for name, _, own in relay}
    return found


def _is_of(truth: Model, problem: Problem) -> bool:
    """A model that is built for the data is known by its name and parameters, in any process."""
    own, model = type(truth), problem.model
    is_alike = own.__name__ == model.__name__ and ranges_of(own).keys() == ranges_of(model).keys()
    return own is model or (is_alike and problem.frame is not None)
