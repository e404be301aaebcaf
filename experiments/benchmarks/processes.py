"""Whole processes: the command line, and the memory of a long study."""

import json

from experiments.benchmarks.cell import WINGO
from experiments.benchmarks.launch import Job, import_jax, python
from experiments.benchmarks.timing import Disagreement, interleave, spread

DEFAULT = ["-m", "jaxburr", "fit", WINGO, "--n", "30"]
LIKE = [*DEFAULT, "--family", "burr12", "--prior", "al-hussaini-jaheen(1,1,1,1)", "--at", "0.5"]
NUMPYRO = ["-m", "experiments.benchmarks.numpyro_fit", WINGO]


def fit_row(report):
    like, numpyro = Job(*LIKE), Job(*NUMPYRO)
    fits = {"`jaxburr fit`, NumPyro's model": like, "`jaxburr fit` with no option": Job(*DEFAULT)}
    tasks = {name: job.first for name, job in fits.items()} | {"NumPyro": numpyro.first}
    cold = interleave(tasks, report.first_rounds)

    found = json.loads(python(*LIKE, "--json", cache=like.cache).stdout)
    ours = {x["quantity"]: x["median"]["value"] for x in found["posterior"]["estimates"]}
    theirs = json.loads(numpyro.printed[-1])
    medians = [ours[x] for x in ("c", "k", "R(0.5)")], [theirs[x][1] for x in "ckR"]
    report.agree("`jaxburr fit`: the NumPyro script's medians", *medians, 0.03)

    tasks = {name: job.again for name, job in fits.items()} | {"jax": import_jax}
    warm = interleave(tasks, report.rounds)
    for name, job in fits.items():
        if len(set(job.printed)) > 1:
            raise Disagreement(f"{name}: a later run printed something else than the first")
        report.costs(f"{name}, first run", cold[name], "NumPyro script", cold["NumPyro"], 1)
        report.costs(f"{name}, run again", warm[name], "`import jax`", warm["jax"], 4)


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
