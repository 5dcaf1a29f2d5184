"""A fitted model in words, as data, and the phrases that several models share.

Each model builds one `Description`. The summary (`description_blocks`) and the methods paragraph
(`description_sentences`) are both rendered from it, so that they cannot disagree.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._beliefs import Belief
from .._checks import Array
from .._intervals.formats import in_sentence as in_sentence
from .._intervals.formats import listed as listed
from .._measures import Measure, Prevalence
from .._study import Study
from .._tables import Block, Heading


class Statement(NamedTuple):
    """One thing that the analysis did or assumed. Either part may be empty."""

    text: str = ""  # whole sentences in the past tense, for the summary and the paragraph
    comment: str = ""  # when it fails, or a check of it: for the summary alone


class PriorTerm(NamedTuple):
    """One row of a model's priors. It reads "`quantity` is `distribution`"."""

    quantity: str  # in the singular, as "the share of class 1"
    distribution: str
    stated: bool = False  # by the user

    def __str__(self) -> str:
        return f"{self.quantity} is {self.distribution}"


@dataclass(frozen=True)
class Description:
    """The model behind one result."""

    method: str  # ends the sentence "It was estimated ..."
    statements: Sequence[Statement] = ()
    priors: Sequence[PriorTerm] = ()
    prior_influence: Sequence[Block] = ()  # how much the priors mattered, for the summary
    has_best_fit: bool = False  # an estimate that the default priors do not touch


class PlottedPrior(NamedTuple):
    """A beta prior, and where to find the posterior draws to plot against it."""

    name: str
    prior: Belief
    stated: bool
    source: Measure | Array  # a measure to compute, or the (draws,) values themselves
    test: int = 0


# The two renderings


def description_blocks(description: Description) -> list[Block]:
    """Return the summary's sections on the method, the assumptions and the priors."""
    blocks: list[Block] = [f"Estimated {description.method}."]
    for statement in description.statements:
        blocks.append(f"{statement.text} {statement.comment}".strip())
    if not description.priors:
        return blocks

    blocks += [Heading("Priors"), *description.prior_influence]
    blocks += [f"Yours: {prior}." for prior in description.priors if prior.stated]
    if defaults := _clauses(description, stated=False):
        scope = ", for the posterior alone" if description.has_best_fit else ""
        blocks.append(f"Default{scope}: {defaults}.")
    return blocks


def description_sentences(description: Description, credible: bool) -> Iterator[str]:
    """Yield the methods paragraph's sentences. `credible` says that a posterior was reported."""
    yield f"It was estimated {description.method}."
    yield from (statement.text for statement in description.statements if statement.text)
    if stated := _clauses(description, stated=True):
        yield f"Under the stated priors, {stated}."
    defaults = _clauses(description, stated=False)
    if defaults and (credible or not description.has_best_fit):
        yield f"Under the default priors, {defaults}."


def _clauses(description: Description, stated: bool) -> str:
    return "; ".join(str(prior) for prior in description.priors if prior.stated == stated)


# Small phrases


def class_name(label: Any) -> str:
    return label if isinstance(label, str) else f"Class {label}"


def each_test(study: Study, values: Iterable[float], form: str = ".3f") -> str:
    """Return such as "igg 0.912, igm 0.804"."""
    pairs = zip(study.names, values, strict=True)
    return ", ".join(f"{name} {value:{form}}" for name, value in pairs)


def with_covariates(study: Study, *first: str) -> str:
    """List what a model conditions on: the given things, and then the covariates."""
    layout = study.layout
    return listed([*first, *(layout.names[j] for j in layout.covariates)])


# What several models say alike

PANEL = Statement(
    "The panel's labels were taken as right, and its subjects as like the survey's of the same "
    "class. The prevalence was the survey's alone."
)
MISSING_AT_RANDOM = Statement(
    "Missing results were taken as missing at random.",
    "That is right if being missing depends on nothing but what was recorded.",
)
BAYESIAN_BOOTSTRAP = Statement(
    "The posterior was the Bayesian bootstrap's (Rubin 1981), with half a prior subject "
    "called rightly and half called wrongly in each class. The estimate used no prior."
)
EVERYBODY_VERIFIED = Statement("Every subject had the reference diagnosis, taken as always right.")
INDEPENDENT_ERRORS = Statement(
    comment="The reference's errors are not independent of the tests if whoever made it saw them, "
    "or if it errs mostly on borderline subjects, as real references often do."
)


def empirical_method(study: Study) -> str:
    """Return the `method` for a diagnosis that is known for everybody."""
    source = "Hanley and McNeil 1982" if study.n_classes == 2 else "Nakas and Yiannoutsos 2004"
    return (
        f"from the empirical distributions of the classes ({source}), with no assumption on their "
        "shape"
    )


def fallible_reference(accuracy: Mapping[int, Belief], n_classes: int) -> str:
    """Name a fallible reference, and say which of its error rates were given."""
    n_known = sum(prior.exact is not None for prior in accuracy.values())
    rates = "estimated too"
    if n_known:
        rates = "taken as known" if n_known == n_classes else "partly known and partly estimated"
    return (
        "a fallible reference diagnosis whose errors were assumed independent of the tests within "
        f"a class, and whose error rates were {rates}"
    )


def stated_class_priors(
    labels: Sequence[Any], prevalence: Mapping[int, Belief], accuracy: Mapping[int, Belief]
) -> Iterator[PriorTerm]:
    """Yield the stated priors of each class's share, and of the reference's accuracy in it."""
    for k, prior in prevalence.items():
        yield PriorTerm(f"the share of class {labels[k]}", str(prior), stated=True)
    for k, prior in accuracy.items():
        yield PriorTerm(f"the reference's accuracy in class {labels[k]}", str(prior), stated=True)


def plotted_share(label: Any, prior: Belief, population: Any = None) -> PlottedPrior:
    where = "" if population is None else f" in {population}"
    name = f"Prevalence of {class_name(label)}{where}"
    return PlottedPrior(name, prior, True, Prevalence(label, population))


def plotted_accuracy(
    label: Any, prior: Belief, stated: bool, source: Measure | Array
) -> PlottedPrior:
    return PlottedPrior(f"Accuracy of the reference in {class_name(label)}", prior, stated, source)
