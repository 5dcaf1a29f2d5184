"""A fitted mixture as a distribution of new subjects, in the user's units."""

from __future__ import annotations

import numpy as np

from .... import _linalg as la
from ...._checks import Array
from ...._distributions import Scale
from ...._factors.censored import Excess, by_row, find_patterns
from ...._factors.gaussian import class_covariances, log_normal_density
from ...._inference.parameters import Parameters
from ...._study.study import measured

_FARTHEST = 1e100  # SDs; its square stays finite


def log_joint_density(
    fit: Parameters, scale: Scale, values: Array, sides: Array | None = None
) -> Array:
    """Return (rows, classes): log π_k N(x; μ_k, Σ_k) |dx/d value|, over the tests a row has.

    Results at a limit, where `sides` is not 0, add the log probability of lying beyond it.
    """
    with np.errstate(over="ignore"):
        scores = np.clip(scale.forward(values.T).reshape(values.T.shape), -_FARTHEST, _FARTHEST)
    log_jacobians = scale.log_jacobian(values.T).reshape(values.T.shape)
    means = fit["means"][..., 0]
    covariances = class_covariances(fit)[..., 0]
    result = np.empty((len(values), means.shape[1]))
    absent = ~measured(values, sides)
    for pattern in np.unique(absent, axis=0) if absent.any() else absent[:1]:
        rows = (absent == pattern).all(axis=1)
        tests = np.flatnonzero(~pattern)
        precisions, log_determinants = la.invert(covariances[np.ix_(tests, tests)])
        deviations = scores[np.ix_(tests, rows)][..., None] - means[tests, None]
        distances = (deviations * la.apply(precisions[:, :, None], deviations)).sum(axis=0)
        normal = log_normal_density(distances, log_determinants, len(tests))
        result[rows] = normal + log_jacobians[np.ix_(tests, rows)].sum(axis=0)[:, None]
    if sides is not None:
        filled = np.nan_to_num(scores)
        precisions = la.invert(class_covariances(fit))[0]
        for each in find_patterns(sides.T * scale.signs[:, None], np.isnan(values.T)):
            if each.n_censored:
                excess = Excess(each, by_row(filled, each.rows), fit["means"], precisions)
                result[each.rows] += np.squeeze(excess.log_probability, axis=1).T
    return result + np.log(fit["proportions"][:, 0])


def draw_subjects(fit: Parameters, scale: Scale, truth: Array, rng: np.random.Generator) -> Array:
    """Draw (batch, tests, rows) values for subjects whose classes are (batch, rows)."""
    return from_noise(fit, scale, truth, rng.standard_normal((len(fit["means"]), *truth.shape)))


def from_noise(fit: Parameters, scale: Scale, truth: Array, noise: Array) -> Array:
    """Return the values whose scores are μ_k + L_k noise, for (tests, batch, rows) noise."""
    n_classes = fit["means"].shape[1]
    roots = la.cholesky(class_covariances(fit))[..., 0]
    scores = fit["means"][..., 0][:, truth]
    for k in range(n_classes):
        scores += np.tensordot(roots[..., k], noise, 1) * (truth == k)
    return scale.backward(scores.swapaxes(0, 1))
