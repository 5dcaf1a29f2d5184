"""The two corrections for verification bias, and the sweep."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    LIVER,
    SHORT_CHAINS,
    count_tuples,
    data_for,
    expects,
    limits,
    may_warn,
    partly_verified,
)
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC

import rocmix as rm
from rocmix import VerificationBiasedOrdinalVUS as Ordinal
from rocmix import VerificationBiasedVUS as Continuous
from rocmix import datasets

CORRECTIONS = ["fi", "msi", "ipw", "spe"]


def logistic():
    return LogisticRegression(C=1e12, tol=1e-12, max_iter=10_000)


def with_site(ratings=True):
    X, y, _ = partly_verified(size=150, ratings=ratings)
    site = np.random.default_rng(0).choice(["north", "south", "west"], len(y))
    return pd.DataFrame({"site": site, "a": X[:, 0], "b": X[:, 1]}), y


@pytest.mark.parametrize("gamma", [0, 0.8])
def test_paired_ratings_share_out_their_joint_cells(gamma):
    X, y, _ = data_for(Ordinal)
    cells = np.unique(X, axis=0)
    weights = []
    for cell in cells:
        labels = y[(cell == X).all(axis=1)]
        seen = np.bincount(labels[labels >= 0], minlength=3)
        tilted = seen * np.exp(gamma * np.arange(3))
        weights.append(seen + (labels < 0).sum() * tilted / tilted.sum())
    apart = np.kron(np.eye(3), np.ones((len(cells), 1))) * np.tile(weights, (3, 1))
    expected = [count_tuples(np.tile(ratings, 3), apart) for ratings in cells.T]
    model = Ordinal(nonignorable=gamma).fit(X, y)
    assert_allclose(model.vus_, expected)
    assert_allclose(model.predict_proba(cells), weights / np.sum(weights, axis=1, keepdims=True))
    assert_allclose(model.naive_vus_, Ordinal().fit(X[y >= 0], y[y >= 0]).vus_)


def test_each_pattern_is_a_fit_to_its_own_subjects():
    frame, y = with_site()
    model = Ordinal(covariates=["site"]).fit(frame[["site", "a"]], y)
    results = model.pattern_intervals(method="delta")
    assert list(results) == model.patterns_ == [("north",), ("south",), ("west",)]
    for (site,), vus in zip(model.patterns_, model.pattern_vus_, strict=True):
        alone = Ordinal().fit(frame.loc[frame.site == site, ["a"]], y[frame.site == site])
        assert_allclose(vus, alone.vus_)
        assert_allclose(limits(results[(site,)]), limits(alone.confidence_interval(method="delta")))
    assert_allclose(Ordinal(covariates=0).fit(frame[["site", "a"]].to_numpy(), y).vus_, model.vus_)


def test_a_pattern_without_a_class_is_named_and_left_out():
    frame, y = with_site()
    frame.loc[(frame.site == "west") & (y == 2), "site"] = "north"
    model = Ordinal(covariates=["site"]).fit(frame[["site", "a"]], y)
    assert np.isnan(model.pattern_vus_[2, 0])
    with pytest.warns(rm.ReliabilityWarning, match="'west'.*left out"):
        assert len(model.pattern_intervals()) == 2


def test_an_empty_cell_is_named_and_only_it_is_modelled():
    design = datasets.chi_zhou("II", sizes=[3000] * 3)
    X, y, _ = design.sample(0)
    full = Ordinal().fit(X, y)
    y[X[:, 0] == 3] = -1
    with pytest.raises(ValueError, match="subjects with x0=3"):
        Ordinal(empty_cells="raise").fit(X, y)
    with pytest.warns(rm.ReliabilityWarning, match=f"among {np.sum(X == 3)} subjects with x0=3"):
        model = Ordinal().fit(X, y)
    assert_allclose(*(m.predict_proba([[1], [2], [4], [5]]) for m in (model, full)))
    assert np.isnan(model.vus_).all()

    # With 1 in 200 verified, the same cell may be empty by chance.
    X, _, truth = design.sample(0)
    y = np.r_[np.where(X[:, 0] == 3, -1, truth), np.full(len(X), -1)]
    weights = np.repeat([0.005, 0.995], len(X))
    with pytest.raises(ValueError, match="the cell x0=3"):
        Ordinal(empty_cells="raise").fit(np.r_[X, X], y, weights)
    with pytest.warns(rm.ReliabilityWarning, match=f"{np.mean(X == 3):.1%} of all"):
        model = Ordinal().fit(np.r_[X, X], y, weights)
    assert_allclose(model.vus_, design.true_value(), atol=0.015)


@pytest.mark.parametrize("empty_cells", ["model", "raise"])
def test_a_cell_with_one_verified_subject_survives_resampling(empty_cells):
    X, y, _ = datasets.chi_zhou("III").sample(0)
    y[np.flatnonzero((X[:, 0] == 2) & (y >= 0))[1:]] = -1
    model = Ordinal(empty_cells=empty_cells, random_state=0).fit(X, y)
    assert model.confidence_interval()[0].low < 0.5164 < model.confidence_interval()[0].high
    for method in ("jackknife", "bootstrap"):
        with pytest.warns(rm.ReliabilityWarning, match="1 of the 135 subjects with x0=2"):
            result = model.confidence_interval(method=method)
        assert result.n_failed == 0
        assert result[0].low < 0.5164 < result[0].high
    with pytest.warns(rm.ReliabilityWarning, match="Delta understates"):
        model.confidence_interval(method="delta")


@may_warn("model shows separation")
@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("n_classes", [2, 3, 4])
def test_corrections_count_tuples_of_different_subjects(correction, n_classes):
    rng = np.random.default_rng(n_classes)
    truth = np.arange(14) % n_classes
    X = rng.integers(3, size=(14, 1)) + (truth[:, None] > 1) * 1.0
    X[:n_classes] = 1.5
    y, counts = np.where(np.arange(14) % 5 == 4, -1, truth), np.r_[2, 0, 2, np.ones(11, int)]
    model = Continuous(correction=correction).fit(X, y, counts)
    X, y = X.repeat(counts, axis=0), y.repeat(counts)
    V, D = (y >= 0)[:, None], np.eye(n_classes)[y]
    rho = logistic().fit(X[y >= 0], y[y >= 0]).predict_proba(X)
    pi = logistic().fit(X, y >= 0).predict_proba(X)[:, 1:]
    weights = {
        "fi": rho,
        "msi": V * D + ~V * rho,
        "ipw": V * D / pi,
        "spe": V * D / pi - rho * (V - pi) / pi,
    }
    assert_allclose(model.vus_, count_tuples(X[:, 0], weights[correction]), atol=1e-5)


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_with_everybody_verified_only_fi_differs_from_the_empirical(correction):
    X, _, y = partly_verified()
    difference = (
        Continuous(correction=correction).fit(X.round(1), y).vus_
        - Ordinal().fit(X.round(1), y).vus_
    )
    assert (np.abs(difference).max() < 1e-12) == (correction != "fi")


@pytest.mark.parametrize("correction", ["msi", "ipw", "spe"])
@pytest.mark.parametrize("gamma", [0, -1])
def test_saturated_models_give_the_ordinal_estimate(correction, gamma):
    continuous = Continuous(correction=correction, nonignorable=gamma).fit(*LIVER)
    assert_allclose(continuous.vus_, Ordinal(nonignorable=gamma).fit(*LIVER).vus_, atol=1e-3)


def test_a_users_pipeline_gets_its_columns_and_is_refitted():
    frame, y = with_site(ratings=False)
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]), remainder="passthrough"
    )
    default = Continuous(covariates=["site"], random_state=0).fit(frame, y)
    own = Continuous(
        covariates=["site"],
        disease_model=make_pipeline(encode, logistic()),
        verification_model=logistic(),
        random_state=0,
    ).fit(frame, y)
    assert_allclose(own.predict_proba(frame), default.predict_proba(frame), atol=1e-4)
    method = rm.Bootstrap(20)
    assert_allclose(
        *(limits(m.confidence_interval(0.8, method=method)) for m in (own, default)), atol=1e-4
    )
    with pytest.raises(ValueError, match="use Bootstrap, Jackknife"):
        own.confidence_interval(method="delta")


@expects("Verification is sparse")
def test_any_classifier_serves_the_jackknife_and_is_seeded():
    X, y, _ = partly_verified(size=20)
    nearest = Continuous(correction="msi", disease_model=KNeighborsClassifier(3))
    values = [nearest.fit(np.delete(X, i, 0), np.delete(y, i)).vus_ for i in range(len(y))]
    result = nearest.fit(X, y).confidence_interval(method="jackknife")
    assert_allclose(result.covariance, np.cov(np.transpose(values)) * 59**2 / 60)
    forest = Continuous(disease_model=RandomForestClassifier(5), random_state=0)
    assert forest.fit(X, y).vus_[0] == forest.fit(X, y).vus_[0]
    with pytest.raises(TypeError, match="predict_proba"):
        Continuous(disease_model=SVC()).fit(X, y)


@pytest.mark.parametrize(
    ("chance", "message"),
    [
        (lambda X, _: expit(3 * X[:, 0] - 2), "verification probability near 0"),
        (lambda X, _: 1.0 * (X[:, 1] > 0), "Nobody could have been verified .* x1 below"),
        (lambda X, _: 1.0 * (X[:, 1] > -1.8), "verification model shows separation"),
    ],
)
def test_trouble_with_verification_is_named(chance, message):
    X, y, _ = datasets.hsieh(3, 400, verification=chance).sample(0)
    with pytest.warns(rm.ReliabilityWarning, match=message):
        Continuous().fit(X, y)


def test_a_separated_disease_model_is_named():
    X, y, _ = datasets.ContinuousDesign([[0], [12]], [[1]], [40, 40], verification=0.7).sample(0)
    with pytest.warns(rm.ReliabilityWarning, match="disease model shows separation"):
        Continuous().fit(X, y)


@expects("model shows separation", "The SPE estimate", "Verification is sparse")
def test_an_spe_value_outside_the_range_is_named():
    design = datasets.ContinuousDesign([[0], [3]], [[1]], [20, 20], verification=0.5)
    fits = [Continuous().fit(*design.sample(seed)[:2]) for seed in range(200)]
    outside = [fit for fit in fits if fit._model.fitted.volume().max() > 1 + 1e-6]
    assert outside
    assert all(fit.vus_[0] == fit.confidence_interval()[0].estimate == 1 for fit in outside)
    assert all("outside [0, 1]" in " ".join(fit.confidence_interval().warnings) for fit in outside)


@pytest.mark.parametrize("kind", [Ordinal, Continuous])
def test_the_true_nonignorable_value_removes_the_bias(kind):
    design = datasets.chi_zhou(
        "II",
        sizes=[100_000] * 3,
        verification=lambda X, truth: expit(0.3 * X[:, 0] - 2 + 1.5 * truth),
    )
    X, y, _ = design.sample(0)
    assumed, true = (
        kind(nonignorable=g).fit(X, y).vus_[0] - design.true_value()[0] for g in (0, -1.5)
    )
    assert abs(true) < 0.005 < abs(assumed) / 2


@pytest.mark.parametrize("kind", [Ordinal, Continuous])
def test_the_sweep_finds_where_a_limit_crosses_the_null(kind):
    model = kind().fit(*LIVER)
    sweep = rm.sweep_nonignorable(model, null=0.7)
    assert sweep.tipping_points["x0"]
    for point in sweep.tipping_points["x0"]:
        interval = kind(nonignorable=point).fit(*LIVER).confidence_interval()[0]
        assert min(abs(interval.low - 0.7), abs(interval.high - 0.7)) < 5e-4
    assert_allclose(limits(sweep.results[4]), limits(model.confidence_interval()))
    assert f"changes at {sweep.tipping_points['x0'][0]:.2f}" in str(sweep)
    assert len(sweep.to_frame()) == 9


@expects("Verification is sparse")
@may_warn(SHORT_CHAINS, "probability near 0")
@pytest.mark.parametrize("correction", ["spe", "ipw", "fi"])
@pytest.mark.slow
def test_unverified_subjects_drawn_in_groups_give_the_same_posterior(correction, monkeypatch):
    def chance(X, _):
        return 0.01 + 0.03 * (X[:, 0] > np.median(X[:, 0]))

    X, y, _ = rm.datasets.hsieh(2, 4500, verification=chance).sample(0)
    model = rm.VerificationBiasedVUS(correction=correction, random_state=0).fit(X, y)
    measure = rm.PositivePredictiveValue(np.quantile(X, 0.6, axis=0))
    quick = model.confidence_interval(method=rm.Posterior(1000), measure=measure).replicates
    together = model._intervals(0.95, rm.Posterior(1000), [rm.Sensitivity([0, 0]), measure])
    assert np.array_equal(together[1].replicates, quick)
    monkeypatch.setattr("rocmix._models.verification.corrections._WORTHWHILE", np.inf)
    exact = model.confidence_interval(method=rm.Posterior(1000), measure=measure).replicates
    assert not np.array_equal(exact, quick)
    assert (np.abs(quick.mean(axis=0) - exact.mean(axis=0)) < 0.15 * exact.std(axis=0)).all()
    assert_allclose(quick.std(axis=0), exact.std(axis=0), rtol=0.12)
