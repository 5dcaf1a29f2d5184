"""The sentences of a summary's methods paragraph that say what it reports, and how."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from .._intervals import IntervalResult
from .._intervals.model import Model
from .._intervals.subgroups.result import SubgroupResult
from .._measures import NetBenefit
from .cutoffs import rule
from .description import (
    in_sentence,
    listed,
)
from .estimates import (
    BySubgroup,
    Reported,
    shown,
)
from .paper import interval_sentences, source_in_words
from .parts import subgroup_sentences
from .rivals import Comparison
from .sections import Answers

ODDS_RATIOS = (
    "For each covariate we report the odds ratio of disease, and the prevalence at each of its "
    "values, averaged over the subjects (Graubard and Korn 1999)."
)


def measure_sentences(
    answers: Answers, own: Sequence[Reported], leading: Sequence[Reported]
) -> Iterator[str]:
    """Name the main measures in one sentence, and then the others and their cut-offs."""
    plan = answers.plan
    study = answers.study
    main = [answers.in_words(each) for each in leading]
    yield f"The measure{' was' if len(main) == 1 else 's were'} the {listed(main)}."
    yield from _prediction_sentences([r for r in shown(own, "prediction") if r.result is not None])
    others = shown(own, "asked", "rate", "share")
    further = [answers.in_words(each) for each in others if each.result is not None]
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


def sources_of_intervals(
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
                names_by_sentences.setdefault(new, []).append(each.noun)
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


def rival_sentences(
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


def sentences_on_subgroups(model: Model, subgroups: BySubgroup) -> Iterator[str]:
    sentences = (
        re.sub(r"^The (?=\d)", "In the subgroups, the ", sentence)
        for each, result in subgroups
        if isinstance(result, SubgroupResult)
        for sentence in subgroup_sentences(result, model, each.measure)
    )
    yield from dict.fromkeys(sentences)
