"""ROC surfaces, and their contour maps."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array
from .._intervals.model import Model
from .._reports.curves import roc_surface
from .._reports.description import class_name
from ._style import (
    COLUMN,
    PAGE,
    colour,
    drawn_on,
    for_print,
    literal,
    new_figure,
    panels,
    text_size,
)

_POINTS = 41
_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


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
    grid, first = figure.add_gridspec(len(tests), len(views)), []
    for row, test in enumerate(tests):
        for column, draw in enumerate(views):
            panel = figure.add_subplot(
                grid[row, column], projection="3d" if draw is _surface else None
            )
            draw(model, naive, test, titles[test], for_print(panel))
            first += [panel] * (column == 0)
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
    title, surface = title + _kind(model), roc_surface(model.fitted, test, _POINTS)
    ax.plot_surface(*surface, cmap="viridis", vmin=0, vmax=1, linewidth=0, alpha=0.9)
    if naive is not None:
        title += f"\nWires: {naive.name} (VUS {naive.classes.volume()[0, test]:.3f})"
        wires = roc_surface(naive.classes, test, _POINTS)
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
    surface = roc_surface(model.fitted, test, 101)
    shades = ax.contourf(*surface, levels=[0, *_LEVELS, 1], cmap="Blues")
    ax.contour(*surface, levels=_LEVELS, colors="black", linewidths=0.5)
    healthy, middle, diseased = _axis_names(model, 2.6)
    ax.set(xlabel=healthy, ylabel=diseased, aspect="equal")
    ax.set_title(literal(title + _kind(model), 2.4), fontsize=text_size(ax))
    scale = ax.figure.colorbar(
        shades, cax=ax.inset_axes([1.04, 0, 0.05, 1]), spacing="proportional"
    )
    scale.set_label(middle, fontsize=text_size(ax))
    scale.ax.tick_params(labelsize=text_size(ax))
