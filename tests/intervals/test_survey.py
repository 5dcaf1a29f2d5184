"""Survey weights and strata."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, limits, may_warn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

import rocmix as rm
from benchmarks.common import SHARED
from rocmix import datasets
from rocmix.simulation import simulate

shared = pytest.mark.skipif(not SHARED.exists(), reason="The real studies are not distributed.")
POPULATION = datasets.ContinuousDesign([[0, 0], [1.5, 1]], np.eye(2), [840, 360], verification=1)
DESIGN = datasets.SurveyDesign(POPULATION)
ROLES = {"survey_weight": "w", "strata": "stratum", "cluster": "psu"}
SAMPLE = DESIGN.sample(0)
X, Y = pd.DataFrame(SAMPLE.X, columns=["a", "b", "w", "stratum", "psu"]), SAMPLE.truth


def fit(X=X, y=Y, sample_weight=None, **settings):
    return rm.EmpiricalROC(random_state=0, **ROLES | settings).fit(X, y, sample_weight)


def error(model, method="auto", measure=None):
    return model.confidence_interval(method=method, measure=measure)[0].standard_error


def real(file):
    return pd.read_csv(SHARED / "data" / f"{file}.csv")


def assert_values(intervals, wanted):
    """The values are those of R's survey 4.1.1."""
    found = np.array([[row.estimate, row.standard_error] for row in intervals])
    assert_allclose(found[:, 0], np.array(wanted)[:, 0], atol=1e-6)
    assert_allclose(found[:, 1], np.array(wanted)[:, 1], rtol=0.05)


@shared
@pytest.mark.parametrize("method", ["auto", "delta", "bootstrap"])
def test_nhanes(method):
    table, roles = real("references/nhanes_diabetes"), ["weight", "stratum", "cluster", "male"]
    settings = dict(zip([*ROLES, "subgroup"], roles, strict=True))
    model = fit(table[["hba1c", "waist", *roles]], table.truth, **settings)
    assert_values(
        model.confidence_interval(method=method),
        [(0.922778, 0.0118), (0.729686, 0.0156), (0.193092, 0.0121)],
    )
    prevalence = model.confidence_interval(method=method, measure=rm.Prevalence())
    assert_values([prevalence[0]], [(0.145370, 0.0105)])
    assert "15 degrees of freedom" in " ".join(prevalence.notes)
    if method == "auto":
        assert_allclose([prevalence[0].low, prevalence[0].high], [0.1244, 0.1692], atol=5e-5)
    groups = model.subgroup_intervals(method=method)
    rows = [each["hba1c"] for each in (groups[1], groups[0], groups[1, 0], groups.adjusted)]
    assert_values(
        rows, [(0.923245, 0.0192), (0.922440, 0.0105), (0.000805, 0.0209), (0.922859, 0.0116)]
    )
    groups = model.subgroup_intervals(method=method, measure=rm.Prevalence())
    assert_values([groups[1][0], groups[0][0]], [(0.154668, 0.0158), (0.136448, 0.0117)])


@shared
def test_svyrocs_examples():
    table = real("surveys/svyroc_design")
    model = fit(
        table.drop(columns="y"),
        table.y,
        survey_weight="weights",
        strata="strata",
        cluster="cluster",
    )
    assert_values(
        model.confidence_interval(), [(0.732241, 0.03395), (0.658827, 0.02686), (0.073414, 0.01732)]
    )
    table = real("surveys/svyroc_scores")
    model = rm.EmpiricalROC(survey_weight="weights").fit(table[["phat", "weights"]], table.y)
    cut = model.optimal_thresholds()
    assert model.auc_[0] == pytest.approx(0.863269, abs=1e-6)
    rates = [model.evaluate(measure(cut))[0] for measure in (rm.Specificity, rm.Sensitivity)]
    assert_allclose(rates, [0.8385, 0.7378], atol=5e-5)


def test_the_estimate_and_the_jackknife_by_brute_force():
    def area(weights):
        return roc_auc_score(Y, X.a, sample_weight=weights)

    variance = 0
    for _, stratum in X.groupby("stratum"):
        units, own = stratum.psu.unique(), X.index.isin(stratum.index)
        n = len(units)
        values = [area(X.w * np.where(own, (X.psu != unit) * n / (n - 1), 1)) for unit in units]
        variance += (n - 1) * np.var(values)
    found = fit().confidence_interval(method="jackknife")["a"]
    assert found.estimate == pytest.approx(area(X.w)) and found.standard_error == pytest.approx(
        variance**0.5
    )
    assert found.high - found.estimate == pytest.approx(stats.t.ppf(0.975, 32 - 8) * variance**0.5)
    others = [error(fit(), method) for method in ("delta", "bootstrap", rm.Bootstrap(kind="bca"))]
    assert_allclose(others, variance**0.5, rtol=0.05)


def test_a_weighted_share_without_primary_units_has_the_textbook_variance():
    model = fit(X.drop(columns="psu"), cluster=None)
    scores = X.w * (Y - np.average(Y, weights=X.w)) / X.w.sum()
    variance = scores.groupby(X.stratum).agg(lambda own: len(own) * own.var()).sum()
    for method in ("delta", "jackknife"):
        assert error(model, method, rm.Prevalence()) == pytest.approx(variance**0.5, rel=0.01)
    assert error(model, "bootstrap", rm.Prevalence()) == pytest.approx(variance**0.5, rel=0.05)
    cut = rm.SensitivityAtSpecificity(0.8)
    assert error(model, "delta", cut) == pytest.approx(error(model, "bootstrap", cut), rel=0.1)


