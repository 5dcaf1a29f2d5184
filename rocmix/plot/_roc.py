"""ROC curves with their pointwise bands, and ROC surfaces with their contour maps."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, check_choice
from .._distributions import CRITERIA
from .._intervals import IntervalResult
from .._intervals.model import BEST_FIT, Model
from .._intervals.plan import AT_THE_EDGE
from .._measures import Measure, Sensitivity, SensitivityAtSpecificity, Specificity
from .._reports.curves import roc_curve, roc_surface
from .._reports.cutoffs import Rated
from .._reports.description import class_name
from .._study import find_tests
from .._types import Criterion, MethodName, Names
from ._style import (
    COLUMN,
    GREY,
    LINE,
    PAGE,
    colour,
    drawn_on,
    fitted,
    for_print,
    key,
    legend_above,
    legible,
    line,
    literal,
    marker,
    new_figure,
    panels,
    single,
    text_size,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._intervals import IntervalMethod
    from .._models.estimator import ROCEstimator

_CHANCE = {"color": GREY, "linewidth": 0.5}
EXTRAPOLATED = ", extrapolated: not identified"  # in a legend
BAND_POINTS = (1 - np.cos(np.linspace(0, np.pi, 33)[1:-1])) / 2  # closer near the corners
_SURFACE_POINTS = 41
_CONTOUR_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


@legible
def roc(
    model: ROCEstimator,
    *,
    tests: Names = None,
    confidence_level: float | None = 0.95,
    method: IntervalMethod | MethodName = "auto",
    naive: bool = False,
    ax: Axes | None = None,
    thresholds: ArrayLike | Criterion | None = None,
    view: Literal["both", "surface", "contours"] = "both",
    readers: Names | Mapping[Any, Any] = None,
) -> Any:
    """Draw ROC curves with confidence bands for two classes, or ROC surfaces for three.

    Parameters
    ----------
    model : fitted rocmix estimator
    tests : list of str or int, optional
        The default is all of them.
    confidence_level : float or None, default=0.95
        Of the pointwise bands around curves; None draws none.
    method : IntervalMethod or str, default="auto"
    naive : bool, default=False
        Also draw what the labels give when taken at their word. A mixture has no such curve.
    ax : Axes, optional
        For surfaces, one 3-D axes per test; for contours, one plain axes per test.
    thresholds : array-like, or "youden", "closest" or "volume", optional
        Mark these on the curves, with the intervals of the sensitivity and specificity there. Give
        them as for `Sensitivity`, or name a criterion of `optimal_thresholds`.
    view : {"both", "surface", "contours"}, default="both"
        For three classes. "both" puts each surface's contour map beside it, and returns the
        surfaces' axes. Given `ax`, it draws the surfaces alone.
    readers : list or dict, optional
        Columns to draw as points, and by default not as curves. A dict gives each one's threshold.
        A list gives every operating point, which for a yes/no reading is one.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets, plot
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> plot.roc(GaussianMixtureROC2().fit(X, y)).get_ylabel()
    'Sensitivity'
    """
    inner = fitted(model, "rocmix estimator")
    points = {} if readers is None else _reader_points(inner, readers)
    chosen = [
        j for j in find_tests(tests, inner.study.names) if tests is not None or j not in points
    ]
    check_choice("view", view, ("both", "surface", "contours"))
    if thresholds is not None and inner.study.n_classes > 2:
        raise ValueError("Thresholds are marked on two-class curves. Use plot.histogram for more.")
    uncorrected = model._naive() if naive else None
    if naive and uncorrected is None:
        raise ValueError(
            "naive=True is for the verification estimators and others that use labels; a mixture "
            "has no such curve."
        )
    if inner.study.n_classes == 3:
        model._warn_if_extrapolated("The ROC surface is")
        return surfaces(inner, uncorrected, chosen, view, ax, inner.reported.volume()[0])
    if inner.study.n_classes > 3:
        raise ValueError(
            f"{inner.study.n_classes} classes have no ROC curve or surface to draw. Use "
            "plot.intervals, or merge classes."
        )
    if isinstance(thresholds, str) and thresholds in CRITERIA:
        thresholds = model.optimal_thresholds(thresholds)  # type: ignore[arg-type]
    rates = [] if thresholds is None else [Specificity(thresholds), Sensitivity(thresholds)]
    heights = [SensitivityAtSpecificity(float(point)) for point in BAND_POINTS]
    bands = band_intervals(model, confidence_level, method, heights)
    marks = []
    if rates:
        marks = model._intervals(confidence_level or 0.95, method, rates)
        model._warn_of(*marks)
    own = ax is None
    ax = single(ax, (COLUMN, 3.5))
    handles, labels = _curves(inner, uncorrected, chosen, bands, ax, inner.reported.volume()[0])
    for test in chosen if rates else ():
        (cut,) = rates[0]._table(inner.study.n_tests, 2, object)[test]
        handles.append(_mark(ax, test, *(each._at(test) for each in marks)))
        labels.append(
            f"{inner.study.names[test]} at {cut if isinstance(cut, str) else f'{cut:.4g}'}"
        )
    if points:
        style = {"color": "black", "markerfacecolor": "none", "markersize": 4}
        handles += ax.plot(*np.hstack(list(points.values())), "o", **style)
        labels.append("Readers")
    return _finish(ax, own, handles, labels, band_notes(inner, bands, "Curves and AUCs"))


@legible
def reported_roc(
    estimator: ROCEstimator, tests: list[int], result: IntervalResult, rated: Sequence[Rated]
) -> Any:
    """Draw the curves for a page whose table is `result`, with that table's numbers.

    Where it gives posterior medians and not the single best fit, so do the curves.
    """
    model = estimator._fitted_model()
    by_medians = result._credible and model.estimate_name == BEST_FIT
    areas = model.reported.volume()[0]
    if result.measure in ("AUC", "VUS"):
        areas = result.estimates
    elif by_medians:
        areas = None
    if model.study.n_classes == 3:
        return surfaces(model, None, tests, "both", None, areas)
    ax = single(None, (COLUMN, 3.5))
    handles, labels = _curves(model, None, tests, [], ax, areas)
    corners = {each.test: each for each in rated if each.cut_off is None}
    for place, test in enumerate(tests):
        if test in corners:  # the page gives no AUC for it
            labels[place] = f"{model.study.names[test]} (yes/no)"
            handles[place].set(marker="o", markevery=[1])
    if not by_medians:
        return _finish(ax, True, handles, labels, band_notes(model, [], "Curves"))

    heights = [SensitivityAtSpecificity(float(point)) for point in BAND_POINTS]
    points = estimator._intervals(result.confidence_level, result._strategy, heights)
    for test, curve in zip(tests, handles, strict=True):
        x = 1 - BAND_POINTS
        y = [point.estimates[test] for point in points]
        if test in corners:
            x = np.array([1 - corners[test].specificity])
            y = [corners[test].sensitivity]
        curve.set_data([1, *x, 0], [1, *y, 0])
    return _finish(ax, True, handles, labels, ["Curves: posterior median"])


def _finish(ax: Any, own: bool, handles: list[Any], labels: list[str], notes: list[str]) -> Any:
    notes = ["1 - specificity", *notes]
    ax.set(xlabel=literal("\n".join(notes), 3.2), ylabel="Sensitivity")
    if own:  # a fixed aspect would defeat the layout, so the figure's height keeps the axes square
        ax.figure.set_figheight(3.25 + LINE * len(notes))
    else:
        ax.set_aspect("equal")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    legend_above(ax, [*handles, key(**_CHANCE)], [*labels, "Chance"], columns=1)
    return ax


def _curves(
    model: Model, naive: Any, tests: list[int], bands: list[Any], ax: Any, areas: Array | None
) -> tuple[list[Any], list[str]]:
    """Return the legend's handles and labels. A naive curve is a thin copy of its test's line."""
    ax.plot([0, 1], [0, 1], **_CHANCE)
    kinds = [(model.reported, 1.4, "", areas)]
    if model.unreached:  # the band holds the worst cases
        kinds = [(model.reported, 0.6, EXTRAPOLATED, None)]
    if naive:
        kinds.append((naive.classes, 0.6, f", {naive.name}", naive.classes.volume()[0]))
    handles = []
    labels = []
    for test in tests:
        shade(ax, 1 - BAND_POINTS, bands, test, len(tests))
        for classes, width, suffix, own in kinds:
            curve = roc_curve(classes, test)
            style = line(test) | {"linewidth": width}
            handles += ax.plot(1 - curve.specificity, curve.sensitivity, **style)
            area = "" if own is None else f" (AUC {own[test]:.3f})"
            labels.append(f"{model.study.names[test]}{suffix}{area}")
    return handles, labels


def _reader_points(model: Model, readers: Any) -> dict[int, Array]:
    """Return each reader's (2, points) false-positive rates and sensitivities."""
    study = model.study
    points = {}
    if study.n_classes != 2:
        raise ValueError("Readers are marked on two-class curves. Use plot.readers for more.")
    by_name = isinstance(readers, Mapping)
    for i, test in enumerate(find_tests(list(readers) if by_name else readers, study.names)):
        below = model.reported.operating_points(test).below[0, :, 1:-1]
        if by_name:
            cut = study.layout.encode_threshold(test, list(readers.values())[i])
            below = model.reported.cdf(np.full((1, study.n_tests, 1), cut))[0, test]
        points[test] = 1 - below
    return points


