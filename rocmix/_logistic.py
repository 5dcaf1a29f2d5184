"""Multinomial logistic regression for a batch of weights, with its derivative in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import _linalg as la
from ._checks import Array, check_limit
from ._parallel import count_step
from ._study import Study

UNPENALISED = 1e-8  # only so that separated data still have a finite solution
_RIDGES = (1000.0, 100.0, 10.0, 1.0, 0.1)  # tried by `fit_by_evidence`
SMOOTHING = 1.0  # a ridge equal to N(0, 1) priors on the coefficients
_MANY_TERMS = 50  # see `_cross_products`
_MOST_LEVELS = 30  # of a covariate in a smoothing model; rarer ones share the baseline


@dataclass(frozen=True, eq=False)
class Terms:
    """Turns rows of values into regressors, of shape (terms, rows), with an intercept first."""

    columns: tuple[int, ...]
    levels: dict[int, Array]  # of the columns that become indicators
    ranks: dict[int, Array]  # distinct values of the columns that enter by rank
    centre: Array | float = 0.0
    mixing: Array | None = None

    @classmethod
    def linear(cls, study: Study) -> Terms:
        """Each number as it is and each category an indicator, whitened against collinearity."""
        columns = tuple(range(study.values.shape[1]))
        terms = cls(columns, categorical_levels(study), {})
        raw = terms.raw(study.values)
        shares = study.counts / study.n_subjects
        centre = raw @ shares
        raw -= centre[:, None]
        unit = np.where(np.ptp(raw, axis=1) > 0, np.abs(raw).max(axis=1), np.inf)
        raw /= unit[:, None]
        values, vectors = np.linalg.eigh((raw * shares) @ raw.T)
        kept = values > 1e-13 * values.max()
        mixing = (vectors[:, kept] / np.sqrt(values[kept])).T / unit
        return replace(terms, centre=centre[:, None], mixing=mixing)

    @classmethod
    def smoothing(cls, study: Study, columns: tuple[int, ...], discrete: bool) -> Terms:
        """Ranks of the tests; covariates are indicators if `discrete` or categorical."""
        levels = {}
        ranks = {}
        categorical = categorical_levels(study)
        for j in columns:
            values, index = np.unique(study.values[:, j], return_inverse=True)
            if j in categorical or (discrete and j >= study.n_tests):
                subjects = np.bincount(index, study.counts)
                levels[j] = values[np.argsort(-subjects, kind="stable")[:_MOST_LEVELS]]
            else:
                ranks[j] = values
        return cls(columns, levels, ranks)

    def raw(self, values: Array) -> Array:
        """Return the (terms, rows) regressors before centring and whitening."""
        size = len(self.columns) + sum(map(len, self.levels.values()))
        check_limit("values in one working array", size * len(values), "Merge rare categories.")
        rows = [np.empty((0, len(values)))]
        for j in self.columns:
            column = values[:, j]
            if j in self.levels:
                rows.append(column == self.levels[j][:, None])
            elif j in self.ranks:
                spaced = np.linspace(-3, 3, len(self.ranks[j])) * (len(self.ranks[j]) > 1)
                rows.append(np.interp(column, self.ranks[j], spaced)[None])
            else:
                rows.append(column[None])
        return np.concatenate(rows)

    def __call__(self, values: Array) -> Array:
        raw = self.raw(values) - self.centre
        raw = raw if self.mixing is None else self.mixing @ raw
        return np.concatenate([np.ones((1, len(values))), raw])


def categorical_levels(study: Study) -> dict[int, Array]:
    categories = (study.layout.categories[j] for j in study.layout.covariates)
    return {study.n_tests + i: np.arange(len(c)) for i, c in enumerate(categories) if c is not None}


def softmax(log_odds: Array) -> Array:
    """Turn (batch, classes - 1, rows) log odds against the first class into probabilities."""
    shifted = np.concatenate([np.zeros_like(log_odds[:, :1]), log_odds], axis=1)
    shifted -= shifted.max(axis=1, keepdims=True)
    np.exp(np.maximum(shifted, -600, out=shifted), out=shifted)
    shifted /= shifted.sum(axis=1, keepdims=True)
    return shifted


@dataclass(frozen=True, eq=False)
class Logistic:
    """A batch of fits of log(p_k / p_0) = β_k · x."""

    design: Array  # (terms, rows)
    coefficients: Array  # (batch, classes - 1, terms)
    information: Array  # (batch, coefficients, coefficients)
    offset: Array | float = 0.0  # (rows,) added to the log odds

    @cached_property
    def log_odds(self) -> Array:
        return self.coefficients @ self.design + self.offset

    @property
    def separated(self) -> bool:
        """Whether some combination of coefficients is not pinned down by the data."""
        return bool(np.linalg.eigvalsh(self.information[0])[0] < 1e-3)

    @property
    def leverages(self) -> Array:
        """The (rows,) hat values of one subject: Σ_kl p_k (δ_kl - p_l) xᵀ I⁻¹_kl x."""
        weights, forms = self._weights_and_forms()
        return (weights * forms).sum(axis=(0, 1))

    def held_out_residuals(self, membership: Array, counts: Array) -> Array:
        """Return (classes, rows): D - p, from the fit without one subject of that row.

        One Newton step moves the row's log odds by -(1 - Q W)⁻¹ Q (D - p).
        """
        weights, forms = (each.T for each in self._weights_and_forms())
        forms = forms * np.minimum(counts, 1)[:, None, None]
        residuals = (membership - softmax(self.log_odds)[0])[1:].T[..., None]
        steps = np.linalg.solve(np.eye(forms.shape[1]) - forms @ weights, forms @ residuals)
        return membership - softmax(self.log_odds - steps.T)[0]

    def _weights_and_forms(self) -> tuple[Array, Array]:
        """Return W = p_k (δ_kl - p_l) and Q = xᵀ I⁻¹_kl x, each of shape (k, l, rows)."""
        p = softmax(self.log_odds)[0, 1:]
        inverse = np.linalg.pinv(self.information[0], hermitian=True)
        blocks = inverse.reshape(2 * self.coefficients.shape[1:]).swapaxes(1, 2)
        forms = ((blocks @ self.design) * self.design).sum(axis=2)
        return p[:, None] * (np.eye(len(p))[..., None] - p), forms

    def draw_log_odds(self, size: int, rng: np.random.Generator) -> Array:
        """Draw (size, classes - 1, rows) log odds, with coefficients ~ N(fit, information^-1)."""
        root = np.linalg.cholesky(self.information[0])
        noise = np.linalg.solve(root.T, rng.standard_normal((len(root), size))).T
        drawn = self.coefficients + noise.reshape(size, *self.coefficients.shape[1:])
        return drawn @ self.design + self.offset

    def pull_back(self, slopes: Array) -> Array:
        """Turn derivatives in the log odds into derivatives in the counts that were fitted.

        `slopes` has shape (batch, outputs, classes - 1, rows), and the result
        (batch, outputs, classes, rows).
        """
        gradient = (slopes @ self.design.T).reshape(*slopes.shape[:2], -1)
        adjoint = la.solve(self.information, gradient.swapaxes(1, 2)).swapaxes(1, 2)
        effect = adjoint.reshape(*slopes.shape[:3], -1) @ self.design
        expected = (effect * softmax(self.log_odds)[:, None, 1:]).sum(axis=2, keepdims=True)
        return np.concatenate([-expected, effect - expected], axis=2)


def fit_logistic(
    design: Array,
    counts: Array,
    ridge: float,
    start: Array | None = None,
    most_steps: int = 60,
    offset: Array | float = 0.0,
) -> Logistic:
    """Fit (batch, classes, rows) counts by Newton's method with step halving.

    It maximises Σ_ik n_ik log p_ik - ridge |β|² / 2, whose gradient in class k's coefficients is
    Σ_i (n_ik - n_i p_ik) x_i - ridge β_k. The intercepts are not penalised.
    """
    n_batch, n_classes, _ = counts.shape
    shape = (n_batch, n_classes - 1, len(design))
    coefficients = np.zeros(shape) if start is None else np.broadcast_to(start, shape).copy()
    penalty = np.append(UNPENALISED, np.full(len(design) - 1, ridge))
    totals = counts.sum(axis=1, keepdims=True)

    def evaluate(trial: Array) -> tuple[Array, Array]:
        probabilities = softmax(trial @ design + offset)
        fit = np.einsum("bkr,bkr->b", counts, np.log(probabilities))
        return probabilities, fit - (penalty * trial**2).sum(axis=(1, 2)) / 2

    probabilities, fit = evaluate(coefficients)
    for _ in range(most_steps):
        count_step()
        gradient = (counts - totals * probabilities)[:, 1:] @ design.T - penalty * coefficients
        information = _information(design, totals[:, 0], probabilities[:, 1:], penalty)
        step = la.solve(information, gradient.reshape(n_batch, -1, 1)).reshape(shape)
        step = np.nan_to_num(step)
        if (step * gradient).sum(axis=(1, 2)).max() < 1e-10:
            coefficients = coefficients + step
            break
        for _ in range(40):
            probabilities, trial_fit = evaluate(coefficients + step)
            worse = trial_fit < fit - 1e-12 * (1 + np.abs(fit))
            if not worse.any():
                break
            step[worse] /= 2
        coefficients = coefficients + step
        fit = trial_fit
    return Logistic(design, coefficients, information, offset)


def fit_by_evidence(design: Array, counts: Array) -> Array:
    """Return the (1, 1, terms) coefficients for (1, 2, rows) counts, under the best ridge.

    That has the greatest marginal likelihood, by Laplace's approximation.
    """
    best_evidence = -np.inf
    best_coefficients = np.zeros(len(design))
    start = None
    for ridge in _RIDGES:
        fit = fit_logistic(design, counts, ridge, start)
        start = fit.coefficients
        slopes = fit.coefficients[0, 0, 1:]
        log_likelihood = (counts * np.log(softmax(fit.log_odds))).sum()
        log_prior = (len(slopes) * np.log(ridge) - ridge * slopes @ slopes) / 2
        evidence = log_likelihood + log_prior - np.linalg.slogdet(fit.information[0])[1] / 2
        if evidence > best_evidence:
            best_evidence = evidence
            best_coefficients = fit.coefficients
    return best_coefficients


def _information(design: Array, totals: Array, probabilities: Array, penalty: Array) -> Array:
    """Return (batch, coefficients, coefficients): blocks Σ_i n_i p_ik (δ_kl - p_il) x_i x_iᵀ."""
    n_batch, n_odds, _ = probabilities.shape
    blocks = np.empty((n_batch, n_odds, len(design), n_odds, len(design)))
    for k in range(n_odds):
        for other in range(k + 1):
            weights = totals * probabilities[:, k] * ((k == other) - probabilities[:, other])
            blocks[:, k, :, other] = blocks[:, other, :, k] = _cross_products(design, weights)
    size = n_odds * len(design)
    return blocks.reshape(n_batch, size, size) + np.diag(np.tile(penalty, n_odds))


def _cross_products(design: Array, weights: Array) -> Array:
    """Return (batch, terms, terms): Σ_i w_i x_i x_iᵀ, for (batch, rows) weights.

    With many terms it pays to skip the rows that have no weight, and to use the symmetry.
    """
    if len(design) < _MANY_TERMS or not (weights >= 0).all():
        return (design * weights[:, None]) @ design.T
    rows = np.ascontiguousarray(design.T)
    scaled = (rows[own > 0] * np.sqrt(own[own > 0, None]) for own in weights)
    return np.array([each.T @ each for each in scaled])
