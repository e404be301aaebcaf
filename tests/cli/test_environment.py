import pytest

REPORT = (
    "; import os; print(jax.numpy.ones(1).dtype, 'JAX_ENABLE_X64' in os.environ,"
    " type(jax.__loader__).__name__, jax.__spec__.loader is jax.__loader__)"
)


@pytest.mark.parametrize(
    "imports",
    [
        "import jax, jaxburr",
        "import jaxburr, importlib.util; importlib.util.find_spec('jax'); import jax.numpy",
    ],
)
def test_float64_holds_in_either_order_and_stays_out_of_the_environment(
    process, monkeypatch, imports
):
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    out, err = process("-c", imports + REPORT).communicate()
    assert out.split() == [b"float64", b"False", b"SourceFileLoader", b"True"], err
