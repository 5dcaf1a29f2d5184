"""The nonparametric bootstrap, and the papers' name for it with EM inside."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from ..._checks import Array, Seed, check_choice, check_limit
from ..base import (
    Basis,
    Draws,
    IntervalMethod,
    IntervalProblem,
    Quantity,
    Setting,
    check_drawing,
    contrast_variance,
    engine_of,
    percentile,
)
from ..engine import Engine
from ..model import Start
from .jackknife import MOST_DELETIONS, deletions
from .normal import delta_covariance

_INNER_HALVES = 25  # to studentize where there is no derivative
_LARGEST_T = 1e6  # keeps t finite in a resample whose standard error is 0


def _percentile(quantity: Quantity, ordered: Array, z: float) -> float:
    return percentile(ordered, ndtr(z))


def _normal(quantity: Quantity, ordered: Array, z: float) -> float:
    return quantity.estimate + z * quantity.standard_error


def _basic(quantity: Quantity, ordered: Array, z: float) -> float:
    """Reflect the opposite percentile about the estimate."""
    return 2 * quantity.estimate - percentile(ordered, ndtr(-z))


def _bca(quantity: Quantity, ordered: Array, z: float) -> float:
    """Return the percentile at Φ(z0 + (z0 + z) / (1 - a (z0 + z))) (Efron 1987).

    The bias z0 is Φ⁻¹ of the share of replicates below the estimate, with ties counted half. The
    acceleration is a = Σ L³ / (6 (Σ L²)^1.5), over the subjects' influences L.
    """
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
    """Return estimate - SE t*, for t* the Φ(-z) quantile of (replicate - estimate) / its SE."""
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
_IN_WORDS = {"normal": "normal-approximation", "bca": "bias-corrected and accelerated"}


@dataclass(frozen=True)
class Bootstrap(IntervalMethod):
    """Resample subjects with replacement and refit everything.

    When every subject is verified, each class keeps its size, unless the measure depends on the
    prevalence. A mixture is refitted from the estimator's own starts. With clusters it resamples
    whole clusters, and takes percentiles further out when they are few (Hesterberg 2015).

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
    kind: Literal["percentile", "normal", "basic", "bca", "studentized"] = "percentile"
    _: KW_ONLY
    random_state: Seed = None
    n_jobs: int | None = None
    allows_clusters = True
    _allows_surveys = True
    _limits_from = "bootstrap"

    def __post_init__(self) -> None:
        check_drawing(self)
        check_choice("kind", self.kind, _KINDS)

    def draw(self, problem: IntervalProblem) -> Draws:
        engine = engine_of(problem)
        start = self._start()
        estimate = engine.estimate
        basis: Basis = "stratified" if engine.sampling.unit_strata.any() else "own"
        if self.kind != "studentized":
            weights = engine.sampling.bootstrap_weights
            replicates = engine.resample(weights, self.n_resamples, start)
            influence, counts = _unit_influences(engine) if self.kind == "bca" else (None, None)
            return Draws(estimate, replicates, influence=influence, counts=counts, basis=basis)
        size = self.n_resamples * len(estimate) ** 2
        check_limit("values in one working array", size, "Use fewer resamples or another kind.")
        chunk = max(1, engine.model.batch_size(start) // len(estimate))
        parts = engine.share_out(partial(_studentize, engine, start), self.n_resamples, chunk)
        replicates, inner = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        covariance = delta_covariance(engine)[0] if engine.differentiable else None
        return Draws(estimate, replicates, covariance, inner_covariances=inner, basis=basis)

    def _start(self) -> Start:
        return "init"

    def _limit(self, quantity: Quantity, z: float) -> float:
        assert quantity.replicates is not None
        return _KINDS[self.kind](quantity, quantity.replicates, z)

    def _describe(self) -> str:
        return f"Bootstrap ({self.kind})"

    def _for_ratio(self) -> IntervalMethod:
        return self if self.kind == "bca" else replace(self, kind="percentile")

    def _in_words(self, draws: Draws, setting: Setting) -> str:
        words = f"came from a {_IN_WORDS.get(self.kind, self.kind)} bootstrap"
        if draws.basis == "stratified":
            words += " within each class"
        return words + self._source_in_words() + draws.size_in_words

    def _source_in_words(self) -> str:
        return " (Efron and Tibshirani 1993)"

    def _design_in_words(self, draws: Draws, survey: bool) -> str:
        return super()._design_in_words(draws, survey) if survey else "resampling whole clusters"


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
        sees less of the uncertainty about which optimum is right.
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

    start: Literal["init", "fit"] = "init"
    _needs = ("refit", "em")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("start", self.start, ("init", "fit"))

    def _start(self) -> Start:
        return self.start

    def _describe(self) -> str:
        return f"EMNB ({self.kind}, start={self.start})"

    def _source_in_words(self) -> str:
        of_hsieh = self.kind in ("normal", "studentized")
        source = "Hsieh et al. 2009" if of_hsieh else "Kang et al. 2013"
        start = "the fit" if self.start == "fit" else "the original starts"
        return f", with EM on each resample from {start} ({source})"


def _unit_influences(engine: Engine) -> tuple[Array, Array]:
    """Return the centred influence of each kind of unit, of shape (tests, kinds), and its count."""
    counts = engine.sampling.units
    clusters = engine.sampling.clusters
    if engine.differentiable:
        influence = engine.influence
    elif engine.smooth and len(counts) <= MOST_DELETIONS:
        influence = np.nan_to_num(engine.estimate - deletions(engine)).T
        if clusters is not None:
            return influence - influence.mean(axis=1, keepdims=True), counts
    else:  # no acceleration: the bias-corrected interval
        return np.zeros((len(engine.estimate), len(counts))), counts
    return engine.sampling.unit_influence(np.nan_to_num(influence)[None], counts[None])[0], counts


def _studentize(
    engine: Engine, start: Start, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return (size, tests) replicates, and each one's own (size, tests, tests) covariance."""
    units = engine.sampling.resample(size, rng)
    classes, influence = engine.model.refit(engine.sampling.row_weights(units), start)
    values = engine.statistic(classes)
    if engine.differentiable:
        return values, delta_covariance(engine, (units, influence))
    halves = (engine.sampling.half_weights(size, rng, units) for _ in range(_INNER_HALVES))
    refits = (engine.refit(half, "fit") for half in halves)
    changes = np.stack([refit - values for refit in refits], axis=-1)
    usable = np.isfinite(changes).all(axis=1, keepdims=True)
    changes = np.where(usable, changes, 0)
    return values, changes @ changes.swapaxes(1, 2) / usable.sum(axis=-1, keepdims=True)
