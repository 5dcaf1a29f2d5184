"""What `SemiparametricROC` needs of its input, and how the data bear on a stated prior."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit

from ...._beliefs import Belief, read_prior
from ...._checks import Array
from ...._findings import Finding
from ...._parallel import Runner
from ...._study import UNVERIFIED, Study
from ...labels import class_beliefs, require_survey, require_two_classes
from ...order import pair_evidence
from ..beliefs import allowed_by, contradictions
from .model import SemiparametricModel, naive_classes
from .posterior import LabelBeliefs, Reference, naive_membership
from .prior import ERRORS

_BACKWARD = 3.0  # standard errors below chance

_NO_LABELS = (
    "SemiparametricROC requires y to be passed, but the target y is None or holds no label. It "
    "needs a fallible diagnosis, a few verified subjects or a panel of known controls. With none "
    "of them, use GaussianMixtureROC2 or GaussianMixtureROC3, or LatentClassROC for ratings."
)


def check_classes(reference: Reference, codes: Array, labels: Array) -> tuple[Array, Array]:
    if (codes == UNVERIFIED).all():
        raise ValueError(_NO_LABELS)
    if len(labels) == 1 and reference == "panel" and labels.tolist() == [0]:
        return codes, np.array([0, 1], dtype=labels.dtype)
    if len(labels) == 1:
        panel = "" if reference == "panel" else "reference='panel' and "
        raise ValueError(
            f"y has only one class, {labels.tolist()[0]!r}. If those subjects are a panel of known "
            f"controls or cases, pass {panel}classes=[...], naming both with the healthy one first."
        )
    return require_two_classes(codes, labels)


def check_labels(study: Study, reference: Reference) -> None:
    if not study.verified.any():
        raise ValueError(_NO_LABELS)
    if reference != "panel":
        remedy = "Merge the class with a neighbour. For known controls, pass reference='panel'."
        study.require_verified(1, remedy)
        return
    require_survey(study)
    if (study.class_sizes == 0).sum() > 1:
        lacking = study.classes[study.class_sizes == 0].tolist()
        raise ValueError(
            f"The classes {lacking} have no panel, so nothing tells them apart. Merge them, or "
            "give known subjects of all but one."
        )


def check_direction(study: Study, reference: Reference) -> None:
    """Refuse labels that fall on every test at every step, and clearly so on some."""
    naive = naive_classes(study, reference)
    sizes = naive_membership(study, reference) @ study.counts
    steps = [pair_evidence(naive, sizes, *pair)[1] for pair in pairwise(range(study.n_classes))]
    outer = pair_evidence(naive, sizes, 0, study.n_classes - 1)[1]
    if np.max(steps) < 0 and outer.min() < -_BACKWARD:
        first, *_, last = study.classes.tolist()
        raise ValueError(
            f"The reference runs against the tests: on every one, class {last!r} scores healthier "
            f"than class {first!r}. If lower values mean more disease, pass direction='lower'. "
            "Otherwise check that classes=[...] lists the healthiest first."
        )


def read_label_beliefs(prior: Any, reference: Reference, study: Study) -> LabelBeliefs:
    remedy = "It estimates the tests' accuracy, and reference_accuracy describes the labels."
    prior = read_prior(prior, ["reference_accuracy", "prevalence"], "SemiparametricROC", remedy)
    accuracy, prevalence = class_beliefs(prior, reference, study)
    if any(belief.exact is not None for belief in prevalence.values()):
        raise ValueError(
            "SemiparametricROC cannot use a prevalence that is known exactly. Give a narrow range."
        )
    return LabelBeliefs(reference, accuracy, prevalence)


_CENTRAL = (0.025, 0.975)


def accuracy_draws(model: SemiparametricModel) -> Array:
    """Return (draws, classes): the probability that the reference is right."""
    return np.diagonal(model.draws.confusion, axis1=1, axis2=2)


def accuracy_ranges(model: SemiparametricModel) -> tuple[Array, Array]:
    """Return the central 95% ranges (classes, 2) of that probability: prior, and then posterior."""
    default = 1 - expit(ERRORS.central_range())[::-1]
    stated = model.beliefs.accuracy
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

    They are from a second fit, with no prior on the prevalence and a flat prior on the
    reference's accuracy in the given classes. So they are what the data alone allow.
    """
    accuracy = {**model.beliefs.accuracy, **dict.fromkeys(classes, Belief())}
    beliefs = replace(model.beliefs, accuracy=accuracy, prevalence={})
    vague = model.sample(model.study, beliefs, np.random.default_rng(model.seed), runner)
    return allowed_by(vague.draws.confusion, vague.shares)


def belief_findings(model: SemiparametricModel, runner: Runner) -> tuple[Finding, ...]:
    """Return a finding for each stated prior that the data contradict."""
    beliefs = model.beliefs
    if not (beliefs.accuracy or beliefs.prevalence):
        return ()
    ranges = allowed_ranges(model, beliefs.accuracy, runner)
    return contradictions(model.labels, beliefs.accuracy, beliefs.prevalence, ranges)
