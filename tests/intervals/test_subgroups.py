"""Subgroups, and comparisons between them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, expects, limits, may_warn, text
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import rocmix as rm
from rocmix import datasets, plot


def site(name, gap, sizes, seed):
    X, _, truth = datasets.ContinuousDesign([[0, 0], [gap, 1]], np.eye(2), sizes).sample(seed)
    return pd.DataFrame(X, columns=["a", "b"]).assign(site=name, y=truth)


TABLE = pd.concat(
    [site("N", 2, [200, 100], 0), site("S", 0.8, [120, 180], 1), site("W", 2, [150, 50], 2)],
    ignore_index=True,
)
X, Y = TABLE.drop(columns="y"), TABLE.y
MODEL = rm.EmpiricalROC(subgroup="site", random_state=0).fit(X, Y)


def alone(name, method="delong", measure=None):
    own = TABLE[TABLE.site == name]
    return (
        rm.EmpiricalROC()
        .fit(own[["a", "b"]], own.y)
        .confidence_interval(method=method, measure=measure)
    )


@pytest.mark.parametrize(
    "method",
    ["delta", "jackknife", "bootstrap", "posterior", rm.Bootstrap(300, "studentized")],
    ids=str,
)
def test_groups_and_differences_are_those_of_separate_samples(method):
    groups, north, south = MODEL.subgroup_intervals(method=method), alone("N"), alone("S")
    assert_allclose(groups["N"].estimates, north.estimates)
    assert_allclose(groups["n "].covariance, north.covariance, rtol=0.2, atol=4e-5)
    assert groups["N"]["a", "b"].standard_error == pytest.approx(
        north["a", "b"].standard_error, rel=0.08
    )
    difference = groups["N", "S"]["a"]
    assert difference.estimate == pytest.approx(north[0].estimate - south[0].estimate)
    assert difference.standard_error == pytest.approx(
        np.hypot(north[0].standard_error, south[0].standard_error), rel=0.08
    )
    assert difference.pvalue() < 0.01 < groups["N", "S"]["b"].pvalue()


def test_the_adjusted_area_is_weighted_by_cases_and_has_the_jackknifes_error():
    by_delta, by_jackknife = (
        MODEL.subgroup_intervals(method=m).adjusted["a"] for m in ("delta", "jackknife")
    )
    assert by_delta.estimate == pytest.approx(
        np.average([alone(g)[0].estimate for g in "NSW"], weights=[100, 180, 50])
    )
    assert by_delta.standard_error == pytest.approx(by_jackknife.standard_error, rel=0.015)
    shares = MODEL.subgroup_intervals(measure=rm.Prevalence(), method="delta").adjusted[0]
    assert shares.standard_error == pytest.approx(Y.std() / np.sqrt(800), rel=0.005)


def test_ratios_have_the_textbook_limits():
    groups = MODEL.subgroup_intervals(measure=rm.Prevalence(), method="delta")
    table = np.array([[180, 120], [100, 200]])
    for found, value, variance in [
        (groups.ratio("S", "N")[0], 1.8, 1 / 180 + 1 / 100 - 2 / 300),
        (groups.odds_ratio("S", "N")[0], 3.0, (1 / table).sum()),
    ]:
        wanted = value * np.exp(np.array([0, -1.96, 1.96]) * np.sqrt(variance))
        assert_allclose([found.estimate, found.low, found.high], wanted, rtol=1e-3)
    drawn = MODEL.subgroup_intervals(measure=rm.Prevalence(), method="posterior").odds_ratio(
        "S", "N"
    )[0]
    assert_allclose([drawn.low, drawn.high], wanted[1:], rtol=0.04)
    assert drawn.pvalue() < 0.01
    with pytest.raises(ValueError, match="is no share"):
        MODEL.subgroup_intervals(measure=rm.PositiveLikelihoodRatio(1), method="delta").odds_ratio(
            "N", "S"
        )


def test_the_joint_test_is_cochrans():
    rows = [alone(g)["b"] for g in "NSW"]
    values, weights = np.array([[row.estimate, row.standard_error**-2] for row in rows]).T
    q = weights @ (values - np.average(values, weights=weights)) ** 2
    found = MODEL.subgroup_intervals(method="delta").joint_test("b")
    assert (found.statistic, found.df, found.pvalue) == pytest.approx(
        (q, 2, stats.chi2.sf(q, 2)), rel=0.03
    )


def test_clusters_that_span_the_groups_pair_them():
    twice = pd.concat(
        [
            TABLE.assign(site=eye, patient=TABLE.index, a=TABLE.a + 0.1 * k * TABLE.b)
            for k, eye in enumerate("LR")
        ]
    )
    model = rm.EmpiricalROC(subgroup="site", cluster="patient", random_state=0)
    model.fit(twice[["a", "site", "patient"]], twice.y)
    paired = (
        rm.EmpiricalROC()
        .fit(np.c_[TABLE.a, TABLE.a + 0.1 * TABLE.b], Y)
        .confidence_interval(method="delong")
    )
    for method in ("delta", "jackknife"):
        found = model.subgroup_intervals(method=method)["L", "R"][0]
        assert found.standard_error == pytest.approx(paired[0, 1].standard_error, rel=0.02)


def test_a_group_with_no_cases_spoils_nothing():
    extra = pd.concat([TABLE, site("E", 1, [30, 1], 3)[:30], site(None, 1, [4, 3], 4)])
    groups = clone(MODEL).fit(extra.drop(columns="y"), extra.y).subgroup_intervals()
    assert (
        groups.groups == ("N", "S", "W")
        and "no subjects of class 1, among 30" in groups.left_out["E"]
    )
    assert_allclose(
        limits(groups["N", "S"]), limits(MODEL.subgroup_intervals()["N", "S"]), atol=1e-3
    )
    assert "E has no estimate" in text(groups) and "7 subjects are in no subgroup" in text(groups)
    assert groups.to_frame().query("subgroup == 'E'").estimate.isna().all()
    with pytest.raises(KeyError, match="no subjects of class 1"):
        groups["E"]
    assert plot.subgroups(groups).get_yticklabels()[3].get_text() == "E"


def test_a_perfect_group_leaves_the_others_their_method():
    table = pd.concat([TABLE, site("P", 30, [20, 5], 3)])
    groups = clone(MODEL).fit(table.drop(columns="y"), table.y).subgroup_intervals()
    assert groups["P"]["a"].low < 0.95 and groups["N"].method.startswith("Jackknife")
    assert_allclose(limits(groups["N"]), limits(MODEL.subgroup_intervals()["N"]), atol=1e-3)


RATINGS = X.assign(a=np.digitize(X.a, [0, 0.7, 1.4]), b=np.digitize(X.b, [0, 1]))
PARTLY = np.where(np.random.default_rng(0).random(800) < 0.4 + 0.4 * (X.a > 0.7), Y, -1)
EVERY = [
    (rm.VerificationBiasedVUS(), X, PARTLY),
    (rm.VerificationBiasedOrdinalVUS(), RATINGS, PARTLY),
    (rm.GaussianMixtureROC2(diagnose=False), X, PARTLY),
    (rm.SemiparametricROC(reference="exact"), X, PARTLY),
    (rm.ImperfectReferenceROC(prior=rm.Prior(reference_accuracy=1)), X, Y),
    (rm.LatentClassROC(dependence="none"), RATINGS, PARTLY),
]


@pytest.mark.slow
@may_warn(SHORT_CHAINS, "differs between the subgroups")
@pytest.mark.parametrize(
    ("estimator", "X", "y"), EVERY, ids=[type(each[0]).__name__ for each in EVERY]
)
def test_every_estimator_finds_the_groups_that_differ(estimator, X, y, short_runs):
    model = clone(estimator).set_params(subgroup="site", random_state=0).fit(X, y)
    areas = pickle.loads(pickle.dumps(model.subgroup_intervals()))
    assert areas["N", "S"]["a"].low > 0.05 and areas["N", "W"]["a"].pvalue() > 0.05
    shares = model.subgroup_intervals(measure=rm.Prevalence())
    assert_allclose([shares[g][0].estimate for g in "NSW"], [1 / 3, 0.6, 0.25], atol=0.09)
    assert shares.ratio("S", "W")[0].low > 1 and "Mean over the groups" in text(shares)
    assert np.isfinite(limits(model.subgroup_intervals(measure=rm.Youden()).adjusted)).all()
    assert model.predict(X).shape == (800,)


TWICE = pd.concat([X.assign(site="first"), X.assign(site="second")])


def test_groups_with_nobody_verified_share_most_of_the_doubt_in_their_label():
    """Independent groups would have errors of 0.71 and 1.41 times a group's own."""
    model = rm.ImperfectReferenceROC(subgroup="site", random_state=0).fit(TWICE, np.tile(Y, 2))
    groups, whole = model.subgroup_intervals(), model.confidence_interval()[0]
    assert_allclose(limits(groups.adjusted)[0, 1:3], [whole.low, whole.high], atol=0.005)
    assert groups["first"][0].standard_error == pytest.approx(whole.standard_error, rel=0.15)
    assert 0.6 < groups["first", "second"][0].standard_error / whole.standard_error < 1.1


