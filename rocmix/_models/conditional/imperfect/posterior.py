"""The posterior of the truth's regression: the default prior times up to two factors.

One factor is the likelihood of the verified subjects. The other holds the user's priors on the
prevalence and on the reference's accuracy. Each of those is about a share φ that the coefficients
imply. The factor is the stated density of logit φ over the default prior's, so it replaces the
default for φ and leaves the rest as it was given φ (Jeffrey's rule).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from sklearn.mixture import GaussianMixture

from ...._beliefs import Belief, beta_log_density
from ...._checks import Array
from ...._inference.thinning import thinned
from ...._intervals.base import sample_covariance
from .cohort import Cohort
from .prior import DiagonalMixture, MixturePrior, StepPrior
from .regressors import Subjects, class_probabilities

_CANDIDATES = 25  # draws from the prior, among which each chain's start is chosen

# Rows of a large study that are used in each factor. These bound the time.
_ROWS_FOR_STATED = 200
_MOST_VERIFIED = 2000  # with more, their residuals carry the answer

# The default prior's density of the stated shares is a mixture of normals, fitted to its own draws.
_DENSITY_DRAWS = 3000
_DENSITY_COMPONENTS = 8
_FAR_SHARE = 0.02  # of a further, wide component, so that no far place has next to no density
_FAR_SD = 3.0
FARTHEST = 6.0  # SDs. Beyond them the density is held level, or its inverse would swamp any prior.

_LARGEST_PRIOR_SIZE = 1000  # subjects: no stated prior counts for more, so that chains can move


class Evidence(Protocol):
    """A factor of the posterior that is a function of some rows' class probabilities."""

    subjects: Subjects

    def log_factor(self, probabilities: Array) -> Array:
        """Return (batch,), for (classes, batch, rows) probabilities."""

    def gradient(self, probabilities: Array) -> Array:
        """Return its derivative in the probabilities."""


class VerifiedSubjects:
    """The log-likelihood Σ n_ik log p_ik, for (classes, rows) counts n."""

    def __init__(self, subjects: Subjects, counts: Array) -> None:
        self.subjects = subjects
        self.counts = counts[:, None]

    def log_factor(self, probabilities: Array) -> Array:
        return (self.counts * np.log(probabilities + 1e-300)).sum(axis=(0, 2))

    def gradient(self, probabilities: Array) -> Array:
        return self.counts / (probabilities + 1e-300)


class StepPosterior:
    """A `Density` over the prior's coordinates."""

    def __init__(self, prior: MixturePrior, evidence: Sequence[Evidence]) -> None:
        self.prior = prior
        self.evidence = evidence

    def log_evidence(self, positions: Array) -> Array:
        """Return (batch,): the sum of the log factors, at (batch, coordinates) positions."""
        coefficients = self.prior.coordinates.coefficients(positions)
        total = np.zeros(len(positions))
        for factor in self.evidence:
            total += factor.log_factor(factor.subjects.chances(coefficients))
        return total

    def log_density(self, positions: Array) -> Array:
        return self.prior.log_density(positions)[0] + self.log_evidence(positions)

    def gradient(self, positions: Array) -> Array:
        coordinates = self.prior.coordinates
        coefficients = coordinates.coefficients(positions)
        in_coefficients = np.zeros_like(coefficients)
        for factor in self.evidence:
            subjects = factor.subjects
            by_label = class_probabilities(coefficients, subjects.design)
            in_probabilities = factor.gradient(
                subjects.mixed(by_label, subjects.label_probabilities)
            )
            in_coefficients += subjects.pull_back(by_label, in_probabilities)
        in_positions = coordinates.pull_back(positions, in_coefficients)
        return self.prior.log_density(positions)[1] + in_positions

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        """Start each chain at one of its own draws from the prior, chosen by their evidence."""
        candidates = []
        scores = []
        for _ in range(_CANDIDATES):
            positions = self.prior.draw(n_chains, rng)
            log_evidence = np.nan_to_num(self.log_evidence(positions), nan=-np.inf)
            candidates.append(positions)
            # With Gumbel noise, the largest is a draw with probabilities ∝ the evidence.
            scores.append(log_evidence + rng.gumbel(size=n_chains))
        return np.array(candidates)[np.argmax(scores, axis=0), np.arange(n_chains)]


@dataclass(frozen=True)
class StepBeliefs:
    """The user's priors by class number, and the default prior's constants."""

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
    """Return the posterior given the stated priors and, unless told not, the verified subjects."""
    study = cohort.study
    evidence: list[Evidence] = []
    if beliefs.stated:
        rows, counts = thinned(study, _ROWS_FOR_STATED)
        subjects = cohort.subjects(rows)
        evidence.append(StatedShares(subjects, counts, cohort.labels[rows], beliefs, prior))
    if verified and study.verified.any():
        rows, counts = thinned(study, _MOST_VERIFIED, study.verified)
        counts = counts * len(rows) / study.verified.sum()  # a sample holds less information
        evidence.append(VerifiedSubjects(cohort.subjects(rows), study.membership[:, rows] * counts))
    return StepPosterior(prior, evidence)


