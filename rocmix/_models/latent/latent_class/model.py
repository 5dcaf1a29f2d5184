"""A fitted latent-class model of patterns.

Every form is a list of factors, sampled in the coordinates of its `Structure`. Where each factor
has an M-step and no prior is stated, EM finds the best fit, as it is many times faster than BFGS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .... import _linalg as la
from ...._checks import Array
from ...._distributions import ClassDistributions
from ...._factors.coding import Coding, PopulationClasses
from ...._factors.covariates import Term
from ...._factors.dependence import node_spacing, squared_loadings
from ...._findings import warnings_of
from ...._inference.bfgs import maximise
from ...._inference.chains import Launch
from ...._inference.influence import central_differences
from ...._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ...._inference.run import (
    HAMILTONIAN_PLAN,
    Run,
    monitored_quantities,
    run_chains,
    run_in_batches,
)
from ...._intervals.model import BEST_FIT, Influence, Refittable, Start
from ...._intervals.plan import NO_DIAGNOSIS, STATED_PRIOR, Ability, Condition, IntervalPlan
from ...._intervals.widening import effective_clusters
from ...._measures import Measure, Stack
from ...._parallel import batch_size
from ...._study import Study
from ..model import LatentModel
from .estimates import PosteriorFit
from .posterior import (
    MANY_TESTS,
    HerdPosterior,
    InPooledCuts,
    Objective,
    PatternPosterior,
    pair_modes,
    sums_out,
)
from .posterior_checks import continuum, overruled_priors
from .structure import PatternParameters, Structure

POPULATIONS_ALIKE = (
    "The answer rests on the populations being alike in all but their prevalence: without that, "
    "these tests would not identify it."
)
_CACHED = ("objective", "_sampled_structure", "_last_run", "_kept_draws")  # and so not pickled
FARTHEST_START = 4.0  # a refit starts within this log ratio, so that it can leave the boundary
_REFIT_STARTS = 3  # optima from which a resample starts, by convention
_COORDINATE_STEP = 1e-4  # of a derivative by central differences
_FEW_TESTS = 10
_LONGER_PATHS = 2.5  # times, where a random effect leaves a continuous test's curve loose
_PLAUSIBLE = 5.0  # log-likelihood below the best: a likelihood ratio of about 150

_AS_VALIDATED = "The test is taken to behave in these subjects as its prior says."


@dataclass(frozen=True, eq=False)
class PatternModel(Refittable):
    """The optima of one structure's likelihood, from which refits and chains start."""

    study: Study
    structure: Structure
    spacing: float  # of the random effect's nodes
    optima: Array  # (optima, coordinates), best first
    log_likelihoods: Array  # (optima,)
    reached: Array  # (optima,) how many starts reached each
    by_em: LatentModel | None = None  # the same fit, where EM found it
    flexible: bool = False  # the posterior has a loading for every test and class
    needs_populations: bool = False  # with them as one, it would not be identified
    reports_posterior: bool = False
    posterior: PosteriorFit | None = None  # the draws for that, unless only intervals are wanted
    terms: tuple[Term, ...] = ()  # of the covariates, in a `RegressionModel`
    discrete = True
    estimate_name = BEST_FIT

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _CACHED}

    @property
    def coding(self) -> Coding:
        return self.structure.coding

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.structure, self.study, self.spacing)

    @property
    def parameters(self) -> PatternParameters:
        """The best fit, as a batch of one."""
        return self.structure.parameters(self.optima[:1])

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods[0])

    @cached_property
    def fitted(self) -> PopulationClasses:  # type: ignore[override]
        return self.classes_at(self.optima[:1], self.study.counts[None])

    @property
    def of_patterns(self) -> PatternModel:
        """The fit without any covariates, whose table of patterns the checks look at."""
        return self

    @property
    def may_be_free(self) -> bool:
        """Whether the posterior lets a population be free of disease."""
        return sums_out(self.structure, self.study)

    @property
    def reported(self) -> PopulationClasses:
        return self.fitted if self.posterior is None else self.posterior.median

    def population_sizes(self, weights: Array) -> Array:
        """Return (batch, populations), for weights (batch, rows)."""
        return self.structure.population_sizes(self.study, weights)

    @property
    def subjects_by_class(self) -> Array:
        survey = self.fitted.prevalence[0] * self.population_sizes(self.study.counts[None]).sum()
        return survey + self.study.class_sizes * self.structure.panel

    def restated(self, structure: Structure, flexible: bool) -> PatternModel:
        """Return a model of another structure that starts from these optima, for its posterior."""
        at = self.structure.parameters(self.optima)
        prevalence = at.prevalence
        if not structure.coding.populations:
            prevalence = prevalence.mean(axis=1, keepdims=True)
        curves = self.optima[:, self.structure.curves]
        slopes = self.optima[:, self.structure.size :]
        optima = np.hstack([structure.coordinates(prevalence, at.rates, 0, curves), slopes])
        return replace(
            self, structure=structure, optima=optima, by_em=None, flexible=flexible, posterior=None
        )

    def classes_at(self, points: Array, weights: Array) -> PopulationClasses:
        """Return the classes at (batch, size) coordinates, for (batch or 1, rows) weights."""
        sizes = self.population_sizes(weights)
        sizes = np.broadcast_to(sizes, (len(points), sizes.shape[1]))
        return self.classes(self.structure.parameters(points), sizes)

    def classes(self, at: PatternParameters, sizes: Array) -> PopulationClasses:
        """Return the class distributions, for (batch, populations) sizes.

        The classes are in order of severity, unless labels number them.
        """
        if not self.study.verified.any():
            order = np.argsort(self.structure.severity(at.rates), axis=1, kind="stable")
            members = np.arange(len(order))[:, None]
            prevalence = np.take_along_axis(at.prevalence, order[:, None], axis=2)
            at = PatternParameters(prevalence, *(each[members, order] for each in at[1:]))
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        classes = self.coding.classes(at.rates, at.prevalence, shares, self.labels)
        return replace(classes, loadings=at.loadings, dependence=at.dependence)

    def on_rows(self, values: Array) -> tuple[Array, Array]:
        """Return (rows,) log-likelihoods and (rows, classes) posterior probabilities.

        `values` is (rows, columns), without labels. A row with no population gets the whole study's
        prevalence.
        """
        n_rows = len(values)
        rows = replace(
            self.study, values=values, labels=np.full(n_rows, -1), counts=np.ones(n_rows)
        )
        likelihood = self.structure.likelihood(rows, self.spacing)
        parameters = self.parameters.for_factors()
        probabilities = likelihood.responsibilities(parameters)[:, 0].T
        probabilities[self.coding.population(values) < 0] *= self.fitted.prevalence
        # Without a population, the likelihood has weighted every class by 1.
        totals = probabilities.sum(axis=1)
        log_likelihoods = likelihood.row_log_likelihoods(parameters)[0] + np.log(totals)
        return log_likelihoods, probabilities / totals[:, None]

    def class_weights(self) -> Array:
        likelihood = self.structure.likelihood(self.study, self.spacing)
        return likelihood.responsibilities(self.parameters.for_factors())[:, 0]

    def known_exactly(self, measure: Measure) -> list[int]:
        given = self.structure.beliefs
        rates = {"Sensitivity": given.sensitivity, "Specificity": given.specificity}
        name = measure.name(self.study.n_classes)
        if name.startswith(("Positive", "Negative")):  # a predictive value or likelihood ratio
            stated = given.specificity if name.startswith("Positive") else given.sensitivity
            return [j for j, prior in stated.items() if prior.exact == 1]
        return [j for j, prior in rates.get(name, {}).items() if prior.exact is not None]

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        abilities: set[Ability] = {"refit", "derivative"}
        if self.by_em:
            abilities.add("em")
        return IntervalPlan(
            abilities=frozenset(abilities),
            conditions=(self._conditions(),) * self.study.n_tests,
            refusal="",
            own_draws=False,
            posterior="likelihood",
            smallest_class=float(self.class_sizes.min()),
            effective_clusters=effective_clusters(self),
            sampled_share=1.0,
            left_to_prior=False,
            findings=(),
            derivative_findings=(),
            caveats=self.caveats,
        )

    def _conditions(self) -> dict[Condition, str]:
        conditions: dict[Condition, str] = {"latent": ""}
        if any(self.structure.stated()):
            conditions["stated prior"] = STATED_PRIOR
        if self.flexible:
            conditions["flexible dependence"] = (
                "With dependence='auto' the posterior allows each test its own dependence in each "
                "class."
            )
        if self.structure.hierarchical:
            conditions["hierarchical prior"] = (
                "The populations' prevalences share a hierarchical prior."
            )
        for masses, binned in zip(self.fitted.masses, self.coding.continuous, strict=True):
            if not binned and (masses[0] * self.class_sizes[:, None]).min() < 0.5:
                conditions["rate at the boundary"] = (
                    "Some rate is estimated at the boundary, as 0 or 1."
                )
        return conditions

    @property
    def caveats(self) -> tuple[str, ...]:
        caveats = []
        if not self.study.verified.any():
            # One test finds no clusters: its prior alone says what the classes are.
            caveats.append(NO_DIAGNOSIS if self.study.n_tests > 1 else _AS_VALIDATED)
        if self.needs_populations:
            caveats.append(POPULATIONS_ALIKE)
        return tuple(caveats)

    # Refits

    def batch_size(self, start: Start) -> int:
        if self.by_em:
            return self.by_em.batch_size(start)
        n_starts = len(self.optima[:_REFIT_STARTS]) if start == "init" else 1
        return batch_size(n_starts * (len(self.study.counts) + self.structure.size**2), most=100)

    def refit(self, weights: Array, start: Start) -> tuple[ClassDistributions, Influence]:
        if self.by_em:
            return self.by_em.refit(weights, start)
        points = self.best_fits(weights, start)[0]
        return self.classes_at(points, weights), partial(self._influence, points, weights)

    def best_fits(self, weights: Array, start: Start) -> tuple[Array, Array]:
        """Return the (batch, size) optima and their (batch,) values, for (batch, rows) weights."""
        if start == "near":
            starts = self.optima[:1]
            tol = 1e-11
        else:
            starts = self.optima[: _REFIT_STARTS if start == "init" else 1]
            starts = starts.clip(-FARTHEST_START, FARTHEST_START)
            tol = 1e-6

        n_batch = len(weights)
        n_starts = len(starts)
        every_start = np.tile(starts, (n_batch, 1))
        points, values = maximise(
            self.objective, every_start, weights.repeat(n_starts, axis=0), tol
        )
        best = np.nan_to_num(values, nan=-np.inf).reshape(n_batch, n_starts).argmax(axis=1)
        best += n_starts * np.arange(n_batch)
        return points[best], values[best]

    def influence(self, statistic: Stack) -> Array:
        if self.by_em:
            return self.by_em.influence(statistic)
        return self._influence(self.optima[:1], self.study.counts[None], statistic)[0]

    def _influence(self, points: Array, weights: Array, statistic: Stack) -> Array:
        """Return (batch, outputs, rows), for (batch, size) fits to (batch, rows) weights."""
        return np.array(
            [self._influence_at(*each, statistic) for each in zip(points, weights, strict=True)]
        )

    def _influence_at(self, point: Array, weights: Array, statistic: Stack) -> Array:
        """Return (outputs, rows) derivatives of the statistic g in the subjects' weights.

        `point` holds the (size,) coordinates that are best under the (rows,) weights. With the
        objective's Hessian H, row i's log-likelihood l_i, and the size n of its population:

            dg/dw_i = -∇g H⁻¹ ∇l_i + dg/dn
        """
        hessian = _jacobian(lambda points: self.objective(points, weights[None])[1], point)
        scores = _jacobian(self.objective.row_log_likelihoods, point)
        in_coordinates = _jacobian(lambda at: statistic(self.classes_at(at, weights[None])), point)
        through_fit = la.solve(-hessian[None], in_coordinates[None])[0].T @ scores
        return through_fit + self._direct_influence(point, weights, statistic)

    def _direct_influence(self, point: Array, weights: Array, statistic: Stack) -> Array:
        """Return the (outputs, rows) derivatives with the coordinates held fixed."""

        def statistic_at(sizes: Array) -> Array:
            at = self.structure.parameters(point[None].repeat(len(sizes), axis=0))
            return statistic(self.classes(at, sizes))

        in_sizes = _jacobian(statistic_at, self.population_sizes(weights[None])[0])
        population = self.structure.population(self.study)
        return in_sizes[population].T * (population >= 0)

    # The posterior

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        classes, run = self.draw_classes(plan, share_out)
        sample = run.mixing.sample(statistic(classes))
        findings = overruled_priors(classes, self.structure, self.study.names, bool(self.terms))
        if not self.study.verified.any():
            findings += continuum(classes)
        return replace(sample, warnings=(*sample.warnings, *warnings_of(findings)))

    def draw_classes(
        self, plan: PosteriorPlan, share_out: ShareOut
    ) -> tuple[PopulationClasses, Run]:
        """Return the posterior's draws of the classes, and the run that they are from."""
        if plan.default:
            plan = replace(HAMILTONIAN_PLAN, runner=plan.runner, power=plan.power)
        tempered = replace(self, study=plan.tempered(self.study))
        run = run_in_batches(partial(self._run_once, tempered, plan), plan, share_out)
        positions = run.draws[-plan.n_draws :]

        # Kept draws use up a stream too, so that a subgroup's draws are those that `fit` made.
        def drawn_classes(_: int, rng: np.random.Generator) -> PopulationClasses:
            kept = vars(self).get("_kept_draws", ())
            if self.posterior is not None and np.array_equal(positions, kept):
                return self.posterior.draws()
            return tempered._drawn_classes(tempered.target(), positions, rng)

        (classes,) = share_out(drawn_classes, 1, 1)
        return classes, run

    def keeping(self, whole: PopulationClasses, groups: PopulationClasses | None) -> PatternModel:
        """Return the model with these draws for its estimates, and with the run that gave them."""
        posterior = PosteriorFit(
            self._sampled_structure,
            self.target().spacing,
            replace(whole, masses=()),
            None if groups is None else replace(groups, masses=()),
            self.terms,
        )
        model = replace(self, posterior=posterior)
        key, run = vars(self).get("_last_run", (None, None))
        if run is not None:
            vars(model).update(
                _last_run=(key, run), _kept_draws=run.draws[-len(whole.prevalence) :]
            )
        return model

    @cached_property
    def _sampled_structure(self) -> Structure:
        return replace(self.structure, form="flexible") if self.flexible else self.structure

    @property
    def _plausible_optima(self) -> Array:
        """The optima whose log-likelihood is near enough the best to have posterior mass."""
        return np.flatnonzero(self.log_likelihoods > self.log_likelihood - _PLAUSIBLE)

    def target(self) -> PatternPosterior:
        """Return the posterior density.

        Its nodes are half as far apart again as for the fit, which is exact enough to sample.
        They allow for the fitted loadings, and for loadings of 1: with many tests, only in a
        subject who has the mean number of results.
        """
        n_results = most_results(self.study)
        squares = squared_loadings(self.parameters.loadings, n_results)
        least = mean_results(self.study) if self.study.n_tests > MANY_TESTS else n_results
        return self._density(1.5 * node_spacing(np.clip(squares, least, 4 * n_results)))

    def _density(self, spacing: float) -> PatternPosterior:
        if self.may_be_free:
            return HerdPosterior(self._sampled_structure, self.study, spacing)
        return PatternPosterior(self._sampled_structure, self.study, spacing)

    def start_chains(
        self, target: PatternPosterior, n_chains: int, rng: np.random.Generator
    ) -> Array:
        """Return (chains, size) starting coordinates.

        Each chain takes a plausible optimum, moved off the boundary, with a random weak dependence.
        Under "auto", every other chain takes a mode in which one pair is dependent instead. All are
        then scattered by about the posterior's SD, unless that swaps the classes.
        """
        n_subjects = self.study.n_subjects
        optima = self.optima[rng.choice(self._plausible_optima, n_chains)]
        at = self.structure.parameters(optima)
        off_boundary = 2 / n_subjects
        at = at._replace(prevalence=at.prevalence + off_boundary, rates=at.rates + off_boundary)
        strength = rng.uniform(-1.5, 0, (n_chains, 1))
        centres = target.positions(at, strength, optima[:, self.structure.curves.start :])
        if self.flexible and self.study.n_tests > 1:
            centres[1::2] = np.resize(pair_modes(target, centres[0]), centres[1::2].shape)
        scattered = centres + rng.normal(0, min(0.5, 5 / np.sqrt(n_subjects)), centres.shape)
        in_order = np.isfinite(target.log_density(scattered))
        return np.where(in_order[:, None], scattered, centres)

    def _run_once(
        self, tempered: PatternModel, plan: PosteriorPlan, n_chains: int, rng: np.random.Generator
    ) -> Run:
        """Another measure with the same seed would repeat the run, so the last one is kept."""
        key = plan, n_chains, rng.bit_generator.state
        last_key, run = vars(self).get("_last_run", (None, None))
        if key != last_key:
            run = tempered._run_chains(plan, n_chains, rng)
            vars(self)["_last_run"] = key, run
        return run

    def _run_chains(self, plan: PosteriorPlan, n_chains: int, rng: np.random.Generator) -> Run:
        target = self.target()
        density = InPooledCuts(target, self.class_sizes)
        starts = density.pooled(self.start_chains(target, n_chains, rng))
        rival_optima = self.by_em is not None and len(self._plausible_optima) > 1
        launch = Launch(density, starts, plan.n_warmup, multimodal=rival_optima)
        loadings = target.structure.places.loadings
        if self.flexible:  # each form of dependence that fits is a mode
            launch = launch._replace(landmarks=lambda positions: np.exp(positions[:, loadings]))
        if self.coding.assays and len(loadings):
            launch = launch._replace(longer=_LONGER_PATHS)

        # A continuous test's area mixes as that of its bins does, which is far quicker to find.
        binned = replace(self, structure=replace(self.structure, coding=self.coding.binned))

        def monitored(positions: Array) -> Array:
            positions = density.unpooled(positions)[0]
            return self._monitored(binned._drawn_classes(target, positions, rng))

        run = run_chains(launch, monitored, plan, rng)
        return run._replace(positions=density.unpooled(run.draws)[0].reshape(run.positions.shape))

    def _monitored(self, classes: PopulationClasses) -> Array:
        return monitored_quantities(classes)

    def _drawn_classes(
        self, target: PatternPosterior, positions: Array, rng: np.random.Generator
    ) -> PopulationClasses:
        """Return the classes at (draws, size) positions, with Dirichlet shares of populations."""
        sizes = self.population_sizes(self.study.counts[None]).repeat(len(positions), axis=0)
        return self.classes(target.drawn(positions, rng), rng.standard_gamma(sizes))


def most_results(study: Study) -> int:
    """Return the most results that one subject has. They set how finely u must be summed.

    Few tests count in full, since a coarser grid would save little.
    """
    most = int((~np.isnan(study.tests)).sum(axis=1).max())
    return max(most, min(study.n_tests, _FEW_TESTS))


def mean_results(study: Study) -> float:
    """Return how many results a subject has on average."""
    return float(np.average((~np.isnan(study.tests)).sum(axis=1), weights=study.counts))


def _jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """Return (coordinates, outputs), for a function of (batch, coordinates)."""
    steps = np.array([_COORDINATE_STEP])
    return central_differences(lambda x: function(x.T).T, at[:, None], steps)[0]
