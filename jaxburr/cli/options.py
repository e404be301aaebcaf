"""Options that several commands share."""

import copy
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

DESTINATION = click.Path(path_type=Path, readable=False)


class Words(click.Choice):  # type: ignore[type-arg]
    """A choice in any letter case, with hyphens or underscores. It arrives with the latter."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        return str(super().convert(value.lower().replace("_", "-"), param, ctx)).replace("-", "_")


class Command(click.Command):
    """It drops no value of a repeated option. Its help lists those for reading a file apart."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [p for p in self.params if isinstance(p, click.Option)]
        single = [p for p in options if not (p.multiple or p.is_flag or p.count)]
        # Click keeps the last value only, so the words are first parsed as if all could repeat.
        twin = copy.copy(self)
        twin.params = [copy.copy(p) for p in self.params]
        for p, same in zip(self.params, twin.params, strict=True):
            same.multiple = p.multiple or p in single
        given, _, _ = twin.make_parser(ctx).parse_args(list(args))
        for p in single:
            values = given.get(p.name or "")
            if isinstance(values, list) and len(set(values)) > 1 and not ctx.resilient_parsing:
                listed = " and ".join(map(repr, dict.fromkeys(values)))
                raise click.UsageError(f"{p.opts[0]} takes one value, but has {listed}.", ctx)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        every = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        for title, wanted in (("Options", False), ("Reading the file", True)):
            own = [p for p in every if (p.name in READING) == wanted]
            if records := list(filter(None, (p.get_help_record(ctx) for p in own))):
                with formatter.section(title):
                    formatter.write_dl(records)


def together(*decorators: Any) -> Callable[[Any], Any]:
    def apply(f: Any) -> Any:
        for decorator in reversed(decorators):
            f = decorator(f)
        return f

    return apply


def _column(meaning: str) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": meaning}


def _repeatable(metavar: str, meaning: str) -> dict[str, Any]:
    return {"metavar": metavar, "multiple": True, "help": f"{meaning} Repeatable."}


def _choice(metavar: str, words: str, meaning: str) -> dict[str, Any]:
    *first, last = choices = words.split()
    text = f"{meaning}: {', '.join(first)} or {last}."
    return {"metavar": metavar, "type": Words(choices), "help": text}


# The keywords of `read_with_notes`.
READING: dict[str, dict[str, Any]] = {
    "n": {"type": int, "help": "Units on test, of which FILE lists the first failures (Type II)."},
    "unobserved": {"type": int, "help": "Failures that came before the first recorded one."},
    "records": {"type": Words(["upper", "lower"]), "help": "The times are successive records."},
    "time_column": _column("The times: a name, a number from 1, or 'all' for every value."),
    "status_column": _column(
        "1 is a failure. Here and below, 'none' says there is no such column."
    ),
    "censored_column": _column("1 is a unit still running."),
    "count_column": _column("How many units each row stands for."),
    "removed_column": _column("Units withdrawn at each failure (progressive censoring)."),
    "entry_column": _column("The age at which a unit came under observation."),
    "lower_column": _column("When a unit was last seen working."),
    "upper_column": _column("When a unit was first seen failed."),
    "left_censored_column": _column("1 is a unit that had already failed at that time."),
    "right_truncation_column": _column("The age beyond which no failure would be recorded."),
    "start_column": _column("The date on which a unit went into service."),
    "end_column": _column("The date on which it failed; blank if it is still running."),
    "inspected_column": _column("How many units were inspected at each age."),
    "failures_column": _column("How many of them had failed."),
    "survivors_column": _column("How many of them were still working."),
    "failure_value": _repeatable("CODE", "A status code that means a failure."),
    "left_value": _repeatable("CODE", "A status code that means left-censored."),
    "running_at": _choice("BOUND", "lower upper", "The time of a running unit with two bounds"),
    "tally": _choice("KIND", "once new cumulative exact", "What a tally's failures are"),
    "as_of": _repeatable("DATE", "When observation ended: a date, or a column of dates."),
    "time_unit": _choice(
        "UNIT", "seconds minutes hours days weeks months years", "For dates and durations"
    ),
    "date_order": _choice("ORDER", "dmy mdy ymd", "The order of day, month and year"),
    "where": _repeatable("COLUMN=VALUE", "Read only the rows that have this value."),
    "sheet": {"metavar": "SHEET", "help": "The name or number of a workbook's sheet."},
    "encoding": {"metavar": "NAME", "help": "The encoding of a text file, such as cp1252."},
    "delimiter": {"metavar": "MARK", "help": "One character, 'tab', 'space' or 'none'."},
    "decimal": {"metavar": "MARK", "help": "The decimal mark, '.' or ','."},
}

FAMILIES = (
    "Burr12Scaled, Burr12, GenExpScaled, GenExp, Weibull, Lognormal, LogLogistic, Lomax, "
    "Exponential, Gamma, InverseWeibull, Burr3, Gompertz, ExpWeibull, shifted(NAME), cured(NAME), "
    "or your own as file.py:Name"
)
LOSSES = (
    "squared-error, absolute, linex(a), squarex(a,d), squarex-approx(a,d), squared-log, "
    "entropy(q), precautionary or pinball(p)"
)
QUANTITIES = "a parameter, reliability(t), hazard(t), quantile(p), b10, median-life or mean-life"

data_file = together(
    click.argument("file"),
    *(click.option(f"--{name.replace('_', '-')}", **rest) for name, rest in READING.items()),
)
model = together(
    click.option(
        "--family",
        default="Burr12Scaled",
        metavar="NAME",
        help=f"{FAMILIES}. The default is Burr12Scaled, or Weibull with --covariates, --by or "
        "--modes.",
    ),
    click.option(
        "--fix",
        multiple=True,
        metavar="NAME=VALUE",
        help="Hold a parameter, as in c=2. Repeatable.",
    ),
    click.option(
        "--prior",
        multiple=True,
        metavar="PRIOR",
        help="NAME=gamma(shape,rate), exponential(rate), lognormal(mu,sigma), normal(mu,sigma), "
        "uniform(lower,upper) or jeffreys; or al-hussaini-jaheen(alpha,delta,gamma,beta) for c "
        "and k. Repeatable. Parameters left out get the default prior.",
    ),
    click.option(
        "--method",
        type=Words(
            ["auto", "conjugate", "quadrature", "importance", "nuts", "tierney-kadane", "lindley"]
        ),
        default="auto",
        metavar="METHOD",
        help="conjugate, quadrature, importance, nuts, tierney-kadane or lindley. The default, "
        "auto, is the first of these that applies.",
    ),
    click.option(
        "--seed", type=click.IntRange(0), default=0, help="The seed of a method that samples."
    ),
    click.option("--draws", type=click.IntRange(1), metavar="N", help="Its least number of draws."),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
no_cache = click.option(
    "--no-cache", is_flag=True, help="Neither use nor keep compiled code on disk."
)
plot = click.option("--plot", type=DESTINATION, metavar="FILE", help="Draw it: .png, .svg or .pdf.")


def how(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `posterior` that say how it is computed."""
    return {name: given[name] for name in ("method", "seed", "draws")}


def family_files(*names: str) -> list[Path]:
    """The files that `--family file.py:Name` reads."""
    bare = (re.sub(r"^(\s*(shifted|cured)\s*\(\s*)+", "", x, flags=re.IGNORECASE) for x in names)
    return [Path(name.rpartition(":")[0]) for name in bare if ":" in name]
