"""Numbers that differ only by rounding are equal: thresholds, codes, probabilities, empty rates."""

import numpy as np
import pandas as pd
import pytest
from helpers import expects
from numpy.testing import assert_allclose
from reading import Y, fit
from sklearn.metrics import brier_score_loss, roc_auc_score

import rocmix as rm
from rocmix import plot
from rocmix._checks import silenced
from rocmix._reports.cutoffs import format_cut_off

precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])
RISKS = [0.1, 0.2, 0.2, 0.6, 0.3, 0.3, 0.8, 0.9]
SAS_ZERO = 16.0**-65


@precisions
def test_a_decision_curves_grid_meets_the_results(dtype):
    ax = plot.decision_curve(fit(np.array(RISKS, dtype)), confidence_level=None)
    risks, found = ax.lines[0].get_data()
    plot._style.pyplot().close(ax.figure)
    called = np.rint(100 * np.array(RISKS)) >= np.rint(100 * risks)[:, None]
    expected = (called[:, 4:].sum(axis=1) - called[:, :4].sum(axis=1) * risks / (1 - risks)) / 8
    assert_allclose(found, expected, atol=1e-12)
    assert found[14] == pytest.approx(0.446, abs=5e-4)


@precisions
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("scale", [1, 1e-20, 1e5])
@pytest.mark.parametrize("threshold", [0.1 + 0.2, 0.7 - 0.4, 100.3 - 100])
def test_a_computed_threshold_equals_the_result(dtype, sign, scale, threshold):
    values = (sign * scale * np.array(RISKS)).astype(dtype)
    model = fit(values, direction="higher" if sign > 0 else "lower", missing_codes=[])
    cut = sign * scale * threshold
    assert model.evaluate(rm.Sensitivity(cut)) == 1
    assert model.evaluate(rm.PositivePredictiveValue(cut)) == pytest.approx(0.8)
    assert model.evaluate(rm.Sensitivity(cut * (1 + 1e-6))) == 0.5


def test_a_single_precision_threshold_equals_a_double_result():
    assert fit(RISKS).evaluate(rm.Sensitivity(float(np.float32(0.3)))) == 1
    assert fit(RISKS).evaluate(rm.Sensitivity(0.3 + 1e-11)) == 0.5


def test_the_middle_of_a_grid_is_zero_but_a_small_threshold_is_not():
    middle = 0.1 + 0.2 - 0.3
    assert fit([-2.5, -2, -1.5, 1, 0, 0, 2, 3]).evaluate(rm.Sensitivity(middle)) == 1
    assert fit([0, 0, 0, 0, 1e-30, 1e-20, 0.5, 1]).evaluate(rm.Specificity(1e-35)) == 1


def test_limits_and_whole_numbers_stay_apart():
    assert fit(["<0.5"] * 4 + ["0.5", "1", "2", "3"]).evaluate(rm.Specificity(0.5)) == 1
    assert fit(1e15 + np.arange(8)).evaluate(rm.Specificity(1e15 + 4)) == 1


def test_results_keep_their_ranks_and_no_cut_off_falls_within_rounding():
    values = [0.1, 0.2, 0.7 - 0.4, 0.7 - 0.4, 0.3, 0.5, 0.6, 0.7]
    model = fit(values)
    assert model.auc_ == roc_auc_score(Y, values) == 1
    assert model.evaluate(rm.Specificity(0.3)) == 0.5
    assert model.evaluate(rm.Youden()) == 0.75
    assert model.evaluate(rm.ThresholdAtSpecificity(0.9)) == pytest.approx(0.4)


def test_a_printed_cut_off_gives_the_rates_beside_it():
    model = fit(np.float32([1, 2, 3, 5.7, 5.701, 7, 8, 9]))
    cut = format_cut_off(model._model.study, 0, model.optimal_thresholds()[0, 0])
    assert model.evaluate(rm.Specificity(cut)) == model.evaluate(rm.Sensitivity(cut)) == 1


def test_a_specificity_in_single_precision():
    model = fit([1, 2, 3, 4, 10, 5, 6, 7, 11, 12], [0] * 5 + [1] * 5)
    assert model.evaluate(rm.SensitivityAtSpecificity(np.float32(0.8))) == 1
    assert model.evaluate(rm.ThresholdAtSpecificity(np.float32(0.8))) == 4.5


