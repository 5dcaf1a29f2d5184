"""The fit of a latent-class model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._models.protocols import FitsPatterns
from ._fonts import legible
from ._style import COLUMN, LINE, PAGE, colour, fitted, literal, name_lines, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.latent.latent_class.estimator import LatentClassROC

_MOST_PAIRS = 21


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
    n_lines, narrow = max(label.count("\n") for label in labels) + 1, max(map(len, labels)) < 20
    ax = single(ax, (COLUMN if narrow else PAGE, 0.85 + (0.05 + LINE * n_lines) * len(shown)))
    name_lines(ax, {0: "As fitted"})
    ax.errorbar(
        values[shown],
        range(len(shown)),
        xerr=2 * errors[shown],
        fmt="o",
        markersize=4,
        color=colour(0),
    )
    ax.set_yticks(range(len(shown)), labels)
    ax.set(xlabel="Observed less fitted correlation, with 2 SE", ylim=(len(shown) - 0.5, -0.5))
    return ax
