"""What every method of computing a posterior offers."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FINE, STANDARD, Effort
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Vector
from jaxburr.errors import Status
from jaxburr.model.families.base import Family
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Request
from jaxburr.numerics.arrays import first_failure


class Method(Record):
    """A prepared posterior: the work that all functionals and losses share.

    Everything here is a pure function, for one scalar functional and one scalar request.
    """

    problem: Problem
    status: Array
    level: int = static()

    name: ClassVar[str]
    # Whether it is an expansion, which gives a number even for an expectation that is infinite.
    is_approximation: ClassVar[bool] = False

    @classmethod
    def check(cls, problem: Problem) -> None:
        """Raise a DataError if the method does not apply."""

    @classmethod
    def ladder(cls, dim: int) -> list[Effort]:
        """The efforts to try in turn."""
        return [Effort(STANDARD), Effort(FINE)]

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
    def prepare(cls, problem: Problem, level: int, hint: Family | None = None) -> Self:
        raise NotImplementedError

    @classmethod
    def nodes(cls, dim: int, level: int) -> int:
        """At how many points an answer evaluates its functional, for sizing a vmap."""
        return 1

    def centre(self) -> Vector:
        """The point, in the model's coordinates, around which the method works."""
        raise NotImplementedError

    def answer(self, phi: Functional, request: Request, alternative: bool = False) -> Answer:
        raise NotImplementedError

    def log_evidence(self) -> Answer:
        raise NotImplementedError

    def judged(self, value: Array, error: Array, doubt: Array, status: Array = 0) -> Answer:
        """An answer whose status includes that of the posterior itself."""
        status = first_failure(self.status, status)
        doubt = jnp.where(jnp.isnan(doubt) | ~jnp.all(jnp.isfinite(value)), np.inf, doubt)
        doubt = jnp.where(
            status == 0, doubt, jnp.where(status == Status.NOT_CONVERGED.value, np.inf, 0.0)
        )
        error = jnp.broadcast_to(error, jnp.shape(value))
        return Answer(value, lax.stop_gradient(error), status, lax.stop_gradient(doubt))
