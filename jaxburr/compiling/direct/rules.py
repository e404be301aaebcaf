"""The NumPy expression for each of JAX's primitives that has no program inside it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxburr.compiling.direct.runtime import Layout


class Untranslatable(Exception):
    """A program that only XLA can run."""


class Call(NamedTuple):
    """One use of a primitive: its arguments as source text, and its abstract values.

    `constant` gives a name to any object that the expression needs.
    """

    name: str
    args: Sequence[str]
    inputs: Sequence[Any]
    output: Any
    params: Mapping[str, Any]
    constant: Callable[[object], str]


def _all(template: str, names: str) -> dict[str, str]:
    return {name: template.replace("NAME", name) for name in names.split()}


_OPERATORS = {"add": "+", "add_any": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
_OPERATORS |= {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OPERATORS |= {"shift_left": "<<", "shift_right_arithmetic": ">>"}
_SCIPY = {"lgamma": "gammaln", "digamma": "digamma", "erf": "erf", "erfc": "erfc"}
_SCIPY |= {"erf_inv": "erfinv", "igamma": "gammainc", "igammac": "gammaincc"}
_SCIPY |= {"polygamma": "polygamma"}
_TEMPLATES = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()},
    **{name: f"special({theirs!r}, {{all}})" for name, theirs in _SCIPY.items()},
    **_all("np.NAME({all})", "exp log log1p expm1 sqrt sin cos tanh sinh cosh floor ceil sign"),
    **{"neg": "-{0}", "not": "~{0}", "abs": "abs({0})", "square": "{0} * {0}"},
    **{"max": "np.maximum({all})", "min": "np.minimum({all})", "pow": "np.power({all})"},
    **{"is_finite": "np.isfinite({0})", "rsqrt": "1 / np.sqrt({0})", "rem": "np.fmod({all})"},
    "polynomial": "horner({all})",
    **{"logistic": "1 / (1 + np.exp(-{0}))", "clamp": "np.minimum(np.maximum({1}, {0}), {2})"},
    **{
        "random_seed": "{0}.astype(np.uint64)",
        "random_fold_in": "threefry({0}, {1}.astype(np.uint64))",
    },
}
_REDUCTIONS = {"sum": "add", "prod": "multiply", "max": "maximum", "min": "minimum"}
_REDUCTIONS |= {"and": "bitwise_and", "or": "bitwise_or"}

# These work on arguments that merely broadcast to their shapes.
ELEMENTWISE = {*_TEMPLATES, "div", "integer_pow", "select_n", "shift_right_logical"}
ELEMENTWISE |= {"convert_element_type", "bitcast_convert_type"}
# These give a sequence of results.
MANY = {"while", "scan", "cond", "split", "unstack", "sort", "top_k"}
IDENTITIES = {"optimization_barrier", "stop_gradient", "copy", "device_put", "name"}


# The parameters that the rules read, and those that do not change a result on one CPU.
_READ = """
    axes axis bit_width body_jaxpr body_nconsts branches cond_jaxpr cond_nconsts dimension
    dimension_numbers dimensions dtype fill_value ft_in ft_out impl index_dtype jaxpr k length
    limit_indices mode new_dtype new_sizes num_carry num_consts num_streams padding_config
    permutation reps reverse shape sizes slice_sizes start_indices strides y
"""
_HARMLESS = """
    accuracy indices_are_sorted input_dtype is_stable linear num_keys out_sharding precision
    preferred_element_type sharding unique_indices unroll update_jaxpr weak_type
