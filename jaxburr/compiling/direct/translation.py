"""From a jaxpr to Python source on NumPy.

Calls are inlined, constants folded, equal expressions merged, unused ones dropped and broadcasts
put off, so that about one call of NumPy is left for each operation.
"""

import dataclasses
import itertools
import marshal
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend import core

from jaxburr.compiling.direct import rules, runtime
from jaxburr.compiling.direct.rules import Call, Untranslatable

F = TypeVar("F", bound=Callable[..., Any])

# The parameter that holds the program of each primitive that merely calls one.
_CALLS = dict.fromkeys(("jit", "checkpoint", "remat2"), "jaxpr")
_CALLS |= dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr")
_CALLS |= {"custom_vmap_call": "call"}
# Arrays from this size on are freed after their last use, so that the next one finds a warm cache.
_LARGE = 2048
_LARGEST_KEPT = 31 * 2**20

_twins: dict[str, str] = {}
# Threads that pass the interpreter to and fro at every short call are slower than one alone.
_running = threading.Lock()


def numpy_twin(template: str) -> Callable[[F], F]:
    """For a function of one array, before `jax.jit`: an elementwise expression that equals it."""

    def register(f: F) -> F:
        f.__name__ = f"jaxburr_{f.__name__}"
        _twins[f.__name__] = template
        return f

    return register


@dataclasses.dataclass
class Translated:
    """A program that takes and gives flat arrays, as a compiled one does."""

    source: str
    constants: dict[str, object]
    # The source compiled, which a later run need not do again. It is for this Python only.
    bytecode: bytes = b""

    def __post_init__(self) -> None:
        # Once glibc has freed a block this large, it keeps smaller ones instead of returning them
        # to the system, whose fresh pages cost more than most operations on them.
        np.empty(_LARGEST_KEPT, np.uint8)
        names = {**vars(runtime), **self.constants}
        self.bytecode = self.bytecode or marshal.dumps(compile(self.source, "<kernel>", "exec"))
        exec(marshal.loads(self.bytecode), names)
        self._main: Callable[..., Sequence[np.ndarray]] = names["main"]

    def __reduce__(self) -> tuple[object, ...]:
        return Translated, (self.source, self.constants, self.bytecode)

    def __call__(self, *leaves: object) -> list[jax.Array]:
        with _running, np.errstate(all="ignore"):
            results = self._main(*map(_on_host, leaves))
        return jax.device_put([np.asarray(x, order="C") for x in results])


def translate(closed: core.ClosedJaxpr) -> Translated:
    """It raises `Untranslatable` for a program with an effect, or with an unknown primitive."""
    if closed.effects or any(rules.numpy_type(x) != x.dtype for x in closed.out_avals):
        raise Untranslatable("effects, or keys among the results")
    module = _Module()
    main = module.function(closed)
    return Translated("\n".join([*module.sources, f"main = {main}"]), module.constants)


def _on_host(x: Any) -> Any:
    if jax.dtypes.issubdtype(getattr(x, "dtype", float), jax.dtypes.prng_key):
        return runtime.joined(*np.moveaxis(np.asarray(jax.random.key_data(x)), -1, 0))
    return np.asarray(x)[()]


class _Value(NamedTuple):
    """A variable of the source. Its `shape` broadcasts to the one that the jaxpr says."""

    name: str
    shape: tuple[int, ...]


class _Module:
    def __init__(self) -> None:
        self.sources: list[str] = []
        self.constants: dict[str, object] = {}
        self._names: dict[object, str] = {}
        self._functions: dict[object, str] = {}

    def constant(self, x: object) -> str:
        key = (x.dtype, x.tobytes()) if isinstance(x, np.generic) else id(x)
        if key not in self._names:
            self._names[key] = name = f"c{len(self.constants)}"
            self.constants[name] = x
        return self._names[key]

    def function(self, code: Any) -> str:
        """The name of a function whose arguments and results have their whole shapes."""
        if code not in self._functions:
            jaxpr, body = getattr(code, "jaxpr", code), _Body(self)
            inputs = [_Value(f"a{i}", atom.aval.shape) for i, atom in enumerate(jaxpr.invars)]
            found = zip(body.inline(code, inputs), jaxpr.outvars, strict=True)
            results = [body.whole(value, atom.aval).name for value, atom in found]
            self._functions[code] = name = f"f{len(self._functions)}"
            head = f"def {name}({', '.join(value.name for value in inputs)}):"
            self.sources.append("\n    ".join([head, *body.lines(results)]))
        return self._functions[code]


