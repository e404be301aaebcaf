"""Whatever users give as a prior, bound to the free parameters of a family."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.code import SCALAR
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.identity import is_ours, overrides
from jaxburr.compiling.record import (
    Record,
    declare_ranges,
    fields_of,
    ranges_of,
    replace,
    static,
    unchecked,
)
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model, check_parameter_names, trace_on_model, tracked
from jaxburr.model.family import Family
from jaxburr.model.priors import Prior
from jaxburr.numerics.programs import Program, Tracked


class Density(Prior):
    """A user's bare log-density, as it was when it was given."""

    program: Program

    def log_density(self, x: Model) -> Real:
        return self.program(*tracked(x)).value

    def log_density_within(self, x: Real, constraint: Constraint) -> Real:
        return self.program(Tracked(x, jnp.log(x) if constraint.is_positive else None)).value

    def sample(self, key: Array) -> Real:
        raise DataError("cannot draw from a bare log-density: subclass jb.Prior with sample()")

    def __repr__(self) -> str:
        return repr(self.program)


declare_ranges(Density, {})


class Factor(Record):
    """One factor of a prior. It sees the whole instance if `joint`, else its one parameter."""

    prior: Prior
    model: type[Model] = static()
    names: tuple[str, ...] = static()
    joint: bool = static()
    # Its key in the user's dict, or None if it was given on its own.
    key: str | None = static()

    def univariate(self, values: Mapping[str, Real]) -> Prior | None:
        """The prior of its one free parameter, where the others have these values."""
        if not self.joint:
            return self.prior
        return self.prior.conditional_prior(self.names[0], values) if len(self.names) == 1 else None

    def log_density(self, dist: Model) -> Real:
        prior, name = self.univariate(fields_of(dist)), self.names[0]
        if prior is None:
            return self.prior.log_density(dist)
        return prior.log_density_within(getattr(dist, name), ranges_of(dist)[name])

    def draw(self, key: Array, fixed: Mapping[str, Real]) -> dict[str, Real]:
        prior, name = self.univariate(fixed), self.names[0]
        if prior is not None:
            return {name: prior.sample_within(key, ranges_of(self.model)[name])}
        values = self.prior.sample(key)
        if set(values) != set(self.names):
            raise DataError(f"sample() of {self.prior!r} must give exactly {', '.join(self.names)}")
        return dict(values)

    def exercise(self, inputs: Array) -> object:
        """Run all of a user's prior, so that compiled kernels are known by what it computes."""
        if is_ours(type(self.prior)):
            return None
        named = {name: inputs[i] for i, name in enumerate(ranges_of(self.model))}
        one, support = self.univariate(named), self.prior.support_range()
        found: list[object] = [
            self.log_density(unchecked(self.model, **named)),
            support.lower,
            support.upper,
        ]
        found.append(one and one.gamma_kernel())
        if overrides(type(self.prior), "sample"):
            with contextlib.suppress(Exception):  # it fails again wherever it is needed
                found.append(jax.tree.map(jnp.asarray, self.draw(jax.random.key(0), named)))
        return found


class JointPrior(Record):
    """The product of factors that together cover the free parameters."""

    factors: tuple[Factor, ...]

    @property
    def known_proper(self) -> bool:
        return all(f.prior.is_known_proper for f in self.factors)

    @property
    def known_improper(self) -> bool:
        return any(f.prior.is_known_improper for f in self.factors)

    def log_density(self, dist: Model) -> Real:
        return sum(factor.log_density(dist) for factor in self.factors)

    def support(self, name: str) -> Constraint:
        factor = self._factor_of(name)
        return Constraint() if factor.joint else factor.prior.support_range()

    def gamma_kernel(self, name: str, fixed: Mapping[str, Real]) -> tuple[Real, Real] | None:
        """Shape and rate, if the prior of the one free parameter is a gamma kernel."""
        prior = self._factor_of(name).univariate(fixed)
        return None if prior is None else prior.gamma_kernel()

    def draw(self, key: Array, family: type[Model], fixed: Mapping[str, Real]) -> Model:
        values = dict(fixed)
        waiting = dict(enumerate(self.factors))
        while waiting:
            n = next(
                (n for n, f in waiting.items() if set(f.prior.depends_on) <= set(values)), None
            )
            if n is None:
                raise DataError("cannot draw from priors that depend on each other in a circle")
            factor = waiting.pop(n)
            known = values if factor.prior.depends_on else fixed
            values.update(factor.draw(jax.random.fold_in(key, n), known))
        return unchecked(family, **values)

    def hyperparameters(self) -> dict[str, tuple[Real, Constraint]]:
        """Value and range of each hyperparameter, named "alpha", or "k.rate" within a dict."""
        return {
            _label(factor, name): (getattr(factor.prior, name), constraint)
            for factor in self.factors
            for name, constraint in ranges_of(factor.prior).items()
        }

    def with_hyperparameters(self, values: Mapping[str, Real]) -> "JointPrior":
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
        current = {f.key: f.prior for f in self.factors if ranges_of(f.prior)}
        if isinstance(given, Mapping):
            return {key: current.get(key, part) for key, part in given.items()}
        return current.get(None, given)

    def _factor_of(self, name: str) -> Factor:
        return next(factor for factor in self.factors if name in factor.names)


