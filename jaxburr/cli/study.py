"""`jaxburr study`."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from jaxburr.cli import options, output
from jaxburr.cli.session import session
from jaxburr.errors import DataError

_ENDINGS = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
_FIGURES = ["mean", "bias", "mse", "rmse", "risk", "coverage", "width"]
_CONNECT_SECONDS = 10


@click.command(cls=options.Command, short_help="Run a Monte Carlo study.")
@click.argument("spec", type=click.Path(path_type=Path), metavar="SPEC.toml")
@click.option(
    "--replications", type=click.IntRange(1), metavar="N", help="Replications in each cell."
)
@click.option("--seed", type=click.IntRange(0), metavar="SEED", help="Every cell uses this seed.")
@click.option(
    "--target-error",
    multiple=True,
    metavar="[FIGURE=]ERROR",
    help="Run until the Monte Carlo standard error of every bias, or of a figure as in "
    "coverage=0.002, is this small. Only --replications then sets a limit. Repeatable.",
)
@click.option(
    "--out",
    type=options.DESTINATION,
    metavar="DIR",
    help="Store the replications here. The same command resumes, and a larger N adds to them.",
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster, as in tcp://host:8786."
)
@click.option(
    "--format",
    "form",
    type=options.Words(["table", "csv", "json", "markdown", "latex"]),
    metavar="FORMAT",
    help="table, csv, json, markdown or latex. By default a table, or as --summary ends.",
)
@click.option("--json", "as_json", is_flag=True, help="The same as --format json.")
@click.option(
    "--summary",
    type=options.DESTINATION,
    metavar="FILE",
    help="Write the summary to this file, and print the table.",
)
@options.plot
@click.option(
    "--figure",
    type=options.Words(_FIGURES),
    default="rmse",
    show_default=True,
    metavar="FIGURE",
    help=f"What --plot shows: {', '.join(_FIGURES)}.",
)
@options.no_cache
def study(spec: Path, summary: Path | None, plot: Path | None, **given: Any) -> None:
    """Run the Monte Carlo study, or the grid of studies, that SPEC.toml describes.

    \b
      version = 1
      replications = 2000
      truth = { family = "Weibull", parameters = { shape = 2, scale = 1 } }
      scheme = { type = "type2", n = [20, 40], r = 15 }    # a list makes a grid
      targets = { R = "reliability(0.7)" }
      estimators.mle = { type = "mle" }
      estimators.linex = { type = "bayes", loss = "linex(5)" }
    """
    output.check_destination(summary, "--summary", (), [spec])
    output.check_destination(plot, "--plot", output.PICTURES, [spec])
    if given["as_json"] and given["form"] not in (None, "json"):
        raise click.UsageError("--json and --format disagree.")
    if summary is not None and plot is not None and summary.resolve() == plot.resolve():
        raise click.UsageError("--summary and --plot name the same file.")
    usual = _ENDINGS.get(summary.suffix.lower(), "table") if summary else "table"
    form = "json" if given["as_json"] else given["form"] or usual

    with session(given["no_cache"]):
        from jaxburr.io.specs.read import read_specification
        from jaxburr.reporting import study_text

        specification = read_specification(spec)
        studies = specification.studies()
        for kept in [] if given["out"] is None else (summary, plot):
            if kept is not None and _is_stored(kept, given["out"]):
                raise DataError(f"{kept} is part of the stored study: choose another name")
        if plot is not None and given["figure"] in ("coverage", "width"):
            estimators = [e for cell in studies for e in cell.estimators.values()]
            if not any(e.interval or getattr(e, "prediction", None) for e in estimators):
                raise DataError(f"--figure {given['figure']} needs an estimator with an interval")
        results, found = _run(specification, studies, given)

        def written(form: str) -> str:
            if form == "table":
                return study_text.report(specification, results, found)
            return str(getattr(found, f"to_{form}")())

        with contextlib.ExitStack() as later:
            if plot is not None:
                later.callback(_draw, found, given["figure"], plot)
            if summary is not None:
                later.callback(output.write_file, summary, written(form).encode())
            output.emit(written(form if summary is None else "table"))


def _is_stored(path: Path, out: Path) -> bool:
    is_inside = path.resolve().is_relative_to(out.resolve())
    first = path.resolve().relative_to(out.resolve()).parts[:1] if is_inside else ("",)
    return not first or first[0].startswith(("cell-", "cells.json", "specification.toml"))


def _run(specification: Any, studies: list[Any], given: dict[str, Any]) -> tuple[list[Any], Any]:
    from jaxburr.analysis.common import whole_number
    from jaxburr.classical.results import check_seed
    from jaxburr.io.specs.folder import cell_folders
    from jaxburr.io.specs.read import describe_cell
    from jaxburr.study.running.stopping import check_goal
    from jaxburr.study.study import MAX_REPLICATIONS, plan_of
    from jaxburr.study.summary.report import combine

    settings = specification.settings
    goal = _goal(given["target_error"])
    replications = given["replications"] or (None if goal else settings.get("replications"))
    goal = goal or settings.get("target_error")
    seed = int(check_seed(settings.get("seed", 0) if given["seed"] is None else given["seed"]))
    if replications is not None:
        whole_number(replications, "replications", 1, MAX_REPLICATIONS)
    elif goal is None:
        raise DataError("say how long to run: give --replications, --target-error or both")
    for cell in studies if goal is not None else []:
        check_goal(goal, plan_of(cell))

    results: list[Any] = []
    with _client(given["scheduler"]) as client:
        out = given["out"]
        folders = [None] * len(studies) if out is None else cell_folders(specification, out)
        for cell, labels, folder in zip(studies, specification.labels, folders, strict=True):
            if labels and sys.stderr is not None and sys.stderr.isatty():
                output.complain(
                    f"Cell {len(results) + 1} of {len(studies)}: {describe_cell(labels)}"
                )
            how = {"out": folder, "client": client, "target_error": goal}
            results.append(cell.run(replications, seed, keep_estimates=False, **how))
    summaries = [result.summary() for result in results]
    return results, combine(zip(specification.labels, summaries, strict=True))


def _goal(texts: tuple[str, ...]) -> dict[str, float]:
    from jaxburr.io.specs.terms import parse_number

    pairs = (text.rpartition("=") for text in texts)
    return {name.strip() or "bias": parse_number(x, "--target-error") for name, _, x in pairs}


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if not address.strip():
        raise DataError("--scheduler needs an address, such as tcp://host:8786")
    try:
        from dask.distributed import Client
    except ImportError:
        raise DataError("--scheduler needs Dask: pip install 'jaxburr[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with contextlib.closing(client):
        if not client.nthreads():
            output.complain(f"Note: the scheduler at {address} has no workers yet; waiting.")
        yield client


def _draw(summary: Any, figure: str, path: Path) -> None:
    from jaxburr.reporting import pictures

    output.write_file(path, pictures.encoded(pictures.of_study(summary, figure), path.suffix))
