"""A report as a Word file. python-docx is imported only when one is written."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from typing import Any

from .._tables import Answer, Equations, Flow, Heading, Table
from .parts import Part, Picture

# Lengths are in points. The text fits on both A4 and Letter paper.
_TEXT_WIDTH = 450
_TALLEST_PICTURE = 600
_MARGIN = 72
_TABLE_FONT = 9
_CHARACTER = 0.56 * _TABLE_FONT  # the width of a digit, which few letters pass
_CELL_PADDING = 20  # its margins, and room for bold or wide letters
_WRAPPED_TEXT = 22  # characters: a longer word may break, to make room for the numbers
_MOST_ROWS_ON_ONE_PAGE = 25

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def require_python_docx() -> None:
    try:
        import docx  # noqa: F401
    except ImportError as error:
        raise ImportError(
            'save_docx needs python-docx: pip install "rocmix[docx]". save_html needs nothing more.'
        ) from error


def word_file(title: str, parts: Sequence[Part]) -> bytes:
    """Return the content of the file."""
    from docx.shared import Pt

    document = _blank(title)
    for part in parts:
        if isinstance(part, Picture):
            _add_picture(document, part)
        elif isinstance(part, Table):
            for piece in _within_the_page(part):
                _add_table(document, piece)
        elif isinstance(part, Flow):
            _add_flow(document, part)
        elif isinstance(part, Heading):
            document.add_heading(_printable(part.text), level=1)
        elif isinstance(part, Answer):
            document.add_paragraph().add_run(_printable(part.text)).bold = True
        elif isinstance(part, Equations):
            paragraph = document.add_paragraph(_printable("\n".join(part.lines)))
            paragraph.paragraph_format.left_indent = Pt(18)
        elif part:
            document.add_paragraph(_printable(part))
    document.save(file := io.BytesIO())
    return file.getvalue()


def _printable(text: str) -> str:
    """Write out, as Python would, the characters that a Word file cannot hold."""
    return _NOT_IN_XML.sub(lambda found: ascii(found.group())[1:-1], text)


def _blank(title: str) -> Any:
    """Return a document with its title, in black, and with no author."""
    import docx
    from docx.shared import Pt, RGBColor

    document = docx.Document()
    properties = document.core_properties
    properties.title = _printable(title)[:255]
    properties.author = ""
    properties.comments = ""
    properties.created = properties.modified = datetime.now(timezone.utc)
    for section in document.sections:
        section.left_margin = section.right_margin = Pt(_MARGIN)

    sizes = {"Normal": 10, "Title": 17, "Heading 1": 11.5, "Caption": _TABLE_FONT}
    for name, size in sizes.items():
        style = document.styles[name]
        for inherited in style.element.xpath("./w:rPr/w:rFonts | ./w:pPr/w:pBdr"):
            inherited.getparent().remove(inherited)  # the theme's font, and the title's blue rule
        style.font.name = "Arial"
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_after = Pt(6)
    document.styles["Heading 1"].paragraph_format.space_before = Pt(14)
    document.styles["Caption"].font.bold = False

    cells = document.styles.add_style("Table text", document.styles["Normal"].type)
    cells.base_style = document.styles["Normal"]
    cells.font.size = Pt(_TABLE_FONT)
    cells.paragraph_format.space_before = cells.paragraph_format.space_after = Pt(1.5)
    document.add_heading(_printable(title), level=0)
    return document


def _add_picture(document: Any, picture: Picture) -> None:
    from docx.shared import Pt

    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    run = paragraph.add_run()
    shape = run.add_picture(io.BytesIO(picture.image))
    run.element.xpath(".//wp:docPr")[0].set("descr", _printable(picture.caption))  # alt text
    scale = min(1, Pt(_TEXT_WIDTH) / shape.width, Pt(_TALLEST_PICTURE) / shape.height)
    shape.width = int(scale * shape.width)
    shape.height = int(scale * shape.height)
    document.add_paragraph(_printable(picture.caption), style="Caption")


# Tables


def _widths(table: Table, wrapped: bool) -> list[float]:
    """Return each column's width. If `wrapped`, headings and long text break between words."""
    widths = []
    for position, heading in enumerate(table.header):
        longest = max((len(row[position]) for row in table.rows), default=0)
        if not wrapped:
            longest = max(longest, len(heading))
        elif position < table.n_left:
            words = (word for row in table.rows for word in row[position].split())
            longest = min(max(map(len, words), default=0), _WRAPPED_TEXT)
        longest_word = min(max(map(len, heading.split()), default=0), _WRAPPED_TEXT)
        widths.append(_CHARACTER * max(longest, longest_word) + _CELL_PADDING)
    return widths


