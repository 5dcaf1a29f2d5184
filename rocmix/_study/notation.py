"""A column has one way of writing numbers. Work it out in `fit`, and keep it for prediction."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._findings import Finding
from .._rounding import with_true_zeros
from .cells import Cell, means_negative, read_cell, simplified
from .columns import distinct, is_missing, plain

IN_WORDS = 2  # the size of a side whose limit is not given, as in "<LOD"

_BEYOND = 1e-12  # of a limit: "<0.5" must sort below a measured 0.5
_LARGEST_VALUE = 1e150  # its square must stay finite
_LEAST_RECIPROCAL = 8  # among titres, a smaller bare number may be a score or a fraction
_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*")
_MARKS = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Notation:
    decimal: str | None = None  # "." or ",", once the column has shown which
    unit: str = ""
    titres: bool = False  # "1:160" is 160
    ends: tuple[float, float] | None = None  # what words such as "ND" and "TNTC" are read as

    def write(self, value: float) -> str:
        """Return a value with a decimal point, and without the unit."""
        number = np.format_float_positional(value, 5, fractional=False, trim="-")
        number = f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else number
        number = number if len(number) <= 12 else f"{value:.4g}"
        return f"1:{number}" if self.titres and value else number


class Numbers(NamedTuple):
    values: Array  # (rows,) with NaN for a missing result, and a limit moved just beyond itself
    sides: Array | None  # (rows,) ±1 at a stated limit and ±IN_WORDS for words; None if all are 0
    notation: Notation
    findings: tuple[Finding, ...] = ()


def read_numbers(values: Array, name: str, known: Notation | None = None) -> Numbers:
    """Read a column. Give the notation of the fit to read new rows, or else it is worked out."""
    if values.dtype.kind in "biuf":
        if values.dtype == np.float16:  # so coarse that 5.7 would not stay at its threshold
            values = values.astype(str)
        read = Numbers(values.astype(float, copy=False), None, known or Notation())
    else:
        read = _Text(values.astype(object, copy=False), name).read(known or Notation())
    ends = float(np.fmin.reduce(read.values)), float(np.fmax.reduce(read.values))
    if max(-ends[0], ends[1]) > _LARGEST_VALUE:
        row = int((np.abs(read.values) > _LARGEST_VALUE).argmax())
        raise ValueError(
            f"Column {name!r} holds {values[row]} in row {row}, which is infinity or too large. "
            "If it comes from log(0), use power_transform='yeo-johnson' on the raw values. If it "
            "is past a limit, write that, as in '<0.5' or '>250'."
        )
    if known:
        return read
    ends = _past(ends, read.values, read.sides)
    return read._replace(notation=replace(read.notation, ends=ends))


def read_amounts(
    values: Array,
    name: str,
    duty: str,
    known: Notation | None = None,
    *,
    shares: bool = False,
    remedy: str = "",
) -> Numbers:
    """Read (rows,) weights, counts or chances, which are written as results are but have no limit.

    `duty` ends "{name!r} must ...". Only `shares` may have a unit, which is the percent sign.
    """
    if values.dtype.kind in "biuf":
        return Numbers(values.astype(float), None, known or Notation())
    for value in distinct(values)[0]:
        if not _is_amount(value, ("", "%") if shares else ("",)):
            row = next(row for row, own in enumerate(values) if str(plain(own)) == str(value))
            raise ValueError(
                f"{name!r} must {duty}, in numbers, but row {row} holds {value!r}.{remedy}"
            )
    read = _Text(values.astype(object, copy=False), name).read(known or Notation())
    return read._replace(values=read.values / 100) if read.notation.unit else read


def _is_amount(value: Any, units: tuple[str, ...]) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        cell = read_cell(value) if isinstance(value, str) else None
        return value is None or bool(cell and not (cell.side or cell.titre) and cell.unit in units)
    return True


def _past(ends: tuple[float, float], values: Array, sides: Array | None) -> tuple[float, float]:
    """Return values below and above every measured one. An end that is a limit is one already."""
    low, high = (
        end if sides is not None and (side * sides[values == end] > 0).any() else beyond(end, side)
        for side, end in zip((-1, 1), ends, strict=True)
    )
    return float(low), float(high)


def beyond(limit: float, side: int) -> float:
    """Return the number that stands for a result on one side of a limit."""
    return limit + side * _BEYOND * (abs(limit) or 1) if math.isfinite(limit) else limit


class _Text:
    """A column of objects: its plain numbers, and each distinct text that needs more than float."""

    def __init__(self, values: Array, name: str) -> None:
        self.values = values
        self.name = name
        self.rows: dict[str, list[int]] = {}
        try:
            self.plain = values.astype(float)
        except (TypeError, ValueError):
            self.plain = np.array([self._plain(*each) for each in enumerate(values)])
        self.plain = with_true_zeros(self.plain)
        self.point = self._find_point()
        if self.point is None or self.rows:
            self._set_aside_thousands()
        self.cells = {text: self._cell(text) for text in self.rows}
        self.numerals = {text: cell for text, cell in self.cells.items() if cell.values}

    def read(self, known: Notation) -> Numbers:
        decimal, findings = (known.decimal, ()) if known.decimal else self._decimal_mark()
        notation = Notation(decimal, self._unit(known), self._titres(known), known.ends)
        if not self.cells:
            return Numbers(self.plain, None, notation)
        findings += self._percent_limits(decimal or ".")
        values = self.plain.copy()
        sides = np.zeros(len(self.plain), np.int8)
        for text, cell in self.numerals.items():
            value = cell.values.get(decimal or ".", next(iter(cell.values.values())))
            values[self.rows[text]] = beyond(value, cell.side)
            sides[self.rows[text]] = cell.side
        self._place_words(values, sides, known.ends)
        return Numbers(values, sides if sides.any() else None, notation, findings)

    # Cells

    def _plain(self, row: int, value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError) as error:
            if isinstance(value, str) and value.strip():
                self.rows.setdefault(value, []).append(row)
            elif not is_missing(value):
                advice = f": {error}. Replace it with a number"
                if isinstance(value, (date, timedelta)):
                    advice = ". Turn a date or a duration into a number, such as an age or days"
                raise TypeError(
                    f"Column {self.name!r} holds {value!r} in row {row}{advice}."
                ) from None
            return np.nan

    def _plain_texts(self) -> Iterator[tuple[int, str]]:
        """Yield the texts with a point that `float` could read."""
        for row, value in enumerate(self.values):
            if isinstance(value, str) and "." in value and value not in self.rows:
                yield row, value

    def _find_point(self) -> str | None:
        """Return a plain number whose point can only be a decimal one, as in "3.5"."""
        texts = (text for _, text in self._plain_texts())
        return next((text for text in texts if not _MAYBE_THOUSANDS.fullmatch(text)), None)

    def _set_aside_thousands(self) -> None:
        for row, text in list(self._plain_texts()):
            if _MAYBE_THOUSANDS.fullmatch(text):
                self.rows.setdefault(text, []).append(row)
                self.plain[row] = np.nan

    def _cell(self, text: str) -> Cell:
        if cell := read_cell(text):
            return cell
        if text.strip().casefold() == "undetermined":
            raise ValueError(
                f"{self._holds(text)}. If it is a Ct past the last cycle, write that cycle as a "
                f"limit, as in '>40'. If the test failed, pass missing_codes=[{text!r}]."
            )
        raise self._unreadable(text)

    def _holds(self, text: str) -> str:
        return f"Column {self.name!r} holds the text {str(text)!r} in row {self.rows[text][0]}"

    def _unreadable(self, text: str) -> ValueError:
        return ValueError(
            f"{self._holds(text)}, which is not a number. If the results are words, give their "
            "order in levels=[...], least diseased first, or make the column a categorical with "
            "ordered=True. If it is past a limit of the assay, write that, as in '<0.5' or '>250'. "
            f"Only if there was no result, pass missing_codes=[{str(text)!r}]."
        )

    # The column's way of writing

    def _decimal_mark(self) -> tuple[str | None, tuple[Finding, ...]]:
        """Return the mark, and any finding. Cells such as "3.5" and "0,5" settle it."""
        shown = {next(iter(c.values)): t for t, c in self.numerals.items() if len(c.values) == 1}
        shown |= {".": self.point} if self.point else {}
        open_texts = [text for text, cell in self.numerals.items() if cell.ambiguous]
        self._refuse_stray_comma(shown)
        if not open_texts:
            return next(iter(shown)) if len(shown) == 1 else None, ()
        if len(shown) == 2:
            beside = f", beside both {shown['.']!r} and {shown[',']!r}"
            raise self._ambiguity_error(open_texts[0], beside)
        if not shown:
            return self._mark_from_sizes(open_texts)
        (decimal,) = shown
        (other,) = set(_MARKS) - {decimal}
        measured = [text for text in open_texts if not self.cells[text].side]
        if not measured and self._oversteps(decimal) and not self._oversteps(other):
            raise self._ambiguity_error(open_texts[0], ", with measured results beyond it")
        return decimal, ()

    def _refuse_stray_comma(self, shown: dict[str, str]) -> None:
        """Beside decimal points, "1,5" may be two results. A limit such as "<0,5" is not."""
        limits = (cell for cell in self.numerals.values() if cell.side)
        if "," not in shown or any(list(cell.values) == [","] for cell in limits):
            return
        if "." in shown or any(isinstance(v, float) and not math.isnan(v) for v in self.values):
            raise ValueError(
                f"{self._holds(shown[','])}, and other results have a decimal point. Write the "
                "column with one decimal mark."
            )

    def _mark_from_sizes(self, open_texts: list[str]) -> tuple[str, tuple[Finding, ...]]:
        """Every mark has three digits after it. Let the limits decide, or the whole numbers.

        Beside "950", "1.200" is 1200: whoever left the decimals off one would not keep two zeros.
        """
        example = open_texts[0]
        digits = [self.cells[text].digits for text in open_texts]
        marks = {each[-4] for each in digits}
        if len(marks) > 1:
            raise self._ambiguity_error(example, ", beside numbers with the other mark")
        (mark,) = marks
        (other,) = set(_MARKS) - marks
        if self._oversteps(mark) != self._oversteps(other):
            if not self._oversteps(mark):
                return mark, ()
            sure = mark == "," or all(each.endswith("00") for each in digits)
            return other, () if sure else self._ambiguity_finding(example, other)
        bare = [c.values["."] for c in self.numerals.values() if not c.marked and not c.side]
        whole = np.unique(np.abs([*self.plain, *bare]))
        whole = whole[(whole > 0) & (whole == np.rint(whole))]
        thousands = len(whole) >= (1 if any(each.endswith("0") for each in digits) else 3)
        if mark == ",":
            if not thousands:
                raise self._ambiguity_error(example, "")
            return other, ()
        decimal = other if thousands and whole.max() >= 100 else mark
        unmarked = len(whole) or not all(cell.marked for cell in self.numerals.values())
        return decimal, self._ambiguity_finding(example, decimal) if unmarked else ()

    def _ambiguity_finding(self, text: str, decimal: str) -> tuple[Finding]:
        return (
            Finding(
                f"{self._holds(text)}. Its point may mark decimals or thousands, and it was read "
                f"as {self.cells[text].values[decimal]:g}.",
                "If that is wrong, pass the column as numbers.",
            ),
        )

    def _oversteps(self, decimal: str) -> bool:
        """Whether, with this mark, a measured result lies beyond all the limits on one side."""
        cells = [cell for cell in self.numerals.values() if decimal in cell.values]
        measured = np.array([*self.plain, *(c.values[decimal] for c in cells if not c.side)])
        for side in (-1, 1):
            limits = [side * cell.values[decimal] for cell in cells if cell.side == side]
            if limits and (side * measured > max(limits)).any():
                return True
        return False

    def _ambiguity_error(self, text: str, beside: str) -> ValueError:
        return ValueError(
            f"{self._holds(text)}{beside}. Its {_MARKS[self.cells[text].digits[-4]]} may mark "
            "decimals or thousands. Write the column with one decimal mark, and none for thousands."
        )

    def _unit(self, known: Notation) -> str:
        """A bare number shares the unit of the others, unless that could be a multiplier."""
        written = known.unit
        for text, cell in self.numerals.items():
            own = " ".join(text.split()).replace(" / ", "/")[-len(cell.unit) :] if cell.unit else ""
            written = written or own
            if own and simplified(own) != simplified(written):
                raise ValueError(
                    f"{self._holds(text)}, and other results are in {written}. Convert them all "
                    "to one unit."
                )
        measured = [text for text, cell in self.numerals.items() if not cell.side]
        scaled = [text for text in measured if len(self.cells[text].unit) == 1]
        bare = any(not self.cells[text].unit for text in measured)
        if scaled and (bare or np.nan_to_num(self.plain).any()):
            raise ValueError(
                f"{self._holds(scaled[0])}, beside numbers with no unit, which may be on another "
                "scale. Convert them all to one unit."
            )
        return written

    def _percent_limits(self, decimal: str) -> tuple[Finding, ...]:
        """A spreadsheet shows 0.1 as 10%, so beside "<5%" a bare number may be a fraction."""
        limits = {t: c for t, c in self.numerals.items() if c.side and c.unit in ("%", "‰")}
        if not limits:
            return ()
        bare = [c.values.get(decimal, np.nan) for c in self.numerals.values() if not c.unit]
        numbers = np.abs(np.append(self.plain, bare))
        numbers = numbers[numbers > 0]
        if not len(numbers) or np.median(numbers) > 1:
            return ()
        remedy = "Convert them all to one unit."
        findings = []
        for text, cell in limits.items():
            limit = max(cell.values.values())
            reason = f"{self._holds(text)}, beside numbers with no unit, which may be fractions."
            if cell.side < 0 and numbers.min() < limit:
                raise ValueError(f"{reason} {remedy}")
            if cell.side > 0 and numbers.max() <= 1 < limit:
                findings.append(Finding(f"{reason} They were read as {cell.unit}.", remedy))
        return tuple(findings[:1])

    def _titres(self, known: Notation) -> bool:
        """Among titres, a bare number can only be 0 or the reciprocal of a dilution."""
        titres = [text for text, cell in self.numerals.items() if cell.titre]
        if not titres:
            return known.titres
        others = [cell for cell in self.numerals.values() if not cell.titre]
        bare = np.array([*self.plain, *(max(cell.values.values()) for cell in others)])
        bare = bare[~np.isnan(bare) & (bare != 0)]
        odd = (bare < _LEAST_RECIPROCAL) | (bare != np.rint(bare))
        if odd.any() or any(cell.unit for cell in others):
            raise ValueError(
                f"{self._holds(titres[0])}, which is a titre, beside results that are not. Write "
                "them all as titres, or all as numbers."
            )
        return True

    def _place_words(self, values: Array, sides: Array, ends: tuple[float, float] | None) -> None:
        """Put each word for a result out of range past every number, in place."""
        words = {text: cell.side for text, cell in self.cells.items() if not cell.values}
        if not words:
            return
        if ends is None or np.isnan(ends[0]):
            if not np.isfinite(values).any():
                raise self._unreadable(next(iter(words)))
            ends = np.nanmin(values), np.nanmax(values)
            if ends[0] == ends[1] and any(map(means_negative, words)):  # as in "neg" and 1
                raise self._unreadable(next(iter(words)))
            ends = _past(ends, values, sides)
        for text, side in words.items():
            values[self.rows[text]] = ends[side > 0]
            sides[self.rows[text]] = side * IN_WORDS
