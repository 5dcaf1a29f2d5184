"""A model of several subgroups side by side, so that one set of draws serves them all.

Its outputs are each subgroup's tests, and then the tests adjusted for the subgroup. That is the
mean over the subgroups by their cases (Janes and Pepe 2009), or by their subjects for a measure
that depends on the prevalence.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from .._checks import Array
from .._distributions import ClassDistributions
from .._inference.plan import PosteriorPlan, PosteriorSample, ShareOut, posterior_medians
from .._measures import Measure, Prevalence, Stack
from .._model import Advice, Influence, Refittable, Sampleable, Start
from .._study import Study
from .._study.sampling import Sampling


@dataclass(frozen=True, eq=False)
class GroupedClasses:
    """Stands where a measure expects class distributions."""

    parts: Sequence[ClassDistributions]
    sizes: Array  # (batch, groups) subjects

    def _measured_by(self, measure: Measure) -> Array:
        values = np.stack([measure(part) for part in self.parts], axis=1)
        ill = np.column_stack([part.prevalence[:, -1] for part in self.parts])
        return _with_adjusted(values, _weights(measure, self.sizes, ill))


def _weights(measure: Measure, sizes: Array, ill: Array) -> Array:
    """Return (batch, groups) weights, given the sizes and the shares that are cases."""
    return sizes * (np.ones_like(ill) if measure.uses_prevalence else ill)


def _with_adjusted(values: Array, weights: Array) -> Array:
    """Turn (batch, groups, tests) values into (batch, outputs)."""
    adjusted = (values * weights[..., None]).sum(axis=1) / weights.sum(axis=1, keepdims=True)
    return np.hstack([values.reshape(len(values), -1), adjusted])


class Subgroups(Sampleable):
    """What both ways of getting the subgroups share. `whole` is the fit to everybody."""

    tempers = False

    def __init__(self, whole: Sampleable, groups: Sequence[int]) -> None:
        self.whole, self.groups, self.study = whole, groups, whole.study
        self.discrete, self.joint_posterior = whole.discrete, whole.joint_posterior
        self.coarsens = whole.coarsens

    @property
    def names(self) -> tuple[str, ...]:
        titles = [*(self.study.subgroup_names[g] for g in self.groups), "adjusted"]
        return tuple(f"{test} in {title}" for title in titles for test in self.study.names)

    @property
    def gold_standard(self) -> bool:
        return self.whole.gold_standard

    @property
    def caveats(self) -> tuple[str, ...]:
        return self.whole.caveats

    def effective_clusters(self, among: Array | bool = True) -> Array:
        in_group: Any = (self.study.subgroup == np.array(self.groups)[:, None]) & among
        parts = [*in_group, in_group.any(axis=0)]
        return np.concatenate([self.whole.effective_clusters(rows) for rows in parts])

    def _sizes(self, weights: Array) -> Array:
        """Return the (batch, groups) subjects, for (batch, rows) weights."""
        places = cast(Array, self.study.subgroup) + 1
        totals = [np.bincount(places, own, len(self.study.subgroup_names) + 1) for own in weights]
        return np.array(totals)[:, np.add(self.groups, 1)]


class SeparateFits(Subgroups):
    """Each subgroup has a model of its own `rows`, which include any panel."""

    def __init__(self, whole: Sampleable, models: dict[int, Any], rows: Sequence[Array]) -> None:
        super().__init__(whole, list(models))
        self.models, self.rows = list(models.values()), rows

    @cached_property
    def fitted(self) -> Any:  # type: ignore[override]
        return GroupedClasses([m.fitted for m in self.models], self._sizes(self.study.counts[None]))

    @property
    def class_sizes(self) -> Array:
        return np.min([model.class_sizes for model in self.models], axis=0)

    def advise(self, measure: Measure) -> list[Advice]:
        by_group = [model.advise(measure) for model in self.models]
        adjusted = [min(own, key=Advice.caution) for own in zip(*by_group, strict=True)]
        return [*(advice for own in by_group for advice in own), *adjusted]

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """The subgroups' posteriors are independent, so their draws are simply set side by side."""
        (measure,), n_tests = statistic.measures, self.study.n_tests
        both = Stack((measure, Prevalence()))
        samples = [model.sample_posterior(both, plan, share_out) for model in self.models]
        n_draws = min(len(sample.values) for sample in samples)
        drawn = np.stack([sample.values[-n_draws:] for sample in samples], axis=1)
        weights = _weights(measure, self.fitted.sizes, drawn[..., -1])
        values = _with_adjusted(drawn[..., :n_tests], weights)
        values[:, list(statistic.ignored)] = 0
        medians = any(sample.report_medians for sample in samples)
        note = "Estimates are posterior medians." if medians else samples[0].notes[0]
        warnings = tuple(warning for sample in samples for warning in sample.warnings)
        return PosteriorSample(values, medians, (note,), warnings, posterior_medians(values))

    def influence_for_design(self, statistic: Stack) -> Array:
        influences = [model.influence_for_design for model in self.models]
        n_tests, weights = self.study.n_tests, self.study.counts[None]

        def stacked(own: Callable[[Stack], Array]) -> Influence:
            return lambda asked: (found := own(asked)).reshape(-1, n_tests, found.shape[-1])

        blocks = self._blocks(self.fitted, list(map(stacked, influences)), statistic)
        return self._dense(blocks).reshape(-1, weights.shape[1])

    def _blocks(
        self, classes: GroupedClasses, influences: Sequence[Influence], statistic: Stack
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each group's (batch, tests, its rows) influences on its own and adjusted values.

        The adjusted value a = Σ c θ / Σ c has the derivative (c dθ + (θ - a) dc) / Σ c. The weight
        is c = N p for N subjects with the share p of cases, or else N.
        """
        (measure,), n_tests = statistic.measures, self.study.n_tests
        *values, adjusted = np.split(classes._measured_by(measure), len(self.models) + 1, axis=1)
        ill = np.column_stack([part.prevalence[:, -1] for part in classes.parts])
        weights = _weights(measure, classes.sizes, ill)
        total = weights.sum(axis=1)[:, None, None]
        for g, (influence, rows) in enumerate(zip(influences, self.rows, strict=True)):
            own = influence(Stack((measure,)))
            in_weight: Any = cast(Array, self.study.subgroup)[rows] == self.groups[g]
            if not measure.uses_prevalence:
                in_share = influence(Stack((Prevalence(),)))[:, :1]
                in_weight = (
                    ill[:, g, None, None] * in_weight + classes.sizes[:, g, None, None] * in_share
                )
            moved = weights[:, g, None, None] * own + (values[g] - adjusted)[..., None] * in_weight
            yield own[:, :n_tests], moved / total

    def _dense(self, blocks: Iterator[tuple[Array, Array]]) -> Array:
        """Return (batch, outputs, rows)."""
        parts, adjusted = [], 0.0
        for (own, moved), rows in zip(blocks, self.rows, strict=True):
            wide = np.zeros((2, *own.shape[:2], len(self.study.counts)))
            wide[..., rows] = own, moved
            parts.append(wide[0])
            adjusted = adjusted + wide[1]
        return np.concatenate([*parts, adjusted], axis=1)


class SeparateRefits(SeparateFits, Refittable):
    """One row of weights refits every subgroup, so they vary together as the design makes them."""

    @property
    def differentiable(self) -> bool:  # type: ignore[override]
        return all(model.differentiable for model in self.models)

    @property
    def empirical(self) -> bool:
        return all(model.empirical for model in self.models)

    def batch_size(self, start: Start) -> int:
        return max(min(model.batch_size(start) for model in self.models) // len(self.models), 1)

    def refit(self, weights: Array, start: Start) -> tuple[Any, Influence]:
        pairs = zip(self.models, self.rows, strict=True)
        parts, influences = zip(
            *(m.refit(weights[:, rows], start) for m, rows in pairs), strict=True
        )
        classes = GroupedClasses(parts, self._sizes(weights))
        return classes, lambda statistic: self._dense(self._blocks(classes, influences, statistic))

    def delta_covariance(self, statistic: Stack, sampling: Sampling) -> Array:
        """A subject moves only its subgroup and the adjusted values, so influences are sparse."""
        influences = [lambda asked, m=model: m.influence(asked)[None] for model in self.models]
        blocks = self._blocks(self.fitted, influences, statistic)
        n_rows, parts, adjusted = len(self.study.counts), [], np.zeros(self.study.tests.shape[::-1])
        for (own, moved), rows in zip(blocks, self.rows, strict=True):
            starts = len(rows) * np.arange(own.shape[1] + 1)
            entries = own.ravel(), np.tile(rows, own.shape[1]), starts
            parts.append(sparse.csr_array(entries, shape=(own.shape[1], n_rows)))
            adjusted[:, rows] += moved[0]
        return sampling.sparse_covariance(sparse.vstack([*parts, sparse.csr_array(adjusted)]))


@dataclass(frozen=True)
class _Split(Stack):
    """A statistic of the subgroups, for a model that knows nothing of them."""

    split: Any = None

    def __call__(self, classes: ClassDistributions) -> Array:
        return super().__call__(self.split(classes))


class SharedFit(Subgroups, Refittable):
    """One model of populations that share their tests. A subgroup holds whole populations."""

    whole: Any

    def __init__(self, whole: Refittable, members: Array) -> None:
        """`members` has shape (groups, populations)."""
        super().__init__(whole, range(len(members)))
        self.members, self.tempers = members, whole.tempers

    def _split(self, classes: Any) -> GroupedClasses:
        subjects = np.einsum("gp,bp,bpk->gbk", self.members, classes.shares, classes.by_population)
        sizes = subjects.sum(axis=2, keepdims=True)
        parts = [replace(classes, prevalence=own) for own in subjects / sizes]
        return GroupedClasses(parts, sizes[..., 0].T)

    def _for_whole(self, statistic: Stack) -> Stack:
        return _Split(statistic.measures, statistic.ignored, self._split)

    @cached_property
    def fitted(self) -> Any:  # type: ignore[override]
        return self._split(self.whole.fitted)

    @property
    def class_sizes(self) -> Array:
        return self.whole.class_sizes

    def advise(self, measure: Measure) -> list[Advice]:
        return self.whole.advise(measure) * (len(self.groups) + 1)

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


def group_rows(study: Study, group: int, panel: bool) -> Array:
    """Return the positions of a subgroup's rows, with any panel's."""
    return np.flatnonzero((study.subgroup == group) | (study.verified & panel))
