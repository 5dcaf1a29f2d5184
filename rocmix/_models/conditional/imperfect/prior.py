"""The default prior of the truth's regression: a mixture of normals around the label's own.

The data identify only the slopes b of the label on the tests. Each component of the mixture is one
way in which the truth may differ from the label:

    differential errors   slopes κ b for a κ on a grid, and the label's share as the prevalence
    a weak label          likewise, but it says little of the truth, and each test departs far
    independent errors    slopes and prevalence corrected for one pair of error rates

`default_prior` builds it in three steps.

1. Find each component's weight, and its centre in interpretable terms (`PriorComponents`).
2. Choose coordinates (u, x) in which each component is a normal with independent parts.
3. Put each centre, and the SDs around it, into those coordinates.

The slopes are θ = sinh(Q x), so that their uncertainty is additive near 0 and a ratio far from it.
The rotation Q puts one axis along the way that κ moves them, and the others are the tests' own
departures. An intercept is

    a = u s - m · θ,    s² = 1 + 0.35 Var(θ · t),

where m holds the means of the terms t among borderline subjects. Then u is about the logit of the
prevalence, plus a constant.

`benchmarks/real_studies/references.py steps` measures the constants of `StepPrior` on real studies,
and the manual's figures come from leaving one study out at a time. The other constants set the
prior's form, and were chosen with all those studies in view.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtri, stdtr

from ...._checks import Array
from ...._logistic import fit_logistic, softmax
from .regressors import Regressors, class_probabilities, share_above

# Differential errors

RATIOS = np.exp(np.arange(-2.8, 2.3, 0.2))  # the grid of κ, from 0.06 to 9
TAILS = 3  # degrees of freedom of log κ
BETWEEN_RATIOS = 0.13  # an SD that smooths the grid over
FLAT_SLOPES = 0.5  # the length of b below which no multiple of it can stand for the truth's slopes

# Independent errors

INDEPENDENT_SHARE = 0.15  # of studies
ERROR_RATES = np.array([0.01, 0.06, 0.12, 0.2, 0.3])  # of a label one class too high, or too low
COMMON_LABEL = 1 / 3  # a label with a smaller share is given wrongly less often, in proportion
INDEPENDENT_SHIFT_SD = 0.25  # of the prevalence from its corrected value, in logits
_NEARLY_PERFECT = 1e-3  # both error rates of one further component
_LEAST_SHARE = 0.1  # of a label's subjects must be left in its class by any error rates
_LEAST_LIKELIHOOD = 1e-3  # of the best component's. Those below it are dropped.
_LARGEST_LABEL_EFFECT = 10.0  # γ, which would be infinite for a perfect label

# The SDs of terms that are expected to be 0

CURVE_SD = 0.1  # the squares and products of two tests, and a slope that differs by label
SINGLE_SD = 0.5  # the marks, and another boundary's step of the label

# Numerical settings

_PROBIT = 0.35  # E expit(η) ≈ expit(E η / √(1 + 0.35 Var η))
_RIDGE = 0.05  # on the label's slopes, only so that separated data have some
_NEWTON_STEPS = 8  # a prior's centre needs no exact fit
_LARGEST_LOG_ODDS_SD = 12.0  # error rates that are too high have no finite fit


@dataclass(frozen=True)
class StepPrior:
    """The step from the label to the truth. Each median and SD is over studies."""

    label_median: float = 2.94  # γ: the label's log odds ratio for the truth, given the tests
    label_sd: float = 0.4  # of asinh γ, which is about log 2γ
    ratio_median: float = 0.66  # κ: a test's slope for the truth, over its slope for the label
    ratio_sd: float = 0.5  # the scale of log κ, which has t tails
    shift_sd: float = 0.8  # of the prevalence from the label's share, in logits
    own_sd: float = 0.25  # of two tests' departure from a common κ
    correlation: float = -0.63  # of γ with κ: the less the label says, the more the tests do

    # The studies with the smallest γ have these in the place of the above, and no correlation.
    weak_share: float = 0.25
    weak_label_median: float = 0.62
    weak_ratio_median: float = 1.29
    weak_ratio_sd: float = 0.55
    weak_shift_sd: float = 1.33
    weak_own_sd: float = 0.72

    def for_weak_label(self) -> StepPrior:
        return replace(
            self,
            label_median=self.weak_label_median,
            ratio_median=self.weak_ratio_median,
            ratio_sd=self.weak_ratio_sd,
            shift_sd=self.weak_shift_sd,
            own_sd=self.weak_own_sd,
            correlation=0.0,
        )


@dataclass(frozen=True, eq=False)
class DiagonalMixture:
    """A mixture of normals with independent coordinates."""

    weights: Array  # (components,)
    means: Array  # (components, coordinates)
    sds: Array  # (components, coordinates)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return (size, coordinates) positions. Each component gets nearly its exact share."""
        places = (rng.random() + rng.permutation(size)) / size
        chosen = np.searchsorted(self.weights.cumsum()[:-1], places)
        return rng.normal(self.means[chosen], self.sds[chosen])

    def log_density(self, positions: Array) -> tuple[Array, Array]:
        """Return the (batch,) log density plus a constant, and its gradient in the positions."""
        precisions = self.sds**-2
        weighted_means = self.means * precisions
        constant = np.log(self.weights) - (np.log(self.sds) + self.means * weighted_means / 2).sum(
            axis=1
        )
        terms = constant + positions @ weighted_means.T - positions**2 @ precisions.T / 2
        largest = terms.max(axis=1, keepdims=True)
        shares = np.exp(terms - largest)
        total = shares.sum(axis=1, keepdims=True)
        gradient = (shares @ weighted_means - positions * (shares @ precisions)) / total
        return (largest + np.log(total))[:, 0], gradient


