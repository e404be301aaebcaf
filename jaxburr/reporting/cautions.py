"""The warnings of `jaxburr fit`, in sentences that each name the option to use."""

import keyword
import math
import re
import shlex
from collections.abc import Callable, Mapping

import numpy as np

from jaxburr.analysis.cautions import exposure
from jaxburr.analysis.cautions.conflict import Figures, find_conflict
from jaxburr.analysis.cautions.misfit import find_misfit, find_stop, has_levelled_off
from jaxburr.analysis.cautions.pooling import Separation, find_separations
from jaxburr.analysis.cautions.unfailed import unfailed_bounds
from jaxburr.classical.estimates import plug_in
from jaxburr.classical.fit import Fit
from jaxburr.classical.summary.cells import Found, percent
from jaxburr.classical.summary.quantities import Questions, pooled
from jaxburr.compiling.record import ranges_of
from jaxburr.errors import Status
from jaxburr.model import priors
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.data import Data
from jaxburr.model.data.sample import columns_at
from jaxburr.model.families import BUILT_IN
from jaxburr.model.family import Family
from jaxburr.model.functionals import Reliability

# Further columns that separate the lifetimes are only listed.
_MOST_COLUMNS = 3
# A prior that is this many times as wide has no say.
_WIDER = 10
_MODES = re.compile(r"mode(?!l)|cause|mechanism|reason|defect", re.IGNORECASE)


def bounds(
    model: type[Model], data: Data, fixed: Mapping[str, float], asked: Questions
) -> Found | None:
    """Where nothing failed. Each is at the level of one limit of the intervals."""
    if _failures(data):
        return None
    level = (1 + asked.level) / 2
    found = unfailed_bounds(model, data, fixed, asked.quantities, level)
    return {"level": level, "estimates": [bound._asdict() for bound in found]} if found else None


def of_fit(found: Found, data: Data, fit: Fit, prior: Mapping[str, priors.Prior]) -> list[str]:
    """`found` is the rest of the output, whose figures are used and not computed again."""
    texts = list(found["data"]["warnings"])
    if not _failures(data):
        return [*texts, _no_failures(found, type(fit.dist))]
    return [*texts, *of_likelihood(data, fit), *_of_prior(found, data, type(fit.dist), prior)]


def of_likelihood(data: Data, fit: Fit) -> list[str]:
    """Those about columns that are left out, and about the family."""
    units = exposure.units_of(data)
    if units is None:
        return []
    dist = fit.dist if fit.status == Status.OK else fit.limit
    model, clock = type(fit.dist), None
    is_one = issubclass(model, Family)
    if dist is not None and is_one:
        clock = exposure.fitted_clock(units, _reliability(dist))
    elif dist is not None:
        clock = exposure.model_clock(dist, data, units)
    elif not is_one:
        return []
    spells = exposure.spells_of(units, clock or exposure.rough_clock(units))
    every = columns_at(data, units.row)
    used = (model.mode_column, *(() if is_one else model.column_names(list(every))))
    columns = {name: every[name] for name in every if name not in used}
    texts = _of_columns(find_separations(units, spells, columns, is_one), is_plain(model))
    return texts if clock is None else texts + _of_family(fit, units, spells, clock)


def _failures(data: Data) -> int:
    return data.n_failures + data.n_left + data.n_interval


def _reliability(dist: Model) -> Callable[[float], float]:
    """By the kernel that the table has already used."""
    return lambda t: float(plug_in(dist, np.int32(0), pooled(Reliability(t), type(dist)))[0])


def _of_columns(found: list[Separation], is_pooled: bool) -> list[str]:
    texts = [_of_column(x, is_pooled) for x in found[:_MOST_COLUMNS]]
    if rest := found[_MOST_COLUMNS:]:
        names = ", ".join(repr(x.column) for x in rest)
        texts.append(f"The lifetimes also differ by {names}, which --covariates can take in too.")
    return texts


def _of_column(found: Separation, is_pooled: bool) -> str:
    name = found.column
    by, modes = (f"{option} {shlex.quote(name)}" for option in ("--by", "--modes"))
    where = f"--where {shlex.quote(f'{name}={found.example}')}"
    if found.kind == "modes":
        return (
            f"The failures differ by the unused column {name!r}: {found.short} comes early and "
            f"{found.long} late, and one curve for all may misjudge the later life. If these are "
            f"failure modes, use {modes}."
        )
    # A formula is code, so only a plain name is ever offered as one.
    is_name = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    covariates = f"--covariates {name}" if is_name else "--covariates with a formula in it"
    advice = {
        "range": f"Use {covariates}",
        "levels": f"Use {covariates} or {by}, or fit one value with {where}",
        "text": f"Use {by}, or fit one value with {where}",
    }[found.kind]
    if not is_pooled:
        advice = f"Add it with {covariates}"
    if found.kind != "range" and _MODES.search(name):
        advice += f"; if these are failure modes, use {modes}"
    return (
        f"The unused column {name!r} separates the lifetimes: they are shorter where it is "
        f"{found.short} than where it is {found.long}. Pooling them widens the spread, and can "
        f"make wear-out look like early failure. {advice}."
    )


