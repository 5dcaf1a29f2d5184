"""Fitting the mixtures."""

import numpy as np
import pytest
from helpers import expects, may_warn, partly_verified
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture

from rocmix import GaussianMixtureROC2, GaussianMixtureROC3, ReliabilityWarning, datasets
from rocmix._inference.optima import best_optimum, make_starts, rank

PLAIN = {"shrinkage": 0, "reg_covar": 0, "diagnose": False}


def joint_densities(model, X):
    parts = zip(model.weights_, model.means_, model.covariances_, strict=True)
    return np.column_stack([w * stats.multivariate_normal(m, c).pdf(X) for w, m, c in parts])


@expects("EM did not converge")
@may_warn("rule is not monotone")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["full", "tied", "diag"])
@pytest.mark.parametrize("steps", [1, 7, 40])
def test_plain_em_follows_scikit_learn_step_for_step(kind, steps):
    design = datasets.kang(3)
    X = design.sample(0).X
    covariances = {
        "full": design.covariances,
        "tied": design.covariances[0],
        "diag": np.full((3, 2), 4.0),
    }[kind]
    shared = {
        "covariance_type": kind,
        "weights_init": [0.3, 0.3, 0.4],
        "means_init": design.means,
        "tol": 0,
        "max_iter": steps,
    }
    precisions = 1 / covariances if kind == "diag" else np.linalg.inv(covariances)
    peer = GaussianMixture(3, precisions_init=precisions, reg_covar=0, **shared).fit(X)
    ours = GaussianMixtureROC3(
        covariances_init=covariances, accelerate=False, **shared, **PLAIN
    ).fit(X)
    order = np.argsort((peer.means_ / X.std(axis=0)).sum(axis=1))  # rocmix puts classes in order
    assert_allclose(ours.weights_, peer.weights_[order], rtol=1e-9)
    assert_allclose(ours.means_, peer.means_[order], rtol=1e-9)
    assert_allclose(
        ours.covariances_, peer.covariances_[... if kind == "tied" else order], rtol=1e-9
    )
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X)[:, order], rtol=1e-8)
    for name in ("score_samples", "aic", "bic"):
        assert_allclose(getattr(ours, name)(X), getattr(peer, name)(X), rtol=1e-8)
    assert (ours.n_iter_, ours.converged_) == (steps, False)


@pytest.mark.parametrize("configuration", [2, 3])
def test_acceleration_reaches_plain_ems_optimum(configuration):
    X = datasets.kang(configuration).sample(1).X
    model = GaussianMixtureROC3(shrinkage=0, diagnose=False).fit(X)._model
    weights = np.random.default_rng(0).multinomial(150, np.ones(150) / 150, 500) * 1.0
    with np.errstate(all="ignore"):
        fast, plain = (
            best_optimum(
                model.likelihood.with_settings(accelerate=flag), model.solution.state, weights
            )
            for flag in (True, False)
        )
    assert np.mean(np.abs(fast.log_likelihood - plain.log_likelihood) < 0.01) >= 0.98
    assert fast.n_iter.mean() < 0.7 * plain.n_iter.mean()


def test_giving_up_on_starts_saves_steps_and_keeps_the_winner():
    model = GaussianMixtureROC3(diagnose=False).fit(datasets.kang(2).sample(0).X)._model
    weights = np.random.default_rng(0).multinomial(150, np.ones(150) / 150, 100) * 1.0
    with np.errstate(all="ignore"):
        together = best_optimum(model.likelihood, model.starts, weights)
        apart = [
            best_optimum(model.likelihood, start[:, None], weights) for start in model.starts.T
        ]
        best = np.max(
            [rank(model.likelihood, s.state, s.log_likelihood, weights) for s in apart], axis=0
        )
        found = rank(model.likelihood, together.state, together.log_likelihood, weights)
    assert np.mean(found > best - 0.05) >= 0.97


def test_labels_give_each_class_its_sample_moments():
    X, _, y = datasets.kang(3, (20, 30, 50)).sample(0)
    model = GaussianMixtureROC3(direction=["higher", "lower"]).fit(X * [1, -1], y)
    assert model.shrinkage_ == 0
    assert_allclose(model.weights_, [0.2, 0.3, 0.5])
    for k in range(3):
        assert_allclose(model.means_[k], (X * [1, -1])[y == k].mean(axis=0))
        assert_allclose(model.covariances_[k], np.cov((X * [1, -1])[y == k].T), rtol=1e-6)


def test_shrinkage_adds_pseudo_subjects_with_the_pooled_covariance():
    X, _, y = datasets.kang(2, (20, 30, 50)).sample(0)
    scatter = np.array([np.cov(X[y == k].T) * ((y == k).sum() - 1) for k in range(3)])
    expected = (scatter + 5 * scatter.sum(axis=0) / 97) / np.array([24, 34, 54])[:, None, None]
    assert_allclose(GaussianMixtureROC3(shrinkage=5).fit(X, y).covariances_, expected, rtol=1e-6)


