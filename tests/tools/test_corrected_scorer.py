"""`make_corrected_scorer`, against scikit-learn's own scores and a truth that is then hidden."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import get_scorer, recall_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV, cross_validate

import rocmix as rm
from rocmix._logistic import fit_logistic, softmax
from rocmix.metrics import make_corrected_scorer, vus_scorer


class Given(BaseEstimator):
    """A model whose results are those given."""

    def __init__(self, results):
        self.results = results

    def predict(self, X):
        return self.results


class Marker(LogisticRegression):
    """A logistic regression on one column."""

    def __init__(self, column=0):
        super().__init__()
        self.column = column

    def fit(self, X, y):
        return super().fit(X[:, [self.column]], y)

    def decision_function(self, X):
        return super().decision_function(X[:, [self.column]])


def study(size, share=0.3, seed=0):
    """Return X, label, truth and the verified. The label follows the worse marker, the second."""
    rng = np.random.default_rng(seed)
    truth = (rng.random(size) < 0.4).astype(int)
    noise = rng.standard_normal((2, size))
    X = np.c_[1.6 * truth + noise[0], 0.9 * truth + noise[1]]
    label = (1.5 * (truth - 0.5) + noise[1] > 0).astype(int)
    return X, label, truth, np.where(rng.random(size) < share, truth, -1)


X, LABEL, TRUTH, VERIFIED = study(600)
MODEL = LogisticRegression().fit(X, TRUTH)
WEIGHTS = np.random.default_rng(1).integers(0, 4, len(X))
SCORER = make_corrected_scorer()


@pytest.mark.parametrize(
    ("measure", "name"),
    [
        (None, "roc_auc"),
        (rm.AveragePrecision(), "average_precision"),
        (rm.BrierScore(), "neg_brier_score"),
        (rm.Accuracy(), "accuracy"),
        (rm.F1Score(), "f1"),
        (rm.Sensitivity(), "recall"),
        (rm.PositivePredictiveValue(), "precision"),
        (rm.PositiveLikelihoodRatio(), "positive_likelihood_ratio"),
        (rm.NegativeLikelihoodRatio(), "neg_negative_likelihood_ratio"),
    ],
)
def test_with_everybody_verified_it_is_scikit_learns_score(measure, name):
    scorer = make_corrected_scorer(measure)
    for weights, repeats in ((None, 1), (WEIGHTS / 7, WEIGHTS)):
        wanted = get_scorer(name)(MODEL, X.repeat(repeats, axis=0), TRUTH.repeat(repeats))
        assert_allclose(scorer(MODEL, X, TRUTH, weights), wanted)
        assert_allclose(scorer(MODEL, X, LABEL, weights, truth=TRUTH), wanted)


def test_text_labels_and_a_decision_function_serve():
    words = np.array(["well", "ill"])[TRUTH]
    model = RidgeClassifier().fit(X, words)
    assert_allclose(SCORER(model, X, words), get_scorer("roc_auc")(model, X, words))
    ordered = pd.Series(pd.Categorical(words, ["well", "ill"], ordered=True))
    wanted = recall_score(words, model.predict(X), pos_label="ill")
    assert_allclose(make_corrected_scorer(rm.Sensitivity())(model, X, ordered), wanted)
    with pytest.raises(ValueError, match="number the classes from 0"):
        make_corrected_scorer(rm.Sensitivity())(model, X, words)


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
def test_it_recovers_the_truth_when_another_marker_chose_the_verified(labelled, stated):
    X, label, truth, _ = study(20_000)
    probabilities = 0.1 + 0.8 * expit(2 * X[:, 1] - 2)
    chosen = np.random.default_rng(2).random(len(X)) < probabilities
    verified = np.where(chosen, truth, -1)
    y, known = (label, {"truth": verified}) if labelled else (verified, {})
    known["verification_probability"] = probabilities if stated else None
    table = None if stated else X  # so that the residuals alone must correct it
    assert abs(chosen @ truth / chosen.sum() - truth.mean()) > 0.1
    for results in X.T:
        assert abs(SCORER(Given(results), table, y, **known) - roc_auc_score(truth, results)) < 0.02
    everybody = make_corrected_scorer(rm.Accuracy(-99.0))(Given(X[:, 0]), table, y, **known)
    assert abs(everybody - truth.mean()) < 0.02


def test_any_kind_of_table_shows_who_was_chosen():
    X, _, truth, _ = study(4000)
    rng = np.random.default_rng(3)
    high = X[:, 1] > 1
    y = np.where(rng.random(len(X)) < np.where(high, 0.9, 0.2), truth, -1)
    share = make_corrected_scorer(rm.Accuracy(-99.0))
    wide = np.c_[rng.standard_normal((len(X), 30)), high]
    for table in (
        pd.DataFrame({"ward": np.where(high, "a", "b"), "id": [f"p{i}" for i in range(len(X))]}),
        np.where(high, np.nan, 1.0)[:, None],
        wide,
        sparse.csr_array(wide),
    ):
        assert abs(share(Given(X[:, 0]), table, y) - truth.mean()) < 0.025
    assert share(Given(X[:, 0]), ["some text"] * len(X), y) - truth.mean() > 0.05


def test_weights_are_repeated_rows_and_order_changes_nothing():
    rows = np.random.default_rng(0).permutation(np.arange(len(X)).repeat(WEIGHTS))
    wanted = SCORER(MODEL, X[rows], LABEL[rows], truth=VERIFIED[rows])
    assert_allclose(SCORER(MODEL, X, LABEL, WEIGHTS, truth=VERIFIED), wanted)
    small, large = (SCORER(MODEL, X, LABEL, WEIGHTS * c, truth=VERIFIED) for c in (0.001, 3.3))
    assert_allclose(small, large)


def test_a_search_finds_the_model_that_the_label_hides():
    grid = {"column": [0, 1]}
    assert GridSearchCV(Marker(), grid, scoring="roc_auc").fit(X, LABEL).best_params_["column"] == 1
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(Marker(), grid, scoring=SCORER).fit(X, LABEL, truth=VERIFIED)
        assert search.best_params_["column"] == 0
        score = search.score(X, LABEL, truth=VERIFIED)
        assert pickle.loads(pickle.dumps(search)).score(X, LABEL, truth=VERIFIED) == score


def test_all_metadata_are_routed_under_any_name():
    scorer = make_corrected_scorer().set_score_request(truth="panel")
    scorer = pickle.loads(pickle.dumps(scorer))
    chances = np.where(LABEL, 0.35, 0.25)
    params = {"panel": VERIFIED, "sample_weight": WEIGHTS, "verification_probability": chances}
    train, test = np.arange(300), np.arange(300, 600)
    with config_context(enable_metadata_routing=True):
        scoring = {"own": scorer}
        folds = cross_validate(
            Marker(), X, LABEL, cv=[(train, test)], scoring=scoring, params=params
        )
    known = {"truth": VERIFIED[test], "verification_probability": chances[test]}
    model = Marker().fit(X[train], LABEL[train])
    assert folds["test_own"] == SCORER(model, X[test], LABEL[test], WEIGHTS[test], **known)


@pytest.mark.parametrize(
    ("measure", "name"), [(None, "balanced_accuracy"), (rm.F1Score(), "f1")], ids=["AUC", "F1"]
)
def test_a_threshold_is_tuned_to_the_truth(measure, name):
    options = {"cv": [(np.arange(300), np.arange(300, 600))] * 2, "thresholds": 8}
    tuned = TunedThresholdClassifierCV(Marker(), scoring=make_corrected_scorer(measure), **options)
    with config_context(enable_metadata_routing=True):
        tuned.fit(X, LABEL, truth=TRUTH)
    model = Marker().fit(X[:300], LABEL[:300])
    called = model.predict_proba(X[300:])[:, 1] >= tuned.best_threshold_
    assert_allclose(tuned.best_score_, get_scorer(name)._score_func(TRUTH[300:], called))


def test_a_threshold_that_calls_everybody_positive_does_not_win():
    scorer = make_corrected_scorer(rm.NegativePredictiveValue())
    tuned = TunedThresholdClassifierCV(
        Marker(), scoring=scorer, cv=0.5, thresholds=6, store_cv_results=True, random_state=0
    )
    with config_context(enable_metadata_routing=True):
        tuned.fit(X, LABEL, truth=VERIFIED)
    assert tuned.cv_results_["scores"][0] == 0
    assert tuned.best_score_ > 0.8


def test_three_ordered_classes():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=6000)
    X = truth[:, None] + rng.standard_normal((len(truth), 2))
    label = np.rint(0.6 * truth + 0.4 * X[:, 1]).clip(0, 2).astype(int)
    verified = np.where(rng.random(len(X)) < 0.1 + 0.1 * label, truth, -1)
    model = LogisticRegression().fit(X, label)
    wanted = vus_scorer(model, X, truth)
    assert_allclose(SCORER(model, X, truth), wanted)
    assert abs(SCORER(model, X, label, truth=verified) - wanted) < 0.03
    assert vus_scorer(model, X, label) - wanted > 0.1
    assert_allclose(make_corrected_scorer(rm.Accuracy())(model, X, truth), model.score(X, truth))


@pytest.mark.parametrize(
    "measure",
    [rm.CalibrationSlope(), rm.CalibrationIntercept(), rm.ObservedOverExpected(), rm.BrierScore()],
    ids=repr,
)
def test_the_calibrated_model_beats_those_on_either_side(measure):
    scorer = make_corrected_scorer(measure)
    logits = MODEL.decision_function(X)
    low, right, high = (
        scorer(Given(expit(own)), X, LABEL, truth=VERIFIED)
        for own in (logits / 2 - 1, logits, 2 * logits + 2)
    )
    assert low < right > high


def test_a_users_own_loss_is_negated_and_takes_no_margin():
    class Misordered(rm.Measure):
        greater_is_better = False

        def compute(self, classes):
            return 1 - classes.volume()

    assert_allclose(
        make_corrected_scorer(Misordered())(MODEL, X, TRUTH), SCORER(MODEL, X, TRUTH) - 1
    )
    result = (
        rm.EmpiricalROC()
        .fit(np.c_[X, X.sum(axis=1)], TRUTH)
        .confidence_interval(method="delta", measure=Misordered())
    )
    with pytest.raises(ValueError, match="where higher is better"):
        rm.compare_readers(result, {"a": [0, 1], "b": 2}, margin=0.1)


@pytest.mark.slow
def test_an_estimator_of_ones_own_is_seeded():
    own = rm.ImperfectReferenceROC()
    scorer = pickle.loads(pickle.dumps(make_corrected_scorer(estimator=own)))
    fit = rm.ImperfectReferenceROC(random_state=0)
    fit.fit(MODEL.predict_proba(X)[:, 1:], LABEL, truth=VERIFIED)
    assert_allclose(scorer(MODEL, X, LABEL, truth=VERIFIED), fit.evaluate()[0])
    assert own.random_state is None
    with pytest.raises(ValueError, match="fitted with truth, but no truth reached"):
        SCORER(fit, X[:, :1], LABEL)


@pytest.mark.parametrize(
    ("options", "known", "message"),
    [
        ({}, {"truth": np.full(600, -1)}, "Nobody in this fold of 600 rows was verified"),
        ({}, {"truth": np.where(TRUTH, -1, 0)}, "Nobody in this fold was verified as 1"),
        ({}, {"verification_probability": 0.3}, "enable_metadata_routing"),
        ({"estimator": rm.ImperfectReferenceROC()}, {}, "enable_metadata_routing"),
        ({"estimator": rm.VerificationBiasedVUS()}, {"truth": VERIFIED}, "takes no truth"),
        ({"estimator": rm.EmpiricalROC(cluster=1, direction="lower")}, {}, "cluster and direction"),
        ({"measure": rm.Prevalence()}, {}, "cannot be a score"),
        ({"measure": rm.Threshold()}, {}, "cannot be a score"),
        ({"measure": rm.PartialVUS(0.5, 0.5)}, {}, "is for 3 classes"),
        ({"measure": rm.F1Score(), "response_method": "predict_proba"}, {}, "give it thresholds"),
        ({"measure": rm.BrierScore(), "response_method": "decision_function"}, {}, "probability"),
        ({"response_method": "proba"}, {}, "response_method"),
    ],
)
def test_refusals_name_the_cause(options, known, message):
    with pytest.raises(ValueError, match=message):
        make_corrected_scorer(**options)(MODEL, X, LABEL, **known)


def test_a_model_that_learnt_minus_one_is_refused():
    with pytest.raises(ValueError, match="learnt -1 as a class"):
        SCORER(LogisticRegression().fit(X, VERIFIED), X, VERIFIED)


def test_it_warns_if_only_the_labels_positives_were_verified():
    with pytest.warns(rm.ReliabilityWarning, match="Nobody was verified among"):
        SCORER(MODEL, X, LABEL, truth=np.where(LABEL, VERIFIED, -1))


def test_a_model_with_no_positives_has_a_precision_of_zero():
    with pytest.warns(rm.ReliabilityWarning, match="It counts as 0"):
        assert make_corrected_scorer(rm.PositivePredictiveValue(2.0))(MODEL, X, TRUTH) == 0


def test_held_out_residuals_are_those_of_a_refit_without_the_subject():
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(60), rng.standard_normal((3, 60))])
    membership = rng.integers(3, size=60) == np.arange(3)[:, None]
    refits = fit_logistic(design, membership * (1 - np.eye(60))[:, None], 1.0)
    wanted = membership - softmax(refits.log_odds).diagonal(axis1=0, axis2=2)
    fit = fit_logistic(design, 1.0 * membership[None], 1.0)
    assert_allclose(fit.held_out_residuals(membership, np.ones(60)), wanted, atol=0.01)


def test_an_infinite_score_warns_that_one_fold_would_decide_the_choice():
    values, classes = np.arange(8.0)[:, None], np.repeat([0, 1], 4)
    scorer = make_corrected_scorer(rm.PositiveLikelihoodRatio())
    with pytest.warns(rm.ReliabilityWarning, match="infinite in a fold"):
        assert scorer(LogisticRegression().fit(values, classes), values, classes) == np.inf


def test_the_columns_that_chose_the_verified_rescue_a_wrong_disease_model():
    """The risk is U-shaped in a column that the model ignores, so only the weights can be right."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20_000, 2))
    classes = (rng.random(20_000) < expit(values[:, 0] + 2 * values[:, 1] ** 2 - 2)).astype(int)
    verified = np.where(rng.random(20_000) < expit(0.8 * values[:, 1]), classes, -1)
    model = LogisticRegression().fit(values * [1, 0], classes)
    scorer = make_corrected_scorer(rm.NetBenefit(0.2))
    assert abs(scorer(model, values, verified) - scorer(model, values, classes)) < 0.02
