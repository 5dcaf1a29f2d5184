"""Strategies and their result."""

import dataclasses
import pickle

import numpy as np
import pytest
from helpers import (
    LIVER,
    data_for,
    expects,
    limits,
    may_warn,
    partly_verified,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import rocmix as rm
from rocmix import datasets
from rocmix._measures import AUC, Stack

KINDS = ["percentile", "normal", "basic", "bca", "studentized"]
METHODS = [
    *(rm.Bootstrap(200, kind) for kind in KINDS),
    rm.EMNB(200, start="fit"),
    rm.EMGV(200),
    rm.EMPB(200),
    rm.EMPB(200, refit=True),
    rm.Posterior(400, n_warmup=20),
    *(strategy(scale) for strategy in (rm.Jackknife, rm.Delta) for scale in ("linear", "logit")),
]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method._describe())


@pytest.fixture(scope="module")
def mixture():
    X, y, _ = partly_verified()
    return rm.GaussianMixtureROC3(random_state=0, n_init=2).fit(X, y)


@may_warn("treats each subject's class as known", "trusts the fitted optimum")
@each_method
def test_differences_mirror_and_p_values_agree_with_the_limits(mixture, method):
    result = mixture.confidence_interval(0.9, method=method)
    forward, backward = result["x0", "x1"], result[1, 0]
    assert_allclose(
        [backward.estimate, backward.low, backward.high],
        [-forward.estimate, -forward.high, -forward.low],
    )
    assert backward.pvalue(alternative="less") == pytest.approx(
        forward.pvalue(alternative="greater")
    )
    for interval in (result[0], forward):
        assert interval.pvalue(interval.low) == pytest.approx(0.1)
        assert interval.pvalue(interval.high, "less") == pytest.approx(0.05)
    assert result[0].pvalue() == result[0].pvalue(1 / 6) > 0
    if result.replicates is not None:
        assert result[0].pvalue(alternative="greater") == 1 / (len(result.replicates) + 1)
    assert_array_equal(limits(pickle.loads(pickle.dumps(result))), limits(result))


@each_method
@pytest.mark.parametrize(
    "settings",
    [
        {"reference": "imperfect", "covariance_type": "tied"},
        {"power_transform": "box-cox", "covariance_type": "diag"},
    ],
    ids=["imperfect", "box-cox"],
)
def test_every_strategy_serves_fallible_references_and_transforms(method, settings):
    error = 0.01 if "reference" in settings else 0
    options = {"rho_diseased": 0, "rho_healthy": 0, "verification": 0.85, "reference_error": error}
    X, y, _ = datasets.hsieh(2, 200, **options).sample(1)
    X = np.exp(X / 4) if "power_transform" in settings else X
    model = rm.GaussianMixtureROC2(random_state=0, n_init=1, diagnose=False, **settings).fit(X, y)
    expected = model.confidence_interval(method="delta")[1]
    found = model.confidence_interval(method=method)[1]
    assert found.low < model.auc_[1] < found.high
    assert found.standard_error == pytest.approx(expected.standard_error, rel=0.15)


