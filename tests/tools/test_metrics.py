from functools import partial

import numpy as np
import pytest
from helpers import count_tuples, partly_verified
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.svm import LinearSVC

from rocmix import GaussianMixtureROC3, ReliabilityWarning, datasets
from rocmix.metrics import make_vus_scorer, vus_score, vus_scorer


def test_two_classes_give_roc_auc_score():
    rng = np.random.default_rng(0)
    y, score, weights = rng.integers(2, size=200), rng.integers(9, size=200), rng.random(200)
    assert vus_score(y, score, sample_weight=weights) == pytest.approx(
        roc_auc_score(y, score, sample_weight=weights)
    )


def test_more_classes_count_tuples():
    rng = np.random.default_rng(0)
    y, score, weights = np.arange(16) % 4, rng.integers(4, size=16), rng.integers(1, 4, size=16)
    found = vus_score(np.array(list("dcba"))[y], score, classes=list("dcba"), sample_weight=weights)
    assert found == pytest.approx(count_tuples(score, np.eye(4)[y] * weights[:, None]))


@pytest.mark.parametrize(
    ("y", "score", "message"),
    [
        ([0, 1, -1], [1, 2, 3], "1 subjects as unverified"),
        ([0, 1, 2], [1, np.nan, 3], "NaN in row 1"),
        ([1, 1, 1], [1, 2, 3], "only the class"),
        ([0, 1, 2], np.ones((3, 2)), "2 columns"),
    ],
)
def test_bad_scores_are_refused(y, score, message):
    with pytest.raises(ValueError, match=message):
        vus_score(y, score)


def test_the_scorer_serves_classifiers_and_regressors():
    X, _, y = partly_verified()
    folds = list(StratifiedKFold(3).split(X, y))
    expected = [vus_score(y[test], X[test, 0]) for _, test in folds]
    stages = ["none", "mild", "severe"]
    text = np.array(stages)[y]
    for estimator, labels, scorer in [
        (LinearRegression(), y, vus_scorer),
        (LogisticRegression(), y, vus_scorer),
        (LogisticRegression(), text, partial(vus_scorer, classes=stages)),
        (GaussianMixtureROC3(classes=stages, covariance_type="tied"), text, vus_scorer),
    ]:
        assert_allclose(
            cross_val_score(estimator, X[:, :1], labels, scoring=scorer, cv=folds), expected
        )
    machine = LinearSVC().fit(X, y)
    assert vus_scorer(machine, X, y) == vus_score(y, machine.predict(X))
    assert vus_scorer(machine.fit(X, y > 0), X, y > 0) == pytest.approx(
        roc_auc_score(y > 0, machine.decision_function(X))
    )


def test_a_scorer_with_classes_gets_routed_weights():
    X, _, truth = datasets.kang(3).sample(0)
    stages = ["none", "mild", "severe"]
    y, weights = np.array(stages)[truth], np.random.default_rng(0).integers(1, 9, len(truth))
    everybody = [(np.arange(len(y)),) * 2]
    with config_context(enable_metadata_routing=True):
        model = LogisticRegression().set_fit_request(sample_weight=False)

        def score(scorer, name="sample_weight"):
            return cross_val_score(
                model, X, y, scoring=scorer, cv=everybody, params={name: weights}
            )

        scorer = make_vus_scorer(classes=stages)
        weighted = scorer(clone(model).fit(X, y), X, y, weights)
        assert score(scorer) == weighted != scorer(clone(model).fit(X, y), X, y)
        scorer.set_score_request(sample_weight="w")
        assert score(scorer, "w") == weighted
        with pytest.warns(ReliabilityWarning, match="make_vus_scorer"):
            partial(vus_scorer, classes=stages)(model.fit(X, y), X, y)
