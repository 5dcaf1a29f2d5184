"""A fitted latent-class model: its refits, their derivatives and its posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..._checks import Array, check_limit
from ..._distributions import ClassDistributions
from ..._distributions.joined import JoinedClasses
from ..._inference.chains import Launch
from ..._inference.em import Solution, run_em
from ..._inference.factor import FactorPrior, HoldsTests
from ..._inference.influence import Values, influence
from ..._inference.likelihood import Likelihood
from ..._inference.optima import (
    StartKind,
    distinct_optima,
    flaws,
    in_order,
    make_starts,
    refit_states,
)
from ..._inference.parameters import Parameters
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ..._inference.posterior import FactorPosterior
from ..._inference.run import (
    CHAINS_PER_BATCH,
    Run,
    monitored_quantities,
    run_chains,
    run_in_batches,
)
from ..._inference.thinning import Thinning
from ..._intervals.model import BEST_FIT, Influence, Refittable, Start
from ..._intervals.plan import Condition, IntervalPlan
from ..._intervals.widening import effective_clusters
from ..._measures import Measure, Stack
from ..._parallel import batch_size
from ..._study import Study

SEARCH_ROWS = 4000  # a larger study looks for its optima in an even sample of this size
_FINALISTS = 3  # of that sample's optima are run on the whole study
_POLISH = 1e-4  # the winner runs on to this fraction of `tol`: the likelihood can be very flat
_MOST_ROWS_TO_SAMPLE = 20_000  # beyond it the posterior is slow, and as good as normal
_MOST_STEPS = 32  # each a pass over the study, for one draw
_WARMUP_PER_PATH = 6  # the starts are spread out already, so fewer paths than `n_warmup` do
_FEWEST_WARMUP_PATHS = 6
_START_SHRINKAGE = 3.0  # keeps a chain from starting at a collapsed class

_Model = TypeVar("_Model", bound="LatentModel")


@dataclass(frozen=True)
class StartPlan:
    """Which starts to try. `explicit` is one state, which takes the place of all others."""

    kind: StartKind = "auto"
    n_init: int | None = None
    seed: int = 0
    explicit: Array | None = None


@dataclass(frozen=True, eq=False)
class LatentModel(Refittable):
    """Any list of factors, fitted by EM."""

    study: Study
    likelihood: Likelihood
    starts: Array  # (state, starts)
    solution: Solution  # a batch of one
    optima: Solution  # every distinct one that the starts reached, best first
    reached: Array  # how many starts reached each
    searched: bool  # whether the default starts were among them
    discrete = False
    estimate_name = BEST_FIT

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "priors"}

    @classmethod
    def fit(
        cls: type[_Model], likelihood: Likelihood, plan: StartPlan, polish: bool = True
    ) -> _Model:
        """Run EM from the planned starts, and keep the best sound optimum."""
        known = likelihood.classes_known
        if plan.explicit is not None and not known:
            starts = finalists = plan.explicit
        elif known or likelihood.n_rows <= SEARCH_ROWS:
            starts = finalists = make_starts(likelihood, plan.kind, plan.n_init, plan.seed)
        else:
            thinned = _thinned(likelihood)
            starts = make_starts(thinned, plan.kind, plan.n_init, plan.seed)
            finalists = distinct_optima(thinned, starts)[0].state[:, :_FINALISTS]
        optima, reached = distinct_optima(likelihood, finalists)
        solution = optima.take(np.array([0]))
        if polish:
            solution = _polished(likelihood, solution)
        default = plan.kind == "auto" and plan.n_init is None and plan.explicit is None
        searched = default and finalists is starts
        return cls(likelihood.study, likelihood, starts, solution, optima, reached, searched)

    @property
    def gold_standard(self) -> bool:
        return self.likelihood.classes_known

    @property
    def parameters(self) -> Parameters:
        """The fit, as a batch of one."""
        return self.likelihood.parameters(self.solution.state)

    @cached_property
    def fitted(self) -> ClassDistributions:  # type: ignore[override]
        return self.classes(self.parameters)

    @cached_property
    def thinned(self) -> Likelihood:
        """The likelihood of a study of bounded size, for checks that need not see every row."""
        return _thinned(self.likelihood)

    @cached_property
    def misclassification(self) -> float:
        """The expected share of subjects who are not in their likeliest class."""
        likeliest = self.thinned.responsibilities(self.parameters)[:, 0].max(axis=0)
        return float(np.average(1 - likeliest, weights=self.thinned.study.counts))

    def flaws(self) -> tuple[bool, bool]:
        """Return whether the fit has a tiny class, and whether it has a collapsed one."""
        tiny, collapsed = flaws(self.likelihood, self.solution.state, self.study.counts[None])
        return bool(tiny[0]), bool(collapsed[0])

    def classes(self, parameters: Parameters, failed: Array | None = None) -> ClassDistributions:
        """Return the tests' class distributions, with NaN prevalence where a member failed."""
        if failed is not None:
            proportions = np.where(failed, np.nan, parameters["proportions"])
            parameters = parameters | {"proportions": proportions}
        tests = (factor for factor in self.likelihood.factors if isinstance(factor, HoldsTests))
        return JoinedClasses.of([factor.classes(parameters, self.labels) for factor in tests])

    def class_weights(self) -> Array:
        return self.likelihood.responsibilities(self.parameters)[:, 0]

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        conditions: dict[Condition, str] = {"latent": ""}
        if len(self.study.counts) > _MOST_ROWS_TO_SAMPLE:
            conditions["many rows"] = ""
        return IntervalPlan(
            abilities=frozenset(("refit", "derivative", "em")),
            conditions=(conditions,) * self.study.n_tests,
            refusal="",
            own_draws=False,
            posterior="likelihood",
            smallest_class=float(self.class_sizes.min()),
            effective_clusters=effective_clusters(self),
            sampled_share=1.0,
            left_to_prior=False,
            findings=(),
            derivative_findings=(),
            caveats=(),
        )

    def batch_size(self, start: Start) -> int:
        n_starts = self.starts.shape[1] if start == "init" else 1
        each = len(self.study.counts) + 4 * len(self.solution.state)
        return batch_size(each * n_starts, most=max(1, min(1000, 3000 // n_starts)))

    def refit(self, weights: Array, start: Start) -> tuple[ClassDistributions, Influence]:
        """Run EM on each row of (batch, rows) weights, from the fit or from the fit's own starts.

        Return the class distributions, and a function that gives their influence values.
        """
        starts = self.starts if start == "init" else self.solution.state
        # A resample moves the mean log-likelihood by about 1/n, and a deletion by 1/n².
        n = self.study.n_subjects
        needed = 1e-6 / n**2 if start == "near" else 1e-3 / n
        tol = min(self.likelihood.settings.tol, max(needed, 1e-14))
        state, failed = refit_states(self.likelihood.with_settings(tol=tol), starts, weights)
        classes = self.classes(self.likelihood.parameters(state), failed)
        return classes, partial(self._influence, state, weights)

    def influence(self, statistic: Stack) -> Array:
        return self._influence(self.solution.state, self.study.counts[None], statistic)[0]

    def values_of(self, statistic: Stack) -> Values:
        """Return the statistic as a function of EM's state."""
        return lambda state: statistic(self.classes(self.likelihood.parameters(state))).T

    def _influence(self, state: Array, weights: Array, statistic: Stack) -> Array:
        return influence(self.likelihood, state, weights, self.values_of(statistic))

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """Run Hamiltonian chains on the parameters, and return the statistic at each draw."""
        model = self
        tempered = plan.tempered(self.study)
        if tempered is not self.study and tempered.n_subjects < SEARCH_ROWS / 4:
            # The tempered study holds so little information that the thinned one has it all.
            model = replace(self, study=self.thinned.study, likelihood=self.thinned)
        size = min(plan.n_chains, CHAINS_PER_BATCH) * len(model.study.counts)
        check_limit("values in one working array", 4 * size, "Use Delta for a study this large.")
        example = model._with_hyperparameters(self.parameters, np.random.default_rng(0))
        posterior = model.posterior(plan, example)
        check_limit(
            "parameters to sample",
            posterior.positions(example).shape[1],
            "A class has one for each pair of tests, and sampling would take hours. Fit fewer "
            "tests at a time, such as ten.",
        )
        run = run_in_batches(partial(model._run_chains, plan), plan, share_out)

        drawn = posterior.parameters(run.draws[-plan.n_draws :])
        note = (
            "The limits allow for the model being slightly wrong: the study counts as about "
            f"{tempered.n_subjects:.0f} subjects."
        )
        notes = () if plan.coarsening is None else (note,)
        return run.mixing.sample(statistic(self.classes(drawn)), notes)

    def posterior(self, plan: PosteriorPlan, example: Parameters) -> FactorPosterior:
        """Return the density to sample. `example` gives the names and shapes of the parameters."""
        counts = plan.tempered(self.study).counts
        return FactorPosterior(self.likelihood, self.priors, counts, example)

    @cached_property
    def priors(self) -> list[FactorPrior]:
        """Each factor's prior."""
        likelihood = self.likelihood
        sums = likelihood.e_step(self.parameters, self.study.counts[None])[0]
        pairs = zip(likelihood.em_factors, likelihood.statistics(sums), strict=True)
        return [factor.prior(own) for factor, own in pairs]

    def start_chains(self, n_chains: int, rng: np.random.Generator) -> Parameters:
        """Spread the chains as widely as the posterior is.

        Each takes a few EM steps on randomly weighted subjects, from the fit or a default start.
        """
        counts = self.study.counts
        fit = self.solution.state
        rough = self.likelihood.with_settings(
            shrinkage=_START_SHRINKAGE, max_iter=20, tol=0.0, accelerate=True
        )
        defaults = make_starts(self.thinned)
        from_fit = np.arange(n_chains) % 3 == 0
        others = defaults[:, np.cumsum(~from_fit) % defaults.shape[1]]
        weights = rng.standard_gamma(counts, (n_chains, len(counts)))
        solution = in_order(rough, run_em(rough, np.where(from_fit, fit, others), weights))
        state = np.where(np.isfinite(solution.log_likelihood), solution.state, fit)
        return self._with_hyperparameters(rough.parameters(state), rng)

    def _with_hyperparameters(self, start: Parameters, rng: np.random.Generator) -> Parameters:
        for prior in self.priors:
            start = start | prior.starting_hyperparameters(start, rng)
        return start

    def _run_chains(self, plan: PosteriorPlan, n_chains: int, rng: np.random.Generator) -> Run:
        start = self.start_chains(n_chains, rng)
        posterior = self.posterior(plan, start)

        def monitor(positions: Array) -> Array:
            return monitored_quantities(self.classes(posterior.parameters(positions)))

        # A tempered posterior is wider than the starts, and the paths must first follow that.
        widening = min(np.sqrt(self.study.n_subjects / posterior.counts.sum()), 3)
        launch = Launch(
            posterior,
            posterior.positions(start),
            max(round(widening * plan.n_warmup / _WARMUP_PER_PATH), _FEWEST_WARMUP_PATHS),
            spread_out=True,
            ridged=True,
            multimodal=not self.gold_standard,
            reported=monitor,
            most_steps=_MOST_STEPS,
        )
        return run_chains(launch, monitor, plan, rng)


def _thinned(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood of at most `SEARCH_ROWS` rows that stand for the whole study.

    They are a systematic sample, in order of the label and then of the sum of the tests.
    """
    study = likelihood.study
    if len(study.counts) <= SEARCH_ROWS:
        return likelihood
    low = np.nanmin(study.tests, axis=0)
    high = np.nanmax(study.tests, axis=0)
    tests = study.tests if study.complete else np.where(np.isnan(study.tests), low, study.tests)
    score = tests @ (study.signs / (high - low))
    order = np.argsort(score)
    order = order[np.argsort(study.labels[order], kind="stable")]
    sample = Thinning(study, [order], [SEARCH_ROWS]).as_study()
    return Likelihood(sample, likelihood.specification, likelihood.settings)


def _polished(likelihood: Likelihood, solution: Solution) -> Solution:
    """Run a converged solution on to a tighter tolerance, within what is left of `max_iter`."""
    settings = likelihood.settings
    left = settings.max_iter - int(solution.n_iter[0])
    if not (settings.accelerate and solution.converged[0] and left > 0):
        return solution
    strict = likelihood.with_settings(tol=settings.tol * _POLISH, max_iter=left)
    better = in_order(likelihood, run_em(strict, solution.state, likelihood.study.counts[None]))
    if not np.isfinite(better.log_likelihood[0]):
        return solution
    return replace(better, converged=solution.converged, n_iter=solution.n_iter + better.n_iter)