def test_partial_labels_fix_the_verified_and_share_out_the_rest():
    X, y, _ = partly_verified()
    model = GaussianMixtureROC3(**PLAIN).fit(X, y)
    joint = joint_densities(model, X) * np.where(y[:, None] < 0, 1, np.eye(3)[y])
    shares = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(model.log_likelihood_, np.log(joint.sum(axis=1)).sum())
    assert_allclose(model.means_, shares.T @ X / shares.sum(axis=0)[:, None], atol=1e-5)


def test_an_ignored_reference_only_names_the_classes():
    X, _, y = datasets.kang(1).sample(0)
    ignored = GaussianMixtureROC3(reference="ignore").fit(
        X, np.random.default_rng(0).permutation(y) + 1
    )
    assert_array_equal(ignored.vus_, GaussianMixtureROC3().fit(X).vus_)
    assert_array_equal(ignored.classes_, [1, 2, 3])


def test_an_imperfect_reference_has_its_error_rates_estimated():
    confusion = np.array([[0.9, 0.1, 0], [0.15, 0.8, 0.05], [0.05, 0.25, 0.7]])
    design = datasets.kang(3, [6000] * 3, verification=0.7, reference_error=confusion)
    X, y, _ = design.sample(0)
    model = GaussianMixtureROC3(reference="imperfect", diagnose=False).fit(X, y)
    assert_allclose(model.confusion_, confusion, atol=0.04)
    assert_allclose(model.vus_, design.true_value(), atol=0.025)
    evidence = np.where(y[:, None] < 0, 1, model.confusion_.T[y])
    assert_allclose(
        model.log_likelihood_, np.log((joint_densities(model, X) * evidence).sum(axis=1)).sum()
    )
    assert (GaussianMixtureROC3(diagnose=False).fit(X, y).vus_ < design.true_value() - 0.04).all()


@pytest.mark.parametrize(
    ("name", "shift"), [("box-cox", 0), ("yeo-johnson", 0), ("yeo-johnson", -2)]
)
def test_powers_maximise_the_likelihood_with_its_jacobian(name, shift):
    X = np.exp(datasets.hsieh_table_iv(2).sample(0).X / 3) + shift
    model = GaussianMixtureROC2(power_transform=name, **PLAIN).fit(X)
    transform = stats.boxcox if name == "box-cox" else stats.yeojohnson

    def profile(powers):
        def apply(values):
            return np.column_stack([transform(v, p) for v, p in zip(values.T, powers, strict=True)])

        jacobian = np.log((apply(X + 1e-6) - apply(X - 1e-6)) / 2e-6).sum()
        return GaussianMixtureROC2(**PLAIN).fit(apply(X)), jacobian

    def loss(powers):
        fit, jacobian = profile(powers)
        return -fit.log_likelihood_ - jacobian

    best = minimize(loss, model.lambdas_ + 0.1, method="Nelder-Mead", options={"xatol": 1e-3})
    assert_allclose(model.lambdas_, best.x, atol=5e-3)
    assert_allclose([model.log_likelihood_, model.score(X) * len(X)], -best.fun, atol=1e-3)
    by_hand = profile(model.lambdas_)[0]
    assert_allclose(model.means_, by_hand.means_, atol=1e-4)
    assert_allclose(model.covariances_, by_hand.covariances_, atol=1e-4)


@may_warn("The data do not show")
def test_bic_compares_across_transforms():
    X = datasets.kang(1, distribution="lognormal").sample(0).X
    bic = {
        t: GaussianMixtureROC3(power_transform=t).fit(X).bic(X) for t in (None, "log", "box-cox")
    }
    assert bic["log"] < bic["box-cox"] < bic[None] - 50
    assert_allclose(
        bic["log"], GaussianMixtureROC3().fit(np.log(X)).bic(np.log(X)) + 2 * np.log(X).sum()
    )


@pytest.mark.parametrize("transform", [None, "box-cox", "yeo-johnson"])
def test_samples_follow_the_fit(transform):
    X, _, y = datasets.hsieh(1, 400).sample(0)
    X = np.exp(X / 3) - 1.2 * (transform == "yeo-johnson")
    settings = {
        "power_transform": transform,
        "diagnose": False,
        "classes": ["no", "yes"],
        "random_state": 0,
    }
    model = GaussianMixtureROC2(**settings).fit(X, np.array(["no", "yes"])[y])
    again = GaussianMixtureROC2(**settings).fit(*model.sample(40_000))
    assert_allclose(again.auc_, model.auc_, atol=0.004)
    assert_allclose(again.means_, model.means_, atol=0.03)


