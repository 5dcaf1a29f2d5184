"""The sections of a summary that answer the user's question: one function for each opening."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._intervals import IntervalResult
from .._intervals.formats import format_estimate, in_words
from .._intervals.printing import MOST_COMPARED, evidence_columns, evidence_for
from .._measures import BrierScore, NetBenefit, Prevalence
from .._study import Study, find_label
from .._tables import Block, Figures, Heading, Table
from .counts import Calls, agreement_blocks, apparent_rows, count_blocks, share_note
from .cutoffs import calls, format_cut_off, rule
from .description import description_blocks, in_sentence, listed
from .estimates import BySubgroup, Contents, Reported, conditions_of, results_of, shown
from .rivals import Comparison

_MOST_COLUMNS = 3  # of intervals, in one table
_HUGE = 1e10  # a likelihood ratio whose denominator is stated to be 0 is held above this


class Answers(NamedTuple):
    """All that the sections are made from."""

    study: Study
    plan: Contents
    reported: Sequence[Reported]  # those that the report leads with
    comparison: Comparison | None
    level: float
    fallible: bool  # the reference
    panel: bool

    @property
    def allowing_for(self) -> str:
        """The end of a heading, if the report leads with a rival's results."""
        allows = self.comparison and self.comparison.allowing_for
        return f", allowing for {allows}" if allows else ""

    @property
    def only_yes_no(self) -> bool:
        return len(self.plan.yes_no) == self.study.n_tests

    def conditions(self, reported: Reported) -> str:
        return conditions_of(reported.measure, self.study, self.plan.yes_no)

    def in_words(self, reported: Reported) -> str:
        """Name a measure within a sentence, with any conditions that its name lacks."""
        conditions = self.conditions(reported)
        plain = not conditions or conditions in reported.name or reported.role != "asked"
        return reported.noun + ("" if plain else f" ({conditions})")

    def calls(self, tests: Sequence[int]) -> Calls:
        cuts = self.plan.cuts
        return {} if cuts is None else {j: calls(self.study, j, cuts[j]) for j in tests}


def opening_blocks(answers: Answers) -> list[Block]:
    """Return the answer to what was asked, and then that of any rival models."""
    opening = _yes_no_opening if answers.only_yes_no else _marker_opening
    if answers.plan.of_prevalence:
        opening = _prevalence_opening
    blocks: list[Block] = []
    for block in opening(answers):
        if not (isinstance(block, str) and block and block in blocks):  # each note once
            blocks.append(block)
    return blocks


def _yes_no_opening(answers: Answers) -> Iterator[Block]:
    tests = answers.plan.yes_no
    yield from _counted(answers, tests)
    yield from _asked(answers)
    if answers.allowing_for:  # the comparison has every rate, under both models
        yield from _rivals(answers)
        yield from _rate_notes(answers, shown(answers.reported, "rate"))
        return
    yield from _rates(answers, tests, "Accuracy")
    yield from _shares(answers)
    yield from _rivals(answers)


def _marker_opening(answers: Answers) -> Iterator[Block]:
    """Any yes/no tests follow the markers."""
    plan = answers.plan
    yield from _asked(answers)
    yield from _predictions(answers)
    if plan.markers and plan.searched:
        yield from _rates(answers, plan.markers, "Rates at the best cut-offs")
    elif plan.markers:
        yield from _rates(answers, plan.markers, "Rates at the given cut-offs")
    if counted := sorted((*plan.yes_no, *(() if plan.searched else plan.markers))):
        yield from _counted(answers, counted)
    yield from _rates(answers, plan.yes_no, "Accuracy of the yes/no tests")
    yield from _shares(answers)
    yield from _rivals(answers)


