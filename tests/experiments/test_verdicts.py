import numpy as np
import pytest

from experiments.papers import pins, verdicts
from experiments.papers.pins import Pin
from experiments.papers.verdicts import (
    AGREES,
    DIFFERS,
    MONTE_CARLO,
    NOT_COMPARABLE,
    UNEXPECTED,
    Known,
    Row,
    Table,
    Unstated,
)

CASES = [
    ("14.673", 14.67362, 0.0, None, AGREES),
    ("14.6730", 14.67362, 0.0, None, UNEXPECTED),
    ("0.30", 0.34, 0.01, None, MONTE_CARLO),
    ("0.30", 0.36, 0.01, None, UNEXPECTED),
    ("0.6171", 0.61709, 0.0, Known("not needed", 1e-3), AGREES),
    ("2.7875", 2.7857, 0.0, Known("sample", 2e-3), DIFFERS),
    ("2.7875", 2.7800, 0.0, Known("sample", 2e-3), UNEXPECTED),
    ("15.651", 158.651, 0.0, Known("misprint", 1e-3, 158.651), DIFFERS),
    ("15.651", 15.7, 0.0, Known("misprint", 1.0, 158.651), UNEXPECTED),
    ("0.8020", 0.7940, 0.0, Unstated("no prior"), NOT_COMPARABLE),
    ("0.8020", 0.8020, 0.0, Unstated("a match would be chance"), NOT_COMPARABLE),
    ("1.0", 5.0, np.inf, None, UNEXPECTED),
]


@pytest.mark.parametrize(("printed", "value", "error", "known", "verdict"), CASES)
def test_verdicts_follow_from_the_numbers(printed, value, error, known, verdict):
    assert Row("x", printed, value, pins.exact(value), error, known).verdict == verdict


@pytest.mark.parametrize(("printed", "value", "error", "known"), [case[:4] for case in CASES])
def test_nothing_excuses_a_value_that_misses_its_pin(printed, value, error, known):
    for wrong in (value * (1 + 1e-6), 1e9, np.inf, np.nan):
        assert Row("x", printed, wrong, pins.exact(value), error, known).verdict == UNEXPECTED
    assert Row("x", printed, value, Pin(np.nan, 1.0), error, known).verdict == UNEXPECTED


def test_a_tolerance_and_a_pin_are_required():
    with pytest.raises(TypeError, match="within"):
        Known("a misprint")
    with pytest.raises(TypeError, match="pin"):
        Table("t").compare("x", "1.0", 1.0)
    for within in (np.inf, np.nan, 0.0):
        with pytest.raises(ValueError, match="positive and finite"):
            Known("a misprint", within)
        with pytest.raises(ValueError, match="positive and finite"):
            Pin(1.0, within)


def test_the_error_of_a_mean_is_that_of_the_papers_replications():
    table, draws, pin = Table("t"), np.tile([-1.0, 1.0], 50_000), Pin(0.0, 0.01)
    table.compare_mean("few", "0.200", draws, pin, replications=100)
    table.compare_mean("many", "0.200", draws, pin, replications=10_000)
    table.compare_mean("one failed", "0.000", np.append(draws, np.nan), pin, replications=100)
    assert [row.verdict for row in table.rows] == [MONTE_CARLO, UNEXPECTED, UNEXPECTED]


def test_one_wild_estimate_does_not_widen_its_own_tolerance():
    draws, others = np.random.default_rng(0).normal(size=(2, 5000))
    table, pin = Table("t"), pins.simulated(others, 5001)
    for last in (0.0, 1e9):
        table.compare_mean("x", "0.000", np.append(draws, last), pin, replications=500)
    assert [row.verdict for row in table.rows] == [MONTE_CARLO, UNEXPECTED]


def test_pins_of_simulated_figures_are_four_standard_errors_wide():
    below = np.random.default_rng(0).exponential(size=(4000, 400))
    above = below**2
    for pin, ours, theirs in [
        (pins.simulated(below.ravel(), 400), below.mean(axis=1), 1.0),
        (pins.simulated_ratio(above.ravel(), below.ravel(), 400), above.sum(1) / below.sum(1), 2.0),
        (pins.expected(*np.polynomial.laguerre.laggauss(5), 400), below.mean(axis=1), 1.0),
    ]:
        assert pin.value == pytest.approx(theirs, rel=0.01)
        assert pin.within == pytest.approx(4 * np.std(ours), rel=0.05)


def test_only_an_unexpected_difference_fails_the_run(capsys):
    table = Table("t")
    table.compare("x", "1.0", 2.0, pins.exact(2.0), Known("a misprint", 0.1, 2.0))
    table.compare("y", "1.0", 3.0, pins.exact(3.0), Unstated("no k is given"))
    with pytest.raises(SystemExit) as passed:
        verdicts.finish([table])
    assert passed.value.code == 0
    printed = capsys.readouterr().out
    assert "not comparable (2)" in printed
    assert "(1) a misprint\n    (2) no k is given" in printed
    table.claim("risks fall", False)
    table.compare("z", "1.0", 1e9, pins.exact(3.0), Unstated("no k is given"))
    with pytest.raises(SystemExit, match="2 unexpected"):
        verdicts.finish([table])
