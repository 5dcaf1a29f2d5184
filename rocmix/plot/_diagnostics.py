"""Checks of a fit: priors against posteriors, the chains, and residual correlations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from .._checks import Array
from .._inference.convergence import by_chain, convergence
from .._intervals import IntervalResult
from .._measures import Measure
from .._models.protocols import FitsPatterns, TakesPrior
from .._reports.description import PlottedPrior
from .._study import find_tests
from ._style import (
    COLUMN,
    GREY,
    LINE,
    PAGE,
    colour,
    drawn_on,
    fitted,
    key,
    legend,
    legend_above,
    legible,
    line,
    literal,
    name_lines,
    panels,
    single,
    text_size,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.estimator import ROCEstimator
    from .._models.latent.latent_class.estimator import LatentClassROC

_COLOURED = 4  # chains; the others are grey
_DRAWS_A_CHAIN = 50  # where the draws are independent
_MOST_PAIRS = 21


@legible
def priors(model: ROCEstimator, *, ax: Axes | Array | None = None, defaults: bool = False) -> Any:
    """Draw each stated prior against its posterior, and a fallible reference's defaults.

    Where the two look alike, the data have added nothing. A default that is no beta is drawn
    as the beta distribution with the same 95% range.

    Parameters
    ----------
    model : fitted mixture, ImperfectReferenceROC, SemiparametricROC or LatentClassROC
    ax : Axes or an array of them, optional
        One for each prior.
    defaults : bool, default=False
        For `LatentClassROC`, also draw the default priors of the yes/no tests, and of one or two
        prevalences. They are drawn anyway if no prior was stated.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> from rocmix import LatentClassROC, Prior, datasets, plot
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    >>> model = LatentClassROC(dependence="none", prior=Prior(prevalence=(0.2, 0.6))).fit(X)
    >>> plot.priors(model).get_xlabel()
    'Prevalence'
    """
    fitted(model, "mixture, ImperfectReferenceROC, SemiparametricROC or LatentClassROC", TakesPrior)
    terms = list(model._plotted_priors(defaults)) or list(model._plotted_priors(defaults=True))
    if not terms:
        raise ValueError("There is no stated prior and no fallible reference to draw. Pass prior=.")
    measures = list(dict.fromkeys(t.source for t in terms if isinstance(t.source, Measure)))
    results = model._intervals(0.95, "posterior", measures) if measures else []
    n_columns = 3 if len(terms) > 3 and ax is None else 1
    grid = panels(ax, (-(-len(terms) // n_columns), n_columns), 1.7)
    axes, spare = np.split(grid.ravel(), [len(terms)])
    for panel in spare:
        panel.remove()
    for i, (term, panel) in enumerate(zip(terms, axes.flat, strict=True)):
        draws: Any = term.source
        if isinstance(draws, Measure):
            draws = np.asarray(results[measures.index(draws)].replicates)[:, term.test]
        handles = _prior_panel(term, draws, panel, 3 if n_columns == 1 else 2)
        if i == 0:
            legend_above(panel, handles, ["Prior", "Posterior"])
    return drawn_on(axes)


def _prior_panel(term: PlottedPrior, draws: Array, ax: Any, inches: float) -> list[Any]:
    ends = [*term.prior.quantiles([0.005, 0.995]), draws.min(), draws.max()]
    low = max(min(ends) - 0.02, 0)
    high = min(max(ends) + 0.02, 1)
    style = {"density": True, "color": colour(0), "alpha": 0.35}
    heights, _, bars = ax.hist(draws, np.linspace(low, high, 51), **style)
    if term.prior.exact is None:
        grid = np.linspace(low, high, 300)[1:-1]
        density = stats.beta.pdf(grid, term.prior.a, term.prior.b)
        (curve,) = ax.plot(grid, density, **line(1))
        ax.set_ylim(0, 1.1 * max(heights.max(), np.quantile(density, 0.97)))
    else:
        curve = ax.axvline(term.prior.exact, **line(1))
    name = term.name if term.stated else f"{term.name}\n(default prior)"
    ax.set(xlabel=literal(name, inches), ylabel="Density", yticks=[], xlim=(low, high))
    ax.locator_params(axis="x", nbins=5)
    return [curve, bars[0]]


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
    chosen = find_tests(tests, result.names)
    draws = _by_chain(result)
    axes = panels(ax, (len(chosen), 1), 1.4)
    for test, panel in zip(chosen, axes.flat, strict=True):
        own = draws[..., test]
        panel.plot(own[:, _COLOURED:], color=GREY, alpha=0.2, linewidth=0.5)
        for i, chain in enumerate(own.T[:_COLOURED]):
            panel.plot(chain, color=colour(i), linewidth=0.8)
        with np.errstate(all="ignore"):
            r_hat, effective = convergence(own[..., None])
        title = f"R-hat {r_hat:.2f}, {effective:.0f} effective draws"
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
    values = np.asarray(result.replicates)
    chains = result._draws.chains
    if chains is None:
        chains = np.arange(len(values)) % max(len(values) // _DRAWS_A_CHAIN, 1)
    return by_chain(values, chains)


@legible
def residuals(model: LatentClassROC, *, ax: Axes | None = None) -> Axes:
    """Draw each pair's correlation less the fitted one, with two standard errors either side.

    A pair well to the right of 0 agrees more than the model allows. With more than seven tests,
    the 21 largest are drawn.

    Parameters
    ----------
    model : fitted LatentClassROC
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import LatentClassROC, datasets, plot
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85, 0.7], 0.9, [300, 200]).sample(0).X
    >>> len(plot.residuals(LatentClassROC().fit(X)).get_yticks())
    6
    """
    inner = fitted(model, "LatentClassROC", FitsPatterns)
    first, second = np.triu_indices(inner.study.n_tests, 1)
    values, z = (matrix[first, second] for matrix in model._residual_correlations())
    shown = np.sort(np.argsort(-np.abs(values))[:_MOST_PAIRS])
    errors = np.divide(values, z, out=np.zeros_like(z), where=z != 0)
    names = inner.study.names
    labels = [literal(f"{names[first[i]]}, {names[second[i]]}", 3.4) for i in shown]
    n_lines = max(label.count("\n") for label in labels) + 1
    narrow = max(map(len, labels)) < 20
    ax = single(ax, (COLUMN if narrow else PAGE, 0.85 + (0.05 + LINE * n_lines) * len(shown)))
    name_lines(ax, {0: "As fitted"})
    rows = range(len(shown))
    ax.errorbar(values[shown], rows, xerr=2 * errors[shown], fmt="o", markersize=4, color=colour(0))
    ax.set_yticks(rows, labels)
    ax.set(xlabel="Observed less fitted correlation, with 2 SE", ylim=(len(shown) - 0.5, -0.5))
    return ax
