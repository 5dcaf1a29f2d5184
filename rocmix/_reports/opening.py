"""What a report opens with: its title, the answer in a sentence, and the flow of subjects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .._checks import Array
from .._intervals import IntervalResult
from .._intervals.formats import in_words
from .._study import Study
from .._tables import Step
from .cutoffs import calls, positive_results
from .description import class_names, is_yes_no, listed
from .estimates import leading_measures
from .sections import Answers

_MOST_NAMED = 4  # tests in the opening sentence; more are given as a range
_MOST_ODDS_RATIOS = 3  # that the opening states


def title_of(answers: Answers) -> str:
    if answers.plan.of_prevalence:
        return "The prevalence"
    names = ["the test" if name == "test" else name for name in answers.study.names]
    return f"The accuracy of {listed(names) if len(names) <= 3 else f'{len(names)} tests'}"


def answer(answers: Answers, odds_ratios: IntervalResult | None) -> str:
    """Answer the study's question in a few sentences."""
    leading = leading_measures(answers.reported, answers.plan)[:3]
    named = {
        answers.in_words(each): each.result._only(each.tests)
        if each.role == "asked"
        else each.result
        for each in leading
        if each.result
    }
    allowing_for = answers.comparison.allowing_for if answers.comparison else ""
    mention = answers.comparison.mention if answers.comparison else ""
    sentences = [stated_results(named, allowing_for), _basis(answers), mention]
    sentences += _covariate_sentences(odds_ratios)
    return " ".join(sentence for sentence in sentences if sentence)


def _basis(answers: Answers) -> str:
    """Tell one who reads only the opening that nobody's diagnosis is known."""
    study = answers.study
    if study.verified.any() or answers.plan.of_prevalence:
        return ""
    if study.fallible is None:
        return "There was no reference diagnosis."
    return "The reference errs and nobody was verified, so this rests partly on the prior."


def _covariate_sentences(odds_ratios: IntervalResult | None) -> Iterator[str]:
    """State a few odds ratios in the opening, with what they compare."""
    if odds_ratios is None:
        return
    if len(odds_ratios.names) > _MOST_ODDS_RATIOS:
        yield f"A table below has the {len(odds_ratios.names)} odds ratios of disease."
        return
    values = [
        f"{in_words(odds_ratios._at(j), '' if j else odds_ratios._kind)} for {name}"
        for j, name in enumerate(odds_ratios.names)
    ]
    yield f"The odds ratio of disease was {listed(values)}."
    yield odds_ratios._sample.caveats[-1]


def stated_results(results: Mapping[str, IntervalResult], allowing_for: str) -> str:
    """State the results, which are by their measures' names within a sentence."""
    sentences: list[str] = []
    kind = ""  # of interval, which is named again where it changes
    for measure, result in results.items():
        named = "" if result._kind == kind else result._kind
        sentences.append(f"{_stated(measure, result, named)}.")
        kind = result._kind
    if allowing_for and len(sentences) == 1:
        sentences = [f"{sentences[0][:-1]}, allowing for {allowing_for}."]
    elif allowing_for:
        sentences.append(f"These allow for {allowing_for}.")
    return " ".join(sentences)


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


def flow_of(study: Study) -> tuple[Step, ...]:
    """Return who was included, dropped and verified, for the diagram that STARD asks for.

    If there is one test, and it is yes/no, each box is split by its result.
    """
    by_result = {}
    if study.n_tests == 1 and (positive := positive_results(study)):
        called = calls(study, 0, np.array([positive[0]]))
        by_result = {"Test positive": called == 1, "Test negative": called == 0}

    def classes(sizes: Iterable[float]) -> str:
        pairs = zip(class_names(study.classes.tolist()), sizes, strict=False)
        return "; ".join(f"{name}: {size:,.12g}" for name, size in pairs if size)

    def box(title: str, rows: Array, labels: Array | None = None) -> tuple[str, ...]:
        def sizes(own: Array) -> str:
            if labels is None:
                return ""
            return classes(np.bincount(labels[own], study.subjects[own]))

        lines = [f"{title}: {study.subjects @ rows:,.12g}", sizes(rows)]
        for result, own in by_result.items():
            within = sizes(rows & own)
            lines.append(f"{result}: {study.subjects @ (rows & own):,.12g}")
            lines[-1] += within and f" (diagnosis {within.lower() if plain else within})"
        return tuple(line for line in lines if line)

    def step(has: str, lacks: str, labels: Array) -> Step:
        known = labels >= 0
        return Step(box(has, known, labels), () if known.all() else box(lacks, ~known))

    plain = is_yes_no(study.classes)
    steps = [Step(box("Included", np.ones(len(study.labels), dtype=bool)))]
    if study.n_dropped:
        lost = "" if study.tally is None else classes(study.tally.dropped[1:])
        dropped = (f"Dropped for {study.why_dropped}: {study.n_dropped:,.12g}", lost)
        everybody = (f"In the data: {study.subjects.sum() + study.n_dropped:,.12g}",)
        steps = [Step(everybody), Step(steps[0].kept, tuple(filter(None, dropped)))]
    if study.fallible is None:
        if study.verified.any():
            steps.append(step("With a reference diagnosis", "Without one", study.labels))
    elif study.verified.any():  # the verified need not have a label
        labelled = box("Of them, with a fallible label", study.fallible >= 0, study.fallible)
        steps[-1] = steps[-1]._replace(kept=steps[-1].kept + labelled[:2])
        steps.append(step("Verified", "Not verified", study.labels))
    else:
        steps.append(step("With a fallible label", "Without one", study.fallible))
    return tuple(steps) if len(steps) > 1 else ()
