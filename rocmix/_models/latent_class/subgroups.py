"""Subgroups of one latent-class fit, in which they share the tests and differ in prevalence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ..._distributions import ClassDistributions
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ..._intervals.model import BEST_FIT, Influence, Refittable, Start
from ..._intervals.plan import IntervalPlan
from ..._intervals.widening import effective_clusters
from ..._measures import Measure, Stack
from ..._measures.base import ClassesInGroups
from .model import PatternModel


@dataclass(frozen=True, eq=False)
class GroupedClasses(ClassesInGroups):
    """A measure of these is each subgroup's tests in turn, and then their mean by subjects."""

    parts: Sequence[ClassDistributions]
    sizes: Array  # (groups, batch, 1) subjects

    def measured_by(self, measure: Measure) -> Array:
        values = np.array([measure(part) for part in self.parts])
        return np.hstack([*values, (values * self.sizes).sum(axis=0) / self.sizes.sum(axis=0)])


@dataclass(frozen=True)
class _Split(Stack):
    """A statistic of the subgroups, for a model that knows nothing of them."""

    split: Any = None

    def __call__(self, classes: ClassDistributions) -> Array:
        return super().__call__(self.split(classes))


class SharedFit(Refittable):
    """One model of populations that share their tests. A subgroup holds whole populations."""

    discrete = True
    estimate_name = BEST_FIT

    def __init__(self, whole: PatternModel, members: Array) -> None:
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

    def _split(self, classes: Any) -> GroupedClasses:
        subjects = np.einsum("gp,bp,bpk->gbk", self.members, classes.shares, classes.by_population)
        sizes = subjects.sum(axis=2, keepdims=True)
        return GroupedClasses([replace(classes, prevalence=own) for own in subjects / sizes], sizes)

    def _for_whole(self, statistic: Stack) -> Stack:
        return _Split(statistic.measures, statistic.ignored, self._split)
