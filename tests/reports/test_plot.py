"""Figures draw the right numbers under the user's names."""

import io
import subprocess
import sys
from functools import cache
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import LIVER, SHORT_CHAINS, data_for, expects, may_warn
from numpy.testing import assert_allclose
from scipy import stats

import rocmix as rm
from rocmix import datasets, plot

NAMES = ["_<b>x</b>", "$5 test_1 or $6"]


def frame(X):
    return pd.DataFrame(X, columns=NAMES)


def shown(ax):
    """The texts as a reader sees them, once drawing has shown that they parse."""
    ax.figure.canvas.draw()
    texts = ax.figure.findobj(plt.Text)
    assert not any(
        "$" in text.get_text().replace(r"\$", "") and "mathdefault" not in text.get_text()
        for text in texts
    )
    return " ".join(text.get_text().replace(r"\$", "$") for text in texts)


@pytest.mark.slow
def test_matplotlib_is_imported_only_on_use():
    script = "import sys, rocmix.plot; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_curves_with_bands_and_the_naive():
    X, y, _ = data_for(rm.VerificationBiasedVUS, 2)
    model = rm.VerificationBiasedVUS(random_state=0).fit(frame(X), y)
    own, method = plt.subplots()[1], rm.Bootstrap(100)
    ax = plot.roc(model, naive=True, method=method, ax=own)
    assert ax is own
    assert_allclose(ax.lines[3].get_ydata(), model.roc_curve(1).sensitivity)
    assert f"{NAMES[0]}, verified only (AUC {model.naive_vus_[0]:.3f})" in shown(ax)
    band = ax.collections[0].get_paths()[0].vertices
    middle = model.confidence_interval(method=method, measure=rm.SensitivityAtSpecificity(0.5))[0]
    assert_allclose(np.sort(band[np.isclose(band[:, 0], 0.5), 1]), [middle.low, middle.high])


def test_surfaces():
    X, y, _ = data_for(rm.VerificationBiasedOrdinalVUS)
    model = rm.VerificationBiasedOrdinalVUS().fit(frame(X), y)
    axes = plot.roc(model, naive=True)
    assert [ax.name for ax in axes] == ["3d", "3d"]
    assert f"{NAMES[1]} (VUS {model.vus_[1]:.3f})" in shown(axes[1])
    with pytest.raises(ValueError, match="3-D axes"):
        plot.roc(model, tests=0, ax=plt.subplots()[1])


@pytest.mark.parametrize("transform", [None, "box-cox"])
def test_contours_hold_their_share_of_a_class(transform):
    X, _, y = datasets.kang(2, [1500] * 3).sample(0)
    X = frame(np.exp(X / 3) if transform else X)
    ax = plot.mixture(rm.GaussianMixtureROC3(power_transform=transform).fit(X, y), X)
    inside = ax.lines[2].get_path().contains_points(X[y == 0])
    assert inside.mean() == pytest.approx(0.8, abs=0.03)
    assert all(name in shown(ax) for name in NAMES)


@pytest.mark.slow
def test_one_test_and_many():
    design = datasets.ContinuousDesign(
        np.outer([0, 4], np.ones(4)), np.eye(4), [100, 50], verification=1
    )
    X, y, _ = design.sample(0)
    model = rm.GaussianMixtureROC2().fit(X, y)
    assert plot.mixture(model, X).shape == (3, 3)
    ax = plot.mixture(model, X, tests=[2])
    x, height = ax.lines[1].get_data()
    density = stats.norm.pdf(x, model.means_[1, 2], model.covariances_[1, 2, 2] ** 0.5)
    assert_allclose(height, density * 50 * ax.patches[0].get_width())
    expected, observed = plot.qq(model)[2, 1].lines[-1].get_data()
    assert_allclose(observed, np.sort(stats.zscore(X[y == 1, 2], ddof=1)), atol=1e-6)
    assert_allclose(expected, stats.norm.ppf((np.arange(50) + 0.5) / 50))


@may_warn("The data do not show")
def test_optima():
    model = rm.GaussianMixtureROC3().fit(frame(datasets.kang(3).sample(0).X))
    ax = plot.optima(model)
    assert_allclose(
        ax.collections[2].get_offsets(),
        [(o.log_likelihood, o.accuracy[1]) for o in model.diagnostics_.optima],
    )
    assert NAMES[0] in shown(ax)


