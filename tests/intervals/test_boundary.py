"""Intervals where few were verified, and where an estimate is at the edge of its range."""

import numpy as np
import pytest
from helpers import LIVER, expects, limits
from numpy.testing import assert_allclose
from scipy import stats

import rocmix as rm
from rocmix import datasets
from rocmix.simulation import simulate

ORDINAL, CONTINUOUS = rm.VerificationBiasedOrdinalVUS, rm.VerificationBiasedVUS
SCREENING = [[1], [1], [1], [0], [0]], [1, 0, -1, 0, -1], [60, 90, 10, 20, 820]
both = pytest.mark.parametrize("kind", [ORDINAL, CONTINUOUS])


def two_by_two(kind, true_positives, false_positives, diseased=20, healthy=40):
    counts = [true_positives, diseased - true_positives, false_positives, healthy - false_positives]
    return kind(random_state=0).fit([[1], [0], [1], [0]], [1, 1, 0, 0], counts)


def test_no_diseased_among_20_verified_negatives_allows_a_much_lower_auc():
    model = ORDINAL(random_state=0).fit(*SCREENING)
    result = model.confidence_interval()
    assert result.method == "Posterior"
    assert "20 of the 840 subjects with x0=0 were verified" in result.notes[0]
    assert result[0].estimate == model.vus_[0] == pytest.approx(0.949, abs=5e-4)
    assert result[0].low < 0.75
    assert model.confidence_interval(measure=rm.Sensitivity(1))[0].low < 0.5


def test_the_posterior_of_a_yes_no_table_matches_independent_beta_draws():
    """With hundreds verified in a cell the smooth model's one subject hardly counts."""
    rng, n = np.random.default_rng(0), 200_000
    risk = rng.beta([27.5, 231.5], [54.5, 32.5], (n, 2))
    share = rng.dirichlet([221, 429], n)
    sensitivity = (share * risk)[:, 1] / (share * risk).sum(axis=1)
    model = ORDINAL(random_state=0).fit(*LIVER)
    found = model.confidence_interval(method=rm.Posterior(40_000), measure=rm.Sensitivity(1))[0]
    assert_allclose([found.low, found.high], np.quantile(sensitivity, [0.025, 0.975]), atol=0.002)


@pytest.mark.parametrize("nonignorable", [-1.0, 1.0])
def test_the_posterior_follows_a_nonignorable_tilt(nonignorable):
    X, y, counts = LIVER
    model = ORDINAL(nonignorable=nonignorable, random_state=0).fit(X, y, np.multiply(counts, 20))
    posterior, delta = (model.confidence_interval(method=m)[0] for m in ("posterior", "delta"))
    assert_allclose([posterior.low, posterior.high], [delta.low, delta.high], atol=0.0015)


@pytest.mark.parametrize("method", ["jackknife", "delta", "bootstrap"])
def test_other_strategies_keep_their_numbers_and_warn_on_sparse_data(method):
    with pytest.warns(rm.ReliabilityWarning, match="Verification is sparse"):
        found = ORDINAL(random_state=0).fit(*SCREENING).confidence_interval(method=method)[0]
    assert_allclose([found.low, found.high], [0.938, 0.958], atol=0.002)


@expects("model shows separation", "probability near 0", "Verification is sparse")
def test_the_continuous_estimator_names_the_region_where_few_were_verified():
    warnings = CONTINUOUS().fit(*SCREENING).confidence_interval().warnings
    assert any("20 of the 840 subjects with x0 = 0" in warning for warning in warnings)
    design = datasets.hsieh(1, 1000, 0.1, verification=lambda X, _: 0.05 + 0.85 * (X[:, 0] > 1))
    warnings = CONTINUOUS().fit(*design.sample(0)[:2]).confidence_interval().warnings
    assert any("Verification is sparse" in warning and " to " in warning for warning in warnings)


@expects("Nobody could have been verified")
def test_with_no_negative_verified_the_interval_spans_what_is_possible():
    model = ORDINAL(random_state=0).fit([[1], [1], [1], [0]], [1, 0, -1, -1], [60, 90, 10, 840])
    found = model.confidence_interval()[0]
    assert found.low < 0.15
    assert found.high > 0.9


@pytest.mark.statistical
@pytest.mark.slow
def test_the_default_covers_when_few_negatives_are_verified():
    design = datasets.RatingDesign(
        [[0.9, 0.1], [0.3, 0.7]],
        [900, 100],
        verification=lambda X, _: np.where(X[:, 0] == 2, 0.9, 0.05),
    )
    default, jackknife = simulate(
        ORDINAL(), design, 150, method=["auto", "jackknife"], random_state=0
    )
    assert default.coverage >= 0.92
    assert jackknife.coverage < 0.85


@both
@pytest.mark.parametrize("correct", [0, 1, 12, 18, 19, 20])
def test_a_rate_agrees_with_jeffreys_interval(kind, correct):
    found = two_by_two(kind, correct, 5).confidence_interval(measure=rm.Sensitivity(1))[0]
    low, high = stats.beta.ppf([0.025, 0.975], correct + 0.5, 20.5 - correct)
    expected = [0 if correct == 0 else low, 1 if correct == 20 else high]
    assert_allclose([found.low, found.high], expected, atol=0.015)


