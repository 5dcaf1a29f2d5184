"""A normal test and a yes/no test in one model, from the factors as they are."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import betaln, expit, ndtr

import rocmix as rm
from benchmarks.proofs import mixtures as proof
from rocmix._distributions import Levels, Scale
from rocmix._factors.categorical import CategoricalTests
from rocmix._factors.coding import Coding
from rocmix._factors.covariance_types import STRUCTURES
from rocmix._factors.gaussian import GaussianOptions, GaussianTests
from rocmix._factors.prevalence import Proportions
from rocmix._factors.reference import ExactReference
from rocmix._inference.likelihood import Likelihood, Settings
from rocmix._inference.run import HAMILTONIAN_PLAN
from rocmix._intervals import compute_intervals
from rocmix._measures import AUC
from rocmix._models.latent.latent_class.structure import PatternFactors
from rocmix._models.latent.model import LatentModel, StartPlan
from rocmix._parallel import Runner
from rocmix._study import Reader

RNG = np.random.default_rng(0)
TRUTH = np.arange(36) % 2
ASSAY = stats.zscore(RNG.normal(2.2 * TRUTH))
RAPID = 1 * (RNG.random(36) < np.where(TRUTH, 0.8, 0.15))
N_UNVERIFIED = 7
LABELS = np.where(np.arange(36) < N_UNVERIFIED, -1, TRUTH)


def both_kinds(study):
    options = GaussianOptions(STRUCTURES["full"], 0.0, unbiased=False, unlabelled=False)
    coding = Coding((Levels.of(np.arange(2.0), 1),), np.empty(0), (), ("rapid",))
    return [
        Proportions(len(study.counts)),
        GaussianTests(study.tests.T[:1], study.counts, Scale.plain(np.ones(1)), options),
        CategoricalTests(coding, study.tests[:, 1:], study.counts, unlabelled=False),
        ExactReference(study.membership, complete=False),
    ]


def fit(X, y, specification, **options):
    study = Reader(lambda codes, _: (codes, np.arange(2)), **options).read(X, y, None)
    return LatentModel.fit(Likelihood(study, specification(study), Settings()), StartPlan())


def moments_by_quadrature():
    """Return the posterior means and SDs of both AUCs and the prevalence.

    The unverified subjects' classes are summed over. Given those, the rates are betas, and the
    normal test's five parameters are integrated on a grid.
    """
    axes = [np.linspace(-1.6, 1.6, 13), np.linspace(-1.5, -0.1, 15), np.linspace(0.1, 1.6, 15)]
    axes += [np.linspace(-2.9, 0.7, 13)] * 2
    logit, *means, first, second = grid = np.meshgrid(*axes, indexing="ij", sparse=True)
    flat = np.reshape(np.broadcast_arrays(*grid), (5, -1))
    prior = proof.log_prior_of_one_test(flat[0], flat[1:3], flat[3:]).reshape([*map(len, axes)])
    shares, variances = (expit(-logit), expit(logit)), (np.exp(first), np.exp(second))
    squared = (means[1] - means[0]) ** 2 / (sum(variances) / 2)
    prior = prior - 0.75 * np.log(squared / (squared + 8**2))  # with labels, no repulsion
    prior = np.exp(prior + sum(np.log(share) / 2 - 12 / 36 / share for share in shares))
    area = ndtr((means[1] - means[0]) / np.sqrt(sum(variances)))

    totals = np.zeros((3, 3))  # of each quantity to the powers 0, 1 and 2
    for guess in product((0, 1), repeat=N_UNVERIFIED):
        classes, weight, right = np.r_[guess, TRUTH[N_UNVERIFIED:]], prior, []
        for k in (0, 1):
            own, correct = ASSAY[classes == k], (RAPID[classes == k] == k).sum()
            squares = (own**2).sum() - 2 * means[k] * own.sum() + len(own) * means[k] ** 2
            normal = np.exp(-squares / (2 * variances[k])) / variances[k] ** (len(own) / 2)
            shapes = correct + 1, len(own) - correct + 1
            weight = weight * (normal * np.exp(betaln(*shapes))) * shares[k] ** len(own)
            right.append(stats.beta.stats(*shapes))
        mean, variance = np.sum(right, axis=0) / [2, 4]
        totals[0] += [(weight * area**power).sum() for power in range(3)]
        totals[1] += weight.sum() * np.array([1, mean, variance + mean**2])
        totals[2] += [(weight * shares[1] ** power).sum() for power in range(3)]
    means, squares = (totals[:, 1:] / totals[:, :1]).T
    return means, np.sqrt(squares - means**2)


@pytest.mark.slow
def test_the_posterior_of_a_normal_and_a_yes_no_test_is_that_of_quadrature():
    model = fit(np.column_stack([ASSAY, RAPID]), LABELS, lambda _: both_kinds)
    measures = [AUC(), rm.Prevalence(), rm.Sensitivity([0, 1])]
    areas, share, rates = compute_intervals(
        model, 0.95, rm.Posterior(20_000), measures, 0, Runner()
    )
    draws = np.column_stack([areas.replicates, share.replicates[:, 0]])
    means, sds = moments_by_quadrature()
    assert_allclose(draws.mean(axis=0), means, atol=0.04 * sds.min() + 0.001)
    assert_allclose(draws.std(axis=0), sds, rtol=0.03)
    seen = (RAPID[LABELS == 1].sum() + 1) / ((LABELS == 1).sum() + 2)
    assert rates[1].estimate == pytest.approx(seen, abs=0.06)


def test_ratings_in_populations_have_the_posterior_of_their_estimator():
    """Here the factors' own priors and coordinates serve, in place of the estimator's."""
    rng, truth = np.random.default_rng(0), np.r_[np.arange(200) < 40, np.arange(200) < 140]
    scores = rng.normal(2.0 * truth[:, None], size=(400, 3))
    X = np.column_stack(
        [scores[:, :2] > 1, np.digitize(scores[:, 2], [0.5, 1.5]), np.arange(400) // 200]
    )
    model = fit(X, None, lambda study: PatternFactors(Coding.of(study)), covariates=[3])
    start = model.start_chains(4, rng)
    density = model.posterior(replace(HAMILTONIAN_PLAN, power=0.5), start)
    at, steps = density.positions(start), 1e-5 * np.eye(density.positions(start).shape[1])
    slopes = [(density.log_density(at + h) - density.log_density(at - h)) / 2e-5 for h in steps]
    assert_allclose(density.gradient(at), np.transpose(slopes), atol=2e-3)

    estimator = rm.LatentClassROC(dependence="none", population=3, random_state=0).fit(X)
    for measure in (AUC(), rm.Prevalence()):
        (own,) = compute_intervals(model, 0.95, rm.Posterior(6000), [measure], 0, Runner())
        expected = estimator.confidence_interval(method=rm.Posterior(6000), measure=measure)
        assert_allclose(own.estimates, expected.estimates, atol=0.003)
        assert_allclose(np.diag(own.covariance), np.diag(expected.covariance), rtol=0.12)
