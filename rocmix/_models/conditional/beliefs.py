"""Whether the data contradict a stated prior on the reference's accuracy or the prevalence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._beliefs import Belief, percent_range
from ..._checks import Array
from ..._findings import Finding

_ALLOWED = (0.005, 0.995)  # by convention, the data allow what is in the central 99%
_SLACK = 0.01  # a continuous posterior never reaches 0 or 1, though the data may allow them


def allowed_by(confusion: Array, shares: Array) -> tuple[Array, Array]:
    """Return the (classes, 2) ranges of the reference's accuracy, and of the prevalence.

    The (draws, classes, labels) confusion matrices and (draws, classes) shares should be from a fit
    without the priors that are to be judged.
    """
    accuracy = np.diagonal(confusion, axis1=1, axis2=2)
    return np.nanquantile(accuracy, _ALLOWED, axis=0).T, np.nanquantile(shares, _ALLOWED, axis=0).T


def contradicted(beliefs: Mapping[int, Belief], allowed: Array) -> list[int]:
    """Return the classes whose prior has its whole 95% range outside the allowed one."""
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
    """Return a finding for each contradicted prior. `ranges` is from `allowed_by`."""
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
