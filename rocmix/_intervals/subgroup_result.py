"""The intervals of subgroups, and of comparisons between them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .._study import find_label, find_test
from .._tables import Block, Heading, Report, Table, format_pvalue, make_frame, warning_blocks
from .._types import Library
from .contrasts import linear, ratios
from .formats import format_estimate
from .result import IntervalResult, JointTest


@dataclass(frozen=True, eq=False, repr=False)
class SubgroupResult(Report):
    """A measure in each subgroup, from one set of draws. It comes from `subgroup_intervals`.

    ``result[a]`` is the `IntervalResult` of one subgroup, and ``result[a, b]`` that of a minus b,
    for each test.

    Attributes
    ----------
    groups : tuple
        The subgroups that have an estimate.
    left_out : dict of str
        The others, each with the reason, such as having no cases.
    names : tuple of str
        The tests.
    measure : str
    warnings : tuple of str

    Examples
    --------
    >>> import numpy as np
    >>> from rocmix import EmpiricalROC, datasets
    >>> X, _, y = datasets.hsieh(1, 400).sample(0)
    >>> X = np.column_stack([X, np.arange(400) % 2])
    >>> groups = EmpiricalROC(subgroup=2).fit(X, y).subgroup_intervals()
    >>> groups[0, 1]["x0"].low < 0 < groups[0, 1]["x0"].high
    True
    """

    groups: tuple[Any, ...]
    left_out: dict[Any, str]
    names: tuple[str, ...]
    measure: str
    warnings: tuple[str, ...]
    _whole: IntervalResult = field(
        kw_only=True
    )  # each subgroup's tests, and then the adjusted ones
    _column: str = field(kw_only=True)
    _sizes: tuple[float, ...] = field(kw_only=True)
    _naive: Array | None = field(kw_only=True)  # (groups, tests)
    _one_value: bool = field(kw_only=True)  # the measure is the same for every test

    def __getitem__(self, key: Any) -> IntervalResult:
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) not in (1, 2):
            raise KeyError(f"Use result[a] or result[a, b]; got {key!r}.")
        first, *second = map(self._outputs, keys)
        title = f"{self._column} = {' - '.join(map(str, keys))}"
        return linear(self._whole, first - sum(second), self.names, title)

    @property
    def adjusted(self) -> IntervalResult:
        """Each test's mean over the subgroups, weighted by their cases (Janes and Pepe 2009).

        Unlike the overall value, it gives a test no credit for telling the subgroups apart. A
        measure that depends on the prevalence is weighted by the subjects instead.
        """
        outputs = np.eye(len(self._whole.names))[-len(self.names) :]
        return linear(self._whole, outputs, self.names, f"{self._column}, adjusted")

    def ratio(self, a: Any, b: Any) -> IntervalResult:
        """Return each test's value in subgroup a over its value in b."""
        return self._ratios(a, b, odds=False)

    def odds_ratio(self, a: Any, b: Any) -> IntervalResult:
        """Return the odds of each test's value in subgroup a over the odds in b."""
        return self._ratios(a, b, odds=True)

    def joint_test(self, test: str | int = 0) -> JointTest:
        """Test that one test's value is the same in all subgroups, by Wald's test."""
        position = find_test(test, self.names)
        if len(self.groups) < 2:
            raise ValueError(f"Only the subgroup {self.groups[0]!r} has an estimate.")
        outputs = np.array([self._outputs(group)[position] for group in self.groups])
        return linear(
            self._whole, outputs, tuple(map(str, self.groups)), compared=True
        ).joint_test()

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return a "pandas" or "polars" frame with a row for each subgroup and test.

        A subgroup that was left out has no numbers. The last rows are the "adjusted" ones.
        """
        keys = ("estimate", "standard_error", "low", "high")
        records = [
            {"subgroup": title, "test": name}
            | {key: getattr(result._at(j), key) if result else np.nan for key in keys}
            for title, result in self._rows()
            for j, name in enumerate(self.names)
        ]
        return make_frame(records, library)

    def _rows(self) -> list[tuple[str, IntervalResult | None]]:
        own = [(str(group), self[group]) for group in self.groups]
        return [*own, *((str(group), None) for group in self.left_out), ("adjusted", self.adjusted)]

    def _outputs(self, group: Any) -> Array:
        """Return the (tests, outputs) matrix that picks one subgroup's tests."""
        try:
            position = find_label(group, [*self.groups, *self.left_out], "subgroup")
        except ValueError as error:
            raise KeyError(str(error)) from None
        if position >= len(self.groups):
            reason = list(self.left_out.values())[position - len(self.groups)]
            raise KeyError(f"The subgroup {group!r} has no estimate. {reason}")
        return np.eye(len(self.names), len(self._whole.names), position * len(self.names))

    def _ratios(self, a: Any, b: Any, odds: bool) -> IntervalResult:
        above, below = (self._outputs(group).argmax(axis=1) for group in (a, b))
        return ratios(self._whole, above, below, odds, self.names, f"{self._column} = {a} over {b}")

    def _blocks(self) -> list[Block]:
        whole, tests = self._whole, range(1 if self._one_value else len(self.names))
        headings = [self.measure] if self._one_value else self.names
        sizes = [*(f"{size:.12g}" for size in self._sizes), *[""] * (len(self.left_out) + 1)]
        rows = [
            [title, size, *(format_estimate(result._at(j)) if result else "none" for j in tests)]
            for (title, result), size in zip(self._rows(), sizes, strict=True)
        ]
        if len(self.groups) == 2:
            difference = self[self.groups]
            title = " - ".join(map(str, self.groups))
            rows.append([title, "", *(format_estimate(difference._at(j)) for j in tests)])
        if len(self.groups) > 1:
            title = f"All equal: {'tail' if whole._credible else 'p'}"
            rows.append([title, "", *(format_pvalue(self.joint_test(j).pvalue) for j in tests)])
        return [
            Heading(f"{self.measure} by {self._column}, with {whole._kind}s: {whole.method}"),
            Table(["Subgroup", "Subjects", *headings], rows),
            *(f"{group} has no estimate. {reason}" for group, reason in self.left_out.items()),
            *whole.notes,
            *warning_blocks(self.warnings),
        ]
