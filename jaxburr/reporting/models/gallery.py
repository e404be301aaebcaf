"""The pictures in the report of a model."""

import numpy as np

from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.fit import Fit
from jaxburr.classical.summary import conditions as at
from jaxburr.classical.summary.conditions import Condition, Conditions
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.model.covariates.binding import question_rows
from jaxburr.model.data.columns import Labels, described
from jaxburr.model.data.sample import column_of
from jaxburr.reporting import curves
from jaxburr.reporting.models import plots, rows
from jaxburr.reporting.pictures import Picture, picture

# Of each kind. A caption says where there would be more.
_MOST = 12


def of_model(post: Posterior, fit: Fit, asked: Conditions, level: float) -> list[Picture]:
    try:
        centre = fit.dist if fit.status == Status.OK else rows.central(post)
    except EstimationError as error:
        return [Picture(f"Nothing could be drawn: {error}", None)]
    model, data = post.family, post.data
    tested = at.conditions_of(model, data)
    # Units that differ in a column with many values are no one sample to plot.
    seen = [] if tested.typical else tested.rows
    lines = [x for row in seen for x in at.with_modes(model, row)]
    uses = [row for row in asked.complete() if row not in seen or not row]
    every = lines + [row for row in uses if row not in lines]
    found = []
    if len(lines) > 1:
        caption = (
            "Probability plot: the units and the posterior median of each level or mode. A dashed "
            "line, with its band, is where no unit was tested."
        )
        found.append(picture(caption, plots.levels, post, every[: 2 * _MOST], level))
    stresses = [
        picture(caption, plots.life_stress, post, centre, *args, level)
        for caption, *args in _stresses(post, asked)[:_MOST]
    ]
    found += stresses
    caption = "Residuals, which follow the line if the model fits."
    found.append(picture(caption, plots.residuals, centre, data))
    if model.column_names(list(data.columns)):
        caption = (
            "Residuals by fitted life. A trend or a changing spread speaks against the model, "
            "unless it is that of the running units, whose true residuals lie higher."
        )
        found.append(picture(caption, plots.residuals_by_life, centre, data))
    for row in uses[:_MOST]:
        caption = f"Reliability {_where(row)}, with a pointwise band."
        found.append(picture(caption, curves.reliability, post, fit, level=level, row=row))
    for row in lines[:_MOST]:
        caption = f"Probability plot {_where(row)}."
        found.append(picture(caption, curves.probability, post, fit, level=level, row=row))
    if len(lines) > _MOST:
        found.append(Picture(f"Only the first {_MOST} of {len(lines)} have their own plot.", None))
    return found


def _where(row: Condition) -> str:
    return f"at {described(row)}" if row else "of the system"


def _stresses(post: Posterior, asked: Conditions) -> list[tuple[str, str, Condition, list[float]]]:
    """A caption, a column, the values of the others and those of use, for each group and mode."""
    model, data = post.family, post.data
    names, by = model.column_names(list(data.columns)), at.group_column(model)
    chosen = asked.tests[0] if asked.tests else {}
    base = at.typical_row(data, names) | {name: asked.rows[0][name] for name in chosen}
    groups = [{}] if by is None else [{by: x} for x in dict.fromkeys(r[by] for r in asked.rows)]
    numbers = [name for name in names if _is_stress(post, base, name)]
    # Two values are mostly a yes and a no.
    numbers = [x for x in numbers if x in chosen or at.tested(data, [x], 2) is None] or numbers
    found = []
    for name in sorted(numbers, key=lambda name: name not in chosen):
        uses = sorted({float(row[name]) for row in asked.rows}) if name in chosen else []
        for row in (own for group in groups for own in at.with_modes(model, base | group)):
            held = {key: value for key, value in row.items() if key != name}
            caption = f"Life against {name}."
            if held:
                caption = f"Life against {name} at {described(held)}, to which units are adjusted."
            found.append((caption, name, held, uses))
    return found


def _is_stress(post: Posterior, base: Condition, name: str) -> bool:
    """Whether the model takes values between those that were tested."""
    column = column_of(post.data, name)
    if isinstance(column, Labels):
        return False
    try:
        question_rows(post.family, base | {name: np.linspace(column.min(), column.max(), 102)})
    except DataError:
        return False
    return True