def _mark(ax: Any, test: int, specificity: Any, sensitivity: Any) -> Any:
    x = 1 - specificity.estimate
    y = sensitivity.estimate
    ax.plot([1 - specificity.high, 1 - specificity.low], [y, y], color="black", linewidth=0.7)
    ax.plot([x, x], [sensitivity.low, sensitivity.high], color="black", linewidth=0.7)
    return ax.plot(x, y, marker(test), color=colour(test), markeredgecolor="black", markersize=5)[0]


def band_intervals(
    estimator: Any, level: float | None, method: Any, measures: Sequence[Measure]
) -> list[IntervalResult]:
    """Return a result for each point, or with no level none."""
    if level is None:
        return []
    bands = estimator._intervals(level, method, measures)
    # A band may well reach the edge in a corner, and have no width there.
    warnings = tuple(w for band in bands for w in band._draws.warnings if AT_THE_EDGE not in w)
    estimator._warn_of(replace(bands[0], warnings=warnings))
    return bands


def shade(
    ax: Any,
    places: Array,
    bands: Sequence[IntervalResult],
    test: int,
    n_tests: int,
    to_axis: Callable[[Array], Array] = np.asarray,
) -> None:
    if bands:
        low, high = to_axis(np.transpose([(i.low, i.high) for i in (b._at(test) for b in bands)]))
        opacity = 0.3 / (n_tests + 1) ** 0.6
        ax.fill_between(places, low, high, color=colour(test), alpha=opacity, linewidth=0)


