"""`two_by_two` in its four forms, against published values and exact posteriors."""

import pickle

import numpy as np
import pytest
from helpers import LIVER, SHORT_CHAINS, expects, may_warn, text
from numpy.testing import assert_allclose
from scipy import stats

import rocmix as rm
from rocmix._models.conditional.features import Features
from rocmix._models.conditional.semiparametric.classical import gart_buck
from rocmix._models.conditional.semiparametric.posterior import ClassPosterior

EPI_R = 670, 202, 74, 640
# A test with the rates 0.9 and 0.95, at a prevalence of 0.2, against this reference.
BUILT = 1448, 752, 312, 7488
KNOWN = {"reference_sensitivity": 0.8, "reference_specificity": 0.98, "random_state": 0}
RATES = rm.Sensitivity(), rm.Specificity(), rm.Prevalence()


def row(model, measure):
    found = model.confidence_interval(measure=measure)["test"]
    return found.estimate, found.low, found.high


def test_a_right_reference_gives_the_values_of_epi_tests():
    model = rm.two_by_two(*EPI_R, random_state=0)
    assert type(model) is rm.EmpiricalROC
    published = [
        (rm.Sensitivity(), 0.900538),
        (rm.Specificity(), 0.760095),
        (rm.PositivePredictiveValue(), 0.768349),
        (rm.NegativePredictiveValue(), 0.896359),
        (rm.Accuracy(), 0.825977),
    ]
    for measure, value in published:
        assert_allclose(model.evaluate(measure), value, atol=1e-6)
    assert_allclose(row(model, rm.PositiveLikelihoodRatio()), [3.75373, 3.3207, 4.2432], rtol=5e-3)
    assert_allclose(row(model, rm.NegativeLikelihoodRatio()), [0.130855, 0.10506, 0.16298], 5e-3)
    wilson = stats.binomtest(670, 744).proportion_ci(method="wilson")
    assert_allclose(row(model, rm.Sensitivity())[1:], wilson, atol=0.003)


def test_the_unverified_are_corrected_for_as_in_the_liver_scans():
    model = rm.two_by_two(231, 32, 27, 54, unverified_positive=166, unverified_negative=140)
    assert_allclose([model.evaluate(rate)[0] for rate in RATES[:2]], [0.836, 0.738], atol=5e-4)
    assert_allclose(model.auc_, 0.787432, atol=1e-6)
    direct = rm.VerificationBiasedOrdinalVUS().fit(*LIVER).confidence_interval()[0]
    assert_allclose(row(model, None), [direct.estimate, direct.low, direct.high])


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
def test_a_known_accuracy_gives_the_classical_correction():
    model = rm.two_by_two(*BUILT, **KNOWN)
    assert_allclose([model.evaluate(rate)[0] for rate in RATES], [0.9, 0.95, 0.2], atol=0.002)
    assert_allclose(gart_buck(model._model.study, 0.8, 0.98), [0.9, 0.95, 0.2])


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
def test_the_report_has_the_formula_and_dependent_errors_at_the_stated_accuracy():
    summary = rm.two_by_two(*BUILT, **KNOWN).summary(measure=rm.Prevalence())
    assert "test 0.900 0.950 0.200" in text(summary)
    assert "correction gives a sensitivity of 0.900 and a specificity of 0.950" in text(summary)
    # The reference's accuracy fixes the prevalence, whatever the dependence.
    prevalence = summary.dependent_errors[0]
    assert 0.18 < prevalence.low < 0.2 < prevalence.high < 0.22


