"""Models whose class distributions sit on the observed values, and the plainest of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._distributions import DiscreteClasses, Levels, PaddedClasses
from .._distributions.discrete import subjects_by_test
from .._findings import Finding
from .._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from .._intervals.model import Influence, Refittable, Start
from .._intervals.plan import AT_THE_EDGE, Ability, Condition, IntervalPlan
from .._intervals.widening import effective_clusters
from .._logistic import SMOOTHING, Terms, fit_logistic, softmax
from .._measures import Measure, Stack
from .._measures.calibration import OnLogits
from .._measures.gradient import row_gradient
from .._parallel import batch_size
from .._study import Study
from .._study.tally import uneven_losses

_TRACE = 1e-30  # of a subject; added to a class's size so that an empty class divides by no zero
_AT_MOST_TWO = 2.5  # subjects; a corrected count need not be whole, so it is rounded
_MANY_ROWS, _MANY_IN_CLASS = 1000, 100  # with these the jackknife adds little to Delta but time


# Turns derivatives in the (batch, outputs, classes, rows) class weights into (batch, outputs,
# rows) derivatives in the subject weights.
PullBack = Callable[[Array], Array]


def tilt(probabilities: Array, nonignorable: float) -> Array:
    """Multiply class k of (batch, classes, rows) by exp(nonignorable * k), and renormalise."""
    tilted = probabilities * tilt_factors(probabilities.shape[1], nonignorable)
    return tilted / tilted.sum(axis=1, keepdims=True)


def tilt_factors(n_classes: int, nonignorable: float) -> Array:
    """Return (classes, 1): exp(nonignorable * k), over its geometric mean."""
    exponents = nonignorable * np.arange(n_classes)
    return np.exp(exponents - exponents.mean())[:, None]


class CellProbabilities(NamedTuple):
    """What a model estimates for each distinct row of values, for simulating studies like it."""

    classes: Array  # (classes, cells): P(class | cell)
    verified: Array  # (cells,): P(verified | cell)
    among_verified: Array  # (classes, cells): P(class | cell, verified), up to a factor per cell


class DiscreteModel(Refittable):
    """Each class's distribution is the empirical one of all subjects, with weights.

    A subclass gives those weights in `assign`. Estimates, refits on resamples, derivatives and the
    Bayesian bootstrap all follow from it.
    """

    fractional = False  # whether tuples must be of different subjects, as some are in two classes
    discrete_covariates = True
    differentiable = True  # the fit has a derivative in the weights
    discrete = True
    estimate_name = "estimate"
    nonignorable = 0.0

    def __init__(self, study: Study) -> None:
        self.study = study
        self.levels = tuple(map(Levels.of, study.tests.T, study.signs))

    @abstractmethod
    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        """Share the subjects out among the classes, in studies with (batch, rows) subject weights.

        Returns
        -------
        class_weights : ndarray of shape (batch, classes, rows)
            The weight in each class of one subject of each row.
        pull_back : PullBack
            The chain rule through whatever was fitted to find them.
        """

    @cached_property
    def assigned(self) -> tuple[Array, PullBack]:
        """`assign` for the study itself."""
        return self.assign(self.study.counts[None])

    @cached_property
    def fitted(self) -> DiscreteClasses:  # type: ignore[override]
        return self._classes(self.study.counts[None], self.assigned[0])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "assigned"}

    @property
    def class_sizes(self) -> Array:
        return self.sizes_by_test.min(axis=0)

    @cached_property
    def sizes_by_test(self) -> Array:
        """The (tests, classes) verified subjects who have each test, without any survey weights."""
        study = self.study
        if not any(test.gaps for test in self.levels):
            return np.tile(study.verified_sizes, (len(self.levels), 1))
        return subjects_by_test(self.levels, (study.membership * study.subjects)[None])[0]

    @property
    def known(self) -> Array:
        """The (classes, rows) shares that are known, and not estimated."""
        return self.study.membership

    @property
    def empirical(self) -> bool:
        """Whether the classes are just the diagnosed subjects, with nothing modelled."""
        return self.gold_standard and not self.fractional

    def influence_for_design(self, statistic: Stack) -> Array:
        if self.differentiable:
            return self.influence(statistic)
        return ExpectedClasses(self.study, self.assigned[0][0]).influence(statistic)

    def class_weights(self) -> Array:
        return self.assigned[0][0].astype(float)

    def findings_about(self, measure: Measure) -> tuple[Finding, ...]:
        """A test's own subjects give it its prevalence, which gaps in one class distort."""
        stated = getattr(measure, "prevalence", None) is not None
        if stated or not (measure.uses_prevalence and measure._uses_results):
            return ()
        study = self.study
        with_gaps = [j for j, test in enumerate(self.levels) if test.gaps]
        findings = []
        for test in with_gaps:
            kept = self.sizes_by_test[test]
            lost = np.rint(study.verified_sizes - kept)
            findings += [
                Finding(
                    f"The gaps in {study.names[test]!r} are lopsided: {losses}. So its subjects "
                    "have another prevalence than the study, which can bias calibration, "
                    "predictive values and whatever else depends on the prevalence.",
                    "Impute the gaps, or report such measures as those of the subjects tested.",
                )
                for losses in uneven_losses(lost, kept, study.classes, len(with_gaps))
            ]
        return tuple(findings)

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        abilities: set[Ability] = {"refit"}
        if self.differentiable:
            abilities.add("derivative")
        if self.empirical:
            abilities.add("empirical")
        effective_sizes = self.sizes_by_test * self.study.least_independence
        # Tests without gaps have the same class sizes, and are counted together.
        distinct_sizes, kind_of_test = np.unique(effective_sizes, axis=0, return_inverse=True)
        few = [measure._few_subjects(self.fitted, sizes) for sizes in distinct_sizes]
        of_study = self._conditions(measure)
        conditions = tuple(
            of_study | self._edge_conditions(measure, few[kind][test])
            for test, kind in enumerate(kind_of_test.ravel())
        )
        return IntervalPlan(
            abilities=frozenset(abilities),
            conditions=conditions,
            refusal=self._refusal(),
            own_draws=False,
            posterior="bootstrap",
            smallest_class=float(self.class_sizes.min()),
            effective_clusters=effective_clusters(self),
            sampled_share=1.0,
            left_to_prior=False,
            findings=(),
            derivative_findings=(),
            caveats=(),
        )

    def _conditions(self, measure: Measure) -> dict[Condition, str]:
        """Return the conditions that hold for all the tests."""
        conditions: dict[Condition, str] = {"counted": ""}
        if measure._is_ratio:
            conditions["ratio"] = ""
        if not (self.differentiable and measure.smooth):
            conditions["no derivative"] = ""
        large = len(self.study.counts) >= _MANY_ROWS and self.class_sizes.min() >= _MANY_IN_CLASS
        if large and isinstance(measure, OnLogits) and not self.study.dependent_clusters:
            conditions["large calibration"] = ""
        return conditions

    def _edge_conditions(self, measure: Measure, few: float) -> dict[Condition, str]:
        """Flag an estimate that only `few` subjects keep from an end of its range."""
        if not few < measure._enough_subjects:
            return {}
        reason = AT_THE_EDGE if few < _AT_MOST_TWO else ""
        if few > 0.5 and measure._is_ratio and self.differentiable:
            return {"ratio of few errors": reason}
        return {"edge": reason}

    def _refusal(self) -> str:
        """Return why the study allows no interval, or "" if it allows one."""
        try:
            self.study.require_verified(2, "One subject says nothing of a class's spread.")
            self.require_results(2)
        except ValueError as error:
            return str(error)
        return ""

    def require_results(self, least: int) -> None:
        """Refuse a test that has too few results in some class."""
        study = self.study
        for name, test in zip(study.names, self.levels, strict=True):
            if not test.gaps:
                continue
            sizes = test.total(study.membership * study.subjects).sum(axis=1)
            if sizes.min() < min(least, study.verified_sizes.min()):
                raise ValueError(
                    f"{name!r} has a result for {sizes.min():g} of class "
                    f"{self.labels[sizes.argmin()]!r}, and needs {least}. Leave that test out."
                )

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        work = partial(self._draw_values, statistic)
        parts = share_out(work, plan.n_draws, self.batch_size("fit"))
        note = "The limits are from a posterior with a weak prior; the estimates use none."
        return PosteriorSample(np.concatenate(parts), report_medians=False, notes=(note,))

    def _draw_values(self, statistic: Stack, size: int, rng: np.random.Generator) -> Array:
        return statistic(self.draw_classes(size, rng))

    def batch_size(self, start: Start) -> int:
        study = self.study
        return batch_size(
            len(study.counts) * (study.n_classes * study.n_tests + self._extra_values_per_row())
        )

    def refit(self, weights: Array, start: Start) -> tuple[DiscreteClasses, Influence]:
        assigned = self.assign(weights)
        classes = self._classes(weights, assigned[0])
        return classes, lambda statistic: self._influence(classes, weights, assigned, statistic)

    def influence(self, statistic: Stack) -> Array:
        return self._influence(self.fitted, self.study.counts[None], self.assigned, statistic)[0]

    def draw_classes(self, size: int, rng: np.random.Generator) -> DiscreteClasses:
        """Draw class distributions from the posterior: the Bayesian bootstrap, with padding.

        Each row's weight is Gamma(its count), and everything is refitted on those weights. In a
        survey, a class's weights count as its subjects, however small they are.
        """
        scale = self.study.subjects_per_weight
        counts = self.study.counts * scale
        if self.differentiable:
            weights = rng.standard_gamma(counts, (size, len(counts)))
        else:  # a user's classifier may take whole counts only
            weights = rng.poisson(counts, (size, len(counts))).astype(float)
        classes = self.refit(weights / scale, "fit")[0]
        verified = subjects_by_test(self.levels, self.known * weights[:, None])
        return PaddedClasses.around(classes, verified, rng)

    def predict(self, values: Array) -> Array:
        """Return (rows, classes) probabilities, from a smooth model of each row's known values."""
        counts = self._probabilities_in_study() * self.study.counts
        return smoothed_chances(self.study, counts, values, self.discrete_covariates)

    def cell_probabilities(
        self, cells: Array, verified: Array, subjects: Array
    ) -> CellProbabilities:
        """Describe (cells, columns) values with (classes, cells) verified and (cells,) subjects."""
        share_verified = verified.sum(axis=0) / subjects
        return CellProbabilities(self.predict(cells).T, share_verified, verified + 1e-300)

    def _probabilities_in_study(self) -> Array:
        """Return (1, classes, rows) class probabilities for the study's own rows."""
        return self.assigned[0]

    def _extra_values_per_row(self) -> int:
        """Return the further values that a refit holds for each row."""
        return 0

    def _classes(self, weights: Array, class_weights: Array) -> DiscreteClasses:
        """Return the distributions, with NaN prevalence if a class has nobody verified."""
        classes = DiscreteClasses.of(self.levels, class_weights * weights[:, None], self.labels)
        seen = (weights @ self.study.membership.T > 0).all(axis=1, keepdims=True)
        return replace(
            classes,
            prevalence=np.where(seen, classes.prevalence, np.nan),
            subjects=(weights, class_weights) if self.fractional else None,
        )

    def _influence(
        self,
        classes: DiscreteClasses,
        weights: Array,
        assigned: tuple[Array, PullBack],
        statistic: Stack,
    ) -> Array:
        """Return (batch, outputs, rows) derivatives in the subjects' weights.

        A subject adds mass to its classes directly, and also moves whatever model shares the others
        out. The second part is `pull_back`.
        """
        class_weights, pull_back = assigned
        subjects = class_weights * weights[:, None]
        influence = []
        for gradient in self._gradients(classes, subjects, statistic.measures):
            direct = (gradient * class_weights).sum(axis=1)
            indirect = pull_back(gradient[:, None] * weights[:, None, None])[:, 0]
            influence.append(direct + indirect)
        return np.stack(influence, axis=1)

    def _gradients(
        self, classes: DiscreteClasses, subjects: Array, measures: Iterable[Measure]
    ) -> Iterator[Array]:
        """Yield each measure's derivatives in the (batch, classes, rows) subjects, test by test."""
        sizes = subjects.sum(axis=-1) + _TRACE
        sizes_by_test = subjects_by_test(self.levels, subjects) + _TRACE
        for measure in measures:
            for test in range(len(self.levels)):
                yield row_gradient(classes, test, measure, sizes, sizes_by_test[:, test])