@expects("Nobody could have been verified among 800 subjects with site=second")
@pytest.mark.slow
def test_the_verified_of_one_site_do_not_vouch_for_the_label_at_another():
    truth = np.concatenate([np.where(np.arange(800) % 2, Y, -1), np.full(800, -1)])
    model = rm.ImperfectReferenceROC(subgroup="site", random_state=0)
    groups = model.fit(TWICE, np.tile(Y, 2), truth=truth).subgroup_intervals()
    errors = {}
    for name, known in zip(groups.groups, np.split(truth, 2), strict=True):
        own = rm.ImperfectReferenceROC(random_state=0).fit(X[["a", "b"]], Y, truth=known)
        errors[name] = own.confidence_interval()[0].standard_error
        assert groups[name][0].standard_error == pytest.approx(errors[name], rel=0.2)
    assert 0.45 < groups.adjusted[0].standard_error / errors["second"] < 0.65


@pytest.mark.slow
@pytest.mark.expects("Verification depends on the subgroup")
def test_a_site_with_few_verified_widens_the_mean():
    truth = np.where(np.concatenate([np.arange(800) % 2, np.arange(800) % 80 == 0]), [*Y, *Y], -1)
    model = rm.ImperfectReferenceROC(subgroup="site", random_state=0)
    groups = model.fit(TWICE, np.tile(Y, 2), truth=truth).subgroup_intervals()
    whole = model.confidence_interval()[0]
    assert groups.adjusted[0].standard_error > 1.3 * whole.standard_error
    assert "far fewer subjects verified" in text(groups)


