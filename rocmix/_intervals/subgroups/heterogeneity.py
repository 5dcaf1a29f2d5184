"""How far a measure differs among subgroups such as sites, and what a new one may have."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._tables import Block, Heading, Report, warning_blocks
from ..base import Quantity, sample_covariance
from ..formats import format_interval, in_sentence, in_words
from ..interval import Interval, Source
from ..methods.delta import Delta
from ..result import IntervalResult
from .random_effects import RandomEffects, fit_shares
from .shared import LinkFunction

FEWEST_GROUPS = 3
ENOUGH_GROUPS = 5  # with fewer, τ is hardly known
_FEW_ERRORS = 10  # effective subjects between a group's estimate and the nearer end of its range


@dataclass(frozen=True, eq=False, repr=False)
class Heterogeneity(Report):
    """A random-effects summary of subgroups. See `SubgroupResult.heterogeneity`."""

    pooled: Interval
    tau: float
    i_squared: float
    prediction: tuple[float, float]
    _subject: str = field(kw_only=True)  # such as "AUC of wbc by site"
    _n_groups: int = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True)
    _warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def _limits_in_words(self) -> str:
        """Such as "0.768 to 0.843"."""
        low, high = self.prediction
        limits = format_interval(replace(self.pooled, low=low, high=high))[-1]
        return limits[1:-1].replace(", ", " to ")

    def _spread(self) -> str:
        low, high = bounds = self.pooled._quantity.bounds
        scale = f"{LinkFunction(bounds).name} scale"
        if np.isfinite(high - low) and (low, high) != (0, 1):
            scale += f", after the range from {low:.3g} to {high:.3g} is rescaled to 0 to 1"
        return (
            f"The groups' true values have an estimated standard deviation (tau) of {self.tau:.3g} "
            f"on the {scale}."
        )

    def _findings(self) -> list[str]:
        level = f"{100 * self.pooled.confidence_level:g}%"
        measure = in_sentence(self.pooled._source.measure if self.pooled._source else "value")
        return [
            f"The pooled {measure}, that of a typical group among these {self._n_groups}, is "
            f"{in_words(self.pooled, f'{level} interval')}.",
            f"In a new group like them, expect a true value from {self._limits_in_words} ({level} "
            "prediction interval).",
            self._spread(),
            f"Real differences account for an estimated {100 * self.i_squared:.0f}% of the "
            "variance among their estimates (I-squared).",
        ]

    def _blocks(self) -> list[Block]:
        return [
            Heading(f"{self._subject}: random-effects summary"),
            *self._findings(),
            *self._notes,
            *warning_blocks(self._warnings),
        ]


def summarize(
    own: Sequence[tuple[Interval, float | None]],
    together: IntervalResult,
    of_posterior: bool,
    subject: str,
) -> Heterogeneity:
    """Summarize the groups' `own` intervals, each given with the size of its smallest class.

    `together` has a row for each of them, and gives their correlation.
    """
    intervals = [interval for interval, _ in own]
    bounds = together._measure.bounds
    link = LinkFunction(bounds)
    level = together.confidence_level
    notes = ["Method: REML, with Hartung and Knapp's limits."]

    correlation = _correlation(together, link, of_posterior)
    fit = None
    if link.name == "logit" and not of_posterior:
        shares, sizes = np.array([_as_share(*each) for each in own]).T
        if (sizes * np.minimum(shares, 1 - shares)).min() < _FEW_ERRORS:
            fit = fit_shares(shares, sizes, correlation)
            notes.append(
                "Some groups are small or near the end of the range, so each group's variance is "
                "taken at its shrunken value (penalized quasi-likelihood)."
            )
    if fit is None:
        pairs = zip(together.names, intervals, strict=True)
        values, errors = np.array([_linked(*pair, link, of_posterior) for pair in pairs]).T
        fit = RandomEffects.fit(values, correlation * np.outer(errors, errors))

    margin = fit.prediction_margin(level, of_posterior)
    with np.errstate(over="ignore"):
        low, high = link.inverse(fit.mean + np.array([-margin, margin])).clip(*bounds).tolist()
    return Heterogeneity(
        _pooled(fit, link, intervals[0]),
        float(np.sqrt(fit.between)),
        fit.i_squared,
        (low, high),
        _subject=subject,
        _n_groups=len(own),
        _notes=(*notes, *notes_on_tau(fit, of_posterior)),
    )


def notes_on_tau(fit: RandomEffects, of_posterior: bool) -> Iterator[str]:
    if of_posterior:
        yield (
            "The estimates rest on a prior, which can draw them together. So tau and I-squared may "
            "be too small, and the prediction interval is widened for that."
        )
    elif fit.between == 0:
        yield (
            "A tau of 0 does not show that the groups are equal. The prediction interval allows "
            "for differences too small to detect."
        )
    if len(fit.values) < ENOUGH_GROUPS:
        yield f"With only {len(fit.values)} groups, tau and I-squared are very uncertain."


def _correlation(together: IntervalResult, link: LinkFunction, of_posterior: bool) -> Array:
    """Return the (groups, groups) correlation of the errors, with 0 where nothing varies."""
    covariance = together.covariance
    if of_posterior and together.replicates is not None and not together._draws.correlated:
        covariance = sample_covariance(link(together.replicates))
    errors = np.sqrt(np.diag(covariance).clip(0))
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(covariance / np.outer(errors, errors), posinf=0, neginf=0)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def _as_share(interval: Interval, smallest_class: float | None) -> tuple[float, float]:
    """Return an estimate as a share p of its range, and its effective size p (1 - p) / variance.

    A group at the edge has draws. Their size is that of Jeffreys' posterior with the same mean and
    variance. Without a posterior it counts as its smallest class, as does one with no variance.
    """
    low, high = interval._quantity.bounds
    share = float(np.clip((interval.estimate - low) / (high - low), 0, 1))
    variance = (interval.standard_error / (high - low)) ** 2
    draws = interval._quantity.replicates
    if not variance > 1e-20:
        return share, smallest_class or 1.0
    if draws is not None and interval._method._credible:
        mean = (draws.mean() - low) / (high - low)
        return share, max(mean * (1 - mean) / variance - 2, 1)
    if share * (1 - share) < 1e-9:
        return share, smallest_class or 1.0
    return share, max(share * (1 - share) / variance, 1)


def _linked(
    name: str, interval: Interval, link: LinkFunction, of_posterior: bool
) -> tuple[float, float]:
    """Return a group's value and standard error on the scale of the link.

    They come from the delta method, or from the draws of a posterior or of a ratio of 0 or ∞.
    """
    quantity = interval._quantity
    inside = quantity.bounds[0] < interval.estimate < quantity.bounds[1]
    skewed = of_posterior or not inside or (interval._method._credible and link.name == "log")
    if quantity.replicates is not None and skewed:
        draws = link(quantity.replicates)
        value = np.median(draws)
        unseen = quantity.draws.unseen_variance(quantity.contrast)
        error = np.sqrt(draws.var(ddof=1) + unseen / link.slope(value) ** 2)
    else:
        value = link(np.array(interval.estimate))
        error = interval.standard_error / link.slope(value) if inside else np.nan
    if not 1e-12 * abs(value) < error < np.inf:
        raise ValueError(
            f"The estimate in the subgroup {name} has no usable standard error, so it cannot be "
            "weighted. Use method='posterior' in subgroup_intervals, or merge it with another."
        )
    return float(value), float(error)


def _pooled(fit: RandomEffects, link: LinkFunction, like: Interval) -> Interval:
    """Return the mean's interval: Student's on the scale of the link, and tested as a group is."""
    level = like.confidence_level
    centre = np.array([fit.mean])
    estimate = link.inverse(centre)
    error = fit.standard_error(level) * link.slope(centre)
    quantity = Quantity.single(estimate.item(), error.item(), link.bounds, len(fit.values) - 1)
    assert like._source is not None
    source = Source(like._source.measure, like._source.sample)
    method = Delta("linear" if link.name == "original" else "logit")
    pooled = Interval._build("Pooled", level, like._null, quantity, method, source)
    return replace(pooled, _why_no_pvalue=like._why_no_pvalue)
