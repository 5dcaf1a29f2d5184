"""The priors' densities against SciPy's, and their gradients against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rocmix._beliefs import read_belief
from rocmix._factors.shares_prior import SharesPrior, beta_shapes
from rocmix._inference.grids import SharedLevel


def test_a_share_that_is_known_exactly_is_held_there():
    limits = stats.beta(*beta_shapes(read_belief("x", 0.3))).ppf([0.001, 0.999])
    assert_allclose(limits, 0.3, atol=0.0005)


def test_shares_have_the_dirichlets_density_and_its_gradient():
    counts, shares = np.array([0.5, 2, 4]), np.array([[0.2, 0.3, 0.5], [0.6, 0.1, 0.3]]).T
    prior = SharesPrior(counts[:, None])
    assert_allclose(
        np.diff(prior.log_density(shares)), np.diff(stats.dirichlet(counts).logpdf(shares))
    )
    slopes = optimize.approx_fprime(shares[:, 0], lambda p: prior.log_density(p[:, None])[0])
    assert_allclose(prior.gradient(shares)[:, 0], slopes, rtol=1e-5)


def test_values_around_a_shared_level_are_a_mixture_of_normals():
    levels, weights = np.array([-3.0, -1.5, 0.5]), np.array([0.2, 0.5, 0.3])

    def log_density(values):
        return np.log(stats.norm.pdf(values[:, None], levels, 0.9).prod(axis=0) @ weights)

    values = np.array([[-2.0, -1.0], [0.3, -0.4]])
    density, gradient = SharedLevel(levels, weights, 0.9).log_prior(values)
    assert density[0] - density[1] == pytest.approx(log_density(values[0]) - log_density(values[1]))
    assert_allclose(gradient[0], optimize.approx_fprime(values[0], log_density), atol=1e-5)
