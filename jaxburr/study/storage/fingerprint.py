"""A study described in JSON, to tell whether two are the same.

The description is a stored format. It uses public names and values only. Code that a user wrote
is described by its values at fixed probe points, and those are compared with a tolerance, so that
it means the same in another process and under another version of Python or JAX. A
scheme or an estimator has no such points. It is described by its traced code, which only the same
software can compare; under other software, the stored replications that are repeated must tell.
"""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.identity import identify, is_ours
from jaxburr.compiling.record import fields_of, ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.model import losses
from jaxburr.model.base import NO_COLUMNS, Model, Row
from jaxburr.model.composite.built import Built
from jaxburr.model.composite.functionals import At, Exceeds
from jaxburr.model.covariates.binding import encoded
from jaxburr.model.family import Family
from jaxburr.model.functionals import Functional, FunctionalLike, Parameter
from jaxburr.model.joint_prior import Factor, JointPrior
from jaxburr.model.priors.standard import Combination
from jaxburr.study.estimators.base import Group, Member, Procedure
from jaxburr.study.plan import Plan
from jaxburr.study.schemes.arranged import Arranged
from jaxburr.study.schemes.base import Outlined, Scheme, Simulator
from jaxburr.study.schemes.by_row import ByRow
from jaxburr.study.schemes.layout import one_unit_each
from jaxburr.study.summary.report import strict
from jaxburr.study.truth import Drawn, realised

# Changing any of these makes stored studies with users' code impossible to resume.
_OFFSETS = np.array([0.0, 0.11, -0.23, 0.47, -0.71, 1.3, -1.7, 2.9, -4.3, 7.1, -9.7])
_TIMES = np.array([1.3e-6, 2.3e-3, 0.071, 0.53, 1.9, 17.0, 430.0, 2.9e4, 3.7e7])
_RATIOS = np.array([-0.6, 0.13, 0.83, 1.07, 1.9, 11.0])
_TOLERANCE = 1e-8
# The coefficient of a column may be multiplied by hundreds, so it is moved less.
_NEARER = 0.01


def describe(
    plan: Plan,
    estimators: Mapping[str, Procedure],
    scheme: Scheme | None = None,
    given: Mapping[str, FunctionalLike] | None = None,
) -> dict[str, Any]:
    """Functions are taken from the plan, which holds them as they were when the study was made.

    `scheme` and the targets in `given` are as the user gave them, where the plan holds the outline
    of a scheme, or rows as a model reads them.
    """
    probes, given = _Probes(plan, scheme), given or {}
    if isinstance(plan.truth, Drawn):
        truth = {"type": "FromPrior", "family": probes.family(plan.family)}
        truth |= {"fixed": _values(plan.truth.fixed)}
        truth["prior"] = probes.prior(plan.truth.prior, plan.family, plan.truth.fixed, drawn=True)
    else:
        truth = {"family": probes.family(plan.family), "parameters": _fields(plan.truth)}
    places = {m.name: (group, m) for group in plan.groups for m in group.members}
    targets = zip(plan.target_names, plan.targets, strict=True)
    return strict(
        {
            "truth": truth,
            "scheme": probes.design(scheme or plan.scheme),
            "targets": {
                name: probes.target(phi, given.get(name, given.get(name.rpartition("[")[0])))
                for name, phi in targets
            },
            "estimators": {n: probes.estimator(e, *places[n]) for n, e in estimators.items()},
        }
    )


def difference(stored: Any, current: Any, path: str = "") -> str | None:
    """The first way in which two descriptions differ, in words."""
    if not (isinstance(stored, dict) and isinstance(current, dict)):
        return None if stored == current else _changed(path, stored, current)
    if stored.get("type") != current.get("type") and path not in ("targets", "estimators"):
        return _changed(path, stored, current)
    is_code = stored.get("type") == "custom"
    for key in {**stored, **current}:
        place = f"{path}.{key}" if path else key
        if is_code and key == "traced":
            old, new = stored.get(key, {}), current.get(key, {})
            if any(old[software] != new[software] for software in old.keys() & new.keys()):
                return f"the code of {path!r}, or a number that it uses, has changed"
        elif key not in stored or key not in current:
            return f"{place!r} was {'removed' if key in stored else 'added'}"
        elif is_code and key == "probes":
            if not _agree(stored[key], current[key]):
                return f"the code of {path!r} gives other values"
        elif (not is_code or key != "name") and (
            found := difference(stored[key], current[key], place)
        ):
            return found
    return None


