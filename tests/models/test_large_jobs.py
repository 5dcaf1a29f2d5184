"""The routes that only large jobs take give the same answers, show progress, or refuse at once."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from rocmix import _checks, _linalg, _parallel, datasets
from rocmix._intervals.methods.order_statistics import OrderStatistics
from rocmix._logistic import fit_logistic
from rocmix._measures import Stack
from rocmix._measures.classifier import PrecisionAtRecall
from rocmix.plot._classifier import _large_and_plain


def test_large_matrices_are_inverted_and_a_bad_one_spoils_no_other():
    roots = np.random.default_rng(0).normal(size=(2, 3, 40, 60))
    matrices = roots @ roots.swapaxes(2, 3)
    matrices[1, 2, 5, 5] = -1
    inverses, logs = _linalg.invert(matrices.transpose(2, 3, 0, 1))
    good = np.arange(6).reshape(2, 3) < 5
    assert_allclose(inverses.transpose(2, 3, 0, 1)[good], np.linalg.inv(matrices[good]), atol=1e-12)
    assert_allclose(logs[good], np.linalg.slogdet(matrices[good])[1])
    assert np.isnan(logs[1, 2])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_information_of_many_terms_is_the_sum_over_subjects(n_classes):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(400), rng.normal(size=(59, 400))])
    y = rng.integers(n_classes, size=400)
    weights = rng.poisson(1, (2, 400))
    fit = fit_logistic(design, weights[:, None] * (y == np.arange(n_classes)[:, None]), 1.0)
    odds = np.exp(fit.log_odds[1])
    p = odds / (1 + odds.sum(axis=0))
    expected = np.diag(np.tile([0.0] + [1] * 59, n_classes - 1))
    for w, own, x in zip(weights[1], p.T, design.T, strict=True):
        expected += w * np.kron(np.diag(own) - np.outer(own, own), np.outer(x, x))
    assert_allclose(fit.information[1], expected, atol=1e-3)
    if n_classes == 2:
        peer = LogisticRegression(tol=1e-10, max_iter=1000).fit(design[1:].T, y, weights[1])
        assert_allclose(fit.coefficients[1, 0, 1:], peer.coef_[0], atol=1e-4)


def test_the_points_of_a_band_together_are_those_one_at_a_time():
    X, _, y = datasets.hsieh(2).sample(0)
    model = rm.EmpiricalROC().fit(X.round(1), y)._model
    weights = np.random.default_rng(0).poisson(model.study.counts, (5, len(model.study.counts)))
    weights[3] = 0  # a failed resample
    classes = model.refit(weights.astype(float), "fit")[0]
    measures = (*map(PrecisionAtRecall, [0.01, 0.5, 0.75, 1.0]), rm.AUC(), PrecisionAtRecall(0.3))
    together = Stack(measures)(classes)
    assert_allclose(together, np.hstack([measure(classes) for measure in measures]))
    assert np.isnan(together).all(axis=1).tolist() == [False, False, False, True, False]


BINARY = datasets.BinaryDesign([0.85] * 5, 0.9, [350, 150]).sample(0).X
FITS = {
    "EM": (rm.GaussianMixtureROC2(diagnose=False), datasets.hsieh(1).sample(0).X, None),
    "BFGS": (rm.LatentClassROC(dependence=[(0, 1)], n_init=2), BINARY, None),
    "Newton": (rm.VerificationBiasedVUS(), *datasets.hsieh(2, verification=0.7).sample(0)[:2]),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_long_fit_counts_its_steps_only_when_asked(kind, capsys, monkeypatch):
    estimator, X, y = FITS[kind]
    for verbose, seconds in (True, 0), (False, 0), (True, np.inf):
        monkeypatch.setattr(_parallel, "_SECONDS_UNSHOWN", seconds)
        estimator.set_params(verbose=verbose, random_state=0).fit(X, y)
        assert ("Fitting" in capsys.readouterr().err) == (verbose and not seconds)


def test_subgroups_are_counted(capsys):
    X, _, y = datasets.hsieh(2, 300).sample(0)
    model = rm.EmpiricalROC(subgroup=2, verbose=True).fit(np.c_[X, np.arange(300) % 3], y)
    model.subgroup_intervals(method="delong")
    assert re.search(r"Subgroups.* 0/3", capsys.readouterr().err)


def test_a_covariate_with_too_many_levels_is_not_resampled(monkeypatch):
    monkeypatch.setitem(_checks.LIMITS, "coefficients to refit", 5)
    X, y, _ = datasets.hsieh(2, 600, verification=0.7).sample(0)
    frame = pd.DataFrame({"a": X[:, 0], "site": list("uvwxyz") * 100})
    model = rm.VerificationBiasedVUS(covariates=["site"]).fit(frame, y)
    for method in "bootstrap", "jackknife", "posterior":
        with pytest.raises(ValueError, match=r"coefficients to refit: 7.*Merge rare levels"):
            model.confidence_interval(method=method)
    assert model.confidence_interval(method="delta")[0].low < model.auc_[0]


def test_a_mixture_with_too_many_parameters_is_not_sampled(monkeypatch):
    monkeypatch.setitem(_checks.LIMITS, "parameters to sample", 10)
    X, _, truth = datasets.hsieh(1).sample(0)
    model = rm.GaussianMixtureROC2(diagnose=False)
    model.fit(X, truth)  # its default needs no posterior
    with pytest.warns(rm.ReliabilityWarning, match=r"has 11 parameters.*Fit fewer tests"):
        model.fit(X)
    with pytest.raises(ValueError, match=r"parameters to sample.*Fit fewer tests"):
        model.confidence_interval(method="posterior")


@pytest.mark.slow
@pytest.mark.may_warn("The disease model shows separation")
@pytest.mark.parametrize(("n_subjects", "refused"), [(500, True), (1500, False)])
def test_a_bootstrap_that_many_tests_would_bias_is_refused(n_subjects, refused):
    means, covariance = np.outer([0, 1.5], np.ones(50)), 0.6 * np.eye(50) + 0.4
    design = datasets.ContinuousDesign(means, covariance, [2, 1], verification=0.5)
    model = rm.VerificationBiasedVUS().fit(*design.resized(n_subjects).sample(0)[:2])
    if refused:
        with pytest.raises(ValueError, match=r"too overfitted.*Fit fewer tests"):
            model.confidence_interval()
    else:
        ci = model.confidence_interval(method=rm.Bootstrap(40, "normal", random_state=0))
        assert "has 50 terms" in str(ci)


def test_the_band_from_the_ranks_of_the_cases_is_near_the_bootstraps():
    X, _, y = datasets.hsieh(1).resized(1200).sample(0)
    X[:, 1] *= -1
    X[::7, 0] = np.nan
    model = rm.EmpiricalROC(direction=["higher", "lower"], missing="available", random_state=0).fit(
        X, y
    )
    measures = [PrecisionAtRecall(recall) for recall in (0.5, 0.7, 0.9)]

    def limits(method):
        bands = model._intervals(0.9, method, measures)
        return np.array([(ci[j].low, ci[j].high) for ci in bands for j in (0, 1)])

    ranks, resampled = limits(OrderStatistics()), limits(rm.Bootstrap(1000))
    assert_allclose(ranks, resampled, atol=0.012)
    assert np.diff(ranks).mean() == pytest.approx(np.diff(resampled).mean(), rel=0.08)


@pytest.mark.parametrize(("floor", "by_ranks"), [(-np.inf, True), (2, False)])
def test_tied_cases_get_the_bootstraps_band(floor, by_ranks):
    X, _, y = datasets.hsieh(1).resized(2400).sample(0)
    X[:, 0] = np.maximum(X[:, 0], floor)
    assert _large_and_plain(rm.EmpiricalROC().fit(X, y)._model) == by_ranks


@pytest.mark.slow
def test_many_dependent_raters_with_gaps_reach_the_optimum_near_the_truth():
    X = datasets.BinaryDesign([0.8] * 24, 0.9, [700, 300], 0.3).sample(0).X.astype(float)
    X[np.random.default_rng(0).random(X.shape) > 0.5] = np.nan
    model = rm.LatentClassROC(dependence="shared").fit(X)._model
    objective, structure = model.objective, model.structure
    rates = np.array([[0.9, 0.1], [0.2, 0.8]])[None, :, None].repeat(24, axis=2)
    truth = structure.coordinates(np.array([[[0.7, 0.3]]]), rates, np.log(0.3 / 0.7) / 2)

    def loss(point):
        return tuple(-each[0] for each in objective(point[None], model.study.counts[None]))

    best = minimize(loss, truth[0], jac=True, method="L-BFGS-B", tol=1e-13)
    assert model.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
