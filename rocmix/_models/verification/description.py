"""The empirical estimators in words, with or without a correction for verification bias."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._reports.description import (
    EVERYBODY_VERIFIED,
    Description,
    Statement,
    each_test,
    empirical_method,
    with_covariates,
)
from ..empirical import DiscreteModel, naive_model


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
            f"Given {given}, an unverified subject's odds of each next class are "
            f"{np.exp(model.nonignorable):.2f} times a verified subject's."
        )
    method = (
        f"with a correction for verification bias, by {correction}, {assuming} verification at "
        f"random given {given}"
    )
    naive = naive_model(study).fitted.volume()[0]
    reference = Statement(
        "No shape was assumed for the tests, and the reference diagnosis was taken as right.",
        f"The verified subjects alone would give: {each_test(study, naive)}.",
    )
    return Description(method, [Statement(comment=comment), *statements, reference])
