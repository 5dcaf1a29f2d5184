"""Results whose rows are made from the outputs of another result, and share its draws."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from .._checks import Array, check_number
from .._study import find_test
from .base import Draws

if TYPE_CHECKING:
    from .result import IntervalResult

_NORMAL_DRAWS = 20_000
_SMALLEST = 1e-9  # of a share or its complement, so that a ratio is finite


def read_contrast(weights: Any, names: tuple[str, ...]) -> Array:
    """Return the (tests,) weights of a dict, or of a pandas Series, by test."""
    if not hasattr(weights, "items"):
        raise TypeError(
            f"weights must be a dict by test, such as {{{names[0]!r}: 1, ...}}; got {weights!r}."
        )
    vector, seen = np.zeros(len(names)), set()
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
    terms = (
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.3g} ' * (abs(weight) != 1)}{name}"
        for weight, name in zip(weights.tolist(), names, strict=True)
        if weight
    )
    return " ".join(terms).removeprefix("+ ")


def linear(
    whole: IntervalResult,
    basis: Array,
    names: tuple[str, ...],
    title: str = "",
    compared: bool = False,
) -> IntervalResult:
    """Return the rows of (rows, outputs) weighted sums. `compared` allows their pairs."""
    whole, basis = _at_root(whole, basis)
    used = basis.any(axis=0)
    differences = not basis.sum(axis=1).any()
    route = min(np.array(whole._taken)[used]) if whole._taken and used.any() else 0
    strategy, draws = whole._routes[route]
    assert draws.covariance is not None
    with np.errstate(invalid="ignore"):
        estimates = np.where(basis != 0, basis * whole.estimates, 0).sum(axis=1)
    return replace(
        whole,
        names=names,
        method=strategy._describe(),
        estimates=estimates,
        covariance=basis @ draws.covariance @ basis.T,
        replicates=None if draws.replicates is None else draws.replicates @ basis.T,
        _draws=draws,
        _strategy=strategy,
        _chance=0.0 if differences else whole._chance,
        _comparable=whole._comparable or compared,
        _subgroup=title,
        _why_no_pvalue="" if differences else whole._why_no_pvalue,
        _unlabelled=whole._unlabelled and not differences,
        _milder=(),
        _taken=(),
        _parent=(whole, basis),
        _reference=None,
        _plain_covariance=None,
        _family=1.0,
    )


def _at_root(result: IntervalResult, basis: Array) -> tuple[IntervalResult, Array]:
    """Return the result that owns the draws, and the same rows as weights on its outputs."""
    return (result._parent[0], basis @ result._parent[1]) if result._parent else (result, basis)


def family_size(covariance: Array, level: float) -> float:
    """Return how many independent intervals the (rows, rows) covariance's rows are worth.

    With c the `level` quantile of max |Z| over normal rows, it is the m for which
    (2 Φ(c) - 1)^m = level. The seed is fixed, so the answer is always the same.
    """
    errors = np.sqrt(np.diag(covariance).clip(0))
    varies = errors > 1e-7 * errors.max()
    if varies.sum() < 2:
        return 1.0
    correlation = covariance[np.ix_(varies, varies)] / np.outer(errors[varies], errors[varies])
    values, vectors = np.linalg.eigh(correlation)
    roots = vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9])
    rng, largest = np.random.default_rng(0), []
    for _ in range(_NORMAL_DRAWS // 1000):
        largest.append(np.abs(rng.normal(size=(1000, roots.shape[1])) @ roots.T).max(axis=1))
    if (1 - level) * _NORMAL_DRAWS < 50:  # too far out to simulate, so Šidák's bound
        return float(varies.sum())
    critical = np.quantile(largest, level)
    return float(np.clip(np.log(level) / np.log1p(-2 * ndtr(-critical)), 1, varies.sum()))


def ratios(
    whole: IntervalResult,
    above: Array,
    below: Array,
    odds: bool,
    names: tuple[str, ...],
    title: str,
) -> IntervalResult:
    """Return the (rows,) outputs `above` over those `below`, or the ratio of their odds.

    Its log is a difference of logs or logits, whose covariance comes by the delta method. A
    strategy with draws takes the ratio in each.
    """
    outputs = np.eye(len(whole.names))
    root, (upper, lower) = _at_root(whole, outputs[[above, below]])
    if root._bounds[0] < 0 or (odds and root._bounds[1] > 1) or (upper < 0).any():
        raise ValueError(
            f"{whole.measure} is no {'share' if odds else 'positive amount'} here, so use the "
            f"difference."
        )
    if not np.isfinite(whole.estimates[[above, below]]).all():
        raise ValueError("One of the two values is infinite, so they have no ratio.")
    whole, difference = root, upper - lower
    own = linear(whole, difference, names, title)
    strategy, draws = own._strategy, own._draws
    assert draws.covariance is not None
    if draws.replicates is None and (lower @ np.nan_to_num(whole.estimates) <= 0).any():
        raise ValueError(
            "The ratio divides by a value of 0, so it has no normal limits. Use "
            "method='posterior', or the difference."
        )

    def link(values: Array) -> Array:
        values = values.clip(_SMALLEST, 1 - _SMALLEST if odds else None)
        return np.log(values / (1 - values) if odds else values)

    at = np.nan_to_num(whole.estimates, posinf=1).clip(_SMALLEST, 1 - _SMALLEST if odds else None)
    estimates = np.exp(difference @ link(at))
    jacobian = estimates[:, None] * difference / (at * (1 - at) if odds else at)
    covariance, replicates = jacobian @ draws.covariance @ jacobian.T, None
    if draws.replicates is not None:
        logs = link(draws.replicates) @ difference.T
        if draws.stretches is not None:  # each is widened as the difference would be
            as_drawn = (draws.replicates @ difference.T).var(axis=0, ddof=1)
            reach = np.sqrt(np.diag(own.covariance) / np.maximum(as_drawn, 1e-300)).clip(1)
            logs = (np.log(estimates) + reach * (logs - np.log(estimates))).clip(-200, 200)
        replicates = np.exp(logs)
        covariance = np.atleast_2d(np.cov(replicates.T))
    strategy = strategy._for_ratio()
    influence = None if draws.influence is None else jacobian @ draws.influence
    kept = {name: getattr(draws, name) for name in ("counts", "chains", "basis", "n_failed")}
    kept["df"] = draws.df_of(difference)
    return replace(
        own,
        measure=f"{'Odds ratio' if odds else 'Ratio'} of {whole.measure}",
        method=strategy._describe(),
        estimates=estimates,
        covariance=covariance,
        replicates=replicates,
        _draws=Draws(estimates, replicates, covariance, influence=influence, **kept),
        _strategy=strategy,
        _bounds=(0.0, np.inf),
        _chance=1.0,
        _comparable=False,
        _parent=None,
        _of_two=True,
    )
