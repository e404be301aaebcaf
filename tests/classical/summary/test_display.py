import subprocess
import sys
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.classical.summary import tabular

TIMES = np.array([0.21, 0.48, 0.66, 0.83, 1.07, 1.31, 1.62, 2.04])
RATE = 1 / TIMES.mean()


def posterior():
    return jb.posterior(jb.Exponential, TIMES, {"rate": jb.priors.Gamma(2, 1)})


def cells(result):
    """The text of each cell that a notebook shows. The markup must be well formed."""
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return [cell.text for cell in page.iter("td")]


def test_a_fit_prints_and_converts_its_figures():
    fit = jb.mle(jb.Exponential, TIMES)
    frame = fit.summary(level=0.9).to_dataframe().set_index("quantity")
    spread = np.exp(stats.norm.ppf(0.95) / np.sqrt(8))
    expected = RATE * np.array([1, 1 / np.sqrt(8), 1 / spread, spread])
    figures = frame[["estimate", "standard_error", "lower", "upper"]]
    np.testing.assert_allclose(figures.loc["rate"], expected, rtol=1e-9)
    np.testing.assert_allclose(figures.loc["median life"], expected * np.log(2) / RATE**2, 1e-9)
    assert str(fit) == str(fit.summary()) and "8 failures" in str(fit)
    assert cells(fit)[:3] == ["rate", f"{RATE:.6g}", f"{RATE / np.sqrt(8):.4g}"]


def test_a_posterior_prints_and_converts_its_figures():
    post, law = posterior(), stats.gamma(10, scale=1 / (1 + TIMES.sum()))
    [row] = post.summary("rate", 0.8, losses=[jb.losses.SquaredError()]).rows()
    expected = [*law.ppf([0.5, 0.1, 0.9]), law.mean()]
    np.testing.assert_allclose(list(row.values())[1:-1], expected, rtol=1e-9)
    assert cells(post)[:2] == ["rate", f"{law.median():.5g}"]
    assert "Prior of rate: Gamma(shape=2.0, rate=1.0)." in str(post)


def test_quantities_take_names_and_arrays():
    fit = jb.mle(jb.Exponential, TIMES)
    rows = fit.summary(jb.Reliability([1, 2])).rows()
    assert [row["quantity"] for row in rows] == ["R(1)", "R(2)"]
    assert rows[1]["estimate"] == pytest.approx(np.exp(-2 * RATE))
    named = fit.summary({"<b>5% & more": lambda d: 2 * d.rate})
    assert cells(named)[:2] == ["<b>5% & more", f"{2 * RATE:.6g}"]
    assert r"5\% \& more & $" in named.to_latex()
    for bad, cause in (
        ([[]], "empty"),
        (["rat"], "no parameter"),
        ([None, [0.5, 0.9]], "one level"),
    ):
        with pytest.raises(jb.DataError, match=cause):
            fit.summary(*bad)


def test_what_does_not_exist_is_named_and_never_raises():
    fit = jb.mle(jb.Lomax, TIMES, throw=False)
    summary = fit.summary([jb.MeanLife(), lambda d: d.sf(1.0)])
    assert "use jb.Exponential" in summary.to_html()
    rows = {row["quantity"]: row for row in summary.rows()}
    assert list(rows) == ["rate", "mean life"] and rows["rate"]["status"] == "NO_MAXIMUM"
    assert rows["mean life"]["estimate"] == pytest.approx(TIMES.mean())
    infinite = posterior().summary("rate", losses=jb.losses.Linex(-50.0))
    assert cells(infinite)[-1] == "divergent" and infinite.rows()[0]["status"] == "DIVERGENT"
    assert "& infinite " in tabular.to_latex(["a", "b"], [["x", tabular.Figure("infinite")]])


def test_a_batch_prints_as_its_repr():
    batch = jax.vmap(lambda x: jb.posterior(jb.Exponential, x * TIMES))(np.array([1.0, 2.0]))
    assert str(batch) == repr(batch) and batch._repr_html_() is None
    with pytest.raises(jb.DataError, match="one sample"):
        batch.summary()


def study():
    scheme, estimators = jb.schemes.Type1(5, 0.3), {"mle": jb.MLE()}
    return jb.Study(jb.Exponential(1.0), scheme, {"rate": "rate"}, estimators).run(40).summary()


@pytest.mark.parametrize(
    ("make", "column"),
    [
        (study, "estimator"),
        (lambda: jb.sensitivity(posterior(), "rate"), "name"),
        (lambda: jb.sweep(posterior(), "rate", over={"rate.shape": [1, 2]}), "status"),
        (lambda: jb.estimate_range(posterior(), "rate", over={"rate.shape": (1, 2)}), "extreme"),
        (lambda: jb.ks_test(jb.Exponential(1.0), TIMES), "family"),
        (lambda: jb.compare_methods(posterior(), "rate"), "method"),
        (lambda: jb.compare_families(TIMES, [jb.Exponential], bootstrap=0), "family"),
        (lambda: jb.check_conformance(jb.Exponential(1.0)), "check"),
    ],
    ids=["study", "sensitivity", "sweep", "range", "ks", "methods", "families", "conformance"],
)
def test_every_table_has_every_form(make, column):
    result = make()
    names, frame = [row[column] for row in result.rows()], result.to_dataframe()
    assert frame[column].tolist() == names
    assert not any(isinstance(value, dict) for value in frame.iloc[0])
    assert names[0] in cells(result)
    latex = result.to_latex()
    assert latex.startswith(r"\begin{tabular}") and names[0] in latex


def test_pandas_is_imported_only_for_a_data_frame():
    code = (
        "import sys; sys.modules['pandas'] = None\n"
        "from jaxburr.classical.summary.display import Report\n"
        "report = Report([], [{'a': 1}]); report.rows(); report.to_dataframe()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("ImportError: to_dataframe needs pandas")
