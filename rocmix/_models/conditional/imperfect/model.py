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
from ...._distributions import DiscreteClasses
from ...._inference.chains import Launch
from ...._inference.plan import PosteriorPlan
from ...._inference.run import HAMILTONIAN_PLAN, Mixing, run_chains
from ...._inference.thinning import thinned
from ...._intervals.base import sample_covariance
from ...._intervals.plan import IntervalPlan
from ...._intervals.widening import pair_variances
from ...._measures import AUC, Measure, Stack
from ...._parallel import Runner, batch_size
from ...._reports.description import area_name
from ...._study import UNVERIFIED, Study
from ...empirical import ExpectedClasses
from ..imputation import in_blocks, levels_of, mean_over_draws, weighted_classes
from ..model import PREDICTION_DRAWS, DrawnModel
from .cohort import Cohort
from .conflict import Conflict, find_conflict
from .imputation import CorrectedImputation
from .outlook import Outlook, central_variance
from .posterior import StepBeliefs, step_posterior
from .prior import MixturePrior

# These sizes bound the time of two rough figures.
_DRAWS_FOR_VARIANCES = 300  # the share of the variance that clusters can inflate
_PRIOR_DRAWS = 400  # the variance with nobody verified
_PRIOR_ROWS = 400


@dataclass(frozen=True, eq=False)
class ImperfectModel(DrawnModel):
    study: Study
    cohort: Cohort
    beliefs: StepBeliefs
    prior: MixturePrior
    draws: Array  # (draws, boundaries, 1 + terms)
    seed: int
    monitored: Array
    of_label: Array  # (draws, quantities): see `label_quantities`
    mixing: Mixing
    conflict: Conflict | None = None  # of the model with the residuals, if there are any

    @classmethod
    def sample(
        cls,
        cohort: Cohort,
        beliefs: StepBeliefs,
        rng: np.random.Generator,
        runner: Runner,
        plan: PosteriorPlan = HAMILTONIAN_PLAN,
        prior: MixturePrior | None = None,
    ) -> ImperfectModel:
        """With nobody verified and no stated prior, the default stands, and no chain is needed."""
        study = cohort.study
        prior = prior or cohort.prior(beliefs.step)
        seed = int(rng.integers(2**63))
        target = step_posterior(cohort, beliefs, prior)
        if cohort.unreached.any():
            cohort = replace(cohort, prior_draws=_prior_draws(cohort, beliefs, prior, plan, rng))
        n_monitored = 2 * study.n_tests - 1 + study.n_classes
        overview = np.empty(0)
        conflict = None

        def monitor(positions: Array) -> Array:
            """Also keep what it finds, since the last call is for the draws that are returned."""
            nonlocal overview, conflict
            draws = prior.coordinates.coefficients(positions)
            conflict = find_conflict(cohort, draws, seed, runner)
            imputation = CorrectedImputation(cohort, draws, conflict.raised if conflict else 0.0)
            overview = imputation.overview(draws, seed, runner)
            return overview[:, :n_monitored]

        if target.evidence:
            starts = target.start(plan.n_chains, rng)
            launch = Launch(target, starts, plan.n_warmup, ridged=beliefs.stated)
            run = run_chains(launch, monitor, replace(plan, runner=runner), rng)
            positions = run.draws
            mixing = run.mixing
        else:
            positions = prior.draw(plan.n_draws, rng)
            mixing = Mixing.independent(plan.n_draws)
            monitor(positions)
        draws = prior.coordinates.coefficients(positions)
        monitored, of_label = np.hsplit(overview, [n_monitored])
        return cls(
            study, cohort, beliefs, prior, draws, seed, monitored, of_label, mixing, conflict
        )

    @property
    def raised(self) -> float:
        """The share of the way from λ₀ to 1 that the residuals' weight goes."""
        return self.conflict.raised if self.conflict else float(self.cohort.doubly_robust)

    @cached_property
    def imputation(self) -> CorrectedImputation:
        return CorrectedImputation(self.cohort, self.draws, self.raised)

    @property
    def confusion(self) -> Array:
        """The (draws, classes, labels) probabilities of each label."""
        n_classes = self.study.n_classes
        return self.of_label[:, : n_classes**2].reshape(-1, n_classes, n_classes)

    @property
    def correlations(self) -> Array:
        """The (draws, tests) correlations with the label, within a true class."""
        return self.of_label[:, self.study.n_classes**2 :]

    @cached_property
    def typical_probabilities(self) -> Array:
        """The model's (classes, rows) probabilities, under draws with typical accuracies."""
        cohort = self.cohort
        draws = self._typical_draws()
        blocks = map(cohort.subjects, cohort.blocks())
        typical = np.hstack([mean_over_draws(own.chances, draws, own.n_rows) for own in blocks])
        if cohort.prior_draws is not None:
            for rows in in_blocks(np.flatnonzero(cohort.unreached)):
                by_prior = cohort.subjects(rows).chances(cohort.prior_draws[-_PRIOR_DRAWS:])
                medians = np.median(by_prior, axis=1)
                typical[:, rows] = medians / medians.sum(axis=0)
        return typical

    @cached_property
    def outlook(self) -> Outlook:
        return self.look_ahead(AUC(), np.eye(self.study.n_tests))

    def look_ahead(self, measure: Measure, contrasts: Array) -> Outlook:
        """Return the outlook for a smooth measure, and its (outputs, tests) contrasts."""
        expected = self.expected_classes()
        unverified = self._before_verifying(measure)
        outlook = Outlook.of(self.cohort, self.draws, expected, unverified, measure, contrasts)
        return replace(outlook, raised=self.raised)

    def _before_verifying(self, measure: Measure) -> Array:
        """Return (draws, tests): the measure under the priors alone, with no other noise."""
        study = self.study
        rng = np.random.default_rng(self.seed)
        draws = self.draws
        if study.verified.any():
            target = step_posterior(self.cohort, self.beliefs, self.prior, verified=False)
            draw = target.start if target.evidence else self.prior.draw
            draws = self.prior.coordinates.coefficients(draw(_PRIOR_DRAWS, rng))
        rows, counts = thinned(study, _PRIOR_ROWS)
        weights = self.cohort.subjects(rows).chances(draws) * counts
        levels = levels_of(study, rows)
        size = batch_size(len(counts) * study.n_tests)
        batches = np.split(weights.swapaxes(0, 1), range(size, len(draws), size))
        return np.vstack([measure(DiscreteClasses.of(levels, own, self.labels)) for own in batches])

    @cached_property
    def prior_share(self) -> Array:
        """The (tests,) share of each area's width that is the prior's."""
        cohort = self.cohort
        if cohort.prior_draws is None:
            return self.outlook.prior_share(cohort.chances * self.study.verified.any())

        # The unreached add the variance of the area as their probabilities alone follow the prior.
        rows, counts = thinned(self.study, _PRIOR_ROWS)
        by_prior = cohort.subjects(rows).chances(cohort.prior_draws[-_PRIOR_DRAWS:])
        settled = self.expected_classes()[:, None, rows]
        weights = np.where(cohort.unreached[rows], by_prior, settled) * counts + 1e-12
        levels = levels_of(self.study, rows)
        areas = DiscreteClasses.of(levels, weights.swapaxes(0, 1), self.labels).volume()
        chances = np.where(cohort.unreached, 1, cohort.chances)
        return self.outlook.prior_share(chances, central_variance(areas))

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        if self.study.verified.any():
            return ()
        remedy = "Only verified subjects would, though not by half"
        needed = self.outlook.to_halve()
        if np.isfinite(needed):
            rounded = max(float(f"{needed:.1g}" if needed < 100 else f"{needed:.2g}"), 10)
            remedy = f"Verifying about {rounded:.0f} would halve the interval"
        return (
            f"Nobody was verified, so about {self.prior_share.mean():.0%} of the width of the "
            f"interval for the {area_name(self.study)} comes from the prior, and more subjects "
            f"will not narrow it. {remedy}: see plan_verification.",
        )

    def expected_classes(self, trust: float = 0.0) -> Array:
        """Return one subject's (classes, rows) weights, with the residuals at this trust λ.

        They are the mean of the weights in `imputation`: p + V (1 + λ (1 / π - 1)) (D - p).
        """
        study = self.study
        probabilities = self.typical_probabilities
        multipliers = study.verified * (1 + trust * self.cohort.residual_weights)
        weights = probabilities + multipliers * (study.membership - probabilities)
        if trust and (weights @ study.counts).min() <= 0:  # the residuals outweigh a rare class
            return self.expected_classes()
        return weights

    @cached_property
    def fitted(self) -> DiscreteClasses:  # type: ignore[override]
        """Each distribution function is the nearest increasing one to that with the residuals."""
        classes = weighted_classes(
            self.study, self.expected_classes(self.imputation.trust) + 1e-300
        )
        return self._with_medians(replace(classes, masses=tuple(map(nonnegative, classes.masses))))

    def influence_for_design(self, statistic: Stack) -> Array:
        return ExpectedClasses(self.study, self.expected_classes(1.0)).influence(statistic)

    def class_weights(self) -> Array:
        return self.expected_classes()

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan = super().interval_plan(measure)
        return replace(
            plan,
            posterior="imputation",
            sampled_share=self._sampled_share(measure),
            left_to_prior=self.cohort.unreached,
        )

    def _sampled_share(self, measure: Measure) -> Array | float:
        """With nobody verified, it is the variance that is left when the coefficients are fixed."""
        if self.study.verified.any() or self.study.dependent_clusters is None:
            return 1.0
        fixed = self._typical_draws()[:1].repeat(_DRAWS_FOR_VARIANCES, axis=0)
        sampled = self._variances(measure, fixed)
        whole = self._variances(measure, self.draws[-_DRAWS_FOR_VARIANCES:])
        return np.divide(sampled, whole, out=np.ones_like(whole), where=whole > 0).clip(0, 1)

    def _variances(self, measure: Measure, draws: Array) -> Array:
        """Return the (tests, tests) variances of each test and difference, over these draws."""
        imputation = CorrectedImputation(self.cohort, draws)
        values = imputation.values(Stack((measure,)), draws, self.seed, Runner())
        usable = values[np.isfinite(values).all(axis=1)]
        return pair_variances(sample_covariance(usable))

    def _predict_complete(self, values: Array, labels: Array) -> Array:
        draws = self.draws[:: max(len(self.draws) // PREDICTION_DRAWS, 1)]
        subjects = self.cohort.new_subjects(values, labels)
        return mean_over_draws(subjects.chances, draws, len(values))

    def _weights_for_gaps(self) -> Array:
        return self.expected_classes()

    def _sample_again(
        self, plan: PosteriorPlan, _: int, rng: np.random.Generator
    ) -> ImperfectModel:
        """Keep the fit's own prior, which in an old pickle is that of its release."""
        return self.sample(self.cohort, self.beliefs, rng, plan.runner, plan, self.prior)


def _prior_draws(
    cohort: Cohort,
    beliefs: StepBeliefs,
    prior: MixturePrior,
    plan: PosteriorPlan,
    rng: np.random.Generator,
) -> Array:
    """Return (draws, boundaries, 1 + terms) coefficients as they would be with nobody verified."""
    if not beliefs.stated:
        return prior.coordinates.coefficients(prior.draw(plan.n_draws, rng))
    study = replace(cohort.study, labels=np.full_like(cohort.study.labels, UNVERIFIED))
    weights = np.zeros_like(cohort.residual_weights)
    unverified = replace(cohort, study=study, residual_weights=weights, prior_draws=None)
    return ImperfectModel.sample(unverified, beliefs, rng, plan.runner, plan, prior).draws


def nonnegative(masses: Array) -> Array:
    """Return (1, classes, levels) masses that are never negative."""
    if masses.min() >= 0:
        return masses
    below = np.array([isotonic_regression(own, y_min=0, y_max=1) for own in masses[0].cumsum(1)])
    below[:, -1] = 1
    return np.diff(below, prepend=0)[None]


def imperfect_design(model: ImperfectModel, **options: Any) -> CellDesign:
    """Return studies like the fitted one, with as many verified, at random."""
    study = model.study
    counts = model.expected_classes() * model.study.counts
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
    ranks = np.arange(len(sizes))
    shares = sizes / sizes.sum()
    variances = confusion @ ranks**2 - (confusion @ ranks) ** 2
    return float(shares @ stats.norm.pdf(cuts).sum(axis=1) / np.sqrt(shares @ variances))
