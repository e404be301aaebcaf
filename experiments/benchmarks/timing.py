"""Interleaved timing, checks of answers, and the report."""

import statistics
import sys
import time

import numpy as np


class Disagreement(Exception):
    """Two ways to the same answer differ, so their times mean nothing."""


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def spread(times):
    text = duration(statistics.median(times))
    return f"{text} ({duration(min(times))} to {duration(max(times))})" if len(times) > 1 else text


def clock(task):
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def interleave(tasks, rounds, calls=None):
    """Seconds a call, for each task in each round. Tasks take turns, so drift hits all alike."""
    times = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            count = (calls or {}).get(name, 1)
            times[name].append(sum(clock(task) for _ in range(count)) / count)
    return times


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


class Report:
    """`first_rounds` is for the slow runs with an empty cache; `anew` ignores kept times."""

    def __init__(self, quick, rounds=None, anew=False):
        self.quick, self.anew = quick, anew
        self.rounds = rounds or (2 if quick else 5)
        self.first_rounds = rounds or (1 if quick else 2)
        self.rows, self.compilations, self.checks, self.notes = [], [], [], []

    def warm(self, name, task):
        """Run a task twice. What the first run takes longer is tracing and compilation.

        From here on every kernel is optimised at once, as it would be in the end of any long loop.
        """
        from jaxburr.compiling import kernel

        kernel.WORTH_OPTIMISING = 0
        print(f"  compiling {name}", file=sys.stderr, flush=True)
        first = clock(task)
        self.compilations.append((name, duration(max(0.0, first - clock(task)))))

    def agree(self, what, ours, theirs, tolerance):
        gap = float(np.max(np.abs(np.asarray(ours, float) / np.asarray(theirs, float) - 1)))
        if not gap <= tolerance:
            raise Disagreement(f"{what}: they differ by {gap:.1e}, and {tolerance:.0e} is allowed")
        self.checks.append((what, f"{gap:.0e}", f"{tolerance:.0e}"))

    def faster(self, work, ours, against, theirs, least=None):
        """A row whose target is to be at least `least` times as fast."""
        ratio = statistics.median(theirs) / statistics.median(ours)
        result = f"{float(f'{ratio:.3g}'):g}× as fast"
        target = ("", None) if least is None else (f"at least {least:g}×", ratio >= least)
        self.add(work, spread(ours), f"{against}: {spread(theirs)}", result, *target)

    def costs(self, work, ours, against, theirs, most):
        """A row whose target is to take at most `most` times as long."""
        ratio = statistics.median(ours) / statistics.median(theirs)
        result, target = f"{ratio:.2f}× the time", f"at most {most:.3g}×"
        self.add(work, spread(ours), f"{against}: {spread(theirs)}", result, target, ratio <= most)

    def add(self, work, ours, against, result, target, met):
        verdict = "" if met is None else "met" if met else "**not met**"
        self.rows.append((work, ours, against, result, target, verdict))

    def __str__(self):
        parts = [
            "Times are medians, with the least and the greatest in brackets.",
            markdown(("Work", "jaxburr", "Against", "Result", "Target", "Verdict"), self.rows),
        ]
        if self.compilations:
            parts.append(markdown(("Compilation, left out above", "Time"), self.compilations))
        if self.checks:
            header = ("Answers checked", "Greatest relative difference", "Allowed")
            parts.append(markdown(header, self.checks))
        return "\n\n".join(parts)
