"""Settings for every test: strict broadcasting, and a cache of kernels shared between workers."""

import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxburr as jb
from jaxburr.compiling import cache, executables, kernel
from jaxburr.study.kernel import blocks, job

# Tracing makes millions of objects that last, and each full collection visits them all.
gc.set_threshold(200_000, 10, 10)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["JAXBURR_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache/kernels")
os.environ.pop("JAXBURR_NO_CACHE", None)
# Tests that call jit or vmap themselves run their code once. The kernels choose for themselves.
jax.config.update("jax_disable_most_optimizations", True)

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

WINGO = [0.1, 0.1, 0.2, 0.3, 0.4, 0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 0.9, 1.2, 1.6, 1.8]
WINGO += [2.3, 2.5, 2.6, 2.9, 3.1]


@pytest.fixture(scope="session")
def wingo():
    """Wingo (1983): the first 20 failures of 30 components."""
    return jb.data.type2(WINGO, n=30)


@pytest.fixture
def compilations(monkeypatch):
    """The names of the functions compiled, translated or loaded since the last `clear()`."""
    names, build, load = [], executables.build, cache.Entry.load

    def building(f, leaves, device, tier, *args):
        names.extend([f.__name__] * (tier == executables.Tier.DIRECT))
        return build(f, leaves, device, tier, *args)

    def by_xla(event, _seconds, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            names.append(details.get("fun_name", "?"))

    monkeypatch.setattr(executables, "build", building)
    monkeypatch.setattr(cache.Entry, "load", lambda self: (names.append("loaded"), load(self))[1])
    jax.monitoring.register_event_duration_secs_listener(by_xla)
    yield names
    jax.monitoring.unregister_event_duration_listener(by_xla)


@pytest.fixture(params=executables.Tier, ids=lambda tier: tier.name.lower())
def tier(request, monkeypatch):
    """Runs a test once on NumPy, and by XLA without and with its optimiser."""
    for module in (kernel, blocks):
        monkeypatch.setattr(module, "tier_for", lambda work: request.param)
    monkeypatch.setattr(job, "_pace", job._pace.__wrapped__)
    return request.param
