"""Answers about subgroups that were once wrong, each held to its right value."""

import numpy as np
import pandas as pd
import pytest
from grid.analyses import recorded
from helpers import real
from scipy.special import expit, ndtri

import rocmix as rm


def triple(interval):
    return interval.estimate, interval.low, interval.high


def width(interval):
    return interval.high - interval.low


def sites(rng, auc, n_sites=15, size=75, n_cases=13):
    y = np.tile(np.arange(size) < n_cases, n_sites).astype(int)
    test = rng.normal(np.sqrt(2) * ndtri(auc) * y)
    return pd.DataFrame({"a": test, "site": np.arange(n_sites).repeat(size)}), y


def by_site(X, y):
    model = rm.EmpiricalROC(subgroup="site", random_state=0).fit(X, y)
    return recorded(model.subgroup_intervals).value


def yes_no(positive, tested, **columns):
    """Return a table of one yes/no test by group, and its counts."""
    groups = pd.DataFrame({"g": range(len(tested)), **columns})
    X = pd.concat([groups.assign(a=1), groups.assign(a=0)])
    return X, np.r_[positive, np.subtract(tested, positive)]


@pytest.mark.parametrize("method", ["auto", "emgv", "empb", "emnb"])
@pytest.mark.parametrize("kind", [rm.GaussianMixtureROC2, rm.GaussianMixtureROC3])
def test_a_labelled_mixture_has_subgroup_intervals(kind, method):
    rng = np.random.default_rng(0)
    y = rng.integers(2 if kind is rm.GaussianMixtureROC2 else 3, size=300)
    X = pd.DataFrame({"a": rng.normal(1.3 * y), "g": np.arange(300) % 2})
    method = rm.EMNB(500) if method == "emnb" else method
    groups = kind(subgroup="g", random_state=0).fit(X, y).subgroup_intervals(method=method)
    for group in (0, 1):
        own = X.g == group
        alone = kind(random_state=0).fit(X[own][["a"]], y[own]).confidence_interval(method=method)
        assert triple(groups[group][0]) == pytest.approx(triple(alone[0]), abs=0.02)
        assert groups[group].method == alone.method


@pytest.mark.slow
def test_the_default_priors_uncertainty_does_not_average_away():
    design = rm.datasets.ContinuousDesign([[0], [1]], [[1]], [1400, 600], verification=1)
    design = design.with_options(reference_error=0.1, error_correlation=0.8, validation=100)
    study = design.sample_validated(0)
    X = pd.DataFrame({"a": study.X[:, 0], "g": np.random.default_rng(0).integers(8, size=2000)})
    model = rm.ImperfectReferenceROC(subgroup="g", random_state=0).fit(X, study.y)
    whole = model.confidence_interval()[0]
    assert whole.high - whole.low > 0.24  # nearly all of it is the prior's
    mean = model.subgroup_intervals().adjusted[0]
    assert (mean.low, mean.high) == pytest.approx((whole.low, whole.high), abs=0.04)


@pytest.mark.parametrize("measure", [rm.Sensitivity(), rm.Prevalence()], ids=repr)
@pytest.mark.slow
def test_a_stated_priors_uncertainty_does_not_average_away(measure):
    """With one test, its sensitivity is known from the prior alone."""
    X, counts = yes_no([142, 156, 148, 153], [500] * 4)
    prior = rm.Prior(sensitivity=(0.7, 0.9), specificity=(0.9, 0.99))
    model = rm.LatentClassROC(subgroup="g", prior=prior, random_state=0)
    model = recorded(model.fit, X, sample_weight=counts).value
    whole = recorded(model.confidence_interval, measure=measure).value[0]
    mean = recorded(model.subgroup_intervals, measure=measure).value.adjusted[0]
    assert triple(mean) == pytest.approx(triple(whole), abs=0.15 * width(whole))


