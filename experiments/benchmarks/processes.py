"""Whole processes: the command line, and the memory of a long study."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.cell import WINGO
from experiments.benchmarks.timing import Disagreement, interleave, spread

HERE = Path(__file__).parent
DEFAULT = ["-m", "jaxburr", "fit", str(WINGO), "--n", "30"]
LIKE = [*DEFAULT, "--family", "burr12", "--prior", "al-hussaini-jaheen(1,1,1,1)", "--at", "0.5"]
FITS = {"`jaxburr fit`, NumPyro's model": LIKE, "`jaxburr fit`, default model": DEFAULT}


def python(*arguments, cache=None):
    """Run Python, with no compilation cache but jaxburr's own in the folder `cache`."""
    unwanted = ("JAX_COMPILATION_CACHE", "JAX_PERSISTENT_CACHE", "JAXBURR_", "PYTHONDONTWRITE")
    env = {name: x for name, x in os.environ.items() if not name.startswith(unwanted)}
    env |= {"JAXBURR_CACHE_DIR": cache} if cache else {"JAXBURR_NO_CACHE": "1"}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=env, cwd=HERE.parents[1], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done


def fit_row(report):
    with tempfile.TemporaryDirectory() as parent:
        caches, printed = {}, {}

        def first(name):
            caches[name] = tempfile.mkdtemp(dir=parent)
            printed[name] = python(*FITS[name], cache=caches[name]).stdout

        def later(name):
            if python(*FITS[name], cache=caches[name]).stdout != printed[name]:
                raise Disagreement(f"{name}: a later run printed something else than the first")

        def numpyro():
            printed["NumPyro"] = python(str(HERE / "numpyro_fit.py"), str(WINGO)).stdout

        tasks = {name: lambda name=name: first(name) for name in FITS} | {"NumPyro": numpyro}
        cold = interleave(tasks, 1 if report.quick else 2)

        like = next(iter(FITS))
        found = json.loads(python(*LIKE, "--json", cache=caches[like]).stdout)
        ours = {x["quantity"]: x["median"]["value"] for x in found["posterior"]["estimates"]}
        theirs = json.loads(printed["NumPyro"])
        medians = [ours[x] for x in ("c", "k", "R(0.5)")], [theirs[x][1] for x in "ckR"]
        report.agree("`jaxburr fit`: the NumPyro script's medians", *medians, 0.03)

        tasks = {name: lambda name=name: later(name) for name in FITS}
        warm = interleave(tasks | {"jax": lambda: python("-c", "import jax")}, report.rounds)
    for name in FITS:
        report.costs(f"{name}, first run", cold[name], "NumPyro script", cold["NumPyro"], 1)
        report.costs(f"{name}, later runs", warm[name], "`import jax`", warm["jax"], 4)


def help_row(report):
    command = ("-m", "jaxburr", "--help")
    log = python("-X", "importtime", *command).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in log}
    if "jaxburr" not in imported:
        raise RuntimeError("Python's log of imports could not be read")
    times = interleave({"help": lambda: python(*command)}, report.rounds)["help"]
    met = not imported & {"jax", "jaxlib"}
    result = "JAX not imported" if met else "JAX imported"
    report.add("`jaxburr --help`", spread(times), "", result, "no JAX", met)


def scale_row(report):
    small = 20_000 if report.quick else 1_000_000
    found = json.loads(python("-m", "experiments.benchmarks.long_study", str(small)).stdout)
    short, long = found["short"], found["long"]
    if long["failed"]:
        raise Disagreement(f"{long['failed']} estimates of the long study failed")
    report.agree("long study: the short one's means", long["means"], short["means"], small**-0.5)
    work, peak = f"{10 * small:,} replications, summaries only", found["peak_bytes"]
    report.add(f"{work}: memory", f"{peak / 1e6:.0f} MB", "", "", "under 1 GB", peak < 1e9)
    # Linear is taken to mean ten times the time, with a tenth more for noise.
    report.costs(f"{work}: time", long["seconds"], f"{small:,}", short["seconds"], 11)
