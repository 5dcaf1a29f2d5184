"""From draws of the class model to draws of the tests' class distributions."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...._checks import Array
from ...._distributions import DiscreteClasses, Levels, PaddedClasses
from ...._inference.draws import weigh_subjects
from ...._parallel import Runner, batch_size
from ...._study import Study
from ..features import Features
from ..sample import VALUES_PER_CHUNK, Statistic, in_chunks
from .likelihood import joint_odds
from .posterior import ClassModel, LabelBeliefs, Reference, naive_membership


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
