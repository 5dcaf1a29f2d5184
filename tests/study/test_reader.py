"""Input that could be read in a way that gives a wrong number."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import (
    SHORT_CHAINS,
    TWO_CLASS,
    data_for,
    may_warn,
    partly_verified,
)
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import rocmix as rm
from rocmix.metrics import vus_score

ORDINAL, CONTINUOUS = rm.VerificationBiasedOrdinalVUS, rm.VerificationBiasedVUS
RATINGS, HALVES = list("11223345"), [0, 0, 0, 0, 1, 1, 1, 1]


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("kind", TWO_CLASS)
@pytest.mark.parametrize("code", [-9, 9, 999, -99.0, "Not verified", "unknown"])
@pytest.mark.usefixtures("short_runs")
def test_a_code_for_unverified_is_refused_until_it_is_named(kind, code):
    X, y, _ = data_for(kind, 2)
    coded = np.where(y < 0, code, y.astype(object))
    if isinstance(code, str):
        coded = pd.Categorical(coded, categories=[0, 1, code], ordered=True)
    with pytest.raises(ValueError, match=rf"{code}.*unverified=.*classes="):
        kind().fit(X, coded)
    for unverified in (code, [code]):
        model = kind(unverified=unverified).fit(X, coded)
        assert_allclose(model.evaluate(), kind().fit(X, y).evaluate())
        assert model.score(X, coded) == pytest.approx(model.score(X, y))


@pytest.mark.parametrize("labels", [(1, 2, 3), (0, 5, 10), (7, 8, 9), (-2, 0, 2), (1, 10, 100)])
def test_evenly_spaced_or_ordinary_labels_are_classes(labels):
    assert vus_score(np.repeat(labels, 2), [1, 2, 3, 4, 5, 6]) == 1


def test_two_codes_are_named_together_and_classes_overrule():
    with pytest.raises(ValueError, match=r"unverified=\[-9, 99\]"):
        vus_score([-9, 0, 1, 99], [1, 2, 3, 4])
    assert vus_score([0, 1, 999], [1, 2, 3], classes=[0, 1, 999]) == 1
    assert vus_score([0, 1, 999], [1, 2, 0], unverified=[999], sample_weight=[1, 1, 0]) == 1
    with pytest.raises(ValueError, match="1 subjects as unverified"):
        vus_score([0, 1, 999], [1, 2, 0], unverified=[999])
    with pytest.raises(ValueError, match="both classes and unverified"):
        vus_score([0, 1], [1, 2], classes=[0, 1], unverified=[1])


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
@pytest.mark.parametrize("threshold", [3, "3"])
def test_ratings_that_are_numbers_in_text_keep_them(library, threshold):
    levels = list("12345")
    if library == "polars":
        X = pl.DataFrame({"rating": pl.Series(RATINGS, dtype=pl.Enum(levels))})
    else:
        X = pd.DataFrame({"rating": pd.Categorical(RATINGS, levels, ordered=True)})
    if library == "arrow":
        array = pytest.importorskip("pyarrow").array(X.rating)
        X = pd.DataFrame({"rating": pd.arrays.ArrowExtensionArray(array)})
    assert ORDINAL().fit(X, HALVES).evaluate(rm.Sensitivity(threshold))[0] == 1


def test_a_threshold_may_name_a_rating():
    names = ["1 - no", "2 - unlikely", "3 - Possible", "4 - likely", "5 - yes"]
    words = pd.Categorical([names[int(r) - 1] for r in RATINGS], names, ordered=True)
    model = ORDINAL().fit(pd.DataFrame({"read": words, "size": np.arange(8.0)}), HALVES)
    assert_allclose(model.evaluate(rm.Sensitivity(["3 - possible", 5])), [1, 0.75])
    assert model.confidence_interval(measure=rm.Sensitivity(["4 - likely", 5]))[0].estimate == 0.5
    with pytest.raises(ValueError, match="'maybe', which is no rating of 'read'"):
        model.evaluate(rm.Sensitivity(["maybe", 5]))
    with pytest.warns(rm.ReliabilityWarning, match="pass '3 - Possible' as text"):
        assert model.evaluate(rm.Sensitivity([3, 5]))[0] == 0.5


@pytest.mark.parametrize("column", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("threshold", [float, np.float32])
@pytest.mark.parametrize(("value", "direction"), [(5.7, "higher"), (5.3, "higher"), (5.3, "lower")])
def test_a_value_equal_to_its_threshold_is_positive_in_any_precision(
    column, threshold, value, direction
):
    away = 1 if direction == "higher" else -1
    X = np.array([[value - away]] * 4 + [[value]] * 3 + [[value + away]], dtype=column)
    model = ORDINAL(direction=direction).fit(X, HALVES)
    assert model.evaluate(rm.Sensitivity(threshold(value)))[0] == 1
    assert model.evaluate(rm.Sensitivity(value + away * 1e-5))[0] == 0.25


def test_a_position_that_is_also_a_name_draws_a_warning():
    X, y, _ = partly_verified(2)
    X = pd.DataFrame(np.column_stack([X, X.sum(axis=1) ** 2]), columns=[1, 2, 3])
    with pytest.warns(rm.ReliabilityWarning, match="2 was read as a position.*'3'"):
        assert CONTINUOUS(covariates=[2]).fit(X, y).confidence_interval().names == ("1", "2")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = ORDINAL(covariates=["2"]).fit(X.round(), np.arange(120) // 60)
        result = model.confidence_interval()
        assert [row.name for row in result] == ["1", "3", "1 - 3"]
    with pytest.warns(rm.ReliabilityWarning, match="pass '1' as text"):
        assert result[1].name == "3"


@pytest.mark.parametrize("kind", TWO_CLASS)
def test_direction_by_test_name(kind):
    X, y, _ = data_for(kind, 2)
    frame = pd.DataFrame({"rises": X[:, 0], "falls": -X[:, 1]})
    expected = kind().fit(X, y).evaluate()
    for direction in ({"falls": "lower", "rises": "higher"}, {"falls": "lower"}):
        assert_allclose(kind(direction=direction).fit(frame, y).evaluate(), expected, atol=1e-6)
    with pytest.raises(ValueError, match="'fals', which is not a test"):
        kind(direction={"fals": "lower"}).fit(frame, y)


def with_covariate(values, **options):
    X, y, _ = partly_verified(2)
    frame = pd.DataFrame({"test": X[:, 0], "z": values})
    return CONTINUOUS(covariates=["z"], **options).fit(frame, y)


def test_numbers_stored_as_text_are_numbers_in_a_covariate():
    ages = np.random.default_rng(0).integers(30, 80, 120)
    assert_allclose(with_covariate(ages.astype(str)).vus_, with_covariate(ages).vus_)
    with pytest.raises(ValueError, match="'z' holds the text 'refused' in row 0"):
        with_covariate(["refused", *ages[1:].astype(str)])


def test_case_and_spaces_make_no_new_group_in_a_covariate():
    messy, tidy = with_covariate(["M", "m", "F", "f "] * 30), with_covariate([*"MMFF"] * 30)
    assert_allclose(messy.vus_, tidy.vus_)
    assert messy.predict_proba(pd.DataFrame({"test": [1.0], "z": [" m"]})).shape == (1, 2)


def test_a_users_model_sees_a_categorical_as_one():
    def model(columns):
        encoder = make_column_transformer((OneHotEncoder(), columns), remainder="passthrough")
        return make_pipeline(encoder, LogisticRegression())

    site = pd.Categorical([10, 20, 30] * 40)
    by_dtype = with_covariate(
        site, disease_model=model(make_column_selector(dtype_include="category"))
    )
    assert_allclose(by_dtype.vus_, with_covariate(site, disease_model=model(["z"])).vus_, rtol=1e-9)


@pytest.mark.parametrize("kind", TWO_CLASS)
def test_a_row_number_or_a_code_in_a_test_is_named(kind):
    X, _, truth = partly_verified(2)
    shuffled = np.random.default_rng(0).permutation(120)
    for column in ({"n": np.arange(120)}, {"n": shuffled + 5000}, {"patient_id": shuffled * 7}):
        with pytest.warns(rm.ReliabilityWarning, match=f"'{next(iter(column))}' looks like a row"):
            kind().fit(pd.DataFrame({"test": X[:, 0], **column}), truth)
    X[3, 1] = 999
    with pytest.warns(rm.ReliabilityWarning, match="'x1' holds 999 in 1 row"):
        kind().fit(X, truth)


def test_tables_that_cannot_be_read_get_our_own_errors():
    frame = pd.DataFrame(np.eye(8, 2), columns=["a", "a"])
    with pytest.raises(ValueError, match="2 columns named 'a'"):
        ORDINAL().fit(frame, HALVES)
    weights = np.ma.array(np.ones(8), mask=np.arange(8) == 2)
    with pytest.raises(ValueError, match="sample_weight holds nan in row 2"):
        ORDINAL().fit(np.eye(8, 1), HALVES, weights)


def test_a_dask_frame_is_refused():
    pytest.importorskip("pyarrow")
    lazy = pytest.importorskip("dask.dataframe").from_pandas(pd.DataFrame({"a": HALVES}), 2)
    with pytest.raises(TypeError, match=r"X\.compute\(\)"):
        ORDINAL().fit(lazy, HALVES)
    with pytest.raises(TypeError, match=r"y\.compute\(\)"):
        ORDINAL().fit(np.eye(8, 1), lazy.a)


def test_a_rule_that_is_not_monotone_says_so():
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(1, 0.12, 200), rng.normal(2.5, 0.9, 200)][:, None]
    model = rm.GaussianMixtureROC2(diagnose=False).fit(X, np.repeat([0, 1], 200))
    assert list(model.predict([[0.95], [1.1], [2], [9]])) == [0, 0, 1, 1]
    with pytest.warns(rm.ReliabilityWarning, match="not monotone at 1 of these 2 rows"):
        assert model.predict_proba([[1.0], [0.2]])[1, 1] > 0.99


def test_the_metric_reads_as_the_estimators_do():
    X, _, truth = partly_verified(2)
    y, scores = pd.Series(truth), pd.Series(X[:, 0])
    with pytest.warns(rm.ReliabilityWarning, match="same index in different orders"):
        vus_score(y, scores.sample(frac=1, random_state=0))
    with pytest.raises(ValueError, match="adding up to 1"):
        vus_score(y, X)
    with pytest.raises(ValueError, match="NaN in row 0"):
        vus_score(y, np.ma.array(X[:, 0], mask=np.arange(120) == 0))
    falling = pd.Categorical([3, 3, 2, 2, 1, 1, 1, 2], [3, 2, 1], ordered=True)
    expected = vus_score(HALVES, -np.asarray(falling))
    assert vus_score(HALVES, falling) == vus_score(HALVES, pd.Series(falling)) == expected > 0.9