@may_warn("Nobody was verified")
@pytest.mark.parametrize(
    "model",
    [
        rm.GaussianMixtureROC3(diagnose=False),
        rm.GaussianMixtureROC3(reference="imperfect", covariance_type="tied", diagnose=False),
        rm.GaussianMixtureROC3(power_transform="yeo-johnson", diagnose=False),
        rm.VerificationBiasedOrdinalVUS(nonignorable=0.7),
        *(
            rm.VerificationBiasedVUS(correction=c, nonignorable=g)
            for c in ("fi", "msi", "ipw", "spe")
            for g in (0, -0.6)
        ),
    ],
    ids=repr,
)
def test_the_derivative_matches_refitting_with_a_nudged_weight(model):
    X, y, _ = data_for(type(model), size=150)
    if isinstance(model, rm.VerificationBiasedOrdinalVUS):
        y[(X == [0, 2]).all(axis=1)] = -1  # a small empty cell brings in the smoothing model
    inner = clone(model).fit(X, y)._model
    study, influence = inner.study, inner.influence(Stack((AUC(),)))
    for row in range(1, len(study.counts), len(study.counts) // 4):
        nudge = 0.05 * (np.arange(len(study.counts)) == row)
        up, down = (
            clone(model).fit(study.values, study.labels, study.counts + n).evaluate()
            for n in (nudge, -nudge)
        )
        assert_allclose(influence[:, row], (up - down) / 0.1, atol=0.03 * influence.std())


@pytest.mark.parametrize("kind", ["percentile", "basic", "bca"])
def test_bootstrap_limits_match_scipy(kind):
    X, y, _ = datasets.hsieh(1, 60, verification=1).sample(3)
    x = X[:, 1]

    def area(healthy, diseased, axis):
        return (diseased[..., None] > healthy[..., None, :]).mean(axis=(-2, -1))

    peer = stats.bootstrap(
        (x[y == 0], x[y == 1]), area, n_resamples=20_000, method=kind, random_state=0
    )
    model = rm.VerificationBiasedOrdinalVUS(random_state=0).fit(x[:, None], y)
    ours = model.confidence_interval(method=rm.Bootstrap(20_000, kind))[0]
    assert_allclose([ours.low, ours.high], np.minimum(peer.confidence_interval, 1), atol=0.005)


def test_the_jackknife_is_one_deletion_per_subject():
    X, y, _ = data_for(rm.VerificationBiasedOrdinalVUS, size=70)
    model = rm.VerificationBiasedOrdinalVUS()
    values = [model.fit(np.delete(X[:, :1], i, 0), np.delete(y, i)).vus_[0] for i in range(len(y))]
    error = model.fit(X[:, :1], y).confidence_interval(method="jackknife")[0].standard_error
    assert error == pytest.approx(np.sqrt((len(y) - 1) * np.var(values)))


def test_a_large_jackknife_uses_the_derivative_and_says_so():
    X, y, _ = datasets.hsieh(1, 20_000, verification=1).sample(0)
    model = rm.VerificationBiasedOrdinalVUS().fit(X, y)
    result = model.confidence_interval(method="jackknife")
    assert "derivative" in result.notes[0]
    assert_allclose(limits(result), limits(model.confidence_interval(method="delta")))


def test_pivots_for_a_pair_do_not_depend_on_the_other_tests():
    X, y, _ = datasets.ContinuousDesign(
        np.outer([0, 1], np.ones(9)), np.eye(9), [8, 8], verification=1
    ).sample(0)
    model = rm.GaussianMixtureROC2(random_state=0, diagnose=False)
    pair, many = (
        model.fit(X[:, :d], y).confidence_interval(method=rm.EMGV(40_000))[0, 1] for d in (2, 9)
    )
    assert_allclose([pair.low, pair.high], [many.low, many.high], atol=0.012)


@pytest.mark.parametrize("method", [rm.EMGV(20_000), rm.EMPB(20_000), rm.Delta()])
def test_intervals_include_the_uncertainty_of_the_powers(method):
    X, y, _ = datasets.hsieh(1, 80, verification=1).sample(0)
    X = np.exp(X)
    estimated = rm.GaussianMixtureROC2(power_transform="box-cox", random_state=0).fit(X, y)
    known = np.column_stack(
        [stats.boxcox(x, p) for x, p in zip(X.T, estimated.lambdas_, strict=True)]
    )
    fixed = rm.GaussianMixtureROC2(random_state=0).fit(known, y)
    measure = rm.SensitivityAtSpecificity(0.999)  # far in the tail, where the power matters
    wide, narrow = (
        m.confidence_interval(method=method, measure=measure)[0] for m in (estimated, fixed)
    )
    assert wide.estimate == pytest.approx(narrow.estimate, abs=1e-5)
    assert wide.standard_error > 1.05 * narrow.standard_error


def test_failed_resamples_are_counted_and_flagged():
    X, y, _ = datasets.hsieh(1, 40, 0.1, verification=1).sample(0)
    y[:5] = y[-1] = -1
    model = rm.VerificationBiasedOrdinalVUS(random_state=0).fit(X[:, :1] > 1, y)
    with pytest.warns(rm.ReliabilityWarning, match=r"\d+ of 2000 resamples failed"):
        result = model.confidence_interval(method="bootstrap")
    expected = 2000 * (37 / 40) ** 40
    assert result.n_failed == pytest.approx(expected, abs=2.5 * expected**0.5)
    assert result.n_failed + len(result.replicates) == 2000
    assert f"{result.n_failed} failed" in str(result)


@expects("has no width")
@each_method
def test_separated_classes_keep_the_limits_in_range(method):
    X, y, _ = datasets.ContinuousDesign(
        [[0, 0], [60, 5]], np.eye(2), [20, 20], verification=1
    ).sample(0)
    result = rm.GaussianMixtureROC2(random_state=0).fit(X, y).confidence_interval(method=method)
    assert all(0 <= result[j].low <= result[j].high <= 1 for j in (0, 1))
    assert np.isfinite(limits(result)).all()


@pytest.mark.parametrize("method", ["jackknife", "delta", *METHODS[:5]])
def test_an_interval_without_width_is_flagged(method):
    model = rm.VerificationBiasedOrdinalVUS().fit(np.c_[:10], np.arange(10) > 4)
    with pytest.warns(rm.ReliabilityWarning, match="no width"):
        interval = model.confidence_interval(method=method)[0]
    assert_allclose([interval.low, interval.high], 1)


def test_a_partial_interval_has_the_estimates_region_and_scale():
    model = rm.VerificationBiasedOrdinalVUS(random_state=0).fit(*LIVER)
    raw, scaled = (
        model.confidence_interval(method="bootstrap", measure=rm.PartialAUC(0.8, s))[0]
        for s in (False, True)
    )
    assert raw.estimate == model.evaluate(rm.PartialAUC(0.8))[0]
    assert_allclose(
        [scaled.low, scaled.high], (1 + (np.array([raw.low, raw.high]) - 0.02) / 0.18) / 2
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.confidence_interval(95), r"such as 0\.95.*got 95"),
        (lambda m: m.confidence_interval(method="wald"), "'auto', 'emgv'.*'wald'"),
        (lambda m: m.confidence_interval(method="delong"), "DeLong needs empirical"),
        (lambda m: m.confidence_interval(method=rm.Delta), "strategy object"),
        (lambda m: m.confidence_interval(method="emgv"), "use Bootstrap, Jackknife, Delta"),
        (lambda m: rm.Bootstrap(0), "n_resamples"),
        (lambda m: rm.Bootstrap(kind="bc"), "'percentile', 'normal'"),
        (lambda m: rm.EMNB(start="best"), "'init', 'fit'"),
        (lambda m: rm.Delta("log"), "'linear', 'logit'"),
        (lambda m: m.confidence_interval()[0].pvalue(alternative="both"), "'two-sided'"),
        (lambda m: m.confidence_interval().joint_test(), "two or more tests"),
        (lambda m: m.confidence_interval()[0].noninferiority(0.1), "Pass null"),
        (lambda m: m.confidence_interval(measure=rm.Sensitivity(1))[0].pvalue(), "Pass null"),
    ],
)
def test_bad_requests_are_refused_with_the_choices(call, message):
    with pytest.raises(ValueError, match=message):
        call(rm.VerificationBiasedOrdinalVUS().fit(*LIVER))