def _prevalence_opening(answers: Answers) -> Iterator[Block]:
    study = answers.study
    tests = sorted((*answers.plan.yes_no, *answers.plan.markers))
    called = answers.calls(tests[:MOST_COMPARED])
    labels = study.class_labels
    counted = study.verified.all() and not answers.fallible  # and so needs no correction
    notes: list[str] = []
    for each in shown(answers.reported, "asked"):
        assert isinstance(each.measure, Prevalence)
        rows = []
        if each.measure.population is None and not counted:
            label = each.measure.label
            k = len(labels) - 1 if label is None else find_label(label, labels)
            rows = apparent_rows(study, called, k, answers.level, answers.panel)
        if rows:
            notes.append(
                "An apparent prevalence is the plain share with a positive result. "
                + share_note(study, answers.level)
            )
        rows.append(["By the reference" if counted else "Corrected", _cell(each, "")])
        yield _heading(each.name, [each], answers)
        yield Table([each.name, "Estimate"], rows)
    yield from dict.fromkeys(notes)
    if caveats := _caveats(shown(answers.reported, "asked")):
        yield " ".join(caveats)
    yield from _shares(answers)
    if tests:
        yield from count_blocks(study, answers.calls(tests), answers.fallible, answers.panel)
    yield from _rates(answers, tests, "Accuracy of the tests")
    yield from _rivals(answers)


# The sections after the opening


def covariate_blocks(odds_ratios: IntervalResult | None) -> Iterator[Block]:
    if odds_ratios is None:
        return
    rows = [[name, format_estimate(odds_ratios._at(j))] for j, name in enumerate(odds_ratios.names)]
    yield Heading(f"Odds ratios of disease, with {odds_ratios._kind}s")
    yield Table(["Covariate", "Odds ratio"], rows)
    yield from odds_ratios._caveats
    yield Figures("covariates")


def subgroup_blocks(subgroups: BySubgroup, answers: Answers) -> Iterator[Block]:
    for each, result in subgroups:
        if isinstance(result, str):
            yield Heading(f"{each.name} by {answers.study.subgroup_column}")
            yield f"The subgroups have no estimates. {result}"
            continue
        heading, *blocks = result._table_blocks()
        if answers.only_yes_no:  # which have no thresholds to name
            conditions = answers.conditions(each)
            conditions = conditions and f" ({conditions})"
            heading = Heading(f"{result._subject()}{conditions}, with {result._kind}s")
        yield from (heading, *blocks)
        if each.role == "prediction":
            yield "This holds only if the results are predicted probabilities."
        if answers.comparison and answers.allowing_for:
            yield f"These do not allow for {answers.comparison.allowing_for}."
        yield Figures("subgroups", result)


def rival_blocks(comparison: Comparison | None) -> Iterator[Block]:
    """The model whose results are quoted must be open to audit too."""
    if comparison is None or comparison.described is None:
        return
    title = list(comparison.columns)[-1].lower()
    yield Heading(f"The model with {title}")
    for block in description_blocks(comparison.described):
        yield Heading(f"{block.text}, with {title}") if isinstance(block, Heading) else block


# The parts of an opening


def _counted(answers: Answers, tests: Sequence[int]) -> Iterator[Block]:
    called = answers.calls(tests)
    yield from count_blocks(answers.study, called, answers.fallible, answers.panel)
    if answers.fallible and answers.study.n_classes == 2:
        yield from agreement_blocks(answers.study, called, answers.level)


def _rivals(answers: Answers) -> list[Block]:
    return answers.comparison.blocks() if answers.comparison else []


def _asked(answers: Answers) -> Iterator[Block]:
    """Yield each measure's own table, with its differences. A prevalence is among the shares."""
    for each in shown(answers.reported, "asked"):
        if each.is_share:
            continue
        if each.result is None:
            yield Heading(each.name)
            yield from _caveats([each])
            continue
        result = each.result._only(each.tests)
        _, table, *notes = result._table_blocks()
        worst = ", at the worst cases" * result._unidentified
        yield Heading(f"{result.measure} with {result._kind}s{worst}{answers.allowing_for}")
        if conditions := answers.conditions(each):
            yield f"{conditions[0].upper()}{conditions[1:]}."
        yield from (table, *notes)


def _predictions(answers: Answers) -> Iterator[Block]:
    """Yield the calibration and net benefit of tests that may be probabilities, and the figures."""
    offered = shown(answers.reported, "prediction")
    benefits = [each for each in offered if isinstance(each.measure, NetBenefit)]
    if calibration := [each for each in offered if not isinstance(each.measure, NetBenefit)]:
        yield _heading("Calibration of predicted probabilities", calibration, answers)
        yield (
            "Every result lies between 0 and 1, and is taken here for a predicted probability. "
            "Calibration and net benefit mean nothing for another marker, such as an optical "
            "density, or if subjects were chosen by their diagnosis, as in a case-control study. "
            "To leave them out, pass measure=AUC()."
        )
        columns = {each.name: _cells(each, answers) for each in calibration}
        yield from _by_measure_or_test(answers.study.names, columns, _MOST_COLUMNS)
        yield (
            "Perfect calibration has a slope of 1, an intercept of 0, and as many cases observed "
            "as expected. A slope below 1 means predictions that are too extreme, and an intercept "
            "below 0 predictions that are too high. A lower Brier score is better."
        )
        if caveats := _caveats(calibration):
            yield " ".join(caveats)
    if benefits:
        yield from _net_benefits(benefits, answers)
    yield from _differences([r for r in offered if type(r.measure) in (BrierScore, NetBenefit)])
    yield Figures("predictions")


