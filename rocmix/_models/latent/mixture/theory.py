"""The delta method when every class is known and normal (Xiong and others 2007)."""

from __future__ import annotations

import numpy as np

from .... import _linalg as la
from ...._checks import Array
from ...._factors.gaussian import class_covariances
from ...._factors.moments import pairs
from ...._inference.influence import Values, central_differences, difference_step
from ...._inference.likelihood import Likelihood


def normal_covariance(likelihood: Likelihood, state: Array, values: Values) -> Array:
    """Return (batch, outputs, outputs): the covariance of the values if classes are as fitted.

    In class k a subject's influence on one value is a quadratic, c + bᵀ(x - μ) + (x - μ)ᵀA(x - μ).
    For two values, normal theory gives the covariance of their influences as

        b₁ᵀ Σ b₂  +  2 tr(A₁ Σ A₂ Σ)

    These add up over the n_k subjects, the second with (n_k - 1)² / n_k for the divisor n - 1. The
    classes' mean influences add the variance that comes from the class sizes.
    """
    d, parameters = likelihood.study.n_tests, likelihood.parameters(state)
    sizes = likelihood.sums(state)[0]
    slopes = central_differences(values, state, difference_step(likelihood, state))
    slopes = slopes.reshape(len(slopes), -1, likelihood.n_classes, slopes.shape[-1])
    slopes = slopes.transpose(1, 3, 2, 0)  # (features, outputs, classes, batch)
    constant, in_scores, in_products = slopes[0], slopes[1 : d + 1], slopes[d + 1 :]
    means, covariances = parameters["means"][:, None], class_covariances(parameters)[:, :, None]

    a = in_products[pairs(d)[2]] * (1 + np.eye(d))[..., None, None, None] / 2
    a_means, a_covariances = la.apply(a, means), la.product(a, covariances)
    b = in_scores + 2 * a_means
    mean = constant + ((in_scores + a_means) * means + la.diagonal(a_covariances)).sum(axis=0)
    mean -= (mean * parameters["proportions"]).sum(axis=1, keepdims=True)

    linear = np.einsum("iokb,ipkb,kb->bop", b, la.apply(covariances, b), sizes)
    effective = (sizes - 1) ** 2 / sizes
    quadratic = 2 * np.einsum("ijokb,jipkb,kb->bop", a_covariances, a_covariances, effective)
    return linear + quadratic + np.einsum("okb,pkb,kb->bop", mean, mean, sizes)
