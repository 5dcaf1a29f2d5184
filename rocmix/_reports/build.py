"""From a fitted estimator to its summary: compute what was asked, and lay it out once."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._checks import silenced
from .._documents.document import mention_of_warnings
from .._intervals import IntervalResult
from .._intervals.compute import FAR_FIT
from .._intervals.formats import format_estimate, in_words
from .._intervals.model import Model, identified_shares
from .._intervals.subgroups.result import SubgroupResult
from .._intervals.widening import effect_note
from .._measures import Measure, NetBenefit, prepare_measure
from .._tables import Block, Figures, Flow, Heading, Table, warning_blocks
from .convergence import ROUGH, Pooled, convergence_blocks, convergence_sentence
from .counts import label_blocks
from .cutoffs import Rated, rule, with_estimated
from .description import (
    UNCORRECTED,
    Description,
    description_blocks,
    in_sentence,
    listed,
    with_powers,
)
from .estimates import (
    MEASURED,
    Contents,
    Reported,
    conditions_of,
    estimated,
    plan_report,
    results_of,
    shown,
)
from .opening import answer, flow_of
from .paper import interval_sentences, source_in_words
from .parts import subgroup_sentences
from .predictions import PredictionFigures, in_subgroups, prediction_figures
from .reading import class_table, reading_blocks, reading_table, subject_blocks
from .rivals import Comparison, Under
from .sections import Answers, opening_blocks
from .summary import Listed, Summary, tables_among

_ODDS_RATIOS = (
    "For each covariate we report the odds ratio of disease, and the prevalence at each of its "
    "values, averaged over the subjects (Graubard and Korn 1999)."
)

_MOST_ODDS_RATIOS = 3  # that the opening states


class Summarised(Protocol):
    """What a summary asks of an estimator. `ROCEstimator` explains each."""

    _why_chosen: str
    subgroup: Any

    @property
    def _has_panel(self) -> bool: ...

    @property
    def _has_fallible_reference(self) -> bool: ...

    def _fitted_model(self) -> Model: ...

    def _intervals(
        self, level: float, method: Any, measures: Sequence[Measure], model: Model | None = None
    ) -> list[IntervalResult]: ...

    def subgroup_intervals(
        self, confidence_level: float, *, method: Any, measure: Measure
    ) -> SubgroupResult: ...

    def _keeping_subgroup_fits(self) -> Summarised: ...

    def _published(self) -> list[Reported]: ...

    def _own_blocks(self, level: float, results: Sequence[IntervalResult]) -> list[Block]: ...

    def _risk_factors(self, level: float, method: Any) -> IntervalResult | None: ...

    def _comparison(self, own: list[Reported], method: Any, under: Under) -> Comparison | None: ...

    def _description(self, result: IntervalResult) -> Description: ...

    def _verdict(self) -> str: ...

    def _paragraph(
        self,
        description: Description,
        results: Sequence[IntervalResult],
        analysis: Sequence[str] | None = None,
        measures: str = "",
    ) -> str: ...

    def _warn_of(self, *results: IntervalResult | SubgroupResult) -> None: ...


def summarise(
    estimator: Summarised, level: float, method: Any, measure: Any, thresholds: Any
) -> Summary:
    """Return the report. The arguments are those of `summary`."""
    model = estimator._fitted_model()
    study = model.study
    panel = estimator._has_panel
    published = [
        each._replace(measure=prepare_measure(each.measure, study))
        for each in estimator._published()
    ]
    plan = plan_report(model, measure, thresholds, panel, published)

    def compute(wanted: list[Reported], way: Any, rival: Model | None) -> list[Reported]:
        return estimated(
            wanted, rival or model, way, lambda w, own: estimator._intervals(level, w, own, rival)
        )

    own = compute(plan.wanted, method, None)
    plan = _with_estimated_cut_offs(plan, own, model)
    comparable = [each for each in own if _any_model_has(each)]
    comparison = estimator._comparison(comparable, method, lambda *how: compute(comparable, *how))
    columns = {"measures": own}
    if comparison and comparison.allowing_for:
        columns[f"{comparison.attribute}_measures"] = list([*comparison.columns.values()][-1])
    quoted = [*columns.values()][-1]
    answers = Answers(
        study, plan, quoted, comparison, level, estimator._has_fallible_reference, panel
    )
    leading = _leading(own, plan)
    estimator._warn_of(*results_of(leading))

    own_blocks = estimator._own_blocks(level, results_of([r for r in own if r.role == "own"]))
    odds_ratios = estimator._risk_factors(level, method)
    of_covariates = [] if odds_ratios is None else [odds_ratios]
    tables = tables_among(own_blocks, populations="Population")
    subgroups = _subgroups(estimator, answers, own, method)
    if "populations" in tables and study.subgroup is not None and plan.of_prevalence:
        own_blocks = []  # the subgroups' table has them

    results = results_of([*leading, *shown(own, *MEASURED, "cut-off")])
    results = list({id(result): result for result in results}.values())
    of_rival = results_of(shown(quoted)) if quoted is not own else []
    groups = [each for _, each in subgroups if isinstance(each, SubgroupResult)]
    description = with_powers(_described(estimator, results), [*results, *of_rival])
    named = comparison.columns if comparison and quoted is not own else {"Value": own}
    pooled = _pooled(own, groups, of_covariates)
    assumptions = description_blocks(description)
    verdict = estimator._verdict()
    doubtful = verdict in results[0].warnings
    judgement = re.split(r"(?<=\.) (?=[A-Z])", verdict) if doubtful else []  # ends with advice
    warnings = _warnings(model, [*results, *of_rival, *of_covariates], groups, verdict)
    if UNCORRECTED in estimator._why_chosen:
        warnings.append(f"All subjects without a diagnosis were dropped. {UNCORRECTED}")
    convergence = convergence_blocks(named, pooled)
    warnings += [note for note in convergence if isinstance(note, str) and note.startswith(ROUGH)]
    content: list[Block] = [
        *subject_blocks(study, by_class=not answers.only_yes_no),
        *([Flow(steps)] if (steps := flow_of(study)) else []),
        *opening_blocks(answers),
        *label_blocks(study),
        *own_blocks,
        *((Heading("Verdict"), verdict) if verdict else ()),
        Figures("summary"),
        *_covariate_blocks(odds_ratios),
        *_subgroup_blocks(subgroups, answers),
        Heading("Warnings"),
        *(warning_blocks(warnings) or ["None more." if doubtful else "None."]),
        *reading_blocks(study),
        Heading("Method and assumptions"),
        f"The estimator was rocmix's {type(estimator).__name__}. {estimator._why_chosen}".strip(),
        *assumptions,
        *_rival_blocks(comparison),
        *_technical_blocks(model, own, groups),
        *(block for block in convergence if block not in warnings),
        Figures("checks"),
    ]

    measures, *further = _measure_sentences(answers, own, leading)
    analysis = [
        *further,
        *([_ODDS_RATIOS] if of_covariates else []),
        *_interval_sentences(model, own, leading),
        convergence_sentence(named, pooled),
        *_rival_sentences(model, comparison, of_rival),
        *_subgroup_sentences(model, subgroups),
        *judgement[:2],
    ]
    methods = estimator._paragraph(
        description,
        [*results, *of_rival],
        [sentence for sentence in analysis if sentence],
        measures,
    )
    tables |= tables_among(assumptions, priors="Prior")
    tables["tests"] = reading_table(study)
    tables["classes"] = class_table(study, identified_shares(model), model.estimate_name)
    rival = {comparison.attribute: _first(quoted)} if comparison and quoted is not own else {}
    keyed = [each.measure for each in published if each.role != "own"]
    others = results_of([r for r in own if r.role != "asked" and r.measure in keyed])
    cautions = [*judgement[:1], *mention_of_warnings(len(warnings))]
    return Summary(
        _first(own),
        **rival,  # type: ignore[arg-type]
        methods=methods,
        _title=_title(answers),
        _sentence=" ".join([_sentence(answers), *_covariate_sentences(odds_ratios), *cautions]),
        _content=tuple(content),
        _measures={key: _listed(reported, plan) for key, reported in columns.items()},
        _others=(*others, *of_covariates),
        _tables=tables,
        _estimator=copy.copy(estimator),  # a later fit must not change the figures
        _rated=tuple(_rated(own, plan)),
        _curves_of=_curves_of(answers),
        _predictions=None if panel or model.unreached else _prediction_figures(own, method),
    )


# What is computed


def _first(reported: Sequence[Reported]) -> IntervalResult:
    """Return the result of the first measure that was asked for, and has one."""
    return results_of(reported)[0]


def _any_model_has(reported: Reported) -> bool:
    """A rival may have no populations."""
    of_all = getattr(reported.measure, "population", None) is None
    return reported.role in MEASURED and of_all and reported.result is not None


def _with_estimated_cut_offs(plan: Contents, own: Sequence[Reported], model: Model) -> Contents:
    for each in shown(own, "cut-off"):
        if each.result is not None and plan.cuts is not None:
            cuts = with_estimated(model.study, plan.cuts, each.result.estimates, each.tests)
            return plan._replace(cuts=cuts)
    return plan


def _leading(reported: Sequence[Reported], plan: Contents) -> list[Reported]:
    """Return what was asked for. Of yes/no tests that is, by default, their two rates."""
    leading = shown(reported, "asked") or [r for r in shown(reported, "rate") if r.is_main]
    return [each for each in leading if each.result is not None] or [
        reported[0]._replace(tests=plan.yes_no)
    ]


def _subgroups(
    estimator: Summarised, answers: Answers, own: Sequence[Reported], method: Any
) -> list[tuple[Reported, SubgroupResult | str]]:
    """Return the subgroups' result in each main measure, or why there is none."""
    if answers.study.subgroup is None:
        return []
    if estimator.subgroup is None and not answers.plan.of_prevalence:
        return []  # they are populations, which share the tests' accuracy by assumption
    measures = _leading(own, answers.plan)
    if answers.plan.markers and not answers.plan.searched:
        measures += [each for each in shown(own, "rate") if each.is_main and each.result]
    offered = [each for each in shown(own, "prediction") if each.result is not None]
    chosen = in_subgroups([each.measure for each in offered], answers.plan.searched)
    measures += [each for each in offered if each.measure in chosen]
    estimator = estimator._keeping_subgroup_fits()
    found: list[tuple[Reported, SubgroupResult | str]] = []
    for each in measures:
        try:
            with silenced():
                result = estimator.subgroup_intervals(
                    answers.level, method=method, measure=each.measure
                )
        except ValueError as error:  # the whole study may allow what its parts do not
            found.append((each, str(error)))
        else:
            found.append((each, result))
    return found