def _net_benefits(benefits: Sequence[Reported], answers: Answers) -> Iterator[Block]:
    cells: dict[tuple[str, str], dict[bool, str]] = {}
    for each in benefits:
        assert isinstance(each.measure, NetBenefit)
        for test, cell in _cells(each, answers).items():
            row = cells.setdefault((f"{each.measure.risk:g}", test), {})
            row[type(each.measure) is NetBenefit] = cell
    rows = [
        [*key, *(row.get(own, "undefined") for own in (True, False))] for key, row in cells.items()
    ]
    yield _heading("Net benefit", benefits, answers)
    yield Table(["Risk", "Test", "Over treating nobody", "Over treating all"], rows, n_left=2)
    usual = " These risks are only examples: give your own in thresholds=." * answers.plan.searched
    yield (
        "Subjects are treated from that predicted risk upward. The unit is true positives for each "
        f"subject, and a model is of use at a risk where both gains are above 0.{usual}"
    )
    if caveats := _caveats(benefits):
        yield " ".join(caveats)


def _cells(reported: Reported, answers: Answers) -> dict[str, str]:
    cells = {name: format_estimate(own) for name, own in reported.singles().items()}
    if reported.name.endswith("likelihood ratio"):
        cells |= {name: "infinite" for name, own in reported.singles().items() if own.low > _HUGE}
    return cells or {answers.study.names[j]: "undefined" for j in reported.tests}


def _shares(answers: Answers) -> Iterator[Block]:
    shares = [each for each in shown(answers.reported) if each.is_share]
    if answers.plan.of_prevalence:
        shares = [each for each in shares if each.role != "asked"]
    if len(shares) == 1 and shares[0].result is not None:
        (only,) = shares
        yield Heading(only.name)
        (result,) = results_of(shares)
        value = in_words(result._at(0), result._kind)
        yield f"The {in_sentence(only.name)} was {value}{answers.allowing_for}."
    elif shares:
        yield _heading("Prevalence", shares, answers)
        yield Table(["Quantity", "Estimate"], [[each.name, _cell(each, "")] for each in shares])


def _rates(answers: Answers, tests: Sequence[int], title: str) -> Iterator[Block]:
    """Yield the table of these tests' rates, and that of their differences."""
    rates = [
        each._replace(tests=own)
        for each in shown(answers.reported, "rate")
        if (own := tuple(j for j in each.tests if j in tests))
    ]
    if not rates:
        return
    study = answers.study
    names = [study.names[j] for j in tests]
    columns: dict[str, dict[str, str]] = {}
    if set(tests) - set(answers.plan.yes_no):
        heading = "Positive if" if study.n_classes == 2 else "Cut-offs"
        columns[heading] = {study.names[j]: _cut_off(answers, j) for j in tests}
    for each in rates:
        columns.setdefault(each.name, {}).update(_cells(each, answers))

    yield _heading(title, rates, answers)
    yield from _by_measure_or_test(names, columns, _MOST_COLUMNS + 1)
    yield from _rate_notes(answers, rates)
    if not (answers.plan.searched and set(tests) <= set(answers.plan.markers)):
        yield from _differences([each for each in rates if each.is_main])


def _by_measure_or_test(
    names: Sequence[str], columns: dict[str, dict[str, str]], most_columns: int
) -> Iterator[Block]:
    """A few tests with more measures than `most_columns` get a row for each measure."""
    if len(names) <= _MOST_COLUMNS and len(columns) > most_columns:
        rows = [[name, *(own.get(test, "") for test in names)] for name, own in columns.items()]
        yield Table(["Measure", *(["Estimate"] if list(names) == ["test"] else names)], rows)
    else:
        yield from _by_test(names, columns)


