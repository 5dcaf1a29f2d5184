"""The random-effects summary of subgroups, against metafor, closed forms and brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import real
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logit
from test_subgroup_mean import analysed, sites

import rocmix as rm
from rocmix._intervals.subgroups.random_effects import RandomEffects, fit_shares

VALUES = np.array([0.2, 1.1, 0.7, -0.3, 0.9, 1.6])
VARIANCES = np.array([0.05, 0.2, 0.1, 0.08, 0.3, 0.15])


def rates(positives, cases):
    """Return the sensitivities of sites with these counts, and 20 controls each."""
    rows = [
        (x, f"s{g}", y)
        for g, (k, n) in enumerate(np.broadcast(positives, cases))
        for x, y in [(1, 1)] * k + [(0, 1)] * (n - k) + [(0, 0)] * 20
    ]
    return analysed(pd.DataFrame(rows, columns=["x", "site", "y"]), rm.Sensitivity(0.5))


def words(report):
    return " ".join(str(report).split())


def test_dengue_sites_match_metafor():
    table = real("panel/dengue_vietnam").dropna(subset="wbc")
    model = rm.EmpiricalROC(subgroup="site", direction="lower")
    groups = model.fit(table[["wbc", "site"]], table.status).subgroup_intervals(method="delong")
    aucs = [0.826474, 0.811753, 0.807489, 0.809537, 0.792785, 0.827637, 0.771122]
    assert_allclose([groups[site][0].estimate for site in groups.groups], aucs, atol=5e-7)
    found = groups.heterogeneity("wbc")
    pooled = found.pooled
    assert_allclose(
        [pooled.estimate, pooled.low, pooled.high], [0.80834, 0.78926, 0.82607], atol=5e-6
    )
    assert found.tau == pytest.approx(0.0795, abs=5e-5)
    assert found.i_squared == pytest.approx(0.348, abs=5e-4)
    assert_allclose(found.prediction, [0.76850, 0.84272], atol=1e-5)
    assert "0.808 (95% interval 0.789 to 0.826)" in words(found)
    assert "from 0.769 to 0.843 (95% prediction interval)" in words(found)


def test_reml_maximizes_the_restricted_likelihood_with_correlated_errors():
    loadings = np.linspace(0.1, 0.6, 6)
    covariance = np.diag(VARIANCES) + np.outer(loadings, loadings)

    def deviance(between):
        inverse = np.linalg.inv(covariance + between * np.eye(6))
        residuals = VALUES - inverse.sum(axis=0) @ VALUES / inverse.sum()
        determinants = np.log(inverse.sum()) - np.linalg.slogdet(inverse)[1]
        return determinants + residuals @ inverse @ residuals

    best = optimize.minimize_scalar(deviance, bounds=(0, 5), options={"xatol": 1e-9})
    assert RandomEffects.fit(VALUES, covariance).between == pytest.approx(best.x, rel=1e-5)


def test_a_shared_error_neither_hides_tau_nor_averages_away():
    alone = RandomEffects.fit(VALUES, np.diag(VARIANCES))
    shared = RandomEffects.fit(VALUES, np.diag(VARIANCES) + 4)
    assert_allclose([shared.between, shared.i_squared], [alone.between, alone.i_squared])
    agreeing = RandomEffects.fit(np.ones(6), np.diag(VARIANCES) + 4)
    assert stats.t.ppf(0.975, 5) * agreeing.standard_error(0.95) > 1.96 * 2


def test_estimates_that_agree_leave_room_for_a_tau_too_small_to_see():
    fit = RandomEffects.fit(np.zeros(19), 0.09 * np.eye(19))
    unseen = 0.09 / 3  # the standard error of τ², 0.09 √(2 / 18)
    expected = stats.norm.ppf(0.975) * np.sqrt(unseen + (0.09 + unseen) / 19)
    assert fit.between == 0
    assert fit.prediction_margin(0.95, False) == pytest.approx(expected)
    of_posterior = stats.norm.ppf(0.975) * np.sqrt(0.09 + 0.18 / 19)
    assert fit.prediction_margin(0.95, True) == pytest.approx(of_posterior)


def test_small_equal_groups_pool_to_the_share_of_all():
    """Weighted by their own variances, the groups with more errors would count for more."""
    positives = np.array([10, 10, 9, 10, 9, 10, 8, 10, 9, 10])
    fit = fit_shares(positives / 10, np.full(10, 10.0), np.eye(10))
    assert fit.between == 0
    assert expit(fit.mean) == pytest.approx(95.5 / 101)
    assert rates(positives, 10).heterogeneity().pooled.estimate == pytest.approx(0.945, abs=0.003)


def test_perfect_groups_are_not_certain():
    found = rates(12, [12] * 5).heterogeneity()
    exact = stats.binomtest(60, 60).proportion_ci().low
    assert found.prediction[0] < found.pooled.low < exact < found.pooled.estimate < 1
    assert "does not show that the groups are equal" in words(found)


def test_a_perfect_group_among_poor_ones_is_heterogeneity():
    found = rates([40, 20, 22, 18], 40).heterogeneity()
    assert found.i_squared > 0.75
    assert "With only 4 groups" in words(found)


@pytest.mark.parametrize(
    ("measure", "link", "scale"),
    [
        (rm.ObservedOverExpected(), np.log, "log"),
        (rm.CalibrationSlope(), np.asarray, "original"),
        (rm.AUC(), logit, "logit"),
    ],
)
def test_each_measure_is_pooled_on_its_own_scale(measure, link, scale):
    table = sites([80, 150, 100, 200], 200, [0.6, 1.4, 0.9, 1.2])
    groups = analysed(table.assign(x=expit(table.x - 1)), measure)
    own = [groups[site][0] for site in groups.groups]
    values = link([each.estimate for each in own])
    errors = [
        (link(each.estimate + 1e-7) - link(each.estimate)) / 1e-7 * each.standard_error
        for each in own
    ]
    found = groups.heterogeneity()
    weights = 1 / (np.square(errors) + found.tau**2)
    mean = np.average(values, weights=weights)
    error = np.sqrt(np.average((values - mean) ** 2, weights=weights) / 3)
    pooled = found.pooled
    assert_allclose(link([pooled.low, pooled.high]), stats.t.interval(0.95, 3, mean, error), 1e-4)
    expected = stats.t.interval(0.95, 2, mean, np.hypot(found.tau, error))
    assert_allclose(link(found.prediction), expected, 1e-4)
    assert pooled.pvalue(pooled.low) == pytest.approx(0.05)
    assert f"on the {scale} scale." in words(found)


def test_a_logit_of_another_range_says_so():
    table = sites([80, 150, 100, 200], 200, [0.6, 1.4, 0.9, 1.2])
    groups = analysed(table.assign(x=expit(table.x - 1)), rm.NetBenefit(risk=0.2))
    found = groups.heterogeneity()
    assert "logit scale, after the range from -0.25 to 1 is rescaled" in words(found)
    limits = np.array([found.pooled.low, found.pooled.estimate, found.pooled.high])
    assert_allclose(*np.diff(logit((limits + 0.25) / 1.25)))


@pytest.mark.slow
def test_a_shared_prior_stays_in_the_pooled_value():
    """With 4,000 subjects a site, nearly all that is unknown is the test's sensitivity."""
    positives = np.array([1000, 1100, 1200, 1300, 1400, 1500])
    X = pd.DataFrame({"test": np.repeat([1, 0], 6), "site": np.tile(range(6), 2)})
    prior = rm.Prior(sensitivity={"test": (0.6, 0.9)}, specificity={"test": (0.98, 0.995)})
    model = rm.LatentClassROC(subgroup="site", prior=prior, random_state=0)
    model.fit(X, sample_weight=np.append(positives, 4000 - positives))
    groups = model.subgroup_intervals(measure=rm.Prevalence())
    found, mean = groups.heterogeneity(), groups.adjusted[0]
    assert found.pooled.high - found.pooled.low > 0.9 * (mean.high - mean.low)
    spread = logit([groups[site][0].estimate for site in range(6)]).std(ddof=1)
    assert found.tau == pytest.approx(spread, rel=0.2)


