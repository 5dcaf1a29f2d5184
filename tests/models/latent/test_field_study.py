"""`LatentClassROC` with many herds, a continuous test, a panel, and tests used together."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, expects, limits, may_warn, text
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import rocmix as rm
from benchmarks.common import SHARED
from benchmarks.coverage import herds
from benchmarks.proofs import field as proof
from rocmix import datasets
from rocmix._models.latent.latent_class.posterior import ProfileObjective

MANY = datasets.HerdDesign(herds.prevalences(50, 0.05), 20, herds.SENSITIVITY, herds.SPECIFICITY)
FIELD = datasets.HerdDesign([0, 0.1, 0.2, 0.4, 0.5, 0.6], 150, [0.6, 0.8], [0.99, 0.97], assay=0.9)
X = pd.DataFrame(FIELD.sample(0).X, columns=["elisa", "culture", "pcr", "herd"])
ASSAY = rm.LatentClassROC(
    continuous=["elisa"], population="herd", dependence="none", random_state=0
)
SHORT = rm.Posterior(400, n_chains=20, n_warmup=30)
cases = pytest.mark.parametrize(
    "case", proof.CASES, ids=lambda c: "-".join(map(str, vars(c).values()))
)


def fit(X=X, y=None, **settings):
    return clone(ASSAY).set_params(**settings).fit(X, y)


def holds(interval, value):
    return interval.low <= value <= interval.high


@pytest.fixture(scope="module")
def field():
    return fit()


@cases
@pytest.mark.slow
def test_the_sampler_has_the_exact_posterior(case):
    assert np.abs(proof.z_scores(case, 100_000, 2000, seed=1)).max() < 4


def assert_gradient(density, gradient, points):
    steps = 1e-5 * np.eye(points.shape[1])
    slopes = [(density(points + h) - density(points - h)) / 2e-5 for h in steps]
    assert_allclose(gradient(points), np.transpose(slopes), atol=3e-3, rtol=1e-3)


@cases
def test_the_gradient_is_that_of_the_density(case):
    model = proof.fit(case, 0)._model
    target = model.target()
    points = model.start_chains(target, 12, np.random.default_rng(0))
    sampled = target.log_density(points), target.gradient(points)
    target.precision = float
    assert_allclose(sampled[0], target.log_density(points), atol=1e-3)
    assert_allclose(sampled[1], target.gradient(points), atol=1e-3, rtol=1e-4)
    assert_gradient(
        target.log_density, target.gradient, points[np.isfinite(target.log_density(points))][:3]
    )


# Herds


@pytest.mark.slow
def test_fifty_small_herds_at_a_low_prevalence():
    model = rm.LatentClassROC(population=4, random_state=0).fit(MANY.sample(0).X)
    summary = model.summary(measure=rm.Sensitivity())
    assert holds(summary.intervals[0], 0.9) and summary.intervals[0].low > 0.7
    found = model.population_intervals()
    assert holds(found.overall, 0.05) and found.overall.high < 0.08
    assert np.mean([holds(found.prevalence[g], p) for g, p in enumerate(MANY.prevalence)]) > 0.9
    assert holds(found.spread, MANY.prevalence.std())
    assert len(summary.to_frames()["populations"]) == len(found.to_frame()) == 50
    assert "free of disease" in summary.methods


@pytest.mark.slow
def test_a_free_herd_is_found(field):
    found = field.population_intervals()
    assert found.chance_free[0] > 0.5 and found.prevalence[0].low == 0
    assert max(list(found.chance_free.values())[2:]) == 0
    assert text(pickle.loads(pickle.dumps(found))) == text(found)


@pytest.mark.slow
def test_a_herd_with_a_positive_result_of_a_specific_test_is_not_free(field):
    assert X.query("herd == 0")["culture"].any()
    assert "cannot be falsely positive" in text(field.population_intervals())
    model = fit(prior=rm.Prior(specificity={"culture": 1}))
    found = model.population_intervals()
    assert found.chance_free[0] == 0 and "falsely positive" not in text(found)
    report = " ".join(str(model.summary()).split())
    assert "Positive predictive value 1.000 (1.000, 1.000)" in report
    assert "Positive likelihood ratio infinite" in report and "no width" not in report


@pytest.mark.parametrize("dependence", ["none", "shared"])
def test_profiling_the_herds_out_finds_the_full_maximum(dependence, monkeypatch):
    design = datasets.HerdDesign(
        herds.prevalences(12, 0.3, True), 60, [0.9, 0.8, 0.7, 0.8], 0.95, correlation=0.3
    )
    X, model = design.sample(0).X, rm.LatentClassROC(population=4, dependence=dependence)
    profiled = clone(model).fit(X)
    objective = ProfileObjective(profiled._model.structure, profiled._model.study, 0.5)
    points = profiled._model.optima[:1, 11:].clip(-3, 3) + 0.2
    assert_gradient(lambda x: objective(x, None)[0], lambda x: objective(x, None)[1], points)
    monkeypatch.setattr("rocmix._models.latent.latent_class.fitting._MOST_UNBANDED", 100)
    full = clone(model).fit(X)
    assert profiled.log_likelihood_ == pytest.approx(full.log_likelihood_, abs=1e-3)
    assert_allclose(profiled.sensitivity_, full.sensitivity_, atol=2e-3)
    assert_allclose(profiled.population_weights_, full.population_weights_, atol=2e-3)


def test_three_classes_in_many_herds_are_not_pulled_toward_a_third_each():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 400, p=[0.8, 0.12, 0.08])
    ratings = np.clip(truth[:, None] + rng.choice([-1, 0, 1], (400, 4), p=[0.1, 0.8, 0.1]), 0, 2)
    model = rm.LatentClassROC(3, dependence="none", population=4, random_state=0)
    found = model.fit(np.c_[ratings, np.arange(400) // 20]).population_intervals()
    assert holds(found.overall, np.mean(truth == 2)) and found.overall.high < 0.14
    assert found.chance_free is None


# A continuous test


@pytest.mark.slow
def test_an_assay_gets_its_area_curve_and_cut_off(field):
    area, cut = (
        field.confidence_interval(measure=m)["elisa"] for m in (None, rm.Threshold("youden"))
    )
    assert holds(area, 0.9) and area.high - area.low < 0.09
    assert holds(cut, FIELD.true_value(rm.Threshold("youden"))[0]) and cut.high < 2 * cut.low
    curve = field.roc_curve("elisa")
    true = FIELD.true_value(rm.SensitivityAtSpecificity(0.9))[0]
    assert len(curve.thresholds) == 901 and np.interp(0.9, *curve[:2]) == pytest.approx(
        true, abs=0.06
    )
    assert (
        np.isnan(field.sensitivity_[0]) and np.abs(field.sensitivity_[1:] - [0.6, 0.8]).max() < 0.07
    )
    summary = field.summary()
    assert f"culture {summary._others[1][1].estimate:.3f}" in text(summary)
    assert holds(summary._others[1]["culture"], 0.6) and f"{cut.estimate:.4g}" in text(summary)


def test_the_area_is_the_curves_and_not_the_bins():
    design = datasets.HerdDesign([0.02, 0.05, 0.1], 30_000, [0.7, 0.8], 0.99, assay=0.9)
    model = rm.LatentClassROC(continuous=[0], population=3, dependence="none").fit(
        design.sample(0).X
    )
    assert model.auc_[0] == pytest.approx(0.9, abs=0.006)
    assert model.optimal_thresholds()[0, 0] == pytest.approx(
        design.true_value(rm.Threshold("youden"))[0], rel=0.04
    )


def test_an_increasing_change_of_scale_changes_nothing(field):
    turned = fit(X.assign(elisa=1 / X.elisa), direction={"elisa": "lower"})
    found, wanted = (model.confidence_interval(method=SHORT) for model in (turned, field))
    assert_allclose(limits(found), limits(wanted), atol=1e-9)
    assert_allclose(turned.predict_proba(X.assign(elisa=1 / X.elisa)), field.predict_proba(X))
    assert 1 / turned.optimal_thresholds()[0, 0] == pytest.approx(
        field.optimal_thresholds()[0, 0], rel=1e-3
    )


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize(
    "dependence", ["auto", "by-class", [("elisa", "pcr")], [("culture", "pcr")]]
)
def test_limits_gaps_and_each_form_of_dependence(dependence, short_runs):
    written = X.elisa.round(3).astype(str).where(X.elisa > 0.08, "<0.08").mask(X.index % 7 == 0)
    model = fit(X.assign(elisa=written, pcr=X.pcr.mask(X.index % 5 == 1)), dependence=dependence)
    assert model.n_samples_ == 900 and model.dependence_ in ("none", dependence)
    assert holds(model.confidence_interval(0.99, method=SHORT)["elisa"], 0.895)


def test_a_named_pair_with_an_assay_takes_up_their_dependence():
    together = np.array([[1, 0, 0.7, 0], [0, 1, 0, 0], [0.7, 0, 1, 0], [0, 0, 0, 1]])
    design = datasets.HerdDesign(
        [0.1, 0.5], 5000, [0.7, 0.8, 0.7], 0.95, 0.85, correlation=together
    )
    model, X = (
        rm.LatentClassROC(continuous=[0], population=4, dependence=[(0, 2)]),
        design.sample(0).X,
    )
    assert model.fit(X).auc_[0] == pytest.approx(0.85, abs=0.012)
    with pytest.warns(rm.ReliabilityWarning, match="agree more than the model allows"):
        assert model.set_params(dependence="none").fit(X).auc_[0] > 0.88


@may_warn(
    SHORT_CHAINS,
    "replicates are too few",
    "Delta sees only that form",
    "share a hierarchical prior",
    "resamples failed",
)
@pytest.mark.slow
def test_the_other_tools_take_an_assay(field, tmp_path):
    errors = [
        field.confidence_interval(method=m)["elisa"].standard_error
        for m in ("delta", rm.Bootstrap(40), "auto")
    ]
    assert_allclose(errors, errors[2], rtol=0.35)
    assert field.check_fit(19).pvalue > 0.05
    design = datasets.from_model(field).resized(20_000)
    drawn, _, truth = design.sample(0)
    assert rm.EmpiricalROC().fit(drawn[:, :1], truth).auc_[0] == pytest.approx(
        field.auc_[0], abs=0.008
    )
    assert_allclose(pickle.loads(pickle.dumps(field)).predict_proba(X), field.predict_proba(X))
    field.summary().save_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(
        words in page
        for words in ("results of elisa", "Priors and posteriors", "chains", "Metz CE")
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"continuous": ["herd"]}, "'herd', which is not a test"),
        ({"continuous": ["elisa", "pcr"]}, "too few for a curve"),
        ({"continuous": None}, r"pass continuous=\['elisa'\]"),
        ({"prior": rm.Prior(sensitivity={"elisa": (0.8, 0.9)})}, "needs a yes/no test"),
        ({"reference": "panel"}, "needs the panel's classes"),
        ({"reference": "imperfect"}, "reference must be one of"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(**settings)


def test_a_curves_shape_identifies_nothing():
    with pytest.raises(ValueError, match="not identified"):
        fit(X[["elisa", "pcr"]], population=None)


# A panel


SANTA_CLARA = [[1], [0]] * 3, [-1, -1, 1, 1, 0, 0], [50, 3280, 103, 19, 2, 399]


def test_validation_sera_say_nothing_of_the_prevalence():
    with pytest.warns(rm.ReliabilityWarning, match="pass reference='panel'"):
        rm.LatentClassROC().fit(*SANTA_CLARA)
    model = rm.LatentClassROC(reference="panel", dependence="none", random_state=0).fit(
        *SANTA_CLARA
    )
    assert model.weights_[1] == pytest.approx(
        (50 / 3330 - 2 / 401) / (103 / 122 - 2 / 401), abs=1e-5
    )
    found = model.confidence_interval(measure=rm.Prevalence())[0]
    assert_allclose([found.low, found.estimate, found.high], [0.001, 0.0105, 0.019], atol=0.0015)


def test_controls_need_no_herd_and_a_sample_of_the_study_is_no_panel():
    controls = FIELD.sample(1)
    extra = pd.DataFrame(controls.X[controls.truth == 0][:300], columns=X.columns).assign(
        herd=np.nan
    )
    y = np.r_[np.full(900, -1), np.zeros(300)]
    model = fit(pd.concat([X, extra]), y, reference="panel")
    assert model.n_samples_ == 1200 and len(model.populations_) == 6
    assert model.weights_[1] == pytest.approx(0.3, abs=0.04)
    assert model.check_fit(9).observed.sum() == 900
    truth = FIELD.sample(0).truth
    for chances in (0.3, 0.1 + 0.7 * X.culture):
        assert not fit(
            X, np.where(np.random.default_rng(0).random(900) < chances, truth, -1)
        )._problems


@expects("One class holds only")
def test_nobody_positive_with_a_known_test():
    model = rm.LatentClassROC(prior=rm.Prior(sensitivity=0.9, specificity=0.99), random_state=0)
    found = model.fit(np.zeros((150, 1))).confidence_interval(measure=rm.Prevalence())[0]
    exact = stats.beta(1, 151).ppf([0.5, 0.975]) * 0.99 / 0.89
    assert_allclose([found.estimate, found.high], exact, rtol=0.15)


# Tests used together


@may_warn("agree more than the model allows")
@pytest.mark.parametrize("dependence", ["shared", [(1, 2)], [(0, 1)]])
@pytest.mark.parametrize("rule", ["any", "all"])
def test_a_combination_has_the_rates_of_subjects_drawn_from_the_fit(dependence, rule):
    design = datasets.HerdDesign([0.2, 0.6], 1000, [0.5, 0.9, 0.6], 0.9, 0.85, correlation=0.5)
    X = design.sample(0).X
    if dependence == [(1, 2)]:  # make that pair far more alike than the others
        X[::2, 1] *= X[::2, 2]
    model = rm.LatentClassROC(continuous=[0], population=4, dependence=dependence).fit(X)
    drawn, _, truth = datasets.from_model(model).resized(100_000).sample(0)
    positive = getattr(np, rule)(drawn[:, :3] >= [0.15, 1, 1], axis=1)
    wanted = {
        rm.Sensitivity(): positive[truth == 1].mean(),
        rm.NegativePredictiveValue(): 1 - truth[~positive].mean(),
    }
    for measure, value in wanted.items():
        result = model.combination_intervals(
            [0, 1, 2], rule, measure=measure, thresholds={0: 0.15}, method="delta"
        )
        assert result[0].estimate == pytest.approx(value, abs=0.008)


def test_a_combination_prints_one_row_and_holds_the_truth(field):
    result = field.combination_intervals(["culture", "pcr"], "any", measure=rm.Sensitivity())
    assert result.names == ("culture or pcr",) and len(result.to_frame()) == 1
    assert holds(result[0], 1 - 0.4 * 0.2) and "culture or pcr 0.9" in text(result)


@pytest.mark.parametrize(
    ("tests", "options", "message"),
    [
        (["pcr"], {}, "two or more different"),
        (["pcr", "pcr"], {}, "two or more different"),
        (["elisa", "pcr"], {}, "say from which result"),
        (["culture", "pcr"], {"thresholds": {"elisa": 1}}, "not among the tests"),
        (["elisa", "pcr"], {"thresholds": [1]}, "a list of 2"),
        (["elisa", "pcr"], {"measure": rm.Sensitivity(0.2)}, "takes no threshold"),
    ],
)
def test_bad_combinations(field, tests, options, message):
    with pytest.raises(ValueError, match=message):
        field.combination_intervals(tests, "all", **{"measure": rm.Sensitivity()} | options)


# What the answer rests on


@expects("rests on the populations being alike")
@may_warn(SHORT_CHAINS)
def test_two_tests_rest_on_the_populations_and_show_the_rival(short_runs):
    X = [[a, b, g] for g in (1, 2) for a in (1, 0) for b in (1, 0)]
    model = rm.LatentClassROC(population=2, dependence="none", random_state=0)
    summary = model.fit(X, sample_weight=[14, 4, 9, 528, 887, 31, 37, 367]).summary()
    assert not model._problems and "rests on the populations being alike" in text(summary.intervals)
    (table,) = (b for b in summary._blocks() if "Populations ignored" in getattr(b, "header", ()))
    assert {"Sensitivity", "Specificity"} <= {row[0] for row in table.rows}
    assert (
        "differ by only"
        in model.fit(X, sample_weight=[200, 40, 40, 720, 260, 42, 42, 656])._problems[0]
    )


@may_warn(SHORT_CHAINS, "Another optimum", "best fit lies far outside", "lie on a continuum")
@pytest.mark.slow
def test_strong_dependence_moves_the_answer_and_none_does_not(field):
    design = datasets.BinaryDesign([0.8, 0.7, 0.75, 0.7, 0.8], 0.9, [1400, 600], correlation=0.5)
    summary = rm.LatentClassROC(random_state=0).fit(design.sample(0).X).summary()
    assert "rests on the form of the dependence" in text(summary) and "Independent tests" in text(
        summary
    )
    (table,) = (b for b in summary._blocks() if "Independent tests" in getattr(b, "header", ()))
    assert {"Sensitivity", "Specificity", "Prevalence"} <= {row[0] for row in table.rows}
    assert "With any dependence, each test's estimates" in text(field.summary())


@pytest.mark.skipif(not SHARED.exists(), reason="The real studies are not distributed.")
@pytest.mark.slow
def test_dengue_by_site_is_no_confident_miss():
    table = pd.read_csv(SHARED / "data" / "panel" / "dengue_vietnam.csv").dropna(
        subset=["wbc", "rapid_test"]
    )
    X = table[["rapid_test", "site"]].assign(wbc=pd.qcut(table.wbc, 6, labels=False))
    with pytest.warns(rm.ReliabilityWarning, match="rests on the populations being alike"):
        rm.LatentClassROC(population="site", direction={"wbc": "lower"}).fit(X)


# The design


@pytest.mark.parametrize("direction", ["higher", "lower"])
def test_the_design_has_its_stated_accuracies_and_prevalences(direction):
    design = datasets.HerdDesign(
        [0, 0.5], [20_000, 60_000], [0.7], 0.9, 0.9, 0.2, 0.5, direction=direction
    )
    X, _, truth = design.sample(0)
    assert_allclose(design.true_value(), [0.8 * 0.9 + 0.1, 0.8], atol=1e-4)
    assert_allclose(
        rm.EmpiricalROC(direction=direction).fit(X[:, :2], truth).auc_,
        design.true_value(),
        atol=0.006,
    )
    assert_allclose([truth[X[:, 2] == g].mean() for g in (0, 1)], [0, 0.5], atol=0.006)
    assert np.corrcoef(X[truth == 0, :2].T)[0, 1] > 0.2 and stats.skew(X[:, 0]) > 1
    assert design.true_value(rm.Prevalence(population=1))[0] == 0.5
    with pytest.raises(ValueError, match="one proportion"):
        datasets.HerdDesign([5, 20], 10, [0.9], 0.9)


# Other places where flat priors would add up


@expects("was never positive")
@may_warn("best fit lies far outside")
def test_many_raters_with_few_cases_each_are_not_pulled_toward_a_half():
    rng = np.random.default_rng(0)
    ill = rng.random(300) < 0.1
    X = 1.0 * (rng.random((300, 30)) < np.where(ill[:, None], 0.87, 0.05))
    X[rng.permuted(np.tile(np.arange(30), (300, 1)), axis=1) >= 3] = np.nan
    model = rm.LatentClassROC(dependence="none", random_state=0).fit(X)
    found = [
        model.confidence_interval(measure=m).estimates.mean()
        for m in (rm.Sensitivity(), rm.Specificity())
    ]
    assert found[0] == pytest.approx(np.nanmean(X[ill]), abs=0.08)
    assert found[1] == pytest.approx(1 - np.nanmean(X[~ill]), abs=0.01)
    target = model._model.target()
    assert_gradient(target.log_density, target.gradient, model._model.start_chains(target, 2, rng))


def test_a_test_that_was_never_positive_counts():
    X = MANY.sample(0).X[-200:]
    X[:, 3] = 0
    with pytest.warns(rm.ReliabilityWarning, match="'x3' was never positive"):
        model = rm.LatentClassROC(dependence="none").fit(X[:, :4])
    assert model.sensitivity_[3] < 0.01 and model.specificity_[3] > 0.99
