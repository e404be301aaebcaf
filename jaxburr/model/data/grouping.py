"""Several samples as one, and one as several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model.checks import namespace
from jaxburr.model.data.columns import Column, Labels, as_labels, codes_in, label
from jaxburr.model.data.constructors import as_data
from jaxburr.model.data.sample import (
    Data,
    column_of,
    columns_of,
    origins_of,
    samples_of,
    terms_of,
)
from jaxburr.model.likelihood import Terms

GROUP = "group"


def groups(samples: Mapping[Any, Any]) -> Data:
    """Independent samples, each under its own scheme, told apart by the column "group".

    Columns that they already have are kept, and are missing in the samples that lack them.

    >>> groups({"x": progressive(strengths, removed), "y": complete(stresses)})
    """
    if not isinstance(samples, Mapping) or not samples:
        raise DataError('groups takes a dict of samples, such as {"x": first, "y": second}')
    names, parts = tuple(map(label, samples)), [as_data(x) for x in samples.values()]
    if len(set(names)) < len(names):
        raise DataError(f"two groups have the same name, among {', '.join(names)}")
    if any(GROUP in columns_of(part) for part in parts):
        raise DataError(f"a sample already has a column {GROUP!r}, which would be overwritten")
    codes = np.repeat(np.arange(len(parts), dtype=np.int32), [part.n_rows for part in parts])
    return joined(parts).with_columns({GROUP: Labels(codes, names)})


def joined(parts: Sequence[Data]) -> Data:
    """The rows of each sample in turn, with their columns."""
    parts = [sample for part in parts for sample in samples_of(part)]
    starts = np.cumsum([0, *(part.n_rows for part in parts)])
    kinds, origins = [], []
    for kind in range(3):
        found = [
            (*rows, origin + float(start))
            for part, start in zip(parts, starts, strict=False)
            for rows, origin in [(terms_of(part).parts[kind], origins_of(part)[kind])]
            if rows is not None and origin is not None
        ]
        columns = [_stacked(column) for column in zip(*found, strict=True)]
        make = next((type(x) for part in parts if (x := terms_of(part).parts[kind])), None)
        kinds.append(make and make(*columns[:-1]))
        origins.append(columns[-1] if found else None)
    bare = tuple(part.without_columns() for part in parts)
    data = Data(Terms(*kinds), "groups", tuple(origins), int(starts[-1]), _samples=bare)  # type: ignore[arg-type]
    names = dict.fromkeys(name for part in parts for name in columns_of(part))
    return data.with_columns({name: _joined_column(parts, name) for name in names})


def _joined_column(parts: Sequence[Data], name: str) -> Column:
    found = [
        column_of(part, name) if name in columns_of(part) else np.full(part.n_rows, np.nan)
        for part in parts
    ]
    if not any(isinstance(column, Labels) for column in found):
        return _stacked(found)  # type: ignore[arg-type]
    levels = tuple(dict.fromkeys(x for column in found for x in as_labels(column).levels))
    return Labels(_stacked([codes_in(levels, column, name) for column in found]), levels)


def _stacked(arrays: Sequence[Array]) -> Array:
    return namespace(*arrays).concatenate(arrays)
