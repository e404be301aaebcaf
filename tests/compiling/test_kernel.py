import numpy as np

from jaxburr.compiling import kernel as compiling
from jaxburr.numerics import special


def test_an_unknown_option_is_dropped_and_the_others_stay():
    known = ("xla_backend_optimization_level", 1)
    assert compiling._supported((("xla_no_such_option", True), known)) == dict([known])


def test_haste_keeps_the_accuracy_and_spares_large_arrays(compilations):
    softplus = compiling.kernel(special.softplus)
    small, large = np.linspace(-700, 700, 1001), np.linspace(-700, 700, 20_001)
    softplus(small), softplus(large)
    with compiling.haste():
        compilations.clear()
        softplus(large)
        assert compilations == []
        np.testing.assert_allclose(softplus(small), np.logaddexp(0, small), rtol=2e-15)
        assert compilations.count("jit(softplus)") == 1
