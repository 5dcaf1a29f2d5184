"""One test's results, with its classes, detection limits and cut-offs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_floats
from .._intervals.model import BEST_FIT, Model
from .._measures import Measure
from .._reports.cutoffs import format_cut_off, rule
from .._reports.description import class_names
from .._study import find_test
from .._study.study import MOST_RATINGS
from ._style import (
    GREY,
    REFERENCE,
    colour,
    fitted,
    legend_above,
    legible,
    line,
    literal,
    log_axis,
    single,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.estimator import ROCEstimator


@legible
def histogram(
    model: ROCEstimator,
    test: str | int = 0,
    *,
    threshold: Measure | ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one test's results, with the fitted classes, any detection limit and the cut-off.

    Results at a limit are a hatched bar just beyond it.

    Parameters
    ----------
    model : fitted rocmix estimator
    test : str or int, default=0
    threshold : Measure, float or list of float, optional
        The cut-offs to mark. A measure, such as ``ThresholdAtSpecificity(0.99)``, is drawn with its
        95% interval. The default is Youden's.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import EmpiricalROC, datasets, plot
    >>> X, _, y = datasets.hsieh(1).sample(0)
    >>> plot.histogram(EmpiricalROC().fit(X, y), threshold=1.2).get_ylabel()
    'Subjects'
    """
    inner = fitted(model, "rocmix estimator")
    study = inner.study
    position = find_test(test, inner.study.names)
    sides = np.zeros(len(study.counts)) if study.sides is None else study.sides[:, position]
    ax = single(ax)
    handles, labels = draw_results(
        inner, position, study.tests[:, position], sides, study.counts, ax
    )
    cuts = model.optimal_thresholds()[position]
    name = "Cut-off (Youden)"
    if isinstance(threshold, Measure):
        result = model.confidence_interval(measure=threshold)
        found = result._at(position)
        ax.axvspan(found.low, found.high, color=colour(4), alpha=0.25, linewidth=0)
        cuts = np.array([found.estimate])
        name = f"{result.measure}, with {result._kind}"
    elif threshold is not None:
        cuts = np.ravel(as_floats("threshold", threshold))
        name = "Cut-off"
    written = [format_cut_off(study, position, cut) for cut in cuts]
    span = ax.get_xlim()
    lines = [ax.axvline(cut, color="black", linewidth=0.9) for cut in cuts]
    handles.append(lines[0])
    ax.set_xlim(span)
    legend_above(ax, handles, [*labels, f"{name}: {', '.join(written)}"])
    return ax


@legible
def reported_histogram(model: Model, test: int, cuts: Sequence[float]) -> Axes:
    """Draw it for a report, whose tables have the classes' shares and these cut-offs."""
    study = model.study
    sides = np.zeros(len(study.counts)) if study.sides is None else study.sides[:, test]
    ax = single(None)
    handles, labels = draw_results(model, test, study.tests[:, test], sides, study.counts, ax)
    labels[: study.n_classes] = class_names(model.labels)
    span = ax.get_xlim()
    lines = [ax.axvline(cut, color="black", linewidth=0.9) for cut in cuts]
    ax.set_xlim(span)
    if lines:
        labels.append(f"Cut-off: {rule(study, test, np.array(cuts))}")
    legend_above(ax, [*handles, *lines[:1]], labels)
    return ax


