"""The open base class of the strategies, and what a strategy is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from .._checks import Array, check_jobs, check_resamples, check_seed
from .._measures import Stack
from .._measures.base import Output
from .._parallel import Runner
from .engine import DrawWeights, Engine
from .model import Model
from .plan import Ability

# What a strategy really used: its own way, resamples that keep each class's size, one of two
# stand-ins for its own way, the sample that `fit` drew, or a survey's replicates.
Basis = Literal["own", "stratified", "half-samples", "derivative", "fit", "survey"]

# What a strategy's limits are made from. "replicates" are any that are not the bootstrap's.
LimitsFrom = Literal["standard error", "bootstrap", "posterior", "replicates"]


class Setting(NamedTuple):
    """What a strategy must know of a result, to describe itself in the methods paragraph."""

    scale: str  # what `scale="logit"` comes to for this measure: "logit", "log" or "linear"
    has_differences: bool
    gold_standard: bool


@dataclass(frozen=True, eq=False)
class Draws:
    """What a strategy learned about all tests at once."""

    estimate: Array  # (outputs,), which for one measure are its tests
    replicates: Array | None = None  # (draws, tests)
    covariance: Array | None = None  # of the replicates, unless given
    n_failed: int = 0
    inner_covariances: Array | None = None  # (draws, tests, tests), to studentize
    influence: Array | None = None  # (tests, rows), centred, for BCa
    counts: Array | None = None  # (rows,) subjects with that influence
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    chains: Array | None = None  # (draws,) the chain of each replicate, unless they are independent
    df: float | None = None  # of a variance that rests on few clusters
    # (outputs, tests): a test's design effect and those of its differences, for a posterior of
    # independent subjects whose likelihood has taken up `tempered` of them.
    effects: Array | None = None
    tempered: float = 1.0
    basis: Basis = "own"
    small_class: float = 1.0  # a further factor for the variance of a difference
    outputs: tuple[Output, ...] = ()  # their labels
    output_df: Array | None = None  # (outputs,) where some rest on fewer clusters than `df` says
    correlated: bool = False  # the covariance has correlations that the replicates lack
    bias: Array | None = None  # (outputs,) of the estimates, where it is not negligible
    unseen: Array | None = None  # the part of `covariance` that is for subjects who were not seen

    def df_of(self, contrast: Array) -> float | None:
        """Return the least degrees of freedom among the outputs that (..., outputs) weights use."""
        if self.df is None or self.output_df is None:
            return self.df
        df = float(np.where(contrast != 0, self.output_df, self.df).min(initial=self.df))
        return df if np.isfinite(df) else None

    def unseen_variance(self, contrast: Array) -> float:
        """Return the part of a contrast's variance that is for subjects who were not seen."""
        return 0.0 if self.unseen is None else float(contrast_variance(self.unseen, contrast))

    @property
    def needs_stretching(self) -> bool:
        """Whether a contrast's replicates must be brought to the variance in `covariance`."""
        return self.correlated or self.stretches is not None

    @property
    def size_in_words(self) -> str:
        """Such as ", with 1990 draws and 10 more that failed"."""
        words = "" if self.replicates is None else f", with {len(self.replicates)} draws"
        if self.n_failed:
            words += f" and {self.n_failed} more that failed"
        return words

    @property
    def stretches(self) -> Array | None:
        """The (tests, tests) factors that the variances still need."""
        if self.effects is None and self.small_class == 1:
            return None
        factors = np.where(np.eye(len(self.estimate)), 1, self.small_class)
        if self.effects is None:
            return factors
        if self.tempered == 1:
            return factors * self.effects
        return factors * np.maximum(self.effects / self.tempered, 1)

    def of_measure(self, measure: int) -> Draws:
        """Return the part whose outputs are of one measure."""
        start = bisect_left(self.outputs, measure, key=attrgetter("measure"))
        stop = bisect_right(self.outputs, measure, key=attrgetter("measure"))
        return self.of_outputs(slice(start, stop))

    def of_outputs(self, tests: slice) -> Draws:
        """Return the draws of some neighbouring outputs."""

        def cut(array: Array | None, *index: Any) -> Array | None:
            return None if array is None else array[index]

        return replace(
            self,
            estimate=self.estimate[tests],
            replicates=cut(self.replicates, ..., tests),
            covariance=cut(self.covariance, tests, tests),
            inner_covariances=cut(self.inner_covariances, ..., tests, tests),
            influence=cut(self.influence, tests),
            outputs=self.outputs[tests],
            effects=cut(self.effects, tests),
            output_df=cut(self.output_df, tests),
            bias=cut(self.bias, tests),
            unseen=cut(self.unseen, tests, tests),
        )


