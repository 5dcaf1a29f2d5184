"""The mean over subgroups, and the test that they are equal, against calculations by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import rocmix as rm


def sites(cases, controls, shifts, seed=0):
    rng, parts = np.random.default_rng(seed), []
    for g, (m, n, shift) in enumerate(np.broadcast(cases, controls, shifts)):
        y = np.repeat([1, 0], [m, n])
        parts.append(pd.DataFrame({"x": rng.normal(shift * y), "site": f"s{g:02}", "y": y}))
    return pd.concat(parts, ignore_index=True)


def analysed(table, measure=None, **roles):
    model = rm.EmpiricalROC(subgroup="site", random_state=0, **roles)
    return model.fit(table.drop(columns="y"), table.y).subgroup_intervals(measure=measure)


def placements(table):
    """Return each site's placement values (DeLong et al. 1988), of its cases and its controls."""
    for _, own in table.groupby("site"):
        wins = own.x[own.y == 1].to_numpy()[:, None] > own.x[own.y == 0].to_numpy()
        yield wins.mean(axis=1), wins.mean(axis=0)


def test_the_mean_has_the_delta_methods_limits_though_some_sites_are_perfect():
    table = sites([5, 6, 8, 12, 20, 7], 9, 2.2)
    cases, controls = zip(*placements(table), strict=True)
    areas, sizes = np.array([(own.mean(), len(own)) for own in cases]).T
    assert (areas == 1).any()
    weights, pairs = sizes / sizes.sum(), zip(cases, controls, strict=True)
    mean, variances = weights @ areas, [stats.sem(a) ** 2 + stats.sem(b) ** 2 for a, b in pairs]
    error = np.sqrt(weights**2 @ variances + weights @ (areas - mean) ** 2 / (sizes.sum() - 1))
    limits = expit(logit(mean) + stats.norm.ppf([0.025, 0.975]) * error / (mean * (1 - mean)))
    found = analysed(table).adjusted[0]
    assert_allclose([found.estimate, found.standard_error], [mean, error], rtol=1e-6)
    assert_allclose([found.low, found.high], limits, rtol=1e-6)


@pytest.mark.parametrize("threshold", [-9, -0.4])
def test_a_mean_rate_at_the_edge_has_jeffreys_limits_for_all_the_cases(threshold):
    table = sites([6] * 8, 8, 1.0)
    found = analysed(table, rm.Sensitivity(threshold)).adjusted[0]
    missed = (table.x[table.y == 1] < threshold).sum()
    assert missed < 10
    assert found.low == pytest.approx(stats.beta.ppf(0.025, 48.5 - missed, missed + 0.5), abs=0.015)


def test_a_lone_error_of_small_weight_does_not_raise_the_sample_size():
    table = sites([40] * 3, 10, 9.0).assign(w=1.0)
    table.loc[0, ["x", "w"]] = -1, 0.1
    found = analysed(table, rm.Sensitivity(0.5), survey_weight="w").adjusted[0]
    assert found.low == pytest.approx(stats.beta.ppf(0.025, 119.5, 0.6), abs=0.004)


def test_equal_prevalences_are_tested_by_pearsons_chi_square():
    table = sites([1, 6, 9, 4], [19, 20, 14, 30], 1.0)
    pearson = stats.chi2_contingency(pd.crosstab(table.site, table.y)).statistic
    found = analysed(table, rm.Prevalence()).joint_test()
    assert found.statistic == pytest.approx(pearson, rel=0.03)
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 3))


def test_equal_sensitivities_are_tested_on_the_cases_alone():
    table = sites([5, 9, 7], 40, [0, 1, 3])
    cases = table[table.y == 1]
    pearson = stats.chi2_contingency(pd.crosstab(cases.site, cases.x > 0.5)).statistic
    found = analysed(table, rm.Sensitivity(0.5)).joint_test()
    assert found.statistic == pytest.approx(pearson * 20 / 21, rel=0.01)


