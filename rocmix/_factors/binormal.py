"""A continuous test, of which some unknown increasing function is normal in each class (Metz 1998).

The likelihood sees only which bin a result is in, so the test is a rating whose rates follow a
curve. With z the function's value at a cut between two bins:

    P(below the cut | class 0) = Φ(z)
    P(below the cut | class k) = Φ(sinh(e^τ asinh((z - μ) / σ) - ε))

At τ = ε = 0 the classes are normal. Their prior is near that, and lets a class be skewed or have
other tails (Jones and Pewsey 2009). The coordinates are one for each cut, and then μ, log σ, τ and
ε for each class but the first.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._checks import Array
from .._distributions import Levels
from .default_priors import CURVE_MEANS, CURVE_SDS, STRETCH_NOISE, STRETCH_REACH, STRETCH_SD

MOST_BINS = 20
_FEWEST_BINS = 6
_SUBJECTS_A_BIN = 25
_SMALLEST_BIN = 3  # subjects
_MOST_LEVELS = 1000  # on which the classes are reported; more values are grouped
_FARTHEST = 7.0  # SDs, beyond which a share is not known to any digit


class _Probits(NamedTuple):
    """The steps from coordinates to probits. The last three are (batch, classes - 1, cuts)."""

    steps: Array  # (batch, cuts)
    z: Array  # (batch, cuts)
    standardised: Array
    inner: Array
    w: Array


@dataclass(frozen=True, eq=False)
class Assay:
    """Its bins, and the finer levels on which its distributions are reported."""

    bins: Levels  # by their lowest values
    scores: Array  # (cuts,) normal scores of the shares below the cuts between the bins
    levels: Levels
    level_scores: Array  # (levels - 1,) the same between the levels

    @classmethod
    def of(cls, column: Array, sign: float, counts: Array) -> Assay:
        """Take (rows,) results with none missing. The bins are narrower toward both ends."""
        values = Levels.of(column, sign)
        n_subjects = counts.sum()
        below = values.total(counts).cumsum()[:-1] / n_subjects
        n_bins = int(np.clip(n_subjects / _SUBJECTS_A_BIN, _FEWEST_BINS, MOST_BINS))
        least = min(_SMALLEST_BIN / n_subjects, 0.25)
        cuts = _cuts(below, n_bins, least)
        fine = _cuts(below, _MOST_LEVELS, 0)
        if len(values.values) <= _MOST_LEVELS:
            fine = np.arange(len(below))
        starts = np.append(0, fine + 1)
        ends = np.append(fine, len(below))
        bins, levels = (values.values[at] for at in (np.append(0, cuts + 1), (starts + ends) // 2))
        return cls(
            Levels.of(sign * bins, sign),
            ndtri(below[cuts]),
            Levels.of(sign * levels, sign),
            ndtri(below[fine]),
        )

    def size(self, n_classes: int) -> int:
        return len(self.scores) + len(CURVE_SDS) * (n_classes - 1)

    def rates(self, coordinates: Array) -> Array:
        """Return the (batch, classes, bins) probabilities, for (batch, size) coordinates."""
        at = self._probits(coordinates)
        return _between(ndtr(np.concatenate([at.z[:, None], at.w], axis=1)))

    def pull_back(self, coordinates: Array, in_rates: Array) -> Array:
        """Turn derivatives in the rates into the (batch, size) gradient."""
        at = self._probits(coordinates)
        _, log_sd, tails, _ = self._shapes(coordinates)
        probits = np.concatenate([at.z[:, None], at.w], axis=1)
        in_probits = -np.diff(in_rates) * np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi)

        in_inner = in_probits[:, 1:] * np.cosh(at.inner)
        in_standardised = in_inner * np.exp(tails) / np.hypot(1, at.standardised)
        through_z = in_standardised * np.exp(-log_sd)
        in_shapes = [
            -through_z,
            -in_standardised * at.standardised,
            in_inner * np.exp(tails) * np.arcsinh(at.standardised),
            -in_inner,
        ]
        in_steps = (in_probits[:, 0] + through_z.sum(axis=1)) @ self._paths.T
        in_cuts = in_steps * np.where(self._is_middle, 1, at.steps)
        return np.hstack([in_cuts, *(each.sum(axis=2) for each in in_shapes)])

    def log_prior(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the (batch,) log density, and its gradient."""
        cuts, shapes = np.hsplit(coordinates, [len(self.scores)])
        ranks = np.arange(1, shapes.shape[1] // len(CURVE_SDS) + 1)
        sds = np.repeat(CURVE_SDS, len(ranks))
        deviations = (shapes - np.outer(CURVE_MEANS, ranks).ravel()) / sds
        pull = cuts @ self._precision
        value = -((cuts * pull).sum(axis=1) + (deviations**2).sum(axis=1)) / 2
        return value, -np.hstack([pull, deviations / sds])

    def coordinates(self, rates: Array, prevalence: Array) -> Array:
        """Return normal classes with about the AUCs of these (batch, classes, bins) rates.

        Their mixture, with the (batch, classes) prevalence, has the study's shares in the bins.
        """
        midranks = rates[:, :1].cumsum(axis=2) - rates[:, :1] / 2
        means = np.sqrt(2) * ndtri((rates * midranks).sum(axis=2).clip(0.01, 0.99))
        grid = np.linspace(-_FARTHEST, _FARTHEST, 200)
        mixed = (prevalence[..., None] * ndtr(grid - means[..., None])).sum(axis=1)
        z = np.array([np.interp(ndtr(self.scores), own, grid) for own in mixed])
        ratios = np.maximum(z @ np.linalg.inv(self._paths) / self._usual_steps, 1e-2)
        cuts = np.where(self._is_middle, z - self.scores, np.log(ratios))
        return np.hstack([cuts, means[:, 1:], np.zeros((len(z), 3 * (rates.shape[1] - 1)))])

    def masses(self, rates: Array) -> Array:
        """Spread (batch, classes, bins) rates over the levels.

        Each class's probit is linear in the normal scores between two cuts, and goes on past the
        last.
        """
        below = rates.cumsum(axis=2)[..., :-1].clip(ndtr(-_FARTHEST), ndtr(_FARTHEST))
        probits = ndtri(below)
        scores = self.scores
        left = (np.searchsorted(scores, self.level_scores) - 1).clip(0, len(scores) - 2)
        along = (self.level_scores - scores[left]) / np.diff(scores)[left]
        return _between(ndtr(probits[..., left] + along * np.diff(probits)[..., left]))

    # z is summed outward from the middle cut. Its coordinate is z less its score, and each other
    # cut's is the log of its step in z over the step in the scores.

    @cached_property
    def _is_middle(self) -> Array:
        return np.arange(len(self.scores)) == np.abs(self.scores).argmin()

    @cached_property
    def _paths(self) -> Array:
        """Shape (cuts, cuts): whether the first lies on the way from the middle to the second."""
        offsets = np.arange(len(self.scores)) - self._is_middle.argmax()
        same_side = offsets[:, None] * offsets >= 0
        return (same_side & (np.abs(offsets[:, None]) <= np.abs(offsets))).astype(float)

    @cached_property
    def _usual_steps(self) -> Array:
        return np.where(self._is_middle, 1, self.scores @ np.linalg.inv(self._paths))

    @cached_property
    def _precision(self) -> Array:
        """Neighbouring steps are stretched alike, so that their priors do not add up."""
        distances = np.subtract.outer(self.scores, self.scores) / STRETCH_REACH
        covariance = STRETCH_SD**2 * np.exp(-(distances**2) / 2)
        covariance += STRETCH_NOISE**2 * np.eye(len(distances))
        apart = self._is_middle | self._is_middle[:, None]
        return np.linalg.inv(
            np.where(apart, np.diag(self._is_middle) * CURVE_SDS[0] ** 2, covariance)
        )

    def _shapes(self, coordinates: Array) -> Array:
        """Return μ, log σ, τ and ε, each of shape (batch, classes - 1, 1)."""
        shapes = coordinates[:, len(self.scores) :].reshape(len(coordinates), len(CURVE_SDS), -1, 1)
        return shapes.swapaxes(0, 1)

    def _probits(self, coordinates: Array) -> _Probits:
        cuts = coordinates[:, : len(self.scores)]
        mean, log_sd, tails, skew = self._shapes(coordinates)
        steps = np.where(self._is_middle, self.scores + cuts, self._usual_steps * np.exp(cuts))
        z = steps @ self._paths
        standardised = (z[:, None] - mean) * np.exp(-log_sd)
        inner = (np.exp(tails) * np.arcsinh(standardised) - skew).clip(-10, 10)
        return _Probits(steps, z, standardised, inner, np.sinh(inner))


def _cuts(below: Array, n_bins: int, least: float) -> Array:
    """Return the places in the rising shares `below` that are nearest to sin² of even angles."""
    if not len(below):
        return np.arange(0)
    wanted = (np.sin(np.linspace(0, np.pi / 2, n_bins + 1)[1:-1]) ** 2).clip(least, 1 - least)
    return np.unique(np.searchsorted((below[1:] + below[:-1]) / 2, wanted))


def _between(below: Array) -> Array:
    """Turn (..., cuts) shares below into (..., cuts + 1) masses."""
    return np.maximum(np.diff(below, prepend=0, append=1), 0)
