"""Subgroups of one latent-class fit, in which they share the tests and differ in prevalence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...._checks import Array
from ...._distributions import ClassDistributions
from ...._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ...._intervals import IntervalResult
from ...._intervals.joint import JointTest
from ...._intervals.model import BEST_FIT, Influence, Refittable, Start
from ...._intervals.plan import IntervalPlan
from ...._intervals.subgroups.equality import relative_covariance, weighted_test
from ...._intervals.widening import degrees_of_freedom, effect_note, effective_clusters
from ...._measures import Measure, Stack
from ...._measures.base import ClassesInGroups
from ...._study import Study, distinct_rows
from .own_prevalences import Converted, OwnPrevalences, SubgroupClasses

OWN_DESIGN = "Each group and each comparison has its own design effect, from resampling the units."


@dataclass(frozen=True, eq=False)
class GroupedClasses(ClassesInGroups):
    """A measure of these is each subgroup's tests in turn, and then their mean by subjects."""

    parts: Sequence[ClassDistributions]
    sizes: Array  # (groups, batch, 1) subjects

    def measured_by(self, measure: Measure) -> Array:
        values = np.array([measure(part) for part in self.parts])
        return np.hstack([*values, (values * self.sizes).sum(axis=0) / self.sizes.sum(axis=0)])


@dataclass(frozen=True, eq=False)
class BenchmarkedClasses(ClassesInGroups):
    """The same, but the mean is the whole study's value, plus what the groups' spread adds to it.

    So neither the groups' priors nor their sampling noise add up in the mean. With the measure m,
    the groups' shares w and their mean prevalence c, the addition is Σ w m(c + signal (π - c)) -
    m(c). For the prevalence itself that is 0, unless some subjects are in no group.
    """

    classes: SubgroupClasses

    def measured_by(self, measure: Measure) -> Array:
        whole = self.classes
        assert whole.shares is not None

        def at(prevalence: Array) -> Array:
            return measure(replace(whole, prevalence=prevalence))

        own = whole.by_population.swapaxes(0, 1)
        values = np.array([at(each) for each in own])
        shrunk = values
        if whole.signal < 1:
            shrunk = np.array(
                [at(each) for each in whole.centre + whole.signal * (own - whole.centre)]
            )
        added = np.einsum("bg,gbt->bt", whole.shares, shrunk) - at(whole.centre)
        mean = np.clip(measure(whole) + added, *measure.bounds(len(whole.labels)))
        return np.hstack([*values, mean])


class SharedFit(Refittable):
    """One model of populations that share their tests. A subgroup holds whole populations."""

    discrete = True
    estimate_name = BEST_FIT

    def __init__(self, whole: Refittable, members: Array) -> None:
        """`members` has shape (groups, populations)."""
        self.whole, self.members, self.study = whole, members, whole.study

    @property
    def names(self) -> tuple[str, ...]:
        titles = [*self.study.subgroup_names, "adjusted"]
        return tuple(f"{test} in {title}" for title in titles for test in self.study.names)

    @cached_property
    def fitted(self) -> Any:  # type: ignore[override]
        return self._split(self.whole.fitted)

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan, n_groups = self.whole.interval_plan(measure), len(self.members)
        own = [effective_clusters(self.whole, self.study.subgroup == g) for g in range(n_groups)]
        return replace(
            plan,
            conditions=plan.conditions * (n_groups + 1),
            effective_clusters=np.concatenate([*own, plan.effective_clusters]),
        )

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

    def _split(self, classes: Any) -> ClassesInGroups:
        subjects = np.einsum("gp,bp,bpk->gbk", self.members, classes.shares, classes.by_population)
        sizes = subjects.sum(axis=2, keepdims=True)
        return GroupedClasses([replace(classes, prevalence=own) for own in subjects / sizes], sizes)

    def _for_whole(self, statistic: Stack) -> Stack:
        return Converted.of(statistic, self._split)


class SharedTests(SharedFit):
    """Subgroups that are no populations: each has its own prevalence, given the whole's tests."""

    whole: OwnPrevalences

    def __init__(self, groups: OwnPrevalences) -> None:
        super().__init__(groups, np.eye(len(groups.study.subgroup_names)))

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        """Only the mean, whose draws are the whole study's, is stretched by a design effect."""
        in_mean = np.arange(len(self.names)) >= len(self.names) - self.study.n_tests
        return replace(super().interval_plan(measure), sampled_share=np.outer(in_mean, in_mean))

    def influence_for_design(self, statistic: Stack) -> Array:
        return self.whole.influence_for_design(self._for_whole(statistic))

    def _split(self, classes: Any) -> BenchmarkedClasses:
        return BenchmarkedClasses(classes)


def equal_prevalence_test(groups: OwnPrevalences) -> JointTest:
    """Return the score test that all subgroups have the same share of two classes.

    A subject's score is (f₁ - f₀) / (π · f), for the chances f of its results and the whole study's
    prevalence π. Its variance is pooled over the groups, among subjects with the same tests and
    verification. No group's prior or own variance enters. For one test it is Pearson's chi-square.
    """
    study, cells, fit = groups.study, groups.cells, groups.whole.fitted
    chances = groups.class_chances(fit)[:, 0, cells.cell]
    half = 0.5 / study.n_subjects  # of a subject, so that no score is infinite
    scores = (chances[1] - chances[0]) / (fit.prevalence[0].clip(half) @ chances)

    named = cells.group[cells.cell] < len(study.subgroup_names)
    rows, group, scores = cells.rows[named], cells.group[cells.cell][named], scores[named]
    weights = study.counts[rows]
    squares = weights if study.squared_weights is None else study.squared_weights[rows]
    sizes, subjects = np.bincount(group, weights), study.subjects[rows]
    scores = scores - np.average(scores, weights=weights)
    means = np.bincount(group, weights * scores) / sizes

    kind = distinct_rows([study.verified[rows], *np.isnan(study.tests[rows]).T])[1]
    pooled = np.bincount(kind, subjects * scores**2) / np.bincount(kind, subjects)
    working = np.bincount(group, squares * pooled[kind]) / sizes**2

    relative, design_df = np.eye(len(sizes)), None
    if study.dependent_clusters is not None:
        residuals = (scores - means[group]) / sizes[group]
        influence = csr_array((residuals, (group, rows)), shape=(len(sizes), len(study.counts)))
        independent = np.bincount(group, squares * residuals**2)
        relative = relative_covariance(study.sampling().sparse_covariance(influence), independent)
        own = (effective_clusters(groups, study.subgroup == g)[0] for g in range(len(sizes)))
        design_df = (
            degrees_of_freedom(study, effective_clusters(groups)[0]),
            sum(degrees_of_freedom(study, each) for each in own),
        )
    return weighted_test(means, working, relative, None, design_df)


def with_own_design(joint: IntervalResult, study: Study) -> IntervalResult:
    """Say how a posterior of `SharedTests` allows for clusters: by no single design effect."""
    if not joint._credible or study.dependent_clusters is None:
        return joint
    of_mean = effect_note(joint._draws, np.ones(len(joint.names), bool), joint._comparable)
    return replace(
        joint, notes=(*(note for note in joint.notes if note not in of_mean), OWN_DESIGN)
    )
