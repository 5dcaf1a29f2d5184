"""Whom to verify next."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rocmix as rm
from rocmix import datasets, plot
from rocmix._models.conditional.imperfect.planning import _systematic

DESIGN = datasets.hsieh(2, 1000, verification=1, reference_error=0.12, error_correlation=0.4)
X, Y, TRUTH = DESIGN.sample(0)
MODEL = rm.ImperfectReferenceROC(random_state=0)


@pytest.fixture(scope="module")
def plan():
    return rm.plan_verification(MODEL, X, Y, 100)


def known(*waves):
    return np.where(np.isin(np.arange(len(Y)), np.concatenate(waves)), TRUTH, -1)


def mean_width(truth, chances, measure=None):
    model = rm.ImperfectReferenceROC(random_state=0)
    result = model.fit(X, Y, truth=truth, verification_probability=chances).confidence_interval(
        measure=measure
    )
    return np.mean([result[test].high - result[test].low for test in (0, 1)])


def test_a_plan_has_its_size_and_gives_everybody_a_chance(plan):
    assert len(set(plan.rows)) == 100 and plan.probability.sum() == pytest.approx(100)
    assert plan.probability.min() >= 0.03 - 1e-9 and plan.probability.max() > 0.15
    assert not hasattr(MODEL, "auc_")
    assert_array_equal(rm.plan_verification(MODEL, X, Y, 100).rows, plan.rows)
    assert set(rm.plan_verification(MODEL, X, Y, 100, random_state=1).rows) != set(plan.rows)


def test_it_favours_subjects_whose_label_and_tests_disagree(plan):
    high = X[:, 0] > np.quantile(X[:, 0], 0.7)
    assert (
        plan.probability[high & (Y == 0)].mean() > 1.25 * plan.probability[high & (Y == 1)].mean()
    )
    assert plan._widths(100).sum() < plan._widths(100, planned=False).sum()


def test_each_row_is_drawn_with_its_stated_chance():
    chances, rng = np.array([0.1, 1.0, 0.0, 0.5, 0.9, 0.5]), np.random.default_rng(0)
    drawn = np.array([_systematic(chances, 3, rng) for _ in range(4000)])
    assert (np.diff(drawn) > 0).all()
    assert_allclose(np.bincount(drawn.ravel()) / 4000, chances, atol=0.025)


@pytest.mark.slow
def test_the_first_promise_holds_for_a_label_as_good_as_the_prior_expects(plan):
    """This study's own label is better than that, so its width comes out narrower."""
    assert plan.expected_width(0) == pytest.approx(mean_width(None, None), rel=0.1)
    fit, rng = rm.ImperfectReferenceROC(random_state=0).fit(X, Y)._model, np.random.default_rng(0)
    truths = rng.random((4, len(Y))) < fit.typical_probabilities[1, fit.study.origin]
    seen = np.where(known(plan.rows) < 0, -1, truths)
    came = np.mean([mean_width(truth, plan.probability) for truth in seen])
    assert plan.expected_width() == pytest.approx(came, rel=0.25)
    assert mean_width(known(plan.rows), plan.probability) < plan.expected_width()


@pytest.mark.slow
def test_the_promised_width_comes_in_a_second_wave(plan):
    first = known(plan.rows)
    second = rm.plan_verification(
        MODEL, X, Y, 200, truth=first, verification_probability=plan.probability
    )
    assert not set(second.rows) & set(plan.rows) and len(second.rows) == 200
    assert (second.probability >= plan.probability).all()
    assert second.probability.sum() == pytest.approx(300, rel=0.05)
    came = mean_width(known(plan.rows, second.rows), second.probability)
    assert second.expected_width() == pytest.approx(came, rel=0.2)


def test_verifying_everybody_promises_the_empirical_width(plan):
    result = rm.EmpiricalROC().fit(X, TRUTH).confidence_interval()
    for of in ("x1", (0, 1)):
        assert plan.expected_width(1000, of) == pytest.approx(
            result[of].high - result[of].low, rel=0.25
        )
    assert_array_equal(rm.plan_verification(MODEL, X[::10], Y[::10], 100).probability, 1)


@pytest.mark.parametrize("measure", [rm.Prevalence(), rm.Sensitivity(1.0), rm.Youden()], ids=repr)
@pytest.mark.slow
def test_a_plan_for_another_measure(measure):
    plan = rm.plan_verification(MODEL, X, Y, 200, measure=measure)
    came = mean_width(known(plan.rows), plan.probability, measure)
    assert plan.expected_width() == pytest.approx(came, rel=0.35)


def test_rows_are_positions_in_the_users_table_and_dropped_ones_are_never_drawn():
    frame = pd.DataFrame(X.round(), index=np.arange(1000)[::-1], columns=["a", "b"])
    dropped = np.arange(1000) % 10 < 3
    frame.loc[dropped, "a"] = np.nan
    with pytest.warns(UserWarning, match="Dropped 300"):
        plan = rm.plan_verification(MODEL, frame, Y, 350)
    assert len(set(plan.rows)) == 350 and not dropped[plan.rows].any()
    assert not plan.probability[dropped].any() and plan.probability[~dropped].all()


def test_a_plan_prints_plots_and_pickles(plan):
    twin = pickle.loads(pickle.dumps(plan))
    assert str(twin) == str(plan) and f"{plan.expected_width(of=0):.3f}" in str(plan)
    budgets, widths = plot.verification_plan(twin).lines[0].get_data()
    assert budgets[-1] == 400 and widths[-1] == pytest.approx(plan.expected_width(400, "x0"))
    assert widths[0] == pytest.approx(plan.expected_width(0, "x0"))


def test_bad_requests(plan):
    with pytest.raises(ValueError, match="only 1000 usable subjects"):
        plan.expected_width(1001)
    with pytest.raises(ValueError, match="only 0 usable subjects"):
        rm.plan_verification(MODEL, X[::10], Y[::10], 5, truth=TRUTH[::10])
    with pytest.raises(TypeError, match="must be an ImperfectReferenceROC"):
        rm.plan_verification(rm.SemiparametricROC(), X, Y, 10)
    with pytest.raises(TypeError, match="must come from plan_verification"):
        plot.verification_plan(MODEL)


def test_the_width_promised_for_a_random_sample_is_that_of_equal_probabilities(plan):
    at_random = plan._outlook.widths(np.full(len(Y), 100 / len(Y)))[:2].mean()
    assert f"A random 100 would give a mean width of {at_random:.3f}" in " ".join(str(plan).split())
    assert_allclose(plan._widths(len(Y), planned=False), plan._widths(len(Y)))
