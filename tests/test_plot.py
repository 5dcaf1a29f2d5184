"""Figures draw the right numbers under the user's names."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import LIVER, data_for, unreliable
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


@unreliable
@pytest.mark.parametrize("transform", [None, "box-cox"])
def test_contours_hold_their_share_of_a_class(transform):
    X, _, y = datasets.kang(2, [1500] * 3).sample(0)
    X = frame(np.exp(X / 3) if transform else X)
    ax = plot.mixture(rm.GaussianMixtureROC3(power_transform=transform).fit(X, y), X)
    inside = ax.lines[2].get_path().contains_points(X[y == 0])
    assert inside.mean() == pytest.approx(0.8, abs=0.03)
    assert all(name in shown(ax) for name in NAMES)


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


@unreliable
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
