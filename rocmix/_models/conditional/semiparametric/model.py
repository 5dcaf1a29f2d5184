"""The semiparametric fit: a posterior sample, and what every interval takes from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...._checks import Array
from ...._designs.base import VerifiedByClass
from ...._designs.ratings import CellDesign
from ...._distributions import DiscreteClasses, PaddedClasses
from ...._findings import Finding
from ...._inference.chains import Launch
from ...._inference.draws import weigh_subjects
from ...._inference.plan import PosteriorPlan
from ...._inference.run import HAMILTONIAN_PLAN, Mixing, monitored_quantities, run_chains
from ...._inference.thinning import Thinning
from ...._measures import Prevalence, Stack
from ...._parallel import Runner
from ...._study import Study
from ...discrepant import discrepant_findings
from ...empirical import ExpectedClasses
from ...reach import describe_unreached, unreached_rows
from ..features import Features
from ..imputation import (
    Imputation,
    Statistic,
    count_draws,
    in_blocks,
    levels_of,
    mean_over_draws,
    split_draws,
    take_draws,
    weighted_classes,
)
from ..model import PREDICTION_DRAWS, DrawnModel
from .posterior import (
    ClassModel,
    ClassPosterior,
    LabelBeliefs,
    Reference,
    joint_odds,
    naive_membership,
    probability_in_survey,
)

# A study with many more rows is monitored on a sample of this size, and its classes are imputed
# only once the chains have mixed.
_ROWS_TO_MONITOR = 1000
_FEWEST_ROWS_TO_THIN = 8 * _ROWS_TO_MONITOR


class ClassImputation(Imputation):
    """Draws each subject's class given its tests and its label."""

    def __init__(self, study: Study, features: Features, beliefs: LabelBeliefs) -> None:
        self.study = study
        self.n_rows = len(study.counts)
        self.design = features(study.values)
        self.levels = levels_of(study)
        self.population = beliefs.population(study).astype(float)
        self.indicators = beliefs.indicators(study).astype(float)
        self.unlabelled = ~self.indicators.any(axis=0)
        self.known = beliefs.reference == "exact" and bool(study.verified.all())

    def probabilities(self, parameters: ClassModel) -> Array:
        """Return (classes, batch, rows): P(k | tests, label r) ∝ P(k | tests) C_kr."""
        probabilities = joint_odds(parameters.coefficients, self.design, parameters.atypical)
        of_label = parameters.confusion.swapaxes(0, 1) @ self.indicators
        of_label += self.unlabelled
        probabilities *= of_label
        probabilities /= probabilities.sum(axis=0)
        return probabilities

    def draw(self, parameters: ClassModel, rng: np.random.Generator) -> DiscreteClasses:
        """Return one draw of the distributions for each member of the batch.

        Rates at a threshold get the padding of `PaddedClasses`. Areas get it only when every class
        is known, since otherwise the drawn classes already allow for unseen outcomes.
        """
        subjects = weigh_subjects(self.probabilities(parameters), self.study.counts, rng)
        classes = self.classes(subjects)
        return PaddedClasses.around(classes, subjects.sum(axis=2).T, rng, areas=self.known)

    def expected_values(self, statistic: Statistic, draws: ClassModel) -> Array:
        """Return the (draws, outputs) statistic, with each subject split between the classes."""
        values = []
        for part in split_draws(draws, self.n_rows):
            subjects = self.probabilities(part) * self.study.counts
            values.append(statistic(self.classes(subjects)))
        return np.concatenate(values)

    def classes(self, subjects: Array) -> DiscreteClasses:
        """Return the distributions for (classes, batch, rows) weights."""
        labels = tuple(self.study.classes.tolist())
        classes = DiscreteClasses.of(self.levels, subjects.swapaxes(0, 1), labels)
        sizes = (subjects @ self.population).T
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        return replace(classes, prevalence=np.where(np.isnan(classes.prevalence), np.nan, shares))


def naive_classes(study: Study, reference: Reference) -> DiscreteClasses:
    """Return the distributions that come from taking the labels at their word."""
    return weighted_classes(study, naive_membership(study, reference))


