"""Bayesian and likelihood estimation for lifetime data, in JAX.

Importing this package turns on JAX's float64. Its names load on first use, so that the command
line can answer `--help` without importing JAX.
"""

import os
import sys

import lazy_loader

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
