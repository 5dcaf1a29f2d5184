"""What was believed before the study, against what is believed after it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from .._checks import Array
from .._measures import Measure
from .._models.protocols import TakesPrior
from .._reports.description import PlottedPrior
from ._fonts import legible
from ._style import colour, drawn_on, fitted, legend_above, line, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.estimator import ROCEstimator


@legible
def priors(model: ROCEstimator, *, ax: Axes | Array | None = None, defaults: bool = False) -> Any:
    """Draw each belief of the `prior` against its posterior, and a fallible reference's defaults.

    Where the two look alike, the data have added nothing. A default that is no beta is drawn
    as the beta distribution with the same 95% range.

    Parameters
    ----------
    model : fitted mixture, ImperfectReferenceROC, SemiparametricROC or LatentClassROC
    ax : Axes or an array of them, optional
        One for each belief.
    defaults : bool, default=False
        For `LatentClassROC`, also draw the default priors of the yes/no tests, and of one or two
        prevalences. They are drawn anyway if no belief was stated.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> from rocmix import LatentClassROC, Prior, datasets, plot
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    >>> model = LatentClassROC(dependence="none", prior=Prior(prevalence=(0.2, 0.6))).fit(X)
    >>> plot.priors(model).get_xlabel()
    'Prevalence of Class 1'
    """
    fitted(model, "mixture, ImperfectReferenceROC, SemiparametricROC or LatentClassROC", TakesPrior)
    beliefs = list(model._plotted_priors(defaults)) or list(model._plotted_priors(defaults=True))
    if not beliefs:
        raise ValueError("There is no stated prior and no fallible reference to draw. Pass prior=.")
    measures = list(dict.fromkeys(b.source for b in beliefs if isinstance(b.source, Measure)))
    results = model._intervals(0.95, "posterior", measures) if measures else []
    n_columns = 3 if len(beliefs) > 3 and ax is None else 1
    grid = panels(ax, (-(-len(beliefs) // n_columns), n_columns), 1.7)
    axes, spare = np.split(grid.ravel(), [len(beliefs)])
    for panel in spare:
        panel.remove()
    for i, (belief, panel) in enumerate(zip(beliefs, axes.flat, strict=True)):
        draws: Any = belief.source
        if isinstance(draws, Measure):
            draws = np.asarray(results[measures.index(draws)].replicates)[:, belief.test]
        handles = _draw(belief, draws, panel, 3 if n_columns == 1 else 2)
        if i == 0:
            legend_above(panel, handles, ["Prior", "Posterior"])
    return drawn_on(axes)


def _draw(belief: PlottedPrior, draws: Array, ax: Any, inches: float) -> list[Any]:
    ends = [*belief.prior.quantiles([0.005, 0.995]), draws.min(), draws.max()]
    low, high = max(min(ends) - 0.02, 0), min(max(ends) + 0.02, 1)
    style = {"density": True, "color": colour(0), "alpha": 0.35}
    heights, _, bars = ax.hist(draws, np.linspace(low, high, 51), **style)
    if belief.prior.exact is None:
        grid = np.linspace(low, high, 300)[1:-1]
        density = stats.beta.pdf(grid, belief.prior.a, belief.prior.b)
        (curve,) = ax.plot(grid, density, **line(1))
        ax.set_ylim(0, 1.1 * max(heights.max(), np.quantile(density, 0.97)))
    else:
        curve = ax.axvline(belief.prior.exact, **line(1))
    name = belief.name if belief.stated else f"{belief.name}\n(default prior)"
    ax.set(xlabel=literal(name, inches), ylabel="Density", yticks=[], xlim=(low, high))
    ax.locator_params(axis="x", nbins=5)
    return [curve, bars[0]]
