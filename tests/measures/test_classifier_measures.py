"""Average precision, F1, net benefit and the Brier score, and their curves."""

import pickle

import numpy as np
import pytest
from helpers import SHORT_CHAINS, may_warn
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, logit
from sklearn import metrics
from sklearn.base import clone

import rocmix as rm
from rocmix import EmpiricalROC, datasets, plot
from rocmix._measures.classifier import PrecisionAtRecall

SCORES, _, Y = datasets.hsieh(2, 600, prevalence=0.3).sample(0)
CHANCES = expit(SCORES - 1.5)
MEASURES = [rm.AveragePrecision(), rm.F1Score(0.4), rm.NetBenefit(0.3), rm.BrierScore()]


@pytest.mark.parametrize("digits", [1, 9])
def test_they_equal_scikit_learns_with_ties_and_weights(digits):
    X, weights = CHANCES.round(digits), np.random.default_rng(0).uniform(0, 3, 600)
    model = EmpiricalROC().fit(X, Y, weights)
    peers = [
        (rm.AveragePrecision(), metrics.average_precision_score, X),
        (rm.F1Score(0.4), metrics.f1_score, X >= 0.4),
        (rm.BrierScore(), metrics.brier_score_loss, X),
    ]
    for measure, peer, columns in peers:
        expected = [peer(Y, own, sample_weight=weights) for own in columns.T]
        assert_allclose(model.evaluate(measure), expected, rtol=1e-12)
    turned = EmpiricalROC(direction="lower").fit(-X, Y, weights)
    assert_allclose(turned.evaluate(peers[0][0]), model.evaluate(peers[0][0]))


def test_the_published_net_benefit():
    model = EmpiricalROC().fit([[1], [1], [0], [0]], [1, 0, 1, 0], [24, 91, 81, 554])
    found = [model.evaluate(rm.NetBenefit(risk))[0] for risk in (0.05, 0.1, 0.2)]
    assert_allclose(found, [0.0256140, 0.0185185, 0.0016667], atol=5e-8, rtol=0)


def test_normal_classes_against_quadrature():
    design = datasets.ContinuousDesign([[0.3], [0.6]], [[[0.01]], [[0.04]]], [950, 50])
    healthy, ill = stats.norm(0.3, 0.1), stats.norm(0.6, 0.2)

    def integral(f):
        return integrate.quad(f, -1, 2, points=[0, 0.3, 0.6, 1])[0]

    average = integral(lambda x: ill.pdf(x) / (1 + 19 * healthy.sf(x) / ill.sf(x)))
    brier = integral(
        lambda x: (
            0.05 * ill.pdf(x) * (1 - np.clip(x, 0, 1)) ** 2
            + 0.95 * healthy.pdf(x) * np.clip(x, 0, 1) ** 2
        )
    )
    benefit = 0.05 * ill.sf(0.5) - 0.95 * healthy.sf(0.5)
    false = healthy.sf(ill.isf(0.7))
    measures = rm.AveragePrecision(), rm.BrierScore(), rm.NetBenefit(0.5), PrecisionAtRecall(0.7)
    found = [design.true_value(measure)[0] for measure in measures]
    assert_allclose(found, [average, brier, benefit, 0.7 / (0.7 + 19 * false)], atol=2e-4)


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_the_derivative_agrees_with_deleting_each_subject(measure):
    model = EmpiricalROC().fit(CHANCES, Y)
    delta, jackknife = (
        model.confidence_interval(method=method, measure=measure).covariance
        for method in ("delta", "jackknife")
    )
    assert_allclose(delta, jackknife, atol=0.05 * jackknife.max())


def test_the_brier_score_has_the_error_of_a_mean():
    result = EmpiricalROC().fit(CHANCES, Y).confidence_interval(measure=rm.BrierScore())
    assert_allclose(result.covariance, np.cov((CHANCES.T - Y) ** 2) / 600)