class StatedShares:
    """The factor for stated priors on shares φ = Σ A p / Σ (A + B) p.

    A and B are fixed (classes, rows) weights: the `parts` that are inside a share, and the `rests`
    of its whole. The rows have (rows,) counts and labels.
    """

    def __init__(
        self,
        subjects: Subjects,
        counts: Array,
        labels: Array,
        beliefs: StepBeliefs,
        prior: MixturePrior,
    ) -> None:
        self.subjects = subjects
        one_class = np.eye(subjects.n_classes)[..., None]
        prevalence = beliefs.prevalence
        if len(prevalence) == subjects.n_classes:  # one share follows from the others
            prevalence = dict(sorted(prevalence.items())[1:])
        parts = []
        wholes = []
        shapes = []
        for k, belief in beliefs.accuracy.items():
            parts.append(one_class[k] * counts * (labels == k))
            wholes.append(one_class[k] * counts * (labels >= 0))
            shapes.append(_in_study(belief, counts[labels == k].sum()))
        for k, belief in prevalence.items():
            parts.append(one_class[k] * counts)
            wholes.append(one_class.sum(axis=0) * counts)
            shapes.append(_in_study(belief, counts.sum()))
        self.parts = np.array(parts)
        self.rests = np.array(wholes) - self.parts
        self.a, self.b = np.array(shapes).T

        rng = np.random.default_rng(0)  # so that the posterior does not depend on the user's seed
        coefficients = prior.coordinates.coefficients(prior.draw(_DENSITY_DRAWS, rng))
        part, rest = self._sums(subjects.chances(coefficients))
        logits = np.log(part / rest)
        self.centre = logits.mean(axis=0)
        covariance = sample_covariance(logits)
        # Three shares of two classes are tied by the label's own share, and have no joint density.
        variances, axes = np.linalg.eigh(covariance + 0.05 * np.diag(np.diag(covariance)))
        self.whitening = axes / np.sqrt(variances)
        self.default = _density_of((logits - self.centre) @ self.whitening, rng)

    def log_factor(self, probabilities: Array) -> Array:
        """Σ a log φ + b log(1 - φ), less the default's log density."""
        part, rest = self._sums(probabilities)
        whole = part + rest
        # The Jacobian φ (1 - φ) of the logit adds 1 to each shape.
        stated = beta_log_density(self.a + 1, self.b + 1, part / whole, rest / whole).sum(axis=1)
        return stated - self._under_default(part, rest)[0]

    def gradient(self, probabilities: Array) -> Array:
        part, rest = self._sums(probabilities)
        in_logits = self.a - (self.a + self.b) * part / (part + rest)
        in_logits -= self._under_default(part, rest)[1] @ self.whitening.T
        in_probabilities = np.tensordot(in_logits / part, self.parts, 1)
        in_probabilities -= np.tensordot(in_logits / rest, self.rests, 1)
        return in_probabilities.swapaxes(0, 1)

    def _sums(self, probabilities: Array) -> tuple[Array, Array]:
        """Return (batch, shares): the subjects inside each share, and the rest of its whole."""
        part, rest = (
            np.tensordot(probabilities, weights, ((0, 2), (1, 2))) + 1e-100
            for weights in (self.parts, self.rests)
        )
        return part, rest

    def _under_default(self, part: Array, rest: Array) -> tuple[Array, Array]:
        """Return the (batch,) log density, and its gradient in the whitened logits."""
        whitened = (np.log(part / rest) - self.centre) @ self.whitening
        density, gradient = self.default.log_density(whitened.clip(-FARTHEST, FARTHEST))
        return density, gradient * (np.abs(whitened) < FARTHEST)


def _density_of(points: Array, rng: np.random.Generator) -> DiagonalMixture:
    """Fit (draws, shares) points that have been whitened."""
    fit = GaussianMixture(
        _DENSITY_COMPONENTS,
        covariance_type="diag",
        reg_covar=0.01,
        max_iter=500,
        init_params="k-means++",
        random_state=rng.integers(2**31),
    ).fit(points)
    ones = np.ones(points.shape[1])
    return DiagonalMixture(
        np.append((1 - _FAR_SHARE) * fit.weights_, _FAR_SHARE),
        np.vstack([fit.means_, 0 * ones]),
        np.vstack([np.sqrt(fit.covariances_), _FAR_SD * ones]),
    )


def _in_study(belief: Belief, n_subjects: float) -> tuple[float, float]:
    """Return the Beta(a, b) for the share among the study's own n subjects.

    That share varies binomially about the population's, so 1 / (a + b) gains 1 / n. A share that is
    known to be 0 or 1 keeps half a subject on its other side.
    """
    if belief.exact is None:
        mean = belief.a / (belief.a + belief.b)
        inverse_size = 1 / (belief.a + belief.b)
    else:
        mean = belief.exact
        inverse_size = 0.0
    size = min(1 / (inverse_size + 1 / n_subjects), _LARGEST_PRIOR_SIZE)
    return max(mean * size, 0.5), max((1 - mean) * size, 0.5)