def band_notes(model: Model, bands: Sequence[IntervalResult], drawn: str) -> list[str]:
    """Say what the curves and the bands are."""
    notes = []
    if model.estimate_name != "estimate":
        notes.append(f"{drawn}: {model.estimate_name}")
    if bands:
        notes.append(f"Bands: pointwise {min((band._kind for band in bands), key=len)}s")
    return notes


def surfaces(
    model: Model, naive: Any, tests: list[int], view: str, ax: Any, volumes: Array | None
) -> Any:
    """Give each test a row, with its one of the (tests,) `volumes` in the title."""
    titles = [
        name if volumes is None else f"{name} (VUS {volumes[test]:.3f})"
        for test, name in enumerate(model.study.names)
    ]
    if ax is not None:
        draw = _contours if view == "contours" else _surface
        axes = panels(ax, (1, len(tests)), 0)
        for test, panel in zip(tests, axes.flat, strict=True):
            draw(model, naive, test, titles[test], panel)
        return drawn_on(axes)
    views = {"surface": [_surface], "contours": [_contours], "both": [_surface, _contours]}[view]
    figure = new_figure(PAGE if view == "both" else COLUMN, 3.4 * len(tests))
    grid = figure.add_gridspec(len(tests), len(views))
    first = []
    for row, test in enumerate(tests):
        for column, draw in enumerate(views):
            panel = figure.add_subplot(
                grid[row, column], projection="3d" if draw is _surface else None
            )
            draw(model, naive, test, titles[test], for_print(panel))
            if column == 0:
                first.append(panel)
    return drawn_on(np.array(first))


