"""Loss functions. Each can be called as `loss(estimate, truth)`; its parameters may be arrays."""

from jaxburr.model.losses import (
    Absolute,
    Custom,
    Entropy,
    Linex,
    Loss,
    Pinball,
    Precautionary,
    SquaredError,
    SquaredLog,
    Squarex,
    SquarexApprox,
)

__all__ = [
    "Absolute",
    "Custom",
    "Entropy",
    "Linex",
    "Loss",
    "Pinball",
    "Precautionary",
    "SquaredError",
    "SquaredLog",
    "Squarex",
    "SquarexApprox",
]
