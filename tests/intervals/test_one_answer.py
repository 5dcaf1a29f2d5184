"""An interval depends neither on what else was asked for, nor on tests outside its model."""

import pickle
import tracemalloc
from itertools import product

import numpy as np
import pytest
from helpers import SHORT_CHAINS, limits, may_warn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import rocmix as rm
from rocmix import datasets
from rocmix._measures import AUC

CLUSTERED = {"cluster_size": 5, "cluster_correlation": 0.4}


def normal(n_classes=2, gap=1.5, **options):
    means = np.outer(range(n_classes), [gap, 0.7 * gap])
    return datasets.ContinuousDesign(means, np.eye(2), [60] * n_classes, **options)


STUDIES = [
    (rm.EmpiricalROC(), normal(verification=1)),
    (rm.VerificationBiasedVUS(), normal(verification=0.7)),
    (rm.VerificationBiasedOrdinalVUS(), datasets.chi_zhou("III")),
    (rm.GaussianMixtureROC2(diagnose=False), normal(gap=3.5)),
    (rm.GaussianMixtureROC3(diagnose=False), normal(3, verification=1)),
    (rm.ImperfectReferenceROC(), normal(verification=1, reference_error=0.1)),
    (rm.SemiparametricROC(), normal(verification=1, reference_error=0.1)),
    (rm.LatentClassROC(dependence="none"), datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [120, 80])),
]


def fit(estimator, X, y, clustered):
    return clone(estimator).set_params(cluster=-1 if clustered else None, random_state=0).fit(X, y)


def width(interval):
    return interval.high - interval.low


