import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb

TIMES = np.array([0.2, 0.5, 0.6, 0.9, 1.1, 1.7, 2.4, 3.0])
TOTAL = TIMES.sum()


class Bowl(jb.Prior):
    """An exponential prior whose rate is least at a = 0.3, b = 1.3."""

    a: float = jb.real()
    b: float = jb.positive()

    def log_density(self, x):
        rate = 1 + (self.a - 0.3) ** 2 + 4 * (self.b - self.a - 1) ** 2
        return jnp.log(rate) - rate * x


def posterior(prior=None, times=TIMES, **options):
    return jb.posterior(jb.Exponential, times, {"rate": prior or jb.priors.Gamma(3, 2)}, **options)


def test_the_grid_matches_the_closed_form_and_keeps_failures():
    shapes, rates = np.linspace(1, 5, 7), np.linspace(0.5, 8, 11)
    over = {"rate.shape": shapes, "rate.rate": rates}
    found = jb.sweep(posterior(), "rate", jb.losses.Linex(-13.0), over=over)
    exists = rates + TOTAL > 13
    assert 0 < exists.sum() < rates.size
    expected = np.outer(shapes + 8, -np.log1p(-13 / (rates[exists] + TOTAL)) / 13)
    np.testing.assert_allclose(found.value[:, exists], expected, rtol=1e-12)
    assert np.isnan(found.value[:, ~exists]).all()
    np.testing.assert_array_equal(found.status[0], np.where(exists, 0, jb.Status.DIVERGENT))
    last = {"rate.shape": 5.0, "rate.rate": 8.0, "estimate": expected[-1, -1], "error": 0.0}
    assert found.rows()[-1] == pytest.approx(last | {"status": "OK"})
    assert len(str(found).splitlines()) == 1 + 77


def test_other_grids_and_samples_need_no_compilation(compilations):
    def run(times, size):
        over = {"rate.shape": np.linspace(1, 5, size), "rate.rate": [1.0]}
        return jb.sweep(posterior(times=times), "rate", jb.losses.Linex(size), over=over)

    run(TIMES, 3)
    compilations.clear()
    assert run(TIMES[:5], 250).value.shape == (250, 1)
    assert compilations == []


def test_an_array_of_times_adds_an_axis():
    found = jb.sweep(posterior(), jb.Reliability([1.0, 2.0]), over={"rate.rate": [1.0, 2.0, 3.0]})
    rate = np.array([[1.0], [2.0], [3.0]]) + TOTAL
    np.testing.assert_allclose(found.value, (rate / (rate + np.array([[1, 2]]))) ** 11)
    assert [(row["rate.rate"], row["element"]) for row in found.rows()[1:3]] == [(1, 1), (2, 0)]


def test_the_range_matches_a_dense_sweep_with_an_inner_and_an_edge_extreme():
    post = posterior(Bowl(0.0, 1.0))
    for box, highest_at in (
        ({"rate.a": (-1.0, 1.0), "rate.b": (0.5, 2.0)}, (0.3, 1.3)),
        ({"rate.a": (-1.0, 1.0), "rate.b": (0.5, 1.0)}, (0.06, 1.0)),
    ):
        found = jb.estimate_range(post, "rate", over=box)
        dense = jb.sweep(post, "rate", over={n: np.linspace(*e, 31) for n, e in box.items()}).value
        assert found.lowest == pytest.approx(dense.min(), rel=1e-9)
        assert dense.max() * (1 - 1e-9) <= found.highest < dense.max() * 1.001
        assert tuple(found.highest_at.values()) == pytest.approx(highest_at, abs=1e-3)
        assert [row["estimate"] for row in found.rows()] == [found.lowest, found.highest]


def test_a_range_over_estimates_that_do_not_exist_fails_and_says_where():
    loss, over = jb.losses.Linex(-13.0), {"rate.rate": (0.5, 8.0)}
    with pytest.raises(jb.EstimationError, match=r"DIVERGENT.*rate\.rate = 0\.5"):
        jb.estimate_range(posterior(), "rate", loss, over=over)
    found = jb.estimate_range(posterior(throw=False), "rate", loss, over=over)
    assert found.status == jb.Status.DIVERGENT
    assert np.isnan([found.lowest, found.highest]).all()


@pytest.mark.parametrize(
    ("function", "over", "message"),
    [
        (jb.sweep, {"shape": [1.0]}, r"no hyperparameter 'shape'; it has rate\.shape"),
        (jb.sweep, {}, "over must be a dict"),
        (jb.sweep, {"rate.rate": []}, "a list of values"),
        (jb.sweep, {"rate.rate": [1.0, -1.0]}, "above 0"),
        (jb.sweep, {"rate.rate": np.ones(1001), "rate.shape": np.ones(1000)}, "limit"),
        (jb.estimate_range, {"rate.rate": (2.0, 1.0)}, "low <= high"),
        (jb.estimate_range, {"rate.rate": (1.0, 2.0, 3.0)}, r"\(low, high\)"),
    ],
)
def test_bad_input(function, over, message):
    with pytest.raises(jb.DataError, match=message):
        function(posterior(), "rate", over=over)
