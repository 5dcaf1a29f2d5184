"""scikit-learn's harnesses, with text labels whose order is not the alphabet's."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import (
    THREE_CLASS,
    TWO_CLASS,
    data_for,
    limits,
    may_warn,
    partly_verified,
)
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import BaggingClassifier, VotingClassifier
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer, roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rocmix as rm
from rocmix.metrics import vus_score, vus_scorer

TWO, THREE = ["healthy", "diseased"], ["none", "mild", "severe"]


def study(kind, classes):
    X, _, truth = data_for(kind, len(classes))
    return X, truth, np.array(classes)[truth]


@pytest.mark.parametrize("kind", TWO_CLASS)
@pytest.mark.parametrize("classes", [TWO, [1, 0]])
@pytest.mark.parametrize("scoring", ["roc_auc", "neg_log_loss"])
def test_sorted_classes_score_as_numbers_do(kind, classes, scoring):
    X, truth, y = study(kind, classes)
    model, scorer = kind(classes=classes, sort_classes=True).fit(X, y), get_scorer(scoring)
    assert list(model.classes_) == sorted(classes)
    assert list(model.ordered_classes_) == classes
    assert scorer(model, X, y) == pytest.approx(scorer(kind().fit(X, truth), X, truth))
    with pytest.warns(UserWarning, match="sort_classes=True"):
        scorer(kind(classes=classes).fit(X, y), X, y)


@pytest.mark.parametrize("kind", THREE_CLASS)
def test_sorting_moves_only_the_columns(kind):
    X, truth, y = study(kind, THREE)
    by_name, kept = (kind(classes=THREE, sort_classes=s).fit(X, y) for s in (True, False))
    assert list(kept.classes_) == THREE
    assert_allclose(by_name.predict_proba(X), kept.predict_proba(X)[:, [1, 0, 2]])
    assert_allclose(by_name.weights_, kept.weights_)
    assert list(by_name.predict(X)) == list(kind(classes=THREE).fit(X, y).predict(X))
    scorer = get_scorer("roc_auc_ovr")
    assert scorer(by_name, X, y) == pytest.approx(scorer(kind().fit(X, truth), X, truth))
    assert vus_scorer(by_name, X, y) == vus_scorer(kind(classes=THREE).fit(X, y), X, y) > 0.5


@pytest.mark.parametrize("kind", TWO_CLASS)
def test_permutation_importance_and_calibration(kind):
    X, truth, y = study(kind, TWO)
    model, options = kind(classes=TWO, sort_classes=True), {"scoring": "roc_auc", "random_state": 0}
    assert_allclose(
        permutation_importance(model.fit(X, y), X, y, **options).importances_mean,
        permutation_importance(kind().fit(X, truth), X, truth, **options).importances_mean,
    )
    calibrated = CalibratedClassifierCV(model, cv=3).fit(X, y)
    expected = CalibratedClassifierCV(kind(), cv=3).fit(X, truth).predict_proba(X)
    assert_allclose(calibrated.predict_proba(X), expected[:, ::-1], atol=1e-3)


@pytest.mark.parametrize(
    "harness",
    [
        lambda model, X, y: (
            VotingClassifier([("a", model)], voting="soft").fit(X, y).predict_proba(X)
        ),
        lambda model, X, y: BaggingClassifier(model, 3, random_state=0).fit(X, y).predict_proba(X),
        lambda model, X, y: cross_val_predict(model, X, y, method="predict_proba"),
    ],
    ids=["voting", "bagging", "cross_val_predict"],
)
def test_harnesses_that_recode_y_are_explained_and_have_a_way_that_works(harness):
    X, partial, truth = partly_verified(2)
    with pytest.raises(ValueError, match="recode y as 0, 1, 2"):
        harness(rm.GaussianMixtureROC2(classes=TWO), X, np.array(TWO)[truth])
    with pytest.raises(ValueError, match="recode y as 0, 1, 2"):
        harness(rm.GaussianMixtureROC2(), X, partial)
    found, peer = (
        harness(m, X, truth)[:, 1] for m in (rm.GaussianMixtureROC2(), LogisticRegression())
    )
    assert roc_auc_score(truth, found) == pytest.approx(roc_auc_score(truth, peer), abs=0.04)


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_workers_get_the_configuration(backend, monkeypatch):
    monkeypatch.setattr("rocmix._parallel._SECONDS_WORTH_SHARING", 0)
    X, y, _ = partly_verified(2)
    by_name = make_column_transformer(("passthrough", ["a", "b"]), verbose_feature_names_out=False)
    disease = make_pipeline(
        by_name, make_column_transformer((StandardScaler(), ["a"])), LogisticRegression()
    )
    with sklearn.config_context(transform_output="pandas"):
        model = rm.VerificationBiasedVUS(disease_model=disease, random_state=0)
        model.fit(pd.DataFrame(X, columns=["a", "b"]), y)
        alone = model.confidence_interval(method=rm.Bootstrap(55))
        with parallel_config(backend):
            shared = model.confidence_interval(method=rm.Bootstrap(55, n_jobs=2))
    assert shared.n_failed == 0
    assert_allclose(limits(shared), limits(alone))


@may_warn("The normal shape decides")
@pytest.mark.parametrize("routing", [True, False])
def test_the_scorer_takes_weights_alone_and_in_a_dict(routing):
    X, truth, y = study(rm.GaussianMixtureROC3, THREE)
    weights, folds = 1 + 4 * (X[:, 1] > truth), StratifiedKFold(2)
    expected = []
    for train, test in folds.split(X, y):
        fold = rm.GaussianMixtureROC3().fit(X[train], truth[train], weights[train])
        chances = fold.predict_proba(X[test])
        expected.append(vus_score(truth[test], chances, sample_weight=weights[test]))
    if not routing and tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 7):
        pytest.skip("a search passes weights to its scorer without routing from scikit-learn 1.7")
    with sklearn.config_context(enable_metadata_routing=routing):
        model = rm.GaussianMixtureROC3(classes=THREE)
        model = model.set_fit_request(sample_weight=True) if routing else model
        for scoring, name in ((vus_scorer, "score"), ({"vus": vus_scorer}, "vus")):
            search = GridSearchCV(model, {"tol": [1e-8]}, scoring=scoring, cv=folds, refit=False)
            found = search.fit(X, y, sample_weight=weights).cv_results_[f"mean_test_{name}"]
            assert found[0] == pytest.approx(np.mean(expected))


def test_the_scorer_can_decline_routed_weights():
    X, truth, _ = study(rm.GaussianMixtureROC3, THREE)
    with sklearn.config_context(enable_metadata_routing=True):
        model = LogisticRegression().set_fit_request(sample_weight=True)
        options = {"params": {"sample_weight": 1 + (X[:, 1] > truth)}, "cv": 2}
        scorers = {"with": vus_scorer, "without": vus_scorer.set_score_request(sample_weight=False)}
        found = cross_validate(model, X, truth, scoring=scorers, **options)
    assert not np.allclose(found["test_with"], found["test_without"])


def test_the_scorer_finds_the_classes_inside_a_search():
    X, truth, y = study(rm.GaussianMixtureROC3, THREE)
    pipeline = make_pipeline(StandardScaler(), rm.GaussianMixtureROC3(classes=THREE))
    search = GridSearchCV(pipeline, {"gaussianmixtureroc3__tol": [1e-8]}, scoring=vus_scorer, cv=2)
    expected = vus_scorer(rm.GaussianMixtureROC3().fit(X, truth), X, truth)
    assert vus_scorer(search.fit(X, y), X, y) == pytest.approx(expected)
