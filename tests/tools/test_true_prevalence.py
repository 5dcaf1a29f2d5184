"""The prevalence from a validated test."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, SHORT_CHAINS, may_warn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import rocmix as rm
from rocmix import Counts

METHODS = ["posterior", "melded", "lang-reiczigel"]
SANTA_CLARA = (50, 3330), (103, 122), (399, 401)


def prevalence(survey, sensitivity, specificity, method="auto"):
    test = {"sensitivity": Counts(*sensitivity), "specificity": Counts(*specificity)}
    return rm.true_prevalence(*survey, **test, method=method, random_state=0)


@pytest.mark.parametrize(
    ("counts", "wanted"),
    [
        (((4060, 11284), (178, 179), (358, 359)), (0.36003, 0.34867, 0.37208)),
        (((51, 2971), (32, 33), (20, 20)), (0.01770, 0, 0.05335)),
        (((51, 509), (23, 41), (187, 195)), (0.11380, 0.03661, 0.19469)),
        (((259, 509), (84, 127), (96, 109)), (0.71857, 0.58487, 0.86646)),
        (SANTA_CLARA, (0.01195, 0, 0.02095)),
    ],
)
def test_lang_and_reiczigels_limits(counts, wanted):
    found = prevalence(*counts, "lang-reiczigel")
    assert_allclose([found.estimate, found.low, found.high], wanted, atol=1e-5)


def test_melded_limits():
    found = prevalence((259, 509), (84, 127), (96, 109), "melded")
    assert_allclose([found.low, found.high], [0.581, 0.889], atol=0.004)
    found = pickle.loads(pickle.dumps(prevalence(*SANTA_CLARA, "melded")))
    assert found.low == 0 and found.high == pytest.approx(0.0205, abs=3e-4)
    exact = stats.binomtest(7, 60).proportion_ci()
    perfect = rm.true_prevalence(7, 60, sensitivity=1, specificity=1, random_state=0)
    assert_allclose([perfect.low, perfect.high], exact, atol=0.002)
    assert perfect.pvalue(perfect.high) == pytest.approx(0.05, abs=0.001)


def test_santa_claras_posterior():
    found = prevalence(*SANTA_CLARA, "posterior")
    assert_allclose([found.estimate, found.low, found.high], [0.0106, 0.0013, 0.0189], atol=3e-4)


@may_warn("fewer positives than", "more positives than")
@pytest.mark.parametrize(
    "counts",
    [((0, 150), (9, 10), (18, 20)), ((40, 40), (15, 20), (9, 10)), ((3, 900), (8, 9), (45, 50))],
)
@pytest.mark.slow
def test_the_posterior_against_quadrature(counts):
    (x, n), (a, m), (b, k) = counts
    grid = np.sin((np.arange(160) + 0.5) * np.pi / 320) ** 2
    p, t, f = np.meshgrid(grid, grid, grid, indexing="ij", sparse=True)
    density = (
        stats.binom.pmf(x, n, f + p * (t - f))
        * stats.binom.pmf(a, m, t)
        * stats.binom.pmf(b, k, 1 - f)
        * (t > f)
    )
    masses = (density * np.sqrt(p * (1 - p) * t * (1 - t) * f * (1 - f))).sum(axis=(1, 2))
    wanted = np.interp([0.5, 0.975], (masses.cumsum() - masses / 2) / masses.sum(), grid)
    found = prevalence(*counts, "posterior")
    assert_allclose([found.estimate, found.high], wanted, rtol=0.06)


@pytest.mark.parametrize("method", METHODS)
def test_nobody_or_everybody_positive(method):
    none, everybody = (prevalence((x, 30), (98, 100), (99, 100), method) for x in (0, 30))
    assert none.low < 0.002 and 0.08 < none.high < 0.14
    assert everybody.high > 0.998 and 0.86 < everybody.low < 0.93


def test_a_survey_that_the_validation_cannot_explain_is_named():
    with pytest.warns(rm.ReliabilityWarning, match="fewer positives than"):
        prevalence((0, 3000), (90, 100), (360, 400))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Counts(122, 103), "number of right results, and then"),
        (lambda: Counts(0.9, 100), "number of right results"),
        (lambda: prevalence((0.02, 100), (9, 10), (9, 10)), "whole numbers of people"),
        (lambda: prevalence((5, 100), (1, 10), (1, 10)), "no better than chance"),
        (lambda: prevalence(*SANTA_CLARA, "wald"), "method must be one of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("kind", [rm.SemiparametricROC, rm.LatentClassROC])
@pytest.mark.slow
def test_the_panel_models_agree_on_santa_clara(kind):
    model = kind(reference="panel", random_state=0)
    model.fit([[1], [0]] * 3, [-1, -1, 1, 1, 0, 0], [50, 3280, 103, 19, 2, 399])
    found = model.confidence_interval(measure=rm.Prevalence())[0]
    assert_allclose([found.low, found.estimate, found.high], [0.0013, 0.0106, 0.0189], atol=0.0017)


@pytest.mark.skipif(not SHARED.exists(), reason="The real studies are not distributed.")
@pytest.mark.slow
def test_belgium_standardised_by_age_and_sex():
    counts, people = (
        pd.read_csv(SHARED / "data" / "surveys" / f"belgium_{name}.csv")
        for name in ("counts", "population")
    )
    cells = (
        counts.query("collection_round == 1").groupby(["age_cat", "sex"])[["n", "positive"]].sum()
    )
    validation = (154, 181), (322, 326)
    assert prevalence((cells.positive.sum(), cells.n.sum()), *validation).estimate == pytest.approx(
        0.0159, abs=5e-5
    )

    cells["weight"] = people.groupby(["age_cat", "sex"])["count"].sum() / cells.n
    rows = pd.concat(
        [
            cells.assign(result=1, n=cells.positive),
            cells.assign(result=0, n=cells.n - cells.positive),
        ]
    ).reset_index()
    prior = rm.Prior(sensitivity=Counts(*validation[0]), specificity=Counts(*validation[1]))
    model = rm.LatentClassROC(prior=prior, survey_weight="weight", subgroup="sex", random_state=0)
    model.fit(rows[["result", "weight", "sex"]], sample_weight=rows.n)
    at_mode = clone(model).set_params(dependence="none")
    at_mode.fit(rows[["result", "weight", "sex"]], sample_weight=rows.n)
    assert at_mode.weights_[1] == pytest.approx(0.0187, abs=5e-5)
    by_sex = model.subgroup_intervals(measure=rm.Prevalence())
    assert by_sex.adjusted[0].low < 0.0187 < by_sex.adjusted[0].high < 0.045


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("known", [0.95, Counts(9500, 10000)])
def test_no_interval_lacks_width_in_silence(method, mirrored, known):
    test = dict(
        zip(("sensitivity", "specificity"), (known, 0.9) if mirrored else (0.9, known), strict=True)
    )
    for positive in (0, 9, 10, 11, 12, 13, 20):
        count = 400 - positive if mirrored else positive
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = rm.true_prevalence(count, 400, **test, method=method, random_state=0)
        assert len(caught) == 1 or found.high - found.low > 0.002
        assert not caught or positive < 13


def test_an_interval_that_is_cut_off_names_the_cause_and_a_remedy():
    test = {"sensitivity": 0.9, "specificity": 0.95, "random_state": 0}
    with pytest.warns(rm.ReliabilityWarning, match="no width.*fewer positives.*'posterior'"):
        rm.true_prevalence(11, 400, **test)
    assert 0.01 < rm.true_prevalence(11, 400, **test, method="posterior").high < 0.02
    with pytest.raises(ValueError, match="too small for method='lang-reiczigel'"):
        rm.true_prevalence(5, 9, sensitivity=Counts(1, 1), specificity=0.3, method="lang-reiczigel")
