"""A continuous test, of which some unknown increasing function is normal in each class (Metz 1998).

The likelihood sees only which bin a result is in, so the test is a rating whose rates follow a
curve. With z the function's value at a cut between two bins:

    P(below the cut | class 0) = Φ(z)
    P(below the cut | class k) = Φ(sinh(e^τ asinh((z - μ) / σ) - ε))

At τ = ε = 0 the classes are normal. Their prior is near that, and lets a class be skewed or have
other tails (Jones and Pewsey 2009). The coordinates are one for each cut, and then μ, log σ, τ and
ε for each class but the first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._checks import Array
from .._distributions import Levels
from .default_priors import CURVE_MEANS, CURVE_SDS, STRETCH_NOISE, STRETCH_REACH, STRETCH_SD

MOST_BINS = 20
_FEWEST_BINS = 6
_SUBJECTS_A_BIN = 25
_SMALLEST_BIN = 3  # subjects
_MOST_LEVELS = 1000  # on which the classes are reported; more values are grouped
_FARTHEST = 7.0  # SDs, beyond which a share is not known to any digit
_SHARE_RANGE = ndtr(-_FARTHEST), ndtr(_FARTHEST)
_GRID = 2 * np.sinh(np.linspace(-3.5, 3.5, 41))  # of z, out to 33
_HALLEY_STEPS = 20  # at most
_CLOSE = 1e-3  # a last step in z, which leaves an error of about its cube
_STEP = 1e-5  # of a forward difference


class _Curves(NamedTuple):
    """The steps from z to the probit w of each class but the first: (batch, classes - 1, cuts)."""

    log_sd: Array
    tails: Array
    standardised: Array
    inner: Array
    w: Array

    @classmethod
    def at(cls, z: Array, shapes: Array) -> _Curves:
        """Take (batch or 1, cuts) z, and the (batch, shapes) coordinates μ, log σ, τ and ε."""
        mean, log_sd, tails, skew = shapes.reshape(len(shapes), len(CURVE_SDS), -1, 1).swapaxes(
            0, 1
        )
        standardised = (z[:, None] - mean) * np.exp(-log_sd)
        inner = (np.exp(tails) * np.arcsinh(standardised) - skew).clip(-10, 10)
        return cls(log_sd, tails, standardised, inner, np.sinh(inner))

    def slopes(self) -> Array:
        """Return the (4, batch, classes - 1, cuts) derivatives of Φ(w) in μ, log σ, τ and ε."""
        in_inner = _density(self.w) * np.cosh(self.inner)
        in_asinh = in_inner * np.exp(self.tails)
        in_standardised = in_asinh / np.sqrt(1 + self.standardised**2)
        return np.array(
            [
                -in_standardised * np.exp(-self.log_sd),  # and minus the derivative in z
                -in_standardised * self.standardised,
                in_asinh * np.arcsinh(self.standardised),
                -in_inner,
            ]
        )


class _Pooled(NamedTuple):
    """G(z) = Σ_k share_k P(below z | class k), and its derivatives in z and in the shapes θ."""

    below: Array  # G: (batch, cuts)
    density: Array  # G'
    bend: Array  # G'' / G'
    in_shapes: Array  # ∂G / ∂θ: (batch, shapes, cuts)
    density_in_shapes: Array  # ∂G' / ∂θ

    @classmethod
    def at(cls, z: Array, shapes: Array, shares: Array) -> _Pooled:
        """The second derivatives are forward differences. They steer, but enter no density."""
        n = z.shape[1]
        z = np.concatenate([z, z + _STEP], axis=1)
        curves = _Curves.at(z, shapes)
        in_shapes = shares[:, 1:, None] * curves.slopes()
        density = shares[:, :1] * _density(z) - in_shapes[0].sum(axis=1) + 1e-100
        in_shapes = in_shapes.swapaxes(0, 1).reshape(len(z), -1, 2 * n)
        return cls(
            _pooled_below(z[:, :n], curves.w[..., :n], shares),
            density[:, :n],
            (density[:, n:] / density[:, :n] - 1) / _STEP,
            in_shapes[..., :n],
            (in_shapes[..., n:] - in_shapes[..., :n]) / _STEP,
        )


class Unpooled(NamedTuple):
    """What `Assay.from_pooled` finds."""

    coordinates: Array  # (batch, size)
    log_jacobian: Array  # (batch,)
    pull_back: Callable[[Array], Array]  # turns a gradient into the pooled one, with the Jacobian's


@dataclass(frozen=True, eq=False)
class Assay:
    """Its bins, and the finer levels on which its distributions are reported."""

    bins: Levels  # by their lowest values
    scores: Array  # (cuts,) normal scores of the shares below the cuts between the bins
    levels: Levels
    level_scores: Array  # (levels - 1,) the same between the levels

    @classmethod
    def of(cls, column: Array, sign: float, counts: Array) -> Assay:
        """Take (rows,) results with none missing. The bins are narrower toward both ends."""
        values = Levels.of(column, sign)
        n_subjects = counts.sum()
        below = values.total(counts).cumsum()[:-1] / n_subjects
        n_bins = int(np.clip(n_subjects / _SUBJECTS_A_BIN, _FEWEST_BINS, MOST_BINS))
        least = min(_SMALLEST_BIN / n_subjects, 0.25)
        cuts = _cuts(below, n_bins, least)
        fine = _cuts(below, _MOST_LEVELS, 0)
        if len(values.values) <= _MOST_LEVELS:
            fine = np.arange(len(below))
        starts = np.append(0, fine + 1)
        ends = np.append(fine, len(below))
        bins, levels = (values.values[at] for at in (np.append(0, cuts + 1), (starts + ends) // 2))
        return cls(
            Levels.of(sign * bins, sign),
            ndtri(below[cuts]),
            Levels.of(sign * levels, sign),
            ndtri(below[fine]),
        )

    def size(self, n_classes: int) -> int:
        return len(self.scores) + len(CURVE_SDS) * (n_classes - 1)

    def rates(self, coordinates: Array) -> Array:
        """Return the (batch, classes, bins) probabilities, for (batch, size) coordinates."""
        _, z, curves = self._probits(coordinates)
        return _between(ndtr(np.concatenate([z[:, None], curves.w], axis=1)))

    def pull_back(self, coordinates: Array, in_rates: Array) -> Array:
        """Turn derivatives in the rates into the (batch, size) gradient."""
        steps, z, curves = self._probits(coordinates)
        in_below = in_rates[..., :-1] - in_rates[..., 1:]
        in_shapes = curves.slopes() * in_below[:, 1:]
        in_z = in_below[:, 0] * _density(z) - in_shapes[0].sum(axis=1)
        in_cuts = in_z @ self._paths.T * np.where(self._is_middle, 1, steps)
        return np.concatenate([in_cuts, *in_shapes.sum(axis=3)], axis=1)

    # The data fix G(z), the share of all subjects below each cut. So as the curves change, z must
    # follow them along a narrow, bent ridge, on which chains are slow. They move instead in
    # "pooled" coordinates, which hold c = Φ⁻¹(G(z)) in the place of z.

    def to_pooled(self, coordinates: Array, shares: Array) -> Array:
        """Return the pooled (batch, size) coordinates, for (batch or 1, classes) shares."""
        cuts, shapes = self._split(coordinates)
        below = _Pooled.at(self._steps(cuts) @ self._paths, shapes, shares).below
        return np.hstack([self._of_cuts(ndtri(below.clip(*_SHARE_RANGE))), shapes])

    def from_pooled(self, pooled: Array, shares: Array) -> Unpooled:
        """Undo `to_pooled`. The Jacobian is Π φ(c) / G'(z), times Π (step in c / step in z).

        A derivative passes through dz / dc = φ(c) / G'(z) and dz / dθ = -(∂G / ∂θ) / G'(z).
        """
        of_c, shapes = self._split(pooled)
        c_steps = self._steps(of_c)
        c = c_steps @ self._paths
        z, at = _pooled_quantiles(c, shapes, shares)
        of_z = self._of_cuts(z, least=0.0)
        logged = ~self._is_middle
        stretch = _density(c) / at.density

        def pull_back(gradient: Array) -> Array:
            in_cuts, direct = self._split(gradient)
            in_z = (in_cuts - logged) / np.where(logged, self._steps(of_z), 1) @ self._differences.T
            in_z -= at.bend
            in_shapes = in_z[:, None] * at.in_shapes + at.density_in_shapes
            through_z = np.einsum("bsc,bc->bs", in_shapes, 1 / at.density)
            in_c = (in_z * stretch - c) @ self._paths.T * np.where(logged, c_steps, 1) + logged
            return np.hstack([in_c, direct - through_z])

        log_jacobian = (np.log(stretch) + logged * (of_c - of_z)).sum(axis=1)
        return Unpooled(np.hstack([of_z, shapes]), log_jacobian, pull_back)

    def log_prior(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the (batch,) log density, and its gradient."""
        cuts, shapes = self._split(coordinates)
        ranks = np.arange(1, shapes.shape[1] // len(CURVE_SDS) + 1)
        sds = np.repeat(CURVE_SDS, len(ranks))
        deviations = (shapes - np.outer(CURVE_MEANS, ranks).ravel()) / sds
        pull = cuts @ self._precision
        value = -((cuts * pull).sum(axis=1) + (deviations**2).sum(axis=1)) / 2
        return value, -np.hstack([pull, deviations / sds])

    def coordinates(self, rates: Array, prevalence: Array) -> Array:
        """Return normal classes with about the AUCs of these (batch, classes, bins) rates.

        Their mixture, with the (batch, classes) prevalence, has the study's shares in the bins.
        """
        midranks = rates[:, :1].cumsum(axis=2) - rates[:, :1] / 2
        means = np.sqrt(2) * ndtri((rates * midranks).sum(axis=2).clip(0.01, 0.99))
        shapes = np.hstack([means[:, 1:], np.zeros((len(rates), 3 * (rates.shape[1] - 1)))])
        z = _pooled_quantiles(self.scores, shapes, prevalence)[0]
        return np.hstack([self._of_cuts(z), shapes])

    def masses(self, rates: Array) -> Array:
        """Spread (batch, classes, bins) rates over the levels.

        Each class's probit is linear in the normal scores between two cuts, and goes on past the
        last.
        """
        below = rates.cumsum(axis=2)[..., :-1].clip(*_SHARE_RANGE)
        probits = ndtri(below)
        scores = self.scores
        left = (np.searchsorted(scores, self.level_scores) - 1).clip(0, len(scores) - 2)
        along = (self.level_scores - scores[left]) / np.diff(scores)[left]
        cuts = np.arange(len(scores))[:, None]
        weights = (cuts == left) + along * (1.0 * (cuts == left + 1) - (cuts == left))
        fine = probits.reshape(-1, len(scores)) @ weights
        return _between(ndtr(fine, out=fine).reshape(*rates.shape[:2], -1))

    # z is summed outward from the middle cut. Its coordinate is z less its score, and each other
    # cut's is the log of its step in z over the step in the scores.

    @cached_property
    def _is_middle(self) -> Array:
        return np.arange(len(self.scores)) == np.abs(self.scores).argmin()

    @cached_property
    def _paths(self) -> Array:
        """Shape (cuts, cuts): whether the first lies on the way from the middle to the second."""
        offsets = np.arange(len(self.scores)) - self._is_middle.argmax()
        same_side = offsets[:, None] * offsets >= 0
        return (same_side & (np.abs(offsets[:, None]) <= np.abs(offsets))).astype(float)

    @cached_property
    def _differences(self) -> Array:
        """Shape (cuts, cuts): turns z into its steps."""
        return np.linalg.inv(self._paths)

    @cached_property
    def _usual_steps(self) -> Array:
        return np.where(self._is_middle, 1, self.scores @ self._differences)

    @cached_property
    def _precision(self) -> Array:
        """Neighbouring steps are stretched alike, so that their priors do not add up."""
        distances = np.subtract.outer(self.scores, self.scores) / STRETCH_REACH
        covariance = STRETCH_SD**2 * np.exp(-(distances**2) / 2)
        covariance += STRETCH_NOISE**2 * np.eye(len(distances))
        apart = self._is_middle | self._is_middle[:, None]
        return np.linalg.inv(
            np.where(apart, np.diag(self._is_middle) * CURVE_SDS[0] ** 2, covariance)
        )

    def _split(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the (batch, cuts) coordinates of the cuts, and those of the curves' shapes."""
        return coordinates[:, : len(self.scores)], coordinates[:, len(self.scores) :]

    def _steps(self, cuts: Array) -> Array:
        return np.where(self._is_middle, self.scores + cuts, self._usual_steps * np.exp(cuts))

    def _of_cuts(self, z: Array, least: float = 0.01) -> Array:
        """Return the coordinates of (batch, cuts) z. A step is at `least` times the usual."""
        ratios = np.where(self._is_middle, 1, z @ self._differences / self._usual_steps)
        return np.where(self._is_middle, z - self.scores, np.log(np.maximum(ratios, least)))

    def _probits(self, coordinates: Array) -> tuple[Array, Array, _Curves]:
        """Return the (batch, cuts) steps in z, z itself, and the other classes' curves there."""
        cuts, shapes = self._split(coordinates)
        steps = self._steps(cuts)
        z = steps @ self._paths
        return steps, z, _Curves.at(z, shapes)


def _pooled_below(z: Array, w: Array, shares: Array) -> Array:
    return shares[:, :1] * ndtr(z) + (shares[:, 1:, None] * ndtr(w)).sum(axis=1)


def _pooled_quantiles(c: Array, shapes: Array, shares: Array) -> tuple[Array, _Pooled]:
    """Solve G(z) = Φ(c), on a grid and then by Halley's method within a bracket.

    A root that is not found is NaN. That takes a cut with next to no probability beyond it.
    """
    on_grid = _pooled_below(_GRID[None], _Curves.at(_GRID[None], shapes).w, shares)
    probits = ndtri(np.fmax(on_grid, 0).clip(*_SHARE_RANGE))
    probits[:, [0, -1]] = -_FARTHEST - 1, _FARTHEST + 1
    c = np.where(np.abs(c) < _FARTHEST - 1, c, np.nan)
    apart = 3 * _FARTHEST * np.arange(len(shapes))[:, None]  # so that one call serves the batch
    z = np.interp(c + apart, (probits + apart).ravel(), np.tile(_GRID, len(shapes)))

    wanted = ndtr(c)
    cell = np.searchsorted(_GRID[1:-1], z)
    low, high = _GRID[cell], _GRID[cell + 1]
    for _ in range(_HALLEY_STEPS):
        at = _Pooled.at(z, shapes, shares)
        move = (wanted - at.below) / at.density
        move /= (1 + move * at.bend / 2).clip(0.5, 2)
        far = np.abs(move) > _CLOSE
        if not far.any():
            break
        low = np.where(move > 0, z, low)
        high = np.where(move > 0, high, z)
        z = np.where((low <= z + move) & (z + move <= high), z + move, (low + high) / 2)
    return np.where(far, np.nan, z + move), at._replace(density=at.density * (1 + move * at.bend))


def _density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _cuts(below: Array, n_bins: int, least: float) -> Array:
    """Return the places in the rising shares `below` that are nearest to sin² of even angles."""
    if not len(below):
        return np.arange(0)
    wanted = (np.sin(np.linspace(0, np.pi / 2, n_bins + 1)[1:-1]) ** 2).clip(least, 1 - least)
    return np.unique(np.searchsorted((below[1:] + below[:-1]) / 2, wanted))


def _between(below: Array) -> Array:
    """Turn (..., cuts) shares below into (..., cuts + 1) masses."""
    masses = np.ones((*below.shape[:-1], below.shape[-1] + 1))
    masses[..., :-1] = below
    masses[..., 1:] -= below
    return np.maximum(masses, 0, out=masses)
