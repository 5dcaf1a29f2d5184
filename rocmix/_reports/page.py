"""A report as one HTML file: the answer in a sentence, the flow of subjects, and the figures."""

from __future__ import annotations

import base64
import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from .._checks import Array
from .._intervals import Interval, IntervalResult
from .._intervals.formats import format_numbers
from .._study import Study
from .._tables import Block, Heading, block_html
from .description import class_name, listed
from .paper import measure_in_words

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
_MOST_NAMED = 4  # tests in the opening sentence; more are given as a range
_FLOW_STYLE = """
.flow { display: grid; grid-template-columns: minmax(0, 19rem) 2rem minmax(0, 19rem);
  align-items: center; text-align: center; font-size: 0.9rem; break-inside: avoid }
.flow .box { border: 1px solid; padding: 0.3rem 0.6rem } .flow .main { grid-column: 1 }
"""


def page(
    title: str,
    answer: str,
    steps: tuple[Step, ...],
    results: Sequence[Block],
    figures: Iterable[tuple[str, bytes]],
    closing: Sequence[Block],
) -> str:
    """Return the page, with its parts in that order."""
    parts = [f'<p class="answer">{html.escape(answer)}</p>']
    if steps:
        parts += ["<h2>Subjects</h2>", _flow_html(steps)]
    parts += map(_block, results)
    if drawn := [_figure(number, *figure) for number, figure in enumerate(figures, start=1)]:
        parts += ["<h2>Figures</h2>", *drawn]
    parts += map(_block, closing)
    name = html.escape(title)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}</title><style>{_STYLE}{_FLOW_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{name}</h1>", *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def _block(block: Block) -> str:
    return (
        f"<h2>{html.escape(block.text)}</h2>" if isinstance(block, Heading) else block_html(block)
    )


def _figure(number: int, caption: str, svg: bytes) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    text = html.escape(f"Figure {number}. {caption}")
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def answer(result: IntervalResult, n_warnings: int, allowing_for: str = "") -> str:
    """State each test's value, or the range of many, and the difference between two."""
    rows = [result._at(j) for j in range(len(result.names))]
    measure = measure_in_words(result)
    kind = f"{result._kind} "  # named with the first interval alone
    if result.measure.startswith("Prevalence"):  # it is the same for every test
        text = f"The {measure} was {_value(rows[0], kind)}"
    elif len(rows) <= _MOST_NAMED or result._unidentified:
        each = [f"{_value(row, kind if row is rows[0] else '')} for {row.name}" for row in rows]
        text = f"The {measure} was {listed(each)}"
    else:
        least = min(rows, key=lambda row: row.estimate)
        most = max(rows, key=lambda row: row.estimate)
        text = (
            f"Over {len(rows)} tests, the {measure} ran from {_value(least, kind)} for "
            f"{least.name} to {_value(most)} for {most.name}"
        )
    if len(rows) == 2 and result._pairs():
        text += f", a difference of {_value(result._at(0, 1))}"
    if allowing_for:
        text += f", allowing for {allowing_for}"
    sentences = [f"{text}."]
    if n_warnings:
        count = "is a warning" if n_warnings == 1 else f"are {n_warnings} warnings"
        sentences.append(f"There {count} below, to read before this is used.")
    return " ".join(sentences)


def _value(row: Interval, kind: str = "") -> str:
    _, estimate, _, limits = format_numbers(vars(row) | {"test": ""})
    return f"{estimate} ({kind}{limits[1:].replace(', ', ' to ')}"


class Step(NamedTuple):
    """Those who go on, and those who leave on the way there. Each is a title and its details."""

    kept: tuple[str, ...]
    left: tuple[str, ...] = ()


def flow_of(study: Study) -> tuple[Step, ...]:
    """Return who was included, dropped and verified, for the diagram that STARD asks for."""

    def box(title: str, total: float, by_class: Array | None = None) -> tuple[str, ...]:
        if by_class is None or not by_class.any():
            return (f"{title}: {total:,.12g}",)
        pairs = zip(study.classes.tolist(), by_class, strict=True)
        return f"{title}: {total:,.12g}", "; ".join(
            f"{class_name(k)}: {size:,.12g}" for k, size in pairs
        )

    used = float(study.subjects.sum())
    verified = study.verified_sizes
    lost = None if study.tally is None else study.tally.dropped[1:]
    steps = [
        Step(box("In the data", used + study.n_dropped)),
        Step(box("Included", used), box(f"Dropped for {study.why_dropped}", study.n_dropped, lost)),
    ]
    has = "With a reference diagnosis"
    lacks = "Without one"
    if study.fallible is not None:
        labelled = study.reference_sizes
        details = box("Of them, with a fallible label", labelled.sum(), labelled)
        steps[-1] = steps[-1]._replace(kept=steps[-1].kept + details)
        has = "Verified"
        lacks = "Not verified"
    last = Step(box(has, verified.sum(), verified), box(lacks, used - verified.sum()))
    return (*steps, last)


def _flow_html(steps: tuple[Step, ...]) -> str:
    def box(lines: tuple[str, ...], place: str = "") -> str:
        return f'<div class="box{place}">{"<br>".join(map(html.escape, lines))}</div>'

    parts = []
    for step in steps:
        if step.left:
            parts += ['<div class="main">&darr;</div><div>&rarr;</div>', box(step.left)]
        parts.append(box(step.kept, " main"))
    return f'<div class="flow">{"".join(parts)}</div>'
