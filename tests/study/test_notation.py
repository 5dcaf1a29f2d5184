"""Numbers as laboratories write them."""

import numpy as np
import pandas as pd
import pytest
from helpers import expects
from numpy.testing import assert_allclose
from reading import Y, fit, row_of, warned
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

import rocmix as rm
from benchmarks.tools import fuzz_notation
from rocmix import datasets


@pytest.mark.parametrize(
    ("texts", "results"),
    [
        ("<0,5|3,5|80|410|950|1.200|15.300|2.400", "0.5 to 15300"),
        ("<3|3,5|4,2|5|43,0|44,0|45,0|46,0", "3 to 46"),
        ("43,0|44,0|45,0|46,0|47,0|48,0|49,0|50,0", "43 to 50"),
        ("5|12|40|80|110|200|310|>10.000", "5 to 10000"),
        ("<20|45|80|410|950|1,200|15,321|2,400,000", "20 to 2400000"),
        ("<20|45|80|410|950|1,201|15,321|20,001", "20 to 20001"),
        ("0.5|3.5|80|410|950|1 200|15'300|1,00,000.5", "0.5 to 100000"),
        ("1.100|1.200|1.300|1.400|2.100|2.200|12.300|12.400", "1.1 to 12.4"),
        ("<10 IU/mL|11|12 iu/ml|13|14|15|16|17IU/mL", "10 to 17 IU/mL"),
        ("TND|20|3e2|1.2 x 10^3|2.0E+03|3x10^4|1.200e5|TNTC", "20 to 120000"),
        ("1%|2%|3 %|4%|5,5%|6%|7%|>99%", "1 to 99 %"),
        ("neg|<1:10|1/20|1:40|80|1:160|1:1,280|≥1:2560", "1:10 to 1:2560"),
    ],
)
def test_a_column_has_one_way_of_writing_numbers(texts, results):
    model = fit(texts.split("|"))
    assert model.auc_ == 1
    assert row_of(model).Results == results
    X = pd.DataFrame({"x": texts.split("|")})
    singly = np.vstack([model.predict_proba(X[row : row + 1]) for row in range(8)])
    assert_allclose(singly, model.predict_proba(X))


def test_a_point_that_is_in_doubt_is_said_to_be():
    with warned("'1.200'.*read as 1200"):
        assert fit(["5", "35", "80", "410", "950", "1.200", "15.300", "2.400"]).auc_ == 1
    with warned("'2.125'.*read as 2.125"):
        assert fit(["1", "2", "2.125", "3", "4.375", "5", "6", "7"]).auc_ == 1


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ("1,201|2,345|3,456|4,567", "decimals or thousands"),
        ("<0,5|3.5|1.200|4", "decimals or thousands"),
        ("3.5|80.1|310.2|>10.000", "measured results beyond it"),
        ("3.5|4,5|5.5|6.5", "one decimal mark"),
        ("<10 IU/mL|12 IU/mL|13 IU/L|14", "'13 IU/L' in row 2.*one unit"),
        ("0.45|0.5|55%|60%", "another scale"),
        ("0|1/2|1|1", "titre"),
        ("1:40|1:80|0.00625|1:320", "titre"),
        ("1|2|3|5k", "'5k' in row 3"),
        ("1|2|3|10²", "in row 3"),
        ("1|2|3|4-5", "'4-5' in row 3"),
        ("21.5|30.1|35|Undetermined", "'>40'"),
        ("neg|neg|pos|pos", "levels="),
    ],
)
def test_what_cannot_be_worked_out_is_refused(texts, message):
    with pytest.raises(ValueError, match=message) as caught:
        fit(texts.split("|"), [0, 0, 1, 1])
    assert "NaN" not in str(caught.value)


@pytest.mark.parametrize(
    "word", ["<LOD", "ND", "BLQ", "n.d.", "Not detected", "< LLOQ", "<1 ng/mL"]
)
def test_a_non_detect_ranks_below_every_result(word):
    values = np.array([0, 0, 2, 5, 0, 3, 6, 7])
    model = fit([str(value) if value else word for value in values])
    assert model.auc_ == roc_auc_score(Y, values)
    assert row_of(model)["Under limit"] == 3
    numeric = fit(values + 1.0).predict_proba(pd.DataFrame({"x": [word, "1"]}))
    assert_allclose(numeric[0], numeric[1], atol=1e-9)


