"""Measures against quadrature, brute force and scikit-learn."""

from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from helpers import (
    LIVER,
    SHORT_CHAINS,
    THREE_CLASS,
    TWO_CLASS,
    count_tuples,
    data_for,
    may_warn,
    slow_where,
)
from numpy.testing import assert_allclose
from scipy.integrate import quad, trapezoid
from scipy.special import ndtr, ndtri
from sklearn.metrics import roc_auc_score, roc_curve

import rocmix as rm
from rocmix.datasets import ContinuousDesign

NORMALS = [
    ([0, 1, 2], [1, 1, 1]),
    ([0, 0, 0], [1, 2, 3]),
    ([0, 0, 1], [1, 1, 1]),
    ([1, 0, 0], [1, 1, 1]),
    ([2, 1, -1], [1, 0.5, 2]),
    ([0, 1, 2], [0.01, 1, 0.01]),
    ([0, 1, 2], [1, 0.01, 1]),
    ([0, 30, 31], [100, 1, 0.5]),
    ([0, 0.5, 90], [0.1, 100, 1]),
]


def normal(means, sds):
    return ContinuousDesign(np.c_[means], np.square(sds)[:, None, None], [9] * len(means))


def integrate(means, sds, p, q):
    def height(y):
        z = (y - np.array(means)) / sds
        last = ndtr(-z[2]) - q if len(z) == 3 else 1
        return max(ndtr(z[0]) - p, 0) * max(last, 0) * np.exp(-(z[1] ** 2) / 2) / sds[1]

    edges = [m + s * step for m, s in zip(means, sds, strict=True) for step in range(-10, 11)]
    edges += [means[0] + sds[0] * ndtri(p or 0.5), means[-1] - sds[-1] * ndtri(q or 0.5)]
    edges = np.unique(edges)
    pieces = (quad(height, a, b, epsabs=1e-13)[0] for a, b in pairwise(edges))
    return sum(pieces) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(("means", "sds"), NORMALS)
@pytest.mark.parametrize(("p", "q"), [(0, 0), (0.5, 0.5), (0.2, 0), (0, 0.7), (0.95, 0.9)])
def test_normal_volumes_match_quadrature(means, sds, p, q):
    measure = rm.PartialVUS(p, q) if p or q else None
    assert_allclose(
        normal(means, sds).true_value(measure), integrate(means, sds, p, q), rtol=0, atol=1e-9
    )
    area = normal(means[:2], sds[:2]).true_value(rm.PartialAUC(p))
    assert_allclose(area, integrate(means[:2], sds[:2], p, 0), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "measure", [rm.PartialVUS(0.2, 0.3), rm.PartialVUS(0.2, 0.3, True), rm.Youden()]
)
def test_chance_and_bounds_are_those_of_useless_and_perfect_tests(measure):
    assert_allclose(normal([0, 0, 0], [1, 1, 1]).true_value(measure), measure.chance(3), atol=1e-9)
    assert_allclose(normal([0, 50, 99], [1, 1, 1]).true_value(measure), measure.bounds(3)[1])


@pytest.mark.parametrize("n_classes", [2, 3, 4, 5])
def test_empirical_volume_counts_tuples(n_classes):
    rng = np.random.default_rng(n_classes)
    y = rng.permutation(np.arange(n_classes).repeat(4))
    x = rng.integers(3, size=len(y)) + y // 2
    expected = count_tuples(x, np.eye(n_classes)[y])
    assert_allclose(rm.VerificationBiasedOrdinalVUS().fit(x[:, None], y).vus_, expected)


def test_empirical_partial_volume_is_the_volume_under_the_surface():
    X, _, y = data_for(rm.VerificationBiasedOrdinalVUS)
    model = rm.VerificationBiasedOrdinalVUS().fit(X, y)
    grid = np.linspace(0, 1, 1001)
    height = model.roc_surface(1, 1001).middle_rate
    assert_allclose(trapezoid(trapezoid(height, grid), grid), model.vus_[1], atol=1e-4)
    part = trapezoid(trapezoid(height[300:, 200:], grid[200:]), grid[300:])
    assert_allclose(part, model.evaluate(rm.PartialVUS(0.3, 0.2))[1], atol=1e-5)


