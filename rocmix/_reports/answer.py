"""The sentence with which a report's page opens."""

from __future__ import annotations

from .._intervals import Interval, IntervalResult
from .._intervals.formats import format_numbers
from .description import in_sentence, listed

_MOST_NAMED = 4  # tests


def answer(result: IntervalResult, n_warnings: int, allowing_for: str = "") -> str:
    """State each test's value, or the range of many, and the difference between two."""
    rows = [result._at(j) for j in range(len(result.names))]
    measure = in_sentence(result.measure) + f" ({result._conditions})" * bool(result._conditions)
    kind = f"{result._kind} "
    if result.measure.startswith("Prevalence"):  # it is the same for every test
        text = f"The {measure} was {_value(rows[0], kind)}"
    elif len(rows) <= _MOST_NAMED:
        each = [f"{_value(row, kind * (row is rows[0]))} for {row.name}" for row in rows]
        text = f"The {measure} was {listed(each)}"
    else:
        least, most = (pick(rows, key=lambda row: row.estimate) for pick in (min, max))
        text = (
            f"Over {len(rows)} tests, the {measure} ran from {_value(least, kind)} for "
            f"{least.name} to {_value(most)} for {most.name}"
        )
    if len(rows) == 2 and result._pairs():
        text += f", a difference of {_value(result._at(0, 1))}"
    sentences = [text + f", allowing for {allowing_for}" * bool(allowing_for) + "."]
    if n_warnings:
        count = "is a warning" if n_warnings == 1 else f"are {n_warnings} warnings"
        sentences.append(f"There {count} below, to read before this is used.")
    return " ".join(sentences)


def _value(row: Interval, kind: str = "") -> str:
    _, estimate, _, limits = format_numbers(vars(row) | {"test": ""})
    return f"{estimate} ({kind}{limits[1:].replace(', ', ' to ')}"
