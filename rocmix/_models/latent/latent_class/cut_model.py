"""Each subgroup's own prevalence, given the tests' parameters from the fit to everybody.

Nothing flows back from the groups to the tests (a cut model; Plummer 2015). So the whole study's
answers are those without subgroups, and the groups' priors cannot add up in them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...._checks import Array
from ...._distributions.discrete import sum_by
from ...._factors.coding import PopulationClasses
from ...._factors.populations import likeliest_shares
from ...._inference.influence import central_differences
from ...._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ...._intervals import IntervalResult
from ...._intervals.model import BEST_FIT, Influence, Refittable, Start
from ...._intervals.plan import IntervalPlan
from ...._intervals.widening import effect_note, effective_clusters
from ...._measures import Measure, Stack
from ...._parallel import batch_size
from ...._study import Study, distinct_rows, find_label
from .model import PatternModel
from .posterior import ClassLikelihoods, Objective
from .structure import PatternParameters, Structure

_TRACE = 1e-8  # of a subject in each class, which keeps a best fit off the boundary
_WEIGHT_STEP = 1e-4  # subjects, for a derivative by central differences
OWN_DESIGN = "Each group and each comparison has its own design effect, from resampling the units."


@dataclass(frozen=True, eq=False)
class SubgroupClasses(PopulationClasses):
    """The whole study's classes, with the subgroups in the place of populations."""

    # (batch, classes): the mean of the groups' prevalences, and of that of subjects in no group.
    centre: Array = field(kw_only=True)
    # The factor on the groups' departures from it that takes out their own uncertainty.
    shrinkage: float = field(default=1.0, kw_only=True)


@dataclass(frozen=True)
class Converted(Stack):
    """A statistic of classes that are first converted, for a model that knows nothing of that."""

    statistic: Any = None
    convert: Any = None

    @classmethod
    def of(cls, statistic: Stack, convert: Callable[[Any], Any]) -> Converted:
        return cls(statistic.measures, statistic.ignored, statistic, convert)

    def __call__(self, classes: Any) -> Array:
        return np.asarray(self.statistic(self.convert(classes)))


class Cells(NamedTuple):
    """The subjects by group and pattern, in the order of the groups. A panel is in no cell."""

    patterns: Study
    pattern: Array  # (cells,)
    group: Array  # (cells,); subjects in no subgroup form a last one
    rows: Array  # the study's rows that are in a cell
    cell: Array  # the cell of each of those

    @classmethod
    def of(cls, study: Study, structure: Structure) -> Cells:
        assert study.subgroup is not None
        patterns, pattern = structure.pooled.coding.merged(study)
        rows = np.flatnonzero(structure.population(study) >= 0)
        group = np.where(study.subgroup < 0, len(study.subgroup_names), study.subgroup)[rows]
        first, cell = distinct_rows([group, pattern[rows]])
        return cls(patterns, pattern[rows][first], group[first], rows, cell)

    def table(self, weights: Array) -> Array:
        """Sum (batch, rows) weights to (batch, cells)."""
        return sum_by(self.cell, len(self.group), weights[:, self.rows])

    def totals(self, table: Array) -> Array:
        """Sum (batch, cells) weights to (batch, groups)."""
        return sum_by(self.group, self.group[-1] + 1, table)


