"""`jaxburr plan`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxburr.cli import options, output
from jaxburr.cli import plan_inputs as inputs
from jaxburr.cli.session import session

if TYPE_CHECKING:
    from jaxburr.design.result import Planned

Given = dict[str, Any]


@click.group(short_help="Plan a test before it is run.")
def plan() -> None:
    """Plan a life test from planning values of the parameters.

    \b
      jaxburr plan size --truth shape=2,scale=1000 --time 500 --factor 1.2
      jaxburr plan removals --truth shape=2,scale=1000 --n 20 --m 5
    """


def _command(short_help: str, *decorators: Any) -> Callable[[Callable[[Given], "Planned"]], Any]:
    """Make a command of a function that plans: it prints the result, and may draw it."""

    def make(find: Callable[[Given], "Planned"]) -> Any:
        @functools.wraps(find)
        def run(plot: Path | None, **given: Any) -> None:
            output.check_destination(
                plot, "--plot", output.PICTURES, options.family_files(given["family"])
            )
            with session(given["no_cache"]) as take_notes:
                from jaxburr.classical.summary.document import Section
                from jaxburr.reporting.sections import notes_section

                with output.working("Planning"):
                    found, assumed = find(given), inputs.assumed(given)
                if given["as_json"]:
                    notes = {"notes": take_notes()}
                    output.emit_json(f"plan-{find.__name__}", assumed | found.to_dict() | notes)
                else:
                    own = Section(found.title, found.layout())
                    output.emit_sections(
                        [*inputs.sections(assumed), own, *notes_section(take_notes())]
                    )
                if plot is not None:
                    _draw(found, plot)

        last = (options.as_json, options.plot, options.no_cache)
        command = plan.command(cls=options.Command, short_help=short_help)
        return command(options.together(*decorators, *last)(run))

    return make


def _draw(found: "Planned", path: Path) -> None:
    from matplotlib.figure import Figure

    from jaxburr.reporting import pictures, plan_plot

    stresses = getattr(found, "stresses", [None])
    figure = Figure((6.8, 4.4 * len(stresses)), layout="constrained")
    for n, stress in enumerate(stresses):
        plan_plot.plan(found, stress, ax=figure.add_subplot(len(stresses), 1, n + 1))
    output.write_file(path, pictures.encoded(figure, path.suffix))


def _count(name: str, meaning: str, **rest: Any) -> Any:
    return click.option(name, type=int, metavar="N", help=meaning, show_default=True, **rest)


def _number(name: str, meaning: str, **rest: Any) -> Any:
    return click.option(name, type=float, metavar="X", help=meaning, show_default=True, **rest)


_units = _count("--n", "Units on test.", required=True)
_progressive = options.together(
    _units,
    _count("--m", "Failures to observe.", required=True),
    _number("--max-duration", "A limit on the expected time of the last failure."),
)
_criterion = click.option(
    "--criterion",
    default="determinant",
    show_default=True,
    metavar="WHAT",
    help="determinant or trace of the inverse information, or the variance of "
    f"{options.QUANTITIES}.",
)
_quantity = click.option(
    "--quantity",
    default="b10",
    show_default=True,
    metavar="WHAT",
    help=f"What is to be estimated: {options.QUANTITIES}.",
)


@_command("The best removals for a progressive test.", inputs.truth, _progressive, _criterion)
def removals(given: Given) -> "Planned":
    """Find the removals of a progressive Type-II test that give the most information."""
    from jaxburr.design.removals.best import best_removals

    return best_removals(
        *(inputs.truth_of(given), given["n"], given["m"], inputs.criterion_of(given)),
        max_duration=given["max_duration"],
        fixed=inputs.fixed_of(given),
    )


@_command(
    "The removals with the least simulated risk.",
    *(inputs.truth, _progressive, _quantity, inputs.estimator),
    _count("--replications", "Of each plan that runs to the end of the race.", default=2000),
    _count("--seed", "The seed of the simulation.", default=0),
)
def risk(given: Given) -> "Planned":
    """Find the removals under which an estimator has the least mean loss, by simulation.

    Without --truth, each sample's truth is drawn from --prior, and the risk is the Bayes risk.
    """
    from jaxburr.design.removals.risk import least_risk_removals

    truth, estimator = inputs.simulation_of(given)
    return least_risk_removals(
        *(truth, given["n"], given["m"], inputs.quantity_of(given["quantity"], given), estimator),
        fixed=inputs.fixed_of(given),
        progress=False,
        **{name: given[name] for name in ("replications", "seed", "max_duration")},
    )


@_command(
    "The levels and units of an accelerated test.",
    *(inputs.truth, inputs.stresses, _units),
    _number("--time", "When the test stops.", required=True),
    click.option(
        "--criterion",
        metavar="WHAT",
        help="determinant, trace, or a quantity at --use, for its variance. The default is b10 "
        "with --use, and determinant without.",
    ),
    _number("--middle", "The share of the units for a middle level, such as 0.2."),
)
def stresses(given: Given) -> "Planned":
    """Find the stress levels of an accelerated test, and the units to run at each.

    \b
      jaxburr plan stresses --covariates 'arrhenius(celsius)' --n 300 --time 183 \\
          --truth 'shape=1.667,scale.Intercept=-16.719,scale.arrhenius(celsius)=0.726' \\
          --stress celsius=50:120 --use celsius=50
    """
    from jaxburr.design.stresses.best import best_stresses

    return best_stresses(
        *(inputs.truth_of(given), given["n"], given["time"], inputs.stresses_of(given)),
        inputs.criterion_of(given),
        middle=given["middle"],
        fixed=inputs.fixed_of(given),
    )


@_command(
    "The fewest units that reach a precision.",
    *(inputs.truth, _quantity),
    _number("--standard-error", "The most that is allowed."),
    _number("--factor", "Or: the limits are within this factor of the estimate, such as 1.2."),
    _number("--level", "The confidence of those limits.", default=0.95),
    _number("--time", "The test stops at this time. By default every unit runs to failure."),
    _number("--failing", "Or: it stops when this share of the units has failed."),
)
def size(given: Given) -> "Planned":
    """Find the fewest units that estimate a quantity as precisely as asked."""
    if (given["standard_error"] is None) == (given["factor"] is None):
        raise click.UsageError("Give the precision as one of --standard-error and --factor.")
    from jaxburr.design.size import sample_size

    return sample_size(
        *(
            inputs.truth_of(given),
            inputs.quantity_of(given["quantity"], given),
            inputs.scheme_of(given),
        ),
        fixed=inputs.fixed_of(given),
        **{name: given[name] for name in ("standard_error", "factor", "level")},
    )


@_command(
    "The units or the time to demonstrate a reliability.",
    _number("--life", "The age at which the reliability is required.", required=True),
    _number("--reliability", "The least reliability at that age.", required=True),
    _number("--confidence", "With which it is to be shown.", default=0.9),
    _count("--failures", "Failures that are allowed.", default=0),
    _number("--time", "The length of the test, by default --life. The units are found."),
    _count("--n", "Or: the units on test. The time is found."),
    inputs.distribution,
)
def demonstration(given: Given) -> "Planned":
    """Find the units, or the time, for a test that demonstrates a reliability.

    A test of another length than --life needs --truth, whose shape it takes as known.
    """
    from jaxburr.analysis.common import check_distribution
    from jaxburr.design import demonstration

    if given["n"] is not None and given["time"] is not None:
        raise click.UsageError("Give --n or --time, and the other is found.")
    if not given["truth"] and (
        given["n"] is not None or given["time"] not in (None, given["life"])
    ):
        raise click.UsageError(
            "A test of another length than --life needs --truth, such as shape=2,scale=1000."
        )
    return demonstration.demonstration(
        *(given["life"], given["reliability"], given["confidence"]),
        failures=given["failures"],
        truth=check_distribution(inputs.truth_of(given)) if given["truth"] else None,
        units=given["n"],
        time=given["time"],
    )
