"""`compare_readers`: check its arguments, and make its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._checks import Array, check_choice, check_number, warn
from .._intervals import IntervalResult
from .._reports.paper import measure_in_words
from .._study import find_test
from .paper import mean_curves
from .result import ReaderResult

Effect = Literal["random", "fixed"]


def compare_readers(
    result: IntervalResult,
    arms: Mapping[Any, str | int | Sequence[str | int]],
    *,
    readers: Effect = "random",
    cases: Effect = "random",
    margin: float | None = None,
) -> ReaderResult:
    """Compare the mean accuracy of readers between arms, or with an algorithm's.

    It is Obuchowski and Rockette's (1995) method, with Hillis's (2007) degrees of freedom.

    Parameters
    ----------
    result : IntervalResult
        From any estimator, measure and strategy, with one test for each reader in each arm.
    arms : dict
        From an arm's name to its readers' columns, in the same order of readers in every arm. One
        column that is not in a list is an algorithm.
    readers, cases : {"random", "fixed"}, default="random"
        "random" speaks of readers or cases like these. "fixed" speaks of just these.
    margin : float, optional
        The largest loss that does not matter, as a positive number. With it, the report says
        whether the first arm is non-inferior to each of the others. Higher values must be better.

    Returns
    -------
    ReaderResult

    Examples
    --------
    >>> from rocmix import EmpiricalROC, compare_readers, datasets
    >>> design = datasets.ReaderDesign([0.8], n_readers=6, algorithm=0.9, sizes=[300, 300])
    >>> ci = EmpiricalROC().fit(*design.sample(0)[:2]).confidence_interval()
    >>> study = compare_readers(ci, {"AI": 6, "Readers": [0, 1, 2, 3, 4, 5]})
    >>> study["AI", "Readers"].noninferiority(0.05).established
    True
    """
    if not isinstance(result, IntervalResult):
        raise TypeError(
            f"result must come from confidence_interval(); got a {type(result).__name__}."
        )
    check_choice("readers", readers, ("random", "fixed"))
    check_choice("cases", cases, ("random", "fixed"))
    if readers == cases == "fixed":
        raise ValueError("With fixed readers and fixed cases nothing varies. Make one 'random'.")
    if not result._measure.comparable:
        raise ValueError(f"{result.measure} is no measure of a reader's accuracy. Choose another.")
    columns = _read_arms(arms, result.names)
    if margin is not None:
        _check_margin(margin, result, len(columns))
    estimates = result.estimates[columns]
    if not np.isfinite(estimates).all():
        name = result.names[columns[~np.isfinite(estimates)][0]]
        if result._ranges and np.isnan(result.estimates[result.names.index(name)]):
            raise ValueError(
                f"{result._ranges.reason} So {result.measure} is not identified for {name!r}, and "
                "its arm has no mean. Report each reader's limits, or verify a sample of them."
            )
        raise ValueError(f"The estimate of {name!r} is infinite, so its arm has no mean.")
    found = ReaderResult(
        tuple(arms),
        estimates,
        result.measure,
        readers,
        cases,
        result.warnings,
        _result=result,
        _columns=columns,
        _margin=margin,
        _curves=mean_curves(result, columns),
    )
    warnings = tuple(found._warnings())
    for warning in warnings:
        warn(warning)
    methods, appendix = found._described()
    return replace(found, warnings=found.warnings + warnings, methods=methods, _appendix=appendix)


def _check_margin(margin: float, result: IntervalResult, n_arms: int) -> None:
    low, high = result._measure.bounds
    check_number("margin (on the measure's own scale)", margin, 0, high - low, "()")
    if n_arms < 2:
        raise ValueError("A margin compares the first arm with another. Name a second arm.")
    if not result._measure.greater_is_better:
        raise ValueError(
            f"margin is for a measure where higher is better, which the {measure_in_words(result)} "
            "is not. Leave it out, and use result[second, first].noninferiority(margin)."
        )


def _read_arms(arms: Any, names: tuple[str, ...]) -> Array:
    """Return the (arms, readers) positions of the columns. An algorithm's is repeated."""
    if not isinstance(arms, Mapping) or not arms:
        raise TypeError(
            "arms must be a dict, as in {'AI': 'ai', 'Readers': ['r1', 'r2', 'r3']}; "
            f"got {arms!r}."
        )
    columns = {}
    used = dict[int, Any]()
    for arm, keys in arms.items():
        if isinstance(keys, set | frozenset):
            raise TypeError(f"The arm {arm!r} is a set, which has no order of readers. Use a list.")
        alone = isinstance(keys, str) or not np.iterable(keys)
        columns[arm] = [find_test(key, names) for key in ([keys] if alone else keys)]
        if not alone and len(columns[arm]) < 2:
            raise ValueError(
                f"The arm {arm!r} needs at least two readers, since one says nothing of how "
                "readers vary. For an algorithm, or just that reader, give the column without a "
                "list."
            )
        for position in columns[arm]:
            if position in used:
                raise ValueError(
                    f"The column {names[position]!r} is used twice, in {used[position]!r} and "
                    f"{arm!r}. Each reader needs a column of its own in each arm."
                )
            used[position] = arm
    sizes = {arm: len(own) for arm, own in columns.items() if len(own) > 1}
    if not sizes:
        raise ValueError("No arm is a list of readers. To compare single tests, use ci[a, b].")
    if len(set(sizes.values())) > 1:
        raise ValueError(
            f"The arms have unequal numbers of readers: {sizes}. Every reader must read in every "
            "arm, though not every case. Leave out the others."
        )
    return np.array([np.resize(own, max(sizes.values())) for own in columns.values()])
