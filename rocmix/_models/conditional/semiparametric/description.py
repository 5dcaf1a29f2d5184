"""The semiparametric model in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator

from scipy.special import expit

from ...._beliefs import percent_range, read_belief
from ...._checks import Array
from ...._reports.description import (
    EVERYBODY_VERIFIED,
    INDEPENDENT_ERRORS,
    PANEL,
    Description,
    PlottedPrior,
    PriorTerm,
    Statement,
    each_test,
    empirical_method,
    fallible_reference,
    plotted_accuracy,
    plotted_share,
    stated_class_priors,
    with_covariates,
)
from ...._tables import Block, Table
from .checks import accuracy_draws, accuracy_ranges, narrowing
from .model import SemiparametricModel
from .posterior import is_coarse, survey_shape
from .prior import ATYPICAL, INTERCEPT_SD, PRIOR_PANEL, SECOND_ORDER_SD, SLOPE_MEAN, SLOPE_SD


def describe(model: SemiparametricModel, naive: Array) -> Description:
    """`naive` holds the (tests,) areas from taking the labels as the truth."""
    study = model.study
    if model.gold_standard:
        posterior = Statement("The posterior was the Bayesian bootstrap's (Rubin 1981).")
        return Description(empirical_method(study), [EVERYBODY_VERIFIED, posterior])

    labels, assumption = _reference(model)
    given = with_covariates(study, "the tests' ranks")
    method = (
        f"as the posterior median in a logistic model of the class given {given}, with squares "
        f"and products, fitted to {labels}"
    )
    imputation = Statement(
        "The ranks entered as normal scores, so no shape was assumed for the tests. In each draw "
        "the subjects' classes were imputed, and the subjects weighted by the Bayesian bootstrap "
        "(Rubin 1981)."
    )
    uncorrected = Statement(
        comment=f"The labels, taken at their word, would give: {each_test(study, naive)}."
    )
    influence = _reference_blocks(model) if model.beliefs.reference == "imperfect" else []
    statements = [assumption, imputation, uncorrected]
    return Description(method, statements, list(_priors(model)), influence)


def _reference(model: SemiparametricModel) -> tuple[str, Statement]:
    """Return what the model was fitted to, and what that assumes."""
    given = model.beliefs
    if given.reference == "imperfect":
        return fallible_reference(given.accuracy, model.study.n_classes), INDEPENDENT_ERRORS
    if given.reference == "panel":
        return "a separate panel of subjects of known class", PANEL
    return "the diagnosis of the verified subjects", Statement(
        "That diagnosis was taken as right, and verification as depending on nothing but the tests "
        "and any covariates."
    )


def _priors(model: SemiparametricModel) -> Iterator[PriorTerm]:
    given = model.beliefs
    study = model.study
    yield from stated_class_priors(model.labels, given.prevalence, given.accuracy)

    unstated = [k for k in range(study.n_classes) if k not in given.accuracy]
    if given.reference == "imperfect" and unstated:
        default = percent_range(accuracy_ranges(model)[0][unstated[0]])
        yield PriorTerm("the reference's accuracy in a class", default)
    if given.reference == "panel":
        yield PriorTerm(
            "a panel class's share of the survey",
            f"about Gamma({survey_shape(study):g}), with mean 1/{study.n_classes}",
        )
        if is_coarse(study):
            yield PriorTerm(
                "each panel", f"given {PRIOR_PANEL:g} more subjects, spread evenly over the results"
            )
    yield PriorTerm(
        "each slope, for two tests,", f"normal with mean {SLOPE_MEAN:g} and SD {SLOPE_SD:g}"
    )
    yield PriorTerm("each second-order term", f"normal with SD {SECOND_ORDER_SD:g}")
    yield PriorTerm("the intercept", f"normal with SD {INTERCEPT_SD:g}")
    yield PriorTerm("a factor that multiplies all of these", "long-tailed")
    yield PriorTerm(
        "the share of subjects who look like another class",
        percent_range(expit(ATYPICAL.central_range())),
    )


def _reference_blocks(model: SemiparametricModel) -> list[Block]:
    stated = model.beliefs.accuracy
    columns = zip(model.labels, *accuracy_ranges(model), narrowing(model), strict=True)
    rows = [
        [
            str(label),
            "yours" if k in stated else "default",
            percent_range(before),
            percent_range(after),
            f"{left:.0%}",
        ]
        for k, (label, before, after, left) in enumerate(columns)
    ]
    return [
        "How often the reference is right, as 95% ranges:",
        Table(["Class", "Prior", "Before the data", "After", "Width left"], rows, n_left=2),
        "These rest largely on the prior: the data can miss a reference that overlooks many cases. "
        "sweep_reference shows how much that matters.",
    ]


def plotted_priors(model: SemiparametricModel) -> Iterator[PlottedPrior]:
    """Yield the stated priors, and those of a fallible reference whether stated or not."""
    given = model.beliefs
    for k, prior in given.prevalence.items():
        yield plotted_share(model.labels[k], prior)
    if given.reference == "imperfect":
        for k, label in enumerate(model.labels):
            prior = given.accuracy.get(k) or read_belief("", tuple(accuracy_ranges(model)[0][k]))
            yield plotted_accuracy(label, prior, k in given.accuracy, accuracy_draws(model)[:, k])
