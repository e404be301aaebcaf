"""Checks that a stored study is the one now being run, before anything is added to it."""

from concurrent.futures import wait
from typing import Any

import numpy as np

from jaxburr.errors import DataError
from jaxburr.study.running.pool import Pool
from jaxburr.study.storage.fingerprint import difference
from jaxburr.study.storage.store import Store
from jaxburr.study.summary.tally import Columns

_REPEATED = 8
# Well above the differences between devices and library versions.
_TOLERANCE = 1e-4


def check_same(store: Store, seed: int, specification: Any) -> None:
    stored = store.manifest
    if stored["seed"] != seed:
        raise _refusal(store, f"its seed is {stored['seed']}, not {seed}")
    if change := difference(stored["specification"], specification):
        raise _refusal(store, f"the specification has changed: {change}")
    store.verify()


def check_repeatable(store: Store, pool: Pool) -> None:
    """Compute a few stored replications again, to catch what no description shows."""
    span = store.first_span()
    if span is None:
        return
    start, stop = span[0], min(span[1], span[0] + _REPEATED)
    future = pool.submit(start, stop)
    while not wait([future], 0.2).done:
        pass
    if change := _disagreement(store.read(start, stop), future.result().columns):
        versions = ", ".join(" ".join(item) for item in store.manifest["libraries"][0].items())
        raise _refusal(
            store,
            f"stored replications now give {change}, so your functions or the libraries have "
            f"changed (it began with {versions})",
        )


def _disagreement(stored: Columns, fresh: Columns) -> str | None:
    if stored.keys() != fresh.keys():
        return "other quantities"
    for key, old in stored.items():
        if key[3] not in ("value", "lower", "upper"):
            continue
        # Whether a hard case succeeds may differ between versions; what it gives may not.
        both = np.isfinite(old) & np.isfinite(fresh[key])
        if not both.any():
            continue
        a, b = old[both], fresh[key][both]
        with np.errstate(all="ignore"):
            if not np.allclose(a, b, _TOLERANCE, _TOLERANCE * np.median(np.abs(a))):
                return f"another {key[0]} for {', '.join(map(repr, filter(None, key[1:3])))}"
    return None


def _refusal(store: Store, reason: str) -> DataError:
    return DataError(
        f"{store.folder} holds another study: {reason}. Nothing was changed; undo that "
        "difference, or choose another folder"
    )
