"""What the strategies with normal limits share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from scipy.special import expit, logit

from ..._checks import Array, check_choice
from ..._parallel import reported_errors
from ..base import Draws, IntervalMethod, Quantity, Setting, sample_covariance
from ..engine import Engine
from ..model import Influence

HALF_SAMPLES = 1000  # a standard error then has a Monte Carlo error of about 2%
_FIXED_SEED = 0  # these strategies take no seed, and give the same answer every time


@dataclass(frozen=True)
class NormalMethod(IntervalMethod):
    scale: Literal["linear", "logit"] = "linear"
    _allows_surveys = True
    _limits_from = "standard error"
    _source: ClassVar[str]  # of the standard errors, for the methods paragraph

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, ("linear", "logit"))

    def _limit(self, quantity: Quantity, z: float) -> float:
        """Return θ + z SE, or expit(logit θ + z SE / (θ (1 - θ))) with θ rescaled to its range.

        Variance that was added for unseen subjects does not shrink with θ (1 - θ), so on the logit
        scale it would stretch the limits of a θ near 1 over the whole range. It is left out of SE,
        and its z √variance and the limit's distance are added in squares (Zou and Donner 2008).
        """
        estimate = quantity.estimate
        step = z * quantity.standard_error
        low, high = quantity.bounds
        above = estimate - low
        below = high - estimate
        if self.scale == "linear" or np.isinf(low) or min(above, below) < 1e-12:
            return estimate + step
        if np.isinf(high):  # a ratio, whose logit is its log
            return low + above * float(np.exp(min(step / above, 300)))
        width = high - low
        if unseen := quantity.draws.unseen_variance(quantity.contrast):
            step = z * float(np.sqrt(max(quantity.standard_error**2 - unseen, 0)))
        limit = low + width * float(expit(logit(above / width) + step * width / (above * below)))
        return quantity.with_unseen(limit, z)

    def _describe(self) -> str:
        return type(self).__name__ + (" (logit scale)" if self.scale == "logit" else "")

    def _for_ratio(self) -> IntervalMethod:
        return replace(self, scale="logit")  # which for a ratio is the log

    def _in_words(self, draws: Draws, setting: Setting) -> str:
        """On its range of -1 to 1, a difference's logit is Fisher's z."""
        source = self._source
        if draws.basis == "half-samples":
            source = f"the standard errors of {HALF_SAMPLES} half-samples (Shao and Wu 1989)"
        elif draws.basis == "derivative":
            source = "the delta method, with each subject's influence on the estimate"
        scale = setting.scale if self.scale == "logit" else "linear"
        words = f"came from {source}, on the {scale} scale"
        if setting.has_differences and scale != "linear":
            other = "Fisher's z" if scale == "logit" else "the linear"
            words += f" ({other} scale for a difference)"
        return words

    def _design_in_words(self, draws: Draws, survey: bool) -> str:
        if draws.basis == "half-samples":
            return super()._design_in_words(draws, survey)
        if survey:
            return "taking the units as independent within their strata"
        return "taking clusters as the independent units (Obuchowski 1997)"


def delta_covariance(engine: Engine, refit: tuple[Array, Influence] | None = None) -> Array:
    """Return (batch, tests, tests) delta-method covariances, of the fit or else of some refits.

    `refit` holds the (batch, kinds of unit) counts that were refitted, and the fits' influences.
    """
    model = engine.model
    statistic = engine.statistic
    units = engine.sampling.units[None] if refit is None else refit[0]
    if engine.sampling.clusters is None:  # a model's own theory takes subjects to be independent
        covariance = model.model_covariance(units, statistic)
        if covariance is not None:
            return covariance
    if refit is None:
        return engine.sampling.covariance(engine.influence[None])
    return engine.sampling.covariance(refit[1](statistic), units)


def half_sample_draws(engine: Engine, reason: str) -> Draws:
    """The delete-half jackknife (Shao and Wu 1989), which needs no derivative."""
    fixed = replace(engine, seed=np.random.SeedSequence(_FIXED_SEED))
    values = fixed.resample(engine.sampling.half_weights, HALF_SAMPLES, "fit")
    usable = np.isfinite(values).all(axis=1)
    covariance = np.full((values.shape[1],) * 2, np.nan)
    if usable.sum() > 1:
        covariance = sample_covariance(values[usable] - engine.estimate)
    n_failed = int((~usable).sum())
    return Draws(
        engine.estimate,
        covariance=covariance,
        n_failed=n_failed,
        warnings=failure_warning(n_failed, HALF_SAMPLES, "half-samples"),
        notes=(f"The standard errors come from {HALF_SAMPLES} half-samples, as {reason}.",),
        basis="half-samples",
    )


def reported_cause() -> str:
    """Quote the first error that the user's own model raised in a resample, if there was any."""
    errors = reported_errors()
    return f"In {len(errors)} of the refits there was an error. {errors[0]}" if errors else ""


def failure_warning(
    n_failed: int, total: float, what: str, tolerated: float = 0.01
) -> tuple[str, ...]:
    """Warn if more than the `tolerated` share failed, or if the user's own model raised errors."""
    if n_failed and (cause := reported_cause()):
        return (
            f"{n_failed} of {total:.0f} {what} failed. The limits rest on the others and may be "
            f"too narrow. {cause}",
        )
    if n_failed <= tolerated * total:
        return ()
    return (
        f"{n_failed} of {total:.0f} {what} failed, because a class was left empty or collapsed, or "
        "the measure was undefined. The limits rest on the others and may be too narrow. More "
        "subjects in the smallest class would help.",
    )