class _Body:
    """The statements of one function."""

    def __init__(self, module: _Module) -> None:
        self._module, self._count = module, 0
        # expression -> its results, whether it gives a sequence of them, and the names that it uses
        self._statements: dict[str, tuple[list[_Value], bool, list[str]]] = {}

    def lines(self, results: list[str]) -> list[str]:
        sizes = {
            v.name: math.prod(v.shape) for made, _, _ in self._statements.values() for v in made
        }
        lines, live = [f"return [{', '.join(results)}]"], set(results)
        for text, (made, is_many, used) in reversed(self._statements.items()):
            if any(value.name in live for value in made):
                if spent := [
                    n for n in dict.fromkeys(used) if n not in live and sizes.get(n, 0) >= _LARGE
                ]:
                    lines.append(f"del {', '.join(spent)}")
                lines.append(f"{', '.join(value.name for value in made)}{',' * is_many} = {text}")
                live.update(used)
        return lines[::-1]

    def inline(self, code: Any, inputs: Sequence[_Value]) -> list[_Value]:
        jaxpr = getattr(code, "jaxpr", code)
        known = dict(zip(jaxpr.invars, inputs, strict=True))
        for atom, x in zip(jaxpr.constvars, getattr(code, "consts", ()), strict=True):
            known[atom] = self._constant(x, atom.aval)

        def read(atom: Any) -> _Value:
            return (
                self._constant(atom.val, atom.aval)
                if isinstance(atom, core.Literal)
                else known[atom]
            )

        for eqn in jaxpr.eqns:
            known.update(
                zip(eqn.outvars, self._apply(eqn, list(map(read, eqn.invars))), strict=True)
            )
        return list(map(read, jaxpr.outvars))

    def whole(self, value: _Value, aval: Any) -> _Value:
        if value.shape == aval.shape:
            return value
        return self._emit(f"np.full({aval.shape}, {value.name})", [value], [aval.shape])[0]

    def _constant(self, x: Any, aval: Any) -> _Value:
        return _Value(
            self._module.constant(np.asarray(_on_host(x), rules.numpy_type(aval))[()]), aval.shape
        )

    def _emit(
        self,
        text: str,
        used: Sequence[_Value],
        shapes: Sequence[tuple[int, ...]],
        is_many: bool = False,
    ) -> list[_Value]:
        constants = self._module.constants
        is_known = all(value.name in constants for value in used)
        if is_known and not is_many and math.prod(shapes[0]) < _LARGE and "special(" not in text:
            with np.errstate(all="ignore"):
                result = np.asarray(eval(text, vars(runtime), constants))[()]
            return [_Value(self._module.constant(result), shapes[0])]
        if text not in self._statements:
            made = [_Value(f"v{self._count + i}", shape) for i, shape in enumerate(shapes)]
            self._count += len(made)
            self._statements[text] = made, is_many, [value.name for value in used]
        return self._statements[text][0]

    def _apply(self, eqn: Any, inputs: list[_Value]) -> list[_Value]:
        name, params, avals = eqn.primitive.name, eqn.params, [atom.aval for atom in eqn.invars]
        shapes = [atom.aval.shape for atom in eqn.outvars]
        if name in rules.IDENTITIES or not shapes:
            return inputs[: len(shapes)]
        if name == "jit" and params["name"] in _twins and len(inputs) == len(shapes) == 1:
            return self._emit(
                _twins[params["name"]].format(inputs[0].name), inputs, [inputs[0].shape]
            )
        if name in _CALLS:
            return self.inline(params[_CALLS[name]], inputs)
        if name == "broadcast_in_dim":
            return [self._broadcast(inputs[0], params["broadcast_dimensions"], len(shapes[0]))]
        if name == "convert_element_type" and avals[0].dtype == eqn.outvars[0].aval.dtype:
            return inputs
        rules.check_parameters(name, params)
        if name == "scan" and len(shapes) != len(params["jaxpr"].out_avals):
            raise Untranslatable("a scan that forwards its inputs")
        # A choice by one number hands on one of its arguments, which must have the whole shape.
        if name in rules.ELEMENTWISE and (name != "select_n" or avals[0].shape or not shapes[0]):
            shapes = [np.broadcast_shapes(*{x.shape for x in inputs}) if shapes[0] else ()]
        else:
            inputs = list(map(self.whole, inputs, avals))
        args = [value.name for value in inputs]
        if name in ("while", "scan", "cond"):
            text = self._control(name, args, params)
        elif name == "select_n" and not shapes[0] and avals[0].dtype == bool and len(args) == 3:
            text = f"{args[2]} if {args[0]} else {args[1]}"
        else:
            text = rules.expression(
                Call(name, args, avals, eqn.outvars[0].aval, params, self._module.constant)
            )
        if len(shapes) > 1 and name not in rules.MANY:
            raise Untranslatable(f"{name} with several results")
        return self._emit(text, inputs, shapes, name in rules.MANY)

    def _broadcast(self, value: _Value, axes: Sequence[int], rank: int) -> _Value:
        if not value.shape:
            return value
        lengths = dict(zip(axes, value.shape, strict=True))
        shape = tuple(lengths.get(axis, 1) for axis in range(rank))
        return (
            value
            if shape == value.shape
            else self._emit(f"{value.name}.reshape({shape})", [value], [shape])[0]
        )

    def _control(self, name: str, args: list[str], p: Any) -> str:
        def lists(*counts: int) -> str:
            ends = np.cumsum([0, *counts, len(args)])
            return ", ".join(f"[{', '.join(args[a:b])}]" for a, b in itertools.pairwise(ends))

        function = self._module.function
        if name == "cond":
            branches = ", ".join(map(function, p["branches"]))
            index = f"min(max({args[0]}, 0), {len(p['branches']) - 1})"
            return f"[{branches}][{index}]({', '.join(args[1:])})"
        if name == "while":
            test, body = function(p["cond_jaxpr"]), function(p["body_jaxpr"])
            return f"loop({test}, {body}, {lists(p['cond_nconsts'], p['body_nconsts'])})"
        if not p["length"]:
            raise Untranslatable("an empty scan")
        order = range(p["length"])[:: -1 if p["reverse"] else 1]
        if "ft_in" in p:  # as newer versions of JAX say it
            counts = [len(list(part)) for part in p["ft_in"].update(args).unpack()][:2]
        else:
            counts = [p["num_consts"], p["num_carry"]]
        return f"scan({function(p['jaxpr'])}, {lists(*counts)}, {order})"
