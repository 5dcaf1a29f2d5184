"""Beliefs about the reference's accuracy and the prevalence, and the data's objections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ..._beliefs import Belief, Prior, beliefs_by, percent_range
from ..._checks import Array
from ..._findings import Finding
from ..._study import Study, find_label

WIDE = (0.005, 0.995)  # the range that the data allow
_SLACK = 0.01  # a continuous posterior never reaches 0 or 1, though the data may allow them


def class_beliefs(
    prior: Prior, reference: str, study: Study
) -> tuple[dict[int, Belief], dict[int, Belief]]:
    """Return the beliefs about the reference's accuracy and the prevalence, by class number."""
    n_classes, find = study.n_classes, partial(find_label, classes=study.classes.tolist())
    accuracy = beliefs_by(prior, "reference_accuracy", find, range(n_classes))
    prevalence = beliefs_by(prior, "prevalence", find, [n_classes - 1])
    if accuracy and reference != "imperfect":
        raise ValueError(
            "A belief about reference_accuracy cannot be used with no labels, or with labels that "
            "are always right. Pass y with reference='imperfect', or leave the belief out."
        )
    best = sum(accuracy[k].quantiles([0.5])[0] if k in accuracy else 1 for k in range(n_classes))
    if best <= 1:
        raise ValueError(
            "The prior's reference_accuracy makes the reference no better than chance. Give the "
            "chance that it is right in each class, and not its error rate."
        )
    least = sum(belief.quantiles()[0] for belief in prevalence.values())
    if least > (1 + 1e-9 if len(prevalence) == n_classes else 1 - 1e-9):
        raise ValueError("The prior's prevalences add up to more than 1. Give each class's share.")
    return accuracy, prevalence


def contradicted(beliefs: Mapping[int, Belief], allowed: Array) -> list[int]:
    """Return the classes whose belief has its whole 95% range outside the allowed one."""
    ranges = {k: belief.quantiles() for k, belief in beliefs.items()}
    return [
        k
        for k, (low, high) in ranges.items()
        if high < allowed[k, 0] - _SLACK or low > allowed[k, 1] + _SLACK
    ]


def contradictions(
    labels: Sequence[Any],
    accuracy: Mapping[int, Belief],
    prevalence: Mapping[int, Belief],
    ranges: Sequence[Array],
) -> tuple[Finding, ...]:
    """`ranges` holds what the data allow of the two kinds, each of shape (classes, 2)."""
    kinds = {"the reference's accuracy in": accuracy, "the share of": prevalence}
    return tuple(
        Finding(
            f"The data contradict the prior on {what} class {labels[k]!r}: it is "
            f"{stated[k]}, but they allow only about {percent_range(allowed[k])}.",
            "Check which class it is for, and whether it came from subjects like these. Widen "
            "it, or leave it out.",
        )
        for (what, stated), allowed in zip(kinds.items(), ranges, strict=True)
        for k in contradicted(stated, allowed)
    )
