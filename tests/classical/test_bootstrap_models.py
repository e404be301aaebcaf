"""The bootstrap of models: the samples that it draws, and intervals with closed forms."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.classical.bootstrap import rows
from jaxburr.model.likelihood import MODE

S = jb.schemes
RATES = jb.Groups(jb.Exponential)
TWO = RATES({"rate[x]": 1.0, "rate[y]": 3.0})
SLOPE = jb.Regression(jb.Exponential, rate="x")({"rate.Intercept": 0.0, "rate.x": 1.0})
COUNT = 256


def drawn(instance, data):
    """The terms of many samples, with a first axis for those."""
    batches = rows.batches(instance, *rows.divide(type(instance), data, ""), COUNT, 0, COUNT)
    found = [
        jax.jit(jax.vmap(source.terms, (0, None)))(np.arange(width), instance)
        for source, width, _ in batches
    ]
    return jax.tree.map(lambda *x: np.concatenate(x)[:COUNT], *found)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


def test_each_group_is_redrawn_under_its_own_scheme():
    times = [0.2, 0.5, 0.7, 1.3, 2.0, 2.2]
    data = jb.data.groups(
        {"x": jb.data.progressive(times, [2, 0, 0, 1, 0, 3]), "y": jb.data.records(times[:4])}
    )
    fit = jb.mle(RATES, data)
    design = S.ByGroup({"x": S.Type2(9, 6), "y": S.Complete(4)})
    # With r failures, an estimate is r times the rate over a Gamma(r) variable.
    for name, r, scheme in (("rate[x]", 6, None), ("rate[y]", 4, None), ("rate[y]", 4, design)):
        found = fit.interval(name, 0.8, "bootstrap", bootstrap=1999, scheme=scheme)
        shares = stats.gamma(r).sf(r * fit.dist[name] / np.array([found.lower, found.upper]))
        np.testing.assert_allclose(shares, [0.1, 0.9], atol=3.5 * np.sqrt(0.09 / 1999))
    with pytest.raises(jb.DataError, match="ByRow"):
        fit.interval("rate[x]", kind="bootstrap", scheme=S.Complete(5))


def test_a_scheme_may_read_its_fields_as_known_numbers():
    fit = jb.mle(jb.Exponential, [1.0, 2.0, 4.0])
    found = fit.interval("rate", 0.8, "bootstrap", scheme=S.ProgressiveHybrid([1, 0, 2], 1e9))
    shares = stats.gamma(3).sf(3 * fit.dist.rate / np.array([found.lower, found.upper]))
    np.testing.assert_allclose(shares, [0.1, 0.9], atol=3.5 * np.sqrt(0.09 / 999))
    assert (found.bootstrap, found.failures) == (999, {})


def test_units_at_rows_of_their_own_keep_their_entries_and_the_common_end():
    rng = np.random.default_rng(0)
    x, entry = rng.normal(size=40), rng.choice([0.0, 0.4], 40)
    t = entry + rng.exponential(np.exp(-x))
    data = jb.data.from_events(np.minimum(t, 1), t < 1, entry=entry).with_columns({"x": x})
    terms = drawn(SLOPE, data)
    y, failed, weight = terms.points
    assert np.all(y[(failed == 0) & (weight > 0)] == 0) and np.all(y <= 0)
    assert np.all(weight.sum(1) == np.sum(entry == 0))
    chances = -np.expm1(-np.exp(x) * (1 - entry))
    assert_mean(failed.sum(1), chances.sum())
    assert_mean(np.sum(failed * terms.columns[0]["~x"][..., 1], axis=1), chances @ x)


def test_each_test_keeps_its_own_end_and_large_counts_stay_counts():
    times = [0.001, 0.002, 0.004, 0.1, 0.2, 0.3, 0.3]
    data = jb.data.from_events(times, [1, 1, 0, 1, 1, 1, 0], [1, 1, 5000, 1, 1, 1, 4])
    terms = drawn(TWO, data.with_columns({"group": list("xxxyyyy")}))
    (y, failed, weight), is_x = terms.points, terms.columns[0]["@group"] == 0
    assert y.shape[1] <= 128 and np.all((weight * is_x).sum(1) == 5002)
    assert y[is_x].max() == np.log(0.004)
    assert_mean((failed * is_x).sum(1), 5002 * -np.expm1(-0.004))
    assert np.all((failed * ~is_x).sum(1) == 3)


def test_inspections_are_common_to_the_rows():
    lower, upper = [0, 0.2, 0.5, 0.5], [0.2, 0.5, np.inf, np.inf]
    data = jb.data.from_bounds(lower, upper, [9, 6, 5, 30]).with_columns({"group": list("yyyx")})
    terms = drawn(TWO, data)
    for code, (n, rate) in enumerate([(30, 1.0), (20, 3.0)]):
        pairs = zip(terms.parts, terms.columns, strict=True)
        counts = [np.sum(part[-1] * (row["@group"] == code), axis=1) for part, row in pairs]
        assert np.all(sum(counts) == n)
        assert_mean(counts[0], n * np.exp(-0.5 * rate))
        assert_mean(counts[1], n * -np.expm1(-0.2 * rate))


def test_modes_are_redrawn_and_unobserved_failures_have_none():
    system = jb.Competing({"a": jb.Exponential, "b": jb.Exponential})({"a.rate": 1, "b.rate": 3})
    data = jb.data.progressive([1, 2, 3, 4], [1, 0, 0, 2], 2).with_columns({"mode": list("aaab")})
    terms = drawn(system, data)
    assert_mean(np.sum(terms.points.hazard * (terms.columns[0][MODE] == 0), axis=1), 4 / 4)
    assert np.all(np.sum(terms.lefts.weight * (terms.columns[1][MODE] == -1), axis=1) == 2)
    assert np.all(terms.lefts.y[:, 0] == terms.points.y[:, 0])


def test_data_that_do_not_say_how_they_were_observed_are_refused():
    columns = {"x": [0, 1, 2]}
    ragged = jb.data.from_bounds([1, 2, 0.5], [3, 4, 2.5]).with_columns(columns)
    with pytest.raises(jb.DataError, match="inspected from new"):
        rows.divide(type(SLOPE), ragged, "")
    truncated = jb.data.from_events([1, 2, 3], [1, 1, 1], right_truncation=[4, 4, 5])
    with pytest.raises(jb.DataError, match="right-truncated"):
        rows.divide(type(SLOPE), truncated.with_columns(columns), "")
