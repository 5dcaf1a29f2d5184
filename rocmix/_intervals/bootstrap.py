"""The nonparametric bootstrap, and the papers' name for it with EM inside."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from .._checks import Array, Seed, check_choice, check_limit
from .base import (
    Draws,
    IntervalMethod,
    IntervalProblem,
    Quantity,
    check_drawing,
    contrast_variance,
    percentile,
)
from .jackknife import MOST_DELETIONS, deletions
from .normal import centred, delta_covariance, halve

_INNER_HALVES = 25  # to studentize where there is no derivative
_LARGEST_T = 1e6


def _percentile(quantity: Quantity, ordered: Array, z: float) -> float:
    return percentile(ordered, ndtr(z))


def _normal(quantity: Quantity, ordered: Array, z: float) -> float:
    return quantity.estimate + z * quantity.standard_error


def _basic(quantity: Quantity, ordered: Array, z: float) -> float:
    return 2 * quantity.estimate - percentile(ordered, ndtr(-z))


def _bca(quantity: Quantity, ordered: Array, z: float) -> float:
    below = np.searchsorted(ordered, [quantity.estimate - 1e-12, quantity.estimate + 1e-12]).mean()
    bias = ndtri((below + 0.5) / (len(ordered) + 1))
    draws = quantity.draws
    assert draws.influence is not None and draws.counts is not None
    influence = quantity.contrast @ draws.influence
    influence /= max(np.abs(influence).max(), 1e-300)
    squares = influence * influence * draws.counts
    acceleration = squares @ influence / (6 * max(squares.sum(), 1) ** 1.5)
    stretch = max(1 - acceleration * (bias + z), 1e-12)
    return percentile(ordered, ndtr(bias + (bias + z) / stretch))


def _studentized(quantity: Quantity, ordered: Array, z: float) -> float:
    draws = quantity.draws
    assert draws.replicates is not None and draws.inner_covariances is not None
    errors = np.sqrt(contrast_variance(draws.inner_covariances, quantity.contrast))
    changes = draws.replicates @ quantity.contrast - quantity.estimate
    t = changes / np.maximum(errors, np.abs(changes) / _LARGEST_T + 1e-300)
    return quantity.estimate - quantity.standard_error * percentile(np.sort(t), ndtr(-z))


_KINDS = {
    "percentile": _percentile,
    "normal": _normal,
    "basic": _basic,
    "bca": _bca,
    "studentized": _studentized,
}


@dataclass(frozen=True)
class Bootstrap(IntervalMethod):
    """Resample subjects with replacement and refit everything.

    When every subject is verified, each class keeps its size, unless the measure depends on the
    prevalence. A mixture is refitted from the estimator's own starts.

    Parameters
    ----------
    n_resamples : int, default=2000
    kind : {"percentile", "normal", "basic", "bca", "studentized"}, default="percentile"
        How replicates become limits. "normal" is the estimate ± z bootstrap standard errors.
        "studentized" divides each replicate by its own delta-method standard error.
    random_state : int, numpy.random.Generator or RandomState, optional
    n_jobs : int, optional
        Both fall back on the estimator's.

    Examples
    --------
    >>> from rocmix import Bootstrap, VerificationBiasedOrdinalVUS, datasets
    >>> X, y, _ = datasets.chi_zhou("III").sample(0)
    >>> model = VerificationBiasedOrdinalVUS().fit(X, y)
    >>> model.confidence_interval(method=Bootstrap(500, "bca", random_state=0)).method
    'Bootstrap (bca)'
    """

    n_resamples: int = 2000
    kind: str = "percentile"
    _: KW_ONLY
    random_state: Seed = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_drawing(self)
        check_choice("kind", self.kind, _KINDS)

    def draw(self, problem: IntervalProblem) -> Draws:
        start, estimate = self._start(), problem.estimate
        if self.kind != "studentized":
            weights = partial(resample_weights, problem)
            replicates = problem._resample(weights, self.n_resamples, start)
            influence, counts = _skew(problem) if self.kind == "bca" else (None, None)
            return Draws(estimate, replicates, influence=influence, counts=counts)
        size = self.n_resamples * len(estimate) ** 2
        check_limit("values in one working array", size, "Use fewer resamples or another kind.")
        chunk = max(1, problem._model.batch_size(start) // len(estimate))
        parts = problem._draw(partial(_studentize, problem, start), self.n_resamples, chunk)
        replicates, inner = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        covariance = delta_covariance(problem)[0] if _differentiable(problem) else None
        return Draws(estimate, replicates, covariance, inner_covariances=inner)

    def _start(self) -> str:
        return "init"

    def _limit(self, quantity: Quantity, z: float) -> float:
        assert quantity.replicates is not None
        return _KINDS[self.kind](quantity, quantity.replicates, z)

    def _describe(self) -> str:
        return f"Bootstrap ({self.kind})"


@dataclass(frozen=True)
class EMNB(Bootstrap):
    """`Bootstrap` with EM on each resample: EM-NB in Kang, Xiong and Tian (2013).

    The interval of Hsieh, Su and Zhou (2009) is ``EMNB(200, kind="normal")``.

    Parameters
    ----------
    n_resamples : int, default=2000
    kind : {"percentile", "normal", "basic", "bca", "studentized"}, default="percentile"
    start : {"init", "fit"}, default="init"
        Begin each resample from the estimator's own starts, or from its fit. "fit" is faster, but
        sees less of the doubt about which optimum is right.
    random_state : int, numpy.random.Generator or RandomState, optional
    n_jobs : int, optional
        Both fall back on the estimator's.

    Examples
    --------
    >>> from rocmix import EMNB, GaussianMixtureROC3, datasets
    >>> model = GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)
    >>> model.confidence_interval(method=EMNB(500, start="fit", random_state=0))[0, 1].low > 0
    True
    """

    start: str = "init"
    _mixtures_only = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("start", self.start, ("init", "fit"))

    def _start(self) -> str:
        return self.start

    def _describe(self) -> str:
        return f"EMNB ({self.kind}, start={self.start})"


def resample_weights(problem: IntervalProblem, size: int, rng: np.random.Generator) -> Array:
    """Return multinomial weights of shape (size, rows), with each stratum at its own size."""
    counts = np.rint(problem.counts).astype(np.int64)
    strata = [np.flatnonzero(problem.strata == s) for s in np.unique(problem.strata)]
    if counts.sum() > 3 * len(counts):
        weights = np.empty((size, len(counts)))
        for rows in strata:
            total = counts[rows].sum()
            weights[:, rows] = rng.multinomial(total, counts[rows] / total, size)
        return weights
    # With few repeats it is several times faster to draw the subjects themselves.
    subjects = [rows.repeat(counts[rows]) for rows in strata]
    drawn = np.hstack([rows[rng.integers(len(rows), size=(size, len(rows)))] for rows in subjects])
    drawn += len(counts) * np.arange(size)[:, None]
    return np.bincount(drawn.ravel(), minlength=size * len(counts)).reshape(size, -1).astype(float)


def _differentiable(problem: IntervalProblem) -> bool:
    return problem._smooth and problem._model.differentiable


def _skew(problem: IntervalProblem) -> tuple[Array, Array]:
    """Return each row's centred influence, of shape (tests, rows), and its count."""
    counts = problem.counts
    if _differentiable(problem):
        influence = problem._model.influence(problem._statistic)
    elif problem._smooth and len(counts) <= MOST_DELETIONS:
        influence = (problem.estimate - deletions(problem)).T
    else:  # no acceleration: the bias-corrected interval
        influence = np.zeros((len(problem.estimate), len(counts)))
    parts = centred(problem, np.nan_to_num(influence)[None], counts[None])
    values, weights = (np.concatenate(arrays, axis=-1)[0] for arrays in zip(*parts, strict=True))
    return values, weights[0]


def _studentize(
    problem: IntervalProblem, start: str, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    weights = resample_weights(problem, size, rng)
    classes, influence = problem._model.refit(weights, start)
    values = problem._statistic(classes)
    if _differentiable(problem):
        return values, delta_covariance(problem, (weights, influence))
    halves = (halve(weights.ravel(), 1, rng).reshape(weights.shape) for _ in range(_INNER_HALVES))
    changes = np.stack([problem._refit(half, "fit") - values for half in halves], axis=-1)
    usable = np.isfinite(changes).all(axis=1, keepdims=True)
    changes = np.where(usable, changes, 0)
    return values, changes @ changes.swapaxes(1, 2) / usable.sum(axis=-1, keepdims=True)
