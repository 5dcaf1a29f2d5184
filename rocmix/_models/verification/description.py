"""The empirical estimators in words, with or without a correction for verification bias."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._measures import Sensitivity, Specificity, prepare_measure
from ..._reports.cutoffs import only_yes_no
from ..._reports.description import (
    EVERYBODY_VERIFIED,
    Description,
    PriorTerm,
    Statement,
    each_area,
    each_test,
    empirical_method,
    with_covariates,
)
from ..._study import Study
from ..._tables import Block, Equations
from ..empirical import DiscreteModel, naive_model
from .cells import SMOOTH_SUBJECTS, CellModel


def describe(model: DiscreteModel, correction: str, statements: Sequence[Statement]) -> Description:
    """Describe a fit, given what its estimator says of itself.

    `correction` names the correction, with its source, and is empty if none acted. `statements`
    are the estimator's own.
    """
    study = model.study
    if model.gold_standard:
        method = f"by {correction}" if correction else empirical_method(study)
        return Description(method, [*statements, EVERYBODY_VERIFIED])

    given = with_covariates(study, "the tests")
    comment = f"Who was verified must depend on nothing but {given} (missing at random)."
    if study.chances is not None:
        given = "the probabilities that the study set"
        comment = "Each subject's probability of being verified must be as the study set it."
    assuming = "assuming"
    if model.nonignorable:
        assuming = f"with a departure of {model.nonignorable:g} in log odds from"
        comment = (
            f"Given {given}, an unverified subject's odds of each class against the one below are "
            f"{np.exp(model.nonignorable):.2f} times a verified subject's."
        )
    method = (
        f"with a correction for verification bias, by {correction}, {assuming} verification at "
        f"random given {given}"
    )
    opening = "The" if only_yes_no(study) else "No shape was assumed for the tests, and the"
    reference = Statement(
        f"{opening} reference diagnosis was taken as right.",
        f"The verified subjects alone would give: {_uncorrected(study)}.",
    )
    return Description(method, [Statement(comment=comment), *statements, reference])


def _uncorrected(study: Study) -> str:
    """Return the verified subjects' own areas, or for yes/no tests their two rates."""
    naive = naive_model(study).fitted
    if not only_yes_no(study):
        return each_area(study, naive.volume()[0])
    rates = {"sensitivity": Sensitivity(), "specificity": Specificity()}
    return "; ".join(
        f"{each_test(study, prepare_measure(rate, study)(naive)[0])} ({name})"
        for name, rate in rates.items()
    )


def with_cell_posterior(description: Description, model: CellModel) -> Description:
    """Add the posterior of `CellModel.draw_classes`."""
    statement = Statement(
        "In the posterior, which did not give the estimates, each cell's class probabilities had "
        "a weak Dirichlet prior that drew on a logistic model of all cells."
    )
    weight = "W[c,k] = G(v[c] + u[c]) * p[c,k]"
    words = ""
    if model.nonignorable:
        weight = "W[c,k] = G(v[c]) * p[c,k] + G(u[c]) * q[c,k]"
        words = f" q[c,k] is p[c,k] * exp({model.nonignorable:g} * k), scaled to add up to 1."
    equations: list[Block] = [
        Equations(("p[c, ] ~ Dirichlet(v[c, ] + a[c, ])", weight)),
        "Cell c is a combination of results and any covariates. It has u[c] unverified subjects "
        "and v[c] verified ones, v[c,k] of them in class k. p[c,k] is the probability of class k "
        f"there, and G(n) a draw from Gamma(n, 1).{words} The measures are those of the table W.",
    ]
    prior = PriorTerm(
        "p[c, ]",
        f"Dirichlet with the counts a[c,k] = {model.floor:.3g} + {SMOOTH_SUBJECTS:g} * m[c,k] * "
        "u[c] / (u[c] + v[c]), where m is a draw from the normal approximation to a ridge "
        "logistic regression of the verified subjects' classes on the cells' values",
    )
    statements = [*description.statements, statement]
    return replace(description, statements=statements, priors=[prior], equations=equations)
