"""Figures of intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._intervals import Interval, IntervalResult
from .._intervals.formats import format_estimate
from .._sweeps import NonignorableSweep, ReferenceSweep
from .._sweeps.prior import PriorSweep
from ._fonts import legible
from ._style import (
    COLUMN,
    GREY,
    LINE,
    PAGE,
    colour,
    legend_above,
    line,
    literal,
    marker,
    single,
    text_size,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORT = 12  # characters of a row's name, for a figure of one column


@legible
def intervals(
    result: IntervalResult | Mapping[Any, IntervalResult], *, ax: Axes | None = None
) -> Axes:
    """Draw a forest plot of every test and difference.

    Parameters
    ----------
    result : IntervalResult, or a dict of them
        A dict gives one group of rows per key, as from `pattern_intervals`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets, plot
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> plot.intervals(GaussianMixtureROC2().fit(X, y).confidence_interval()).get_xlabel()
    'AUC, with 95% interval'
    """
    groups = dict(result) if isinstance(result, Mapping) else {(): result}
    if not groups or not all(isinstance(each, IntervalResult) for each in groups.values()):
        raise TypeError(
            "result must come from confidence_interval or pattern_intervals, and not be empty; "
            f"got {type(result).__name__}."
        )
    rows = [(key, i, interval) for key, each in groups.items() for i, interval in enumerate(each)]
    alone = len(rows) == len(groups)
    labels = [literal(_row_name(key, groups[key], each.name, alone), 3) for key, _, each in rows]
    narrow = max(map(len, labels)) <= _SHORT
    n_lines = max(label.count("\n") for label in labels) + 1
    ax = single(ax, (COLUMN if narrow else PAGE, 0.8 + (0.1 + LINE * n_lines) * len(rows)))
    for null in {interval._null for *_, interval in rows} - {None}:
        ax.axvline(null, color=GREY, linewidth=0.8, linestyle=":")
    for y, (_, i, interval) in enumerate(rows):
        ax.plot([interval.low, interval.high], [y, y], color=colour(i), linewidth=1.4)
        ax.plot(interval.estimate, y, marker(i), color=colour(i), markersize=4.5)
    ax.set_yticks(range(len(rows)), labels)
    numbers_beside(ax, [interval for *_, interval in rows])
    first = next(iter(groups.values()))
    subject = f" of {first.names[0]}" if alone and () not in groups else ""
    ax.set(xlabel=axis_label(first, subject), ylim=(len(rows) - 0.5, -0.5))
    return ax


@legible
def sweep(
    result: NonignorableSweep | ReferenceSweep | PriorSweep, *, ax: Axes | None = None
) -> Axes:
    """Draw each interval against the swept value, with a cross where its conclusion changes.

    Error rates that the data contradict are shaded grey. A sweep of priors is a forest plot.

    Parameters
    ----------
    result : NonignorableSweep, ReferenceSweep or PriorSweep
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS, datasets, plot, sweep_nonignorable
    >>> X, y, _ = datasets.chi_zhou("III").sample(0)
    >>> plot.sweep(sweep_nonignorable(VerificationBiasedOrdinalVUS().fit(X, y))).get_ylabel()
    'VUS, with 95% interval'
    """
    if isinstance(result, PriorSweep):
        return _prior_sweep(result, ax)
    if not isinstance(result, NonignorableSweep | ReferenceSweep):
        raise TypeError(
            "result must come from sweep_nonignorable, sweep_reference or sweep_prior; "
            f"got {type(result).__name__}."
        )
    ax = single(ax)
    for null in set(result.nulls.values()):
        ax.axhline(null, color=GREY, linewidth=0.8, linestyle=":")
    handles, labels = [], []
    for i, row in enumerate(zip(*result.results, strict=True)):
        estimate, low, high = np.transpose([(each.estimate, each.low, each.high) for each in row])
        ax.fill_between(result.values, low, high, color=colour(i), alpha=0.18, linewidth=0)
        handles += ax.plot(result.values, estimate, marker=marker(i), markersize=3, **line(i))
        labels.append(row[0].name)
        for point in result.tipping_points.get(row[0].name, ()):
            ax.plot(point, result.nulls[row[0].name], "X", color=colour(i), markersize=9)
    if isinstance(result, ReferenceSweep):
        values = result.values
        edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
        for i in np.flatnonzero(result.contradicted).tolist():
            ax.axvspan(edges[i], edges[i + 1], color=GREY, alpha=0.15, linewidth=0)
    ax.set(xlabel=literal(result._axis, 2.9), ylabel=axis_label(result.results[0]))
    legend_above(ax, handles, labels)
    return ax


def _prior_sweep(result: PriorSweep, ax: Any) -> Any:
    """Each test has a row, with one interval for each prior."""
    first, n_priors = next(iter(result.results.values())), len(result.results)
    names = first.names[:1] if first.measure.startswith("Prevalence") else first.names
    ax, handles = single(ax, (COLUMN, 0.8 + len(names) * max(0.11 * (n_priors + 1), 0.5))), []
    for i, own in enumerate(result.results.values()):
        rows = [own._at(j) for j in range(len(names))]
        places = np.arange(len(names)) + (i - (n_priors - 1) / 2) / (n_priors + 1)
        ax.hlines(places, [r.low for r in rows], [r.high for r in rows], colour(i), linewidth=1.4)
        estimates = [row.estimate for row in rows]
        handles += ax.plot(estimates, places, marker(i), color=colour(i), markersize=4)
    ax.set_yticks(
        range(len(names)), [literal(name, 1) * (len(names) == len(first.names)) for name in names]
    )
    ax.set(xlabel=axis_label(first), ylim=(len(names) - 0.5, -0.5))
    legend_above(ax, handles, list(map(str, result.results)))
    return ax


def numbers_beside(ax: Any, rows: Sequence[Interval | None]) -> None:
    numbers, texts = (
        ax.secondary_yaxis("right"),
        [format_estimate(i) if i else "none" for i in rows],
    )
    numbers.set_yticks(range(len(rows)), texts, fontsize=text_size(ax))
    numbers.tick_params(length=0)
    numbers.spines[:].set_visible(False)


def axis_label(result: IntervalResult, subject: str = "") -> str:
    return literal(f"{result.measure}{subject}, with {result._kind}", 2.4)


def _row_name(key: Any, result: IntervalResult, name: str, alone: bool) -> str:
    group = result._subgroup or ", ".join(map(str, key if isinstance(key, tuple) else [key]))
    return group if group and alone else f"{group}: {name}" if group else name
