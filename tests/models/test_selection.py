"""Verification that depends on the subgroup biases the whole study's estimate, and must say so."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rocmix as rm

WORDS = "Verification depends on the subgroup"


def study(chance, seed=0, n=1500):
    """The first group has few cases and a good test. `chance` takes the result and the group."""
    rng = np.random.default_rng(seed)
    g = rng.integers(2, size=n)
    y = (rng.random(n) < np.where(g, 0.6, 0.1)).astype(float)
    x = rng.normal(size=n) + y * np.where(g, 0.3, 2.0) + g
    return pd.DataFrame({"x": x, "g": g}), np.where(rng.random(n) < chance(x, g), y, np.nan), y


def by_group(x, g):
    return np.where(g, 0.9, 0.2)


def test_uneven_verification_warns_and_its_remedy_removes_the_bias():
    X, known, y = study(by_group, n=20_000)
    true = rm.EmpiricalROC().fit(X[["x"]], y).auc_[0]
    with pytest.warns(rm.ReliabilityWarning, match=f"{WORDS} 'g': it was 90% in group 1"):
        model = rm.VerificationBiasedVUS(subgroup="g").fit(X, known)
    biased = model.confidence_interval()
    assert biased[0].high < true and WORDS in biased.warnings[0]

    mended = rm.VerificationBiasedVUS(subgroup="g", covariates=["g"]).fit(X, known)
    assert mended.confidence_interval()[0].low < true < mended.confidence_interval()[0].high


@pytest.mark.parametrize(
    "estimator",
    [
        rm.VerificationBiasedOrdinalVUS(),
        rm.GaussianMixtureROC2(diagnose=False),
        rm.SemiparametricROC(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_other_estimators_warn_too(estimator):
    X, known, _ = study(by_group, n=400)
    if isinstance(estimator, rm.VerificationBiasedOrdinalVUS):
        X = X.assign(x=np.digitize(X.x, [0.5, 1.5]))
    with pytest.warns(rm.ReliabilityWarning, match=WORDS):
        estimator.set_params(subgroup="g", random_state=0).fit(X, known)


@pytest.mark.may_warn("verification probability near 0")
@pytest.mark.parametrize(
    "chance",
    [lambda x, g: 0.4, lambda x, g: expit(x - 1), lambda x, g: np.where(x > 1, 0.9, 0.2)],
    ids=["at random", "smoothly", "by a cut-off"],
)
def test_groups_that_differ_only_through_the_test_do_not_warn(chance):
    for seed in range(10):
        X, known, _ = study(chance, seed)
        result = rm.VerificationBiasedVUS(subgroup="g").fit(X, known).confidence_interval()
        assert not any(WORDS in warning for warning in result.warnings)


def test_stated_probabilities_need_no_warning():
    X, known, _ = study(by_group)
    model = rm.VerificationBiasedVUS(subgroup="g")
    assert not model.fit(X, known, verification_probability=by_group(X.x, X.g))._problems


def test_labels_of_one_end_alone_do_not_support_a_mixture():
    X, y, _ = rm.datasets.hsieh(1, 400, verification=1).sample(0)
    at_random, positives = np.arange(400) % 2 == 0, X[:, 0] > np.quantile(X[:, 0], 0.3)
    grades = [
        rm.GaussianMixtureROC2().fit(X, np.where(verified, y, -1)).diagnostics_.grade
        for verified in (at_random, positives)
    ]
    assert grades == ["supported", "plausible"]


def test_a_label_that_an_even_sample_would_have_reached_is_named():
    """Twelve of the label 0 were to be expected: too few to call them out of reach."""
    rng = np.random.default_rng(0)
    label = np.repeat([0, 1], [100, 500])
    y = np.where(rng.random(600) < 0.85, label, 1 - label)
    X = (rng.normal(size=600) + y)[:, None]
    truth = np.where((label == 1) & (np.arange(600) % 7 == 0), y, -1)
    with pytest.warns(
        rm.ReliabilityWarning, match="Nobody was verified among the 100 subjects with"
    ):
        rm.ImperfectReferenceROC(random_state=0).fit(X, label, truth=truth)


def warnings_in_clusters(verified, **design):
    """Forty clusters of 50, of which every other is in group 1. `verified` takes the clusters."""
    rng = np.random.default_rng(1)
    cluster = np.arange(2000) // 50
    y = (rng.random(2000) < 0.4).astype(float)
    X = pd.DataFrame({"x": rng.normal(size=2000) + y, "g": cluster % 2, "c": cluster, "w": 1.0})
    X = X[["x", "g", *design.values()]]
    known = np.where(verified(cluster, rng), y, np.nan)
    model = rm.VerificationBiasedVUS(subgroup="g", **design).fit(X, known)
    return " ".join(model.confidence_interval().warnings)


DESIGNS = pytest.mark.parametrize(
    "design", [{"cluster": "c"}, {"cluster": "c", "survey_weight": "w"}]
)


@DESIGNS
@pytest.mark.expects(WORDS)
def test_subjects_verified_one_by_one_warn_in_clusters_too(design):
    def one_by_one(cluster, rng):
        return rng.random(len(cluster)) < np.where(cluster % 2, 0.8, 0.3)

    assert WORDS in warnings_in_clusters(one_by_one, **design)


@DESIGNS
def test_clusters_verified_whole_count_as_few(design):
    """Twelve of 20 clusters against 8 of 20 is chance, but 600 of 1,000 against 400 is not."""

    def whole(cluster, _):
        return cluster // 2 < np.where(cluster % 2, 12, 8)

    assert WORDS not in warnings_in_clusters(whole, **design)
    with pytest.warns(rm.ReliabilityWarning, match=WORDS):
        warnings_in_clusters(whole)
