import io
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxburr.compiling import executables, waiting
from jaxburr.compiling.kernel import CALLS_OF_A_LOOP, WORTH_OPTIMISING, bounded_job, kernel
from jaxburr.numerics import special

pytestmark = pytest.mark.usefixtures("folder")


def test_an_unknown_option_is_dropped():
    lowered = jax.jit(lambda x: x + 1).lower(1.0)
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 1}
    assert executables.compile_with(lowered, options)(1.0) == 2
    assert "xla_backend_optimization_level" not in executables._unknown_options


def test_every_tier_keeps_the_accuracy(tier):
    x = np.linspace(-700, 700, 1001)
    found = kernel("a test")(special.softplus)(x)
    assert isinstance(found, jax.Array)
    np.testing.assert_allclose(found, np.logaddexp(0, x), rtol=2e-15)


def test_the_compiler_is_for_large_jobs_and_for_loops(compilations):
    def add(x):
        return x + 1

    kernel("a test", work=lambda x: WORTH_OPTIMISING)(add)(np.zeros(2))
    assert compilations == ["jit(add)"]
    compilations.clear()
    small = kernel("a test")(add)
    with bounded_job():
        assert [float(small(1.0)) for _ in range(2 * CALLS_OF_A_LOOP)] == [2] * 2 * CALLS_OF_A_LOOP
    assert compilations == ["add"]
    assert [float(small(1.0)) for _ in range(2 * CALLS_OF_A_LOOP)] == [2] * 2 * CALLS_OF_A_LOOP
    assert compilations == ["add", "jit(add)"]


def test_what_numpy_cannot_run_is_compiled(compilations):
    def solve(a):
        return jnp.linalg.solve(a, np.ones(2))

    np.testing.assert_allclose(kernel("a test")(solve)(np.diag([2.0, 4.0])), [0.5, 0.25])
    assert "jit(solve)" in compilations


@pytest.mark.parametrize("size", [1, 20])
def test_an_eager_grad_goes_through_a_kept_jacobian(size):
    traces = []

    def cubes(x):
        traces.append(1)
        return jnp.sum(x**3), jnp.int32(7)

    x = np.linspace(1.0, 2.0, size)
    for expected_traces in (1, 0):
        traces.clear()
        f = kernel("a test", summary=lambda x: 1)(cubes)
        (value, extra), slopes = jax.value_and_grad(f, has_aux=True)(x)
        assert (value, extra, len(traces)) == (pytest.approx(np.sum(x**3)), 7, expected_traces)
        np.testing.assert_allclose(slopes, 3 * x**2)
    squared = lambda x: f(x)[0] ** 2
    hessian = 18 * np.outer(x**2, x**2) + 12 * np.sum(x**3) * np.diag(x)
    for outer in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(outer(jax.grad(squared))(x), hessian)


def test_a_long_compilation_is_explained_on_a_terminal_only(monkeypatch):
    class Screen(io.StringIO):
        written = threading.Event()

        def write(self, text):
            super().write(text)
            self.written.set()

    screen = Screen()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(waiting, "_PATIENCE_SECONDS", 0.0)
    kernel("a test")(jnp.exp)(0.0)
    assert not screen.getvalue()

    def slow(x):
        assert screen.written.wait(60)
        return x

    screen.isatty = lambda: True
    kernel("a slow test")(slow)(0.0)
    lines = [line.strip() for line in screen.getvalue().split("\r") if line]
    assert lines == ["jaxburr: Compiling a slow test ...", ""]
