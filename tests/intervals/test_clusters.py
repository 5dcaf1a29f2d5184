"""Clustered subjects, separate samples, and the plain estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import count_tuples, expects, limits, real
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GroupKFold, cross_val_score

import rocmix as rm
from rocmix import datasets
from rocmix.simulation import simulate

CLUSTERED = {"cluster_size": 5, "cluster_correlation": 0.6, "random_sizes": True}


def normal(gaps=(1.5, 1), **options):
    return datasets.ContinuousDesign([[0, 0], gaps], np.eye(2), [90, 60], **options)


ESTIMATORS = {
    "empirical": (rm.EmpiricalROC(), normal(verification=1)),
    "corrected": (rm.VerificationBiasedVUS(), normal(verification=0.7)),
    "sparse": (
        rm.VerificationBiasedOrdinalVUS(),
        datasets.RatingDesign(
            [[0.9, 0.1], [0.2, 0.8]], [300, 40], verification=lambda X, _: 0.85 * X[:, 0] - 0.8
        ),
    ),
    "gold mixture": (rm.GaussianMixtureROC2(), normal(verification=1)),
    "mixture": (rm.GaussianMixtureROC2(diagnose=False), normal((3.5, 2.5))),
    "semiparametric": (
        rm.SemiparametricROC(),
        normal((2, 1.5), verification=1, reference_error=0.1),
    ),
    "latent class": (
        rm.LatentClassROC(dependence="none"),
        datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [120, 80]),
    ),
}


def fitted(name, X, y, cluster=None):
    model = pickle.loads(pickle.dumps(ESTIMATORS[name][0])).set_params(random_state=0)
    if cluster is None:
        return model.fit(X, y)
    return model.set_params(cluster=X.shape[1]).fit(np.column_stack([X, cluster]), y)


def width(interval):
    return interval.high - interval.low


def test_the_prostate_study_has_obuchowskis_standard_errors():
    table = real("panel/psa_caret")
    X, direction = table.drop(columns="status"), ["higher", "lower"]
    model = rm.EmpiricalROC(direction=direction, cluster="cluster").fit(X, table.status)
    for method in ("delong", "auto", rm.Bootstrap(random_state=0)):
        found = limits(model.confidence_interval(method=method))
        assert_allclose(found[:, 0], [0.8375, 0.7414, 0.0961], atol=1e-4)
        assert_allclose(
            found[:, 3], [0.0321, 0.0404, 0.0358], rtol=0.03 if method == "delong" else 0.08
        )
    plain = rm.EmpiricalROC(direction=direction).fit(X.iloc[:, :2], table.status)
    assert_allclose(
        limits(plain.confidence_interval(method="delong"))[:, 3],
        [0.0165, 0.0207, 0.0193],
        atol=1e-4,
    )


def test_regions_that_hold_both_classes():
    table = real("latent/mitotic")
    X = table[[*table.columns.drop(["truth", "region"])[:2], "region"]]
    found = limits(
        rm.EmpiricalROC(cluster="region").fit(X, table.truth).confidence_interval(method="delong")
    )
    assert_allclose(found[:, 0], [0.7641, 0.7779, -0.0138], atol=1e-4)
    assert_allclose(found[:, 3], [0.0306, 0.0367, 0.0458], rtol=0.03)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_singletons_change_nothing_and_repeats_add_nothing(name):
    X, y, _ = ESTIMATORS[name][1].sample(0)
    own, plain = np.arange(len(y)), fitted(name, X, y).confidence_interval()
    assert_allclose(limits(fitted(name, X, y, own).confidence_interval()), limits(plain))
    repeated = fitted(name, *(a.repeat(4, axis=0) for a in (X, y, own))).confidence_interval()
    assert f"{4 * len(y)} subjects in {len(y)} clusters" in " ".join(repeated.notes)
    assert (
        0.88 < np.mean([width(a) / width(b) for a, b in zip(repeated, plain, strict=True)]) < 1.25
    )


def test_the_jackknife_deletes_clusters_and_uses_students_t():
    X, y, _ = normal(verification=0.7, **CLUSTERED).sample(0)
    model, groups = rm.VerificationBiasedVUS(cluster=2), np.unique(X[:, 2])
    without = [model.fit(X[X[:, 2] != g], y[X[:, 2] != g]).vus_[0] for g in groups]
    found = model.fit(X, y).confidence_interval(method="jackknife")[0]
    assert found.standard_error == pytest.approx(
        np.sqrt((len(groups) - 1) * np.var(without)), rel=1e-4
    )
    sizes = np.bincount(X[:, 2].astype(int))
    t = stats.t(sizes.sum() ** 2 / (sizes**2).sum() - 1, found.estimate, found.standard_error)
    assert_allclose([found.low, found.high], t.interval(0.95))
    assert found.pvalue(0.7) == pytest.approx(2 * min(t.cdf(0.7), t.sf(0.7)))


@pytest.mark.parametrize(
    ("name", "method", "measure"),
    [
        ("empirical", rm.Bootstrap(400, "bca"), None),
        ("empirical", rm.Bootstrap(400, "studentized"), None),
        ("empirical", "delta", rm.SensitivityAtSpecificity(0.7)),
        ("empirical", "posterior", rm.Sensitivity(0.5)),
        ("corrected", "delta", rm.Prevalence()),
        ("gold mixture", "delta", None),
        ("mixture", rm.EMNB(400, start="fit"), None),
    ],
    ids=str,
)
def test_no_strategy_counts_a_repeated_subject_twice(name, method, measure):
    X, y, _ = ESTIMATORS[name][1].sample(0)
    studies = (X, y), [a.repeat(4, axis=0) for a in (X, y, np.arange(len(y)))]
    plain, repeated = (
        fitted(name, *s).confidence_interval(method=method, measure=measure) for s in studies
    )
    assert width(repeated[1]) == pytest.approx(width(plain[1]), rel=0.25)


@pytest.mark.statistical
@pytest.mark.slow
def test_simulated_clusters_need_the_clustered_interval():
    design = normal(verification=1, **CLUSTERED)
    assert simulate(rm.EmpiricalROC(), design, 200, random_state=0)[0].coverage > 0.91
    samples, truth = map(design.sample, range(200)), design.true_value()[0]
    found = [rm.EmpiricalROC().fit(X[:, :1], y).confidence_interval()[0] for X, y, _ in samples]
    assert np.mean([each.low < truth < each.high for each in found]) < 0.85


@pytest.mark.parametrize("name", ["empirical", "sparse"])
def test_a_clustered_design_keeps_its_truth_and_has_its_correlation(name):
    design = ESTIMATORS[name][1].resized(60_000).with_options(**CLUSTERED)
    X, _, truth = design.sample(0)
    model = rm.EmpiricalROC(cluster=X.shape[1] - 1).fit(X, truth)
    assert_allclose(model.auc_, design.true_value(), atol=0.015)
    pairs = pd.DataFrame(X[truth == 0]).groupby(X.shape[1] - 1)[0]
    first, second = (pairs.nth(i).set_axis(X[truth == 0][pairs.nth(i).index, -1]) for i in (0, 1))
    assert first.corr(second) == pytest.approx(0.6, abs=0.05)
    assert datasets.from_model(model).cluster_correlation > 0.15


def test_strategies_that_cannot_allow_for_clusters_are_refused():
    class Old(rm.Bootstrap):
        def draw(self, problem):
            return problem.resample(
                lambda n, rng: rng.poisson(problem.counts, (n, len(problem.counts))), 200
            )

    class New(rm.IntervalMethod):
        allows_clusters = True

        def draw(self, problem):
            members = problem.clusters
            return problem.resample(
                lambda n, rng: rng.poisson(1, (n, members.shape[0])) @ members, 1000
            )

    X, y, _ = normal(verification=1, **CLUSTERED).sample(0)
    model = rm.GaussianMixtureROC2(cluster=2, random_state=0).fit(X, y)
    for method in ("emgv", "empb", Old()):
        with pytest.raises(ValueError, match=r"independent subjects.*use EMNB, Bootstrap"):
            model.confidence_interval(method=method)
    own, built_in = (model.confidence_interval(method=m)[0] for m in (New(), "bootstrap"))
    assert own.standard_error == pytest.approx(built_in.standard_error, rel=0.15)
    assert rm.EmpiricalROC().fit(X[:, :2], y).confidence_interval(method=Old()).n_failed == 0


def test_bad_clusters_are_refused_and_few_draw_a_warning():
    X, y, _ = normal(verification=1).sample(0)
    table, model = pd.DataFrame(X, columns=["a", "b"]), rm.EmpiricalROC(cluster="herd")
    for herd, message in [
        ("A", "same cluster"),
        (["A", "B", None] * 50, "missing in 50 rows"),
        (["A", "B", " "] * 50, "missing in 50 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(table.assign(herd=herd), y)
    with pytest.raises(ValueError, match="wholly in one cluster"):
        model.fit(table.assign(herd=np.where(y, 0, np.arange(150))), y).confidence_interval()
    with pytest.warns(rm.ReliabilityWarning, match=r"only 5\.0 equal clusters"):
        model.fit(table.assign(herd=list("ABCDE") * 30), y).confidence_interval()


def test_the_cluster_column_passes_through_cross_validation():
    X, y, _ = normal(verification=1, **CLUSTERED).sample(0)
    scores = cross_val_score(rm.EmpiricalROC(cluster=2), X, y, groups=X[:, 2], cv=GroupKFold(3))
    assert_allclose(
        scores, cross_val_score(rm.EmpiricalROC(), X[:, :2], y, groups=X[:, 2], cv=GroupKFold(3))
    )


def test_the_plain_estimator_counts_tuples_and_refuses_the_unverified():
    rng = np.random.default_rng(0)
    y = np.arange(16) % 4
    x = rng.integers(3, size=16) + y
    model = rm.EmpiricalROC().fit(x[:, None], y)
    assert model.vus_[0] == pytest.approx(count_tuples(x.tolist(), np.eye(4)[y]))
    with pytest.raises(ValueError, match=r"1 of 16 subjects have none.*VerificationBiasedVUS"):
        model.fit(x[:, None], np.append(y[:-1], -1))


def two_samples(method, measure=None):
    samples = normal((2.6, 1)).sample(0), normal((1.2, 1)).sample(1)
    fits = (rm.EmpiricalROC(random_state=0).fit(X, y) for X, _, y in samples)
    return [fit.confidence_interval(method=method, measure=measure) for fit in fits]


def test_comparing_normal_intervals_is_the_z_test():
    a, b = (result[1] for result in two_samples("delong"))
    found = rm.compare(a, b)
    expected = stats.norm(a.estimate - b.estimate, np.hypot(a.standard_error, b.standard_error))
    assert_allclose([found.low, found.high], expected.interval(0.95))
    assert found.standard_error == pytest.approx(expected.std())
    assert found.pvalue() == pytest.approx(2 * min(expected.cdf(0), expected.sf(0)))
    assert found.noninferiority(0.1).pvalue == pytest.approx(expected.cdf(-0.1))
    assert found.equivalence(0.2).pvalue == pytest.approx(max(expected.cdf(-0.2), expected.sf(0.2)))
    assert_allclose(rm.compare(a, b, 0.9).low, expected.ppf(0.05))


def test_comparing_keeps_each_skew():
    a, b = two_samples("auto")[0][0], two_samples("bootstrap")[1][0]
    found, backward = rm.compare(a, b), rm.compare(b, a)
    assert found.estimate - found.low == pytest.approx(
        np.hypot(a.estimate - a.low, b.high - b.estimate)
    )
    assert (backward.low, backward.high) == pytest.approx((-found.high, -found.low))
    assert found.pvalue(found.low) == pytest.approx(0.05)
    assert pickle.loads(pickle.dumps(found)).pvalue() == found.pvalue() >= 2 / 2001


def test_a_wrong_pair_is_refused():
    first, second = two_samples("delong")
    for a, b, message in [
        (first[0], first[1], "paired"),
        (first[0], two_samples("delta", rm.Sensitivity(1))[1][0], "different measures"),
        (first[0], second[0, 1], "other of a difference"),
    ]:
        with pytest.raises(ValueError, match=message):
            rm.compare(a, b)
    with pytest.raises(TypeError, match="one row of each"):
        rm.compare(first, second)
    with pytest.warns(rm.ReliabilityWarning, match="same results"):
        rm.compare(first[0], two_samples("auto")[0][1])


@pytest.mark.slow
def test_planning_from_a_clustered_pilot_keeps_its_design_effect():
    X, y, _ = normal(verification=0.7, **CLUSTERED).sample(0)
    model = rm.VerificationBiasedVUS(cluster=2).fit(X, y)
    design = datasets.from_model(model)
    independent = design.with_options(cluster_size=None, cluster_correlation=0)
    plain = simulate(rm.VerificationBiasedVUS(), independent, 20, random_state=0)
    assert simulate(model, design, 20, random_state=0)[0].length > 1.15 * plain[0].length


@expects("equal clusters")
def test_a_shares_variance_between_few_clusters_is_that_of_a_ratio_estimator():
    """Cochran's formula for clusters of unequal size: G/(G - 1) Σ (cases - p size)² / n²."""
    sizes, cases = np.array([4, 9, 6, 12, 5, 8]), np.array([1, 6, 2, 3, 4, 2])
    y = np.concatenate([np.arange(size) < k for size, k in zip(sizes, cases, strict=True)])
    X = np.column_stack([np.random.default_rng(0).normal(y), np.arange(6).repeat(sizes)])
    model = rm.EmpiricalROC(cluster=1).fit(X, y)
    found = model.confidence_interval(method="delta", measure=rm.Prevalence())[0]
    variance = 6 / 5 * ((cases - y.mean() * sizes) ** 2).sum() / len(y) ** 2
    assert found.standard_error == pytest.approx(np.sqrt(variance))
