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
from ..._measures import AUC, Measure, Prevalence
from ..._parallel import collecting_errors
from ..auto import POSTERIOR, advise_for_mean
from ..base import Draws, IntervalMethod, Route, sample_covariance
from ..compute import Request
from ..engine import is_smooth, quietly
from ..methods.bootstrap import Bootstrap
from ..model import Refittable
from ..widening import for_design, for_small_groups, with_bias, with_unbiased_variance
from .groups import Groups

# The grouped jackknife that estimates a bias: its blocks, and its random splits into them.
_BLOCKS = 10
_REPEATS = 4
_UNBIASED_CLASS_SIZE = 500  # subjects in a group's smallest class; with more the bias is negligible
_FEW_EVENTS = 10  # in a binomial count, as for a rate

_AS_A_SHARE = (
    "The mean's limits are Jeffreys', at the sample size that its variance implies (Korn and "
    "Graubard 1998)."
)


def strategy_for_variances(groups: Groups, request: Request) -> IntervalMethod | None:
    """Return the strategy whose variances, free of any prior, go into the mean and joint test.

    There is none if some group has only a posterior, or an infinite ratio.
    """
    chosen = request.chosen
    plans = [group.question.plan for group in groups.members]
    if chosen is not None and not chosen._credible:
        return chosen
    if not np.isfinite(groups.estimates).all():
        return None
    if chosen is not None and any(plan.posterior != "bootstrap" for plan in plans):
        return None
    strategy = advise_for_mean(plans, groups.whole.measure)
    return None if strategy._credible else strategy


