"""What `diagnostics_` holds, and how it prints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...._checks import Array
from ...._tables import Block, Heading, Report, Table, format_pvalue

Grade = Literal["supported", "plausible", "doubtful"]

_OPTIMA_SHOWN = 8


class Optimum(NamedTuple):
    """One local maximum of a mixture's likelihood.

    Attributes
    ----------
    log_likelihood : float
    accuracy : tuple of float
        Each test's AUC or VUS there.
    weights : tuple of float
        The class shares there.
    sound : bool
        False if a class has a handful of subjects or has collapsed onto tied values.
    n_starts : int
        How many starts reached it. If you chose the starts, the default ones are added to them.
    chosen : bool
        Whether it is the estimator's fit.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> best = GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X).diagnostics_.optima[0]
    >>> best.chosen, best.sound
    (True, True)
    """

    log_likelihood: float
    accuracy: tuple[float, ...]
    weights: tuple[float, ...]
    sound: bool
    n_starts: int
    chosen: bool


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Report):
    """The verdict on a fitted mixture, and the checks behind it. Print it to read them.

    Attributes
    ----------
    grade : {"supported", "plausible", "doubtful"}
        "supported": an estimate from the labels that assumes no shape agrees. "plausible": no
        check objects, but no labels could confirm the classes. "doubtful": `fit` has warned.
    reason, advice : str
        The main reason for the grade, and what to do next.
    problems : tuple of str
        All that the checks saw, the harmless too, and what to try.
    optima : tuple of Optimum
        The distinct optima found, the chosen one first.
    separation : ndarray of shape (classes - 1,)
        The Mahalanobis distance between neighbouring classes, in pooled SDs.
    misclassification : float
        The expected share of subjects who are not in their likeliest class.
    class_evidence : ndarray of shape (classes - 1,), or None
        The BIC of the best model with one class, and with two, normal or skewed, minus this
        model's. Beyond 6 either way is strong evidence. None under a gold standard.
    skew_evidence : float or None
        This model's BIC minus that of one that allows skew. None under a gold standard.
    tied_share, skewness, excess_kurtosis : ndarray of shape (classes, tests)
        Within each class: the largest share on one repeated value, and the shape on the model's
        scale.
    out_of_order : tuple of str
        The tests whose class means run against their direction.
    normality : ndarray of shape (classes,)
        The p-value of the Shapiro-Wilk test of multivariate normality in each class. It does not
        affect the grade. It is NaN with detection limits, or for a class of under 12.
    names : tuple of str

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X).diagnostics_.grade
    'plausible'
    """

    names: tuple[str, ...]
    problems: tuple[str, ...]
    optima: tuple[Optimum, ...]
    separation: Array
    misclassification: float
    class_evidence: Array | None
    skew_evidence: float | None
    tied_share: Array
    skewness: Array
    excess_kurtosis: Array
    out_of_order: tuple[str, ...]
    grade: Grade = "plausible"
    reason: str = "No check found a problem."
    advice: str = ""
    normality: Array | None = None

    @property
    def _headline(self) -> str:
        return f"The fit is {self.grade}. {self.reason} {self.advice}".strip()

    def _blocks(self) -> list[Block]:
        rows = [
            [
                "chosen" if optimum.chosen else "other" if optimum.sound else "unsound",
                f"{optimum.log_likelihood:.2f}",
                *(f"{value:.3f}" for value in optimum.accuracy),
                " ".join(f"{share:.2f}" for share in optimum.weights),
                str(optimum.n_starts),
            ]
            for optimum in self.optima[:_OPTIMA_SHOWN]
        ]
        gaps = " and ".join(f"{gap:.1f}" for gap in self.separation)
        blocks: list[Block] = [
            self._headline,
            Heading(f"Distinct optima: {len(self.optima)}"),
            Table(["Optimum", "Log-likelihood", *self.names, "Class shares", "Starts"], rows),
            Heading("Checks"),
            f"Neighbouring classes are {gaps} SDs apart, and about {self.misclassification:.0%} of "
            "subjects are expected to be in the wrong one.",
        ]
        if self.class_evidence is not None:
            against = (f"{e:.1f} against {k + 1}" for k, e in enumerate(self.class_evidence))
            blocks.append(
                f"Evidence for {len(self.separation) + 1} classes, in BIC points: "
                f"{' and '.join(against)}. Beyond 6 either way is strong."
            )
        blocks += [
            f"Within classes, the largest skewness is {np.abs(self.skewness).max():.1f} and the "
            f"largest excess kurtosis {self.excess_kurtosis.max():.1f}; a normal has 0 and 0.",
            *self._normality_blocks(),
            f"At most {self.tied_share.max():.0%} of a class sits on one repeated value.",
            f"Tests with class means out of order: {', '.join(self.out_of_order) or 'none'}.",
        ]
        others = (problem for problem in self.problems if problem not in self._headline)
        return [*blocks, *(f"Also seen: {problem}" for problem in others)]

    def _normality_blocks(self) -> list[str]:
        if self.normality is None or np.isnan(self.normality).all():
            return []
        values = ", ".join("none" if np.isnan(p) else format_pvalue(p) for p in self.normality)
        return [
            f"For information, the Shapiro-Wilk test of multivariate normality gives p = {values}, "
            "healthiest class first. It is rough where classes are guessed, and a large study "
            "fails it over what does not matter."
        ]
