"""Time jaxburr beside its rivals, after checking that their answers agree, and print Markdown.

A missed target is reported. Answers that disagree make the run fail.
"""

import argparse
import importlib
import os
import platform
import sys
import time
import traceback
from importlib import metadata
from pathlib import Path

from experiments.benchmarks import hardware, launch, released
from experiments.benchmarks.timing import Report

ROWS = {
    "cell": "studies.cell_row",
    "quadrature": "studies.quadrature_row",
    "user": "studies.user_row",
    "own-parts": "studies.own_parts_row",
    "losses": "studies.losses_row",
    "eager-losses": "single.eager_losses_row",
    "posterior": "single.posterior_row",
    "mle": "single.mle_row",
    "regression": "regression.rossi_row",
    "million": "regression.million_row",
    "importance": "posteriors.rossi_row",
    "removals": "planning.removals_row",
    "risk": "planning.risk_row",
    "table": "table.table_row",
    "own-family": "since_release.own_family_row",
    "readme": "since_release.readme_row",
    "fit": "processes.fit_row",
    "covariates": "regression_process.regression_process_row",
    "report": "since_release.report_row",
    "compare": "since_release.compare_row",
    "sensitivity": "since_release.sensitivity_row",
    "papers": "since_release.papers_row",
    "help": "processes.help_row",
    "scale": "processes.scale_row",
}
ONLY_WHEN_NAMED = ("papers",)
PACKAGES = ("jaxburr", "jax", "numpy", "scipy", "numba", "numpyro", "blackjax", "lifelines")
OUTPUT = Path(__file__).parents[1] / "output"


def version(package):
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def machine():
    import jax

    devices = ", ".join(device.device_kind for device in jax.local_devices())
    lines = [
        f"{hardware.processor()}; JAX's devices: {devices}",
        f"Python {platform.python_version()}, {', '.join(map(version, PACKAGES))}",
    ]
    if hasattr(os, "getloadavg"):
        lines.append(f"Load average at the start: {os.getloadavg()[0]:.1f}")
    if jax.config.jax_compilation_cache_dir:
        lines.append("JAX's compilation cache is on, so compilation may be understated")
    return lines


def arguments():
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    rows = f"{', '.join(ROWS)}; default: all but {', '.join(ONLY_WHEN_NAMED)}"
    parser.add_argument("rows", nargs="*", metavar="ROW", help=rows)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    parser.add_argument(
        "--rounds", type=int, metavar="N", help="turns for each rival; default: 5, 2 for first runs"
    )
    parser.add_argument(
        "--measure-released",
        action="store_true",
        help=f"time commit {released.COMMIT} anew, in place of its times in {released.KEPT.name}",
    )
    given = parser.parse_args()
    if given.rounds is not None and given.rounds < 1:
        parser.error("--rounds must be at least 1")
    if unknown := [name for name in given.rows if name not in ROWS]:
        parser.error(f"no row is named {unknown[0]}; there are {', '.join(ROWS)}")
    return given


def main():
    given = arguments()
    # On a GPU, leave memory for the processes that some rows start.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

    report = Report(given.quick, given.rounds, given.measure_released)
    notes, failed = machine(), []
    launch.prepare(launch.ROOT)
    if given.quick:
        notes.append("Quick mode: the sizes are too small for the verdicts to count")
    start = time.perf_counter()
    for name in given.rows or [name for name in ROWS if name not in ONLY_WHEN_NAMED]:
        print(f"[{time.perf_counter() - start:3.0f} s] {name}", file=sys.stderr, flush=True)
        module, function = ROWS[name].split(".")
        try:
            getattr(importlib.import_module(f"experiments.benchmarks.{module}"), function)(report)
        except ModuleNotFoundError as error:
            failed.append(f"{name} needs {error.name}: pip install '.[bench]'")
        except released.Unavailable as error:
            failed.append(f"{name} was not run: {error}")
        except Exception as error:
            # Keep the minutes of measurement that the other rows took.
            traceback.print_exc()
            failed.append(f"{name} failed: {error}")
    notes += [*report.notes, f"The whole run took {time.perf_counter() - start:.0f} s", *failed]

    text = "".join(f"- {note}\n" for note in notes) + f"\n{report}\n"
    print(text)
    (OUTPUT / "benchmarks.md").write_text(text, encoding="utf-8")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
