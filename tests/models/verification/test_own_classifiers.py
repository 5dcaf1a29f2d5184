"""The user's own classifiers and scikit-learn's harnesses, used as scikit-learn would use them."""

import os
import pickle
from contextlib import nullcontext

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import limits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    AdaBoostClassifier,
    HistGradientBoostingClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneGroupOut,
    TunedThresholdClassifierCV,
    cross_val_score,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

import rocmix as rm
from rocmix import _parallel
from rocmix._checks import silenced
from rocmix.metrics import make_vus_scorer, vus_score, vus_scorer

# LogisticRegressionCV announces changes to its defaults, which differ between versions.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:sklearn")

RNG = np.random.default_rng(0)
TRUTH = RNG.integers(0, 2, 1000)
A = TRUTH + RNG.normal(size=1000)
X = pd.DataFrame({"a": A})
Y = np.where(RNG.random(1000) < np.where(A > 0.5, 0.8, 0.4), TRUTH, -1)
# Cases were oversampled, so a model that missed the weights would find a prevalence of a half.
SURVEY = X.assign(w=np.where(TRUTH, 1, 3) * RNG.uniform(0.5, 1.5, 1000), s=np.arange(1000) % 4)
DESIGN = {"survey_weight": "w", "strata": "s"}


def logistic():
    return LogisticRegression(C=1e8, tol=1e-8)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def corrected(model, correction="fi", **options):
    return rm.VerificationBiasedVUS(correction=correction, disease_model=model, **options)


class Spy(ClassifierMixin, BaseEstimator):
    """It keeps what it was given."""

    def fit(self, X, y):
        self.X_, self.y_, self.model_ = X, y, GaussianNB().fit(X, y)
        return self

    def predict_proba(self, X):
        return self.model_.predict_proba(X)

    def predict(self, X):
        return self.model_.predict(X)


class WeightedSpy(Spy):
    def fit(self, X, y, sample_weight=None):
        self.weights_ = sample_weight
        return super().fit(X, y)


# The order of the rows


@pytest.mark.parametrize(
    "model", [CalibratedClassifierCV(LogisticRegression()), LogisticRegressionCV(Cs=3)], ids=repr
)
def test_inner_folds_get_no_sorted_rows(model):
    def estimate(rows):
        estimator = corrected(model, "spe", verification_model=model)
        return estimator.fit(X.iloc[rows], Y[rows]).vus_[0]

    assert estimate(np.arange(1000)) == pytest.approx(0.7935, abs=0.005)
    assert estimate(np.argsort(A)) == estimate(np.arange(1000))


@pytest.mark.parametrize("scale", [1, 1.001, 10**5])
def test_a_table_of_counts_arrives_as_shuffled_subjects(scale):
    counts = scale * np.array([300, 100, 100, 300, 400])
    model = corrected(WeightedSpy()).fit([[0], [0], [1], [1], [0]], [0, 1, 0, 1, -1], counts)
    spy = model._model.disease.fitted
    kinds = (2 * spy.X_[:, 0] + spy.y_).astype(int)
    assert_allclose(np.bincount(kinds, spy.weights_), counts[:4])
    for fold in np.array_split(kinds, 4):
        assert_allclose(np.bincount(fold) / len(fold), np.array([3, 1, 1, 3]) / 8, atol=0.09)


def test_a_resamples_copies_of_a_subject_share_a_fold():
    outcome = corrected(Spy()).fit(X, Y)._model.disease
    weights = np.random.default_rng(0).poisson(1, 1000) * (outcome.targets >= 0)
    seen = outcome.classifier.fit(outcome.targets, weights).X_[:, 0]
    assert_array_equal(np.sort(seen), np.sort(A).repeat(weights))
    shared = [np.intersect1d(seen[fit], seen[held]) for fit, held in KFold(5).split(seen)]
    assert max(map(len, shared)) <= 2  # at the fold's two ends


