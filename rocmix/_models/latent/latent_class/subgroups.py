"""Subgroups of one latent-class fit, in which they share the tests and differ in prevalence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...._checks import Array
from ...._distributions import ClassDistributions
from ...._distributions.discrete import sum_by
from ...._factors.coding import PopulationClasses
from ...._factors.populations import likeliest_shares
from ...._inference.influence import central_differences
from ...._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ...._intervals import IntervalResult
from ...._intervals.joint import JointTest
from ...._intervals.model import BEST_FIT, Influence, Refittable, Start
from ...._intervals.plan import IntervalPlan
from ...._intervals.subgroups.equality import relative_covariance, weighted_test
from ...._intervals.widening import degrees_of_freedom, effect_note, effective_clusters
from ...._measures import Measure, Stack
from ...._measures.base import ClassesInGroups
from ...._parallel import batch_size
from ...._study import Study, distinct_rows, find_label
from ...._study.columns import read_columns, same_name
from ...._study.identifiers import read_groups
from ...._study.roles import covariate_categories
from .model import PatternModel
from .posterior import ClassChances, Objective
from .structure import PatternParameters

_TRACE = 1e-8  # of a subject in each class, which keeps a best fit off the boundary
_STEP = 1e-4  # subjects
OWN_DESIGN = "Each group and each comparison has its own design effect, from resampling the units."


@dataclass(frozen=True, eq=False)
class SubgroupClasses(PopulationClasses):
    """The whole study's classes, with the subgroups in the place of populations."""

    # (batch, classes): the mean of the groups' prevalences, and of that of subjects in no group.
    centre: Array = field(kw_only=True)
    # The share of the groups' departures from it that is more than their own uncertainty.
    signal: float = field(default=1.0, kw_only=True)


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
    cell: Array  # for each of those

    def table(self, weights: Array) -> Array:
        """Turn (batch, rows) weights into (batch, cells)."""
        return sum_by(self.cell, len(self.group), weights[:, self.rows])

    def totals(self, table: Array) -> Array:
        """Turn (batch, cells) into (batch, groups)."""
        return sum_by(self.group, self.group[-1] + 1, table)