class PriorComponents(NamedTuple):
    """The weights, centres and spreads of some components, which are on the first axis."""

    weights: Array  # (components,)
    label: Array  # (components, boundaries) γ
    label_sd: Array  # (components,) of asinh γ
    slopes: Array  # (components, boundaries, linear terms)
    slope_errors: Array  # likewise: their standard errors
    prevalence: Array  # (components, classes)
    shift_sd: Array  # (components,)
    own_sd: Array  # (components,) of a departure across the label's slopes
    length_sd: Array  # (components, boundaries) of one along them, beyond what κ gives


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
        """Return (a, θ) at the positions (u, x)."""
        level = positions.reshape(len(positions), len(self.centres), -1)[..., 0]
        slopes = np.sinh(self.angles(positions))
        intercepts = level * self.scale(slopes) - (self.centres * slopes).sum(axis=-1)
        return np.concatenate([intercepts[..., None], slopes], axis=-1)

    def pull_back(self, positions: Array, gradient: Array) -> Array:
        """Turn a gradient in the coefficients into one in the positions."""
        level = positions.reshape(gradient.shape)[..., :1]
        angles = self.angles(positions)
        slopes = np.sinh(angles)
        scale = self.scale(slopes)[..., None]
        in_intercept = gradient[..., :1]
        through_intercept = level * (slopes @ self.spread) / scale - self.centres
        in_angles = (gradient[..., 1:] + in_intercept * through_intercept) * np.cosh(angles)
        parts = [in_intercept * scale, self.rotate_back(in_angles)]
        return np.concatenate(parts, axis=-1).reshape(positions.shape)


@dataclass(frozen=True, eq=False)
class MixturePrior(DiagonalMixture):
    """The mixture over positions, with the map from those to the coefficients."""

    coordinates: StepCoordinates


