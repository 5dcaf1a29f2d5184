"""The answers of other models of the same data, side by side with the fit's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .._intervals import Interval
from .._intervals.formats import format_estimate, in_sentence
from .._intervals.model import Model
from .._tables import Block, Heading, Table
from .description import Description
from .estimates import Reported, shown

USUAL_COARSENING = 30  # see "Real studies" in the manual

# Gives the report's measures by another method, and from another model unless that is None.
Under = Callable[[Any, Model | None], list[Reported]]


class Comparison(NamedTuple):
    """What an estimator's `_comparison` hands to its summary."""

    heading: str
    columns: Mapping[str, Sequence[Reported]]  # by heading, with the fit's own first
    remarks: Sequence[Block]

    # If the last column assumes less and is the one to quote, the report leads with it.
    allowing_for: str = ""  # what it does not assume
    attribute: str = ""  # the field of `Summary` that holds its first measure

    # A further answer that readers expect: its section, and its sentence for the opening.
    before: Sequence[Block] = ()
    mention: str = ""

    in_methods: str = ""  # the methods paragraph's sentence on a sensitivity analysis
    described: Description | None = None  # the last column's model, if it is of another kind

    def blocks(self) -> list[Block]:
        table = [side_by_side(self.columns)] if len(self.columns) > 1 else []
        return [*self.before, Heading(self.heading), *table, *self.remarks]


def quantities(reported: Sequence[Reported]) -> dict[tuple[str, str], Interval]:
    """Return the intervals by measure and test, with the differences in the main measures."""
    return {
        (each.name, name): interval
        for each in shown(reported)
        for name, interval in (
            each.singles() | (each.differences() if each.is_main else {})
        ).items()
    }


def side_by_side(columns: Mapping[str, Sequence[Reported]]) -> Table:
    """Return a table with a row for each quantity that the last column has."""
    found = [quantities(reported) for reported in columns.values()]
    rows = [
        [*key, *(format_estimate(own[key]) if key in own else "undefined" for own in found)]
        for key in found[-1]
    ]
    return Table(["Measure", "Test", *columns], rows, n_left=2)


def disagreements(first: Sequence[Reported], second: Sequence[Reported]) -> list[str]:
    """Name each test's estimate, and any prevalence, that lies outside the other's interval."""
    others = quantities(second)
    names = []
    for each in shown(first):
        for test, one in each.singles().items():
            other = others.get((each.name, test), one)
            pairs = ((one, other), (other, one))
            if any(a.estimate < b.low or a.estimate > b.high for a, b in pairs):
                names.append(f"the {in_sentence(each.name)}{f' of {test}' if test else ''}")
    return names
