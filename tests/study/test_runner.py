import _thread
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from study.studies import assert_same, assert_same_summary, cheap, environment

import jaxburr as jb
from jaxburr.study.kernel.job import Job


@pytest.fixture(scope="module")
def expected():
    return cheap().run(3000, seed=5, workers=1, chunk_size=3000)


@pytest.mark.parametrize(("chunk_size", "workers"), [(None, None), (37, 1), (1000, 5), (10**6, 2)])
def test_any_split_gives_the_same_estimates(expected, chunk_size, workers):
    assert_same(cheap().run(3000, seed=5, chunk_size=chunk_size, workers=workers), expected)


def test_a_replication_depends_on_the_seed_and_its_index_alone(expected):
    values = expected.estimates["k"]["bayes"]
    np.testing.assert_array_equal(cheap().run(1, seed=5).estimates["k"]["bayes"], values[:1])
    assert not np.isin(cheap().run(100, seed=6).estimates["k"]["bayes"], values).any()


def test_summary_matches_the_exact_sampling_distribution():
    # The estimate is (3 + 6) / (2 + T), where T is Gamma(6) with rate k = 1.5.
    (row,) = cheap().run(100_000).summary().rows()
    total = stats.gamma(6, scale=1 / 1.5)
    assert abs(row["mean"] - total.expect(lambda t: 9 / (2 + t))) < 3 * row["mean_se"]
    assert abs(row["mse"] - total.expect(lambda t: (9 / (2 + t) - 1.5) ** 2)) < 3 * row["mse_se"]
    assert row["risk"] == pytest.approx(row["mse"])


def test_several_devices_share_the_work(expected, tmp_path):
    code = """
import sys
from jaxburr.study.kernel.job import Job
from study.studies import cheap
used, compute = set(), Job.compute
Job.compute = lambda *args: (used.add(args[3].id), compute(*args))[1]
cheap().run(3000, seed=5, chunk_size=250, out=sys.argv[1])
print(sorted(used))
"""
    command, env = [sys.executable, "-c", code, tmp_path], environment(JAX_NUM_CPU_DEVICES="3")
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[0, 1, 2]"
    assert_same(jb.load_study(tmp_path), expected)


@pytest.mark.slow
def test_summaries_alone_take_constant_memory(expected):
    lean = cheap().run(3000, seed=5, chunk_size=700, keep_estimates=False)
    assert_same_summary(lean.summary(), expected.summary())
    with pytest.raises(jb.DataError, match="keep_estimates=True"):
        _ = lean.estimates
    tracemalloc.start()
    try:
        cheap().run(1_000_000, chunk_size=8192, workers=2, keep_estimates=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8_000_000  # The estimates alone would take that.


def test_target_error_stops_at_the_first_check_that_meets_it(expected):
    values = expected.estimates["k"]["bayes"]
    checks = [1000, 1100, 1300, 1500, 1700, 1900, 2100, 2400, 2700, 3000]
    count = next(n for n in checks if stats.sem(values[:n]) <= 0.01)
    assert count > 1000
    for chunk_size in (None, 333, 1100):
        result = cheap().run(seed=5, target_error=0.01, chunk_size=chunk_size)
        np.testing.assert_array_equal(result.estimates["k"]["bayes"], values[:count])
    assert cheap().run(target_error={"mse": 0.002}).summary().rows()[0]["mse_se"] <= 0.002


def test_target_error_warns_at_the_cap():
    with pytest.warns(jb.EstimationWarning, match="not reached in 1,200.*bias of 'k' by 'bayes'"):
        assert cheap().run(1200, target_error=1e-6).replications == 1200


def test_ctrl_c_does_not_wait_for_the_chunks_under_way(monkeypatch):
    release, ended = threading.Event(), []

    def stuck(plan, seed, indices, device):
        if indices[0] == 100:
            _thread.interrupt_main()
        release.wait(60)
        ended.append(indices[0])

    monkeypatch.setattr(Job, "compute", stuck)
    with pytest.raises(KeyboardInterrupt):
        cheap().run(10**6, chunk_size=100, workers=2)
    assert not ended
    release.set()


def test_the_bar_goes_to_standard_error_when_asked(capsys):
    cheap().run(1500)
    assert capsys.readouterr() == ("", "")
    cheap().run(1500, progress=True)
    out, err = capsys.readouterr()
    assert not out and "1,500 of 1,500" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replications": None}, "give replications"),
        ({"replications": 0}, "replications must be"),
        ({"replications": 2.5}, "replications must be"),
        ({"seed": -1}, "seed must be"),
        ({"chunk_size": 0}, "chunk_size must be"),
        ({"workers": 0}, "workers must be"),
        ({"target_error": float("nan")}, "positive number"),
        ({"target_error": {"coverage": 0.1}}, "figures of this study"),
        ({"client": "a name"}, "dask.distributed Client"),
        ({"out": 3}, "path of a folder"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(jb.DataError, match=message):
        cheap().run(**{"replications": 10} | options)