def test_a_shuffling_splitter_is_seeded_and_the_users_objects_are_left_alone():
    folds, frozen = KFold(3, shuffle=True), LogisticRegression().fit(A[:, None], TRUTH)
    model = corrected(CalibratedClassifierCV(GaussianNB(), cv=folds), random_state=0)
    assert model.fit(X, Y).vus_[0] == model.fit(X, Y).vus_[0]
    fixed = corrected(FrozenEstimator(frozen), **DESIGN).fit(SURVEY, Y)
    assert_allclose(fixed.predict_proba(SURVEY), frozen.predict_proba(A[:, None]))
    assert folds.random_state is None and frozen.random_state is None


def test_folds_by_row_number_draw_a_warning():
    model = CalibratedClassifierCV(GaussianNB(), cv=[(np.arange(200), np.arange(200, 400))])
    with pytest.warns(rm.ReliabilityWarning, match="lists row numbers"):
        corrected(model).fit(X, Y)


# Weights

AS_LOGISTIC = {
    "pipeline": scaled(logistic()),
    "search": GridSearchCV(logistic(), {"C": [1e8]}, cv=2),
    "search of a pipeline": GridSearchCV(
        scaled(logistic()), {}, cv=2, scoring=["accuracy", "neg_log_loss"], refit="accuracy"
    ),
    "vote": VotingClassifier([("a", scaled(logistic())), ("b", logistic())], voting="soft"),
    "inner folds": scaled(LogisticRegressionCV(Cs=[1e8], cv=2, tol=1e-8)),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", AS_LOGISTIC)
def test_survey_weights_reach_the_model_inside(name, routing):
    method = rm.Bootstrap(4, random_state=0)
    with config_context(enable_metadata_routing=routing):
        own, default = (corrected(m, **DESIGN).fit(SURVEY, Y) for m in (AS_LOGISTIC[name], None))
        found, wanted = (m.confidence_interval(0.5, method=method) for m in (own, default))
    assert_allclose(own.predict_proba(SURVEY), default.predict_proba(SURVEY), atol=1e-4)
    assert_allclose(found.replicates, wanted.replicates, atol=1e-4)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    ("model", "rounded"),
    [
        (StackingClassifier([("a", logistic()), ("b", GaussianNB())], cv=2), False),
        (StackingClassifier([("a", scaled(logistic()))], cv=2), False),
        (CalibratedClassifierCV(scaled(logistic()), cv=2), False),
        (StackingClassifier([("a", KNeighborsClassifier(40))], cv=2), True),
        (CalibratedClassifierCV(KNeighborsClassifier(40), cv=2), True),
        (GridSearchCV(Pipeline([("m", logistic())]), {"m": [Spy(), logistic()]}, cv=2), None),
        (scaled(AdaBoostClassifier(n_estimators=1)), None),
        (scaled(KNeighborsClassifier(40)), True),
        (LinearDiscriminantAnalysis(), True),
    ],
)
def test_any_classifier_takes_survey_weights(model, rounded, routing):
    with config_context(enable_metadata_routing=routing):
        fitted = corrected(model, "msi", **DESIGN).fit(SURVEY, Y)
    assert fitted.weights_[1] == pytest.approx(np.average(TRUTH, weights=SURVEY.w), abs=0.03)
    if rounded is not None:
        assert ("whole counts" in fitted._statements()[0].text) == rounded


def test_rounding_keeps_the_weight_in_each_class_and_range_of_results():
    spy = corrected(Spy(), **DESIGN).fit(SURVEY, Y)._model.disease.fitted
    bins = [-9, 0, 1, 9], [0, 1, 2]
    wanted = np.histogram2d(A, Y, bins, weights=SURVEY.w / SURVEY.w.mean())[0]
    assert_allclose(np.histogram2d(spy.X_[:, 0], spy.y_, bins)[0], wanted, atol=8)


