"""Whole processes whose target is a share of the time that the released version takes."""

import re
from pathlib import Path

from experiments.benchmarks import launch, printed, released
from experiments.benchmarks.launch import Job
from experiments.benchmarks.timing import interleave

OWN_FAMILY = Path(__file__).parent / "scripts/own_family.py"
# Relative paths, which mean the same in both trees.
WINGO = ("experiments/examples/wingo.csv", "--n", "30")
REPORT = ("-m", "jaxburr", "fit", *WINGO, "--report", "experiments/output/wingo.html")
COMPARE = ("-m", "jaxburr", "compare", *WINGO)
SENSITIVITY = ("-m", "jaxburr", "sensitivity", *WINGO)
PAPERS = ("-m", "experiments.papers")
THIRD = 1 / 3


def first_runs(report, work, job):
    """Our times with an empty cache, and the released version's times and output."""
    if not report.anew and (entry := released.kept(job.arguments)):
        report.notes.append(
            f"{work}: the released time was kept from {entry['date']}; "
            "`--measure-released` measures it anew"
        )
        return interleave({"ours": job.first}, report.first_rounds)["ours"], entry
    theirs = Job(*job.arguments, tree=released.tree())
    times = interleave({"theirs": theirs.first, "ours": job.first}, report.first_rounds)
    return times["ours"], released.keep(job.arguments, times["theirs"], theirs.printed[0])


def first_run_row(report, work, job, share):
    ours, theirs = first_runs(report, work, job)
    printed.agree(report, f"{work}: released", job.printed[-1], theirs["printed"])
    report.costs(f"{work}, first run", ours, "released", theirs["seconds"], share)
    return theirs


def later_runs(report, work, job, theirs, rivals):
    times = interleave({"ours": job.again, **rivals}, report.rounds)
    printed.agree(report, f"{work}, run again: released", job.printed[-1], theirs["printed"])
    return times


def own_family_row(report):
    work, job = "a posterior of a user's family, with an interval of a lambda", Job(OWN_FAMILY)
    theirs = first_run_row(report, work, job, 0.5)
    times = later_runs(report, work, job, theirs, {"jax": launch.import_jax})
    report.costs(f"{work}, run again", times["ours"], "`import jax`", times["jax"], 2)


def readme_script(tree):
    text = (tree / "README.md").read_text(encoding="utf-8")
    script = launch.new_folder() / "readme.py"
    script.write_text("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)), "utf-8")
    return script


def readme_row(report):
    work, job = "the README's examples", Job(readme_script(launch.ROOT))
    try:
        theirs = first_run_row(report, work, job, 0.4)
    except launch.ProcessFailed as error:
        if error.tree == launch.ROOT:
            raise
        report.notes.append("The released version cannot run this README, so both ran its own")
        work, job = "the released README's examples", Job(readme_script(released.tree()))
        theirs = first_run_row(report, work, job, 0.4)
    ours = later_runs(report, work, job, theirs, {})["ours"]
    report.costs(f"{work}, run again", ours, "released", theirs["seconds"], 0.25)


def report_row(report):
    first_run_row(report, "`jaxburr fit --report`", Job(*REPORT), THIRD)


def compare_row(report):
    first_run_row(report, "`jaxburr compare`", Job(*COMPARE), THIRD)


def sensitivity_row(report):
    first_run_row(report, "`jaxburr sensitivity`", Job(*SENSITIVITY), THIRD)


def papers_row(report):
    """The command checks its own answers, and fails if one differs from a paper's unexpectedly."""
    work = "`make reproduce`"
    ours, theirs = first_runs(report, work, Job(*PAPERS))
    report.costs(f"{work}, first run", ours, "released", theirs["seconds"], THIRD)
