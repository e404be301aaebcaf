"""Gradients and Hessians in a few variables, and tools for implicit differentiation."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxburr.compiling.types import Array, Matrix, Real, Vector
from jaxburr.numerics.linalg import FEW, advance, dot, packed


class Quadratic(NamedTuple):
    """A function's value, gradient and curvature (minus its Hessian) at a point."""

    value: Real
    gradient: Vector
    curvature: Matrix

    def at(self, step: Vector) -> Real:
        """The Taylor polynomial, this far from the point."""
        bends = tuple(dot(row, step) for row in self.curvature)
        return self.value + dot(advance(self.gradient, bends, -0.5), step)


def expand(f: Callable[[Vector], Real], x: Vector, unroll: bool = False) -> Quadratic:
    """Second-order expansion of `f` at `x`, by forward mode.

    Unrolled, each pair of variables is traced apart, so that whatever does not depend on a
    variable costs nothing. That runs faster and compiles more slowly. For more than a few
    variables it is forward over reverse mode, and the gradient and the curvature are arrays.
    """
    if len(x) > FEW:
        return _expand_many(f, packed(x))
    if unroll or len(x) == 1:
        return expand_each(lambda y: [f(y)], x)[0]

    def along(u: Vector, v: Vector) -> tuple[Real, Real, Real]:
        (f0, f1), (_, f2) = jax.jvp(lambda y: jax.jvp(f, (y,), (u,)), (x,), (v,))
        return f0, f1, f2

    directions = np.eye(len(x))[np.array(_pairs(len(x)))]
    value, first, second = jax.vmap(along, out_axes=(None, 0, 0))(
        tuple(directions[:, 0].T), tuple(directions[:, 1].T)
    )
    return _assembled(len(x), value, first, second)


def _expand_many(f: Callable[[Vector], Real], x: Array) -> Quadratic:
    def gradient(y: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slopes = jax.value_and_grad(lambda z: f(tuple(jnp.unstack(z))))(y)
        return slopes, (value, slopes)

    hessian, (value, slopes) = jax.jacfwd(gradient, has_aux=True)(x)
    return Quadratic(value, slopes, -(hessian + hessian.T) / 2)


def expand_each(f: Callable[[Vector], Sequence[Real]], x: Vector) -> list[Quadratic]:
    """The unrolled expansion of each of several results, which share their work."""
    f = jax.jit(f)
    rows = [_partial(_partial(f, i), j)(x) for i, j in _pairs(len(x))]
    return [
        _assembled(len(x), value, [row[0][1][n] for row in rows], [row[1][1][n] for row in rows])
        for n, value in enumerate(rows[0][0][0])
    ]


def _pairs(size: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(size) for j in range(i + 1)]


def _assembled(size: int, value: Real, first: Any, second: Any) -> Quadratic:
    """From the first derivative by i, and the second by i and j, for each of `_pairs`."""
    pairs, indices = _pairs(size), range(size)
    entries = {pair: -second[n] for n, pair in enumerate(pairs)}
    gradient = tuple(first[pairs.index((i, i))] for i in indices)
    curvature = tuple(tuple(entries[max(i, j), min(i, j)] for j in indices) for i in indices)
    return Quadratic(value, gradient, curvature)


def _partial(f: Callable[[Vector], Any], i: int) -> Callable[[Vector], Any]:
    return lambda x: jax.jvp(lambda v: f((*x[:i], v, *x[i + 1 :])), (x[i],), (jnp.ones(()),))


def slope(f: Callable[[Array], Real], x: Real) -> tuple[Array, Array]:
    """The value and the derivative of an elementwise function."""
    x = jnp.asarray(x, dtype=float)
    return jax.jvp(f, (x,), (jnp.ones_like(x),))


def perturbation(f: Callable[[Any], Any], args: Any, tangents: Any) -> Any:
    """The tangent of `f(args)` along those leaves whose tangent is not a symbolic zero."""
    structure: Any
    leaves, structure = jax.tree.flatten(args)
    dots = structure.flatten_up_to(tangents)
    moving = [i for i, dot in enumerate(dots) if not isinstance(dot, SymbolicZero)]

    def of_moving(*values: Array) -> Any:
        merged = dict(zip(moving, values, strict=True))
        return f(structure.unflatten([merged.get(i, leaf) for i, leaf in enumerate(leaves)]))

    return jax.jvp(of_moving, [leaves[i] for i in moving], [dots[i] for i in moving])[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def attach(f: Callable[[Any], Any], known: Any, args: Any) -> Any:
    """`known`, which already equals `f(args)`, with the derivatives of `f(args)`."""
    return known


@functools.partial(attach.defjvp, symbolic_zeros=True)
def _attach_jvp(f: Callable[[Any], Any], primals: Any, tangents: Any) -> Any:
    return attach(f, *primals), perturbation(f, primals[1], tangents[1])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_root(f: Callable[[Array, Any], Array], root: Array, args: Any) -> Array:
    """`root`, which already solves f(x, args) = 0, with the derivatives of that solution."""
    return root


@functools.partial(implicit_root.defjvp, symbolic_zeros=True)
def _implicit_root_jvp(f: Callable[[Array, Any], Array], primals: Any, tangents: Any) -> Any:
    root, args = implicit_root(f, *primals), primals[1]
    shift = perturbation(lambda a: f(root, a), args, tangents[1])
    return root, -shift / slope(lambda x: f(x, args), root)[1]
