"""A column is read as its author meant it, or else the user is told."""

import io
import pickle
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import ROOT, SHORT_CHAINS, expects, may_warn, real
from numpy.testing import assert_allclose
from reading import Y, fit, row_of, warned
from sklearn.base import clone

import rocmix as rm
from rocmix import datasets

T = pd.DataFrame(list(product([0, 1], repeat=3)), columns=list("abc"))
COUNTS = [230, 22, 27, 9, 14, 13, 19, 66]
LATENT = rm.LatentClassROC(dependence="none")
EVERY = [
    rm.EmpiricalROC(),
    rm.VerificationBiasedVUS(),
    rm.VerificationBiasedOrdinalVUS(),
    rm.GaussianMixtureROC2(diagnose=False),
    rm.GaussianMixtureROC3(diagnose=False),
    rm.ImperfectReferenceROC(),
    rm.SemiparametricROC(reference="exact"),
    LATENT,
]


def latent(X, weights=COUNTS, **options):
    return clone(LATENT).set_params(**options).fit(X, sample_weight=weights)


def from_stata(frame, labels):
    frame.to_stata(file := io.BytesIO(), write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()))


# Levels


def test_stata_codes_that_put_yes_first():
    X = from_stata(2 - T, {name: {1: "Yes", 2: "No"} for name in T})
    with warned("ranks 'No' as more diseased than 'Yes'.*levels="):
        assert row_of(latent(X), "a").Disease == "No"
    for model in (
        latent(X, levels=["No", "Yes"]),
        latent(X, direction="lower"),
        latent(2 - T, levels=[2, 1]),
    ):
        assert model.weights_[1] == pytest.approx(0.273, abs=5e-4)
    assert list(row_of(latent(X, levels=["no", "yes"]), "b")[:2]) == ["no < yes", "yes"]


def test_a_diagnosis_that_puts_yes_first():
    y = from_stata(pd.DataFrame({"y": 2 - np.array(Y)}), {"y": {1: "Yes", 2: "No"}}).y
    with warned("ranks 'No' as more diseased.*classes="):
        fit([1, 2, 3, 6, 4, 5, 7, 8], y)
    assert fit([1, 2, 3, 6, 4, 5, 7, 8], y, classes=["No", "Yes"]).auc_ == 0.875


@pytest.mark.parametrize(
    "order",
    [
        ["positive", "negative"],
        ["1. Abnormal", "2. Normal"],
        ["mild", "moderate", "none", "severe"],
        ["high", "low", "medium"],
        ["neg", "pos", "equivocal"],
        ["fracture", "no fracture"],
        ["Reactive", "Non-reactive"],
        ["ja", "nein"],
    ],
    ids=str,
)
def test_an_order_against_its_own_words(order):
    values = pd.Categorical(np.resize(order, 8), order, ordered=True)
    with warned("ranks .* as more diseased.*levels="):
        fit(values)
    with pytest.warns(UserWarning) as caught:
        fit(values, levels=order)
        fit([*range(7), None])
    assert "ranks" not in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "order", [["normal", "not normal"], ["none", "mild", "severe"], ["-", "+", "++"], ["b", "a"]]
)
def test_a_sound_order_draws_no_warning(order):
    assert fit(pd.Categorical([order[0]] * 4 + [order[-1]] * 4, order, ordered=True)).auc_ == 1


@may_warn(SHORT_CHAINS, "Dropped")
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("estimator", EVERY, ids=lambda each: type(each).__name__)
def test_every_estimator_takes_levels_and_codes(estimator):
    n_classes = 3 if isinstance(estimator, rm.GaussianMixtureROC3) else 2
    design = datasets.ContinuousDesign(
        np.outer(range(n_classes), [1, 1]), np.eye(2), [40] * n_classes
    )
    X, _, y = design.sample(0)
    numbers = np.digitize(X, [-0.5, 0.3, 1, 1.8]).astype(float)
    words = np.array(list("edcba"), dtype=object)[numbers.astype(int)]
    words[:, 1] = numbers[:, 1]
    words[3, 0], words[50, 1], numbers[3, 0], numbers[50, 1] = " Not  Done", 9, np.nan, np.nan
    plain = clone(estimator).set_params(random_state=0)
    coded = clone(plain).set_params(levels=list("edcba"), missing_codes=[9, "not done"])
    coded = pickle.loads(pickle.dumps(coded.fit(words, y)))
    assert_allclose(coded.evaluate(), plain.fit(numbers, y).evaluate(), atol=1e-9)
    assert_allclose(coded.predict_proba(words), plain.predict_proba(numbers), atol=1e-9)
    assert "Read as no result: 9, 'not done' in x0, x1." in str(coded.summary())


