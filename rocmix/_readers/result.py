"""`compare_readers`, and its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Literal

import numpy as np

from .._checks import Array, check_choice, check_count, check_number, warn
from .._intervals import Delta, Interval, IntervalResult
from .._intervals.base import Draws, Quantity, total_weight
from .._intervals.formats import format_numbers, format_optional
from .._intervals.interval import Source
from .._reports.paper import in_sentence, listed
from .._reports.works import cited
from .._study import find_label, find_test
from .._tables import Block, Heading, Report, Table, format_pvalue, make_frame, warning_blocks
from .._types import Library
from .._version import VERSION
from .analysis import Components, ReaderTest, power

Effect = Literal["random", "fixed"]


def compare_readers(
    result: IntervalResult,
    arms: Mapping[Any, str | int | Sequence[str | int]],
    *,
    readers: Effect = "random",
    cases: Effect = "random",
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
    if not result._comparable:
        raise ValueError(f"{result.measure} is no measure of a reader's accuracy. Choose another.")
    columns = _read_arms(arms, result.names)
    estimates = result.estimates[columns]
    if not np.isfinite(estimates).all():
        name = result.names[columns[~np.isfinite(estimates)][0]]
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
    )
    doubts = tuple(found._doubts())
    for doubt in doubts:
        warn(doubt)
    return replace(found, warnings=found.warnings + doubts)


def _read_arms(arms: Any, names: tuple[str, ...]) -> Array:
    """Return the (arms, readers) positions of the columns. An algorithm's is repeated."""
    if not isinstance(arms, Mapping) or not arms:
        raise TypeError(
            "arms must be a dict, as in {'AI': 'ai', 'Readers': ['r1', 'r2', 'r3']}; "
            f"got {arms!r}."
        )
    columns, used = {}, dict[int, Any]()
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


