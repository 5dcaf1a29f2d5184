"""Stated beliefs about the prevalence and the reference's accuracy, as a factor of the posterior.

Each is about a share φ that the coefficients imply. The factor is the belief's density of logit φ
over the default prior's, so a belief takes the default's place and leaves the rest as it was given
φ (Jeffrey's rule). The default's density is a multivariate t, fitted to its own draws.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._beliefs import Belief
from ..._checks import Array
from .prior import MixturePrior
from .regressors import Subjects

_DRAWS, _DEGREES = 1000, 8
_SHARPEST = 1000  # subjects: no belief counts for more, so that the chains can move


class StatedShares:
    """Each share is φ = Σ A p / Σ B p, for fixed (classes, rows) weights A and B."""

    def __init__(
        self,
        subjects: Subjects,
        counts: Array,
        labels: Array,
        beliefs: tuple[Mapping[int, Belief], Mapping[int, Belief]],
        prior: MixturePrior,
        rng: np.random.Generator,
    ) -> None:
        """The rows have (rows,) counts and labels. `beliefs` is the accuracy and the prevalence."""
        self.subjects, (accuracy, prevalence) = subjects, beliefs
        one_class = np.eye(len(subjects.copies))[..., None]
        if len(prevalence) == len(one_class):  # the last share follows from the others
            prevalence = dict(sorted(prevalence.items())[1:])
        parts, wholes, shapes = [], [], []
        for k, belief in accuracy.items():
            parts.append(one_class[k] * counts * (labels == k))
            wholes.append(one_class[k] * counts * (labels >= 0))
            shapes.append(_in_study(belief, counts[labels == k].sum()))
        for k, belief in prevalence.items():
            parts.append(one_class[k] * counts)
            wholes.append(one_class.sum(axis=0) * counts)
            shapes.append(_in_study(belief, counts.sum()))
        self.parts, self.rests = np.array(parts), np.array(wholes) - np.array(parts)
        self.a, self.b = np.array(shapes).T

        coefficients = prior.coordinates.coefficients(prior.draw(_DRAWS, rng))
        logits = np.log(np.divide(*self._sums(subjects.chances(coefficients))))
        self.centre = logits.mean(axis=0)
        scatter = np.atleast_2d(np.cov(logits.T)) * (_DEGREES - 2) / _DEGREES
        # Three shares of two classes are tied by the label's own share, and have no joint density.
        self.precision = np.linalg.inv(scatter + 0.05 * np.diag(np.diag(scatter)))

    def log_factor(self, chances: Array) -> Array:
        """Σ a log φ + b log(1 - φ), plus (ν + shares) / 2 log(1 + distance² / ν)."""
        part, rest = self._sums(chances)
        stated = np.log(part / (part + rest)) @ self.a + np.log(rest / (part + rest)) @ self.b
        distance = self._from_default(part, rest)[0]
        return stated + (_DEGREES + len(self.a)) / 2 * np.log1p(distance / _DEGREES)

    def gradient(self, chances: Array) -> Array:
        part, rest = self._sums(chances)
        distance, pull = self._from_default(part, rest)
        in_logits = self.a - (self.a + self.b) * part / (part + rest)
        in_logits += pull * ((_DEGREES + len(self.a)) / (_DEGREES + distance))[:, None]
        in_chances = np.tensordot(in_logits / part, self.parts, 1)
        in_chances -= np.tensordot(in_logits / rest, self.rests, 1)
        return in_chances.swapaxes(0, 1)

    def _sums(self, chances: Array) -> tuple[Array, Array]:
        """Return (batch, shares): the subjects inside each share, and the rest of its whole."""
        part, rest = (
            np.tensordot(chances, weights, ((0, 2), (1, 2))) + 1e-200
            for weights in (self.parts, self.rests)
        )
        return part, rest

    def _from_default(self, part: Array, rest: Array) -> tuple[Array, Array]:
        """Return the (batch,) squared distance from the default's centre, and half its gradient."""
        deviations = np.log(part / rest) - self.centre
        pull = deviations @ self.precision
        return (deviations * pull).sum(axis=1), pull


def _in_study(belief: Belief, n_subjects: float) -> tuple[float, float]:
    """Return the Beta(a, b) for the share among the study's own n subjects.

    That share varies binomially about the population's, so 1 / (a + b) gains 1 / n. A share that is
    known to be 0 or 1 keeps half a subject on its other side.
    """
    if belief.exact is None:
        mean, doubt = belief.a / (belief.a + belief.b), 1 / (belief.a + belief.b)
    else:
        mean, doubt = belief.exact, 0.0
    size = min(1 / (doubt + 1 / n_subjects), _SHARPEST)
    return max(mean * size, 0.5), max((1 - mean) * size, 0.5)
