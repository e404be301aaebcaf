"""The planning values, criteria and estimators that `jaxburr plan` is given as text.

JAX is imported only once one of them is built.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from jaxburr.classical.summary.document import Section
from jaxburr.cli import models, options
from jaxburr.errors import DataError

if TYPE_CHECKING:
    from jaxburr.model.base import Model
    from jaxburr.model.functionals import FunctionalLike
    from jaxburr.study.estimators.base import Procedure
    from jaxburr.study.plan import FromPrior
    from jaxburr.study.schemes.base import Scheme

Given = Mapping[str, Any]


def _repeatable(name: str, metavar: str, meaning: str, **rest: Any) -> Any:
    return click.option(name, multiple=True, metavar=metavar, help=f"{meaning} Repeatable.", **rest)


distribution = options.together(
    click.option(
        "--family",
        default=models.DEFAULT_FAMILY,
        show_default=True,
        metavar="NAME",
        help=f"{options.FAMILIES}.",
    ),
    _repeatable("--truth", "NAME=VALUE", "The planning values, as in shape=2,scale=1000."),
)
truth = options.together(
    distribution,
    _repeatable("--fix", "NAME=VALUE", "A parameter that is known, and need not be estimated."),
)
estimator = options.together(
    click.option(
        "--estimator",
        type=options.Words(["mle", "mps", "bayes"]),
        metavar="NAME",
        help="mle, mps or bayes. The default is bayes with --prior, and mle without.",
    ),
    _repeatable("--prior", "PRIOR", "As for fit, such as 'shape=gamma(4,2)'."),
    click.option(
        "--loss",
        default="squared-error",
        show_default=True,
        metavar="LOSS",
        help=f"{options.LOSSES}.",
    ),
    click.option(
        "--method",
        type=options.Words(["auto", "conjugate", "quadrature", "tierney-kadane", "lindley"]),
        default="auto",
        metavar="METHOD",
        help="For bayes: conjugate, quadrature, tierney-kadane or lindley. The default, auto, is "
        "exact; tierney-kadane is far quicker.",
    ),
)
stresses = options.together(
    _repeatable(
        "--covariates",
        "FORMULA",
        "A regression, as for fit. A formula is Python code, and is run: give none that you do "
        "not trust.",
    ),
    _repeatable(
        "--stress", "COLUMN=LOW:HIGH", "The range of a stress, or one value.", required=True
    ),
    _repeatable("--use", "COLUMN=VALUE", "The use condition, as in celsius=50."),
)


def truth_of(given: Given) -> "Model":
    from jaxburr.compiling.record import ranges_of
    from jaxburr.model.base import check_parameter_names

    model, values = _model(given), _values(given)
    check_parameter_names(values, model)
    if missing := [name for name in ranges_of(model) if name not in values]:
        example = ",".join(f"{name}=..." for name in missing)
        raise DataError(f"{model.__name__} needs planning values: add --truth '{example}'")
    return model(**values)


def fixed_of(given: Given) -> dict[str, float]:
    return _numbers(given.get("fix", ()), "--fix")


def quantity_of(text: str, given: Given) -> "FunctionalLike":
    from jaxburr.io.specs.terms import parse_functional

    return parse_functional(text, _model(given))


def criterion_of(given: Given) -> "FunctionalLike":
    from jaxburr.model.composite.functionals import At

    use, columns = _numbers(given.get("use", ()), "--use"), _model(given).column_names()
    text = given["criterion"] or ("b10" if use else "determinant")
    is_overall = text.lower() in ("determinant", "trace")
    phi = text.lower() if is_overall else quantity_of(text, given)
    if isinstance(phi, str) or "use" not in given or not columns:
        if use and columns:
            raise DataError(f"--use is for a life or a reliability, and not for --criterion {text}")
        return phi
    if set(use) != set(columns):
        example = ",".join(f"{name}=..." for name in columns)
        raise DataError(f"--criterion {text} needs the use condition: give --use {example}")
    return At(phi, use)


def stresses_of(given: Given) -> dict[str, list[float]]:
    from jaxburr.io.specs.terms import parse_number

    if not _model(given).column_names():
        raise DataError("say how life depends on stress, as in --covariates 'arrhenius(celsius)'")
    return {
        name: [
            parse_number(end, f"each end of --stress {name}=LOW:HIGH") for end in text.split(":")
        ]
        for name, text in _assigned(given["stress"], "--stress").items()
    }


def scheme_of(given: Given) -> Callable[[int], "Scheme"]:
    from jaxburr.study.schemes.standard import Complete, Type1, Type2

    if (share := given["failing"]) is None:
        return Complete if given["time"] is None else functools.partial(Type1, time=given["time"])
    if given["time"] is not None:
        raise click.UsageError("Give --time or --failing, and not both.")
    if not 0 < share <= 1:
        raise DataError(f"--failing is a share above 0 and up to 1, got {share:g}")
    return lambda n: Type2(n, math.ceil(round(share * n, 9)))


def simulation_of(given: Given) -> tuple["Model | FromPrior", "Procedure"]:
    from jaxburr.cli.inputs import given_priors
    from jaxburr.io.specs.terms import parse_loss
    from jaxburr.study.estimators.bayes import Bayes
    from jaxburr.study.estimators.likelihood import MLE, MPS
    from jaxburr.study.plan import FromPrior

    model, fixed, loss = _model(given), fixed_of(given), parse_loss(given["loss"])
    prior = given_priors(given["prior"], model, fixed)
    source = FromPrior(model, prior, fixed) if prior and not given["truth"] else truth_of(given)
    if (name := _estimator_name(given)) == "bayes":
        return source, Bayes(prior or None, loss, given["method"])
    if given["method"] != "auto" or (prior and given["truth"]):
        option = "--prior with --truth" if given["method"] == "auto" else "--method"
        raise click.UsageError(f"{option} is for --estimator bayes.")
    return source, (MLE if name == "mle" else MPS)(loss=loss)


def assumed(given: Given) -> dict[str, Any]:
    """What a plan rests on: the head of the JSON output."""
    values = _values(given)
    has_model = bool(values or given.get("prior"))
    found: dict[str, Any] = {"family": _model(given).__name__ if has_model else None}
    found |= {"truth": values if given["truth"] else None, "fixed": fixed_of(given)}
    if "estimator" not in given:
        return found
    names = ("prior", "loss", "method")
    return found | {"estimator": _estimator_name(given)} | {name: given[name] for name in names}


def sections(found: Mapping[str, Any]) -> list[Section]:
    if found["family"] is None:
        return []
    listed = lambda values: ", ".join(f"{name} = {x:.12g}" for name, x in values.items())
    lines = [
        f"{found['family']}: {listed(found['truth']) if found['truth'] else 'from the prior'}."
    ]
    if found["fixed"]:
        lines.append(f"Known: {listed(found['fixed'])}.")
    if "estimator" in found:
        prior = f" Prior: {', '.join(found['prior'])}." if found["prior"] else ""
        lines.append(f"Estimator: {found['estimator']}. Loss: {found['loss']}.{prior}")
    return [Section("Planning values", lines)]


def _estimator_name(given: Given) -> str:
    return given["estimator"] or ("bayes" if given["prior"] else "mle")


def _model(given: Given) -> type["Model"]:
    from jaxburr.io.specs.terms import parse_family
    from jaxburr.model.composite.regression import Regression

    family = parse_family(given["family"])
    if not (covariates := given.get("covariates")):
        return family
    formulas = models.Structure(covariates).formulas(family)
    return Regression(family, **formulas).implied_by(list(_values(given)))  # type: ignore[arg-type]


def _values(given: Given) -> dict[str, float]:
    values, fixed = _numbers(given["truth"], "--truth"), fixed_of(given)
    return values | {name: x for name, x in fixed.items() if name not in values}


def _numbers(texts: Sequence[str], option: str) -> dict[str, float]:
    from jaxburr.io.specs.terms import parse_number

    return {
        name: parse_number(x, f"{option} {name}") for name, x in _assigned(texts, option).items()
    }


def _assigned(texts: Sequence[str], option: str) -> dict[str, str]:
    from jaxburr.io.specs.terms import split

    found: dict[str, str] = {}
    for text in (part for given in texts for part in split(given)):
        name, has_value, value = map(str.strip, text.rpartition("="))
        if not (name and has_value):
            raise DataError(f"{option} takes NAME=VALUE, got {text!r}")
        if name in found:
            raise DataError(f"{option} gives {name} twice")
        found[name] = value
    return found
