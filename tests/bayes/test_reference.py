"""The independently computed values for the five papers."""

import numpy as np
import pytest
from oracles import REFERENCE

import jaxburr as jb
from jaxburr import losses, priors

LOSSES = {
    "squared_error": losses.SquaredError,
    "linex": losses.Linex,
    "squarex": losses.Squarex,
    "absolute": losses.Absolute,
    "squared_log": losses.SquaredLog,
    "entropy": losses.Entropy,
}
WINGO, PRIOR = REFERENCE["type2_wingo"], priors.AlHussainiJaheen(1, 1, 1, 1)
both_methods = pytest.mark.parametrize("method", ["conjugate", "quadrature"])


def close(ours, expected):
    """The references have ten digits."""
    np.testing.assert_allclose(ours, expected, rtol=2e-9)


def check_estimates(post, table, t):
    named = {"R": jb.Reliability(t), "h": jb.Hazard(t), "c": "c", "k": "k", "theta": "theta"}
    targets = named.keys() & table.keys()
    assert targets
    for target in targets:
        for label, expected in table[target].items():
            name, _, arguments = label.rstrip(")").partition("(")
            loss = LOSSES[name](*map(float, arguments.split(",") if arguments else []))
            close(post.estimate(named[target], loss).value, expected)


def ends(interval):
    return [interval.lower, interval.upper]


def test_wingo_mle(wingo):
    fit = jb.mle(jb.Burr12, wingo)
    ours = [fit.dist.c, fit.dist.k, fit.estimate(jb.Reliability(0.5)).value]
    close(ours, list(WINGO["mle"].values()))


def test_wingo_exact(wingo):
    post, exact = jb.posterior(jb.Burr12, wingo, PRIOR), WINGO["exact"]
    assert post.method == "quadrature"
    check_estimates(post, exact, 0.5)
    close(post.log_evidence, exact["log_evidence_without_combinatorial_constant"])
    for name, phi in (("R", jb.Reliability(0.5)), ("k", "k")):
        ours = [post.quantile(phi, p).value for p in (0.05, 0.5, 0.95)]
        close(ours, exact["quantiles_5_50_95"][name])


def test_wingo_tierney_kadane_and_table_4_1(wingo):
    post = jb.posterior(jb.Burr12, wingo, PRIOR, method="tierney_kadane")
    check_estimates(post, WINGO["tierney_kadane"], 0.5)
    printed = {  # LINEX, SQUAREX and its approximation, for c and then k
        (5, 5): [1.1681, 1.2060, 1.2087, 0.6171, 0.6326, 0.6330],
        (2, 2): [1.2478, 1.2786, 1.2791, 0.6489, 0.6608, 0.6609],
        (-5, 5): [1.5216, 1.4670, 1.4612, 0.7469, 0.7265, 0.7258],
    }
    for (a, d), row in printed.items():
        rules = losses.Linex(a), losses.Squarex(a, d), losses.SquarexApprox(a, d)
        ours = [post.estimate(name, loss).value for name in "ck" for loss in rules]
        np.testing.assert_allclose(ours, row, atol=5.1e-5)


@both_methods
@pytest.mark.parametrize("case", ["general_progressive_kim", "general_progressive_many_unobserved"])
def test_general_progressive(case, method):
    table, fixed = REFERENCE[case], {"c": 2}
    data = jb.data.progressive(table["times"], table["removed"], table["unobserved"])
    close(jb.mle(jb.Burr12, data, fixed).dist.k, table["mle"])
    bounds = jb.mle_bounds(jb.Burr12, data, fixed)
    close(ends(bounds), table["mle_bounds"])
    assert abs(bounds.estimate - table["mle"]) < 1e-3 * (bounds.upper - bounds.lower)

    post = jb.posterior(jb.Burr12, data, {"k": priors.Gamma(9, 3)}, fixed, method)
    check_estimates(post, table, 0.5)
    close([post.mode.k, post.quantile("k", 0.5).value], [table["mode"], table["median"]])
    close(ends(post.interval("k", 0.9)), table["equal_tailed_90"])
    close(ends(post.interval("k", 0.9, kind="hpd")), table["hpd_90"])


def empirical(data, table, method):
    fit = lambda **kw: jb.empirical_bayes(
        jb.Burr12, data, {"k": priors.Exponential(1)}, {"c": 3}, method=method, **kw
    )
    close(fit().prior["k"].rate, table["rate_joint"])
    per_unit = fit(marginal="per_unit")
    close(per_unit.prior["k"].rate, table["rate_per_unit"])
    return per_unit.posterior


@both_methods
def test_records(method):
    table = REFERENCE["records_wang_shi"]
    post = empirical(jb.data.records(table["records"]), table, method)
    check_estimates(post, table, 10)
    close(ends(post.predict().interval(0.9)), table["next_record_90"])
    close(ends(post.predict(steps=3).interval(0.9)), table["third_next_record_90"])


@both_methods
def test_progressive_empirical_bayes(method):
    table = REFERENCE["progressive_eb_li"]
    post = empirical(jb.data.progressive(table["times"], table["removed"]), table, method)
    check_estimates(post, table, 2)


@both_methods
@pytest.mark.parametrize(
    ("case", "prior"), [("gamma(3,2)", priors.Gamma(3, 2)), ("jeffreys", priors.Jeffreys())]
)
def test_generalized_exponential(case, prior, method):
    table = REFERENCE["genexp"]
    close(jb.mle(jb.GenExp, table["times"]).dist.theta, table["mle"])
    post = jb.posterior(jb.GenExp, table["times"], {"theta": prior}, method=method)
    check_estimates(post, table[case], 1.5)