def test_empirical_curve_and_partial_area_match_scikit_learn():
    X, _, y = data_for(rm.VerificationBiasedVUS, 2)
    x = X[:, :1].round(1)
    model = rm.VerificationBiasedOrdinalVUS().fit(x, y)
    assert_allclose(
        model.evaluate(rm.PartialAUC(0.7, True)), roc_auc_score(y, x[:, 0], max_fpr=0.3)
    )
    false, true, _ = roc_curve(y, x[:, 0], drop_intermediate=False)
    curve = model.roc_curve()
    assert_allclose(
        [1 - curve.specificity[::-1], curve.sensitivity[::-1]], [false, true], atol=1e-12
    )
    assert_allclose(model.evaluate(rm.SensitivityAtSpecificity(0.81)), np.interp(0.19, false, true))


def test_normal_curve_and_surface_enclose_the_accuracy():
    X, y, _ = data_for(rm.GaussianMixtureROC2, 2)
    model = rm.GaussianMixtureROC2(direction="lower", diagnose=False).fit(-X, y)
    curve = model.roc_curve("x1")
    assert_allclose(trapezoid(curve.sensitivity, curve.specificity), model.auc_[1], atol=1e-4)
    assert (np.diff(curve.thresholds) <= 0).all()
    model = rm.GaussianMixtureROC3(diagnose=False).fit(*data_for(rm.GaussianMixtureROC3)[:2])
    surface = model.roc_surface(0, 801).middle_rate
    assert_allclose(trapezoid(trapezoid(surface)) / 800**2, model.vus_[0], atol=1e-3)


GAINS = {"youden": np.sum, "closest": lambda r: -np.sum((1 - r) ** 2), "volume": np.prod}