def test_rounding_away_much_is_named():
    with pytest.warns(rm.ReliabilityWarning, match="rounded to whole counts"):
        corrected(Spy()).fit(X, Y, np.full(1000, 0.2))
    with pytest.raises(ValueError, match="leaves a class empty"):
        corrected(Spy()).fit(X, Y, np.where(Y == 1, 1e-6, 1))


@pytest.mark.slow
@pytest.mark.parametrize("model", [scaled(GaussianNB()), LinearDiscriminantAnalysis()], ids=repr)
@pytest.mark.parametrize("design", [{"strata": "s"}, DESIGN])
@pytest.mark.parametrize("method", [rm.Jackknife(), rm.Bootstrap(150), rm.Posterior(200)], ids=repr)
def test_every_strategy_serves_a_survey(model, design, method):
    frame = SURVEY[["a", *design.values()]][:300]
    own, default = (
        corrected(m, "spe", random_state=0, **design).fit(frame, Y[:300]) for m in (model, None)
    )
    found = own.confidence_interval(method=method)
    assert found.n_failed == 0
    wanted = default.confidence_interval(method="delta")[0].standard_error
    assert found[0].standard_error == pytest.approx(wanted, rel=0.2)


# Errors in a resample


class Brittle(Spy):
    """It fits the study itself, and then fails in about one resample of `period`."""

    def __init__(self, period=1, error=ValueError):
        self.period, self.error = period, error

    def fit(self, X, y):
        whole = len(np.unique(X)) == len(X) == (Y[:100] >= 0).sum()
        if not whole and int(1e6 * abs(X.sum())) % self.period == 0:
            raise self.error("The licence has run out.")
        return super().fit(X, y)


@pytest.mark.parametrize("error", [ValueError, RuntimeError])
@pytest.mark.parametrize("method", [rm.Bootstrap(10), rm.Posterior(80)], ids=repr)
def test_an_error_in_every_resample_is_raised_in_its_own_words(method, error):
    model = corrected(Brittle(error=error)).fit(X[:100], Y[:100])
    with pytest.raises(error, match="The licence has run out") as raised:
        model.confidence_interval(method=method)
    assert "small" not in str(raised.value)


@pytest.mark.parametrize("method", [rm.Bootstrap(60, random_state=0), "jackknife"], ids=repr)
def test_an_error_in_some_resamples_is_quoted_from_any_worker(method):
    model = corrected(Brittle(period=9)).fit(X[:100], Y[:100])
    results = []
    for where in (nullcontext, lambda: joblib.parallel_config("threading", n_jobs=2)):
        with where(), pytest.warns(rm.ReliabilityWarning, match="Brittle raised: The licence"):
            results.append(model.confidence_interval(0.8, method=method))
    assert results[0].n_failed > 0 and results[0].warnings == results[1].warnings
    assert "smallest class" not in " ".join(results[0].warnings)
    assert_allclose(*map(limits, results))


def test_an_error_that_nobody_collects_is_raised():
    model = corrected(Brittle()).fit(X[:100], Y[:100])._model
    with pytest.raises(ValueError, match="The licence has run out"):
        model.refit(np.full((1, 100), 2.0), "fit")


def test_probabilities_that_are_not_numbers_are_named():
    class Broken(Spy):
        def predict_proba(self, X):
            return np.full((len(X), 2), np.nan)

    with pytest.raises(ValueError, match="predict_proba of Broken gave NaN"):
        corrected(Broken()).fit(X, Y)


# Leaving one site out

SITE = np.array(["north", "south", "west"])[np.arange(300) % 3]
SCORES = pd.DataFrame(2.5 * TRUTH[:300, None] + RNG.normal(size=(300, 3)), columns=list("xyz"))
CALLS = (SCORES > 1.2).astype(int)


