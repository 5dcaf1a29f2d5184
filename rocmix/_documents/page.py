"""A report as one HTML file, which needs no other."""

from __future__ import annotations

import base64
import html
from collections.abc import Sequence

from .._tables import Answer, Flow, Heading, block_html
from .parts import Part, Picture

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem;
  color: #111; background: #fff; overflow-wrap: anywhere }
.answer { font-size: 1.1rem; border-left: 3px solid; padding-left: 0.8rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin: 1.8rem 0 0.4rem }
table { border-collapse: collapse; display: block; overflow-x: auto; overflow-wrap: normal;
  font-variant-numeric: tabular-nums; margin: 0.6rem 0 }
th, td { padding: 0.2rem 0.7rem; vertical-align: top } td[style*="right"] { white-space: nowrap }
thead { border-top: 2px solid; border-bottom: 1px solid } tbody { border-bottom: 2px solid }
pre { font: inherit; white-space: pre-wrap; margin-left: 1.5rem }
figure { display: inline-block; vertical-align: top; margin: 0.8rem 1rem 0.8rem 0;
  max-width: 100%; break-inside: avoid }
img { max-width: 100% } figcaption { font-size: 0.85rem; color: #444; max-width: 21rem }
.flow { display: grid; grid-template-columns: minmax(0, 19rem) 2rem minmax(0, 19rem);
  align-items: center; text-align: center; font-size: 0.9rem; break-inside: avoid }
.flow .box { border: 1px solid; padding: 0.3rem 0.6rem } .flow .main { grid-column: 1 }
"""


def page(title: str, parts: Sequence[Part]) -> str:
    """Return the text of the file."""
    name = html.escape(title)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}</title><style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{name}</h1>", *map(_part, parts)])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def _part(part: Part) -> str:
    if isinstance(part, Picture):
        return _figure(part)
    if isinstance(part, Flow):
        return _flow(part)
    if isinstance(part, Heading):
        return f"<h2>{html.escape(part.text)}</h2>"
    if isinstance(part, Answer):
        return f'<p class="answer">{html.escape(part.text)}</p>'
    return block_html(part)


def _figure(picture: Picture) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.image).decode()}"
    text = html.escape(picture.caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _flow(flow: Flow) -> str:
    def box(lines: tuple[str, ...], place: str = "") -> str:
        return f'<div class="box{place}">{"<br>".join(map(html.escape, lines))}</div>'

    parts = []
    for position, step in enumerate(flow.steps):
        if position:
            parts.append('<div class="main">&darr;</div>')
        if step.left:
            parts += ["<div>&rarr;</div>", box(step.left)]
        parts.append(box(step.kept, " main"))
    return f'<div class="flow">{"".join(parts)}</div>'
