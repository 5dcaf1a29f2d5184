"""`two_by_two`: from the counts of one yes/no test against a reference to a fitted estimator."""

from __future__ import annotations

from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy.special import betaincinv

from .._beliefs import Prior, Stated, read_belief
from .._checks import Seed, check_choice
from .._models.conditional.imperfect.estimator import ImperfectReferenceROC
from .._models.conditional.semiparametric_roc import SemiparametricROC
from .._models.estimator import ROCEstimator
from .._models.verification.empirical_estimator import EmpiricalROC
from .._models.verification.ordinal_estimator import VerificationBiasedOrdinalVUS
from .._study import UNVERIFIED
from .._study.columns import Column, Columns, plain

# The test's result and the reference's, for each count.
_CELLS = {
    "tp": (1, 1),
    "fp": (1, 0),
    "fn": (0, 1),
    "tn": (0, 0),
    "unverified_positive": (1, UNVERIFIED),
    "unverified_negative": (0, UNVERIFIED),
}

_RATES = ("reference_specificity", "reference_sensitivity")  # by class

_TAIL = 0.001  # counts with a smaller probability than this contradict a stated accuracy


def two_by_two(
    tp: int,
    fp: int,
    fn: int,
    tn: int,
    *,
    unverified_positive: int = 0,
    unverified_negative: int = 0,
    reference_sensitivity: Stated | None = None,
    reference_specificity: Stated | None = None,
    reference: Literal["exact", "fallible"] = "exact",
    random_state: Seed = None,
) -> Any:
    """Return the fitted estimator for one yes/no test against a reference, from its counts.

    ===============================  ===============================
    The reference                    Estimator
    ===============================  ===============================
    is right                         `EmpiricalROC`
    is right, and some did not have  `VerificationBiasedOrdinalVUS`
    errs at stated rates             `SemiparametricROC`
    errs at unknown rates            `ImperfectReferenceROC`
    ===============================  ===============================

    With stated rates, the estimates take the reference's errors to be independent of the test's.
    The summary also gives the classical correction (Gart and Buck 1966), and the answer that allows
    for dependent errors. Stated rates that no prevalence could reconcile with the counts are
    refused. If only dependent errors could, a warning says so.

    Parameters
    ----------
    tp, fp, fn, tn : int
        The subjects who were positive by both, by the test alone, by the reference alone, and by
        neither.
    unverified_positive, unverified_negative : int, default=0
        The subjects with a positive and with a negative test who did not have the reference. Who
        had it must depend on nothing but the test's result. The reference may be of any kind.
    reference_sensitivity, reference_specificity : float, (low, high) or Counts, optional
        The reference's own accuracy: a number that is known exactly, a 95% range, or the counts of
        a validation study. Give both, or give one with ``reference="fallible"``.
    reference : {"exact", "fallible"}, default="exact"
        "fallible" says that the reference errs, at unknown rates where none is stated.
    random_state : int, numpy.random.Generator or RandomState, optional

    Returns
    -------
    estimator
        Its one test is named "test". Results and classes are 0 for negative, and 1 for positive.

    See Also
    --------
    fit_study : Several tests, or a row for each subject.

    Examples
    --------
    >>> from rocmix import Sensitivity, two_by_two
    >>> model = two_by_two(tp=90, fp=20, fn=10, tn=380)
    >>> model.evaluate(Sensitivity())
    array([0.9])
    """
    check_choice("reference", reference, ("exact", "fallible"))
    given = (tp, fp, fn, tn, unverified_positive, unverified_negative)
    counts = np.array([_read_count(*each) for each in zip(_CELLS, given, strict=True)])
    results, diagnoses = np.array(list(_CELLS.values())).T
    for code, word, cells in ((1, "positive", "tp and fn"), (0, "negative", "fp and tn")):
        if not counts[diagnoses == code].any():
            raise ValueError(
                f"{cells} are both 0, so nobody is {word} by the reference, and a test's accuracy "
                "needs subjects of both kinds. Check that the order is tp, fp, fn, tn. For one "
                "proportion alone, use true_prevalence."
            )

    accuracy = _read_accuracy(reference_sensitivity, reference_specificity, reference)
    some_unverified = bool(counts[diagnoses == UNVERIFIED].any())
    if not some_unverified:  # or else chance alone does not decide the reference's totals
        for k, stated in accuracy.items():
            _refuse_impossible(k, stated, counts[diagnoses != k].sum(), counts.sum())
    model, reason = _choose(accuracy, reference, some_unverified)
    model.set_params(random_state=random_state)

    rows = counts > 0
    X: Any = Columns(("test",), (Column(results[rows]),))
    model.fit(X, diagnoses[rows], counts[rows])
    model._why_chosen = f"It was chosen because {reason}."
    return model


