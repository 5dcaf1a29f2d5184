"""How an `IntervalResult` is printed: its heading, its table, and the notes under that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from .._checks import Array
from .._tables import Block, Heading, Report, Table, format_pvalue, warning_blocks
from .base import IntervalMethod
from .bounds import methods_behind, range_note
from .formats import format_interval, format_optional, format_probability
from .interval import Interval
from .joint import JointTest, adjust
from .plan import STATED_PRIOR
from .traits import MeasureTraits, SampleTraits

MOST_COMPARED = 6  # tests whose differences are printed: seven have 21
BEST_FIT_NOTE = "The single best fit, which the attributes describe,"


class PrintedResult(Report, ABC):
    """The base of `IntervalResult`, which explains what is only declared here."""

    names: tuple[str, ...]
    measure: str
    confidence_level: float
    replicates: Array | None
    n_failed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _measure: MeasureTraits
    _sample: SampleTraits
    _subgroup: str
    _reference: int | None
    _family: float

    @abstractmethod
    def __iter__(self) -> Iterator[Interval]: ...

    @abstractmethod
    def joint_test(self) -> JointTest: ...

    @abstractmethod
    def _at(self, *positions: int) -> Interval: ...

    @abstractmethod
    def _pairs(self) -> list[tuple[int, int]]: ...

    @property
    @abstractmethod
    def _strategies(self) -> list[IntervalMethod]: ...

    @property
    @abstractmethod
    def _credible(self) -> bool: ...

    @property
    @abstractmethod
    def _why_unidentified(self) -> str: ...

    @property
    def _unidentified(self) -> bool:
        return bool(self._why_unidentified)

    def _blocks(self) -> list[Block]:
        details = " ".join(self._technical_notes(in_report=False))
        closing = [f"Method: {details}"] if details else []
        return [*self._table_blocks(), *warning_blocks(self.warnings), *closing]

    def _table_blocks(self) -> list[Block]:
        return [Heading(self._title()), self._table(), *self._key_notes()]

    def _title(self) -> str:
        title = self.measure
        if self._subgroup:
            title += f" for {self._subgroup},"
        title += f" with {self._kind}s: {self._methods}"
        if self._unidentified:
            return f"{title}, at the worst cases"
        if self.replicates is not None:
            title += f", {len(self.replicates)} replicates"
        if self.n_failed:
            title += f", {self.n_failed} failed"
        return title

    @property
    def _kind(self) -> str:
        """Such as "95% credible interval", if that is true of every row."""
        words = [f"{100 * self.confidence_level:g}%"]
        if self._family != 1:
            words.append("simultaneous")
        if all(strategy._credible for strategy in self._strategies) and not self._unidentified:
            words.append("credible")
        return " ".join([*words, "interval"])

    @property
    def _methods(self) -> str:
        strategies = self._strategies
        if self._unidentified:
            strategies = [method for row in self for method in methods_behind(row)]
        names = (method_name(strategy, self._measure.bounds) for strategy in strategies)
        return " and ".join(dict.fromkeys(names))

    def _printed_pairs(self) -> list[tuple[int, int]]:
        too_many = self._reference is None and len(self.names) > MOST_COMPARED
        return [] if too_many else self._pairs()

    def _printed_rows(self) -> list[Interval]:
        singles = map(self._at, range(len(self.names)))
        return [*singles, *(self._at(*pair) for pair in self._printed_pairs())]

    @property
    def _scale(self) -> str:
        return scale_of(self._measure.bounds)

    @property
    def _tests_chance(self) -> bool:
        """Without labels the tests define the classes, so even noise would beat chance."""
        return (
            self._measure.chance is not None
            and not self._measure.why_no_pvalue
            and not self._sample.unlabelled
        )

    def _evidence(self, rows: Sequence[Interval]) -> list[str]:
        """Return each printed row's `evidence_for`, as far as this table can show it."""
        kinds = [evidence_for(row, not self._unidentified) for row in rows]
        if not self._tests_chance:
            kinds[: len(self.names)] = [""] * len(self.names)
        if self._family != 1:  # a posterior probability has no simultaneous form
            return ["" if kind == "Probability" else kind for kind in kinds]
        return kinds

    def _table(self) -> Table:
        rows = self._printed_rows()
        n_adjusted = len(self._printed_pairs()) if self._family == 1 else 0
        evidence = evidence_columns(rows, self._evidence(rows), n_adjusted)
        cells = [
            [row.name, *format_interval(row), *own]
            for row, *own in zip(rows, *evidence.values(), strict=True)
        ]
        return Table(
            [self._measure.row.capitalize(), "Estimate", "SE", "Interval", *evidence], cells
        )

    @property
    def _caveats(self) -> list[str]:
        """The notes that must stand under the table."""
        return [note for note in self.notes if note in self._sample.caveats]

    def _key_notes(self) -> list[str]:
        """Return the notes that change what a reader should conclude: at most three."""
        overall = ""
        if self._unidentified:
            overall = (
                f"{range_note(self._printed_rows())} {self._why_unidentified} Verifying a random "
                "sample of them would give an estimate."
            )
        elif len(self._pairs()) > 1 and not self._credible:
            joint = self.joint_test()
            overall = (
                f"All tests equal: chi-square {joint.statistic:.2f} on {joint.df} degrees of "
                f"freedom, p {format_pvalue(joint.pvalue)}."
            )
        notes = (" ".join(self._legend()), overall, " ".join(self._caveats))
        return [note for note in notes if note]

    def _legend(self) -> Iterator[str]:
        """Yield the sentences that say how to read the table."""
        headings = self._evidence(self._printed_rows())
        nulls = []
        if self._tests_chance:
            meaning = self._measure.null_name and f" ({self._measure.null_name})"
            nulls.append(f"{self._measure.chance:.3g}{meaning} for a {self._measure.row}")
        if self._printed_pairs():
            nulls.append("0 for a difference")
        if "p" in headings:
            yield f"p is two-sided, against {' and '.join(nulls)}."
        if "Probability" in headings:
            yield f"Probability is the posterior probability above {' and '.join(nulls)}."
        if self._measure.why_no_pvalue:
            yield self._measure.why_no_pvalue
        n_pairs = len(self._pairs())
        if self._family != 1:
            yield f"The limits are simultaneous over {len(self.names) + n_pairs} rows."
        if n_pairs and not self._printed_pairs():
            yield f"The {n_pairs} differences between tests are not printed. Their frame has them."

    def _technical_notes(self, in_report: bool = True) -> list[str]:
        """Return the details of the method. A report says nothing of fitted attributes."""
        notes = [note for note in self.notes if note not in (*self._sample.caveats, STATED_PRIOR)]
        if in_report:
            notes = [note for note in notes if not note.startswith(BEST_FIT_NOTE)]
        return [*notes, *monte_carlo_note([self])]


