"""The corrected scorer gives every measure as the estimator's `evaluate` does, up to its sense."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from rocmix.metrics import make_corrected_scorer

from .analyses import recorded
from .axes import MEASURES

AS_SCORE = {
    "BrierScore": np.negative,
    "NegativeLikelihoodRatio": np.negative,
    "CalibrationIntercept": lambda value: -abs(value),
    "CalibrationSlope": lambda value: -abs(np.log(value)),
    "ObservedOverExpected": lambda value: -abs(np.log(value)),
}


@pytest.mark.parametrize("name", MEASURES)
def test_it_agrees_with_evaluate(name):
    n_classes = 3 if name in ("PartialVUS", "ClassRate") else 2
    measure = MEASURES[name]([0.4, 1.3][: n_classes - 1])
    if name.startswith(("Prevalence", "Threshold")):
        with pytest.raises(ValueError, match="cannot be a score"):
            make_corrected_scorer(measure)
        return
    rng = np.random.default_rng(0)
    truth = rng.integers(n_classes, size=400)
    X = truth[:, None] + rng.standard_normal((400, 1))
    model = LogisticRegression(C=0.03).fit(X[:100], truth[:100])
    results = model.predict_proba(X) @ np.arange(n_classes)[:, None]
    some = np.where(rng.random(400) < 0.6, truth, -1)
    for own, y in ((None, truth), (rm.VerificationBiasedVUS(), some)):
        fit = recorded((own or rm.EmpiricalROC()).fit, results, y).value
        wanted = AS_SCORE.get(name, float)(fit.evaluate(measure)[0])
        score = recorded(make_corrected_scorer(measure, estimator=own), model, X, y).value
        assert_allclose(score, wanted)
    assert_allclose(make_corrected_scorer(measure)(model, X, some), wanted, rtol=0.1, atol=0.05)