def test_one_list_of_levels_leaves_an_assay_alone():
    X = {"rapid": ["neg"] * 5 + ["pos"] * 3, "igg": ["neg", "<1", "2", "5", "3", "6", "7", "8"]}
    model = rm.EmpiricalROC(levels=["neg", "pos"]).fit(pl.DataFrame(X), Y)
    assert_allclose(model.auc_, [0.875, 0.9375])


def test_words_name_levels_and_a_stray_word_names_its_cell():
    words = T.replace({0: "No", 1: "Yes"})
    with pytest.raises(ValueError, match=r"'No' in row 0.*levels="):
        latent(words)
    with pytest.raises(ValueError, match=r"'Yes', which is not among its levels.*missing_codes="):
        latent(words, levels=["No", "Si"])
    with pytest.raises(ValueError, match="in both levels and missing_codes"):
        latent(words, levels=["No", "Yes"], missing_codes="no")
    with pytest.raises(ValueError, match="missing_codes has the key 'd'"):
        latent(T, missing_codes={"d": [9]})
    with pytest.raises(ValueError, match="missing_codes must list"):
        latent(T, missing_codes=[[1, 2]])


# Codes for "no result"


@expects("Dropped")
def test_a_rating_labelled_not_done():
    ratings = pd.DataFrame({"x": [1, 1, 2, 9, 2, 3, 3, 3]})
    X = from_stata(ratings, {"x": {1: "low", 2: "medium", 3: "high", 9: "not done"}})
    with warned(r"missing_codes=\['not done'\]"):
        assert fit(X.x).auc_ == pytest.approx(0.719, abs=5e-4)
    assert fit(X.x, missing_codes=["not done"]).auc_ == pytest.approx(0.958, abs=5e-4)


@expects("Dropped")
@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([0, 0, 0, 0, 1, 1, 1, -1], [-1]),
        ([0, 0, 8, 9, 1, 1, 1, 1], [8, 9]),
        ([2.1, 3.4, 998, 999, 5.2, 6.8, 7.7, 9.1], [998, 999]),
        ([2.1, 3.4, 3.9, 999, 5.2, 6.8, 7.7, -999], [-999, 999]),
        ([2.1, 3.4, 3.9, 4.0, 5.2, 6.8, -7, -9], [-9, -7]),
        ([1, 2, 3, 8, 4, 5, 5, 4], [8]),
        ([1, 2, 77, 88, 4, 5, 3, 99], [77, 88, 99]),
        (np.float32([2.1, 3.4, 3.9, 99.9, 5.2, 6.8, 7.7, 9]), [99.9]),
        (["2,1", "3,4", "3,9", "99,9", "5,2", "6,8", "7,7", "9"], [99.9]),
    ],
    ids=str,
)
def test_codes_are_found_even_if_they_hide_each_other(values, codes):
    with warned(rf"missing_codes=\{{'x': \[{str(codes)[1:-1]}\]"):
        fit(values)
    assert fit(values, missing_codes=codes).auc_ == 1
    assert fit(values, missing_codes={"x": []}).auc_ < 1


@pytest.mark.parametrize(
    "values",
    [
        [1, 1, 2, 2, 4, 4, 8, 8],
        [-1, -1, -1, -1, 1, 1, 1, 1],
        [-2, -1, 0, 0, 1, 1, 2, 2],
        [2, 3, 4, 5, 6, 7, 8, 9],
        [10, 30, 50, 60, 80, 97, 98, 99],
    ],
    ids=str,
)
def test_ordinary_scales_are_no_codes(values):
    assert fit(values).auc_ == 1