@pytest.mark.parametrize(
    ("kind", "tests", "y"),
    [
        (rm.EmpiricalROC, SCORES, TRUTH),
        (rm.VerificationBiasedVUS, SCORES[["x"]], Y),
        (rm.VerificationBiasedOrdinalVUS, CALLS[["x"]], Y),
        (rm.GaussianMixtureROC2, SCORES, TRUTH),
        pytest.param(rm.SemiparametricROC, SCORES[["x"]], TRUTH, marks=pytest.mark.slow),
        pytest.param(rm.ImperfectReferenceROC, SCORES[["x"]], TRUTH, marks=pytest.mark.slow),
    ],
)
def test_the_score_of_one_site_is_that_of_its_rows(kind, tests, y):
    frame, y, west = tests.assign(site=SITE), y[:300], SITE == "west"
    found = kind(subgroup="site", random_state=0).fit(frame[~west], y[~west])
    plain = kind(random_state=0).fit(tests[~west], y[~west])
    wanted = plain.score(tests[west], y[west])
    assert found.score(frame[west], y[west]) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("roles", [{"covariates": ["site"]}, {"strata": "site", "cluster": "unit"}])
def test_a_site_may_be_a_new_covariate_or_a_lone_unit(roles):
    frame = SCORES[["x"]].assign(site=SITE, unit=np.arange(300) % 9)
    frame = frame if "cluster" in roles else frame.drop(columns="unit")
    held = np.arange(300) % 9 == 2 if "cluster" in roles else SITE == "west"
    model = rm.VerificationBiasedVUS(**roles).fit(frame[~held], Y[:300][~held])
    alone = rm.VerificationBiasedVUS().fit(frame[["x"]][held], TRUTH[:300][held])
    assert model.score(frame[held], TRUTH[:300][held]) == pytest.approx(alone.vus_[0])


@pytest.mark.parametrize("site", [SITE, np.arange(300) % 3])
def test_a_new_site_of_latent_classes_takes_the_whole_studys_prevalence(site):
    frame, held = CALLS.assign(site=site), site == site[2]
    model = rm.LatentClassROC(subgroup="site", dependence="none", random_state=0)
    scores = cross_val_score(model, frame, groups=site, cv=LeaveOneGroupOut(), error_score="raise")
    model.fit(frame[~held])
    positive = np.array([1 - model.specificity_, model.sensitivity_])[:, None]
    joint = np.where(CALLS[held], positive, 1 - positive).prod(axis=-1).T * model.weights_
    assert scores[2] == pytest.approx(np.log(joint.sum(axis=1)).mean())
    assert_allclose(model.predict_proba(frame[held]), joint / joint.sum(axis=1, keepdims=True))


def test_a_new_site_takes_the_mean_effect_of_the_others():
    frame = X[:300].assign(site=np.repeat(["east", "north"], [100, 200]))
    y = np.where(frame.site == "east", TRUTH[:300], TRUTH[:300] * (A[:300] > 0.5))
    with silenced():
        model = rm.ImperfectReferenceROC(covariates="site", subgroup="site", random_state=0)
        model.fit(frame, y, truth=TRUTH[:300])
        east, north, new = (
            logit(np.exp(model.score(frame[:1].assign(site=site), [1])))
            for site in ("east", "north", "west")
        )
    assert abs(east - north) > 0.1
    assert new == pytest.approx((east + 2 * north) / 3)


def test_latent_classes_do_not_score_rows_without_results():
    model = rm.LatentClassROC(dependence="none", random_state=0).fit(CALLS)
    padded = CALLS.reindex(range(len(CALLS) + 50))
    with pytest.warns(UserWarning, match="Dropped 50"):
        found = model.score(padded), model.bic(padded)
    assert_allclose(found, (model.score(CALLS), model.bic(CALLS)))


# Covariates that the classifier encodes

WARDS = np.where(TRUTH + np.arange(1000) % 3 > 1, "acute", "day")


