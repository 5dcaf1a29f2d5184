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
    n_groups, n_tests = len(groups.members), groups.n_tests
    pairs = zip(groups.members, by_group, strict=True)
    sizes, squares = map(np.array, zip(*(_variance_parts(*pair) for pair in pairs), strict=True))

    residual = np.maximum(sizes - 1, 0)  # (groups, classes)
    class_df = np.maximum(residual.sum(axis=0), 1)[:, None]
    per_subject = np.einsum("gk,gkt->kt", sizes**2, squares) / class_df
    by_class = per_subject / np.maximum(sizes, 1)[:, :, None]  # (groups, classes, tests)
    residual_df = _satterthwaite(by_class.sum(axis=0), class_df)

    uneven = np.array([[_unevenness(group)] for group in groups.members])
    own = uneven * np.einsum("gk,gkt->gt", sizes / np.maximum(residual, 1), squares)
    share = _share_of_own(groups)
    working = share * own + (1 - share) * uneven * by_class.sum(axis=1)

    covariance, design_df = groups.covariance(by_group), _design_df(groups, by_group)
    tests = []
    for j in range(n_tests):
        outputs = j + n_tests * np.arange(n_groups)
        relative = _relative(covariance[np.ix_(outputs, outputs)], own[:, j])
        values = groups.estimates[:, j]
        tests.append(_test(values, working[:, j], relative, residual_df[j], design_df))
    return tuple(tests)


def _satterthwaite(variances: Array, df: Array) -> Array:
    """Return (Σ v)² / Σ (v² / df) over the classes, or the least df where nothing varies."""
    combined = variances.sum(axis=0) ** 2 / (variances**2 / df).sum(axis=0)
    return np.asarray(np.fmax(combined, df.min()))


def _variance_parts(group: Group, draws: Draws) -> tuple[Array, Array]:
    """Return a group's (parts,) sizes n, and the (parts, tests) sums of squared influences.

    Known classes of fixed size are a part each. Otherwise the group is one part. Its size is then
    its subjects if the measure depends on the prevalence, and else 1 / Σ 1 / n over the classes.
    """
    question = group.question
    model, measure, study = question.model, question.measure, question.model.study
    influence = question.influence if "derivative" in question.plan.abilities else None
    if influence is not None and keeps_class_sizes(model, measure):
        return study.verified_sizes, (study.membership * study.counts) @ (influence**2).T
    verified = study.verified_sizes
    size = verified.sum() if measure.uses_prevalence else 1 + 1 / (1 / verified.clip(1)).sum()
    if influence is not None:
        squares = influence**2 @ study.counts
    else:
        assert draws.covariance is not None
        squares = np.diag(draws.covariance) * (size - 1) / size / _unevenness(group)
    return np.array([size]), squares[None]


def _share_of_own(groups: Groups) -> Array:
    """Return (groups, tests): the weight of each group's own variance, beside the pooled one."""
    low, high = groups.whole.measure.bounds(groups.whole.model.study.n_classes)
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
) -> JointTest:
    """Test that the (groups,) values are equal, given their `working` variances v.

    With θ̄ the mean weighted by 1 / v, the statistic is Q = Σ (θ - θ̄)² / v over the mean design
    effect of the contrasts. Its variance is that under the null, which also holds the spread
    between the groups, so for shares it is Pearson's chi-square. With clusters, the reference is
    the F of Rao and Scott's (1984) second-order correction.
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
    if design_df is None:
        return JointTest(float(statistic), df, float(chdtrc(df, statistic)))
    numerator = np.clip(np.trace(effects) ** 2 / max(np.trace(effects @ effects), 1e-300), 1, df)
    denominator = min(numerator * design_df[0], design_df[1])
    return JointTest(float(statistic), df, float(fdtrc(numerator, denominator, statistic / df)))