@pytest.mark.parametrize(("label", "n"), [(0, 30), (1, 10), (2, 20)])
@pytest.mark.parametrize("thresholds", [[1, 2], [5, 6]])
def test_any_class_rate_of_0_or_1_has_jeffreys_limit(label, n, thresholds):
    model = ORDINAL(random_state=0).fit([[0], [1], [2]], [0, 1, 2], [30, 10, 20])
    found = model.confidence_interval(measure=rm.ClassRate(thresholds, label))[0]
    assert found.estimate in (found.low, found.high)
    assert found.high - found.low == pytest.approx(stats.beta.ppf(0.975, 0.5, n + 0.5), rel=0.15)


@both
def test_predictive_values_of_1_have_the_limits_of_their_own_counts(kind):
    model = two_by_two(kind, 20, 0)
    for measure, n in [(rm.PositivePredictiveValue(1), 20), (rm.NegativePredictiveValue(1), 40)]:
        found = model.confidence_interval(measure=measure)[0]
        assert found.high == found.estimate == 1
        assert found.low == pytest.approx(stats.beta.ppf(0.025, n + 0.5, 0.5), abs=0.02)


@both
@pytest.mark.parametrize(("errors", "log_method"), [(2, (3.8, 59)), (1, (4.3, 211))])
def test_a_likelihood_ratio_with_few_errors_is_near_the_log_method(kind, errors, log_method):
    found = two_by_two(kind, 15, errors).confidence_interval(measure=rm.PositiveLikelihoodRatio(1))
    assert_allclose([found[0].low, found[0].high], log_method, rtol=0.04)
    assert found[0].pvalue() < 0.001


@both
def test_a_likelihood_ratio_with_no_errors_has_a_finite_limit(kind):
    model, measure = two_by_two(kind, 15, 0), rm.PositiveLikelihoodRatio(1)
    result, rng = model.confidence_interval(measure=measure), np.random.default_rng(0)
    assert model.evaluate(measure)[0] == result[0].estimate == result[0].high == np.inf
    ratios = rng.beta(15.5, 5.5, 10**5) / rng.beta(0.5, 40.5, 10**5)
    assert result[0].low == pytest.approx(np.quantile(ratios, 0.025), rel=0.12)
    assert "inf" in repr(result)
    with pytest.raises(ValueError, match="Use method='posterior'"):
        model.confidence_interval(method="delta", measure=measure)
    negative = two_by_two(kind, 20, 5).confidence_interval(measure=rm.NegativeLikelihoodRatio(1))[0]
    assert negative.low == negative.estimate == 0
    assert 0.1 < negative.high < 0.2


def test_infinite_ratios_of_several_tests_print_and_compare():
    X = [[1, 1, 1], [0, 1, 0], [0, 0, 1], [0, 0, 0]]
    model = ORDINAL(random_state=0).fit(X, [1, 1, 0, 0], [15, 5, 4, 36])
    result = model.confidence_interval(measure=rm.PositiveLikelihoodRatio(1))
    assert result[2].estimate == pytest.approx(7.5)
    assert result[0, 1].low < 0 < result[0, 1].high
    assert "x0 - x1" in repr(result)
    assert 0 < result.joint_test().pvalue <= 1


@both
@pytest.mark.parametrize("n_classes", [2, 3])
def test_separated_classes_have_an_accuracy_of_exactly_1_and_real_limits(kind, n_classes):
    y = np.arange(n_classes).repeat(23)
    X = y[:, None] + np.random.default_rng(0).random((len(y), 2))
    model = kind(random_state=0).fit(X, y)
    result = model.confidence_interval()
    assert (model.vus_ <= 1).all()
    assert_allclose(limits(result)[:2, [0, 2]], 1, rtol=1e-12)
    assert limits(result)[:, :3].max() <= 1
    assert 0.8 < result[0].low < 0.95
    assert result[0, 1].low < -0.03 < 0.03 < result[0, 1].high


def test_the_jackknife_warns_of_a_rate_with_one_error():
    with pytest.warns(rm.ReliabilityWarning, match="one or two subjects"):
        two_by_two(ORDINAL, 19, 5).confidence_interval(
            method="jackknife", measure=rm.Sensitivity(1)
        )


def test_a_ratio_of_two_errors_warns_of_the_jackknife_and_not_of_the_log_method():
    model, ratio = two_by_two(rm.EmpiricalROC, 15, 2), rm.PositiveLikelihoodRatio()
    for method in ("auto", "delong"):
        assert not model.confidence_interval(measure=ratio, method=method).warnings
    with pytest.warns(UserWarning, match="Jackknife cannot allow for outcomes"):
        model.confidence_interval(measure=ratio, method="jackknife")


@pytest.mark.parametrize("n_cases", [30, 40, 70])
def test_ten_missed_cases_are_enough_for_normal_limits_and_nine_are_not(n_cases):
    def method(missed):
        model = rm.EmpiricalROC(random_state=0)
        model.fit([[0], [0], [1]], [0, 1, 1], [50, missed, n_cases - missed])
        return model.confidence_interval(measure=rm.Sensitivity(0.5)).method

    assert method(10) == method(15) != method(9)