def test_a_categorical_reaches_the_model_however_it_was_stored():
    def chances(ward, **options):
        encoded = (OneHotEncoder(), make_column_selector(dtype_include="category"))
        model = make_pipeline(make_column_transformer(encoded, ("passthrough", ["a"])), logistic())
        frame = X.assign(ward=pd.Categorical(ward))
        return corrected(model, covariates="ward", **options).fit(frame, Y).predict_proba(frame)

    wanted = chances(WARDS)
    assert_allclose(chances([ward.encode() for ward in WARDS]), wanted)
    assert_allclose(chances(WARDS, missing_codes={"ward": ["unknown"]}), wanted)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(
            make_column_transformer((TargetEncoder(), ["ward"]), remainder="passthrough"),
            logistic(),
        ),
        HistGradientBoostingClassifier(categorical_features=["ward"], max_depth=2, max_iter=40),
    ],
)
def test_models_that_encode_a_covariate_follow_the_survey_weights(model):
    frame = SURVEY.assign(ward=WARDS)
    fitted = corrected(model, covariates="ward", random_state=0, **DESIGN).fit(frame, TRUTH)
    mean = np.average(fitted.predict_proba(frame)[:, 1], weights=frame.w)
    assert mean == pytest.approx(np.average(TRUTH, weights=frame.w), abs=0.02)


@pytest.mark.parametrize(
    ("kind", "role", "names"),
    [
        (rm.VerificationBiasedVUS, "covariates", [("a", 1), ("a", "x"), ("b", 1)]),
        (rm.LatentClassROC, "population", [("a", 1), ("a", "x"), ("b", 1)]),
        (rm.LatentClassROC, "subgroup", pd.period_range("2020-01", periods=3, freq="M")),
    ],
)
@pytest.mark.slow
def test_tuples_and_dates_name_groups(kind, role, names):
    def chances(groups):
        frame = CALLS.assign(site=[groups[i % 3] for i in range(len(CALLS))])
        return kind(random_state=0, **{role: "site"}).fit(frame, Y[:300]).predict_proba(frame)

    with silenced():
        assert_allclose(chances(names), chances("pqr"))


# The scorer


@pytest.mark.parametrize("routing", [False, True])
def test_the_scorer_tunes_a_threshold(routing):
    words = np.array(["well", "ill"])[TRUTH]
    for y, scorer in ((TRUTH, vus_scorer), (words, make_vus_scorer(classes=["well", "ill"]))):
        tuned = TunedThresholdClassifierCV(GaussianNB(), scoring=scorer, thresholds=9, cv="prefit")
        tuned.set_params(estimator=GaussianNB().fit(X, y), refit=False)
        with config_context(enable_metadata_routing=routing):
            tuned.fit(X, y)
        calls = (tuned.predict(X) == y[TRUTH == 1][0]).astype(int)
        assert tuned.best_score_ == pytest.approx(vus_score(TRUTH, calls))
        assert tuned.best_score_ > 0.68


def test_the_scorer_names_the_unverified():
    for model in (GaussianNB().fit(X, Y), rm.VerificationBiasedVUS().fit(X, Y)):
        with pytest.raises(ValueError, match=f"marks {(Y < 0).sum()} subjects as unverified"):
            vus_scorer(model, X, Y)
    with pytest.raises(ValueError, match="learnt -1 as a class"):
        vus_scorer(GaussianNB().fit(X, Y), X[Y >= 0], Y[Y >= 0])
    assert make_vus_scorer(classes=[-1, 0, 1])(GaussianNB().fit(X, Y), X, Y) > 0


def test_many_numbered_classes_are_said_to_be_taken_as_ordered():
    images, digits = load_digits(return_X_y=True)
    model = GaussianNB().fit(images, digits)
    chances = model.predict_proba(images)
    with pytest.warns(rm.ReliabilityWarning, match="10 classes are taken as ordered"):
        doubted = vus_score(digits, chances)
    with pytest.warns(rm.ReliabilityWarning, match="10 classes are taken as ordered"):
        assert vus_scorer(model, images, digits) == pytest.approx(doubted)
    assert vus_score(digits, chances, classes=range(10)) == doubted
    assert vus_score(np.arange(4), np.eye(4)) == vus_score(np.arange(9), np.arange(9)) == 1