@may_warn(SHORT_CHAINS, "at the edge of its range", "has no width")
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("clustered", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize(("estimator", "design"), STUDIES, ids=lambda each: type(each).__name__)
@pytest.mark.slow
def test_other_measures_change_nothing(estimator, design, clustered):
    rng = np.random.default_rng([clustered, design.n_subjects])
    X, y, _ = design.with_options(**CLUSTERED if clustered else {}).sample(rng)
    model = fit(estimator, X, y, clustered)
    cuts = np.sort(rng.uniform(0.1, 1, design.n_classes - 1)) + np.arange(design.n_classes - 1)
    measures = [
        AUC(),
        rm.Prevalence(),
        rm.SensitivityAtSpecificity(rng.uniform(0.6, 0.95)),
        rm.Specificity(cuts),
    ]
    methods = ["auto", rm.Posterior(200)]
    if not isinstance(model, rm.SemiparametricROC | rm.ImperfectReferenceROC):
        methods += ["delta", rm.Bootstrap(40)]
    for method in methods:
        together = model._intervals(0.95, method, measures)
        for position in rng.permutation(len(measures))[:2]:
            alone = model.confidence_interval(method=method, measure=measures[position])
            assert_allclose(limits(together[position]), limits(alone), rtol=1e-6, atol=1e-9)
    assert_allclose(limits(model.summary().intervals), limits(model.confidence_interval()))


@may_warn(SHORT_CHAINS, "at the edge of its range", "equal clusters", "has no width")
@pytest.mark.parametrize(("seed", "clustered"), list(product(range(3), [False, True])))
@pytest.mark.parametrize(
    "estimator",
    [
        rm.EmpiricalROC(),
        rm.VerificationBiasedVUS(),
        rm.VerificationBiasedOrdinalVUS(),
        rm.GaussianMixtureROC2(diagnose=False),
    ],
    ids=lambda each: type(each).__name__,
)
def test_with_a_known_diagnosis_other_tests_change_nothing(estimator, seed, clustered):
    """Drawn limits differ by Monte Carlo error, as the draws depend on the number of tests."""
    rng = np.random.default_rng(seed)
    X, y, _ = normal(verification=1, **CLUSTERED).sample(rng)
    first, cluster = X[:, :1], X[:, 2:] if clustered else X[:, :0]
    others = [X[:, 1], 12 * y + rng.random(len(y)), rng.normal(size=len(y)) + X[:, 2] % 3]
    alone = fit(estimator, np.hstack([first, cluster]), y, clustered)
    beside = fit(estimator, np.column_stack([first, *others, cluster]), y, clustered)
    for method, measure in [
        ("auto", None),
        ("auto", rm.Sensitivity(1.4)),
        ("delta", None),
        (rm.Posterior(6000), None),
    ]:
        if isinstance(method, rm.Posterior) and isinstance(alone, rm.GaussianMixtureROC2):
            continue  # its prior makes the tests alike
        expected = alone.confidence_interval(method=method, measure=measure)
        found = beside.confidence_interval(method=method, measure=measure)[0]
        tolerance = 1e-6 if expected.replicates is None else 0.08 * width(found)
        assert_allclose([found.low, found.high], limits(expected)[0, 1:3], atol=tolerance)


def test_a_perfect_test_takes_the_posterior_and_leaves_the_others_alone():
    X, y, _ = normal(verification=1, **CLUSTERED).sample(0)
    plain = fit(rm.EmpiricalROC(), X, y, True).confidence_interval()
    model = fit(rm.EmpiricalROC(), np.column_stack([y + X[:, 0] / 99, X]), y, True)
    for result in (
        model.confidence_interval(),
        pickle.loads(pickle.dumps(model.confidence_interval())),
    ):
        assert result.method == "Posterior" and result[0].low < 1 == result[0].high
        assert "by Jackknife (logit scale), with a p-value: x1, x2" in " ".join(result.notes)
        assert result[1, 2].pvalue() == pytest.approx(plain[0, 1].pvalue())
        with pytest.raises(ValueError, match="paired"):
            rm.compare(result[0], result[1])


def test_an_infinite_ratio_leaves_the_others_alone():
    X, y, _ = normal(verification=1).sample(0)
    measure = rm.PositiveLikelihoodRatio(0.5)
    alone = rm.EmpiricalROC().fit(X[:, :1], y).confidence_interval(measure=measure)
    beside = rm.EmpiricalROC().fit(np.column_stack([X[:, 0], y]), y)
    found = beside.confidence_interval(measure=measure)
    assert_allclose(limits(found)[0], limits(alone)[0], rtol=1e-6)
    assert found[1].estimate == np.inf > found[1].low > 5


def herds(seed=0):
    """40 herds of 25, whose prevalence varies. The tests are as accurate in all."""
    rng = np.random.default_rng(seed)
    truth = rng.random(1000) < rng.beta(1, 2, 40).repeat(25)
    chances = np.where(truth[:, None], [0.9, 0.8, 0.85, 0.7], [0.05, 0.1, 0.03, 0.02])
    return np.column_stack([rng.random((1000, 4)) < chances, np.arange(40).repeat(25)]), truth


@may_warn(SHORT_CHAINS, "There is a stated prior")
@pytest.mark.parametrize("prior", [None, rm.Prior(specificity={3: 0.98})])
@pytest.mark.slow
def test_herds_widen_the_prevalence_and_not_the_accuracy(prior):
    X, truth = herds()
    estimator = rm.LatentClassROC(dependence="none", prior=prior)
    clustered, plain = fit(estimator, X, None, True), fit(estimator, X[:, :4], None, False)
    summary, result = clustered.summary(), clustered.confidence_interval()
    assert summary.intervals[0, 1].pvalue() == result[0, 1].pvalue()
    for row in (0, (1, 2)):  # each widens as much as its own standard error by Delta does
        drawn, derived = (
            clustered.confidence_interval(method=method)[row].standard_error
            / plain.confidence_interval(method=method)[row].standard_error
            for method in ("auto", "delta")
        )
        assert drawn == pytest.approx(max(derived, 1), rel=0.12) and drawn < 1.6
    between_herds = truth.reshape(40, 25).mean(axis=1).std(ddof=1) / np.sqrt(40)
    share = summary.to_frames()["Prevalence of 1"].iloc[0]
    assert share.standard_error == pytest.approx(between_herds, rel=0.15)
    assert share.high - share.low == pytest.approx(2 * 2.02 * between_herds, rel=0.2)


@may_warn(SHORT_CHAINS)
def test_a_difference_has_its_own_design_effect():
    """What a cluster's subjects share moves both tests alike, and so leaves their difference."""
    rng = np.random.default_rng(0)
    cluster = np.arange(100).repeat(8)
    y = cluster % 2
    X = (y + 1.5 * rng.normal(size=100)[cluster])[:, None] + rng.normal(size=(800, 2))
    model = fit(rm.EmpiricalROC(), np.column_stack([X, cluster]), y, True)
    drawn, derived = (model.confidence_interval(method=m) for m in (rm.Posterior(4000), "delong"))
    assert_allclose(limits(drawn)[:, 3], limits(derived)[:, 3], rtol=0.08)
    assert_allclose(list(map(width, drawn)), list(map(width, derived)), rtol=0.08)
    assert_allclose(drawn.replicates.std(axis=0), limits(derived)[:2, 3], rtol=0.06)


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("wrong", [0, 6])
def test_a_rate_of_repeated_subjects_has_nearly_jeffreys_limits(wrong):
    x = np.r_[np.zeros(60 + wrong), np.ones(60 - wrong)]
    X = np.column_stack([x, np.arange(120)]).repeat(4, axis=0)
    model = fit(rm.EmpiricalROC(), X, np.arange(480) >= 240, True)
    found = model.confidence_interval(method=rm.Posterior(20_000), measure=rm.Sensitivity())[0]
    expected = stats.beta(60.5 - wrong, wrong + 0.5).ppf(0.025)
    assert 1 - found.low == pytest.approx(1 - expected, rel=0.15)


@may_warn(SHORT_CHAINS)
def test_many_clustered_tests_need_no_array_for_each_pair():
    rng = np.random.default_rng(0)
    y = np.arange(5000) % 2
    X = np.column_stack([rng.integers(2, size=(5000, 60)) + y[:, None], np.arange(5000) // 10])
    model = fit(rm.EmpiricalROC(), X, y, True)
    tracemalloc.start()
    model.confidence_interval(method=rm.Posterior(40))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 60 * 59 / 2


@pytest.mark.parametrize("method", ["delta", rm.Bootstrap(50)])
def test_a_strategy_that_leaves_out_a_prior_says_so(method):
    X = herds()[0][:, :4]
    model = rm.LatentClassROC(dependence="none", prior=rm.Prior(sensitivity=(0.7, 0.95))).fit(X)
    with pytest.warns(rm.ReliabilityWarning, match="stated prior.*leaves out its uncertainty"):
        model.confidence_interval(method=method)


@may_warn(SHORT_CHAINS)
def test_the_chains_that_were_asked_for_are_run():
    model = rm.LatentClassROC(dependence="shared").fit(herds()[0][:, :4])
    asked = rm.Posterior(2000, n_chains=50, n_warmup=96)
    assert "50 chains" in str(model.confidence_interval(method=asked))


@may_warn(SHORT_CHAINS)
@pytest.mark.slow
def test_a_best_fit_outside_its_posterior_is_a_warning():
    """A flat prior on each of many small herds pulls the posterior far from the best fit."""
    rng = np.random.default_rng(0)
    truth = rng.random(400) < 0.05
    chances = np.where(truth[:, None], [0.9, 0.85, 0.8, 0.7], [0.02, 0.03, 0.05, 0.01])
    X = np.column_stack([rng.random((400, 4)) < chances, np.arange(400) // 10])
    flat = rm.Prior(prevalence=stats.beta(1, 1))
    model = rm.LatentClassROC(dependence="none", population=4, prior=flat, random_state=0).fit(X)
    with pytest.warns(rm.ReliabilityWarning, match="best fit lies far outside"):
        model.confidence_interval(method=rm.Posterior(400), measure=rm.Prevalence())
    sound = rm.LatentClassROC(dependence="none", random_state=0).fit(herds()[0][:, :4])
    assert not sound.confidence_interval().warnings


def test_a_small_but_even_chance_of_verification_is_no_alarm():
    design = datasets.hsieh(2, 20_000, verification=0.015)
    assert not rm.VerificationBiasedVUS().fit(*design.sample(0)[:2])._problems
    uneven = design.with_options(verification=lambda X, _: 1 / (1 + np.exp(6 - 2 * X[:, 0])))
    with pytest.warns(rm.ReliabilityWarning, match="probability near 0"):
        rm.VerificationBiasedVUS().fit(*uneven.sample(0)[:2])


def test_a_threshold_that_seldom_moves_is_not_said_never_to():
    X, y = [[0], [1], [2]] * 2, [0, 0, 0, 1, 1, 1]
    model = rm.EmpiricalROC(random_state=0).fit(X, y, [70, 20, 10, 20, 35, 45])
    with pytest.warns(rm.ReliabilityWarning, match="same in nearly every resample"):
        assert np.ptp(model.confidence_interval(measure=rm.Threshold()).replicates) > 0
