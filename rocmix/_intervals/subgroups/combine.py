"""From subgroups that were each fitted alone to their intervals, comparisons and mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..base import Draws, IntervalMethod, Route, sample_covariance
from ..bounds import Ends
from ..compute import Request
from ..joint import JointTest
from ..result import IntervalResult, Ranges, n_cases
from ..widening import at_least_as_wide, with_bias
from .equality import pooled_tests
from .groups import Groups
from .mean import mean_routes, strategy_for_variances, weighted_mean
from .shared import benchmarked, mean_from_whole, shortfalls

_WALD_CLASS_SIZE = 50  # subjects; with fewer, the test of two groups also pools their variance
_NOTABLE_SHORTFALL = 0.25  # the share of the mean that the verified subjects do not represent


class SubgroupIntervals(NamedTuple):
    """All that a `SubgroupResult` shows."""

    by_group: tuple[IntervalResult, ...]
    together: IntervalResult  # every group's tests in turn, for comparisons
    mean: IntervalResult
    equality: tuple[JointTest, ...] | None  # for each test; None leaves it to Wald's on `together`


def combine(groups: Groups, request: Request, shared: str) -> SubgroupIntervals:
    """Return each group's result, their comparisons, their mean and the tests of equality.

    `shared` names what the groups' posteriors have in common, or is "" if nothing.
    """
    strategies, taken = request.strategies([group.question.plan for group in groups.members])
    drawn = [_in_each(groups, each, taken >= place) for place, each in enumerate(strategies)]
    if shared and strategies[0]._credible:
        return _sharing(groups, request, strategies[0], drawn[0], shared)

    routes = [Route(s, groups.side_by_side(d)) for s, d in zip(strategies, drawn, strict=True)]
    together = _together(groups, routes, taken, groups.estimates)
    by_group = tuple(group.result for group in groups.members)

    equality = None
    everywhere = np.ones(taken.shape, dtype=bool)
    if (plain := strategy_for_variances(groups, request)) is not None:
        own = drawn[0] if plain is strategies[0] else _in_each(groups, plain, everywhere)
        mean, mean_taken = mean_routes(groups, request, plain, own)
        equality = _equality(groups, own)
    elif all(group.question.plan.posterior == "bootstrap" for group in groups.members):
        mean, mean_taken = mean_routes(groups, request, strategies[0], drawn[0])
    else:
        mean = [Route(strategies[0], _mean_of_posteriors(groups, request, strategies[0], drawn[0]))]
        mean_taken = (0,) * groups.n_tests
    return SubgroupIntervals(by_group, together, _mean_result(groups, mean, mean_taken), equality)


def with_ranges(combined: SubgroupIntervals, own: Sequence[IntervalResult]) -> SubgroupIntervals:
    """Put back the worst cases of the groups' `own` results, which were combined without them.

    The groups' weights in the mean may be unknown too, so it lies anywhere between their limits.
    """
    if not any(result._ranges for result in own):
        return combined
    reason = "In some subgroups there are subjects of whom none could have been verified."
    ranges = [result._ranges or Ranges(result, {}, "") for result in own]
    n_tests = len(own[0].names)
    of_groups: dict[tuple[int, ...], Ends] = {}
    of_mean: dict[tuple[int, ...], Ends] = {}
    for j in range(n_tests):
        unknown = [g for g, each in enumerate(ranges) if (j,) in each.ends]
        ends = [each.of_test(j) for each in ranges]
        of_groups |= {(g * n_tests + j,): ends[g] for g in unknown}
        if unknown:
            least = min((each.least for each in ends), key=lambda end: end.low)
            greatest = max((each.greatest for each in ends), key=lambda end: end.high)
            of_mean[j,] = Ends(least, greatest)
    together = combined.together._with_ranges(of_groups, reason)
    return SubgroupIntervals(
        tuple(own), together, combined.mean._with_ranges(of_mean, reason), None
    )


def mean_of_unknown(mean: IntervalResult, unknown: Sequence[Any]) -> IntervalResult:
    """Nothing is known of some groups, nor of their weights, so the mean may have any value."""
    mean = mean._ranges.completed if mean._ranges else mean
    ends: dict[tuple[int, ...], Ends] = {}
    for j in range(len(mean.names)):
        own = mean._at(j)
        ends[j,] = Ends(*(replace(own, estimate=float(end)) for end in own._quantity.bounds))
    groups = ", ".join(map(repr, unknown))
    return mean._with_ranges(ends, f"Nobody could have been verified in the subgroup {groups}.")


def _in_each(groups: Groups, strategy: IntervalMethod, needed: Array) -> list[Draws]:
    """Return each group's draws of its `needed` tests, which are flagged as (groups, tests)."""
    n_tests = groups.n_tests
    drawn: list[Draws | None] = [
        group.draws(strategy, own) if own.any() else None
        for group, own in zip(groups.members, needed, strict=True)
    ]
    example = next(draws for draws in drawn if draws is not None)
    replicates = None if example.replicates is None else np.zeros_like(example.replicates)
    unused = Draws(np.zeros(n_tests), replicates, np.zeros((n_tests, n_tests)), basis=example.basis)
    return [unused if draws is None else draws for draws in drawn]


