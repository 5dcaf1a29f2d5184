"""The prevalence against a covariate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._intervals import IntervalMethod
from .._models.protocols import HasCovariates
from .._reports.cutoffs import positive_results
from .._study import Study
from .._study.names import find_columns
from .._types import MethodName, Name
from ._style import COLUMN, colour, fitted, legend_above, legible, literal, marker, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 41  # of a curve
_BINS = 8
_MOST_TESTS = 5  # whose apparent prevalence is drawn
_MOST_UPRIGHT = 5  # categories whose names fit side by side


@legible
def prevalence(
    estimator: Any,
    covariate: Name,
    confidence_level: float = 0.95,
    *,
    method: IntervalMethod | MethodName = "auto",
    ax: Axes | None = None,
) -> Any:
    """Draw the true prevalence against one covariate, beside the apparent prevalence.

    It is the prevalence if every subject had that value, and kept its own population and other
    covariates. A number gets a curve with a pointwise band, and a category a point with limits.
    Open marks are the plain shares with a positive result, for the first five yes/no tests, in up
    to eight bins of about equal size. They are adjusted for nothing.

    Parameters
    ----------
    estimator : LatentClassROC
        Fitted with `covariates`.
    covariate : str or int
        One of those columns.
    confidence_level : float, default=0.95
    method : IntervalMethod or str, default="auto"
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import LatentClassROC, Prior, plot
    >>> X = [[result, age] for age in (1, 2, 3) for result in (1, 0)]
    >>> prior = Prior(sensitivity=0.9, specificity=0.95)
    >>> model = LatentClassROC(prior=prior, covariates=[1], random_state=0)
    >>> model = model.fit(X, sample_weight=[15, 85, 30, 70, 45, 55])
    >>> plot.prevalence(model, 1).get_ylabel()
    'Prevalence'
    """
    study = fitted(estimator, "LatentClassROC with covariates", HasCovariates).study
    layout = study.layout
    positions = estimator._covariate_positions()
    if not positions:
        raise ValueError("There are no covariates. Name their columns in covariates=.")
    by_column = {(layout.columns[position],): position for position in positions}
    columns = find_columns("covariate", covariate, layout.names)
    if columns not in by_column:
        names = [layout.names[j] for (j,) in by_column]
        raise ValueError(f"covariate must be one of {names}; got {covariate!r}.")
    (j,) = columns
    if estimator._has_panel:
        study = study.subset(~study.verified)
    column = study.values[:, by_column[columns]]
    found = np.unique(column)
    group = study.grouped(by_column[columns], _BINS, _BINS)[0]

    categorical = layout.categories[j] is not None or len(found) == 2
    if categorical:
        values = [layout.decode(j, code) for code in found]
        places = centres = np.arange(len(found), dtype=float)
    else:
        places = np.linspace(found[0], found[-1], _POINTS)
        values = places.tolist()
        centres = np.bincount(group, study.counts * column) / np.bincount(group, study.counts)
    result = estimator._prevalence_at(j, values, confidence_level, method)
    estimator._warn_of(result)
    rows = [result._at(i) for i in range(len(values))]
    estimate, low, high = np.transpose([(row.estimate, row.low, row.high) for row in rows])

    ax = single(ax, (COLUMN, 2.6))
    if categorical:
        ax.vlines(places, low, high, colour(0), linewidth=1.4)
        handles = ax.plot(places, estimate, "o", color=colour(0), markersize=4.5)
        turned = len(values) > _MOST_UPRIGHT
        names = [literal(value, 1.2 if turned else 2.8 / len(values)) for value in values]
        ax.set_xticks(places, names, rotation=90 * turned)
        ax.set_xlim(-0.5, len(values) - 0.4)
        centres = centres + 0.15
    else:
        ax.fill_between(places, low, high, color=colour(0), alpha=0.18, linewidth=0)
        handles = ax.plot(places, estimate, color=colour(0), linewidth=1.3)
    labels = [f"Corrected, with {100 * confidence_level:g}% limits"]
    for i, (name, shares) in enumerate(_apparent(study, group), 1):
        handles += ax.plot(centres, shares, marker(i), color=colour(i), fillstyle="none", ms=4)
        labels.append(f"Apparent, by {name}")
    ax.set(xlabel=literal(layout.names[j]), ylabel="Prevalence", ylim=(0, None))
    legend_above(ax, handles, labels)
    return ax


def _apparent(study: Study, group: Array) -> Iterator[tuple[str, Array]]:
    """Yield each yes/no test's name, and the (groups,) shares of its results that are positive."""
    for test, positive in list(positive_results(study).items())[:_MOST_TESTS]:
        results = study.tests[:, test]
        tested = np.bincount(group, study.counts * ~np.isnan(results))
        positives = np.bincount(group, study.counts * (results == positive))
        yield study.names[test], positives / np.where(tested > 0, tested, np.nan)
