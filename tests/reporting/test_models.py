import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxburr as jb
from jaxburr.classical.summary.conditions import conditions_of
from jaxburr.model.covariates.binding import bound
from jaxburr.reporting.quantities import Sketched

TIMES = np.array([5200.0, 6100, 6900, 7800, 51, 63, 70, 79])
DATA = jb.data.complete(TIMES).with_columns({"volts": np.repeat([100, 200], 4)})
MODEL, FIXED = jb.Groups(jb.Weibull, "volts", ["shape"]), {"shape": 2.0}


def test_a_summary_gives_the_lives_of_each_level():
    summary = jb.mle(MODEL, DATA, FIXED).summary()
    rows = {row["quantity"]: row["estimate"] for row in summary.rows()}
    median = (np.log(2) * np.mean(TIMES[4:] ** 2)) ** 0.5
    assert rows["median life at volts=200"] == pytest.approx(median, 1e-9)
    assert "coefficient" in str(summary)
    post = jb.posterior(MODEL, DATA, fixed=FIXED).summary()
    assert [row["quantity"] for row in post.rows()] == list(rows)


def test_columns_with_many_values_are_held_at_typical_ones():
    columns = {"lot": np.arange(31) % 2, "age": np.arange(31.0), "heat": 10.0 * (np.arange(31) % 3)}
    data = jb.data.complete(np.arange(1.0, 32)).with_columns(columns)
    model = bound(jb.Groups(jb.Regression(jb.Weibull, scale="age + heat"), "lot"), data)
    rows, typical, tests = conditions_of(model, data, {"heat": [5.0]})
    assert rows == [{"heat": 5, "lot": 0}, {"heat": 5, "lot": 1}]
    assert (typical, tests) == ({"age": 15}, [{"heat": 0}, {"heat": 10}, {"heat": 20}])


@pytest.mark.slow
def test_a_table_read_off_the_grid_is_within_its_errors():
    rng, volts = np.random.default_rng(0), np.repeat([1.0, 2.0, 3.0], 20)
    data = jb.data.complete(rng.weibull(2.0, 60) / volts**2).with_columns({"volts": volts})
    post = jb.posterior(jb.Regression(jb.Weibull, scale="log(volts)"), data)
    phi = jb.At(jb.Quantile(0.1), {"volts": 0.5})
    quick, exact = (x.quantile(phi, np.array([0.5, 0.05, 0.95])) for x in (Sketched(post), post))
    gaps = np.abs(quick.value - exact.value)
    assert np.all((gaps > 0) & (gaps < quick.error) & (quick.error < 1e-4 * exact.value))


def test_a_curve_at_a_row():
    post = jb.posterior(MODEL, DATA, fixed=FIXED)
    ax = jb.plots.reliability(post, row={"volts": 200}, ax=Figure().subplots())
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    time, drawn = lines["posterior median"][150]
    exact = post.quantile(jb.At(jb.Reliability(time), {"volts": 200}), 0.5)
    assert drawn == pytest.approx(float(exact), abs=0.015)
    np.testing.assert_allclose(lines["Kaplan-Meier"][1:5].T, [TIMES[4:], [0.75, 0.5, 0.25, 0]])
    for row, message in [(None, r"give row=\{'volts'"), ({"volts": 150}, "no level '150'")]:
        with pytest.raises(jb.DataError, match=message):
            jb.plots.hazard(post, row=row)
