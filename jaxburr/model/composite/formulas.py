"""Reading a formula, by formulaic.

That takes most of a second to import, and milliseconds a call. So what it makes of a formula of
plain arithmetic is remembered, also between runs, and `Design` evaluates it.
"""

import ast
import dataclasses
import itertools
import json
import re
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxburr.compiling import cache
from jaxburr.compiling.traced import is_traced
from jaxburr.errors import DataError
from jaxburr.model.composite.design import (
    Design,
    Factor,
    Temperatures,
    as_code,
    functions_of,
    is_arithmetic,
    mentioned,
)
from jaxburr.model.data.columns import Column, Labels, as_labels, codes_in, listing, shape_of

Levels = Mapping[str, tuple[str, ...]]

# More levels than this are an identifier, or numbers that were read as text.
MOST_LEVELS = 100
_FACTORS = re.compile(r"\bC\(\s*(`[^`]*`|Q\([^)]*\)|[\w.]+)\s*[,)]")
_plain: dict[str, Design] = {}


def design_of(formula: str, columns: Mapping[str, Column]) -> Design:
    """The design that a formula has on these columns."""
    values = {name: columns[name] for name in mentioned(formula, columns)}
    factors = mentioned(" + ".join(_FACTORS.findall(formula)), values)
    levels = {
        name: levels_of(column, name)
        for name, column in values.items()
        if isinstance(column, Labels) or name in factors
    }
    texts = [name for name, column in values.items() if isinstance(column, Labels)]
    key = json.dumps(["formula", formula, list(values), levels, texts])
    if key not in _plain:
        if (kept := cache.recall(key)) is not None:
            _plain[key] = _from_json(kept)
        else:
            design = _read(formula, values, levels, list(columns))
            if design.products is None:
                return design
            _plain[key] = design
            cache.keep(key, json.dumps(dataclasses.asdict(design)))
    return _plain[key]


def variables_of(formula: str) -> list[str]:
    """The columns that it needs, where there are no data to say."""
    words = {*re.findall(r"[^\W\d][\w.]*", formula), *re.findall(r"`([^`]*)`", formula)}
    own = ("np", "contr", "True", "False", "None")
    return [x for x in mentioned(formula, sorted(words)) if x.split(".")[0] not in own]


def levels_of(column: Column, name: str) -> tuple[str, ...]:
    levels = (as_labels(column) if is_traced(column) else as_labels(column).in_use()).levels
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"the column {name!r} has {len(levels):,} levels ({listing(levels)}), and a factor "
            f"may have {MOST_LEVELS}: if it is meant as numbers, mend those that are not"
        )
    return levels


def _read(formula: str, values: Mapping[str, Column], levels: Levels, known: list[str]) -> Design:
    import formulaic

    try:
        parsed = formulaic.Formula(formula)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()[0]
        raise DataError(f"cannot read the formula {formula!r}: {reason}") from None
    if not isinstance(parsed, formulaic.formula.SimpleFormula) or not len(parsed):
        raise DataError(f'a formula is a right-hand side, such as "x + log(y)", not {formula!r}')
    for name in variables_of(formula):
        if name not in values and name.split(".")[0] not in values:
            have = f"they have {listing(known)}" if known else "add it with data.with_columns"
            raise DataError(f"the formula names {name!r}, and the data have no such column; {have}")
    for name, own in levels.items():
        if len(own) < 2:
            raise DataError(f"the column {name!r} is constant, at {listing(own)}: drop it")

    for name in levels:
        if not isinstance(values[name], Labels) and mentioned(_FACTORS.sub("(", formula), [name]):
            raise DataError(f"the formula takes {name!r} both as a factor and as a number")

    factors = {x.expr: _factor(x, levels) for term in parsed for x in term.factors}
    is_plain = all(factor is not None for factor in factors.values())
    rows = _examples(values, levels) if is_plain else values
    if is_traced(rows):
        raise DataError(f"the formula {formula!r} cannot be traced in its columns")
    first = _materialised(parsed, formula, _frame(rows, levels), Temperatures())
    spec = first.model_spec
    design = Design(formula, tuple(spec.column_names), tuple(values), tuple(levels.items()), None)
    if is_plain:
        return dataclasses.replace(design, products=_products(spec, factors, levels))

    def general(rows: Mapping[str, Column], temperatures: Temperatures) -> np.ndarray:
        return np.asarray(_materialised(spec, formula, _frame(rows, levels), temperatures), float)

    alone = general({name: x[np.array([-1])] for name, x in values.items()}, Temperatures())
    if not np.allclose(alone[0], np.asarray(first, float)[-1], equal_nan=True):
        raise DataError(
            f"in the formula {formula!r} a row depends on the others, so a new row would be "
            "misread: write center(x) or scale(x), which remember the data"
        )
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        return dataclasses.replace(design, state=repr(spec.transform_state), general=general)


