"""Families made from other families: with a threshold, or with a fraction that never fails."""

import dataclasses
from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import bounded, constrained, positive
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Limit, Rough
from jaxburr.model.covariates.binding import check_family
from jaxburr.model.family import Family
from jaxburr.numerics import special

# Starts for a threshold, as shares of the first failure.
_THRESHOLDS = (0.3, 0.8, 0.97)
# Starts for a cure fraction, each with the weight of the first failure in the scale: a rough fit
# takes the cured for late failures, so the more there are, the more it overstates the scale.
_CURES = ((0.05, 0.0), (0.5, 0.3), (0.9, 0.6), (0.99, 0.85))
# Beyond this log-time, t - threshold is t.
_HUGE = 700.0
# One class for each pair, so that it shares its kernels.
_known: dict[tuple[type, type], type[Family]] = {}


def shifted(family: type[Family]) -> type[Family]:
    """The family of `threshold` + T: no unit fails before that further, positive parameter.

    >>> mle(shifted(Weibull), data).dist.threshold
    """
    return _made(_Shifted, _checked(family))


def cured(family: type[Family]) -> type[Family]:
    """The family with S = cure + (1 - cure) S0: the fraction `cure` never fails.

    >>> mle(cured(Weibull), data).dist.cure
    """
    return _made(_Cured, _checked(family))


class _Wrapper(Family):
    # In a tuple, so that compiled kernels are known by that family and not just by "some code".
    wrapped_family: ClassVar[tuple[type[Family], ...]] = ()
    _added: ClassVar[str]

    def _inner(self) -> Family:
        (family,) = self.wrapped_family
        return unchecked(family, **{name: getattr(self, name) for name in ranges_of(family)})

    @classmethod
    def _declarations(cls, family: type[Family]) -> dict[str, object]:
        """The new field, and what holds of the new family."""
        raise NotImplementedError


class _Shifted(_Wrapper):
    _added = "threshold"

    @classmethod
    def _declarations(cls, family: type[Family]) -> dict[str, object]:
        power = {"power_parameter": family.power_parameter, "power_of": family.power_of}
        return {"threshold": positive(unit=1), **power}

    @property
    def _shift(self) -> Real:
        return cast(Real, getattr(self, self._added))

    def _later(self, name: str, y: Real, before: float) -> Array:
        """The inner family's function of the time since the threshold."""
        gap = jnp.log(self._shift) - y
        since = y + special.log1mexp(jnp.where(gap >= 0, -1.0, gap))
        return jnp.where(gap >= 0, before, getattr(self._inner(), name)(since))

    def support(self) -> tuple[Real, Real]:
        lower, upper = self._inner().support()
        is_endless = isinstance(upper, float) and upper == np.inf
        return self._shift + lower, upper if is_endless else self._shift + upper

    def logsf_y(self, y: Real) -> Real:
        return self._later("logsf_y", y, 0.0)

    def logcdf_y(self, y: Real) -> Real:
        return self._later("logcdf_y", y, -np.inf)

    def logpdf_y(self, y: Real) -> Real:
        return self._later("logpdf_y", y, -np.inf)

    def loghazard_y(self, y: Real) -> Real:
        return self._later("loghazard_y", y, -np.inf)

    def logcumhazard_y(self, y: Real) -> Real:
        return self._later("logcumhazard_y", y, -np.inf)

    def total_probability_y(self, y: Real) -> Real:
        return self._later("total_probability_y", y, 1.0)

    def invert_y(self, cum_hazard: Real) -> Real:
        return self._added_to(self._inner().invert_y(cum_hazard))

    def log_mean_life(self) -> Real:
        return self._added_to(self._inner().log_mean_life())

    def _added_to(self, y: Real) -> Array:
        start = jnp.log(self._shift)
        return jnp.where(y > _HUGE, y, start + special.softplus(jnp.minimum(y, _HUGE) - start))

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]] | None:
        starts = []
        for share in _THRESHOLDS:
            threshold = share * rough.first
            scale = rough.scale - threshold
            later = Rough(rough.shape * scale / rough.scale, scale, rough.first - threshold)
            if not (own := cls.wrapped_family[0].starting_values(later)):
                return None
            starts += [_completed(x, cls, scale) | {"threshold": threshold} for x in own]
        return starts