def test_two_groups_are_too_few():
    with pytest.raises(ValueError, match="at least 3 subgroups with an estimate, and there are 2"):
        analysed(sites([30, 30], 30, 1)).heterogeneity()


def test_a_group_with_no_estimate_is_named():
    table = sites([30, 30, 30, 0], 30, 1)
    with pytest.warns(rm.ReliabilityWarning, match="leaves out s03"):
        found = analysed(table).heterogeneity()
    assert "leaves out s03" in words(found)
    assert found.prediction == analysed(table[table.site != "s03"]).heterogeneity().prediction


def test_the_figure_the_report_and_a_pickle_agree():
    pytest.importorskip("matplotlib")
    groups = analysed(sites(60, 60, [0.5, 0.7, 0.9, 1.1, 1.3]))
    found = groups.heterogeneity()
    ax = rm.plot.subgroups(groups, heterogeneity=True)
    corners = ax.patches[0].get_xy()[:3, 0]
    assert_allclose(corners, [found.pooled.low, found.pooled.estimate, found.pooled.high])
    assert_allclose(ax.lines[-1].get_xdata(), found.prediction)
    assert "from {:.3f} to {:.3f} in a new one".format(*found.prediction) in groups._answer()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.slow
@pytest.mark.expects("Nobody could have been verified", "leaves out", "depends on the subgroup")
def test_a_group_that_is_not_identified_is_named():
    """In one site the negatives had no chance of verification, and elsewhere all were verified."""
    table = sites([100] * 4, 100, 1.5)
    table = table.assign(x=1 * (table.x > 0.7))
    unreached = (table.site == "s03") & (table.x == 0)
    model = rm.VerificationBiasedOrdinalVUS(subgroup="site", random_state=0)
    model.fit(table[["x", "site"]], table.y.mask(unreached, -1))
    found = model.subgroup_intervals(measure=rm.Sensitivity(0.5)).heterogeneity()
    assert "leaves out s03" in words(found)
    assert "among these 3" in words(found)