def _described(estimator: Summarised, results: Sequence[IntervalResult]) -> Description:
    """Describe the model behind the first result, with the priors that any result used."""
    description = estimator._description(results[0])
    credible = [result for result in results if result._credible]
    if credible and not results[0]._credible:
        other = estimator._description(credible[0])
        statements = list(dict.fromkeys([*description.statements, *other.statements]))
        return replace(other, method=description.method, statements=statements)
    return description


def _pooled(
    own: Sequence[Reported], groups: Sequence[SubgroupResult], odds_ratios: Sequence[IntervalResult]
) -> Pooled:
    """Return the further results whose convergence is reported, by the worst of each kind."""
    of_populations = results_of([each for each in own if each.role == "own"])
    return {
        "Populations": [each._first_as("") for each in of_populations],
        "Odds ratios": odds_ratios,
        "Subgroups": [result for each in groups for _, result in each._rows() if result],
    }


def _warnings(
    model: Model, results: Sequence[IntervalResult], groups: Sequence[SubgroupResult], verdict: str
) -> list[str]:
    """Return each warning once, but for the verdict, which has its own section."""
    study = model.study
    found = [warning for result in results for warning in result.warnings]
    found += [warning for result in groups for warning in result.warnings]
    far_fits = [warning for warning in found if warning.startswith(FAR_FIT)]
    found = [warning for warning in found if warning not in (verdict, *far_fits[1:])]
    found += far_fits[:1]  # one for all the measures
    if study.n_dropped:
        total = study.n_dropped + study.subjects.sum()
        found.append(
            f"{study.n_dropped:.12g} of {total:.12g} subjects were dropped for "
            f"{study.why_dropped}. The results are biased if they differ from the others."
        )
    return list(dict.fromkeys(found))