def default_prior(
    regressors: Regressors, design: Array, counts: Array, step: StepPrior
) -> MixturePrior:
    """Build it from labelled rows: their (1 + terms, rows) design and (labels, rows) counts."""
    # 1. The components, with slopes and intercepts at their centres.
    linear = np.vstack([design[:1], design[1:][regressors.linear]])
    slopes, errors, _ = _label_slopes(linear, counts[None])
    label_shares = counts.sum(axis=1) / counts.sum()
    kinds = (
        _differential_errors(slopes, errors, label_shares, step, 1 - step.weak_share),
        _differential_errors(slopes, errors, label_shares, step.for_weak_label(), step.weak_share),
        _independent_errors(linear, counts, step),
    )
    components = PriorComponents(*map(np.concatenate, zip(*kinds, strict=True)))
    row_shares = counts.sum(axis=0) / counts.sum()
    slopes = _central_slopes(regressors, components)
    intercepts, probabilities = _intercepts(slopes, design, row_shares, components.prevalence)

    # 2. The coordinates, which are made to suit the likeliest component.
    likeliest = components.weights.argmax()
    coordinates = StepCoordinates(
        centres=_borderline_means(design, row_shares, probabilities[:, likeliest]),
        spread=_spread(regressors, design, row_shares),
        rotation=_rotation(regressors, components.slopes[likeliest]),
    )

    # 3. The means and SDs of (u, x), each of shape (components, boundaries, 1 + terms).
    u = (intercepts + (coordinates.centres * slopes).sum(axis=-1)) / coordinates.scale(slopes)
    x = coordinates.rotate_back(np.arcsinh(slopes))
    u_sds = np.broadcast_to(components.shift_sd[:, None], u.shape)
    x_sds = _slope_sds(regressors, components, step, coordinates.rotation)
    means = np.concatenate([u[..., None], x], axis=-1)
    sds = np.concatenate([u_sds[..., None], x_sds], axis=-1)

    weights = components.weights / components.weights.sum()
    flat = (len(weights), -1)
    return MixturePrior(weights, means.reshape(flat), sds.reshape(flat), coordinates)


