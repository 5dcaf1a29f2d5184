"""Words for priors, which the summary and the methods paragraph share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from .._beliefs import Belief
from .._tables import Block, Heading


def class_beliefs(
    labels: Sequence[Any], prevalence: Mapping[int, Belief], accuracy: Mapping[int, Belief]
) -> Iterator[str]:
    """Yield a clause for each stated belief about a class's share or the reference in it."""
    for k, belief in prevalence.items():
        yield f"the share of class {labels[k]} is {belief}"
    for k, belief in accuracy.items():
        yield f"in class {labels[k]} the reference's accuracy is {belief}"


def fallible_reference(accuracy: Mapping[int, Belief], n_classes: int) -> str:
    """Name a fallible reference, and say which of its error rates were given."""
    n_known = sum(belief.exact is not None for belief in accuracy.values())
    rates = "estimated too"
    if n_known:
        rates = "taken as known" if n_known == n_classes else "partly known and partly estimated"
    return (
        "a reference diagnosis whose errors were assumed independent of the tests within a class, "
        f"and whose error rates were {rates}"
    )


def prior_blocks(stated: Iterable[str], defaults: Iterable[str], heading: str) -> list[Block]:
    """Return the summary's section on priors. `heading` opens the sentence on the defaults."""
    yours = (f"Yours: {clause}." for clause in stated)
    return [Heading("Priors"), *yours, f"{heading}: {'; '.join(defaults)}."]