class OwnPrevalences(Refittable):
    """A fit to everybody, in which `Prevalence(population=...)` names a subgroup."""

    discrete = True
    estimate_name = BEST_FIT

    def __init__(self, whole: PatternModel) -> None:
        self.whole, self.study = whole, whole.study

    @cached_property
    def cells(self) -> Cells:
        study, structure = self.study, self.whole.structure
        assert study.subgroup is not None
        patterns, pattern = structure.pooled.coding.merged(study)
        rows = np.flatnonzero(structure.population(study) >= 0)
        group = np.where(study.subgroup < 0, len(study.subgroup_names), study.subgroup)[rows]
        first, cell = distinct_rows([group, pattern[rows]])
        return Cells(patterns, pattern[rows][first], group[first], rows, cell)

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
        squares = study.counts if study.squared_weights is None else study.squared_weights
        return self.cells.totals(self.cells.table(np.array([study.counts, squares])))

    @cached_property
    def _signal_at_fit(self) -> float:
        """Return the factor √(1 - V / S) that gives the groups' estimates their true spread.

        S is their variance between the groups, and V their mean sampling variance. One subject has
        the covariance I⁻¹ - π πᵀ, where I is the mean of r rᵀ, for r = f / (π · f).
        """
        table = self.cells.table(self.study.counts[None])
        fit, chances = (
            self._likeliest(table, self.whole.fitted),
            self.class_chances(self.whole.fitted),
        )
        assert fit.shares is not None
        centre, shares = fit.centre[0], fit.shares[0]
        ratios = chances[:, 0] / (centre @ chances[:, 0])
        information = (ratios * table / table.sum()) @ ratios.T
        per_subject = np.trace(np.linalg.pinv(information)) - centre @ centre
        weight, square = self._weights_and_squares[:, : len(shares)]
        within = per_subject * (shares * (1 - shares)) @ (square / weight**2)
        between = shares @ ((fit.by_population[0] - centre) ** 2).sum(axis=1)
        return float(np.sqrt(np.clip(1 - within / (between + 1e-300), 0, 1)))

    @property
    def log_likelihood(self) -> float:
        """That of the study, with each subgroup at its own prevalence."""
        assert self.study.subgroup is not None
        odds = self.class_weights().T * self.prevalence_ratios(self.study.subgroup)
        return self.whole.log_likelihood + float(self.study.counts @ np.log(odds.sum(axis=1)))

    def prevalence_ratios(self, groups: Array) -> Array:
        """Return (rows, classes): each group's prevalence over that of the fit, and 1 for -1."""
        if self.whole.coding.populations:  # the fit has them already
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

    def class_chances(self, classes: PopulationClasses) -> Array:
        """Return the (classes, batch, cells) chances of each cell's pattern, up to a factor."""
        return self._chances(self._objective, _parameters(classes))

    def _chances(self, objective: Objective, at: PatternParameters) -> Array:
        return ClassChances(objective, at).chances[..., objective.pattern[self.cells.pattern]]

    def _with_groups(self, classes: Any, own: Array, totals: Array) -> SubgroupClasses:
        """Take the (batch, groups, classes) prevalences and the (batch, groups) total weights."""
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
        return replace(self._likeliest(table, classes), signal=self._signal_at_fit)

    def _likeliest(self, table: Array, classes: Any) -> SubgroupClasses:
        """Either the (batch, cells) table or the classes may be a batch of one."""
        chances, totals = self.class_chances(classes), self.cells.totals(table)
        trace = _TRACE * totals[..., None] * np.ones(len(chances)) + 1e-100
        own = likeliest_shares(chances, table, self.cells.group, trace)
        own = np.where(totals[..., None] > 0, own, np.nan)
        if (n_batch := len(own)) > len(classes.prevalence):
            masses = tuple(each.repeat(n_batch, axis=0) for each in classes.masses)
            prevalence = classes.prevalence.repeat(n_batch, axis=0)
            classes = replace(classes, masses=masses, prevalence=prevalence)
        return self._with_groups(classes, own, np.broadcast_to(totals, own.shape[:2]))

    def batch_size(self, start: Start) -> int:
        return min(self.whole.batch_size(start), self._draws_at_once(self._objective))

    def refit(self, weights: Array, start: Start) -> tuple[SubgroupClasses, Influence]:
        def influence(statistic: Stack) -> Array:
            refits = ((own, *self.whole.refit(own[None], start)) for own in weights)
            return np.vstack([self._influence(*each, statistic) for each in refits])

        classes = self.whole.refit(weights, start)[0]
        return self._refitted(self.cells.table(weights), classes), influence

    def influence(self, statistic: Stack) -> Array:
        fit = self.study.counts, self.whole.fitted, lambda s: self.whole.influence(s)[None]
        return self._influence(*fit, statistic)[0]

    def influence_for_design(self, statistic: Stack) -> Array:
        """Those of the whole study, which set the tempering of its likelihood."""
        return self.whole.influence(Converted.of(statistic, self.as_if_equal))

    def as_if_equal(self, classes: Any) -> SubgroupClasses:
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
            np.array([_STEP]),
        )[0]
        total[0][:, self.cells.rows] += in_cells[self.cells.cell].T
        return total

    # The posterior

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        def with_groups(classes: Any) -> SubgroupClasses:
            return share_out(lambda _, rng: self._drawn(classes, plan, rng), 1, 1)[0]

        return self.whole.sample_posterior(Converted.of(statistic, with_groups), plan, share_out)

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
        study, cells, target = self.study, self.cells, self.whole.target()
        objective = Objective(target.structure.pooled, cells.patterns, target.spacing)
        weight, square = self._weights_and_squares
        scale = (weight / square)[cells.group]
        counts = cells.table(plan.tempered(study).counts[None])
        at, sampling, parts, totals = _parameters(classes), study.sampling(), [], []

        step = self._draws_at_once(objective)
        for first in range(0, len(at.rates), step):
            some = PatternParameters(*(each[first : first + step] for each in at))
            size = len(some.rates)
            if study.dependent_clusters is None:
                table = rng.standard_gamma(counts.repeat(size, axis=0))
            else:
                table = plan.power * cells.table(sampling.bootstrap_weights(size, rng))
            prior = rng.standard_exponential((size, len(weight), study.n_classes))
            chances = self._chances(objective, some)
            parts.append(likeliest_shares(chances, table * scale, cells.group, prior))
            totals.append(cells.totals(table) + 1e-100)
        drawn = self._with_groups(classes, np.vstack(parts), np.vstack(totals))
        return replace(drawn, signal=_signal(drawn))

    def _draws_at_once(self, objective: Objective) -> int:
        n_classes, n_rows = self.study.n_classes, len(self.study.counts)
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


