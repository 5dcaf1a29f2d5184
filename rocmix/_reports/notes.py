"""A summary's technical notes: how each measure's intervals were made."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._intervals import IntervalResult
from .._intervals.model import Model
from .._intervals.printing import monte_carlo_note
from .._intervals.subgroups.result import SubgroupResult
from .._intervals.widening import effect_note
from .._tables import Block, Heading
from .description import (
    in_sentence,
    listed,
)
from .estimates import (
    Reported,
    results_of,
    shown,
)
from .paper import source_in_words


def technical_blocks(
    model: Model,
    own: Sequence[Reported],
    quoted: Sequence[Reported],
    groups: Sequence[SubgroupResult],
) -> Iterator[Block]:
    """Yield each note once, and name its measures unless all have it.

    The Monte Carlo error is also that of the quoted limits, which may be another model's.
    """
    reported = [each for each in shown(own) if each.result is not None]
    names_by_note: dict[str, list[str]] = {}
    for each, result in zip(reported, results_of(reported), strict=True):
        notes = _notes_on(model, each, result)
        if each.role == "asked" or len(reported) == 1:
            notes = [_without_mixing(note) for note in notes if "Monte Carlo error" not in note]
            rivals = [other for other in quoted if other.name == each.name and other is not each]
            notes += monte_carlo_note([result, *results_of(rivals)])
        else:  # the section on convergence has these measures' draws
            notes = [note for note in notes if not _of_draws(note)]
        for note in notes:
            names_by_note.setdefault(note, []).append(each.name)
    yield Heading("Technical notes")
    notes_by_names: dict[str, list[str]] = {}
    for note, names in names_by_note.items():
        which = "" if len(names) == len(reported) else f"{listed(_lowered(names))}:"
        notes_by_names.setdefault(which, []).append(note)
    yield from (" ".join([which, *notes]).strip() for which, notes in notes_by_names.items())
    of_groups = dict.fromkeys(note for each in groups for note in each._technical_notes())
    yield from (f"Subgroups: {note}" for note in of_groups if note not in names_by_note)


def _notes_on(model: Model, reported: Reported, result: IntervalResult) -> list[str]:
    """Return a result's method in words, and its notes. Design effects are of the printed rows."""
    method = f"The intervals {source_in_words(model, result, result._routes[0])}"
    if np.isnan(result.estimates).all():
        method = "The limits are those of the worst cases"
    method += f", of which {result.n_failed} failed." if result.n_failed else "."
    draws = result._draws
    tests = np.array(result._taken or (0,) * len(result.names)) == 0
    unsaid = effect_note(draws, tests, result._measure.comparable)
    notes = [method, *(note for note in result._technical_notes() if note not in unsaid)]
    printed = list(reported.tests)
    if draws.effects is None or not tests[printed].any():
        return notes
    draws = replace(draws, effects=draws.effects[np.ix_(printed, printed)])
    paired = reported.is_main and bool(reported.differences())
    return [*notes, *effect_note(draws, tests[printed], paired)]


def _without_mixing(note: str) -> str:
    """Leave a run's R-hat to the section on convergence, which has each quantity's own."""
    note = re.sub(r" \d+ chains: R-hat \S+, about \d+ effective draws", "", note)
    return note.replace("., and ", ". Also, ").replace("..", ".")


def _of_draws(note: str) -> bool:
    return "R-hat" in note or "Monte Carlo error" in note


def _lowered(names: Sequence[str]) -> list[str]:
    first, *others = dict.fromkeys(names)
    return [first, *map(in_sentence, others)]
