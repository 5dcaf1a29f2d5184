"""`fit_study`: its choice, columns and refusals. `tests/grid` compares it with direct fits."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import text
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import rocmix as rm
from rocmix._models.estimator import ROCEstimator
from rocmix._ways.rules import RULES


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    sick = rng.integers(2, size=300)
    values = 1.5 * sick + rng.normal(size=(3, 300))
    return pd.DataFrame(
        {
            "crp": values[0],
            "score": values[1],
            "rapid": (values[2] > 0.75).astype(int),
            "grade": np.digitize(values[1], [0, 1, 2]),
            "sick": sick,
            "report": np.where(rng.random(300) < 0.9, sick, 1 - sick),
            "biopsy": np.where(np.arange(300) < 100, sick, np.nan),
            "few": np.where(np.arange(300) < 99, sick, np.nan),
            "none": np.nan,
            "sex": rng.choice(["f", "m"], 300),
            "age": rng.uniform(20, 80, 300),
            "chance": 1 / 3,
            "seen": pd.Timestamp("2020-01-01"),
        }
    )


@pytest.fixture
def unfitted(monkeypatch):
    """The choice needs no fit."""
    monkeypatch.setattr(ROCEstimator, "_fit_and_store", lambda self, *_, **__: self)


RATE = rm.Prior(sensitivity={"rapid": (0.7, 0.9)})
CHOICES = [
    ("crp", {"label": "report"}, rm.ImperfectReferenceROC()),
    ("rapid", {"label": "report", "truth": "few"}, rm.ImperfectReferenceROC()),
    ("crp", {"truth": "sick"}, rm.EmpiricalROC()),
    ("rapid", {"truth": "sick", "reference": "exact", "prior": None}, rm.EmpiricalROC()),
    (["crp", "rapid"], {"truth": "biopsy"}, rm.VerificationBiasedVUS()),
    ("crp", {"truth": "few"}, rm.SemiparametricROC(reference="exact")),
    ("crp", {"truth": "few", "verification_probability": "chance"}, rm.VerificationBiasedVUS()),
    (["rapid", "grade"], {"truth": "few"}, rm.VerificationBiasedOrdinalVUS()),
    ("grade", {"truth": "few", "covariates": ["sex"]}, rm.VerificationBiasedOrdinalVUS()),
    ("grade", {"truth": "biopsy", "covariates": ["age"]}, rm.VerificationBiasedVUS()),
    (
        "crp",
        {"truth": "biopsy", "prior": rm.Prior(prevalence=(0.4, 0.6))},
        rm.SemiparametricROC(reference="exact"),
    ),
    ("rapid", {"truth": "few", "prior": RATE}, rm.LatentClassROC()),
    ("crp", {"truth": "few", "reference": "panel"}, rm.SemiparametricROC()),
    ("rapid", {"truth": "few", "reference": "panel"}, rm.LatentClassROC()),
    (["rapid", "grade"], {}, rm.LatentClassROC()),
    (["rapid", "crp"], {}, rm.LatentClassROC(continuous=["crp"])),
    ("rapid", {"continuous": ["crp"]}, rm.LatentClassROC()),
    ("crp", {"population": "sex"}, rm.LatentClassROC(continuous=["crp"])),
    ("crp", {"covariates": ["age"]}, rm.LatentClassROC(continuous=["crp"])),
    (["crp", "score"], {}, rm.GaussianMixtureROC2()),
    ("crp", {"n_classes": 3}, rm.GaussianMixtureROC3()),
    ("crp", {"classes": ["well", "mild", "ill"]}, rm.GaussianMixtureROC3()),
    ("crp", {"n_classes": 4}, rm.LatentClassROC(4, continuous=["crp"])),
]


def test_each_kind_of_study_gets_its_estimator(data, unfitted):
    reasons = set()
    for tests, given, expected in CHOICES:
        model = rm.fit_study(data, tests, **given)
        parameters = expected.get_params()
        parameters |= {name: given[name] for name in given.keys() & parameters}
        assert (type(model), model.get_params()) == (type(expected), parameters), (tests, given)
        reasons.add((type(model), model._why_chosen))
    assert len(reasons) >= sum(not rule.caution for rule in RULES)  # those have their own tests


def test_subjects_are_counted_and_not_rows(data, unfitted):
    model = rm.fit_study(data.assign(n=2), "crp", truth="few", count="n")
    assert type(model) is rm.VerificationBiasedVUS
    assert "198 of 600 subjects" in model._why_chosen


def test_rows_that_will_be_dropped_do_not_decide(data, unfitted):
    gaps = data.assign(crp=data.crp.where(data.biopsy.notna()))
    with pytest.warns(UserWarning, match="nothing corrects"):
        assert type(rm.fit_study(gaps, ["crp", "score"], truth="biopsy")) is rm.EmpiricalROC
    with pytest.raises(ValueError, match="no rows"):
        rm.fit_study(data[:0], "crp")


def test_an_empty_truth_is_warned_of(data, unfitted):
    with pytest.warns(UserWarning, match="'none' holds no diagnosis"):
        assert type(rm.fit_study(data, "crp", truth="none")) is rm.GaussianMixtureROC2


def test_tests_and_diagnoses_are_read_as_the_estimators_read_them(data, unfitted):
    written = data.assign(
        rapid=np.where(data.age > 75, "not done", data.rapid.map({0: "neg", 1: "POS "})),
        crp=["<0,5" if value < 0.5 else f"{value:.2f}".replace(".", ",") for value in data.crp],
        biopsy=data.biopsy.map({0: "benign", 1: "cancer"}).fillna("refused"),
    )
    options = {"levels": ["neg", "pos"], "missing_codes": ["not done"]}
    assert rm.fit_study(written, ["rapid", "crp"], **options).continuous == ["crp"]
    options |= {"truth": "biopsy", "classes": ["benign", "cancer"], "unverified": "refused"}
    assert type(rm.fit_study(written, "rapid", **options)) is rm.VerificationBiasedOrdinalVUS
    assert type(rm.fit_study(written, "crp", **options)) is rm.VerificationBiasedVUS


@pytest.mark.parametrize("library", [pd.DataFrame, lambda d: pl.DataFrame(d.to_dict("list"))])
def test_only_the_named_columns_count(data, library):
    frame = library(data)
    model = rm.fit_study(frame, ["score", "crp"], truth="sick", subgroup="sex")
    assert_allclose(model.auc_, [roc_auc_score(data.sick, data[name]) for name in ("score", "crp")])
    assert model.subgroup_intervals().groups == ("f", "m")
    assert (model.predict(frame[list(model.feature_names_in_)]) == data.sick).mean() > 0.7
    assert "EmpiricalROC. It was chosen because every subject" in text(model.summary())


def test_columns_may_be_named_by_numbers_and_others_may_share_a_name(data):
    frame = data[["age", "sick", "sex", "age", "crp"]].set_axis(["a", 4, 0, "a", 1], axis=1)
    model = rm.fit_study(frame, 1, truth=4, subgroup=0, missing_codes={1: [-99]})
    assert_allclose(model.auc_, roc_auc_score(data.sick, data.crp))
    with pytest.raises(ValueError, match="2 columns named 'a'"):
        rm.fit_study(frame, "a", truth=4)


def test_each_warning_comes_once_and_points_at_the_caller(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rm.fit_study(data.assign(crp=data.crp.where(data.age < 78)), "crp", truth="sick")
    assert [(str(each.message)[:7], each.filename) for each in caught] == [("Dropped", __file__)]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tests": ["crp", "scroe"]}, "tests names 'scroe'.*Did you mean 'score'"),
        ({"truth": "SICK "}, "Did you mean 'sick'"),
        ({"subgroup": ["sex", "agee"]}, "subgroup names 'agee'.*Did you mean 'age'"),
        ({"cluster": "zzz"}, r"not a column of data\. The columns are \['crp'"),
        ({"subgroups": "sex"}, "'subgroups' is not an option.*Did you mean 'subgroup'"),
        ({"labels": "report"}, "Did you mean 'label'"),
        ({"sample_weight": "age"}, "Name that column in count"),
        ({"covariates": ["age"]}, "EmpiricalROC has no option 'covariates'.*because every subject"),
        ({"verification_probability": "chance"}, "no option 'verification_probability'"),
        ({"label": "report", "dependence": "none"}, "no option 'dependence'.*: LatentClassROC"),
        ({"label": "sick"}, "'sick' is named in both truth and label"),
        ({"subgroup": "crp"}, "both tests and subgroup"),
        ({"count": "age", "survey_weight": "age"}, "both count and survey_weight"),
        ({"tests": ["crp", "crp"]}, "twice"),
        ({"tests": []}, "names no column"),
        ({"n_classes": 3}, r"n_classes is 3, but the classes are \[0, 1\]"),
        ({"n_classes": 1}, "n_classes must be"),
        ({"reference": "imperfect"}, "fallible one in label"),
        ({"truth": "sex"}, "text labels.*y is 'sex'"),
        ({"missing": "model"}, "missing must be.*EmpiricalROC was chosen"),
    ],
)
def test_refusals(data, given, message):
    with pytest.raises(ValueError, match=message):
        rm.fit_study(data, **{"tests": "crp", "truth": "sick"} | given)


def test_values_in_the_place_of_names_are_refused(data):
    with pytest.raises(TypeError, match="truth must be the name of one column"):
        rm.fit_study(data, "crp", truth=data.sick)
    with pytest.raises(TypeError, match="tests must name columns"):
        rm.fit_study(data, data.crp, truth="sick")
    for other in ("study.csv", data.to_numpy(), data.crp):
        with pytest.raises(TypeError, match="pandas or polars data frame"):
            rm.fit_study(other, "crp")
    with pytest.raises(TypeError, match="collect"):
        rm.fit_study(pl.LazyFrame({"crp": [1]}), "crp")


@pytest.mark.expects("Dropped 200")
def test_dropping_all_the_unverified_is_not_called_complete_verification(data):
    staged = data.assign(crp=data.crp.where(data.biopsy.notna()))
    with pytest.warns(UserWarning, match="nothing corrects for verification bias"):
        model = rm.fit_study(staged, ["rapid", "crp"], truth="biopsy")
    assert "200 subjects without a diagnosis also lack a test" in model._why_chosen


def test_tests_need_an_order(data):
    with pytest.raises(TypeError, match="a set has none"):
        rm.fit_study(data, {"crp", "score"}, truth="sick")


@pytest.mark.may_warn("Dropped 1", "no test result")
def test_a_row_with_no_result_needs_no_diagnosis(data, unfitted):
    gap = data.assign(crp=data.crp.where(data.index > 0), score=data.score.where(data.index > 0))
    assert isinstance(rm.fit_study(gap, ["crp", "score"]), rm.GaussianMixtureROC2)


def test_a_refusal_says_that_rounded_measurements_were_taken_as_ratings(data):
    with pytest.raises(ValueError, match=r"\['crp'\] were taken as ratings.*GaussianMixtureROC2"):
        rm.fit_study(data.round({"crp": 0}), "crp")
