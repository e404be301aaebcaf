import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxburr as jb
from jaxburr.io.specs import grid as spec_grid
from jaxburr.io.specs import read as spec
from jaxburr.io.specs import terms as spec_terms
from jaxburr.io.specs.folder import cell_folders
from jaxburr.model.families import BUILT_IN

EXAMPLES = Path(__file__).parents[3] / "experiments" / "examples"
BASE = {
    "version": "1",
    "truth": '{ family = "weibull", parameters = { shape = 2, scale = 1 } }',
    "scheme": '{ type = "complete", n = 10 }',
    "targets": '{ R = "R(0.7)" }',
    "estimators": '{ mle = { type = "mle" } }',
}


@pytest.fixture
def read(tmp_path):
    def with_keys(encoding="utf-8", **changes):
        lines = [f"{key} = {text}" for key, text in (BASE | changes).items() if text is not None]
        (tmp_path / "s.toml").write_text("\n".join(lines), encoding=encoding)
        return spec.read_specification(tmp_path / "s.toml")

    return with_keys


def test_terms_are_the_library_objects():
    assert spec_terms.parse_prior(" Gamma( 9, rate=3e0 ) ") == jb.priors.Gamma(9, 3)
    assert spec_terms.parse_prior("AlHussainiJaheen(1,2,3,4)") == jb.priors.AlHussainiJaheen(
        alpha=1, delta=2, gamma=3, beta=4
    )
    assert spec_terms.parse_loss("squarex_approx(d=2, a=-1)") == jb.losses.SquarexApprox(-1, 2)
    assert spec_terms.parse_loss("entropy") == jb.losses.Entropy(1)
    for text, phi in {
        "k": "k",
        "B10": jb.Quantile(0.1),
        "b0.5 life": jb.Quantile(0.005),
        "median-life": jb.Quantile(0.5),
        "mean life": jb.MeanLife(),
        "h(2)": jb.Hazard(2),
    }.items():
        assert spec_terms.parse_functional(text, jb.Burr12) == phi
    assert all(spec_terms.parse_family(f.__name__.upper()) is f for f in BUILT_IN)


def test_every_built_in_has_a_name():
    names = lambda table: {kind.__name__ for kind in table.values()}
    assert names(spec_terms.PRIORS) == set(jb.priors.__all__) - {"Prior", "default"}
    assert names(spec_terms.LOSSES) == set(jb.losses.__all__) - {"Loss", "Custom"}
    assert names(spec._SCHEMES) == set(jb.schemes.__all__) - {"ByRow", "ByGroup"}


@given(st.integers(-99999, 99999), st.integers(0, 99999), st.integers(-9, 9))
def test_what_is_printed_can_be_typed(a, d, power):
    loss = jb.losses.Squarex(float(f"{a}e{power}"), float(f"{d}e{power}"))
    assert spec_terms.parse_loss(spec_terms.spelling(loss)) == loss


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama(1,2)", "did you mean gamma"),
        ("gamma(1)", r"gamma\(shape, rate\)"),
        ("gamma(1,2,3)", r"gamma\(shape, rate\)"),
        ("gamma(1,scale=2)", r"gamma\(shape, rate\)"),
        ("gamma(1,shape=2)", r"gamma\(shape, rate\)"),
        ("gamma(1,2", "cannot read"),
        ("gamma(1+1,2)", "must be a number"),
        ("gamma(nan,2)", "must be a number"),
        ("gamma(1e999,2)", "finite"),
        ("gamma(-1,2)", "shape of Gamma"),
    ],
)
def test_bad_terms(text, message):
    with pytest.raises(jb.DataError, match=message):
        spec_terms.parse_prior(text)


def test_a_family_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from __future__ import annotations\nimport jaxburr as jb\n"
        "class Rayleigh(jb.Family):\n    s: float = jb.positive(unit=1)\n"
        "    def logsf(self, t):\n        return -(t / self.s) ** 2\n"
    )
    family = spec_terms.parse_family("mine.py:Rayleigh", tmp_path)
    assert family is spec_terms.parse_family(f"{tmp_path}/mine.py:Rayleigh")
    assert family(2.0).logsf(3.0) == -2.25
    (tmp_path / "bad.py").write_text("x = 1\ny = x / 0\n")
    for text, message in {
        "mine.py:Other": "it has Rayleigh",
        "absent.py:X": "no file",
        "bad.py:X": "bad.py, line 2: ZeroDivisionError",
    }.items():
        with pytest.raises(jb.DataError, match=message):
            spec_terms.parse_family(text, tmp_path)