def _factor(factor: Any, levels: Levels) -> Factor | None:
    """None if it is more than arithmetic on numbers, or a column of levels as it stands."""
    kind = factor.eval_method.name
    if kind == "LOOKUP":
        return Factor(factor.expr, 0) if factor.expr in levels else Factor(f"Q({factor.expr!r})")
    code = as_code(factor.expr)
    used, tree = mentioned(factor.expr, levels), ast.parse(code, mode="eval").body
    if used and code in (f"C({used[0]})", f"C(Q({used[0]!r}))"):
        return Factor(used[0], 0)
    is_plain = kind == "LITERAL" or (not used and is_arithmetic(ast.unparse(tree)))
    return Factor(code) if is_plain else None


def _products(
    spec: Any, factors: Mapping[str, Any], levels: Levels
) -> tuple[tuple[float, tuple[Factor, ...]], ...]:
    """In formulaic's order: the first factor of a term varies fastest."""

    def choices(scoped: Any) -> list[Factor]:
        factor = factors[scoped.factor.expr]
        if factor.level is None:
            return [factor]
        return [Factor(factor.code, i) for i in range(scoped.reduced, len(levels[factor.code]))]

    return tuple(
        (float(term.scale), combination[::-1])
        for encoded in spec.structure
        for term in encoded.scoped_terms
        for combination in itertools.product(*map(choices, reversed(term.factors)))
    )


def _examples(values: Mapping[str, Column], levels: Levels) -> dict[str, Column]:
    """One row of the same kinds, which is enough to lay out a formula of plain arithmetic."""
    return {
        name: Labels(np.zeros(1, int), levels[name])
        if isinstance(column, Labels)
        else np.array([float(levels[name][0]) if name in levels else 1.0])
        for name, column in values.items()
    }


def _frame(rows: Mapping[str, Column], levels: Levels) -> Any:
    import pandas as pd

    def shown(name: str, column: Column) -> Any:
        if name not in levels:
            return column
        names: list[Any] = list(levels[name])
        if not isinstance(column, Labels):
            names = [int(x) if x.lstrip("-").isdigit() else float(x) for x in names]
        return pd.Categorical.from_codes(
            np.asarray(codes_in(levels[name], column, name), int), names
        )

    size = next((shape_of(column)[0] for column in rows.values()), 1)
    return pd.DataFrame({name: shown(name, x) for name, x in rows.items()}, index=range(size))


def _materialised(source: Any, formula: str, frame: Any, temperatures: Temperatures) -> Any:
    import formulaic

    options = {"output": "numpy", "na_action": "ignore"}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # Or it would take a level that it has not seen for the baseline.
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return source.get_model_matrix(frame, context=functions_of(np, temperatures), **options)
    except (formulaic.errors.FormulaicError, Warning, TypeError, ValueError) as error:
        if isinstance(error.__cause__, DataError):
            raise error.__cause__ from None
        raise DataError(f"cannot compute the formula {formula!r}: {error}") from None


def _from_json(text: str) -> Design:
    kept = json.loads(text)
    return Design(
        kept["formula"],
        tuple(kept["names"]),
        tuple(kept["columns"]),
        tuple((name, tuple(levels)) for name, levels in kept["levels"]),
        tuple((x, tuple(Factor(**f) for f in factors)) for x, factors in kept["products"]),
    )
