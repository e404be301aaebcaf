"""Samples: what was observed, the columns that go with it, and how to build one."""

from jaxburr.model.data.constructors import (
    as_data,
    censored,
    complete,
    from_bounds,
    from_events,
    from_log_progressive,
    from_log_records,
    progressive,
    records,
    type2,
)
from jaxburr.model.data.grouping import groups
from jaxburr.model.data.sample import Data, terms_of

__all__ = [
    "Data",
    "as_data",
    "censored",
    "complete",
    "from_bounds",
    "from_events",
    "from_log_progressive",
    "from_log_records",
    "groups",
    "progressive",
    "records",
    "terms_of",
    "type2",
]
