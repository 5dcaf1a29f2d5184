"""Contrasts, ratios, differences from one test, and limits that hold together."""

import pickle

import numpy as np
import pytest
from helpers import text
from numpy.testing import assert_allclose
from scipy import stats

import rocmix as rm
from rocmix import EmpiricalROC, datasets, plot
from rocmix._intervals.joint import family_size

X, Y, _ = datasets.ReaderDesign([0.8], 4).sample(0)
MODEL = EmpiricalROC(random_state=0).fit(X, Y)
DELTA = MODEL.confidence_interval(method="delta")
KINDS = "percentile", "normal", "basic", "bca", "studentized"
METHODS = ["auto", "delong", "posterior", *(rm.Bootstrap(400, kind) for kind in KINDS)]
MIXTURE = rm.GaussianMixtureROC2(random_state=0, diagnose=False)


def limits(interval):
    return interval.low, interval.high


@pytest.mark.parametrize("method", [*METHODS, "emgv", "empb"], ids=repr)
def test_every_strategy(method):
    model = MIXTURE.fit(X, Y) if method in ("emgv", "empb") else MODEL
    result = model.confidence_interval(method=method)
    assert_allclose(limits(result.contrast({0: 1, "x1": -1})), limits(result[0, 1]))
    assert_allclose(limits(result.contrast({2: -2})), -2 * np.array(limits(result[2]))[::-1])
    weights = {0: -1, 1: 1 / 3, 2: 1 / 3, 3: 1 / 3}
    found, usual = result.contrast(weights), DELTA.contrast(weights)
    assert_allclose(limits(found), limits(usual), atol=0.025)
    assert found.noninferiority(-found.low + 1e-3).established
    assert not found.equivalence(-found.low - 1e-3).established

    ratio = result.ratio(1, 0)
    assert_allclose(limits(ratio), limits(DELTA.ratio(1, 0)), atol=0.035)
    assert ratio.noninferiority(1.001 - ratio.low).established
    assert not ratio.noninferiority(0.999 - ratio.low).established
    for wide, row in zip(result.simultaneous(), result, strict=True):
        assert wide.low < row.low and wide.high > row.high and wide.pvalue() >= row.pvalue()


def test_draws_keep_their_skew():
    result = MODEL.confidence_interval(method="posterior", measure=rm.PositiveLikelihoodRatio(1.5))
    a, b = result.replicates[:, :2].T
    for found, draws in ((result.ratio(0, 1), a / b), (result.contrast({0: 1, 1: 1}), a + b)):
        assert_allclose(limits(found), np.quantile(draws, [0.025, 0.975], method="weibull"))


def test_a_contrast_by_hand():
    weights = np.array([1, -0.5, -0.5, 0])
    found = DELTA.contrast({"x0": 1, "x1": -0.5, "x2": -0.5})
    error = np.sqrt(weights @ DELTA.covariance @ weights)
    assert_allclose(limits(found), stats.norm.interval(0.95, weights @ DELTA.estimates, error))
    assert found.name == "x0 - 0.5 x1 - 0.5 x2"
    mean = DELTA.contrast({0: 0.5, 1: 0.5})
    assert mean.pvalue() == mean.pvalue(0.5)
    with pytest.raises(ValueError, match="Pass null"):
        mean.noninferiority(0.1)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [(rm.Sensitivity(), (0.8589, 0.8144, 0.9059)), (rm.Specificity(), (1.1751, 1.0757, 1.2838))],
)
def test_the_published_ratios_of_paired_tests(measure, expected):
    results, counts = [[1, 1], [1, 0], [0, 1], [0, 0]] * 2, [319, 78, 22, 32, 31, 53, 22, 155]
    model = EmpiricalROC().fit(results, [1] * 4 + [0] * 4, counts)
    ratio = model.confidence_interval(measure=measure).ratio(1, 0)
    assert_allclose([ratio.estimate, *limits(ratio)], expected, atol=5e-4)


def test_against_one_test():
    result = pickle.loads(pickle.dumps(DELTA.against("x1")))
    assert [row.name for row in result][4:] == ["x0 - x1", "x2 - x1", "x3 - x1"]
    raw = [DELTA[j, 1].pvalue() for j in (0, 2, 3)]
    assert_allclose(
        list(result.adjusted_pvalues("bonferroni").values()), np.minimum(np.multiply(raw, 3), 1)
    )
    assert result.joint_test() == DELTA.joint_test()
    assert [len(ax.get_yticks()) for ax in plot.intervals(result).figure.axes] == [4, 3]
    assert len(result.to_frame()) == 7


