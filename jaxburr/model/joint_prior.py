"""Whatever users give as a prior, bound to the free parameters of a family."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import Record, ranges_of, replace, static, unchecked
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model.families.base import Family
from jaxburr.model.functionals import check_parameter_names, trace_on_family
from jaxburr.model.priors import AlHussainiJaheen, Jeffreys, Prior
from jaxburr.numerics.programs import Program, Tracked


class Factor(Record):
    """One factor of a prior. It sees the whole distribution if `joint`, else its one parameter."""

    prior: Prior | Program
    names: tuple[str, ...] = static()
    joint: bool = static()
    # Its key in the user's dict, or None if it was given on its own.
    key: str | None = static()

    def log_density(self, dist: Family) -> Array:
        prior = self.prior
        if isinstance(prior, AlHussainiJaheen) and len(self.names) == 1:
            return prior._log_given(self.names[0], dist)
        if self.joint:
            if isinstance(prior, Program):
                return prior(*dist._tracked()).value
            return prior.log_density(dist)
        x, constraint = getattr(dist, self.names[0]), ranges_of(dist)[self.names[0]]
        if isinstance(prior, Program):
            return prior(Tracked(x, jnp.log(x) if constraint.is_positive else None)).value
        return prior._log_density_in(x, constraint)

    def draw(
        self, key: Array, family: type[Family], fixed: Mapping[str, Array]
    ) -> dict[str, Array]:
        prior, name = self.prior, self.names[0]
        if isinstance(prior, Program):
            raise DataError("cannot draw from a bare log-density: subclass jb.Prior with sample()")
        if isinstance(prior, AlHussainiJaheen) and len(self.names) == 1:
            shape, rate = prior._conditional(name, fixed["c" if name == "k" else "k"])
            return {name: jax.random.gamma(key, shape) / rate}
        if not self.joint:
            return {name: prior._sample_in(key, ranges_of(family)[name])}
        values = prior.sample(key)
        if set(values) != set(self.names):
            raise DataError(f"sample() of {prior!r} must give exactly {', '.join(self.names)}")
        return dict(values)


class JointPrior(Record):
    """The product of factors that together cover the free parameters."""

    factors: tuple[Factor, ...]

    @property
    def known_proper(self) -> bool:
        return all(isinstance(f.prior, Prior) and f.prior._known_proper for f in self.factors)

    @property
    def known_improper(self) -> bool:
        return any(isinstance(f.prior, Jeffreys) for f in self.factors)

    def log_density(self, dist: Family) -> Array:
        return sum(factor.log_density(dist) for factor in self.factors)

    def support(self, name: str) -> Constraint:
        factor = self._factor_of(name)
        is_plain = isinstance(factor.prior, Prior) and not factor.joint
        return factor.prior._support() if is_plain else Constraint()  # type: ignore[union-attr]

    def gamma_kernel(self, name: str, fixed: Mapping[str, Array]) -> tuple[Array, Array] | None:
        """Shape and rate, if the prior of the one free parameter is a gamma kernel."""
        factor = self._factor_of(name)
        if isinstance(factor.prior, AlHussainiJaheen):
            return factor.prior._conditional(name, fixed["c" if name == "k" else "k"])
        return None if isinstance(factor.prior, Program) else factor.prior._gamma_kernel()

    def draw(self, key: Array, family: type[Family], fixed: Mapping[str, Array]) -> Family:
        values = dict(fixed)
        for n, factor in enumerate(self.factors):
            values.update(factor.draw(jax.random.fold_in(key, n), family, fixed))
        return unchecked(family, **values)

    def hyperparameters(self) -> dict[str, tuple[Array, Constraint]]:
        """Value and range of each hyperparameter, named "alpha", or "k.rate" within a dict."""
        return {
            _label(factor, name): (getattr(factor.prior, name), constraint)
            for factor in self.factors
            for name, constraint in ranges_of(factor.prior).items()
        }

    def with_hyperparameters(self, values: Mapping[str, Array]) -> "JointPrior":
        """The same prior with some hyperparameters replaced, unchecked."""
        known = self.hyperparameters()
        for name in values:
            if name not in known:
                listing = ", ".join(known) or "none"
                raise DataError(f"the prior has no hyperparameter {name!r}; it has {listing}")

        def replaced(factor: Factor) -> Factor:
            labels = {name: _label(factor, name) for name in ranges_of(factor.prior)}
            changes = {name: values[label] for name, label in labels.items() if label in values}
            return replace(factor, prior=replace(factor.prior, **changes))

        return JointPrior(tuple(map(replaced, self.factors)))

    def in_form_of(self, given: Any) -> Any:
        """`given`, the prior as the user wrote it, with the hyperparameters of this one."""
        current = {f.key: f.prior for f in self.factors if isinstance(f.prior, Prior)}
        if isinstance(given, Mapping):
            return {key: current.get(key, part) for key, part in given.items()}
        return current.get(None, given)

    def _factor_of(self, name: str) -> Factor:
        return next(factor for factor in self.factors if name in factor.names)


def bind_prior(prior: Any, family: type[Family], fixed: Mapping[str, Any]) -> JointPrior:
    """Check a user's prior against a family. Priors on fixed parameters play no part."""
    if isinstance(prior, JointPrior):
        return prior
    free = [name for name in ranges_of(family) if name not in fixed]
    factors = []
    for key, part in prior.items() if isinstance(prior, Mapping) else [(None, prior)]:
        names = _names(key, part, family, free)
        check_parameter_names(names, family)
        joint = len(names) > 1 or (key is None and not getattr(part, "_on_one_parameter", False))
        covered = tuple(name for name in names if name in free)
        if covered:
            factors.append(Factor(_prepare(part, family, names, joint), covered, joint, key))
    for name in free:
        count = sum(name in factor.names for factor in factors)
        if count != 1:
            advice = "give it one, or fix it" if count == 0 else "keep one"
            raise DataError(f"{name} of {family.__name__} has {count or 'no'} priors: {advice}")
    return JointPrior(tuple(sorted(factors, key=lambda factor: factor.names)))


