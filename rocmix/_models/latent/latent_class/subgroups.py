"""Subgroups of one latent-class fit, in which they share the tests and differ in prevalence.

If subgroups are made of populations, their prevalences are in the fit already. Otherwise they come
from `cut_model.py`. From either, `SharedFit` gives a measure in each subgroup, and its mean.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...._checks import Array
from ...._factors.coding import PopulationClasses
from ...._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ...._intervals.joint import JointTest
from ...._intervals.model import BEST_FIT, Influence, Refittable, Start
from ...._intervals.plan import IntervalPlan
from ...._intervals.subgroups.equality import relative_covariance, weighted_test
from ...._intervals.widening import degrees_of_freedom, effective_clusters
from ...._measures import Measure, Stack
from ...._measures.base import ClassesInGroups
from ...._study import distinct_rows
from .cut_model import Converted, OwnPrevalences, own_prevalences
from .model import PatternModel


@dataclass(frozen=True, eq=False)
class GroupedClasses(ClassesInGroups):
    """A measure of these is that of each subgroup's tests in turn, and then their mean.

    The mean is the whole study's value, plus what the groups' spread adds to it. With the measure
    m, the whole's prevalence p, and the groups' prevalences π, shares w and centre c, it is

        Σ w m(c + shrinkage (π - c)) + m(p) - m(c)

    So neither the groups' priors nor their sampling noise add up in it. Where the fit itself
    estimates π there is no `centre`, and the mean is Σ w m(π).
    """

    whole: PopulationClasses
    prevalences: Array  # (groups, batch, classes)
    shares: Array  # (batch, groups), adding up to 1
    centre: Array | None = None  # (batch, classes)
    shrinkage: float = 1.0

    def measured_by(self, measure: Measure) -> Array:
        """Return (batch, (groups + 1) * tests)."""

        def at(prevalence: Array) -> Array:
            return measure(replace(self.whole, prevalence=prevalence))

        by_group = [at(prevalence) for prevalence in self.prevalences]
        terms = by_group
        if self.centre is not None and self.shrinkage < 1:
            shrunk = self.centre + self.shrinkage * (self.prevalences - self.centre)
            terms = [at(prevalence) for prevalence in shrunk]
        mean = np.einsum("bg,gbt->bt", self.shares, np.array(terms))
        if self.centre is not None:
            added = mean - at(self.centre)
            mean = np.clip(measure(self.whole) + added, *measure.bounds(len(self.whole.labels)))
        return np.hstack([*by_group, mean])


class SharedFit(Refittable):
    """One fit whose outputs are the tests in each subgroup, and then their mean over the groups."""

    discrete = True
    estimate_name = BEST_FIT

    def __init__(self, model: PatternModel) -> None:
        self.study = model.study
        self.cut_model = cut_model(model)
        self.whole: Refittable = self.cut_model or model
        self.members = None if self.cut_model else _populations_in_subgroups(model)

    @property
    def reports_posterior(self) -> bool:
        return self.whole.reports_posterior

    @property
    def names(self) -> tuple[str, ...]:
        titles = [*self.study.subgroup_names, "adjusted"]
        return tuple(f"{test} in {title}" for title in titles for test in self.study.names)

    @cached_property
    def fitted(self) -> Any:  # type: ignore[override]
        return self._split(self.whole.fitted)

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        """Return the whole's plan, with each subgroup's own number of clusters."""
        plan = self.whole.interval_plan(measure)
        groups = range(len(self.study.subgroup_names))
        clusters = [effective_clusters(self.whole, self.study.subgroup == g) for g in groups]
        plan = replace(
            plan,
            conditions=plan.conditions * (len(groups) + 1),
            effective_clusters=np.concatenate([*clusters, plan.effective_clusters]),
        )
        if self.cut_model is None:
            return plan
        # Only the mean, whose draws are the whole study's, is stretched by a design effect.
        is_mean = np.arange(len(self.names)) >= len(groups) * self.study.n_tests
        return replace(plan, sampled_share=np.outer(is_mean, is_mean))

    def class_weights(self) -> Array:
        return self.whole.class_weights()

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        return self.whole.sample_posterior(self._for_whole(statistic), plan, share_out)

    def batch_size(self, start: Start) -> int:
        return self.whole.batch_size(start)

    def refit(self, weights: Array, start: Start) -> tuple[Any, Influence]:
        classes, influence = self.whole.refit(weights, start)
        return self._split(classes), lambda statistic: influence(self._for_whole(statistic))

    def influence(self, statistic: Stack) -> Array:
        return self.whole.influence(self._for_whole(statistic))

    def influence_for_design(self, statistic: Stack) -> Array:
        return self.whole.influence_for_design(self._for_whole(statistic))

    def _split(self, classes: Any) -> GroupedClasses:
        """Return the subgroups' classes, from those of `whole`."""
        if self.members is None:
            prevalences = classes.by_population.swapaxes(0, 1)
            return GroupedClasses(
                classes, prevalences, classes.shares, classes.centre, classes.shrinkage
            )
        joint = np.einsum("gp,bp,bpk->gbk", self.members, classes.shares, classes.by_population)
        sizes = joint.sum(axis=2)
        return GroupedClasses(classes, joint / sizes[..., None], (sizes / sizes.sum(axis=0)).T)

    def _for_whole(self, statistic: Stack) -> Stack:
        return Converted.of(statistic, self._split)