def _axis_names(model: Model, inches: float) -> list[str]:
    rates = ("Specificity", "True-class rate", "Sensitivity")
    pairs = zip(rates, model.labels, strict=True)
    return [literal(f"{rate} ({class_name(label)})", inches) for rate, label in pairs]


def _kind(model: Model) -> str:
    return "" if model.estimate_name == "estimate" else f"\nSurface: {model.estimate_name}"


def _surface(model: Model, naive: Any, test: int, title: str, ax: Any) -> None:
    if ax.name != "3d":
        raise ValueError(
            "A ROC surface needs 3-D axes: plt.subplot(projection='3d'). On plain axes, pass "
            "view='contours'."
        )
    title += _kind(model)
    surface = roc_surface(model.reported, test, _SURFACE_POINTS)
    ax.plot_surface(*surface, cmap="viridis", vmin=0, vmax=1, linewidth=0, alpha=0.9)
    if naive is not None:
        title += f"\nWires: {naive.name} (VUS {naive.classes.volume()[0, test]:.3f})"
        wires = roc_surface(naive.classes, test, _SURFACE_POINTS)
        ax.plot_wireframe(*wires, rstride=4, cstride=4, color=colour(1), linewidth=0.6)
    healthy, middle, diseased = _axis_names(model, 1.8)
    ax.set(xlabel=healthy, ylabel=diseased, zlabel=middle, xlim=(0, 1), ylim=(0, 1), zlim=(0, 1))
    ax.set_title(literal(title, 3.3), fontsize=text_size(ax))
    ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    ax.set_yticks([0, 0.5, 1], ["0", "0.5", ""])  # the axes meet, and share a label
    ax.set_zticks([0, 0.5, 1], ["", "0.5", "1"])
    ax.tick_params(pad=0)
    ax.view_init(elev=24, azim=38)
    ax.set_box_aspect((1, 1, 0.9), zoom=0.78)


def _contours(model: Model, naive: Any, test: int, title: str, ax: Any) -> None:
    """Each line joins the pairs of thresholds that get one share of the middle class right."""
    surface = roc_surface(model.reported, test, 101)
    shades = ax.contourf(*surface, levels=[0, *_CONTOUR_LEVELS, 1], cmap="Blues")
    ax.contour(*surface, levels=_CONTOUR_LEVELS, colors="black", linewidths=0.5)
    healthy, middle, diseased = _axis_names(model, 2.6)
    ax.set(xlabel=healthy, ylabel=diseased, aspect="equal")
    ax.set_title(literal(title + _kind(model), 2.4), fontsize=text_size(ax))
    scale = ax.figure.colorbar(
        shades, cax=ax.inset_axes([1.04, 0, 0.05, 1]), spacing="proportional"
    )
    scale.set_label(middle, fontsize=text_size(ax))
    scale.ax.tick_params(labelsize=text_size(ax))
