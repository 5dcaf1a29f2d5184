"""How much the prior decides in a semiparametric fit, and whether the data contradict it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ...._beliefs import Belief
from ...._checks import Array
from ...._findings import Finding
from ...._parallel import Runner
from ..beliefs import WIDE, contradictions
from .default_priors import ERRORS
from .model import SemiparametricModel

_CENTRAL = (0.025, 0.975)


def accuracy_draws(model: SemiparametricModel) -> Array:
    """Return (draws, classes): the chance that the reference is right."""
    return np.diagonal(model.draws.confusion, axis1=1, axis2=2)


def accuracy_ranges(model: SemiparametricModel) -> tuple[Array, Array]:
    """Return the central 95% ranges (classes, 2) of that chance: prior, and then posterior."""
    default, stated = 1 - expit(ERRORS.central_range())[::-1], model.beliefs.accuracy
    before = [stated[k].quantiles() if k in stated else default for k in range(len(model.labels))]
    return np.array(before), np.quantile(accuracy_draws(model), _CENTRAL, axis=0).T


def narrowing(model: SemiparametricModel) -> Array:
    """Return (classes,): the posterior range's width over the prior's; 1 if it was known."""
    before, after = (np.diff(ranges)[:, 0] for ranges in accuracy_ranges(model))
    return np.divide(after, before, out=np.ones_like(after), where=before > 0)


def allowed_ranges(
    model: SemiparametricModel, classes: Iterable[int], runner: Runner
) -> tuple[Array, Array]:
    """Return the 99% ranges (classes, 2) of the reference's accuracy and of the prevalence.

    They are from a second fit, with no belief about the prevalence and a flat prior on the
    reference's accuracy in the given classes. So they are what the data alone allow.
    """
    accuracy = {**model.beliefs.accuracy, **dict.fromkeys(classes, Belief())}
    beliefs = replace(model.beliefs, accuracy=accuracy, prevalence={})
    vague = model.sample(model.study, beliefs, np.random.default_rng(model.seed), runner)
    ranges = (np.nanquantile(d, WIDE, axis=0).T for d in (accuracy_draws(vague), vague.shares))
    return next(ranges), next(ranges)


def belief_findings(model: SemiparametricModel, runner: Runner) -> tuple[Finding, ...]:
    beliefs = model.beliefs
    if not (beliefs.accuracy or beliefs.prevalence):
        return ()
    ranges = allowed_ranges(model, beliefs.accuracy, runner)
    return contradictions(model.labels, beliefs.accuracy, beliefs.prevalence, ranges)