"""
_UNDERSTOOD = {*_READ.split(), *_HARMLESS.split()}


def check_parameters(name: str, params: Mapping[str, Any]) -> None:
    """A later version of JAX may give a primitive a new meaning, which must not be missed."""
    if unknown := [
        key for key in params.keys() - _UNDERSTOOD if params[key] not in (None, False, ())
    ]:
        raise Untranslatable(f"{name} with {', '.join(unknown)}")


def numpy_type(aval: Any) -> np.dtype[Any]:
    if str(aval.dtype) == "key<fry>" and jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
        return np.dtype(np.uint64)
    if not isinstance(aval.dtype, np.dtype) or aval.dtype.kind not in "biuf":
        raise Untranslatable(str(aval.dtype))
    return aval.dtype


def expression(call: Call) -> str:
    """Source text for the result, or for a tuple of them. It raises `Untranslatable`."""
    name, args, p, out = call.name, call.args, call.params, call.output
    kind, shape = call.constant(numpy_type(out)), out.shape
    x, every = args[0] if args else "", ", ".join(args)
    if name in _TEMPLATES:
        return _TEMPLATES[name].format(*args, all=every)
    if (reduction := name.removeprefix("reduce_")) in _REDUCTIONS and call.inputs[0].size:
        return f"np.{_REDUCTIONS[reduction]}.reduce({x}, {tuple(map(int, p['axes']))}, {kind})"
    match name:
        case "div":
            return (
                f"{x} / {args[1]}"
                if out.dtype.kind == "f"
                else f"({x} - np.fmod({every})) // {args[1]}"
            )
        case "integer_pow" if out.dtype.kind == "f" or p["y"] >= 0:
            power = (
                " * ".join([x] * abs(p["y"])) if 0 < abs(p["y"]) < 5 else f"{x} ** {abs(p['y'])}"
            )
            return power if p["y"] >= 0 else f"1 / ({power})"
        case "shift_right_logical":
            unsigned = f"'u{out.dtype.itemsize}'"
            return f"({x}.view({unsigned}) >> {args[1]}.view({unsigned})).view({kind})"
        case "select_n" if call.inputs[0].dtype == bool and len(args) == 3:
            return f"np.where({x}, {args[2]}, {args[1]})"
        case "select_n" if not call.inputs[0].shape:
            return f"({', '.join(args[1:])},)[min(max(int({x}), 0), {len(args) - 2})]"
        case "select_n":
            return f"np.choose({x}, ({', '.join(args[1:])},), mode='clip')"
        case "convert_element_type":
            is_rounded = call.inputs[0].dtype.kind == "f" and out.dtype.kind in "iu"
            return f"to_integer({x}, {kind})" if is_rounded else f"{x}.astype({kind})"
        case "bitcast_convert_type" if shape == call.inputs[0].shape:
            return f"{x}.view({kind})"
        case "squeeze" | "reshape" if p.get("dimensions") is None or name == "squeeze":
            return f"{x}.reshape({shape})" + "[()]" * (not shape)
        case "transpose":
            return f"{x}.transpose({tuple(map(int, p['permutation']))})"
        case "rev":
            return f"np.flip({x}, {tuple(map(int, p['dimensions']))})"
        case "concatenate":
            return f"np.concatenate(({every},), {p['dimension']})"
        case "stack":
            return f"np.stack(({every},), {p['axis']})"
        case "unstack":
            return f"np.moveaxis({x}, {p['axis']}, 0)"
        case "split":
            return f"np.split({x}, {np.cumsum(p['sizes'])[:-1].tolist()}, {p['axis']})"
        case "tile":
            return f"np.tile({x}, {tuple(p['reps'])})"
        case "slice":
            steps = p["strides"] or [1] * len(shape)
            place = tuple(map(slice, p["start_indices"], p["limit_indices"], steps))
            return f"{x}[{call.constant(place)}]"
        case "dynamic_slice":
            return f"{x}[window({x}.shape, {shape}, [{', '.join(args[1:])}])]"
        case "dynamic_update_slice":
            return f"updated({every})"
        case "pad" if min(map(min, p["padding_config"])) >= 0:
            edges = zip(p["padding_config"], shape, strict=True)
            place = tuple(slice(low, n - high, gap + 1) for (low, high, gap), n in edges)
            return f"padded({every}, {shape}, {call.constant(place)})"
        case "iota":
            counted = _along(shape[p["dimension"]], p["dimension"], len(shape)).astype(out.dtype)
            return f"np.broadcast_to({call.constant(counted)}, {shape})"
        case "argmax" | "argmin":
            return f"np.{name}({x}, {p['axes'][0]}).astype({kind})"
        case "cumsum":
            flip = f"np.flip({{}}, {p['axis']})" if p["reverse"] else "{}"
            return flip.format(f"np.cumsum({flip.format(x)}, {p['axis']}, {kind})")
        case "sort" if len(args) == 1:
            return f"(np.sort({x}, {p['dimension']}),)"
        case "top_k" if out.dtype.kind == "f" and p.get("axis", -1) in (-1, len(shape) - 1):
            return f"top({x}, {p['k']})"
        case "dot_general" if call.inputs[0].dtype == call.inputs[1].dtype == out.dtype:
            return _product(call)
        case "gather" if p["mode"].name != "ONE_HOT":
            layout = _layout(call, p["dimension_numbers"], shape)
            filler = out.dtype.type(p["fill_value"]) if p["mode"].name == "FILL_OR_DROP" else None
            return f"gather({every}, {layout}, {call.constant(filler)}).reshape({shape})"
        case "scatter" | "scatter-add" | "scatter_add":
            layout = _layout(call, p["dimension_numbers"], call.inputs[2].shape)
            return f"scatter({every}, {layout}, {name != 'scatter'}, {p['mode'].name == 'CLIP'})"
        case "random_split":
            return f"stream({x}, {tuple(p['shape'])})"
        case "random_bits" if p["bit_width"] in (32, 64) and p.get("num_streams", 1) == 1:
            bits = f"stream({x}, {tuple(p['shape'])})"
            return bits if p["bit_width"] == 64 else f"np.bitwise_xor(*halves({bits}))"
        case "random_wrap":
            return f"joined({x}[..., 0], {x}[..., 1])"
        case "random_unwrap":
            return f"np.stack(halves({x}), -1)"
    raise Untranslatable(name)


def _along(size: int, axis: int, rank: int) -> np.ndarray:
    return np.arange(size).reshape([size if i == axis else 1 for i in range(rank)])


def _product(call: Call) -> str:
    """As a stack of matrix products."""
    summed, batched = call.params["dimension_numbers"]
    left, right = call.inputs
    if not batched[0] and right.ndim <= 2 and (*summed[0], *summed[1]) == (left.ndim - 1, 0):
        if left.ndim <= 2:
            return f"{call.args[0]} @ {call.args[1]}"
        rows = math.prod(left.shape[:-1]), left.shape[-1]
        return f"({call.args[0]}.reshape({rows}) @ {call.args[1]}).reshape({call.output.shape})"
    operands = []
    for side, (name, aval) in enumerate(zip(call.args, call.inputs, strict=True)):
        free = [i for i in range(aval.ndim) if i not in (*summed[side], *batched[side])]
        groups = [batched[side], *([free, summed[0]] if side == 0 else [summed[1], free])]
        sizes = tuple(math.prod(aval.shape[i] for i in group) for group in groups)
        order = tuple(int(i) for group in groups for i in group)
        operands.append(f"{name}.transpose({order}).reshape({sizes})")
    return f"({operands[0]} @ {operands[1]}).reshape({call.output.shape})[()]"


def _layout(call: Call, numbers: Any, shape: tuple[int, ...]) -> str:
    """`shape` is that of what is gathered or scattered."""
    offset_axes, collapsed, started, batched, batched_starts = numbers[:5]
    whole, rank = call.inputs[0].shape, len(shape)
    batch_axes = [i for i in range(rank) if i not in offset_axes]
    of_starts = tuple(shape[i] if i in batch_axes else 1 for i in range(rank))
    windows, offsets, limits = iter(offset_axes), np.zeros((1,) * rank, np.intp), []
    for axis, length in enumerate(whole):
        size, stride = 1, math.prod(whole[axis + 1 :])
        if axis in batched:
            place = batch_axes[batched_starts[batched.index(axis)]]
            offsets = offsets + stride * _along(length, place, rank)
        elif axis not in collapsed:
            place = next(windows)
            size, offsets = shape[place], offsets + stride * _along(shape[place], place, rank)
        limits.append((length - size, stride))
    return call.constant(Layout(offsets, of_starts, [limits[axis] for axis in started]))