@may_warn("against its direction")
@pytest.mark.parametrize("criterion", GAINS)
@pytest.mark.parametrize("n_classes", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_empirical_thresholds_beat_every_other_choice(criterion, n_classes, seed):
    rng = np.random.default_rng(seed)
    y = np.arange(n_classes).repeat(12)
    x = rng.integers(9, size=len(y)) + y * (seed % 3)

    def gain(thresholds):
        called = np.digitize(x, thresholds)
        return GAINS[criterion](np.array([np.mean(called[y == k] == k) for k in range(n_classes)]))

    found = rm.VerificationBiasedOrdinalVUS().fit(x[:, None], y).optimal_thresholds(criterion)
    assert found.shape == (1, n_classes - 1)
    assert (np.diff(found) >= 0).all()
    others = combinations_with_replacement(np.arange(-0.5, x.max() + 1), n_classes - 1)
    assert_allclose(gain(found[0]), max(map(gain, others)))


@pytest.mark.parametrize("criterion", GAINS)
@pytest.mark.parametrize(
    ("means", "sds"), [*NORMALS[:2], ([0, 0.3, 2], [1, 4, 0.7]), ([0, 3, 2], [1, 1, 1])]
)
def test_normal_thresholds_beat_a_grid(criterion, means, sds):
    def gain(thresholds):
        edges = np.array([-np.inf, *thresholds, np.inf])
        return GAINS[criterion](ndtr((edges[1:] - means) / sds) - ndtr((edges[:-1] - means) / sds))

    found = [normal(means, sds).true_value(rm.Threshold(criterion, b))[0] for b in (0, 1)]
    assert found[0] <= found[1]
    assert (
        gain(found)
        >= max(map(gain, combinations_with_replacement(np.linspace(-6, 8, 90), 2))) - 1e-9
    )


@pytest.mark.parametrize("transform", ["log", "box-cox", "yeo-johnson"])
def test_thresholds_are_in_the_users_units_and_direction(transform):
    X, _, y = rm.datasets.kang(1, (400, 400, 400)).sample(0)
    X = 50 * np.exp(-X / 2)
    model = rm.GaussianMixtureROC3(direction="lower", power_transform=transform, diagnose=False)
    thresholds = model.fit(X, y).optimal_thresholds()
    assert_allclose(thresholds, 50 * np.exp(-np.array([[1, 3.5], [1.5, 3.5]]) / 2), rtol=0.06)
    rates = [model.evaluate(rm.ClassRate(thresholds, k)) for k in range(3)]
    assert_allclose((np.sum(rates, axis=0) - 1) / 2, model.evaluate(rm.Youden()))


def test_two_by_two_measures_from_a_table():
    model = rm.VerificationBiasedOrdinalVUS().fit(*LIVER)
    false_negative, true_positive = 221 * 27 / 81, 429 * 231 / 263
    diseased = false_negative + true_positive
    sensitivity, specificity = true_positive / diseased, (221 - false_negative) / (650 - diseased)
    expected = {
        rm.PositivePredictiveValue(1): 231 / 263,
        rm.NegativePredictiveValue(1): 54 / 81,
        rm.PositivePredictiveValue(1, 0.5): sensitivity / (sensitivity + 1 - specificity),
        rm.PositiveLikelihoodRatio(1): sensitivity / (1 - specificity),
        rm.NegativeLikelihoodRatio(1): (1 - sensitivity) / specificity,
        rm.Prevalence(): diseased / 650,
        rm.Prevalence(0): 1 - diseased / 650,
        rm.Youden(): sensitivity + specificity - 1,
    }
    assert_allclose([model.evaluate(measure)[0] for measure in expected], list(expected.values()))


TWO = [
    rm.PartialAUC(0.7),
    rm.Sensitivity([0.8, 0.8]),
    rm.PositivePredictiveValue(0.8),
    rm.NegativeLikelihoodRatio(0.8),
    rm.SensitivityAtSpecificity(0.8),
    rm.Prevalence(),
]
THREE = [
    rm.PartialVUS(0.2, 0.2, True),
    rm.Youden(),
    rm.ClassRate([0.6, 1.6], 1),
    rm.Threshold("closest", 1),
]


@may_warn(SHORT_CHAINS, "has no width", "replicates are too few")
@pytest.mark.parametrize(
    ("kind", "measure"),
    slow_where(
        [(k, m) for k in TWO_CLASS for m in TWO] + [(k, m) for k in THREE_CLASS for m in THREE],
        lambda case: case[0] in (rm.GaussianMixtureROC3, rm.VerificationBiasedVUS),
    ),
    ids=lambda value: getattr(value, "__name__", type(value).__name__),
)
def test_every_strategy_finds_about_the_same_standard_error(kind, measure):
    X, y, truth = data_for(kind, 2 if measure in TWO else 3, size=100)
    model = kind(random_state=0).fit(X, y)
    bootstrap = model.confidence_interval(method=rm.Bootstrap(300, "bca"), measure=measure)[0]
    cases = [(model, m, bootstrap) for m in ("delta", "jackknife")]
    if measure.smooth:
        cases += [(model, rm.Bootstrap(20, "studentized"), bootstrap)]
    if hasattr(model, "means_"):  # these three take the classes as known, so let them be
        gold = kind(random_state=0).fit(X, truth)
        theory = gold.confidence_interval(method="delta", measure=measure)[0]
        methods = [rm.EMGV(500), rm.EMPB(500), rm.EMPB(300, True), rm.Posterior(400, n_warmup=8)]
        cases += [(gold, method, theory) for method in methods]
    else:
        cases += [(model, rm.Posterior(300), bootstrap)]
    for model, method, expected in cases:
        interval = model.confidence_interval(method=method, measure=measure)[0]
        assert interval.standard_error == pytest.approx(
            expected.standard_error, rel=0.2, abs=1e-9
        ), method
        assert interval.low - 1e-9 <= model.evaluate(measure)[0] <= interval.high + 1e-9


@pytest.mark.parametrize("method", ["delta", "jackknife", "bootstrap", "emgv", "empb", "posterior"])
def test_prevalence_varies_even_when_all_are_verified(method):
    X, y, _ = rm.datasets.hsieh(1, 200, 0.3, verification=1).sample(0)
    model = rm.GaussianMixtureROC2(random_state=0).fit(X, y)
    interval = model.confidence_interval(method=method, measure=rm.Prevalence())[0]
    assert_allclose(interval.standard_error, np.sqrt(0.3 * 0.7 / 200), rtol=0.06)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda: rm.PartialAUC(80), r"min_specificity.*80"),
        (lambda: rm.PartialVUS(0.5, np.nan), "min_sensitivity"),
        (lambda: rm.PartialAUC(0.8), "for 2 classes"),
        (lambda: rm.ClassRate([2, 1], 0), "out of order"),
        (lambda: rm.ClassRate([1, 2, 3], 0), r"shape \(2, 2\)"),
        (lambda: rm.ClassRate([1, 2], "mild"), "'mild'"),
        (lambda: rm.Threshold(boundary=2), "boundary"),
        (lambda: rm.Threshold("best"), "'youden'"),
    ],
)
def test_bad_measures_are_refused(measure, message):
    model = rm.VerificationBiasedVUS().fit(*data_for(rm.VerificationBiasedVUS)[:2])
    with pytest.raises(ValueError, match=message):
        model.evaluate(measure())


def test_an_undefined_ratio_is_refused():
    with pytest.raises(ValueError, match="undefined for test 'x0'"):
        rm.VerificationBiasedOrdinalVUS().fit(*LIVER).evaluate(rm.PositiveLikelihoodRatio(5))
