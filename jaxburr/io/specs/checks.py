"""Checks on the values of a specification, with errors that name their keys."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from jaxburr.errors import DataError
from jaxburr.io.specs.terms import advice


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{place}: {error}") from None


def as_table(
    value: Any, place: str, known: Iterable[str] | None = None, required: Iterable[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise DataError(f"{place} must be a table of keys and values, got {value!r}")
    full = lambda key: f"{place}.{key}" if place else key
    for key in value:
        if known is not None and key not in known:
            raise DataError(f"unknown key {full(key)!r}{advice(key, known)}")
    for key in required:
        if key not in value:
            raise DataError(f"the key {full(key)!r} is missing")
    return value


def as_number(value: Any, place: str) -> Any:
    if type(value) not in (int, float):
        raise DataError(f"{place} must be a number, got {value!r}")
    return value


def by_parameter(value: Any, place: str) -> dict[str, Any]:
    """TOML reads `scale.Intercept` without quotes as a table in a table, which is undone here."""
    found: dict[str, Any] = {}
    for key, item in as_table(value, place).items():
        inner = by_parameter(item, place) if isinstance(item, dict) and item else {None: item}
        for rest, x in inner.items():
            if (name := key if rest is None else f"{key}.{rest}") in found:
                raise DataError(f"{place} has {name!r} twice")
            found[name] = x
    return found
