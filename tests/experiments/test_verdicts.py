import numpy as np
import pytest

from experiments.papers import verdicts
from experiments.papers.verdicts import AGREES, DIFFERS, MONTE_CARLO, UNEXPECTED, Known, Table


@pytest.mark.parametrize(
    ("printed", "value", "error", "known", "verdict"),
    [
        ("14.673", 14.67362, 0.0, None, AGREES),
        ("14.6730", 14.67362, 0.0, None, UNEXPECTED),
        ("0.30", 0.34, 0.01, None, MONTE_CARLO),
        ("0.30", 0.36, 0.01, None, UNEXPECTED),
        ("0.6171", 0.61709, 0.0, Known("not needed"), AGREES),
        ("2.7875", 2.7857, 0.0, Known("sample", 2e-3), DIFFERS),
        ("2.7875", 2.7800, 0.0, Known("sample", 2e-3), UNEXPECTED),
        ("15.651", 158.651, 0.0, Known("misprint", 1e-3, 158.651), DIFFERS),
        ("15.651", 15.7, 0.0, Known("misprint", 1.0, 158.651), UNEXPECTED),
        ("1.0", np.nan, 0.0, Known("anything"), UNEXPECTED),
        ("1.0", 5.0, np.inf, None, UNEXPECTED),
    ],
)
def test_verdicts_follow_from_the_numbers(printed, value, error, known, verdict):
    assert verdicts.judge(printed, value, error, known) == verdict


def test_the_error_of_a_mean_is_that_of_the_papers_replications():
    table, draws = Table("t"), np.tile([-1.0, 1.0], 50_000)
    table.compare_mean("few", "0.200", draws, replications=100)
    table.compare_mean("many", "0.200", draws, replications=10_000)
    table.compare_mean("one failed", "0.000", np.append(draws, np.nan), replications=100)
    assert [row[4] for row in table.rows] == [MONTE_CARLO, UNEXPECTED, UNEXPECTED]


def test_only_an_unexpected_difference_fails_the_run(capsys):
    table = Table("t")
    table.compare("x", "1.0", 2.0, known=Known("a misprint"))
    with pytest.raises(SystemExit) as passed:
        verdicts.finish([table])
    assert passed.value.code == 0
    assert "(1) a misprint" in capsys.readouterr().out
    table.claim("risks fall", False)
    with pytest.raises(SystemExit, match="1 unexpected"):
        verdicts.finish([table])
