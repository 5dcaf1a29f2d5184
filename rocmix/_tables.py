"""The blocks of a report, as plain text and as HTML, and data frames."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw

from ._checks import check_choice
from ._storage import Stored

_WIDTH = 88
_NARROWEST = 20  # characters in a column of text that is wrapped


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_left: int = 1  # leading columns of text; the rest are numbers

    def records(self) -> list[dict[str, Any]]:
        """Return the rows by their headings, with plain numbers as floats."""

        def read(position: int, cell: str) -> Any:
            number = position >= self.n_left and re.fullmatch(r"[-+\d.e]+", cell)
            return float(cell) if number else cell

        rows = ([read(*each) for each in enumerate(row)] for row in self.rows)
        return [dict(zip(self.header, row, strict=True)) for row in rows]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Equations:
    """Lines that keep their breaks."""

    lines: tuple[str, ...]


@dataclass(frozen=True)
class Answer:
    """The sentence with which a saved report opens."""

    text: str


class Step(NamedTuple):
    """Those who go on, and those who leave on the way there. Each is a title and its details."""

    kept: tuple[str, ...]
    left: tuple[str, ...] = ()


@dataclass(frozen=True)
class Flow:
    """A flow diagram of the subjects. Only a saved report shows it."""

    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Figures:
    """The place of figures, by their name in `ILLUSTRATORS`. Only a saved report draws them."""

    name: str
    of: Any = None  # the report to draw, if that is a part of the one that is saved


Block = Table | Heading | Equations | Answer | Flow | Figures | str


class Report(Stored):
    """Shown as text in a terminal and as HTML in a notebook, from one list of blocks."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _printed(self) -> list[Table | Heading | Equations | str]:
        return [each for each in self._blocks() if not isinstance(each, Answer | Flow | Figures)]

    def __repr__(self) -> str:
        return "\n".join(map(_text, self._printed())).strip("\n")

    def to_html(self) -> str:
        """Return the report as an HTML fragment."""
        return f'<div class="rocmix">{"".join(map(block_html, self._printed()))}</div>'

    def _repr_html_(self) -> str:
        return self.to_html()


def warning_blocks(warnings: Iterable[str]) -> list[Block]:
    return [f"Warning: {warning}" for warning in warnings]


def format_pvalue(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def pvalue_in_words(p: float) -> str:
    """Return such as "p = 0.032" or "p < 0.001"."""
    return f"p = {format_pvalue(p)}".replace("= <", "< ")


def make_frame(records: Sequence[dict[str, Any]], library: str) -> Any:
    check_choice("library", library, ("pandas", "polars"))
    columns = {key: [record[key] for record in records] for key in records[0]}
    try:
        return nw.from_dict(columns, backend=library).to_native()  # type: ignore[arg-type]
    except ImportError as error:
        raise ImportError(f"to_frame needs {library}: pip install {library}") from error


def _text(block: Table | Heading | Equations | str) -> str:
    if isinstance(block, Heading):
        return f"\n{block.text}"
    if isinstance(block, Equations):
        return "\n".join(f"    {line}" for line in block.lines)
    if isinstance(block, str):
        return textwrap.fill(block, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    rows = _wrapped(block) if block.n_left >= len(block.header) else block.rows
    widths = [max(map(len, column)) for column in zip(block.header, *rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if i < block.n_left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (block.header, ["-" * width for width in widths], *rows)
    ]
    return "\n".join(lines)


def _wrapped(table: Table) -> list[Sequence[str]]:
    """Return the lines of a table that is all text, with its widest columns broken to fit."""
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > _WIDTH and max(widths) > _NARROWEST:
        widths[widths.index(max(widths))] -= 1
    lines: list[Sequence[str]] = []
    for row in table.rows:
        cells = [
            textwrap.wrap(cell, width or 1, subsequent_indent=" ", break_long_words=False)
            for cell, width in zip(row, widths, strict=True)
        ]
        lines += zip_longest(*cells, fillvalue="")
    return lines


def _escape(text: str) -> str:
    # A span of its own stops notebooks from reading two dollar signs as mathematics.
    return (
        html.escape(text).replace("$", "<span>$</span>")
        if text.count("$") > 1
        else html.escape(text)
    )


def block_html(block: Table | Heading | Equations | str) -> str:
    if isinstance(block, Equations):
        return "<pre>{}</pre>".format(_escape("\n".join(block.lines)))
    if isinstance(block, Heading):
        return f"<p><strong>{_escape(block.text)}</strong></p>"
    if isinstance(block, str):
        return f"<p>{_escape(block)}</p>"

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left" if i < block.n_left else "right" for i in range(len(cells))]
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side}">{_escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
        )

    body = "".join(row(cells, "td") for cells in block.rows)
    return f"<table><thead>{row(block.header, 'th')}</thead><tbody>{body}</tbody></table>"
