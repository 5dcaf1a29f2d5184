"""Figures of intervals: by test, along a sweep, by subgroup and by reader."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Array, check_flag
from .._intervals import Interval, IntervalResult
from .._intervals.formats import format_estimate
from .._intervals.subgroups.result import SubgroupResult
from .._models.latent.latent_class.tables import PopulationResult
from .._readers.result import ReaderResult
from .._study import find_test
from .._sweeps import NonignorableSweep, ReferenceSweep
from .._sweeps.prior import PriorSweep
from ._populations import population_forest
from ._style import (
    COLUMN,
    GREY,
    LINE,
    PAGE,
    REFERENCE,
    colour,
    drawn_on,
    for_print,
    head_rows,
    key,
    legend_above,
    legible,
    line,
    literal,
    marker,
    name_lines,
    new_figure,
    panels,
    single,
    texts_beside,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DIFFERENCES = 15
_SHORT = 12  # characters of a row's name, for a figure of one column
_MOST_TICKS = 12  # groups that are named along a horizontal axis
_MOST_LEVEL = 30  # characters in all their names, beyond which they slant
_COMMA = re.compile(r", (?![^(\[]*[)\]])")  # outside brackets, so not that of "(0, 5]"
_BESIDE = 0.2  # how far an arm's mean stands from its readers


@legible
def intervals(
    result: IntervalResult | Mapping[Any, IntervalResult],
    *,
    ax: Axes | Sequence[Axes] | None = None,
    differences: bool | None = None,
) -> Axes:
    """Draw a forest plot of the tests, and below it one of their differences.

    Parameters
    ----------
    result : IntervalResult, or a dict of them
        A dict gives one group of rows per key, as from `pattern_intervals`.
    ax : Axes, or two of them, optional
        One takes all the rows.
    differences : bool, optional
        Whether to draw them. By default they are drawn if there are at most 15, as of six tests.

    Returns
    -------
    Axes
        Those of the tests.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets, plot
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> plot.intervals(GaussianMixtureROC2().fit(X, y).confidence_interval()).get_xlabel()
    'AUC, with 95% interval'
    """
    if isinstance(result, SubgroupResult | PopulationResult):
        raise TypeError(
            f"A {type(result).__name__} has a row for each group. Draw it with plot.subgroups."
        )
    groups = dict(result) if isinstance(result, Mapping) else {(): result}
    if not groups or not all(isinstance(each, IntervalResult) for each in groups.values()):
        raise TypeError(
            "result must come from confidence_interval or pattern_intervals, and not be empty; "
            f"got {type(result).__name__}."
        )
    if differences is not None:
        check_flag("differences (unless None)", differences)
    first = next(iter(groups.values()))
    n_pairs = sum(len(each._pairs()) for each in groups.values())
    drawn = n_pairs <= _MOST_DIFFERENCES if differences is None else differences
    alone = all(len(each.names) == 1 for each in groups.values())
    tests = []
    pairs = []
    for group, each in groups.items():
        rows = [each._at(j) for j in range(len(each.names))]
        rows += [each._at(*pair) for pair in each._pairs() if drawn]
        for i, row in enumerate(rows):
            label = literal(_row_name(group, each, row.name, alone), 3)
            if i < len(each.names):
                tests.append(_Row(label, row, colour(i), marker(i)))
            else:
                pairs.append(_Row(label, row, "black", "D"))

    title = axis_label(first, f" of {first.names[0]}" if alone and () not in groups else "")
    if differences is None and not drawn:
        title += f"\nNot shown: {n_pairs} differences"
    parts = [(tests, title), (pairs, literal(f"Difference, with {first._kind}", 3))]
    if not pairs or (ax is not None and not np.iterable(ax)):
        parts = [(tests + pairs, title)]
    axes = _forest_axes([rows for rows, _ in parts], ax)
    for (own, label), panel in zip(parts, axes.flat, strict=True):
        _forest(own, label, panel)
    drawn_on(axes)
    return axes.flat[0]


class _Row(NamedTuple):
    label: str
    interval: Interval
    colour: str
    marker: str


def _forest_axes(parts: list[list[_Row]], ax: Any) -> Array:
    """Return (parts, 1) axes, with the same height for a row in each."""
    if ax is not None:
        return panels(np.ravel(ax)[: len(parts)], (len(parts), 1), 0)
    labels = [row.label for rows in parts for row in rows]
    n_lines = max(label.count("\n") for label in labels) + 1
    height = 0.8 * len(parts) + (0.05 + LINE * n_lines) * len(labels)
    figure = new_figure(COLUMN if max(map(len, labels)) <= _SHORT else PAGE, height)
    axes = figure.subplots(len(parts), 1, squeeze=False, height_ratios=list(map(len, parts)))
    for each in axes.flat:
        for_print(each)
    return axes


def _forest(rows: list[_Row], title: str, ax: Any) -> None:
    name_lines(ax, _reference_lines([row.interval for row in rows]))
    for y, row in enumerate(rows):
        ax.plot([row.interval.low, row.interval.high], [y, y], color=row.colour, linewidth=1.4)
        ax.plot(row.interval.estimate, y, row.marker, color=row.colour, markersize=4)
    ax.set_yticks(range(len(rows)), [row.label for row in rows])
    ax.locator_params(axis="x", nbins=4 if ax.figure.get_figwidth() < PAGE else 6)
    numbers_beside(ax, [row.interval for row in rows])
    ax.set(xlabel=title, ylim=(len(rows) - 0.5, -0.5))


def _reference_lines(rows: Iterable[Interval]) -> dict[float, str]:
    """Name the value that each row is tested against."""
    lines = {}
    for row in rows:
        if row._null is not None:
            name = (row._source and row._source.null_name) or "chance"
            lines[row._null] = (
                name.capitalize() if row._quantity.if_equal is None else "No difference"
            )
    return lines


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
    nulls = sorted(set(result.nulls.values()))
    for null in nulls:
        ax.axhline(null, **REFERENCE)
    handles = []
    labels = []
    for i, row in enumerate(zip(*result.results, strict=True)):
        estimate, low, high = np.transpose([(each.estimate, each.low, each.high) for each in row])
        ax.fill_between(result.values, low, high, color=colour(i), alpha=0.18, linewidth=0)
        handles += ax.plot(result.values, estimate, marker=marker(i), markersize=3, **line(i))
        labels.append(row[0].name)
        for point in result.tipping_points.get(row[0].name, ()):
            ax.plot(point, result.nulls[row[0].name], "X", color=colour(i), markersize=9)
    if nulls:
        handles.append(key(**REFERENCE))
        labels.append(f"Tested against {' and '.join(f'{null:.3g}' for null in nulls)}")
    if any(map(len, result.tipping_points.values())):
        handles.append(key(marker="X", color="black", linestyle=""))
        labels.append("The conclusion changes")
    if isinstance(result, ReferenceSweep) and np.any(result.contradicted):
        handles.append(key(color=GREY, alpha=0.15, linewidth=7))
        labels.append("The data contradict it")
        values = result.values
        edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
        for i in np.flatnonzero(result.contradicted).tolist():
            ax.axvspan(edges[i], edges[i + 1], color=GREY, alpha=0.15, linewidth=0)
    ax.set(xlabel=literal(result._axis, 2.9), ylabel=axis_label(result.results[0]))
    legend_above(ax, handles, labels)
    return ax


def _prior_sweep(result: PriorSweep, ax: Any) -> Any:
    """Each test has a row, with one interval for each prior."""
    first = next(iter(result.results.values()))
    n_priors = len(result.results)
    names = first.names[:1] if first.measure.startswith("Prevalence") else first.names
    ax = single(ax, (COLUMN, 0.8 + len(names) * max(0.11 * (n_priors + 1), 0.5)))
    handles = []
    for i, own in enumerate(result.results.values()):
        rows = [own._at(j) for j in range(len(names))]
        places = np.arange(len(names)) + (i - (n_priors - 1) / 2) / (n_priors + 1)
        ax.hlines(places, [r.low for r in rows], [r.high for r in rows], colour(i), linewidth=1.4)
        estimates = [row.estimate for row in rows]
        handles += ax.plot(estimates, places, marker(i), color=colour(i), markersize=4)
    one_value = len(names) < len(first.names)  # a prevalence belongs to no one test
    ax.set_yticks(range(len(names)), ["" if one_value else literal(name, 1) for name in names])
    ax.set(xlabel=axis_label(first), ylim=(len(names) - 0.5, -0.5))
    legend_above(ax, handles, list(map(str, result.results)))
    return ax


def numbers_beside(ax: Any, rows: Sequence[Interval | None]) -> None:
    texts_beside(ax, [format_estimate(i) if i else "none" for i in rows])


def axis_label(result: IntervalResult | SubgroupResult, subject: str = "") -> str:
    return literal(f"{result.measure}{subject}, with {result._kind}", 2.4)


def _row_name(pattern: Any, result: IntervalResult, name: str, alone: bool) -> str:
    group = result._subgroup or ", ".join(
        map(str, pattern if isinstance(pattern, tuple) else [pattern])
    )
    if not group:
        return name
    return group if alone else f"{group}: {name}"


@legible
def subgroups(
    result: SubgroupResult | PopulationResult,
    test: str | int = 0,
    *,
    naive: bool = False,
    ax: Axes | None = None,
    heterogeneity: bool = False,
    over_time: bool = False,
) -> Any:
    """Draw one test's interval in each subgroup, with a line at the mean over the groups.

    Parameters
    ----------
    result : SubgroupResult or PopulationResult
        That of `population_intervals` is drawn with the overall prevalence and each probability
        of being free of disease. More than 40 populations are sorted, and not named.
    test : str or int, default=0
    naive : bool, default=False
        Also mark the estimate from the labels at their word, or from the verified alone. For
        `prevalence_table`, that is the apparent prevalence.
    ax : Axes, optional
    heterogeneity : bool, default=False
        In place of the mean, draw the pooled value of `SubgroupResult.heterogeneity` as a diamond,
        and the prediction interval for a new group as a bar.
    over_time : bool, default=False
        Put the groups along the horizontal axis, and leave out the mean. Dates and numbers are
        spaced by their values, and other groups evenly, in their order. If several columns are
        crossed, the first goes along the axis, and each group of the others has a line.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from rocmix import VerificationBiasedVUS, datasets, plot
    >>> X, y, _ = datasets.hsieh(2, 600, verification=0.7).sample(0)
    >>> model = VerificationBiasedVUS(subgroup=2).fit(np.c_[X, np.arange(600) % 3], y)
    >>> plot.subgroups(model.subgroup_intervals(), naive=True).get_xlabel()
    'AUC of x0, with 95% interval'
    """
    if isinstance(result, PopulationResult):
        if test != 0 or naive or heterogeneity or over_time:
            raise ValueError(
                "over_time, test, naive and heterogeneity are for a result of subgroup_intervals. "
                "Leave them out: the populations' prevalences belong to no one test, and their SD "
                "is `spread`."
            )
        return population_forest(result, ax)
    if not isinstance(result, SubgroupResult):
        raise TypeError(
            "result must come from subgroup_intervals or population_intervals, or from "
            "prevalence_table with by; "
            f"got {type(result).__name__}."
        )
    if naive and result._naive is None:
        raise ValueError(
            "This result has no naive estimate. There is one where each subgroup is fitted alone, "
            "and its fit corrects for unverified subjects or for a fallible label. Leave naive out."
        )
    position = find_test(test, result.names)
    check_flag("heterogeneity", heterogeneity)
    check_flag("over_time", over_time)
    if over_time:
        if heterogeneity:
            raise ValueError("heterogeneity is drawn on the forest plot. Leave over_time out.")
        return _over_time(result, position, naive, single(ax))
    summary = result.heterogeneity(position) if heterogeneity else None
    rows = [(title, own._at(position) if own else None) for title, own in result._rows()]
    last = len(rows) - 1
    if summary:
        rows[last:] = [("Pooled", summary.pooled), ("Prediction interval", None)]
    intervals = [interval for _, interval in rows]
    texts = [format_estimate(interval) if interval else "none" for interval in intervals]
    heading = literal(result._column, 1)
    if heading.replace("\n", " ") != result._column:  # a long name breaks best at an underscore
        heading = literal(result._column.replace("_", "_\n", 1), 1)
    ax = single(ax, (COLUMN, 1.05 + 0.25 * len(rows) + LINE * heading.count("\n")))
    centre = summary.pooled.estimate if summary else result.adjusted.estimates[position]
    ax.axvline(centre, **REFERENCE)
    handles = []
    for y, interval in enumerate(intervals[:last] if summary else intervals):
        if interval:
            ax.plot([interval.low, interval.high], [y, y], color=colour(0), linewidth=1.4)
            shape = "D" if y == last else "o"
            handles += ax.plot(interval.estimate, y, shape, color=colour(0), markersize=4.5)
    if summary:
        corners = [summary.pooled.low, centre, summary.pooled.high, centre]
        ax.fill(corners, last + np.array([0, 0.3, 0, -0.3]), color=colour(0), zorder=3)
        bar = {"color": colour(0), "linewidth": 4, "solid_capstyle": "butt"}
        ax.plot(summary.prediction, [last + 1] * 2, **bar)
        texts[-1] = summary._limits_in_words
    if naive and result._naive is not None:
        places = range(len(result.groups))
        crosses = ax.plot(result._naive[:, position], places, "x", color=colour(1), markersize=5)
        legend_above(ax, [handles[0], *crosses], ["Corrected", result._naive_name])
    ax.set_yticks(range(len(rows)), [literal(title, 1) for title, _ in rows])
    texts_beside(ax, texts)
    subject = "" if result._one_value else f" of {result.names[position]}"
    ax.set_xlabel(axis_label(result, subject))
    head_rows(ax, heading, len(rows))
    return ax


def _times_and_series(result: SubgroupResult) -> tuple[str, list[Any], list[str]]:
    """Return the horizontal axis's name, each group's value on it, and the name of its line.

    Of crossed groups, such as "1, female", the first column is the time and the rest is the line.
    """
    columns = _COMMA.split(result._column)
    parts = [_COMMA.split(str(group)) for group in result.groups]
    if len(columns) == 1 or any(len(own) != len(columns) for own in parts):
        return result._column, list(result.groups), [""] * len(parts)
    times: list[Any] = [own[0] for own in parts]
    for read in (int, float, date.fromisoformat):
        with suppress(ValueError):
            times = [read(time) for time in times]
            break
    named = [zip(columns[1:], own[1:], strict=True) for own in parts]
    return columns[0], times, [", ".join(map(" = ".join, own)) for own in named]


def _over_time(result: SubgroupResult, test: int, naive: bool, ax: Any) -> Any:
    from matplotlib.transforms import offset_copy

    column, times, series = _times_and_series(result)
    groups = list(dict.fromkeys(times))
    dated = all(isinstance(group, date) for group in groups)
    spaced = dated or all(type(group) in (int, float) for group in groups)
    places = list(groups if spaced else range(len(groups)))
    names = list(dict.fromkeys(series))
    handles = []
    crosses = []
    for i, name in enumerate(names):
        members = [g for g, own in enumerate(series) if own == name]
        x = [places[groups.index(times[g])] for g in members]
        rows = [result[result.groups[g]]._at(test) for g in members]
        style = {"color": colour(i), "marker": marker(i), "markersize": 4.5, "linewidth": 0.6}
        handles += ax.plot(x, [row.estimate for row in rows], **style)
        low, high = [row.low for row in rows], [row.high for row in rows]
        drawn = [handles[-1], ax.vlines(x, low, high, colour(i), linewidth=1.4)]
        if naive and result._naive is not None:
            shade = colour(1) if len(names) == 1 else "black"
            crosses = ax.plot(x, result._naive[members, test], "x", color=shade, markersize=5)
        aside = (i - (len(names) - 1) / 2) * min(5, 15 / len(names))  # points, so that bars show
        for each in [*drawn, *crosses] if aside else []:
            each.set_transform(offset_copy(ax.transData, ax.figure, aside, units="points"))
    if crosses or len(names) > 1:
        labels = [name or "Corrected" for name in names] + [result._naive_name] * len(crosses)
        legend_above(ax, handles + crosses, labels)
    if not spaced or len(groups) <= _MOST_TICKS:
        step = -(-len(groups) // _MOST_TICKS)
        ax.set_xticks(places[::step], [literal(str(group), 1) for group in groups[::step]])
    if dated or sum(len(str(group)) for group in groups[:_MOST_TICKS]) > _MOST_LEVEL:
        for label in ax.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
    subject = "" if result._one_value else f" of {result.names[test]}"
    ax.set(xlabel=literal(column, 2.4), ylabel=axis_label(result, subject))
    return ax


@legible
def readers(result: ReaderResult, *, ax: Axes | None = None) -> Any:
    """Draw each reader, joined across the arms, beside each arm's mean and its interval.

    Parameters
    ----------
    result : ReaderResult
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import EmpiricalROC, compare_readers, datasets, plot
    >>> design = datasets.ReaderDesign([0.8, 0.9])
    >>> ci = EmpiricalROC().fit(*design.sample(0)[:2]).confidence_interval()
    >>> plot.readers(compare_readers(ci, design.arms)).get_ylabel()
    'AUC'
    """
    if not isinstance(result, ReaderResult):
        raise TypeError(f"result must come from compare_readers; got {type(result).__name__}.")
    ax = single(ax)
    places = np.arange(len(result.arms))
    read = ~result._is_algorithm
    style = {"color": GREY, "linewidth": 0.6, "markersize": 3.5, "markerfacecolor": "white"}
    lines = ax.plot(places[read] - _BESIDE, result.estimates[read], "o-", **style)
    means = [result._at(i) for i in range(len(places))]
    ax.vlines(places, [m.low for m in means], [m.high for m in means], colour(0), linewidth=1.4)
    marks = ax.plot(places, [m.estimate for m in means], "D", color=colour(0), markersize=5)
    ax.set_xticks(places, [literal(arm, 2.8 / len(places)) for arm in result.arms])
    ax.set(xlim=(-0.6, len(places) - 0.5), ylabel=literal(result.measure, 2.4))
    level = 100 * result._result.confidence_level
    legend_above(ax, [lines[0], *marks], ["A reader", f"The arm, with {level:g}% interval"])
    return ax