@pytest.fixture(scope="module")
def three_tests():
    design = datasets.ContinuousDesign(
        [[0, 0, 0], [1.5, 1.3, 0.9]], np.eye(3), [150, 150], verification=1
    )
    return (
        rm.VerificationBiasedOrdinalVUS()
        .fit(*design.sample(0)[:2])
        .confidence_interval(method="delta")
    )


def test_joint_and_adjusted_tests(three_tests):
    result = three_tests
    weights = np.linalg.inv(result.covariance)
    residuals = result.estimates - (weights @ result.estimates).sum() / weights.sum()
    statistic = residuals @ weights @ residuals
    assert_allclose(result.joint_test(), [statistic, 2, stats.chi2.sf(statistic, 2)])
    raw = {pair: result[pair].pvalue() for pair in result.adjusted_pvalues()}
    low, middle, high = sorted(raw, key=raw.get)
    expected = np.minimum(np.maximum.accumulate([3 * raw[low], 2 * raw[middle], raw[high]]), 1)
    assert_allclose([result.adjusted_pvalues()[pair] for pair in (low, middle, high)], expected)
    assert result.adjusted_pvalues("bonferroni")[middle] == min(3 * raw[middle], 1)
    assert_allclose(np.sort(result.to_frame()["adjusted_pvalue"][3:]), expected)
    assert "Holm p" in str(result)


def test_margin_tests_are_one_sided_z_tests(three_tests):
    difference = three_tests[1, 0]
    z = (
        np.array([difference.estimate + 0.12, 0.12 - difference.estimate])
        / difference.standard_error
    )
    assert difference.noninferiority(0.12).pvalue == pytest.approx(stats.norm.sf(z[0]))
    assert difference.equivalence(0.12).pvalue == pytest.approx(stats.norm.sf(z.min()))
    assert difference.noninferiority(-difference.low + 1e-6).established
    assert not difference.noninferiority(-difference.low - 1e-6).established


def test_the_result_is_frozen(three_tests):
    with pytest.raises(dataclasses.FrozenInstanceError):
        three_tests.n_failed = 1
    with pytest.raises(ValueError, match="read-only"):
        three_tests.covariance[0, 0] = 0
    with pytest.raises(KeyError, match="x9"):
        three_tests["x9"]


def test_a_users_strategy_sets_its_own_limits():
    class Normal(rm.IntervalMethod):
        def draw(self, problem):
            weights = np.random.default_rng(0).poisson(problem.counts, (4000, len(problem.counts)))
            return problem.evaluate(weights)

        def limit(self, estimate, replicates, probability):
            return stats.norm.ppf(probability, estimate, replicates.std())

    model = rm.VerificationBiasedOrdinalVUS().fit(*LIVER)
    ours, delta = (model.confidence_interval(method=method) for method in (Normal(), "delta"))
    assert_allclose(limits(ours), limits(delta), atol=0.003)
    assert ours[0].pvalue(ours[0].low) == pytest.approx(0.05)


def test_the_summary_tells_the_whole_story():
    X, y, _ = data_for(rm.VerificationBiasedVUS)
    X[0, 0] = np.nan
    with pytest.warns(UserWarning, match="Dropped|direction"):
        summary = rm.VerificationBiasedVUS(direction=["higher", "lower"]).fit(X, y).summary(0.9)
    counts = f"179 used, 1 dropped for a missing value, {(y[1:] >= 0).sum()} with a reference"
    for form in (" ".join(str(summary).split()), summary.to_html()):
        for part in (
            counts,
            "Prevalence",
            "x0 - x1",
            "90% intervals",
            "SPE",
            "missing at random",
            "against its direction",
        ):
            assert part in form
