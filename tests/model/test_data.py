import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxburr as jb
from jaxburr.model.data import as_data, terms_of

DIST, SCIPY = jb.Burr12(1.7, 0.8), stats.burr12(1.7, 0.8)
loglik = jax.jit(lambda terms: terms.log_likelihood(DIST))


def value(data):
    return float(loglik(terms_of(data).padded()))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jb.data.complete([]), "empty"),
        (lambda: jb.data.censored([]), "empty"),
        (lambda: jb.data.from_events([1], [1], counts=[0]), "empty"),
        (lambda: jb.data.complete([1, 0]), "index 1: .* got 0; .*left-censored"),
        (lambda: jb.data.complete([1, 2, -3]), "index 2: .* got -3"),
        (lambda: jb.data.complete([np.nan]), "index 0: .* got nan"),
        (lambda: jb.data.complete([1, np.inf]), "index 1: .* got inf"),
        (lambda: jb.data.complete([1, "x"]), "index 1: .* got 'x'"),
        (lambda: jb.data.complete([[1, 2], [3, 4]]), "one column"),
        (lambda: jb.data.complete(pl.Series([1.0, None])), "index 1"),
        (lambda: jb.data.complete(pd.Series([1, None], dtype="Int64")), "index 1"),
        (lambda: jb.data.complete(pd.to_timedelta([1], unit="h")), "plain numbers"),
        (lambda: jb.data.complete(np.ma.array([1, 2], mask=[0, 1])), "index 1: .*masked"),
        (lambda: jb.data.complete(np.broadcast_to(1.0, 10_000_001)), "limit is 10,000,000"),
        (lambda: jb.data.type2([1, 2, 3], n=2), "n = 2 is below the number of failures, 3"),
        (lambda: jb.data.type2([1], n=2.5), "whole number"),
        (lambda: jb.data.progressive([1, 2], [0]), "removed has 1 values, but there are 2"),
        (lambda: jb.data.progressive([1, 2], [0, -1]), "index 1: removed .* got -1"),
        (lambda: jb.data.progressive([2, 1], [0, 1]), "index 1: .* 1 follows 2"),
        (lambda: jb.data.progressive([1, 2], [0, 1], unobserved=-1), "unobserved"),
        (lambda: jb.data.records([1, 3, 3]), "index 2: upper records must rise"),
        (lambda: jb.data.records([3, 4], lower=True), "index 1: lower records must fall"),
        (lambda: jb.data.censored([1], intervals=[(3, 2)]), "upper bound 2 is below"),
        (lambda: jb.data.from_events([1, 2], [1, 2]), "index 1: failed must be 1"),
        (lambda: jb.data.from_events([1, 2], [1, 0], entry=[0, 3]), "index 1: the entry time 3"),
        (lambda: as_data("times.csv"), "read_data"),
    ],
)
def test_bad_data_is_refused_by_name(make, message):
    with pytest.raises(jb.DataError, match=message):
        make()


@given(st.lists(st.sampled_from([0.1, 0.5, 0.5, 2.0, 7.0]), min_size=1), st.integers(0, 9))
def test_type2_takes_ties_in_any_order(times, running):
    expected = SCIPY.logpdf(times).sum() + running * SCIPY.logsf(max(times))
    assert value(jb.data.type2(times, len(times) + running)) == pytest.approx(expected, rel=1e-12)


def test_each_scheme_has_its_likelihood():
    t = np.array([0.3, 0.9, 2.0])
    density = SCIPY.logpdf(t).sum()
    progressive = density + SCIPY.logsf(t) @ [2, 0, 1] + 4 * SCIPY.logcdf(0.3)
    assert value(jb.data.progressive(t, [2, 0, 1], 4)) == pytest.approx(progressive)
    assert value(jb.data.records(t)) == pytest.approx(density - SCIPY.logsf(t[:-1]).sum())
    lower = jb.data.records(t[::-1], lower=True)
    assert value(lower) == pytest.approx(density - SCIPY.logcdf(t[1:]).sum())


