"""The verified subjects overrule the model: by their disagreement with it, or on request."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import text
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import beta
from sklearn.metrics import roc_auc_score

import rocmix as rm
from rocmix._distributions import DiscreteClasses, Levels
from rocmix._measures import Stack
from rocmix._models.conditional.imperfect.cohort import Cohort
from rocmix._models.conditional.imperfect.conflict import find_conflict, largest_gap, share_raised
from rocmix._models.conditional.imperfect.imputation import CorrectedImputation, shares_right
from rocmix._parallel import Runner

pytestmark = pytest.mark.usefixtures("short_runs")

# For half the subjects the label is the verdict of the first test, which is useless.
RNG = np.random.default_rng(0)
TRUTH = RNG.integers(2, size=600)
X = RNG.normal(size=(600, 2)) + np.outer(TRUTH, [0, 1.5])
LABEL = np.where(RNG.random(600) < 0.5, X[:, 0] > 0, TRUTH)
KNOWN = np.where(np.arange(600) < 120, TRUTH, -1)


def fit(truth=KNOWN, chances=None, X=X, **settings):
    model = rm.ImperfectReferenceROC(random_state=0, **settings)
    return model.fit(X, LABEL, truth=truth, verification_probability=chances)


def test_the_verified_overrule_a_label_that_leans_on_a_useless_test():
    model = fit()
    area = model.confidence_interval()[0]
    assert area.low < roc_auc_score(TRUTH, X[:, 0]) < area.high < model.naive_vus_[0]
    assert area.estimate == pytest.approx(model.auc_[0]) == pytest.approx(model.evaluate()[0])
    summary = model.summary()
    assert f"contradicted the label, which flattered {model._label_fit.study.names[0]}" in text(
        summary
    )
    assert "contradicted the label" in summary.methods
    assert "on the model" in summary.methods and "doubly robust" not in summary.methods


def test_the_residuals_take_over_from_a_model_that_believes_the_label():
    cohort = fit()._label_fit.cohort
    wrong = np.zeros((200, 1, 1 + cohort.regressors.size))
    wrong[..., :2] = [-3, 6]  # the intercept, and the label's log odds ratio
    conflict = find_conflict(cohort, wrong, 0, Runner())
    before, after = (
        CorrectedImputation(cohort, wrong, raised).landmarks(wrong, 0, Runner())[:, 0].mean()
        for raised in (0, conflict.raised)
    )
    true = roc_auc_score(TRUTH, X[:, 0])
    assert before - true > 0.15 and abs(after - true) < 2 * conflict.area_sds[0]


def test_full_debiasing_gives_the_augmented_weighted_prevalence():
    """Only one label's subjects are verified often, and the residuals are weighted for that."""
    chances = np.where(LABEL, 0.4, 0.1)
    verified = np.random.default_rng(1).random(600) < chances
    model = fit(np.where(verified, TRUTH, -1), chances, debias="full")
    p = model._label_fit.typical_probabilities[1]
    study = model._label_fit.study
    augmented = np.average(p + study.verified * (study.membership[1] - p) / study.chances)
    assert model._label_fit.imputation.trust == 1
    assert model.weights_[1] == pytest.approx(augmented, abs=0.015)
    assert "doubly robust estimator (Robins et al. 1994). Its validity" in model.summary().methods


def test_full_debiasing_gives_the_jeffreys_limit_for_errors_that_were_not_seen():
    """The model is sure of the label, and so is right about all 120 verified."""
    fitted = fit()._label_fit
    study, labels = fitted.study, fitted.cohort.labels
    known = np.where(study.verified, labels, -1)
    agreeing = replace(study, labels=known, chances=np.full(600, 0.2))
    cohort = Cohort.of(agreeing, doubly_robust=True)
    sure = np.zeros((4000, 1, 1 + cohort.regressors.size))
    sure[..., :2] = [-20, 40]
    imputation = CorrectedImputation(cohort, sure, 1.0)
    rows = imputation.central_rows
    weights = imputation.weigh(rows, sure, np.random.default_rng(0))
    table = weights @ rows.label_columns[:, :2]  # (classes, draws, labels)
    for wrong in (table[0, :, 1], table[1, :, 0]):
        assert wrong.mean() / 480 == pytest.approx(0.25 / 120, rel=0.1)
    share_of_unverified = (table[0, :, 1] + table[1, :, 0]) / 480
    limit = beta(0.5, 120.5).ppf(0.975)
    assert np.quantile(share_of_unverified, 0.975) == pytest.approx(limit, rel=0.1)