@given(st.lists(st.lists(st.integers(), min_size=1, max_size=3, unique=True), max_size=4))
def test_lists_expand_to_their_product(axes):
    cells = spec_grid.expand({"scheme": {f"x{i}": axis for i, axis in enumerate(axes)}})
    assert [tuple(cell["scheme"].values()) for cell in cells] == list(itertools.product(*axes))
    assert len({tuple(labels.items()) for labels in spec_grid.labels(cells)}) == len(cells)


def test_a_list_of_tables_pairs_values(read):
    found = read(
        scheme='[{ type = "type2", n = 20, r = [10, 15] }, { type = "complete", n = 8 }]',
    )
    assert found.labels == [
        {"scheme.type": "type2", "n": 20, "r": 10},
        {"scheme.type": "type2", "n": 20, "r": 15},
        {"scheme.type": "complete", "n": 8, "r": None},
    ]
    expected = [jb.schemes.Type2(20, 10), jb.schemes.Type2(20, 15), jb.schemes.Complete(8)]
    assert [study.scheme for study in found.studies()] == expected


def test_removed_is_one_value_unless_it_is_a_list_of_lists(read):
    assert read(scheme='{ type = "progressive", removed = [1, 0, 2] }').labels == [{}]
    found = read(scheme='{ type = "progressive", removed = [[0, 0, 0, 4], [2, 2]] }')
    assert found.labels == [{"removed": "(0*3, 4)"}, {"removed": "(2, 2)"}]
    np.testing.assert_array_equal(found.studies()[1].scheme.removed, [2, 2])


@pytest.mark.parametrize(
    ("text", "scheme"),
    [
        ('type = "Type1", n = 9, time = 1', jb.schemes.Type1(9, 1.0)),
        (
            'type = "hybrid", n = 9, r = 4, time = 1, stop = "last"',
            jb.schemes.Hybrid(9, 4, 1, "last"),
        ),
        ('type = "records", n = 5, lower = true', jb.schemes.Records(5, lower=True)),
        ('type = "progressive", removed = [1], unobserved = 2', jb.schemes.Progressive([1], 2)),
        (
            'type = "adaptive-progressive", removed = [1, 2], time = 0.5',
            jb.schemes.AdaptiveProgressive([1, 2], 0.5),
        ),
    ],
)
def test_schemes(read, text, scheme):
    assert read(scheme=f"{{ {text} }}").studies()[0].scheme == scheme


def test_spacings_with_a_bootstrap(read):
    options = 'type = "mps", interval = 0.9, kind = "bootstrap-t", bootstrap = 199'
    [study] = read(estimators=f"{{ m = {{ {options} }} }}").studies()
    assert study.estimators["m"] == jb.MPS(interval=0.9, kind="bootstrap_t", bootstrap=199)


