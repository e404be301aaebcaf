"""The papers' scripts pass as they are, and fail once a value or an estimator is wrong.

The slow simulations run here in part, and with few replications.
"""

import dataclasses

import numpy as np
import pytest

import jaxburr as jb
from experiments.papers import (
    asgharzadeh_rezaei,
    kim_progressive,
    kim_squarex,
    li,
    quoted,
    wang_shi,
)
from experiments.papers.verdicts import UNEXPECTED, in_full, unexpected

# The last paper integrates on a grid in every replication of six studies.
FEW = {kim_squarex: 1000, li: 1000, wang_shi: 1000, asgharzadeh_rezaei: 100}
# The first row of the first table of each empirical Bayes paper.
LI, WANG_SHI = (
    (*setting, dict([next(iter(rows.items()))]))
    for setting, rows in (next(iter(paper.TABLES.items())) for paper in (li, wang_shi))
)
FROM_ONE_SAMPLE = {
    "wingo": kim_squarex.wingo,
    "kim_progressive": kim_progressive.tables,
    "prediction": lambda: [wang_shi.prediction()],
}
SIMULATED = {
    "kim_squarex": lambda: kim_squarex.simulations([(20, 15)]),
    "li": lambda: [li.risks(*LI)],
    "wang_shi": lambda: [wang_shi.risks(*WANG_SHI)],
    "asgharzadeh_rezaei": lambda: [asgharzadeh_rezaei.one_table(4, 10, 0.5, 1.5, 1.4476)],
}


@pytest.fixture(autouse=True)
def small(monkeypatch, tmp_path):
    monkeypatch.setattr(kim_progressive, "OUTPUT", tmp_path)
    for paper, replications in FEW.items():
        monkeypatch.setattr(paper, "REPLICATIONS", replications)


def survivors(tables, spoil):
    """The labels of the rows that still pass with a spoilt value."""
    rows = [dataclasses.replace(row, value=spoil(row.value)) for row in quoted.rows(tables)]
    assert rows
    return [row.label for row in rows if row.verdict != UNEXPECTED]


def failed_claims(tables):
    return [text for table in tables for text, holds in table.claims if not holds]


@pytest.mark.parametrize("name", FROM_ONE_SAMPLE)
def test_values_from_one_sample_are_pinned_and_quoted_rightly(name):
    tables = FROM_ONE_SAMPLE[name]()
    assert unexpected(tables) == 0, in_full(tables)
    assert survivors(tables, lambda x: x * (1 + 2e-5)) == []
    assert quoted.missing(getattr(quoted, name)(*tables)) == []


@pytest.mark.parametrize("name", SIMULATED)
def test_simulated_figures_are_pinned(name):
    tables = SIMULATED[name]()
    assert [row.label for row in quoted.rows(tables) if not row.pin.holds(row.value)] == []
    assert failed_claims(tables) == []
    for spoil in (lambda x: 1e9, lambda x: np.nan, lambda x: 4 * x):
        assert survivors(tables, spoil) == []


def test_the_posterior_mean_does_not_pass_for_linex(monkeypatch):
    monkeypatch.setattr(kim_squarex, "Linex", lambda a: jb.losses.SquaredError())
    rows = quoted.rows(kim_squarex.wingo(), "Linex")
    assert [row.verdict for row in rows] == [UNEXPECTED] * 15


def test_a_linex_parameter_that_is_a_tenth_off_fails_the_simulation(monkeypatch):
    monkeypatch.setattr(kim_squarex, "Linex", lambda a: jb.losses.Linex(1.1 * a))
    third, _ = SIMULATED["kim_squarex"]()
    assert third["n=20 r=15 Linex(1) less squared error"].verdict == UNEXPECTED
    assert "first samples" in failed_claims([third])[0]


@pytest.mark.parametrize("name", ["li", "wang_shi"])
def test_the_wrong_marginal_fails_a_table_that_is_not_comparable(name, monkeypatch):
    right = jb.EmpiricalBayes
    monkeypatch.setattr(jb, "EmpiricalBayes", lambda *given, marginal: right(*given))
    assert "first samples" in failed_claims(SIMULATED[name]())[0]


def test_a_stale_figure_in_the_docs_is_found():
    table = wang_shi.prediction()
    table.rows[2] = dataclasses.replace(table.rows[2], value=158.66)
    assert quoted.missing(quoted.prediction(table)) == [
        "The upper limit is 158.660, printed as 15.651"
    ]
    assert len(quoted.missing(["The upper limit is 158.6", "8.651, printed as"])) == 2
