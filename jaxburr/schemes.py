"""Designs of life tests, for `jaxburr.Study`. Each has `sample(key, dist)`, which gives data."""

from jaxburr.study.schemes.by_row import ByGroup, ByRow
from jaxburr.study.schemes.composite import (
    BinomialRemovals,
    GeneralizedProgressiveHybrid,
    ProgressiveFirstFailure,
    ProgressiveHybrid,
    ProgressiveInspections,
    RandomCensoring,
    UnifiedHybrid,
)
from jaxburr.study.schemes.standard import (
    AdaptiveProgressive,
    Complete,
    Hybrid,
    Progressive,
    Records,
    Type1,
    Type2,
)

__all__ = [
    "AdaptiveProgressive",
    "BinomialRemovals",
    "ByGroup",
    "ByRow",
    "Complete",
    "GeneralizedProgressiveHybrid",
    "Hybrid",
    "Progressive",
    "ProgressiveFirstFailure",
    "ProgressiveHybrid",
    "ProgressiveInspections",
    "RandomCensoring",
    "Records",
    "Type1",
    "Type2",
    "UnifiedHybrid",
]
