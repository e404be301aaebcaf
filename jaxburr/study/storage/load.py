"""Open a stored study."""

import os
import warnings
from collections.abc import Generator

from jaxburr.errors import DataError, EstimationWarning
from jaxburr.study.running.runner import gather
from jaxburr.study.storage.store import Store
from jaxburr.study.summary.result import StudyResult
from jaxburr.study.summary.tally import Columns, Tally


def load_study(folder: str | os.PathLike[str], *, keep_estimates: bool = True) -> StudyResult:
    """The result that `Study.run(..., out=folder)` stored. It needs none of the study's code.

    A study that is still running, or was interrupted, gives its replications up to the first gap,
    with a warning. `keep_estimates=False` gives the summary alone, in constant memory.
    """
    store = Store(folder)
    manifest, count = store.manifest, store.unbroken()
    finished, unfinished = manifest["replications"], manifest["unfinished"]
    if count < finished:
        raise DataError(
            f"{store.folder} has lost the chunk that starts at replication {count:,}: run the "
            "study again to recompute it"
        )
    if not count:
        raise DataError(f"{store.folder} holds no replications yet: run the study to resume it")
    if unfinished or not finished:
        warnings.warn(
            f"the study in {store.folder} is unfinished: these are its first {count:,} "
            "replications. Run it again to resume",
            EstimationWarning,
            stacklevel=2,
        )
    else:
        count = finished

    def chunks() -> Generator[Columns, None, None]:
        start = 0
        while start < count:
            stop = store.stretch(start, count)[1]
            yield store.read(start, stop)
            start = stop

    tally = Tally(manifest["targets"], manifest["estimators"])
    kept = gather(chunks(), tally, None, keep_estimates)
    return StudyResult(tally, kept, manifest["seed"])
