"""The default prior: a mixture of normals, around what the label's own regression shows.

The data identify only the slopes b of the label on the tests. Each component is one account of how
the truth differs from the label:

    errors follow the tests    slopes κ b for a κ on a grid, and the label's share as the prevalence
    independent errors         slopes and prevalence corrected for one pair of error rates

Within a component the coordinates are independent normals. The slopes are θ = sinh(Q x), so that
their doubt is additive near 0 and a ratio far from it. The rotation Q puts one axis along the way
that κ moves them, and the others are the tests' own departures. An intercept is

    a = u s - m · θ,    s² = 1 + 0.35 Var(θ · t),

where m holds the terms' means among borderline subjects. Then u is about the logit of the
prevalence, plus a constant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...._checks import Array
from ...._inference.logistic import fit_logistic, softmax
from .regressors import Regressors, class_chances, share_above


@dataclass(frozen=True)
class StepPrior:
    """Each median and SD is over studies."""

    label_median: float = 2.7  # γ: the label's log odds ratio for the truth, given the tests
    label_sd: float = 0.55  # of log γ
    ratio_median: float = 0.7  # κ: a test's slope for the truth, over its slope for the label
    ratio_sd: float = 0.52  # the scale of log κ, which has t tails
    shift_sd: float = 0.65  # of the prevalence from the label's share, in logits
    own_sd: float = 0.23  # of two tests' departure from a common κ


CORRELATION = -0.3  # of log γ with log κ: a weak label leaves more for the tests to say
RATIOS = np.exp(np.arange(-2.8, 2.3, 0.2))  # the grid of κ, from 0.06 to 9
TAILS = 3  # degrees of freedom of log κ
BETWEEN_RATIOS = 0.13  # an SD that smooths the grid over

# In this share of studies, all else departs so many times further: γ, the prevalence and each test.
WIDE_SHARE, WIDE = 0.12, 2.5

# The SDs of terms that are expected to be 0: the squares and products of two tests, and a slope
# that differs by label; and then of the terms for no label and for the chance of verification.
CURVE_SD, SINGLE_SD = 0.1, 0.5

# In this share of studies the errors are independent of the tests. A subject is then labelled one
# class too high, or too low, at one of these rates.
INDEPENDENT_SHARE = 0.15
ERROR_RATES = np.array([0.01, 0.06, 0.12, 0.2, 0.3])
INDEPENDENT_SHIFT_SD = 0.25


@dataclass(frozen=True, eq=False)
class DiagonalMixture:
    weights: Array  # (components,)
    means: Array  # (components, coordinates)
    sds: Array  # (components, coordinates)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return (size, coordinates) positions. Each component gets nearly its exact share."""
        places = (rng.random() + rng.permutation(size)) / size
        chosen = np.searchsorted(self.weights.cumsum()[:-1], places)
        return rng.normal(self.means[chosen], self.sds[chosen])

    def log_density(self, positions: Array) -> tuple[Array, Array]:
        """Return the (batch,) log density, and its (batch, coordinates) gradient."""
        precisions = self.sds**-2
        pulls = self.means * precisions
        constant = np.log(self.weights) - (np.log(self.sds) + self.means * pulls / 2).sum(axis=1)
        terms = constant + positions @ pulls.T - positions**2 @ precisions.T / 2
        largest = terms.max(axis=1, keepdims=True)
        shares = np.exp(terms - largest)
        total = shares.sum(axis=1, keepdims=True)
        gradient = (shares @ pulls - positions * (shares @ precisions)) / total
        return (largest + np.log(total))[:, 0], gradient


_PROBIT = 0.35  # E expit(η) ≈ expit(E η / √(1 + 0.35 Var η))
_RIDGE = 0.05  # on the label's slopes, only so that separated data have some
_LEAST_SHARE = 0.1  # of a label's subjects must be left in its class by any error rates
_NEWTON_STEPS = 8
_STEEPEST = 12.0  # SD of the log odds. Error rates that are too high have no finite fit.


class Accounts(NamedTuple):
    """The centres of some components, which are the first axis of each."""

    weights: Array  # (components,)
    label: Array  # (components, boundaries) γ
    label_sd: Array  # (components,) of log γ
    slopes: Array  # (components, boundaries, linear terms)
    slope_errors: Array  # likewise: their standard errors
    prevalence: Array  # (components, classes)
    shift_sd: Array  # (components,)
    widths: Array  # (components,) a factor for the departures' SDs