# What users may give as a prior: one or a log-density, or a dict of them by parameter.
_Part = Prior | Callable[[Any], Real]
PriorLike = _Part | Mapping[str, _Part] | JointPrior


def bind_prior(prior: PriorLike, family: type[Model], fixed: Mapping[str, Any]) -> JointPrior:
    """Check a user's prior against a family. Priors on fixed parameters play no part."""
    if isinstance(prior, JointPrior):
        return prior
    free = [name for name in ranges_of(family) if name not in fixed]
    factors = []
    for key, part in prior.items() if isinstance(prior, Mapping) else [(None, prior)]:
        names = _names(key, part, family, free)
        others = getattr(part, "depends_on", ()) if isinstance(part, Prior) else ()
        check_parameter_names([*names, *others], family)
        joint = (
            len(names) > 1
            or bool(others)
            or (key is None and not getattr(part, "is_univariate", False))
        )
        covered = tuple(name for name in names if name in free)
        if covered:
            factors.append(
                Factor(_prepare(part, family, names, joint), family, covered, joint, key)
            )
    for name in free:
        count = sum(name in factor.names for factor in factors)
        if count != 1:
            advice = "give it one, or fix it" if count == 0 else "keep one"
            if count == 0 and not issubclass(family, Family):
                advice += ", or write jb.priors.default(model, data) | {...}"
            raise DataError(f"{name} of {family.__name__} has {count or 'no'} priors: {advice}")
    return JointPrior(tuple(sorted(factors, key=lambda factor: factor.names)))


def _names(key: Any, part: Any, family: type[Model], free: list[str]) -> list[str]:
    names = free if key is None else [name.strip() for name in str(key).split(",")]
    names = [key] if key in ranges_of(family) else names  # it may have a comma of its own
    if isinstance(part, Prior) and (own := part.joint_parameters):
        if key is not None and sorted(names) != sorted(own):
            raise DataError(
                f'{type(part).__name__} is joint: give it alone or under "{",".join(own)}", '
                f"not {key!r}"
            )
        return list(own)
    if getattr(part, "is_univariate", False) and len(names) > 1:
        raise DataError(
            f"{part!r} is a prior for one parameter, and {family.__name__} needs one for each of "
            f"{', '.join(names)}: give a dict such as {{{names[0]!r}: {part!r}, ...}}"
        )
    return names


def _prepare(part: Any, family: type[Model], names: list[str], joint: bool) -> Prior:
    if isinstance(part, Density):
        return part
    label = f"the prior of {', '.join(names)}"
    if isinstance(part, type) or not (isinstance(part, Prior) or callable(part)):
        raise DataError(f"{label} must be such as jb.priors.Gamma(2, 1), or a function: {part!r}")
    if isinstance(part, Prior):
        for name in ranges_of(part):
            if np.ndim(getattr(part, name)):
                raise DataError(f"{name} of {label} must be one number: use jax.vmap for a grid")
        if part.is_known_proper or part.is_known_improper:
            _check_overlap(part, ranges_of(family)[names[0]], label)
            return part
    f = part.log_density if isinstance(part, Prior) else part
    program = trace_on_model(f, family, label) if joint else Program.of(f, (SCALAR,), label)
    if program.shape:
        raise DataError(f"{label} must return one number, not an array of shape {program.shape}")
    return part if isinstance(part, Prior) else Density(program)


def _check_overlap(prior: Prior, constraint: Constraint, label: str) -> None:
    support = prior.support_range()
    for lower, upper in ((constraint.lower, support.upper), (support.lower, constraint.upper)):
        ends = [None if end is None else concrete(end) for end in (lower, upper)]
        if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
            raise DataError(f"{label}, {prior!r}, has no mass on values {constraint.describe()}")


def _label(factor: Factor, name: str) -> str:
    is_shared = factor.joint and not factor.prior.depends_on
    return name if factor.key is None or is_shared else f"{factor.key}.{name}"
