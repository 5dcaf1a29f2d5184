"""A fitted mixture as a distribution of new subjects, in the user's units."""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .mixture import MixtureModel

_FARTHEST = 1e100  # SDs; its square stays finite


def log_joint_density(model: MixtureModel, values: Array) -> Array:
    """Return (rows, classes): the log of share times density, over the tests that a row has."""
    fit, scale = model.parameters, model.fitted.scale
    if scale.kind in ("log", "box-cox") and (values <= 0).any():
        row, test = np.argwhere(values <= 0)[0]
        raise ValueError(
            f"Column {model.study.names[test]!r} holds {values[row, test]:g} in row {row}, and "
            f"power_transform={scale.kind!r} needs positive values. Set it to NaN to do without it."
        )
    with np.errstate(over="ignore"):
        scores = np.clip(scale.forward(values.T).reshape(values.T.shape), -_FARTHEST, _FARTHEST)
    jacobian = scale.log_jacobian(values.T).reshape(values.T.shape)
    result = np.empty((len(values), model.study.n_classes))
    absent = np.isnan(values)
    patterns = np.unique(absent, axis=0) if absent.any() else absent[:1]
    for pattern in patterns:
        rows, tests = (absent == pattern).all(axis=1), np.flatnonzero(~pattern)
        precisions, log_determinant = la.invert(fit.class_covariances[np.ix_(tests, tests)][..., 0])
        deviations = scores[np.ix_(tests, rows)][..., None] - fit.means[tests, None, :, 0]
        distances = (deviations * la.apply(precisions[:, :, None], deviations)).sum(axis=0)
        normal = -(distances + log_determinant + len(tests) * np.log(2 * np.pi)) / 2
        stretch = jacobian[np.ix_(tests, rows)].sum(axis=0)[:, None]
        result[rows] = normal + stretch + np.log(fit.shares[:, 0])
    return result


def draw_labels(confusion: Array, truth: Array, rng: np.random.Generator) -> Array:
    """Draw a fallible reference's labels, given its chances with a row per true class."""
    return (rng.random(truth.shape)[..., None] > confusion.cumsum(axis=1)[truth, :-1]).sum(axis=-1)


def draw_subjects(model: MixtureModel, truth: Array, rng: np.random.Generator) -> Array:
    """Draw (batch, tests, rows) values for subjects whose classes are (batch, rows)."""
    fit = model.parameters
    roots = la.cholesky(fit.class_covariances)[..., 0]
    noise = rng.standard_normal((model.study.n_tests, *truth.shape))
    scores = fit.means[..., 0][:, truth]
    for k in range(model.study.n_classes):
        scores += np.tensordot(roots[..., k], noise, 1) * (truth == k)
    return model.fitted.scale.backward(scores.swapaxes(0, 1))
