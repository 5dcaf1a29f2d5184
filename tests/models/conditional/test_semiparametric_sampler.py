"""The semiparametric sampler against an exact posterior, and its gradient against differences."""

import numpy as np
import pytest
from helpers import slow_where
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from benchmarks.proofs import semiparametric as proof
from rocmix._models.conditional.semiparametric import posterior, prior
from rocmix._models.conditional.semiparametric.posterior import ClassPosterior


def name(case):
    return "-".join(map(str, vars(case).values()))


@pytest.mark.parametrize(
    "case", slow_where(proof.CASES, lambda c: c.belief or c.n_classes == 3), ids=name
)
@pytest.mark.slow
def test_the_sampler_has_the_exact_posterior(case):
    assert np.abs(proof.exact_z_scores(case, 60_000, 2, seed=0)).max() < 4.2


@pytest.mark.slow
def test_the_coordinates_of_a_large_study_give_the_exact_posterior_too(monkeypatch):
    monkeypatch.setattr(posterior, "_LARGE", 0)
    assert np.abs(proof.exact_z_scores(proof.CASES[0], 60_000, 2, seed=0)).max() < 4.2


@pytest.mark.usefixtures("short_runs")
def test_standardised_coordinates_keep_the_prior_of_the_coefficients():
    case = next(case for case in proof.CASES if case.n_classes == 3)
    model = proof.fit(case, *proof.study(case, 40), 0)
    plain, standardised = (prior.Coefficients(model.features, 3) for _ in range(2))
    target = ClassPosterior(model.study, model.features, model.beliefs)
    standardised.standardise(100 * target.naive_fit.information[0])
    points = np.random.default_rng(0).normal(0.3, 1, (6, plain.size))
    values = standardised.values(points)

    mean = plain.to_log_odds @ plain.centre
    covariance = plain.to_log_odds @ plain.to_log_odds.T
    by_steepness = [
        weight + multivariate_normal(s * mean, s**2 * covariance).logpdf(values.reshape(6, -1))
        for s, weight in zip(np.exp(prior.LOG_STEEPNESS), plain.log_weights, strict=True)
    ]
    log_length = np.log(np.linalg.norm(points[:, 1:], axis=1))
    expected = logsumexp(by_steepness, axis=0) + norm.logpdf(log_length, 0, 0.12)
    expected += len(mean) * (points[:, 0] - log_length)  # the Jacobian of polar coordinates
    density = standardised.log_prior(points, np.zeros_like(values))[0]
    assert_allclose(np.diff(density), np.diff(expected), atol=1e-8)


@pytest.mark.usefixtures("short_runs")  # the fit's own draws are not used
@pytest.mark.parametrize("case", proof.CASES, ids=name)
def test_the_gradient_is_that_of_the_density(case, monkeypatch):
    model = proof.fit(case, *proof.study(case, 40), 0)
    for large in (np.inf, 0):
        monkeypatch.setattr(posterior, "_LARGE", large)
        target = ClassPosterior(model.study, model.features, model.beliefs)
        points = target.start(3, np.random.default_rng(0))
        steps = 1e-5 * np.eye(points.shape[1])
        slopes = [
            (target.log_density(points + h) - target.log_density(points - h)) / 2e-5 for h in steps
        ]
        assert_allclose(target.gradient(points), np.transpose(slopes), atol=2e-4, rtol=1e-4)
