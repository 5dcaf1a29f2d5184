"""The warning fires when it should, once, and is quiet otherwise."""

import warnings

import numpy as np
import pytest
from helpers import may_warn, text
from scipy import stats

import rocmix as rm
from rocmix import datasets
from rocmix._models.latent.mixture.normality import shapiro_wilk


def problems(model, X, y=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
    doubtful = model.diagnostics_.grade == "doubtful"
    assert [w.category for w in caught] == [rm.ReliabilityWarning] * doubtful
    return " ".join(model.diagnostics_.problems)


@pytest.mark.parametrize("kind", [rm.GaussianMixtureROC2, rm.GaussianMixtureROC3])
@pytest.mark.parametrize(
    "shape",
    [np.asarray, np.exp, lambda X: 1e4 - np.exp(X)],
    ids=["normal", "lognormal", "mirrored"],
)
@pytest.mark.parametrize("n_tests", [1, 2])
def test_a_sample_without_classes_is_called_one(kind, shape, n_tests):
    for seed in range(3):
        X = shape(np.random.default_rng(seed).normal(size=(200, n_tests)))
        assert "do not show" in problems(kind(), X)


@pytest.mark.slow
def test_clear_classes_seldom_draw_a_warning():
    samples = (datasets.kang(1).sample(seed).X for seed in range(20))
    assert sum(bool(problems(rm.GaussianMixtureROC3(), X)) for X in samples) <= 2


@pytest.mark.parametrize("shrinkage", [0, "auto"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_detection_limit_is_noticed(shrinkage, seed):
    X = datasets.hsieh(1, 150).sample(seed).X
    X[:, 0] = np.maximum(X[:, 0], np.quantile(X[:, 0], 1 / 3))
    for columns in (X, X[:, :1]):
        found = problems(rm.GaussianMixtureROC2(shrinkage=shrinkage), columns)
        assert "share one value" in found or "tied values" in found


@may_warn("against its direction", "The data do not show")
@pytest.mark.parametrize("seed", range(5))
def test_no_class_sits_on_one_value_of_a_coarse_score(seed):
    X = np.clip(np.round(datasets.hsieh(3, 200).sample(seed).X * 2) + 4, 0, 9)
    model = rm.GaussianMixtureROC2(
        shrinkage=0, init_params="random", n_init=40, random_state=0
    ).fit(X)
    assert model.diagnostics_.tied_share.max() <= 0.5
    assert model.diagnostics_.problems


def test_skew_is_named_and_the_transform_clears_it():
    X, _, y = datasets.kang(1, distribution="lognormal").sample(0)
    assert "power_transform='box-cox'" in problems(rm.GaussianMixtureROC3(), X)
    assert "not normal" in problems(rm.GaussianMixtureROC3(), X, y)
    assert not problems(rm.GaussianMixtureROC3(power_transform="box-cox"), X)


def test_a_test_out_of_order_is_named_without_labels():
    X = datasets.ContinuousDesign([[0, 0, 0], [5, 4, -2]], np.eye(3), [80, 80]).sample(0).X
    model = rm.GaussianMixtureROC2()
    assert "direction='lower'" in problems(model, X)
    assert model.diagnostics_.out_of_order == ("x2",)


def test_printed_intervals_and_diagnostics_repeat_the_warning():
    model = rm.GaussianMixtureROC3()
    problems(model, datasets.kang(3).sample(0).X)
    for report in (model.confidence_interval(method="delta"), model.diagnostics_):
        assert model.diagnostics_.problems[0] in " ".join(str(report).split())


def test_separation_and_misclassification_match_theory():
    X = datasets.ContinuousDesign([[0, 0], [3, 0]], np.eye(2), [4000, 4000]).sample(0).X
    diagnostics = rm.GaussianMixtureROC2().fit(X).diagnostics_
    assert diagnostics.separation[0] == pytest.approx(3, abs=0.1)
    assert diagnostics.misclassification == pytest.approx(0.0668, abs=0.008)


@pytest.mark.parametrize("method", ["emgv", "empb"])
def test_pivots_warn_on_overlapping_classes_only(method):
    model = rm.GaussianMixtureROC3(diagnose=False)
    assert not model.fit(datasets.kang(1).sample(0).X).confidence_interval(method=method).warnings
    with pytest.warns(rm.ReliabilityWarning, match="classes overlap"):
        model.fit(datasets.kang(3).sample(0).X).confidence_interval(method=method)


def test_a_harmless_misfit_is_noted_without_a_warning():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 2000)
    model = rm.GaussianMixtureROC2()
    assert "not normal" in problems(model, (rng.gamma(5, size=4000) + 14 * y)[:, None], y)
    assert model.diagnostics_.grade == "supported"


@pytest.mark.parametrize(
    ("error", "rival"),
    [
        (0, "EmpiricalROC"),
        (0.1, "ImperfectReferenceROC, which also lets the errors depend on the tests"),
    ],
)
def test_labels_expose_a_shape_that_decides_the_answer(error, rival):
    options = {"verification": 1, "reference_error": error}
    design = datasets.ContinuousDesign([[0], [3]], [[2.0]], [300, 300], "lognormal", **options)
    X, y, _ = design.sample(0)
    reference = "imperfect" if error else "exact"
    model = rm.GaussianMixtureROC2(reference=reference)
    problems(model, X, y)
    assert (model.diagnostics_.grade, model.diagnostics_.advice) == ("doubtful", f"Use {rival}.")
    problems(model.set_params(power_transform="log"), X, y)
    assert model.diagnostics_.grade == "supported"


def test_the_test_of_normality_is_shapiro_and_wilks_and_keeps_its_level():
    rng = np.random.default_rng(0)
    one = rng.gamma(9, size=(60, 1))
    assert shapiro_wilk(one) == pytest.approx(stats.shapiro(one[:, 0]).pvalue, rel=1e-3)
    mixing = [[1, 5, 0], [0, 3, 1], [0, 0, 0.2]]
    found = np.array([shapiro_wilk(rng.normal(size=(40, 3)) @ mixing) for _ in range(600)])
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_normality_is_information_and_no_warning():
    rng, y = np.random.default_rng(0), np.arange(600) % 2
    X = np.where(y[:, None], rng.uniform(0, 3.5, (600, 2)), rng.normal(size=(600, 2)))
    checks = rm.GaussianMixtureROC2().fit(X, y).diagnostics_
    assert checks.normality[1] < 0.001 < checks.normality[0]
    assert checks.grade == "supported" and "Shapiro-Wilk" in str(checks)


def test_a_large_class_is_thinned_to_the_size_that_roystons_approximation_allows():
    scores = np.random.default_rng(0).normal(size=(7000, 1))
    assert shapiro_wilk(scores) == pytest.approx(stats.shapiro(scores[::2, 0]).pvalue, rel=1e-3)


def test_a_class_with_one_value_of_a_test_is_named():
    X, _, y = datasets.hsieh_table_iv(1, 128).sample(0)
    X[y == 0, 0] = 0
    printed = text(rm.GaussianMixtureROC2(random_state=0).fit(X, y).diagnostics_)
    assert "In class 0 of 'x0', 100% of subjects share one value" in printed
    assert "nan" not in printed


def test_every_start_is_counted_at_the_optimum_that_it_reached():
    def n_counted(n_init):
        model = rm.GaussianMixtureROC3(n_init=n_init, random_state=0)
        optima = model.fit(datasets.kang(1).sample(0).X).diagnostics_.optima
        return sum(each.n_starts for each in optima)

    assert n_counted(40) == 40 + n_counted(None)