class OwnPrevalences(Refittable):
    """A fit to everybody, in which `Prevalence(population=...)` names a subgroup."""

    discrete = True
    estimate_name = BEST_FIT

    def __init__(self, whole: PatternModel) -> None:
        self.whole = whole
        self.study = whole.study

    @property
    def reports_posterior(self) -> bool:
        return self.whole.reports_posterior

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.study, self.whole.structure)

    @cached_property
    def _objective(self) -> Objective:
        return Objective(self.whole.structure.pooled, self.cells.patterns, self.whole.spacing)

    @cached_property
    def fitted(self) -> SubgroupClasses:  # type: ignore[override]
        return self._refitted(self.cells.table(self.study.counts[None]), self.whole.fitted)

    @cached_property
    def _weights_and_squares(self) -> Array:
        """Shape (2, groups): the sums of the subjects' weights w, and of w²."""
        study = self.study
        return self.cells.totals(self.cells.table(np.array([study.counts, study.squares])))

    @cached_property
    def _shrinkage_at_fit(self) -> float:
        """Return the factor √(1 - V / S) that gives the groups' estimates their true spread.

        S is their variance between the groups, and V their mean sampling variance. One subject has
        the covariance I⁻¹ - π πᵀ, where I is the mean of r rᵀ, for r = f / (π · f).
        """
        table = self.cells.table(self.study.counts[None])
        fit = self._maximum_likelihood(table, self.whole.fitted)
        assert fit.shares is not None
        centre = fit.centre[0]
        shares = fit.shares[0]

        probabilities = self.class_probabilities(self.whole.fitted)[:, 0]
        ratios = probabilities / (centre @ probabilities)
        information = (ratios * table / table.sum()) @ ratios.T
        per_subject = np.trace(np.linalg.pinv(information)) - centre @ centre

        weight, square = self._weights_and_squares[:, : len(shares)]
        within = per_subject * (shares * (1 - shares)) @ (square / weight**2)
        between = shares @ ((fit.by_population[0] - centre) ** 2).sum(axis=1)
        return float(np.sqrt(np.clip(1 - within / (between + 1e-300), 0, 1)))

    @property
    def log_likelihood(self) -> float:
        """The study's log-likelihood, with each subgroup at its own prevalence."""
        assert self.study.subgroup is not None
        odds = self.class_weights().T * self.prevalence_ratios(self.study.subgroup)
        return self.whole.log_likelihood + float(self.study.counts @ np.log(odds.sum(axis=1)))

    def prevalence_ratios(self, groups: Array) -> Array:
        """Return (rows, classes): each group's prevalence over that of the fit, and 1 for -1."""
        if self.whole.coding.populations or self.whole.terms:  # the fit has them already
            return np.ones((len(groups), 1))
        ratios = self.fitted.by_population[0] / self.whole.parameters.prevalence[0]
        return np.where(groups[:, None] < 0, 1, ratios[groups])

    def class_weights(self) -> Array:
        return self.whole.class_weights()

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        """The draws have each group's design in them, so no design effect stretches them."""
        plan = replace(self.whole.interval_plan(measure), sampled_share=0.0)
        if (name := getattr(measure, "population", None)) is not None:
            own = self.study.subgroup == find_label(name, self.study.subgroup_names, "population")
            plan = replace(plan, effective_clusters=effective_clusters(self.whole, own))
        if (self.fitted.by_population[0] * self.sizes[:, None]).min() < 0.5:
            reason = "Some subgroup's prevalence is estimated at the boundary, as 0 or 1."
            conditions = tuple({"rate at the boundary": reason, **c} for c in plan.conditions)
            plan = replace(plan, conditions=conditions)
        return plan

    @property
    def sizes(self) -> Array:
        """The (groups,) subjects."""
        totals = self.cells.totals(self.cells.table(self.study.subjects[None]))
        return totals[0, : len(self.study.subgroup_names)]

    def class_probabilities(self, classes: PopulationClasses) -> Array:
        """Return (classes, batch, cells): P(pattern | class), up to a factor for each cell."""
        return self._class_probabilities(self._objective, _parameters(classes))

    def _class_probabilities(self, objective: Objective, at: PatternParameters) -> Array:
        by_pattern = ClassLikelihoods(objective, at).probabilities
        return by_pattern[..., objective.pattern[self.cells.pattern]]

    def _with_groups(self, classes: Any, own: Array, totals: Array) -> SubgroupClasses:
        """Add (batch, groups, classes) prevalences and (batch, groups) weights to the classes."""
        names = self.study.subgroup_names
        named = totals[:, : len(names)]
        return SubgroupClasses(
            classes.levels,
            classes.masses,
            classes.prevalence,
            classes.labels,
            populations=names,
            by_population=own[:, : len(names)],
            shares=named / named.sum(axis=1, keepdims=True),
            loadings=classes.loadings,
            dependence=classes.dependence,
            centre=np.einsum("bg,bgk->bk", totals / totals.sum(axis=1, keepdims=True), own),
        )

    # Refits

    def _refitted(self, table: Array, classes: Any) -> SubgroupClasses:
        return replace(self._maximum_likelihood(table, classes), shrinkage=self._shrinkage_at_fit)

    def _maximum_likelihood(self, table: Array, classes: Any) -> SubgroupClasses:
        """Estimate each group's prevalence from (batch, cells) weights, given the tests' classes.

        Either the table or the classes may be a batch of one. An empty group gets NaN.
        """
        probabilities = self.class_probabilities(classes)
        totals = self.cells.totals(table)
        trace = _TRACE * totals[..., None] * np.ones(len(probabilities)) + 1e-100
        prevalences = likeliest_shares(probabilities, table, self.cells.group, trace)
        prevalences = np.where(totals[..., None] > 0, prevalences, np.nan)

        n_batch = len(prevalences)
        if n_batch > len(classes.prevalence):
            masses = tuple(each.repeat(n_batch, axis=0) for each in classes.masses)
            overall = classes.prevalence.repeat(n_batch, axis=0)
            classes = replace(classes, masses=masses, prevalence=overall)
        return self._with_groups(
            classes, prevalences, np.broadcast_to(totals, prevalences.shape[:2])
        )

    def batch_size(self, start: Start) -> int:
        return min(self.whole.batch_size(start), self._draws_at_once(self._objective))

    def refit(self, weights: Array, start: Start) -> tuple[SubgroupClasses, Influence]:
        def influence(statistic: Stack) -> Array:
            parts = []
            for resample in weights:
                fit, of_whole = self.whole.refit(resample[None], start)
                parts.append(self._influence(resample, fit, of_whole, statistic))
            return np.vstack(parts)

        classes = self.whole.refit(weights, start)[0]
        return self._refitted(self.cells.table(weights), classes), influence

    def influence(self, statistic: Stack) -> Array:
        def of_whole(converted: Stack) -> Array:
            return self.whole.influence(converted)[None]

        return self._influence(self.study.counts, self.whole.fitted, of_whole, statistic)[0]

    def influence_for_design(self, statistic: Stack) -> Array:
        """Those of the whole study, which set the tempering of its likelihood."""
        return self.whole.influence(Converted.of(statistic, self.as_if_equal))

    def as_if_equal(self, classes: Any) -> SubgroupClasses:
        """Return the whole study's classes, with its prevalence in every subgroup."""
        own = classes.prevalence[:, None].repeat(len(self.study.subgroup_names), axis=1)
        return self._with_groups(classes, own, np.ones(own.shape[:2]))

    def _influence(
        self, weights: Array, classes: Any, of_whole: Influence, statistic: Stack
    ) -> Array:
        """Return (1, outputs, rows): a row moves the whole fit, and its own group's prevalence."""
        table = self.cells.table(weights[None])
        total = of_whole(Converted.of(statistic, partial(self._refitted, table))).copy()
        in_cells = central_differences(
            lambda tables: statistic(self._refitted(tables.T, classes)).T,
            table.T,
            np.array([_WEIGHT_STEP]),
        )[0]
        total[0][:, self.cells.rows] += in_cells[self.cells.cell].T
        return total

    # The posterior

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        with_groups = partial(self.draw_groups, plan=plan, share_out=share_out)
        return self.whole.sample_posterior(Converted.of(statistic, with_groups), plan, share_out)

    def draw_groups(
        self, classes: PopulationClasses, plan: PosteriorPlan, share_out: ShareOut
    ) -> SubgroupClasses:
        """Add the subgroups' prevalences to draws of the whole study's classes."""
        return share_out(lambda _, rng: self._drawn(classes, plan, rng), 1, 1)[0]

    def _drawn(
        self, classes: PopulationClasses, plan: PosteriorPlan, rng: np.random.Generator
    ) -> SubgroupClasses:
        """Draw each group's prevalence once for each draw of the tests' parameters.

        It is the weighted likelihood bootstrap (Newton and Raftery 1994), with a gamma weight for
        each subject and for one prior subject in each class. For a perfect test that gives exactly
        the beta posterior of a flat prior. Clusters and a survey's units are resampled instead, so
        that each group and each difference has its own design effect. Beside its prior, a group
        weighs as its effective size (Σ w)² / Σ w², whatever the scale of its weights.
        """
        study = self.study
        cells = self.cells
        target = self.whole.target()
        objective = Objective(target.structure.pooled, cells.patterns, target.spacing)
        weight, square = self._weights_and_squares
        scale = (weight / square)[cells.group]
        counts = cells.table(plan.tempered(study).counts[None])
        at = _parameters(classes)
        sampling = study.sampling()

        parts = []
        totals = []
        step = self._draws_at_once(objective)
        for first in range(0, len(at.rates), step):
            some = PatternParameters(*(each[first : first + step] for each in at))
            size = len(some.rates)
            if study.dependent_clusters is None:
                table = rng.standard_gamma(counts.repeat(size, axis=0))
            else:
                table = plan.power * cells.table(sampling.bootstrap_weights(size, rng))
            prior = rng.standard_exponential((size, len(weight), study.n_classes))
            probabilities = self._class_probabilities(objective, some)
            parts.append(likeliest_shares(probabilities, table * scale, cells.group, prior))
            totals.append(cells.totals(table) + 1e-100)
        drawn = self._with_groups(classes, np.vstack(parts), np.vstack(totals))
        return replace(drawn, shrinkage=_shrinkage_of_draws(drawn))

    def _draws_at_once(self, objective: Objective) -> int:
        n_classes = self.study.n_classes
        n_rows = len(self.study.counts)
        by_node = objective.likelihood.n_nodes * n_classes * len(objective.counts)
        return batch_size(max(by_node, n_classes**2 * n_rows, len(self.study.sampling().units)))


