import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxburr as jb

PACKAGE = Path(jb.__file__).parent
LAYERS = (
    "errors compiling numerics model classical bayes analysis study design io reporting cli faces"
)
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): tree
    for path in PACKAGE.rglob("*.py")
    for tree in [ast.parse(path.read_text(encoding="utf-8"))]
}


def layer(module):
    name, order = [*module.split("."), "errors"][1], LAYERS.split()
    return order.index(name if name in order else "faces")


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


GRAPH = {
    module: {n if n in MODULES else n.rpartition(".")[0] for n in imports(tree)} & set(MODULES)
    for module, tree in MODULES.items()
}


def test_imports_point_down_with_no_circle():
    assert not [(a, b) for a, used in GRAPH.items() for b in used if layer(b) > layer(a)]
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_no_module_uses_a_private_name_of_another():
    # Those of named tuples and of `os` are public, and SciPy's censored data have no others.
    allowed = {
        "_replace",
        "_asdict",
        "_fields",
        "_exit",
        "_uncensored",
        "_right",
        "_left",
        "_interval",
    }
    faults = []
    for module, tree in MODULES.items():
        own, used = set(allowed), {part for name in imports(tree) for part in name.split(".")}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                is_own = isinstance(node.ctx, ast.Store) or getattr(node.value, "id", "") == "self"
                (own if is_own else used).add(node.attr)
            elif isinstance(node, ast.FunctionDef | ast.AnnAssign):
                own.add(getattr(node, "name", None) or getattr(node.target, "id", ""))
        faults += [(module, name) for name in used - own if re.match("_[a-zA-Z]", name)]
    assert not faults


def test_no_name_stands_for_any():
    nodes = [node for tree in MODULES.values() for node in ast.walk(tree)]
    values = [node.value for node in nodes if isinstance(node, ast.Assign | ast.AnnAssign)]
    assert not [value for value in values if getattr(value, "id", "") == "Any"]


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
