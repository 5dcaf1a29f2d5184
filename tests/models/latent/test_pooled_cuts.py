"""The coordinates in which a continuous test is sampled leave its posterior as it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from rocmix._factors.binormal import Assay
from rocmix._inference.jumps import mingle

ASSAY = Assay.of(np.arange(200.0), 1.0, np.ones(200))
CUTS = len(ASSAY.scores)


def points(n_classes, size):
    """Return pooled coordinates near the data's, with curves from their prior, and shares."""
    rng = np.random.default_rng(0)
    means = np.outer([1.5, 0, 0, 0], np.arange(1, n_classes)).ravel()
    shapes = rng.normal(means, np.repeat([1.5, 0.5, 0.2, 0.3], n_classes - 1), (size, len(means)))
    pooled = np.hstack([rng.normal(0, 0.2, (size, CUTS)), shapes])
    return pooled, rng.dirichlet([3] * n_classes, 1)


def slopes(function, at):
    steps = 1e-4 * np.eye(at.shape[1])
    return np.stack([(function(at + h) - function(at - h)) / 2e-4 for h in steps], axis=-1)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_every_curve_of_the_prior_has_its_cuts(n_classes):
    pooled, shares = points(n_classes, 2000)
    found = ASSAY.from_pooled(pooled, shares).coordinates
    assert_allclose(ASSAY.to_pooled(found, shares), pooled, atol=1e-5)

    pooled[:, :CUTS] = 0
    rates = ASSAY.rates(ASSAY.from_pooled(pooled, shares).coordinates)
    below = (shares[0] @ rates).cumsum(axis=1)[:, :-1]
    assert np.abs(below - ndtr(ASSAY.scores)).max() < 1e-6


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_jacobian_and_the_gradient_are_those_of_differences(n_classes):
    pooled, shares = points(n_classes, 10)
    found = ASSAY.from_pooled(pooled, shares)
    jacobians = slopes(lambda at: ASSAY.from_pooled(at, shares).coordinates, pooled)
    assert_allclose(found.log_jacobian, np.linalg.slogdet(jacobians)[1], atol=1e-4)

    def log_density(at):
        own = ASSAY.from_pooled(at, shares)
        return ASSAY.log_prior(own.coordinates)[0] + own.log_jacobian

    gradient = found.pull_back(ASSAY.log_prior(found.coordinates)[1])
    assert_allclose(gradient, slopes(log_density, pooled), atol=0.03, rtol=0.01)


def test_chains_do_not_mingle_if_one_keeps_apart_or_half_do():
    draws = np.random.default_rng(0).normal(size=(26, 40, 3))
    assert mingle(draws, lambda at: at)
    assert not mingle(draws + 7 * (np.arange(40) == 0)[:, None], lambda at: at)
    assert not mingle(draws + 3 * (np.arange(40) < 20)[:, None], lambda at: at)
