"""The posterior of the truth's regression: the prior, the verified subjects and any beliefs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...._beliefs import Belief
from ...._checks import Array
from .beliefs import StatedShares
from .cohort import Cohort
from .default_priors import StepPrior
from .prior import MixturePrior
from .regressors import Subjects, class_chances
from .thinning import thinned

_CANDIDATES = 25  # draws from the prior for each chain
_ROWS_FOR_BELIEFS = 200
_MOST_VERIFIED = 2000  # rows in the likelihood. With more, their residuals carry the answer.


class Evidence(Protocol):
    """A factor of the posterior that depends on the coefficients through some rows' chances."""

    subjects: Subjects

    def log_factor(self, chances: Array) -> Array:
        """Return (batch,), for (classes, batch, rows) chances."""

    def gradient(self, chances: Array) -> Array:
        """Return its derivative in the chances."""


class VerifiedSubjects:
    """The log-likelihood Σ n_ik log p_ik, for (classes, rows) counts n."""

    def __init__(self, subjects: Subjects, counts: Array) -> None:
        self.subjects, self.counts = subjects, counts[:, None]

    def log_factor(self, chances: Array) -> Array:
        return (self.counts * np.log(chances + 1e-300)).sum(axis=(0, 2))

    def gradient(self, chances: Array) -> Array:
        return self.counts / (chances + 1e-300)


class StepPosterior:
    """A `Density` over the prior's coordinates."""

    def __init__(self, prior: MixturePrior, evidence: Sequence[Evidence]) -> None:
        self.prior, self.evidence = prior, evidence

    def log_evidence(self, positions: Array) -> Array:
        coefficients = self.prior.coordinates.coefficients(positions)
        total = np.zeros(len(positions))
        for each in self.evidence:
            total += each.log_factor(each.subjects.chances(coefficients))
        return total

    def log_density(self, positions: Array) -> Array:
        return self.prior.log_density(positions)[0] + self.log_evidence(positions)

    def gradient(self, positions: Array) -> Array:
        coordinates = self.prior.coordinates
        coefficients = coordinates.coefficients(positions)
        in_coefficients = np.zeros_like(coefficients)
        for each in self.evidence:
            subjects = each.subjects
            by_label = class_chances(coefficients, subjects.design)
            in_chances = each.gradient(subjects.mixed(by_label, subjects.label_chances))
            in_coefficients += subjects.pull_back(by_label, in_chances)
        in_positions = coordinates.pull_back(positions, in_coefficients)
        return self.prior.log_density(positions)[1] + in_positions

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        """Start each chain at one of its own draws from the prior, chosen by their evidence."""
        starts = []
        for _ in range(_CANDIDATES):
            positions = self.prior.draw(n_chains, rng)
            scores = np.nan_to_num(self.log_evidence(positions), nan=-np.inf)
            starts.append((positions, scores + rng.gumbel(size=n_chains)))
        candidates, scores = map(np.array, zip(*starts, strict=True))
        return candidates[scores.argmax(axis=0), np.arange(n_chains)]


@dataclass(frozen=True)
class StepBeliefs:
    """The user's beliefs by class number, and the default prior's constants."""

    accuracy: Mapping[int, Belief] = field(default_factory=dict)
    prevalence: Mapping[int, Belief] = field(default_factory=dict)
    step: StepPrior = field(default_factory=StepPrior)

    @property
    def stated(self) -> bool:
        return bool(self.accuracy or self.prevalence)


def step_posterior(
    cohort: Cohort,
    beliefs: StepBeliefs,
    prior: MixturePrior,
    verified: bool = True,
) -> StepPosterior:
    """Return the posterior given the beliefs, and the verified subjects unless told otherwise."""
    study, evidence = cohort.study, list[Evidence]()
    if beliefs.stated:
        rows, counts = thinned(study, _ROWS_FOR_BELIEFS)
        stated = beliefs.accuracy, beliefs.prevalence
        subjects = cohort.subjects(rows)
        evidence.append(StatedShares(subjects, counts, cohort.labels[rows], stated, prior))
    if verified and study.verified.any():
        rows, counts = thinned(study, _MOST_VERIFIED, study.verified)
        counts = counts * len(rows) / study.verified.sum()  # a sample holds less information
        evidence.append(VerifiedSubjects(cohort.subjects(rows), study.membership[:, rows] * counts))
    return StepPosterior(prior, evidence)
