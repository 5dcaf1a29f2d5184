"""A fitted model in words, as data, and the phrases that several models share.

Each model builds one `Description`. The summary (`description_blocks`) and the methods paragraph
(`description_sentences`) are both rendered from it, so that they cannot disagree.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._beliefs import Belief, percent_range
from .._checks import Array
from .._inference.grids import SharedLevel
from .._intervals import IntervalResult
from .._intervals.formats import in_sentence as in_sentence
from .._intervals.formats import listed as listed
from .._measures import Measure, Prevalence
from .._study import Study
from .._tables import Block, Equations, Heading, Table
from .cutoffs import only_yes_no


class Statement(NamedTuple):
    """One thing that the analysis did or assumed. Either part may be empty."""

    text: str = ""  # whole sentences in the past tense, for the summary and the paragraph
    comment: str = ""  # when it fails, or a check of it: for the summary alone


class PriorTerm(NamedTuple):
    """One row of the table of priors."""

    quantity: str  # in words, or by its symbol in the equations
    distribution: str  # with its numbers
    stated: bool = False  # by the user


@dataclass(frozen=True)
class Description:
    """The model behind one result."""

    method: str  # ends the sentence "It was estimated ..."
    statements: Sequence[Statement] = ()
    priors: Sequence[PriorTerm] = ()  # only those that this result used
    prior_influence: Sequence[Block] = ()  # how much the priors mattered, for the summary
    equations: Sequence[Block] = ()  # each `Equations` is followed by the meaning of its symbols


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
    return [*blocks, *model_blocks(description), *description.prior_influence]


def model_blocks(description: Description) -> list[Block]:
    """Return the equations and the table of priors, to which a methods paragraph refers."""
    blocks: list[Block] = []
    if description.equations:
        blocks += [Heading("The model's equations"), *description.equations]
    if description.priors:
        rows = [
            [prior.quantity, prior.distribution, "yours" if prior.stated else "default"]
            for prior in description.priors
        ]
        blocks += [Heading("Priors"), Table(["Quantity", "Distribution", "Source"], rows, n_left=3)]
    return blocks


def description_sentences(description: Description) -> Iterator[str]:
    """Yield the methods paragraph's sentences."""
    yield f"It was estimated {description.method}."
    yield from (statement.text for statement in description.statements if statement.text)
    stated = [f"{p.distribution} for {p.quantity}" for p in description.priors if p.stated]
    if stated:
        yield f"Our {'priors were' if stated[1:] else 'prior was'} {'; '.join(stated)}."
    if len(stated) < len(description.priors):
        which = "other priors" if stated else "priors"
        yield f"The {which} were rocmix's defaults (see the table of priors)."


def with_powers(description: Description, results: Sequence[IntervalResult]) -> Description:
    """Add to the equations any power to which a result's likelihood was raised."""
    sentences = []
    for result in results:
        if (effect := result._draws.tempered) != 1:
            sentences.append(
                f"For the study's design, the likelihood is raised to the power 1 / {effect:.3g}."
            )
        if size := getattr(result._strategy, "coarsening", None):
            n = "n subjects" if effect == 1 else "an effective number n of subjects"
            sentences.append(
                f"The coarsened posterior raises the likelihood of {n} to the power {size:g} / "
                f"({size:g} + n), and has the same priors."
            )
    if not description.equations:
        return description
    return replace(description, equations=[*description.equations, *dict.fromkeys(sentences)])


# The words for priors


def normal(mean: float, sd: float) -> str:
    """Name the SD, since JAGS takes a precision and textbooks a variance."""
    return f"Normal({mean + 0:.3g}, SD {sd:.3g})"


def one_of(prior: SharedLevel) -> str:
    """Return such as "-2, -1 or 0, equally likely"."""
    *first, last = (f"{level:g}" for level in prior.levels)
    shares = prior.weights / prior.weights.sum()
    odds = f"with probabilities {listed([f'{share:.3g}' for share in shares])}"
    return f"{', '.join(first)} or {last}, {'equally likely' if len(set(shares)) == 1 else odds}"


def stated_prior(quantity: str, prior: Belief) -> PriorTerm:
    if prior.exact is not None:
        return PriorTerm(quantity, str(prior), stated=True)
    beta = f"Beta({prior.a:.4g}, {prior.b:.4g}) (95% from {percent_range(prior.quantiles())})"
    return PriorTerm(quantity, beta, stated=True)


def prevalence_of(labels: Sequence[Any], k: int) -> str:
    return "the prevalence" if (k, len(labels)) == (1, 2) else f"the share of class {labels[k]}"


def reference_rate(labels: Sequence[Any], k: int) -> str:
    if len(labels) == 2:
        return f"the reference's {'sensitivity' if k else 'specificity'}"
    return f"the reference's accuracy in class {labels[k]}"


# Small phrases


def class_name(label: Any) -> str:
    return label if isinstance(label, str) else f"Class {label}"


def each_test(study: Study, values: Iterable[float], form: str = ".3f") -> str:
    """Return such as "igg 0.912, igm 0.804"."""
    pairs = zip(study.names, values, strict=True)
    return ", ".join(f"{name} {value:{form}}" for name, value in pairs)


