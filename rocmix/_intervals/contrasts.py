"""Results whose rows are made from the outputs of another result, and share its draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from .base import Draws
from .methods.bootstrap import Bootstrap
from .methods.normal import NormalMethod
from .result import IntervalResult

_SMALLEST = 1e-9  # of a share or its complement, so that a ratio is finite


def linear(
    whole: IntervalResult,
    basis: Array,
    names: tuple[str, ...],
    title: str = "",
    compared: bool = False,
) -> IntervalResult:
    """Return the rows of (rows, outputs) weighted sums. `compared` allows their pairs."""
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
    )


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
    if whole._bounds[0] < 0 or (odds and whole._bounds[1] > 1):
        raise ValueError(
            f"{whole.measure} is no {'share' if odds else 'positive amount'}, so use the "
            f"difference."
        )
    outputs = np.eye(len(whole.names))
    difference = outputs[above] - outputs[below]
    own = linear(whole, difference, names, title)
    strategy, draws = own._strategy, own._draws
    assert draws.covariance is not None

    def link(values: Array) -> Array:
        values = values.clip(_SMALLEST, 1 - _SMALLEST if odds else None)
        return np.log(values / (1 - values) if odds else values)

    estimates = np.exp(difference @ link(whole.estimates))
    at = whole.estimates.clip(_SMALLEST, 1 - _SMALLEST if odds else None)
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
    if isinstance(strategy, NormalMethod):
        strategy = replace(strategy, scale="logit")  # which for a ratio is the log
    elif isinstance(strategy, Bootstrap) and strategy.kind != "bca":
        strategy = replace(strategy, kind="percentile")
    influence = None if draws.influence is None else jacobian @ draws.influence
    kept = {name: getattr(draws, name) for name in ("counts", "chains", "df", "basis", "n_failed")}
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
    )
