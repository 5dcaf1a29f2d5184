"""The calibration plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from .._checks import Array, warn
from .._findings import warnings_of
from .._intervals import IntervalResult
from .._intervals.model import Model
from .._measures import CalibrationSlope
from .._measures.calibration import _logits_and_shares, finite_logits
from .._measures.calibration_curve import CURVE_POINTS, CalibrationCurve, CalibrationCurves
from .._measures.classifier import require_probabilities
from .._reports.counts import wilson_limits
from .._study import find_tests
from .._types import MethodName, Names
from ._classifier import _inner
from ._roc import band_intervals, band_notes, shade
from ._style import COLUMN, REFERENCE, colour, legend_above, legible, line, literal, marker, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._intervals import IntervalMethod
    from .._models.estimator import ROCEstimator

_BARS = 50  # of the histogram of the predictions
_STRIP = 0.14  # the height of one test's histogram, as a share of the axis


@legible
def calibration(
    model: ROCEstimator,
    *,
    tests: Names = None,
    confidence_level: float | None = 0.95,
    method: IntervalMethod | MethodName = "auto",
    ax: Axes | None = None,
) -> Any:
    """Draw the observed risk against the predicted one, for tests that are probabilities.

    The curve is a logistic regression on a restricted cubic spline in logit p, with a pointwise
    band. It has four knots, or three with under 50 subjects in a class. The points are the tenths
    of the predictions, or fewer groups with under 200 subjects. Beneath them is the spread of the
    predictions, with the cases upward and the others downward, each class to its own scale.

    All of it is corrected as the estimator's measures are. It needs a cohort or a cross-sectional
    study: if subjects were chosen by their diagnosis, the observed risks are those of the design.
    The parameters are those of `roc`, and the rule for 0 and 1 is that of `CalibrationSlope`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from rocmix import EmpiricalROC, plot
    >>> risk, luck = np.random.default_rng(0).random((2, 200))
    >>> plot.calibration(EmpiricalROC().fit(risk[:, None], luck < risk)).get_ylabel()
    'Observed risk'
    """
    inner = _inner(model)
    study = inner.study
    chosen = find_tests(tests, study.names)
    _check(inner, chosen, model._has_panel)
    classes = inner.reported
    smaller_class = float(inner.class_sizes.min())
    n_subjects = float(study.subjects.sum())
    curves = CalibrationCurves(
        {j: CalibrationCurve.of(classes, j, n_subjects, smaller_class) for j in chosen}
    )
    bands = band_intervals(model, confidence_level, method, curves.measures())
    for doubt in warnings_of(inner.findings_about(CalibrationSlope())):
        if not any(doubt in band.warnings for band in bands):
            warn(doubt)

    ax = single(ax, (COLUMN, 3.5 + 0.3 * len(chosen)))
    handles = []
    highest = 0.0
    for test, curve in curves.by_test.items():
        log_odds, in_bins = np.split(curves.fitted(classes)[test].heights[0], [CURVE_POINTS])
        risks = expit(curve.points)
        on_curve = expit(log_odds)
        shade(ax, risks, bands[:CURVE_POINTS], test, len(chosen), expit)
        handles += ax.plot(risks, on_curve, **line(test))
        means = _bin_means(inner, curve)
        ax.plot(means, in_bins, marker(test), color=colour(test), markersize=3.5)
        if bands:
            low, high = _bin_limits(inner, curve, in_bins, bands[CURVE_POINTS:])
            ax.vlines(means, low, high, color=colour(test), linewidth=0.7)
            in_bins = high
        highest = max(highest, risks[-1], *means, *on_curve, *in_bins)
    top = min(1.1 * highest, 1.0)  # so that small risks fill the figure
    handles += ax.plot([0, top], [0, top], **REFERENCE)
    for row, test in enumerate(chosen):
        _spread(ax, inner, test, top, -(0.03 + (row + 0.5) * _STRIP) * top)

    notes = ["Predicted risk", *band_notes(inner, bands, "Curves")]
    notes.append("Histograms: cases upward, the others downward")
    ax.set(xlabel=literal("\n".join(notes), 3.4), ylabel="Observed risk")
    ax.set(xlim=(-0.01 * top, 1.01 * top), ylim=(0, 1.01 * top))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.01 * top])
    ax.set_ylim(-(0.04 + len(chosen) * _STRIP) * top, 1.01 * top)
    legend_above(ax, handles, [*(study.names[j] for j in chosen), "Perfect calibration"], columns=2)
    return ax


def _check(model: Model, tests: Sequence[int], panel: bool) -> None:
    """Refuse what has no calibration curve."""
    study = model.study
    require_probabilities(
        study, tests, "For log odds use scipy.special.expit. Name the probabilities in tests=."
    )
    if panel:
        raise ValueError(
            "A panel was chosen by its diagnosis, so its share of cases is no observed risk, and "
            "there is no calibration curve. Validate the model in a cohort."
        )
    if model.unreached:
        raise ValueError(
            f"{model.unreached.reason} The calibration curve is therefore not identified. Report "
            "the limits of confidence_interval(measure=ObservedOverExpected())."
        )
    for test in tests:
        if not has_curve(model, test):
            raise ValueError(
                f"{study.names[test]!r} has no calibration curve: its predictions are constant or "
                "only 0 and 1, or they separate the classes perfectly. Report "
                "ObservedOverExpected, and leave it out of tests=."
            )


def has_curve(model: Model, test: int) -> bool:
    """Whether the classes overlap, so that a regression on the predictions is finite."""
    return bool(CalibrationSlope()._exists(*_logits_and_shares(model.reported, test))[0])


def _bin_means(model: Model, curve: CalibrationCurve) -> Array:
    """Return each bin's mean prediction."""
    logits, shares = _logits_and_shares(model.reported, curve.test)
    weights = shares[0].sum(axis=0)
    return curve.bin_totals(logits, weights * expit(logits)) / curve.bin_totals(logits, weights)


def _bin_limits(
    model: Model, curve: CalibrationCurve, heights: Array, results: Sequence[IntervalResult]
) -> tuple[Array, Array]:
    """Return the bins' limits, which are at least as wide as Wilson's.

    A bin without cases has none in any resample, and so limits of no width. Wilson's are for the
    bin's verified subjects, or for all of them where a posterior allows for the others.
    """
    study = model.study
    limits = [(row.low, row.high) for row in (result._at(curve.test) for result in results)]
    low, high = np.transpose(limits[: curve.n_bins])
    risks = study.tests[:, curve.test]
    counted = ~np.isnan(risks) & (study.verified | results[0]._credible)
    bins = np.searchsorted(curve.edges, finite_logits(risks)[counted])
    sizes = np.bincount(bins, study.subjects[counted], curve.n_bins)
    least, most = wilson_limits(heights, sizes.clip(1e-9), results[0].confidence_level)
    return np.minimum(low, least), np.maximum(high, most)


def _spread(ax: Any, model: Model, test: int, top: float, baseline: float) -> None:
    """Draw the histogram of each class's predictions, back to back."""
    logits, (shares,) = _logits_and_shares(model.reported, test)
    edges = np.linspace(0, top, _BARS + 1)
    for own, side, opacity in zip(shares, (-1, 1), (0.45, 0.9), strict=True):
        bars = np.histogram(expit(logits), edges, weights=own)[0].clip(0)
        ends = baseline + side * 0.45 * _STRIP * top * bars / max(bars.max(), 1e-300)
        ax.stairs(ends, edges, baseline=baseline, fill=True, color=colour(test), alpha=opacity)
