"""A forest plot by subgroup."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._intervals.subgroups.result import SubgroupResult
from .._study import find_test
from ._accuracy import axis_label, numbers_beside
from ._fonts import legible
from ._style import COLUMN, colour, legend_above, literal, name_lines, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@legible
def subgroups(
    result: SubgroupResult, test: str | int = 0, *, naive: bool = False, ax: Axes | None = None
) -> Any:
    """Draw one test's interval in each subgroup, with a line at its adjusted value.

    Parameters
    ----------
    result : SubgroupResult
    test : str or int, default=0
    naive : bool, default=False
        Also mark the estimate from the labels at their word, or from the verified alone.
    ax : Axes, optional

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
    if not isinstance(result, SubgroupResult):
        raise TypeError(f"result must come from subgroup_intervals; got {type(result).__name__}.")
    if naive and result._naive is None:
        raise ValueError("This fit corrects nothing, so it has no naive estimate. Leave naive out.")
    position, rows = find_test(test, result.names), result._rows()
    intervals = [own._at(position) if own else None for _, own in rows]
    ax = single(ax, (COLUMN, 0.95 + 0.25 * len(rows)))
    has_legend = naive and result._naive is not None  # which takes the place of the line's name
    name_lines(ax, {result.adjusted.estimates[position]: "" if has_legend else "Adjusted"})
    handles = []
    for y, interval in enumerate(intervals):
        if interval:
            ax.plot([interval.low, interval.high], [y, y], color=colour(0), linewidth=1.4)
            shape = "D" if y == len(rows) - 1 else "o"
            handles += ax.plot(interval.estimate, y, shape, color=colour(0), markersize=4.5)
    if naive and result._naive is not None:
        places = range(len(result.groups))
        crosses = ax.plot(result._naive[:, position], places, "x", color=colour(1), markersize=5)
        legend_above(ax, [handles[0], *crosses], ["Corrected", "Naive"])
    ax.set_yticks(range(len(rows)), [literal(title, 1) for title, _ in rows])
    numbers_beside(ax, intervals)
    subject = "" if result._one_value else f" of {result.names[position]}"
    ax.set(xlabel=axis_label(result, subject), ylim=(len(rows) - 0.5, -0.5))
    return ax
