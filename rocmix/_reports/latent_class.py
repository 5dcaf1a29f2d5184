"""The table that latent-class papers publish, and the model's assumptions, for `summary`."""

from __future__ import annotations

from collections.abc import Sequence

from .._categorical.loadings import LOADING_SD
from .._categorical.model import PatternModel
from .._categorical.posterior import LEANING
from .._intervals import IntervalResult
from .._intervals.result import format_estimate
from .._measures import Measure, Prevalence, Sensitivity, Specificity
from .._tables import Block, Heading, Table, format_pvalue

_FORMS = {
    "none": "tests that are independent given the class",
    "shared": "one random effect, as strong in every class",
    "by-class": "one random effect, with its own strength in each class",
    "pairs": "a covariance in each class for each named pair",
}
_DEPENDENCE_PRIORS = {
    "shared": f" The loading is half-normal with SD {LOADING_SD:g}.",
    "by-class": f" Each loading is half-normal with SD {LOADING_SD:g}.",
    "pairs": " Each covariance is flat from 0 to its largest value.",
    "flexible": " Each test has a lognormal loading on a random effect in each class.",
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


def how(model: PatternModel) -> str:
    form = _FORMS[model.structure.form]
    if model.flexible:
        form = "a random effect for the dependence between all tests or between one pair"
    source = "Qu et al. 1996" if "random effect" in form else "Hui and Walter 1980"
    return f"by a latent-class model of {model.study.n_classes} classes, with {form} ({source})"


def describe(model: PatternModel, equal: float | None) -> list[Block]:
    form, study, coding = model.structure.form, model.study, model.coding
    blocks: list[Block] = [f"The best fit has {_FORMS[form]}."]
    if model.flexible:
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
    blocks.append(Heading("Priors"))
    for name, index, belief in model.structure.stated():
        if name == "rates":
            what = f"{'sensitivity' if index[2] else 'specificity'} of {study.names[index[1]]}"
        else:
            where = f" in {coding.populations[index[0]]}" if coding.populations else ""
            what = f"share of class {model.labels[index[1]]}{where}"
        blocks.append(f"Yours: the {what} is {belief}.")
    dependence = _DEPENDENCE_PRIORS.get("flexible" if model.flexible else form, "")
    rates = "the rates of yes/no tests are flat, and a rating's are Dirichlet with a total of 2"
    if model.flexible:
        rates = (
            f"each sensitivity and specificity is Beta({1 + LEANING:g}, 1), and a rating's rates "
            "lean likewise toward the right end"
        )
    blocks.append(f"Default, for the posterior alone: prevalences are flat, {rates}.{dependence}")
    return blocks


BY_PRIOR = (
    "The data alone do not identify this model: the prior does. More subjects would not remove "
    "its influence."
)
