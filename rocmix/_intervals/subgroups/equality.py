"""The test that a measure is the same in all subgroups, with the variance pooled over them.

Wald's test weights each group by its own variance. In a small group that variance moves with the
estimate, so that a group near the end of the range gets far too much weight.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..._checks import Array
from ..base import Draws
from ..engine import keeps_class_sizes
from ..joint import JointTest
from .groups import Group, Groups

# A group's own variance counts as much as the pooled one when so many subjects keep the estimate
# from the end of its range. So large groups may differ in variance, and the test is then Wald's.
_HALF_OWN = 50


def pooled_tests(groups: Groups, by_group: Sequence[Draws]) -> tuple[JointTest, ...]:
    """Return the test for each of the tests, given a strategy's draws of them in every group.

    With n subjects of a class in a group, and S their sum of squared influences, one subject has
    the variance s² = Σ n² S / Σ (n - 1), pooled over the groups. A group then has Σ s² / n over its
    classes, on Satterthwaite's degrees of freedom.
    """
    n_groups = len(groups.members)
    n_tests = groups.n_tests
    pairs = zip(groups.members, by_group, strict=True)
    questions = [group.question for group in groups.members]
    fixed_classes = all(keeps_class_sizes(each.model, each.measure) for each in questions)
    parts = [_moments(*pair, fixed_classes) for pair in pairs]
    sizes, squares, fourths = map(np.array, zip(*parts, strict=True))

    residual = np.maximum(sizes - 1, 0)  # (groups, classes)
    class_df = np.maximum(residual.sum(axis=0), 1)[:, None]
    per_subject = np.einsum("gk,gkt->kt", sizes**2, squares) / class_df
    by_class = per_subject / np.maximum(sizes, 1)[:, :, None]  # (groups, classes, tests)
    residual_df = _satterthwaite(by_class.sum(axis=0), class_df)
    excess = _excess_variance(sizes, squares, fourths, by_class.sum(axis=0))

    uneven = np.array([[_unevenness(group)] for group in groups.members])
    own = uneven * np.einsum("gk,gkt->gt", sizes / np.maximum(residual, 1), squares)
    share = _share_of_own(groups)
    working = share * own + (1 - share) * uneven * by_class.sum(axis=1)

    covariance = groups.covariance(by_group)
    design_df = _design_df(groups, by_group)
    tests = []
    for j in range(n_tests):
        outputs = j + n_tests * np.arange(n_groups)
        relative = relative_covariance(covariance[np.ix_(outputs, outputs)], own[:, j])
        values = groups.estimates[:, j]
        tests.append(
            weighted_test(values, working[:, j], relative, residual_df[j], design_df, excess[j])
        )
    return tuple(tests)


def _satterthwaite(variances: Array, df: Array) -> Array:
    """Return (Σ v)² / Σ (v² / df) over the classes, or the least df where nothing varies."""
    combined = variances.sum(axis=0) ** 2 / (variances**2 / df).sum(axis=0)
    return np.asarray(np.fmax(combined, df.min()))


def _excess_variance(sizes: Array, squares: Array, fourths: Array, variances: Array) -> Array:
    """Return (tests,): how far the statistic's variance exceeds a chi-square's.

    One rare error in a small group beside large ones gives a large statistic. For k groups of n
    subjects, N in all, whose influences have the excess kurtosis κ, it adds
    κ (Σ 1 / n - (k² + 2k - 2) / N) (Box and Watson 1962). Each class adds that, times the square
    of its share of the (classes, tests) `variances`.
    """
    k = len(sizes)
    total = sizes.sum(axis=0)
    second = np.einsum("gk,gkt->kt", sizes**2, squares) / total[:, None]
    fourth = np.einsum("gk,gkt->kt", sizes**4, fourths) / total[:, None]
    imbalance = (1 / sizes.clip(1)).sum(axis=0) - (k**2 + 2 * k - 2) / total
    added = (fourth / second**2 - 3).clip(0) * imbalance.clip(0)[:, None]
    return np.asarray(np.nansum(added * (variances / variances.sum(axis=0)) ** 2, axis=0))


def _moments(group: Group, draws: Draws, fixed_classes: bool) -> tuple[Array, Array, Array]:
    """Return (classes,) sizes, and the (classes, tests) sums of influences² and of influences⁴.

    Unless every group's classes are known and of fixed size, each counts as one class. Its size is
    then its subjects if the measure depends on the prevalence, and else 1 + 1 / Σ 1 / n.
    """
    question = group.question
    measure = question.measure
    study = question.model.study
    influence = question.influence if "derivative" in question.plan.abilities else None
    sizes = study.verified_sizes
    if influence is not None and fixed_classes:
        counts = study.membership * study.counts
        return sizes, counts @ influence.T**2, counts @ influence.T**4
    size = sizes.sum() if measure.uses_prevalence else 1 + 1 / (1 / sizes.clip(1)).sum()
    if influence is not None:
        counts = study.counts[None]
        return np.array([size]), counts @ influence.T**2, counts @ influence.T**4
    assert draws.covariance is not None
    squares = np.diag(draws.covariance)[None] * (size - 1) / size / _unevenness(group)
    return np.array([size]), squares, np.zeros_like(squares)


def _share_of_own(groups: Groups) -> Array:
    """Return (groups, tests): the weight of each group's own variance, beside the pooled one."""
    low, high = groups.bounds
    margins = np.full(groups.n_tests, 0.25)
    if np.isfinite(high - low):
        mean = groups.weights @ groups.estimates
        margins = np.minimum(mean - low, high - mean).clip(0) / (high - low)
    few = np.outer([group.question.plan.smallest_class for group in groups.members], margins)
    return few**2 / (few**2 + _HALF_OWN**2)