@pytest.mark.parametrize(
    "kind", [rm.GaussianMixtureROC2, rm.SemiparametricROC, rm.ImperfectReferenceROC]
)
@pytest.mark.slow
def test_a_prior_on_the_prevalence_is_of_the_whole_study(kind):
    rng = np.random.default_rng(0)
    true = np.r_[np.arange(400) < 20, np.arange(400) < 180].astype(int)
    X = pd.DataFrame({"a": rng.normal(2.5 * true), "g": np.repeat([0, 1], 400)})
    known = np.where(rng.random(800) < 0.5, true, -1)
    model = kind(subgroup="g", prior=rm.Prior(prevalence=(0.23, 0.27)), random_state=0)
    if kind is rm.ImperfectReferenceROC:
        model.fit(X, true ^ (rng.random(800) < 0.05), truth=known)
    else:
        model.set_params(reference="exact").fit(X, known)
    groups = recorded(model.subgroup_intervals, measure=rm.Prevalence()).value
    assert [groups[g][0].estimate for g in (0, 1)] == pytest.approx([0.05, 0.45], abs=0.03)
    assert groups.adjusted[0].estimate == pytest.approx(0.25, abs=0.015)
    whole = recorded(model.confidence_interval, measure=rm.Prevalence()).value
    assert triple(groups.adjusted[0]) == pytest.approx(triple(whole[0]), abs=0.007)
    if kind is rm.GaussianMixtureROC2:  # the others' limits add the sample's own variation
        assert width(groups.adjusted[0]) < 0.045  # the prior's own is 0.04, and the data's 0.06


def test_the_mean_over_small_sites_has_limits_on_both_sides():
    X, y = sites(np.random.default_rng(0), 0.95)
    whole = rm.EmpiricalROC().fit(X[["a"]], y).confidence_interval()[0]
    mean = by_site(X, y).adjusted[0]
    reach = (mean.estimate - mean.low, mean.high - mean.estimate)
    assert reach == pytest.approx(
        (whole.estimate - whole.low, whole.high - whole.estimate), rel=0.3
    )


@pytest.mark.slow
@pytest.mark.statistical
def test_the_mean_over_small_sites_covers():
    rng = np.random.default_rng(1)
    means = [by_site(*sites(rng, 0.95)).adjusted[0] for _ in range(50)]
    assert sum(mean.low <= 0.95 <= mean.high for mean in means) >= 44  # fails 1% of the time at 95%


@pytest.mark.slow
@pytest.mark.statistical
def test_equal_sites_are_seldom_found_to_differ():
    rng, rejected = np.random.default_rng(2), 0
    for _ in range(150):
        model = rm.EmpiricalROC(subgroup="site").fit(*sites(rng, 0.77))
        groups = recorded(model.subgroup_intervals, method=rm.Delta("logit")).value
        rejected += groups.joint_test().pvalue < 0.05
    assert 1 <= rejected <= 14  # fails 1% of the time at a level of 5%


def test_a_group_needs_only_the_classes_of_its_measure():
    y = np.concatenate([np.arange(100) < n_cases for n_cases in (20, 20, 1)]).astype(int)
    X = pd.DataFrame({"a": np.random.default_rng(0).normal(y), "g": np.repeat([0, 1, 2], 100)})
    model = rm.EmpiricalROC(subgroup="g", random_state=0).fit(X, y)
    groups = recorded(model.subgroup_intervals, measure=rm.Prevalence()).value
    assert not groups.left_out
    assert groups[2][0].estimate == pytest.approx(0.01)
    assert groups.adjusted[0].estimate == pytest.approx(41 / 300)
    assert groups.joint_test().pvalue < 0.001
    assert not recorded(model.subgroup_intervals, measure=rm.Specificity(0.5)).value.left_out
    assert list(recorded(model.subgroup_intervals).value.left_out) == [2]


def test_a_weight_that_is_constant_in_a_group_does_not_move_it():
    X, counts = yes_no([50, 50, 50, 40], [1000, 1000, 1000, 200], weight=[1, 1, 1, 0.05])
    perfect = rm.Prior(sensitivity=1, specificity=1)
    model = rm.LatentClassROC(subgroup="g", survey_weight="weight", prior=perfect, random_state=0)
    groups = model.fit(X, sample_weight=counts).subgroup_intervals(measure=rm.Prevalence())
    assert triple(groups[3][0]) == pytest.approx((0.20, 0.15, 0.26), abs=0.012)
    assert groups.joint_test().pvalue < 0.001