# The blocks after the opening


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


def _covariate_blocks(odds_ratios: IntervalResult | None) -> Iterator[Block]:
    if odds_ratios is None:
        return
    rows = [[name, format_estimate(odds_ratios._at(j))] for j, name in enumerate(odds_ratios.names)]
    yield Heading(f"Odds ratios of disease, with {odds_ratios._kind}s")
    yield Table(["Covariate", "Odds ratio"], rows)
    yield from (note for note in odds_ratios.notes if note in odds_ratios._sample.caveats)
    yield Figures("covariates")


def _subgroup_blocks(
    subgroups: Sequence[tuple[Reported, SubgroupResult | str]], answers: Answers
) -> Iterator[Block]:
    for each, result in subgroups:
        if isinstance(result, str):
            yield Heading(f"{each.name} by {answers.study.subgroup_column}")
            yield f"The subgroups have no estimates. {result}"
            continue
        heading, *blocks = result._table_blocks()
        if answers.only_yes_no:  # which have no thresholds to name
            conditions = conditions_of(each.measure, answers.study, answers.plan.yes_no)
            conditions = conditions and f" ({conditions})"
            heading = Heading(f"{result._subject()}{conditions}, with {result._kind}s")
        yield from (heading, *blocks)
        if each.role == "prediction":
            yield "This holds only if the results are predicted probabilities."
        if answers.comparison and answers.allowing_for:
            yield f"These do not allow for {answers.comparison.allowing_for}."
        yield Figures("subgroups", result)