def test_every_option_of_an_estimator_and_a_drawn_truth(read):
    [study] = read(
        truth='{ family = "Burr12", prior = { k = "gamma(9,3)" }, fixed = { c = 3 } }',
        fixed="{ c = 3 }",
        estimators='{ e = { type = "empirical-bayes", prior = { k = "gamma(2,1)" }, '
        'loss = "linex(2)", method = "conjugate", interval = 0.9, kind = "hpd", prediction = 0.8, '
        'steps = 2, new_units = 4, marginal = "per-unit", hold = ["k.shape"], fixed = { c = 2 } }, '
        'm = { type = "MLE", family = "Weibull", fixed = {}, kind = "profile" } }',
    ).studies()
    assert study.truth == jb.FromPrior(jb.Burr12, {"k": jb.priors.Gamma(9, 3)}, {"c": 3.0})
    assert study.fixed == {"c": 3.0}
    assert study.estimators["m"] == jb.MLE(family=jb.Weibull, fixed={}, kind="profile")
    assert study.estimators["e"] == jb.EmpiricalBayes(
        {"k": jb.priors.Gamma(2, 1)},
        jb.losses.Linex(2),
        "conjugate",
        fixed={"c": 2.0},
        interval=0.9,
        kind="hpd",
        prediction=0.8,
        steps=2,
        new_units=4,
        marginal="per_unit",
        hold=["k.shape"],
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": None}, "'version' is missing"),
        ({"version": "2"}, "not version 2"),
        ({"version": "1 1"}, "not valid TOML.*line 1"),
        ({"replication": "5"}, "unknown key 'replication' .did you mean replications"),
        ({"targets": None}, "'targets' is missing"),
        ({"scheme": '"complete"'}, "scheme must be a table"),
        ({"scheme": '{ type = "type2", n = 5 }'}, "'scheme.r' is missing"),
        ({"scheme": '{ type = "complete", n = 5, r = 2 }'}, "unknown key 'scheme.r'"),
        ({"scheme": '{ type = "complete", n = true }'}, "scheme.n must be a number"),
        ({"scheme": '{ type = "complete", n = [] }'}, "scheme.n is an empty list"),
        ({"scheme": '{ type = "type2", n = [9, 3], r = 5 }'}, r"\(cell n=3\).*below"),
        ({"scheme": '{ type = "progressive", removed = [1, [2]] }'}, "a list of lists"),
        ({"scheme": '{ type = "progressive", removed = 3 }'}, "a count for each failure"),
        ({"truth": '{ family = "Weibull" }'}, "either"),
        ({"truth": '{ family = "Weibull", parameters = { shape = 1 } }'}, "parameters.scale"),
        ({"targets": '{ x = "k" }'}, "targets.x: Weibull has no quantity 'k'"),
        ({"estimators": '{ m = { type = "mle", prior = "jeffreys" } }'}, "'estimators.m.prior'"),
        ({"estimators": '{ b = { type = "bayes", loss = "linex" } }'}, "estimators.b.loss"),
        ({"fixed": "{ k = 1 }"}, "fixed: Weibull has no parameter 'k'"),
        ({"fixed": "{" + ",".join(f"x{i} = [1, 2]" for i in range(40)) + "}"}, "10,000 cells"),
    ],
)
def test_errors_name_the_key(read, changes, message):
    with pytest.raises(jb.DataError, match=message):
        read(**changes).studies()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(read, encoding):
    assert read(encoding).cells == read().cells


def test_a_stored_grid_keeps_its_specification(read, tmp_path):
    out, grid = tmp_path / "out", '{ type = "complete", n = [5, 6] }'
    first = read(scheme=grid)
    folders = cell_folders(first, out)
    assert json.loads((out / "cells.json").read_text())["cells"] == [
        {"folder": folder.name, "labels": {"n": n}}
        for folder, n in zip(folders, (5, 6), strict=True)
    ]
    assert cell_folders(read(scheme=grid + " # a comment", replications="9"), out) == folders
    with pytest.raises(jb.DataError, match=r"scheme\.n was 6 and is now 7"):
        cell_folders(read(scheme=grid.replace("6", "7")), out)
    with pytest.raises(jb.DataError, match="cells was 2 and is now 1"):
        cell_folders(read(), out)
    assert (out / "specification.toml").read_text() == first.text
    with pytest.raises(jb.DataError, match="not empty"):
        cell_folders(first, tmp_path)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_are_valid(path):
    assert len(spec.read_specification(path).studies()) > 1


@pytest.mark.parametrize(
    ("kind", "keys", "values"),
    [
        ("ProgressiveHybrid", 'removed = [1, 2], time = 1, stop = "last"', ([1, 2], 1, "last")),
        ("GeneralizedProgressiveHybrid", "removed = [1, 2], k = 1, time = 2", ([1, 2], 1, 2)),
        ("UnifiedHybrid", "n = 9, k = 2, r = 4, time1 = 1, time2 = 2", (9, 2, 4, 1, 2)),
        ("ProgressiveFirstFailure", "removed = [1, 2], group_size = 3", ([1, 2], 3)),
        ("ProgressiveInspections", "n = 9, times = [1, 2], removed = [3]", (9, [1, 2], [3])),
        ("BinomialRemovals", "n = 9, r = 4, p = 0.3", (9, 4, 0.3)),
        (
            "RandomCensoring",
            'n = 9, censoring = { family = "exponential", parameters = { rate = 2 } }',
            (9, jb.Exponential(2)),
        ),
    ],
)
def test_composite_schemes(read, kind, keys, values):
    (study,) = read(scheme=f'{{ type = "{kind}", {keys} }}').studies()
    assert study.scheme == getattr(jb.schemes, kind)(*values)


def test_only_a_list_of_schedules_makes_a_grid(read):
    keys = "n = 9, times = [[1, 2], [1, 3]], fractions = [0.5, 1]"
    found = read(scheme=f'[{{ type = "progressive-inspections", {keys} }}]')
    assert found.labels == [{"times": "(1, 2)"}, {"times": "(1, 3)"}]
    assert found.studies()[1].scheme == jb.schemes.ProgressiveInspections(9, [1, 3], None, [0.5, 1])
