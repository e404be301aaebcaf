"""Reading text, and following the advice that comes back."""

import ast
import io
import re

import numpy as np
import pytest

from jaxburr.errors import DataError, EstimationWarning
from jaxburr.io.tables.read import read_with_notes

CHOICE = re.compile(r"If ((?:(?!\. If ).)*?), give --.*? \((\w+=(?:'[^']*'|[^()])*)\)\.")


class Reader:
    def __call__(self, content, uses=None, **options):
        raw = content.encode() if isinstance(content, str) else content
        sample, notes = read_with_notes(io.BytesIO(raw), uses, **options)
        self.notes = " ".join(notes)
        return sample

    def rows(self, content, **options):
        """Each distinct (lower, upper), with its count."""
        found = {}
        for *bounds, count in zip(*map(np.asarray, self(content, **options).rows()), strict=True):
            key = tuple(float(f"{bound:.12g}") for bound in bounds)
            found[key] = found.get(key, 0) + count
        return found

    def error(self, content, **options):
        with pytest.raises(DataError) as caught:
            self(content, **options)
        return str(caught.value)

    def warning(self, content, **options):
        with pytest.warns(EstimationWarning) as caught:
            self(content, **options)
        (warning,) = caught
        return str(warning.message)

    def advice(self, message, *truths):
        """The options that a message gives for the first condition that has each phrase."""
        choices, options = CHOICE.findall(message), {}
        for truth in truths:
            given = [given for condition, given in choices if truth in condition]
            assert given, f"no {truth!r} in {message}"
            call = ast.parse(f"f({given[0]})", mode="eval").body
            options |= {word.arg: ast.literal_eval(word.value) for word in call.keywords}
        return options

    def follow(self, content, *truths, **options):
        """The rows after following one error's advice, once."""
        return self.rows(content, **options | self.advice(self.error(content, **options), *truths))


@pytest.fixture
def read():
    return Reader()