def _rival_blocks(comparison: Comparison | None) -> Iterator[Block]:
    """The model whose results are quoted must be open to audit too."""
    if comparison is None or comparison.described is None:
        return
    title = list(comparison.columns)[-1].lower()
    yield Heading(f"The model with {title}")
    for block in description_blocks(comparison.described):
        yield Heading(f"{block.text}, with {title}") if isinstance(block, Heading) else block


def _technical_blocks(
    model: Model, own: Sequence[Reported], groups: Sequence[SubgroupResult]
) -> Iterator[Block]:
    """Yield each note once, and name its measures unless all have it."""
    reported = [each for each in shown(own) if each.result is not None]
    names_by_note: dict[str, list[str]] = {}
    for each, result in zip(reported, results_of(reported), strict=True):
        notes = _notes_on(model, each, result)
        if each.role == "asked" or len(reported) == 1:
            notes = list(map(_without_mixing, notes))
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


# The words


def _title(answers: Answers) -> str:
    if answers.plan.of_prevalence:
        return "The prevalence"
    names = ["the test" if name == "test" else name for name in answers.study.names]
    return f"The accuracy of {listed(names) if len(names) <= 3 else f'{len(names)} tests'}"


def _in_words(reported: Reported, answers: Answers) -> str:
    """Name a measure within a sentence, with any conditions that its name lacks."""
    conditions = conditions_of(reported.measure, answers.study, answers.plan.yes_no)
    plain = not conditions or conditions in reported.name or reported.role != "asked"
    return _noun(reported) + ("" if plain else f" ({conditions})")


def _noun(reported: Reported) -> str:
    return re.sub("^correct in", "share correct in", in_sentence(reported.name))


def _sentence(answers: Answers) -> str:
    leading = _leading(answers.reported, answers.plan)[:3]
    named = {
        _in_words(each, answers): each.result._only(each.tests)
        if each.role == "asked"
        else each.result
        for each in leading
        if each.result
    }
    allowing_for = answers.comparison.allowing_for if answers.comparison else ""
    mention = answers.comparison.mention if answers.comparison else ""
    sentences = [answer(named, 0, allowing_for), _basis(answers), mention]
    return " ".join(sentence for sentence in sentences if sentence)


def _basis(answers: Answers) -> str:
    """Tell one who reads only the opening that nobody's diagnosis is known."""
    study = answers.study
    if study.verified.any() or answers.plan.of_prevalence:
        return ""
    if study.fallible is None:
        return "There was no reference diagnosis."
    return "The reference errs and nobody was verified, so this rests partly on the prior."


def _measure_sentences(
    answers: Answers, own: Sequence[Reported], leading: Sequence[Reported]
) -> Iterator[str]:
    """Name the main measures in one sentence, and then the others and their cut-offs."""
    plan = answers.plan
    study = answers.study
    main = [_in_words(each, answers) for each in leading]
    yield f"The measure{' was' if len(main) == 1 else 's were'} the {listed(main)}."
    yield from _prediction_sentences([r for r in shown(own, "prediction") if r.result is not None])
    others = shown(own, "asked", "rate", "share")
    further = [_in_words(each, answers) for each in others if each.result is not None]
    if further := [name for name in dict.fromkeys(further) if name not in main]:
        yield f"We also report the {listed(further)}."
    rates = shown(own, "rate")
    if plan.markers and plan.searched:
        yield (
            "Cut-offs were not set in advance: they were chosen on the same subjects, to maximise "
            "Youden's index."
        )
    elif plan.markers and plan.cuts is not None:
        given = "; ".join(f"{study.names[j]} {rule(study, j, plan.cuts[j])}" for j in plan.markers)
        yield f"The rates were at the thresholds {given}, which we specified."
    if any(each.measure.uses_prevalence for each in rates):
        also = "Predictive values and accuracy were" if study.n_classes == 2 else "Accuracy was"
        yield f"{also} at the study's own prevalence."
    counted = plan.yes_no or (plan.markers and not plan.searched)
    if answers.fallible and counted and study.n_classes == 2 and not plan.of_prevalence:
        limits = "" if study.dependent_clusters else ", with Wilson's intervals (Wilson 1927)"
        how = "with the survey's weights" if study.weighted else "directly"
        yield f"Percent agreement with the fallible reference was counted {how}{limits}."