def test_a_code_in_a_long_tail_shows_as_a_pile():
    values = np.r_[np.geomspace(1, 900, 60), [999] * 4]
    with warned("holds 999 in 4 rows"):
        fit(values, np.arange(64) // 32)


@expects("does not fit the table")
def test_a_table_of_patterns_with_minus_one():
    X = pd.concat([T, pd.DataFrame([[-1, 1, 1], [-1, 0, 0]], columns=T.columns)])
    with warned(r"missing_codes=\{'a': \[-1\]"):
        latent(X, [*COUNTS, 20, 40])
    coded = latent(X, [*COUNTS, 20, 40], missing_codes=[-1])
    assert_allclose(coded.auc_, latent(X.where(X >= 0), [*COUNTS, 20, 40]).auc_)
    assert coded.auc_[0] == pytest.approx(0.925, abs=5e-4)
    assert row_of(coded, "a").Missing == 60


# The table's shape


@pytest.mark.parametrize("name", ["n", "V4"])
def test_counts_left_in_as_a_column(name):
    with warned(f"'{name}' looks like the counts.*sample_weight"):
        latent(T.assign(**{name: COUNTS}), None)
    with warned("sample_weight"):
        rm.EmpiricalROC().fit(pd.DataFrame({"x": [0, 1, 0, 1], name: [54, 9, 7, 31]}), [0, 0, 1, 1])


@pytest.mark.parametrize("raters", [[1, 2, 3], list("ABC")])
@pytest.mark.parametrize("names", [("item", "rater", "rating"), ("u", "v", "w")])
@pytest.mark.parametrize("n_items", [10, 40])
def test_long_data_shows_the_pivot(raters, names, n_items):
    X = pd.DataFrame(list(product(range(n_items), raters)), columns=names[:2])
    X[names[2]] = np.random.default_rng(0).integers(2, size=len(X))
    pivot = r"pivot\(index='{}', columns='{}', values='{}'\)".format(*names)
    with pytest.raises((ValueError, rm.ReliabilityWarning), match=pivot):
        latent(X, None)
    with pytest.raises((ValueError, rm.ReliabilityWarning), match=pivot):
        rm.EmpiricalROC().fit(X, X[names[0]] % 2)


def test_long_data_has_half_as_many_rows_again_as_items():
    X = pd.DataFrame(list(product(range(20), range(2))), columns=["item", "rater"])
    X["rating"] = np.random.default_rng(0).integers(2, size=40)
    X = X.sort_values(["rater", "item"])
    with warned("looks like long data"):
        rm.EmpiricalROC().fit(X[:30], X.item[:30] % 2)
    rm.EmpiricalROC().fit(X[:29], X.item[:29] % 2)


@pytest.mark.parametrize(("n_rows", "most"), [(600, 30), (4000, 40)])
def test_numbered_subgroups_may_be_thirty_or_one_for_each_hundred_rows(n_rows, most):
    rows = np.arange(n_rows)
    X, y = pd.DataFrame({"x": np.sin(rows)}), rows >= n_rows / 2
    model = rm.EmpiricalROC(subgroup="age")
    model.fit(X.assign(age=rows % most), y)
    with pytest.raises(ValueError, match=f"'age' looks continuous, with {most + 1} distinct"):
        model.fit(X.assign(age=rows % (most + 1)), y)


def test_subjects_in_the_columns():
    with warned(r"X\.T"):
        rm.EmpiricalROC().fit(np.random.default_rng(0).random((4, 60)), [0, 0, 1, 1])


@pytest.mark.parametrize(("written", "read"), [(";", ","), ("\t", ","), (",", ";")])
@pytest.mark.parametrize("columns", [["a", "b"], ["a", "b", "c"]])
def test_a_wrong_separator_is_named(written, read, columns):
    X = pd.read_csv(io.StringIO(T[columns].to_csv(sep=written, index=False)), sep=read)
    with pytest.raises(ValueError, match="wrong separator"):
        latent(X, levels=["No", "Yes"], population="b")


def test_empty_rows_at_the_end_need_no_cluster_and_no_count():
    lines = ["x,id,y,n", *(f"{i * 3 % 8},p{i // 2},{y},2" for i, y in enumerate(Y)), ",,,", ",,,"]
    table = pd.read_csv(io.StringIO("\n".join(lines)))
    model = rm.EmpiricalROC(cluster="id")
    with pytest.warns(UserWarning, match="Dropped 2 of 10"):
        assert model.fit(table[["x", "id"]], table.y).n_samples_ == 8
    assert model.fit(table[["x", "id"]], table.y, table.n).n_samples_ == 16


@pytest.mark.parametrize("twin", ["P001", "p1"])
def test_clusters_that_differ_only_in_spelling(twin):
    X = pd.DataFrame({"x": range(8), "id": ["p001", twin, *"abcdef"]})
    with warned("count as two clusters"):
        rm.EmpiricalROC(cluster="id").fit(X, Y)


def test_decimals_are_numbers_and_a_cluster_is_no_test():
    assert fit([Decimal(i) / 2 for i in range(8)], [Decimal(y) for y in Y]).classes_.tolist() == [
        0,
        1,
    ]
    X = np.random.default_rng(0).random((40, 102))
    assert len(rm.EmpiricalROC(cluster=0).fit(X[:, 1:], Y * 5).auc_) == 100
    with pytest.raises(ValueError, match="Too many tests: 101"):
        rm.EmpiricalROC(cluster=0).fit(X, Y * 5)


# What the summary shows


@expects("Dropped")
def test_dropped_rows_are_counted_by_class():
    X, _, y = datasets.hsieh(1, 100).sample(0)

    def summary(healthy, ill):
        rows = [*np.flatnonzero(y == 0)[:healthy], *np.flatnonzero(y == 1)[:ill]]
        return fit(np.where(np.isin(range(100), rows), np.nan, X[:, 0]), y).summary()

    with warned("lopsided: class 1 lost 8"):
        uneven = summary(1, 8)
    assert uneven.to_frames()["classes"].Dropped.tolist() == [1, 8]
    assert "lopsided" in str(uneven) and uneven.to_frames()["tests"].Missing[0] == 9
    even = str(summary(4, 5))
    assert "lopsided" not in even and "Warning: 9 of" in even


def test_the_manuals_serosurvey_predicts_a_few_rows():
    table = pd.read_csv(ROOT / "docs" / "data" / "serosurvey.csv", sep=";")
    X = table[["igg"]]
    model = rm.GaussianMixtureROC2(power_transform="log", missing="model", diagnose=False).fit(X)
    assert_allclose(model.predict_proba(X[:3]), model.predict_proba(X)[:3])


def test_survey_weights_are_not_counts():
    X, _, y = datasets.hsieh(2, 300).sample(0)
    weights = np.random.default_rng(0).integers(50, 900, 300)
    for values in (X, X[:, :1].round(1), X > 0.5):
        with warned("survey weights"):
            rm.EmpiricalROC().fit(values, y, weights).confidence_interval()
    X, _, y = datasets.hsieh(2, 50_000).sample(0)
    rows, counts = np.unique(np.column_stack([X[:, 0].round(1), y]), axis=0, return_counts=True)
    assert not rm.EmpiricalROC().fit(rows[:, :1], rows[:, 1], counts).confidence_interval().warnings


def test_a_real_surveys_weights_are_not_counts():
    table = real("surveys/svyroc_design")
    model = rm.EmpiricalROC().fit(table[["full"]], table.y, table.weights.round())
    with warned("survey weights"):
        model.confidence_interval()


def test_a_fractional_weight_is_quoted_as_it_was_given():
    model = rm.EmpiricalROC().fit([[0], [0], [1], [1], [2]], [0, 0, 1, 1, 1], [1.2, 1.5, 2, 2, 2])
    with pytest.raises(ValueError, match=r"one is 1\.2\."):
        model.confidence_interval()
