import ast
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxburr as jb

PACKAGE = Path(jb.__file__).parent
LAYERS = ["numerics", "core", "inference", "simulation", "io", "reporting", "cli"]
# Modules that only give public names to those of a higher layer.
FACADES = {"schemes": "simulation", "plots": "reporting", "__main__": "cli"}


def layer(name):
    name = FACADES.get(name, name)
    return LAYERS.index(name if name in LAYERS else "core")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_and_stay_out_of_private_modules():
    faults = []
    for path in PACKAGE.rglob("*.py"):
        own = layer(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for parts in (name.split(".") for name in imports(path)):
            if parts[0] == "jaxburr" and len(parts) > 1 and not parts[1].startswith("__"):
                faults += [(path.name, parts)] * (layer(parts[1]) > own)
            faults += [(path.name, parts)] * ("_src" in parts)
    assert not faults


def test_every_public_name_resolves():
    assert all(getattr(jb, name) is not None for name in jb.__all__)
    assert all(status.message.endswith(".") for status in jb.Status)


def test_importing_turns_float64_on_and_starts_no_backend():
    # Choosing the number of devices fails once a backend has started.
    code = (
        "import jaxburr as jb, jax; [getattr(jb, name) for name in jb.__all__];"
        "jax.config.update('jax_num_cpu_devices', 3); print(jax.numpy.ones(1).dtype)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "float64"


def test_float32_is_refused(wingo):
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="float64"):
        jb.mle(jb.Burr12, wingo)
