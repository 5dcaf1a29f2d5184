"""What a report opens with: the answer in a sentence, and the flow of subjects."""

from __future__ import annotations

from collections.abc import Mapping

from .._checks import Array
from .._documents.document import mention_of_warnings
from .._intervals import Interval, IntervalResult
from .._intervals.formats import format_numbers
from .._study import Study
from .._tables import Step
from .description import class_name, is_yes_no, listed

_MOST_NAMED = 4  # tests in the opening sentence; more are given as a range


def answer(results: Mapping[str, IntervalResult], n_warnings: int, allowing_for: str = "") -> str:
    """State the results, which are by their measures' names within a sentence."""
    sentences: list[str] = []
    kind = ""  # of interval, which is named again where it changes
    for measure, result in results.items():
        named = "" if result._kind == kind else f"{result._kind} "
        sentences.append(f"{_stated(measure, result, named)}.")
        kind = result._kind
    if allowing_for and len(sentences) == 1:
        sentences = [f"{sentences[0][:-1]}, allowing for {allowing_for}."]
    elif allowing_for:
        sentences.append(f"These allow for {allowing_for}.")
    return " ".join([*sentences, *mention_of_warnings(n_warnings)])


def _stated(measure: str, result: IntervalResult, kind: str) -> str:
    """State each test's value, or the range of many, and the difference between two."""
    rows = [result._at(j) for j in range(len(result.names))]
    if result.measure.startswith("Prevalence") or len(rows) == 1:  # the same for every test
        return f"The {measure} was {in_words(rows[0], kind)}"
    if len(rows) <= _MOST_NAMED or result._unidentified:
        each = [f"{in_words(row, kind if row is rows[0] else '')} for {row.name}" for row in rows]
        text = f"The {measure} was {listed(each)}"
    else:
        least = min(rows, key=lambda row: row.estimate)
        most = max(rows, key=lambda row: row.estimate)
        text = (
            f"Over {len(rows)} tests, the {measure} ran from {in_words(least, kind)} for "
            f"{least.name} to {in_words(most)} for {most.name}"
        )
    if len(rows) == 2 and result._pairs():
        text += f", a difference of {in_words(result._at(0, 1))}"
    return text


def in_words(row: Interval, kind: str = "") -> str:
    """Return such as "0.9 (95% interval 0.8 to 0.95)"."""
    _, estimate, _, limits = format_numbers(vars(row) | {"test": ""})
    return f"{estimate} ({kind}{limits[1:].replace(', ', ' to ')}"


def flow_of(study: Study) -> tuple[Step, ...]:
    """Return who was included, dropped and verified, for the diagram that STARD asks for."""

    def box(title: str, total: float, by_class: Array | None = None) -> tuple[str, ...]:
        if by_class is None or not by_class.any():
            return (f"{title}: {total:,.12g}",)
        labels = ["Negative", "Positive"] if is_yes_no(study.classes) else study.classes.tolist()
        pairs = zip(labels, by_class, strict=True)
        return f"{title}: {total:,.12g}", "; ".join(
            f"{class_name(k)}: {size:,.12g}" for k, size in pairs if size
        )

    used = float(study.subjects.sum())
    verified = study.verified_sizes
    lost = None if study.tally is None else study.tally.dropped[1:]
    steps = [Step(box("Included", used))]
    if study.n_dropped:
        dropped = box(f"Dropped for {study.why_dropped}", study.n_dropped, lost)
        steps = [Step(box("In the data", used + study.n_dropped)), Step(steps[0].kept, dropped)]
    has = "With a reference diagnosis"
    lacks = "Without one"
    if study.fallible is not None:
        labelled = study.reference_sizes
        details = box("Of them, with a fallible label", labelled.sum(), labelled)
        steps[-1] = steps[-1]._replace(kept=steps[-1].kept + details)
        has = "Verified"
        lacks = "Not verified"
    if verified.any():
        unverified = used - verified.sum()
        left = box(lacks, unverified) if unverified else ()
        steps.append(Step(box(has, verified.sum(), verified), left))
    return tuple(steps) if len(steps) > 1 else ()
