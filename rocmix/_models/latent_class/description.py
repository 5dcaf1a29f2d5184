"""The table that latent-class papers publish, and the model's assumptions, for `summary`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._factors.default_priors import LOADING_SD, RIGHT_END_COUNTS
from ..._intervals import IntervalResult
from ..._intervals.formats import format_estimate
from ..._measures import Measure, Prevalence, Sensitivity, Specificity
from ..._reports.paper import Account, listed
from ..._reports.priors import Believed, believed_share, prior_blocks
from ..._tables import Block, Heading, Table, format_pvalue
from .model import PatternModel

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
    "flexible": "each test has a lognormal loading on a random effect in each class",
}


def all_yes_no(model: PatternModel) -> bool:
    return bool((model.coding.n_levels == 2).all())


def published_measures(model: PatternModel) -> list[Measure]:
    """Return the prevalences, and then the sensitivity and specificity if the tests have them."""
    populations, labels = model.coding.populations or (None,), model.labels
    measures: list[Measure] = [Prevalence(k, g) for g in populations for k in labels[1:]]
    if all_yes_no(model) and len(labels) == 2:
        measures += [Sensitivity(), Specificity()]
    return measures


def published_table(model: PatternModel, results: Sequence[IntervalResult]) -> list[Block]:
    shares = [result for result in results if result.measure.startswith("Prevalence")]
    rates = results[len(shares) :]
    blocks: list[Block] = [
        Heading(f"Estimates with {results[0]._kind}s: {results[0].method}"),
        Table(
            ["Class", "Share"],
            [[result.measure, format_estimate(result._at(0))] for result in shares],
        ),
    ]
    if rates:
        rows = [
            [name, *(format_estimate(r._at(j)) for r in rates)]
            for j, name in enumerate(model.study.names)
        ]
        blocks += ["", Table(["Test", *(result.measure for result in rates)], rows)]
    return blocks


def account(model: PatternModel, posterior: bool, by_prior: bool) -> Account:
    """Under "auto" the posterior has its own model, and every other strategy the best fit's."""
    study, coding, form = model.study, model.coding, model.structure.form
    dependence, source = _FORMS[form], "Qu et al. 1996"
    if form == "none":
        source = "Hui and Walter 1980" if all_yes_no(model) else "Zhou et al. 2005"
    elif form == "pairs":
        pairs = (f"{study.names[i]} with {study.names[j]}" for i, j in model.structure.pairs)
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
    if coding.populations:
        details.append(
            f"Each of the {coding.n_populations} populations in "
            f"{study.layout.names[study.layout.covariates[0]]} had its own prevalence, and each "
            "test the same accuracy in all."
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
    if coding.populations:
        check = (
            "The data cannot check that."
            if equal is None
            else f"A test of that gives p {format_pvalue(equal)}."
        )
        blocks.append(f"Each test is as accurate in one population as in another. {check}")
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
    yield f"{other}prevalences are flat"
    yes_no, ratings = (model.coding.n_levels == 2).any(), not all_yes_no(model)
    if yes_no:
        shape = f"Beta({1 + RIGHT_END_COUNTS:g}, 1)" if model.flexible else "flat"
        yield f"each {other}sensitivity and specificity is {shape}"
    if ratings:
        leaning = ", and lean toward the right end" * model.flexible
        yield f"a rating's rates are Dirichlet with a total of 2{leaning}"
    form = "flexible" if model.flexible else model.structure.form
    if form != "none" and model.study.n_tests > 1:
        yield _DEPENDENCE_PRIORS[form]


BY_PRIOR = (
    "The data alone do not identify this model: the prior does. More subjects would not remove "
    "its influence."
)


def believed(model: PatternModel) -> Iterator[Believed]:
    populations = model.coding.populations or (None,)
    for name, index, belief in model.structure.stated():
        if name == "rates":
            measure = Sensitivity() if index[2] else Specificity()
            title = f"{type(measure).__name__} of {model.study.names[index[1]]}"
            yield Believed(title, belief, True, measure, index[1])
        else:
            yield believed_share(model.labels[index[1]], belief, populations[index[0]])
