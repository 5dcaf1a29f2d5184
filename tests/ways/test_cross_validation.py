"""`cross_validated_accuracy`, against hand computations and scikit-learn's own folds."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import model_selection as selection
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

import rocmix as rm
from rocmix import cross_validated_accuracy
from rocmix._intervals.base import Draws
from rocmix._intervals.widening import for_shared_training, pair_variances
from rocmix._ways.cross_validation import _read_models
from rocmix.metrics import vus_scorer

FOLDS = selection.StratifiedKFold(5, shuffle=True, random_state=0)


class Marker(RegressorMixin, BaseEstimator):
    """It learns nothing, so the folds' errors are independent."""

    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.asarray(X[self.column] if isinstance(self.column, str) else X[:, self.column])


class Watched(ClassifierMixin, BaseEstimator):
    """It passes its training rows to `check`."""

    def __init__(self, check):
        self.check = check

    def fit(self, X, y):
        self.check(X, y)
        self.classes_ = np.unique(y)
        return self

    def decision_function(self, X):
        return np.asarray(X)[:, 0]


def sample(size=200, n_classes=2, shifts=(1.2, 0.6, 0)):
    rng = np.random.default_rng(0)
    y = np.arange(size) % n_classes
    return rng.normal(size=(size, 3)) + np.outer(y, shifts), y


def placements(scores, y):
    """Return the share of the other class that each case, and each control, is in order with."""
    ordered = scores[y == 1, None] > scores[y == 0]
    return ordered.mean(axis=1), ordered.mean(axis=0)


def test_the_variance_is_that_of_ledell_and_others():
    """Their influence is (placement - the fold's AUC) / P(class), and σ² its mean square."""
    X, y = sample(500)
    areas, influences = [], []
    for _, test in FOLDS.split(X, y):
        own = [np.concatenate(placements(X[test, j], y[test])) for j in (0, 1)]
        areas.append(np.mean(own, axis=1))
        influences.append((own - areas[-1][:, None]) / 0.5)
    published = np.mean([each @ each.T / 100 for each in influences], axis=0) / 500

    result = cross_validated_accuracy({"a": Marker(0), "b": Marker(1)}, X, y, cv=FOLDS)
    assert_allclose(result.estimates, np.mean(areas, axis=0))
    # The jackknife has a factor for a fold's 50 + 50 subjects, and the weights add a little.
    of_weights = np.cov(np.transpose(areas), bias=True) / 249
    assert_allclose(
        result.covariance, published * (50 / 49) ** 2 * 99 / 100 + of_weights, rtol=1e-3
    )
    assert "mean accuracy of the models that were fitted" in " ".join(str(result).split())
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_factor_for_shared_training_by_hand():
    X, y = sample()
    splits = list(FOLDS.split(X, y))
    variance = of_change = 0
    for k, (train, test) in enumerate(splits):
        fewer = np.setdiff1d(train, splits[(k + 1) % 5][1])
        scores = (LDA().fit(X[rows], y[rows]).decision_function(X[test]) for rows in (train, fewer))
        full, reduced = (np.array(placements(each, y[test])) for each in scores)
        variance += full.var(axis=1, ddof=1).sum() / 20
        of_change += (full - reduced).var(axis=1, ddof=1).sum() / 20
    factor = 1 + 4 * of_change / variance
    assert 1.05 < factor < 2

    result = cross_validated_accuracy(LDA(), X, y, cv=FOLDS)
    assert f"multiplied by {factor:.2f}." in result.notes[-2]
    jackknife = variance / 25 * 20 / 19 * 39 / 40
    assert_allclose(result.covariance, factor * jackknife, rtol=0.03)


@pytest.mark.parametrize(
    ("cv", "doubled"),
    [(FOLDS, True), (2, True), (selection.TimeSeriesSplit(3), False), ([np.s_[:99, 99:]], False)],
)
def test_an_unstable_model_gets_twice_the_variance_if_folds_train_each_other(cv, doubled):
    result = cross_validated_accuracy(DecisionTreeClassifier(), *sample(), cv=cv, random_state=0)
    factors = [note[-5:] for note in result.notes if "multiplied" in note]
    assert factors == ["2.00."] * doubled


def test_widening_one_pair_narrows_no_other_contrast():
    covariance = 0.9 + 0.1 * np.eye(3)
    factors = np.array([[1, 2, 1], [2, 1, 1], [1, 1, 1.0]])
    widened = for_shared_training(Draws(np.zeros(3), covariance=covariance), factors).covariance
    assert np.linalg.eigvalsh(widened - covariance).min() > -1e-12
    assert (pair_variances(widened) > factors * pair_variances(covariance) - 1e-12).all()


