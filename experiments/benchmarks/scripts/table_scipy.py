"""Kim's Table 4.3 by the SciPy loop, on one core."""

from experiments.benchmarks import cell, scipy_loop

for n, r in cell.TABLE_SIZES:
    found = scipy_loop.run(cell.TABLE_REPLICATIONS, 0, n, r)
    for name, x in zip(cell.ESTIMATORS, found.T, strict=True):
        print(n, r, name, x.mean(), ((x - cell.TRUE_VALUE) ** 2).mean())