@dataclass(frozen=True, eq=False)
class Quantity:
    """One test, or one difference, among the draws."""

    draws: Draws
    contrast: Array
    bounds: tuple[float, float]
    estimate: float
    standard_error: float
    replicates: Array | None  # sorted
    family: float = 1.0  # for simultaneous limits: the equivalent number of independent ones
    of_two: bool = False  # it is a ratio of two values, which is 1 if they are equal

    @classmethod
    def single(
        cls, estimate: float, error: float, bounds: tuple[float, float], df: float | None = None
    ) -> Quantity:
        """Return one value with its standard error, which is part of no other draws."""
        draws = Draws(np.array([estimate]), covariance=np.array([[error**2]]), df=df)
        return cls(draws, np.ones(1), bounds, estimate, error, None)

    @property
    def if_equal(self) -> float | None:
        """Its value if all that it compares are equal, or None if it compares nothing."""
        if self.of_two:
            return 1.0
        return None if total_weight(self.contrast) else 0.0

    def with_unseen(self, limit: float, z: float) -> float:
        """Move a limit at a distance d from the estimate to √(d² + z² v), for unseen variance v.

        See Zou and Donner (2008). A limit on the wrong side of the estimate has d = 0.
        """
        unseen = self.draws.unseen_variance(self.contrast)
        if not unseen > 0:
            return limit
        side = float(np.sign(z))
        distance = max(side * (limit - self.estimate), 0)
        return self.estimate + side * float(np.sqrt(distance**2 + z**2 * unseen))


def total_weight(contrast: Array) -> float:
    """Return the weights' sum, which for 1 and three times -1/3 is 0."""
    total = float(contrast.sum())
    return total if abs(total) > 1e-12 * np.abs(contrast).sum() else 0.0


class IntervalProblem:
    """What `IntervalMethod.draw` is given: a fitted model and a measure, behind weights.

    A resample is a row of weights, one for each distinct kind of subject.

    Attributes
    ----------
    estimate : ndarray of shape (tests,)
        The measure at the fit.
    counts : ndarray of shape (kinds,)
        The study's own weights: how many subjects there are of each kind.
    strata : ndarray of shape (kinds,)
        Groups whose sizes the design fixes: the classes when all are verified, else one group.
    clusters : scipy.sparse.csr_array of shape (clusters, kinds), or None
        The subjects of each kind in each cluster. To take each cluster `m` times, use the weights
        ``m @ clusters``. None if the subjects are independent.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, IntervalMethod, datasets
    >>> class Halves(IntervalMethod):
    ...     def draw(self, problem):
    ...         def halve(size, rng):
    ...             counts = problem.counts.astype(int)
    ...             return rng.binomial(counts, 0.5, (size, len(counts)))
    ...         return problem.resample(halve, 500)
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> GaussianMixtureROC2().fit(X, y).confidence_interval(method=Halves()).replicates.shape
    (500, 2)
    """

    def __init__(
        self,
        model: Model,
        statistic: Stack,
        seed: np.random.SeedSequence,
        runner: Runner,
        _engine: Engine | None = None,
    ) -> None:
        if _engine is None:
            plans = tuple(map(model.interval_plan, statistic.measures))
            _engine = Engine(model, statistic, plans, seed, runner)
        self._engine = _engine
        self.estimate = _engine.estimate
        sampling = _engine.sampling
        self.counts = sampling.counts.view()
        self.strata = sampling.strata
        self.counts.flags.writeable = False
        self.clusters = None if sampling.clusters is None else sampling.clusters.members.copy()

    def evaluate(self, weights: Array) -> Array:
        """Refit on weights of shape (batch, kinds), giving (batch, tests); NaN marks a failure."""
        engine = self._engine
        weights = engine.checked(weights)
        size = engine.model.batch_size("init")
        parts = [engine.refit(weights[i : i + size], "init") for i in range(0, len(weights), size)]
        return np.concatenate(parts)

    def resample(self, draw_weights: DrawWeights, n_resamples: int) -> Array:
        """Evaluate `draw_weights(size, rng)` in seeded, parallel chunks of bounded size."""
        check_resamples(n_resamples)
        return self._engine.resample(draw_weights, n_resamples, "init")


def engine_of(problem: IntervalProblem) -> Engine:
    """Return the wider interface of the built-in strategies, which is not promised to users."""
    return problem._engine


