"""Read and check what a mixture is given: the study, its limits, the prior and a start for EM."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...._beliefs import beliefs_by, read_prior
from ...._checks import Array, as_floats, check_definite
from ...._distributions import Scale
from ...._factors.covariance_types import Full
from ...._factors.moments import mean_and_sd, moment_sums
from ...._inference.likelihood import Likelihood
from ...._inference.optima import Splits, states_of
from ...._study import UNVERIFIED, Study, find_test, recoding_hint
from ...._study.limits import read_limits
from ...labels import class_beliefs
from .specification import MixtureBeliefs

_FEWER_LABELS = (
    "For known controls beside a survey, pass reference='panel'. Else verify every class"
)


@dataclass
class LimitFinder:
    """Reads `detection_limits` for the `Reader`, and keeps the (tests, 2) limits that it found."""

    stated: Any
    positive: bool  # whether the transform needs positive values
    found: Array = field(init=False, default_factory=lambda: np.empty((0, 2)))

    def __call__(self, names: tuple[str, ...], tests: Array, weights: Array) -> Array:
        self.found = read_limits(self.stated, names, tests, weights)
        for limits, column in zip(self.found, tests.T, strict=True):
            if self.positive and -np.inf < limits[0] <= 0 and (column > 0).any():
                limits[0] = column[column > 0].min()  # a 0 says "below all that was measured"
        return self.found


def check_classes(
    declared: bool, reference: str, n_classes: int, codes: Array, labels: Array
) -> tuple[Array, Array]:
    """Return the class numbers and labels to use. An ignored `y` only names the classes."""
    if reference == "ignore":
        codes = np.full_like(codes, UNVERIFIED)
    if len(labels) == n_classes:
        return codes, labels
    if not declared and (codes == UNVERIFIED).all():
        return codes, np.arange(n_classes)
    if reference == "panel" and labels.tolist() == [0]:
        return codes, np.arange(n_classes).astype(labels.dtype)

    n_found = len(labels)
    if n_found < 2:
        advice = _FEWER_LABELS
    elif n_found <= 3:
        advice = f"Use GaussianMixtureROC{n_found}"
    else:
        advice = "Use VerificationBiasedVUS"
    message = (
        f"This estimator needs {n_classes} classes, but {'classes' if declared else 'y'} has "
        f"{n_found} {'class' if n_found == 1 else 'classes'}: {labels.tolist()}. {advice}, or pass "
        f"classes=[...] with all {n_classes} if one was never verified, or unverified=[...] for a "
        "label that means 'not verified'."
    )
    if n_classes == 2 and n_found > 2:  # scikit-learn's checks look for these words
        message = f"Only binary classification is supported. {message}"
    if n_found == n_classes + 1:
        message += recoding_hint(labels.tolist())
    raise ValueError(message)


def check_mixture_study(study: Study, reference: str, transform: str | None) -> None:
    """Refuse a study with too few subjects, or with a test that can have no normal distribution."""
    if reference == "gold":
        study.require_verified(2, "A class's variance needs two.")
    elif (n_subjects := study.subjects.sum()) < 2 * study.n_classes:
        raise ValueError(
            f"There are only {n_subjects:g} subjects (n_samples = {n_subjects:g}). "
            f"A mixture of {study.n_classes} classes needs dozens."
        )
    for name, values, measured in zip(study.names, study.tests.T, study.measured.T, strict=True):
        _check_measured(name, values, measured)
        low = np.nanmin(values)
        high = np.nanmax(values)
        if high - low <= max(1e-13 * max(abs(low), abs(high)), 1e-150):
            raise ValueError(
                f"Column {name!r} is constant, at {low:g}, so it has no normal distribution. "
                "Leave it out."
            )
        if transform in ("log", "box-cox") and low <= 0:
            raise ValueError(
                f"Column {name!r} holds {low:g}, and power_transform={transform!r} needs positive "
                "values. Use 'yeo-johnson', or detection_limits if 0 means 'not detected'."
            )
    if study.complete:
        _check_distinct(study, jointly=reference != "gold")
    elif len(whole := np.flatnonzero(study.measured.all(axis=1))) > 2 * study.n_tests:
        _check_distinct(study.subset(whole), jointly=reference != "gold")


def _check_measured(name: str, values: Array, measured: Array) -> None:
    if measured.all() or len(np.unique(values[measured])) > 2:
        return
    if np.isnan(values).all():
        raise ValueError(f"Column {name!r} is missing for every subject. Leave it out.")
    raise ValueError(
        f"Column {name!r} is at a detection limit, or missing, in "
        f"{'every row' if not measured.any() else 'all but a few rows'}, so it has no normal "
        "distribution. Check the units of detection_limits, or leave the column out."
    )


def read_beliefs(prior: Any, reference: str, study: Study) -> MixtureBeliefs:
    remedy = "A continuous test has no sensitivity without a threshold: give its AUC as accuracy."
    prior = read_prior(prior, ["prevalence", "accuracy", "reference_accuracy"], "A mixture", remedy)
    of_reference, prevalence = class_beliefs(prior, reference, study)
    find = partial(find_test, names=study.names)
    accuracy = beliefs_by(prior, "accuracy", find, range(study.n_tests))
    if any(belief.exact is not None for belief in accuracy.values()):
        raise ValueError(
            "A mixture cannot use an accuracy that is known exactly. Give a narrow range."
        )
    if any(belief.exact in (0, 1) for belief in prevalence.values()):
        raise ValueError("A prevalence of exactly 0 or 1 leaves a class empty. Give a range.")
    return MixtureBeliefs(prevalence, accuracy, of_reference)


def _check_distinct(study: Study, jointly: bool) -> None:
    """Refuse two tests that are the same, and if `jointly`, any that are linearly dependent."""
    if study.n_tests == 1:
        return
    mean, sd = mean_and_sd(study.tests.T, study.counts)
    scores = study.tests.T - mean[:, None]
    scores *= np.sqrt(study.counts / study.n_subjects)
    scores /= sd[:, None]
    correlation = scores @ scores.T
    twins = np.argwhere(np.triu(np.abs(correlation), 1) > 1 - 1e-10)
    if len(twins):
        first, second = (study.names[j] for j in twins[0])
        raise ValueError(
            f"Tests {first!r} and {second!r} are identical, up to their units and direction. "
            "Leave one out."
        )
    values, vectors = np.linalg.eigh(correlation)
    if jointly and values[0] < 1e-10:
        involved = [study.names[j] for j in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)]
        raise ValueError(
            f"Among the tests {involved}, one is an exact combination of the others, as a total "
            "score is, or there are too few distinct subjects to tell them apart. Leave one out."
        )


def read_start(
    weights: Any, means: Any, covariances: Any, structure: Full, n_classes: int, n_tests: int
) -> ExplicitStart | None:
    """Check the three `*_init` arguments. Return None if none is given."""
    if weights is None and means is None and covariances is None:
        return None
    if weights is not None:
        weights = as_floats("weights_init", weights, (n_classes,))
        if weights.min() <= 0 or abs(weights.sum() - 1) > 1e-2:
            raise ValueError(f"weights_init must be positive and sum to 1; got {weights.tolist()}.")
        weights /= weights.sum()
    if means is not None:
        if n_tests == 1 and np.ndim(means) == 1:
            means = np.reshape(means, (-1, 1))
        means = as_floats("means_init", means, (n_classes, n_tests))
    if covariances is not None:
        full = (n_classes, n_tests, n_tests)
        shape = full if np.ndim(covariances) == 3 else structure.compact(np.empty(full)).shape
        covariances = as_floats("covariances_init", covariances, shape)
        if shape != full:
            covariances = structure.expand(covariances, n_classes)
        check_definite("covariances_init", covariances)
    return ExplicitStart(weights, means, covariances)


@dataclass(frozen=True, eq=False)
class ExplicitStart:
    """A start in the user's units: (classes,), (classes, tests) and (classes, tests, tests)."""

    proportions: Array | None
    means: Array | None
    covariances: Array | None

    def state(self, likelihood: Likelihood, scale: Scale) -> Array:
        """Return EM's state. What is not given comes from the subjects nearest each mean."""
        slope, intercept = scale.textbook()
        splits = Splits(likelihood)
        given = {}
        if self.means is None:
            split = splits.along(splits.total, splits.equal)
        else:
            given["means"] = ((self.means - intercept) / slope).T[..., None]
            split = splits.nearest(given["means"][..., 0])
        del splits  # its scores are as large as the study
        if self.proportions is not None:
            given["proportions"] = self.proportions[:, None]
        if self.covariances is not None:
            standardised = self.covariances / np.outer(slope, slope)
            given["covariances"] = standardised.transpose(1, 2, 0)[..., None]

        state = states_of(likelihood, [split])
        start = likelihood.parameters(state) | given
        sums = likelihood.sums(state).copy()
        survey, tests = likelihood.places[:2]
        if survey.start == survey.stop:
            sums[0] = start["proportions"] * likelihood.study.n_subjects
        else:  # the proportions are the survey's, and the panel keeps its own
            panel = sums[0] - sums[survey.start]
            sums[survey] = start["proportions"] * sums[survey].sum()
            sums[0] = panel + sums[survey.start]
        sums[tests] = moment_sums(sums[0], start["means"], start["covariances"])
        return likelihood.state(sums)
