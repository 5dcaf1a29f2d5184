"""How much does the answer depend on how often the reference is wrong?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._beliefs import Belief, percent
from .._checks import Array, check_level, check_number
from .._intervals import IntervalResult
from .._measures import Measure, read_measure
from .._models.conditional.semiparametric_roc import SemiparametricROC
from .._models.protocols import VariesReference
from .._study import find_label
from .._tables import Block
from .._types import Label
from .base import Sweep, conclusions, read_grid


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceSweep(Sweep):
    """Intervals under a range of assumed error rates of the reference.

    Attributes
    ----------
    values : ndarray of shape (points,)
        The error rates, rising.
    results : tuple of IntervalResult
        One for each value.
    nulls : dict of str to float
        What each test and each difference is compared with.
    tipping_points : dict of str to tuple of float
        For each of those, the error rates at which a limit crosses its null, by interpolation.
    contradicted : ndarray of bool of shape (points,)
        Whether the data rule the error rate out.

    Examples
    --------
    >>> from rocmix import SemiparametricROC, datasets, sweep_reference
    >>> X, y, _ = datasets.hsieh(1, 300, verification=1, reference_error=0.1).sample(0)
    >>> sweep_reference(SemiparametricROC(random_state=0).fit(X, y), [0.1, 0.4]).contradicted
    array([False,  True])
    """

    contradicted: Array
    _parameter = "error rate"
    _axis = "Assumed error rate of the reference"

    def _remarks(self) -> list[Block]:
        listed = ", ".join(map(percent, self.values[self.contradicted]))
        return [f"The data contradict an error rate of {listed}."] if listed else []


def sweep_reference(
    model: SemiparametricROC,
    values: ArrayLike | None = None,
    *,
    label: Label = None,
    confidence_level: float = 0.95,
    measure: Measure | None = None,
    null: float | None = None,
) -> ReferenceSweep:
    """Refit with the reference's error rate taken as known, over a range of values.

    Parameters
    ----------
    model : SemiparametricROC
        Fitted with ``reference="imperfect"``. It is not changed.
    values : array-like, optional
        The probabilities that the reference is wrong. The default is 0 to 0.25 in steps of 0.05.
    label : optional
        The one class whose error rate is swept, while the others keep their prior. By default
        every class has the swept rate.
    confidence_level, measure
        As in `confidence_interval`.
    null : float, optional
        What a single test is compared with; the default is chance. Differences use 0.

    Returns
    -------
    ReferenceSweep

    Examples
    --------
    >>> from rocmix import SemiparametricROC, datasets, sweep_reference
    >>> X, y, _ = datasets.hsieh(1, 300, verification=1, reference_error=0.1).sample(0)
    >>> none, some = sweep_reference(SemiparametricROC(random_state=0).fit(X, y), [0, 0.1]).results
    >>> none[0].estimate < some[0].estimate
    True
    """
    if not isinstance(model, VariesReference):
        raise TypeError(f"model must be a SemiparametricROC; got {type(model).__name__}.")
    study = model._fitted_model().study  # or raise, if it is not fitted
    fitted = model._model
    if fitted.beliefs.reference != "imperfect":
        raise ValueError(
            f"With reference={fitted.beliefs.reference!r} the labels have no errors to sweep. "
            "Fit with reference='imperfect'."
        )
    check_level(confidence_level)
    if null is not None:
        check_number("null", null)
    grid = read_grid(np.arange(6) / 20 if values is None else values)
    swept = range(study.n_classes) if label is None else [find_label(label, fitted.labels)]
    largest = min(1, (study.n_classes - 1) / len(swept))
    for value in grid:
        check_number("Each error rate (as a proportion)", value, 0, largest, "[)")
    measures = [read_measure(measure)]
    assumed = [dict.fromkeys(swept, Belief(exact=1 - value)) for value in grid.tolist()]

    def under(accuracy: dict[int, Belief]) -> IntervalResult:
        variant = model._under_reference(accuracy)
        return model._intervals(confidence_level, "auto", measures, variant)[0]

    def limit_at(value: float, row: int, limit: str) -> float:
        return float(np.interp(value, grid, [getattr(list(r)[row], limit) for r in results]))

    with np.errstate(all="ignore"):
        results = tuple(map(under, assumed))
        ruled_out = np.array(model._contradicts_reference(assumed))
    model._warn_of(*results)
    return ReferenceSweep(grid, results, *conclusions(grid, results, null, limit_at), ruled_out)
