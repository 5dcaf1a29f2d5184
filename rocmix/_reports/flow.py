"""Who was included, dropped and verified, as the flow diagram that STARD asks for."""

from __future__ import annotations

import html
from typing import NamedTuple

from .._checks import Array
from .._study import Study
from .description import class_name

STYLE = """
.flow { display: grid; grid-template-columns: minmax(0, 19rem) 2rem minmax(0, 19rem);
  align-items: center; text-align: center; font-size: 0.9rem; break-inside: avoid }
.flow .box { border: 1px solid; padding: 0.3rem 0.6rem } .flow .main { grid-column: 1 }
"""


class Step(NamedTuple):
    """Those who go on, and those who leave on the way there. Each is a title and its details."""

    kept: tuple[str, ...]
    left: tuple[str, ...] = ()


def flow_of(study: Study) -> tuple[Step, ...]:
    def box(title: str, total: float, by_class: Array | None = None) -> tuple[str, ...]:
        if by_class is None or not by_class.any():
            return (f"{title}: {total:,.12g}",)
        pairs = zip(study.classes.tolist(), by_class, strict=True)
        return f"{title}: {total:,.12g}", "; ".join(
            f"{class_name(k)}: {size:,.12g}" for k, size in pairs
        )

    used, verified = float(study.subjects.sum()), study.verified_sizes
    lost = None if study.tally is None else study.tally.dropped[1:]
    steps = [
        Step(box("In the data", used + study.n_dropped)),
        Step(box("Included", used), box(f"Dropped for {study.why_dropped}", study.n_dropped, lost)),
    ]
    has, lacks = "With a reference diagnosis", "Without one"
    if study.fallible is not None:
        labelled = study.reference_sizes
        details = box("Of them, with a fallible label", labelled.sum(), labelled)
        steps[-1] = steps[-1]._replace(kept=steps[-1].kept + details)
        has, lacks = "Verified", "Not verified"
    last = Step(box(has, verified.sum(), verified), box(lacks, used - verified.sum()))
    return (*steps, last)


def flow_html(steps: tuple[Step, ...]) -> str:
    def box(lines: tuple[str, ...], place: str = "") -> str:
        return f'<div class="box{place}">{"<br>".join(map(html.escape, lines))}</div>'

    parts = []
    for step in steps:
        if step.left:
            parts += ['<div class="main">&darr;</div><div>&rarr;</div>', box(step.left)]
        parts.append(box(step.kept, " main"))
    return f'<div class="flow">{"".join(parts)}</div>'
