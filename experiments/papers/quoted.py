"""The passages of docs/papers.md that quote results, written again from the recomputed tables."""

import re
from collections import Counter
from pathlib import Path

from experiments.papers.verdicts import AGREES, DIFFERS, MONTE_CARLO, NOT_COMPARABLE

PAGE = Path(__file__).parents[2] / "docs" / "papers.md"


def missing(passages):
    """Those of `passages` that the page lacks, wherever it breaks its lines."""
    text = " ".join(PAGE.read_text(encoding="utf-8").replace("−", "-").split())
    # A figure must not pass as a part of a longer one.
    return [x for x in passages if not re.search(rf"(?<![\d.-]){re.escape(x)}(?!\d)", text)]


def rows(tables, pattern=""):
    return [row for table in tables for row in table.rows if re.search(pattern, row.label)]


def count(verdict, tables, pattern=""):
    return sum(row.verdict == verdict for row in rows(tables, pattern))


def short(x):
    return f"{x:.0e}".replace("e-0", "e-")


def wingo(first, second):
    yield f"{count(AGREES, [first])} of {len(first.rows)} values agree"
    row = first["k Linex, a=5 d=0.01"]
    yield f"{row.printed} is a misprint of {row.value:.4f}"
    c, k = (short(x.value - float(x.printed)) for x in rows([first], "Linex, a=0.01"))
    yield f"off by {c} and {k}"
    yield f"The {count(NOT_COMPARABLE, [second])} Bayes values are not comparable"
    row = second["squared error"]
    yield f"R(0.5) is {row.value:.4f}, against {row.printed}"


def kim_squarex(first, second, *simulated):
    yield from wingo(first, second)
    yield f"All {count(MONTE_CARLO, simulated, 'mean|MSE')} means and MSEs agree"
    yield f"differs in all {count(DIFFERS, simulated, 'less')} rows"
    row = simulated[0]["n=50 r=40 Linex(1) less squared error"]
    yield f"it is {row.value:+.4f}, against {float(row.printed):+.4f}"
    yield f"LINEX {short(simulated[1]['n=50 r=50 Linex(0.01) less squared error'].value)} above"


def kim_progressive(theorem, second, third, fourth, figure):
    yield f"the MLE {second['MLE'].value:.5f}, not {float(fourth['k MLE'].printed):.5f}"
    yield f"match to {short(third['a=1.0'].known.within)} only"
    row = second["HPD, lower"]
    yield f"| {row.printed}, but {row.known.near:.4f} in the text | {row.value:.4f} |"
    row = second["HPD, width"]
    yield f"| {row.printed}, from that misprint | {row.value:.4f} |"
    row = fourth["R LINEX"]
    yield f"| {row.printed} | {row.value:.5f} |"
    row = fourth["h squared error"]
    yield f"| {float(row.printed):.4f} | {row.value:.4f} |"


def prediction(table):
    rate, lower, upper = table.rows
    yield f"The rate {rate.value:.4f} and the lower limit {lower.value:.4f} agree"
    yield f"The upper limit is {upper.value:.3f}, printed as {upper.printed}"


def wang_shi(interval, first, second):
    yield from prediction(interval)
    risks = rows([first, second], r"\d ([kh] squared error|. LINEX)")
    ratios = [row.value / float(row.printed) for row in risks]
    yield f"are {min(ratios):.1f} to {max(ratios):.1f} times the printed ones"
    wrong, right = first["n=4 R by the misprinted (11)"], first["n=4 R squared error"]
    yield f"the printed {wrong.value:.5f}, where the right formula gives {right.value:.4f}"
    left_out = re.search(r"n=4: (\d+) replications", str(second))
    yield f"n = 4, {left_out[1] if left_out else 0} of 40,000 samples"


def li(*tables):
    risks = [row.value for row in rows(tables, "rate")]
    yield f"stays between {min(risks):.2f} and {max(risks):.2f}"
    limit = re.search(r"tends to ([\d.]+) / k", str(tables[-1]))
    yield f"and x = {limit[1]}"
    ratios = rows(tables[-1:], "h over k")
    printed = [float(row.printed) for row in ratios]
    yield f"In Table 4, g² is {ratios[0].known.near:.3f}"
    yield f"the printed ratios run from {min(printed):.1f} to {max(printed):.1f}"


def asgharzadeh_rezaei(*tables):
    yield f"All {count(MONTE_CARLO, tables, 'mean|MSE')} agree"
    yield f"{count(MONTE_CARLO, tables, 'KS')} agree within Monte Carlo error"
    yield f"The {count(DIFFERS, tables[3:4], 'KS')} of Table 4 differ"
    first, fourth = (tables[i]["MLE: KS accepts"] for i in (0, 3))
    yield f"{fourth.value:,.0f} of 5,000 accept with the MLE, against {int(fourth.printed):,}"
    yield f"Table 1 has {int(first.printed):,}"
    yield f"Over {min(row.value for row in rows(tables, 'KS')) // 50:.0f}% accept"


SECTIONS = {f.__name__: f for f in (kim_squarex, kim_progressive, wang_shi, li, asgharzadeh_rezaei)}


def passages(name, tables):
    """All that the page should say of one paper's results."""
    counts = Counter(row.verdict for row in rows(tables))
    cells = [str(counts[x]) for x in (AGREES, MONTE_CARLO, DIFFERS, NOT_COMPARABLE)]
    return [f"| `{name}` | {' | '.join(cells)} |", *SECTIONS[name](*tables)]
