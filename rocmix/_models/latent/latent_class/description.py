"""A latent-class model in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...._beliefs import Belief
from ...._factors.default_priors import (
    CURVE_MEANS,
    CURVE_SDS,
    FREE_SHARE,
    LOADING_SD,
    RATERS_LEVEL,
    RIGHT_END_COUNTS,
    SPREAD_LOG_SD,
)
from ...._measures import Measure, Sensitivity, Specificity
from ...._reports.description import (
    MISSING_AT_RANDOM,
    PANEL,
    Description,
    PlottedPrior,
    PriorTerm,
    Statement,
    listed,
    plotted_share,
)
from ...._tables import format_pvalue
from .goodness import MOST_FITTED_APART
from .measures import AtOwnCutOff
from .model import PatternModel
from .posterior import sums_out

_FORMS = {
    "none": "tests that are independent given the class",
    "shared": "one random effect, as strong in every class",
    "by-class": "one random effect, with its own strength in each class",
    "pairs": "a covariance in each class for each named pair",
}
_DEPENDENCE_PRIORS = {
    "shared": PriorTerm("the loading", f"half-normal with SD {LOADING_SD:g}"),
    "by-class": PriorTerm("each loading", f"half-normal with SD {LOADING_SD:g}"),
    "pairs": PriorTerm("each covariance", "flat from 0 to its largest value"),
    "flexible": PriorTerm(
        "each test's loading on the random effect in each class",
        "lognormal, either with one median for all tests, of 0.14 to 1, or with a median of 1 for "
        "one pair and 0.14 for the rest",
    ),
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
    stated = list(_stated_priors(model))
    if posterior:
        estimate = "as the posterior median"
    elif stated:
        estimate = "as the posterior mode"
    else:
        estimate = "by maximum likelihood"
    method = (
        f"{estimate} in a latent-class model of {model.study.n_classes} classes, with "
        f"{_dependence(model, posterior)}"
    )
    statements = list(_statements(model, posterior, equal_accuracy))
    if by_prior:
        statements.append(
            Statement("The data alone did not identify the model: the stated priors did.")
        )
    return Description(method, statements, [*stated, *_default_priors(model)], has_best_fit=True)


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
    if model.flexible and study.n_tests > 1:
        comment = "The posterior would allow for dependence between all the tests, or any one pair."
        if posterior:
            comment = (
                f"By BIC, the best fit has {_FORMS[model.structure.form]}. The posterior does not "
                "rest on that."
            )
        yield Statement(comment=comment)

    if model.structure.panel:
        yield Statement(f"The verified subjects were a separate panel. {PANEL.text}")
    elif study.verified.any():
        yield Statement("The verified subjects' classes were taken as known.")
    else:
        yield Statement(
            comment="The classes are what the tests agree on, which need not be the disease."
        )

    for j, _ in coding.assays:
        yield Statement(
            f"An unknown increasing function of {study.names[j]}, estimated from "
            f"{coding.n_levels[j]} bins, was taken to be normal in the healthiest class, and "
            "roughly so in the others (Metz et al. 1998).",
            "Only the order of the results is used.",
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
            f"{study.layout.names[study.layout.covariates[0]]} had its own prevalence, and each "
            "test the same accuracy in all.",
            check or ("That was not tested." if untested else "The data cannot check that."),
        )
    elif study.subgroup_names:
        prior = ", with a flat prior" if posterior else ""
        yield Statement(
            "The tests' accuracy was estimated from all subjects together. Given that, each of "
            f"the {len(study.subgroup_names)} groups in {study.subgroup_column} had its own "
            f"prevalence{prior}.",
            f"The subgroups' prevalences take each test to be as accurate in all. {check}",
        )

    if np.isnan(study.tests).any():
        yield MISSING_AT_RANDOM


def _stated_priors(model: PatternModel) -> Iterator[PriorTerm]:
    populations = model.coding.populations
    for name, index, prior in model.structure.stated():
        if name == "rates":
            rate = "sensitivity" if index[2] else "specificity"
            quantity = f"the {rate} of {model.study.names[index[1]]}"
        else:
            where = f" in {populations[index[0]]}" if populations else ""
            quantity = f"the share of class {model.labels[index[1]]}{where}"
        yield PriorTerm(quantity, str(prior), stated=True)


def _default_priors(model: PatternModel) -> Iterator[PriorTerm]:
    """Yield the priors that apply wherever none was stated."""
    structure = model.structure
    coding = model.coding
    each = "each other" if any(structure.stated()) else "each"
    spread = f"an SD whose log is normal with mean 0 and SD {SPREAD_LOG_SD:g}"

    if structure.hierarchical:
        yield PriorTerm(
            f"the logit of {each} population's prevalence",
            f"normal, with a vague mean and {spread}",
        )
        if sums_out(structure, model.study):
            shape = "Beta({:g}, {:g})".format(*FREE_SHARE)
            yield PriorTerm("the share of populations that are free of disease", shape)
    else:
        yield PriorTerm(f"{each} prevalence", "flat")

    if structure.raters:
        yield PriorTerm(
            f"the logit of {each} sensitivity, and likewise of {each} specificity,",
            f"normal, with an unknown mean near {RATERS_LEVEL:g} and {spread}",
        )
    elif coding.yes_no.any():
        shape = f"Beta({1 + RIGHT_END_COUNTS:g}, 1)" if model.flexible else "flat"
        yield PriorTerm(f"{each} sensitivity and specificity", shape)
    if not (coding.yes_no | coding.continuous).all():
        leaning = ", and leans toward the right end" if model.flexible else ""
        yield PriorTerm(
            "a rating's distribution in each class", f"Dirichlet with a total of 2{leaning}"
        )
    if coding.assays:
        distance, log_ratio, tails, skew = CURVE_SDS
        yield PriorTerm(
            "the distance between a continuous test's classes",
            f"normal with mean {CURVE_MEANS[0]:g} and SD {distance:g}",
        )
        yield PriorTerm("the log ratio of their SDs", f"normal with mean 0 and SD {log_ratio:g}")
        yield PriorTerm("their tail weight", f"normal with mean 0 and SD {tails:g}")
        yield PriorTerm("their skew", f"normal with mean 0 and SD {skew:g}")

    form = "flexible" if model.flexible else structure.form
    if form != "none" and model.study.n_tests > 1 and (form != "pairs" or structure.pairs):
        yield _DEPENDENCE_PRIORS[form]
    if structure.linked:
        quantity = "each loading on the random effect that the other pair shares"
        yield _DEPENDENCE_PRIORS["by-class"]._replace(quantity=quantity)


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
            yield plotted_share(model.labels[index[1]], prior, populations[index[0]])
    if defaults and two_classes:
        yield from _plotted_defaults(model)


def _plotted_defaults(model: PatternModel) -> Iterator[PlottedPrior]:
    structure = model.structure
    given = structure.beliefs
    if not structure.hierarchical:
        for g, population in enumerate(model.coding.populations or (None,)):
            if not any(place[0] == g for place in given.prevalence):
                yield plotted_share(model.labels[1], Belief(), population)._replace(stated=False)
    default = Belief(1 + RIGHT_END_COUNTS * model.flexible, 1)
    kinds = zip(rate_measures(model), (given.sensitivity, given.specificity), strict=True)
    for (measure, stated), j in product(kinds, np.flatnonzero(model.coding.yes_no).tolist()):
        if j not in stated and j not in structure.raters:
            title = f"{measure.name(2)} of {model.study.names[j]}"
            yield PlottedPrior(title, default, False, measure, j)