def test_the_scorer_gets_weights_without_scikit_learns_private_hook(monkeypatch):
    def score(routing):
        with config_context(enable_metadata_routing=routing):
            model = GaussianNB().set_fit_request(sample_weight=True) if routing else GaussianNB()
            search = GridSearchCV(model, {}, scoring=vus_scorer, cv=2)
            return search.fit(X, TRUTH, sample_weight=SURVEY.w).best_score_

    wanted = score(False), score(True)
    monkeypatch.delattr(type(vus_scorer).__base__, "_accept_sample_weight")
    assert (score(False), score(True)) == wanted
    assert pickle.loads(pickle.dumps(vus_scorer)) == vus_scorer


# joblib


def test_only_joblibs_default_backend_waits_for_a_long_run(monkeypatch):
    assert _parallel._starts_own_processes()
    for backend, waits in (("loky", True), ("threading", False), ("multiprocessing", False)):
        with joblib.parallel_config(backend):
            assert _parallel._starts_own_processes() == waits
    monkeypatch.setattr(joblib, "parallel_config", nullcontext)  # as if it told nothing
    assert list(_parallel.Runner(2).run(os.getpid, [()] * 3, [1] * 3, "")) == [os.getpid()] * 3


# Models that name classes or columns

STAGE = np.digitize(A + np.random.default_rng(1).normal(size=1000), [0, 1.5])
TWO = X.assign(b=np.random.default_rng(2).normal(size=1000))
NAMINGS = [[1, 2, 3], [2, 1, 0], ["benign", "early", "advanced"]]


def healthiest_first(model, X, classes):
    return model.predict_proba(X)[:, [list(model.classes_).index(label) for label in classes]]


@pytest.mark.parametrize("classes", NAMINGS)
def test_a_class_weight_is_for_the_class_that_it_names_and_draws_a_warning(classes):
    y, own = np.array(classes)[STAGE], logistic().set_params(class_weight={classes[0]: 5})
    with pytest.warns(rm.ReliabilityWarning, match="has a class_weight"):
        model = corrected(own, classes=classes).fit(X, y)
    assert_allclose(model.weights_, healthiest_first(own.fit(X, y), X, classes).mean(0), atol=1e-5)


def test_a_class_weight_that_is_calibrated_away_draws_no_warning():
    own = CalibratedClassifierCV(logistic().set_params(class_weight={1: 5}))
    assert corrected(own).fit(X, Y).weights_[1] == pytest.approx(TRUTH.mean(), abs=0.03)


@pytest.mark.parametrize("classes", NAMINGS)
def test_a_frozen_model_keeps_its_own_labels_and_columns(classes):
    y, backward = np.array(classes)[STAGE], TWO[["b", "a"]]
    own = scaled(logistic()).fit(backward, y)
    model = corrected(FrozenEstimator(own), classes=classes, covariates=["b"]).fit(TWO, y)
    assert_allclose(model.weights_, healthiest_first(own, backward, classes).mean(0))
    calibrated = CalibratedClassifierCV(FrozenEstimator(own))
    model = corrected(calibrated, classes=classes, covariates=["b"]).fit(backward, y)
    expected = healthiest_first(calibrated.fit(backward, y), backward, classes).mean(0)
    assert_allclose(model.weights_, expected, atol=1e-5)


def test_a_frozen_model_of_other_classes_is_refused():
    own = logistic().fit(X, np.where(TRUTH, "ill", "well"))
    with pytest.raises(ValueError, match=r"predicts the classes \['ill', 'well'\]"):
        corrected(FrozenEstimator(own)).fit(X, Y)
