"""Several rows of a table at once: the test that all are equal, and their multiplicity."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc, ndtr

from .._checks import Array

_NORMAL_DRAWS = 20_000  # for the quantile of max |Z|: 1,000 of them lie beyond a 95% one
_MOST_ROWS_DRAWN = 400  # with more, the tests are drawn and then summed: the cost is not cubic


class JointTest(NamedTuple):
    """The outcome of testing that all tests are equally accurate.

    Attributes
    ----------
    statistic : float
        Wald's chi-square, or for subgroups one with a pooled variance.
    df : int
    pvalue : float

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> X, y, _ = datasets.hsieh(2, verification=1).sample(0)
    >>> GaussianMixtureROC2().fit(X, y).confidence_interval(method="delta").joint_test().df
    1
    """

    statistic: float
    df: int
    pvalue: float


def wald_test(values: Array, covariance: Array, design_df: float | None) -> JointTest:
    """Test that the (rows,) values are equal, by dᵀ C⁺ d for their differences d from the first.

    The reference is the chi-square, or Hotelling's T² if the covariance has few degrees of freedom.
    """
    contrasts = np.eye(len(values))[1:] - np.eye(len(values))[0]
    variances, directions = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    kept = variances > 1e-12 * covariance.max()
    statistic = float(((contrasts @ values @ directions)[kept] ** 2 / variances[kept]).sum())
    df = int(kept.sum())
    if design_df is None or not df:
        return JointTest(statistic, df, float(chdtrc(df, statistic)))
    left = max(design_df - df + 1, 1)
    return JointTest(statistic, df, float(fdtrc(df, left, statistic * left / (df * design_df))))


def adjust(pvalues: Array, adjustment: Literal["holm", "bonferroni"]) -> Array:
    """Return the (rows,) p-values, adjusted for their number."""
    order = np.argsort(pvalues)
    factors = np.full(len(pvalues), len(pvalues))
    if adjustment == "holm":
        factors -= np.arange(len(pvalues))
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * factors)
    return np.minimum(adjusted, 1)


def family_size(rows: Array, covariance: Array, level: float) -> float:
    """Return how many independent intervals some (rows, tests) sums of the tests are worth.

    With c the `level` quantile of max |Z| over normal rows, it is the m for which
    (2 Φ(c) - 1)^m = level. The seed is fixed, so the answer is always the same.
    """
    errors = np.sqrt(((rows @ covariance) * rows).sum(axis=1).clip(0))
    varies = errors > 1e-7 * errors.max()
    if varies.sum() < 2:
        return 1.0
    if (1 - level) * _NORMAL_DRAWS < 50:  # too far out to simulate, so Šidák's bound
        return float(varies.sum())
    if len(rows) <= _MOST_ROWS_DRAWN:
        sums = sparse.csr_array(np.diag(1 / errors[varies]))
        root = _root((rows @ covariance @ rows.T)[np.ix_(varies, varies)])
    else:
        sums = sparse.csr_array(rows[varies] / errors[varies, None])
        root = _root(covariance)
    rng = np.random.default_rng(0)
    largest = []
    for _ in range(_NORMAL_DRAWS // 20):
        drawn = sums @ (root @ rng.normal(size=(20, root.shape[1])).T)  # few, to stay in the cache
        largest.append(np.abs(drawn, out=drawn).max(axis=0))
    critical = np.quantile(largest, level)
    return float(np.clip(np.log(level) / np.log1p(-2 * ndtr(-critical)), 1, varies.sum()))


def _root(covariance: Array) -> Array:
    """Return the (size, rank) R for which R Rᵀ is the covariance."""
    errors = np.sqrt(np.diag(covariance).clip(0))
    divisors = np.where(errors > 0, errors, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    return errors[:, None] * vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9])