class _Cured(_Wrapper):
    _added = "cure"

    @classmethod
    def _declarations(cls, family: type[Family]) -> dict[str, object]:
        return {"cure": bounded(0, 1)}

    @property
    def _cure(self) -> Real:
        return cast(Real, getattr(self, self._added))

    def support(self) -> tuple[Real, Real]:
        return self._inner().support()[0], np.inf

    def logcdf_y(self, y: Real) -> Real:
        return jnp.log1p(-self._cure) + self._inner().logcdf_y(y)

    def logsf_y(self, y: Real) -> Real:
        log_cdf = self.logcdf_y(y)
        early = log_cdf < -1.0
        late = jnp.log(self._cure + (1 - self._cure) * jnp.exp(self._inner().logsf_y(y)))
        return jnp.where(early, special.log1p(-jnp.exp(jnp.where(early, log_cdf, -1.0))), late)

    def logcumhazard_y(self, y: Real) -> Real:
        return special.log_minus_log(self.logsf_y(y), self.logcdf_y(y))

    def logpdf_y(self, y: Real) -> Real:
        return jnp.log1p(-self._cure) + self._inner().logpdf_y(y)

    def loghazard_y(self, y: Real) -> Real:
        return self.logpdf_y(y) - self.logsf_y(y)

    def total_probability_y(self, y: Real) -> Real:
        return self._inner().total_probability_y(y)

    def invert_y(self, cum_hazard: Real) -> Real:
        share = -jnp.expm1(-cum_hazard) / (1 - self._cure)
        never = share >= 1
        level = -jnp.log1p(-jnp.where(never, 0.5, share))
        return jnp.where(never, np.inf, self._inner().invert_y(level))

    def log_mean_life(self) -> Real:
        return jnp.full(jnp.shape(self._cure), np.inf)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]] | None:
        starts = []
        for cure, weight in _CURES:
            scale = rough.scale * (rough.first / rough.scale) ** weight
            own = cls.wrapped_family[0].starting_values(Rough(rough.shape, scale, rough.first))
            if not own:
                return None
            starts.append(_completed(own[0], cls, scale) | {"cure": cure})
        return starts


def _completed(start: dict[str, Real], wrapper: type[_Wrapper], scale: Real) -> dict[str, Real]:
    """With the parameters that have a unit at this scale, unless they are given or solved for."""
    ranges = ranges_of(wrapper.wrapped_family[0])
    units = {name: c for name, c in ranges.items() if c.unit and name != wrapper.power_parameter}
    return {n: scale**c.unit if c.is_positive else jnp.log(scale) for n, c in units.items()} | start


def _checked(family: type[Family]) -> type[Family]:
    if not issubclass(check_family(family, "a threshold or a cure fraction"), Family):
        raise DataError(f"expected a family, such as jb.Weibull, got {family!r}")
    return family


def _made(wrapper: type[_Wrapper], family: type[Family]) -> type[Family]:
    if (wrapper, family) in _known:
        return _known[wrapper, family]
    added, names = wrapper._added, tuple(ranges_of(family))
    if added in names:
        raise DataError(f"{family.__name__} already has a parameter named {added!r}")
    limit = Limit(
        family.__name__, family, (added,), f"{added} falls to 0", tuple((n, n) for n in names)
    )
    fields = {f.name: constrained(ranges_of(family)[f.name]) for f in dataclasses.fields(family)}
    body = {
        "__annotations__": dict.fromkeys((*names, added), float),
        "__doc__": f"{family.__name__} with a further parameter, `{added}`.",
        "__module__": __name__,
        "wrapped_family": (family,),
        "limiting_families": (limit,),
        **fields,
        **wrapper._declarations(family),
    }
    made = type(f"{wrapper.__name__[1:]}{family.__name__}", (wrapper,), body)
    return _known.setdefault((wrapper, family), made)
