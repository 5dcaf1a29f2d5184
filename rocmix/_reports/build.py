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
from .._intervals import IntervalResult, read_method
from .._intervals.compute import FAR_FIT
from .._intervals.model import Model, identified_shares
from .._intervals.subgroups.result import SubgroupResult
from .._measures import Measure, prepare_measure
from .._tables import Block, Figures, Flow, Heading, warning_blocks
from .analysis import (
    ODDS_RATIOS,
    measure_sentences,
    rival_sentences,
    sentences_on_subgroups,
    sources_of_intervals,
)
from .convergence import ROUGH, Pooled, convergence_blocks, convergence_sentence, diagnose
from .counts import label_blocks
from .cutoffs import Rated, with_estimated
from .description import (
    UNCORRECTED,
    Description,
    description_blocks,
    with_powers,
)
from .estimates import (
    MEASURED,
    BySubgroup,
    Contents,
    Reported,
    estimated,
    leading_measures,
    plan_report,
    results_of,
    shown,
)
from .notes import technical_blocks
from .opening import answer, flow_of, title_of
from .predictions import PredictionFigures, in_subgroups, prediction_figures
from .reading import class_table, reading_blocks, reading_table, subject_blocks
from .rivals import Comparison, Under
from .sections import Answers, covariate_blocks, opening_blocks, rival_blocks, subgroup_blocks
from .summary import Listed, Summary, tables_among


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

    def under(way: Any, rival: Model | None) -> list[Reported]:
        asked = read_method(method)
        return compute(comparable, asked._for_rival(way) if asked else way, rival)

    own = compute(plan.wanted, method, None)
    plan = _with_estimated_cut_offs(plan, own, model)
    comparable = [each for each in own if _any_model_has(each)]
    comparison = estimator._comparison(comparable, method, under)
    columns = {"measures": own}
    if comparison and comparison.allowing_for:
        columns[f"{comparison.attribute}_measures"] = list([*comparison.columns.values()][-1])
    quoted = [*columns.values()][-1]
    answers = Answers(
        study, plan, quoted, comparison, level, estimator._has_fallible_reference, panel
    )
    leading = leading_measures(own, plan)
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
    chains = diagnose(named, _pooled(own, groups, of_covariates))
    assumptions = description_blocks(description)
    verdict = estimator._verdict()
    doubtful = verdict in results[0].warnings
    judgement = re.split(r"(?<=\.) (?=[A-Z])", verdict) if doubtful else []  # ends with advice
    warnings = _warnings(model, [*results, *of_rival, *of_covariates], groups, verdict)
    if UNCORRECTED in estimator._why_chosen:
        warnings.append(f"All subjects without a diagnosis were dropped. {UNCORRECTED}")
    convergence = convergence_blocks(chains)
    warnings += [note for note in convergence if isinstance(note, str) and note.startswith(ROUGH)]
    content: list[Block] = [
        *subject_blocks(study, by_class=not answers.only_yes_no),
        *([Flow(steps)] if (steps := flow_of(study)) else []),
        *opening_blocks(answers),
        *label_blocks(study),
        *own_blocks,
        *((Heading("Verdict"), verdict) if verdict else ()),
        Figures("summary"),
        *covariate_blocks(odds_ratios),
        *subgroup_blocks(subgroups, answers),
        Heading("Warnings"),
        *(warning_blocks(warnings) or ["None more." if doubtful else "None."]),
        *reading_blocks(study),
        Heading("Method and assumptions"),
        f"The estimator was rocmix's {type(estimator).__name__}. {estimator._why_chosen}".strip(),
        *assumptions,
        *rival_blocks(comparison),
        *technical_blocks(model, own, quoted, groups),
        *(block for block in convergence if block not in warnings),
        Figures("checks"),
    ]

    measures, *further = measure_sentences(answers, own, leading)
    analysis = [
        *further,
        *([ODDS_RATIOS] if of_covariates else []),
        *sources_of_intervals(model, own, leading),
        convergence_sentence(chains),
        *rival_sentences(model, comparison, of_rival),
        *sentences_on_subgroups(model, subgroups),
        *judgement[:2],
    ]
    methods = estimator._paragraph(
        description, [*results, *of_rival], list(filter(None, analysis)), measures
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
        _title=title_of(answers),
        _sentence=" ".join([answer(answers, odds_ratios), *cautions]),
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


def _subgroups(
    estimator: Summarised, answers: Answers, own: Sequence[Reported], method: Any
) -> BySubgroup:
    """Return the subgroups' result in each main measure, or why there is none."""
    if answers.study.subgroup is None:
        return []
    if estimator.subgroup is None and not answers.plan.of_prevalence:
        return []  # they are populations, which share the tests' accuracy by assumption
    measures = leading_measures(own, answers.plan)
    if answers.plan.markers and not answers.plan.searched:
        measures += [each for each in shown(own, "rate") if each.is_main and each.result]
    offered = [each for each in shown(own, "prediction") if each.result is not None]
    chosen = in_subgroups([each.measure for each in offered], answers.plan.searched)
    measures += [each for each in offered if each.measure in chosen]
    estimator = estimator._keeping_subgroup_fits()
    found: BySubgroup = []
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


# For the frames and figures


def _listed(reported: Sequence[Reported], plan: Contents) -> tuple[Listed, ...]:
    leading = leading_measures(reported, plan)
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