def _of_family(
    fit: Fit, units: exposure.Units, spells: exposure.Spells, clock: exposure.Clock
) -> list[str]:
    model = type(fit.dist)
    name = model.__name__ if is_plain(model) else "The model"
    is_cured = any(re.search(r"(^|\.)cure\b", x) for x in ranges_of(model))
    levels = clock(units.last)

    def age(level: float) -> str:
        if not issubclass(model, Family):
            return f"their own B{-100 * math.expm1(-level):.3g} life"
        order = np.argsort(units.last)
        return f"{np.exp(np.interp(level, levels[order], units.last[order])):.4g}"

    is_level = issubclass(model, Family) and has_levelled_off(
        spells, _reliability(fit.limit or fit.dist), math.exp(units.last.max())
    )
    if not is_cured and (missing := find_stop(spells, is_level)):
        last = levels[units.failed].max()
        running = units.weight[~units.failed & (levels >= last)].sum()
        inner = name if model in BUILT_IN and len(ranges_of(model)) < 3 else "Weibull"
        return [
            f"The failures stop at {age(last)}, as if the {running:,.0f} units that outlasted "
            f"them will never fail. {name} expects {missing / units.share:,.0f} more by now, and "
            f"that all fail in the end. Try --family 'cured({inner})'."
        ]
    if (misfit := find_misfit(spells, len(fit.parameters))) is None:
        return []
    if misfit.start == 0 or misfit.end == np.inf:
        stretch = f"before {age(misfit.end)}" if misfit.start == 0 else f"after {age(misfit.start)}"
    else:
        stretch = f"between {age(misfit.start)} and {age(misfit.end)}"
    seen, expected = misfit.seen / units.share, misfit.expected / units.share
    return [
        f"{name} does not fit these data: {seen:,.0f} units failed {stretch}, where it expects "
        f"{expected:,.1f} of those at risk to fail. Choose another --family; `jaxburr compare` "
        "ranks them."
    ]


def _of_prior(
    found: Found, data: Data, model: type[Model], prior: Mapping[str, priors.Prior]
) -> list[str]:
    if found["posterior"] is None:
        return []
    best, post = ({x["quantity"]: x for x in found[k]["estimates"]} for k in ("mle", "posterior"))
    ends = lambda row: (row["interval"]["lower"], row["interval"]["upper"])
    figures = {
        name: (
            constraint,
            Figures(best[name]["value"], *ends(best[name])),
            Figures(post[name]["median"]["value"], *ends(post[name])),
        )
        for name, constraint in ranges_of(model).items()
        if name in best and name in post
    }
    origins = {name: part["origin"] for part in found["prior"] for name in part["parameters"]}
    defaults = {name for name, origin in origins.items() if origin == "default"}
    stated = {name: part for name, part in prior.items() if origins.get(name) != "estimated"}
    conflict = find_conflict(figures, stated, defaults, found["level"], _failures(data))
    if conflict is None:
        return []
    moves = " and ".join(
        f"{name} from {figures[name][1].value:.3g} to {figures[name][2].value:.3g}"
        for name in sorted(conflict.moved[:2], key=list(figures).index)
    )
    wider = [_wider(name, stated.get(name)) for name in conflict.blamed]
    advice = " ".join(filter(None, wider)) if all(wider) else "a wider --prior"
    whose = "default prior" if set(conflict.blamed) <= defaults else "prior"
    return [
        f"The {whose} of {' and '.join(conflict.blamed)} is at odds with the data, and moves "
        f"{moves} (MLE to posterior median). Unless you believe that prior, use {advice}."
    ]


def _wider(name: str, prior: priors.Prior | None) -> str | None:
    if not isinstance(prior, priors.LogNormal | priors.Normal):
        return None
    form = (
        f"{type(prior).__name__.lower()}({float(prior.mu):.3g},{_WIDER * float(prior.sigma):.3g})"
    )
    return f"--prior {shlex.quote(f'{name}={form}')}"


def _no_failures(found: Found, model: type[Model]) -> str:
    text = (
        "No unit has failed, so the posterior rests on the prior: the data only rule out short "
        "lives. State what you know with --prior"
    )
    if bounds := found["bounds"]:
        rows = [x for x in bounds["estimates"] if x["side"] == "lower"] or bounds["estimates"]
        shown = {x["quantity"]: f"{x['quantity']} {x['value']:.4g}" for x in (rows[0], rows[-1])}
        return (
            f"{text}, or use the classical one-sided {percent(bounds['level'])} confidence bounds: "
            f"{' and '.join(shown.values())} or {'more' if rows[0]['side'] == 'lower' else 'less'}."
        )
    free = {name: c for name, c in ranges_of(model).items() if name not in found["fixed"]}
    shapes = [name for name, c in free.items() if not c.unit]
    shapes = shapes[: len(free) - 1]
    if not is_plain(model) or not shapes or len(free) - len(shapes) > 1:
        return f"{text}."
    holds = " ".join(f"--fix {shlex.quote(f'{name}=VALUE')}" for name in shapes)
    return f"{text}, or hold the shape with {holds} for a classical confidence bound."
