"""`jaxburr fit --covariates` as a whole process, beside a lifelines script.

The command also gives the posterior and the warnings, which the script does not.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.launch import Job, new_folder, python
from experiments.benchmarks.timing import Disagreement, interleave

SCRIPT = Path(__file__).parent / "scripts" / "regression_lifelines.py"


def rossi():
    from lifelines.datasets import load_rossi

    frame = load_rossi().rename(columns={"week": "time", "arrest": "status"})
    return frame, " + ".join(frame.columns[2:])


def accelerated_test():
    """Made up: 20 units at each of four voltages, stopped when a fifth were still running."""
    volts = np.repeat([26, 30, 34, 38], 20)
    lives = 50 * (volts / 32) ** -9.0 * np.random.default_rng(0).weibull(1.5, volts.size)
    end = np.quantile(lives, 0.8)
    columns = {"time": np.minimum(lives, end), "status": 1 * (lives <= end), "volts": volts}
    return pd.DataFrame(columns), "np.log(volts)"


def regression_process_row(report):
    for what, make in (
        ("one stress, 80 rows", accelerated_test),
        ("7 covariates, 432 rows", rossi),
    ):
        (frame, formula), file = make(), new_folder() / "data.csv"
        frame.to_csv(file, index=False)
        words = ("-m", "jaxburr", "fit", file, "--covariates", formula)
        ours, theirs = Job(*words), Job(SCRIPT, file, formula)
        cold = interleave({"ours": ours.first}, report.first_rounds)["ours"]
        theirs.first()
        warm = interleave({"ours": ours.again, "theirs": theirs.again}, report.rounds)

        work = f"`jaxburr fit --covariates`, {what}"
        if len(set(ours.printed)) > 1:
            raise Disagreement(f"{work}: a later run printed something else than the first")
        loglik = json.loads(python(*words, "--json", cache=ours.cache).stdout)["mle"]["loglik"]
        report.agree(f"{work}: lifelines", loglik, float(theirs.printed[-1].split()[-1]), 1e-6)
        report.faster(f"{work}, first run", cold, "lifelines script", warm["theirs"])
        report.costs(f"{work}, run again", warm["ours"], "lifelines script", warm["theirs"], 1)