def _unevenness(group: Group) -> float:
    survey = group.question.model.study.survey
    return survey.unevenness if survey else 1.0


def relative_covariance(covariance: Array, independent: Array) -> Array:
    """Return the (groups, groups) covariance over the SDs that independent subjects would give.

    Its diagonal holds the design effects. A group that does not vary gets the others' mean.
    """
    varies = independent > 1e-12 * independent.max()
    errors = np.sqrt(np.where(varies, independent, np.inf))
    relative = covariance / np.outer(errors, errors)
    typical = np.diag(relative)[varies].mean() if varies.any() else 1.0
    return relative + np.diag(np.where(varies, 0, typical))


def _design_df(groups: Groups, by_group: Sequence[Draws]) -> tuple[float, float] | None:
    """Return the degrees of freedom of the whole design, and the sum of the groups' own."""
    study = groups.whole.model.study
    if study.dependent_clusters is None:
        return None
    whole = study.survey.df if study.survey else groups.whole.plan.effective_clusters.max() - 1
    return max(float(whole), 1), sum(draws.df or np.inf for draws in by_group)


def weighted_test(
    values: Array,
    working: Array,
    relative: Array,
    residual_df: float | None,
    design_df: tuple[float, float] | None,
    excess: float = 0.0,
) -> JointTest:
    """Test that the (groups,) values are equal, given their `working` variances v.

    With θ̄ the mean weighted by 1 / v, the statistic is Q = Σ (θ - θ̄)² / v over the mean design
    effect of the contrasts. Its variance is that under the null, which also holds the spread
    between the groups, so for shares it is Pearson's chi-square. With clusters, the reference is
    the F of Rao and Scott's (1984) second-order correction. An `excess` variance lowers the
    numerator's degrees of freedom in the same way, wherever that raises the p-value.
    """
    df = len(values) - 1
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return JointTest(0.0, df, 1.0)
    precision = 1 / np.maximum(working, 1e-12 * np.ptp(values) ** 2)
    squares = precision @ (values - np.average(values, weights=precision)) ** 2
    roots = np.sqrt(precision / precision.sum())
    effects = (np.eye(len(values)) - np.outer(roots, roots)) @ relative
    statistic = squares / max(np.trace(effects) / df, 1e-12)
    if residual_df is not None:  # else v is already that under the null
        statistic *= (residual_df + df) / (residual_df + statistic)

    shape = float(df)
    denominator = np.inf
    if design_df is not None:
        shape = np.clip(np.trace(effects) ** 2 / max(np.trace(effects @ effects), 1e-300), 1, df)
        denominator = min(shape * design_df[0], design_df[1])
    with_excess = 1 / (1 / shape + excess / (2 * df**2))
    pvalue = max(_tail(statistic / df, each, denominator) for each in (shape, with_excess))
    return JointTest(float(statistic), df, pvalue)


def _tail(ratio: float, numerator: float, denominator: float) -> float:
    """Return P(F > ratio) on these degrees of freedom."""
    if np.isinf(denominator):
        return float(chdtrc(numerator, numerator * ratio))
    return float(fdtrc(numerator, denominator, ratio))
