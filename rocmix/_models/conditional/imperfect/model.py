"""The fit to a fallible label and any verified subjects: a posterior sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from sklearn.isotonic import isotonic_regression

from ...._checks import Array
from ...._designs.ratings import CellDesign
from ...._distributions import DiscreteClasses, Levels
from ...._inference.chains import Launch
from ...._inference.plan import PosteriorPlan
from ...._inference.run import HAMILTONIAN_PLAN, Mixing, run_chains
from ...._inference.thinning import thinned
from ...._intervals.plan import IntervalPlan
from ...._intervals.widening import pair_variances
from ...._measures import Measure, Stack, Volume
from ...._parallel import Runner
from ...._study import UNVERIFIED, Study
from ...empirical import ExpectedClasses, smoothed_chances
from ..model import TYPICAL_DRAWS, VALUES_PER_CHUNK, DrawnModel
from .cohort import Cohort, in_blocks
from .imputation import CorrectedImputation
from .outlook import Outlook
from .posterior import StepBeliefs, step_posterior
from .prior import MixturePrior
from .regressors import Subjects

_FEW_DRAWS = 300
_PRIOR_DRAWS, _PRIOR_ROWS = 400, 400


@dataclass(frozen=True, eq=False)
class ImperfectModel(DrawnModel):
    study: Study
    cohort: Cohort
    beliefs: StepBeliefs
    prior: MixturePrior
    draws: Array  # (draws, boundaries, 1 + terms)
    seed: int
    watched: Array
    of_label: Array  # (draws, quantities): see `label_quantities`
    mixing: Mixing

    @classmethod
    def sample(
        cls,
        cohort: Cohort,
        beliefs: StepBeliefs,
        rng: np.random.Generator,
        runner: Runner,
        plan: PosteriorPlan = HAMILTONIAN_PLAN,
    ) -> ImperfectModel:
        """With nobody verified and no stated belief, the prior stands, and no chain is needed."""
        study, prior, seed = cohort.study, cohort.prior(beliefs.step), int(rng.integers(2**63))
        target, overview = step_posterior(cohort, beliefs, prior), np.empty(0)
        n_watched = 2 * study.n_tests - 1 + study.n_classes

        def watch(positions: Array) -> Array:
            nonlocal overview
            draws = prior.coordinates.coefficients(positions)
            overview = CorrectedImputation(cohort, draws).overview(seed, runner)
            return overview[:, :n_watched]

        if target.evidence:
            starts = target.start(plan.n_chains, rng)
            launch = Launch(target, starts, plan.n_warmup, ridged=beliefs.stated)
            run = run_chains(launch, watch, replace(plan, runner=runner), rng)
            positions, mixing = run.draws, run.mixing
        else:
            positions, mixing = prior.draw(plan.n_draws, rng), Mixing.independent(plan.n_draws)
            watch(positions)
        draws = prior.coordinates.coefficients(positions)
        watched, of_label = np.hsplit(overview, [n_watched])
        return cls(study, cohort, beliefs, prior, draws, seed, watched, of_label, mixing)

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("imputation", "typical_chances", "outlook")
        }

    @cached_property
    def imputation(self) -> CorrectedImputation:
        return CorrectedImputation(self.cohort, self.draws)

    @property
    def confusion(self) -> Array:
        """The (draws, classes, labels) chances of each label."""
        n_classes = self.study.n_classes
        return self.of_label[:, : n_classes**2].reshape(-1, n_classes, n_classes)

    @property
    def correlations(self) -> Array:
        """The (draws, tests) correlations with the label, within a true class."""
        return self.of_label[:, self.study.n_classes**2 :]

    @cached_property
    def typical_chances(self) -> Array:
        """The model's (classes, rows) chances, under draws with typical accuracies."""
        draws, cohort = self.draws[self._typical_draws()], self.cohort
        return np.hstack([_mean_chances(cohort.subjects(rows), draws) for rows in cohort.blocks()])

    @cached_property
    def outlook(self) -> Outlook:
        return self.look_ahead(Volume(), np.eye(self.study.n_tests))

    def look_ahead(self, measure: Measure, contrasts: Array) -> Outlook:
        """Return the outlook for a smooth measure, and its (outputs, tests) contrasts."""
        expected, unverified = self.expected_classes(), self._before_verifying(measure)
        return Outlook.of(self.cohort, self.draws, expected, unverified, measure, contrasts)

    def _before_verifying(self, measure: Measure) -> Array:
        """Return (draws, tests): the measure under the priors alone, with no other noise."""
        study, rng = self.study, np.random.default_rng(self.seed)
        draws = self.draws
        if study.verified.any():
            target = step_posterior(self.cohort, self.beliefs, self.prior, verified=False)
            draw = target.start if target.evidence else self.prior.draw
            draws = self.prior.coordinates.coefficients(draw(_PRIOR_DRAWS, rng))
        rows, counts = thinned(study, _PRIOR_ROWS)
        weights = self.cohort.subjects(rows).chances(draws) * counts
        levels = tuple(map(Levels.of, study.tests[rows].T, study.signs))
        return measure(DiscreteClasses.of(levels, weights.swapaxes(0, 1), self.labels))

    @cached_property
    def prior_share(self) -> Array:
        """The (tests,) share of each area's width that is the prior's."""
        return self.outlook.prior_share(self.cohort.chances * self.study.verified.any())

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        if self.study.verified.any():
            return ()
        remedy = "Only verified subjects would, though not by half"
        if np.isfinite(needed := self.outlook.to_halve()):
            rounded = max(float(f"{needed:.1g}" if needed < 100 else f"{needed:.2g}"), 10)
            remedy = f"Verifying about {rounded:.0f} would halve the interval"
        area = "AUC" if self.study.n_classes == 2 else "VUS"
        return (
            f"Nobody was verified, so about {self.prior_share.mean():.0%} of the {area}'s width is "
            f"the prior's, and more subjects will not narrow it. {remedy}: see plan_verification.",
        )

    def expected_classes(self, trust: float = 0.0) -> Array:
        """Return one subject's (classes, rows) weights, with the residuals at this trust λ."""
        study, chances = self.study, self.typical_chances
        reach = study.verified * (1 + trust * self.cohort.spoken_for)
        weights = chances + reach * (study.membership - chances)
        if trust and (weights @ study.counts).min() <= 0:  # the residuals outweigh a rare class
            return self.expected_classes()
        return weights

    @cached_property
    def fitted(self) -> DiscreteClasses:  # type: ignore[override]
        """Each distribution function is the nearest increasing one to that with the residuals."""
        classes = self.cohort.classes(self.expected_classes(self.imputation.trust) + 1e-300)
        return self._with_medians(replace(classes, masses=tuple(map(_proper, classes.masses))))

    def influence_for_design(self, statistic: Stack) -> Array:
        return ExpectedClasses(self.study, self.expected_classes(1.0)).influence(statistic)

    def class_weights(self) -> Array:
        return self.expected_classes()

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan = super().interval_plan(measure)
        return replace(plan, posterior="imputation", sampled_share=self._sampled_share(measure))

    def _sampled_share(self, measure: Measure) -> Array | float:
        """With nobody verified, it is the variance that is left when the coefficients are fixed."""
        if self.study.verified.any() or self.study.dependent_clusters is None:
            return 1.0
        fixed = self.draws[self._typical_draws()[:1]].repeat(_FEW_DRAWS, axis=0)
        variances = []
        for draws in (fixed, self.draws[-_FEW_DRAWS:]):
            values = CorrectedImputation(self.cohort, draws).values(
                Stack((measure,)), self.seed, Runner()
            )
            usable = values[np.isfinite(values).all(axis=1)]
            variances.append(pair_variances(np.atleast_2d(np.cov(usable.T))))
        sampled, whole = variances
        return np.divide(sampled, whole, out=np.ones_like(whole), where=whole > 0).clip(0, 1)

    def predict(self, values: Array, labels: Array | None = None) -> Array:
        """Return (rows, classes): posterior mean chances for new subjects, with labels or without.

        A row with a gap gets a smooth model of the columns that it has.
        """
        labels = np.full(len(values), UNVERIFIED) if labels is None else labels
        gaps, chances = np.isnan(values).any(axis=1), np.empty((len(values), self.study.n_classes))
        draws = self.draws[:: max(len(self.draws) // (4 * TYPICAL_DRAWS), 1)]
        for rows in in_blocks(np.flatnonzero(~gaps)):
            subjects = self.cohort.new_subjects(values[rows], labels[rows])
            chances[rows] = _mean_chances(subjects, draws).T
        if gaps.any():
            counts = self.expected_classes() * self.study.counts
            chances[gaps] = smoothed_chances(self.study, counts[None], values[gaps], False)
        return chances

    def _values(self, statistic: Stack, runner: Runner) -> Array:
        return self.imputation.values(statistic, self.seed, runner)

    def _sample_again(
        self, plan: PosteriorPlan, _: int, rng: np.random.Generator
    ) -> ImperfectModel:
        return self.sample(self.cohort, self.beliefs, rng, plan.runner, plan)


def _mean_chances(subjects: Subjects, draws: Array) -> Array:
    """Return the (classes, rows) mean over the draws."""
    n_parts = min(len(draws), 1 + len(draws) * subjects.n_rows // VALUES_PER_CHUNK)
    parts = np.array_split(draws, n_parts)
    return np.sum([subjects.chances(part).sum(axis=1) for part in parts], axis=0) / len(draws)


def _proper(masses: Array) -> Array:
    """Return (1, classes, levels) masses that are never negative."""
    if masses.min() >= 0:
        return masses
    below = np.array([isotonic_regression(own, y_min=0, y_max=1) for own in masses[0].cumsum(1)])
    below[:, -1] = 1
    return np.diff(below, prepend=0)[None]


def imperfect_design(model: ImperfectModel, **options: Any) -> CellDesign:
    """The label has the fit's error rates, and as many are verified, at random."""
    study, counts = model.study, model.expected_classes() * model.study.counts
    confusion = model.confusion.mean(axis=0)
    strongest = np.median(model.correlations, axis=0).max()
    correlation = strongest / _attenuation(confusion, counts.sum(axis=1))
    return CellDesign(
        study.values[:, np.argsort(study.layout.columns)],
        study.layout.tests,
        counts,
        counts.sum(axis=1),
        verification=min(study.reference_sizes.sum() / study.n_subjects, 1.0),
        reference_error=confusion,
        error_correlation=float(np.clip(correlation, 0, 0.95)),
        validation=min(study.class_sizes.sum() / study.n_subjects, 1.0),
        **options,
    )


def _attenuation(confusion: Array, sizes: Array) -> float:
    """Return the correlation, within a class, of the label with the normal that it is cut from.

    Their covariance is Σ φ(c) over the cuts c.
    """
    cuts = stats.norm.ppf(confusion.cumsum(axis=1)[:, :-1])
    ranks, shares = np.arange(len(sizes)), sizes / sizes.sum()
    variances = confusion @ ranks**2 - (confusion @ ranks) ** 2
    return float(shares @ stats.norm.pdf(cuts).sum(axis=1) / np.sqrt(shares @ variances))