def test_one_rare_error_in_a_small_site_is_little_evidence():
    """Given three errors, the chance that the small site has any is hypergeometric."""
    table = sites([10, 45, 200], 10, 9.0)
    table.loc[[0, 100, 101], "x"] = -1
    found = analysed(table, rm.Sensitivity(0.5)).joint_test()
    assert stats.chi2.sf(found.statistic, 2) < 0.03
    assert 0.05 < found.pvalue < stats.hypergeom.sf(0, 255, 10, 3)


def test_equal_areas_are_tested_with_the_variance_of_each_class_pooled():
    table = sites([5, 8, 14, 6], [20, 6, 9, 12], [0.3, 2, 1, 2.5])
    classes = list(zip(*placements(table), strict=True))
    sizes = np.array([list(map(len, own)) for own in classes])
    df = (sizes - 1).sum(axis=1)
    pooled = [sum(len(each) * each.var() for each in own) for own in classes] / df
    precision, areas = 1 / (pooled @ (1 / sizes)), [own.mean() for own in classes[0]]
    q = precision @ (areas - np.average(areas, weights=precision)) ** 2
    parts = pooled * (1 / sizes).sum(axis=1)
    residual = parts.sum() ** 2 / (parts**2 / df).sum()
    found = analysed(table).joint_test()
    assert found.statistic == pytest.approx(q * (residual + 3) / (residual + q), rel=0.005)


def test_copies_within_a_cluster_add_no_evidence():
    table = sites([20, 25, 30], 30, [0.6, 1, 1.5])
    copies = pd.concat([table.assign(patient=table.index)] * 3)
    once, thrice = analysed(table), analysed(copies, cluster="patient")
    assert thrice.joint_test().statistic == pytest.approx(once.joint_test().statistic, rel=0.1)
    assert thrice.adjusted[0].standard_error == pytest.approx(
        once.adjusted[0].standard_error, rel=0.05
    )


@pytest.mark.parametrize("label", [0, 1, 2])
def test_a_rates_influences_give_the_binomial_error(label):
    y = np.arange(900) % 3
    x = np.random.default_rng(0).normal(y).round(2)
    model = rm.EmpiricalROC(direction="lower").fit(-x[:, None], y)
    found = model.confidence_interval(measure=rm.ClassRate([-0.5, -1.5], label), method="delta")[0]
    right = np.digitize(x[y == label], [0.5, 1.5]) == label
    assert_allclose([found.estimate, found.standard_error], [right.mean(), stats.sem(right)])


def test_the_limits_allow_for_the_bias_of_average_precision_in_small_sites():
    """A useless test has the prevalence, 0.2, as its true value."""
    found = analysed(sites([4] * 30, 16, 0.0), rm.AveragePrecision()).adjusted
    assert found[0].estimate - 3 * found[0].standard_error > 0.2
    plain = found[0].estimate - 2 * found[0].standard_error
    assert found[0].low < plain - 0.03 and "small-sample bias" in " ".join(found.notes)


def test_the_mean_prevalence_of_a_survey_has_the_whole_surveys_error():
    table = sites([20, 40], [60, 40], 1.0)
    table["w"] = np.where(table.site == "s00", 5, 1) * np.resize([1, 2, 4], len(table))
    table["unit"] = 2 * (table.index % 16) + table.y
    roles = {"survey_weight": "w", "cluster": "unit"}  # each unit has subjects of both sites
    whole = rm.EmpiricalROC(**roles).fit(table[["x", "w", "unit"]], table.y)
    expected = whole.confidence_interval(method="delta", measure=rm.Prevalence())[0]
    found = analysed(table, rm.Prevalence(), **roles).adjusted[0]
    assert found.estimate == pytest.approx(expected.estimate)
    assert found.standard_error == pytest.approx(expected.standard_error, rel=0.02)
