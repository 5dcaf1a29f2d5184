"""Words for priors, which the summary and the methods paragraph share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._beliefs import Belief
from .._checks import Array
from .._measures import Measure, Prevalence
from .._tables import Block, Heading

# What each kind of reference assumes.
REFERENCES = {
    "imperfect": (
        "The reference is fallible, and its errors do not depend on the tests within a class. That "
        "fails if whoever made it saw the tests, or if it errs mostly on borderline subjects, "
        "as real references often do."
    ),
    "exact": (
        "The reference is right where it is given, and who was verified depends on nothing but the "
        "tests and covariates."
    ),
    "panel": (
        "The panel's labels are right, and its subjects are like the survey's subjects of the same "
        "class. The prevalence is the survey's alone."
    ),
}


class Believed(NamedTuple):
    """A prior that can be drawn against its posterior."""

    name: str
    prior: Belief
    stated: bool
    source: Measure | Array  # of the posterior draws
    test: int = 0


def class_name(label: Any) -> str:
    return label if isinstance(label, str) else f"Class {label}"


def believed_share(label: Any, belief: Belief, population: Any = None) -> Believed:
    where = "" if population is None else f" in {population}"
    name = f"Prevalence of {class_name(label)}{where}"
    return Believed(name, belief, True, Prevalence(label, population))


def reference_name(label: Any) -> str:
    return f"Accuracy of the reference in {class_name(label)}"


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
