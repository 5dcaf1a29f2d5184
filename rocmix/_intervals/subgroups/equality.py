"""The test that a measure is the same in all subgroups, with the variance pooled over them.

Wald's test weights each group by its own variance. In a small group that variance moves with the
estimate, so that a group near the end of the range gets far too much weight.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..._checks import Array
from ..._measures import Prevalence
from ..base import Draws
from ..engine import keeps_class_sizes
from ..joint import JointTest
from .groups import Group, Groups

# A group's own variance counts as much as the pooled one when so many subjects keep the estimate
# from the end of its range. So large groups may differ in variance, and the test is then Wald's.
_HALF_OWN = 50


def pooled_tests(groups: Groups, by_group: Sequence[Draws]) -> tuple[JointTest, ...]:
    """Return the test for each of the tests, given a strategy's draws of them in every group."""
    n_groups, n_tests = len(groups.members), groups.n_tests
    pairs = zip(groups.members, by_group, strict=True)
    sizes, parts = map(np.array, zip(*(_variance_parts(*pair) for pair in pairs), strict=True))

    # The variance of one subject of each class, pooled over the groups.
    residual = np.maximum(sizes - 1, 0)
    per_subject = np.einsum("gk,gkt->kt", sizes**2, parts)
    per_subject /= np.maximum(residual.sum(axis=0), 1)[:, None]
    pooled = 1 / np.maximum(sizes, 1) @ per_subject
    own = np.einsum("gk,gkt->gt", sizes / np.maximum(residual, 1), parts)
    share = _share_of_own(groups)
    uneven = np.array([[_unevenness(group)] for group in groups.members])
    working = uneven * (share * own + (1 - share) * pooled)

    covariance, tests = groups.covariance(by_group), []
    for j in range(n_tests):
        outputs = j + n_tests * np.arange(n_groups)
        relative = relative_covariance(
            covariance[np.ix_(outputs, outputs)], uneven[:, 0] * own[:, j]
        )
        df = _design_df(groups, by_group)
        tests.append(
            weighted_test(groups.estimates[:, j], working[:, j], relative, residual.sum(), df)
        )
    return tuple(tests)


def _variance_parts(group: Group, draws: Draws) -> tuple[Array, Array]:
    """Return a group's (parts,) sizes n, and the (parts, tests) sums of squared influences.

    Known classes of fixed size are a part each. Otherwise the group is one part. Its size is then
    its subjects if the measure depends on the prevalence, and else 1 / Σ 1 / n over the classes.
    """
    model, measure, influence = (
        group.question.model,
        group.question.measure,
        group.question.influence,
    )
    study, plan = model.study, group.question.plan
    if (
        influence is not None
        and keeps_class_sizes(model, measure)
        and "derivative" in plan.abilities
    ):
        return study.verified_sizes, (study.membership * study.counts) @ (influence**2).T
    verified = study.verified_sizes
    size = verified.sum() if measure.uses_prevalence else 1 + 1 / (1 / verified.clip(1)).sum()
    assert draws.covariance is not None
    squares = np.diag(draws.covariance) * (size - 1) / size / _unevenness(group)
    if influence is not None and "derivative" in plan.abilities:
        squares = influence**2 @ study.counts
    return np.array([size]), squares[None]


def _share_of_own(groups: Groups) -> Array:
    """Return (groups, tests): the weight of each group's own variance, beside the pooled one."""
    measure = groups.whole.measure
    low, high = measure.bounds(groups.whole.model.study.n_classes)
    margins = np.full(groups.n_tests, 1.0 if isinstance(measure, Prevalence) else 0.25)
    if np.isfinite(high - low) and not isinstance(measure, Prevalence):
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