def _equality(groups: Groups, by_group: Sequence[Draws]) -> tuple[JointTest, ...] | None:
    """Two large groups keep their difference's own test."""
    sizes = [group.question.plan.smallest_class for group in groups.members]
    if len(sizes) == 1 or (len(sizes) == 2 and min(sizes) >= _WALD_CLASS_SIZE):
        return None
    with np.errstate(all="ignore"):
        return pooled_tests(groups, by_group)


def _from_whole(groups: Groups, request: Request, strategy: IntervalMethod) -> tuple[Draws, Array]:
    """Return the whole study's posterior, and the (draws, tests) mean that it implies."""
    (whole,) = request.draw(strategy, [groups.whole], np.ones((1, groups.n_tests), dtype=bool))
    with np.errstate(all="ignore"):
        return whole, mean_from_whole(groups, whole, np.random.default_rng(request.seed))


def _mean_of_posteriors(
    groups: Groups, request: Request, strategy: IntervalMethod, by_group: Sequence[Draws]
) -> Draws:
    """Each posterior has its own copy of the default prior, whose pull does not average away.

    So the mean is at least as uncertain as the whole study's fit says, and reaches that fit's
    value.
    """
    whole, implied = _from_whole(groups, request, strategy)
    mean = at_least_as_wide(weighted_mean(groups, by_group), implied)
    mean = replace(mean, warnings=(*mean.warnings, *whole.warnings))
    return with_bias(mean, mean.estimate - np.median(implied, axis=0))


def _sharing(
    groups: Groups,
    request: Request,
    strategy: IntervalMethod,
    by_group: Sequence[Draws],
    shared: str,
) -> SubgroupIntervals:
    """Return the results of groups whose posteriors have something in common: see `shared.py`."""
    n_tests = groups.n_tests
    whole, implied = _from_whole(groups, request, strategy)
    values, implied = benchmarked(groups, by_group, implied, np.random.default_rng(request.seed))
    note = f"The groups share {shared}. That uncertainty counts once, and does not average away."
    notes = (*groups.whole.plan.caveats, note, *_note_of_shortfall(groups))

    joined = groups.side_by_side(by_group)
    draws = _of_replicates(
        values.reshape(len(values), -1), df=joined.df, output_df=joined.output_df
    )
    taken = np.zeros(values.shape[1:], dtype=int)
    together = _together(groups, [Route(strategy, draws)], taken, draws.estimate)
    results = []
    for g, (group, own) in enumerate(zip(groups.members, by_group, strict=True)):
        draws = _of_replicates(values[:, g], df=own.df, warnings=group.result.warnings, notes=notes)
        results.append(group.result._from_routes([Route(strategy, draws)], (0,) * n_tests))
    mean = _of_replicates(
        implied, df=whole.df, warnings=whole.warnings, notes=(*notes, *whole.notes)
    )
    mean_result = _mean_result(groups, [Route(strategy, mean)], (0,) * n_tests)
    return SubgroupIntervals(tuple(results), together, mean_result, None)


def _note_of_shortfall(groups: Groups) -> list[str]:
    if groups.weights @ shortfalls(groups) < _NOTABLE_SHORTFALL:
        return []
    return [
        "Some groups had far fewer subjects verified than others. The limits allow for a label "
        "that errs differently there, which those of confidence_interval do not."
    ]


def _of_replicates(replicates: Array, **fields: Any) -> Draws:
    covariance = sample_covariance(replicates)
    return Draws(np.median(replicates, axis=0), replicates, covariance, **fields)


def _together(
    groups: Groups, routes: Sequence[Route], taken: Array, estimates: Array
) -> IntervalResult:
    """Return one result with a row for each test in each group, from which comparisons come."""
    tests = groups.whole.model.names
    names = tuple(f"{test} in {group.name}" for group in groups.members for test in tests)
    (strategy, first), *others = routes
    notes = list(groups.whole.plan.caveats)
    if groups.linked and groups.whole.model.study.dependent_clusters:
        notes.append("Comparisons allow for the correlation that the design gives the groups.")
    first = replace(first, estimate=estimates.ravel(), notes=tuple(notes))
    example = groups.members[0].result
    sample = example._sample._replace(checksum=groups.whole.model.study.checksum)
    like = replace(example, names=names, _sample=sample)
    return like._from_routes(
        [Route(strategy, first), *others], tuple(taken.ravel().tolist()), remarks=False
    )


def _mean_result(groups: Groups, routes: Sequence[Route], taken: tuple[int, ...]) -> IntervalResult:
    study = groups.whole.model.study
    plans = [group.question.plan for group in groups.members]
    example = groups.members[0].result
    sample = example._sample._replace(
        checksum=study.checksum,
        n_cases=n_cases(study),
        smallest_class=sum(plan.smallest_class for plan in plans),
    )
    return replace(example, _sample=sample)._from_routes(routes, taken)
