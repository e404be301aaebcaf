"""The predictive distribution of a future observation."""

import jax.numpy as jnp
import numpy as np

from jaxburr.bayes.events import Outlasts
from jaxburr.bayes.solver import Solver
from jaxburr.classical.results import Estimate, Interval
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.identity import Caption
from jaxburr.compiling.record import Record, checked, replace, static
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Numbers
from jaxburr.model.requests import Answer, Forecast, Mean, Shortest


class Prediction(Record):
    """A future record or failure time, with the parameters integrated out."""

    _solver: Solver
    _event: Outlasts
    _place: Caption = static(default=Caption(""))

    def quantile(self, p: Numbers, *, throw: bool | None = None) -> Estimate:
        """The time that the observation stays below with probability p."""
        return self._solver.estimate(self._quantile(p), throw, lambda: "the prediction")

    def interval(self, level: Numbers = 0.95, *, throw: bool | None = None) -> Interval:
        """The equal-tailed prediction interval."""
        tail = (1 - Shortest(level).level) / 2
        ends = self._quantile(tail), self._quantile(1 - tail)
        return self._solver.interval(*ends, throw, lambda: "the prediction interval")

    def sf(self, y: Numbers, *, throw: bool | None = None) -> Estimate:
        """The probability that the observation exceeds the time y, which may be an array."""
        y = checked(y, Constraint(0.0, includes_lower=True), "the time")
        event = replace(self._event, y=jnp.log(jnp.where(y == 0, 1e-300, y)))
        answer = self._solver.ask(event, Mean())
        if event.kind == "lower_records":
            answer = replace(answer, value=1 - answer.value)
        return self._solver.estimate(answer, throw, lambda: "the predictive probability")

    def describe(self) -> str:
        """Which observation is predicted, in words."""
        return f"{self._which()}{self._place}"

    def _which(self) -> str:
        event = self._event
        if event.kind != "failures":
            kind = event.kind[:-1].replace("_", " ")
            return f"the next {kind}" if event.steps == 1 else f"the {kind} {event.steps} ahead"
        if concrete(event.origin) != -np.inf:
            return f"failure {event.steps} of the {float(event.units):g} units still running"
        if event.units == 1:
            return "the life of a new unit"
        return f"failure {event.steps} of {float(event.units):g} new units"

    def _quantile(self, p: Numbers) -> Answer:
        answer = self._solver.ask(self._event, Forecast(p))
        time = jnp.exp(answer.value)
        return replace(answer, value=time, error=answer.error * time)
