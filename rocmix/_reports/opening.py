"""What a saved report opens with: the answer in a sentence, and the flow of subjects."""

from __future__ import annotations

from .._checks import Array
from .._intervals import Interval, IntervalResult
from .._intervals.formats import format_numbers
from .._study import Study
from .._tables import Step
from .description import class_name, listed
from .paper import measure_in_words

_MOST_NAMED = 4  # tests in the opening sentence; more are given as a range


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
