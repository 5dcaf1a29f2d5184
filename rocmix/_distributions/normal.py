"""Normal class distributions: closed forms wherever there are any."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import logit, ndtr, ndtri, owens_t

from .._checks import Array
from .base import ClassDistributions, OperatingPoints
from .scale import Scale
from .thresholds import best_cuts

_TAIL = 7.0  # SDs beyond which a class has no mass worth counting
_PANEL_EDGES = np.array([-_TAIL, -3.0, 0.0, 3.0, _TAIL])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)


def bivariate_cdf(h: Array, k: Array, correlation: Array) -> Array:
    """Return P(U < h, V < k) for standard normals, by Owen's (1956) formula."""
    # The formula divides by h and k, and is continuous at 0.
    h, k = (np.where(np.abs(limit) < 1e-100, 1e-100, limit) for limit in (h, k))
    root = np.sqrt(np.maximum((1 - correlation) * (1 + correlation), 1e-32))
    value = (
        (ndtr(h) + ndtr(k)) / 2
        - owens_t(h, (k / h - correlation) / root)
        - owens_t(k, (h / k - correlation) / root)
        - 0.5 * ((h < 0) != (k < 0))
    )
    return np.clip(value, 0, 1)


@dataclass(frozen=True, eq=False)
class NormalClasses(ClassDistributions):
    means: Array  # (batch, tests, classes), on the model's scale
    sds: Array
    prevalence: Array
    scale: Scale
    labels: tuple[Any, ...]
    confusion: Array | None = None  # (batch, classes, labels), of a fallible reference

    @property
    def n_tests(self) -> int:
        return self.means.shape[1]

    def volume(self) -> Array:
        """AUC = Φ(h_1), and VUS = Φ₂(h_1, h_2; -v_2 / (s_1 s_2)), with h and s from `_gaps`."""
        self._require_two_or_three_classes("The volume of normal classes")
        limits, spreads = self._gaps()
        if limits.shape[-1] == 1:
            return ndtr(limits[..., 0])
        correlation = -(self.sds[..., 1] ** 2) / spreads.prod(axis=-1)
        return bivariate_cdf(limits[..., 0], limits[..., 1], correlation)

    def partial_volume(self, min_specificity: float, min_sensitivity: float = 0.0) -> Array:
        self._require_two_or_three_classes("A partial volume")
        if min_specificity == min_sensitivity == 0:
            return self.volume()
        if self.means.shape[-1] == 3:
            return self._partial_surface(min_specificity, min_sensitivity)
        limits, spreads = self._gaps()  # P(healthy < diseased, healthy above its quantile)
        correlation = -self.sds[..., 0] / spreads[..., 0]
        return bivariate_cdf(limits[..., 0], np.asarray(-ndtri(min_specificity)), correlation)

    def cdf(self, thresholds: Array) -> Array:
        return self._cdf(self.scale.forward(thresholds))

    def sensitivity_at(self, specificity: Array) -> Array:
        cuts = self.means[..., :1] + self.sds[..., :1] * ndtri(specificity)
        return 1 - self._cdf(cuts)[..., -1, :]

    def optimal_thresholds(self, criterion: str) -> Array:
        """Youden's are exact. The others come from a grid, and then from halving its steps."""
        if criterion == "youden":
            return self.scale.backward(self._best_of(self._crossings(), criterion))
        cuts = self._best_of(self._grid(np.linspace(-4, 4, 33)), criterion)
        width = self.sds.max(axis=-1)[..., None, None] / 2
        for _ in range(24):
            nearby = cuts[..., None] + width * np.linspace(-1, 1, 7)
            cuts = self._best_of(nearby.reshape(*cuts.shape[:2], -1), criterion)
            width = width / 2
        return self.scale.backward(cuts)

    def _threshold_at_specificity(self, specificity: float) -> Array:
        scores = self.means[..., :1] + self.sds[..., :1] * ndtri(specificity)
        return self.scale.backward(scores)[..., 0]

    def _threshold_at_probability(self, probability: float, boundary: int) -> Array:
        """Solve log Σ_(k > b) π_k f_k(x) - log Σ_(k ≤ b) π_k f_k(x) = logit p, by bisection.

        Of the points where the odds rise through it, take that nearest the two classes' midpoint.
        """
        log_heights = (np.log(self.prevalence)[:, None] - np.log(self.sds))[..., None]

        def above(scores: Array) -> Array:
            z = (scores[..., None, :] - self.means[..., None]) / self.sds[..., None]
            healthy, diseased = np.split(log_heights - z * z / 2, [boundary + 1], axis=2)
            log_odds = np.logaddexp.reduce(diseased, 2) - np.logaddexp.reduce(healthy, 2)
            return log_odds > logit(probability)

        grid = np.sort(self._grid(np.linspace(-_TAIL, _TAIL, 65)))
        rises = np.diff(above(grid).astype(int)) == 1
        middle = self.means[..., boundary : boundary + 2].mean(axis=-1, keepdims=True)
        place = np.where(rises, np.abs(grid[..., 1:] - middle), np.inf).argmin(-1, keepdims=True)
        low, high = (np.take_along_axis(grid, place + step, -1) for step in (0, 1))
        for _ in range(45):
            middle = (low + high) / 2
            past = above(middle)
            low = np.where(past, low, middle)
            high = np.where(past, middle, high)
        return np.where(rises.any(axis=-1), self.scale.backward(high)[..., 0], np.nan)

    def operating_points(self, test: int) -> OperatingPoints:
        """The grid has steps of a twentieth of each class's SD."""
        scores = np.sort(self._grid(np.concatenate([[-_TAIL], np.linspace(-4, 4, 161), [_TAIL]])))
        middles = (scores[..., 1:] + scores[..., :-1]) / 2
        thresholds, results = (self.scale.backward(each)[:, test] for each in (scores, middles))
        return OperatingPoints(thresholds, self._cdf(scores)[:, test], results, tied=False)

    def _gaps(self) -> tuple[Array, Array]:
        """Return h_k = (m_(k+1) - m_k) / s_k and s_k = √(v_k + v_(k+1)), by neighbouring pair."""
        spreads = np.hypot(self.sds[..., :-1], self.sds[..., 1:])
        return np.diff(self.means) / spreads, spreads

    def _cdf(self, scores: Array) -> Array:
        """Return (batch, tests, classes, points): Φ((score - m_k) / SD_k)."""
        return ndtr((scores[..., None, :] - self.means[..., None]) / self.sds[..., None])

    def _grid(self, steps: Array) -> Array:
        """Return (batch, tests, classes * steps): each class's mean plus so many of its SDs."""
        points = self.means[..., None] + self.sds[..., None] * steps
        return points.reshape(*points.shape[:2], -1)

    def _best_of(self, candidates: Array, criterion: str) -> Array:
        """Return the (batch, tests, classes - 1) best ordered thresholds among the candidates."""
        candidates = np.sort(candidates)
        return np.take_along_axis(candidates, best_cuts(self._cdf(candidates), criterion), -1)

    def _crossings(self) -> Array:
        """Youden's thresholds lie where two densities cross, or beyond all the data.

        At a distance x from the first mean they cross where a x² + 2 b x + c = 0. The roots are
        q / a and c / q, a form that stays accurate when the variances are all but equal.
        """
        reach = self._grid(np.array([-_TAIL, _TAIL]))
        low = reach.min(axis=-1)
        high = reach.max(axis=-1)
        points = [low, high]
        for i, j in combinations(range(self.means.shape[-1]), 2):
            gap = self.means[..., j] - self.means[..., i]
            first = self.sds[..., i] ** 2
            second = self.sds[..., j] ** 2
            a = second - first
            b = first * gap
            c = -first * (gap**2 + second * np.log(second / first))
            with np.errstate(divide="ignore", invalid="ignore"):
                q = -(b + np.copysign(np.sqrt(b * b - a * c), b))
                roots = self.means[..., i] + np.array([q / a, c / q])
            points.extend(np.clip(np.where(np.isnan(roots), low, roots), low, high))
        return np.stack(points, axis=-1)

    def _partial_surface(self, p: float, q: float) -> Array:
        """Integrate (F1 - p)(1 - F3 - q) dF2 from F1⁻¹(p) to F3⁻¹(1 - q).

        The Gauss-Legendre panels follow each class's own SD, however unequal they are.
        """
        means = self.means.reshape(-1, 3).T
        sds = self.sds.reshape(-1, 3).T
        low = np.maximum(means[0] + sds[0] * ndtri(p), means[1] - _TAIL * sds[1])
        high = np.minimum(means[2] - sds[2] * ndtri(q), means[1] + _TAIL * sds[1])
        edges = np.sort(self._grid(_PANEL_EDGES).reshape(len(low), -1))
        edges = np.clip(edges, low[:, None], np.maximum(low, high)[:, None])
        row, panel = np.nonzero(np.diff(edges) != 0)
        half = (edges[row, panel + 1] - edges[row, panel]) / 2
        points = edges[row, panel][:, None] + half[:, None] * (1 + _NODES)
        z = (points - means[:, row, None]) / sds[:, row, None]
        height = (ndtr(z[0]) - p) * (ndtr(-z[2]) - q) * np.exp(-(z[1] ** 2) / 2)
        areas = height @ _NODE_WEIGHTS * half / (sds[1, row] * np.sqrt(2 * np.pi))
        return np.bincount(row, areas, len(low)).reshape(self.means.shape[:2])
