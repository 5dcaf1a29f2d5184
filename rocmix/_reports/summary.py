"""The report of `summary`. It holds what `build.py` laid out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._documents import Document
from .._intervals import Interval, IntervalResult
from .._tables import Block, Equations, Heading, Table, make_frame
from .._types import Library
from .cutoffs import Rated
from .predictions import PredictionFigures

_RELEASED_KEYS = {"Probability free of disease": "Chance free"}  # in frames, by printed heading


@dataclass(frozen=True)
class Listed:
    """A result by its name in the report, for the frames and figures."""

    name: str
    result: IntervalResult
    tests: tuple[int, ...]  # that are shown; none for a prevalence
    leads: bool = False  # it is in the opening sentence

    def singles(self) -> list[tuple[str, Interval]]:
        result = self.result
        return [(result.names[j], result._at(j)) for j in self.tests] or [("", result._at(0))]

    def differences(self) -> list[tuple[str, Interval]]:
        pairs = (pair for pair in self.result._pairs() if set(pair) <= set(self.tests))
        return [(row.name, row) for row in (self.result._at(*pair) for pair in pairs)]


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Document):
    """A report on a fitted estimator. Print it, or call `save_html` or `save_docx`.

    Attributes
    ----------
    intervals : IntervalResult
        Of the measure that was asked for, or the first of several. By default it is the AUC or
        VUS, which a report on yes/no tests does not print.
    coarsened : IntervalResult or None
        For a mixture without labels, the intervals that allow for a slightly wrong model.
    dependent_errors : IntervalResult or None
        For `SemiparametricROC` with a fallible reference, the intervals of `ImperfectReferenceROC`.
    methods : str
        A paragraph for the paper, with citations, the version and the seed.

    Examples
    --------
    >>> from rocmix import EmpiricalROC
    >>> model = EmpiricalROC().fit([[1], [1], [0], [0]], [1, 0, 1, 0], [90, 20, 10, 380])
    >>> model.summary()
    The accuracy of x0
    The sensitivity was 0.900 ...
    """

    intervals: IntervalResult
    coarsened: IntervalResult | None = field(default=None, kw_only=True)
    methods: str = field(default="", kw_only=True)
    dependent_errors: IntervalResult | None = field(default=None, kw_only=True)
    _title: str = field(kw_only=True)
    _sentence: str = field(kw_only=True)  # the answer
    _content: tuple[Block, ...] = field(kw_only=True)
    _prints_answer: bool = field(default=True, kw_only=True)  # those of earlier releases do not

    # For the frames. The measures are by their frame's key, and the last are those to quote.
    _measures: Mapping[str, tuple[Listed, ...]] = field(kw_only=True)
    _others: tuple[IntervalResult, ...] = field(default=(), kw_only=True)  # each has a frame
    _tables: Mapping[str, Table] = field(kw_only=True)

    # For the figures.
    _estimator: Any = field(default=None, kw_only=True)
    _rated: tuple[Rated, ...] = field(default=(), kw_only=True)
    _curves_of: str | None = field(default=None, kw_only=True)  # which model's; None for no curves
    _predictions: PredictionFigures | None = field(default=None, kw_only=True)

    def _subject(self) -> str:
        return self._title

    def _answer(self) -> str:
        return self._sentence

    def _blocks(self) -> list[Block]:
        return list(self._content)

    def _printed(self) -> list[Table | Heading | Equations | str]:
        blocks = super()._printed()
        return [Heading(self._title), self._sentence, *blocks] if self._prints_answer else blocks

    def to_frames(self, library: Library = "pandas") -> dict[str, Any]:
        """Return the report's numbers as "pandas" or "polars" frames, by name.

        "measures" has a row for each measure and test, with the columns measure, test, estimate,
        low and high. A prevalence's test is "". "differences" has the same for each pair of
        tests. Both are from the estimator's own model; a rival's are in "coarsened_measures" or
        "dependent_errors_measures".

        "intervals", and any "coarsened" and "dependent_errors", are as `IntervalResult.to_frame`
        gives them. "tests", "classes" and any "populations" and "priors" describe the study.
        With covariates, "Odds ratio" has their odds ratios.
        """
        results = {
            "intervals": self.intervals,
            "coarsened": self.coarsened,
            "dependent_errors": self.dependent_errors,
        }
        results |= {each.measure: each for each in self._others}
        frames = {name: each.to_frame(library) for name, each in results.items() if each}
        records = {name: table.records() for name, table in self._tables.items()}
        for key, measures in self._measures.items():
            records[key] = _records((each.name, each.singles()) for each in measures)
        own = self._measures["measures"]
        records["differences"] = _records((each.name, each.differences()) for each in own)
        return frames | {key: make_frame(rows, library) for key, rows in records.items() if rows}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_estimator": None}


def _records(measures: Iterable[tuple[str, list[tuple[str, Interval]]]]) -> list[dict[str, Any]]:
    rows = {(name, test): row for name, own in measures for test, row in own}
    return [
        {"measure": name, "test": test, "estimate": row.estimate, "low": row.low, "high": row.high}
        for (name, test), row in rows.items()
    ]


def tables_among(blocks: Iterable[Block], **columns: str) -> dict[str, Table]:
    """Return by key the last table, if any, that has the key's column."""
    tables = [
        Table([_RELEASED_KEYS.get(name, name) for name in block.header], block.rows, block.n_left)
        for block in blocks
        if isinstance(block, Table)
    ]
    return {key: own for key, column in columns.items() for own in tables if column in own.header}
