"""The assumptions and priors of a fit to a fallible label, for `summary` and the paragraph."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from ...._beliefs import read_belief
from ...._checks import Array
from ...._inference.thinning import thinned
from ...._reports.paper import Account, listed
from ...._reports.priors import (
    Believed,
    believed_share,
    class_beliefs,
    prior_blocks,
    reference_name,
)
from ...._tables import Block
from .model import ImperfectModel
from .prior import INDEPENDENT_SHARE, TAILS

_ROWS, _DRAWS = 400, 1000
_MOSTLY = 0.7


def describe(model: ImperfectModel, naive: Array) -> list[Block]:
    study = model.study
    at_word = f"The label, taken at its word, would give: {_by_test(model, naive, '.3f')}."
    if model.gold_standard:
        return ["Everybody was verified, so the label plays no part in the estimates.", at_word]
    blocks: list[Block] = [
        "No shape is assumed for the tests. The chance of each true class is logistic in the label "
        "and the tests' normal scores, so the label's errors may follow the tests.",
        at_word,
    ]
    if study.verified.any():
        blocks.append(
            f"The truth is right where it is given, and {_selection(model)}. The verified "
            f"subjects' weighted residuals remove {model.imputation.trust:.0%} of any bias in the "
            "model, and would remove more if there were more of them."
        )
    if model.imputation.trust < _MOSTLY:
        blocks.append(
            "If the label was made with one of the tests in view, that test may still be "
            "flattered. Verifying some hundreds lessens that, but does not end it."
        )
    heading, *priors = prior_blocks(_stated(model), _defaults(model), "Default")
    shares = f"The prior's share of each area's width: {_by_test(model, model.prior_share, '.0%')}."
    return [*blocks, heading, shares, *priors]


def account(model: ImperfectModel) -> Account:
    study = model.study
    given = ["the tests' ranks", *(study.layout.names[j] for j in study.layout.covariates)]
    how = (
        "as the posterior median in a logistic model of the true class given "
        f"{listed(['the fallible reference', *given])}, which let the reference's errors depend on "
        "the tests"
    )
    details = [
        "In each draw the unverified subjects' classes were imputed, and all subjects weighted by "
        "the Bayesian bootstrap (Rubin 1981)."
    ]
    if study.verified.any():
        details.append(
            f"We took it that {_selection(model)}, and added the verified subjects' residuals, "
            "weighted by the inverse of that chance (Robins et al. 1994) and shrunk by a factor of "
            f"{model.imputation.trust:.2f}."
        )
    else:
        details.append("As nobody was verified, the step from reference to truth was the prior's.")
    return Account(how, details, list(_stated(model)), list(_defaults(model)))


def _by_test(model: ImperfectModel, values: Array, form: str) -> str:
    pairs = zip(model.study.names, values, strict=True)
    return ", ".join(f"{name} {value:{form}}" for name, value in pairs)


def _selection(model: ImperfectModel) -> str:
    chances = model.cohort.chances
    low, high = (f"{chance:.2g}" for chance in (chances.min(), chances.max()))
    span = low if low == high else f"{low} to {high}"
    if model.study.chances is not None:
        return f"each subject's chance of being verified was as the study set it ({span})"
    return (
        "the chance of being verified depended on nothing but the reference, the tests and any "
        f"covariates (estimated as {span})"
    )


def _stated(model: ImperfectModel) -> Iterator[str]:
    return class_beliefs(model.labels, model.beliefs.prevalence, model.beliefs.accuracy)


def _defaults(model: ImperfectModel) -> Iterator[str]:
    step = model.beliefs.step

    def central(median: float, reach: float) -> str:
        low, high = median * np.exp([-reach, reach])
        return f"about {low:.1f} to {high:.1f}"

    yield (
        "given the tests, the reference's log odds ratio for the truth is "
        f"{central(step.label_median, 1.96 * step.label_sd)}"
    )
    ratios = central(step.ratio_median, stdtrit(TAILS, 0.975) * step.ratio_sd)
    yield f"a test's slope for the truth is {ratios} times its slope for the reference"
    yield f"the prevalence is within about {1.96 * step.shift_sd:.1f} logits of the reference's"
    yield f"with a chance of {INDEPENDENT_SHARE:.0%}, the errors are independent of the tests"


def believed(model: ImperfectModel) -> Iterator[Believed]:
    labels, beliefs = model.labels, model.beliefs
    yield from (believed_share(labels[k], belief) for k, belief in beliefs.prevalence.items())
    for k, (label, usual) in enumerate(zip(labels, _default_accuracy(model), strict=True)):
        prior = beliefs.accuracy.get(k) or read_belief("", tuple(usual))
        yield Believed(
            reference_name(label), prior, k in beliefs.accuracy, model.confusion[:, k, k]
        )


def _default_accuracy(model: ImperfectModel) -> Array:
    """Return (classes, 2): the 95% range of the label's accuracy under the default prior."""
    cohort, prior = model.cohort, model.prior
    rows, counts = thinned(model.study, _ROWS, cohort.labels >= 0)
    draws = prior.coordinates.coefficients(prior.draw(_DRAWS, np.random.default_rng(model.seed)))
    subjects = cohort.subjects(rows).chances(draws) * counts
    right = cohort.labels[rows] == np.arange(len(subjects))[:, None, None]
    accuracy = (subjects * right).sum(axis=2) / subjects.sum(axis=2)
    return np.quantile(accuracy, [0.025, 0.975], axis=1).T.clip(1e-3, 1 - 1e-3)