@precisions
def test_a_combinations_threshold(dtype):
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=200)
    X = (rng.binomial(3, 0.3 + 0.4 * y[:, None], (200, 3)) / 10).astype(dtype)
    model = rm.LatentClassROC(dependence="none", random_state=0).fit(X, y)
    with silenced():
        typed, computed = (
            model.combination_intervals(
                [0, 1], "any", measure=rm.Sensitivity(), thresholds=[cut, cut], method="delta"
            )[0].estimate
            for cut in (0.3, 0.1 + 0.2)
        )
    assert typed == computed == pytest.approx((X[y == 1, :2] > 0.25).any(axis=1).mean(), abs=0.05)


@precisions
@pytest.mark.parametrize("n", [24, 37, 200_000])
def test_a_predictive_value_of_nobody_is_undefined(dtype, n):
    model = fit(np.linspace(0, 0.4, n, dtype=dtype), np.arange(n) >= n // 6)
    for measure in (
        rm.PositivePredictiveValue(0.5),
        rm.NegativePredictiveValue(-1),
        rm.PositiveLikelihoodRatio(0.5),
    ):
        with pytest.raises(ValueError, match="is undefined"):
            model.evaluate(measure)


@precisions
def test_a_probability_just_past_an_end(dtype):
    exact = np.array([0, 0.2, 0.2, 0.6, 0.3, 0.3, 0.8, 1], dtype)
    values, step = exact.copy(), np.finfo(dtype).eps
    values[[0, -1]] = -step, 1 + step
    assert fit(values).evaluate(rm.BrierScore()) == pytest.approx(brier_score_loss(Y, exact))
    assert fit(values).evaluate(rm.NetBenefit(0.3)) == pytest.approx(0.446, abs=5e-4)
    values[-1] = 1.000002
    with pytest.raises(ValueError, match=r"to 1\.000002"):
        fit(values).evaluate(rm.BrierScore())


@expects("Dropped")
@pytest.mark.parametrize(
    ("stored", "code"),
    [(SAS_ZERO, 0), (float(np.float32(99.9)), 99.9), (99.9 + 1e-14, 99.9), (0.1 + 0.2, "0.3")],
)
@pytest.mark.parametrize("kind", [float, object, str])
def test_a_code_equals_a_value(stored, code, kind):
    values = np.array([3.1, 4.2, 2.5, 5, 6.1, 4.8, stored, stored]).astype(kind)
    assert fit(values, missing_codes=[code]).auc_ == 0.875


@pytest.mark.parametrize(
    ("stored", "classes"),
    [([SAS_ZERO, 1], [0, 1]), (np.float32([0.1, 0.7]), [0.1, 0.7]), ([0, 1 - 1e-16], [0, 1])],
)
def test_a_class_or_a_level_equals_a_value(stored, classes):
    y = np.repeat(stored, 4)
    assert fit(RISKS, y, classes=classes).auc_ == 0.875
    assert_allclose(fit(RISKS, y).classes_, classes, rtol=1e-7)
    assert fit(y[::-1], levels=classes[::-1]).auc_ == 1


def test_labels_that_differ_by_rounding_are_one_class():
    assert len(fit(RISKS, [0] * 4 + [0.3, 0.3, 0.1 + 0.2, 0.1 + 0.2]).classes_) == 2


def test_the_callers_zeros_are_left_alone():
    X = pd.DataFrame({"x": [SAS_ZERO, *RISKS[1:]]})
    array = X.to_numpy().copy()
    rm.EmpiricalROC().fit(X, Y).fit(array, Y)
    assert X.x[0] == array[0, 0] == SAS_ZERO


@pytest.mark.parametrize(
    "kind", [rm.VerificationBiasedOrdinalVUS, rm.SemiparametricROC, rm.LatentClassROC]
)
def test_a_new_value_within_rounding_of_a_fitted_one_is_that_one(kind):
    rng = np.random.default_rng(0)
    y = np.arange(120) % 2
    X = np.array([0.1, 0.3, 0.7])[rng.binomial(2, 0.25 + 0.5 * y[:, None], (120, 2))]
    with silenced():
        model = kind(random_state=0).fit(X, y)
        for stored in (X.astype(np.float32), 1 - (1 - X)):
            assert_allclose(model.predict_proba(stored), model.predict_proba(X), rtol=1e-12)
            assert model.score(stored, y) == pytest.approx(model.score(X, y), rel=1e-12)
