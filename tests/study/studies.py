"""Small studies that the tests, and the processes they start, have in common."""

import os
from pathlib import Path

import numpy as np

import jaxburr as jb


def cheap(k=1.5, n=20, shape=3.0, **changes):
    """A conjugate study with one estimate."""
    parts = {
        "truth": jb.Burr12(2.0, k),
        "scheme": jb.schemes.Type2(n=n, r=6),
        "targets": {"k": "k"},
        "estimators": {"bayes": jb.Bayes({"k": jb.priors.Gamma(shape, 2.0)})},
        "fixed": {"c": 2.0},
    }
    return jb.Study(**parts | changes)


def assert_same(result, expected):
    """The same estimates to 1e-12, and the same summary up to rounding."""
    assert result.replications == expected.replications
    for target, by_estimator in expected.estimates.items():
        for name, values in by_estimator.items():
            np.testing.assert_allclose(result.estimates[target][name], values, rtol=1e-12)
    assert_same_summary(result.summary(), expected.summary())


def assert_same_summary(summary, expected):
    for row, other in zip(summary.rows(), expected.rows(), strict=True):
        assert row.keys() == other.keys()
        for key, value in other.items():
            if isinstance(value, float):
                np.testing.assert_allclose(row[key], value, rtol=1e-11, err_msg=key)
            else:
                assert row[key] == value


def environment(**more):
    """For a new process that imports this module and shares the compilation cache."""
    paths = [str(Path(__file__).parents[1]), str(Path(jb.__file__).parents[1])]
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        **more,
    }
