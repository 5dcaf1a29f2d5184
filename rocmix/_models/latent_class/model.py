"""A fitted latent-class model of patterns.

Every form is a list of factors, sampled in the coordinates of its `Structure`. Where each factor
has an M-step and no belief is stated, EM finds the best fit, as it is many times faster than BFGS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ... import _linalg as la
from ..._checks import Array
from ..._distributions import ClassDistributions
from ..._factors.coding import Coding, PopulationClasses
from ..._factors.dependence import node_spacing
from ..._findings import Finding, warnings_of
from ..._inference.bfgs import maximise
from ..._inference.chains import Launch
from ..._inference.influence import central_differences
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ..._inference.run import (
    HAMILTONIAN_PLAN,
    Run,
    run_chains,
    run_in_batches,
    watched_quantities,
)
from ..._measures import Measure, Stack
from ..._model import BEST_FIT, NO_DIAGNOSIS, STATED_PRIOR, Advice, Influence, Refittable, Start
from ..._parallel import batch_size
from ..._study import Study
from ..latent import LatentModel
from .pair_modes import pair_modes
from .posterior import Objective, PatternPosterior
from .structure import PatternParameters, Structure

_CACHED = ("objective", "_sampled_structure")  # and so not pickled
_INSIDE = 4.0  # a refit starts within this log ratio, so that it can leave the boundary
_RIVALS = 3  # optima from which a resample starts
_STEP = 1e-4
_STRONG_CORRELATION = 0.7  # on the probit scale, averaged over the tests and subjects


@dataclass(frozen=True, eq=False)
class PatternModel(Refittable):
    study: Study
    structure: Structure
    spacing: float  # of the random effect's nodes
    optima: Array  # (optima, coordinates), best first
    log_likelihoods: Array  # (optima,)
    reached: Array  # (optima,) how many starts reached each
    by_em: LatentModel | None = None  # the same fit, where EM found it
    flexible: bool = False  # the posterior has a loading for every test and class
    estimate_name = BEST_FIT

    def __setstate__(self, state: dict[str, object]) -> None:
        """Format 2 called `by_em` "core"."""
        vars(self).update({"by_em" if name == "core" else name: own for name, own in state.items()})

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
        return self.classes(self.parameters, self.population_sizes(self.study.counts[None]))

    @property
    def fitted_by_em(self) -> bool:  # type: ignore[override]
        return self.by_em is not None

    def population_sizes(self, weights: Array) -> Array:
        """Return (batch, populations), for weights (batch, rows)."""
        population = self.coding.population(self.study.values)
        return weights @ (population[:, None] == np.arange(self.coding.n_populations))

    def classes(self, at: PatternParameters, sizes: Array) -> PopulationClasses:
        """Return the class distributions, in order of severity unless labels number them."""
        rates, prevalence = at.rates, at.prevalence
        if not self.study.verified.any():
            order = np.argsort(self.structure.severity(rates), axis=1, kind="stable")
            rates = np.take_along_axis(rates, order[..., None, None], axis=1)
            prevalence = np.take_along_axis(prevalence, order[:, None], axis=2)
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        return self.coding.classes(rates, prevalence, shares, self.labels)

    def on_rows(self, values: Array) -> tuple[Array, Array]:
        """Return (rows,) log-likelihoods and (rows, classes) chances, for rows without labels.

        A row with no population gets the whole study's prevalence.
        """
        n_rows = len(values)
        rows = replace(
            self.study, values=values, labels=np.full(n_rows, -1), counts=np.ones(n_rows)
        )
        likelihood = self.structure.likelihood(rows, self.spacing)
        parameters = self.parameters.for_factors()
        chances = likelihood.responsibilities(parameters)[:, 0].T
        chances[self.coding.population(values) < 0] *= self.fitted.prevalence
        chances /= chances.sum(axis=1, keepdims=True)
        return likelihood.row_log_likelihoods(parameters)[0], chances

    def advise(self, measure: Measure) -> list[Advice]:
        return [self._advice()] * self.study.n_tests

    def _advice(self) -> Advice:
        if any(self.structure.stated()):
            return STATED_PRIOR
        if self.flexible:
            reason = (
                "With dependence='auto' the posterior allows each test its own dependence in each "
                "class, where the best fit has one form."
            )
            return Advice("posterior", reason, "sees only that form")
        fit = self.fitted
        subjects = (masses[0] * self.class_sizes[:, None] for masses in fit.masses)
        if min(table.min() for table in subjects) < 0.5:
            return Advice("posterior", "Some rate is estimated at the boundary, as 0 or 1.")
        return Advice("posterior")

    @property
    def caveats(self) -> tuple[str, ...]:
        return () if self.study.verified.any() else (NO_DIAGNOSIS,)

    # Refits

    def batch_size(self, start: Start) -> int:
        if self.by_em:
            return self.by_em.batch_size(start)
        n_starts = len(self.optima[:_RIVALS]) if start == "init" else 1
        return batch_size(n_starts * (len(self.study.counts) + self.structure.size**2), most=100)

    def refit(self, weights: Array, start: Start) -> tuple[ClassDistributions, Influence]:
        if self.by_em:
            return self.by_em.refit(weights, start)
        points = self.climb(weights, start)[0]
        classes = self.classes(self.structure.parameters(points), self.population_sizes(weights))
        return classes, partial(self._influence, points, weights)

    def climb(self, weights: Array, start: Start) -> tuple[Array, Array]:
        """Return the best coordinates and the objective's value there, for each row of weights."""
        starts = self.optima[: _RIVALS if start == "init" else 1]
        starts = starts if start == "near" else np.clip(starts, -_INSIDE, _INSIDE)
        tol = 1e-11 if start == "near" else 1e-6
        everyone = np.tile(starts, (len(weights), 1)), weights.repeat(len(starts), axis=0)
        points, values = maximise(self.objective, *everyone, tol)
        best = np.nan_to_num(values, nan=-np.inf).reshape(len(weights), -1).argmax(axis=1)
        best += len(starts) * np.arange(len(weights))
        return points[best], values[best]

    def influence(self, statistic: Stack) -> Array:
        if self.by_em:
            return self.by_em.influence(statistic)
        return self._influence(self.optima[:1], self.study.counts[None], statistic)[0]

    def _influence(self, points: Array, weights: Array, statistic: Stack) -> Array:
        return np.array(
            [self._influence_at(*each, statistic) for each in zip(points, weights, strict=True)]
        )

    def _influence_at(self, point: Array, weights: Array, statistic: Stack) -> Array:
        """Return (outputs, rows) derivatives of the statistic g in the subjects' weights.

        `point` holds the (size,) coordinates that are best under the (rows,) weights. With the
        objective's Hessian H, row i's log-likelihood l_i, and the size n of its population:

            dg/dw_i = -∇g H⁻¹ ∇l_i + dg/dn
        """
        structure, sizes = self.structure, self.population_sizes(weights[None])

        def jacobian(function: Callable[[Array], Array], at: Array) -> Array:
            """Return (coordinates, outputs), for a function of (batch, coordinates)."""
            return central_differences(lambda x: function(x.T).T, at[:, None], np.array([_STEP]))[0]

        def statistic_at(points: Array, sizes: Array) -> Array:
            n_batch = max(len(points), len(sizes))
            at = structure.parameters(np.broadcast_to(points, (n_batch, structure.size)))
            return statistic(self.classes(at, np.broadcast_to(sizes, (n_batch, sizes.shape[1]))))

        hessian = jacobian(lambda points: self.objective(points, weights[None])[1], point)
        scores = jacobian(self.objective.row_log_likelihoods, point)
        in_coordinates = jacobian(lambda points: statistic_at(points, sizes), point)
        in_sizes = jacobian(lambda sizes: statistic_at(point[None], sizes), sizes[0])

        through_fit = la.solve(-hessian[None], in_coordinates[None])[0].T @ scores
        through_sizes = in_sizes[self.coding.population(self.study.values)].T
        return through_fit + through_sizes

    # The posterior

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        plan = (
            replace(HAMILTONIAN_PLAN, runner=plan.runner, power=plan.power)
            if plan.default
            else plan
        )
        model = replace(self, study=plan.tempered(self.study))
        run = run_in_batches(partial(model._run_chains, plan), plan, share_out)
        (classes,) = share_out(partial(model._drawn_classes, run.draws[-plan.n_draws :]), 1, 1)
        sample = run.mixing.sample(statistic(classes))
        if self.study.verified.any():
            return sample
        findings = _continuum(self._sampled_structure.parameters(run.draws))
        return replace(sample, warnings=(*sample.warnings, *warnings_of(findings)))

    @cached_property
    def _sampled_structure(self) -> Structure:
        return replace(self.structure, form="flexible") if self.flexible else self.structure

    @property
    def _within_reach(self) -> Array:
        """The optima whose log-likelihood is near enough the best to have posterior mass."""
        return np.flatnonzero(self.log_likelihoods > self.log_likelihood - 5)

    def target(self) -> PatternPosterior:
        """The nodes are half as far apart again as for the fit, which is exact enough to sample."""
        n_tests, squares = self.study.n_tests, (self.parameters.loadings**2).sum(axis=2).max()
        spacing = 1.5 * node_spacing(np.clip(squares, n_tests, 4 * n_tests))
        return PatternPosterior(self._sampled_structure, self.study, spacing)

    def start_chains(
        self, target: PatternPosterior, n_chains: int, rng: np.random.Generator
    ) -> Array:
        """Return (chains, size) starting coordinates.

        Each chain takes an optimum within reach of the best, moved off the boundary, with a random
        weak dependence. Under "auto", every other chain takes a mode in which one pair is dependent
        instead. All are then scattered by about the posterior's SD, unless that swaps the classes.
        """
        n_subjects, structure = self.study.n_subjects, target.structure
        at = self.structure.parameters(self.optima[rng.choice(self._within_reach, n_chains)])
        off_boundary = 2 / n_subjects
        strength = rng.uniform(-1.5, 0, (n_chains, 1))
        centres = structure.coordinates(
            at.prevalence + off_boundary, at.rates + off_boundary, strength
        )
        if self.flexible and self.study.n_tests > 1:
            centres[1::2] = np.resize(pair_modes(target, centres[0]), centres[1::2].shape)
        scattered = centres + rng.normal(0, min(0.5, 5 / np.sqrt(n_subjects)), centres.shape)
        in_order = np.isfinite(target.log_density(scattered))
        return np.where(in_order[:, None], scattered, centres)

    def _run_chains(self, plan: PosteriorPlan, n_chains: int, rng: np.random.Generator) -> Run:
        target = self.target()
        starts = self.start_chains(target, n_chains, rng)
        rival_optima = self.by_em is not None and len(self._within_reach) > 1
        launch = Launch(target, starts, plan.n_warmup, multimodal=rival_optima)
        if self.flexible:  # each form of dependence that fits is a mode
            loadings = target.structure.places.loadings
            launch = launch._replace(landmarks=lambda positions: np.exp(positions[:, loadings]))

        def watch(positions: Array) -> Array:
            return watched_quantities(self._drawn_classes(positions, 1, rng))

        return run_chains(launch, watch, plan, rng)

    def _drawn_classes(
        self, positions: Array, _: int, rng: np.random.Generator
    ) -> PopulationClasses:
        """Take (draws, size) coordinates. The populations' shares are Dirichlet(their sizes)."""
        sizes = self.population_sizes(self.study.counts[None]).repeat(len(positions), axis=0)
        return self.classes(
            self._sampled_structure.parameters(positions), rng.standard_gamma(sizes)
        )


def _continuum(at: PatternParameters) -> tuple[Finding, ...]:
    """Warn if the draws' random effect is so strong that it can stand in for the disease."""
    by_class = (at.loadings**2 / (1 + at.loadings**2)).mean(axis=2)
    correlation = np.median((by_class * at.prevalence.mean(axis=1)).sum(axis=1))
    if correlation < _STRONG_CORRELATION:
        return ()
    return (
        Finding(
            f"Within a class the tests have a correlation of about {correlation:.2f}, so the "
            "subjects may lie on a continuum, and the classes be an arbitrary cut of it.",
            "Give some subjects' diagnoses as y, state the prevalence in a prior, or try more "
            "classes.",
        ),
    )
