"""`jaxburr compare`."""

from typing import Any

import click

from jaxburr.cli import models, options, output
from jaxburr.cli.session import session


@click.command(cls=options.Command, short_help="Rank families on one sample.")
@click.option(
    "--family",
    multiple=True,
    metavar="NAME",
    help=f"{options.FAMILIES}. Repeatable; by default Burr12Scaled, GenExpScaled, Weibull, "
    "Lognormal, LogLogistic, Lomax and Exponential, or with --covariates, --by or --modes "
    f"{', '.join(models.COMPARED)}.",
)
@models.structure
@click.option(
    "--bootstrap",
    type=click.IntRange(0),
    default=199,
    show_default=True,
    metavar="SAMPLES",
    help="Samples for each goodness-of-fit test; 0 leaves the tests out.",
)
@click.option("--seed", default=0, show_default=True, help="The seed of the bootstrap.")
@options.as_json
@options.no_cache
@options.data_file
def compare(
    file: str,
    family: tuple[str, ...],
    bootstrap: int,
    seed: int,
    as_json: bool,
    no_cache: bool,
    **given: Any,
) -> None:
    """Rank families on the lifetimes in FILE by AIC, BIC, evidence and goodness of fit."""
    structure = models.Structure.of(given | {"family": family})
    with session(no_cache) as take_notes:
        from jaxburr.analysis.family_comparison import compare_families
        from jaxburr.classical.summary.document import Preformatted, Section
        from jaxburr.cli import inputs
        from jaxburr.compiling.record import fields_of
        from jaxburr.errors import DataError
        from jaxburr.io.specs.terms import parse_family
        from jaxburr.model import priors
        from jaxburr.reporting import findings, sections

        names = [name for text in family for name in ([text] if ":" in text else text.split(","))]
        families = list(map(parse_family, names or models.COMPARED * structure.is_model))
        structure = structure.given(*families)
        reading = {name: given[name] for name in options.READING}
        data, about_data = inputs.read(file, reading, structure)
        chosen = {x.__name__: structure.model(x, data) for x in families}
        of_columns = take_notes() if structure.is_model else []
        with output.working("Fitting each family"):
            ranked = compare_families(
                data,
                chosen if structure.is_model else families or None,
                bootstrap=bootstrap,
                seed=seed,
            )

        rows, lines = ranked.rows(), []
        for row in rows:
            dist = ranked.families[row["family"]].fit.dist
            row["parameters"] = {name: float(x) for name, x in fields_of(dist).items()}
            try:
                prior = priors.default(type(dist), data)
            except DataError:  # the family's note says so
                prior = {}
            row["prior"] = findings.about_prior(prior, dict.fromkeys(prior, "default"))
            parts = [f"{part['parameters'][0]} ~ {part['prior']}" for part in row["prior"]]
            lines.append(f"{row['family']}: {', '.join(parts) or 'none'}")
            row["model"] = type(dist).__name__ if structure.is_model else None
        title = "Default priors"
        if structure.is_model:
            title, lines = "Models", [row["model"] for row in rows]
        warnings, notes = of_columns + about_data["warnings"], take_notes(of_columns)
        if as_json:
            found = {"data": about_data, "bootstrap": bootstrap, "seed": seed, "families": rows}
            found |= {"warnings": warnings, "notes": [ranked.note, *notes]}
            output.emit_json("compare", found)
        else:
            output.emit_sections(
                [
                    sections.data_section(about_data),
                    *sections.warnings_section(warnings),
                    Section("Families, best AIC first", [Preformatted(str(ranked))]),
                    Section(title, [Preformatted("\n".join(lines))]),
                    *sections.notes_section(notes),
                ]
            )
