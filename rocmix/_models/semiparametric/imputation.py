"""From draws of the class model to draws of the tests' class distributions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._checks import Array
from ..._distributions import ClassDistributions, DiscreteClasses, Levels, PaddedClasses
from ..._inference.draws import allocate
from ..._parallel import Runner, batch_size
from ..._study import Study
from .features import Features
from .likelihood import joint_odds
from .posterior import ClassModel, LabelBeliefs, Reference, naive_membership

VALUES_PER_CHUNK = 1 << 16  # draws times rows, sized for the processor's cache

Statistic = Callable[[ClassDistributions], Array]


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
        """Give m subjects of a row, drawn into one class, the weight Gamma(m).

        Rates at a threshold get the padding of `PaddedClasses`. Areas get it only when every class
        is known, since otherwise the drawn classes already allow for unseen outcomes.
        """
        counts = self.study.counts
        whole = np.ceil(counts - 1e-9).clip(1)
        subjects = self.chances(parameters)
        subjects *= whole
        allocate(subjects, whole, rng)
        uneven = counts != 1
        together = rng.standard_gamma(subjects[..., uneven] * (counts / whole)[uneven])
        subjects *= rng.standard_exponential(subjects.shape[1:])
        subjects[..., uneven] = together
        classes = self.classes(subjects)
        return PaddedClasses.around(classes, subjects.sum(axis=2).T, rng, areas=self.known)

    def values(self, statistic: Statistic, draws: ClassModel, seed: int, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic, in chunks that each have their own seed."""
        total, n_rows = len(draws.coefficients), len(self.study.counts)
        size = int(np.clip(VALUES_PER_CHUNK // n_rows, 1, 500))
        size = min(size, batch_size(n_rows * self.study.n_tests))
        tasks = [(draws.take(slice(i, i + size)), [seed, i]) for i in range(0, total, size)]
        sizes = [len(chunk.coefficients) for chunk, _ in tasks]
        parts = runner.run(partial(self._values, statistic), tasks, sizes, " draws")
        return np.concatenate(list(parts))

    def _values(self, statistic: Statistic, chunk: ClassModel, seed: list[int]) -> Array:
        with np.errstate(all="ignore"):
            return statistic(self.draw(chunk, np.random.default_rng(seed)))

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