@expects("Dropped")
def test_a_non_detect_where_lower_is_worse_and_as_a_code():
    values = ["ND", "38", "35", "31", "33", "25", "22", "20"]
    with warned("as the most diseased.*'>40'"):
        fit(values, direction="lower")
    assert fit(values, direction="lower", missing_codes=["nd"]).n_samples_ == 7


@pytest.mark.parametrize("mark", [":", "/"])
def test_titres(mark):
    texts = "<1:40 1:40 1:80 1:160 1:80 1:320 1:640 >1:1280".replace(":", mark).split()
    model = fit(texts)
    assert model.auc_ == pytest.approx(0.906, abs=5e-4)
    assert model.evaluate(rm.Sensitivity("1:320")) == model.evaluate(rm.Sensitivity(320)) == 0.75


def assay():
    return np.exp(datasets.ContinuousDesign([[1], [3.5]], [[0.6]], [620, 380]).sample(0).X[:, 0])


def mixture(values, **options):
    model = rm.GaussianMixtureROC2(power_transform="log", diagnose=False, **options)
    return model.fit(pd.DataFrame({"x": values}))


def test_a_mixture_asks_for_the_limit_behind_a_word():
    x = assay()
    words = np.where(x <= 3, "<LOD", x.astype(str))
    with pytest.raises(ValueError, match=r"out of range.*detection_limits=\{'x'"):
        mixture(words)
    found, stated = (mixture(each, detection_limits=(3, None)) for each in (words, x))
    assert_allclose(found.means_, stated.means_)
    assert_allclose(found.predict_proba(pd.DataFrame({"x": ["ND"]})), [[1, 0]], atol=0.01)


@pytest.mark.parametrize(
    ("written", "digits"), [(1.5, 9), (0, 9), (3 / 2**0.5, 9), (1.5, 1), (3, 9)]
)
def test_the_gap_above_a_pile_shows_the_limit(written, digits):
    x = assay().round(digits)
    found = mixture(np.where(x <= 3, written, x), detection_limits="auto")
    assert found.detection_limits_[0, 0] == pytest.approx(3, abs=0.06)
    stated = mixture(x, detection_limits=(3 + 10**-digits / 2, None))
    assert found.weights_[1] == pytest.approx(stated.weights_[1], abs=0.003)


def test_prediction_keeps_the_notation_of_the_fit():
    model = fit(["0,5", "3,5", "80", "410", "950", "1.200", "15.300", "2.400"])
    chances = model.predict_proba(pd.DataFrame({"x": ["1.200", "1200"]}))
    assert_allclose(chances[0], chances[1])
    with pytest.raises(ValueError, match="one unit"):
        fit([f"{n} mg/dL" for n in range(8)]).predict(pd.DataFrame({"x": ["5 mmol/L"]}))


def test_a_covariate_with_decimal_commas_is_a_number():
    X, y, _ = datasets.hsieh(2, 200, verification=0.6).sample(0)
    frame = pd.DataFrame(X.round(2), columns=["x", "z"])
    commas = frame.assign(z=[str(z).replace(".", ",") for z in frame.z])
    model = rm.VerificationBiasedVUS(covariates=["z"])
    assert_allclose(clone(model).fit(commas, y).vus_, model.fit(frame, y).vus_)


@pytest.mark.parametrize("part", [fuzz_notation.cells, fuzz_notation.columns])
@pytest.mark.slow
def test_text_gives_the_right_number_or_names_its_cell(part):
    outcomes = part(4000, seed=0)
    assert outcomes["wrong"] == []
    assert outcomes["read"] > 1000 and outcomes["refused"] > 10


@pytest.mark.parametrize(
    "days", [pd.date_range("2020", periods=4), pd.timedelta_range(0, periods=4)]
)
def test_dates_are_refused_with_a_remedy(days):
    with pytest.raises(TypeError, match=r"'day' holds .* Turn a date or a duration into a number"):
        rm.EmpiricalROC().fit(pd.DataFrame({"day": days}), [0, 0, 1, 1])
