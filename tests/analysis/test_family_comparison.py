import numpy as np
import pytest
from scipy import integrate, stats

import jaxburr as jb
from jaxburr.analysis.family_comparison import _checked_families

TIMES = np.array([2.0, 4.0, 6.0, 8.0, 10.0, 5.0, 7.0])


@pytest.fixture(scope="module")
def comparison():
    return jb.compare_families(TIMES, [jb.Lomax, jb.Exponential, jb.Weibull], bootstrap=99)


def test_figures_match_scipy(comparison):
    loglik = stats.weibull_min.logpdf(TIMES, *stats.weibull_min.fit(TIMES, floc=0)).sum()
    weibull = comparison.families["Weibull"]
    assert (weibull.aic, weibull.bic) == pytest.approx((4 - 2 * loglik, 2 * np.log(7) - 2 * loglik))
    assert weibull.ks_pvalue == jb.ks_test(jb.Weibull, TIMES, bootstrap=99).pvalue

    prior = stats.norm(-np.log(TIMES).mean(), 4)
    joint = lambda u: np.exp(7 * u - np.exp(u) * TIMES.sum()) * prior.pdf(u)
    evidence = np.log(integrate.quad(joint, -10, 3, epsabs=0)[0])
    assert comparison.families["Exponential"].log_evidence == pytest.approx(evidence)


def test_a_family_without_a_maximum_is_shown_but_not_ranked(comparison):
    assert comparison.ranking() == comparison.ranking("ks_pvalue") == ["Weibull", "Exponential"]
    assert "Lomax" in comparison.ranking("log_evidence")
    _, exponential, lomax = comparison.rows()
    assert (lomax["status"], lomax["limit"]) == ("NO_MAXIMUM", "Exponential")
    assert lomax["loglik"] == pytest.approx(exponential["loglik"])
    assert np.isnan([lomax["aic"], lomax["bic"], lomax["ks_pvalue"]]).all()
    assert (lomax["aic_rank"], exponential["aic_rank"]) == (None, 2)
    assert "exponential limit" in str(comparison)


def test_data_that_cannot_be_tested_are_still_ranked():
    found = jb.compare_families(jb.data.records([1.0, 2.5, 3.0, 7.0]), jb.Exponential)
    assert (found.ranking("bic"), found.ranking("ks_pvalue")) == (["Exponential"], [])
    assert "does not apply to records" in found.note


def test_the_default_families_are_those_with_a_scale():
    names = set(_checked_families(None, jb.data.complete([1.0])))
    assert len(names) == 7
    assert not names & {"Burr12", "GenExp"}


@pytest.mark.parametrize("families", [[], "Weibull", [jb.Weibull(1.0, 1.0)]])
def test_bad_families(families):
    with pytest.raises(jb.DataError, match="famil"):
        jb.compare_families(TIMES, families)
