"""Quick, seeded versions of `benchmarks/proofs/mixtures.py`, and the convergence figures against
ArviZ.
"""

import warnings

import numpy as np
import pytest
from helpers import SHORT_CHAINS, may_warn
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import norm

import rocmix as rm
from benchmarks.proofs import mixtures as proof
from rocmix._inference.chains import Chains, Launch
from rocmix._inference.convergence import effective_size, r_hat
from rocmix._inference.hamiltonian import State, Tuning, follow_path
from rocmix._inference.plan import PosteriorPlan
from rocmix._inference.run import run_chains


@pytest.mark.parametrize(
    "case",
    proof.CASES,
    ids=lambda c: "-".join(map(str, vars(c).values())),
)
@pytest.mark.slow
def test_the_sampler_keeps_the_joint_distribution_of_parameters_and_data(case):
    z, moved = proof.invariance(case, 2500, 12, seed=0)
    assert moved > 0.2  # a sampler that stood still would pass
    assert np.abs(z).max() < 4  # with some 60 statistics, a right one fails 1 time in 250


@pytest.mark.parametrize(("sizes", "gap"), [((22, 20, 18), 8), ((40, 12, 36), 10)])
@pytest.mark.slow
def test_each_mode_gets_its_posterior_mass(sizes, gap):
    """No path crosses between these modes."""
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


@pytest.mark.parametrize("shape", [{"landmarks": lambda x: x}, {"multimodal": True}], ids=list)
def test_chains_learn_to_jump_between_the_modes_that_they_began_in(shape):
    rng = np.random.default_rng(0)
    starts = rng.normal(8.0 * (np.arange(400) % 4 > 0)[:, None], 0.5, (400, 3))
    chains = Chains(Launch(TwoModes(), starts, 30, **shape), rng)
    draws = np.concatenate([chains.advance() for _ in range(20)])
    wide = draws.mean(axis=1) > 4
    assert wide.mean() == pytest.approx(0.2, abs=0.02)
    assert_allclose([draws[~wide].std(), draws[wide].std()], [0.5, 1], rtol=0.05)


@pytest.mark.parametrize("seed", [1, 17])
@pytest.mark.slow
def test_chains_that_began_in_a_mode_of_no_mass_do_not_move_a_limit(seed):
    """One start in 25 finds a VUS near 0.25 here, which long runs all leave."""
    model = rm.GaussianMixtureROC3(diagnose=False, random_state=0)
    model.fit(rm.datasets.kang(2).sample(0).X).set_params(random_state=seed)
    assert model.confidence_interval()[0].low > 0.85


class Normal:
    def __init__(self, gradient=np.negative):
        self.gradient = gradient

    def log_density(self, positions):
        return -(positions**2).sum(axis=1) / 2


def test_a_wrong_gradient_costs_speed_but_not_correctness():
    rng, density = np.random.default_rng(0), Normal(lambda x: 0.5 - x / 2)
    state = start = State.at(density, rng.normal(size=(20_000, 2)))
    for _ in range(10):
        state, _ = follow_path(density, state, Tuning(np.eye(2), 0.2, 1.8), rng)
    assert (state.positions != start.positions).mean() > 0.9
    assert_allclose([state.positions.mean(), state.positions.std()], [0, 1], atol=0.015)


def test_the_kernel_changes_nothing_that_it_is_given_and_its_state_is_that_of_its_positions():
    rng, density = np.random.default_rng(0), Normal()
    start = State.at(density, rng.normal(size=(500, 3)))
    kept, tuning = [values.copy() for values in start], Tuning(np.eye(3), 1.3, 3)
    state, info = follow_path(density, start, tuning, np.random.default_rng(1))
    again, _ = follow_path(density, start, tuning, np.random.default_rng(1))
    moved = (state.positions != start.positions).any(axis=1)
    assert 0.2 < moved.mean() < 0.9 and moved.mean() == pytest.approx(
        info.acceptance.mean(), abs=0.05
    )
    for parts in zip(start, kept, state, again, State.at(density, state.positions), strict=True):
        assert_allclose(parts[0], parts[1])
        assert_allclose(parts[2], parts[3])
        assert_allclose(parts[2], parts[4])


def test_a_step_past_the_limit_of_stability_diverges():
    """On a standard normal, steps are stable up to 2. Chains vary theirs by 0.4 to 1.4 times."""
    rng, density = np.random.default_rng(0), Normal()
    state = State.at(density, rng.normal(size=(4000, 2)))
    for step, share in [(1.4, 0), (2.0, 0.4), (5.5, 1)]:
        info = follow_path(density, state, Tuning(np.eye(2), step, 24 * step), rng)[1]
        assert info.diverged.mean() == pytest.approx(share, abs=0.02)


def test_divergences_are_counted_and_reported():
    class Wall(Normal):
        def log_density(self, positions):
            return super().log_density(positions) - 1e6 * (positions[:, 0] > 1.5)

    rng = np.random.default_rng(0)
    launch = Launch(Wall(), -rng.random((40, 2)), 20)
    run = run_chains(launch, np.asarray, PosteriorPlan(4000, 40, 20), rng)
    assert run.n_paths == 4000 and norm.sf(1.5) / 2 < run.mixing.divergent < 2 * norm.sf(1.5)
    assert f"{run.n_divergent / 4000:.1%} divergent transitions" in run.mixing.note
    assert not run.mixing.findings
    assert "divergent transitions" in run._replace(n_divergent=1000).mixing.findings[0].reason


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("spread", [1e-3, 1, 30])
def test_chains_reach_a_class_that_is_far_tighter_or_wider_than_the_other(spread):
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(0, spread, 40), rng.normal(1 + spread, 1, 40)][:, None]
    model = rm.GaussianMixtureROC2(diagnose=False, random_state=0).fit(X, np.arange(80) // 40)
    drawn, pivots = (model.confidence_interval(method=m) for m in ("posterior", "emgv"))
    assert not drawn.warnings
    assert_allclose([drawn[0].low, drawn[0].high], [pivots[0].low, pivots[0].high], atol=0.03)
