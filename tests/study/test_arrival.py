"""Every column is read alike, whatever its role and whichever kind of file it came from."""

import base64
import io
import re
import unicodedata
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import expects
from reading import Y, fit, warned
from sklearn.metrics import roc_auc_score

import rocmix as rm
from rocmix._checks import silenced
from rocmix._study import read_columns

rng = np.random.default_rng(0)
T = rng.integers(0, 2, 1000)
A = T + rng.normal(size=1000)
ROW = np.arange(1000)
LONG_IDS = [123456789012345000 + i // 5 for i in range(1000)]


def fit_with(role, column, **options):
    X = pd.DataFrame({"a": A, "c": column})
    return rm.EmpiricalROC(**{role: "c"}, **options).fit(X, T)


def study(model):
    return model._model.study


def printed(model):
    with silenced():
        return str(model.summary(method="delta"))


def cycled(*values):
    return pd.Series([values[i % len(values)] for i in ROW], dtype=object)


# Missing codes


@pytest.mark.parametrize(
    "column",
    [
        ROW % 3 + 1 + 6 * (ROW % 3 == 2),
        cycled("1", "2", " 09"),
        cycled(b"1", b"2", b"9"),
        pd.Categorical(cycled(1, 2, 9), ordered=True),
    ],
    ids=["numbers", "text", "bytes", "categorical"],
)
def test_a_coded_subgroup_is_no_group(column):
    model = fit_with("subgroup", column, missing_codes={"c": [9]})
    with silenced():
        result = model.subgroup_intervals()
    assert [str(group) for group in result.groups] == ["1", "2"]
    assert result[2][0].estimate == pytest.approx(roc_auc_score(T[1::3], A[1::3]))
    assert model.n_samples_ == 1000
    assert "Read as no result: 9 in c." in printed(model)


def test_a_code_that_is_never_met_leaves_the_names_alone():
    model = fit_with("subgroup", ROW % 2 == 0, missing_codes={"c": [9]})
    assert repr(study(model).subgroup_names) == "(False, True)"


def test_a_coded_weight_leaves_its_row_out():
    coded = ROW % 50 == 0
    weights = np.where(coded, 999, 1 + ROW % 3)
    with pytest.warns(UserWarning, match="Left out 20 subjects .* missing code"):
        model = fit_with("survey_weight", weights, missing_codes={"c": [999]})
    assert model.auc_ == pytest.approx(roc_auc_score(T, A, sample_weight=weights * ~coded))
    with pytest.raises(ValueError, match="'c' is missing in row 0"):
        fit_with("survey_weight", weights, missing_codes={"c": [999]}, missing="raise")
    with warned(r"missing_codes=\{'c': \[999\]"):
        fit_with("survey_weight", weights)


@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_a_coded_cluster_or_stratum_is_a_gap(role):
    with pytest.raises(ValueError, match=r"'c' is missing in .*row 7"):
        fit_with(role, np.where(ROW % 10 == 7, -9, ROW // 20), missing_codes={"c": [-9]})


def test_a_cluster_that_looks_like_a_code():
    column = np.where(ROW % 10 == 7, -9, ROW // 20)
    with warned(r"missing_codes=\{'c': \[-9\]"):
        fit_with("cluster", column)
    assert len(study(fit_with("cluster", column, missing_codes={"c": []})).clusters) == 51


@expects("Dropped")
def test_the_summary_lists_only_the_codes_that_were_met():
    X = pd.DataFrame({"a": np.where(ROW == 3, -9, A), "b": A, "g": ROW % 2})
    codes = {"a": [-9, -8], "b": [-9, -8], "g": [9]}
    model = rm.EmpiricalROC(subgroup="g", missing_codes=codes).fit(X, T)
    assert "Read as no result: -9 in a." in printed(model)


# Notation


def test_weights_are_written_as_results_are():
    expected = roc_auc_score(T, A, sample_weight=np.where(A > 0.5, 1200, 300))
    assert expected == pytest.approx(0.740, abs=5e-4)
    with warned("decimals or thousands, and it was read as 1200"):
        assert fit_with("survey_weight", np.where(A > 0.5, "1.200", "300")).auc_ == pytest.approx(
            expected
        )
    for high, low in [("6,0", "1,5"), ("1 200", "300"), (b"1,200", b"300")]:
        column = np.where(A > 0.5, high, low).astype(object)
        assert fit_with("survey_weight", column).auc_ == pytest.approx(expected)
    model = fit_with("survey_weight", np.where(A > 0.5, "6,0", "1,5"))
    assert "a point for thousands: c." in printed(model)
    counts = np.where(A > 0.5, "1 200", "300")
    assert fit(A, T).fit(A[:, None], T, counts).auc_ == pytest.approx(expected)


@pytest.mark.parametrize("text", ["<5", "ND", "1:40", "70 kg", "5%"])
def test_a_weight_has_no_limit_and_no_unit(text):
    with pytest.raises(ValueError, match=f"'c' must .* row 1 holds '{text}'"):
        fit_with("survey_weight", cycled("2", text))


@pytest.mark.parametrize(
    "written", [("1,0", "0,4"), ("100%", "40%"), (b"1", b"0.4"), (1 + 2e-16, 0.4)], ids=str
)
def test_chances_of_verification(written):
    y = np.where((A > 0.5) | (ROW % 5 < 2), T, -1)
    found, expected = (
        rm.VerificationBiasedVUS()
        .fit(A[:, None], y, verification_probability=np.where(A > 0.5, *chances))
        .vus_
        for chances in (written, (1, 0.4))
    )
    assert found == expected


def test_a_percent_limit_beside_fractions():
    with pytest.raises(ValueError, match=r"'<5%' .* may be fractions.*one unit"):
        fit(["<5%", 0.1, 0.2, 0.3, 0.25, 0.4, 0.6, 0.8])
    with warned("may be fractions"):
        fit([0.05, 0.1, 0.2, 0.3, 0.25, 0.4, 0.6, ">95%"])
    assert fit(["<5%", 10, 20, 30, 25, 40, 60, 80]).auc_ == 0.9375


# Identifiers


@pytest.mark.parametrize("pair", [("1.1", "1.10"), ("1e3", "1000"), ("Nan", "inf")])
def test_a_name_is_never_a_float(pair):
    result = fit_with("subgroup", cycled(*pair)).subgroup_intervals()
    for start, name in enumerate(pair):
        assert result[name][0].estimate == pytest.approx(roc_auc_score(T[start::2], A[start::2]))
    assert study(fit_with("strata", cycled(*pair))).survey.n_strata == 2
    coded = fit_with("subgroup", cycled(*pair, "z"), missing_codes={"c": [pair[0]]})
    assert study(coded).subgroup_names == (pair[1], "z")


def test_names_in_numbers_keep_their_order_and_near_twins_are_named():
    assert study(fit_with("subgroup", cycled("10", "b", 9, "9"))).subgroup_names == (9, "10", "b")
    for twin in ("07", "7.0"):
        with warned("count as two groups"):
            fit_with("subgroup", cycled("7", twin))


def test_two_unicode_forms_are_one_name():
    forms = [unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD")]
    column = cycled(*forms, forms[0].encode(), forms[0].encode("latin-1"), "Bern", "\ufeffBern\x00")
    assert study(fit_with("subgroup", column)).subgroup_names == ("Bern", forms[0])
    assert len(study(fit_with("cluster", column)).clusters) == 2
    X = pd.DataFrame({"a": A, forms[1]: column})
    layout = study(rm.VerificationBiasedVUS(covariates=[forms[0]]).fit(X, T)).layout
    assert len(layout.categories[1]) == 2


WIDE_INTEGERS = [pl.Int128] if hasattr(pl, "Int128") else []  # which the oldest polars lacks


@expects("Dropped")
@pytest.mark.parametrize("codes", [None, {"c": [-9]}])
@pytest.mark.parametrize("kind", ["Int64", "int64[pyarrow]", "str", pl.Int64, *WIDE_INTEGERS])
def test_long_identifiers_beside_a_gap(kind, codes):
    a, ids = [np.nan, *A[1:]], [None, *LONG_IDS[1:]]
    if isinstance(kind, str):
        X = pd.DataFrame({"a": a, "c": pd.array(ids, dtype="Int64").astype(kind)})
    else:
        X = pl.DataFrame({"a": a, "c": pl.Series(ids, dtype=kind)})
    model = rm.EmpiricalROC(cluster="c", missing_codes=codes).fit(X, T)
    assert len(study(model).clusters) == 200


@pytest.mark.parametrize("ids", [np.array(LONG_IDS, float), np.float32(1e8 + ROW)])
def test_identifiers_that_have_lost_their_digits(ids):
    with warned("as floats.*dtype"):
        fit_with("cluster", ids)


@pytest.mark.parametrize("names", [("1.1", "1.10"), tuple(LONG_IDS[:6:5])])
def test_populations_are_identifiers(names):
    X = pd.DataFrame({"a": A > 0.5, "c": list(cycled(*names))})
    model = rm.LatentClassROC(population="c", dependence="none").fit(X, T)
    for start, name in enumerate(names):
        found = model.evaluate(rm.Prevalence(population=name))
        assert found == pytest.approx(T[start::2].mean(), abs=2e-3)


def test_a_scored_rows_new_groups_are_identifiers():
    X = pd.DataFrame({"a": A, "c": pd.Categorical(cycled("1.1", "2"))})
    model = rm.VerificationBiasedVUS(covariates=["c"], missing_codes={"c": [9]}).fit(X, T)
    later = read_columns(X.assign(c=cycled("1.10", "9", 2.0)))
    assert study(model).layout.with_groups_of(later).categories[1] == ("1.1", "2", "1.10")


def test_tuples_name_groups():
    column = cycled(("m", 10), ("m", 9), ("f", 9), ("f", None))
    assert study(fit_with("subgroup", column)).subgroup_names == ("f, 9", "m, 9", "m, 10")
    assert study(fit_with("strata", cycled(("m", 1), ["m", 2]))).survey.n_strata == 2
    with pytest.raises(ValueError, match="both be named 'a, b, c'"):
        fit_with("subgroup", cycled(("a, b", "c"), ("a", "b, c")))
    with pytest.raises(TypeError, match=r"Column 'x' holds \(1, 2\)"):
        fit([(1, 2)] * 8)


@pytest.mark.skipif(not WIDE_INTEGERS, reason="this polars has no Int128")
def test_a_test_of_128_bits():
    X = pl.DataFrame({"x": pl.Series([1, 2, 3, 5, 4, 6, 7, 8], dtype=pl.Int128)})
    assert rm.EmpiricalROC().fit(X, pl.Series(Y, dtype=pl.Int128)).auc_ == 0.9375


# Files

TABLE = pd.DataFrame(
    {
        "x": np.where(ROW % 25 == 0, 0, (A + 5).round(1)),
        "rapid": np.where(A > 0.3, "pos", "neg"),
        "w": np.where(ROW % 40 == 1, 999, 1.5 + ROW % 3),
        "stratum": ROW % 4 * 1.0,
        "site": np.array(["1.1", "1.10", "none given"])[ROW % 3],
        "y": T * 1.0,
    }
)[:200]


def through_a_file(table, kind, folder):
    path = folder / f"study.{kind}"
    if kind == "xlsx":
        pytest.importorskip("openpyxl")
        table.to_excel(path, index=False)
        return pd.read_excel(path)
    if kind == "dta":
        singles = dict.fromkeys(table.select_dtypes(float), np.float32)  # Stata's default
        table.astype(singles).to_stata(path, write_index=False)
        return pd.read_stata(path)
    pyreadstat = pytest.importorskip("pyreadstat")
    if kind == "sav":
        pyreadstat.write_sav(table, str(path))
        return pd.read_spss(path)
    pyreadstat.write_xport(table, str(path), file_format_version=5)
    return pd.read_sas(path, encoding=None)


@expects("Dropped", "Left out")
@pytest.mark.parametrize("kind", ["xpt", "sav", "dta", "xlsx"])
def test_a_survey_from_a_file(kind, tmp_path):
    read = through_a_file(TABLE, kind, tmp_path)
    model = rm.EmpiricalROC(
        survey_weight="w",
        strata="stratum",
        subgroup="site",
        levels=["neg", "pos"],
        classes=[0, 1],
        missing_codes={"x": [0], "w": [999], "site": ["none given"]},
    ).fit(read.drop(columns="y"), read.y)
    used = TABLE[(TABLE.x != 0) & (TABLE.w != 999)]
    expected = [
        roc_auc_score(used.y, x, sample_weight=used.w) for x in (used.x, used.rapid == "pos")
    ]
    assert model.auc_ == pytest.approx(expected)
    cases = used[used.y == 1]
    for cut in (5.7, 6.1, 6.2):
        sensitivity = np.average(cases.x >= cut, weights=cases.w)
        assert model.evaluate(rm.Sensitivity([cut, "pos"]))[0] == pytest.approx(sensitivity)
    assert study(model).subgroup_names == ("1.1", "1.10")
    assert study(model).survey.n_strata == 4


@expects("Dropped")
def test_zeros_and_words_from_sas(tmp_path):
    x, words = [3.1, 4.2, 2.5, 5, 6.1, 4.8, 0, 0], ["neg"] * 4 + ["pos"] * 3 + [""]
    table = pd.DataFrame({"x": x, "y": Y, "word": words, "n": [1] * 6 + [0] * 2})
    read = through_a_file(table, "xpt", tmp_path)
    assert fit(read.x, read.y, missing_codes=[0], classes=[0, 1]).auc_ == 0.875
    assert fit(read.word, read.y, levels=["neg", "pos"]).auc_ == 1
    counted = rm.EmpiricalROC(classes=["neg", "pos"]).fit(read[["x"]], read.word, read.n)
    assert counted.auc_ == 0.875
    in_bytes = fit(x[:6], read.word[:6], classes=[b"neg", b"pos"])
    assert in_bytes.classes_.tolist() == [b"neg", b"pos"]


@expects("Dropped")
def test_statas_own_missing_values(tmp_path):
    pd.DataFrame({"x": [1, 2, 3, 5, 4, 6, 7, np.nan]}).to_stata(tmp_path / "x.dta")
    assert fit(pd.read_stata(tmp_path / "x.dta", convert_missing=True).x).auc_ == pytest.approx(
        11 / 12
    )


@expects("Dropped")
def test_a_level_that_pandas_took_for_a_gap():
    text = "x,id\n" + ",1\n".join(
        ["None", "None", "Mild", "Severe", "Mild", "Mild", "Severe", "Severe", ""]
    )
    levels = ["None", "Mild", "Severe"]
    lost = pd.read_csv(io.StringIO(text)).x
    with warned("level 'None' never occurs.*keep_default_na=False"):
        fit(lost, levels=levels)
    assert fit(pd.read_csv(io.StringIO(text), keep_default_na=False).x, levels=levels).auc_ == 0.75
    y = np.where(A < 0, None, np.where(A < 1, "Mild", "Severe"))[:100]
    with warned("class 'None' never occurs.*keep_default_na=False"):
        rm.GaussianMixtureROC3(classes=levels, n_init=1).fit(A[:100, None], y)


@pytest.mark.parametrize("names", [["reader", "treatment", "case"], ["u", "v", "w"]])
def test_long_data_with_several_arms(names):
    X = pd.DataFrame(product(range(5), range(2), range(114)), columns=names)
    X["rating"] = np.random.default_rng(0).integers(1, 6, len(X))
    with warned(rf"long data.*index='{names[2]}'.*values='rating'"):
        rm.EmpiricalROC().fit(X, X[names[2]] >= 69)


@pytest.mark.parametrize(
    "estimator", [rm.EmpiricalROC(), rm.GaussianMixtureROC2(n_init=1)], ids=str
)
@pytest.mark.slow
def test_a_control_character_in_a_name_leaves_the_figures_valid(estimator, tmp_path):
    X = pd.DataFrame({"a\x01\x1b": A[:200] + T[:200], "b\x00\ufffe": A[200:400] + 2 * T[:200]})
    with silenced():
        estimator.fit(X, T[:200]).summary(method="delta").save_html(tmp_path / "report.html")
    figures = re.findall(r'base64,([^"]+)', (tmp_path / "report.html").read_text("utf-8"))
    assert len(figures) >= 3
    for figure in figures:
        assert ElementTree.fromstring(base64.b64decode(figure)).tag.endswith("svg")
