"""`AUC`, `Accuracy`, and thresholds as a dict by test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import accuracy_score

import rocmix as rm
from rocmix import datasets


@pytest.fixture
def study():
    X, _, y = datasets.hsieh(1).sample(0)
    rapid = np.where(X[:, 0] + X[:, 1] > 2, "pos", "neg")
    frame = pd.DataFrame({"crp": X[:, 0], "rapid": rapid, "ct": -X[:, 1]})
    model = rm.EmpiricalROC(levels={"rapid": ["neg", "pos"]}, direction={"ct": "lower"})
    return frame, y, model.fit(frame, y)


def test_accuracy_is_scikit_learns_and_a_yes_no_test_needs_no_threshold(study):
    X, y, model = study
    calls = [X.crp >= 1.2, X.rapid == "pos", X.ct <= -0.7]
    expected = [accuracy_score(y, each) for each in calls]
    for thresholds in ({"ct": -0.7, "crp": 1.2}, pd.Series({"ct": -0.7, "crp": 1.2})):
        assert_allclose(model.evaluate(rm.Accuracy(thresholds)), expected)
    assert_allclose(model.evaluate(rm.Accuracy({2: -0.7, "rapid": "pos", 0: [1.2]})), expected)


@pytest.mark.expects("are lopsided")
def test_accuracy_with_three_classes_and_results_that_are_missing():
    X, _, y = datasets.kang(3).sample(0)
    X[np.flatnonzero(y == 0)[:30], 1] = np.nan
    cuts = {"x0": [0.5, 1.5], "x1": [0.2, 2.0]}
    values = rm.EmpiricalROC(missing="available").fit(X, y).evaluate(rm.Accuracy(cuts))
    for value, column, own in zip(values, X.T, cuts.values(), strict=True):
        seen = ~np.isnan(column)
        assert_allclose(value, accuracy_score(y[seen], np.digitize(column[seen], own)))


def test_a_design_takes_a_dict():
    design = datasets.hsieh(1)
    by_name = design.true_value(rm.Sensitivity({"x1": 2.0, "x0": 1.0}))
    assert_array_equal(by_name, design.true_value(rm.Sensitivity([1.0, 2.0])))


@pytest.mark.parametrize(
    ("thresholds", "message"),
    [
        ({"crp": 1}, r"has none for \['ct'\]"),
        ({"crp": 1, "cx": 0}, "There is no test 'cx'"),
        ({"crp": 1, 0: 2, "ct": 0}, "'crp' twice"),
        ({"crp": [1, 2], "ct": 0}, "give 1 for each test"),
    ],
)
def test_a_dict_that_does_not_fit_is_refused(study, thresholds, message):
    with pytest.raises(ValueError, match=message):
        study[2].evaluate(rm.F1Score(thresholds))


@pytest.mark.parametrize(
    "kind", [rm.GaussianMixtureROC2, rm.VerificationBiasedVUS, rm.VerificationBiasedOrdinalVUS]
)
def test_two_classes_give_the_area_by_every_name(kind):
    X, _, y = datasets.hsieh(1).sample(0)
    model = kind().fit(X > 1 if kind is rm.VerificationBiasedOrdinalVUS else X, y)
    assert_array_equal(model.vus_, model.evaluate(rm.AUC()))
    assert_array_equal(model.auc_, model.evaluate())
