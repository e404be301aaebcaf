import json
from pathlib import Path

import jax.numpy as jnp
import pytest

import jaxburr as jb
from jaxburr.compiling.kernel import bounded_job


class LogWeibull(jb.Family):
    """The Weibull in the location and the scale of ln T."""

    mu: float = jb.real()
    sigma: float = jb.positive()

    def logsf(self, t):
        return -jnp.exp((jnp.log(t) - self.mu) / self.sigma)


@pytest.fixture(autouse=True)
def no_loop():
    """Many small calls in tests are no user's loop, which would earn the compiler."""
    with bounded_job():
        yield


@pytest.fixture(scope="session")
def reference():
    return json.loads(Path(__file__).with_name("plans.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def log_weibull():
    return LogWeibull(0.0, 1.0)


@pytest.fixture(scope="session")
def adhesive(reference):
    """The planning values of the adhesive bond, in days."""
    intercept = reference["adhesive_bond"]["computed"]["b0"]
    values = {"shape": 1.667, "scale.Intercept": intercept, "scale.arrhenius(celsius)": 0.726}
    return jb.Regression(jb.Weibull, scale="arrhenius(celsius)")(values)