def _label_slopes(linear: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Regress (batch, classes, rows) counts on the (1 + linear terms, rows) design.

    Return each boundary's (batch, boundaries, linear terms) slopes, their standard errors, and the
    (batch, classes, rows) fitted probabilities.
    """
    fit = fit_logistic(linear, counts, _RIDGE, most_steps=_NEWTON_STEPS)
    log_odds_sd = np.diff(fit.log_odds, axis=1, prepend=0).std(axis=2).max(axis=1)
    excess = np.maximum(log_odds_sd / _LARGEST_LOG_ODDS_SD, 1)
    fit = replace(fit, coefficients=fit.coefficients / excess[:, None, None])

    # The fit is against class 0. A boundary's slopes are the difference of two neighbours'.
    n_batch, n_boundaries, size = fit.coefficients.shape
    slopes = np.diff(fit.coefficients, axis=1, prepend=0)
    differences = np.kron(np.eye(n_boundaries) - np.eye(n_boundaries, k=-1), np.eye(size))
    covariance = differences @ np.linalg.pinv(fit.information, hermitian=True) @ differences.T
    errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2))).reshape(n_batch, -1, size)
    return slopes[..., 1:], errors[..., 1:], softmax(fit.log_odds)


def _differential_errors(
    slopes: Array, errors: Array, label_shares: Array, step: StepPrior, share: float
) -> PriorComponents:
    """Return a component for each κ, for one kind of label, which has this `share` of the studies.

    The label has (1, boundaries, linear terms) slopes b, with their standard errors. Standardised,
    log κ has a t distribution. With z its normal score, and ρ the correlation,

        asinh γ | z ~ N(asinh median + ρ SD z, (1 - ρ²) SD²).

    Where b is near 0, so is every κ b. The slopes then depart along b as far as they do across it:
    by the own SD, over 1 + (|b| / `FLAT_SLOPES`)². A lone test has no direction across b, but κ was
    measured on pairs. So it departs along b at least as far as one of a pair: the own SD over √2.
    """
    standardised = np.log(RATIOS / step.ratio_median) / step.ratio_sd
    weights = stats.t.pdf(standardised, TAILS)
    z = ndtri(stdtr(TAILS, standardised))
    label = np.sinh(np.arcsinh(step.label_median) + step.correlation * step.label_sd * z)
    flatness = 1 / (1 + ((slopes[0] / FLAT_SLOPES) ** 2).sum(axis=-1))
    if slopes.shape[-1] == 1:
        flatness = np.maximum(flatness, np.sqrt(1 / 2))
    ones = np.ones(len(RATIOS))
    return PriorComponents(
        weights=(1 - INDEPENDENT_SHARE) * share * weights / weights.sum(),
        label=np.outer(label, np.ones(len(label_shares) - 1)),
        label_sd=ones * step.label_sd * np.sqrt(1 - step.correlation**2),
        slopes=RATIOS[:, None, None] * slopes,
        slope_errors=RATIOS[:, None, None] * errors,
        prevalence=np.outer(ones, label_shares),
        shift_sd=ones * step.shift_sd,
        own_sd=ones * step.own_sd,
        length_sd=np.outer(ones, step.own_sd * flatness),
    )


def _independent_errors(linear: Array, counts: Array, step: StepPrior) -> PriorComponents:
    """Return the components with independent errors, one for each confusion matrix C.

    C⁻ᵀ times the labels' counts is unbiased for the classes' counts, and a logistic regression
    needs only their sums. The labels' likelihood shares the weight out among these components. It
    does not move their total: real labels have floors and steps that say nothing of the truth.
    """
    confusion = _confusion_grid(counts.sum(axis=1) / counts.sum())
    corrected = np.linalg.pinv(confusion).swapaxes(1, 2) @ counts
    possible = (corrected.sum(axis=2) > _LEAST_SHARE * counts.sum(axis=1)).all(axis=1)
    confusion = confusion[possible]
    corrected = corrected[possible]

    slopes, errors, probabilities = _label_slopes(linear, corrected)
    log_likelihoods = (counts * np.log(confusion.swapaxes(1, 2) @ probabilities)).sum(axis=(1, 2))
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    kept = weights > _LEAST_LIKELIHOOD

    # γ is the log odds ratio of the two-by-two block of C at each boundary.
    right, up, down = (np.log(np.diagonal(confusion[kept], k, 1, 2)) for k in (0, 1, -1))
    label = right[:, 1:] + right[:, :-1] - up - down
    ones = np.ones(kept.sum())
    return PriorComponents(
        weights=INDEPENDENT_SHARE * weights[kept] / weights[kept].sum(),
        label=np.minimum(label, _LARGEST_LABEL_EFFECT),
        label_sd=ones * step.label_sd / 2,
        slopes=slopes[kept],
        slope_errors=errors[kept],
        prevalence=corrected[kept].sum(axis=2) / counts.sum(),
        shift_sd=ones * INDEPENDENT_SHIFT_SD,
        own_sd=ones * step.own_sd,
        length_sd=np.zeros_like(label),
    )


def _confusion_grid(label_shares: Array) -> Array:
    """Return (components, classes, labels): a matrix for each pair of rates, up and down.

    The rates of giving a rare label wrongly shrink with its share, so that the grid always runs
    from next to none of those labels being false to most of them.
    """
    n_classes = len(label_shares)
    rates = [(_NEARLY_PERFECT, _NEARLY_PERFECT), *product(ERROR_RATES, repeat=2)]
    wrong = np.array(
        [up * np.eye(n_classes, k=1) + down * np.eye(n_classes, k=-1) for up, down in rates]
    )
    wrong *= np.minimum(label_shares / COMMON_LABEL, 1)
    return wrong + np.eye(n_classes) * (1 - wrong.sum(axis=2, keepdims=True))


def _central_slopes(regressors: Regressors, components: PriorComponents) -> Array:
    """Return (components, boundaries, terms): θ, with γ on the boundary's own step of the label."""
    n_components, n_boundaries = components.label.shape
    slopes = np.zeros((n_components, n_boundaries, regressors.size))
    own = np.arange(n_boundaries)
    slopes[:, own, own] = components.label
    slopes[..., regressors.linear] = components.slopes
    return slopes


def _borderline_means(design: Array, row_shares: Array, probabilities: Array) -> Array:
    """Return m, (boundaries, terms). A row weighs P (1 - P), where P is that of being above."""
    above = share_above(probabilities)
    weights = above * (1 - above) * row_shares + 1e-300
    return weights @ design[1:].T / weights.sum(axis=1)[:, None]


def _spread(regressors: Regressors, design: Array, row_shares: Array) -> Array:
    """Return 0.35 Cov(t). The label's steps and the linear terms make up nearly all of θ · t."""
    main = slice(regressors.linear.stop)
    spread = np.zeros((regressors.size, regressors.size))
    spread[main, main] = _PROBIT * np.cov(design[1:][main], aweights=row_shares, ddof=0)
    return spread


def _rotation(regressors: Regressors, typical: Array) -> Array:
    """Return Q, for (boundaries, linear terms) slopes. Log κ moves asinh θ by θ / √(1 + θ²)."""
    rotation = np.tile(np.eye(regressors.size), (len(typical), 1, 1))
    along = (typical / np.hypot(1, typical))[..., None]
    rotation[:, regressors.linear, regressors.linear] = np.linalg.qr(along, mode="complete")[0]
    return rotation


def _slope_sds(
    regressors: Regressors, components: PriorComponents, step: StepPrior, rotation: Array
) -> Array:
    """Return the (components, boundaries, terms) SDs of x."""
    n_components, n_boundaries = components.label.shape
    linear = regressors.linear

    # The label's steps
    sds = np.full((n_components, n_boundaries, regressors.size), SINGLE_SD)
    own = np.arange(n_boundaries)
    sds[:, own, own] = components.label_sd[:, None]

    # The linear terms. The first axis is along κ, and the others are the tests' own departures.
    n_linear = linear.stop - linear.start
    # Many terms are each widened less, or a weak label would be a mode that no chain reaches.
    widening = (components.own_sd / step.own_sd) ** np.sqrt(1 / max(n_linear - 1, 1))
    own_sd = step.own_sd * widening * np.sqrt(n_linear / max(2 * n_linear - 2, 1))
    departures = np.tile(own_sd[:, None, None], (1, n_boundaries, n_linear))
    between_ratios = BETWEEN_RATIOS * max(1, np.sqrt(n_linear / 2))
    departures[..., 0] = np.hypot(between_ratios, components.length_sd)
    # To these is added the sampling error of the label's slopes, on the scale of asinh θ.
    errors = np.minimum(components.slope_errors / np.hypot(1, components.slopes), SINGLE_SD)
    sampling = np.einsum("gbi,bij->gbj", errors**2, rotation[:, linear, linear] ** 2)
    sds[..., linear] = np.sqrt(departures**2 + sampling)

    # The rest. The curves of many tests add up to no more than those of two, which have three
    # second-order terms and two slopes by label.
    n_pairs = len(regressors.features.pairs)
    n_tests = regressors.features.n_tests
    sds[..., linear.stop :] = np.concatenate(
        [
            np.full(n_pairs, CURVE_SD * np.sqrt(3 / max(n_pairs, 3))),
            np.full(n_tests, CURVE_SD * np.sqrt(2 / max(n_tests, 2))),
            np.full(regressors.n_marks, SINGLE_SD),
        ]
    )
    return sds


def _intercepts(slopes: Array, design: Array, shares: Array, wanted: Array) -> tuple[Array, Array]:
    """Find (components, boundaries) intercepts that give the wanted (components, classes) shares.

    Newton's method, in which the share above boundary b has the derivative E Cov([D > b], [D > c])
    in a_c. Also return the (classes, components, rows) probabilities.
    """
    log_odds = slopes @ design[1:]
    longest_move = 1 + log_odds.std(axis=-1)
    intercepts = np.diff(np.log(wanted)) - log_odds @ shares
    places = np.arange(slopes.shape[1])
    for _ in range(_NEWTON_STEPS):
        probabilities = class_probabilities(
            np.concatenate([intercepts[..., None], slopes], axis=-1), design
        )
        above = share_above(probabilities).swapaxes(0, 1)
        overall = above @ shares
        shortfall = share_above(wanted.T).T - overall
        if np.abs(shortfall).max() < 0.01 * wanted.min():
            break
        joint = overall[:, np.maximum.outer(places, places)]
        derivative = joint - (above * shares) @ above.swapaxes(1, 2) + 1e-9 * np.eye(len(places))
        move = np.linalg.solve(derivative, shortfall[..., None])[..., 0]
        intercepts += move / np.maximum(np.abs(move / longest_move).max(axis=1, keepdims=True), 1)
    return intercepts, probabilities
