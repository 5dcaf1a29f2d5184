"""The semiparametric fit: a posterior sample, and what every interval takes from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...._checks import Array
from ...._designs.ratings import CellDesign
from ...._designs.verified import VerifiedByClass
from ...._distributions import DiscreteClasses, Levels, PaddedClasses
from ...._inference.chains import Launch
from ...._inference.draws import weigh_subjects
from ...._inference.plan import PosteriorPlan
from ...._inference.run import HAMILTONIAN_PLAN, Mixing, monitored_quantities, run_chains
from ...._inference.thinning import Thinning
from ...._measures import Prevalence, Stack
from ...._parallel import Runner, batch_size
from ...._study import Study
from ...empirical import ExpectedClasses, smoothed_chances
from ..features import Features
from ..model import TYPICAL_DRAWS, VALUES_PER_CHUNK, DrawnModel, Statistic, in_chunks
from .posterior import (
    ClassModel,
    ClassPosterior,
    LabelBeliefs,
    Reference,
    chance_in_survey,
    joint_odds,
    naive_membership,
)


class Imputation:
    """Draws each subject's class, and weights the subjects by the Bayesian bootstrap."""

    def __init__(self, study: Study, features: Features, beliefs: LabelBeliefs) -> None:
        self.study, self.design = study, features(study.values)
        self.levels = tuple(map(Levels.of, study.tests.T, study.signs))
        self.population = beliefs.population(study).astype(float)
        indicators = beliefs.indicators(study)
        self.indicators, self.unlabelled = indicators.astype(float), ~indicators.any(axis=0)
        self.known = beliefs.reference == "exact" and bool(study.verified.all())

    def chances(self, parameters: ClassModel) -> Array:
        """Return (classes, batch, rows): P(k | tests, label r) ∝ P(k | tests) C_kr."""
        chances = joint_odds(parameters.coefficients, self.design, parameters.atypical)
        of_label = parameters.confusion.swapaxes(0, 1) @ self.indicators
        of_label += self.unlabelled
        chances *= of_label
        chances /= chances.sum(axis=0)
        return chances

    def draw(self, parameters: ClassModel, rng: np.random.Generator) -> DiscreteClasses:
        """Return one draw of the distributions for each member of the batch.

        Rates at a threshold get the padding of `PaddedClasses`. Areas get it only when every class
        is known, since otherwise the drawn classes already allow for unseen outcomes.
        """
        subjects = weigh_subjects(self.chances(parameters), self.study.counts, rng)
        classes = self.classes(subjects)
        return PaddedClasses.around(classes, subjects.sum(axis=2).T, rng, areas=self.known)

    def values(self, statistic: Statistic, draws: ClassModel, seed: int, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic, in chunks that each have their own seed."""
        total, n_rows = len(draws.coefficients), len(self.study.counts)
        size = int(np.clip(VALUES_PER_CHUNK // n_rows, 1, 500))
        size = min(size, batch_size(n_rows * self.study.n_tests))
        return in_chunks(partial(self._values, statistic), draws.take, total, size, seed, runner)

    def expected_values(self, statistic: Statistic, draws: ClassModel) -> Array:
        """Return the (draws, outputs) statistic, with each subject shared out by its chances."""
        size = max(VALUES_PER_CHUNK // len(self.study.counts), 1)
        chunks = (draws.take(slice(i, i + size)) for i in range(0, len(draws.coefficients), size))
        subjects = (self.chances(chunk) * self.study.counts for chunk in chunks)
        return np.concatenate([statistic(self.classes(own)) for own in subjects])

    def _values(self, statistic: Statistic, chunk: ClassModel, rng: np.random.Generator) -> Array:
        return statistic(self.draw(chunk, rng))

    def classes(self, subjects: Array) -> DiscreteClasses:
        """Return the distributions for (classes, batch, rows) weights."""
        labels = tuple(self.study.classes.tolist())
        classes = DiscreteClasses.of(self.levels, subjects.swapaxes(0, 1), labels)
        sizes = (subjects @ self.population).T
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        return replace(classes, prevalence=np.where(np.isnan(classes.prevalence), np.nan, shares))


def naive_classes(study: Study, reference: Reference) -> DiscreteClasses:
    """Return the distributions that come from taking the labels at their word."""
    levels = tuple(map(Levels.of, study.tests.T, study.signs))
    subjects = naive_membership(study, reference) * study.counts
    return DiscreteClasses.of(levels, subjects[None], tuple(study.classes.tolist()))


_ROWS_TO_WATCH = 1000
_LARGE = 8  # times that; such a study's classes are drawn only once its chains have mixed


@dataclass(frozen=True, eq=False)
class SemiparametricModel(DrawnModel):
    study: Study
    features: Features
    beliefs: LabelBeliefs
    draws: ClassModel
    seed: int
    watched: Array  # (draws, quantities): see `monitored_quantities`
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
        features, seed = Features.of(study), int(rng.integers(2**63))
        target = ClassPosterior(study, features, beliefs)
        imputation = Imputation(study, features, beliefs)
        every = len(study.counts) // _ROWS_TO_WATCH

        def watch(positions: Array) -> Array:
            return imputation.values(
                monitored_quantities, target.parameters(positions), seed, runner
            )

        starts = target.start(plan.n_chains, rng)
        launch = Launch(target, starts, plan.n_warmup, rough=target.by_cells(features))
        plan = replace(plan, runner=runner)
        if every < _LARGE:
            run = run_chains(launch, watch, plan, rng)
        else:
            # Without the noise of drawn classes, a glance mixes no faster than what `watch` gives.
            rows = np.arange(len(study.counts))
            thinned = Thinning.by_label(study, rows, _ROWS_TO_WATCH).as_study()
            glance = partial(
                Imputation(thinned, features, beliefs).expected_values, monitored_quantities
            )
            run = run_chains(launch, lambda at: glance(target.parameters(at)), plan, rng)
            run = run._replace(monitored=watch(run.draws).reshape(run.monitored.shape))
        draws, watched = target.parameters(run.draws), np.concatenate(run.monitored)
        return cls(study, features, beliefs, draws, seed, watched, run.mixing)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "imputation"}

    @cached_property
    def imputation(self) -> Imputation:
        return Imputation(self.study, self.features, self.beliefs)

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

    def _values(self, statistic: Stack, runner: Runner) -> Array:
        return self.imputation.values(statistic, self.draws, self.seed, runner)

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
        models = (ExpectedClasses(study, chances) for chances in (expected, labelled))
        return np.vstack([model.influence(statistic) for model in models])

    def _sample_again(
        self, plan: PosteriorPlan, _: int, rng: np.random.Generator
    ) -> SemiparametricModel:
        return self.sample(plan.tempered(self.study), self.beliefs, rng, plan.runner, plan)

    def predict(self, values: Array) -> Array:
        """Return (rows, classes): posterior mean chances for new subjects, who have no label.

        With a panel they are like the survey's. A row with a gap gets a smooth model of the rest.
        """
        complete = ~np.isnan(values).any(axis=1)
        chances = np.empty((len(values), self.study.n_classes))
        weights = chance_in_survey(self._thinned, self.beliefs).swapaxes(1, 2) * np.eye(
            chances.shape[1]
        )
        chances[complete] = self._mean_chances(values[complete], weights)
        if not complete.all():
            counts = self.predict(self.study.values).T * self.study.counts
            chances[~complete] = smoothed_chances(
                self.study, counts[None], values[~complete], False
            )
        return chances

    def label_chances(self, values: Array) -> Array:
        """Return (rows, labels): the posterior mean of P(label | tests), for complete rows."""
        return self._mean_chances(values, self._thinned.confusion)

    @property
    def _thinned(self) -> ClassModel:
        total = len(self.draws.coefficients)
        return self.draws.take(np.linspace(0, total - 1, 4 * TYPICAL_DRAWS).astype(int))

    def _mean_chances(self, values: Array, matrix: Array) -> Array:
        """Return (rows, columns): the mean over draws of P(class | tests) @ matrix, normalised."""
        draws, chances = self._thinned, np.empty((len(values), matrix.shape[2]))
        size = VALUES_PER_CHUNK // len(matrix)
        for first in range(0, len(values), size):
            design = self.features(values[first : first + size])
            odds = joint_odds(draws.coefficients, design, draws.atypical)
            odds = np.einsum("kbi,bkr->rbi", odds, matrix)
            chances[first : first + size] = (odds / odds.sum(axis=0)).mean(axis=1).T
        return chances

    def expected_subjects(self) -> Array:
        """Return (classes, rows), under the draws whose accuracies are nearest to the medians."""
        members = self._typical_draws()
        n_parts = min(len(members), 1 + len(members) * len(self.study.counts) // VALUES_PER_CHUNK)
        parts = (self.draws.take(part) for part in np.array_split(members, n_parts))
        total = sum(self.imputation.chances(part).sum(axis=1) for part in parts)
        return total * self.study.counts / len(members)


class SemiparametricDesign(CellDesign):
    """Labels are missing at random, or else are a panel of each class."""

    def __init__(self, model: SemiparametricModel, **options: Any) -> None:
        study, layout, n_classes = model.study, model.study.layout, model.study.n_classes
        counts, confusion = model.expected_subjects(), model.draws.confusion.mean(axis=0)
        self._in_survey = np.ones(n_classes)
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