def smoothed_chances(study: Study, counts: Array, values: Array, discrete: bool) -> Array:
    """Return (rows, classes), from logistic fits of (1, classes, study rows) counts.

    Each pattern of missing values gets its own fit, to the columns that it has.
    """
    chances = np.empty((len(values), study.n_classes))
    patterns, pattern_of = np.unique(np.isnan(values), axis=0, return_inverse=True)
    for i, absent in enumerate(patterns):
        terms = Terms.smoothing(study, tuple(np.flatnonzero(~absent)), discrete)
        fit = fit_logistic(terms(study.values), counts, SMOOTHING)
        rows = pattern_of.ravel() == i
        chances[rows] = softmax(fit.coefficients @ terms(values[rows]))[0].T
    return chances


class EmpiricalModel(DiscreteModel):
    """The verified subjects as they are: the usual estimate, and the naive one."""

    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        return self.study.membership[None], nothing_fitted

    def cell_probabilities(
        self, cells: Array, verified: Array, subjects: Array
    ) -> CellProbabilities:
        return (
            super()
            .cell_probabilities(cells, verified, subjects)
            ._replace(classes=verified / subjects)
        )


def naive_model(study: Study) -> EmpiricalModel:
    """Return the model of the verified subjects alone, with no correction."""
    return EmpiricalModel(study.subset(study.verified))


