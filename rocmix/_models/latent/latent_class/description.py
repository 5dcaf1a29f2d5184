"""A latent-class model's assumptions and priors, for `summary` and the methods paragraph."""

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
from ...._reports.paper import Account, listed
from ...._reports.priors import REFERENCES, Believed, believed_share, prior_blocks
from ...._tables import Block, format_pvalue
from .goodness import MANY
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
    "shared": f"the loading is half-normal with SD {LOADING_SD:g}",
    "by-class": f"each loading is half-normal with SD {LOADING_SD:g}",
    "pairs": "each covariance is flat from 0 to its largest value",
    "flexible": "each test has a lognormal loading on a random effect in each class, "
    "either all around one level from 0.14 to 1, "
    "or around 1 for one pair and 0.14 for the rest",
}


def all_yes_no(model: PatternModel) -> bool:
    return bool((model.coding.n_levels == 2).all())


def rate_measures(model: PatternModel) -> list[Measure]:
    """Return the sensitivity and the specificity, as the yes/no tests have them."""
    if all_yes_no(model):
        return [Sensitivity(), Specificity()]
    return [AtOwnCutOff(diseased=True), AtOwnCutOff(diseased=False)]


def account(model: PatternModel, posterior: bool, by_prior: bool) -> Account:
    """Under "auto" the posterior has its own model, and every other strategy the best fit's."""
    study, coding, form = model.study, model.coding, model.structure.form
    dependence, source = _FORMS[form], "Qu et al. 1996"
    if form == "none":
        source = "Hui and Walter 1980" if all_yes_no(model) else "Zhou et al. 2005"
    elif form == "pairs":
        pairs = (f"{study.names[i]} with {study.names[j]}" for i, j in model.structure.all_pairs)
        dependence = f"a covariance in each class of {listed(list(pairs))}"
        source = "Dendukuri and Joseph 2001"
    if study.n_tests == 1:
        dependence, source = "one test", ""
    elif model.flexible and posterior:
        dependence = "a random effect for the dependence between all tests or between one pair"
        source = "Qu et al. 1996"
    elif model.flexible:
        dependence += ", as chosen by BIC"
    stated = list(_stated(model))
    way = "as the posterior mode" if stated else "by maximum likelihood"
    how = (
        f"{'as the posterior median' if posterior else way} in a latent-class model of "
        f"{study.n_classes} classes, with {dependence}" + f" ({source})" * bool(source)
    )
    details = ["The verified subjects' classes were taken as known."] * bool(study.verified.any())
    details += [
        "They were a separate panel, and did not count toward the prevalence."
    ] * model.structure.panel
    for j, _ in coding.assays:
        details.append(
            f"An unknown increasing function of {study.names[j]}, estimated from "
            f"{coding.n_levels[j]} bins, was taken to be normal in the healthiest class, and "
            f"roughly so in the others (Metz et al. 1998)."
        )
    if coding.populations:
        details.append(
            f"Each of the {coding.n_populations} populations in "
            f"{study.layout.names[study.layout.covariates[0]]} had its own prevalence, and each "
            "test the same accuracy in all."
        )
    if study.subgroup_names and not coding.populations:
        details.append(
            f"The tests' accuracy was estimated from all subjects together. Given that, each of "
            f"the {len(study.subgroup_names)} groups in {study.subgroup_column} had its own "
            "prevalence" + ", with a flat prior." * posterior + "." * (not posterior)
        )
    if np.isnan(study.tests).any():
        details.append("Missing results were taken as missing at random.")
    if by_prior:
        details.append("The data alone did not identify the model: the stated priors did.")
    return Account(how, details, stated, list(_defaults(model)) if posterior else ())


def describe(model: PatternModel, equal: float | None) -> list[Block]:
    form, study, coding = model.structure.form, model.study, model.coding
    blocks: list[Block] = [f"The best fit has {_FORMS[form]}."]
    if model.flexible and study.n_tests > 1:
        blocks = [
            f"By BIC, the best fit has {_FORMS[form]}. The posterior does not rest on that: it "
            "allows for dependence between all the tests, or between any one pair."
        ]
    if not study.verified.any():
        blocks.append("The classes are what the tests agree on, which need not be the disease.")
    if model.structure.panel:
        blocks.append(REFERENCES["panel"])
    if coding.assays:
        names = listed([study.names[j] for j, _ in coding.assays])
        blocks.append(
            f"Some increasing function of {names} is roughly normal in each class. Only the order "
            "of the results is used."
        )
    if coding.populations:
        untested = coding.n_populations > MANY or coding.assays or model.structure.panel
        check = (
            ("That was not tested." if untested else "The data cannot check that.")
            if equal is None
            else f"A test of that gives p {format_pvalue(equal)}."
        )
        blocks.append(f"Each test is as accurate in one population as in another. {check}")
    elif study.subgroup_names:
        check = "" if equal is None else f" A test of that gives p {format_pvalue(equal)}."
        blocks.append(f"The subgroups' prevalences take each test to be as accurate in all.{check}")
    if (coding.codes(study.values) < 0).any():
        blocks.append(
            "Whether a result is missing depends on nothing but the results that are not."
        )
    defaults = "Default, for the posterior alone"
    return [*blocks, *prior_blocks(_stated(model), _defaults(model), defaults)]


