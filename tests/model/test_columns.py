import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxburr as jb
from jaxburr.model.data import terms_of
from jaxburr.model.data.sample import subset

TIMES = [3.0, 1.0, 2.0]
COLUMNS = {"volts": [5, None, 7], "lot": ["b", None, "a"]}


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_columns_come_from_dicts_and_frames(frame):
    columns = jb.data.complete(TIMES).with_columns(frame(COLUMNS)).columns
    np.testing.assert_array_equal(columns["volts"], [5, np.nan, 7])
    assert list(columns["lot"]) == ["b", None, "a"]


def test_a_column_of_the_wrong_length_is_named():
    with pytest.raises(jb.DataError, match="'volts' has 2 values, but the data have 3 rows"):
        jb.data.complete(TIMES).with_columns({"volts": [1, 2]})


def test_dropping_says_how_many():
    data = jb.data.complete(TIMES).with_columns(COLUMNS)
    with pytest.warns(jb.EstimationWarning, match="1 of 3 rows with no value of 'volts'"):
        kept = data.drop_missing("volts")
    assert kept == jb.data.complete([3.0, 2.0]) and list(kept.columns["lot"]) == ["b", "a"]
    with pytest.warns(jb.EstimationWarning), pytest.raises(jb.DataError, match="depend on them"):
        jb.data.type2(TIMES, 5).with_columns(COLUMNS).drop_missing()


def test_groups_keep_their_schemes_and_columns():
    first = jb.data.progressive([1.0, 2.0], [3, 1], unobserved=1).with_columns({"lot": "a"})
    second = jb.data.records([5.0, 4.0, 1.0], lower=True)
    data = jb.data.groups({"y": first, "x": second})
    assert list(data.columns["group"]) == ["y", "y", "x", "x", "x"]
    assert list(data.columns["lot"]) == ["a", "a", None, None, None]
    alone = [subset(data, data.columns["group"] == name) for name in "yx"]
    assert [part.scheme for part in alone] == [first.scheme, second.scheme]
    dist = jb.Weibull(1.5, 2.0)
    parts = [float(terms_of(x).log_likelihood(dist)) for x in (first, second)]
    assert terms_of(data).log_likelihood(dist) == pytest.approx(sum(parts), rel=1e-14)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.booleans(), st.booleans()), min_size=2, max_size=8))
def test_a_subset_is_the_sample_of_those_rows(rows):
    kind, late, keep = map(np.array, zip(*rows, strict=True))
    keep[0], t = True, 1.0 + np.arange(kind.size)
    lower = np.where(kind == 2, 0.0, t)
    upper = np.choose(kind, [t, np.inf, t, t + 0.5])
    entry = late * t / 2
    data = jb.data.from_bounds(lower, upper, entry=entry).with_columns({"t": t})
    part = subset(data, keep)
    expected = jb.data.from_bounds(lower[keep], upper[keep], entry=entry[keep])
    assert terms_of(part) == terms_of(expected)
    np.testing.assert_array_equal(part.columns["t"], t[keep])


def test_columns_stay_known_under_jit():
    data = jb.data.complete(TIMES).with_columns(COLUMNS)
    assert jax.jit(lambda d: float(d.columns["volts"][2]))(data) == 7
