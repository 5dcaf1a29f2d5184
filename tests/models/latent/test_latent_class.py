"""LatentClassROC as a user meets it."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import HUI_WALTER, SHORT_CHAINS, limits, may_warn
from numpy.testing import assert_allclose, assert_array_equal

import rocmix as rm
from rocmix import LatentClassROC, datasets, plot
from rocmix.simulation import simulate

RATES = [0.9, 0.8, 0.75, 0.85, 0.7], [0.85, 0.9, 0.95, 0.8, 0.9]
DESIGN = datasets.BinaryDesign(*RATES, [700, 300])
X, _, TRUTH = DESIGN.sample(0)


def independent(**options):
    return LatentClassROC(dependence="none", random_state=0, **options)


def joint_chances(model, rows):
    """P(results, class) by the definition, skipping the missing ones."""
    positive = np.array([1 - model.specificity_, model.sensitivity_])
    each = np.where(rows[:, None] == 1, positive, np.where(rows[:, None] == 0, 1 - positive, 1))
    return model.weights_ * each.prod(axis=2)


def test_rows_counts_and_words_are_one_study():
    rows = independent().fit(X)
    patterns, counts = np.unique(X, axis=0, return_counts=True)
    words = pd.DataFrame(np.where(patterns, "Pos ", "neg"))
    table = independent(levels=["neg", "pos"]).fit(words, sample_weight=counts)
    assert_allclose(limits(table.confidence_interval()), limits(rows.confidence_interval()))
    assert_allclose(independent(direction="lower").fit(1 - X).sensitivity_, rows.sensitivity_)


def test_a_subject_counts_with_the_results_that_it_has():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = independent().fit(gappy)
    joint = joint_chances(model, gappy)
    assert model.n_samples_ == 1000
    assert model.log_likelihood_ == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert_allclose(model.predict_proba(gappy), joint / joint.sum(axis=1, keepdims=True))
    assert model.bic(gappy) == pytest.approx(-2 * model.log_likelihood_ + 11 * np.log(1000))


def test_with_everybody_verified_the_rates_are_the_observed_ones():
    model = independent().fit(X, TRUTH)
    assert_allclose(model.sensitivity_, X[TRUTH == 1].mean(axis=0), atol=1e-6)
    some = independent().fit(X[:, :2], np.where(np.arange(1000) % 2, TRUTH, -1))
    assert_allclose(some.sensitivity_, RATES[0][:2], atol=0.06)


def test_three_classes_of_ratings_come_out_in_order():
    means = np.outer(range(3), [2, 1.8, 2.2, 1.6])
    values, _, truth = datasets.ContinuousDesign(means, np.eye(4), [900, 600, 500]).sample(0)
    ratings = np.digitize(values, [0.5, 1.5, 2.5, 3.5])
    model = independent(n_classes=3).fit(ratings)
    known = rm.VerificationBiasedOrdinalVUS().fit(ratings, truth)
    assert_allclose(model.vus_, known.vus_, atol=0.04)
    assert_allclose(model.weights_, [0.45, 0.3, 0.25], atol=0.03)
    assert model.sensitivity_ is None


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("dependence", ["none", "shared"])
@pytest.mark.slow
def test_the_strategies_agree_in_a_large_study(dependence):
    design = datasets.BinaryDesign(*RATES, [3500, 1500], 0.3 * (dependence == "shared"))
    model = LatentClassROC(dependence=dependence, random_state=0).fit(design.sample(1).X)
    errors = [
        limits(model.confidence_interval(method=method, measure=rm.Sensitivity()))[:, 3]
        for method in ("delta", "jackknife", rm.Bootstrap(400), "posterior")
    ]
    assert_allclose(errors[1], errors[0], rtol=0.02)
    assert_allclose(errors[2:], [errors[0]] * 2, rtol=0.2)


def test_an_estimate_on_the_boundary_gets_a_real_interval():
    few = X[::5]
    few = few[few[:, 0] >= (few[:, 1:].sum(axis=1) >= 2)]  # the first test misses no likely case
    model = independent().fit(few)
    interval = model.confidence_interval(measure=rm.Sensitivity())[0]
    assert model.sensitivity_[0] > 0.999
    assert 0.8 < interval.low < 0.97
    with pytest.warns(rm.ReliabilityWarning, match="boundary"):
        model.confidence_interval(measure=rm.Sensitivity(), method="delta")


@may_warn(SHORT_CHAINS, "Another optimum", "best fit lies far outside", "lie on a continuum")
@pytest.mark.slow
def test_independence_flatters_and_auto_does_not():
    design = datasets.BinaryDesign(*RATES, [1400, 600], correlation=0.5)
    data, truth = design.sample(0).X, design.true_value()
    with pytest.warns(rm.ReliabilityWarning, match="flatters their accuracy"):
        naive = independent().fit(data)
    assert naive.check_fit(39).pvalue < 0.05
    assert (limits(naive.confidence_interval())[:5, 1] > truth).sum() >= 3
    model = LatentClassROC(random_state=0).fit(data)
    _, low, high, _ = limits(model.confidence_interval())[:5].T
    assert model.dependence_ == "shared"
    assert ((low < truth) & (truth < high)).all()


def test_what_cannot_be_known_is_refused_with_the_ways_out():
    with pytest.raises(ValueError, match=r"not identified.*prior=.*second population.*third test"):
        LatentClassROC().fit(X[:, :2])
    with pytest.raises(ValueError, match="not identified"):  # 14 parameters, 15 degrees of freedom
        independent(n_classes=3).fit(X[:, :4])
    known = rm.Prior(sensitivity={0: 0.9}, specificity={0: 0.85})
    model = independent(prior=known).fit(X[:, :2])
    assert model.sensitivity_[0] == pytest.approx(0.9)
    assert model.weights_[1] == pytest.approx((X[:, 0].mean() - 0.15) / 0.75, abs=1e-4)


@pytest.mark.slow
def test_populations_that_differ_in_accuracy_are_named():
    other = datasets.BinaryDesign(0.9 - np.arange(5)[::-1] / 12, RATES[1], [300, 700]).sample(1).X
    both = np.column_stack([np.vstack([X, other]), np.repeat([0, 1], 1000)])
    with pytest.warns(rm.ReliabilityWarning, match="differs between the populations"):
        independent(population=5).fit(both)
    text = " ".join(
        str(independent(population=2).fit(HUI_WALTER[0], None, HUI_WALTER[1]).summary()).split()
    )
    assert "The data cannot check that." in text
    assert "The sensitivity was 0.9" in text and "The specificity was 0.9" in text


def test_the_check_of_fit_has_the_expected_counts():
    model = independent().fit(X)
    table = model.check_fit(39).to_frame()
    assert_allclose(table["expected"], 1000 * joint_chances(model, table.to_numpy()[:, :5]).sum(1))
    assert table["observed"].sum() == 1000
    assert plot.residuals(model).images or plot.residuals(model).collections


def test_the_check_of_one_test_says_that_it_shows_nothing():
    prior = rm.Prior(sensitivity={0: (0.8, 0.95)}, specificity={0: (0.85, 0.97)})
    printed = str(independent().set_params(prior=prior).fit(X[:, :1]).check_fit(9))
    assert "no degrees of freedom" in printed and "residual correlations" not in printed


def test_thirty_raters():
    design = datasets.BinaryDesign(np.linspace(0.6, 0.9, 30), 0.85, [150, 100])
    data, _, truth = design.sample(0)
    model = independent().fit(data)
    assert_allclose(model.sensitivity_, data[truth == 1].mean(axis=0), atol=0.01)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        (
            {},
            np.column_stack([X, np.linspace(0, 1, 1000) ** 2]),
            "looks continuous.*pass continuous=",
        ),
        ({}, np.column_stack([X, np.ones(1000)]), "'x5' is constant"),
        ({}, np.where(X, "pos", "neg"), "holds the text"),
        ({"dependence": "random"}, X, "dependence must be"),
        ({"dependence": [(0, 1), (1, 2)]}, X, "'x1' twice"),
        ({"prior": rm.Prior(accuracy=(0.7, 0.9))}, X, "cannot use a prior on accuracy"),
        ({"prior": rm.Prior(sensitivity=(0.1, 0.2), specificity=(0.1, 0.2))}, X, "than chance"),
        ({"population": "site"}, X, "site"),
    ],
)
def test_bad_input(options, data, message):
    with pytest.raises(ValueError, match=message):
        LatentClassROC(**options).fit(data)


@pytest.mark.parametrize(
    "options", [{"prior": rm.Prior(sensitivity={0: (0.8, 0.95)})}, {"continuous": [5]}]
)
def test_emnb_is_refused_where_em_did_not_find_the_fit(options):
    assay = np.random.default_rng(0).normal(2 * TRUTH)
    data = np.column_stack([X, assay if "continuous" in options else assay > 1])
    model = independent(n_init=2, **options).fit(data[::4])
    with pytest.raises(ValueError, match="EMNB needs a mixture that was fitted by EM"):
        model.confidence_interval(method="emnb")


def test_a_duplicated_test_is_named():
    with pytest.warns(rm.ReliabilityWarning, match="'x0' and 'x5' agree for every subject"):
        independent().fit(np.column_stack([X, X[:, 0]]))


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("dependence", ["none", "auto"])
@pytest.mark.slow
def test_pickles_and_jobs_change_nothing(dependence):
    model = LatentClassROC(dependence=dependence, random_state=0).fit(X[::4])
    twin = pickle.loads(pickle.dumps(model)).set_params(n_jobs=2)
    assert_array_equal(limits(twin.confidence_interval()), limits(model.confidence_interval()))
    rows = np.array(list(product([0, 1], repeat=5)))
    assert_array_equal(twin.predict_proba(rows), model.predict_proba(rows))


def test_simulation_covers():
    result = simulate(independent(), DESIGN, 40, method="delta", random_state=0)
    assert np.mean([each.coverage for each in result]) > 0.9


def test_a_panel_of_cases_is_noticed_among_many_patterns():
    """A label that goes by the results fits better here, but needs a parameter for each pattern."""
    X, _, truth = datasets.BinaryDesign([0.85] * 6, 0.9, [300, 200]).sample(0)
    y = np.where((truth == 1) & (np.arange(500) % 2 == 0), 1, -1)
    with pytest.warns(rm.ReliabilityWarning, match="as if they were a panel"):
        independent().set_params(classes=[0, 1]).fit(X, y)


def test_the_whole_prevalence_weights_each_population_by_its_size():
    X, counts = HUI_WALTER
    model = LatentClassROC(dependence="none", population=2, random_state=0).fit(X, None, counts)
    assert_allclose(model.weights_, np.array([555, 1322]) / 1877 @ model.population_weights_)
    assert_allclose(model.evaluate(rm.Prevalence()), model.weights_[1])
