"""Subgroups whose posteriors share a prior, a panel or a label's errors.

The fit to the whole study uses what is shared once. Each group's own fit has a copy of it, and
copies would average away. So in each draw a group's value is the whole study's, plus that group's
own departure from it. In small-area estimation that is called benchmarking (Datta et al. 2011).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import expit, logit

from ..._checks import Array
from ..._distributions import DiscreteClasses, Levels
from ..._parallel import batch_size
from ..base import Draws, sample_covariance
from ..widening import rescaling, stretched_replicates
from .groups import Groups

# Of the variance that is shared, each group has this much again of its own: a label may err
# differently in each. See "Subgroups" on the manual's page of real studies.
OWN_SHARE = 0.3
_OFFSET_DRAWS = 100
_NEAREST = 1e-5  # to an end of the range, so that the link is finite


@dataclass(frozen=True)
class LinkFunction:
    """The logit of a bounded measure, the log of a positive one, or else the identity."""

    bounds: tuple[float, float]

    @property
    def name(self) -> str:
        """The scale, as in "on the log scale"."""
        low, high = self.bounds
        return "logit" if np.isfinite(high - low) else "log" if low == 0 else "original"

    def __call__(self, values: Array) -> Array:
        low, high = self.bounds
        if np.isfinite(high - low):
            return logit(((values - low) / (high - low)).clip(_NEAREST, 1 - _NEAREST))
        return np.log(values.clip(_NEAREST, 1 / _NEAREST)) if low == 0 else values

    def inverse(self, values: Array) -> Array:
        low, high = self.bounds
        if np.isfinite(high - low):
            return low + (high - low) * expit(values)
        return np.exp(values) if low == 0 else values

    def slope(self, values: Array) -> Array:
        """Return the derivative of `inverse`."""
        low, high = self.bounds
        if np.isfinite(high - low):
            return (high - low) * expit(values) * expit(-values)
        return np.exp(values) if low == 0 else np.ones_like(values)

    def of_draws(self, draws: Draws) -> Array:
        """Return the (draws, tests) replicates, with the variances and correlations as widened."""
        linked = self(stretched_replicates(draws, self.bounds))
        if draws.stretches is None:
            return linked
        own = sample_covariance(linked)
        wanted = cast(Array, draws.covariance)
        units = np.sqrt(np.diag(own) / np.diag(wanted).clip(1e-300))
        return _rescaled(linked, rescaling(own, wanted * np.outer(units, units), np.sqrt))


def mean_from_whole(groups: Groups, whole: Draws, rng: np.random.Generator) -> Array:
    """Return the (draws, tests) mean over the groups, as the fit to the whole study implies it.

    That is the whole study's value, plus the amount by which a mean within groups exceeds it on
    the scale of the link. The amount is drawn by the Bayesian bootstrap, with each subject shared
    among the classes as its own group's fit has it.
    """
    link = LinkFunction(groups.bounds)
    drawn = link.of_draws(whole)
    offsets = _offsets(groups, link, rng)
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    if len(offsets):
        drawn = drawn + offsets[rng.integers(len(offsets), size=len(drawn))]
    return link.inverse(drawn)


def shortfalls(groups: Groups) -> Array:
    """Return (groups,): 1 less a group's verified share over the whole study's, and at least 0.

    Subjects whom the whole study's fit leaves to the prior make no shortfall, as that fit has
    their uncertainty already.
    """
    study = groups.whole.model.study
    own = [group.rows[group.inside] for group in groups.members]
    verified = np.array([study.subjects[rows] @ study.verified[rows] for rows in own])
    if not verified.any():
        return np.zeros(len(own))
    sizes = np.array([study.subjects[rows].sum() for rows in own])
    represented = study.subjects * np.logical_not(groups.whole.plan.left_to_prior)
    reached = np.array([represented[rows].sum() for rows in own])
    expected = reached * verified.sum() / reached.sum()
    return reached / sizes * (1 - verified / expected.clip(1e-300)).clip(0)


def benchmarked(
    groups: Groups, by_group: Sequence[Draws], mean: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the (draws, groups, tests) values and their (draws, tests) mean.

    `mean` is from the whole study's fit. On the scale of the link, a group alone has the departures
    d from its median, with the SD σ, and c is the derivative of the mean in that group's value.

    1. The whole study's fit takes the verified to represent every group. For a group with the
       shortfall s that holds only in part, so the mean gains Σ s c d, with the d in one rank order.
    2. The groups' correlation ρ solves Var(mean) = (1 - ρ) Σ c² σ² + ρ (Σ c σ)², within 0 and 1.
    3. Each group keeps the share 1 - ρ + `OWN_SHARE` ρ of its variance as its own.
    4. The gap between the drawn mean and that of the groups is shared out in proportion to their
       covariances with the mean, (1 - ρ) c σ² + ρ σ Σ c σ. So a group that is well known moves
       little. One whose classes are all known is left as it is.
    """
    link = LinkFunction(groups.bounds)
    n_draws = min(len(mean), *(len(cast(Array, draws.replicates)) for draws in by_group))
    alone = np.stack([link.of_draws(draws)[-n_draws:] for draws in by_group], axis=1)
    medians = np.median(alone, axis=0)
    departures = alone - medians
    centre = link(groups.weights @ link.inverse(medians))
    slopes = groups.weights[:, None] * link.slope(medians) / link.slope(centre)
    parts = slopes * departures

    ranks = parts.sum(axis=2, keepdims=True).argsort(axis=0)
    unrepresented = np.einsum(
        "g,dgt->dt", shortfalls(groups), np.take_along_axis(parts, ranks, axis=0)
    )
    target = link(mean[-n_draws:]) + rng.permutation(unrepresented)

    sds = departures.std(axis=0, ddof=1)
    independent = np.sum([sample_covariance(part) for part in parts.swapaxes(0, 1)], axis=0)
    least = np.diag(independent).clip(1e-300)
    sd_in_step = (slopes * sds).sum(axis=0)
    most = float(np.mean(sd_in_step**2 / least))

    def correlation(ratios: Array) -> Array:
        """`ratios` are the mean's variances over those that independent groups would give it."""
        return ((ratios - 1) / max(most - 1, 1e-9)).clip(0, 1)

    kept = rescaling(
        independent,
        sample_covariance(target),
        lambda r: np.sqrt(1 - (1 - OWN_SHARE) * correlation(r)),
    )
    known = np.array([[group.question.model.gold_standard] for group in groups.members])
    values = np.where(known, alone, medians + departures @ kept.T)

    rho = correlation(target.var(axis=0, ddof=1) / least)
    with_mean = ~known * ((1 - rho) * slopes * sds**2 + rho * sds * sd_in_step)
    loadings = with_mean / (slopes * with_mean).sum(axis=0).clip(1e-300)
    gap = target - link(np.einsum("g,dgt->dt", groups.weights, link.inverse(values)))
    return link.inverse(values + loadings * gap[:, None]), link.inverse(target)


