"""Weighted sums and ratios of the tests' values."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from .._checks import Array, check_number
from .._study import find_test
from .base import Draws, sample_covariance

_SMALLEST = 1e-9  # of a share or its complement, so that a ratio is finite
_LARGEST_LOG = 200  # of a ratio, so that its square is finite


def read_contrast(weights: Any, names: tuple[str, ...]) -> Array:
    """Return the (tests,) weights of a dict, or of a pandas Series, by test."""
    if not hasattr(weights, "items"):
        raise TypeError(
            f"weights must be a dict by test, such as {{{names[0]!r}: 1, ...}}; got {weights!r}."
        )
    vector = np.zeros(len(names))
    seen = set()
    for key, weight in weights.items():
        position = find_test(key, names)
        if position in seen:
            raise ValueError(f"The test {names[position]!r} has two weights. Give it one.")
        check_number(f"The weight of {key!r}", weight)
        seen.add(position)
        vector[position] = weight
    if not vector.any():
        raise ValueError("A contrast needs a weight that is not 0.")
    return vector


def contrast_name(weights: Array, names: tuple[str, ...]) -> str:
    """Return such as "a - 0.5 b - 0.5 c"."""
    terms = []
    for weight, name in zip(weights.tolist(), names, strict=True):
        if weight == 0:
            continue
        terms.append("-" if weight < 0 else "+")
        if abs(weight) != 1:
            terms.append(f"{abs(weight):.3g}")
        terms.append(name)
    return " ".join(terms).removeprefix("+ ")


def all_contrasts(n_tests: int, comparable: bool) -> Array:
    """Return (outputs, tests): each test, and then each difference."""
    single = np.eye(n_tests)
    pairs = combinations(single, 2) if comparable else ()
    return np.array([*single, *(first - second for first, second in pairs)])


def contrast_bounds(weights: Array, bounds: tuple[float, float]) -> tuple[float, float]:
    """Return the range of a sum with (tests,) weights, if each test has these bounds."""
    if not weights.any():
        return -1.0, 1.0
    ends = np.outer(weights[weights != 0], bounds)
    return float(ends.min(axis=1).sum()), float(ends.max(axis=1).sum())


def ratio_draws(draws: Draws, estimates: Array, difference: Array, odds: bool) -> Draws:
    """Return the draws of some ratios of outputs, or of the ratios of their odds.

    `difference` has shape (ratios, outputs), with 1 for a numerator and -1 for a denominator. A
    ratio's log is that difference of logs or logits, whose covariance comes by the delta method. A
    strategy with replicates takes the ratio in each.
    """
    assert draws.covariance is not None
    largest = 1 - _SMALLEST if odds else None

    def link(values: Array) -> Array:
        values = values.clip(_SMALLEST, largest)
        return np.log(values / (1 - values) if odds else values)

    at = np.nan_to_num(estimates, posinf=1).clip(_SMALLEST, largest)
    ratios = np.exp(difference @ link(at))
    jacobian = ratios[:, None] * difference / (at * (1 - at) if odds else at)
    covariance = jacobian @ draws.covariance @ jacobian.T
    replicates = None
    if draws.replicates is not None:
        logs = link(draws.replicates) @ difference.T
        if draws.needs_stretching:  # each is widened as the difference would be
            as_drawn = (draws.replicates @ difference.T).var(axis=0, ddof=1)
            wanted = np.diag(difference @ draws.covariance @ difference.T)
            sd_factors = np.sqrt(wanted / np.maximum(as_drawn, 1e-300))
            logs = (np.log(ratios) + sd_factors * (logs - np.log(ratios))).clip(
                -_LARGEST_LOG, _LARGEST_LOG
            )
        replicates = np.exp(logs)
        covariance = sample_covariance(replicates)
    return Draws(
        ratios,
        replicates,
        covariance,
        n_failed=draws.n_failed,
        influence=None if draws.influence is None else jacobian @ draws.influence,
        counts=draws.counts,
        chains=draws.chains,
        df=draws.df_of(difference),
        basis=draws.basis,
        bias=None if draws.bias is None else jacobian @ draws.bias,
    )


def exponential_draws(draws: Draws, replicates: Array | None) -> Draws:
    """Return the draws of exp(θ), given those of θ and their `replicates` as they were widened."""
    assert draws.covariance is not None
    ratios = np.exp(draws.estimate.clip(-_LARGEST_LOG, _LARGEST_LOG))
    covariance = np.outer(ratios, ratios) * draws.covariance
    if replicates is not None:
        replicates = np.exp(replicates.clip(-_LARGEST_LOG, _LARGEST_LOG))
        covariance = sample_covariance(replicates)
    return Draws(
        ratios,
        replicates,
        covariance,
        n_failed=draws.n_failed,
        influence=None if draws.influence is None else ratios[:, None] * draws.influence,
        counts=draws.counts,
        chains=draws.chains,
        df=draws.df,
        basis=draws.basis,
        output_df=draws.output_df,
    )
