"""A latent-class model in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...._beliefs import Belief
from ...._factors.default_priors import RIGHT_END_COUNTS
from ...._measures import Measure, Sensitivity, Specificity
from ...._reports.description import (
    MISSING_AT_RANDOM,
    PANEL,
    Description,
    PlottedPrior,
    Statement,
    listed,
    plotted_share,
)
from ...._tables import format_pvalue
from .equations import equations, priors
from .goodness import MOST_FITTED_APART
from .measures import AtOwnCutOff
from .model import PatternModel
from .subgroups import cut_model

_FORMS = {
    "none": "tests that are independent given the class",
    "shared": "one random effect, as strong in every class",
    "by-class": "one random effect, with its own strength in each class",
    "pairs": "a covariance in each class for each named pair",
}
BY_PRIOR = (
    "The data alone do not identify this model: the prior does. More subjects would not remove "
    "its influence."
)


def all_yes_no(model: PatternModel) -> bool:
    return bool((model.coding.n_levels == 2).all())


def rate_measures(model: PatternModel) -> list[Measure]:
    """Return the sensitivity and the specificity, as the yes/no tests have them."""
    if all_yes_no(model):
        return [Sensitivity(), Specificity()]
    return [AtOwnCutOff(diseased=True), AtOwnCutOff(diseased=False)]


def describe(
    model: PatternModel, posterior: bool, by_prior: bool, equal_accuracy: float | None
) -> Description:
    """Describe the posterior's model or the best fit's, which differ under dependence="auto".

    `by_prior` says that the data alone do not identify the model. `equal_accuracy` is the p-value
    of the test that the populations share the tests' accuracy, if that was made.
    """
    used = list(priors(model, posterior))
    if posterior:
        estimate = "as the posterior median"
    elif model.structure.stated():
        estimate = "as the posterior mode"
    else:
        estimate = f"by {'penalized ' if used else ''}maximum likelihood"
    method = (
        f"{estimate} in a latent-class model of {model.study.n_classes} classes, with "
        f"{_dependence(model, posterior)}"
    )
    statements = list(_statements(model, posterior, equal_accuracy))
    if by_prior:
        statements.append(
            Statement("The data alone did not identify the model: the stated priors did.")
        )
    written = list(equations(model, posterior)) if used else []
    return Description(method, statements, used, equations=written)


def _dependence(model: PatternModel, posterior: bool) -> str:
    """Name the form of the dependence between tests, with its source."""
    study = model.study
    if study.n_tests == 1:
        return "one test"
    if model.flexible and posterior:
        return (
            "a random effect for the dependence between all tests or between one pair "
            "(Qu et al. 1996)"
        )
    form = model.structure.form
    words = _FORMS[form]
    source = "Qu et al. 1996"
    if form == "none":
        source = "Hui and Walter 1980" if all_yes_no(model) else "Zhou et al. 2005"
    elif form == "pairs":
        pairs = [f"{study.names[i]} with {study.names[j]}" for i, j in model.structure.all_pairs]
        words = f"a covariance in each class of {listed(pairs)}"
        source = "Dendukuri and Joseph 2001"
    if model.flexible:
        words += ", as chosen by BIC"
    return f"{words} ({source})"


def _statements(
    model: PatternModel, posterior: bool, equal_accuracy: float | None
) -> Iterator[Statement]:
    study = model.study
    coding = model.coding
    if model.flexible and study.n_tests > 1 and not posterior:
        yield Statement(
            comment="method='posterior' would allow for dependence between all the tests, or any "
            "one pair."
        )

    if model.structure.panel:
        yield Statement(f"The verified subjects were a separate panel. {PANEL.text}")
    elif study.verified.any():
        yield Statement("The verified subjects' classes were taken as known.")
    else:
        yield Statement(
            comment="The latent classes are defined by the tests' agreement, and need not be the "
            "disease."
        )

    if binned := [f"{study.names[j]} (in {coding.n_levels[j]} bins)" for j, _ in coding.assays]:
        which = f"each of {listed(binned)}" if binned[1:] else binned[0]
        yield Statement(
            f"An unknown increasing function of {which} "
            "was taken to be normal in the healthiest class, and "
            "roughly so in the others (Metz et al. 1998).",
            "Only the order of the results is used.",
        )

    if model.terms:
        columns = study.layout.columns
        names = listed(
            [*dict.fromkeys(study.layout.names[columns[t.position]] for t in model.terms)]
        )
        yield Statement(
            f"The log odds of disease were linear in {names} (Dayton and Macready 1988), and each "
            "test was taken to be as accurate at every value.",
            "A covariate that changes a test's errors would pass for a risk factor."
            + " With covariates no population is taken to be free of disease."
            * model.structure.hierarchical,
        )

    check = ""
    if equal_accuracy is not None:
        check = f"A test of that gives p {format_pvalue(equal_accuracy)}."
    if coding.populations:
        untested = (
            coding.n_populations > MOST_FITTED_APART or coding.assays or model.structure.panel
        )
        yield Statement(
            f"Each of the {coding.n_populations} populations in "
            f"{study.layout.names[study.layout.covariates[-1]]} had its own prevalence, and each "
            "test the same accuracy in all.",
            check or ("That was not tested." if untested else "The data cannot check that."),
        )
        if posterior and model.may_be_free:
            yield Statement(
                "The prevalences shared a hierarchical prior, under which a population could be "
                "free of disease."
            )
    elif study.subgroup_names:
        prior = ", with a flat prior" if posterior else ""
        yield Statement(
            "The tests' accuracy was estimated from all subjects together. Given that, each of "
            f"the {len(study.subgroup_names)} groups in {study.subgroup_column} had its own "
            f"prevalence{prior}.",
            f"The subgroups' prevalences take each test to be as accurate in all. {check}",
        )

    if model.terms and study.subgroup_names and cut_model(model):
        yield Statement(
            f"The prevalence in each group of {study.subgroup_column} was estimated from its own "
            "subjects' results, given the tests' accuracy and without the covariates.",
            "That takes who was verified, or lacks a test, not to depend on the covariates.",
        )

    if np.isnan(study.tests).any():
        yield MISSING_AT_RANDOM


def plotted_priors(model: PatternModel, defaults: bool) -> Iterator[PlottedPrior]:
    """Yield the stated priors, and with `defaults` those defaults that are betas."""
    populations = model.coding.populations or (None,)
    two_classes = model.study.n_classes == 2
    sensitivity, specificity = (
        rate_measures(model) if two_classes else (Sensitivity(), Specificity())
    )
    for name, index, prior in model.structure.stated():
        if name == "rates":
            measure = sensitivity if index[2] else specificity
            title = f"{measure.name(2)} of {model.study.names[index[1]]}"
            yield PlottedPrior(title, prior, True, measure, index[1])
        else:
            yield plotted_share(model.labels, index[1], prior, populations[index[0]])
    if defaults and two_classes:
        yield from _plotted_defaults(model)


def _plotted_defaults(model: PatternModel) -> Iterator[PlottedPrior]:
    structure = model.structure
    given = structure.beliefs
    if not (structure.hierarchical or model.terms):
        for g, population in enumerate(model.coding.populations or (None,)):
            if not any(place[0] == g for place in given.prevalence):
                yield plotted_share(model.labels, 1, Belief(), population)._replace(stated=False)
    default = Belief(1 + RIGHT_END_COUNTS * model.flexible, 1)
    kinds = zip(rate_measures(model), (given.sensitivity, given.specificity), strict=True)
    for (measure, stated), j in product(kinds, np.flatnonzero(model.coding.yes_no).tolist()):
        if j not in stated and j not in structure.raters:
            title = f"{measure.name(2)} of {model.study.names[j]}"
            yield PlottedPrior(title, default, False, measure, j)