def test_subgroups_do_not_bring_in_the_prior_of_herds():
    rounds = real("surveys/belgium_counts").query("collection_round <= 3")
    rounds = rounds.groupby("collection_round")[["positive", "n"]].sum()
    X, counts = yes_no(rounds.positive, rounds.n)
    prior = rm.Prior(sensitivity=rm.Counts(154, 181), specificity=rm.Counts(322, 326))
    model = rm.LatentClassROC(subgroup="g", prior=prior, random_state=0)
    model = recorded(model.fit, X, sample_weight=counts).value
    groups = recorded(model.subgroup_intervals, measure=rm.Prevalence()).value

    # The posterior with a uniform prior on each round's prevalence, by importance sampling
    rng, n_draws = np.random.default_rng(0), 100_000
    sensitivity, specificity = rng.beta(155, 28, (n_draws, 1)), rng.beta(323, 5, (n_draws, 1))
    apparent = rng.beta(rounds.positive + 1, rounds.n - rounds.positive + 1, (n_draws, 3))
    prevalence = (apparent + specificity - 1) / (sensitivity + specificity - 1)
    weights = (prevalence > 0).all(axis=1) / (sensitivity + specificity - 1)[:, 0] ** 3
    drawn = prevalence[rng.choice(n_draws, n_draws, p=weights / weights.sum())]
    for group in range(3):
        expected = np.quantile(drawn[:, group], [0.5, 0.025, 0.975])
        assert triple(groups[group][0]) == pytest.approx(expected, abs=0.006)
    assert groups.ratio(1, 0)[0].high < 1000


@pytest.mark.slow
def test_clusters_do_not_inflate_the_priors_part():
    rng, cluster = np.random.default_rng(0), np.arange(120).repeat(10)
    risk, drift = rng.normal(size=(2, 120))
    true = (rng.random(1200) < expit(1.5 * risk[cluster] - 0.5)).astype(int)
    X = pd.DataFrame({"a": rng.normal(1.8 * true + drift[cluster]), "c": cluster, "g": cluster % 2})
    label = true ^ (rng.random(1200) < 0.08)
    model = rm.ImperfectReferenceROC(cluster="c", subgroup="g", random_state=0).fit(X, label)
    groups = model.subgroup_intervals()
    for group in (0, 1):
        own = X.g == group
        alone = rm.ImperfectReferenceROC(cluster="c", random_state=0)
        alone = alone.fit(X[own][["a", "c"]], label[own]).confidence_interval()[0]
        assert width(groups[group][0]) == pytest.approx(width(alone), rel=0.15)


@pytest.mark.expects("Verification depends on the subgroup")
def test_every_warning_of_a_group_arrives():
    rng, group = np.random.default_rng(0), np.repeat(["full", "sparse"], 500)
    true = rng.integers(2, size=1000)
    X = pd.DataFrame({"a": rng.normal(1.2 * true), "g": group})
    chances = np.where(group == "full", 0.8, np.where(X.a > 0.5, 0.8, 0.01))
    y, own = np.where(rng.random(1000) < chances, true, -1), group == "sparse"
    alone = recorded(rm.VerificationBiasedVUS(random_state=0).fit, X[own][["a"]], y[own]).value
    expected = recorded(alone.confidence_interval).value.warnings
    assert expected
    model = rm.VerificationBiasedVUS(subgroup="g", random_state=0).fit(X, y)
    groups, raised, _ = recorded(model.subgroup_intervals)
    assert groups["sparse"].warnings == expected
    assert not groups["full"].warnings
    for warning in expected:
        assert f"In sparse: {warning}" in groups.warnings
        assert warning in " ".join(raised)


def test_the_heading_is_true_of_mixed_methods():
    X, y = sites(np.random.default_rng(0), 0.7, n_sites=30, size=120, n_cases=60)
    X.loc[X.site == 0, "a"] += 10 * y[X.site == 0]
    groups = by_site(X, y)
    assert groups[0].method.startswith("Posterior")
    assert all(groups[site].method.startswith("Jackknife") for site in range(1, 30))
    text = str(groups)
    assert "95% credible intervals" not in text.splitlines()[0]
    assert "Jackknife" in text
    assert "Posterior" in text
