import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxburr.classical.summary import tabular
from jaxburr.classical.summary.tabular import Figure


def cells(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-a", "@SUM(A1)", "  =1"])
def test_csv_keeps_a_name_from_running_as_a_formula(name):
    assert cells(tabular.to_csv([name, "x"], [[name, -1.5]])) == [
        [f"'{name}", "x"],
        [f"'{name}", "-1.5"],
    ]


def test_csv_guards_a_formula_after_a_semicolon():
    assert cells(tabular.to_csv(["a;=1"], [])) == [["a;'=1"]]


def test_csv_numbers_round_trip():
    values = [0.1 + 0.2, np.float64(1e-300), 7, -np.inf]
    text = tabular.to_csv("abcde", [[*values, None]])
    assert [float(x) for x in cells(text)[1][:4]] == values
    assert cells(text)[1][4] == ""


def test_markdown_escapes_markup():
    text = tabular.to_markdown(["mean_se", "x"], [["a|b <i>*c*</i> [d](e) _f_", 1.25]])
    assert text.splitlines() == [
        "| mean_se | x |",
        "| :--- | ---: |",
        r"| a\|b &lt;i&gt;\*c\*&lt;/i&gt; \[d\](e) \_f\_ | 1.25 |",
    ]


def test_latex_escapes_commands_and_sets_numbers_as_mathematics():
    text = tabular.to_latex(["a_b", "x"], [[r"[\input{x}] 5% & θ", Figure("-1.5e-08 (inf)")]])
    assert text.startswith(r"\begin{tabular}{lr}")
    assert r"a\_b & x \\" in text
    assert r"{[}\textbackslash{}input\{x\}{]} 5\% \& $\theta$ & " in text
    assert r"$-1.5\times10^{-8}\ (\infty)$" in text


def test_text_aligns_wide_characters():
    assert tabular.to_text(["name", "x"], [["寿命", 1], ["a", 22]]).splitlines() == [
        "name   x",
        "寿命   1",
        "a     22",
    ]


@given(st.text())
def test_no_name_adds_a_line_or_a_control_character(name):
    name += "\x1b[2J\n\u202e"
    for write, lines in (
        (tabular.to_text, 2),
        (tabular.to_csv, 2),
        (tabular.to_markdown, 3),
        (tabular.to_latex, 7),
    ):
        text = write([name], [[name]])
        assert len(text.splitlines()) == lines
        assert "\x1b" not in text and "\u202e" not in text
