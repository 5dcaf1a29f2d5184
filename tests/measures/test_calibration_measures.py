"""The calibration slope, the intercept, and observed over expected."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import real
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from rocmix import EmpiricalROC
from rocmix._distributions import DiscreteClasses, Levels, NormalClasses
from rocmix._distributions.scale import Scale
from rocmix._measures import Stack

SLOPE, INTERCEPT, RATIO = MEASURES = (
    rm.CalibrationSlope(),
    rm.CalibrationIntercept(),
    rm.ObservedOverExpected(),
)


def study(size=150, seed=0):
    """Return a calibrated model's predictions and an overfitted one's, and the classes."""
    rng = np.random.default_rng(seed)
    log_odds = rng.normal(-0.8, 1.3, size)
    overfitted = 1.5 * log_odds + rng.normal(size=size)
    classes = (rng.random(size) < expit(log_odds)).astype(int)
    return expit(np.column_stack([log_odds, overfitted])), classes


X, Y = study()


def by_definition(risks, y, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    x = logit(risks)
    peer = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cg").fit(x[:, None], y, weights)
    intercept = brentq(lambda a: weights @ (y - expit(a + x)), -99, 99)
    return peer.coef_[0, 0], intercept, weights @ y / (weights @ risks)


def values(model):
    return np.array([model.evaluate(measure) for measure in MEASURES])


def test_the_published_values():
    table = real("references/cifar_cat_dog")
    model = EmpiricalROC().fit(expit(table[["network"]]), table["truth"])
    assert_allclose(values(model)[:, 0], [0.647828, -0.086737, 0.993175], atol=1e-6)
    assert model.evaluate(rm.BrierScore()) == pytest.approx(0.065588, abs=1e-6)
    assert model.evaluate(rm.Accuracy(0.5)) == pytest.approx(0.914)
    errors = [model.confidence_interval(method="delta", measure=m)[0] for m in (SLOPE, INTERCEPT)]
    sandwich = np.array([row.standard_error for row in errors]) * np.sqrt(1999 / 2000)
    assert sandwich.round(5)[0] == 0.02953 and sandwich.round(4)[1] == 0.1451

    # With the slope free, the intercept is that of the predictions once they have that slope.
    shrunk = expit(model.evaluate(SLOPE) * table[["network"]])
    free = EmpiricalROC().fit(shrunk, table["truth"]).evaluate(INTERCEPT)
    assert free == pytest.approx(-0.13157, abs=1e-5)


def test_they_match_their_definitions_with_weights_and_gaps():
    weights = np.random.default_rng(1).uniform(0.01, 5, len(Y))
    has = np.arange(len(Y)) % 4 > 0
    gappy = np.column_stack([X[:, 0], np.where(has, X[:, 1], np.nan)])
    model = EmpiricalROC(missing="available").fit(gappy, Y, sample_weight=weights)
    expected = by_definition(X[:, 0], Y, weights), by_definition(X[has, 1], Y[has], weights[has])
    assert_allclose(values(model).T, expected, atol=1e-6)


@pytest.mark.parametrize("shift", [-30, 12])
def test_a_shift_of_the_logits_moves_only_the_intercept(shift):
    moved = values(EmpiricalROC().fit(expit(logit(X) + shift), Y))
    assert_allclose(moved[:2], values(EmpiricalROC().fit(X, Y))[:2] - [[0], [shift]], atol=1e-5)


def test_many_levels_and_a_rare_class():
    risks, y = study(9000)
    weights = np.where(y, 1e-4, 1.0)
    model = EmpiricalROC().fit(risks[:, 1:], y, sample_weight=weights)
    assert_allclose(values(model)[:, 0], by_definition(risks[:, 1], y, weights), rtol=1e-5)


@pytest.mark.may_warn("Verification is sparse")
@pytest.mark.parametrize("kind", ["gaps", "spe", "ipw"])
def test_the_derivatives_match_refits(kind):
    rng = np.random.default_rng(2)
    if kind == "gaps":
        gappy = np.where(rng.random(X.shape) < 0.2, np.nan, X)
        gappy[:, 0] = X[:, 0]
        model = EmpiricalROC(missing="available").fit(gappy, Y)._model
    else:
        seen = np.where(rng.random(len(Y)) < 0.6 + 0.3 * X[:, 0], Y, -1)
        model = rm.VerificationBiasedVUS(correction=kind).fit(X, seen)._model
    statistic = Stack(MEASURES)
    direction = rng.normal(size=len(model.study.counts))
    weights = model.study.counts + np.outer([1e-4, -1e-4], direction)
    up, down = statistic(model.refit(weights, "fit")[0])
    assert_allclose(model.influence(statistic) @ direction, (up - down) / 2e-4, atol=1e-5)


def test_negative_weights_solve_the_score_equations_or_give_no_slope():
    x = np.array([-2.0, -1, 1, 2])
    cases = np.array([[-0.1, 0.5, 0.4, 1.05], [-0.3, 0.2, 0.9, 1.2]])
    levels = (Levels.of(expit(x), 1.0),)
    slopes = SLOPE(DiscreteClasses.of(levels, np.stack([1 - cases, cases], axis=1), (0, 1)))[:, 0]
    intercept = brentq(lambda a: (cases[0] - expit(a + slopes[0] * x)).sum(), -9, 9)
    assert (cases[0] - expit(intercept + slopes[0] * x)) @ x == pytest.approx(0, abs=1e-7)
    assert np.isnan(slopes[1])


def test_normal_classes_match_a_fine_sample_of_them():
    means, sds = np.array([[[0.3, 0.55]]]), np.array([[[0.12, 0.15]]])
    classes = NormalClasses(means, sds, np.array([[0.7, 0.3]]), Scale.plain(np.ones(1)), (0, 1))
    risks = (np.arange(4000) + 0.5) / 4000
    densities = np.exp(-(((risks - means[0].T) / sds[0].T) ** 2) / 2) / sds[0].T * [[0.7], [0.3]]
    slope, intercept, _ = by_definition(
        np.tile(risks, 2), np.repeat([0, 1], 4000), densities.ravel()
    )
    found = [measure(classes)[0, 0] for measure in MEASURES]
    assert_allclose(found, [slope, intercept, 0.3 / 0.375], atol=2e-3)


def test_a_mixture_warns_that_its_classes_do_not_suit_probabilities():
    model = rm.GaussianMixtureROC2(diagnose=False).fit(X, Y)
    with pytest.warns(rm.ReliabilityWarning, match="calibration of the fitted normal classes"):
        model.confidence_interval(method="delta", measure=SLOPE)
    with pytest.warns(rm.ReliabilityWarning, match="calibration of the fitted normal classes"):
        model.evaluate(SLOPE)
    with pytest.warns(rm.ReliabilityWarning, match="calibration of the fitted normal classes"):
        rm.plot.calibration(model, confidence_level=None)


@pytest.mark.parametrize("measure", [RATIO, rm.PositivePredictiveValue(0.5)], ids=repr)
def test_gaps_in_one_class_warn_only_for_what_depends_on_the_prevalence(measure):
    gappy = X.copy()
    gappy[np.flatnonzero(Y == 0)[::2], 1] = np.nan
    model = EmpiricalROC(missing="available").fit(gappy, Y)
    with pytest.warns(rm.ReliabilityWarning, match="gaps in 'x1' are lopsided: class 0 lost"):
        model.evaluate(measure)
    with pytest.warns(rm.ReliabilityWarning, match="gaps in 'x1' are lopsided"):
        model.confidence_interval(measure=measure, method="delta")
    assert not model.confidence_interval().warnings
    model.evaluate(rm.PositivePredictiveValue(0.5, prevalence=0.1))
    gappy[:, 1] = np.where(np.arange(len(Y)) % 2, X[:, 1], np.nan)
    EmpiricalROC(missing="available").fit(gappy, Y).evaluate(measure)


def test_a_large_study_takes_the_delta_method_which_is_near_the_jackknife():
    risks, classes = study(1000)
    model = EmpiricalROC().fit(risks[:, :1], classes)
    default = model.confidence_interval(measure=SLOPE)
    assert default.method.startswith("Delta")
    slow = model.confidence_interval(measure=SLOPE, method="jackknife")
    assert_allclose(default[0].standard_error, slow[0].standard_error, rtol=0.02)


@pytest.mark.parametrize(("measure", "null"), [(SLOPE, 1), (INTERCEPT, 0), (RATIO, 1)], ids=repr)
def test_the_default_test_is_of_perfect_calibration(measure, null):
    result = EmpiricalROC().fit(X, Y).confidence_interval(measure=measure)
    result = pickle.loads(pickle.dumps(result))
    assert result[1].pvalue() == result[1].pvalue(null)
    assert result[0, 1].pvalue() == result[0, 1].pvalue(0)
    assert f"against {null} (perfect calibration) for a test and 0 for a" in str(result)


def test_a_figure_names_perfect_calibration():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = EmpiricalROC().fit(X, Y).confidence_interval(measure=SLOPE)
    rm.plot.intervals(result, ax=figure.subplots())
    words = {each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))}
    assert "Perfect calibration" in words and "Chance" not in words


def test_zero_and_one_move_half_way_to_the_nearest_prediction():
    risks = X[:, 0].clip(0.04, 0.8)
    risks[:3] = 0, 0, 1
    model = EmpiricalROC().fit(risks[:, None], Y)
    assert_allclose(values(model)[:2, 0], by_definition(risks.clip(0.02, 0.9), Y)[:2], atol=1e-6)
    assert model.evaluate(RATIO) == pytest.approx(Y.sum() / risks.sum())
    printed = " ".join(str(model.confidence_interval(measure=SLOPE)).split())
    assert "2 of 'x0' from 0 to 0.02; 1 of 'x0' from 1 to 1 - 0.1." in printed
    assert "moved" not in str(model.confidence_interval(measure=RATIO))


@pytest.mark.may_warn("constant")
def test_a_constant_prediction_has_all_but_a_slope():
    model = EmpiricalROC().fit(np.full((len(Y), 1), 0.2), Y)
    assert model.evaluate(INTERCEPT) == pytest.approx(logit(Y.mean()) - logit(0.2))
    assert model.evaluate(RATIO) == pytest.approx(Y.mean() / 0.2)
    with pytest.raises(ValueError, match="its predictions are constant"):
        model.confidence_interval(measure=SLOPE)


@pytest.mark.parametrize("risks", [[1, 2, 3, 4], [1, 2, 2, 4], [4, 3, 2, 1]])
def test_separated_classes_have_no_slope(risks):
    masses = np.array([[[1.0, 1, 0, 0], [0, 0, 1, 1]]])
    classes = DiscreteClasses.of((Levels.of(np.array(risks) / 5, 1.0),), masses, (0, 1))
    assert np.isnan(SLOPE(classes)).all() and np.isfinite(INTERCEPT(classes)).all()
    assert np.isnan(INTERCEPT(replace(classes, prevalence=np.full((1, 2), np.nan)))).all()


@pytest.mark.parametrize("method", ["auto", rm.Bootstrap(200, random_state=0)], ids=str)
def test_a_separated_resample_is_counted_as_failed(method):
    y = np.repeat([0, 1, 0, 1], [14, 1, 1, 14])
    model = EmpiricalROC().fit(np.linspace(0.1, 0.9, 30)[:, None], y)
    with pytest.warns(rm.ReliabilityWarning, match="failed"):
        assert model.confidence_interval(method=method, measure=SLOPE).n_failed >= 2


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_other_scores_are_refused(measure):
    with pytest.raises(ValueError, match=r"must be a probability of disease.*expit"):
        EmpiricalROC().fit(logit(X), Y).evaluate(measure)


def test_classes_are_not_probabilities():
    with pytest.raises(ValueError, match=r"only ever 0 or 1.*predict_proba"):
        EmpiricalROC().fit(X.round(), Y).evaluate(SLOPE)


@pytest.mark.may_warn("at the edge of its range")
def test_a_site_with_no_case_keeps_its_observed_over_expected():
    site = np.where((Y == 0) & (np.arange(len(Y)) < 40), 2, np.arange(len(Y)) % 2)
    model = EmpiricalROC(subgroup=1, random_state=0).fit(np.column_stack([X[:, 0], site]), Y)
    groups = model.subgroup_intervals(measure=RATIO)
    assert not groups.left_out
    assert groups[2][0].estimate == pytest.approx(0) and groups[2][0].high > 0.1
