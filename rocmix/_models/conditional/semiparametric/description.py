"""The assumptions and priors of a semiparametric fit, for `summary`."""

from __future__ import annotations

from collections.abc import Iterator

from scipy.special import expit

from ...._beliefs import percent_range, read_belief
from ...._checks import Array
from ...._reports.paper import Account, empirical_way, listed
from ...._reports.priors import (
    REFERENCES,
    Believed,
    believed_share,
    class_beliefs,
    fallible_reference,
    prior_blocks,
    reference_name,
)
from ...._tables import Block, Table
from .checks import accuracy_draws, accuracy_ranges, narrowing
from .model import SemiparametricModel
from .posterior import is_coarse, survey_shape
from .prior import (
    ATYPICAL,
    INTERCEPT_SD,
    PRIOR_PANEL,
    SECOND_ORDER_SD,
    SLOPE_MEAN,
    SLOPE_SD,
)


def describe(model: SemiparametricModel, naive: Array) -> list[Block]:
    beliefs, study = model.beliefs, model.study
    pairs = zip(study.names, naive, strict=True)
    blocks: list[Block] = [
        "No shape is assumed for the tests. The chance of each class is logistic in their normal "
        "scores, with squares and products.",
        REFERENCES[beliefs.reference],
        "The labels, taken at their word, would give: "
        f"{', '.join(f'{name} {value:.3f}' for name, value in pairs)}.",
    ]
    heading, *priors = prior_blocks(_stated(model), _defaults(model), "Default")
    table = _reference_blocks(model) if beliefs.reference == "imperfect" else []
    return [*blocks, heading, *table, *priors]


def account(model: SemiparametricModel) -> Account:
    beliefs, study = model.beliefs, model.study
    if model.gold_standard:
        detail = "Its posterior was the Bayesian bootstrap's (Rubin 1981)."
        return Account(empirical_way(study), [detail])
    labels = {
        "imperfect": fallible_reference(beliefs.accuracy, study.n_classes),
        "exact": "the diagnosis of the verified subjects, who were assumed chosen at random given "
        "those",
        "panel": "a separate panel of subjects of known class",
    }[beliefs.reference]
    given = ["the tests' ranks", *(study.layout.names[j] for j in study.layout.covariates)]
    how = (
        f"as the posterior median in a logistic model of the class given {listed(given)}, with "
        f"squares and products, fitted to {labels}"
    )
    detail = (
        "In each draw the subjects' classes were imputed, and the subjects weighted by the "
        "Bayesian bootstrap (Rubin 1981)."
    )
    return Account(how, [detail], list(_stated(model)), list(_defaults(model)))


def _stated(model: SemiparametricModel) -> Iterator[str]:
    return class_beliefs(model.labels, model.beliefs.prevalence, model.beliefs.accuracy)


def _defaults(model: SemiparametricModel) -> Iterator[str]:
    beliefs, n_classes = model.beliefs, model.study.n_classes
    unstated = [k for k in range(n_classes) if k not in beliefs.accuracy]
    if beliefs.reference == "imperfect" and unstated:
        usual = percent_range(accuracy_ranges(model)[0][unstated[0]])
        yield f"in a class the reference's accuracy is {usual}"
    if beliefs.reference == "panel":
        yield (
            f"a panel class's share of the survey is about Gamma({survey_shape(model.study):g}), "
            f"with mean 1/{n_classes}"
        )
        if is_coarse(model.study):
            yield f"each panel has {PRIOR_PANEL:g} more subjects, spread evenly over the results"
    yield (
        f"for two tests, slopes are normal with mean {SLOPE_MEAN:g} and SD "
        f"{SLOPE_SD:g}, second-order terms have an SD of "
        f"{SECOND_ORDER_SD:g} and the intercept one of {INTERCEPT_SD:g}, "
        "all times one long-tailed factor"
    )
    yield f"{percent_range(expit(ATYPICAL.central_range()))} of subjects look like another class"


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


def believed(model: SemiparametricModel) -> Iterator[Believed]:
    labels, beliefs = model.labels, model.beliefs
    yield from (believed_share(labels[k], belief) for k, belief in beliefs.prevalence.items())
    for k, label in enumerate(labels if beliefs.reference == "imperfect" else ()):
        prior = beliefs.accuracy.get(k) or read_belief("", tuple(accuracy_ranges(model)[0][k]))
        draws = accuracy_draws(model)[:, k]
        yield Believed(reference_name(label), prior, k in beliefs.accuracy, draws)
