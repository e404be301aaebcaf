"""Run every paper, two at a time. An unexpected difference or a stale figure in the docs fails."""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from experiments.papers import PAPERS, quoted, run
from experiments.papers.verdicts import OUTPUT, UNEXPECTED, in_full, unexpected


def main():
    parser = argparse.ArgumentParser(prog="python -m experiments.papers", description=__doc__)
    parser.add_argument("--full", action="store_true", help="print every value, not only verdicts")
    parser.add_argument("--processes", type=int, default=2, choices=range(1, 6))
    given = parser.parse_args()
    OUTPUT.mkdir(exist_ok=True)
    start, faults, cpu = time.perf_counter(), 0, 0.0
    with ProcessPoolExecutor(given.processes, multiprocessing.get_context("spawn")) as pool:
        for name, (tables, seconds) in zip(PAPERS, pool.map(run, PAPERS), strict=True):
            text = in_full(tables)
            (OUTPUT / f"{name}.txt").write_text(text, encoding="utf-8")
            lines = [table.summary() for table in tables]
            lines += [line for line in text.splitlines() if UNEXPECTED in line]
            stale = quoted.missing(quoted.passages(name, tables))
            notes = [f"    {UNEXPECTED}: docs/papers.md should say: {x}" for x in stale]
            print(f"== {name} ({seconds:.0f} CPU-seconds)")
            print("\n".join(([text] if given.full else lines) + notes) + "\n", flush=True)
            faults, cpu = faults + unexpected(tables) + len(stale), cpu + seconds
    print(f"Every value, and the figure: {OUTPUT}")
    wall = time.perf_counter() - start
    print(f"{faults} unexpected differences; {wall:.0f} s, {cpu:.0f} CPU-seconds")
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
