"""Kim's Table 4.3 by the faster Numba code, which compiles once for all six cells."""

from experiments.benchmarks import cell, numba_cell

for n, r in cell.TABLE_SIZES:
    found = numba_cell.run(cell.TABLE_REPLICATIONS, True, 0, n, r)
    for name, x in zip(cell.ESTIMATORS, found.T, strict=True):
        print(n, r, name, x.mean(), ((x - cell.TRUE_VALUE) ** 2).mean())