def _signal(drawn: SubgroupClasses) -> float:
    """Return the factor that gives the draws of the groups their true spread.

    Let the groups' estimates have the variance S between them, and each the posterior variance V.
    The draws then spread by S + V, and the true values by S - V.
    """
    assert drawn.shares is not None
    departures, weights = drawn.by_population - drawn.centre[:, None], drawn.shares.mean(axis=0)
    between = (weights @ departures.mean(axis=0) ** 2).sum()
    within = (weights @ departures.var(axis=0)).sum()
    return float(np.sqrt(max(between - within, 0) / (between + within + 1e-300)))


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
    of_mean = effect_note(joint._draws, np.ones(len(joint.names), bool), joint._measure.comparable)
    return replace(
        joint, notes=(*(note for note in joint.notes if note not in of_mean), OWN_DESIGN)
    )


def by_population(study: Study, panel: bool) -> Study:
    """Return the study with its populations as its subgroups."""
    layout, (groups, subgroup) = (
        study.layout,
        np.unique(study.covariates[:, 0], return_inverse=True),
    )
    column = layout.covariates[0]
    return replace(
        study,
        layout=replace(layout, apart=(*layout.apart, ("subgroup", column))),
        subgroup=np.where(study.verified & panel, -1, subgroup),
        subgroup_names=tuple(layout.decode(column, group) for group in groups),
    )


def populations_in_subgroups(model: PatternModel) -> Array:
    """Return (subgroups, populations): which belong to which. Refuse a population that is split."""
    study, population = model.study, model.structure.population(model.study)
    assert study.subgroup is not None
    members = np.zeros((len(study.subgroup_names) + 1, model.coding.n_populations))
    members[study.subgroup[population >= 0], population[population >= 0]] = 1
    if (split := members.sum(axis=0) > 1).any():
        raise ValueError(
            f"The population {model.coding.populations[split.argmax()]!r} has one prevalence, but "
            f"lies in several subgroups. Join the two columns into one, and pass that as "
            f"population."
        )
    return members[:-1]


def subgroups_of_rows(X: Any, study: Study) -> Array:
    """Return each new row's subgroup in the fit, or -1 for a gap or a group that it did not see."""
    table, layout = read_columns(X), study.layout
    column = layout.column(table, layout.roles["subgroup"])
    groups, names = read_groups(column, study.subgroup_column, np.ones(len(table), dtype=bool))
    known = study.subgroup_names
    places = [
        find_label(name, known, "subgroup") if any(same_name(name, k) for k in known) else -1
        for name in names
    ]
    return np.array([*places, -1])[groups]


def in_order_of_populations(X: Any, study: Study) -> list[int]:
    """Return the subgroups' numbers in the order that the same column has as `population`."""
    names, layout = study.subgroup_names, study.layout
    order = None
    if not isinstance(X, Study):
        order = covariate_categories(layout.column(read_columns(X), layout.roles["subgroup"]), True)
    return sorted(range(len(names)), key=lambda g: find_label(names[g], order or names, "subgroup"))
