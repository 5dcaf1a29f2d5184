"""A report as one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .._tables import Block, Heading, block_html
from . import flow

# Each yields a summary's captions and SVG files. `plot` lies above this module, and adds its own.
ILLUSTRATORS: list[Callable[[Any], Iterable[tuple[str, bytes]]]] = []

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem;
  color: #111; background: #fff; overflow-wrap: anywhere }
.answer { font-size: 1.1rem; border-left: 3px solid; padding-left: 0.8rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin: 1.8rem 0 0.4rem }
table { border-collapse: collapse; display: block; overflow-x: auto; overflow-wrap: normal;
  font-variant-numeric: tabular-nums; margin: 0.6rem 0 }
th, td { padding: 0.2rem 0.7rem } td + td { white-space: nowrap }
thead { border-top: 2px solid; border-bottom: 1px solid } tbody { border-bottom: 2px solid }
figure { display: inline-block; vertical-align: top; margin: 0.8rem 1rem 0.8rem 0;
  max-width: 100%; break-inside: avoid }
img { max-width: 100% } figcaption { font-size: 0.85rem; color: #444; max-width: 21rem }
"""


def page(
    title: str,
    answer: str,
    steps: tuple[flow.Step, ...],
    results: Sequence[Block],
    figures: Iterable[tuple[str, bytes]],
    closing: Sequence[Block],
) -> str:
    """Return the page, with its parts in that order."""
    parts = [f'<p class="answer">{html.escape(answer)}</p>']
    if steps:
        parts += ["<h2>Subjects</h2>", flow.flow_html(steps)]
    parts += map(_block, results)
    if drawn := [_figure(number, *figure) for number, figure in enumerate(figures, start=1)]:
        parts += ["<h2>Figures</h2>", *drawn]
    parts += map(_block, closing)
    name = html.escape(title)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}</title><style>{_STYLE}{flow.STYLE}</style>"
    )
    body = "\n".join([f"<h1>{name}</h1>", *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def _block(block: Block) -> str:
    return (
        f"<h2>{html.escape(block.text)}</h2>" if isinstance(block, Heading) else block_html(block)
    )


def _figure(number: int, caption: str, svg: bytes) -> str:
    source, text = (
        f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}",
        html.escape(f"Figure {number}. {caption}"),
    )
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