def test_the_formula_is_the_published_one_and_allows_for_the_unverified():
    (a, b, c, d), S, C = (31, 12, 9, 140), 0.85, 0.97
    n = a + b + c + d
    published = ((a + b) * C - b) / (n * (C - 1) + a + c), ((c + d) * S - c) / (n * S - a - c)
    assert_allclose(gart_buck(rm.two_by_two(a, b, c, d)._model.study, S, C)[:2], published)
    partly = rm.two_by_two(1448, 752, 39, 936, unverified_negative=7 * 975)
    assert_allclose(gart_buck(partly._model.study, 0.8, 0.98), [0.9, 0.95, 0.2])


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
def test_a_small_study_is_not_drawn_toward_a_perfect_test():
    model = rm.two_by_two(29, 15, 6, 150, **KNOWN)
    assert_allclose(model.evaluate(rm.Specificity()), 0.9504, atol=0.015)  # by the formula

    fit = model._model
    density = ClassPosterior(fit.study, Features.of(fit.study), fit.beliefs)
    at = density.start(1, np.random.default_rng(0))
    steps = 1e-5 * np.eye(at.size)
    slopes = (density.log_density(at + steps) - density.log_density(at - steps)) / 2e-5
    assert_allclose(density.gradient(at)[0], slopes, atol=2e-3)


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
def test_an_uncertain_accuracy_widens_the_interval():
    exact = row(rm.two_by_two(*BUILT, **KNOWN), rm.Specificity())
    for stated in ((0.72, 0.87), rm.Counts(80, 100)):
        model = rm.two_by_two(*BUILT, **KNOWN | {"reference_sensitivity": stated})
        _, low, high = row(model, rm.Specificity())
        assert low < 0.95 < high and high - low > 2 * (exact[2] - exact[1])


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("stated", [{}, {"reference_specificity": 0.98}])
def test_unknown_rates_are_those_of_the_estimator_fitted_directly(stated):
    model = rm.two_by_two(
        90, 20, 10, 380, unverified_negative=50, reference="fallible", random_state=0, **stated
    )
    prior = rm.Prior(reference_accuracy={0: 0.98}) if stated else None
    direct = rm.ImperfectReferenceROC(prior=prior, random_state=0)
    direct.fit([[1], [1], [0], [0], [0]], [1, 0, 1, 0, -1], [90, 20, 10, 380, 50])
    assert_allclose(model.auc_, direct.auc_)


def test_a_reference_that_is_stated_to_be_perfect_is_right():
    model = rm.two_by_two(*EPI_R, reference_sensitivity=1, reference_specificity=1.0)
    assert type(model) is rm.EmpiricalROC


@may_warn("no width|constant|below chance|runs against|same for every|separate")
@pytest.mark.parametrize(
    "counts", [(20, 0, 5, 50), (20, 4, 0, 50), (20, 0, 0, 50), (0, 0, 20, 50), (20, 50, 0, 0)]
)
def test_empty_cells_get_limits_like_wilsons(counts):
    tp, fp, fn, tn = counts
    model = rm.two_by_two(*counts, random_state=0)
    for measure, right, wrong in ((rm.Sensitivity(), tp, fn), (rm.Specificity(), tn, fp)):
        wilson = stats.binomtest(right, right + wrong).proportion_ci(method="wilson")
        assert_allclose(row(model, measure), [right / (right + wrong), *wilson], atol=0.05)


def test_the_estimator_is_like_any_other():
    model = pickle.loads(pickle.dumps(rm.two_by_two(*np.array(EPI_R, dtype=float))))
    assert model.predict([[0], [1]]).tolist() == [0, 1]
    assert "EmpiricalROC. It was chosen because" in text(model.summary())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fp": -1}, "fp counts subjects.*negative"),
        ({"unverified_negative": -3}, "unverified_negative counts"),
        ({"tp": 0.9}, "whole number.*not a share"),
        *(({"tn": bad}, "tn counts subjects") for bad in (np.nan, np.inf, "380", None, True)),
        ({"tp": 0, "fn": 0}, "nobody is positive by the reference"),
        ({"fp": 0, "tn": 0}, "nobody is negative by the reference"),
        ({"reference": "imperfect"}, "'exact', 'fallible'"),
        ({"reference_sensitivity": 0.9}, "without reference_specificity"),
        (KNOWN | {"reference_sensitivity": 80}, "reference_sensitivity must lie.*percentages"),
        ({"reference_sensitivity": 0.2, "reference_specificity": 0.02}, "no better than chance"),
        (KNOWN | {"reference_specificity": 0.7}, "contradict reference_specificity.*100 of 500"),
        (KNOWN | {"tp": 4000}, "contradict reference_sensitivity.*everybody"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        rm.two_by_two(**{"tp": 90, "fp": 20, "fn": 10, "tn": 380} | changes)


@pytest.mark.slow
@expects("The data contradict the prior")
@may_warn(SHORT_CHAINS)
def test_more_agreement_than_independent_errors_allow_is_warned_of():
    model = rm.two_by_two(90, 20, 10, 380, **KNOWN | {"reference_sensitivity": 0.6})
    assert "outside 0 to 1 is impossible" in text(model.summary())