def _offsets(groups: Groups, link: LinkFunction, rng: np.random.Generator) -> Array:
    """Return (draws, tests): the mean within the groups less the value of all, with no panel."""
    model = groups.whole.model
    measure = groups.whole.measure
    study = model.study
    shares = model.class_weights().clip(0)
    for group in groups.members:
        own = group.question.model.class_weights().clip(0)
        shares[:, group.rows] = own * group.inside
    shares = shares + 1e-12

    def measured(weights: Array, rows: Array | slice) -> Array:
        levels = tuple(map(Levels.of, study.tests[rows].T, study.signs))
        return measure(DiscreteClasses.of(levels, weights[..., rows], model.labels))

    offsets = []
    size = batch_size(shares.size * study.n_tests, _OFFSET_DRAWS)
    for _ in range(0, _OFFSET_DRAWS, size):
        subjects = study.subjects
        counts = rng.standard_gamma(subjects, (size, len(subjects))) * study.counts / subjects
        weights = shares * counts[:, None]
        within = np.array([measured(weights, group.rows) for group in groups.members])
        offsets.append(
            link(np.tensordot(groups.weights, within, 1)) - link(measured(weights, slice(None)))
        )
    return np.vstack(offsets)


def _rescaled(draws: Array, matrix: Array) -> Array:
    """Multiply the (draws, tests) departures from the medians by a (tests, tests) matrix."""
    medians = np.median(draws, axis=0)
    return medians + (draws - medians) @ matrix.T