def has_code(description: Any) -> bool:
    """Whether any part is known only by its probes."""
    return isinstance(description, dict) and (
        description.get("type") == "custom" or any(map(has_code, description.values()))
    )


def _changed(path: str, stored: Any, current: Any) -> str:
    def show(value: Any) -> str:
        text = json.dumps(value)
        return text if len(text) < 80 else text[:76] + " ..."

    return f"{path!r} was {show(stored)} and is now {show(current)}"


def _agree(stored: list[Any], current: list[Any]) -> bool:
    """Probes that overflowed on either side say nothing: another version may reach further."""
    if len(stored) != len(current):
        return False
    a, b = np.array(stored, float), np.array(current, float)
    finite = np.isfinite(a) & np.isfinite(b)
    if not finite.any():
        return np.isfinite(a).any() == np.isfinite(b).any()
    a, b = a[finite], b[finite]
    with np.errstate(all="ignore"):
        noise = 1e-12 * min(float(np.median(np.abs(a))), 1.0) + 1e-290
        return bool(np.allclose(a, b, rtol=_TOLERANCE, atol=noise))


def _values(values: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, jax.Array | np.ndarray | np.generic):
            return np.asarray(value).tolist()
        return value if isinstance(value, str | int | float) else None

    return {name: plain(value) for name, value in values.items() if not name.startswith("_")}


