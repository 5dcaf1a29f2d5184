"""`ImperfectReferenceROC`'s posterior against an exact one, and its prior against its words."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit, logsumexp
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from benchmarks.proofs import imperfect as proof
from benchmarks.real_studies import references
from rocmix._beliefs import Belief
from rocmix._models.conditional.imperfect.imputation import CorrectedImputation
from rocmix._models.conditional.imperfect.posterior import _in_study, step_posterior
from rocmix._models.conditional.imperfect.prior import INDEPENDENT_SHARE, RATIOS, StepPrior

cases = pytest.mark.parametrize(
    "case", proof.CASES, ids=lambda c: "-".join(map(str, vars(c).values()))
)


@cases
def test_the_sampler_has_the_exact_posterior(case):
    assert np.abs(proof.z_scores(case, 30_000, 2)).max() < 4.2


@cases
def test_the_gradient_is_that_of_the_density(case, short_runs):
    model, rng = proof.fit(case, 0), np.random.default_rng(0)
    target = step_posterior(model.cohort, model.beliefs, model.prior)
    points = target.start(3, rng)
    steps = 1e-5 * np.eye(points.shape[1])
    slopes = [
        (target.log_density(points + h) - target.log_density(points - h)) / 2e-5 for h in steps
    ]
    assert_allclose(target.gradient(points), np.transpose(slopes), atol=2e-4, rtol=1e-4)

    prior = model.prior
    terms = stats.norm.logpdf(points[:, None], prior.means, prior.sds).sum(axis=2)
    assert np.ptp(prior.log_density(points)[0] - logsumexp(terms, axis=1, b=prior.weights)) < 1e-8


def flipped(n=4000):
    design = rm.datasets.ContinuousDesign([[0], [2]], [[1]], [0.7 * n, 0.3 * n], verification=1)
    return design.with_options(reference_error=[[0.88, 0.12], [0.2, 0.8]]).sample(0)


def flipped_pair():
    X, y, truth = flipped()
    return np.column_stack([X, np.random.default_rng(1).normal(2 * truth)]), y


@pytest.mark.parametrize("weak", [False, True])
@pytest.mark.slow
def test_each_kind_of_label_is_centred_as_the_manual_says(weak):
    """κ is what a pair of tests have in common."""
    X, y = flipped_pair()
    model = rm.ImperfectReferenceROC(random_state=0).fit(X, y)._model
    step = StepPrior().for_weak_label() if weak else StepPrior()
    prior = model.prior
    weights = prior.weights * (np.arange(len(prior.weights)) // len(RATIOS) == weak)
    assert weights.sum() == pytest.approx(0.85 * (0.25 if weak else 0.75))
    kind = replace(prior, weights=weights / weights.sum())
    draws = prior.coordinates.coefficients(kind.draw(2000, np.random.default_rng(0)))

    scores = stats.norm.ppf((stats.rankdata(X, axis=0) - 0.5) / len(X))
    slope = LogisticRegression(C=100).fit(scores, y).coef_.mean()
    label = draws[:, 0, 1]
    own = np.sinh(np.arcsinh(draws[:, 0, 2:4]).mean(axis=1))
    assert np.median(label) == pytest.approx(step.label_median, rel=0.07)
    assert np.median(own) / slope == pytest.approx(step.ratio_median, rel=0.1)
    assert stats.spearmanr(label, own)[0] == pytest.approx(step.correlation, abs=0.12)
    shares = model.cohort.subjects(np.arange(len(model.study.counts))).chances(draws[:500])[1]
    shifts = logit(np.average(shares, axis=1, weights=model.study.counts)) - logit(y.mean())
    assert abs(np.median(shifts)) < 0.15
    assert np.quantile(np.abs(shifts), 0.95) == pytest.approx(1.96 * step.shift_sd, rel=0.2)


@pytest.mark.slow
def test_a_lone_test_departs_from_the_label_as_far_as_one_of_a_pair():
    X, y = flipped_pair()
    spreads = []
    for tests in (X[:, :1], X):
        prior = rm.ImperfectReferenceROC(random_state=0).fit(tests, y)._model.prior
        one_ratio = replace(prior, weights=np.eye(len(prior.weights))[len(RATIOS) // 2])
        draws = prior.coordinates.coefficients(one_ratio.draw(4000, np.random.default_rng(0)))
        spreads.append(np.arcsinh(draws[:, 0, 2]).std())
    assert spreads[0] == pytest.approx(spreads[1], rel=0.15)


def area_with_nobody_verified(results, label):
    model = rm.ImperfectReferenceROC(random_state=0).fit(results[:, None], label.astype(int))
    return model.confidence_interval()[0]


@pytest.mark.expects("against its direction")
def test_a_label_that_ignores_the_test_leaves_its_area_less_certain_than_a_good_one():
    rng = np.random.default_rng(0)
    truth = rng.random(1000) < 0.4
    results = rng.normal(size=1000) + 1.5 * truth
    good = area_with_nobody_verified(results, truth)
    useless = area_with_nobody_verified(results, rng.permutation(truth))
    assert useless.high - useless.low > 1.2 * (good.high - good.low)


def test_most_labelled_cases_of_a_rare_disease_may_be_false():
    """The true AUC is 0.85, and 5% of labels are flipped, which makes 72% of the cases false."""
    rng = np.random.default_rng(0)
    truth = rng.random(2000) < 0.02
    results = rng.normal(size=2000) + np.sqrt(2) * stats.norm.ppf(0.85) * truth
    area = area_with_nobody_verified(results, truth ^ (rng.random(2000) < 0.05))
    assert area.estimate < 0.7 and area.high > 0.85


@pytest.mark.slow
def test_the_share_for_independent_errors_finds_the_true_regression():
    X, y, truth = flipped(20_000)
    prior = rm.ImperfectReferenceROC(random_state=0)._sample(X, y, None, None, None).prior
    independent = prior.weights[::-1].cumsum()[::-1] < INDEPENDENT_SHARE + 1e-9
    likeliest = (prior.weights * independent).argmax()
    found = prior.coordinates.coefficients(prior.means[[likeliest]])[0, 0, :3]
    scores = stats.norm.ppf((stats.rankdata(X, axis=0) - 0.5) / len(X))
    true = LogisticRegression(C=100).fit(np.c_[y, scores], truth)
    assert_allclose(found, [*true.intercept_, *true.coef_[0]], rtol=0.15)


@pytest.mark.skipif(not references.samples(), reason="The real studies are not distributed.")
def test_the_default_constants_are_those_of_the_real_studies():
    measured = vars(references.prior_without(None))
    assert measured == pytest.approx(vars(StepPrior()), abs=0.01)


def test_a_stated_prior_is_widened_by_the_sampling_of_the_study():
    """A share of 60 subjects, from a population whose share is Beta(18, 42), is beta-binomial."""
    widened = stats.beta(*_in_study(Belief(18, 42), 60))
    exact = stats.betabinom(60, 18, 42)
    assert widened.mean() == pytest.approx(exact.mean() / 60)
    assert widened.std() == pytest.approx(exact.std() / 60, rel=0.03)


@pytest.mark.parametrize("trust", [0.4, 1])
def test_a_rows_correction_has_the_mean_and_variance_of_its_subjects_sum(trust):
    counts, residuals = np.array([1.0, 6.0]), np.ones((1, 40_000, 2))
    cohort = SimpleNamespace(doubly_robust=False)
    imputation = SimpleNamespace(cohort=cohort, trust=trust, residual_weights=3.0)
    sizes, rng = np.full((1, 40_000), 1e9), np.random.default_rng(0)
    drawn = CorrectedImputation._correction(imputation, residuals, counts, sizes, rng)[0] / 3
    assert_allclose(drawn.mean(axis=0), trust * counts, rtol=0.05)
    assert_allclose(drawn.var(axis=0), (1 - (1 - trust) ** 2) * counts, rtol=0.06)