def _names(key: Any, part: Any, family: type[Family], free: list[str]) -> list[str]:
    names = free if key is None else [name.strip() for name in str(key).split(",")]
    if isinstance(part, AlHussainiJaheen):
        if key is not None and sorted(names) != ["c", "k"]:
            raise DataError(f'AlHussainiJaheen is joint: give it alone or under "c,k", not {key!r}')
        return ["c", "k"]
    if getattr(part, "_on_one_parameter", False) and len(names) > 1:
        raise DataError(
            f"{part!r} is a prior for one parameter, and {family.__name__} needs one for each of "
            f"{', '.join(names)}: give a dict such as {{{names[0]!r}: {part!r}, ...}}"
        )
    return names


def _prepare(part: Any, family: type[Family], names: list[str], joint: bool) -> Prior | Program:
    if isinstance(part, Program):
        return part
    label = f"the prior of {', '.join(names)}"
    if isinstance(part, type) or not (isinstance(part, Prior) or callable(part)):
        raise DataError(f"{label} must be such as jb.priors.Gamma(2, 1), or a function: {part!r}")
    if isinstance(part, Prior):
        for name in ranges_of(part):
            if np.ndim(getattr(part, name)):
                raise DataError(f"{name} of {label} must be one number: use jax.vmap for a grid")
        if part._known_proper or isinstance(part, Jeffreys):
            _check_overlap(part, ranges_of(family)[names[0]], label)
            return part
    f = part.log_density if isinstance(part, Prior) else part
    if joint:
        program = trace_on_family(f, family, label)
    else:
        program = Program.of(f, (jax.ShapeDtypeStruct((), np.float64),), label)
    if program.shape:
        raise DataError(f"{label} must return one number, not an array of shape {program.shape}")
    return part if isinstance(part, Prior) else program


def _check_overlap(prior: Prior, constraint: Constraint, label: str) -> None:
    support = prior._support()
    for lower, upper in ((constraint.lower, support.upper), (support.lower, constraint.upper)):
        ends = [None if end is None else concrete(end) for end in (lower, upper)]
        if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
            raise DataError(f"{label}, {prior!r}, has no mass on values {constraint.describe()}")


def _label(factor: Factor, name: str) -> str:
    return name if factor.key is None or factor.joint else f"{factor.key}.{name}"
