"""Lists in a specification, expanded to a grid of cells, and the labels that tell cells apart."""

import itertools
import math
from typing import Any

from jaxburr.errors import DataError

MAX_CELLS = 10_000
# Keys whose one value is a list. Only a list of lists makes a grid of them.
SCHEDULES = ("removed", "times", "fractions")
_LIST_VALUED = (*SCHEDULES, "hold")
# Labels that would say too little, or that are columns of a summary.
_TAKEN = {"type", "target", "estimator", "succeeded", "failures", "infinite", "notes"}
_TAKEN |= {"mean", "bias", "mse", "rmse", "risk", "coverage", "width", "ks_accepted"}

Key = tuple[str, ...]


def expand(value: Any, path: Key = ()) -> list[Any]:
    """Every combination of the alternatives within `value`; the last list varies fastest."""
    if path == ("scheme", "rows") and isinstance(value, list):  # the tests of one design
        value = {str(n + 1): test for n, test in enumerate(value)}
    if isinstance(value, dict):
        parts = [expand(item, (*path, key)) for key, item in value.items()]
        _check_size(math.prod(map(len, parts)))
        return [dict(zip(value, chosen, strict=True)) for chosen in itertools.product(*parts)]
    if not isinstance(value, list):
        return [value]
    is_list_valued = path[-1] in _LIST_VALUED and path[0] in ("scheme", "estimators")
    is_list_valued |= path[-1] == "shared" and "family" in path
    if is_list_valued and not any(isinstance(item, list | dict) for item in value):
        return [value]
    if not value:
        raise DataError(f"{'.'.join(path)} is an empty list, which leaves no cell to run")
    if any(isinstance(item, list) != is_list_valued for item in value):
        wanted = "a list, or a list of lists" if is_list_valued else "one value, or a list of them"
        raise DataError(f"{'.'.join(path)} must be {wanted}")
    found = []
    for item in value:
        found += expand(item, path)
        _check_size(len(found))
    return found


def flatten(value: Any, path: Key = ()) -> dict[Key, Any]:
    """The values of one cell by their keys."""
    if not isinstance(value, dict) or not value:
        return {path: value}
    return {k: v for key, item in value.items() for k, v in flatten(item, (*path, key)).items()}


def labels(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The values that differ between cells, each under the shortest unambiguous end of its key."""
    flat = [flatten(cell) for cell in cells]
    keys = dict.fromkeys(key for cell in flat for key in cell)
    varying = [key for key in keys if any(cell.get(key) != flat[0].get(key) for cell in flat)]

    def name(key: Key) -> str:
        for n in range(1, len(key)):
            is_unique = sum(other[-n:] == key[-n:] for other in varying) == 1
            if is_unique and ".".join(key[-n:]) not in _TAKEN:
                return ".".join(key[-n:])
        return ".".join(key)

    names = {key: name(key) for key in varying}
    return [{names[key]: shown(cell.get(key)) for key in varying} for cell in flat]


def shown(value: Any) -> Any:
    """A list as text, with runs shortened as in the literature: (0*9, 5)."""
    if not isinstance(value, list | dict):
        return value
    parts = []
    for item, run in itertools.groupby(value):
        count = len(list(run))
        parts += [f"{item}*{count}"] if count > 2 else [str(item)] * count
    return f"({', '.join(parts)})"


def _check_size(count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(f"the lists make a grid of more than {MAX_CELLS:,} cells")
