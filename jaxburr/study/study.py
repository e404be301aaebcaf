"""A Monte Carlo study: one truth, one scheme, and estimators to compare."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxburr.analysis.common import whole_number
from jaxburr.classical.results import check_seed
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import replace
from jaxburr.compiling.traced import is_traced, require_float64
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError, EstimationWarning
from jaxburr.model.base import Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.functionals import FunctionalLike
from jaxburr.study.estimators.base import Procedure
from jaxburr.study.kernel.job import Job, choose_pace
from jaxburr.study.kernel.replicate import simulate
from jaxburr.study.kernel.risk import risks
from jaxburr.study.plan import FromPrior, Plan, SchemeLike, make_plan
from jaxburr.study.running import runner, stopping
from jaxburr.study.running.pool import Pool, Threads
from jaxburr.study.schemes.by_row import as_scheme
from jaxburr.study.storage import fingerprint, resuming
from jaxburr.study.storage.store import Store, writing
from jaxburr.study.summary.result import StudyResult
from jaxburr.study.summary.tally import Tally

MAX_REPLICATIONS = 2**32


class Study:
    """Simulate samples from `truth` under `scheme`, and estimate each target with each estimator.

    The truth may be a model's instance. Its `scheme` is then a `ByRow` or a list of (row, scheme)
    pairs, or a `ByGroup` or a dict of schemes.

    `fixed` holds parameters that the estimators treat as known, unless they say otherwise.
    Replication i depends on the seed and on i alone.
    """

    def __init__(
        self,
        truth: Model | FromPrior,
        scheme: SchemeLike,
        targets: Mapping[str, FunctionalLike],
        estimators: Mapping[str, Procedure],
        fixed: Mapping[str, Real] | None = None,
    ) -> None:
        scheme = as_scheme(scheme)
        self._plan, self._layout = make_plan(truth, scheme, targets, estimators, fixed)
        self.truth, self.scheme, self.fixed = truth, scheme, fixed
        self.targets, self.estimators = dict(targets), dict(estimators)

    def run(
        self,
        replications: int | None = None,
        seed: int = 0,
        *,
        progress: bool | None = None,
        out: str | os.PathLike[str] | None = None,
        client: Any = None,
        chunk_size: int | None = None,
        workers: int | None = None,
        keep_estimates: bool = True,
        target_error: float | Mapping[str, float] | None = None,
    ) -> StudyResult:
        """Run replications 0 to `replications` - 1, on all cores and local devices.

        progress: whether to show a bar; by default, when standard error is a terminal.
        out: a folder that stores each finished chunk. The same call resumes an interrupted run,
            and a larger `replications` adds to a finished one.
        client: a dask.distributed Client, whose workers then compute the chunks.
        chunk_size, workers: replications a chunk, and local threads. No estimate depends on them.
        keep_estimates: False keeps only the summary, in constant memory.
        target_error: stop once the Monte Carlo standard error of every bias is at most this. A
            dict such as {"coverage": 0.002} names other figures. They are looked at after 1,000
            replications and whenever a tenth more have run, up to `replications` (by default
            ten million).
        """
        require_float64()
        plan, seed = self._plan, int(check_seed(seed))
        if is_traced(plan):
            raise DataError("run cannot be used under jit, vmap or grad: use Study.risk there")
        goal = None if target_error is None else stopping.check_goal(target_error, plan)
        if replications is None and goal is None:
            raise DataError("say how long to run: give replications, target_error or both")
        total = stopping.DEFAULT_CAP if replications is None else replications
        total = whole_number(total, "replications", 1, MAX_REPLICATIONS)
        if chunk_size is not None:
            chunk_size = whole_number(chunk_size, "chunk_size", 1, MAX_REPLICATIONS)

        tally = Tally(plan.target_names, list(self.estimators))
        with contextlib.ExitStack() as stack:
            pool = self._pool(seed, total, goal is None, client, workers)
            stack.callback(pool.close)
            advance = stack.enter_context(runner.progress_bar(progress, None if goal else total))
            store = None if out is None else self._open(stack, out, seed, total, pool)
            chunks = runner.in_order(pool, store, total, chunk_size, advance)
            kept = runner.gather(chunks, tally, goal, keep_estimates)
            if store is not None:
                store.finish(tally.replications, total)
        if goal and (missed := stopping.shortfall(tally, goal)):
            warnings.warn(missed, EstimationWarning, stacklevel=2)
        return StudyResult(tally, kept, seed)

    def sample(self, seed: int = 0, replication: int = 0) -> Data:
        """The data of one replication, to look at or to fit by hand."""
        index = np.uint32(whole_number(replication, "replication", 0, MAX_REPLICATIONS - 1))
        data = _sample(replace(self._plan, groups=()), check_seed(seed), index)
        return self._layout.data_of(self._layout.trimmed(jax.tree.map(np.asarray, terms_of(data))))

    def risk(self, replications: int, seed: int = 0) -> dict[str, dict[str, Array]]:
        """Each estimator's mean loss, as `[target][estimator]`, in a form that JAX differentiates.

        Build the study inside the function to be differentiated. The random numbers stay the
        same, so the result is smooth in the hyperparameters. It is NaN if a replication fails.
        """
        count = whole_number(replications, "replications", 1, MAX_REPLICATIONS)
        return risks(self._plan, check_seed(seed), count)

    def _description(self) -> dict[str, Any]:
        return fingerprint.describe(self._plan, self.estimators, self.scheme, self.targets)

    def _pool(
        self, seed: int, total: int, is_exact: bool, client: Any, workers: int | None
    ) -> Pool:
        pace = choose_pace(self._plan, total if is_exact else None)
        if client is None:
            workers = None if workers is None else whole_number(workers, "workers", 1, 4096)
            return Threads(Job(self._plan, pace), seed, total, workers)
        if not hasattr(client, "nthreads"):
            raise DataError(f"client must be a dask.distributed Client, got {client!r}")
        if workers is not None:
            raise DataError("workers counts local threads: with a client, size the cluster instead")
        from jaxburr.study.running.cluster import Cluster

        arguments = (self.truth, self.scheme, self.targets, self.estimators, self.fixed)
        description = self._description()
        return Cluster(client, self._plan, pace, arguments, description, seed)

    def _open(
        self, stack: contextlib.ExitStack, out: Any, seed: int, total: int, pool: Pool
    ) -> Store:
        description = self._description()
        names = (self._plan.target_names, list(self.estimators))
        store = stack.enter_context(writing(out, seed, description, *names))
        resuming.check_same(store, seed, description)
        if store.unbroken() < total or fingerprint.has_code(description):
            resuming.check_repeatable(store, pool)
        store.begin(total)
        return store


@kernel("a sample")
def _sample(plan: Plan, seed: Integer, index: Integer) -> Data:
    return simulate(plan, seed, index)[1]


def plan_of(study: Study) -> Plan:
    return study._plan
