"""Reader studies, and tests that only some subjects have."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, SHORT_CHAINS, expects, may_warn, text
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import rocmix as rm
from rocmix import EmpiricalROC, compare_readers, datasets, plot

FOLDER = SHARED / "data" / "readers"
published = pytest.mark.skipif(not FOLDER.exists(), reason="The real studies are not distributed.")
DESIGN = datasets.ReaderDesign([0.8, 0.85, 0.8], n_readers=4, algorithm=0.85)
X, Y, _ = DESIGN.sample(0)
RESULT = EmpiricalROC().fit(X, Y).confidence_interval(method="delta")


def analysed(name, method="jackknife", measure=None, **effects):
    long = pd.read_csv(FOLDER / f"{name}.csv")
    wide = long.pivot(index=["case", "truth"], columns=["treatment", "reader"], values="rating")
    wide = wide.sort_index(axis=1)
    model = EmpiricalROC(random_state=0).fit(wide.to_numpy(), wide.index.get_level_values(1))
    first, second = np.split(np.arange(wide.shape[1]), 2)
    result = model.confidence_interval(method=method, measure=measure)
    return compare_readers(result, {1: first, 2: second}, **effects)


@may_warn("at the edge of its range", "has no width")
@published
@pytest.mark.parametrize(
    ("name", "options", "test", "limits"),
    [
        ("vandyke", {}, (4.4563187, 15.259675, 0.0516657), (-0.0879595, 0.0003589)),
        ("vandyke", {"method": "delong"}, (4.484854, 15.06611, 0.051233), (-0.0878672, 0.0002666)),
        ("vandyke", {"method": "auto"}, (4.484854, 15.06611, 0.051233), (-0.0878672, 0.0002666)),
        ("vandyke", {"readers": "fixed"}, (5.475953, np.inf, 0.0192798), (-0.0804859, -0.0071147)),
        ("vandyke", {"cases": "fixed"}, (8.704, 4, 0.0419588), (-0.0850202, -0.0025804)),
        (
            "vandyke",
            {"method": "delta", "measure": rm.Sensitivity(3)},
            (6.689493, 15.71732, 0.0200882),
            (-0.1780371, -0.0175185),
        ),
        ("franken", {}, (4.694058, 3, 0.1188379), (-0.0050896, 0.0267993)),
    ],
)
def test_published_analyses(name, options, test, limits):
    study = analysed(name, **options)
    statistic, df, second, pvalue = study.joint_test()
    assert df == 1
    assert_allclose([statistic, second, pvalue], test, rtol=3e-7, atol=5e-8)
    assert_allclose([study[1, 2].low, study[1, 2].high], limits, atol=5e-8, rtol=0)
    assert study[1, 2].pvalue() == pytest.approx(pvalue)


@expects("at the edge of its range")
@published
def test_published_means_single_arm_and_power():
    study, arm = analysed("vandyke"), analysed("vandyke", "delong")
    assert_allclose(study.estimates.mean(axis=1), [0.8970370, 0.9408374], atol=5e-8, rtol=0)
    assert_allclose(analysed("franken").estimates.mean(axis=1), [0.8477499, 0.8368951], atol=5e-8)
    found = arm[1].standard_error, arm[1].low, arm[1].high
    assert_allclose(found, [0.0330764, 0.8253461, 0.9687280], atol=5e-8, rtol=0)
    assert arm.to_frame().df[0] == pytest.approx(12.59597, abs=5e-6)
    assert study.power(10, 163, study[1, 2].estimate) == pytest.approx(0.7911, abs=5e-5)
    assert study.sample_size(study[1, 2].estimate, n_readers=10, power=0.791) == 163


@published
def test_published_algorithm():
    table = pd.read_csv(FOLDER / "cad_vs_readers.csv")
    result = EmpiricalROC().fit(table.iloc[:, 2:], table.truth).confidence_interval()
    study = compare_readers(result, {"Readers": table.columns[3:], "AI": "cad"})
    assert_allclose(study.joint_test(), [0.9857886, 1, 877.8864, 0.3210474], rtol=2e-7)
    difference = study["Readers", "AI"]
    assert_allclose([difference.low, difference.high], [-0.0309988, 0.0944710], atol=5e-8)


def test_fixed_cases_are_the_ordinary_analysis_of_the_accuracies():
    arms, areas = DESIGN.arms, RESULT.estimates
    pair = compare_readers(RESULT, {key: arms[key] for key in ("Arm 1", "Arm 2")}, cases="fixed")
    assert pair["Arm 1", "Arm 2"].pvalue() == pytest.approx(
        stats.ttest_rel(areas[:4], areas[4:8])[1]
    )
    study = compare_readers(RESULT, arms, cases="fixed")
    alone = stats.ttest_1samp(areas[:4], areas[12])
    assert study["Arm 1", "Algorithm"].pvalue() == pytest.approx(alone.pvalue)


def test_three_arms_against_sums_written_out():
    study = compare_readers(RESULT, {i: range(4 * i, 4 * i + 4) for i in range(3)})
    areas, covariance = RESULT.estimates[:12].reshape(3, 4), RESULT.covariance
    design = np.hstack([np.eye(3).repeat(4, axis=0), np.tile(np.eye(4), (3, 1))])
    residuals = areas.ravel() - design @ np.linalg.lstsq(design, areas.ravel(), rcond=None)[0]
    pairs = [(a, b) for a in range(12) for b in range(12) if a % 4 != b % 4]
    cov2 = np.mean([covariance[a, b] for a, b in pairs if a // 4 == b // 4])
    cov3 = np.mean([covariance[a, b] for a, b in pairs if a // 4 != b // 4])
    interaction = residuals @ residuals / 6
    denominator = interaction + 4 * (cov2 - cov3)
    statistic, df = (
        4 * areas.mean(axis=1).var(ddof=1) / denominator,
        6 * (denominator / interaction) ** 2,
    )
    assert_allclose(study.joint_test(), [statistic, 2, df, stats.f.sf(statistic, 2, df)])
    assert study[0, 2].standard_error == pytest.approx(np.sqrt(denominator / 2))
    assert study.variance_components["cov3"] == pytest.approx(cov3)


def test_fixed_readers_are_a_contrast():
    study = compare_readers(RESULT, {"readers": [0, 1, 2, 3], "ai": 12}, readers="fixed")
    contrast = RESULT.contrast(dict.fromkeys(range(4), 0.25) | {12: -1})
    found = study["readers", "ai"]
    assert_allclose([found.low, found.high], [contrast.low, contrast.high])
    assert found.noninferiority(0.1).pvalue == pytest.approx(contrast.noninferiority(0.1).pvalue)


@pytest.mark.slow
def test_the_variance_components_and_the_power_are_those_of_the_design():
    design = datasets.ReaderDesign([0.8, 0.85], n_readers=6)
    studies = [
        compare_readers(
            EmpiricalROC().fit(*design.sample(seed)[:2]).confidence_interval(method="delta"),
            design.arms,
        )
        for seed in range(450)
    ]
    assert_allclose(
        np.mean([s.estimates.mean(axis=1) for s in studies], 0), [0.8, 0.85], atol=0.007
    )
    slope = stats.norm.pdf(stats.norm.ppf(0.825)) / np.sqrt(2)  # of the AUC in the separation
    for key in ("reader", "arm x reader"):
        mean = np.mean([study.variance_components[key] for study in studies])
        assert mean == pytest.approx((0.15 * slope) ** 2, rel=0.25)
    rejected = np.mean([study.joint_test().pvalue < 0.05 for study in studies])
    assert np.median([s.power(6, 150, 0.05) for s in studies]) == pytest.approx(rejected, abs=0.08)


def test_repeating_each_case_within_a_cluster_adds_nothing():
    clustered = EmpiricalROC(cluster=13).fit(
        np.c_[X, np.arange(150)].repeat(3, axis=0), Y.repeat(3)
    )
    found = compare_readers(clustered.confidence_interval(method="delta"), DESIGN.arms)
    plain = compare_readers(RESULT, DESIGN.arms)
    assert_allclose(found.to_frame().standard_error, plain.to_frame().standard_error, rtol=0.01)
    assert (found.to_frame().df < plain.to_frame().df).all()


@may_warn(SHORT_CHAINS)
def test_partial_and_fallible_truth(short_runs):
    design = datasets.ReaderDesign([0.75], 3, (400, 200), algorithm=0.92, reference_error=0.1)
    study = design.with_options(validation=200).sample_validated(1)
    for model in (
        rm.VerificationBiasedVUS().fit(study.X, study.verified),
        rm.ImperfectReferenceROC(random_state=0).fit(study.X, study.y, truth=study.verified),
    ):
        found = compare_readers(model.confidence_interval(), design.arms)["Algorithm", "Arm 1"]
        assert 0 < found.low < 0.17 < found.high


def test_the_report_and_the_figures():
    study = pickle.loads(pickle.dumps(compare_readers(RESULT, DESIGN.arms)))
    page = text(study)
    assert "Variance components" in page and "All arms equal" in page
    assert "4 readers in Arm 1, Arm 2 and Arm 3" in study.methods
    assert "Hillis" not in compare_readers(RESULT, DESIGN.arms, cases="fixed").methods
    assert_allclose(plot.readers(study).lines[1].get_ydata(), RESULT.estimates[[1, 5, 9]])
    model = EmpiricalROC().fit(X[:, [12, 0, 1]], Y)
    marks = plot.roc(model, readers={1: 0.5, 2: 1}, confidence_level=None).lines[-1].get_xydata()
    assert_allclose(marks[1], [np.mean(X[k == Y, 1] >= 1) for k in (0, 1)])
    model.fit(np.c_[X[:, 12], X[:, 0] > 0.5], Y)
    lines = plot.roc(model, readers=[1], confidence_level=None).lines
    assert len(lines) == 3 and np.allclose(lines[-1].get_xydata(), marks[:1])


@pytest.mark.parametrize(
    ("arms", "options", "message"),
    [
        ({"a": [0], "b": [1]}, {}, "at least two readers"),
        ({"a": [0, 1], "b": [2, 3, 4]}, {}, "unequal numbers of readers"),
        ({"a": [0, 1], "b": 1}, {}, "'x1' is used twice"),
        ({"a": [0, 0]}, {}, "used twice"),
        ({"a": 0, "b": 1}, {}, "No arm is a list"),
        ({"a": [0, "nobody"]}, {}, "no test 'nobody'"),
        ({"a": {0, 1}}, {}, "no order"),
        ([[0, 1]], {}, "must be a dict"),
        ({"a": [0, 1]}, {"readers": "fixed", "cases": "fixed"}, "nothing varies"),
    ],
)
def test_bad_arms(arms, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_readers(RESULT, arms, **options)


def test_readers_who_all_agree_get_a_warning():
    result = EmpiricalROC().fit(X[:, [0, 0, 1, 1]], Y).confidence_interval(method="delta")
    with pytest.warns(rm.ReliabilityWarning, match="no width"):
        compare_readers(result, {"a": [0, 1], "b": [2, 3]}, cases="fixed")


# Gaps

RNG = np.random.default_rng(0)
GAPPY = np.where(RNG.random((150, 3)) < [0, 0.3, 0.5], np.nan, stats.norm.cdf(X[:, :3]))
GAPPY[:40, 1] = np.nan  # and so its subjects have another prevalence
MEASURES = [
    None,
    rm.PartialAUC(0.6),
    rm.Sensitivity(0.8),
    rm.PositivePredictiveValue(0.7),
    rm.AveragePrecision(),
    rm.BrierScore(),
    rm.NetBenefit(0.6),
]


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("method", ["delta", "jackknife", "posterior"])
def test_each_test_counts_as_it_would_alone(measure, method):
    asked = {"method": method, "measure": measure}
    result = (
        EmpiricalROC(missing="available", random_state=0).fit(GAPPY, Y).confidence_interval(**asked)
    )
    for j, seen in enumerate(~np.isnan(GAPPY.T)):
        alone = EmpiricalROC(random_state=1).fit(GAPPY[seen, j : j + 1], Y[seen])
        expected = alone.confidence_interval(**asked)[0]
        assert result[j].estimate == pytest.approx(expected.estimate)
        tolerance = 0.07 if method == "posterior" else 0.02
        assert result[j].standard_error == pytest.approx(expected.standard_error, rel=tolerance)


def test_readers_of_different_cases_are_independent():
    scores, y, _ = datasets.ReaderDesign([0.8], 4, blocks=2).sample(0)
    model = EmpiricalROC(missing="available", random_state=0).fit(scores, y)
    assert model.auc_[1] == pytest.approx(roc_auc_score(y[1::2], scores[1::2, 1]))
    covariance = model.confidence_interval(method="delta").covariance
    assert abs(covariance[0, 1]) < 1e-15 and covariance[0, 2] > 0.3 * covariance[0, 0]
    drawn = model.confidence_interval(method="bootstrap").covariance
    assert_allclose(drawn, covariance, atol=0.12 * covariance.max())


def test_the_prevalence_is_everybodys():
    model = EmpiricalROC(missing="available").fit(GAPPY, Y)
    result = model.confidence_interval(method="delta", measure=rm.Prevalence())
    assert_allclose(result.estimates, 1 / 3)
    assert_allclose(np.diag(result.covariance), 2 / 9 / 149, rtol=1e-4)


def test_a_fit_with_gaps_serves_everything_else():
    table = np.c_[GAPPY, np.arange(150) % 2, np.arange(150) // 3]
    model = EmpiricalROC(missing="available", subgroup=3, cluster=4, random_state=0).fit(table, Y)
    summary = model.summary()
    assert "subjects that had it" in summary.methods and "subjects that had it" in summary.to_html()
    seen = ~np.isnan(GAPPY[:, 2]) & (table[:, 3] == 1)
    assert model.subgroup_intervals()[1][2].estimate == pytest.approx(
        roc_auc_score(Y[seen], GAPPY[seen, 2])
    )
    assert np.isfinite(model.predict_proba(table)).all()
    assert model.score(table, Y) == pytest.approx(model.auc_.mean())
    assert model.roc_curve(2).sensitivity[0] == 1 and np.isfinite(model.optimal_thresholds()).all()
    assert plot.histogram(model, 2).patches


def test_a_test_that_misses_a_class_is_refused():
    scores = np.where((Y == 1)[:, None] & [False, True], np.nan, X[:, :2])
    with pytest.raises(ValueError, match="'x1' has a result for 0 of class 1"):
        EmpiricalROC(missing="available").fit(scores, Y)
    scores[-1, 1] = 3
    with pytest.raises(ValueError, match="a result for 1 of class 1, and needs 2"):
        EmpiricalROC(missing="available").fit(scores, Y).confidence_interval()


def test_a_disease_model_of_many_readers_and_few_verified_takes_the_bootstrap():
    """There the delta method rejected up to 18% of true nulls, in the benchmark of readers."""
    X, y, _ = rm.datasets.ReaderDesign([0.7], 5, (150, 150), verification=0.3).sample(0)
    model = rm.VerificationBiasedVUS(random_state=0).fit(X, y)
    assert model.confidence_interval().method.startswith("Bootstrap")
    with pytest.warns(rm.ReliabilityWarning, match="5 terms, and only .* overfitted"):
        model.confidence_interval(method="delta")
    assert model.fit(X[:, :4], y).confidence_interval().method.startswith("Delta")


def test_with_few_clusters_and_like_readers_the_degrees_of_freedom_are_the_clusters():
    """Copies of one reader leave only the cases to vary, as in a plain paired comparison."""
    copies = np.c_[X[:, [0, 0, 0, 4, 4, 4]], np.arange(len(Y)) % 10]
    result = EmpiricalROC(cluster=6).fit(copies, Y).confidence_interval(method="delta")
    found = compare_readers(result, {"a": [0, 1, 2], "b": [3, 4, 5]})
    assert found.joint_test().denominator_df == pytest.approx(9)
    assert found["a", "b"].low == pytest.approx(result[0, 3].low)


def test_an_arm_of_fixed_readers_is_as_uncertain_as_the_mean_of_their_posteriors():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [60, 6])
    ratings = rng.normal(size=(66, 4)) + rng.normal(size=(66, 1)) + y[:, None]
    result = rm.EmpiricalROC(random_state=0).fit(ratings, y).confidence_interval(method="posterior")
    arm = rm.compare_readers(result, {"all": [0, 1, 2, 3]}, readers="fixed")["all"]
    assert arm.standard_error == pytest.approx(result.replicates.mean(axis=1).std(ddof=1))
