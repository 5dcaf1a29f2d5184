"""How far must missing-at-random fail before a conclusion changes?"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number, integer_seed
from .._findings import warnings_of
from .._intervals import IntervalMethod, IntervalResult, compute_intervals
from .._measures import Measure, read_measure
from .._models.protocols import VariesVerification
from .._models.verification.base import VerificationEstimator, check_nonignorable
from .._types import MethodName
from .base import Sweep, conclusions, read_grid


@dataclass(frozen=True, eq=False, repr=False)
class NonignorableSweep(Sweep):
    """Intervals under a range of departures from missing at random.

    Attributes
    ----------
    values : ndarray of shape (points,)
        The values of `nonignorable`, rising.
    results : tuple of IntervalResult
        One for each value.
    nulls : dict of str to float
        What each test and each difference is compared with.
    tipping_points : dict of str to tuple of float
        For each of those, the values at which a limit crosses its null. Empty where the
        conclusion holds over the whole range.

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS, datasets, sweep_nonignorable
    >>> X, y, _ = datasets.chi_zhou("III").sample(0)
    >>> sweep_nonignorable(VerificationBiasedOrdinalVUS().fit(X, y), [-1, 0, 1]).tipping_points
    {'x0': ()}
    """

    _parameter = "nonignorable"
    _axis = "nonignorable (0 is missing at random)"


def sweep_nonignorable(
    model: VerificationEstimator,
    values: ArrayLike | None = None,
    *,
    confidence_level: float = 0.95,
    method: IntervalMethod | MethodName = "auto",
    measure: Measure | None = None,
    null: float | None = None,
) -> NonignorableSweep:
    """Refit under a range of `nonignorable`, and find where each conclusion changes.

    A conclusion is whether an interval lies above its null, below it, or around it.

    Parameters
    ----------
    model : VerificationBiasedOrdinalVUS or VerificationBiasedVUS
        A fitted estimator, which is not changed.
    values : array-like, optional
        The default is -2 to 2 in steps of 0.5, which is odds ratios of 0.14 to 7.4.
    confidence_level, method, measure
        As in `confidence_interval`. Every value uses the same random draws.
    null : float, optional
        What a single test is compared with; the default is chance. Differences use 0.

    Returns
    -------
    NonignorableSweep

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS, sweep_nonignorable
    >>> scan, disease = [[0], [0], [0], [1], [1], [1]], [0, 1, -1, 0, 1, -1]
    >>> model = VerificationBiasedOrdinalVUS().fit(scan, disease, [54, 27, 140, 32, 231, 166])
    >>> len(sweep_nonignorable(model, null=0.7).tipping_points["x0"]) > 0
    True
    """
    if not isinstance(model, VariesVerification):
        raise TypeError(
            "model must be a VerificationBiasedOrdinalVUS or a VerificationBiasedVUS; "
            f"got {type(model).__name__}."
        )
    model._fitted_model()
    measures = [read_measure(measure)]
    grid = read_grid(np.linspace(-2, 2, 9) if values is None else values)
    for value in grid:
        check_nonignorable(value)
    if null is not None:
        check_number("null", null)
    seed = integer_seed(model.random_state)
    runner = model._runner()

    @cache
    def at(value: float) -> IntervalResult:
        with np.errstate(all="ignore"):
            variant = model._under_nonignorable(value)
            problems = warnings_of(model._findings_of(variant))
        return compute_intervals(
            variant, confidence_level, method, measures, seed, runner, problems
        )[0]

    results = tuple(map(at, grid.tolist()))
    model._warn_of(*results)

    def limit_at(value: float, row: int, limit: str) -> float:
        return getattr(list(at(value))[row], limit)

    return NonignorableSweep(grid, results, *conclusions(grid, results, null, limit_at))