def monte_carlo_note(results: Sequence[PrintedResult]) -> list[str]:
    """Return a sentence on the printed credible limits of all the results, if they have any."""
    rows = [row for result in results if result._credible for row in result._printed_rows()]
    if not rows:
        return []
    error = np.nanmax([row.monte_carlo_error() for row in rows])
    return [f"The Monte Carlo error of a limit is at most {error:.1g}."]


def pvalues(rows: Sequence[Interval]) -> Array:
    """Return the (rows,) two-sided p-values, with NaN where there is no null value."""
    return np.array([np.nan if row._null is None else row.pvalue() for row in rows])


def evidence_for(row: Interval, identified: bool) -> str:
    """Return the heading of the column that sets a row against its null value, or "" for none."""
    if row._null is None:
        return ""
    return "Probability" if row._method._credible and identified else "p"


def evidence_columns(
    rows: Sequence[Interval], kinds: Sequence[str], n_adjusted: int = 0
) -> dict[str, list[str]]:
    """Return the cells by heading, given each row's `evidence_for`.

    The last `n_adjusted` rows also get Holm's p-values.
    """
    columns = {}
    has_p = np.array(kinds) == "p"
    if has_p.any():
        raw = pvalues(rows)
        columns["p"] = list(map(format_optional, np.where(has_p, raw, np.nan)))
        if n_adjusted > 1 and has_p[-n_adjusted:].any():
            holm = np.full(len(rows), np.nan)
            holm[-n_adjusted:] = adjust(raw[-n_adjusted:], "holm")
            columns["Holm p"] = list(map(format_optional, np.where(has_p, holm, np.nan)))
    if "Probability" in kinds:
        columns["Probability"] = [
            format_probability(row) if kind == "Probability" else ""
            for row, kind in zip(rows, kinds, strict=True)
        ]
    return columns


def scale_of(bounds: tuple[float, float]) -> str:
    """Return what `scale="logit"` comes to for a value within these bounds."""
    low, high = np.isfinite(bounds)
    return "logit" if low and high else "log" if low else "linear"


def method_name(strategy: IntervalMethod, bounds: tuple[float, float]) -> str:
    return strategy._describe().replace("(logit scale)", f"({scale_of(bounds)} scale)")
