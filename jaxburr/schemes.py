"""Designs of life tests, for `jaxburr.Study`. Each has `sample(key, dist)`, which gives data."""

from jaxburr.study.schemes import (
    AdaptiveProgressive,
    Complete,
    Hybrid,
    Progressive,
    Records,
    Type1,
    Type2,
)

__all__ = ["AdaptiveProgressive", "Complete", "Hybrid", "Progressive", "Records", "Type1", "Type2"]
