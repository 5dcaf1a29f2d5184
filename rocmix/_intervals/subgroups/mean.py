"""The mean over subgroups that were each fitted alone.

Whatever each group's own limits need, the mean takes its limits from its own variance. Half a prior
subject in each of 15 groups would be seven in their mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import betaincinv, ndtr

from ..._checks import Array
from ..._measures import Measure, Prevalence, Volume
from ..._parallel import collecting_errors
from ..auto import DELTA, PIVOTS, POSTERIOR, advise, by_caution
from ..base import Draws, IntervalMethod, Route
from ..compute import Request
from ..engine import is_smooth, quietly
from ..methods.bootstrap import Bootstrap
from ..model import Refittable
from ..plan import Condition, Conditions
from ..widening import FEW_FOR_NORMAL, for_design, rescaling
from .groups import Group, Groups

_BLOCKS, _REPEATS = 10, 4  # of the grouped jackknife that estimates a bias
_MOST_FOR_BIAS = 500  # subjects in a group's smallest class; with more the bias is negligible
_NOTABLE_BIAS = 0.2  # standard errors; less costs under half a point of coverage
_FEW_EVENTS = 10  # in a binomial count, as for a rate

_AS_A_SHARE = (
    "The mean's limits are Jeffreys', at the sample size that its variance implies (Korn and "
    "Graubard 1998)."
)


def strategy_for_variances(groups: Groups, request: Request) -> IntervalMethod | None:
    """Return the strategy whose variances, free of any prior, serve the mean and the joint test.

    There is none if some group has only a posterior, or an infinite ratio.
    """
    chosen, plans = request.chosen, [group.question.plan for group in groups.members]
    if chosen is not None and not chosen._credible:
        return chosen
    if not np.isfinite(groups.estimates).all():
        return None
    if chosen is not None and any(plan.posterior != "bootstrap" for plan in plans):
        return None
    measure = groups.whole.measure
    conditions = (_in_a_mean(each, measure) for plan in plans for each in plan.conditions)
    strategy = by_caution(advise(each).strategy for each in conditions)[0]
    if strategy is PIVOTS:  # each group's pivots lean toward chance, and so would their mean
        return DELTA
    return None if strategy._credible else strategy


def _in_a_mean(conditions: Conditions, measure: Measure) -> Conditions:
    """One group at the edge, or with a tiny class, does not put the mean there.

    A measure whose standard error is rough keeps its jackknife: with a few cases in each group, the
    delta method's variances are all too small.
    """
    dropped: set[Condition] = {"edge", "tiny class"}
    kept = {name: reason for name, reason in conditions.items() if name not in dropped}
    if kept == conditions or measure._rough_error:
        return kept
    return kept | {"mean of groups at the edge": ""}


def weighted_mean(groups: Groups, by_group: Sequence[Draws]) -> Draws:
    """Return the draws of Σ w θ, with the design's notes, warnings and degrees of freedom.

    Its variance is that of the groups' values θ, and of their weights w.
    """
    whole, n_tests, weights = groups.whole, groups.n_tests, groups.weights
    to_mean = np.kron(np.append(weights, 1), np.eye(n_tests))
    covariance = to_mean @ groups.covariance(by_group) @ to_mean.T
    np.fill_diagonal(covariance, np.diag(covariance).clip(0))  # rounding, where nothing varies
    estimate = whole.measure._in_range(weights @ groups.estimates, whole.model.study.n_classes)
    mean = Draws(estimate, covariance=covariance, basis=by_group[0].basis)
    if all(draws.replicates is not None for draws in by_group):
        joined = groups.side_by_side(by_group)
        to_mean = to_mean[:, :-n_tests]
        inner, influence = joined.inner_covariances, joined.influence
        mean = replace(
            mean,
            replicates=cast(Array, joined.replicates) @ to_mean.T,
            n_failed=joined.n_failed,
            correlated=True,
            inner_covariances=None if inner is None else to_mean @ inner @ to_mean.T,
            influence=None if influence is None else to_mean @ influence,
            counts=joined.counts,
        )
    return for_design(mean, whole.model.study, whole.plan.effective_clusters, whole.model.names)


def mean_routes(
    groups: Groups, request: Request, strategy: IntervalMethod, by_group: Sequence[Draws]
) -> tuple[list[Route], tuple[int, ...]]:
    """Return the mean's routes, and the one that each test takes, for estimates without a prior.

    `by_group` holds the strategy's draws of all the tests.
    """
    measure, advised = groups.whole.measure, request.chosen is None
    if advised and strategy._limits_from == "bootstrap":
        # The percentiles of a sum would add up the resamples' bias, and the variances' shortfall.
        by_group = [_unbiased_variance(g, d) for g, d in zip(groups.members, by_group, strict=True)]
        strategy = Bootstrap(kind="normal")
    mean = with_bias(weighted_mean(groups, by_group), _bias(groups))
    sizes = np.array([group.question.plan.smallest_class for group in groups.members])
    residual = float(np.maximum(sizes - 1, 0).sum())
    if advised and mean.df is None and residual < FEW_FOR_NORMAL and measure.comparable:
        mean = replace(mean, df=max(residual, 1))

    study = groups.whole.model.study
    low, high = measure.bounds(study.n_classes)
    wants_posterior = strategy._credible or (
        request.chosen is not None and request.chosen._credible
    )
    if not np.isfinite(high - low) or not (advised or wants_posterior):
        return [Route(strategy, mean)], (0,) * groups.n_tests
    shares = (mean.estimate - low) / (high - low)
    size, enough = float(sizes.sum()), measure._enough_subjects
    most = size if enough < 1 else np.inf
    if (rows := _denominator(groups)) is not None:
        size, enough = float(study.subjects[rows].sum()), _FEW_EVENTS
        squares = study.counts if study.squared_weights is None else study.squared_weights
        most = study.counts[rows].sum() ** 2 / squares[rows].sum()  # Kish's effective size
    at_edge = np.minimum(shares, 1 - shares) * size < enough
    if not (wants_posterior or at_edge.any()):
        return [Route(strategy, mean)], (0,) * groups.n_tests

    # At the edge the variance rests on a subject or two, who may happen to have small weights.
    as_share = _as_a_share(
        mean, (low, high), np.where(at_edge, most, np.inf), size, groups, request
    )
    posterior = Route(request.chosen or POSTERIOR, as_share)
    if wants_posterior or at_edge.all():
        return [posterior], (0,) * groups.n_tests
    return [posterior, Route(strategy, mean)], tuple((~at_edge).astype(int).tolist())


def _denominator(groups: Groups) -> Array | None:
    """Return the rows among which a prevalence, or a rate of one known class, is a share."""
    model, measure = groups.whole.model, groups.whole.measure
    rows = np.concatenate([group.rows[group.inside] for group in groups.members])
    if isinstance(measure, Prevalence):
        return rows
    needed = measure._classes_needed(model.labels)
    if model.gold_standard and len(needed) == 1 and not measure.uses_prevalence:
        return rows[model.study.membership[needed[0], rows]]
    return None


def with_bias(mean: Draws, bias: Array) -> Draws:
    """Have the limits allow for the (tests,) bias, if it is notable beside a standard error."""
    notable = np.abs(bias) > _NOTABLE_BIAS * np.sqrt(np.diag(cast(Array, mean.covariance))) + 1e-12
    if not notable.any():
        return mean
    values = ", ".join(dict.fromkeys(f"{each:+.3f}" for each in bias[notable]))
    note = (
        f"Each group's estimate has a small-sample bias, which does not average away. The mean's "
        f"limits allow for one of {values}."
    )
    return replace(mean, bias=np.where(notable, bias, 0), notes=(*mean.notes, note))


def at_least_as_wide(mean: Draws, others: Array) -> Draws:
    """Widen the mean in every direction in which the (draws, tests) `others` vary more."""
    own = cast(Array, mean.covariance)
    factor = rescaling(own, np.atleast_2d(np.cov(others.T)), lambda ratio: ratio.clip(1) ** 0.5)
    return replace(mean, covariance=factor @ own @ factor.T, correlated=True)


def _as_a_share(
    mean: Draws,
    bounds: tuple[float, float],
    most: Array,
    size: float,
    groups: Groups,
    request: Request,
) -> Draws:
    """Return draws from Beta(n p + 1/2, n (1 - p) + 1/2), for the mean p as a share of its range.

    The effective size is n = p (1 - p) / variance, up to the (tests,) `most`. With no variance it
    is `size`, less what clusters could cost. A normal copula keeps the tests' correlation.
    """
    (low, high), covariance = bounds, cast(Array, mean.covariance)
    shares, errors = (mean.estimate - low) / (high - low), np.sqrt(np.diag(covariance).clip(0))
    varies = (errors > 1e-9) & (shares * (1 - shares) > 1e-12)
    errors = np.where(varies, errors, np.inf)
    effective = shares * (1 - shares) * ((high - low) / errors) ** 2
    least = size * groups.whole.model.study.least_independence
    effective = np.where(varies, np.minimum(effective, most), least)

    correlation = covariance / np.outer(errors, errors)
    np.fill_diagonal(correlation, 1)
    n_draws = getattr(request.chosen, "n_resamples", POSTERIOR.n_resamples)
    rng = np.random.default_rng(request.seed)
    normal = rng.multivariate_normal(0 * shares, correlation, n_draws, "ignore", method="eigh")
    drawn = betaincinv(effective * shares + 0.5, effective * (1 - shares) + 0.5, ndtr(normal))
    replicates = low + (high - low) * drawn
    return Draws(
        mean.estimate,
        replicates,
        np.atleast_2d(np.cov(replicates.T)),
        warnings=mean.warnings,
        notes=(*mean.notes, _AS_A_SHARE),
        df=mean.df if groups.whole.model.study.dependent_clusters else None,
        bias=mean.bias,
    )


def _unbiased_variance(group: Group, draws: Draws) -> Draws:
    """Resampling a class of n subjects shrinks its variance by (n - 1) / n."""
    size = max(group.question.plan.smallest_class, 2)
    return replace(draws, covariance=cast(Array, draws.covariance) * size / (size - 1))


def _bias(groups: Groups) -> Array:
    """Return the (tests,) bias of the mean, such as an average precision has with few cases."""
    total = np.zeros(groups.n_tests)
    for group, weight in zip(groups.members, groups.weights, strict=True):
        model, measure, plan = group.question.model, group.question.measure, group.question.plan
        if plan.smallest_class < _MOST_FOR_BIAS and not _is_a_mean(
            measure, model.discrete, model.labels
        ):
            with collecting_errors():
                total += weight * quietly(_jackknife_bias, cast(Refittable, model), measure)
    return total


def _is_a_mean(measure: Measure, discrete: bool, labels: tuple[object, ...]) -> bool:
    """Whether the estimate is a plain mean over subjects or their pairs, which has no bias."""
    if isinstance(measure, Prevalence):
        return True
    one_class = len(measure._classes_needed(labels)) == 1 and not measure.uses_prevalence
    return discrete and (isinstance(measure, Volume) or one_class)


def _jackknife_bias(model: Refittable, measure: Measure) -> Array:
    """Return (K - 1) times the (tests,) mean change from deleting one of K random blocks of units.

    The seed is fixed. A split in which some deletion fails is not used.
    """
    sampling, rng = model.study.sampling(), np.random.default_rng(0)
    units, estimate = np.rint(sampling.units).astype(np.int64), measure(model.fitted)[0]
    n_blocks = _BLOCKS if is_smooth(model, measure) else _BLOCKS // 2
    changes = []
    for _ in range(_REPEATS):
        blocks = rng.multinomial(units, np.full(n_blocks, 1 / n_blocks)).T
        weights = sampling.row_weights((units - blocks).astype(float))
        changes.append(measure(model.refit(weights, "fit")[0]).mean(axis=0) - estimate)
    return (n_blocks - 1) * np.ma.masked_invalid(changes).mean(axis=0).filled(0)
