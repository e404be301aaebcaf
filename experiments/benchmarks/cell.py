"""The reference cell: R(0.7) of a Burr XII from 40 failures of 50, by four estimators."""

from pathlib import Path

C, K = 4.9195, 7.6922
N, R = 50, 40
# alpha, delta, gamma and beta of the Al-Hussaini-Jaheen prior.
PRIOR = (6.0, 3.0, 5.0, 7.0)
T, A, D = 0.7, 1.0, 1.0
ESTIMATORS = ("mle", "squared", "linex", "squarex")
TRUE_VALUE = (1 + T**C) ** -K

# Kim's Table 4.3 is this cell at six sizes (n, r).
TABLE_SIZES = ((20, 15), (20, 20), (50, 40), (50, 50), (100, 80), (100, 100))
TABLE_REPLICATIONS = 500

WINGO = Path(__file__).parents[1] / "examples" / "wingo.csv"