def test_forests_and_verification_by_pattern():
    X, y, _ = datasets.chi_zhou("III").sample(0)
    table = pd.DataFrame({NAMES[1]: X[:, 0], "site": np.array(["a", "b"])[np.arange(900) % 2]})
    model = rm.VerificationBiasedOrdinalVUS(covariates=["site"]).fit(table, y)
    results = model.pattern_intervals()
    ax = plot.intervals(results)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["site = a", "site = b"]
    assert_allclose(ax.lines[-2].get_xdata(), [results["b",][0].low, results["b",][0].high])
    assert NAMES[1] in shown(ax)
    ax = plot.verification(model)
    assert_allclose(
        ax.lines[1].get_ydata(),
        pd.Series(y >= 0)[table.site == "b"].groupby(table[NAMES[1]]).mean(),
    )
    assert "site b" in shown(ax)


def test_the_sweep_marks_its_tipping_points():
    sweep = rm.sweep_nonignorable(rm.VerificationBiasedOrdinalVUS().fit(*LIVER), null=0.7)
    marks = [line.get_xdata()[0] for line in plot.sweep(sweep).lines if line.get_marker() == "X"]
    assert marks == list(sweep.tipping_points["x0"]) != []


def test_the_wrong_estimator_is_refused():
    with pytest.raises(TypeError, match="GaussianMixtureROC2"):
        plot.qq(rm.VerificationBiasedOrdinalVUS().fit(*LIVER))


def test_bands_warn_as_their_intervals_would():
    model = rm.GaussianMixtureROC2(diagnose=False).fit(datasets.hsieh(3).sample(0).X)
    with pytest.warns(rm.ReliabilityWarning, match="classes overlap"):
        plot.roc(model, method=rm.EMGV(200, random_state=0))


LONG = [f"Plasma phosphorylated tau {i}17 to amyloid ratio (pg/mL)" for i in range(6)]
STAGES = ["none", "mild cognitive impairment", "dementia"]


@cache
def long_named(kind):
    n_classes, n_tests = (3, 2) if kind == "three" else (2, 6)
    means = np.outer(range(n_classes), np.linspace(3, 1, n_tests))
    X, _, y = datasets.ContinuousDesign(means, np.eye(n_tests), [60] * n_classes).sample(0)
    X, classes = pd.DataFrame(X, columns=LONG[:n_tests]), STAGES[-n_classes:]
    if kind == "patterns":
        model = rm.LatentClassROC(dependence="none", prior=rm.Prior(specificity={0: (0.7, 0.95)}))
        return model.fit(X > 1), X
    model = {
        "empirical": rm.EmpiricalROC(),
        "fallible": rm.ImperfectReferenceROC(),
        "ranks": rm.SemiparametricROC(),
        "two": rm.GaussianMixtureROC2(detection_limits=(-1, None)),
        "three": rm.GaussianMixtureROC3(reference="imperfect"),
    }[kind]
    return model.set_params(classes=classes, random_state=0).fit(X, np.array(classes)[y]), X


FIGURES = {
    "empirical roc": lambda m, X: plot.roc(m, method=rm.Bootstrap(50), thresholds="youden"),
    "empirical forest": lambda m, X: plot.intervals(m.confidence_interval()),
    "empirical histogram": lambda m, X: plot.histogram(m),
    "fallible roc": lambda m, X: plot.roc(m, naive=True, thresholds="youden"),
    "fallible priors": lambda m, X: plot.priors(m),
    "fallible verification": lambda m, X: plot.verification(m),
    "fallible plan": lambda m, X: plot.verification_plan(
        rm.plan_verification(m, X, m.predict(X), 30)
    ),
    "ranks roc": lambda m, X: plot.roc(m, naive=True, confidence_level=None),
    "ranks priors": lambda m, X: plot.priors(m),
    "ranks histogram": lambda m, X: plot.histogram(m, 1),
    "two pairs": lambda m, X: plot.mixture(m, X),
    "two qq": lambda m, X: plot.qq(m),
    "two histogram": lambda m, X: plot.histogram(m, threshold=0.5),
    "two optima": lambda m, X: plot.optima(m),
    "three contours": lambda m, X: plot.roc(m, view="contours"),
    "three scatter": lambda m, X: plot.mixture(m, X),
    "three priors": lambda m, X: plot.priors(m),
    "patterns residuals": lambda m, X: plot.residuals(m),
    "patterns priors": lambda m, X: plot.priors(m),
    "patterns histogram": lambda m, X: plot.histogram(m),
}