def _parameters(classes: PopulationClasses) -> PatternParameters:
    """Return the tests' parameters, for one population. A fit by EM has no dependence."""
    assert classes.rates is not None
    by_class = classes.rates.shape[:2]
    return PatternParameters(
        classes.prevalence[:, None],
        classes.rates,
        np.zeros(classes.rates.shape[:3]) if classes.loadings is None else classes.loadings,
        np.zeros((*by_class, 0)) if classes.dependence is None else classes.dependence,
    )


def _shrinkage_of_draws(drawn: SubgroupClasses) -> float:
    """Return the factor that gives the draws of the groups their true spread.

    Let the groups' estimates have the variance S between them, and each the posterior variance V.
    The draws then spread by S + V, and the true values by S - V.
    """
    assert drawn.shares is not None
    departures = drawn.by_population - drawn.centre[:, None]
    weights = drawn.shares.mean(axis=0)
    between = (weights @ departures.mean(axis=0) ** 2).sum()
    within = (weights @ departures.var(axis=0)).sum()
    return float(np.sqrt(max(between - within, 0) / (between + within + 1e-300)))


def own_prevalences(model: PatternModel) -> OwnPrevalences | None:
    """Return the cut model of the subgroups, or None if they are absent or made of populations."""
    if not model.study.subgroup_names:
        return None
    if model.coding.populations and not model.structure.of_subgroups:
        return None
    return OwnPrevalences(model)


def with_own_design(joint: IntervalResult, study: Study) -> IntervalResult:
    """Say how a posterior of the cut model allows for clusters: by no single design effect."""
    if not joint._credible or study.dependent_clusters is None:
        return joint
    of_mean = effect_note(joint._draws, np.ones(len(joint.names), bool), joint._measure.comparable)
    others = [note for note in joint.notes if note not in of_mean]
    return replace(joint, notes=(*others, OWN_DESIGN))
