"""What a regression on covariates reports: odds ratios, and the prevalence at given values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ...._checks import Array, as_floats
from ...._distributions import ClassDistributions
from ...._distributions.discrete import sum_by
from ...._factors.covariates import RegressionClasses, Term, regressors
from ...._findings import Finding
from ...._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ...._intervals import IntervalResult
from ...._intervals.model import BEST_FIT, Influence, Model, Refittable, Start
from ...._intervals.plan import IntervalPlan
from ...._intervals.printing import BEST_FIT_NOTE
from ...._measures import Measure, Stack
from ...._parallel import batch_size
from ...._reports.description import listed
from ...._study import distinct_rows, find_label
from ...._study.names import find_columns
from .model import PatternModel

_ALONE = 1.5  # equal clusters, below which one has nearly all the weight
_LARGEST_LOG = 100  # of an odds ratio that can still be printed


@dataclass(frozen=True)
class LogOddsRatios(Measure):
    """The slopes in the user's units, of shape (batch, terms)."""

    terms: tuple[Term, ...]
    uses_prevalence = True
    comparable = False

    def compute(self, classes: ClassDistributions) -> Array:
        assert isinstance(classes, RegressionClasses)
        return classes.slopes / [term.scale for term in self.terms]

    def name(self, n_classes: int) -> str:
        return "Log odds ratio"


def as_odds_ratios(logs: IntervalResult, model: PatternModel) -> IntervalResult:
    """Return the exponential of a result of `LogOddsRatios`, with a note on its units."""
    terms = model.terms
    for term, log in zip(terms, logs.estimates, strict=True):
        if abs(log) > _LARGEST_LOG:
            raise ValueError(
                f"One unit of {term.name!r} is so far beyond its spread that the odds ratio is "
                f"exp({log:.3g}). Multiply the column by {1 / term.scale:.1g}, and fit again."
            )
    at_fit = ", ".join(
        f"{each:.3g}" for each in np.exp(LogOddsRatios(terms)(model.fitted)[0].clip(max=700))
    )
    notes = [
        f"{BEST_FIT_NOTE} gives {at_fit}." if n.startswith(BEST_FIT_NOTE) else n for n in logs.notes
    ]
    logs = replace(logs, notes=tuple(notes))
    parts = []
    if numbers := [term.name for term in terms if term.level is None]:
        parts.append(f"for one unit more of {listed(numbers)}")
    if references := list(dict.fromkeys(term.against for term in terms if term.against)):
        parts.append(f"against {listed(references)}")
    note = f"The odds of disease are compared {', and '.join(parts)}."
    return logs._exponential("Odds ratio", "covariate")._with_caveat(note)


@dataclass(frozen=True, eq=False)
class PrevalenceAt(Measure):
    """The (batch, values) prevalence if every subject had each value of one covariate.

    With the subjects' own populations g and other covariates z, it is the mean of
    expit(α_g + z · β_z + x · β_x): the predictive margin of Graubard and Korn (1999).
    """

    at: Array  # (values, terms): x, with 0 for the other covariates' terms
    others: Array  # (kinds of subject, terms): z, with 0 for this covariate's terms
    population: Array  # (kinds,)
    within: Array  # (kinds,) each kind's share of its population
    uses_prevalence = True
    comparable = False

    @classmethod
    def of(cls, model: PatternModel, covariate: Any, values: Sequence[Any]) -> PrevalenceAt:
        study = model.study
        layout = study.layout
        found = find_columns("covariate", covariate, layout.names)
        own = np.array([(layout.columns[term.position],) == found for term in model.terms], bool)
        if not own.any():
            raise ValueError(f"{covariate!r} is not one of the columns named in covariates.")
        rows = study.values[:1].repeat(len(values), axis=0)
        position = layout.columns.index(found[0])
        if layout.categories[found[0]] is None:
            rows[:, position] = as_floats("values", values, (len(values),))
        else:
            codes = np.unique(study.values[:, position])
            levels = [layout.decode(found[0], code) for code in codes]
            rows[:, position] = codes[[find_label(value, levels, "level") for value in values]]

        population = model.structure.population(study)
        survey = population >= 0
        others = regressors(model.terms, study.values[survey]) * ~own
        first, kind = distinct_rows([population[survey], *others.T])
        population = population[survey][first]
        counts = np.bincount(kind, study.counts[survey])
        within = counts / np.bincount(population, counts)[population]
        return cls(regressors(model.terms, rows) * own, others[first], population, within)

    def compute(self, classes: ClassDistributions) -> Array:
        assert isinstance(classes, RegressionClasses)
        assert classes.shares is not None
        n_batch = len(classes.slopes)
        prevalences = np.empty((n_batch, len(self.at)))
        step = batch_size(len(self.others))
        for some in (slice(first, first + step) for first in range(0, n_batch, step)):
            slopes = classes.slopes[some]
            log_odds = classes.intercepts[some][:, self.population] + slopes @ self.others.T
            weights = classes.shares[some][:, self.population] * self.within
            for j, x in enumerate(self.at):
                prevalences[some, j] = (weights * expit(log_odds + (slopes @ x)[:, None])).sum(1)
        return prevalences

    def name(self, n_classes: int) -> str:
        return "Prevalence"

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0


