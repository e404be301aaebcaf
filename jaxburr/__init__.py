"""Bayesian and likelihood estimation for lifetime data, in JAX.

Importing this package turns on JAX's float64, for this process only. Its names load on first use,
so that the command line can answer `--help` without importing JAX.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

import lazy_loader

__version__ = "0.1.0"


class _JaxFinder:
    """Finds JAX where the other finders do. JAX_ENABLE_X64 would reach child processes too."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = spec.loader and _JaxLoader(spec)  # type: ignore[assignment]
                return spec
        return None


class _JaxLoader:
    """Stands in for JAX's loader until it has run, and then turns float64 on."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec, self._loader = spec, spec.loader

    def __getattr__(self, name: str) -> object:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert self._loader is not None
        self._spec.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        module.config.update("jax_enable_x64", True)


if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    sys.meta_path.insert(0, _JaxFinder())

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
