"""What a saved report holds, and in what order."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from .._tables import Answer, Block, Figures, Heading, Report
from .page import page
from .parts import Part, Picture
from .word import require_python_docx, word_file
from .works import cited


class Drawing(NamedTuple):
    caption: str
    image: Callable[[str], bytes]  # from the format, "svg" or "png", to the file


# By the name in a `Figures` block: from a report to its drawings. `plot` lies above, and fills it.
ILLUSTRATORS: dict[str, Callable[[Any], Iterable[Drawing]]] = {}


def mention_of_warnings(n_warnings: int) -> list[str]:
    """Return the sentence, if any, with which an answer ends."""
    number = "is a warning" if n_warnings == 1 else f"are {n_warnings} warnings"
    return [f"There {number} below, to read before this is used."] if n_warnings else []


class Document(Report):
    """A report that can be saved. The file has what is printed, and what only a page can show."""

    methods: str
    _appendix: tuple[Block, ...] = ()  # saved and not printed, as the priors that `methods` cites

    def _subject(self) -> str:
        """Return the default title."""
        raise NotImplementedError

    def _answer(self) -> str:
        """Return the answer to the study's question, in a sentence or two."""
        raise NotImplementedError

    def save_html(
        self, path: str | os.PathLike[str], figures: bool = True, *, title: str | None = None
    ) -> None:
        """Write the report as one HTML file.

        To what is printed, the file adds the answer in a sentence, the figures, the methods
        paragraph and its references. A summary that was pickled holds no subjects' rows, so it
        draws only its intervals.

        Parameters
        ----------
        path : str or path
        figures : bool, default=True
            They need matplotlib.
        title : str, optional
            The default names what was estimated.
        """
        text = page(self._chosen_title(title), list(self._parts(figures, "svg")))
        Path(path).expanduser().write_text(text, encoding="utf-8")

    def save_docx(
        self, path: str | os.PathLike[str], figures: bool = True, *, title: str | None = None
    ) -> None:
        """Write the report as a Word file, with tables that can be edited.

        It has the same content as `save_html`, and takes the same arguments. It needs python-docx,
        the extra ``docx``.
        """
        require_python_docx()
        content = word_file(self._chosen_title(title), list(self._parts(figures, "png")))
        Path(path).expanduser().write_bytes(content)

    def _saved_blocks(self) -> list[Block]:
        """Return what is saved after all that is printed."""
        return list(self._appendix)

    def _chosen_title(self, title: str | None) -> str:
        if title is not None and not isinstance(title, str):
            raise TypeError(f"title must be text; got {title!r}.")
        return title or self._subject()

    def _parts(self, figures: bool, image_format: str) -> Iterator[Part]:
        """Yield the file's parts in order, with the figures drawn and numbered."""
        blocks: list[Block] = [Answer(self._answer()), *self._blocks(), *self._saved_blocks()]
        if self.methods:
            blocks += [Heading("Methods paragraph"), self.methods]
        if works := cited(" ".join(block for block in blocks if isinstance(block, str))):
            blocks += [Heading("References"), *works]

        numbers = count(1)
        for block in blocks:
            if not isinstance(block, Figures):
                yield block
            elif figures:
                for caption, image in ILLUSTRATORS[block.name](block.of or self):
                    yield Picture(f"Figure {next(numbers)}. {caption}", image(image_format))
