"""Quick, seeded versions of `benchmarks/proof.py`, and the convergence figures against ArviZ."""

import warnings
from types import SimpleNamespace

import numpy as np
import proof
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import norm

from rocmix._inference.convergence import effective_size, r_hat
from rocmix._inference.coordinates import Coordinates, Transform
from rocmix._inference.jumps import JumpingChains
from rocmix._inference.modes import ModeJumps


@pytest.mark.parametrize("case", proof.CASES, ids=lambda c: "-".join(map(str, vars(c).values())))
def test_the_sampler_keeps_the_joint_distribution_of_parameters_and_data(case):
    z, moved = proof.invariance(case, 2500, 6, seed=0)
    assert moved > 0.2  # a sampler that stood still would pass
    assert np.abs(z).max() < 4  # with some 60 statistics, a right one fails 1 time in 250


@pytest.mark.parametrize(("sizes", "gap"), [((22, 20, 18), 8), ((40, 12, 36), 10)])
def test_each_mode_gets_its_posterior_mass(sizes, gap):
    """Gibbs steps never cross between these modes."""
    exact, error = proof.exact_mass(sizes, gap, 40_000, seed=0)
    assert error < 0.01
    assert proof.sampled_mass(sizes, gap, seed=0)[0] == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize(
    ("correlation", "shift", "stretch", "shape"),
    [
        (0, 0, 1, (500, 4)),
        (0.9, 0, 1, (40, 50)),
        (-0.5, 0, 1, (101, 6)),
        (0.5, 2, 1, (100, 8)),
        (0.5, 0, 5, (100, 8)),
    ],
)
def test_r_hat_and_the_effective_size_are_those_of_arviz(correlation, shift, stretch, shape):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
        draws = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=shape), axis=0)
        draws[:, :2] = shift + stretch * draws[:, :2]
        expected = float(arviz.rhat(draws.T)), float(arviz.ess(draws.T, method="bulk"))
    assert_allclose(r_hat(draws[..., None]), expected[0], rtol=1e-4)
    assert_allclose(effective_size(draws[..., None]), expected[1], rtol=0.01)


def test_jumps_weigh_modes_of_unequal_width():
    """The target is 0.8 N(0, 0.1² I) + 0.2 N(10, I), and half of the chains start in each."""

    def log_density(parameters):
        x = parameters["x"]
        narrow, wide = (norm.logpdf(x, m, sd).sum(axis=0) for m, sd in [(0, 0.1), (10, 1)])
        return np.logaddexp(np.log(0.8) + narrow, np.log(0.2) + wide)

    rng, upper = np.random.default_rng(0), np.arange(2000) % 2
    draws = rng.normal(10 * upper, 0.1 + 0.9 * upper, (2, 5, 2000))
    chains = {"x": draws[:, 0]}
    target = SimpleNamespace(
        log_density=log_density, coordinates=Coordinates({"x": Transform()}, chains)
    )
    jumps = ModeJumps(target, draws, upper, rng)
    for _ in range(30):
        chains = jumps.move(chains)
    assert (chains["x"][0] > 5).mean() == pytest.approx(0.2, abs=0.03)


class TwoModes:
    """0.8 N(0, 0.5² I) + 0.2 N(8, I), in three dimensions. No path crosses between them."""

    def terms(self, x):
        narrow, wide = norm.logpdf(x, 0, 0.5).sum(axis=1), norm.logpdf(x, 8, 1).sum(axis=1)
        return np.log(0.8) + narrow, np.log(0.2) + wide

    def log_density(self, x):
        return np.logaddexp(*self.terms(x))

    def gradient(self, x):
        wide = np.exp(self.terms(x)[1] - self.log_density(x))[:, None]
        return -(1 - wide) * 4 * x - wide * (x - 8)


def test_chains_learn_to_jump_between_the_modes_that_they_began_in():
    rng = np.random.default_rng(0)
    starts = rng.normal(8.0 * (np.arange(400) % 4 > 0)[:, None], 0.5, (400, 3))
    chains = JumpingChains(TwoModes(), starts, rng, lambda x: x)
    chains.warm_up(30)
    draws = []
    for _ in range(20):
        chains.advance()
        draws.append(chains.positions)
    draws = np.concatenate(draws)
    wide = draws.mean(axis=1) > 4
    assert wide.mean() == pytest.approx(0.2, abs=0.02)
    assert_allclose([draws[~wide].std(), draws[wide].std()], [0.5, 1], rtol=0.05)