class IntervalMethod(ABC):
    """The base class of interval strategies. A strategy holds settings and no state.

    Write `draw`. Limits are percentiles of what it returns, unless you also write `limit`.
    Differences, p-values, failure counts and tables come with it. Attributes named `random_state`
    and `n_jobs` are used if there are any, and the estimator's otherwise.

    Attributes
    ----------
    allows_clusters : bool
        Set it to True, beside `draw`, if that uses `problem.clusters`. Otherwise the strategy is
        refused for a study with clusters.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, IntervalMethod, datasets
    >>> class BayesianBootstrap(IntervalMethod):
    ...     def draw(self, problem):
    ...         def weights(size, rng):
    ...             return problem.counts.sum() * rng.dirichlet(problem.counts, size)
    ...         return problem.resample(weights, 1000)
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> GaussianMixtureROC2().fit(X, y).confidence_interval(method=BayesianBootstrap()).method
    'BayesianBootstrap'
    """

    allows_clusters: ClassVar[bool] = False
    _needs: ClassVar[tuple[Ability, ...]] = ("refit",)
    _allows_surveys: ClassVar[bool] = False
    _limits_from: ClassVar[LimitsFrom] = "replicates"

    @abstractmethod
    def draw(self, problem: IntervalProblem) -> Any:
        """Return replicates of shape (draws, tests). A row with NaN counts as failed."""

    def limit(self, estimate: float, replicates: Array, probability: float) -> float:
        """Return the limit below which the truth lies with the given probability.

        It is called for each test and each difference, with the replicates sorted, and must not
        fall as `probability` rises. P-values come from inverting it.
        """
        return percentile(replicates, probability)

    def _limit(self, quantity: Quantity, z: float) -> float:
        """Return the limit that a normal interval would put at `z` standard errors."""
        assert quantity.replicates is not None
        limit = self.limit(quantity.estimate, quantity.replicates, float(ndtr(z)))
        return quantity.with_unseen(limit, z)

    def _least_tail(self, quantity: Quantity) -> float:
        """Return the smallest one-sided p-value that the draws can show."""
        return 0 if quantity.replicates is None else 1 / (len(quantity.replicates) + 1)

    @classmethod
    def _knows_clusters(cls) -> bool:
        """A subclass with its own `draw` must say so again: it cannot inherit the promise."""
        nearest = next(k for k in cls.__mro__ if {"allows_clusters", "draw"} & set(vars(k)))
        return bool(vars(nearest).get("allows_clusters"))

    def _one_sided(self) -> IntervalMethod:
        """Return the strategy for a limit that must hold on its own."""
        return self

    def _for_ratio(self) -> IntervalMethod:
        """Return the strategy that turns these draws into limits for a ratio of two values."""
        return self

    @property
    def _credible(self) -> bool:
        return self._limits_from == "posterior"

    @property
    def _trusts_model(self) -> bool:
        """False if the limits allow for a wrong model, and so need not be near its best fit."""
        return True

    def _for_rival(self, usual: IntervalMethod | str) -> IntervalMethod | str:
        """Return the method for another model in a report, where the user asked for this one."""
        return usual

    def _describe(self) -> str:
        """Return the name for a table's heading."""
        return type(self).__name__

    def _in_words(self, draws: Draws, setting: Setting) -> str:
        """End the methods paragraph's sentence "The intervals ..."."""
        settings = ", ".join(
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if not name.startswith("_") and name not in ("random_state", "n_jobs")
        )
        return f"came from our own method, {type(self).__name__}({settings}){draws.size_in_words}"

    def _design_in_words(self, draws: Draws, survey: bool) -> str:
        """End the sentence on clusters or a survey, "... which we allowed for by ..."."""
        if survey:
            return "resampling the units within their strata (Rao and Wu 1988)"
        return "taking clusters as the independent units"


class LimitsOnly(IntervalMethod):
    """Limits that come from other intervals or from counts, and not from an estimator's draws."""

    def draw(self, problem: IntervalProblem) -> Any:
        raise TypeError(f"{type(self).__name__} is no method for an estimator's intervals.")


class Route(NamedTuple):
    """A strategy with its draws. Under "auto", tests may take different ones."""

    strategy: IntervalMethod
    draws: Draws


def check_drawing(method: Any) -> None:
    """Check the settings that all strategies that draw have in common."""
    check_resamples(method.n_resamples)
    check_seed(method.random_state)
    check_jobs(method.n_jobs)


def percentile(ordered: Array, probability: float) -> float:
    """Interpolate at rank p(B + 1), so that limits agree with p-values of (count + 1)/(B + 1)."""
    place = min(max(probability * (len(ordered) + 1) - 1, 0), len(ordered) - 1)
    below = min(int(place), len(ordered) - 2)
    return float(ordered[below] + (place - below) * (ordered[below + 1] - ordered[below]))


def sample_covariance(draws: Array) -> Array:
    """Return the (outputs, outputs) covariance of (draws, outputs) values, also for one output."""
    return np.atleast_2d(np.cov(draws.T))


def contrast_variance(covariance: Array, contrast: Array) -> Array:
    """Return the variance of a contrast, with what is only rounding error set to 0."""
    variance = covariance @ contrast @ contrast
    size = np.abs(covariance) @ np.abs(contrast) @ np.abs(contrast)
    return np.where(variance <= 1e-13 * size, 0, variance)
