"""Kim's Table 4.3 as whole processes: jaxburr, the SciPy loop, and Numba with its compilation."""

from pathlib import Path

import numpy as np

import jaxburr as jb
from experiments.benchmarks import cell, launch, numba_cell, scipy_loop
from experiments.benchmarks.launch import Job
from experiments.benchmarks.timing import interleave

SCRIPTS = Path(__file__).parent / "scripts"
WORK = "Table 4.3 as a script"
CHECKED_BY_SCIPY = 5
# Four standard errors of the difference between two simulations of the smallest cell's mean.
MONTE_CARLO = 0.08


def figures(text):
    """The mean and the MSE of each estimator in each cell."""
    return np.array([line.split()[-2:] for line in text.splitlines()], float)


def samples(n, r):
    """The log failure times that jaxburr's script draws for one cell."""
    truth, scheme = jb.Burr12(cell.C, cell.K), jb.schemes.Type2(n, r)
    study = jb.Study(truth, scheme, {"k": "k"}, {"mle": jb.MLE()})
    rows = (study.sample(0, i).rows() for i in range(cell.TABLE_REPLICATIONS))
    return [np.log(lower[lower == upper]) for lower, upper, _ in rows]


def expected_figures(report):
    """The table that the rivals' estimators give on jaxburr's samples."""
    table, by_numba, by_scipy = [], [], []
    for n, r in cell.TABLE_SIZES:
        drawn = samples(n, r)
        found = np.array([numba_cell.estimate(y, True, n) for y in drawn])
        table += zip(found.mean(0), ((found - cell.TRUE_VALUE) ** 2).mean(0), strict=True)
        by_numba += list(found[:CHECKED_BY_SCIPY])
        by_scipy += [scipy_loop.estimate(y, n) for y in drawn[:CHECKED_BY_SCIPY]]
    report.agree("table: SciPy and Numba on the same samples", by_scipy, by_numba, 1e-6)
    return np.array(table)


def table_row(report):
    expected, ours = expected_figures(report), Job(SCRIPTS / "table_jaxburr.py")
    scipy, numba = "SciPy loop on one core", "Numba with its compilation"
    rivals = {scipy: Job(SCRIPTS / "table_scipy.py"), numba: Job(SCRIPTS / "table_numba.py")}
    tasks = {"ours": ours.first} | {name: job.first for name, job in rivals.items()}
    cold = interleave(tasks, report.first_rounds)
    warm = interleave({"ours": ours.again, "jax": launch.import_jax}, report.rounds)

    found = [figures(text) for text in ours.printed]
    report.agree("table: Numba on the same samples", found, expected, 1e-7)
    for name, job in rivals.items():
        means = figures(job.printed[-1])[:, 0]
        report.agree(f"table: means simulated by {name}", means, expected[:, 0], MONTE_CARLO)

    report.faster(f"{WORK}, first run", cold["ours"], scipy, cold[scipy], 2.5)
    report.costs(f"{WORK}, first run", cold["ours"], numba, cold[numba], 1)
    report.costs(f"{WORK}, run again", warm["ours"], "`import jax`", warm["jax"], 2)