@dataclass(frozen=True, eq=False)
class SemiparametricModel(DrawnModel):
    study: Study
    features: Features
    beliefs: LabelBeliefs
    draws: ClassModel
    seed: int
    monitored: Array
    mixing: Mixing

    @classmethod
    def sample(
        cls,
        study: Study,
        beliefs: LabelBeliefs,
        rng: np.random.Generator,
        runner: Runner,
        plan: PosteriorPlan = HAMILTONIAN_PLAN,
    ) -> SemiparametricModel:
        """Run the chains until the areas and the prevalence have mixed, and return the fit.

        In a large study the error rates and the steepness lie on a long ridge, along which short
        paths only diffuse. A longer path costs little there, since cells give its gradients.
        """
        features = Features.of(study)
        seed = int(rng.integers(2**63))
        target = ClassPosterior(study, features, beliefs)
        imputation = ClassImputation(study, features, beliefs)

        def imputed(positions: Array) -> Array:
            return imputation.values(
                monitored_quantities, target.parameters(positions), seed, runner
            )

        starts = target.start(plan.n_chains, rng)
        rough = target.by_cells(features)
        launch = Launch(target, starts, plan.n_warmup, ridged=target.large, rough=rough)
        plan = replace(plan, runner=runner)
        if len(study.counts) < _FEWEST_ROWS_TO_THIN:
            run = run_chains(launch, imputed, plan, rng)
            monitored = np.concatenate(run.monitored)
        else:
            rows = np.arange(len(study.counts))
            thinned = Thinning.by_label(study, rows, _ROWS_TO_MONITOR).as_study()
            of_sample = ClassImputation(thinned, features, beliefs)

            def expected(positions: Array) -> Array:
                """These lack the noise of imputed classes, so they mix no faster than those."""
                return of_sample.expected_values(monitored_quantities, target.parameters(positions))

            run = run_chains(launch, expected, plan, rng)
            monitored = imputed(run.draws)
        draws = target.parameters(run.draws)
        return cls(study, features, beliefs, draws, seed, monitored, run.mixing)

    @cached_property
    def imputation(self) -> ClassImputation:
        return ClassImputation(self.study, self.features, self.beliefs)

    @property
    def gold_standard(self) -> bool:
        return self.imputation.known

    @property
    def caveats(self) -> tuple[str, ...]:
        if self.beliefs.reference != "imperfect":
            return ()
        return (
            "This assumes that the reference's errors are independent of the tests. Real ones "
            "seldom are, and ImperfectReferenceROC allows for that. The error rates, and so the "
            "prevalence, rest largely on the prior.",
        )

    @property
    def subjects_by_class(self) -> Array:
        if self.beliefs.reference == "panel":
            return self.expected_subjects().sum(axis=1)
        return super().subjects_by_class

    @cached_property
    def fitted(self) -> DiscreteClasses:  # type: ignore[override]
        if self.gold_standard:
            return self.imputation.classes((self.study.membership * self.study.counts)[:, None])
        return self._with_medians(self.imputation.classes(self.expected_subjects()[:, None]))

    @property
    def findings(self) -> tuple[Finding, ...]:
        if self.beliefs.reference == "panel" or not (rows := unreached_rows(self.study)).any():
            return super().findings
        unreached = Finding(
            f"{describe_unreached(self.study, rows)} Their classes are the model's extrapolation, "
            "which the data cannot check, and the limits do not allow for that.",
            "Verify a random sample of them, or report VerificationBiasedVUS's worst-case limits.",
        )
        return (*super().findings, *discrepant_findings(self.study), unreached)

    def class_weights(self) -> Array:
        return self.expected_subjects() / self.study.counts

    def influence_for_design(self, statistic: Stack) -> Array:
        """A subject acts through its expected class and through its label: take both, apart."""
        study = self.study
        expected = self.class_weights()
        labelled = naive_membership(study, self.beliefs.reference).astype(float)
        of_prevalence = all(type(measure) is Prevalence for measure in statistic.measures)
        if of_prevalence and self.beliefs.reference == "panel":
            expected = labelled = expected * ~study.verified
        models = (ExpectedClasses(study, weights) for weights in (expected, labelled))
        return np.vstack([model.influence(statistic) for model in models])

    def _sample_again(
        self, plan: PosteriorPlan, _: int, rng: np.random.Generator
    ) -> SemiparametricModel:
        return self.sample(plan.tempered(self.study), self.beliefs, rng, plan.runner, plan)

    def label_probabilities(self, values: Array) -> Array:
        """Return (labels, rows): the posterior mean of P(label | tests), for complete rows."""
        blocks = in_blocks(np.arange(len(values)))
        return np.hstack([self._posterior_mean(_label_odds, values[rows]) for rows in blocks])

    def _predict_complete(self, values: Array, labels: Array) -> Array:
        """New subjects have no label. With a panel, they are taken to be like the survey's."""

        def of_class(parameters: ClassModel, odds: Array) -> Array:
            in_survey = probability_in_survey(parameters, self.beliefs)  # (batch, 1, classes)
            return odds * in_survey.transpose(2, 0, 1)

        return self._posterior_mean(of_class, values)

    def _weights_for_gaps(self) -> Array:
        return self.predict(self.study.values).T

    def _posterior_mean(
        self, outcome: Callable[[ClassModel, Array], Array], values: Array
    ) -> Array:
        """Return the (outcomes, rows) mean probabilities, over evenly spaced draws.

        `outcome` turns the (classes, batch, rows) odds given the tests into those of the outcomes.
        """
        design = self.features(values)

        def probabilities(parameters: ClassModel) -> Array:
            odds = joint_odds(parameters.coefficients, design, parameters.atypical)
            odds = outcome(parameters, odds)
            return odds / odds.sum(axis=0)

        positions = np.linspace(0, count_draws(self.draws) - 1, PREDICTION_DRAWS).astype(int)
        return mean_over_draws(probabilities, take_draws(self.draws, positions), len(values))

    def expected_subjects(self) -> Array:
        """Return (classes, rows), under the draws whose accuracies are nearest to the medians."""
        counts = self.study.counts
        mean = mean_over_draws(self.imputation.probabilities, self._typical_draws(), len(counts))
        return mean * counts


def _label_odds(parameters: ClassModel, odds: Array) -> Array:
    """Turn the classes' (classes, batch, rows) odds into the labels', by the confusion matrix."""
    return np.einsum("kbi,bkr->rbi", odds, parameters.confusion)


class SemiparametricDesign(CellDesign):
    """Studies like the fitted one. Labels are missing at random, or else are panels."""

    def __init__(self, model: SemiparametricModel, **options: Any) -> None:
        study = model.study
        layout = study.layout
        counts = model.expected_subjects()
        confusion = model.draws.confusion.mean(axis=0)
        self._in_survey = np.ones(study.n_classes)
        if model.beliefs.reference == "panel":
            self._in_survey = confusion[:, -1]
            options["verification"] = VerifiedByClass(1 - self._in_survey)
        else:
            options["verification"] = min(study.class_sizes.sum() / study.n_subjects, 1.0)
            options["reference_error"] = confusion
        cells = study.values[:, np.argsort(layout.columns)]
        super().__init__(cells, layout.tests, counts, counts.sum(axis=1), **options)

    def _classes(self) -> DiscreteClasses:
        shares = self._shares * self._in_survey
        return replace(super()._classes(), prevalence=shares[None] / shares.sum())