@pytest.mark.slow
def test_heavy_residuals_do_not_inflate_the_average_precision():
    """The model is right, so over many sets of the verified their residuals should add nothing."""
    rng = np.random.default_rng(2)
    cohort = fit(X=X[:, 1:])._label_fit.cohort
    study = cohort.study
    right = np.zeros((10, 1, 1 + cohort.regressors.size))
    right[..., 0] = -1  # nothing tells the class, so the average precision is the prevalence
    found = []
    for seed in range(200):
        classes = (rng.random(600) < expit(-1)).astype(int)
        labels = np.where(rng.permutation(600) < 60, classes, -1)
        drawn = Cohort.of(replace(study, labels=labels, chances=np.full(600, 0.1)))
        imputation = CorrectedImputation(drawn, right, 1.0)
        found.append(imputation.values(Stack((rm.AveragePrecision(),)), right, seed, Runner()))
    assert np.mean(found) == pytest.approx(expit(-1), abs=0.03)


def test_full_debiasing_needs_verified_subjects_but_can_be_planned_for():
    with pytest.raises(ValueError, match="nobody was verified"):
        fit(None, debias="full")
    with pytest.raises(ValueError, match="debias must be one of 'auto', 'full'"):
        fit(debias=True)
    auto, full = (
        rm.plan_verification(rm.ImperfectReferenceROC(debias=way, random_state=0), X, LABEL, 30)
        for way in ("auto", "full")
    )
    assert full.expected_width() > auto.expected_width()


def test_full_debiasing_is_refused_where_it_cannot_rest_on_the_design():
    chances = np.where(X[:, 1] > -0.5, 0.2, 0)
    with pytest.raises(ValueError, match=f"among {(chances == 0).sum()} subjects"):
        fit(np.where(chances > 0, KNOWN, -1), chances, debias="full")
    calls = (X > 0.5).astype(int)
    agree = calls[:, 0] == calls[:, 1]
    with pytest.raises(ValueError, match=f"among {agree.sum()} subjects"):
        fit(np.where(agree, -1, TRUTH), X=calls, debias="full")


def test_full_debiasing_warns_of_few_verified():
    with pytest.warns(rm.ReliabilityWarning, match="about 100 verified subjects, and there are 4"):
        fit(np.where(np.arange(600) < 4, TRUTH, -1), debias="full")


@pytest.mark.expects("Their classes rest on the prior")
def test_verified_positives_say_nothing_of_the_negatives():
    """The label leans on the second test, so among its positives a low result means disease."""
    rng = np.random.default_rng(0)
    truth = (rng.random(1000) < 0.3).astype(int)
    results = rng.normal(size=(1000, 2)) + np.outer(truth, [1.5, 0])
    label = (2 * truth + results[:, 1] + 0.5 * rng.normal(size=1000) > 1.2).astype(int)
    model = rm.ImperfectReferenceROC(random_state=0)
    model.fit(results, label, truth=np.where(label, truth, -1))
    area = model.confidence_interval()[1]
    assert area.low < roc_auc_score(truth, results[:, 1]) < area.high
    assert model.weights_[1] == pytest.approx(truth.mean(), abs=0.08)
    assert model.prior_share_[0] > 0.5


def test_a_gap_counts_only_beyond_what_chance_explains():
    robust = np.array([[0.0, 1.0, 5.0], [2.0, 5.0, 5.0]])  # with SDs of 1, 2 and 0
    assert largest_gap(0.5 * robust + [0.5, 7.5, 0], robust) == pytest.approx(3)
    assert share_raised(0, 100) == share_raised(1, 100) == share_raised(2, 25) == 0
    assert share_raised(2, 100) == share_raised(1, 400) == 0.75


def test_the_share_classed_rightly_is_that_of_a_count():
    indicators = (np.arange(2)[:, None] == TRUTH).astype(float)
    classes = DiscreteClasses.of((Levels.of(X[:, 1], 1),), indicators[None], (0, 1))
    called = X[:, 1].argsort().argsort() >= (TRUTH == 0).sum()
    assert_allclose(shares_right(classes), np.mean(called == TRUTH))