def cut_model(model: PatternModel) -> OwnPrevalences | None:
    """Like `own_prevalences`. With covariates, subgroups may also cut across the populations."""
    if model.terms and model.coding.populations and _split(_members(model)).any():
        return OwnPrevalences(model)
    return own_prevalences(model)


def equal_prevalence_test(groups: OwnPrevalences) -> JointTest:
    """Return the score test that all subgroups have the same share of two classes.

    A subject's score is (f₁ - f₀) / (π · f), for the probabilities f of its results in each class
    and the whole study's prevalence π. Its variance is pooled over the groups, among subjects with
    the same tests and verification. No group's prior or own variance enters. For one test it is
    Pearson's chi-square.
    """
    study = groups.study
    cells = groups.cells
    fit = groups.whole.fitted
    in_named_group = cells.group[cells.cell] < len(study.subgroup_names)
    rows = cells.rows[in_named_group]
    cell = cells.cell[in_named_group]
    group = cells.group[cell]
    weights = study.counts[rows]
    squares = study.squares[rows]
    sizes = np.bincount(group, weights)

    # Each group's mean score. Half a subject in each class keeps the scores finite.
    probabilities = groups.class_probabilities(fit)[:, 0, cell]
    prevalence = fit.prevalence[0].clip(0.5 / study.n_subjects)
    scores = (probabilities[1] - probabilities[0]) / (prevalence @ probabilities)
    scores = scores - np.average(scores, weights=weights)
    means = np.bincount(group, weights * scores) / sizes

    # The means' variances under the null hypothesis, for independent subjects.
    kind = distinct_rows([study.verified[rows], *np.isnan(study.tests[rows]).T])[1]
    subjects = study.subjects[rows]
    pooled = np.bincount(kind, subjects * scores**2) / np.bincount(kind, subjects)
    variances = np.bincount(group, squares * pooled[kind]) / sizes**2
    if study.dependent_clusters is None:
        return weighted_test(means, variances, np.eye(len(sizes)), None, None)

    # The design's effect on them, and its degrees of freedom.
    residuals = (scores - means[group]) / sizes[group]
    influence = csr_array((residuals, (group, rows)), shape=(len(sizes), len(study.counts)))
    independent = np.bincount(group, squares * residuals**2)
    relative = relative_covariance(study.sampling().sparse_covariance(influence), independent)
    clusters = [effective_clusters(groups, study.subgroup == g)[0] for g in range(len(sizes))]
    whole_df = degrees_of_freedom(study, effective_clusters(groups)[0])
    summed_df = sum(degrees_of_freedom(study, each) for each in clusters)
    return weighted_test(means, variances, relative, None, (whole_df, summed_df))


def _members(model: PatternModel) -> Array:
    """Return (subgroups + 1, populations): which meet which. The last row is no subgroup."""
    study = model.study
    population = model.structure.population(model.study)
    assert study.subgroup is not None
    members = np.zeros((len(study.subgroup_names) + 1, model.coding.n_populations))
    members[study.subgroup[population >= 0], population[population >= 0]] = 1
    return members


def _split(members: Array) -> Array:
    return members.sum(axis=0) > 1


def _populations_in_subgroups(model: PatternModel) -> Array:
    """Return (subgroups, populations): which belong to which. Refuse a population that is split."""
    members = _members(model)
    if (split := _split(members)).any():
        raise ValueError(
            f"The population {model.coding.populations[split.argmax()]!r} has one prevalence, but "
            f"lies in several subgroups. Join the two columns into one, and pass that as "
            f"population."
        )
    return members[:-1]