def _by_test(names: Sequence[str], columns: dict[str, dict[str, str]]) -> Iterator[Block]:
    """Yield tables with a row for each test, and as many columns as fit a page."""
    headings = list(columns)
    n_rules = int(headings[0] in ("Positive if", "Cut-offs"))
    width = _MOST_COLUMNS if len(headings) - n_rules <= _MOST_COLUMNS else 2
    ends = range(n_rules + width, len(headings) + width, width)
    for start, end in zip([0, *ends], ends, strict=False):
        own = headings[start:end]
        rows = [[name, *(columns[heading].get(name, "") for heading in own)] for name in names]
        yield from [""] * bool(start)
        yield Table(["Test", *own], rows, n_left=1 if start else 1 + n_rules)


def _cut_off(answers: Answers, test: int) -> str:
    """Return the rule, with the limits of a cut-off that was estimated with the rates."""
    study = answers.study
    assert answers.plan.cuts is not None
    if test in answers.plan.yes_no:
        return "positive"
    text = rule(study, test, answers.plan.cuts[test])
    for each in shown(answers.reported, "cut-off"):
        if found := each.singles().get(study.names[test]):
            low, high = (format_cut_off(study, test, end) for end in (found.low, found.high))
            text += f" ({low}, {high})"
    return text


def _rate_notes(answers: Answers, rates: Sequence[Reported]) -> Iterator[str]:
    plan = answers.plan
    if plan.searched and any(set(each.tests) & set(plan.markers) for each in rates):
        yield (
            "These cut-offs maximise Youden's index. A cut-off that was chosen on the same "
            "subjects flatters its rates, so check it on others, or give your own in thresholds=."
        )
    estimated = {j for each in shown(answers.reported, "cut-off") for j in each.tests}
    if any(estimated & set(each.tests) for each in rates):
        yield "A cut-off with limits was estimated with its rates, which allow for its uncertainty."
    if names := [in_sentence(each.name) for each in rates if each.measure.uses_prevalence]:
        names = list(dict.fromkeys("predictive values" if "predictive" in n else n for n in names))
        yield (
            f"The {listed(names)} hold{'s' * (len(names) == 1)} at this study's own prevalence, "
            "and so not if subjects were chosen by their diagnosis, as in a case-control study or "
            "a panel."
        )
    if caveats := _caveats(rates):
        yield " ".join(caveats)


def _caveats(reported: Sequence[Reported]) -> list[str]:
    """Return why a measure has no estimate, and what the model says of those that have one."""
    notes = []
    for why in dict.fromkeys(each.why for each in reported if each.result is None):
        names = [in_sentence(each.name) for each in reported if each.why == why]
        notes.append(f"There is no estimate of the {listed(names)}. {why}")
    for result in results_of(reported):
        if reason := result._why_unidentified:
            notes.append(
                f"{reason} What is not identified has limits that allow for any "
                "diagnoses of those subjects."
            )
        notes += result._caveats
    return list(dict.fromkeys(notes))


def _differences(rates: Sequence[Reported]) -> Iterator[Block]:
    pairs = [(each.name, row) for each in rates for row in each.differences().values()]
    if not pairs:
        return
    differences = [row for _, row in pairs]
    kinds = [evidence_for(row, not np.isnan(row.estimate)) for row in differences]
    evidence = evidence_columns(differences, kinds)
    rows = [
        [name, row.name, format_estimate(row), *own]
        for (name, row), *own in zip(pairs, *evidence.values(), strict=True)
    ]
    legends = {
        "p": "p is two-sided, and not adjusted for the number of pairs.",
        "Probability": "Probability is the posterior probability that the difference is above 0.",
    }
    yield Heading("Paired differences")
    yield Table(["Measure", "Tests", "Difference", *evidence], rows, n_left=2)
    if evidence:
        yield " ".join(legends[heading] for heading in evidence)


def _cell(reported: Reported, test: str) -> str:
    interval = reported.singles().get(test)
    return "undefined" if interval is None else format_estimate(interval)


def _heading(title: str, reported: Sequence[Reported], answers: Answers) -> Heading:
    """The intervals are called credible only if all are."""
    kinds = [result._kind for result in results_of(reported)]
    kind = f", with {min(kinds, key=len)}s" if kinds else ""
    return Heading(f"{title}{kind}{answers.allowing_for}")
