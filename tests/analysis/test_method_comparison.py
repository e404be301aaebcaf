import numpy as np
import pytest

import jaxburr as jb

TIMES = np.array([0.2, 0.5, 0.6, 0.9, 1.1, 1.7, 2.4, 3.0])
POST = jb.posterior(jb.Exponential, TIMES, {"rate": jb.priors.Gamma(3, 2)}, method="lindley")


def test_each_method_matches_its_own_closed_form():
    a, total = 1.5, TIMES.sum()
    shape, rate, mle = 11, 2 + total, 8 / total
    found = jb.compare_methods(POST, "rate", jb.losses.Linex(a))
    exact = shape * np.log1p(a / rate) / a
    shift = mle**2 / 8 * (2 / mle - 2) + mle / 8
    lindley = mle - np.log1p(-a * shift + a**2 * mle**2 / 16) / a
    # Laplace's method errs by the same factor in both gamma integrals.
    expected = {"conjugate": exact, "quadrature": exact, "tierney_kadane": exact}
    expected["lindley"] = lindley
    assert {name: r.value for name, r in found.methods.items()} == pytest.approx(expected)
    assert (found.reference, found.exact) == ("conjugate", pytest.approx(exact))
    row = found.rows()[-1]
    assert (row["method"], row["status"]) == ("lindley", "OK")
    assert row["relative_error"] == pytest.approx(lindley / exact - 1)


def test_failures_and_warnings_become_statuses_and_notes():
    found = jb.compare_methods(POST, "rate", jb.losses.Linex(-13.0))
    assert found.reference is None
    assert found.methods["conjugate"].status == jb.Status.DIVERGENT
    assert "approximates nothing" in found.methods["lindley"].note
    assert all(np.isnan(result.error) for result in found.methods.values())
    assert "no exact value" in str(found)