class ScarceClasses(EmpiricalModel):
    """A subgroup with under two subjects of some class, for a measure that can do without them."""

    def __init__(self, study: Study, needed: list[int]) -> None:
        """`needed` lists the classes that the measure cannot do without."""
        super().__init__(study)
        self.needed = needed

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan = super().interval_plan(measure)
        study = self.study
        if not self.needed:  # the measure rests on the classes' shares, and one is all but 0
            conditions = tuple({**own, "edge": AT_THE_EDGE} for own in plan.conditions)
            plan = replace(plan, conditions=conditions)
        rows = study.membership[self.needed] if self.needed else study.verified[None]
        effective = study.effective_clusters(rows) if study.dependent_clusters else np.inf
        smallest = self.class_sizes[self.needed].min() if self.needed else self.class_sizes.min()
        return replace(
            plan,
            refusal="",
            smallest_class=float(smallest),
            effective_clusters=np.full(study.n_tests, effective),
        )

    def draw_classes(self, size: int, rng: np.random.Generator) -> DiscreteClasses:
        """The shares are Dirichlet(subjects + 1/2), as a class may have had nobody."""
        subjects = rng.standard_gamma(self.study.class_sizes + 0.5, (size, self.study.n_classes))
        shares = subjects / subjects.sum(axis=1, keepdims=True)
        return replace(super().draw_classes(size, rng), prevalence=shares, own_prevalence=None)

    def _classes(self, weights: Array, class_weights: Array) -> DiscreteClasses:
        """A class that is not needed gets a trace of every subject, so that it is never empty."""
        trace = np.full((self.study.n_classes, 1), _TRACE)
        trace[self.needed] = 0
        return DiscreteClasses.of(
            self.levels, (class_weights + trace) * weights[:, None], self.labels
        )


class ExpectedClasses(DiscreteModel):
    """Subjects shared out among the classes by fixed (classes, rows) probabilities."""

    def __init__(self, study: Study, chances: Array) -> None:
        super().__init__(study)
        self.chances = chances

    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        return self.chances[None], nothing_fitted

    def _classes(self, weights: Array, class_weights: Array) -> DiscreteClasses:
        return DiscreteClasses.of(self.levels, class_weights * weights[:, None], self.labels)


def nothing_fitted(gradient: Array) -> Array:
    """The `PullBack` of class weights that do not depend on the other subjects."""
    return np.zeros((*gradient.shape[:2], 1))
