"""Subgroups that were each fitted alone, and how their estimates vary together."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import linalg, sparse

from ..._checks import Array, check_limit
from ..._measures import Stack
from ..._parallel import collecting_errors
from ..base import Draws, IntervalMethod
from ..compute import Question, Request
from ..engine import is_smooth, keeps_class_sizes, quietly
from ..model import Refittable
from ..result import IntervalResult
from ..widening import rescaling, stretch_covariance

_RESAMPLES_FOR_CORRELATION = 400


@dataclass(frozen=True, eq=False)
class Group:
    """One subgroup's own fit and own intervals, and its place in the whole study."""

    name: Any
    question: Question
    request: Request
    result: IntervalResult
    rows: Array  # positions in the whole study, with those of any panel
    inside: Array  # for each of those: False for a panel's

    def draws(self, strategy: IntervalMethod, needed: Array) -> Draws:
        """Return a strategy's draws of the (tests,) `needed`, from `result` if it has them."""
        for place, route in enumerate(self.result._routes):
            same = strategy is self.request.chosen or strategy == route.strategy
            if same and (np.array(self.result._taken)[needed] >= place).all():
                return replace(route.draws, warnings=(), notes=())  # `result` has said them
        return self.request.draw(strategy, [self.question], needed[None])[0]


@dataclass(frozen=True, eq=False)
class Groups:
    """The subgroups of one study. Their outputs are each group's tests in turn."""

    whole: Question
    members: Sequence[Group]

    @property
    def n_tests(self) -> int:
        return self.whole.model.study.n_tests

    @property
    def bounds(self) -> tuple[float, float]:
        return self.whole.measure.bounds(self.whole.model.study.n_classes)

    @cached_property
    def estimates(self) -> Array:
        """Shape (groups, tests)."""
        return np.array([group.result.estimates for group in self.members])

    @cached_property
    def _shares(self) -> list[Array]:
        """For each group's rows, what one subject adds to that group's weight in the mean."""
        if self.whole.measure.uses_prevalence:
            return [1.0 * group.inside for group in self.members]
        return [g.inside * g.question.model.class_weights()[-1] for g in self.members]

    @cached_property
    def _sizes(self) -> Array:
        """The (groups,) weights in the mean, as numbers of subjects."""
        counts = self.whole.model.study.counts
        pairs = zip(self.members, self._shares, strict=True)
        return np.array([max(counts[group.rows] @ shares, 1e-100) for group, shares in pairs])

    @property
    def weights(self) -> Array:
        """The (groups,) shares of the cases, or of the subjects if the measure uses the prevalence.

        That is the weighting of Janes and Pepe (2009).
        """
        return self._sizes / self._sizes.sum()

    def covariance(self, by_group: Sequence[Draws]) -> Array:
        """Return the covariance of all the outputs, and last of the (tests,) shifts of the mean.

        Each group's block V is its own strategy's. The other blocks come from the design's
        covariance C, as A C Aᵀ for the matrices A that turn C's own blocks into V. A posterior of
        all the tests is partly its prior's, which is not correlated, so there A never enlarges.
        """
        own = [cast(Array, draws.covariance) for draws in by_group]
        if not self.linked:
            return linalg.block_diag(*own, self._shift_covariance)
        design = self._design_covariance
        size = self.n_tests
        blocks = [slice(g * size, (g + 1) * size) for g in range(len(own))]
        factors = []
        for group, block, of_group in zip(self.members, blocks, own, strict=True):
            most = np.inf if group.question.plan.posterior == "bootstrap" else 1.0
            factors.append(rescaling(of_group, design[block, block], _inverse_root(most)))
        matrix = sparse.block_diag([*map(sparse.coo_array, [*factors, np.eye(size)])], format="csr")
        covariance = matrix @ (matrix @ design).T
        for block, of_group in zip(blocks, own, strict=True):
            covariance[block, block] = of_group
        return np.asarray(covariance)

    @cached_property
    def linked(self) -> bool:
        """Whether the groups are no separate samples: they share a survey, clusters or a panel."""
        study = self.whole.model.study
        if study.survey or not all(group.inside.all() for group in self.members):
            return True
        if study.dependent_clusters is None:
            return False
        sizes = (study.dependent_clusters.sizes_among(group.rows) for group in self.members)
        return bool(np.sum([each > 0 for each in sizes], axis=0).max() > 1)

    def side_by_side(self, by_group: Sequence[Draws]) -> Draws:
        """Join the groups' draws from one strategy, for comparisons between the groups."""
        for_differences = [_as_in_a_difference(draws) for draws in by_group]
        covariance = self.covariance(for_differences)[: -self.n_tests, : -self.n_tests]
        df = np.repeat([np.inf if d.df is None else d.df for d in by_group], self.n_tests)
        joined = Draws(
            np.concatenate([draws.estimate for draws in by_group]),
            covariance=covariance,
            n_failed=max(draws.n_failed for draws in by_group),
            warnings=tuple(warning for draws in by_group for warning in draws.warnings),
            df=float(df.max()),
            output_df=df,
            basis=by_group[0].basis,
        )
        if any(draws.replicates is None for draws in by_group):
            return joined
        n_draws = min(len(cast(Array, draws.replicates)) for draws in by_group)
        return replace(
            joined,
            replicates=np.hstack([cast(Array, draws.replicates)[-n_draws:] for draws in by_group]),
            correlated=self.linked or any(draws.needs_stretching for draws in by_group),
            **_for_bootstrap_limits(by_group, n_draws),
        )

    @cached_property
    def _shifts(self) -> Array:
        """Return the (tests, rows) influences on the mean that come through the groups' weights.

        The mean a = Σ c θ / Σ c has the derivative Σ (c dθ + (θ - a) dc) / Σ c. This is the second
        part.
        """
        shifts = np.zeros((self.n_tests, len(self.whole.model.study.counts)))
        with np.errstate(invalid="ignore"):  # an infinite ratio
            departures = self.estimates - self.weights @ self.estimates
        departures = np.where(np.isfinite(departures), departures, 0)
        for group, shares, own in zip(self.members, self._shares, departures, strict=True):
            shifts[:, group.rows] += np.outer(own, shares) / self._sizes.sum()
        return shifts

    @cached_property
    def _shift_covariance(self) -> Array:
        return self._covariance_of(sparse.csr_array(self._shifts))

    @cached_property
    def _design_covariance(self) -> Array:
        """Return the covariance of the outputs and the shifts, under the whole study's design.

        It comes from the influences, or else from resamples. With neither, only the shifts have
        any.
        """
        study = self.whole.model.study
        questions = [group.question for group in self.members]
        if all(question.influence is not None for question in questions):
            parts = [self._in_whole_study(group) for group in self.members]
            return self._covariance_of(sparse.vstack([*parts, sparse.csr_array(self._shifts)]))
        between = np.zeros((len(questions) * study.n_tests,) * 2)
        if all("refit" in question.plan.abilities for question in questions):
            with collecting_errors():
                between = quietly(self._resampled_covariance)
        return linalg.block_diag(between, self._shift_covariance)

    def _covariance_of(self, influence: Any) -> Array:
        model = self.whole.model
        measure = self.whole.measure
        return model.study.sampling(keeps_class_sizes(model, measure)).sparse_covariance(influence)

    def _rescaled(self, group: Group) -> Array:
        """Return the (its rows,) ratios of a group's own survey weights to the whole study's."""
        return group.question.model.study.counts / self.whole.model.study.counts[group.rows]

    def _in_whole_study(self, group: Group) -> Any:
        """Return a group's influences as a sparse (tests, rows of the whole study) array."""
        own = cast(Array, group.question.influence)[: self.n_tests] * self._rescaled(group)
        own = np.where(np.isfinite(own).all(axis=1, keepdims=True), own, 0)
        starts = len(group.rows) * np.arange(self.n_tests + 1)
        entries = own.ravel(), np.tile(group.rows, self.n_tests), starts
        return sparse.csr_array(entries, shape=(self.n_tests, len(self.whole.model.study.counts)))

    def _resampled_covariance(self) -> Array:
        """Refit every group on the same resamples. One that fails counts as the mean."""
        models = [cast(Refittable, group.question.model) for group in self.members]
        size = max(min(model.batch_size("fit") for model in models) // len(models), 1)
        sampling = self.whole.model.study.sampling()
        rng = np.random.default_rng(0)
        batches = []
        for _ in range(0, _RESAMPLES_FOR_CORRELATION, size):
            weights = sampling.bootstrap_weights(size, rng)
            refits = (
                model.refit(weights[:, group.rows] * self._rescaled(group), "fit")[0]
                for model, group in zip(models, self.members, strict=True)
            )
            batches.append(np.hstack(list(map(self.whole.measure, refits))))
        values = np.ma.masked_invalid(np.vstack(batches))
        centred = (values - values.mean(axis=0)).filled(0)
        return np.asarray(centred.T @ centred / len(centred))


def with_influence(question: Question, has_panel: bool) -> Question:
    """Return the question with its influences, where they are needed and the measure has any."""
    model = question.model
    plan = question.plan
    study = model.study
    needed = model.gold_standard or plan.posterior == "bootstrap" or study.dependent_clusters
    if plan.refusal or not is_smooth(model, question.measure) or not (needed or has_panel):
        return question
    influence = quietly(model.influence_for_design, Stack((question.measure,)))
    return replace(question, influence=influence)


def _inverse_root(most: float) -> Callable[[Array], Array]:
    """Return the function min(1 / √ratio, most) for `rescaling`, with 0 where nothing varies."""
    return lambda ratios: np.where(ratios > 1e-9, np.minimum(ratios.clip(1e-9) ** -0.5, most), 0)


def _as_in_a_difference(draws: Draws) -> Draws:
    """Give each test the factor for a small class, which it has so far only in a difference."""
    if draws.small_class == 1:
        return draws
    factors = np.where(np.eye(len(draws.estimate)), draws.small_class, 1)
    return replace(draws, covariance=stretch_covariance(cast(Array, draws.covariance), factors))


def _for_bootstrap_limits(by_group: Sequence[Draws], n_draws: int) -> dict[str, Any]:
    """Join what BCa and studentized limits need, as blocks along the diagonal."""
    fields: dict[str, Any] = {}
    if all(draws.influence is not None for draws in by_group):
        fields["influence"] = linalg.block_diag(*(draws.influence for draws in by_group))
        fields["counts"] = np.concatenate([cast(Array, draws.counts) for draws in by_group])
    if all(draws.inner_covariances is not None for draws in by_group):
        size = len(by_group[0].estimate)
        shape = (n_draws, size * len(by_group), size * len(by_group))
        remedy = "Use another kind of bootstrap."
        check_limit("values in one working array", math.prod(shape), remedy)
        inner = fields["inner_covariances"] = np.zeros(shape)
        for g, draws in enumerate(by_group):
            block = slice(g * size, (g + 1) * size)
            inner[:, block, block] = cast(Array, draws.inner_covariances)[-n_draws:]
    return fields
