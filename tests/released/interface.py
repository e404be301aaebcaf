"""The public interface as plain data, found without naming an internal module."""

import dataclasses
import enum
import functools
import importlib
import inspect
import pkgutil
from importlib import metadata

import click

import jaxburr as jb

FACES = ("", ".data", ".priors", ".losses", ".schemes", ".plots")
# Classes that users receive and never construct.
RESULTS = (
    *("Bounds", "Candidate", "Check", "Conformance", "Data", "EmpiricalFit", "Estimate"),
    *("EstimateRange", "FamilyComparison", "Fit", "FitTests", "Hyperparameter", "Interval"),
    *("Intervals", "KSTest", "MethodComparison", "MethodResult", "Observations", "Posterior"),
    *("Power", "Prediction", "Sensitivity", "StudyResult", "Summary", "Sweep"),
)
# How a study drives an estimator. They take and give internal classes, so no user can call them.
INTERNAL = ("group", "member")
PROTOCOLS = ("__array__", "__bool__", "__call__", "__float__", "__getitem__", "__iter__", "__len__")


def show(value):
    return value.__name__ if inspect.isclass(value) else repr(value)


def parameters(function):
    """Each as [name, kind], followed by its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [show(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """A method's parameters, and None for any other attribute."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxburr")]
    found = {}
    for name in sorted({*fields, *(name for base in own for name in vars(base))}):
        if name in PROTOCOLS:
            found[name] = None
        elif not name.startswith("_") and name not in INTERNAL:
            value = getattr(cls, name, None)
            is_method = name not in fields and inspect.isroutine(value) and callable(value)
            found[name] = parameters(value) if is_method else None
    return found


def describe(value):
    if inspect.isclass(value):
        if issubclass(value, enum.Enum | Warning):
            return {"members": members(value)}
        return {"parameters": parameters(value), "members": members(value)}
    return {"parameters": parameters(value)} if callable(value) else {}


def names():
    modules = [importlib.import_module(f"jaxburr{face}") for face in FACES]
    return {f"{m.__name__}.{x}": describe(getattr(m, x)) for m in modules for x in m.__all__}


@functools.cache
def modules():
    listed = pkgutil.walk_packages(jb.__path__, "jaxburr.")
    return [importlib.import_module(x.name) for x in listed if not x.name.endswith("__main__")]


def classes_named(name):
    """There can be several, as an internal class may share the name of a result."""
    found = (vars(module).get(name) for module in modules())
    return {x for x in found if inspect.isclass(x) and x.__module__.startswith("jaxburr")}


def flag(option):
    info = option.to_info_dict()
    found = {key: info.get(key) for key in ("required", "multiple", "nargs", "is_flag", "default")}
    if isinstance(found["default"], tuple):
        found["default"] = list(found["default"])
    choices = info["type"].get("choices")
    return found | {"names": option.opts + option.secondary_opts, "choices": list(choices or ())}


def commands():
    """Options by their longest name, and arguments by their position."""
    (script,) = metadata.entry_points(group="console_scripts", name="jaxburr")
    entry = vars(importlib.import_module(script.module)).values()
    (group,) = {x for x in entry if isinstance(x, click.Group) and "fit" in x.commands}
    context, found = click.Context(group, **group.context_settings), {}
    listed = {name: group.get_command(context, name) for name in group.list_commands(context)}
    for name, command in {"jaxburr": group, **listed}.items():
        given = command.get_params(click.Context(command, context))
        options = [x for x in given if isinstance(x, click.Option)]
        arguments = [x for x in given if isinstance(x, click.Argument)]
        found[name] = {max(x.opts, key=len): flag(x) for x in options}
        found[name] |= {f"argument {i}": flag(x) | {"names": []} for i, x in enumerate(arguments)}
    return found