@pytest.mark.parametrize(
    ("model", "n_classes", "measure", "scoring"),
    [
        (RidgeClassifier(), 2, None, "roc_auc"),
        (LDA(), 2, rm.Accuracy(), "accuracy"),
        (LDA(), 2, rm.BrierScore(), "neg_brier_score"),
        (LDA(), 3, None, vus_scorer),
    ],
)
def test_the_estimate_is_the_mean_of_cross_val_score(model, n_classes, measure, scoring):
    X, y = sample(150, n_classes)
    result = cross_validated_accuracy(model, X, y, cv=FOLDS, measure=measure)
    scores = selection.cross_val_score(model, X, y, cv=FOLDS, scoring=scoring)
    assert result.names == (type(model).__name__,)
    assert_allclose(result.estimates, abs(scores.mean()))


def test_the_folds_scores_are_not_pooled():
    class Shifted(Marker):
        def predict(self, X):
            return X[:, 0] + 100 * X[0, 2]

    X, y = sample()
    result = cross_validated_accuracy({"a": Marker(), "b": Shifted()}, X, y, cv=FOLDS)
    assert_allclose(*result.estimates)


def test_text_classes_keep_their_stated_order():
    X, y = sample(150, 3)
    stages = ["well", "early", "late"]
    words = np.array(stages)[y]
    expected = cross_validated_accuracy(LDA(), X, y, random_state=0)
    ordered = pd.Categorical(words, stages, ordered=True), pl.Series(words, dtype=pl.Enum(stages))
    for labels in ordered:
        result = cross_validated_accuracy(LDA(), X, labels, random_state=0)
        assert_allclose(result.estimates, expected.estimates)
    with pytest.raises(ValueError, match=r"order cannot be guessed\. Number the classes"):
        cross_validated_accuracy(LDA(), X, words)


def test_repeating_the_same_folds_adds_no_information():
    X, y = sample()
    splits = list(FOLDS.split(X, y))
    once, thrice = (cross_validated_accuracy(LDA(), X, y, cv=splits * k) for k in (1, 3))
    assert_allclose(thrice.estimates, once.estimates)
    assert_allclose(thrice.covariance, once.covariance, rtol=0.06)
    assert "Each of the 200 subjects counts once" in thrice.notes[0]


def test_copies_in_a_group_stay_together_and_count_once():
    def whole_groups(X, y):
        assert (np.unique(X[:, 0], return_counts=True)[1] == 3).all()

    X, y = sample()
    groups = np.repeat(np.arange(200), 3)
    once = cross_validated_accuracy(Marker(), X, y, random_state=0)
    copied = cross_validated_accuracy(
        Watched(whole_groups), X[groups], y[groups], groups=groups.astype(str), random_state=0
    )
    assert_allclose(copied[0].standard_error, once[0].standard_error, rtol=0.1)


@pytest.mark.expects("verification probability near 0")
def test_the_unverified_train_nothing_and_are_corrected_for():
    def verified_only(X, y):
        assert set(y) == {0, 1}

    X, true = sample(3000)
    y = np.where(np.random.default_rng(1).random(3000) < expit(1.5 * X[:, 0]), true, -1)
    result = cross_validated_accuracy(Watched(verified_only), X, y, random_state=0)
    assert result[0].low < roc_auc_score(true, X[:, 0]) < result[0].high
    assert roc_auc_score(y[y >= 0], X[y >= 0, 0]) < result[0].estimate - result[0].standard_error
    assert f"without the {(y < 0).sum()} subjects" in result.notes[-1]


@pytest.mark.slow
def test_the_uncertainty_of_a_fallible_label_does_not_average_away():
    X, true = sample(600)
    rng = np.random.default_rng(1)
    label = true ^ (rng.random(600) < 0.15)
    truth = np.where(rng.random(600) < 0.15, true, -1)
    whole = rm.ImperfectReferenceROC(random_state=0).fit(X[:, :1], label, truth=truth)
    error = whole.confidence_interval()[0].standard_error
    splits = list(selection.StratifiedKFold(3).split(X, label))
    for cv in (splits, splits * 3):
        result = cross_validated_accuracy(Marker(), X, label, truth=truth, cv=cv, random_state=0)
        assert 0.85 < result[0].standard_error / error < 1.3
        assert result[0].low < roc_auc_score(true, X[:, 0]) < result[0].high
        assert result[0].estimate > roc_auc_score(label, X[:, 0]) + 0.03


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_reaches_the_model_as_a_frame(library):
    X, y = sample()
    frame = library.DataFrame({"site": ["a", "b"] * 100, "marker": X[:, 0]})
    result = cross_validated_accuracy({"fold": Marker("marker")}, frame, y, random_state=0)
    expected = cross_validated_accuracy(Marker(), X, y, random_state=0)
    assert_array_equal(result.covariance, expected.covariance)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_one_seed_gives_the_same_numbers_and_one_warning_for_any_n_jobs(backend):
    X, y = sample()
    models = {
        "random": DecisionTreeClassifier(splitter="random"),
        "loud": Watched(lambda X, y: warnings.warn("No convergence.", stacklevel=1)),
    }
    cv = selection.KFold(3, shuffle=True)
    results = []
    for n_jobs in (1, 2):
        with parallel_config(backend=backend), pytest.warns(match="No convergence") as caught:
            results.append(
                cross_validated_accuracy(models, X, y, cv=cv, n_jobs=n_jobs, random_state=0)
            )
        assert len(caught) == 1
    assert_array_equal(results[0].covariance, results[1].covariance)
    assert cv.random_state is None
    assert models["random"].random_state is None