def weighted_mean(groups: Groups, by_group: Sequence[Draws]) -> Draws:
    """Return the draws of Σ w θ, with the design's notes, warnings and degrees of freedom.

    Its variance is that of the groups' values θ, and of their weights w.
    """
    whole = groups.whole
    n_tests = groups.n_tests
    weights = groups.weights
    to_mean = np.kron(np.append(weights, 1), np.eye(n_tests))
    covariance = to_mean @ groups.covariance(by_group) @ to_mean.T
    np.fill_diagonal(covariance, np.diag(covariance).clip(0))  # rounding, where nothing varies
    estimate = whole.measure._in_range(weights @ groups.estimates, whole.model.study.n_classes)
    mean = Draws(estimate, covariance=covariance, basis=by_group[0].basis)
    pairs = zip(weights, by_group, strict=True)
    if unseen := [w**2 * draws.unseen for w, draws in pairs if draws.unseen is not None]:
        mean = replace(mean, unseen=np.sum(unseen, axis=0))
    if all(draws.replicates is not None for draws in by_group):
        joined = groups.side_by_side(by_group)
        to_mean = to_mean[:, :-n_tests]
        inner = joined.inner_covariances
        influence = joined.influence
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

    `by_group` holds the strategy's draws of all the tests. A test takes that strategy's limits,
    unless its mean is near an end of its range or the user asked for a posterior: then it takes
    those of a binomial share.
    """
    measure = groups.whole.measure
    advised = request.chosen is None
    sizes = np.array([group.question.plan.smallest_class for group in groups.members])

    if advised and strategy._limits_from == "bootstrap":
        # The percentiles of a sum would add up the resamples' bias, and the variances' shortfall.
        by_group = list(map(with_unbiased_variance, by_group, sizes))
        strategy = Bootstrap(kind="normal")
    mean = with_bias(weighted_mean(groups, by_group), _bias(groups))
    if advised and measure.comparable:
        mean = for_small_groups(mean, sizes)
    plain = Route(strategy, mean)
    all_take_first = (0,) * groups.n_tests

    low, high = groups.bounds
    chose_posterior = request.chosen is not None and request.chosen._credible
    wants_posterior = strategy._credible or chose_posterior
    if not np.isfinite(high - low) or not (advised or wants_posterior):
        return [plain], all_take_first

    size, enough, largest_effective = _binomial_sizes(groups, sizes)
    shares = (mean.estimate - low) / (high - low)
    at_edge = np.minimum(shares, 1 - shares) * size < enough
    if not (wants_posterior or at_edge.any()):
        return [plain], all_take_first

    # At the edge the variance rests on a subject or two, who may happen to have small weights.
    most = np.where(at_edge, largest_effective, np.inf)
    as_share = _as_a_share(mean, most, size, groups, request)
    posterior = Route(request.chosen or POSTERIOR, as_share)
    if wants_posterior or at_edge.all():
        return [posterior], all_take_first
    return [posterior, plain], tuple((~at_edge).astype(int).tolist())


def _binomial_sizes(groups: Groups, smallest_classes: Array) -> tuple[float, float, float]:
    """Return three numbers of subjects for the mean as a share, given the (groups,) class sizes.

    They are those on whom it rests, those who must keep it from an end of its range for normal
    limits to hold, and the largest effective sample size that it may have at the edge.
    """
    study = groups.whole.model.study
    rows = _denominator(groups)
    if rows is None:
        size = float(smallest_classes.sum())
        enough = groups.whole.measure._enough_subjects
        return size, enough, size if enough < 1 else np.inf
    effective = study.counts[rows].sum() ** 2 / study.squares[rows].sum()  # Kish's effective size
    return float(study.subjects[rows].sum()), _FEW_EVENTS, effective


def _denominator(groups: Groups) -> Array | None:
    """Return the rows among which a prevalence, or a rate of one known class, is a share."""
    model = groups.whole.model
    measure = groups.whole.measure
    rows = np.concatenate([group.rows[group.inside] for group in groups.members])
    if isinstance(measure, Prevalence):
        return rows
    needed = measure._classes_needed(model.labels)
    if model.gold_standard and len(needed) == 1 and not measure.uses_prevalence:
        return rows[model.study.membership[needed[0], rows]]
    return None


def _as_a_share(mean: Draws, most: Array, size: float, groups: Groups, request: Request) -> Draws:
    """Return draws from Beta(n p + 1/2, n (1 - p) + 1/2), for the mean p as a share of its range.

    The effective size is n = p (1 - p) / variance, up to the (tests,) `most`. With no variance it
    is `size`, less what clusters could cost. A normal copula keeps the tests' correlation.
    """
    low, high = groups.bounds
    covariance = cast(Array, mean.covariance)
    shares = (mean.estimate - low) / (high - low)
    errors = np.sqrt(np.diag(covariance).clip(0))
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
        sample_covariance(replicates),
        warnings=mean.warnings,
        notes=(*mean.notes, _AS_A_SHARE),
        df=mean.df if groups.whole.model.study.dependent_clusters else None,
        bias=mean.bias,
    )


def _bias(groups: Groups) -> Array:
    """Return the (tests,) bias of the mean, such as an average precision has with few cases."""
    total = np.zeros(groups.n_tests)
    for group, weight in zip(groups.members, groups.weights, strict=True):
        model = group.question.model
        measure = group.question.measure
        plan = group.question.plan
        if plan.smallest_class < _UNBIASED_CLASS_SIZE and not _is_a_mean(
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
    return discrete and (isinstance(measure, AUC) or one_class)


def _jackknife_bias(model: Refittable, measure: Measure) -> Array:
    """Return (K - 1) times the (tests,) mean change from deleting one of K random blocks of units.

    The seed is fixed. A split in which some deletion fails is not used.
    """
    sampling = model.study.sampling()
    rng = np.random.default_rng(0)
    units = np.rint(sampling.units).astype(np.int64)
    estimate = measure(model.fitted)[0]
    n_blocks = _BLOCKS if is_smooth(model, measure) else _BLOCKS // 2
    changes = []
    for _ in range(_REPEATS):
        blocks = rng.multinomial(units, np.full(n_blocks, 1 / n_blocks)).T
        weights = sampling.row_weights((units - blocks).astype(float))
        changes.append(measure(model.refit(weights, "fit")[0]).mean(axis=0) - estimate)
    return (n_blocks - 1) * np.ma.masked_invalid(changes).mean(axis=0).filled(0)
