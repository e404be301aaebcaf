"""Python in a process of its own, on a chosen source tree and with a chosen cache."""

import compileall
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


class ProcessFailed(RuntimeError):
    """A process in the source tree `tree` ended with a status other than 0."""

    def __init__(self, message, tree):
        super().__init__(message)
        self.tree = tree


@functools.cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="jaxburr-bench-")


def new_folder():
    """An empty folder that lasts until this process ends."""
    return Path(tempfile.mkdtemp(dir=_scratch().name))


def prepare(tree):
    """Compile the byte-code, as an installation would, and make the folder for output."""
    for package in ("jaxburr", "experiments"):
        compileall.compile_dir(tree / package, quiet=1)
    (tree / "experiments/output").mkdir(exist_ok=True)


def python(*arguments, cache=None, tree=ROOT):
    """Run Python in `tree`, with no compilation cache but jaxburr's own in the folder `cache`."""
    unwanted = ("JAX_COMPILATION_CACHE", "JAX_PERSISTENT_CACHE", "JAXBURR_", "PYTHONDONTWRITE")
    env = {name: x for name, x in os.environ.items() if not name.startswith(unwanted)}
    env |= {"JAXBURR_CACHE_DIR": str(cache)} if cache else {"JAXBURR_NO_CACHE": "1"}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(tree), env.get("PYTHONPATH")]))
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=env, cwd=tree, capture_output=True, text=True)
    if done.returncode:
        raise ProcessFailed(f"{' '.join(command)} failed:\n{done.stderr or done.stdout}", tree)
    return done


def import_jax():
    python("-c", "import jax")


class Job:
    """One command. `printed` collects the output of each run, to be checked off the clock."""

    def __init__(self, *arguments, tree=ROOT):
        self.arguments, self.tree = arguments, tree
        self.cache, self.printed = None, []

    def first(self):
        """Run with an empty cache."""
        self.cache = new_folder()
        self.again()

    def again(self):
        """Run with the cache that the last run left."""
        self.printed.append(python(*self.arguments, cache=self.cache, tree=self.tree).stdout)