def test_the_folds_are_shuffled_by_the_seed():
    first, second = (cross_validated_accuracy(LDA(), *sample(), random_state=k) for k in (0, 1))
    assert first.estimates != second.estimates


ROWS = np.arange(200)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cv": selection.LeaveOneOut()}, "Leave-one-out gives no accuracy"),
        ({"cv": 200}, "200 folds need 400"),
        ({"cv": 1}, "at least 2"),
        ({"cv": []}, "no folds"),
        ({"cv": selection.RepeatedKFold(n_repeats=41)}, "205 folds, and the limit is 200"),
        ({"cv": selection.KFold(), "y": ROWS // 100}, "test rows of fold 1 have 0 of class 1"),
        ({"cv": [(ROWS, ROWS[:50])]}, "also trains on"),
        ({"cv": [(ROWS[:99], ROWS[99:])], "groups": ROWS // 2}, "one of the groups in both"),
        ({"cv": selection.LeaveOneGroupOut(), "groups": ROWS // 50}, "only one of the groups"),
        ({"groups": ROWS // 50}, "4 groups, and 5 folds need 10"),
        ({"groups": ROWS[1:]}, "one for each row"),
        ({"groups": np.where(ROWS, ROWS, np.nan)}, "missing in 1 rows"),
        ({"truth": ROWS[1:] % 2}, "truth has 199"),
        ({"y": 0 * ROWS}, "two or more"),
        ({"models": {}}, "models is empty"),
        ({"models": [LDA()]}, "or a dict of them"),
        ({"X": np.full((200, 1), np.nan)}, "one finite number"),
    ],
)
def test_what_is_refused(arguments, message):
    X, y = sample()
    with pytest.raises((ValueError, TypeError), match=message):
        cross_validated_accuracy(**{"models": Marker(), "X": X, "y": y} | arguments)


def noisy(n_classes=2):
    rng = np.random.default_rng(0)
    classes = np.arange(120) % n_classes
    return rng.normal(size=(120, 2)) + classes[:, None], classes


def test_the_seed_reaches_a_splitter_inside_a_model():
    inner = selection.KFold(2, shuffle=True)
    search = selection.GridSearchCV(DecisionTreeClassifier(), {"max_depth": [1, 9]}, cv=inner)
    assert _read_models(search, 7)["GridSearchCV"].cv.random_state == 7
    assert inner.random_state is None


def test_a_frozen_model_is_scored_with_a_warning_of_optimism():
    frozen = pytest.importorskip("sklearn.frozen").FrozenEstimator(LDA().fit(*noisy()))
    with pytest.warns(rm.ReliabilityWarning, match="is frozen"):
        assert cross_validated_accuracy(frozen, *noisy(), cv=2, random_state=0)[0].low > 0.5


@pytest.mark.parametrize(
    ("n_classes", "measure", "message"),
    [(2, rm.Sensitivity(0.3), "cuts its decision function"), (3, None, "predicted class alone")],
)
def test_what_stands_in_for_a_probability_is_not_silent(n_classes, measure, message):
    with pytest.warns(rm.ReliabilityWarning, match=message):
        cross_validated_accuracy(
            RidgeClassifier(), *noisy(n_classes), cv=2, measure=measure, random_state=0
        )


@pytest.mark.parametrize(
    "measure", [rm.BrierScore(), rm.CalibrationSlope(), rm.NetBenefit(risk=0.3)]
)
def test_a_measure_of_probabilities_refuses_a_model_without_them(measure):
    with pytest.raises(ValueError, match=r"has no predict_proba.*CalibratedClassifierCV"):
        cross_validated_accuracy(RidgeClassifier(), *noisy(), measure=measure)


def test_an_undefined_measure_names_the_model():
    models = {"linear": LDA(), "constant": DummyClassifier()}
    with pytest.raises(ValueError, match="undefined there for 'constant'"):
        cross_validated_accuracy(models, *noisy(), cv=2, measure=rm.CalibrationSlope())


def test_the_notes_call_the_folds_folds():
    X, y = sample(150)
    result = cross_validated_accuracy(LDA(), X, y, cv=FOLDS, measure=rm.CalibrationSlope())
    notes = " ".join(result.notes)
    assert "Each fold's estimate has a small-sample bias" in notes and "group" not in notes
