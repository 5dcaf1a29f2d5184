"""Random draws in batches, and the Metropolis decision. Categories are on the first axis."""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array


def accept(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Return True with probability min(1, exp(log_ratio)). NaN is never accepted."""
    log_uniform = -rng.standard_exponential(log_ratio.shape)
    return log_uniform < log_ratio


def draw_category(log_weights: Array, rng: np.random.Generator) -> Array:
    """Draw category c with probability proportional to exp(log_weights[c]), by Gumbel noise."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=0)


def draw_normal(means: Array, covariances: Array, rng: np.random.Generator) -> Array:
    """Draw μ + L z with L Lᵀ = Σ, for means (tests, ...) and covariances (tests, tests, ...)."""
    return means + la.apply(la.cholesky(covariances), rng.standard_normal(means.shape))


def allocate(subjects: Array, counts: Array, rng: np.random.Generator) -> None:
    """Replace expected numbers of subjects (classes, batch, rows) by drawn ones, in place.

    A single subject goes to the class in whose share of (0, 1) a uniform number falls. A row of
    several is shared out by a multinomial draw.
    """
    repeated = np.flatnonzero(counts > 1.5)
    expected = subjects[:, :, repeated]

    remainder = rng.random(subjects.shape[1:])
    placed_before: Array | float = 0.0
    for in_class in subjects[:-1]:
        remainder -= in_class
        placed = remainder < 0
        np.subtract(placed, placed_before, out=in_class, dtype=float)
        placed_before = placed
    np.subtract(1.0, placed_before, out=subjects[-1])

    if len(repeated):
        probabilities = np.nan_to_num(expected, nan=1.0)
        probabilities = np.moveaxis(probabilities / probabilities.sum(axis=0), 0, -1) * (1 - 1e-12)
        drawn = rng.multinomial(np.rint(counts[repeated]).astype(np.int64), probabilities)
        subjects[:, :, repeated] = np.moveaxis(drawn, -1, 0)


def weigh_subjects(probabilities: Array, counts: Array, rng: np.random.Generator) -> Array:
    """Draw each subject's class, and its weight in the Bayesian bootstrap, in place.

    `probabilities` has shape (classes, batch, rows), and `counts` (rows,). The m subjects of a row
    who are drawn into one class get the weight Gamma(m).
    """
    whole = np.ceil(counts - 1e-9).clip(1)
    subjects = np.multiply(probabilities, whole, out=probabilities)
    allocate(subjects, whole, rng)
    uneven = counts != 1
    together = rng.standard_gamma(subjects[..., uneven] * (counts / whole)[uneven])
    subjects *= rng.standard_exponential(subjects.shape[1:])
    subjects[..., uneven] = together
    return subjects


def draw_labels(
    confusion: Array, truth: Array, rng: np.random.Generator, places: Array | None = None
) -> Array:
    """Draw a fallible reference's labels, given its probabilities with a row per true class.

    `places` are the uniform numbers to use, if they are not to be independent.
    """
    boundaries = confusion.cumsum(axis=1)[truth, :-1]
    places = rng.random(truth.shape) if places is None else places
    return (places[..., None] > boundaries).sum(axis=-1)
