"""Intervals for the cheap label itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._checks import Array
from ...._intervals import Interval
from ...._intervals.formats import format_estimate
from ...._intervals.methods.posterior import interval_of_draws
from ...._intervals.widening import added_by_clusters
from ...._tables import Block, Heading, Report, Table
from .model import ImperfectModel


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceResult(Report):
    """How good the fallible label is, from `ImperfectReferenceROC.reference_intervals`.

    Attributes
    ----------
    accuracy : dict of Interval
        By true class, healthiest first: the probability that the label is right.
    following : dict of Interval
        By test: the correlation of its normal score with the label, among subjects of one true
        class. It is 0 if the errors are independent of the test. Above 0, false positives look ill
        and missed cases look well.

    Examples
    --------
    >>> from rocmix import ImperfectReferenceROC, datasets
    >>> design = datasets.hsieh(1, 1000, verification=1, reference_error=0.1)
    >>> X, y, truth = design.sample(0)
    >>> label = ImperfectReferenceROC(random_state=0).fit(X, y, truth=truth).reference_intervals()
    >>> label.sensitivity.low < 0.9 < label.sensitivity.high
    True
    """

    accuracy: dict[Any, Interval]
    following: dict[str, Interval]

    @property
    def sensitivity(self) -> Interval:
        """The accuracy in the most diseased class."""
        return list(self.accuracy.values())[-1]

    @property
    def specificity(self) -> Interval:
        """The accuracy in the healthiest class."""
        return next(iter(self.accuracy.values()))

    def _blocks(self) -> list[Block]:
        rows = [*self.accuracy.values(), *self.following.values()]
        level = f"{100 * self.sensitivity.confidence_level:g}%"
        return [
            Heading("The fallible label"),
            Table(["", f"Estimate ({level})"], [[row.name, format_estimate(row)] for row in rows]),
            "A correlation is among subjects of one true class. Above 0, the label and that test "
            "tend to err on the same subjects (differential misclassification).",
        ]


def reference_result(model: ImperfectModel, level: float) -> ReferenceResult:
    """Return intervals for the label's accuracy, and for its correlation with each test."""
    study = model.study
    labels = model.cohort.labels
    names = [f"Right in class {label}" for label in model.labels]
    if study.n_classes == 2:
        names = ["Specificity", "Sensitivity"]

    # Each subject's influence, up to a factor, serves only to find a design effect.
    weights = model.expected_classes(model.imputation.trust) * (labels >= 0)
    sizes = weights @ study.counts
    accuracy = {}
    for k, (label, name) in enumerate(zip(model.labels, names, strict=True)):
        draws = model.confusion[:, k, k]
        influence = weights[k] * ((labels == k) - np.median(draws)) / sizes[k]
        accuracy[label] = _interval(model, name, draws, (0, 1), influence, level)

    def within(values: Array) -> Array:
        """Return (classes, rows) deviations from each class's mean, over their pooled SD."""
        deviations = values - (weights @ (values * study.counts) / sizes)[:, None]
        variance = (weights * deviations**2).sum(axis=0) @ study.counts / sizes.sum()
        return deviations / np.sqrt(max(variance, 1e-12))

    following = {}
    scores = model.cohort.regressors.features(study.values)[1:]
    for name, draws, own in zip(study.names, model.correlations.T, scores, strict=False):
        influence = (weights * within(labels) * within(own)).sum(axis=0) / sizes.sum()
        title = f"Correlation with {name}"
        following[name] = _interval(model, title, draws, (-1, 1), influence, level)
    return ReferenceResult(accuracy, following)


def _interval(
    model: ImperfectModel,
    name: str,
    draws: Array,
    bounds: tuple[float, float],
    influence: Array,
    level: float,
) -> Interval:
    """Return the interval of the (draws,), widened by the design effect of a (rows,) influence."""
    factor, df = added_by_clusters(model.study, influence, draws)
    return interval_of_draws(name, draws, level, bounds, factor, df)
