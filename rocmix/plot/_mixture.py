"""Figures of a fitted mixture."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from .. import _linalg as la
from .._checks import Array
from .._factors.gaussian import class_covariances
from .._models.protocols import HasNormalClasses
from .._reports.description import class_names
from .._study import find_tests
from .._types import Data, Names
from ._histogram import class_labels, draw_results, is_logarithmic
from ._style import (
    GREY,
    colour,
    drawn_on,
    fitted,
    key,
    legend,
    legend_above,
    legible,
    line,
    literal,
    log_axis,
    marker,
    panels,
    single,
    text_size,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.estimator import ROCEstimator
    from .._models.latent.mixture.model import MixtureModel

_WANTED = "GaussianMixtureROC2 or GaussianMixtureROC3"
_CONTOURS = (0.5, 0.8, 0.95)  # shares of a class
_MOST_POINTS = 5000


@legible
def mixture(model: ROCEstimator, X: Data, *, tests: Names = None, ax: Axes | None = None) -> Any:
    """Draw the data with each class's density.

    One test gives a histogram. Two give a scatter plot with contours that hold 50%, 80% and 95%
    of each class, and points marked by their likeliest class. More give one for every pair. Axes
    are logarithmic under a log or Box-Cox transform. Of many rows, 5,000 evenly spaced are shown.

    Parameters
    ----------
    model : fitted GaussianMixtureROC2 or GaussianMixtureROC3
    X : array-like or data frame
    tests : list of str or int, optional
    ax : Axes, optional
        For T tests, with T above 2, a square array of T - 1 a side.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets, plot
    >>> X = datasets.kang(1).sample(0).X
    >>> plot.mixture(GaussianMixtureROC3().fit(X), X).get_xlabel()
    'x0'
    """
    inner = fitted(model, _WANTED, HasNormalClasses)
    chosen = find_tests(tests, inner.study.names)
    values, sides = model._results(X)
    sides = np.zeros(values.shape, np.int8) if sides is None else sides
    if len(chosen) == 1:
        ax = single(ax)
        test = chosen[0]
        legend_above(
            ax,
            *draw_results(inner, test, values[:, test], sides[:, test], np.ones(len(values)), ax),
        )
        return ax
    step = -(-len(values) // _MOST_POINTS)
    values = values[::step]
    likeliest = inner.log_joint_density(values, sides[::step]).argmax(axis=1)
    side = len(chosen) - 1
    axes = panels(ax, (side, side), 3.0 if side == 1 else 7.0 / side)
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
        else:
            handles = _scatter(inner, values, likeliest, [chosen[column], chosen[row + 1]], panel)
            names = inner.study.names
            room = min(2.6, 5.6 / side)
            if not is_logarithmic(inner):
                panel.locator_params(nbins=4 if side > 2 else 7, steps=[1, 2, 5, 10])
            panel.set_xlabel(literal(names[chosen[column]], room) if row == side - 1 else "")
            panel.set_ylabel(literal(names[chosen[row + 1]], room) if column == 0 else "")
    handles.append(key(color=GREY, linewidth=0.9))
    labels = [*class_labels(inner), "Contours of 50%, 80% and 95%"]
    if side == 1:
        legend_above(axes[0, 0], handles, labels)
    else:
        legend(axes[0, -1], handles, labels, 4 / side, loc="center")
    return drawn_on(axes)


@legible
def qq(model: ROCEstimator, *, tests: Names = None, ax: Axes | Array | None = None) -> Any:
    """Draw a normal Q-Q plot of each test within each class, on the model's scale.

    An unverified subject counts in each class by its probability there, and is shown where that
    is above a half.

    Parameters
    ----------
    model : fitted GaussianMixtureROC2 or GaussianMixtureROC3
    tests : list of str or int, optional
    ax : array of Axes of shape (tests, classes), optional

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets, plot
    >>> plot.qq(GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)).shape
    (2, 3)
    """
    inner = fitted(model, _WANTED, HasNormalClasses)
    chosen = find_tests(tests, inner.study.names)
    study, scores, shares = model._class_scores()
    axes = panels(ax, (len(chosen), study.n_classes), 2.2)
    for (row, k), panel in np.ndenumerate(axes):
        test = chosen[row]
        z = (scores[test] - inner.fitted.means[0, test, k]) / inner.fitted.sds[0, test, k]
        order = np.argsort(z := z * study.signs[test])
        mass = shares[k, order] * ~np.isnan(z[order])
        expected = ndtri((np.cumsum(mass) - mass / 2) / mass.sum())
        shown = (mass > study.counts[order] / 2) & study.measured[order, test]
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        panel.plot(expected[shown], z[order][shown], marker(k), color=colour(k), markersize=3)
        panel.set_title(
            literal(class_names(inner.labels)[k], 2) if row == 0 else "", fontsize=text_size(panel)
        )
        panel.set_xlabel("Normal quantile\nLine: exactly normal" if row == len(chosen) - 1 else "")
        panel.set_ylabel(literal(f"{study.names[test]} (SDs)", 1.7) if k == 0 else "")
    return drawn_on(axes)


@legible
def optima(model: ROCEstimator, *, ax: Axes | None = None) -> Any:
    """Draw each test's accuracy at every distinct optimum, against its log-likelihood.

    The fit is ringed, and unsound optima are hollow. Optima of like height that disagree mean
    that the data do not settle the accuracy.

    Parameters
    ----------
    model : fitted GaussianMixtureROC2 or GaussianMixtureROC3
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets, plot
    >>> plot.optima(GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)).get_ylabel()
    'VUS'
    """
    inner = fitted(model, _WANTED, HasNormalClasses)
    if model.diagnostics_ is None:
        raise ValueError("The optima are part of diagnostics_. Refit with diagnose=True.")
    ax = single(ax)
    found = model.diagnostics_.optima
    heights = np.array([optimum.log_likelihood for optimum in found])
    accuracy = np.array([optimum.accuracy for optimum in found])
    ax.vlines(heights, accuracy.min(axis=1), accuracy.max(axis=1), color=GREY, linewidth=0.6)
    handles = []
    for test, values in enumerate(accuracy.T):
        faces = [colour(test) if optimum.sound else "white" for optimum in found]
        style = {"marker": marker(test), "edgecolors": colour(test), "zorder": 3}
        handles.append(ax.scatter(heights, values, c=faces, **style))
    ring = {"s": 200, "facecolors": "none", "edgecolors": "black"}
    handles.append(ax.scatter(heights[:1].repeat(accuracy.shape[1]), accuracy[0], **ring))
    ax.set(xlabel="Log-likelihood", ylabel="AUC" if inner.study.n_classes == 2 else "VUS")
    ax.margins(0.08)
    ax.locator_params(axis="x", nbins=3)  # the labels are long
    ax.ticklabel_format(axis="x", useOffset=False)
    labels = [*inner.study.names, "Best fit"]
    if not all(optimum.sound for optimum in found):
        handles.append(key(marker="o", color=GREY, markerfacecolor="white", linestyle=""))
        labels.append("Unsound")
    legend_above(ax, handles, labels)
    return ax


def _scatter(
    model: MixtureModel, values: Array, likeliest: Array, pair: list[int], ax: Any
) -> list[Any]:
    fit = model.parameters
    handles = []
    roots = la.cholesky(class_covariances(fit)[np.ix_(pair, pair)][..., 0])
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angles), np.sin(angles)])
    for k in range(model.study.n_classes):
        points = values[likeliest == k][:, pair].T
        handles += ax.plot(*points, marker(k), color=colour(k), markersize=2.5, alpha=0.6)
        for share in _CONTOURS:
            scores = np.zeros((model.study.n_tests, len(angles)))
            scores[pair] = (
                fit["means"][pair, k] + np.sqrt(-2 * np.log1p(-share)) * roots[..., k] @ circle
            )
            contour = model.fitted.scale.backward(scores).reshape(scores.shape)[pair]
            # A power transform can send a contour to infinity; it must not take the axes along.
            low = np.nanmin(values[:, pair], axis=0)
            high = np.nanmax(values[:, pair], axis=0)
            reach = (
                (low / 10, high * 10) if is_logarithmic(model) else (2 * low - high, 2 * high - low)
            )
            inside = ((reach[0] < contour.T) & (reach[1] > contour.T)).all(axis=1)
            ax.plot(*np.where(inside, contour, np.nan), **line(k) | {"linewidth": 0.9})
    if is_logarithmic(model):
        log_axis(ax, "x")
        log_axis(ax, "y")
    return handles
