"""Obuchowski and Rockette's analysis of variance, with Hillis's degrees of freedom.

It needs only the accuracy of each of J readers in each of I arms, and their covariance over cases.
An algorithm is an arm whose J readers are all the same.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._checks import Array

# Beyond these noncentralities the power is 0 or 1 to rounding, and SciPy's series may not converge.
_NO_CHANCE = -6.0
_CERTAIN = 1000.0


class ReaderTest(NamedTuple):
    """The outcome of testing that all arms of a reader study are equally accurate.

    Attributes
    ----------
    statistic : float
        F. With fixed readers it is a chi-square, which is `df` times F.
    df : int
    denominator_df : float
        Hillis's. It is infinite where nothing rests on how the readers vary.
    pvalue : float

    Examples
    --------
    >>> from rocmix import EmpiricalROC, compare_readers, datasets
    >>> design = datasets.ReaderDesign([0.8, 0.9], n_readers=5)
    >>> ci = EmpiricalROC().fit(*design.sample(0)[:2]).confidence_interval()
    >>> compare_readers(ci, design.arms).joint_test().df
    1
    """

    statistic: float
    df: int
    denominator_df: float
    pvalue: float


class Components(NamedTuple):
    """The mean squares of the accuracies, and the means of their covariances over cases."""

    n_arms: int
    n_readers: int
    between_arms: float  # MS(arm)
    between_readers: float  # MS(reader)
    interaction: float  # MS(arm x reader); with one arm, MS(reader) again
    error: float  # Var
    cov1: float  # one reader, in different arms
    cov2: float  # different readers, in one arm
    cov3: float  # different readers, in different arms

    @classmethod
    def of(cls, values: Array, covariance: Array) -> Components:
        """`values` has shape (I, J), and `covariance` (I J, I J) in the same order."""
        n_arms, n_readers = values.shape
        arm, reader = np.divmod(np.arange(values.size), n_readers)
        same_arm = arm[:, None] == arm
        same_reader = reader[:, None] == reader
        kinds = [(True, True), (False, True), (True, False), (False, False)]
        pairs = ((same_arm == a) & (same_reader == r) for a, r in kinds)
        means = [float(covariance[own].mean()) if own.any() else 0.0 for own in pairs]

        by_arm = values.mean(axis=1)
        by_reader = values.mean(axis=0)
        between_readers = n_arms * float(by_reader.var(ddof=1))
        if n_arms == 1:
            return cls(1, n_readers, 0.0, between_readers, between_readers, *means)
        residuals = values - by_arm[:, None] - by_reader + values.mean()
        interaction = float((residuals**2).sum()) / ((n_arms - 1) * (n_readers - 1))
        between_arms = n_readers * float(by_arm.var(ddof=1))
        return cls(n_arms, n_readers, between_arms, between_readers, interaction, *means)

    @property
    def reader_df(self) -> int:
        return max(self.n_arms - 1, 1) * (self.n_readers - 1)

    @property
    def shared(self) -> float:
        """max(Cov2 - Cov3, 0): what the cases do to all readers of one arm."""
        return max(self.cov2 - self.cov3, 0.0)

    @property
    def interaction_variance(self) -> float:
        """MS(arm x reader) - Var + Cov1 + max(Cov2 - Cov3, 0), which may be negative."""
        return self.interaction - self.error + self.cov1 + self.shared

    @property
    def reader_variance(self) -> float:
        """(MS(reader) - MS(arm x reader)) / I - Cov1 + Cov3, which may be negative."""
        return (self.between_readers - self.interaction) / self.n_arms - self.cov1 + self.cov3

    def denominator(self, readers: str, cases: str, case_df: float) -> tuple[float, float]:
        """Return D and its degrees of freedom. One arm's mean has the variance D / J.

            random readers and cases   D = MS(arm x reader) + J max(Cov2 - Cov3, 0)
            fixed cases                D = MS(arm x reader)
            fixed readers              D = Var - Cov1 + (J - 1) max(Cov2 - Cov3, 0)

        The degrees of freedom are Satterthwaite's. The covariances have `case_df`, which is finite
        only for few clusters; otherwise they are Hillis's, D² (I - 1)(J - 1) / MS(arm x reader)².
        """
        if readers == "fixed":
            return self.error - self.cov1 + (self.n_readers - 1) * self.shared, case_df
        if cases == "fixed":
            return self.interaction, self.reader_df
        of_cases = self.n_readers * self.shared
        total = self.interaction + of_cases
        uncertainty = self.interaction**2 / self.reader_df
        uncertainty += of_cases**2 / case_df
        return total, total**2 / uncertainty if uncertainty > 1e-14 * total**2 else np.inf

    def test(self, readers: str, cases: str, case_df: float) -> ReaderTest:
        """F = MS(arm) / D."""
        denominator, second = self.denominator(readers, cases, case_df)
        first = self.n_arms - 1
        if denominator > 0:
            statistic = self.between_arms / denominator
        else:
            statistic = np.inf if self.between_arms > 1e-20 else 0.0
        tail = _f(first, second).sf(statistic)
        return ReaderTest(
            statistic * (first if readers == "fixed" else 1), first, second, float(tail)
        )

    def planned(self, n_readers: int, shrink: float) -> Components:
        """Return what another study would expect, if its covariances were `shrink` times these.

        Its MS(arm x reader) is the interaction's variance, or 0 if that is negative, plus
        Var - Cov1 - max(Cov2 - Cov3, 0) (Hillis, Obuchowski and Berbaum 2011).
        """
        of_cases = shrink * max(self.error - self.cov1 - self.shared, 0)
        scaled = {key: shrink * getattr(self, key) for key in ("error", "cov1", "cov2", "cov3")}
        interaction = max(self.interaction_variance, 0) + of_cases
        return self._replace(n_readers=n_readers, interaction=interaction, **scaled)


def _f(first: int, second: float) -> Any:
    return stats.chi2(first, scale=1 / first) if np.isinf(second) else stats.f(first, second)


def rejection_probability(noncentrality: float, df: float, tail: float) -> float:
    """Return P(T > t), the power of a one-sided test at the level `tail`.

    T is noncentral t on `df` degrees of freedom, and t is the central one's upper `tail` quantile.
    The noncentrality is the true value's distance above the null value, in standard errors.
    """
    if np.isinf(df):
        return float(stats.norm.sf(stats.norm.isf(tail) - noncentrality))
    if noncentrality < _NO_CHANCE:
        return 0.0
    return float(stats.nct.sf(stats.t.isf(tail, df), df, min(noncentrality, _CERTAIN)))