@dataclass(frozen=True, eq=False)
class StepCoordinates:
    """From (batch, coordinates) positions to (batch, boundaries, 1 + terms) coefficients."""

    centres: Array  # m: (boundaries, terms)
    spread: Array  # (terms, terms): 0.35 times their covariance, and 0 for the departures
    rotation: Array  # Q: (boundaries, terms, terms)

    def angles(self, positions: Array) -> Array:
        """Return Q x, of shape (batch, boundaries, terms)."""
        shaped = positions.reshape(len(positions), len(self.centres), -1)
        return (shaped[..., 1:].swapaxes(0, 1) @ self.rotation.swapaxes(1, 2)).swapaxes(0, 1)

    def rotate_back(self, values: Array) -> Array:
        """Return Qᵀ times (batch, boundaries, terms) values."""
        return (values.swapaxes(0, 1) @ self.rotation).swapaxes(0, 1)

    def scale(self, slopes: Array) -> Array:
        """Return s, of shape (batch, boundaries)."""
        return np.sqrt(1 + ((slopes @ self.spread) * slopes).sum(axis=-1))

    def coefficients(self, positions: Array) -> Array:
        level = positions.reshape(len(positions), len(self.centres), -1)[..., 0]
        slopes = np.sinh(self.angles(positions))
        intercepts = level * self.scale(slopes) - (self.centres * slopes).sum(axis=-1)
        return np.concatenate([intercepts[..., None], slopes], axis=-1)

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        """Turn a gradient in the coefficients into one in the positions."""
        level, angles = positions.reshape(gradient.shape)[..., :1], self.angles(positions)
        slopes = np.sinh(angles)
        scale = self.scale(slopes)[..., None]
        in_intercept = gradient[..., :1]
        through_intercept = level * (slopes @ self.spread) / scale - self.centres
        in_angles = (gradient[..., 1:] + in_intercept * through_intercept) * np.cosh(angles)
        parts = [in_intercept * scale, self.rotate_back(in_angles)]
        return np.concatenate(parts, axis=-1).reshape(positions.shape)


@dataclass(frozen=True, eq=False)
class MixturePrior(DiagonalMixture):
    coordinates: StepCoordinates


def default_prior(
    regressors: Regressors, design: Array, counts: Array, step: StepPrior
) -> MixturePrior:
    """Build it from labelled rows: their (1 + terms, rows) design and (labels, rows) counts."""
    linear = np.vstack([design[:1], design[1:][regressors.linear]])
    following = _following(linear, counts, step)
    accounts = Accounts(
        *map(np.concatenate, zip(following, _independent(linear, counts, step), strict=True))
    )
    shares = counts.sum(axis=0) / counts.sum()

    rotation = _rotation(regressors, accounts.slopes[accounts.weights.argmax()])
    slopes, sds = _slopes(regressors, accounts, step, rotation)
    intercepts, chances = _intercepts(slopes, design, shares, accounts.prevalence)
    above = share_above(chances[:, accounts.weights.argmax()])
    typical = above * (1 - above) * shares + 1e-300  # (boundaries, rows)

    # The label's steps and the linear terms make up nearly all of the log odds.
    main = slice(regressors.linear.stop)
    spread = np.zeros((regressors.size, regressors.size))
    spread[main, main] = _PROBIT * np.cov(design[1:][main], aweights=shares, ddof=0)
    centres = typical @ design[1:].T / typical.sum(axis=1)[:, None]
    coordinates = StepCoordinates(centres, spread, rotation)
    levels = (intercepts + (coordinates.centres * slopes).sum(axis=-1)) / coordinates.scale(slopes)
    level_sds = np.broadcast_to(accounts.shift_sd[:, None], levels.shape)

    means = np.concatenate(
        [levels[..., None], coordinates.rotate_back(np.arcsinh(slopes))], axis=-1
    )
    sds = np.concatenate([level_sds[..., None], sds], axis=-1)
    weights = accounts.weights / accounts.weights.sum()
    flat = len(weights), -1
    return MixturePrior(weights, means.reshape(flat), sds.reshape(flat), coordinates)