def draw_results(
    model: Any, test: int, column: Array, sides: Array, counts: Array, ax: Any
) -> tuple[list[Any], list[str]]:
    """Draw the bars and the classes. Return the legend's handles and labels."""
    kept = ~np.isnan(column)
    log = is_logarithmic(model)
    sides = sides[kept]
    counts = counts[kept]
    places = np.log(column[kept]) if log else column[kept]
    back = np.exp if log else np.asarray
    edges = _edges(places, counts.sum(), model.discrete)
    if model.discrete and (unit := _unit_of_skew(places, counts, edges)):
        edges = unit * np.sinh(_edges(np.arcsinh(places / unit), counts.sum(), True))
        ax.set_xscale("symlog", linthresh=unit, linscale=0.4)
    width = edges[1] - edges[0]
    inside = np.clip(back(places), back(edges[0]), back(edges[-1]))
    grey = {"color": "#DDDDDD", "edgecolor": "white"}
    bars = ax.hist(inside, back(edges), weights=counts * (sides == 0), **grey)[2]
    if not model.discrete:
        grid = back(np.linspace(edges[0] - width, edges[-1] + width, 300))
        densities = model.densities(test, grid)
        heights = densities * _subjects(model, counts) * width * (grid if log else 1)
        handles = [ax.plot(grid, own, **line(k))[0] for k, own in enumerate(heights)]
    else:
        below = model.fitted.cdf(np.tile(edges, (1, model.study.n_tests, 1)))[0, test]
        heights = np.diff(below) * model.study.signs[test] * _subjects(model, counts)
        handles = [ax.stairs(own, edges, **line(k)) for k, own in enumerate(heights)]
        _name_ratings(model, test, ax)
    handles.append(bars[0])
    labels = [*class_labels(model), "All results"]
    bar = None
    for side in (-1, 1):
        for limit in np.unique(places[sides == side]):
            ends = back(np.sort([limit, limit + side * width]))
            height = counts[(sides == side) & (places == limit)].sum()
            style = {"facecolor": "none", "edgecolor": GREY, "hatch": "////", "linewidth": 0.6}
            bar = ax.bar(ends[0], height, ends[1] - ends[0], align="edge", **style)
            ax.axvline(back(limit), **REFERENCE)
    if bar:
        handles.append(bar)
        labels.append("Beyond a detection limit")
    note = f"\nClasses: {BEST_FIT}" if model.estimate_name == BEST_FIT else ""
    ylabel = "Subjects, weighted" if model.study.weighted else "Subjects"
    ax.set(xlabel=literal(model.study.names[test] + note), ylabel=ylabel)
    whole_ticks(ax.yaxis)
    if log:
        log_axis(ax, "x")
    return handles, labels


def class_labels(model: Model) -> list[str]:
    shares = zip(class_names(model.labels), model.fitted.prevalence[0], strict=True)
    return [f"{name} ({share:.0%})" for name, share in shares]


def is_logarithmic(model: Any) -> bool:
    return not model.discrete and model.logarithmic


def _subjects(model: Model, counts: Array) -> Array:
    """Return (classes, 1): the subjects of each class among those drawn, any panel's included."""
    sizes = model.subjects_by_class
    return sizes[:, None] * counts.sum() / sizes.sum()


def _edges(places: Array, n_subjects: float, discrete: bool) -> Array:
    """A rating gets a bar of its own. Otherwise the ends lie just outside the values."""
    levels = np.unique(places)
    if discrete and len(levels) <= MOST_RATINGS:
        half = np.diff(levels).min() / 2 if len(levels) > 1 else 0.5
        return np.concatenate(
            [levels[:1] - half, (levels[1:] + levels[:-1]) / 2, levels[-1:] + half]
        )
    margin = 1e-9 * np.ptp(levels)
    n_bins = int(np.clip(2.5 * n_subjects ** (1 / 3), 10, 50))
    return np.linspace(levels[0] - margin, levels[-1] + margin, n_bins + 1)


def _unit_of_skew(places: Array, counts: Array, edges: Array) -> float:
    """Return where a logarithmic axis should turn linear, or 0 if a linear one serves.

    It does not if its first bar holds over 40% of the subjects, with many distinct results.
    """
    first = places < edges[1]
    if counts[first].sum() < 0.4 * counts.sum() or len(np.unique(places[first])) <= MOST_RATINGS:
        return 0.0
    return float(10 ** np.floor(np.log10(np.quantile(np.abs(places[places != 0]), 0.1))))


def _name_ratings(model: Model, test: int, ax: Any) -> None:
    layout = model.study.layout
    column = model.study.tests[:, test]
    levels = np.unique(column[~np.isnan(column)])
    if len(levels) <= MOST_RATINGS and not (levels % 1).any():  # fractions are measurements
        names = (layout.decode(layout.tests[test], level) for level in levels)
        ax.set_xticks(levels, [literal(name, 2.8 / len(levels)) for name in names])