@dataclass(frozen=True, eq=False, repr=False)
class ReaderResult(Report):
    """The arms of a reader study, and their differences. It comes from `compare_readers`.

    ``result[a]`` is the `Interval` of an arm's mean accuracy, and ``result[a, b]`` that of a minus
    b.

    Attributes
    ----------
    arms : tuple
    estimates : ndarray of shape (arms, readers)
        An algorithm's value is repeated.
    measure : str
    readers, cases : {"random", "fixed"}
    warnings : tuple of str

    Examples
    --------
    >>> from rocmix import EmpiricalROC, compare_readers, datasets
    >>> design = datasets.ReaderDesign([0.8, 0.9], n_readers=5)
    >>> ci = EmpiricalROC().fit(*design.sample(0)[:2]).confidence_interval()
    >>> pilot = compare_readers(ci, design.arms)
    >>> pilot.power(5, 100, 0.05) < pilot.power(10, 300, 0.05)
    True
    """

    arms: tuple[Any, ...]
    estimates: Array
    measure: str
    readers: str
    cases: str
    warnings: tuple[str, ...]
    _result: IntervalResult = field(kw_only=True)
    _columns: Array = field(kw_only=True)  # (arms, readers) positions in `_result`

    def __getitem__(self, key: Any) -> Interval:
        keys = key if isinstance(key, tuple) and key not in self.arms else (key,)
        if len(keys) not in (1, 2):
            raise KeyError(f"Use result[a] or result[a, b]; got {key!r}.")
        try:
            positions = [
                self.arms.index(each) if each in self.arms else find_label(each, self.arms, "arm")
                for each in keys
            ]
        except ValueError as error:
            raise KeyError(str(error)) from None
        if len(set(positions)) < len(positions):
            raise KeyError(f"Name two different arms; got {key!r}.")
        return self._at(*positions)

    def __iter__(self) -> Iterator[Interval]:
        arms = range(len(self.arms))
        yield from map(self._at, arms)
        yield from (self._at(*pair) for pair in combinations(arms, 2))

    def joint_test(self) -> ReaderTest:
        """Test that all arms have the same mean accuracy."""
        self._require_two_arms()
        return self._components(range(len(self.arms))).test(*self._effects)

    @property
    def variance_components(self) -> dict[str, float]:
        """The variances of readers and of their interaction with the arms, and those over cases.

        The keys are "reader", "arm x reader", "error", "cov1" (one reader, in two arms), "cov2"
        (two readers, in one arm) and "cov3" (two readers, in two arms). The first two may be
        negative. An algorithm is left out, and one arm has no "arm x reader", "cov1" or "cov3".
        """
        parts = self._components(np.flatnonzero(~self._is_algorithm))
        if parts.n_arms == 1:
            return {"reader": parts.interaction_variance, "error": parts.error, "cov2": parts.cov2}
        variances = {"reader": parts.reader_variance, "arm x reader": parts.interaction_variance}
        return variances | {key: getattr(parts, key) for key in ("error", "cov1", "cov2", "cov3")}

    def power(self, n_readers: int, n_cases: int, difference: float) -> float:
        """Return a planned study's chance of finding a difference between the first two arms.

        The test is two-sided, at the level of the intervals. The study has this one's design and
        share of diseased cases. A pilot with few readers gives only a rough figure.

        Parameters
        ----------
        n_readers : int
        n_cases : int
            Diseased and healthy together. With `cluster`, the number of clusters.
        difference : float
            The true difference. For non-inferiority, add the margin to it.
        """
        self._require_two_arms()
        check_count("n_readers", n_readers, 2)
        check_count("n_cases", n_cases, 4)
        check_number("difference", difference)
        if (in_pilot := self._result._n_cases) is None:
            raise ValueError("This result was saved without its number of cases. Compute it again.")
        pilot, (readers, cases, case_df) = self._components(self._pooled(0, 1)), self._effects
        planned = pilot.planned(n_readers, in_pilot / n_cases)._replace(n_arms=2)
        denominator, df = planned.denominator(readers, cases, case_df * n_cases / in_pilot)
        if readers == "random":  # no more for each reader than the pilot had
            df = min(df, pilot.denominator(*self._effects)[1] * (n_readers - 1) / pilot.reader_df)
        if not denominator > 0:
            raise ValueError("The two arms do not vary in this study, so it cannot plan another.")
        alpha = 1 - self._result.confidence_level
        return power(n_readers * difference**2 / (2 * denominator), df, alpha)

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return the arms and their differences as a "pandas" or "polars" frame."""
        return make_frame(self._records(), library)

    @property
    def methods(self) -> str:
        """A paragraph for a paper. It follows that of the estimator's `summary`."""
        result, n_readers = self._result, self.estimates.shape[1]
        algorithms, panels = (
            listed(
                [arm for arm, own in zip(self.arms, self._is_algorithm, strict=True) if own == kind]
                or [""]
            )
            for kind in (True, False)
        )
        conditions = f" ({result._conditions})" * bool(result._conditions)
        df = ", with the degrees of freedom of Hillis 2007" * (self.readers == self.cases)
        sentences = [
            f"We averaged the {in_sentence(self.measure)}{conditions} over {n_readers} readers in "
            f"{panels}.",
            f"We took {algorithms} as fixed, with no variation between readers." * bool(algorithms),
            f"The {100 * result.confidence_level:g}% intervals and p-values came from the analysis "
            f"of variance of Obuchowski and Rockette 1995{df}, with {self.readers} readers and "
            f"{self.cases} cases.",
            f"The covariances over cases came from the method {self._strategy_name}."
            * (self.cases == "random"),
            f"We used rocmix {VERSION}.",
        ]
        return " ".join(filter(None, sentences))

    @property
    def _strategy_name(self) -> str:
        if self._result._plain_covariance is not None:
            return "Delta"
        return self._result.method.removesuffix(" (logit scale)")

    @property
    def _is_algorithm(self) -> Array:
        return self._columns[:, 0] == self._columns[:, 1]

    @property
    def _effects(self) -> tuple[str, str, float]:
        return self.readers, self.cases, self._result._draws.df or np.inf

    def _components(self, arms: Any) -> Components:
        columns = self._columns[list(arms)].ravel()
        plain = self._result._plain_covariance
        covariance = self._result.covariance if plain is None else plain
        return Components.of(self.estimates[list(arms)], covariance[np.ix_(columns, columns)])

    def _pooled(self, *positions: int) -> Sequence[int]:
        """Return the arms whose variances serve these: for two arms of readers, all such arms."""
        if len(positions) == 1 or self._is_algorithm[list(positions)].any():
            return positions
        return np.flatnonzero(~self._is_algorithm).tolist()

    def _at(self, *positions: int) -> Interval:
        """Return θ ± t √(D / J) for one arm's mean, and the same with 2 D for a difference."""
        result, name = self._result, " - ".join(str(self.arms[i]) for i in positions)
        if self._is_algorithm[list(positions)].all() and self.cases == "random":
            alone = replace(result, _family=1.0)._at(*self._columns[list(positions), 0])
            return replace(alone, name=name)
        weights = np.array([1.0, -1.0][: len(positions)])
        denominator, df = self._components(self._pooled(*positions)).denominator(*self._effects)
        variance = len(positions) * max(denominator, 0) / self.estimates.shape[1]
        estimate = float(weights @ self.estimates[list(positions)].mean(axis=1))
        low, high = result._bounds
        bounds = (low, high) if total_weight(weights) else (low - high, high - low)
        if result._parent and not result._parent[1].sum(axis=1).any():  # rows are differences
            bounds = (-np.inf, np.inf)
        draws = Draws(np.array([estimate]), df=df if np.isfinite(df) else None)
        quantity = Quantity(draws, weights, bounds, estimate, float(np.sqrt(variance)), None)
        null = 0.0 if len(positions) == 2 else result._chance if result._tests_chance else None
        source = Source(self.measure, result._sample, result._draws)
        return Interval._build(name, result.confidence_level, null, quantity, Delta(), source)

    def _records(self) -> list[dict[str, Any]]:
        return [
            {
                "arm": row.name,
                **{key: getattr(row, key) for key in ("estimate", "standard_error", "low", "high")},
                "df": float(row._quantity.draws.df or np.inf),
                "pvalue": row.pvalue() if i >= len(self.arms) else np.nan,
            }
            for i, row in enumerate(self)
        ]

    def _require_two_arms(self) -> None:
        if len(self.arms) < 2:
            raise ValueError("There is one arm, and so nothing to compare. Name a second.")

    def _doubts(self) -> Iterator[str]:
        rows = zip(self, [*self._is_algorithm, *[False] * len(self.arms) ** 2], strict=False)
        if flat := [row.name for row, alone in rows if row.standard_error < 1e-12 and not alone]:
            yield (
                f"The interval of {listed(flat)} has no width, as every reader has the same value. "
                "That is not certainty: report it without limits."
            )

    def _blocks(self) -> list[Block]:
        level, n_readers = 100 * self._result.confidence_level, self.estimates.shape[1]
        rows = [
            [
                *format_numbers(record | {"test": record["arm"]}),
                f"{record['df']:.1f}" * (record["df"] < np.inf),
                format_optional(record["pvalue"]),
            ]
            for record in self._records()
        ]
        blocks: list[Block] = [
            Heading(
                f"{self.measure} of {n_readers} readers, with {level:g}% intervals: "
                f"{self.readers} readers, {self.cases} cases"
            ),
            Table(["Arm", "Estimate", "SE", "Interval", "df", "p"], rows),
        ]
        if len(self.arms) > 2:
            test = self.joint_test()
            name = "chi-square" if self.readers == "fixed" else "F"
            second = f" and {test.denominator_df:.1f}" * (self.readers == "random")
            blocks.append(
                f"All arms equal: {name} {test.statistic:.2f} on {test.df}{second} degrees of "
                f"freedom, p {format_pvalue(test.pvalue)}. The other p-values are not adjusted."
            )
        parts = ", ".join(f"{key} {value:.2g}" for key, value in self.variance_components.items())
        blocks += [f"Variance components: {parts}.", *self._result._caveats, self.methods]
        return [*blocks, *cited(self.methods), *warning_blocks(self.warnings)]