@may_warn(SHORT_CHAINS)
def test_groups_that_share_a_validation_are_compared_without_its_doubt():
    """A difference is that of the apparent prevalences, over Youden's index."""
    prior = rm.Prior(sensitivity=rm.Counts(900, 1000), specificity=rm.Counts(45, 50))
    model = rm.LatentClassROC(subgroup=1, prior=prior, dependence="none", random_state=0)
    model.fit([[1, 0], [0, 0], [1, 1], [0, 1]], sample_weight=[3000, 7000, 3400, 6600])
    groups = model.subgroup_intervals(measure=rm.Prevalence())
    assert groups[1, 0][0].estimate == pytest.approx(0.04 / 0.79, abs=0.002)
    assert groups[1, 0][0].standard_error < 0.01 < 0.03 < groups[0][0].standard_error


def test_populations_are_the_default_subgroups_and_may_be_nested_in_them():
    X = datasets.HerdDesign([0.1, 0.2, 0.4, 0.6], 300, [0.9, 0.8, 0.85], 0.97).sample(0).X
    model = rm.LatentClassROC(population=3, dependence="none", random_state=0)
    asked = {"measure": rm.Prevalence()}
    own = model.fit(X).confidence_interval(measure=rm.Prevalence(population=2))
    assert_allclose(limits(model.subgroup_intervals(**asked)[2]), limits(own))
    regions = model.set_params(subgroup=4).fit(np.c_[X, X[:, 3] > 1]).subgroup_intervals(**asked)
    assert regions[1][0].low < 0.5 < regions[1][0].high
    with pytest.raises(ValueError, match="lies in several subgroups"):
        model.fit(np.c_[X, np.arange(1200) % 2]).subgroup_intervals(**asked)


def test_the_plot_shows_the_naive_estimate():
    groups = rm.VerificationBiasedVUS(subgroup="site").fit(X, PARTLY).subgroup_intervals()
    seen = TABLE[(PARTLY >= 0) & (TABLE.site == "N")]
    naive = rm.EmpiricalROC().fit(seen[["a"]], seen.y).auc_[0]
    assert plot.subgroups(groups, "a", naive=True).lines[-1].get_xdata()[0] == pytest.approx(naive)
    with pytest.raises(ValueError, match="no naive estimate"):
        plot.subgroups(MODEL.subgroup_intervals(), naive=True)


def test_bad_subgroups():
    with pytest.raises(ValueError, match=r"looks continuous.*pandas\.cut"):
        rm.EmpiricalROC(subgroup="b").fit(X[["a", "b"]], Y)
    with pytest.raises(ValueError, match="has only the groups"):
        clone(MODEL).fit(X.assign(site="N"), Y)
    with pytest.raises(ValueError, match="There are no subgroups"):
        rm.EmpiricalROC().fit(X[["a"]], Y).subgroup_intervals()
    with pytest.raises(KeyError, match="must be one of the subgroups"):
        MODEL.subgroup_intervals()["X"]
