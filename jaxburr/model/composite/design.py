"""The design matrix of a formula, for known or for traced rows."""

import ast
import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError, EstimationWarning
from jaxburr.model.checks import namespace
from jaxburr.model.data.columns import Column, Labels, codes_in, listing, shape_of

# The reciprocal of Boltzmann's constant in eV/K, as reliability texts and software round it.
KELVIN_PER_EV = 11605.0
ZERO_CELSIUS = 273.15
# No test is run above the first in Celsius alone, or below the second in kelvin.
_HOT, _COLD = 273.0, 200.0
_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "power")
_ELEMENTWISE += ("square", "reciprocal", "sin", "cos", "tanh", "minimum", "maximum")  # type: ignore[assignment]
_QUOTED = re.compile(r"`([^`]*)`")


@dataclasses.dataclass(frozen=True)
class Factor:
    """Python code of the columns; or, with `level`, whether the column `code` has that level."""

    code: str
    level: int | None = None


@dataclasses.dataclass(frozen=True)
class Design:
    """A formula, as it applies to columns with certain levels.

    `products` gives each column of the matrix as a number times factors. A formula that needs
    more than arithmetic, such as a spline, has formulaic's own `general` instead, known by `state`.
    """

    formula: str
    names: tuple[str, ...]
    columns: tuple[str, ...]
    levels: tuple[tuple[str, tuple[str, ...]], ...]
    products: tuple[tuple[float, tuple[Factor, ...]], ...] | None
    state: str = ""
    # Whether the data were so hot that a temperature in kelvin could not be told from theirs.
    is_hot: bool = False
    general: Callable[[Mapping[str, Column], "Temperatures"], np.ndarray] | None = (
        dataclasses.field(default=None, compare=False, repr=False)
    )

    def matrix(self, columns: Mapping[str, Column]) -> Array:
        """With a row for each of the columns' values, or one if it reads no column."""
        values = {name: columns[name] for name in self.columns}
        size = next((shape_of(x)[0] for x in values.values()), 1)
        levels = dict(self.levels)
        for name, column in values.items():
            if isinstance(column, Labels) and name not in levels:
                raise DataError(f"the column {name!r} must hold numbers, not {column.levels[0]!r}")
        codes = {name: codes_in(known, values[name], name) for name, known in levels.items()}
        temperatures = Temperatures()
        if self.products is None:
            if is_traced(values) or self.general is None:
                raise DataError(f"the formula {self.formula!r} cannot be traced in its columns")
            matrix: Array = self.general(values, temperatures)
        else:
            matrix = _multiplied(self.products, values, codes, size, temperatures)
        temperatures.warn(self.is_hot)
        if not is_traced(matrix) and not np.isfinite(matrix).all():
            row, place = np.argwhere(~np.isfinite(matrix))[0]
            problem = f"{self.names[place]} is {matrix[row, place]:g}, and must be a finite number"
            raise DataError(problem, int(row) if size > 1 else None)
        return matrix

    def fitted_to(self, columns: Mapping[str, Column]) -> "Design":
        """With `is_hot` as the columns that it gives to `arrhenius` have it."""
        given = mentioned(
            " + ".join(re.findall(r"arrhenius\(([^()]*)\)", self.formula)), self.columns
        )
        known = [
            columns[x] for x in given if x not in dict(self.levels) and not is_traced(columns[x])
        ]
        is_hot = any(np.min(x) < _HOT <= np.max(x) for x in known)  # type: ignore[arg-type]
        return dataclasses.replace(self, is_hot=True) if is_hot else self


class Temperatures:
    """The functions of temperature in a formula, which note what they were given."""

    def __init__(self) -> None:
        self._seen: list[tuple[bool, float, float]] = []

    def functions(self) -> dict[str, Callable[[Any], Array]]:
        return {
            "arrhenius": functools.partial(self._reciprocal, False),
            "arrhenius_kelvin": functools.partial(self._reciprocal, True),
        }

    def warn(self, is_hot: bool) -> None:
        for is_kelvin, low, high in self._seen:
            if is_kelvin and low < _COLD:
                problem, other = "arrhenius_kelvin() takes kelvin", "arrhenius"
            elif not is_kelvin and low >= _HOT and not is_hot:
                problem, other = "arrhenius() takes degrees Celsius", "arrhenius_kelvin"
            else:
                continue
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            unit = "degrees Celsius" if is_kelvin else "kelvin"
            warnings.warn(
                f"{problem}, and {span} looks like {unit}: if it is, convert it or write "
                f"{other}().",
                EstimationWarning,
                stacklevel=2,
            )

    def _reciprocal(self, is_kelvin: bool, given: Any) -> Array:
        kelvin = given if is_kelvin else given + ZERO_CELSIUS
        if not is_traced(given):
            self._seen.append((is_kelvin, float(np.min(given)), float(np.max(given))))
            if np.min(kelvin) <= 0:
                raise DataError(f"the temperature {np.min(given):g} is not above absolute zero")
        return KELVIN_PER_EV / kelvin


def mentioned(formula: str, available: Iterable[str]) -> tuple[str, ...]:
    """Those of the columns that a formula names."""
    quoted = re.findall(r"`([^`]*)`|Q\(\s*(?:'([^']*)'|\"([^\"]*)\")\s*\)", formula)
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", " ", formula)
    words = re.findall(r"(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\(|\s*=[^=])", bare)
    names = {*words, *(word.split(".")[0] for word in words), *map("".join, quoted)}
    return tuple(name for name in available if name in names)


def as_code(expression: str) -> str:
    """With each `name` in backticks written as a call."""
    return _QUOTED.sub(lambda found: f"Q({found[1]!r})", expression)


def is_arithmetic(code: str) -> bool:
    """Whether it works value by value, with functions that NumPy and JAX share."""
    known = {*_ELEMENTWISE, *(f"np.{name}" for name in _ELEMENTWISE)}
    known |= {"I", "Q", *Temperatures().functions()}

    def holds(node: ast.AST) -> bool:
        if isinstance(node, ast.Call):
            return (
                ast.unparse(node.func) in known and not node.keywords and all(map(holds, node.args))
            )
        kinds = ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Constant, ast.Load
        is_simple = isinstance(node, (*kinds, ast.operator, ast.unaryop, ast.cmpop))
        return is_simple and all(map(holds, ast.iter_child_nodes(node)))

    return holds(ast.parse(code, mode="eval").body)


def functions_of(xp: Any, temperatures: Temperatures) -> dict[str, object]:
    return {name: getattr(xp, name) for name in _ELEMENTWISE} | temperatures.functions()


def _multiplied(
    products: tuple[tuple[float, tuple[Factor, ...]], ...],
    values: Mapping[str, Column],
    codes: Mapping[str, Array],
    size: int,
    temperatures: Temperatures,
) -> Array:
    xp = jnp if is_traced(values) else np
    functions = functions_of(xp, temperatures) | {"np": xp, "I": lambda x: x, "Q": values.get}

    @functools.cache
    def of(factor: Factor) -> Array:
        if factor.level is not None:
            return codes[factor.code] == factor.level
        try:
            with np.errstate(all="ignore"):
                return eval(factor.code, {"__builtins__": {}, **functions}, dict(values))
        except (TypeError, NameError) as error:
            raise DataError(
                f"cannot compute {factor.code} of {listing(list(values))}: {error}"
            ) from None

    columns = [
        functools.reduce(lambda a, b: a * b, map(of, factors), np.full(size, scale))
        for scale, factors in products
    ]
    return namespace(*columns).stack(columns, axis=1)