def class_names(labels: Array | Sequence[Any]) -> list[str]:
    return ["Negative", "Positive"] if is_yes_no(labels) else list(map(class_name, labels))


def is_yes_no(labels: Array | Sequence[Any]) -> bool:
    """Whether the classes have no names but 0 for negative and 1 for positive."""
    return list(labels) == [0, 1]


def area_name(study: Study) -> str:
    """A report on yes/no tests has no AUC, so there it is called what it equals."""
    if only_yes_no(study):
        return "mean of the sensitivity and specificity"
    return "AUC" if study.n_classes == 2 else "VUS"


def each_area(study: Study, areas: Iterable[float]) -> str:
    """Return such as "igg 0.912 (AUC)", as the report may be about another measure."""
    return f"{each_test(study, areas)} ({area_name(study)})"


def label_as_truth(study: Study, areas: Iterable[float]) -> list[Statement]:
    """Give the uncorrected areas. For yes/no tests, the percent agreement has said it."""
    comment = f"Taking the label as the truth would give: {each_area(study, areas)}."
    return [] if only_yes_no(study) else [Statement(comment=comment)]


def with_covariates(study: Study, *first: str) -> str:
    """List what a model conditions on: the given things, and then the covariates."""
    layout = study.layout
    return listed([*first, *(layout.names[j] for j in layout.covariates)])


# What several models say alike

PANEL = Statement(
    "The panel's labels were taken as right, and the tests as equally accurate in the panel and in "
    "the survey. The prevalence was the survey's alone."
)
MISSING_AT_RANDOM = Statement(
    "Missing results were taken as missing at random.",
    "That is right if whether a result is missing depends only on what was recorded.",
)
PSEUDO_SUBJECTS = PriorTerm(
    "two prior subjects in each class, for each test",
    "each has a Gamma(0.5, 1) weight. At a cut-off, one is classified correctly and one wrongly, "
    "which is Jeffreys' prior for a rate",
)
UNCORRECTED = (
    "So nothing corrects for verification bias. If a test decided who was verified, assess it "
    "without the tests that those subjects lack."
)
EVERYBODY_VERIFIED = Statement("Every subject had the reference diagnosis, taken as always right.")
INDEPENDENT_ERRORS = Statement(
    comment="The reference's errors are not independent of the tests if whoever made it saw them, "
    "or if it errs mostly on borderline subjects, as real references often do."
)


def with_bayesian_bootstrap(description: Description, refitted: bool = False) -> Description:
    """Add the posterior of `DiscreteModel.draw_classes`. `refitted` is for a correction."""
    statement = Statement(
        "The posterior, which did not give the estimates, was the Bayesian bootstrap's (Rubin "
        "1981), with half a prior subject classified correctly and half wrongly in each class."
    )
    member = "d[i,k] is 1 if it is in class k, and otherwise 0"
    if refitted:
        member = (
            "d[i,k] is its share in class k by the correction, which is fitted again with the "
            "weights w. A classifier of your own gets Poisson(1) weights instead"
        )
    equations: list[Block] = [
        Equations(
            (
                "w[i] ~ Exponential(1)",
                "F[j,k](x) = sum(w[i] * d[i,k] * (X[i,j] <= x)) / sum(w[i] * d[i,k])",
            )
        ),
        f"X[i,j] is subject i's result in test j, and {member}. Each measure is computed from the "
        "distributions F[j,k], after the prior subjects have been added to the verified.",
    ]
    for_areas = ". For an area, one is spread as the healthiest class is, and one as the last"
    prior = PSEUDO_SUBJECTS._replace(distribution=PSEUDO_SUBJECTS.distribution + for_areas)
    statements = [*description.statements, statement]
    return replace(description, statements=statements, priors=[prior], equations=equations)


def empirical_method(study: Study) -> str:
    """Return the `method` for a diagnosis that is known for everybody."""
    if only_yes_no(study):
        return "as proportions"
    source = "Hanley and McNeil 1982" if study.n_classes == 2 else "Nakas and Yiannoutsos 2004"
    return (
        f"from the empirical distributions of the classes ({source}), with no assumption on their "
        "shape"
    )


def as_ranks(study: Study) -> tuple[str, str]:
    """Return what a logistic model was given, and a sentence on it. Yes/no tests have no shape."""
    if only_yes_no(study):
        return "the test results", ""
    shape = "The ranks entered as normal scores, so no shape was assumed for the tests. "
    return "the tests' ranks", shape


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
        yield stated_prior(prevalence_of(labels, k), prior)
    for k, prior in accuracy.items():
        yield stated_prior(reference_rate(labels, k), prior)


def plotted_share(
    labels: Sequence[Any], k: int, prior: Belief, population: Any = None
) -> PlottedPrior:
    name = f"Prevalence of {class_name(labels[k])}"
    if is_yes_no(labels):
        name = "Prevalence" if k else "Share free of disease"
    where = "" if population is None else f" in {population}"
    return PlottedPrior(name + where, prior, True, Prevalence(labels[k], population))


def plotted_accuracy(
    labels: Sequence[Any], k: int, prior: Belief, stated: bool, source: Measure | Array
) -> PlottedPrior:
    return PlottedPrior(f"T{reference_rate(labels, k)[1:]}", prior, stated, source)