def _stated(model: PatternModel) -> Iterator[str]:
    populations = model.coding.populations
    for name, index, belief in model.structure.stated():
        if name == "rates":
            what = (
                f"{'sensitivity' if index[2] else 'specificity'} of {model.study.names[index[1]]}"
            )
        else:
            where = f" in {populations[index[0]]}" if populations else ""
            what = f"share of class {model.labels[index[1]]}{where}"
        yield f"the {what} is {belief}"


def _defaults(model: PatternModel) -> Iterator[str]:
    """These hold wherever nothing was stated."""
    other = "other " * any(model.structure.stated())
    yield _prevalence_prior(model, other)
    coding = model.coding
    yes_no, ratings = coding.yes_no.any(), not (coding.yes_no | coding.continuous).all()
    if model.structure.raters:
        yield (
            f"the logits of the {other}sensitivities are normal, with an unknown mean near "
            f"{RATERS_LEVEL:g} and an SD whose log is normal around 0 with SD {SPREAD_LOG_SD:g}, "
            f"and likewise the specificities"
        )
    elif yes_no:
        shape = f"Beta({1 + RIGHT_END_COUNTS:g}, 1)" if model.flexible else "flat"
        yield f"each {other}sensitivity and specificity is {shape}"
    if ratings:
        leaning = ", and lean toward the right end" * model.flexible
        yield f"a rating's rates are Dirichlet with a total of 2{leaning}"
    if coding.assays:
        mean, log_sd, tails, skew = CURVE_SDS
        yield (
            f"a continuous test's classes lie a normal distance apart, with mean "
            f"{CURVE_MEANS[0]:g} and SD {mean:g}, and the log ratio of their SDs, their tails and "
            f"their skew are normal around 0, with SDs of {log_sd:g}, {tails:g} and {skew:g}"
        )
    form = "flexible" if model.flexible else model.structure.form
    if form != "none" and model.study.n_tests > 1 and (form != "pairs" or model.structure.pairs):
        yield _DEPENDENCE_PRIORS[form]
    if model.structure.linked:
        yield f"the other pair shares a random effect, and {_DEPENDENCE_PRIORS['by-class']}"


def _prevalence_prior(model: PatternModel, other: str) -> str:
    if not model.structure.hierarchical:
        return f"{other}prevalences are flat"
    normal = (
        f"the logits of the {other}populations' prevalences are normal, with a vague mean and an "
        f"SD whose log is normal around 0 with SD {SPREAD_LOG_SD:g}"
    )
    free = ", but for a Beta({:g}, {:g}) share that are free of disease".format(*FREE_SHARE)
    return normal + free * sums_out(model.structure, model.study)


BY_PRIOR = (
    "The data alone do not identify this model: the prior does. More subjects would not remove "
    "its influence."
)


def believed(model: PatternModel) -> Iterator[Believed]:
    populations = model.coding.populations or (None,)
    for name, index, belief in model.structure.stated():
        if name == "rates":
            measure: Measure = (
                rate_measures(model)[1 - index[2]]
                if model.study.n_classes == 2
                else Sensitivity()
                if index[2]
                else Specificity()
            )
            title = f"{measure.name(2)} of {model.study.names[index[1]]}"
            yield Believed(title, belief, True, measure, index[1])
        else:
            yield believed_share(model.labels[index[1]], belief, populations[index[0]])


def default_beliefs(model: PatternModel) -> Iterator[Believed]:
    """Yield the default priors that are betas, for two classes."""
    structure, beliefs = model.structure, model.structure.beliefs
    if structure.n_classes > 2:
        return
    if not structure.hierarchical:
        for g, population in enumerate(model.coding.populations or (None,)):
            if not any(place[0] == g for place in beliefs.prevalence):
                yield believed_share(model.labels[1], Belief(), population)._replace(stated=False)
    usual = Belief(1 + RIGHT_END_COUNTS * model.flexible, 1)
    kinds = zip(rate_measures(model), (beliefs.sensitivity, beliefs.specificity), strict=True)
    for (measure, stated), j in product(kinds, np.flatnonzero(model.coding.yes_no).tolist()):
        if j not in stated and j not in structure.raters:
            yield Believed(f"{measure.name(2)} of {model.study.names[j]}", usual, False, measure, j)