def _label_slopes(linear: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Regress (batch, classes, rows) counts on the (1 + linear terms, rows) design.

    Return each boundary's (batch, boundaries, linear terms) slopes, their standard errors, and the
    (batch, classes, rows) fitted chances.
    """
    fit = fit_logistic(linear, counts, _RIDGE, most_steps=_NEWTON_STEPS)
    steepness = np.diff(fit.log_odds, axis=1, prepend=0).std(axis=2).max(axis=1)
    flatter = fit.coefficients / np.maximum(steepness / _STEEPEST, 1)[:, None, None]
    fit = replace(fit, coefficients=flatter)
    n_batch, n_boundaries, size = fit.coefficients.shape
    to_steps = np.kron(np.eye(n_boundaries) - np.eye(n_boundaries, k=-1), np.eye(size))
    covariance = to_steps @ np.linalg.pinv(fit.information, hermitian=True) @ to_steps.T
    errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2))).reshape(n_batch, -1, size)
    slopes = np.diff(fit.coefficients, axis=1, prepend=0)
    return slopes[..., 1:], errors[..., 1:], softmax(fit.log_odds)


def _following(linear: Array, counts: Array, step: StepPrior) -> Accounts:
    """Return the components whose errors follow the tests: each κ, with two widths."""
    slopes, errors, _ = _label_slopes(linear, counts[None])
    ratios = np.tile(RATIOS, 2)
    wide = np.arange(len(ratios)) >= len(RATIOS)
    scores = np.log(ratios / step.ratio_median) / step.ratio_sd
    weights = stats.t.pdf(scores, TAILS)
    weights *= np.where(wide, WIDE_SHARE, 1 - WIDE_SHARE)
    correlation = np.where(wide, 0, CORRELATION)
    label = step.label_median * np.exp(correlation * step.label_sd * scores)
    ones = np.ones(len(ratios))
    return Accounts(
        weights=(1 - INDEPENDENT_SHARE) * weights / weights.sum(),
        label=np.outer(label, np.ones(len(counts) - 1)),
        label_sd=step.label_sd * np.where(wide, WIDE, np.sqrt(1 - correlation**2)),
        slopes=ratios[:, None, None] * slopes,
        slope_errors=ratios[:, None, None] * errors,
        prevalence=np.outer(ones, counts.sum(axis=1) / counts.sum()),
        shift_sd=step.shift_sd * np.where(wide, WIDE, 1.0),
        widths=np.where(wide, WIDE, 1.0),
    )


def _independent(linear: Array, counts: Array, step: StepPrior) -> Accounts:
    """Return the components with independent errors, one for each confusion matrix C.

    C⁻ᵀ times the labels' counts is unbiased for the classes' counts, and a logistic regression
    needs only their sums. The labels' likelihood shares the weight out among these components. It
    does not move their total: real labels have floors and steps that say nothing of the truth.
    """
    n_classes, sizes = len(counts), counts.sum(axis=1)
    rates = [(1e-3, 1e-3), *product(ERROR_RATES, repeat=2)]
    wrong = np.array(
        [up * np.eye(n_classes, k=1) + down * np.eye(n_classes, k=-1) for up, down in rates]
    )
    confusion = wrong + np.eye(n_classes) * (1 - wrong.sum(axis=2, keepdims=True))
    corrected = np.linalg.pinv(confusion).swapaxes(1, 2) @ counts
    possible = (corrected.sum(axis=2) > _LEAST_SHARE * sizes).all(axis=1)
    confusion, corrected = confusion[possible], corrected[possible]
    if not possible.any():  # a label is too rare for even the least of the error rates
        confusion, corrected = (1e-9 + np.eye(n_classes))[None], counts[None]

    slopes, errors, chances = _label_slopes(linear, corrected)
    log_likelihoods = (counts * np.log(confusion.swapaxes(1, 2) @ chances)).sum(axis=(1, 2))
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    kept = weights > 1e-3
    confusion, ones = confusion[kept], np.ones(kept.sum())
    right, up, down = (np.log(np.diagonal(confusion, k, 1, 2)) for k in (0, 1, -1))
    return Accounts(
        weights=INDEPENDENT_SHARE * weights[kept] / weights[kept].sum(),
        label=np.minimum(right[:, 1:] + right[:, :-1] - up - down, 10),
        label_sd=ones * step.label_sd / 2,
        slopes=slopes[kept],
        slope_errors=errors[kept],
        prevalence=corrected[kept].sum(axis=2) / counts.sum(),
        shift_sd=ones * INDEPENDENT_SHIFT_SD,
        widths=ones,
    )


def _rotation(regressors: Regressors, typical: Array) -> Array:
    """Return Q, for (boundaries, linear terms) slopes. Log κ moves asinh θ by θ / √(1 + θ²)."""
    rotation = np.tile(np.eye(regressors.size), (len(typical), 1, 1))
    along = (typical / np.hypot(1, typical))[..., None]
    rotation[:, regressors.linear, regressors.linear] = np.linalg.qr(along, mode="complete")[0]
    return rotation


def _slopes(
    regressors: Regressors, accounts: Accounts, step: StepPrior, rotation: Array
) -> tuple[Array, Array]:
    """Return the components' (components, boundaries, terms) slopes θ, and the SDs of x."""
    n_components, n_boundaries = accounts.label.shape
    slopes = np.zeros((n_components, n_boundaries, regressors.size))
    sds = np.full(slopes.shape, SINGLE_SD)  # stays for another boundary's step
    own, widths = np.arange(n_boundaries), accounts.widths[:, None, None]

    slopes[:, own, own] = accounts.label
    sds[:, own, own] = accounts.label_sd[:, None]

    slopes[..., regressors.linear] = accounts.slopes
    errors = np.minimum(accounts.slope_errors / np.hypot(1, accounts.slopes), SINGLE_SD)
    size, squares = errors.shape[-1], rotation[:, regressors.linear, regressors.linear] ** 2
    own_sd = step.own_sd * np.sqrt(size / max(2 * size - 2, 1))
    departures = np.tile(own_sd * _shared_out(widths, 1, size - 1), size)
    departures[..., 0] = BETWEEN_RATIOS * max(1, np.sqrt(size / 2))
    sampling = np.einsum("gbi,bij->gbj", errors**2, squares)
    sds[..., regressors.linear] = np.sqrt(departures**2 + sampling)
    departure_sds = _departure_sds(regressors)
    n_curves = len(departure_sds) - regressors.n_marks
    sds[..., regressors.linear.stop :] = departure_sds * _shared_out(widths, 5, n_curves)
    return slopes, sds


def _departure_sds(regressors: Regressors) -> Array:
    """Return their prior SDs. The curves of many tests add up to no more than those of two."""
    counts = {3: len(regressors.features.pairs), 2: regressors.features.n_tests}
    curves = [np.full(n, CURVE_SD * np.sqrt(usual / max(n, usual))) for usual, n in counts.items()]
    return np.concatenate([*curves, np.full(regressors.n_marks, SINGLE_SD)])


def _shared_out(widths: Array, for_two_tests: int, n_terms: int) -> Array:
    """Widen many terms less, or the wide components would be a mode that no chain reaches."""
    return widths ** np.sqrt(for_two_tests / max(n_terms, for_two_tests))


def _intercepts(slopes: Array, design: Array, shares: Array, wanted: Array) -> tuple[Array, Array]:
    """Find (components, boundaries) intercepts that give the wanted (components, classes) shares.

    Newton's method, in which the share above boundary b has the derivative E Cov([D > b], [D > c])
    in a_c. Also return the (classes, components, rows) chances.
    """
    log_odds = slopes @ design[1:]
    reach = 1 + log_odds.std(axis=-1)
    intercepts = np.diff(np.log(wanted)) - log_odds @ shares
    places = np.arange(slopes.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = class_chances(np.concatenate([intercepts[..., None], slopes], axis=-1), design)
        above = share_above(chances).swapaxes(0, 1)
        overall = above @ shares
        shortfall = share_above(wanted.T).T - overall
        if np.abs(shortfall).max() < 0.01 * wanted.min():
            break
        joint = overall[:, np.maximum.outer(places, places)]
        derivative = joint - (above * shares) @ above.swapaxes(1, 2) + 1e-9 * np.eye(len(places))
        move = np.linalg.solve(derivative, shortfall[..., None])[..., 0]
        intercepts += move / np.maximum(np.abs(move / reach).max(axis=1, keepdims=True), 1)
    return intercepts, chances
