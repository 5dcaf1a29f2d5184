"""The semiparametric model in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._beliefs import percent_range, read_belief
from ...._checks import Array
from ...._reports.description import (
    EVERYBODY_VERIFIED,
    INDEPENDENT_ERRORS,
    PANEL,
    PSEUDO_SUBJECTS,
    Description,
    PlottedPrior,
    PriorTerm,
    Statement,
    as_ranks,
    empirical_method,
    fallible_reference,
    label_as_truth,
    listed,
    normal,
    one_of,
    plotted_accuracy,
    plotted_share,
    stated_class_priors,
    with_bayesian_bootstrap,
    with_covariates,
)
from ...._tables import Block, Equations, Table
from ..features import features_in_words
from . import prior as default
from .checks import accuracy_draws, accuracy_ranges, narrowing
from .model import SemiparametricModel
from .posterior import is_coarse, survey_shape


def describe(model: SemiparametricModel, naive: Array) -> Description:
    """`naive` holds the (tests,) areas from taking the labels as the truth."""
    study = model.study
    if model.gold_standard:
        return with_bayesian_bootstrap(Description(empirical_method(study), [EVERYBODY_VERIFIED]))

    labels, assumption = _reference(model)
    tests, shape = as_ranks(study)
    given = with_covariates(study, tests)
    if shape or study.layout.covariates:
        given += ", with squares and products"
    elif study.n_tests > 1:
        given += ", with their products"
    method = (
        f"as the posterior median in a logistic model of the class given {given}, "
        f"fitted to {labels}"
    )
    imputation = Statement(
        f"{shape}In each draw the subjects' classes were imputed, and the subjects weighted by the "
        "Bayesian bootstrap (Rubin 1981)."
    )
    influence = _reference_blocks(model) if model.beliefs.reference == "imperfect" else []
    statements = [assumption, imputation, *label_as_truth(study, naive)]
    if model.beliefs.is_classical(study):
        statements.append(Statement("We also give the classical correction (Gart and Buck 1966)."))
    return Description(method, statements, list(_priors(model)), influence, list(_equations(model)))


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


def _equations(model: SemiparametricModel) -> Iterator[Block]:
    """Restate the modules `prior` and `posterior`, and `ClassImputation`."""
    given = model.beliefs
    two = model.study.n_classes == 2
    link = "logit P(T[i] = 1) = s * sum(beta * f[i, ])"
    if not two:
        link = "log(P(T[i] = k) / P(T[i] = k - 1)) = s * sum(beta[k, ] * f[i, ])"
    lines = [link, "P(D[i] is not T[i]) = a[T[i]]"]
    words = (
        "D[i] is subject i's class, from 0 for the healthiest, and T[i] the class that its results "
        "look like. a allows for atypical subjects, such as cases who make no antibodies. f[i, ] "
        f"holds 1, {features_in_words(model.features)}"
    )
    if not two:
        words += (
            f" An atypical subject's class has the weight {default.NEAR:g} if it is next to T[i], "
            f"and otherwise {default.FAR:g}."
        )
    if given.reference == "imperfect":
        lines.append("P(R[i] is not D[i]) = e[D[i]]")
        words += (
            " R[i] is the reference's label, and e its error rates. The reference must be better "
            "than guessing: the sum of 1 - e[k] is above 1."
        )
    elif given.reference == "panel":
        lines.append("odds(i is in the panel | D[i] = k) = m[k] / (n * v[k])")
        words += (
            " The panel has m[k] subjects of class k, whose D[i] is known. The survey has n, of "
            "whom about the share v[k] are of that class."
        )
    else:
        words += " D[i] is known for the verified subjects."
    if given.prevalence:
        words += " Your prior on the prevalence multiplies the density, at the mean of P(D[i] = k)."
    yield Equations((*lines, "w[i] ~ Exponential(1)"))
    yield words
    yield (
        "In each draw, every unknown D[i] is drawn given the subject's results and label. The "
        "measures are those of the classes' empirical distributions, with the weights w[i]."
    )


def _priors(model: SemiparametricModel) -> Iterator[PriorTerm]:
    given = model.beliefs
    study = model.study
    yield from stated_class_priors(model.labels, given.prevalence, given.accuracy)
    yield from _coefficient_priors(model)
    yield PriorTerm(
        "logit a[k]",
        f"Normal(h, SD {default.ATYPICAL.sd:g}), where h is {one_of(default.ATYPICAL)}",
    )
    if given.reference == "imperfect":
        if len(given.accuracy) < study.n_classes:
            yield PriorTerm(
                f"each {'other ' if given.accuracy else ''}logit e[k]",
                f"Normal(g, SD {default.ERRORS.sd:g}), where g is {one_of(default.ERRORS)}",
            )
        if study.n_classes > 2:
            yield PriorTerm(
                "the shares of a class's wrong labels",
                f"Dirichlet, with the count {default.NEAR:g} for a neighbouring class and "
                f"{default.FAR:g} for any other",
            )
    if given.reference == "panel":
        shape = survey_shape(study)
        yield PriorTerm("v[k]", f"Gamma(shape {shape:g}, rate {shape * study.n_classes:g})")
        if is_coarse(study):
            yield PriorTerm(
                "each class of the panel",
                f"{default.PRIOR_PANEL:g} more subjects, spread evenly over the patterns",
            )
    if given.is_classical(study):
        yield PriorTerm(
            "each result of the test",
            f"{default.PRIOR_CELL:g} more subjects in each class, which multiply the prior on beta",
        )
    yield PSEUDO_SUBJECTS


def _coefficient_priors(model: SemiparametricModel) -> Iterator[PriorTerm]:
    """Read the numbers from `Coefficients` itself: beta has the mean L m and covariance L Lᵀ."""
    features = model.features
    coefficients = default.Coefficients(features, model.study.n_classes)
    means = (coefficients.root @ coefficients.centre).reshape(coefficients.shape).round(12)
    sds = np.linalg.norm(coefficients.root, axis=1)
    intercepts = [normal(mean, sds[0]) for mean in means[:, 0]]
    yield PriorTerm(f"beta: the intercept{'s' if intercepts[1:] else ''}", listed(intercepts))
    yield PriorTerm("beta: each test's slope", normal(means[0, 1], sds[1]))
    first_pair = 1 + features.n_tests
    if features.pairs:
        yield PriorTerm("beta: each square or product", normal(0, sds[first_pair]))
    if features.size > first_pair + len(features.pairs):
        yield PriorTerm("beta: each covariate's term", normal(0, sds[features.size - 1]))
    if len(means) > 1:
        yield PriorTerm(
            "beta across k", f"each but the intercept has the correlation {1 - default.OWN_SHARE:g}"
        )
    below, above = default.STEEPNESS_SDS
    grid = default.LOG_STEEPNESS
    yield PriorTerm(
        "log s",
        f"split normal with mode 0, SD {below:g} below it and SD {above:g} above, on a grid from "
        f"{grid[0]:.1f} to {grid[-1]:.1f}",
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
        "The reference's accuracy in each class, as 95% intervals. The last column is the "
        "posterior's width as a share of the prior's.",
        Table(["Class", "Prior", "Before the data", "After", "Width left"], rows, n_left=2),
        "These rest largely on the prior: the data can miss a reference that overlooks many cases. "
        "sweep_reference shows how much that matters.",
    ]


def plotted_priors(model: SemiparametricModel) -> Iterator[PlottedPrior]:
    """Yield the stated priors, and those of a fallible reference whether stated or not."""
    given = model.beliefs
    for k, prior in given.prevalence.items():
        yield plotted_share(model.labels, k, prior)
    if given.reference == "imperfect":
        for k, draws in enumerate(accuracy_draws(model).T):
            prior = given.accuracy.get(k) or read_belief("", tuple(accuracy_ranges(model)[0][k]))
            yield plotted_accuracy(model.labels, k, prior, k in given.accuracy, draws)
