"""The intervals of subgroups, and of comparisons between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._checks import Array, warn
from ..._documents import Document, mention_of_warnings
from ..._study import find_label, find_test
from ..._tables import (
    Block,
    Figures,
    Heading,
    Table,
    format_pvalue,
    make_frame,
    pvalue_in_words,
    warning_blocks,
)
from ..._types import Library
from ..formats import format_estimate, format_probability, in_sentence, in_words, listed
from ..joint import JointTest
from ..plan import STATED_PRIOR
from ..result import IntervalResult
from .heterogeneity import ENOUGH_GROUPS, FEWEST_GROUPS, Heterogeneity, summarize

MEAN = "Mean over the groups"  # in print. Frames and the attribute call it "adjusted".
_MOST_NOTES = 3  # directly under the table
_MOST_NAMED = 3  # tests, or groups, in the opening sentences


@dataclass(frozen=True, eq=False, repr=False)
class SubgroupResult(Document):
    """A measure in each subgroup, and their mean. See `subgroup_intervals`, `prevalence_table`.

    ``result[a]`` is the `IntervalResult` of one subgroup, and ``result[a, b]`` that of a minus b,
    for each test. `save_html` and `save_docx` write the table, with a forest plot.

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
    methods : str
        A paragraph for the paper, with citations, the version and the seed.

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
    methods: str = field(default="", kw_only=True)
    _appendix: tuple[Block, ...] = field(default=(), kw_only=True)
    # Each subgroup's tests in turn. If they come from one fit, the mean's tests follow them, and
    # the next three fields are None.
    _whole: IntervalResult = field(kw_only=True)
    _by_group: tuple[IntervalResult, ...] | None = field(default=None, kw_only=True)
    _mean: IntervalResult | None = field(default=None, kw_only=True)
    _equality: tuple[JointTest, ...] | None = field(default=None, kw_only=True)  # by test
    _notes: tuple[str, ...] | None = field(default=None, kw_only=True)  # else those of `_whole`
    _column: str = field(kw_only=True)
    _sizes: tuple[float, ...] = field(kw_only=True)
    _n_outside: float = field(default=0.0, kw_only=True)  # subjects who are in no subgroup
    _shared: str = field(default="", kw_only=True)  # names what separate posteriors have in common
    _naive: Array | None = field(kw_only=True)  # (groups, tests)
    _one_value: bool = field(kw_only=True)  # the measure is the same for every test
    _naive_name = "Naive"  # in a legend

    def __getitem__(self, key: Any) -> IntervalResult:
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) not in (1, 2):
            raise KeyError(f"Use result[a] or result[a, b]; got {key!r}.")
        title = f"{self._column} = {' - '.join(map(str, keys))}"
        if len(keys) == 1 and self._by_group is not None:
            return replace(self._by_group[self._position(keys[0])], _subgroup=title)
        first, *second = map(self._outputs, keys)
        return self._with_warnings(self._whole._rows(first - sum(second), self.names, title), keys)

    @property
    def adjusted(self) -> IntervalResult:
        """Each test's mean over the subgroups, weighted by their cases (Janes and Pepe 2009).

        Unlike the overall value, it gives a test no credit for telling the subgroups apart. A
        measure that depends on the prevalence is weighted by the subjects instead.
        """
        title = f"the mean over the groups of {self._column}"
        if self._mean is not None:
            return replace(self._mean, _subgroup=title)
        n_tests, n_outputs = len(self.names), len(self._whole.names)
        outputs = np.eye(n_tests, n_outputs, n_outputs - n_tests)
        return self._whole._rows(outputs, self.names, title)

    def ratio(self, a: Any, b: Any) -> IntervalResult:
        """Return each test's value in subgroup a over its value in b."""
        return self._ratios(a, b, odds=False)

    def odds_ratio(self, a: Any, b: Any) -> IntervalResult:
        """Return the odds of each test's value in subgroup a over the odds in b."""
        return self._ratios(a, b, odds=True)

    def joint_test(self, test: str | int = 0) -> JointTest:
        """Test that one test's value is the same in all subgroups.

        Where the estimates use no prior, the variance is pooled over the groups, so that the test
        keeps its level in small ones. Otherwise it is Wald's test on the posterior. With two groups
        the p-value is no less than their difference's own.
        """
        position = find_test(test, self.names)
        if len(self.groups) < 2:
            raise ValueError(f"Only the subgroup {self.groups[0]!r} has an estimate.")
        if self._equality is not None and len(self.groups) > 2:
            return self._equality[position]
        outputs = self._across(self.groups, position)
        rows = self._whole._rows(outputs, tuple(map(str, self.groups)), compared=True)
        if self._equality is None:
            return rows.joint_test()
        return max(rows.joint_test(), self._equality[position], key=lambda each: each.pvalue)

    def heterogeneity(self, test: str | int = 0) -> Heterogeneity:
        """Summarize how one test's value varies among the subgroups, such as sites.

        The groups are taken as a sample of all such groups, in a random-effects model. It is on the
        logit scale for a bounded measure, the log scale for a ratio, and else the measure's own.
        The logit is that of the share of the measure's range, as from -1 to 1 for Youden's index.
        Uncertainty that the groups share, such as a prior's, does not average away. It needs three
        groups with an estimate, and warns of any that have none.

        Parameters
        ----------
        test : str or int, default=0

        Returns
        -------
        object
            It prints in words. `pooled` is the `Interval` of a typical group's value. `tau` is the
            standard deviation of the true values, on the model's scale. `i_squared` is the share of
            the estimates' variance that is due to it, from 0 to 1. `prediction` holds the lower and
            upper limits for the true value in a new group.

        Examples
        --------
        >>> import numpy as np
        >>> from rocmix import EmpiricalROC, datasets
        >>> X, _, y = datasets.hsieh(1, 1200).sample(0)
        >>> model = EmpiricalROC(subgroup=2).fit(np.c_[X, np.arange(1200) % 6], y)
        >>> sites = model.subgroup_intervals(method="delong").heterogeneity()
        >>> sites.prediction[0] < sites.pooled.low < sites.pooled.high < sites.prediction[1]
        True
        """
        position = find_test(test, self.names)
        summary = self._heterogeneity(position)
        for omission in self._omission(position):
            warn(omission)
        return summary

    def _heterogeneity(self, test: int) -> Heterogeneity:
        groups = self._estimated(test)
        if len(groups) < FEWEST_GROUPS:
            lacking = self._lacking(test)
            raise ValueError(
                f"Heterogeneity needs at least {FEWEST_GROUPS} subgroups with an estimate, and "
                f"there are {len(groups)}: too few to tell how much groups vary. "
                + (f"There is none for {lacking}. " if lacking else "")
                + "Report each group's own interval."
            )
        of_test = "" if self._one_value else f" of {self.names[test]}"
        summary = self._random_effects(groups, test, f"{self.measure}{of_test} by {self._column}")
        return replace(summary, _warnings=(*self._omission(test), *self.warnings))

    def _random_effects(self, groups: list[Any], test: int, subject: str) -> Heterogeneity:
        results = [self[group] for group in groups]
        outputs = self._across(groups, test)
        return summarize(
            [(result._at(test), result._sample.smallest_class) for result in results],
            self._whole._rows(outputs, tuple(map(repr, groups))),
            self._by_posterior(test),
            subject,
        )

    def _estimated(self, test: int) -> list[Any]:
        """Return the groups in which the test's value is identified."""
        return [group for group in self.groups if not np.isnan(self[group].estimates[test])]

    def _lacking(self, test: int) -> str:
        """List the groups that have no estimate of the test's value, or return ""."""
        estimated = self._estimated(test)
        lacking = [f"{group} (not identified)" for group in self.groups if group not in estimated]
        lacking += [f"{group} (see left_out)" for group in self.left_out]
        return listed(lacking) if lacking else ""

    def _omission(self, test: int) -> list[str]:
        """Return the warning that a random-effects summary lacks some groups, if it does."""
        if not (lacking := self._lacking(test)):
            return []
        return [
            f"The random-effects summary leaves out {lacking}, for want of an estimate. It "
            "describes only groups like the others."
        ]

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return a "pandas" or "polars" frame with a row for each subgroup and test.

        A subgroup that was left out has no numbers. The last rows, "adjusted", are the mean.
        """
        return make_frame(self._records(), library)

    def _records(self) -> list[dict[str, Any]]:
        keys = ("estimate", "standard_error", "low", "high")
        return [
            {"subgroup": title, "test": name}
            | {key: getattr(result._at(j), key) if result else np.nan for key in keys}
            for title, result in self._rows("adjusted")
            for j, name in enumerate(self.names)
        ]

    def _rows(self, mean: str = MEAN) -> list[tuple[str, IntervalResult | None]]:
        own = [(str(group), self[group]) for group in self.groups]
        return [*own, *((str(group), None) for group in self.left_out), (mean, self.adjusted)]

    def _position(self, group: Any) -> int:
        for position, own in enumerate(self.groups):
            if own is group:  # as in a table of them all, where matching names would be slow
                return position
        try:
            position = find_label(group, [*self.groups, *self.left_out], "subgroup")
        except ValueError as error:
            raise KeyError(str(error)) from None
        if position >= len(self.groups):
            reason = list(self.left_out.values())[position - len(self.groups)]
            raise KeyError(f"The subgroup {group!r} has no estimate. {reason}")
        return position

    def _outputs(self, group: Any) -> Array:
        """Return the (tests, outputs) matrix that picks one subgroup's tests."""
        n_tests = len(self.names)
        return np.eye(n_tests, len(self._whole.names), self._position(group) * n_tests)

    def _across(self, groups: Sequence[Any], test: int) -> Array:
        """Return the (groups, outputs) matrix that picks one test in each of these subgroups."""
        places = test + len(self.names) * np.array([self._position(group) for group in groups])
        return 1.0 * (places[:, None] == np.arange(len(self._whole.names)))

    def _ratios(self, a: Any, b: Any, odds: bool) -> IntervalResult:
        above, below = (self._outputs(group).argmax(axis=1) for group in (a, b))
        title = f"{self._column} = {a} over {b}"
        return self._with_warnings(
            self._whole._ratios(above, below, odds, self.names, title), (a, b)
        )

    def _with_warnings(self, comparison: IntervalResult, groups: tuple[Any, ...]) -> IntervalResult:
        """A comparison has the warnings of the whole study and of its own groups."""
        compared = [self._position(group) for group in groups]
        others = tuple(f"In {name}: " for g, name in enumerate(self.groups) if g not in compared)
        return replace(
            comparison, warnings=tuple(w for w in self.warnings if not w.startswith(others))
        )

    @property
    def _kind(self) -> str:
        """Such as "95% credible interval", if that is true of every row."""
        return min((result._kind for _, result in self._rows() if result), key=len)

    @property
    def _tests(self) -> range:
        """The positions of the tests that are shown."""
        return range(1 if self._one_value else len(self.names))

    def _by_posterior(self, test: int) -> bool:
        """Whether only a posterior compares the groups, so that a report gives no p-value."""
        whole = self._whole
        outputs = test + len(self.names) * np.arange(len(self.groups))
        credible = whole._route_of(outputs).strategy._credible and not whole._unidentified
        return self._equality is None and credible

    def _subject(self) -> str:
        return f"{self.measure} by {self._column}"

    def _answer(self) -> str:
        tests = self._tests
        if len(tests) <= _MOST_NAMED:
            sentences = [self._answer_for(j, "" if j else self._kind) for j in tests]
        else:
            sentences = [
                self._answer_for(0, self._kind),
                f"The table has the other {len(tests) - 1} tests.",
            ]
        if self.left_out:
            sentences.append(f"There is no estimate for {listed(list(self.left_out))}.")
        return " ".join([*sentences, *mention_of_warnings(len(self.warnings))])

    def _answer_for(self, test: int, kind: str) -> str:
        """State one test's value in each group, or the range of many, and how they compare."""
        rows = [(group, self[group]._at(test)) for group in self.groups]
        as_range = len(rows) > _MOST_NAMED and not self._whole._unidentified
        if as_range:
            rows = [end(rows, key=lambda row: row[1].estimate) for end in (min, max)]
        values = [
            f"{in_words(row, '' if i else kind)} for {self._column} = {group}"
            for i, (group, row) in enumerate(rows)
        ]
        text = f"The {in_sentence(self.measure)}"
        text += "" if self._one_value else f" of {self.names[test]}"
        text += f" ranged from {' to '.join(values)}" if as_range else f" was {listed(values)}"
        if len(self.groups) == 2:
            text += f", a difference of {in_words(self[self.groups]._at(test))}"
        elif len(self.groups) > 2 and not self._by_posterior(test):
            pvalue = pvalue_in_words(self.joint_test(test).pvalue)
            text += f" ({pvalue} in the test that all {len(self.groups)} groups are equal)"
        return f"{text}.{self._in_a_new_group(test)}"

    def _in_a_new_group(self, test: int) -> str:
        """Return a report's sentence on heterogeneity, if enough groups all have an estimate."""
        if len(self.groups) < ENOUGH_GROUPS or self._lacking(test):
            return ""
        try:
            summary = self._heterogeneity(test)
        except ValueError:  # some group has no standard error, which the warnings say
            return ""
        return (
            " If the groups are a sample of many, as sites are, expect a true value from "
            f"{summary._limits_in_words} in a new one ({100 * self._whole.confidence_level:g}% "
            "prediction interval, from a random-effects model)."
        )

    def _plots(self) -> list[dict[str, bool]]:
        """Return the options of `plot.subgroups` for each of a test's figures in a report."""
        return [{}]

    def _blocks(self) -> list[Block]:
        return [
            *self._table_blocks(),
            Figures("subgroups"),
            *warning_blocks(self.warnings),
            Heading("Technical notes"),
            *self._technical_notes(),
        ]

    def _table_blocks(self) -> list[Block]:
        """Return the heading, the table, and the few notes that bear on its conclusion."""
        conditions = self._whole._measure.conditions
        title = f"{self._subject()}{f' ({conditions})' if conditions else ''}, with {self._kind}s"
        return [Heading(title), self._table(), *self._cautions()[:_MOST_NOTES]]

    def _table(self) -> Table:
        tests = self._tests
        headings = [self.measure] if self._one_value else self.names
        sizes = [*(f"{size:.12g}" for size in self._sizes), *[""] * (len(self.left_out) + 1)]
        rows = [
            [title, size, *(format_estimate(result._at(j)) if result else "none" for j in tests)]
            for (title, result), size in zip(self._rows(), sizes, strict=True)
        ]
        rows += [[title, "", *cells] for title, cells in self._comparisons().items() if any(cells)]
        return Table(["Subgroup", "Subjects", *headings], rows)

    def _comparisons(self) -> dict[str, list[str]]:
        """Return the table's last rows, by title. A test has a p-value or a probability."""
        tests = self._tests
        rows = {}
        if len(self.groups) == 2:
            first, second = self.groups
            difference = self[first, second]
            rows[f"{first} - {second}"] = [format_estimate(difference._at(j)) for j in tests]
            rows["Probability of a difference > 0"] = [
                format_probability(difference._at(j)) if self._by_posterior(j) else ""
                for j in tests
            ]
        if len(self.groups) > 1:
            rows["All equal: p"] = [
                "" if self._by_posterior(j) else format_pvalue(self.joint_test(j).pvalue)
                for j in tests
            ]
        return rows

    def _cautions(self) -> list[str]:
        """Return the notes that may change what a reader concludes, the weightiest first."""
        cautions = [f"{group} has no estimate. {reason}" for group, reason in self.left_out.items()]
        if self._n_outside:
            cautions.append(f"{self._n_outside:.12g} subjects are in no subgroup.")
        return [*cautions, *self._whole._sample.caveats]

    def _technical_notes(self) -> list[str]:
        """Return how the intervals were made, and every note that is not under the table."""
        by_method: dict[str, list[str]] = {}
        for title, result in self._rows():
            if result:
                by_method.setdefault(result._methods, []).append(title)
        usual = max(by_method, key=lambda method: len(by_method[method]))
        del by_method[usual]
        cautions = self._cautions()
        notes = self._whole.notes if self._notes is None else self._notes
        return [
            *cautions[_MOST_NOTES:],
            f"Intervals: {usual}{', except as noted' if by_method else ''}.",
            *(f"By {method}: {', '.join(titles)}." for method, titles in by_method.items()),
            *(note for note in notes if note not in (*cautions, STATED_PRIOR)),
        ]