def _clusters_behind(model: PatternModel, measure: Measure) -> Array:
    """Return the (outputs,) equal clusters on which each slope, or each prevalence, rests.

    A category that only one herd has rests on that herd, however many others there are. In a
    linear regression subject i would have the weight a_i = eᵀ S⁻¹ x_i in a slope, for x centred in
    its population and S = Σ x xᵀ, and 1 / n + atᵀ S⁻¹ x_i in a prevalence. A cluster's size is its
    Σ a², which is its part of the variance.
    """
    study = model.study
    population = model.structure.population(study)
    counts = study.counts * (population >= 0)
    population = population.clip(0)
    x = np.nan_to_num(regressors(model.terms, study.values)).T
    sizes = np.bincount(population, counts)
    means = sum_by(population, len(sizes), x * counts) / sizes.clip(1e-300)
    x = (x - means[:, population]) * (counts > 0)
    weights = np.linalg.pinv((x * counts) @ x.T) @ x
    if isinstance(measure, PrevalenceAt):
        weights = (counts > 0) / counts.sum() + measure.at @ weights
    return np.array([study.effective_clusters(own[None] ** 2) for own in weights])


class NamedOutputs(Refittable):
    """The same fit, for a measure that has a value for each of `names` and not for each test."""

    discrete = True
    estimate_name = BEST_FIT

    def __init__(self, whole: PatternModel, names: tuple[str, ...]) -> None:
        self.whole = whole
        self.study = whole.study
        self.fitted = whole.fitted
        self._names = names

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def of_tests(self) -> Model:
        return self.whole

    @property
    def reports_posterior(self) -> bool:
        return self.whole.reports_posterior

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan = self.whole.interval_plan(measure)
        clusters = plan.effective_clusters[:1].repeat(len(self.names))
        if self.study.dependent_clusters is not None:
            clusters = np.minimum(clusters, _clusters_behind(self.whole, measure))
        alone = [repr(name) for name, own in zip(self.names, clusters, strict=True) if own < _ALONE]
        if alone and isinstance(measure, LogOddsRatios):
            finding = Finding(
                f"The odds ratio of {listed(alone)} rests on a single cluster, so it cannot be "
                "told from that cluster's own level of disease, and its limits may be too narrow.",
                "Do not report it as the covariate's effect.",
            )
            plan = replace(plan, findings=(*plan.findings, finding))
        return replace(
            plan,
            conditions=plan.conditions[:1] * len(self.names),
            effective_clusters=clusters,
        )

    def class_weights(self) -> Array:
        return self.whole.class_weights()

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        return self.whole.sample_posterior(statistic, plan, share_out)

    def batch_size(self, start: Start) -> int:
        return self.whole.batch_size(start)

    def refit(self, weights: Array, start: Start) -> tuple[ClassDistributions, Influence]:
        return self.whole.refit(weights, start)

    def influence(self, statistic: Stack) -> Array:
        return self.whole.influence(statistic)
