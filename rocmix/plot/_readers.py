"""Each reader of a reader study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._readers.result import ReaderResult
from ._fonts import legible
from ._style import GREY, colour, legend_above, literal, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BESIDE = 0.2  # how far an arm's mean stands from its readers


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
    ax, places = single(ax), np.arange(len(result.arms))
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
