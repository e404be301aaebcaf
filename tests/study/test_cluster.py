"""The cluster lives in a script of its own, so that its classes really come from `__main__`."""

import json
import subprocess
import sys
import threading

import jax
import pytest
from study.studies import assert_same, cheap, environment

import jaxburr as jb
from jaxburr.study.kernel.job import Pace
from jaxburr.study.running import cluster
from jaxburr.study.storage import fingerprint

SCRIPT = """
import json, os, signal, sys
from pathlib import Path

import jax.numpy as jnp
from distributed import Client, LocalCluster

import jaxburr as jb
from jaxburr.study.storage.store import Store


class Rayleigh(jb.Family):
    rate: float = jb.positive()
    power_parameter = "rate"

    def logsf(self, t):
        return -self.rate * t**2


class Six(jb.Scheme):
    def sample(self, key, dist):
        return jb.data.complete(dist.sample(key, 6))


def unbiased(data, target):
    return 5 / 6 * target(jb.mle(Rayleigh, data).dist)


if __name__ == "__main__":
    folder, factor = Path(sys.argv[1]), 2.0
    targets = {"twice": lambda d: factor * d.rate}
    estimators = {"mle": jb.MLE(), "own": jb.Estimator(unbiased)}
    study = jb.Study(Rayleigh(1.5), Six(), targets, estimators)
    factor = 3.0
    study.run(6000, seed=3, out=folder / "local")

    # Workers must turn float64 on for themselves.
    os.environ.pop("JAX_ENABLE_X64", None)
    options = dict(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    options |= dict(scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)
        write, killed = Store.write, []

        def write_and_kill(store, start, columns):
            write(store, start, columns)
            if start >= 1500 and not killed:
                killed.append(min(pids.values()))
                os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

        Store.write = write_and_kill
        study.run(6000, seed=3, out=folder / "dask", client=client, chunk_size=100)
        early = study.run(seed=3, client=client, target_error=0.03)
        assert early.replications == study.run(seed=3, target_error=0.03).replications
        lost = set(pids) - set(client.nthreads())
    print(json.dumps({"workers": len(pids), "lost": len(lost)}))
"""


def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path):
    pytest.importorskip("distributed")
    # With -c there is no script for the spawned workers to import the family from.
    env = environment(DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD="spawn")
    env["DASK_TEMPORARY_DIRECTORY"] = str(tmp_path)
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"workers": 2, "lost": 1}
    result = jb.load_study(tmp_path / "dask")
    assert_same(result, jb.load_study(tmp_path / "local"))
    assert result.summary().rows()[0]["succeeded"] == 6000
    estimates = result.estimates["twice"]
    assert estimates["own"] == pytest.approx(5 / 6 * estimates["mle"], rel=1e-9)
    assert result.truths["twice"][0] == pytest.approx(3.0)


def test_what_cannot_be_sent_or_differs_on_a_worker_is_named():
    lock = threading.Lock()
    with pytest.raises(jb.DataError, match="cannot be sent"):
        cluster._pack(lambda d: lock and d.k)
    with pytest.raises(jb.DataError, match="a worker has jaxburr"):
        cluster.jaxburr_chunk("0.0.0", b"", 0, 0, 1)
    study = cheap()
    arguments = (study.truth, study.scheme, {"k": "c"}, study.estimators, study.fixed)
    description = fingerprint.describe(study._plan, study.estimators)
    parcel = cluster._pack((arguments, jax.tree.leaves(study._plan), description, Pace(8)))
    with pytest.raises(jb.DataError, match=r"a worker sees another study: 'targets\.k'"):
        cluster.jaxburr_chunk(jb.__version__, parcel, 0, 0, 1)
