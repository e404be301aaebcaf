"""`jaxburr sensitivity`."""

from pathlib import Path
from typing import Any

import click

from jaxburr.cli import models, options, output
from jaxburr.cli.session import session
from jaxburr.errors import DataError, Status


@click.command(cls=options.Command, short_help="Show what one Bayes estimate depends on.")
@options.model
@models.structure
@models.use
@click.option(
    "--estimate",
    metavar="QUANTITY",
    help=f"What to examine: {options.QUANTITIES}. By default R(t) at a late failure, or "
    "the B10 life of a model.",
)
@click.option("--at", metavar="TIME", help="Examine R(t) at this time.")
@click.option(
    "--loss",
    default="absolute",
    metavar="LOSS",
    help=f"{options.LOSSES}. The default, absolute, gives the posterior median.",
)
@options.plot
@options.as_json
@options.no_cache
@options.data_file
def sensitivity(file: str, plot: Path | None, as_json: bool, no_cache: bool, **given: Any) -> None:
    """Show how one Bayes estimate from FILE depends on the prior and on each observation.

    \b
      jaxburr sensitivity pumps.csv --family weibull --estimate b10 --plot b10.png
    """
    sources = [file, *options.family_files(given["family"])]
    output.check_destination(plot, "--plot", output.PICTURES, sources)
    if given["estimate"] is not None and given["at"] is not None:
        raise click.UsageError("Give --estimate or --at, not both: this examines one estimate.")
    structure = models.Structure.of(given)

    with session(no_cache) as take_notes:
        from jaxburr.analysis.sensitivity import sensitivity as examine
        from jaxburr.bayes.posterior import posterior
        from jaxburr.classical.summary import quantities
        from jaxburr.classical.summary.document import Preformatted, Section
        from jaxburr.cli import inputs
        from jaxburr.io.specs import terms as spec_terms
        from jaxburr.model.composite.functionals import At
        from jaxburr.model.functionals import Quantile, Reliability
        from jaxburr.reporting import sections

        reading = {name: given[name] for name in options.READING}
        family = structure.family_name(given["family"])
        model = inputs.gather(file, reading, family, given["fix"], given["prior"], structure)
        of_columns = take_notes() if model.about_model else []
        loss = spec_terms.parse_loss(given["loss"])
        if given["estimate"] is not None:
            phi = spec_terms.parse_functional(given["estimate"], model.model)
        elif given["at"] is not None:
            phi = Reliability(spec_terms.parse_number(given["at"], "--at"))
        elif model.about_model:
            phi = Quantile(0.1)
        else:
            phi = Reliability(quantities.typical_times(model.data)[-2:][0])
        if not isinstance(phi, str) and (row := model.one_row("sensitivity")):
            phi = At(phi, row)
        post = posterior(
            model.model, model.data, model.prior, model.fixed, **options.how(given), throw=False
        )
        with output.working("Differentiating"):
            report = examine(post, phi, loss)

        name, rule = quantities.label(phi), spec_terms.spelling(loss)
        title = f"{name} under {rule} loss, by {post.method}"
        if report.status != Status.OK:
            hint = " The median is --loss absolute." * (rule != "absolute")
            raise DataError(f"there is no estimate of {title}. {report}{hint}")
        found = model.described() | {"method": post.method, "quantity": name, "loss": rule}
        found |= {key: getattr(report, key) for key in ("estimate", "sd", "verdict", "diagnosis")}
        found["warnings"] = of_columns + model.about_data["warnings"]
        try:
            if as_json:
                found |= {"rows": report.rows(), "notes": take_notes(of_columns)}
                output.emit_json("sensitivity", found)
            else:
                head = [sections.data_section(model.about_data), sections.model_section(found)]
                head += sections.warnings_section(found["warnings"])
                body = Section(f"Sensitivity of {title}", [Preformatted(str(report))])
                output.emit_sections([*head, body, *sections.notes_section(take_notes(of_columns))])
        finally:
            if plot is not None:
                from jaxburr.reporting import pictures

                figure = pictures.of_sensitivity(report, title)
                output.write_file(plot, pictures.encoded(figure, plot.suffix))
