"""Precision-recall and decision curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats
from .._intervals.methods.order_statistics import OrderStatistics
from .._measures import AveragePrecision, NetBenefit, prepare_measure
from .._measures.classifier import PrecisionAtRecall, precision, require_probabilities
from .._study import find_tests
from .._types import MethodName, Names
from ._roc import BAND_POINTS, EXTRAPOLATED, band_intervals, band_notes, shade
from ._style import COLUMN, GREY, fitted, legend_above, legible, line, literal, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._intervals import IntervalMethod
    from .._models.estimator import ROCEstimator

_MANY_ROWS = 1000
_MOST_TIED = 0.03  # of the cases, at one result; within a tie their ranks give too wide a band
_RISKS = np.linspace(0.02, 0.5, 25)


@legible
def precision_recall(
    model: ROCEstimator,
    *,
    tests: Names = None,
    confidence_level: float | None = 0.95,
    method: IntervalMethod | MethodName = "auto",
    ax: Axes | None = None,
) -> Any:
    """Draw precision-recall curves with pointwise bands, and a line at the prevalence.

    The parameters are those of `roc`. Between two ratings a curve follows the straight line between
    their ROC points. From 1,000 distinct rows of independent subjects with a known diagnosis and
    few ties, the default band comes from the ranks of the cases, far quicker than a bootstrap.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import EmpiricalROC, datasets, plot
    >>> X, _, y = datasets.hsieh(2).sample(0)
    >>> plot.precision_recall(EmpiricalROC(random_state=0).fit(X, y)).get_ylabel()
    'Precision (positive predictive value)'
    """
    inner = _inner(model)
    classes = inner.reported
    chosen = find_tests(tests, inner.study.names)
    averages = model.evaluate(AveragePrecision())
    measures = [PrecisionAtRecall(float(recall)) for recall in BAND_POINTS]
    if method == "auto" and _large_and_plain(inner):
        method = OrderStatistics()
    bands = band_intervals(model, confidence_level, method, measures)
    ax = single(ax, (COLUMN, 3.2))
    handles = []
    labels = []
    mark, thin = _if_extrapolated(inner)
    shares = np.broadcast_to(classes._test_prevalence()[0], classes.n_tests)
    for test in chosen:
        shade(ax, BAND_POINTS, bands, test, len(chosen))
        false_rate, recall = _along(1 - classes.operating_points(test).below[0]).clip(0, 1)
        shown = recall > 1e-9
        heights = precision(shares[test], recall[shown], false_rate[shown])
        handles += ax.plot(recall[shown], heights, **line(test) | thin)
        labels.append(inner.study.names[test] + (mark or f" (average {averages[test]:.3f})"))
    handles.append(ax.axhline(classes.prevalence[0, 1], color=GREY, linewidth=0.6))
    notes = ["Recall (sensitivity)", *band_notes(inner, bands, "Curves")]
    ax.set(xlabel=literal("\n".join(notes), 3.2), ylabel="Precision (positive predictive value)")
    ax.set(xlim=(-0.01, 1.01), ylim=(0, 1.01))
    legend_above(ax, handles, [*labels, "A useless test" + mark], columns=1)
    return ax


def _large_and_plain(inner: Any) -> bool:
    """Whether there are many independent subjects, and nothing is modelled, weighted or tied."""
    study = inner.study
    if len(study.counts) < _MANY_ROWS or study.dependent_clusters or study.survey:
        return False
    cases = study.labels == 1
    for results in study.tests[cases].T:
        seen = ~np.isnan(results)
        tied = np.bincount(
            np.unique(results[seen], return_inverse=True)[1], study.counts[cases][seen]
        )
        if tied.max(initial=0) > max(_MOST_TIED * tied.sum(), 2):
            return False
    return "empirical" in inner.interval_plan(AveragePrecision()).abilities


def _if_extrapolated(inner: Any) -> tuple[str, dict[str, float]]:
    """Return what to add to a curve's label and to its style, as in `roc`."""
    return (EXTRAPOLATED, {"linewidth": 0.6}) if inner.unreached else ("", {})


def _along(points: Any) -> Any:
    """Add points on the lines between the (2, points) ones, so that there are at least 400."""
    n_steps = points.shape[1] - 1
    places = np.linspace(0, n_steps, n_steps * (400 // n_steps + 1) + 1)
    return np.array([np.interp(places, np.arange(n_steps + 1), own) for own in points])


@legible
def decision_curve(
    model: ROCEstimator,
    risks: ArrayLike | None = None,
    *,
    thresholds: ArrayLike | None = None,
    tests: Names = None,
    confidence_level: float | None = 0.95,
    method: IntervalMethod | MethodName = "auto",
    ax: Axes | None = None,
) -> Any:
    """Draw the net benefit at each risk, with pointwise bands, beside treating all or nobody.

    Parameters
    ----------
    model : fitted rocmix estimator
    risks : array-like, optional
        The default is from 0.02 to 0.5.
    thresholds : array-like, optional
        As in `NetBenefit`. Without them, the tests that are drawn must be probabilities of disease.
    tests, confidence_level, method, ax
        As in `roc`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import EmpiricalROC, datasets, plot
    >>> X, _, y = datasets.hsieh(2).sample(0)
    >>> model = EmpiricalROC(random_state=0).fit(X, y)
    >>> plot.decision_curve(model, [0.1, 0.3, 0.5], thresholds=1.0).get_ylabel()
    'Net benefit'
    """
    inner = _inner(model)
    chosen = find_tests(tests, inner.study.names)
    grid = _RISKS if risks is None else np.unique(as_floats("risks", risks))
    if len(grid) < 2:
        raise ValueError("A curve needs two or more risks. For one, use NetBenefit as a measure.")
    if thresholds is None:
        require_probabilities(inner.study, chosen, "For other scores, give thresholds.")
    measures = [NetBenefit(r, r if thresholds is None else thresholds) for r in grid.tolist()]
    values = np.array([model.evaluate(measure) for measure in measures])
    unknown = np.isnan(values).any(axis=0)  # it rests on those called positive, so may be known
    mark, thin = _if_extrapolated(inner)
    if mark:
        prepared = [prepare_measure(measure, inner.study) for measure in measures]
        values = np.where(np.isnan(values), [own(inner.reported)[0] for own in prepared], values)
    bands = band_intervals(model, confidence_level, method, measures)
    ax = single(ax, (COLUMN, 3.0))
    handles = []
    for test in chosen:
        shade(ax, grid, bands, test, len(chosen))
        handles += ax.plot(grid, values[:, test], **line(test) | (thin if unknown[test] else {}))
    share = inner.reported.prevalence[0, 1]
    handles += ax.plot(grid, share - (1 - share) * grid / (1 - grid), color=GREY, linewidth=0.8)
    handles.append(ax.axhline(0, color="black", linewidth=0.6))
    notes = ["Risk at which to treat", *band_notes(inner, bands, "Curves")]
    top = max([share, *(band._at(test).high for band in bands for test in chosen)])
    ax.set(xlabel=literal("\n".join(notes), 3.2), ylabel="Net benefit")
    ax.set(xlim=grid[[0, -1]], ylim=(-0.25 * top, 1.05 * top))
    names = [inner.study.names[test] + (mark if unknown[test] else "") for test in chosen]
    legend_above(
        ax, handles, [*names, "Treat all" + mark, "Treat nobody"], columns=1 if mark else 2
    )
    return ax


def _inner(model: Any) -> Any:
    inner = fitted(model, "rocmix estimator")
    if inner.study.n_classes != 2:
        raise ValueError(f"This curve is for two classes, not {inner.study.n_classes}. Merge some.")
    return inner