def test_counts_bounds_and_delayed_entry():
    data = jb.data.from_bounds(
        [1, 2, 0, 3, 0], [1, np.inf, 4, 5, 6], counts=[2, 3, 4, 5, 1], entry=[0.5, 0, 0, 1, 2]
    )
    expected = 2 * (SCIPY.logpdf(1) - SCIPY.logsf(0.5)) + 3 * SCIPY.logsf(2) + 4 * SCIPY.logcdf(4)
    expected += 5 * np.log((SCIPY.sf(3) - SCIPY.sf(5)) / SCIPY.sf(1))
    expected += np.log(1 - SCIPY.sf(6) / SCIPY.sf(2))
    assert value(data) == pytest.approx(expected, rel=1e-12)
    assert (data.n_failures, data.n_right, data.n_left, data.n_interval) == (2, 3, 4, 6)


def test_long_data_are_summed_in_blocks():
    t = np.random.default_rng(0).lognormal(size=3001)
    assert value(jb.data.complete(t)) == pytest.approx(SCIPY.logpdf(t).sum(), rel=1e-13)


def test_other_libraries_containers():
    theirs = stats.CensoredData([1, 2], left=[0.5], right=[3], interval=[[1, 4]])
    assert as_data(theirs) == jb.data.censored([1, 2], [3], [0.5], [(1, 4)])
    ours = jb.data.from_events([1, 2], [1, 0])
    for series in (lambda x: pd.Series(x, index=[7, 3]), pl.Series):
        assert jb.data.from_events(series([1, 2]), series([True, False])) == ours


def test_data_do_not_change_with_the_array_they_came_from():
    times, removed = np.array([1.0, 2.0]), np.array([0.0, 1.0])
    data = jb.data.progressive(times, removed)
    times[0] = removed[0] = 9
    assert data == jb.data.progressive([1, 2], [0, 1])


@pytest.mark.parametrize(("rows", "padded"), [(3, 64), (65, 128), (300_000, 327_680)])
def test_padding_is_bounded_and_changes_no_likelihood(rows, padded):
    times = np.linspace(0.5, 3, rows)
    terms = terms_of(jb.data.complete(times)).padded()
    assert terms.points.y.size == padded
    expected = rows * np.log(2) - 2 * times.sum()
    assert terms.log_likelihood(jb.Exponential(2.0)) == pytest.approx(expected, rel=1e-12)


BOUNDS = [[1, 2, 0, 3, 0], [1, np.inf, 4, 5, 6], [2, 3, 4, 5, 1], [0.5, 0, 0, 1, 2]]
EVENTS = [[1, 2, 3], [1, 0, 1], [2, 3, 1], [0.5, 0, 1]]


def traced(make, columns):
    """The log-likelihood, the validity and the counts of data that are built under jit."""

    def summary(*arrays):
        data = make(*arrays)
        counts = data.n_failures, data.n_right, data.n_left, data.n_interval, data.rows()[2].sum()
        return terms_of(data).log_likelihood(DIST), terms_of(data).is_consistent(), counts

    return jax.jit(summary)(*(np.array(column, float) for column in columns))


@pytest.mark.parametrize(
    ("make", "columns", "padding"),
    [
        (jb.data.from_bounds, BOUNDS, [np.inf, np.nan, 0, 0]),
        (jb.data.from_events, EVENTS, [np.inf, 1, 0, 0]),
    ],
)
def test_traced_columns_give_the_same_sample_and_a_count_of_zero_pads(make, columns, padding):
    data, padded = (
        make(*columns),
        [[*column, x] for column, x in zip(columns, padding, strict=True)],
    )
    found, is_valid, counts = traced(make, padded)
    assert is_valid and [found, value(make(*padded))] == pytest.approx([value(data)] * 2, rel=1e-12)
    assert counts == (data.n_failures, data.n_right, data.n_left, data.n_interval, data.n_units)


@pytest.mark.parametrize(
    "row", [[2, 1, 1, 0], [0, np.inf, 1, 0], [-1, 1, 1, 0], [1, 2, 0.5, 0], [1, 2, 1, 1.5]]
)
def test_a_bad_traced_row_makes_the_sample_invalid(row):
    with pytest.raises(jb.DataError):
        jb.data.from_bounds(*np.transpose([row]))
    assert not traced(jb.data.from_bounds, np.transpose([row]))[1]
