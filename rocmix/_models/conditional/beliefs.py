"""Beliefs about the reference's accuracy and the prevalence, and the data's objections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..._beliefs import Belief, percent_range
from ..._checks import Array
from ..._findings import Finding

WIDE = (0.005, 0.995)  # the range that the data allow
_SLACK = 0.01  # a continuous posterior never reaches 0 or 1, though the data may allow them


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
