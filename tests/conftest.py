"""Settings for every test: strict broadcasting, and compilation shared between workers."""

import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxburr as jb

# Tracing makes millions of objects that last, and each full collection visits them all.
gc.set_threshold(200_000, 10, 10)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update(
    "jax_compilation_cache_dir",
    os.environ.get(
        "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/jax")
    ),
)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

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


@pytest.fixture(scope="module")
def unoptimised():
    """Compile in half the time, for modules that run much code once each.

    test_reference, test_quadrature, test_special and the studies do not use it.
    """
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


_compiled = []


def _note(event, _seconds, **details):
    if event == "/jax/core/compile/backend_compile_duration":
        _compiled.append(details.get("fun_name", "?"))


jax.monitoring.register_event_duration_secs_listener(_note)


@pytest.fixture
def compilations():
    """The names of the functions compiled, or loaded from the cache, since the last `clear()`."""
    _compiled.clear()
    return _compiled
