import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxburr as jb
from jaxburr.bayes.summary import for_posterior
from jaxburr.classical.summary import quantities
from jaxburr.classical.summary.cells import ON_COMMAND_LINE, Cells
from jaxburr.classical.summary.document import Section, Table, terminal_lines
from jaxburr.reporting.quantities import posterior_quantiles


def test_all_quantities_share_one_kernel(wingo, compilations):
    prior = {"k": jb.priors.Gamma(9, 3)}
    post = jb.posterior(jb.Burr12, wingo, prior, {"c": 2.0}, "quadrature")
    phis = ["k", jb.Hazard(2.0), jb.Reliability(0.5), jb.Quantile(0.1)]
    found = posterior_quantiles(post, phis, [0.1, 0.9])
    times, _, counts = wingo.rows()
    rate = 3 + counts @ np.log1p(times**2)
    k = stats.gamma(29, scale=1 / rate).ppf([0.1, 0.9])
    expected = [k, 0.8 * k, 1.25 ** -k[::-1], stats.burr12.ppf(0.1, 2, k[::-1])]
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert sum("respond" in name for name in compilations) <= 1
    hazard, life = (for_posterior(phis[i], post) for i in (1, 3))
    assert float(post.estimate(hazard)) == pytest.approx(0.8 * 29 / rate, 1e-9)
    assert post.estimate(life, throw=False).status == jb.Status.DIVERGENT
    assert repr(quantities.pooled(phis[3], jb.Burr12)) == "B10 life"


@given(st.lists(st.floats(1.0, 1e4), min_size=1, max_size=9), st.integers(-9, 12))
def test_typical_times_lie_among_the_data_in_any_unit(times, power):
    times = np.array(times) * 10.0**power
    found = quantities.typical_times(jb.data.complete(times))
    assert 0.95 * times.min() <= found[0] <= found[-1] == pytest.approx(times.max(), 0.05)


def test_typical_times_of_close_times_and_of_no_failure():
    assert quantities.typical_times(jb.data.complete([19.32, 19.41, 19.49])) == [19.32, 19.49]
    assert quantities.typical_times(jb.data.censored([], right=[1000])) == [500, 1000]


def test_a_narrow_terminal_cuts_no_number_and_runs_no_escape():
    table = Table(["name", "value"], [["\x1b[31m[bold]", 0.123456]])
    lines = [line for line, _ in terminal_lines([Section("T", ["a b c d e f g", table])], 10)]
    assert lines[1:3] == ["  a b c d", "  e f g"]
    assert lines[-1].split() == ["\\x1b[31m[bold]", "0.123456"]


def test_digits_follow_the_error_and_never_round_to_certainty():
    cells = Cells(ON_COMMAND_LINE)
    assert cells.value({"value": 1.2345678, "error": 5e-4, "status": "OK"}) == "1.235"
    ends = {"lower": 0.5, "upper": 1 - 2.5e-8, "lower_status": "OK", "upper_status": "OK"}
    assert cells.ends(ends) == ["0.5", "0.999999975"]