def _fitted_widths(table: Table) -> list[float]:
    """Start from the wrapped widths, and share out the room that the page has left."""
    least = _widths(table, wrapped=True)
    wanted = [most - own for most, own in zip(_widths(table, wrapped=False), least, strict=True)]
    room = max(_TEXT_WIDTH - sum(least), 0)
    share = min(1, room / max(sum(wanted), 1))
    return [own + share * more for own, more in zip(least, wanted, strict=True)]


def _within_the_page(table: Table) -> Iterator[Table]:
    """Split a table that is too wide by its columns of numbers. Each piece repeats the names."""
    widths = _widths(table, wrapped=True)
    names = list(range(table.n_left))
    pieces = [list(names)]
    for position in range(table.n_left, len(widths)):
        too_wide = sum(widths[j] for j in [*pieces[-1], position]) > _TEXT_WIDTH
        if too_wide and pieces[-1] != names:
            pieces.append(list(names))
        pieces[-1].append(position)
    for columns in pieces:
        header, *rows = ([row[j] for j in columns] for row in (table.header, *table.rows))
        yield Table(header, rows, table.n_left)


def _add_table(document: Any, table: Table) -> None:
    """Add it as journals set one: a rule above, under the headings and below, and no other."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    grid = _grid(document, _fitted_widths(table))
    last = len(table.rows)
    for number, texts in enumerate((table.header, *table.rows)):
        row = grid.add_row()
        keep = last <= _MOST_ROWS_ON_ONE_PAGE and number < last
        if number == 0:
            _repeat_on_each_page(row)
        for position, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = _write(cell, text, keep_with_next=keep)
            paragraph.runs[0].bold = number == 0
            if position >= table.n_left:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if number == 0:
                _rule(cell, "top", "bottom")
            elif number == last:
                _rule(cell, "bottom")
    document.add_paragraph(style="Table text")


def _add_flow(document: Any, flow: Flow) -> None:
    """Add the diagram as a table of boxes and arrows, so that it can be edited."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    rows = []
    for position, step in enumerate(flow.steps):
        if position:
            rows.append(["↓", "→" if step.left else "", "\n".join(step.left)])
        rows.append(["\n".join(step.kept), "", ""])
    grid = _grid(document, [0.45 * _TEXT_WIDTH, 0.06 * _TEXT_WIDTH, 0.45 * _TEXT_WIDTH])
    for texts in rows:
        for cell, text in zip(grid.add_row().cells, texts, strict=True):
            _write(cell, text, keep_with_next=True).alignment = WD_ALIGN_PARAGRAPH.CENTER
            if text not in ("", "↓", "→"):
                _rule(cell, "top", "left", "bottom", "right")
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.CENTER
    document.add_paragraph(style="Table text")


def _grid(document: Any, widths: Sequence[float]) -> Any:
    from docx.shared import Pt

    grid = document.add_table(rows=0, cols=len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    return grid


def _write(cell: Any, text: str, keep_with_next: bool) -> Any:
    (paragraph,) = cell.paragraphs
    paragraph.style = "Table text"
    paragraph.paragraph_format.keep_with_next = keep_with_next
    paragraph.add_run(_printable(text))
    return paragraph


def _xml_of(cell: Any) -> Any:
    """Return a cell's XML element, as python-docx offers neither borders nor header rows."""
    return cell.paragraphs[0].paragraph_format.element.getparent()


def _repeat_on_each_page(row: Any) -> None:
    from docx.oxml import OxmlElement

    properties = OxmlElement("w:trPr")
    properties.append(OxmlElement("w:tblHeader"))
    _xml_of(row.cells[0]).getparent().insert(0, properties)


def _rule(cell: Any, *sides: str) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    _xml_of(cell).find(qn("w:tcPr")).append(borders)
