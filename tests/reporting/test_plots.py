import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxburr as jb
from jaxburr.compiling.record import replace
from jaxburr.study.summary.report import Summary


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def post(wingo):
    return jb.posterior(jb.Burr12, wingo, {"k": jb.priors.Gamma(9, 3)}, {"c": 2.0})


@pytest.fixture(scope="module")
def law(wingo):
    """The posterior of k."""
    times, _, counts = wingo.rows()
    return stats.gamma(29, scale=1 / (3 + counts @ np.log1p(times**2)))


def line(ax, label):
    [found] = [each for each in ax.lines if each.get_label().startswith(label)]
    return np.asarray(found.get_xdata()), np.asarray(found.get_ydata())


def test_reliability_band_and_kaplan_meier(post, law, wingo, ax):
    fit = jb.mle(jb.Burr12, wingo, {"c": 2.0})
    assert jb.plots.reliability(post, fit, level=0.9, ax=ax) is ax
    t, median = line(ax, "posterior median")
    np.testing.assert_allclose(median, (1 + t**2) ** -law.median(), atol=3e-4)
    np.testing.assert_allclose(line(ax, "maximum")[1], (1 + t**2) ** -float(fit.dist.k))
    t, edge = ax.collections[0].get_paths()[0].vertices.T
    gaps = [np.abs(edge - (1 + t**2) ** -law.ppf(p)) for p in (0.05, 0.95)]
    assert np.minimum(*gaps).max() < 3e-4
    assert line(ax, "Kaplan-Meier")[1][[0, 1, -1]] == pytest.approx([1, 28 / 30, 10 / 30])
    assert line(ax, "still running")[1] == pytest.approx([10 / 30])


def test_hazard(post, law, ax):
    t, median = line(jb.plots.hazard(post, span=(0.2, 5), ax=ax), "posterior median")
    assert (t[0], t[-1]) == pytest.approx((0.2, 5))
    np.testing.assert_allclose(median, law.median() * 2 * t / (1 + t**2), rtol=3e-3)


def test_probability_paper(post, ax):
    t, heights = line(jb.plots.probability(post, ax=ax), "Kaplan-Meier")
    assert (t[0], heights[0]) == pytest.approx((0.1, np.log(-np.log(29 / 30))))
    ticks = dict(zip((x.get_text() for x in ax.get_yticklabels()), ax.get_yticks(), strict=True))
    assert ticks["50"] == pytest.approx(np.log(np.log(2)))


def test_posterior_density_and_its_hpd_region(post, law, ax):
    x, density = jb.plots.posterior(post, "k", level=0.9, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(density, law.pdf(x), rtol=1e-3)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert law.cdf(shaded.max()) - law.cdf(shaded.min()) == pytest.approx(0.9, abs=1e-4)
    assert law.pdf(shaded.max()) == pytest.approx(law.pdf(shaded.min()), 1e-2)


def test_asymmetry_has_gaps_where_linex_diverges(post, law, ax):
    rate = law.mean() / law.var()
    a, values = line(jb.plots.asymmetry(post, "k", [5, -rate - 1, -3], ax=ax), "Linex")
    assert np.isnan(values[0])
    np.testing.assert_allclose(values[1:], 29 * np.log1p(a[1:] / rate) / a[1:])
    assert "DIVERGENT" in ax.get_title("right")


def test_sensitivity_and_influence(post, law, ax):
    report = jb.sensitivity(post, "k")
    rate = law.mean() / law.var()
    bars = jb.plots.sensitivity(report, ax=ax).patches
    assert bars[0].get_width() == pytest.approx(9 / rate / report.sd)
    t, shifts = line(jb.plots.influence(report, ax=Figure().subplots()), "failure")
    np.testing.assert_allclose(shifts * report.sd, (1 - law.mean() * np.log1p(t**2)) / rate)


def test_study_bars_and_names_that_look_like_mathematics(ax):
    rows = [
        {"n": n, "target": "$\\R$", "estimator": name, "rmse": value, "rmse_se": 0.01}
        for n, name, value in [(10, "_$\\x$", 0.3), (20, "_$\\x$", 0.2), (10, "b", np.inf)]
    ]
    jb.plots.study(Summary(rows, ["n"]), ax=ax).figure.savefig(io.BytesIO(), format="svg")
    bars = np.array(ax.containers[0].lines[2][0].get_segments())[..., 1]
    np.testing.assert_allclose(bars, [[0.28, 0.32], [0.18, 0.22]])
    assert len(ax.get_legend().get_texts()) == 2
    assert "1 not drawn" in ax.get_title("right")
    with pytest.raises(jb.DataError, match="coverage"):
        jb.plots.study(Summary(rows), "coverage", ax=ax)


def test_bad_arguments(post, wingo, ax):
    for draw, message in [
        (lambda: jb.plots.reliability(wingo, ax=ax), "jb.posterior"),
        (lambda: jb.plots.reliability(post, ax), "jb.mle"),
        (lambda: jb.plots.hazard(post, span=(0, 1), ax=ax), "span"),
        (lambda: jb.plots.hazard(post, level=95, ax=ax), "level"),
        (lambda: jb.plots.posterior(post, jb.Reliability([1, 2]), ax=ax), "one quantity"),
        (lambda: jb.plots.sensitivity(post, ax=ax), "jb.sensitivity"),
    ]:
        with pytest.raises(jb.DataError, match=message):
            draw()


def test_inspections_are_plotted_at_the_fraction_failed(post, ax):
    inspected = replace(post, data=jb.data.censored([], [2.0] * 5, [1.0] * 2, [(1.0, 2.0)] * 3))
    heights = line(jb.plots.probability(inspected, ax=ax), "Turnbull")[1]
    np.testing.assert_allclose(np.exp(-np.exp(heights)), [0.8, 0.5], atol=1e-6)