def test_units_are_nested_and_counts_stay_counts():
    wanted = limits(fit().confidence_interval())
    assert_allclose(limits(fit(X.assign(psu=X.psu // 8)).confidence_interval()), wanted)
    coarse = X.drop(columns=["b", "psu"]).assign(a=X.a.round(), y=Y)
    table = coarse.value_counts().reset_index(name="n")
    counted = fit(table[["a", "w", "stratum"]], table.y, table.n, cluster=None)
    listed = fit(coarse.drop(columns="y"), cluster=None)
    assert_allclose(limits(counted.confidence_interval()), limits(listed.confidence_interval()))
    assert counted.n_samples_ == 1200


RATINGS = X.assign(a=np.digitize(X.a, [0, 1]), b=np.digitize(X.b, [0, 1]))
PARTLY = np.where(np.arange(1200) % 2, Y, -1)
EVERY = [
    (rm.EmpiricalROC(), X, Y),
    (rm.VerificationBiasedVUS(), X, PARTLY),
    (rm.VerificationBiasedOrdinalVUS(), RATINGS, PARTLY),
    (rm.GaussianMixtureROC2(diagnose=False), X, PARTLY),
    (rm.SemiparametricROC(reference="exact"), X, PARTLY),
    (rm.ImperfectReferenceROC(prior=rm.Prior(reference_accuracy=1)), X, Y),
    (rm.LatentClassROC(dependence="none"), RATINGS, PARTLY),
]


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize(
    ("estimator", "X", "y"), EVERY, ids=[type(each[0]).__name__ for each in EVERY]
)
@pytest.mark.slow
def test_every_estimator_weights_and_no_unit_of_weight_matters(estimator, X, y, short_runs):
    def prevalence(X):
        model = clone(estimator).set_params(random_state=0, **ROLES).fit(X, y)
        return pickle.loads(pickle.dumps(model)).summary(measure=rm.Prevalence())

    summary = prevalence(X)
    found, design = summary.intervals[0], error(fit(), measure=rm.Prevalence())
    assert found.estimate == pytest.approx(np.average(Y, weights=X.w), abs=0.03) and Y.mean() > 0.42
    assert 0.8 * design < found.standard_error < 1.8 * design
    assert_allclose(
        limits(prevalence(X.assign(w=X.w / 777)).intervals), limits(summary.intervals), atol=1e-6
    )
    assert "8 strata of stratum" in summary.methods and "design effect" in " ".join(
        summary.intervals.notes
    )
    assert "Subjects\n1200 used" in str(summary)


@pytest.mark.parametrize("kind", [rm.GaussianMixtureROC2, rm.SemiparametricROC])
@pytest.mark.slow
def test_a_panel_needs_no_weight(kind):
    survey = X.assign(a=X.a + 2 * Y)[["a", "w", "stratum", "psu"]]
    controls = pd.DataFrame({"a": np.random.default_rng(0).normal(size=200)})
    model = kind(reference="panel", random_state=0, **ROLES)
    model.fit(pd.concat([survey, controls]), np.r_[np.full(1200, -1), np.zeros(200)])
    found = model.confidence_interval(measure=rm.Prevalence())
    assert (
        found[0].low < np.average(Y, weights=X.w) < found[0].high < 0.42
        and model.n_samples_ == 1400
    )
    assert "24 degrees of freedom" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (X.assign(w=X.w.mask(X.index == 5)), "'w' is missing in row 5"),
        (X.assign(w=X.w.mask(X.index == 5, -2)), "'w' is -2 in row 5"),
        (X.assign(w=0), "Every survey weight"),
        (X.assign(w="heavy"), "in numbers"),
        (X.assign(stratum=X.stratum.mask(X.index == 3)), "'stratum' is missing in row 3"),
        (
            X.assign(psu=X.psu.mask(X.stratum == 2, 0)),
            "stratum 2.0 of 'stratum' has only one usable primary unit",
        ),
    ],
)
def test_a_bad_design_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        fit(table)


def test_dominant_and_zero_weights_are_named():
    with pytest.warns(rm.ReliabilityWarning, match="A few weights in 'w' dominate"):
        fit(X.assign(w=X.w.mask(X.index == 0, 1e6)))
    with pytest.warns(UserWarning, match="Left out 10 subjects whose survey weight is 0"):
        assert fit(X.assign(w=X.w.mask(X.index % 120 == 0, 0))).n_samples_ == 1190
    with pytest.raises(ValueError, match="survey_weight="):
        rm.EmpiricalROC().fit(X[["a"]], Y, X.w / 7).confidence_interval()


@pytest.mark.slow
def test_simulate_serves_a_survey_whose_weights_matter():
    measures = [None, rm.Prevalence()]
    found = list(simulate(rm.EmpiricalROC(), DESIGN, 100, measure=measures, random_state=0))
    assert (
        min(each.coverage for each in found) > 0.87 and max(abs(each.bias) for each in found) < 0.01
    )
    assert roc_auc_score(Y, X.a) > DESIGN.true_value()[0] + 0.04
    assert len(DESIGN.resized(333).sample(0).y) == 333


def test_a_subgroup_that_is_everybody_in_some_strata_has_their_own_error():
    """Strata differ in prevalence here, so the influences must be centred within each."""
    region = X.stratum < X.stratum.median()
    y = np.where(X.stratum % 2, Y, Y * (np.arange(len(Y)) % 3 == 0))
    whole = fit(X.assign(region=region), y, subgroup="region")
    found = whole.subgroup_intervals(method="delta", measure=rm.Prevalence())[True][0]
    alone = error(fit(X[region], y[region]), "delta", rm.Prevalence())
    assert found.standard_error == pytest.approx(alone, rel=1e-6)