def _fields(record: Any) -> dict[str, Any]:
    if isinstance(record, Built):
        return _values(fields_of(record))
    return _values(
        {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    )


def _row(row: Mapping[str, Any]) -> dict[str, Any]:
    return {str(name): np.asarray(x).tolist() for name, x in row.items()}


def _is_built_in(record: object) -> bool:
    """Ours, and not a holder of a user's code."""
    identity = identify(jax.tree.structure(record))
    return identity.text is not None and not identity.foreign


def _built_in(record: Any) -> dict[str, Any] | None:
    return _named(record) if _is_built_in(record) else None


def _named(record: Any) -> dict[str, Any]:
    """Fields at their defaults are left out, so that a later version can add some."""
    defaults = {field.name: field.default for field in dataclasses.fields(record)}
    given = {name: value for name, value in _fields(record).items() if value != defaults[name]}
    return {"type": type(record).__name__, **given}


def _custom(f: Callable[..., Real], *points: Any, **more: Any) -> dict[str, Any]:
    values = np.asarray(jax.jit(jax.vmap(f))(*points), float).ravel()
    return {"type": "custom", **more, "probes": values}


class _Probes:
    """Describes the parts of one plan. Probe distributions lie around the truth, near and far."""

    def __init__(self, plan: Plan, scheme: Scheme | None) -> None:
        self.plan = plan
        self._columns = scheme.columns() if isinstance(scheme, ByRow) else {}

    def distributions(self, family: type[Model]) -> Model:
        truth = self.plan.truth
        known = truth.fixed if isinstance(truth, Drawn) else _fields(truth)
        values, is_model = {}, not issubclass(family, Family)
        if is_model and isinstance(truth, Drawn):
            known = _fields(realised(truth, jax.random.key(0, impl="threefry2x32")))
        for n, (name, constraint) in enumerate(ranges_of(family).items()):
            offsets = np.append(0.0, np.roll(_OFFSETS[1:], n)) * (_NEARER if is_model else 1.0)
            lower, upper = constraint.lower, constraint.upper
            centre = known.get(name) if family is self.plan.family else None
            if upper is not None and lower is not None:
                values[name] = lower + (upper - lower) / (1 + np.exp(-offsets))
            elif lower is not None:
                values[name] = lower + (1.0 if centre is None else centre - lower) * np.exp(offsets)
            else:
                values[name] = (0.0 if centre is None else centre) + offsets
        return unchecked(family, **values)

    def family(self, family: type[Model]) -> Any:
        if is_ours(family):
            return family.__name__
        rows, dists = encoded(family, one_unit_each(self._columns)), self.distributions(family)
        ranges = {name: [c.lower, c.upper] for name, c in ranges_of(family).items()}

        def at(dist: Any, row: Row = NO_COLUMNS) -> Array:
            return Family.logsf(dist.at(row), _TIMES)

        def at_rows(dist: Model) -> Array:
            return jnp.mean(jnp.log(-jax.vmap(at, (None, 0))(dist, rows)), axis=0)

        found = _custom(at_rows if rows else at, dists, name=family.__name__, ranges=ranges)
        # The name of a model that is built from parts has its formulas, columns and modes.
        return found | ({"model": family.__name__} if issubclass(family, Built) else {})

    def design(self, given: Scheme) -> dict[str, Any]:
        simulator = self.plan.scheme
        if not isinstance(simulator, Arranged):
            return self.scheme(given, simulator)
        if not isinstance(given, ByRow):
            return self.scheme(given, simulator.test(0))
        tests = {
            str(n + 1): {"row": row, "scheme": self.scheme(scheme, simulator.test(n))}
            for n, (row, scheme) in enumerate(zip(given.rows, given.schemes, strict=True))
        }
        return {"type": "ByRow", "tests": tests}

    def scheme(self, given: Scheme, simulator: Simulator) -> dict[str, Any]:
        if is_ours(type(given)):
            found = _named(given)
            for name, dist in fields_of(given).items():
                if isinstance(dist, Model):
                    found[name] = {"family": self.family(type(dist)), "parameters": _fields(dist)}
            return found
        assert isinstance(simulator, Outlined)
        found = {"type": "custom", "name": type(given).__name__, "fields": _fields(given)}
        return found | {"traced": simulator.outlines.fingerprint([0])}

    def target(self, phi: Functional, given: object) -> Any:
        probed = lambda: _custom(phi.value, self.distributions(self.plan.family))
        if isinstance(given, Exceeds):
            return {"type": "Exceeds", "first": _row(given.first), "second": _row(given.second)}
        if isinstance(given, At):
            inner = given.phi
            is_plain = isinstance(inner, Functional) and not isinstance(inner, At | Exceeds)
            what = inner if isinstance(inner, str) else is_plain and _built_in(inner)
            return {"type": "At", "phi": what or probed(), "row": _row(given.row)}
        return phi.name if isinstance(phi, Parameter) else _built_in(phi) or probed()

    def loss(self, loss: losses.Loss) -> dict[str, Any]:
        truths = np.repeat(_TIMES, _RATIOS.size)
        estimates = truths * np.tile(_RATIOS, _TIMES.size)
        return _built_in(loss) or _custom(lambda e, t: loss(e, t), estimates, truths)

    def prior(
        self, prior: JointPrior, family: type[Model], fixed: Any, drawn: bool = False
    ) -> dict[str, Any]:
        def custom(factor: Factor) -> dict[str, Any]:
            def at(dist: Family) -> Array:
                key = jax.random.key(0, impl="threefry2x32")
                known = fields_of(dist) if factor.prior.depends_on else fixed
                draws = factor.draw(key, known) if drawn else {}
                return jnp.stack([factor.log_density(dist), *(draws[n] for n in sorted(draws))])

            return _custom(at, self.distributions(family))

        def described(factor: Factor) -> dict[str, Any]:
            # Its numbers come from least squares, and may differ by rounding between machines.
            is_worked_out = isinstance(factor.prior, Combination)
            return (None if is_worked_out else _built_in(factor.prior)) or custom(factor)

        return {",".join(factor.names): described(factor) for factor in prior.factors}

    def estimator(self, given: Procedure, group: Group, member: Member) -> dict[str, Any]:
        """Options that are not in use are left out, as any that a later version adds will be."""
        found = {"family": self.family(group.model), "fixed": _values(group.fixed)}
        found["loss"] = self.loss(member.loss)
        if member.interval is not None:
            found |= _values({"interval": member.interval, "kind": member.kind})
        if given.ks is not None:
            found["ks"] = float(given.ks)
        prior = lambda bound: self.prior(bound, group.model, group.fixed)
        return found | given.stored_options(group, member, prior)
