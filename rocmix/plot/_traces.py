"""The chains behind a posterior interval."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._inference.convergence import convergence
from .._intervals import IntervalResult
from .._study import find_tests
from ._fonts import legible
from ._style import GREY, colour, drawn_on, key, legend, literal, panels, text_size, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURED = 4  # chains; the others are grey
_DRAWS_A_CHAIN = 50  # where the draws are independent


@legible
def traces(
    result: IntervalResult,
    tests: Sequence[str | int] | None = None,
    *,
    ax: Axes | Array | None = None,
) -> Any:
    """Draw each chain's draws in order, with the R-hat and effective draws of each test.

    Chains that have met wander over the same band, with no trend. Four are coloured. Draws that
    needed no chain are independent, and are cut into runs of 50.

    Parameters
    ----------
    result : IntervalResult
        From `Posterior`.
    tests : list of str or int, optional
        The default is all.
    ax : Axes or an array of them, optional
        One for each test.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> from rocmix import LatentClassROC, datasets, plot
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    >>> result = LatentClassROC(dependence="none", random_state=0).fit(X).confidence_interval()
    >>> plot.traces(result, [0]).get_xlabel()
    'Draw, after the warm-up'
    """
    if not isinstance(result, IntervalResult):
        raise TypeError(f"result must come from confidence_interval; got {type(result).__name__}.")
    if not result._credible:
        raise ValueError(f"{result.method} has no chains. Ask for method='posterior'.")
    chosen, by_chain = find_tests(tests, result.names), _by_chain(result)
    axes = panels(ax, (len(chosen), 1), 1.4)
    for test, panel in zip(chosen, axes.flat, strict=True):
        own = by_chain[..., test]
        panel.plot(own[:, _COLOURED:], color=GREY, alpha=0.2, linewidth=0.5)
        for i, chain in enumerate(own.T[:_COLOURED]):
            panel.plot(chain, color=colour(i), linewidth=0.8)
        with np.errstate(all="ignore"):
            r_hat, effective = convergence(own[..., None])
        title = f"R-hat {r_hat:.2f}, {min(effective, own.size):.0f} effective draws"
        panel.set_title(title, fontsize=text_size(panel), loc="right")
        whole_ticks(panel.xaxis)
        panel.set_ylabel(literal(f"{result.measure}: {result.names[test]}", 1.1))
    axes.flat[-1].set_xlabel("Draw, after the warm-up")
    keys = [key(color=colour(0), linewidth=0.8), key(color=GREY, alpha=0.4, linewidth=0.5)]
    above: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1.32),
        "borderaxespad": 0,
        "ncols": 2,
    }
    legend(axes.flat[0], keys, ["Four chains, in colour", "The others"], handlelength=1.2, **above)
    return drawn_on(axes)


def _by_chain(result: IntervalResult) -> Array:
    """Return (draws, chains, tests), cut to the shortest chain."""
    values, chains = np.asarray(result.replicates), result._draws.chains
    if chains is None:
        chains = np.arange(len(values)) % max(len(values) // _DRAWS_A_CHAIN, 1)
    own = [values[chains == chain] for chain in np.unique(chains)]
    return np.stack([each[: min(map(len, own))] for each in own], axis=1)
