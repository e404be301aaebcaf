"""Whatever could be written against the released version can still be written."""

import json
from pathlib import Path

import pytest
from released import interface

import jaxburr as jb

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text(encoding="utf-8"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def signature_faults(old, new):
    """The ways in which a call that `old` accepts would fail, or mean something else."""
    places = {name: i for i, (name, *_) in enumerate(new)}
    for i, (name, kind, *default) in enumerate(old):
        if kind in VARIADIC:
            if kind not in [x[1] for x in new]:
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            _, now, *default_now = new[places[name]]
            if now not in (kind, "POSITIONAL_OR_KEYWORD"):
                yield f"{name} is now {now}"
            if kind in POSITIONAL and places[name] != i:
                yield f"{name} has moved"
            if default and default_now != default:
                yield f"the default of {name} has changed"
    for name, kind, *default in new:
        if not default and kind not in VARIADIC and name not in [x[0] for x in old]:
            yield f"{name} is new and required"


def member_faults(old, new):
    for name, parameters in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif (parameters is None) != (new[name] is None):
            yield f"{name} has changed between a method and an attribute"
        elif parameters is not None:
            yield from (f"{name}: {fault}" for fault in signature_faults(parameters, new[name]))


def flag_faults(old, new):
    for key in ("multiple", "nargs", "is_flag", "default"):
        # An option that becomes repeatable can still be given once.
        if new[key] != old[key] and not (key == "multiple" and new[key]):
            yield f"{key} was {old[key]} and is now {new[key]}"
    if new["required"] and not old["required"]:
        yield "it is now required"
    if lost := set(old["names"]) - set(new["names"]):
        yield f"{lost} is gone"
    if new["choices"] and not (old["choices"] and set(old["choices"]) <= set(new["choices"])):
        yield "it has fewer choices"


def test_public_names_keep_their_arguments_and_members():
    today, faults = interface.names(), []
    assert RELEASED["names"].keys() - today.keys() == set()
    for name, old in RELEASED["names"].items():
        found = list(member_faults(old.get("members", {}), today[name].get("members", {})))
        if "parameters" in old:
            found += signature_faults(old["parameters"], today[name]["parameters"])
        faults += [f"{name}: {fault}" for fault in found]
    assert faults == []


@pytest.mark.parametrize("name", RELEASED["results"])
def test_results_keep_their_members(name):
    old, classes = RELEASED["results"][name], interface.classes_named(name)
    faults = [list(member_faults(old, interface.members(cls))) for cls in classes]
    assert min(faults, key=len, default=["no class has this name"]) == []


def test_statuses_keep_their_numbers():
    assert {name: int(jb.Status[name]) for name in RELEASED["statuses"]} == RELEASED["statuses"]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_keep_their_flags(command):
    today, faults = interface.commands()[command], []
    for name, old in RELEASED["commands"][command].items():
        same = [key for key, new in today.items() if name in (key, *new["names"])]
        found = flag_faults(old, today.pop(same[0])) if same else ["it is gone"]
        faults += [f"{name}: {fault}" for fault in found]
    faults += [f"{name} is new and required" for name, new in today.items() if new["required"]]
    assert faults == []


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a=0, b=1, new=3, c=2, **more: None, True),
        (lambda a, new=3, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1, *, c=3: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda x, b=1, *, c=2: None, False),
        (lambda a, b=1, *, c=2, new: None, False),
    ],
)
def test_only_compatible_signatures_pass(function, compatible):
    old = interface.parameters(lambda a, b=1, *, c=2: None)
    assert (not list(signature_faults(old, interface.parameters(function)))) == compatible
