"""The result of `compare_readers`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from .._checks import Array, check_count, check_number, warn
from .._documents import Document, mention_of_warnings
from .._intervals import Delta, Interval, IntervalResult
from .._intervals.base import Draws, Quantity
from .._intervals.contrasts import contrast_bounds
from .._intervals.formats import format_numbers, format_optional, in_words, listed
from .._intervals.interval import Source
from .._intervals.widening import for_sums
from .._reports.opening import flow_of
from .._reports.paper import measure_in_words
from .._study import find_label
from .._tables import (
    Block,
    Figures,
    Flow,
    Heading,
    Table,
    make_frame,
    pvalue_in_words,
    warning_blocks,
)
from .._types import Library
from .analysis import Components, ReaderTest
from .paper import ArmLayout, methods_of
from .planning import FEW_CASES, FEWEST_CASES, Pilot


@dataclass(frozen=True, eq=False, repr=False)
class ReaderResult(Document):
    """The arms of a reader study, and their differences. It comes from `compare_readers`.

    ``result[a]`` is the `Interval` of an arm's mean accuracy, and ``result[a, b]`` that of a minus
    b. `save_html` and `save_docx` write the report, with the readers' mean ROC curves.

    Attributes
    ----------
    arms : tuple
    estimates : ndarray of shape (arms, readers)
        An algorithm's value is repeated.
    measure : str
    readers, cases : {"random", "fixed"}
    warnings : tuple of str
    methods : str
        A paragraph for the paper, with citations, the version and the seed.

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
    methods: str = field(default="", kw_only=True)
    _appendix: tuple[Block, ...] = field(default=(), kw_only=True)
    _result: IntervalResult = field(kw_only=True)
    _columns: Array = field(kw_only=True)  # (arms, readers) positions in `_result`
    _margin: float | None = field(default=None, kw_only=True)
    _curves: Array | None = field(default=None, kw_only=True)  # (arms, points) sensitivities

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

    def power(
        self, n_readers: int, n_cases: int, difference: float, margin: float | None = None
    ) -> float:
        """Return the power of a planned study to compare the first two arms, with this as a pilot.

        The planned study has this one's design, share of diseased cases and confidence level. A
        pilot with few readers gives only a rough figure.

        Parameters
        ----------
        n_readers : int
        n_cases : int
            Diseased and healthy together. With `cluster`, the number of clusters.
        difference : float
            The true accuracy of the first arm minus that of the second. It is negative if the first
            is worse. Do not add the margin to it.
        margin : float, optional
            The largest loss that does not matter, as a positive number. With it, the power is that
            of ``result[first, second].noninferiority(margin)``, which is one-sided, for a measure
            where higher is better. Without it, the test is two-sided, and finds a first arm that
            is worse as readily as one that is better.

        Returns
        -------
        float

        Examples
        --------
        >>> from rocmix import EmpiricalROC, compare_readers, datasets
        >>> design = datasets.ReaderDesign([0.85, 0.85], n_readers=6)
        >>> ci = EmpiricalROC().fit(*design.sample(0)[:2]).confidence_interval()
        >>> compare_readers(ci, design.arms).power(15, 600, -0.10, margin=0.05) < 0.025
        True
        """
        self._check_plan(n_readers, difference, margin)
        check_count("n_cases", n_cases, FEWEST_CASES)
        if n_cases < FEW_CASES:
            warn(
                f"The formula does not hold for as few as {n_cases} cases (with {n_readers} "
                f"readers). Plan for at least {FEW_CASES}."
            )
        return self._pilot().power(n_readers, n_cases, difference, margin)

    def sample_size(
        self, difference: float, *, n_readers: int, power: float = 0.8, margin: float | None = None
    ) -> int:
        """Return the fewest cases that give a planned study this power.

        More cases do not lessen the variation between readers. If no number is enough for so few
        readers, the error says what power they can reach.

        Parameters
        ----------
        difference : float
            The true accuracy of the first arm minus that of the second.
        n_readers : int
        power : float in (0, 1), default=0.8
        margin : float, optional
            For non-inferiority, as in the method `power`.

        Returns
        -------
        int
            Diseased and healthy cases together, in this study's shares. With `cluster`, the number
            of clusters.

        Examples
        --------
        >>> from rocmix import EmpiricalROC, compare_readers, datasets
        >>> design = datasets.ReaderDesign([0.85, 0.85], n_readers=6)
        >>> ci = EmpiricalROC().fit(*design.sample(0)[:2]).confidence_interval()
        >>> pilot = compare_readers(ci, design.arms)
        >>> n_cases = pilot.sample_size(0, n_readers=20, margin=0.05)
        >>> round(pilot.power(20, n_cases, 0, margin=0.05), 2)
        0.8
        """
        self._check_plan(n_readers, difference, margin)
        check_number("power (such as 0.8)", power, 1 - self._result.confidence_level, 1, "()")
        return self._pilot().fewest_cases(n_readers, power, difference, margin)

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return the arms and their differences as a "pandas" or "polars" frame."""
        return make_frame(self._records(), library)

    def _described(self) -> tuple[str, tuple[Block, ...]]:
        layout = ArmLayout(self.arms, self._columns, self.readers, self.cases)
        return methods_of(self._result, layout, self._margin, self._curves is not None)

    @property
    def _is_algorithm(self) -> Array:
        return self._columns[:, 0] == self._columns[:, 1]

    @property
    def _effects(self) -> tuple[str, str, float]:
        return self.readers, self.cases, self._result._draws.df or np.inf

    def _components(self, arms: Any) -> Components:
        columns = self._columns[list(arms)].ravel()
        result = self._result
        covariance = result.covariance
        if result._plain_covariance is not None:
            covariance = result._plain_covariance
        elif len(arms) == 1 and result._credible and result.replicates is not None:
            covariance = for_sums(covariance, result.replicates)
        return Components.of(self.estimates[list(arms)], covariance[np.ix_(columns, columns)])

    def _pooled(self, *positions: int) -> Sequence[int]:
        """Return the arms whose variances are pooled: for two arms of readers, all such arms."""
        if len(positions) == 1 or self._is_algorithm[list(positions)].any():
            return positions
        return np.flatnonzero(~self._is_algorithm).tolist()

    def _at(self, *positions: int) -> Interval:
        """Return θ ± t √(D / J) for one arm's mean, and the same with 2 D for a difference."""
        result = self._result
        name = " - ".join(str(self.arms[i]) for i in positions)
        if self._is_algorithm[list(positions)].all() and self.cases == "random":
            alone = replace(result, _family=1.0)._at(*self._columns[list(positions), 0])
            return replace(alone, name=name)
        weights = np.array([1.0, -1.0][: len(positions)])
        denominator, df = self._components(self._pooled(*positions)).denominator(*self._effects)
        variance = len(positions) * max(denominator, 0) / self.estimates.shape[1]
        estimate = float(weights @ self.estimates[list(positions)].mean(axis=1))
        bounds = contrast_bounds(weights, result._measure.bounds)
        if result._parent and not result._parent[1].sum(axis=1).any():  # rows are differences
            bounds = (-np.inf, np.inf)
        draws = Draws(np.array([estimate]), df=df if np.isfinite(df) else None)
        quantity = Quantity(draws, weights, bounds, estimate, float(np.sqrt(variance)), None)
        null = (
            0.0 if len(positions) == 2 else result._measure.chance if result._tests_chance else None
        )
        source = Source(
            self.measure, result._sample.checksum, result._draws, result._measure.null_name
        )
        return Interval._build(name, result.confidence_level, null, quantity, Delta(), source)

    def _check_plan(self, n_readers: int, difference: float, margin: float | None) -> None:
        self._require_two_arms()
        check_count("n_readers", n_readers, 2)
        low, high = self._result._measure.bounds
        check_number("difference (on the measure's own scale)", difference, low - high, high - low)
        if margin is not None:
            check_number("margin (on the measure's own scale)", margin, 0, high - low, "()")

    def _pilot(self) -> Pilot:
        result = self._result
        if (n_cases := result._sample.n_cases) is None:
            raise ValueError("This result was saved without its number of cases. Compute it again.")
        components = self._components(self._pooled(0, 1))
        return Pilot(components, self._effects, n_cases, result.confidence_level)

    def _records(self) -> list[dict[str, Any]]:
        return [
            {
                "arm": row.name,
                **row._numbers(),
                "df": float(row._quantity.draws.df or np.inf),
                "pvalue": row.pvalue() if i >= len(self.arms) else np.nan,
            }
            for i, row in enumerate(self)
        ]

    def _require_two_arms(self) -> None:
        if len(self.arms) < 2:
            raise ValueError("There is one arm, and so nothing to compare. Name a second.")

    def _warnings(self) -> Iterator[str]:
        rows = zip(self, [*self._is_algorithm, *[False] * len(self.arms) ** 2], strict=False)
        if flat := [row.name for row, alone in rows if row.standard_error < 1e-12 and not alone]:
            yield (
                f"The interval of {listed(flat)} has no width, as every reader has the same value. "
                "That is not certainty: report it without limits."
            )

    @property
    def _kind(self) -> str:
        return f"{100 * self._result.confidence_level:g}% interval"

    def _subject(self) -> str:
        return f"A reader study of {listed(self.arms)}"

    def _answer(self) -> str:
        """State each arm's value, the first arm's differences, and any test of non-inferiority."""
        values = []
        for i, arm in enumerate(self.arms):
            mean = (
                "" if self._is_algorithm[i] else f" (the mean of {self.estimates.shape[1]} readers)"
            )
            values.append(f"{in_words(self._at(i), '' if i else self._kind)} for {arm}{mean}")
        sentences = [f"The {measure_in_words(self._result)} was {listed(values)}."]
        for i, arm in enumerate(self.arms[1:], start=1):
            difference = self._at(0, i)
            sentences.append(
                f"{self.arms[0]} minus {arm} was {in_words(difference)}, "
                f"{pvalue_in_words(difference.pvalue())}."
            )
        sentences += [verdict for verdict, _ in self._noninferiority()]
        return " ".join([*sentences, *mention_of_warnings(len(self.warnings))])

    def _noninferiority(self) -> Iterator[tuple[str, str]]:
        """Yield the verdict on the first arm against each other one, and its reason."""
        if self._margin is None:
            return
        for i, arm in enumerate(self.arms[1:], start=1):
            test = self._at(0, i).noninferiority(self._margin)
            verdict = "was non-inferior" if test.established else "was not shown to be non-inferior"
            yield (
                f"{self.arms[0]} {verdict} to {arm}, at a margin of {test.margin:g}.",
                f"The lower limit of the difference is {'' if test.established else 'not '}above "
                f"{-test.margin:g} (one-sided {pvalue_in_words(test.pvalue)}).",
            )

    def _blocks(self) -> list[Block]:
        parts = ", ".join(f"{key} {value:.2g}" for key, value in self.variance_components.items())
        estimator = self._result._estimator  # pickled intervals have none
        steps = () if estimator is None else flow_of(estimator._fitted_model().study)
        return [
            *([Flow(steps)] if steps else []),
            *self._arm_blocks(),
            Figures("mean ROC curves"),
            *self._reader_blocks(),
            Figures("readers"),
            *warning_blocks(self.warnings),
            Heading("Technical notes"),
            f"Variance components: {parts}. Over cases, error is one reader's variance, and cov2 "
            "the covariance of two readers in one arm."
            + " cov1 is that of one reader in two arms, and cov3 of two readers in two arms."
            * ("cov1" in parts),
        ]

    def _arm_blocks(self) -> list[Block]:
        rows = [
            [
                row.name,
                *format_numbers(row.estimate, row.standard_error, row.low, row.high),
                f"{record['df']:.1f}" if record["df"] < np.inf else "",
                format_optional(record["pvalue"]),
            ]
            for row, record in zip(self, self._records(), strict=True)
        ]
        header = ["Arm", "Estimate", "SE", "Interval", "df", "p"]
        filled = [j for j in range(len(header)) if any(row[j] for row in rows)]
        header, *rows = ([row[j] for j in filled] for row in (header, *rows))
        blocks: list[Block] = [
            Heading(
                f"{self.measure} of {self.estimates.shape[1]} readers, with {self._kind}s: "
                f"{self.readers} readers, {self.cases} cases"
            ),
            Table(header, rows),
            *map(" ".join, self._noninferiority()),
        ]
        if len(self.arms) > 2:
            test = self.joint_test()
            name = "chi-square" if self.readers == "fixed" else "F"
            second = f" and {test.denominator_df:.1f}" if self.readers == "random" else ""
            blocks.append(
                f"All arms equal: {name} {test.statistic:.2f} on {test.df}{second} degrees of "
                f"freedom, {pvalue_in_words(test.pvalue)}. The other p-values are not adjusted."
            )
        return [*blocks, *self._result._sample.caveats]

    def _reader_blocks(self) -> list[Block]:
        """Return a row for each reader, named by that reader's columns."""
        read = np.flatnonzero(~self._is_algorithm)
        names = self._result.names
        rows = [
            [", ".join(names[j] for j in columns), *(f"{value:.3f}" for value in values)]
            for columns, values in zip(self._columns[read].T, self.estimates[read].T, strict=True)
        ]
        blocks: list[Block] = [
            Heading(f"{self.measure} of each reader"),
            Table(["Reader", *(str(self.arms[i]) for i in read)], rows),
        ]
        if len(read) > 1:
            blocks.append("The columns that are named in one row were taken to be one reader.")
        return blocks
