"""Life inside scikit-learn."""

import pickle

import numpy as np
import pytest
import sklearn
from helpers import SHORT_CHAINS, THREE_CLASS, TWO_CLASS, data_for, limits, may_warn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

import rocmix as rm
from rocmix import datasets

LABELS = {"check_classifiers_classes": "Text labels need an order, and -1 means unverified."}
THREE = "The check's y does not have three classes."
NEEDS_THREE = [
    "check_all_zero_sample_weights_error",
    "check_classifier_data_not_an_array",
    "check_classifiers_train",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_pickle",
    "check_fit2d_1feature",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_n_features_in",
    "check_pipeline_consistency",
    "check_sample_weights_not_an_array",
    "check_sample_weights_not_overwritten",
    "check_sample_weights_pandas_series",
    "check_sample_weights_shape",
]
NOBODY = {"check_supervised_y_no_nan": "NaN means unverified, and a mixture needs nobody verified."}
UNSEEN = {
    "check_sample_weight_equivalence_on_dense_data": "It predicts for a rating that nobody had."
}
TWO = {}
if sklearn.__version__.startswith("1.6."):
    NEEDS_THREE.append("check_n_features_in_after_fitting")
    TWO["check_sample_weight_equivalence_on_dense_data"] = (
        "To get two classes, the check relabels its two fits differently."
    )


def expected_failures(estimator):
    if isinstance(estimator, rm.GaussianMixtureROC3):
        return LABELS | NOBODY | dict.fromkeys(NEEDS_THREE, THREE)
    return LABELS | NOBODY | TWO if isinstance(estimator, rm.GaussianMixtureROC2) else LABELS


@may_warn(
    SHORT_CHAINS, "against its direction", "No start found sound classes", "rule is not monotone"
)
@parametrize_with_checks(
    [
        rm.EmpiricalROC(),
        rm.GaussianMixtureROC2(),
        rm.ImperfectReferenceROC(),
        rm.SemiparametricROC(),
        *(kind() for kind in THREE_CLASS),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks(estimator, check, short_runs):
    check(estimator)


@may_warn("against its direction", "Another optimum")
@parametrize_with_checks(
    [rm.LatentClassROC(dependence="none", n_init=2)],
    expected_failed_checks=lambda _: LABELS | NOBODY | UNSEEN,
)
def test_scikit_learns_checks_on_ratings(estimator, check):
    check(estimator)


def test_a_pipeline_with_a_log_step():
    X = datasets.kang(1, distribution="lognormal").sample(0).X
    pipeline = make_pipeline(FunctionTransformer(np.log), rm.GaussianMixtureROC3()).fit(X)
    direct = rm.GaussianMixtureROC3(power_transform="log").fit(X)
    assert_allclose(pipeline[-1].vus_, direct.vus_)
    assert_allclose(pipeline.predict_proba(X), direct.predict_proba(X), atol=1e-9)


@may_warn("The data do not show")
@pytest.mark.parametrize(
    "model", [rm.GaussianMixtureROC2(reference="ignore"), *(kind() for kind in TWO_CLASS)], ids=repr
)
def test_roc_auc_scoring_on_data_sorted_by_class(model):
    X, _, y = datasets.hsieh_table_iv(3).sample(0)
    assert (
        cross_validate(model, X, y, scoring="roc_auc", error_score="raise")["test_score"].mean()
        > 0.92
    )


@may_warn("Nobody was verified")
@pytest.mark.parametrize("kind", THREE_CLASS)
def test_cross_validation_with_unverified_subjects(kind):
    X, y, _ = data_for(kind, size=100)
    model = kind() if kind is rm.GaussianMixtureROC3 else kind(covariates=[1])
    run = cross_validate(
        model, X, y, cv=3, return_estimator=True, return_indices=True, error_score="raise"
    )
    for score, fit, rows in zip(
        run["test_score"], run["estimator"], run["indices"]["test"], strict=True
    ):
        if kind is rm.GaussianMixtureROC3:
            assert score == pytest.approx(fit.score_samples(X[rows]).mean())
        else:
            assert score == pytest.approx(clone(model).fit(X[rows], y[rows]).vus_[0])


@may_warn("No start found sound classes")
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.slow
def test_a_grid_search_over_starts_rejects_the_bad_one(labelled):
    design = datasets.kang(1, [100] * 3)
    X, _, y = design.sample(3)
    grid = [
        {"means_init": [[[0.9, 1.5], [4.9, 3.4], [5.2, 5]], design.means.tolist()]},
        {"init_params": ["quantile", "kmeans", "random"], "n_init": [1, 3]},
    ]
    model = rm.GaussianMixtureROC3(random_state=0, diagnose=False, reference="ignore")
    search = GridSearchCV(
        model, grid, cv=KFold(3, shuffle=True, random_state=0), error_score="raise"
    )
    search.fit(X, y if labelled else None)
    assert search.best_index_ != 0
    assert_allclose(search.best_estimator_.vus_, design.true_value(), atol=0.1)


@may_warn("Nobody was verified")
@pytest.mark.parametrize("kind", THREE_CLASS)
@pytest.mark.slow
def test_metadata_routing_carries_the_counts(kind):
    X, y, _ = data_for(kind, size=100)
    counts = np.arange(len(y)) % 3 + 1
    with sklearn.config_context(enable_metadata_routing=True):
        model = kind().set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = make_pipeline(FunctionTransformer(), model)
        pipeline.set_score_request(sample_weight=True)  # scikit-learn 1.6 asks for this too
        run = cross_validate(
            pipeline, X, y, cv=2, params={"sample_weight": counts}, return_indices=True
        )
        assert pipeline.fit(X, y).score(X, y) == kind().fit(X, y).score(X, y)
    train, test = (run["indices"][part][0] for part in ("train", "test"))
    expected = kind().fit(X[train], y[train], counts[train]).score(X[test], y[test], counts[test])
    assert run["test_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize("kind", THREE_CLASS)
def test_clones_and_pickles_give_the_same_intervals(kind):
    X, y, _ = data_for(kind)
    model = kind(random_state=np.random.default_rng(0), classes=[0, 1, 2])
    twin = clone(model).fit(X, y)
    stored = pickle.loads(pickle.dumps(model.fit(X, y)))
    expected = limits(model.confidence_interval(method=rm.Bootstrap(50)))
    for other in (twin, stored):
        assert_array_equal(limits(other.confidence_interval(method=rm.Bootstrap(50))), expected)
    assert_array_equal(stored.predict_proba(X), model.predict_proba(X))
    assert kind.__name__ in estimator_html_repr(model)