HALF = np.where(np.arange(600) % 2, Y, -1)
EVERY = [
    (rm.VerificationBiasedVUS(), CHANCES, HALF),
    (rm.VerificationBiasedOrdinalVUS(), (CHANCES * 3).round() / 3, HALF),
    (rm.GaussianMixtureROC2(diagnose=False, power_transform="box-cox"), CHANCES, HALF),
    (rm.SemiparametricROC(reference="exact"), CHANCES, HALF),
    (rm.ImperfectReferenceROC(prior=rm.Prior(reference_accuracy=1)), CHANCES, Y),
    (rm.LatentClassROC(dependence="none"), (CHANCES * 3).round() / 3, HALF),
    (
        rm.LatentClassROC(dependence="none", continuous=[0]),
        np.c_[CHANCES[:, 0], CHANCES[:, 1] > 0.5],
        HALF,
    ),
]


@may_warn(SHORT_CHAINS, "agree more than the model allows", "Nobody was verified")
@pytest.mark.parametrize(("estimator", "X", "y"), EVERY, ids=lambda each: type(each).__name__)
@pytest.mark.slow
def test_every_estimator_finds_what_all_the_labels_give(estimator, X, y, short_runs):
    model, known = clone(estimator).set_params(random_state=0).fit(X, y), EmpiricalROC().fit(X, Y)
    for measure, result in zip(MEASURES, model._intervals(0.999, "auto", MEASURES), strict=True):
        expected = known.evaluate(measure)
        assert_allclose(result.estimates, expected, atol=0.06)
        assert result[0, 1].low < expected[0] - expected[1] < result[0, 1].high
    for draw in (plot.precision_recall, plot.decision_curve):
        assert np.isfinite(draw(model, confidence_level=None).lines[0].get_ydata()).all()


@pytest.mark.slow
def test_the_curves_and_their_bands():
    model = EmpiricalROC(random_state=0).fit(CHANCES, Y)
    ax = plot.precision_recall(model, tests=[1], method="delta")
    precisions, recalls, _ = metrics.precision_recall_curve(Y, CHANCES[:, 1])
    assert_allclose(ax.lines[0].get_xydata(), np.c_[recalls, precisions][recalls > 0], atol=1e-9)
    assert ax.collections[0].get_paths()[0].contains_point((0.5, precisions[recalls >= 0.5][-1]))

    ax = plot.decision_curve(model, [0.1, 0.3], method="delta")
    positive = CHANCES[:, 0] >= 0.3
    benefit = np.mean(positive * np.where(Y, 1, -3 / 7))
    assert ax.lines[0].get_ydata()[1] == pytest.approx(benefit)
    assert_allclose(ax.lines[2].get_ydata(), [0.3 - 0.7 / 9, 0], atol=1e-12)
    assert ax.collections[0].get_paths()[0].contains_point((0.299, benefit))


def test_only_the_drawn_tests_need_be_chances():
    model = EmpiricalROC().fit(np.c_[CHANCES[:, 0], SCORES[:, 1]], Y)
    assert len(plot.decision_curve(model, tests=[0], confidence_level=None).lines) == 3
    with pytest.raises(ValueError, match="'x1' must be a probability"):
        plot.decision_curve(model)


@pytest.mark.parametrize("measure", [rm.BrierScore(), rm.NetBenefit(0.2)], ids=repr)
def test_a_score_that_is_no_chance_is_refused(measure):
    assert pickle.loads(pickle.dumps(measure)) == measure
    with pytest.raises(ValueError, match=r"'x0' must be a probability.*percentage"):
        EmpiricalROC().fit(100 * CHANCES, Y).confidence_interval(measure=measure)
    with pytest.raises(ValueError, match="direction is 'lower'"):
        EmpiricalROC(direction="lower").fit(1 - CHANCES, Y).evaluate(measure)
    with pytest.raises(ValueError, match="for 2 classes"):
        EmpiricalROC().fit(CHANCES, np.arange(600) // 200).evaluate(measure)
    with pytest.raises(ValueError, match="risk"):
        rm.NetBenefit(20)


def test_average_precision_allows_for_few_cases():
    model = EmpiricalROC().fit(CHANCES[:432], Y[:432])
    default, normal = (
        model.confidence_interval(method=method, measure=rm.AveragePrecision())[1]
        for method in ("auto", rm.Jackknife("logit"))
    )
    widths = [logit(each.high) - logit(each.low) for each in (default, normal)]
    assert widths[0] / widths[1] == pytest.approx(stats.t.isf(0.025, 11) / stats.norm.isf(0.025))
