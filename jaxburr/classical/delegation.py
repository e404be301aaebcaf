"""Lets a study take over the fits that a user's estimator asks for."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Protocol

from jaxburr.classical.existence import Maximum
from jaxburr.compiling.types import Integer
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Request


class Delegate(Protocol):
    def is_in_reach(self) -> bool:
        """Whether it can take a call that is made now."""

    def maximise(self, problem: Problem, throw: bool) -> tuple[Model, Maximum]:
        """As `verdict.maximise`."""

    def ask(self, problem: Problem, method: type, phi: Functional, request: Request) -> Answer:
        """As `Solver.ask`."""

    def require(self, status: Integer) -> None:
        """Note a status at which an eager call would raise, unless it is OK."""


_delegate: contextvars.ContextVar[Delegate | None] = contextvars.ContextVar("d", default=None)


def current_delegate() -> Delegate | None:
    delegate = _delegate.get()
    return delegate if delegate is not None and delegate.is_in_reach() else None


@contextlib.contextmanager
def delegating(delegate: Delegate) -> Iterator[None]:
    token = _delegate.set(delegate)
    try:
        yield
    finally:
        _delegate.reset(token)
