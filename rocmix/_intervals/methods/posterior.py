"""Credible intervals from the posterior of the model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ..._checks import Array, Seed, check_count, check_limit, check_number
from ..._inference.plan import PosteriorPlan, posterior_medians
from ..base import (
    Draws,
    IntervalMethod,
    IntervalProblem,
    Quantity,
    Setting,
    check_drawing,
    engine_of,
)
from ..interval import Interval, Source
from ..widening import stretch, tempering


class _Unstated(int):
    """A default that can be told from the same number given by the user."""


@dataclass(frozen=True)
class Posterior(IntervalMethod):
    """Average over every plausible assignment of subjects to classes.

    This is the default without a gold standard. The estimate that it reports is the posterior
    median, which can differ from the estimator's `auc_` or `vus_`: those belong to one optimum.
    The manual's page on methods gives the priors, which do not depend on units.

    For the verification estimators it is the default where a cell or a class has few subjects.
    Their draws are independent, so `n_chains` and `n_warmup` do not matter, and their estimates
    stay those of the fit. With no setting but `n_jobs`, `LatentClassROC` sizes its own run, and
    `SemiparametricROC` and `ImperfectReferenceROC` read the sample that `fit` drew.

    With clusters, each test and each difference is widened by its own design effect. `replicates`
    then holds each test's widened draws, from which those of a difference do not follow.

    Parameters
    ----------
    n_resamples : int, default=2000
        Draws to keep, over all chains.
    n_chains : int, default=50
        Chains, run 64 to a batch. They run several times longer if they have under 400 effective
        draws, and a warning says so if they still do.
    n_warmup : int, default=96
        Hamiltonian paths of each chain before any is kept. A mixture's chains start spread out,
        and take a sixth as many.
    random_state : int, numpy.random.Generator or RandomState, optional
    n_jobs : int, optional
        Both fall back on the estimator's. Jobs share out the batches of chains.
    coarsening : float, optional
        For a mixture, allow for the model being slightly wrong: however large the study, it weighs
        as at most this many subjects (Miller and Dunson 2019). 30 did best on real studies.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, Posterior, datasets
    >>> model = GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)
    >>> ci = model.confidence_interval(method=Posterior(random_state=0))
    >>> ci[0, 1].low < 0.254 < ci[0, 1].high
    True
    """

    n_resamples: int = _Unstated(2000)
    _: KW_ONLY
    n_chains: int = _Unstated(50)
    n_warmup: int = _Unstated(96)
    random_state: Seed = None
    n_jobs: int | None = None
    coarsening: float | None = None
    allows_clusters = True
    _needs = ()
    _allows_surveys = True
    _limits_from = "posterior"
    _sized = False  # whether the user gave any of the three sizes

    def __post_init__(self) -> None:
        for name in ("n_resamples", "n_chains", "n_warmup"):
            if isinstance(size := getattr(self, name), _Unstated):
                object.__setattr__(self, name, int(size))
            else:
                object.__setattr__(self, "_sized", True)
        check_drawing(self)
        check_count("n_chains", self.n_chains, 4)
        check_count("n_warmup", self.n_warmup, 8)
        check_limit("resamples", max(self.n_chains * 8, self.n_warmup), "Ask for fewer.")
        if self.coarsening is not None:
            check_number("coarsening (unless None)", self.coarsening, 0, ends="()")

    def draw(self, problem: IntervalProblem) -> Draws:
        engine = engine_of(problem)
        default = not self._sized and self == Posterior(n_jobs=self.n_jobs)
        shared = tempering(engine.fit, engine.plans[0])
        sizes = self.n_resamples, self.n_chains, self.n_warmup
        plan = PosteriorPlan(*sizes, default, engine.runner, self.coarsening, 1 / shared)
        sample = engine.fit.sample_posterior(engine.statistic, plan, engine.share_out)
        estimate = engine.estimate
        if sample.report_medians:
            estimate = (
                posterior_medians(sample.values) if sample.estimate is None else sample.estimate
            )
        chains = np.arange(len(sample.values)) % sample.n_chains if sample.n_chains else None
        return Draws(
            estimate,
            sample.values,
            warnings=sample.warnings,
            notes=sample.notes,
            chains=chains,
            tempered=shared,
            basis="fit" if sample.from_fit else "own",
        )

    def _for_rival(self, usual: IntervalMethod | str) -> IntervalMethod | str:
        """Keep these sizes and this seed, and take any coarsening from the usual method."""
        coarsening = getattr(usual, "coarsening", None)
        return self if coarsening is None else replace(self, coarsening=coarsening)

    def _describe(self) -> str:
        return "Posterior" + (
            "" if self.coarsening is None else f" (coarsening={self.coarsening:g})"
        )

    @property
    def _trusts_model(self) -> bool:
        return self.coarsening is None

    def _in_words(self, draws: Draws, setting: Setting) -> str:
        size = draws.size_in_words
        if draws.chains is not None:
            size += f" from {draws.chains.max() + 1} chains"
            if self.n_warmup != Posterior.n_warmup:
                size += f" after a warm-up of {self.n_warmup}"
        if self.coarsening is None:
            return f"were posterior quantiles{size}"
        return (
            f"were quantiles of a posterior coarsened to {self.coarsening:g} subjects (Miller and "
            f"Dunson 2019){size}"
        )

    def _design_in_words(self, draws: Draws, survey: bool) -> str:
        if survey:
            return "weighting the likelihood, and scaling each variance by its design effect"
        return "widening each posterior by its own design effect (Kish 1965)"

    def _limit(self, quantity: Quantity, z: float) -> float:
        """Reach to an estimate that the draws do not: 20 of 20 has an upper limit of 1."""
        limit = super()._limit(quantity, z)
        if abs(z) < 1 or np.isnan(quantity.estimate):
            return limit
        return max(limit, quantity.estimate) if z > 0 else min(limit, quantity.estimate)


def interval_of_draws(
    name: str,
    values: Array,
    level: float,
    bounds: tuple[float, float],
    factor: float = 1.0,
    df: float | None = None,
) -> Interval:
    """Return the credible interval of (draws,) values that are no measure of a test.

    Their variance is first multiplied by `factor`. P-values are against 0, if that is inside.
    """
    estimate = float(np.median(values))
    values = stretch(values, estimate, bounds, factor)
    draws = Draws(np.array([estimate]), values[:, None], np.array([[values.var(ddof=1)]]), df=df)
    quantity = Quantity(
        draws, np.ones(1), bounds, estimate, float(values.std(ddof=1)), np.sort(values)
    )
    null = 0.0 if bounds[0] < 0 else None
    return Interval._build(name, level, null, quantity, Posterior(), Source(name))