@may_warn(SHORT_CHAINS, "at the edge of its range")
@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.usefixtures("short_runs")
@pytest.mark.slow
def test_long_names_stay_on_a_journals_page(name):
    figure = np.ravel(FIGURES[name](*long_named(name.split()[0])))[0].figure
    figure.savefig(io.BytesIO(), format="pdf")
    figure.canvas.draw()  # lays it out again, at the resolution of the measurements
    (left, bottom), (right, top) = figure.get_tightbbox().get_points()
    width, height = figure.get_size_inches()
    assert width in (3.5, 7.2)
    assert min(left, bottom, width - right, height - top) > -0.01
    for ax in figure.axes:
        for labels in (ax.get_xticklabels(), ax.get_yticklabels()) * ax.axison:
            boxes = [text.get_window_extent() for text in labels if text.get_text()]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes))
        if ax.get_legend() and ax.axison:
            assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@expects("at the edge of its range")
def test_six_curves_differ_in_grey_and_a_mark_has_its_intervals():
    model, _ = long_named("empirical")
    ax = plot.roc(model, confidence_level=None)
    assert len({str(line._unscaled_dash_pattern) for line in ax.lines[1:]}) == 6
    *_, across, upward, _ = plot.roc(
        model, tests=0, confidence_level=None, thresholds=1.0, method="delta"
    ).lines
    sensitivity, specificity = (
        model.confidence_interval(method="delta", measure=m(1.0))[0]
        for m in (rm.Sensitivity, rm.Specificity)
    )
    assert_allclose(upward.get_ydata(), [sensitivity.low, sensitivity.high])
    assert_allclose(across.get_xdata(), [1 - specificity.high, 1 - specificity.low])


def test_a_surface_has_its_map_and_the_fields_terms():
    axes = plot.roc(long_named("three")[0])
    assert [ax.name for ax in axes[0].figure.axes] == ["3d", "rectilinear"] * 2
    assert axes[0].figure.axes[1].get_xlabel() == "Specificity (none)"


def test_a_histogram_shows_every_subject_once():
    model, X = long_named("two")
    ax = plot.histogram(model)
    hatched = [bar.get_height() for bar in ax.patches if bar.get_hatch()]
    assert hatched == [(X.iloc[:, 0] <= -1).sum()]
    assert sum(bar.get_height() for bar in ax.patches) == len(X)
    steps = [
        p for p in plot.histogram(long_named("empirical")[0]).patches if hasattr(p, "get_data")
    ]
    assert_allclose([step.get_data().values.sum() for step in steps], 60)


def test_a_forest_keeps_differences_apart_and_stays_short():
    X, y, _ = datasets.ReaderDesign([0.8], 14).sample(0)
    many = rm.EmpiricalROC().fit(X, y).confidence_interval(method="delta")
    ax = plot.intervals(many)
    assert ax.figure.get_figheight() < 5 and "Not shown: 91 differences" in shown(ax)
    tests, pairs = plot.intervals(many.against(0)).figure.axes
    assert_allclose(pairs.lines[-2].get_xdata(), [many[13, 0].low, many[13, 0].high])
    for panel, letter, null, name in (
        (tests, "a", 0.5, "Chance"),
        (pairs, "b", 0, "No difference"),
    ):
        assert panel.texts[0].get_text() == letter and panel.lines[0].get_xdata()[0] == null
        assert [text.get_text() for text in panel.child_axes[0].get_xticklabels()] == [name]
    assert len(plot.intervals(many.against(0), differences=False).figure.axes) == 1
    assert len(plot.intervals(many.against(0), ax=plt.subplots()[1]).get_yticks()) == 27


def test_counts_have_whole_ticks():
    model = rm.EmpiricalROC().fit(np.arange(12.0)[:, None], [0, 0, 1] * 2 + [0, 1, 1] * 2)
    ax = plot.histogram(model)
    assert not (ax.get_yticks() % 1).any() and "All results" in shown(ax)
