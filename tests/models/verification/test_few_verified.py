"""The default limits of `VerificationBiasedVUS` when a minority was verified."""

import numpy as np
import pytest
from scipy.stats import norm

import rocmix as rm
from rocmix._logistic import UNPENALISED, fit_logistic
from rocmix._measures import AUC

pytestmark = pytest.mark.may_warn("Verification is sparse")


def fitted(n, n_verified, shift=1):
    rng = np.random.default_rng(0)
    truth = np.arange(n) % 2
    X = rng.normal(size=(n, 2)) + shift * truth[:, None]
    return rm.VerificationBiasedVUS().fit(X, np.where(np.arange(n) < n_verified, truth, -1))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_leverages_sum_to_the_number_of_coefficients(n_classes):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(60), rng.normal(size=(2, 60))])
    counts = np.eye(n_classes)[rng.integers(n_classes, size=60)].T[None]
    leverages = fit_logistic(design, counts, UNPENALISED).leverages
    assert leverages.sum() == pytest.approx(3 * (n_classes - 1), rel=1e-4)


def test_one_more_of_each_class_adds_to_a_prevalence_what_it_would_to_a_proportion():
    X = np.tile([0.0, 0.0, 1.0, 1.0], 250)[:, None]  # a test that says nothing
    y = np.where(np.arange(1000) < 40, np.arange(1000) % 2, -1)
    unseen = rm.VerificationBiasedVUS().fit(X, y)._model.residuals(rm.Prevalence()).unseen
    assert unseen.item() == pytest.approx(2 * (0.5 / 40 * (1 - 40 / 1000)) ** 2, rel=1e-4)


def test_few_verified_widen_the_default_and_leave_its_estimates():
    model = fitted(600, 40)
    default, plain = (model.confidence_interval(method=m) for m in ("auto", rm.Delta("logit")))
    for wide, narrow in zip(default, plain, strict=True):
        assert wide.estimate == narrow.estimate
        assert wide.low < narrow.low < narrow.high < wide.high
    assert "Few were verified" in str(default)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_unseen_subjects_are_squared_and_added_outside_the_logit_scale(level):
    """On the logit scale they would take the lower limit of an AUC of 0.99 toward 0."""
    model = fitted(2000, 100, shift=np.array([3.2, 1]))
    result = model.confidence_interval(level)
    unseen = model._model.residuals(AUC()).unseen[0, 0]
    auc, z = result[0].estimate, norm.ppf((1 + level) / 2)
    odds_ratio = np.exp(z * np.sqrt(result.covariance[0, 0] - unseen) / (auc * (1 - auc)))
    seen = auc - auc / (auc + (1 - auc) * odds_ratio)
    assert result[0].low == pytest.approx(auc - np.hypot(seen, z * np.sqrt(unseen)))
    assert 0.9 < result[0].low < norm.cdf(3.2 / np.sqrt(2)) < result[0].high <= 1


@pytest.mark.slow
def test_a_posterior_at_a_threshold_is_widened_on_both_sides():
    """The prior pulls its draws toward 1/2, so a stretch would hardly move the upper limit."""
    model = fitted(200, 40, shift=2).set_params(random_state=0)
    measure, z = rm.Specificity([[1.0], [1.0]]), norm.ppf(0.975)
    default = model.confidence_interval(measure=measure)
    plain = model.confidence_interval(measure=measure, method=rm.Posterior())
    influences, leverages, unseen = model._model.residuals(measure)
    restored = influences / (1 - leverages.clip(0, 0.5))
    added = np.diag(unseen) + (restored**2 - influences**2).sum(axis=1)
    for test, margin in enumerate(z * np.sqrt(added)):
        wide, narrow = default[test], plain[test]
        rate = narrow.estimate
        assert wide.low == pytest.approx(rate - np.hypot(rate - narrow.low, margin))
        assert wide.high == pytest.approx(min(rate + np.hypot(narrow.high - rate, margin), 1))
        assert wide.high > narrow.high


@pytest.mark.parametrize(("n", "n_verified"), [(80, 40), (3000, 1200)])
def test_a_well_verified_study_keeps_the_plain_limits(n, n_verified):
    model = fitted(n, n_verified)
    default, plain = (model.confidence_interval(method=m) for m in ("auto", rm.Delta("logit")))
    assert list(default) == list(plain)
