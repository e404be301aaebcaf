"""Fits by maximum likelihood and by spacings, and everything that can be asked of them."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import numpy as np

from jaxburr.classical import confidence, estimates, verdict
from jaxburr.classical.bootstrap import intervals as bootstraps
from jaxburr.classical.bootstrap.sources import Sampler
from jaxburr.classical.criteria import Criterion, Spacings
from jaxburr.classical.delegation import current_delegate
from jaxburr.classical.estimates import plug_in
from jaxburr.classical.existence import Maximum
from jaxburr.classical.results import Estimate, Interval, Reported, choose, masked, settle
from jaxburr.classical.summary import quantities as shown
from jaxburr.classical.summary.display import Report, Summarised
from jaxburr.classical.summary.document import Section
from jaxburr.classical.summary.fits import fit_report
from jaxburr.compiling.kernel import bounded_job
from jaxburr.compiling.record import Record, ranges_of, replace, static
from jaxburr.compiling.types import Array, Numbers, Real
from jaxburr.errors import DataError, Status
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import Template
from jaxburr.model.data import Data, as_data
from jaxburr.model.functionals import FunctionalLike, as_functional
from jaxburr.model.problem import Problem, make_problem
from jaxburr.model.requests import Shortest
from jaxburr.numerics.newton import Optimum

M = TypeVar("M", bound=Model, covariant=True)

INTERVAL_KINDS = ("wald", "profile", *bootstraps.KINDS)


def mle(
    family: type[M] | Template,
    data: Any,
    fixed: Mapping[str, Real] | None = None,
    *,
    throw: bool = True,
) -> "Fit[M]":
    """The maximum likelihood fit of a family or a model. It needs no starting value.

    Where the likelihood has no maximum it raises `EstimationError` with `Status.NO_MAXIMUM`; with
    `throw=False`, or under jit or vmap, the parameters are NaN and `status` is set.

    >>> fit = mle(Burr12, data, fixed={"c": 2.0})
    >>> fit.dist.k, fit.loglik, fit.interval(Reliability(0.5), 0.95)
    """
    return _fit(Criterion(), family, as_data(data), fixed, throw)


def mps(
    family: type[M], data: Any, fixed: Mapping[str, Real] | None = None, *, throw: bool = True
) -> "Fit[M]":
    """The fit by maximum product of spacings, which is used as that of `mle` is.

    The product is bounded, so it serves where the likelihood is not, as with a threshold. Tied
    failures share a spacing, and censored units keep their terms of the likelihood.

    >>> mps(Weibull, data).dist.shape
    """
    return _fit(Spacings(), family, as_data(data), fixed, throw)


def _fit(
    criterion: Criterion,
    family: type[M] | Template,
    data: Data,
    fixed: Mapping[str, Real] | None,
    throw: bool,
) -> "Fit[M]":
    criterion.check(data)
    observed = make_problem(family, data, fixed)
    criterion.check_model(observed)
    problem = replace(observed, terms=criterion.terms(observed.terms))
    # A study shares the searches of a likelihood, which spacings must not join.
    delegate = current_delegate() if criterion == Criterion() else None
    dist, found = delegate.maximise(problem, throw) if delegate else verdict.maximise(problem)
    status = settle(found.status, throw, lambda: criterion.cause(problem, found))
    loglik = criterion.loglik(observed.terms, dist, found)
    return Fit(cast(M, dist), loglik, status, problem, found, data, criterion, throw)


class Fit(Summarised, Record, Generic[M]):
    """Made by `jaxburr.mle` and `jaxburr.mps`. It prints as its `summary`.

    `loglik` is the log-likelihood at the fit, without combinatorial constants. Where the fit runs
    to a limiting family, it is that of `limit`: for `mle`, the supremum.
    """

    dist: M
    loglik: Real
    status: Reported
    _problem: Problem
    _maximum: Maximum
    _data: Data
    _criterion: Criterion
    _throw: bool = static()

    @property
    def limit(self) -> Model | None:
        """The fitted limit (Weibull, Pareto or exponential), if the fit runs to one."""
        reason = int(self._maximum.reason)
        is_limit = self.status == Status.NO_MAXIMUM and reason >= 0
        return self._maximum.limit_fits[reason] if is_limit else None

    @property
    def message(self) -> str:
        """The outcome in words, naming the limit where there is no maximum."""
        return self._criterion.message(self._problem, self._maximum)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of `covariance`."""
        return tuple(name for name in ranges_of(self._problem.model) if name in self._problem.free)

    @property
    def covariance(self) -> Array:
        """The inverse of the observed information, in the parameters themselves."""
        matrix, codes = estimates.covariance(self._problem, self._optimum)
        self._settled(codes, None, "the covariance")
        return matrix

    def estimate(self, phi: FunctionalLike, *, throw: bool | None = None) -> Estimate:
        """`phi` at the fit. A mean life that does not exist is infinity."""
        functional = as_functional(phi, self._problem.model)
        value, codes = plug_in(self.dist, self._maximum.status, functional)
        status = self._settled(codes, throw, f"the {self._criterion.estimator}", phi)
        return Estimate(value, masked(np.zeros(value.shape), status), status)

    def standard_error(self, phi: FunctionalLike, *, throw: bool | None = None) -> Array:
        """The standard error of the estimate of `phi`, from `covariance` by the delta method."""
        functional = as_functional(phi, self._problem.model)
        errors, codes = estimates.standard_errors(self._problem, self._optimum, functional)
        self._settled(codes, throw, "the standard error", phi)
        return errors

    def interval(
        self,
        phi: FunctionalLike,
        level: Numbers = 0.95,
        kind: str = "wald",
        *,
        throw: bool | None = None,
        bootstrap: int | None = None,
        seed: int = 0,
        scheme: Sampler | None = None,
    ) -> Interval:
        """A confidence interval, which never leaves the range of `phi`.

        "wald" uses the observed information, on the logarithm of a positive quantity and on
        ln(-ln R) for a probability. "profile" inverts the likelihood-ratio test; where the
        likelihood never falls far enough, that limit is the end of the range, 0 or infinity.

        "bootstrap" takes percentiles of the estimates from `bootstrap` samples (999 by default),
        and "bootstrap_t" those of the Wald statistic. The samples are drawn from the fit with
        `seed`, and observed as the data were or under `scheme`. One that has no estimate counts
        as beyond both limits, and the result has the number of those in `failures`.
        """
        functional = as_functional(phi, self._problem.model).near(lambda: self.dist)
        request = Shortest(level)
        if choose(kind, INTERVAL_KINDS, "kind") in bootstraps.KINDS:
            shown.require_single(self._problem, "a bootstrap interval")
            parent = bootstraps.Parent(self._problem, self._optimum, self._criterion)
            plan = bootstraps.Resampling(self._data, scheme, bootstrap, seed)
            what = lambda: self._named(f"the {kind} interval", phi)
            throw = self._throw if throw is None else throw
            return bootstraps.interval(parent, functional, request, kind, plan, throw, what)
        if bootstrap is not None or scheme is not None:
            raise DataError(f"bootstrap and scheme are for kind='bootstrap', and not for {kind!r}")
        ends, codes = confidence.limits(
            self._problem, self._optimum, functional, request, kind=kind
        )
        return Interval(*ends, self._settled(codes, throw, f"the {kind} interval", phi))

    @bounded_job()
    def summary(
        self, quantities: shown.Quantities | None = None, level: float = 0.95, kind: str = "wald"
    ) -> Report:
        """The table of `jaxburr fit`: estimates and confidence limits, with standard errors.

        `quantities` is a list of functionals, or a dict that names them. By default they are the
        parameters, the B10 and median life, and R(t) at typical times; for a model, the lives are
        at each level or mode. It never raises for a figure that does not exist, but says so.
        """
        kind = choose(kind, INTERVAL_KINDS, "kind")
        asked = shown.questions(self._problem, self._data, quantities, level, confidence=kind)
        lines = shown.head_lines(self._problem, self._data, asked)
        lenient = replace(self, _throw=False)
        return fit_report(lenient, asked, Section("Model", lines), self._criterion.title)

    def is_single(self) -> bool:
        return shown.is_single(self._problem)

    @property
    def _optimum(self) -> Optimum:
        return replace(self._maximum.optimum, status=self._maximum.status)

    def _settled(
        self, codes: Array, throw: bool | None, what: str, phi: FunctionalLike | None = None
    ) -> Reported:
        return settle(
            codes, self._throw if throw is None else throw, lambda: self._named(what, phi)
        )

    def _named(self, what: str, phi: FunctionalLike | None) -> str:
        """For an error. A fit that succeeded with a caveat gives that, as it may be the cause."""
        name = what if phi is None else f"{what} of {phi}"
        has_caveat = self.status is Status.OK and self.message != Status.OK.message
        return f"{name} ({self.message.removesuffix('.')})" if has_caveat else name


def likelihood_of(fit: Fit) -> tuple[Problem, Data]:
    """What a maximum likelihood fit maximised, and its data."""
    if fit._criterion != Criterion():
        raise DataError("expected a fit by jb.mle, and not by jb.mps")
    return fit._problem, fit._data
