"""`jaxburr fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxburr.cli import models, options, output
from jaxburr.cli.session import session
from jaxburr.errors import DataError, Status

if TYPE_CHECKING:
    from jaxburr.bayes.posterior import Posterior
    from jaxburr.classical.fit import Fit
    from jaxburr.classical.summary.quantities import Questions
    from jaxburr.cli.inputs import Inputs
    from jaxburr.reporting.pictures import Picture


@click.command(cls=options.Command, short_help="Fit lifetimes by likelihood and by Bayes.")
@options.model
@models.structure
@models.use
@click.option("--at", multiple=True, metavar="TIMES", help="Times for R(t) and h(t), as in 0.5,2.")
@click.option(
    "--estimate", multiple=True, metavar="QUANTITY", help=f"Add {options.QUANTITIES}. Repeatable."
)
@click.option(
    "--loss",
    multiple=True,
    metavar="LOSS",
    help=f"Add the Bayes estimates under {options.LOSSES}. Repeatable.",
)
@click.option("--level", default=0.95, show_default=True, help="The level of every interval.")
@click.option(
    "--interval",
    multiple=True,
    type=options.Words(["wald", "profile", "equal-tailed", "hpd"]),
    metavar="KIND",
    help="wald (default) or profile for the MLE; equal-tailed (default) or hpd for the "
    "posterior. Give it twice to choose both.",
)
@click.option(
    "--empirical-bayes",
    type=options.Words(["joint", "per-unit"]),
    metavar="MARGINAL",
    help="Estimate the hyperparameters of --prior by the joint or the per-unit marginal.",
)
@click.option(
    "--hold", multiple=True, metavar="NAME", help="Do not estimate this one, such as k.shape."
)
@click.option(
    "--predict",
    multiple=True,
    type=click.IntRange(1),
    metavar="STEPS",
    help="Predict the record or failure this many ahead; 1 is the next. Repeatable.",
)
@click.option(
    "--new-units", type=click.IntRange(1), metavar="M", help="Predict failures among M new units."
)
@click.option("--compare-methods", is_flag=True, help="Show every method and its error.")
@click.option(
    "--report", type=options.DESTINATION, metavar="FILE.html", help="Write a page with plots."
)
@options.as_json
@options.no_cache
@options.data_file
def fit(file: str, report: Path | None, no_cache: bool, **given: Any) -> None:
    """Fit the lifetimes in FILE by maximum likelihood and by Bayes.

    FILE is a CSV or TSV file, a list of times, an .xlsx, .xls or .ods workbook, or - for
    standard input.

    \b
      jaxburr fit pumps.csv
      jaxburr fit pumps.csv --family weibull --at 500,1000 --report pumps.html
      jaxburr fit test.csv --n 30 --family burr12 --fix c=2 --prior 'k=gamma(9,3)' --loss 'linex(5)'
      jaxburr fit oven.csv --covariates 'arrhenius(celsius)' --use celsius=50
      jaxburr fit pumps.csv --by supplier --share shape
    """
    sources = [file, *options.family_files(given["family"])]
    output.check_destination(report, "--report", (".html", ".htm"), sources)
    if given["hold"] and not given["empirical_bayes"]:
        raise click.UsageError("--hold is for --empirical-bayes.")
    if given["empirical_bayes"] and not given["prior"]:
        raise click.UsageError("--empirical-bayes needs a --prior, such as 'k=exponential(1)'.")
    structure = models.Structure.of(given)

    with session(no_cache) as take_notes:
        from jaxburr.cli import inputs
        from jaxburr.reporting import cautions
        from jaxburr.reporting.findings import extrapolations
        from jaxburr.reporting.sections import fit_sections

        reading = {name: given[name] for name in options.READING}
        family = structure.family_name(given["family"])
        model = inputs.gather(file, reading, family, given["fix"], given["prior"], structure)
        of_columns = take_notes() if model.about_model else []
        asked = _questions(model, given)
        with output.working("Fitting"):
            best, post, found = _analyse(model, asked, given)
            found["bounds"] = cautions.bounds(model.model, model.data, model.fixed, asked)
            found["warnings"] = of_columns + cautions.of_fit(found, model.data, best, model.prior)
        far = [] if post is None else extrapolations(found["posterior"], asked, model.data)
        found["notes"] = far + take_notes(of_columns)
        sections = fit_sections(found)
        try:
            if given["as_json"]:
                output.emit_json("fit", found)
            else:
                output.emit_sections(sections)
        finally:
            if report is not None:
                from jaxburr.reporting import html

                with output.working("Drawing"):
                    drawn = [] if post is None else _pictures(model, post, best, asked)
                title = f"{found['family']} fit to {Path(found['data']['source']).name}"
                page = html.page(title, sections, drawn, take_notes(of_columns))
                output.write_file(report, page.encode())


def _pictures(
    model: "Inputs", post: "Posterior", best: "Fit", asked: "Questions"
) -> "list[Picture]":
    from jaxburr.reporting import pictures
    from jaxburr.reporting.models.gallery import of_model

    if model.about_model is None:
        return pictures.of_fit(post, best, asked)
    return of_model(post, best, model.conditions, asked.level)


def _questions(model: "Inputs", given: dict[str, Any]) -> "Questions":
    from jaxburr.classical.summary.quantities import Questions, usual_rows
    from jaxburr.cli import inputs
    from jaxburr.compiling.record import ranges_of
    from jaxburr.io.specs import terms as spec_terms
    from jaxburr.model.functionals import Hazard

    if not 0 < given["level"] < 1:
        raise DataError(f"--level must lie between 0 and 1, such as 0.9; got {given['level']:g}")
    at = inputs.times(given["at"])
    free = [name for name in ranges_of(model.model) if name not in model.fixed]
    more = [spec_terms.parse_functional(text, model.model) for text in given["estimate"]]
    losses = dict.fromkeys(map(spec_terms.parse_loss, given["loss"]))
    return Questions(
        usual_rows(model.model, free, model.data, model.conditions, at, [*map(Hazard, at), *more]),
        [(spec_terms.spelling(loss), loss) for loss in losses],
        given["level"],
        _kind(given["interval"], "wald", "profile"),
        _kind(given["interval"], "equal_tailed", "hpd"),
    )


def _kind(chosen: Sequence[str], usual: str, other: str) -> str:
    if usual in chosen and other in chosen:
        raise click.UsageError(f"--interval takes {usual.replace('_', '-')} or {other}, not both.")
    return other if other in chosen else usual


def _analyse(model: "Inputs", asked: "Questions", given: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The MLE, the posterior if there is one, and all that was found."""
    from jaxburr.bayes.posterior import for_display, posterior
    from jaxburr.bayes.summary import posterior_findings
    from jaxburr.compiling.devices import side_by_side
    from jaxburr.reporting import findings
    from jaxburr.reporting.quantities import Sketched

    found = model.described() | {"level": asked.level}
    family, data, fixed = model.model, model.data, model.fixed
    start = posterior(family, data, model.prior, fixed, **options.how(given), throw=False)
    post = _tuned(model, given, found) if given["empirical_bayes"] else start
    is_plain = not (asked.losses or given["compare_methods"] or asked.credible == "hpd")
    is_plain &= not given["as_json"]
    if post is not None and is_plain:
        post = for_display(post)
    steps = dict.fromkeys(given["predict"] or ([1] if given["new_units"] else []))
    rows = model.conditions.complete() if steps else []
    futures = [
        (post or start).predict(step, new_units=given["new_units"], row=row or None)
        for row in rows
        for step in steps
    ]
    shown = Sketched if is_plain and model.about_model else lambda x: x
    tasks: list[Any] = [
        lambda: None if post is None else posterior_findings(shown(post), asked, futures),
        lambda: findings.by_likelihood(family, data, fixed, asked),
    ]
    bayes, (best, found["mle"]) = side_by_side(tasks)
    found |= {"posterior": bayes, "method_comparison": None}
    if post is None or not bayes["estimates"]:
        return best, None, found
    if given["compare_methods"]:
        found["method_comparison"] = findings.by_every_method(post, asked)
    return best, post, found