@pytest.mark.parametrize("result", [DELTA, DELTA.against(0)])
def test_simultaneous_limits_hold_together_for_normal_estimates(result):
    wide = result.simultaneous()
    errors = stats.multivariate_normal(cov=result.covariance).rvs(100_000, random_state=1)
    student, inside = stats.t(np.bincount(Y).min() - 1), []
    for row in wide:  # as the errors are known here, take the normal point of the same tail
        reach = stats.norm.isf(student.sf((row.high - row.estimate) / row.standard_error))
        inside.append(np.abs(errors @ row._quantity.contrast) < reach * row.standard_error)
    assert np.all(inside, axis=0).mean() == pytest.approx(0.95, abs=0.004)
    row = wide[1, 0]
    assert row.pvalue(row.low) == pytest.approx(0.05)
    assert wide.adjusted_pvalues() == result.adjusted_pvalues()
    assert "simultaneous" in text(wide) and "Holm" not in text(wide)
    assert limits(wide.simultaneous()[0]) == limits(wide[0])


@pytest.mark.parametrize("n_tests", [10, 40])
def test_the_family_of_all_differences_is_that_of_the_studentized_range(n_tests):
    """The first has few enough rows to draw them, and the second draws the tests."""
    first, second = np.triu_indices(n_tests, 1)
    rows = np.eye(n_tests)[first] - np.eye(n_tests)[second]
    family = family_size(rows, 0.01 * (np.eye(n_tests) + 0.7), 0.95)
    critical = stats.norm.isf((1 - 0.95 ** (1 / family)) / 2)
    tukey = stats.studentized_range.ppf(0.95, n_tests, np.inf) / np.sqrt(2)
    assert critical == pytest.approx(tukey, abs=0.025)


def test_too_few_replicates_for_far_limits():
    result = MODEL.confidence_interval(method=rm.Bootstrap(100))
    with pytest.warns(rm.ReliabilityWarning, match="Raise n_resamples"):
        assert "too few" in result.simultaneous().warnings[-1]


def test_a_subgroups_result_has_them_too():
    groups = EmpiricalROC(subgroup=4).fit(np.c_[X, np.arange(150) % 2], Y)
    groups = groups.subgroup_intervals(method="delta")
    alone = EmpiricalROC().fit(X[1::2], Y[1::2]).confidence_interval(method="delta")
    for make in (lambda r: r.ratio(2, 0), lambda r: r.simultaneous()[1, 3]):
        assert_allclose(limits(make(groups[1])), limits(make(alone)), atol=2e-3)
    with pytest.raises(ValueError, match="use the difference"):
        groups[0, 1].ratio(0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DELTA.contrast([1, -1, 0, 0]), "must be a dict"),
        (lambda: DELTA.contrast({0: 0}), "not 0"),
        (lambda: DELTA.contrast({0: np.nan}), "weight of 0"),
        (lambda: DELTA.contrast({0: 1, "x0": -1}), "two weights"),
        (lambda: DELTA.ratio(0, "z"), "no test 'z'"),
        (lambda: DELTA.simultaneous().against(0), "Choose the rows first"),
        (
            lambda: MODEL.confidence_interval(measure=rm.NetBenefit(0.2, 1)).ratio(0, 1),
            "difference",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("n_cases", [3, 6, 15])
def test_widening_the_differences_of_a_small_class_does_not_narrow_a_mean(n_cases):
    y = np.repeat([0, 1], [60, n_cases])
    tests = np.random.default_rng(0).normal(size=(len(y), 4)) + y[:, None]
    result = EmpiricalROC(random_state=0).fit(tests, y).confidence_interval(method="posterior")
    mean, drawn = result.contrast(dict.fromkeys(range(4), 0.25)), result.replicates.mean(axis=1)
    assert mean.standard_error == pytest.approx(drawn.std(ddof=1))
    assert_allclose(limits(mean), np.quantile(drawn, [0.025, 0.975], method="weibull"))
