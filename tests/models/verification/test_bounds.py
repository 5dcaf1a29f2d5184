"""Worst-case limits where nobody could have been verified."""

import pickle
from itertools import product

import numpy as np
import pytest
from scipy import stats

import rocmix as rm
from rocmix._intervals.bounds import critical_value

Ordinal = rm.VerificationBiasedOrdinalVUS
ONLY_POSITIVES = [[0], [1], [1]], [-1, 0, 1], [1560, 80, 360]
unreached = pytest.mark.expects("Nobody could have been verified")


@unreached
@pytest.mark.parametrize("estimator", [Ordinal, rm.VerificationBiasedVUS])
@pytest.mark.slow
def test_only_positives_verified(estimator, tmp_path):
    model = pickle.loads(pickle.dumps(estimator(random_state=0).fit(*ONLY_POSITIVES)))
    assert np.isnan([*model.vus_, *model.weights_, *model.evaluate(rm.Sensitivity(0.5))]).all()
    assert model.evaluate(rm.PositivePredictiveValue(0.5)) == pytest.approx(360 / 440)
    ppv = model.confidence_interval(measure=rm.PositivePredictiveValue(0.5))[0]
    assert (ppv.low, ppv.high) == pytest.approx(stats.beta.ppf([0.025, 0.975], 360, 80), abs=0.005)

    summary = pickle.loads(pickle.dumps(model.summary(measure=rm.Sensitivity(0.5))))
    row = summary.intervals[0]
    assert row.low == pytest.approx(stats.beta.ppf(0.05, 360, 1560), abs=0.002)
    assert row.high == 1
    assert row.pvalue(0.5) == 1
    assert row.pvalue(row.low) == pytest.approx(0.05, abs=0.002)
    assert row.pvalue(row.low, "greater") == pytest.approx(0.05, abs=0.002)
    assert np.isnan(summary.intervals.to_frame().estimate).all()
    assert "not identified" in str(summary.intervals) and "Imbens" in summary.methods
    model.summary().save_html(tmp_path / "page.html")
    assert " nan" not in (tmp_path / "page.html").read_text()


@unreached
@pytest.mark.may_warn("separation", "against its direction", "no width")
@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_range_is_that_of_every_way_to_class_the_unverified(n_classes):
    rng = np.random.default_rng(n_classes)
    y = np.arange(30) % n_classes
    X = (y[:, None] + rng.normal(size=(30, 2))).round(1)
    hidden = 7 if n_classes == 2 else 4
    chances = 1.0 * (np.arange(30) >= hidden)
    model = rm.VerificationBiasedVUS(random_state=0)
    model.fit(X, np.where(chances, y, -1), verification_probability=chances)
    measures = [None, rm.PositivePredictiveValue(0.5), rm.F1Score(0.5)][: 1 + 2 * (n_classes == 2)]
    every = product(range(n_classes), repeat=hidden)
    fits = [rm.EmpiricalROC().fit(X, [*own, *y[hidden:]]) for own in every]
    for measure in measures:
        values = np.array([fit.evaluate(measure) for fit in fits])
        values = np.column_stack([values, values[:, 0] - values[:, 1]])
        for row, own in zip(model.confidence_interval(measure=measure), values.T, strict=True):
            low, high = row._method.span
            assert own.min() - 0.003 < low <= own.min() + 1e-9  # a subject may be divided
            assert own.max() + 0.003 > high >= own.max() - 1e-9
            assert row.low <= low and high <= row.high


def test_the_critical_value_runs_from_two_sided_to_one_sided():
    z = stats.norm.ppf(0.975)
    assert critical_value(z, 0) == pytest.approx(z)
    assert critical_value(z, 50) == pytest.approx(stats.norm.ppf(0.95))


@pytest.mark.expects("Nobody was verified in the cell")
def test_a_cell_that_is_empty_by_chance_keeps_its_estimate():
    X, y = [[0], [1], [1], [1], [2], [2]], [-1, -1, 0, 1, 0, 1]
    assert np.isfinite(Ordinal().fit(X, y, [40, 300, 40, 10, 20, 60]).vus_).all()


def test_a_negligible_empty_cell_draws_no_warning_but_is_in_the_summary():
    model = Ordinal().fit([[0], [1], [1], [2], [2]], [-1, 0, 1, 0, 1], [2, 80, 20, 20, 60])
    assert "Cells with nobody verified" in str(model.summary())


@pytest.mark.expects("discrepant analysis", "Nobody could have been verified among")
def test_discrepant_analysis_is_named_and_no_residual_stands_for_the_concordant():
    X, y = [[0], [0], [0], [1], [1], [1]], [0, 1, 1, 0, 0, 1]
    model = rm.ImperfectReferenceROC(random_state=0)
    model.fit(X, y, [1498, 30, 32, 78, 72, 290], truth=[-1, 0, 1, 0, 1, -1])
    result = model.confidence_interval(measure=rm.Sensitivity(0.5))
    assert result.replicates.max() < stats.beta.ppf(0.9999, 362, 32)
    assert not any("coded" in warning for warning in result.warnings)


@unreached
def test_a_worst_case_that_is_constant_is_not_called_an_interval_with_no_width():
    model = Ordinal(random_state=0).fit(*ONLY_POSITIVES)
    row = model.confidence_interval(measure=rm.NegativePredictiveValue(0.5))[0]
    assert (row.low, row.high) == (0, 1)


@pytest.mark.expects("among 500 subjects with x0=0, x1=0")
def test_the_cell_of_double_negatives_is_named():
    X = [[0, 0], *[[0, 1], [1, 0], [1, 1]] * 2]
    Ordinal().fit(X, [-1, 0, 0, 0, 1, 1, 1], [500, 30, 40, 10, 20, 25, 90])


@unreached
@pytest.mark.parametrize("stated", [True, False])
def test_a_worst_case_allows_for_few_verified_as_a_study_of_the_others_would(stated):
    """At its least, the prevalence is the others' share s times their own prevalence p."""
    rng = np.random.default_rng(0)
    truth = rng.random(1000) < 0.4
    X = rng.normal(1.5 * truth)[:, None]
    chances = 0.15 * (X[:, 0] > 0.5)
    y = np.where(rng.random(1000) < chances, truth, -1)
    others = X[:, 0] >= (0.5 if stated else X[y >= 0].min())
    found = []
    for rows in (np.arange(1000), others):
        model = rm.VerificationBiasedVUS(random_state=0)
        model.fit(X[rows], y[rows], verification_probability=chances[rows] if stated else None)
        found.append(model.confidence_interval(measure=rm.Prevalence()))
    assert "Few were verified" in str(found[1])
    least, p, s = found[0]._ranges.ends[0,].least, found[1][0], others.mean()
    assert least.estimate == pytest.approx(s * p.estimate)
    variance = (s * p.standard_error) ** 2 + p.estimate**2 * s * (1 - s) / 1000
    assert least.standard_error == pytest.approx(np.sqrt(variance), rel=0.005)


@pytest.mark.expects("Nobody could have been verified .* the model's extrapolation")
@pytest.mark.slow
@pytest.mark.parametrize("reference", ["exact", "imperfect"])
def test_a_model_of_the_classes_says_that_it_extrapolates(reference):
    rng = np.random.default_rng(0)
    truth = rng.random(300) < 0.4
    X = rng.normal(1.5 * truth)[:, None]
    model = rm.SemiparametricROC(reference=reference, random_state=0)
    assert np.isfinite(model.fit(X, np.where(X[:, 0] > 0.5, truth, -1)).evaluate()).all()
