"""Five papers on lifetime estimation, recomputed beside their printed values."""

import importlib
import time

# The slowest first, so that two processes finish together.
PAPERS = ("kim_squarex", "asgharzadeh_rezaei", "li", "wang_shi", "kim_progressive")


def run(name):
    """The tables of one paper, and the CPU time that they took."""
    start = time.process_time()
    tables = importlib.import_module(f"{__name__}.{name}").tables()
    return tables, time.process_time() - start
