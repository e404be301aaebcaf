"""Quadrature for models with three or four parameters, whose every node reads the data.

Their posteriors are seldom far from normal, so a small grid that is laid in one pass comes first.
"""

from typing import Any

from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.methods.tails import points_at_once
from jaxburr.classical.effort import FINE, FINEST, STANDARD, TARGET, Effort, Tolerance
from jaxburr.classical.search import search_work
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Boolean
from jaxburr.errors import Status
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Request
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.newton import Objective, Optimum
from jaxburr.numerics.quadrature.grid import Hoist, Nodes
from jaxburr.numerics.quadrature.one_pass import SCOUT_NODES, lay_at_once

# Nodes an axis at the STANDARD, FINE and FINEST level. The last is the adaptive grid.
_NODES = {3: (40, 64, 128), 4: (24, 32, 40)}
# One pass over large arrays takes NumPy about this share of the usual time for each evaluation.
_SHARE = 0.3


class ModelGrid(Quadrature):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return len(problem.free) in _NODES and not is_plain(problem.model) and not problem.hoists

    @classmethod
    def ladder(cls, dim: int) -> list[Effort]:
        return [Effort(n, other) for n in (STANDARD, FINE, FINEST) for other in (False, True)]

    @classmethod
    def tolerance(cls, dim: int) -> Tolerance:
        return replace(super().tolerance(dim), target=TARGET[3])

    @classmethod
    def lay(
        cls, f: Objective, mode: Optimum, args: Any, hoist: Hoist, problem: Problem, level: int
    ) -> Nodes:
        if level == FINEST:
            return super().lay(f, mode, args, hoist, problem, level)
        return lay_at_once(f, mode, args, cls.side(problem, level), points_at_once(problem))

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        found = super().answer(phi, request, alternative)
        is_far = self.found.tails.outweigh(self.problem, phi, request, self.centre())
        status = first_failure(found.status, flag(is_far, Status.INACCURATE))
        return self.judged(found.value, found.error, found.doubt, status)

    @classmethod
    def side(cls, problem: Problem, level: int) -> int:
        return _NODES[len(problem.free)][level - STANDARD]

    @classmethod
    def nodes(cls, dim: int, level: int) -> int:
        return int(_NODES[dim][level - STANDARD] ** dim)

    @classmethod
    def work(cls, problem: Problem, level: int) -> float:
        if level == FINEST:
            return super().work(problem, level)
        dim = len(problem.free)
        nodes = cls.nodes(dim, level) + 2 * SCOUT_NODES**dim
        return _SHARE * nodes * problem.terms.rows() + search_work(problem)

    @classmethod
    def span(cls, problem: Problem, level: int) -> int:
        return max(super().span(problem, level), cls.nodes(len(problem.free), level))