def _prediction_sentences(offered: Sequence[Reported]) -> Iterator[str]:
    names = [in_sentence(r.name) for r in offered if not isinstance(r.measure, NetBenefit)]
    names = [name.replace("expected", "expected cases") for name in names]
    if names:
        yield (
            "Taking the results as predicted probabilities, we assessed their calibration, which "
            f"TRIPOD+AI asks for (Collins et al. 2024), by the {listed(names)}."
        )
    if "calibration intercept" in names:
        yield (
            "The intercept was fitted with the slope held at 1, and any calibration curve by "
            "logistic regression on a restricted cubic spline in the logit of the prediction."
        )
    if risks := [f"{r.measure.risk:g}" for r in offered if type(r.measure) is NetBenefit]:
        yield (
            f"Net benefit (Vickers and Elkin 2006) was at a risk of {listed(risks)}, and was "
            "compared with treating all and treating nobody."
        )


def _interval_sentences(
    model: Model, own: Sequence[Reported], leading: Sequence[Reported]
) -> Iterator[str]:
    """Yield the first measure's sentences, and then whatever differs for the others."""
    said: list[str] = []
    names_by_sentences: dict[tuple[str, ...], list[str]] = {}
    for each in (*leading, *shown(own)):
        if each.result is not None:
            sentences = tuple(interval_sentences(model, each.result))
            said = said or list(sentences)
            if new := tuple(sentence for sentence in sentences if sentence not in said):
                names_by_sentences.setdefault(new, []).append(_noun(each))
    yield from said
    sources = [sentence.partition(", on the ")[0] for sentence in said]  # the last that were named
    for sentences, names in names_by_sentences.items():
        first, *others = [sentence for sentence in sentences if sentence not in said] or sentences
        said += [each for each in sentences if re.search("^As a class|not identified", each)]
        source, _, scale = first.partition(", on the ")
        if scale and source in sources:
            first = f"They were on the {scale}"
        sources = [source]
        yield f"For the {listed(list(dict.fromkeys(names)))}, {first[0].lower()}{first[1:]}"
        yield from others


def _rival_sentences(
    model: Model, comparison: Comparison | None, results: Sequence[IntervalResult]
) -> Iterator[str]:
    if comparison and comparison.in_methods:
        yield comparison.in_methods
    if comparison is None or not results:
        return
    first = results[0]
    if comparison.attribute == "coarsened":
        source = source_in_words(model, first, first._routes[0])
        yield f"We also report {first._kind}s that {source}."
    else:
        yield f"We also report results that allow for {comparison.allowing_for}."
    if comparison.described:
        yield f"They were estimated {comparison.described.method.partition(', which let')[0]}."
    yield "Those assume less, and are the results that we quote."


def _subgroup_sentences(
    model: Model, subgroups: Sequence[tuple[Reported, SubgroupResult | str]]
) -> Iterator[str]:
    sentences = (
        re.sub(r"^The (?=\d)", "In the subgroups, the ", sentence)
        for each, result in subgroups
        if isinstance(result, SubgroupResult)
        for sentence in subgroup_sentences(result, model, each.measure)
    )
    yield from dict.fromkeys(sentences)


# For the frames and figures


def _listed(reported: Sequence[Reported], plan: Contents) -> tuple[Listed, ...]:
    leading = _leading(reported, plan)
    return tuple(
        Listed(each.name, each.result, () if each.is_share else each.tests, each in leading)
        for each in shown(reported, *MEASURED, "cut-off")
        if each.result is not None
    )


def _rated(own: Sequence[Reported], plan: Contents) -> Iterator[Rated]:
    def rate(name: str, test: int) -> float:
        found = results_of([r for r in shown(own, "rate") if r.name == name and test in r.tests])
        return float(found[0].estimates[test]) if found else np.nan

    for j in (*plan.yes_no, *plan.markers):
        assert plan.cuts is not None
        cut = None if j in plan.yes_no else plan.cuts[j].tolist()
        yield Rated(j, cut, rate("Specificity", j), rate("Sensitivity", j))


def _prediction_figures(own: Sequence[Reported], method: Any) -> PredictionFigures | None:
    measures = [each.measure for each in shown(own, "asked", "prediction")]
    return prediction_figures(measures, method, assumed=bool(shown(own, "prediction")))


def _curves_of(answers: Answers) -> str | None:
    """A yes/no test has no curve. If the report leads with a rival, the curves are not its."""
    if answers.only_yes_no or answers.plan.of_prevalence:
        return None
    return f", not{answers.allowing_for[1:]}" if answers.allowing_for else ""
