import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.planning import best_stresses, information
from jaxburr.schemes import ByRow, Type1

RANGE, B10 = {"celsius": (50, 120)}, jb.At(jb.Quantile(0.1), {"celsius": 50})
SQUARE, USE = {"x1": (0, 1), "x2": (0, 1)}, np.array([1, 1.758337, 3.159172, 1.758337 * 3.159172])


class TwoStresses(jb.Model):
    b0: float = jb.real()
    b1: float = jb.real()
    b2: float = jb.real()
    b12: float = jb.real()

    def log_rate(self, x1, x2):
        return self.b0 + self.b1 * x1 + self.b2 * x2 + self.b12 * x1 * x2

    def at(self, row):
        return jb.Exponential(jnp.exp(self.log_rate(row["x1"], row["x2"])))


ALTOPT = TwoStresses(0.0, -4.086, -1.476, 0.01)


def design(names, points, units, time):
    rows = [dict(zip(names, np.atleast_1d(point), strict=True)) for point in points]
    return ByRow(zip(rows, (Type1(n, time) for n in units), strict=True))


def error_of_log_b10(truth, scheme):
    gradient = [-np.log(-np.log(0.9)) / 1.667**2, 1, 11605 / 323.15]
    return np.sqrt(gradient @ np.linalg.solve(information(truth, scheme), gradient))


def test_the_published_plan_for_the_adhesive_bond(reference, adhesive):
    expected = reference["adhesive_bond"]
    plan = best_stresses(adhesive, 300, 183, RANGE, lambda m: jnp.log(B10(m)))
    assert [round(row["celsius"], 2) for row in plan.levels] == [94.65, 120]
    assert plan.units == (212, 88)
    assert round(plan.standard_error, 5) == 0.37968
    assert plan.standard_error <= expected["surpyval_0_30"]["ase_ln_b10"]
    assert plan.standard_error == pytest.approx(error_of_log_b10(adhesive, plan.scheme), rel=1e-9)
    chances = [adhesive.at(row).cdf(183) for row in plan.levels]
    assert plan.failures == pytest.approx(np.multiply(plan.units, chances))

    for key, levels, units in (
        ("ase_of_95_120_with_212_88", (95, 120), (212, 88)),
        ("ase_of_78_98_120_with_155_60_84", (78, 98, 120), (155, 60, 84)),
    ):
        found = error_of_log_b10(adhesive, design(["celsius"], levels, units, 183.0))
        assert found == pytest.approx(expected["computed"][key], rel=1e-6)

    celsius, efficiency = plan.profile(0, "celsius")
    moved = error_of_log_b10(adhesive, design(["celsius"], (celsius[20], 120), (212, 88), 183.0))
    assert efficiency[20] == pytest.approx((plan.standard_error / moved) ** 2, rel=1e-6)
    assert celsius[efficiency.argmax()] == plan.levels[0]["celsius"]


def test_a_middle_level_is_halfway_in_the_models_scale_and_no_neighbour_is_better(adhesive):
    plan = best_stresses(adhesive, 300, 183, RANGE, B10, middle=0.2)
    (low, middle, high), (first, between, last) = (x["celsius"] for x in plan.levels), plan.units
    halfway = lambda x: 2 / (1 / (x + 273.15) + 1 / 393.15) - 273.15
    assert (middle, high, between, first + last) == pytest.approx((halfway(low), 120, 60, 240))
    for shift, move in ((0.1, 0), (-0.1, 0), (0, 1), (0, -1)):
        levels, units = (low + shift, halfway(low + shift), 120), (first + move, 60, last - move)
        other = error_of_log_b10(adhesive, design(["celsius"], levels, units, 183.0))
        assert other > plan.standard_error / plan.target


def test_altopts_plans_are_reproduced_and_beaten(reference):
    expected = reference["altopt"]
    computed = expected["computed"]
    matrix = lambda x: information(ALTOPT, design(SQUARE, x["points"], x["units"], 30.0))
    assert round(np.linalg.det(matrix(expected["published_D"])), 2) == 27153.91
    variance = USE @ np.linalg.solve(matrix(expected["published_U"]), USE)
    assert variance == pytest.approx(computed["variance_of_published_U"], rel=1e-6)

    plan = best_stresses(ALTOPT, 100, 30, SQUARE)
    assert plan.units == (25, 25, 25, 25)
    assert 1 / plan.value == pytest.approx(computed["better_D"]["det"], rel=1e-8)
    plan = best_stresses(ALTOPT, 100, 30, SQUARE, lambda m: m.log_rate(*USE[1:3]))
    assert 1 <= plan.value / computed["better_U_continuous"]["variance"] < 1.001


def test_a_held_stress_and_a_curve_with_its_classical_levels():
    """With no censoring, this is least squares: the ends, and the centre too for a parabola."""
    plan = best_stresses(ALTOPT, 11, 1e9, {"x1": (0, 1), "x2": 0.5}, fixed=["b2", "b12"])
    assert plan.levels == ({"x1": 0.0, "x2": 0.5}, {"x1": 1.0, "x2": 0.5})
    assert (sorted(plan.units), 1 / plan.value) == ([5, 6], pytest.approx(30))

    model = jb.Regression(jb.Exponential, rate="x + I(x**2)")
    curve = model({"rate.Intercept": 0.0, "rate.x": 0.5, "rate.I(x ** 2)": 0.1})
    plan = best_stresses(curve, 30, 1e9, {"x": (-1, 1.5)})
    assert [row["x"] for row in plan.levels] == pytest.approx([-1, 0.25, 1.5], abs=1e-5)
    assert plan.units == (10, 10, 10)
    with pytest.raises(jb.DataError, match="the best plan has 3"):
        best_stresses(curve, 30, 1e9, {"x": (-1, 1.5)}, middle=0.2)


def test_a_plan_stays_regular_where_the_least_variance_is_singular(adhesive):
    plan = best_stresses(adhesive, 100, 1e5, RANGE, B10)
    assert (plan.levels[0], plan.units) == ({"celsius": 50}, (99, 1))
    assert "at one level are only 1" in str(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "singular.*tell scale.Intercept and scale.arrhenius"),
        ({"time": 1e-250}, "singular: any test in these ranges says nothing"),
        ({"stresses": {"celsius": (120, 50)}}, r"must be \(lowest, highest\)"),
        ({"stresses": {"celsius": 80}}, "give a range"),
        ({"stresses": {"kelvin": (300, 400)}}, "reads 'celsius'"),
        ({"stresses": RANGE | {"volts": (1, 2)}}, "does not read 'volts'"),
        ({"stresses": {"celsius": (-400, 100)}}, "absolute zero"),
        ({"criterion": jb.Quantile(0.1)}, r"jb\.At"),
        ({"middle": 0.99}, "leaves 0 of 30"),
        ({"truth": jb.Weibull(2.0, 1.0)}, "Weibull reads none"),
        ({"truth": ALTOPT, "stresses": SQUARE, "middle": 0.2}, "for one stress"),
    ],
)
def test_impossible_requests_are_named(adhesive, options, message):
    with pytest.raises(jb.DataError, match=message):
        best_stresses(**{"truth": adhesive, "n": 30, "time": 183, "stresses": RANGE} | options)