@pytest.mark.parametrize("kind", ["auto", "quantile", "kmeans", "random"])
def test_starts_differ_and_the_stored_fit_is_the_one_scored(kind):
    X = datasets.kang(3).sample(2).X
    model = GaussianMixtureROC3(init_params=kind, n_init=14, random_state=0, diagnose=False)
    labels = model.fit_predict(X)
    assert np.unique(make_starts(model._model.likelihood, kind, 14, 0), axis=1).shape[1] >= 8
    assert_allclose(model.log_likelihood_, np.log(joint_densities(model, X).sum(axis=1)).sum())
    assert_array_equal(labels, model.fit(X).predict(X))
    assert (np.diff((model.means_ / X.std(axis=0)).sum(axis=1)) > 0).all()


def test_means_alone_are_a_start():
    design = datasets.kang(1)
    X = design.sample(0).X
    started = GaussianMixtureROC3(direction="lower", means_init=-design.means).fit(-X)
    assert_allclose(started.vus_, GaussianMixtureROC3().fit(X).vus_, atol=1e-6)


def test_a_class_of_a_few_outliers_does_not_win():
    X = np.vstack([datasets.hsieh_table_iv(3, 120).sample(0).X, [[9, 9], [9.01, 9], [9, 9.01]]])
    model = GaussianMixtureROC2(shrinkage=0, init_params="random", n_init=200, random_state=0).fit(
        X
    )
    assert any(
        not o.sound and o.log_likelihood > model.log_likelihood_ for o in model.diagnostics_.optima
    )
    assert model.diagnostics_.optima[0].sound
    assert model.weights_.min() * len(X) > 5


@pytest.mark.parametrize("seed", range(4))
def test_the_default_tolerance_is_tight_enough_for_overlapping_classes(seed):
    X = datasets.ContinuousDesign([[0], [1.5]], [[1]], [300, 100]).sample(seed).X
    default, strict = (
        GaussianMixtureROC2(diagnose=False, **s).fit(X) for s in ({}, {"tol": 1e-12})
    )
    assert_allclose(default.auc_, strict.auc_, atol=0.005)


def test_a_large_study_gets_the_same_optimum_as_a_full_search():
    design = datasets.kang(2, [4000] * 3)
    X = design.sample(0).X
    searched, told = (GaussianMixtureROC3(**s).fit(X) for s in ({}, {"means_init": design.means}))
    assert_allclose(searched.vus_, told.vus_, atol=1e-5)
    assert searched.diagnostics_.optima[0].log_likelihood == pytest.approx(searched.log_likelihood_)


def test_unfinished_em_is_reported():
    with pytest.warns(ReliabilityWarning, match="max_iter"):
        GaussianMixtureROC3(max_iter=2, diagnose=False).fit(datasets.kang(3).sample(0).X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "gold"}, "reference must be one of 'exact'"),
        ({"reference": "imperfect"}, "needs the fallible diagnosis"),
        ({"covariance_type": "spherical"}, "'full', 'tied', 'diag'"),
        ({"shrinkage": -1}, "shrinkage"),
        ({"tol": np.nan}, "tol"),
        ({"n_init": 0}, "n_init"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "1"}, "random_state"),
        ({"direction": ["higher"]}, "1 entries, but there are 2 tests"),
        ({"direction": "up"}, "'higher', 'lower'"),
        ({"missing": "mean"}, "'drop', 'raise'"),
        ({"classes": [0, 1]}, "needs 3 classes"),
        ({"means_init": [[0, 0], [1, 1]]}, r"means_init must have shape \(3, 2\)"),
        ({"weights_init": [1, 1, 1]}, "sum to 1"),
        ({"covariances_init": [[[1, 2], [2, 1]]] * 3}, "positive definite"),
        ({"power_transform": "log"}, "'x0' holds -.* needs positive"),
    ],
)
def test_bad_settings_are_refused_and_leave_nothing_fitted(settings, message):
    model = GaussianMixtureROC3(**settings)
    with pytest.raises(ValueError, match=message):
        model.fit(datasets.kang(1).sample(0).X)
    assert not [name for name in vars(model) if name.endswith("_")]
    with pytest.raises(NotFittedError):
        model.confidence_interval()


def test_the_samplers_sums_leave_single_precision_for_a_needle_of_a_class(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(0, 1, 100), rng.normal(4, 1, 100)][:, None]
    model = GaussianMixtureROC2(diagnose=False, n_init=1, random_state=0).fit(X)._model
    likelihood, counts = model.likelihood, model.study.counts
    monkeypatch.setattr("rocmix._inference.likelihood._ROUGH_ENOUGH", 0.1)
    exact = likelihood.e_step(model.parameters, counts[None])[0]
    assert_allclose(likelihood.rough_sums(model.parameters, counts), exact, rtol=1e-12)
