"""A summary is built around what was asked."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, expects, may_warn
from numpy.testing import assert_allclose
from scipy.stats import binomtest

import rocmix as rm
from rocmix import datasets
from rocmix._tables import Flow, Table

RESULTS = pd.DataFrame({"rapid": [1, 1, 0, 0]})
DIAGNOSES = [1, 0, 1, 0]


def text(summary):
    return " ".join(str(summary).split())


def estimates(summary, test):
    frame = summary.to_frames()["measures"]
    return frame[frame.test == test].set_index("measure").estimate.to_dict()


def markers(**options):
    X, _, y = datasets.hsieh(1).sample(0)
    X = pd.DataFrame(X, columns=["a", "b"]).assign(rapid=X[:, 0] + X[:, 1] > 2)
    if options:
        X["sex"] = np.resize(["F", "M"], len(X))
    return rm.EmpiricalROC(random_state=0, **options).fit(X, y), X, y


def test_a_yes_no_test_opens_with_its_table_and_rates():
    model = rm.EmpiricalROC().fit(RESULTS, DIAGNOSES, [90, 20, 10, 380])
    summary = model.summary()
    assert "rapid positive 90 20 110 rapid negative 10 380 390 Total 100 400 500" in text(summary)
    by_hand = [90 / 100, 380 / 400, 90 / 110, 380 / 390, 0.9 / 0.05, 0.1 / 0.95, 470 / 500]
    assert_allclose(list(estimates(summary, "rapid").values()), by_hand)
    assert "own prevalence" in text(summary) and "own prevalence" in summary.methods
    for word in ("AUC", "Youden", "cut-off", "Missing", "dropped"):
        assert word not in text(summary) + summary.methods
    assert summary.intervals[0] == model.confidence_interval()[0]


@pytest.mark.parametrize("method", ["auto", "delta"])
@may_warn("An estimate is at the edge", "The interval")
def test_an_undefined_or_infinite_measure_does_not_sink_the_report(method):
    never = rm.EmpiricalROC(random_state=0).fit(RESULTS, DIAGNOSES, [0, 0, 10, 380]).summary()
    assert "Positive predictive value undefined" in text(never)
    assert estimates(never, "rapid")["Negative predictive value"] == pytest.approx(380 / 390)
    model = rm.EmpiricalROC(random_state=0).fit(RESULTS, DIAGNOSES, [90, 0, 10, 380])
    assert estimates(model.summary(method=method), "rapid")["Positive likelihood ratio"] == np.inf


@may_warn(SHORT_CHAINS)
@pytest.mark.usefixtures("short_runs")
def test_against_a_fallible_reference_the_plain_shares_are_called_agreement():
    model = rm.ImperfectReferenceROC(random_state=0).fit(RESULTS, DIAGNOSES, [90, 20, 10, 380])
    cells = []
    for agreed, total in ((90, 100), (380, 400), (470, 500)):
        low, high = binomtest(agreed, total).proportion_ci(0.9, "wilson")
        cells.append(f"{100 * agreed / total:.1f} ({100 * low:.1f}, {100 * high:.1f})")
    assert f"rapid {' '.join(cells)}" in text(model.summary(0.9))


def test_each_of_several_measures_is_what_it_would_be_alone():
    model, *_ = markers()
    measures = [rm.PartialAUC(0.8), rm.AUC(), rm.Sensitivity(0.5), rm.Sensitivity(1)]
    summary = model.summary(measure=measures)
    frame = summary.to_frames()["measures"]
    assert list(frame.columns) == ["measure", "test", "estimate", "low", "high"]
    alone = pd.concat([model.confidence_interval(measure=m).to_frame()[:3] for m in measures])
    assert_allclose(frame[["estimate", "low", "high"]][:12], alone[["estimate", "low", "high"]])
    assert summary.intervals.measure == frame.measure[0]
    assert "Youden" not in text(summary) + summary.methods
    with pytest.raises(ValueError, match="empty list"):
        model.summary(measure=[])


def test_cut_offs_are_searched_for_only_if_none_were_given():
    model, X, y = markers()
    searched = model.summary()
    assert "Youden" in searched.methods and "Accuracy of the yes/no tests" in text(searched)
    given = model.summary(thresholds={"a": 1.25, "b": 0.5})
    assert "Youden" not in text(given) + given.methods and "a >= 1.25" in given.methods
    for name, positive in {"a": X.a >= 1.25, "b": X.b >= 0.5, "rapid": X.rapid}.items():
        assert estimates(given, name)["Accuracy"] == pytest.approx(np.mean(positive == y))
        counts = f"{sum(positive & (y == 1))} {sum(positive & (y == 0))}"
        assert f"{name} positive {counts}" in text(given)


def test_a_threshold_is_on_the_diseased_side_where_lower_is_worse():
    X = pd.DataFrame({"ct": [20, 25, 30, 35, 30, 35, 40, 25] * 10})
    model = rm.EmpiricalROC(direction="lower").fit(X, [1, 1, 1, 1, 0, 0, 0, 0] * 10)
    assert "ct positive 30 20 50 ct negative 10 20 30" in text(model.summary(thresholds=30))


def test_a_prevalence_is_apparent_and_corrected(tmp_path):
    X = pd.DataFrame({"igg": [1, 0, 1, 0, 1, 0]})
    model = rm.VerificationBiasedOrdinalVUS().fit(X, [1, 1, 0, 0, -1, -1], [80, 10, 20, 90, 0, 300])
    summary = model.summary(measure=rm.Prevalence())
    assert text(summary).startswith("The prevalence The prevalence was 0.240 (")
    assert "Apparent, by igg 0.200" in text(summary) and "Corrected 0.240" in text(summary)
    summary.save_html(tmp_path / "report.html")
    assert "ROC curve" not in (tmp_path / "report.html").read_text("utf-8").partition("Refer")[0]


def test_subgroups_follow_the_overall_answer(tmp_path):
    model, *_ = markers(subgroup="sex")
    summary = model.summary()
    women = model.subgroup_intervals()["F"]["b"]
    row = f"{women.estimate:.3f} ({women.low:.3f}, {women.high:.3f})"
    assert row in text(summary).partition("AUC by sex")[2] and "sex" in summary.methods
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_past_six_tests_pairs_are_only_in_the_frames():
    X, _, y = datasets.BinaryDesign([0.8] * 7, 0.8, [150, 150]).sample(0)
    summary = rm.EmpiricalROC().fit(X, y).summary()
    assert "x0 - x1" not in text(summary)
    assert (summary.to_frames()["differences"].measure == "Sensitivity").sum() == 21
    assert max(len(each.rows) for each in summary._blocks() if isinstance(each, Table)) == 15


@expects("Dropped")
def test_dropped_subjects_are_among_the_warnings():
    _, X, y = markers()
    X.loc[0, "a"] = np.nan
    assert "Warnings Warning: 1 of 100 subjects" in text(rm.EmpiricalROC().fit(X, y).summary())


@may_warn(SHORT_CHAINS)
@expects("The fit is doubtful")
@pytest.mark.usefixtures("short_runs")
def test_a_doubtful_fit_says_so_first_and_quotes_one_value():
    X = np.random.default_rng(0).normal(size=(80, 1))
    summary = rm.GaussianMixtureROC2(random_state=0).fit(X).summary()
    opening, _, rest = text(summary).partition("Subjects")
    quoted = f"{summary.coarsened[0].estimate:.3f}"
    assert f"AUC was {quoted}" in opening and f"x0 {quoted}" in rest.partition("Rates")[0]
    assert "The fit is doubtful." in opening and "The fit is doubtful." in summary.methods


@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("constant", [0, 1])
def test_a_rate_that_one_test_lacks_is_given_for_the_others(constant, direction):
    X = RESULTS.assign(useless=constant)
    model = rm.EmpiricalROC(direction={"useless": direction}, random_state=0)
    summary = model.fit(X, DIAGNOSES, [90, 20, 10, 380]).summary()
    by_hand = [90 / 100, 380 / 400, 90 / 110, 380 / 390, 0.9 / 0.05, 0.1 / 0.95, 470 / 500]
    assert_allclose(list(estimates(summary, "rapid").values()), by_hand)
    assert len(estimates(summary, "useless")) == 5
    assert "undefined for test 'useless'" in text(summary)


def test_a_threshold_that_does_not_part_two_results_is_never_hidden():
    model = rm.EmpiricalROC(random_state=0).fit(40 * RESULTS, DIAGNOSES, [90, 20, 10, 380])
    assert estimates(model.summary(thresholds=20), "rapid")["Sensitivity"] == pytest.approx(0.9)
    for thresholds in (80, {"rapid": 0}):
        with pytest.raises(ValueError, match="does not lie between them"):
            model.summary(thresholds=thresholds)
    found = estimates(model.summary(measure=rm.Sensitivity(80)), "rapid")
    assert found["Sensitivity (at the thresholds rapid >= 80)"] == 0
    assert found["Sensitivity"] == pytest.approx(0.9)


def test_subgroups_of_a_yes_no_test_keep_the_stated_prevalence_and_each_kind_of_interval():
    X = pd.DataFrame({"rapid": [1, 1, 0, 0] * 2, "sex": ["F"] * 4 + ["M"] * 4})
    model = rm.EmpiricalROC(subgroup="sex", random_state=0)
    model.fit(X, DIAGNOSES * 2, [45, 20, 2, 190] * 2)
    measures = [rm.PositivePredictiveValue(prevalence=0.01), rm.Specificity()]
    said = text(model.summary(measure=measures))
    assert "Positive predictive value by sex (at a 1% prevalence)" in said
    assert "(95% credible interval" in said and "specificity was 0.905 (95% interval" in said


def test_thresholds_by_numbered_columns_go_by_name():
    X, _, y = datasets.hsieh(1).sample(0)
    model = rm.fit_study(pd.DataFrame(X, columns=[1, 0]).assign(y=y), [1, 0], truth="y")
    assert_allclose(model.evaluate(rm.Sensitivity({1: -100, 0: 100})), [1, 0])


def test_a_yes_no_report_gives_the_verified_subjects_rates_and_no_area():
    model = rm.two_by_two(231, 32, 27, 54, unverified_positive=166, unverified_negative=140)
    summary = model.summary()
    assert f"{231 / 258:.3f} (sensitivity); test {54 / 86:.3f} (specificity)" in text(summary)
    assert "AUC" not in text(summary)
    assert "positive in 258 and negative in 86. The other 306 had no" in summary.methods


@pytest.mark.slow
def test_the_model_that_is_quoted_has_its_equations_and_priors():
    rates = {"reference_sensitivity": 0.9, "reference_specificity": 0.99}
    printed = text(rm.two_by_two(90, 20, 10, 380, **rates, random_state=0).summary())
    assert "equations, with dependent errors logit P(D[i] = 1) = alpha + gamma" in printed
    assert "Priors, with dependent errors" in printed
    assert "AUC" not in printed


def test_the_methods_name_only_the_thresholds_that_were_given():
    summary = markers()[0].summary(thresholds={"a": 1, "b": 2})
    assert "at the thresholds a >= 1; b >= 2, which we specified" in summary.methods


def test_the_flow_of_one_yes_no_test_is_split_by_its_result():
    model = rm.two_by_two(231, 32, 27, 54, unverified_positive=166, unverified_negative=140)
    summary = model.summary()
    (flow,) = (block for block in summary._content if isinstance(block, Flow))
    assert flow.steps[0].kept == ("Included: 650", "Test positive: 429", "Test negative: 221")
    assert flow.steps[1].left == ("Without one: 306", "Test positive: 166", "Test negative: 140")
    assert "Test positive: 263 (diagnosis negative: 32; positive: 231)" in flow.steps[1].kept
    assert "Positive likelihood ratio 3.20 (2.33, 4.39)" in text(summary)
    assert summary.methods.count("the jackknife") == 1 and "shape" not in summary.methods


def test_a_yes_no_test_among_markers_has_no_auc():
    model, *_ = markers()
    summary = model.summary()
    assert "AUC" not in estimates(summary, "rapid") and "AUC" in estimates(summary, "a")
    assert "a - b" in text(summary) and "a - rapid" not in text(summary)
