"""A latent-class model of two classes whose log odds are linear in covariates.

The slopes' coordinates follow those of the `Structure`, whose prevalences are then those at the
covariates' means. No population is summed out, and so none can be exactly free of disease.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from ...._checks import Array
from ...._distributions.discrete import sum_by
from ...._factors.coding import PopulationClasses
from ...._factors.covariates import (
    LogisticPrevalence,
    Partials,
    RegressionClasses,
    Term,
    in_cells,
    regressors,
    slopes_prior,
)
from ...._findings import Finding
from ...._inference.influence import central_differences
from ...._intervals.plan import Condition
from ...._measures import Stack
from ...._parallel import batch_size
from ...._study import UNVERIFIED, Study
from .estimates import row_prevalences
from .fitting import distinct_optima
from .model import FARTHEST_START, PatternModel
from .posterior import ClassLikelihoods, Objective, PatternPosterior
from .structure import PatternParameters, Structure

_STARTS = 4  # optima of the fit without covariates
_SEPARATED = 8.0  # a standardised slope: an odds ratio of 3,000 between two levels, or over two SDs
_PREVALENCE_STEP = 1e-6  # of a derivative by central differences


class RegressionObjective(Objective):
    """The objective, with the tests' patterns pooled and each row at its own prevalence."""

    pools = True

    def __init__(
        self, structure: Structure, study: Study, spacing: float, terms: tuple[Term, ...]
    ) -> None:
        super().__init__(structure, study, spacing)
        population = structure.population(study)
        self.in_survey = np.flatnonzero(population >= 0)
        self.in_panel = np.flatnonzero(population < 0)
        self.slopes = slice(structure.size, None)
        x = regressors(terms, study.values[self.in_survey])
        self.rows = x, population[self.in_survey], self.pattern[self.in_survey]
        self.shape = structure.coding.n_populations, len(self.counts)
        self.factor = LogisticPrevalence(*self.rows, self.shape)

    def coefficients(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the (batch, populations) intercepts and the (batch, terms) slopes."""
        return coordinates[:, self.structure.places.prevalence], coordinates[:, self.slopes]

    def row_log_likelihoods(self, coordinates: Array) -> Array:
        return self._by_row(coordinates, self._by_class(self.structure.parameters(coordinates)))

    def _by_class(self, at: PatternParameters) -> ClassLikelihoods:
        return ClassLikelihoods(self, at._replace(prevalence=at.prevalence[:, :1]))

    def _by_row(self, coordinates: Array, by_class: ClassLikelihoods) -> Array:
        by_row = by_class.log_scales[:, self.pattern]
        blocks = self.factor.row_log_likelihoods(
            by_class.probabilities, *self.coefficients(coordinates)
        )
        for rows, values in blocks:
            by_row[:, self.in_survey[rows]] += values.T
        return by_row

    def _log_likelihood(
        self, coordinates: Array, at: PatternParameters, weights: Array
    ) -> tuple[Array, PatternParameters, Array]:
        by_class = self._by_class(at)
        value = (self._by_row(coordinates, by_class) * weights).sum(axis=1)
        found = self.factor.partials(
            by_class.probabilities, *self.coefficients(coordinates), weights[:, self.in_survey]
        )
        return value, *self._derivatives(coordinates, at, by_class, weights, found)

    def _derivatives(
        self,
        coordinates: Array,
        at: PatternParameters,
        by_class: ClassLikelihoods,
        weights: Array,
        found: Partials,
    ) -> tuple[PatternParameters, Array]:
        """Return those in the tests' parameters, and the gradient through the regression."""
        panel: Any = 0.0
        if len(self.in_panel):
            panel = sum_by(self.pattern[self.in_panel], len(self.counts), weights[:, self.in_panel])
        partials = by_class.partials(found.in_probabilities, panel)
        gradient = np.zeros(coordinates.shape)
        gradient[:, self.structure.places.prevalence] = found.in_intercepts
        gradient[:, self.slopes] = found.in_slopes
        return partials._replace(prevalence=np.zeros_like(at.prevalence)), gradient


class RegressionPosterior(RegressionObjective, PatternPosterior):
    """The posterior. The intercepts have the priors that the prevalences would have."""

    def positions(self, at: PatternParameters, strength: Array, further: Array) -> Array:
        n_curves = self.structure.size - self.structure.curves.start
        curves, slopes = np.hsplit(further, [n_curves])
        slopes = slopes.clip(-FARTHEST_START, FARTHEST_START)
        return np.hstack([super().positions(at, strength, curves), slopes])

    @cached_property
    def cells(self) -> tuple[LogisticPrevalence, Array]:
        """The factor for nearly equal rows together, and their (1, cells) subjects."""
        x, population, pattern, counts = in_cells(*self.rows, self.study.counts[self.in_survey])
        return LogisticPrevalence(x, population, pattern, self.shape), counts[None]

    def log_density(self, positions: Array) -> Array:
        at = self.structure.parameters(positions)
        by_class = self._by_class(at)
        value = by_class.log_scale + slopes_prior(positions[:, self.slopes])[0]
        counts = self.study.counts[self.in_survey]
        precision = np.float32 if self.few_results else float
        for rows, values in self.factor.row_log_likelihoods(
            by_class.probabilities, *self.coefficients(positions), precision
        ):
            value += counts[rows] @ values
        return value + self._log_prior(positions, at, at.like({}))[0]

    def gradient(self, positions: Array) -> Array:
        """It is of `in_cells`. A path is accepted by `log_density`, so the draws are exact."""
        at = self.structure.parameters(positions)
        by_class = self._by_class(at)
        factor, counts = self.cells
        found = factor.partials(
            by_class.probabilities, *self.coefficients(positions), counts, np.float32
        )
        partials, gradient = self._derivatives(
            positions, at, by_class, self.study.counts[None], found
        )
        gradient += self._log_prior(positions, at, partials)[1]
        gradient[:, : self.slopes.start] += self.structure.pull_back(positions, at, partials)
        gradient[:, self.slopes] += slopes_prior(positions[:, self.slopes])[1]
        return gradient


@dataclass(frozen=True, eq=False)
class RegressionModel(PatternModel):
    """The optima with the slopes of `terms`, beside the fit that has none."""

    without_covariates: PatternModel = field(kw_only=True)

    @classmethod
    def fit(cls, plain: PatternModel, study: Study, terms: tuple[Term, ...]) -> RegressionModel:
        """Climb from the optima without covariates, as they are and moved off the boundary."""
        optima = np.pad(plain.optima[:_STARTS], ((0, 0), (0, len(terms))))
        starts = np.vstack([optima.clip(-FARTHEST_START, FARTHEST_START), optima[:1]])
        counts = np.append(plain.reached[:_STARTS], 0)
        objective = RegressionObjective(plain.structure, study, plain.spacing, terms)
        points, reached = distinct_optima(objective, starts, 1e-11, counts)
        return cls(
            study,
            plain.structure,
            plain.spacing,
            points,
            objective.row_log_likelihoods(points) @ study.counts,
            reached,
            flexible=plain.flexible,
            needs_populations=plain.needs_populations,
            terms=terms,
            without_covariates=plain,
        )

    @property
    def of_patterns(self) -> PatternModel:
        return self.without_covariates

    @property
    def may_be_free(self) -> bool:
        return False

    @cached_property
    def objective(self) -> RegressionObjective:
        return RegressionObjective(self.structure, self.study, self.spacing, self.terms)

    def _density(self, spacing: float) -> RegressionPosterior:
        return RegressionPosterior(self._sampled_structure, self.study, spacing, self.terms)

    def classes_at(self, points: Array, weights: Array) -> RegressionClasses:
        return self._classes(self.objective, points, *self._totals(points, weights))

    def _totals(self, points: Array, weights: Array) -> tuple[Array, Array]:
        objective = self.objective
        in_survey = weights[:, objective.in_survey]
        return objective.factor.prevalences(*objective.coefficients(points), in_survey)

    def _classes(
        self, objective: RegressionObjective, points: Array, prevalence: Array, sizes: Array
    ) -> RegressionClasses:
        """Where `classes` swaps the two classes, the coefficients change their sign."""
        at = objective.structure.parameters(points)
        classes = self.classes(
            at._replace(prevalence=np.stack([1 - prevalence, prevalence], 2)), sizes
        )
        signs = np.where(objective.in_order(at), 1, -1)[:, None]
        intercepts, slopes = objective.coefficients(points)
        return RegressionClasses(
            **vars(classes), intercepts=signs * intercepts, slopes=signs * slopes
        )

    def _drawn_classes(
        self, target: PatternPosterior, positions: Array, rng: np.random.Generator
    ) -> RegressionClasses:
        """The cells' shares are Dirichlet, so a prevalence allows for the covariates' sampling."""
        assert isinstance(target, RegressionPosterior)
        factor, counts = target.cells
        step = batch_size(counts.size)
        parts = []
        for some in np.split(positions, range(step, len(positions), step)):
            weights = rng.standard_gamma(counts, (len(some), counts.size)) + 1e-100
            parts.append(factor.prevalences(*target.coefficients(some), weights))
        return self._classes(target, positions, *map(np.vstack, zip(*parts, strict=True)))

    def _monitored(self, classes: PopulationClasses) -> Array:
        assert isinstance(classes, RegressionClasses)
        return np.hstack([super()._monitored(classes), classes.slopes])

    def _direct_influence(self, point: Array, weights: Array, statistic: Stack) -> Array:
        """A row moves its population's size n, and its mean prevalence p by (π - p) / n."""
        objective = self.objective
        prevalence, sizes = self._totals(point[None], weights[None])

        def statistic_at(totals: Array) -> Array:
            points = point[None].repeat(totals.shape[1], axis=0)
            return statistic(self._classes(objective, points, *np.hsplit(totals.T, 2))).T

        totals = np.hstack([prevalence.clip(_PREVALENCE_STEP, 1 - _PREVALENCE_STEP), sizes])
        derivatives = central_differences(statistic_at, totals.T, np.array([_PREVALENCE_STEP]))[0]
        in_prevalence, in_sizes = np.split(derivatives, 2)

        population = self.structure.population(self.study)
        intercepts, slopes = objective.coefficients(point[None])
        own = expit(
            intercepts[0, population] + regressors(self.terms, self.study.values) @ slopes[0]
        )
        moves = (own - prevalence[0, population]) / np.maximum(sizes[0, population], 1e-300)
        return (in_sizes[population].T + in_prevalence[population].T * moves) * (population >= 0)

    def on_rows(self, values: Array) -> tuple[Array, Array]:
        labels = np.full(len(values), UNVERIFIED)
        return self._on_rows(replace(self.study, values=values, labels=labels))

    def class_weights(self) -> Array:
        return self._on_rows(self.study)[1].T

    def _on_rows(self, rows: Study) -> tuple[Array, Array]:
        """Return the (rows,) log-likelihoods and the (rows, classes) posterior probabilities."""
        likelihood = self.structure.pooled.likelihood(
            replace(rows, counts=np.ones(len(rows.values))), self.spacing
        )
        equal = self.parameters._replace(prevalence=np.ones((1, 1, 2))).for_factors()
        prevalences = row_prevalences(self.fitted, self.coding, self.terms, rows.values)[0]
        prevalences[rows.verified & self.structure.panel] = 1
        joint = likelihood.responsibilities(equal)[:, 0].T * (prevalences + 1e-300)
        totals = joint.sum(axis=1)
        return likelihood.row_log_likelihoods(equal)[0] + np.log(totals), joint / totals[:, None]

    @property
    def separated(self) -> list[str]:
        """The terms whose best slope is all but infinite."""
        slopes = self.objective.coefficients(self.optima[:1])[1][0]
        return [t.name for t, b in zip(self.terms, slopes, strict=True) if abs(b) > _SEPARATED]

    def _conditions(self) -> dict[Condition, str]:
        conditions = super()._conditions()
        if self.separated:
            conditions["rate at the boundary"] = "Some odds ratio is estimated as 0 or infinite."
        return conditions

    def covariate_findings(self) -> Iterator[Finding]:
        if self.separated:
            yield Finding(
                f"The covariate {self.separated[0]!r} all but separates the classes: the best fit "
                "gives it an odds ratio of 0 or infinity, and the posterior's far limit rests on "
                "the prior.",
                "Report only the limit nearer to 1, or merge small categories.",
            )