def _choose(
    accuracy: dict[int, Stated], reference: str, some_unverified: bool
) -> tuple[ROCEstimator, str]:
    """Return the estimator and the reason, given the reference's stated accuracy by class."""
    prior = Prior(reference_accuracy=accuracy) if accuracy else None
    if len(accuracy) == 2 and any(read_belief("", each).exact != 1 for each in accuracy.values()):
        return SemiparametricROC(prior=prior), "the reference errs at stated rates"
    if len(accuracy) < 2 and reference == "fallible":
        return ImperfectReferenceROC(prior=prior), "the reference errs at rates that are not known"
    if some_unverified:
        return VerificationBiasedOrdinalVUS(), "only some subjects had the reference"
    return EmpiricalROC(), "every subject had the reference, which was taken to be right"


def _read_count(name: str, count: Any) -> float:
    count = plain(count)
    number = isinstance(count, Real) and not isinstance(count, bool)
    if not (number and count >= 0 and float(count).is_integer()):
        remedy = "Give 0 for an empty cell"
        if number and count > 0:
            remedy = "Give the count itself, and not a share or a weighted total"
        raise ValueError(
            f"{name} counts subjects, so it must be a whole number and cannot be negative; got "
            f"{count!r}. {remedy}."
        )
    return float(count)


def _read_accuracy(sensitivity: Any, specificity: Any, reference: str) -> dict[int, Stated]:
    """Return what was stated of the reference's accuracy, by class: 0 healthy and 1 diseased."""
    stated = {k: each for k, each in enumerate((specificity, sensitivity)) if each is not None}
    medians = [read_belief(_RATES[k], each).quantiles([0.5])[0] for k, each in stated.items()]
    if len(stated) == 1 and reference != "fallible":
        (k,) = stated
        raise ValueError(
            f"{_RATES[k]} was given without {_RATES[1 - k]}, and the correction needs both. Give 1 "
            "if the reference never errs that way, or a range such as (0.9, 0.99). If you know "
            "nothing of it, pass reference='fallible'."
        )
    if len(stated) == 2 and sum(medians) <= 1:
        raise ValueError(
            f"reference_sensitivity and reference_specificity add up to {sum(medians):.3g}, so the "
            "reference would be no better than chance. Give the probabilities that it is right, "
            "and not its error rates."
        )
    return stated


def _refuse_impossible(k: int, stated: Stated, n_other: float, n_subjects: float) -> None:
    """Refuse an accuracy in class k whose errors alone outnumber the reference's other result.

    A reference that is better than chance is positive in at least 1 - specificity of any group of
    subjects, and negative in at least 1 - sensitivity.
    """
    fewest = 1 - read_belief(_RATES[k], stated).quantiles([1 - _TAIL])[0]
    most = betaincinv(n_other + 1, n_subjects - n_other, 1 - _TAIL)
    if most < fewest:
        result, who = (("positive", "nobody"), ("negative", "everybody"))[k]
        raise ValueError(
            f"The counts contradict {_RATES[k]}={stated!r}. Such a reference would be {result} in "
            f"at least {fewest:.1%} of subjects even if {who} had the disease, but it was {result} "
            f"in {n_other:.12g} of {n_subjects:.12g} ({n_other / n_subjects:.1%}). Check that the "
            "order is tp, fp, fn, tn, and that the two rates are not swapped. If that figure came "
            "from other kinds of subjects, give a wider range, or leave it out and pass "
            "reference='fallible'."
        )