def _tuned(model: "Inputs", given: dict[str, Any], found: dict[str, Any]) -> "Posterior | None":
    """The empirical Bayes posterior, with its prior noted in `found`. Default priors stay."""
    from jaxburr.bayes.empirical import empirical_bayes
    from jaxburr.compiling.record import ranges_of
    from jaxburr.io.specs.terms import split
    from jaxburr.reporting.findings import about_prior

    names = {
        key: [name if split(key)[1:] else f"{key}.{name}" for name in ranges_of(part)]
        for key, part in model.prior.items()
    }
    hold = [name for text in given["hold"] for name in split(text)]
    hold += [name for key in names if model.origins[key] == "default" for name in names[key]]
    marginal = given["empirical_bayes"]
    tuned = empirical_bayes(
        *(model.model, model.data, model.prior, model.fixed, marginal),
        hold=hold,
        method=given["method"],
        throw=False,
    )
    found["empirical_bayes"] = {
        "marginal": marginal,
        "held": hold,
        "status": Status(int(tuned.status)).name,
        "log_marginal": float(tuned.log_marginal),
    }
    if tuned.status != Status.OK:
        return None
    origins = {k: "estimated" if set(names[k]) - set(hold) else x for k, x in model.origins.items()}
    found["prior"] = about_prior(tuned.prior, origins)
    return tuned.posterior
