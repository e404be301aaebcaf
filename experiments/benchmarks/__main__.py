"""Time jaxburr beside its rivals, after checking that their answers agree, and print Markdown.

A missed target is reported. Answers that disagree make the run fail.
"""

import argparse
import importlib
import os
import platform
import re
import sys
import time
import traceback
from importlib import metadata
from pathlib import Path

from experiments.benchmarks.timing import Report

ROWS = {
    "cell": "studies.cell_row",
    "quadrature": "studies.quadrature_row",
    "user": "studies.user_row",
    "losses": "studies.losses_row",
    "eager-losses": "single.eager_losses_row",
    "posterior": "single.posterior_row",
    "mle": "single.mle_row",
    "fit": "processes.fit_row",
    "help": "processes.help_row",
    "scale": "processes.scale_row",
}
PACKAGES = ("jaxburr", "jax", "numpy", "scipy", "numba", "numpyro", "lifelines")
OUTPUT = Path(__file__).parents[1] / "output"


def version(package):
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def machine():
    import jax

    processor, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists() and (named := re.search(r"model name\s*: (.*)", listing.read_text())):
        processor = named[1] + (" with AVX-512" if "avx512f" in named.string else "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    devices = ", ".join(device.device_kind for device in jax.local_devices())
    lines = [
        f"{processor}, {cores} cores, {platform.system()}; JAX's devices: {devices}",
        f"Python {platform.python_version()}, {', '.join(map(version, PACKAGES))}",
    ]
    if hasattr(os, "getloadavg"):
        lines.append(f"Load average at the start: {os.getloadavg()[0]:.1f}")
    if jax.config.jax_compilation_cache_dir:
        lines.append("JAX's compilation cache is on, so compilation may be understated")
    return lines


def main():
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    given = parser.parse_args()
    if unknown := [name for name in given.rows if name not in ROWS]:
        parser.error(f"no row is named {unknown[0]}; there are {', '.join(ROWS)}")
    # On a GPU, leave memory for the processes that some rows start.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

    report, notes, failed = Report(given.quick), machine(), []
    if given.quick:
        notes.append("Quick mode: the sizes are too small for the verdicts to count")
    start = time.perf_counter()
    for name in given.rows or ROWS:
        print(f"[{time.perf_counter() - start:3.0f} s] {name}", file=sys.stderr, flush=True)
        module, function = ROWS[name].split(".")
        try:
            getattr(importlib.import_module(f"experiments.benchmarks.{module}"), function)(report)
        except ModuleNotFoundError as error:
            failed.append(f"{name} needs {error.name}: pip install '.[bench]'")
        except Exception as error:
            # Keep the minutes of measurement that the other rows took.
            traceback.print_exc()
            failed.append(f"{name} failed: {error}")
    notes += [f"The whole run took {time.perf_counter() - start:.0f} s", *failed]

    text = "".join(f"- {note}\n" for note in notes) + f"\n{report}\n"
    print(text)
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / "benchmarks.md").write_text(text, encoding="utf-8")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
