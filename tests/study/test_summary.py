import csv
import io
import json
import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxburr as jb
from jaxburr.study.summary.moments import Moments
from jaxburr.study.summary.report import Summary, combine
from jaxburr.study.summary.tally import Tally


def moments(values, pieces=1):
    found = Moments()
    for piece in np.array_split(np.asarray(values, float), pieces):
        found.add(piece)
    return found


def summarise(values, truths, status=None, target="t", more=None):
    values = np.asarray(values, float)
    unit = ("estimate", target, "e")
    columns = {
        ("truth", target, "", "value"): np.broadcast_to(truths, values.shape),
        (*unit, "value"): values,
        (*unit, "loss"): np.abs(values - truths),
        (*unit, "status"): np.array(status or [0] * values.size, np.int8),
    }
    tally = Tally([target], ["e"])
    tally.add(columns | (more or {}))
    return Summary(tally.rows())


@given(
    st.sampled_from([1e-300, 1e-170, 1.0, 1e170, 1e299]),
    st.sampled_from([0.0, 1e8]),
    st.integers(1, 60),
)
def test_moments_match_exact_arithmetic_at_any_scale(scale, offset, pieces):
    values = (np.random.default_rng(pieces).normal(1, 1, 50) + offset) * scale
    found = moments(values, pieces)
    assert found.mean == pytest.approx(statistics.mean(values.tolist()), rel=1e-14, abs=0)
    exact = statistics.stdev(values.tolist()) / math.sqrt(50)
    assert found.error == pytest.approx(exact, rel=1e-7 if offset else 1e-13, abs=0)


def test_moments_at_the_ends_of_the_range_and_beyond():
    assert moments([1.7e308, -1.7e308, 1.5e308], 3).mean == pytest.approx(5e307)
    assert (moments([0.1] * 7, 3).mean, moments([0.1] * 7, 3).error) == (0.1, 0.0)
    for pieces in (1, 3):
        found = moments([1.0, np.inf, 2.0], pieces)
        assert (found.mean, found.infinite) == (np.inf, 1) and math.isnan(found.error)
        assert math.isnan(moments([np.inf, 1.0, -np.inf], pieces).mean)
        assert math.isnan(moments([np.nan, 1.0, 2.0], pieces).mean)
    assert math.isnan(moments([]).mean) and math.isnan(moments([1.0]).error)


def test_figures_use_each_replications_own_truth_and_leave_failures_out():
    (row,) = summarise([2, np.nan, 5, 1, np.nan], [1, 9, 3, 4, 9], [0, 1, 0, 0, 2]).rows()
    assert (row["replications"], row["succeeded"]) == (5, 3)
    assert row["failures"] == {"NO_MAXIMUM": 1, "DIVERGENT": 1}
    for name, values in {
        "mean": [2, 5, 1],
        "bias": [1, 2, -3],
        "mse": [1, 4, 9],
        "risk": [1, 2, 3],
    }.items():
        assert row[name] == pytest.approx(statistics.mean(values))
        assert row[f"{name}_se"] == pytest.approx(statistics.stdev(values) / math.sqrt(3))
    assert row["rmse"] == pytest.approx(math.sqrt(14 / 3))


def test_standard_errors_match_the_scatter_of_repeated_studies():
    samples = np.random.default_rng(0).gamma(4.0, size=(600, 400))
    rows = [summarise(sample, 3.5).rows()[0] for sample in samples]
    for name in ("mean", "bias", "mse", "rmse", "risk"):
        claimed = np.mean([row[f"{name}_se"] for row in rows])
        assert claimed == pytest.approx(np.std([row[name] for row in rows]), rel=0.1)


def test_infinite_values_are_reported_and_json_stays_strict():
    fields = {"lower": [1, np.inf], "upper": [2, np.inf], "covered": [1.0, 0.0], "status": [0, 0]}
    more = {("prediction", "", "e", name): np.array(x) for name, x in fields.items()}
    summary = summarise([1.0, np.inf], 1.0, more=more)
    estimate, prediction = summary.rows()
    assert (estimate["mean"], estimate["rmse"], estimate["infinite"]) == (np.inf, np.inf, 1)
    assert (prediction["width"], prediction["coverage"]) == (np.inf, 0.5)
    assert "1 infinite estimate" in str(summary) and "1 infinite width" in summary.to_markdown()
    document = json.loads(summary.to_json(), parse_constant=pytest.fail)
    assert (document["format"], document["version"]) == ("jaxburr-summary", 1)
    assert (document["rows"][0]["mean"], document["rows"][0]["mean_se"]) == ("Infinity", None)


def test_a_row_with_no_success_has_no_figures_and_says_what_to_do():
    summary = summarise([np.nan] * 2, 1.0, [2, 2])
    assert math.isnan(summary.rows()[0]["mean"])
    assert "2 DIVERGENT" in str(summary) and jb.Status.DIVERGENT.message in str(summary)


def test_tables_round_to_the_standard_error():
    # The means are 2.5 and 2.5e-9, with standard errors of 0.6455 times 1 and 1e-9.
    assert "| 2.50 (0.65) |" in summarise([1, 2, 3, 4], 0.0).to_markdown()
    assert "| 2.50e-09 (6.5e-10) |" in summarise([1e-9, 2e-9, 3e-9, 4e-9], 0.0).to_markdown()
    assert r"$2.50\ (0.65)$" in summarise([1, 2, 3, 4], 0.0).to_latex()


def test_cells_of_a_grid_combine():
    first = summarise([1, 2, np.nan], 1.0, [0, 0, 1], target="=R\x1b")
    grid = combine([({"n": np.int64(10)}, first), ({"n": 20, "r": 5}, summarise([1, 3], 1.0))])
    rows = list(csv.DictReader(io.StringIO(grid.to_csv())))
    assert list(rows[0])[:4] == ["n", "r", "target", "estimator"]
    assert [(r["n"], r["failures"], r["failures_NO_MAXIMUM"], r["mean"]) for r in rows] == [
        ("10", "1", "1", "1.5"),
        ("20", "0", "0", "2.0"),
    ]
    assert rows[0]["target"] == r"'=R\x1b" and "\x1b" not in str(grid)
    assert json.loads(grid.to_json())["rows"][0]["n"] == 10
    with pytest.raises(jb.DataError, match="'mean' is a column"):
        combine([({"mean": 1}, first)])
