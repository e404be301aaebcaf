"""The examples in the README and the docs run and print what they state, and links lead somewhere.

A page states output in a comment beside a `print`, or in a `text` block right after the code:

    print(post.interval(R, 0.9))  # the 90% limits of R(0.5): 0.688 to 0.883

Each number that stands alone there must be printed, in that order, once rounded to the digits
stated. So must each name of a status. The rest is prose, such as "90%", "R(0.5)" and "22nd".
"""

import ast
import contextlib
import io
import re
import shutil
import sys
import tokenize
import types
from decimal import Decimal
from pathlib import Path

import pytest

import jaxburr as jb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

EXAMPLE = re.compile(r"^```python\n(.*?)^```\n?(?:\s*^```text\n(.*?)^```)?", re.S | re.M)
NUMBER = r"(?<![\w.])(?>-?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?)"
STATUS = rf"\b(?:{'|'.join(status.name for status in jb.Status)})\b"
PRINTED = re.compile(rf"{STATUS}|{NUMBER}")
STATED = re.compile(rf"{STATUS}|(?<!\w[-(\[]){NUMBER}(?![\w%]|-[a-z])")
# Smaller figures, such as the error of an integral, are rounding and vary between machines.
NOISE = 1e-11


def rounds_to(printed, stated):
    if printed[0].isalpha() or stated[0].isalpha():
        return printed == stated
    printed, stated = (Decimal(text.replace(",", "")) for text in (printed, stated))
    is_noise = stated != 0 and max(abs(printed), abs(stated)) < NOISE
    return is_noise or abs(printed - stated) <= Decimal(10) ** stated.as_tuple().exponent / 2


def first_missing(stated, output):
    """The first figure of `stated` that `output` lacks, if there is one."""
    printed = iter(PRINTED.findall(output))
    figures = STATED.findall(stated.replace("−", "-"))
    return next((x for x in figures if not any(rounds_to(y, x) for y in printed)), None)


def print_comments(statement, comments):
    """The comments beside the calls of `print` that run with this statement."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return ""
    calls = [node for node in ast.walk(statement) if isinstance(node, ast.Call)]
    prints = [call for call in calls if getattr(call.func, "id", "") == "print"]
    lines = sorted({n for call in prints for n in range(call.lineno, call.end_lineno + 1)})
    return " ".join(comments.get(n, "") for n in lines)


def run(text, name, namespace):
    """Run a page's examples, and yield (line, what it states, what was printed)."""
    for example in EXAMPLE.finditer(text):
        code = "\n" * text.count("\n", 0, example.start(1)) + example[1]
        tokens = tokenize.generate_tokens(io.StringIO(code).readline)
        comments = {x.start[0]: x.string for x in tokens if x.type == tokenize.COMMENT}
        whole = ""
        for statement in ast.parse(code, name).body:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(ast.Module([statement], []), name, "exec"), namespace)
            whole += output.getvalue()
            yield statement.lineno, print_comments(statement, comments), output.getvalue()
        if example[2]:
            yield text.count("\n", 0, example.start(2)) + 1, example[2], whole


def wrong_figures(text, name, namespace):
    return [
        f"{name}:{line} states {figure}, but prints {output.strip()}"
        for line, stated, output in run(text, name, namespace)
        if (figure := first_missing(stated, output))
    ]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run_and_print_what_they_state(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "experiments/examples", tmp_path / "experiments/examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    wrong = wrong_figures(page.read_text(encoding="utf-8"), page.name, vars(module))
    assert not wrong, "\n".join(wrong)
    assert "jb" in vars(module)


@pytest.mark.parametrize(
    ("stated", "output", "missing"),
    [
        ("# 0.8037", "0.803713486", None),
        ("# 0.8038", "0.803713486", "0.8038"),
        ("# It is 0.8038.", "0.803713486", "0.8038"),
        ("# 0.8037", "nan", "0.8037"),
        ("# 39.968", "-39.9681", "39.968"),
        ("# −39.968", "-39.9681", None),
        ("# 0.688 to 0.883", "Interval(lower=0.68828, upper=0.88274)", None),
        ("# 0.883 to 0.688", "Interval(lower=0.68828, upper=0.88274)", "0.688"),
        ("# 0.5 0.5", "0.5", "0.5"),
        ("# 12,000 of 1.2e6", "12000 1,234,567", None),
        ("# 64", "float64", "64"),
        ("# the 22nd failure, at 97.5%, of R(0.5) in a 3-parameter Burr12: 3.26", "3.2649", None),
        ("# 2e-13 OK", "7.1e-14 OK", None),
        ("# 2e-13 OK", "7.1e-06 OK", "2e-13"),
        ("# 0.5 OK", "0.5 INACCURATE", "OK"),
    ],
)
def test_stated_figures_are_the_printed_ones_rounded(stated, output, missing):
    assert first_missing(stated, output) == missing


def test_a_wrong_comment_or_output_block_is_found_with_its_line():
    page = """Prose.
```python
x = 2 / 3  # 5 is no output
print(x)  # 0.667
print(2 * x)  # 0.667
for i in (1, 2):
    print(i * x)  # 0.67, then 1.34
```
```python
print("mean", x, "# 7")
```

```text
mean 0.68
```
```python
print(x)
```
A file:
```text
1,2
```
"""
    found = [message.partition(",")[0] for message in wrong_figures(page, "page", {})]
    assert found == ["page:5 states 0.667", "page:6 states 1.34", "page:14 states 0.68"]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
