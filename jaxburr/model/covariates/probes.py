"""Rows that stand in for data, to learn what a model's `at` reads."""

import contextlib
import zlib
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.errors import DataError


class MissingColumn(DataError, KeyError):
    """A model asked a row for a column that it lacks."""


class NoColumns(Mapping[str, Array]):
    """The row of a question that named none."""

    def __getitem__(self, name: str) -> Array:
        raise MissingColumn(
            f"the model needs a value of the column {name!r}: say at which row, as in "
            f"jb.At(jb.Quantile(0.1), {{{name!r}: ...}})"
        )

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


class Probe(Mapping[str, object]):
    """Has any column that is asked for, as one of `inputs`, and notes its name in `read`.

    The column named `text` can only be compared, as a column of text can.
    """

    def __init__(self, inputs: Array, text: str | None = None) -> None:
        self._inputs, self._text = inputs, text
        self.read: dict[str, object] = {}

    def __getitem__(self, name: str) -> object:
        if name not in self.read:
            value = self._inputs[len(self.read)]
            self.read[name] = _Text(value) if name == self._text else value
        return self.read[name]

    def __contains__(self, name: object) -> bool:
        return False

    def __iter__(self) -> Iterator[str]:
        return iter(self.read)

    def __len__(self) -> int:
        return len(self.read)


class _Text:
    def __init__(self, value: Array) -> None:
        self._value = value

    def __eq__(self, level: object) -> Array:  # type: ignore[override]
        return self._value == float(zlib.crc32(repr(level).encode()))

    def __ne__(self, level: object) -> Array:  # type: ignore[override]
        return ~(self == level)


def on_every_kind(f: Callable[[Probe], object], inputs: Array) -> list[object]:
    """`f` of a row of numbers, the names that it read, and `f` with each of them as text."""
    numbers = Probe(inputs)
    found = [f(numbers), np.frombuffer("\0".join(numbers).encode(), np.uint8)]
    for name in numbers:
        with contextlib.suppress(Exception):  # then it is no text
            found.append(f(Probe(inputs, name)))
    return found
