"""Subgroups whose posteriors share a prior, a panel or a label's errors.

The fit to the whole study uses what is shared once. Each group's own fit has a copy of it, and
copies would average away. So in each draw a group's value is the whole study's, plus that group's
own departure from it. In small-area estimation that is called benchmarking (Datta et al. 2011).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from scipy.special import expit, logit

from ..._checks import Array
from ..._distributions import DiscreteClasses, Levels
from ..._parallel import batch_size
from ..base import Draws
from ..widening import rescaling, stretched_replicates
from .groups import Groups

# Of the variance that is shared, each group has this much again of its own: a label may err
# differently in each. See "Subgroups" on the manual's page of real studies.
OWN_SHARE = 0.3
_OFFSET_DRAWS = 100
_NEAREST = 1e-5  # to an end of the range, so that the link is finite
_BISECTIONS = 30


@dataclass(frozen=True)
class LinkFunction:
    """The logit of a bounded measure, the log of a positive one, or else the identity."""

    bounds: tuple[float, float]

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

    def of_draws(self, draws: Draws) -> Array:
        """Return the (draws, tests) replicates, with the variances and correlations as widened."""
        linked = self(stretched_replicates(draws, self.bounds))
        if draws.stretches is None:
            return linked
        own, wanted = _covariance(linked), cast(Array, draws.covariance)
        units = np.sqrt(np.diag(own) / np.diag(wanted).clip(1e-300))
        return _rescaled(linked, rescaling(own, wanted * np.outer(units, units), np.sqrt))


def mean_from_whole(groups: Groups, whole: Draws, rng: np.random.Generator) -> Array:
    """Return the (draws, tests) mean over the groups, as the fit to the whole study implies it.

    That is the whole study's value, plus the amount by which a mean within groups exceeds it on
    the scale of the link. The amount is drawn by the Bayesian bootstrap, with each subject shared
    among the classes as its own group's fit has it.
    """
    link = LinkFunction(groups.whole.measure.bounds(groups.whole.model.study.n_classes))
    drawn = link.of_draws(whole)
    offsets = _offsets(groups, link, rng)
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    if len(offsets):
        drawn = drawn + offsets[rng.integers(len(offsets), size=len(drawn))]
    return link.inverse(drawn)


def benchmarked(groups: Groups, by_group: Sequence[Draws], mean: Array) -> Array:
    """Return (draws, groups, tests) values whose weighted mean follows the (draws, tests) `mean`.

    On the scale of the link, let a group with the weight w have the variance V alone, and let the
    mean have e V. The part e V is then taken to be shared. The group keeps its median, and of its
    departures from that the share (1 - e) / (1 - w) + `OWN_SHARE` e of the variance. With nothing
    shared e = w, and it keeps them all. In each draw, all groups then move by the amount that gives
    the mean its drawn value. A group that is known better than the mean moves less, and one whose
    classes are all known does not move.
    """
    link = LinkFunction(groups.whole.measure.bounds(groups.whole.model.study.n_classes))
    n_draws = min(len(mean), *(len(cast(Array, draws.replicates)) for draws in by_group))
    target = link(mean[-n_draws:])
    of_mean = _covariance(target)

    values, loadings = [], []
    for group, draws, weight in zip(groups.members, by_group, groups.weights, strict=True):
        linked = link.of_draws(draws)[-n_draws:]
        own = _covariance(linked)
        if group.question.model.gold_standard:
            values.append(linked)
            loadings.append(np.zeros(groups.n_tests))
        else:
            values.append(_rescaled(linked, rescaling(own, of_mean, partial(_kept, weight))))
            loadings.append(np.sqrt(np.diag(own) / np.diag(of_mean).clip(1e-300)).clip(0, 1))
    departed = np.stack(values, axis=1)
    move = _common_move(departed, groups.weights, target, link)
    return link.inverse(departed + move[:, None] * np.array(loadings))


def _kept(weight: float, ratios: Array) -> Array:
    """Return the factors for a group's SDs, given the mean's variance over its own."""
    shared = ratios.clip(0, 1)
    return np.sqrt(((1 - shared) / max(1 - weight, 1e-9) + OWN_SHARE * shared).clip(0, 1))


def _common_move(values: Array, weights: Array, target: Array, link: LinkFunction) -> Array:
    """Solve Σ w h⁻¹(value + move) = h⁻¹(target) by bisection, for (draws, groups, tests) values."""
    low, high = target - values.max(axis=1), target - values.min(axis=1)
    wanted = link.inverse(target)
    for _ in range(_BISECTIONS):
        move = (low + high) / 2
        above = np.einsum("g,dgt->dt", weights, link.inverse(values + move[:, None])) > wanted
        low, high = np.where(above, low, move), np.where(above, move, high)
    return (low + high) / 2


def _offsets(groups: Groups, link: LinkFunction, rng: np.random.Generator) -> Array:
    """Return (draws, tests): the mean within the groups less the value of all, with no panel."""
    model, measure = groups.whole.model, groups.whole.measure
    study, shares = model.study, model.class_weights().clip(0)
    for group in groups.members:
        own = group.question.model.class_weights().clip(0)
        shares[:, group.rows] = own * group.inside
    shares = shares + 1e-12

    def measured(weights: Array, rows: Array | slice) -> Array:
        levels = tuple(map(Levels.of, study.tests[rows].T, study.signs))
        return measure(DiscreteClasses.of(levels, weights[..., rows], model.labels))

    offsets, size = [], batch_size(shares.size * study.n_tests, _OFFSET_DRAWS)
    for _ in range(0, _OFFSET_DRAWS, size):
        subjects = study.subjects
        counts = rng.standard_gamma(subjects, (size, len(subjects))) * study.counts / subjects
        weights = shares * counts[:, None]
        within = np.array([measured(weights, group.rows) for group in groups.members])
        offsets.append(
            link(np.tensordot(groups.weights, within, 1)) - link(measured(weights, slice(None)))
        )
    return np.vstack(offsets)


def _covariance(draws: Array) -> Array:
    return np.atleast_2d(np.cov(draws.T))


def _rescaled(draws: Array, matrix: Array) -> Array:
    """Multiply the (draws, tests) departures from the medians by a (tests, tests) matrix."""
    medians = np.median(draws, axis=0)
    return medians + (draws - medians) @ matrix.T
