"""What every method of computing a posterior offers."""

from typing import ClassVar, Generic, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.classical import effort
from jaxburr.classical.effort import FAST, FINE, STANDARD, Effort, Tolerance
from jaxburr.classical.quick import Pull, Searches
from jaxburr.classical.search import find_mode, search_work
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Boolean, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem, hoist, log_density
from jaxburr.model.requests import Answer, Request
from jaxburr.numerics.arrays import first_failure, stored
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.relay import Finish

F = TypeVar("F")

# A rule or a proposal needs its centre only to this many standard deviations.
_CENTRE_TOLERANCE = 1e-2


class Method(Record, Generic[F]):
    """A prepared posterior: the work that all functionals and losses share.

    `locate` does the searching, and has no derivatives. `build` makes the posterior from what was
    `found`, and is differentiable in the problem; so a derivative need not compile the search.
    Everything here is a pure function, for one scalar functional and one scalar request.
    """

    problem: Problem
    found: F
    status: Array
    level: int = static()

    name: ClassVar[str]
    # Whether it is an expansion, which gives a number even for an expectation that is infinite.
    is_approximation: ClassVar[bool] = False
    # Whether the posterior is exactly a gamma distribution.
    is_gamma: ClassVar[bool] = False
    # Whether it answers from a sample, which depends on the seed and grows with the level.
    is_sampled: ClassVar[bool] = False

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return True

    @classmethod
    def is_affordable(cls, problem: Problem) -> bool:
        """Whether "auto" should take it, where it applies."""
        return True

    @classmethod
    def check(cls, problem: Problem) -> None:
        """Raise a DataError that says why, if the method does not apply."""

    @classmethod
    def ladder(cls, dim: int) -> list[Effort]:
        """The efforts to try in turn."""
        return [Effort(STANDARD), Effort(FINE)]

    @classmethod
    def tolerance(cls, dim: int) -> Tolerance:
        key = effort.dimension_key(dim)
        return Tolerance(effort.TARGET[key], effort.WARN[key], effort.REFUSE[key])

    @classmethod
    def blind_level(cls, dim: int) -> int:
        """The one level used under jit or vmap, where the result cannot decide."""
        return STANDARD

    @classmethod
    def has_alternative(cls, dim: int, phi: Functional, request: Request) -> bool:
        return False

    @classmethod
    def has_fast_pass(cls, dim: int, requests: list[Request]) -> bool:
        return True

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> F:
        """`mode` is the end of `mode_search`, if a quick pass has made it."""
        raise NotImplementedError

    @classmethod
    def build(cls, problem: Problem, level: int, found: F) -> Self:
        raise NotImplementedError

    @classmethod
    def prepare(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Self:
        return cls.build(problem, level, cls.locate(lax.stop_gradient(problem), level, mode, seed))

    @classmethod
    def mode_search(cls, problem: Problem) -> tuple[Problem, Searches]:
        """What a quick pass should maximise for `locate`, and in whose coordinates."""
        raise NotImplementedError

    @classmethod
    def answer_searches(
        cls, problem: Problem, phi: Functional, request: Request
    ) -> Searches | None:
        """What it should maximise next, for each element of an answer; see `after`."""
        return None

    def after(self, finish: Finish) -> Self:
        """The posterior that answers one element, given the end of its search."""
        return self

    @classmethod
    def work(cls, problem: Problem, level: int) -> float:
        """Evaluations of the family in `prepare`, for sizing the compiler's effort."""
        return 0 if level == FAST else search_work(problem)

    @classmethod
    def span(cls, problem: Problem, level: int) -> int:
        """The size of the largest array in `prepare`, for sizing a vmap."""
        return 1

    @classmethod
    def nodes(cls, dim: int, level: int) -> int:
        """At how many points an answer evaluates its functional, for sizing a vmap."""
        return 1

    @classmethod
    def points(cls, problem: Problem, level: int) -> int:
        """How many of those it takes for this problem."""
        return cls.nodes(effort.dimension_key(len(problem.free)), level)

    def centre(self) -> Vector:
        """The point, in the model's coordinates, around which the method works."""
        raise NotImplementedError

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        raise NotImplementedError

    def log_evidence(self) -> Answer:
        raise NotImplementedError

    def diagnostics(self) -> Diagnostics | None:
        return None

    def draw(self, key: Array, count: int) -> Array:
        """Draws of the coordinates, one a column. An approximation has none."""
        raise NotImplementedError

    def judged(self, value: Real, error: Real, doubt: Real, status: Integer = 0) -> Answer:
        """An answer whose status includes that of the posterior itself."""
        value, status = stored((value, first_failure(self.status, status)))
        doubt = jnp.where(jnp.isnan(doubt) | ~jnp.all(jnp.isfinite(value)), np.inf, doubt)
        doubt = jnp.where(
            status == 0, doubt, jnp.where(status == Status.NOT_CONVERGED.value, np.inf, 0.0)
        )
        error = jnp.broadcast_to(error, jnp.shape(value))
        return Answer(value, lax.stop_gradient(error), status, lax.stop_gradient(doubt))


def density_search(problem: Problem) -> Searches:
    """For the highest point of `log_density`, in a quick pass."""
    volume = Pull("volume", lambda u, _: problem.log_jacobian(u))
    return Searches((prior_pull(problem), volume), _CENTRE_TOLERANCE)


def find_density_mode(problem: Problem, level: int) -> Optimum:
    """The same point by a search of its own. Only the last effort is a more careful one."""
    return find_mode(log_density, hoisted(problem), STANDARD if level == FINE else level)


def hoisted(problem: Problem) -> Problem:
    return hoist((0.0,), problem) if len(problem.free) == 1 else problem


def prior_pull(problem: Problem) -> Pull:
    return Pull(id(problem), lambda u, _: problem.log_prior(problem.dist(u)))
