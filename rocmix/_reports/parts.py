"""The sentences of a methods paragraph on a study's parts: its subgroups, and its design."""

from __future__ import annotations

from collections.abc import Iterator

from .._intervals.formats import listed
from .._intervals.model import Model
from .._intervals.subgroups.result import SubgroupResult
from .._measures import Measure
from .paper import source_in_words

_MOST_LISTED = 12  # subgroups; more are only counted


def subgroup_sentences(result: SubgroupResult, model: Model, measure: Measure) -> Iterator[str]:
    """Say how the groups were formed, and how their intervals, mean and comparison were made."""
    groups = f"the {len(result.groups)} subgroups of {result._column}"
    if len(result.groups) <= _MOST_LISTED:
        pairs = zip(result.groups, result._sizes, strict=True)
        sizes = listed([f"{group} (n = {size:.12g})" for group, size in pairs])
        groups = f"the subgroups of {result._column}: {sizes}"
    if result._by_group is None:
        yield f"One fit, with the same test accuracy throughout, gave a value to each of {groups}."
    else:
        yield f"That describes the analysis of all subjects. We repeated it in each of {groups}."
        if result._shared:
            yield f"The groups shared {result._shared}, and that uncertainty was counted once."
    if result.left_out:
        yield f"No estimate was possible in {listed(list(result.left_out))}."
    if result._n_outside:
        yield f"{result._n_outside:.12g} subjects were in no subgroup."
    weights = "subjects" if measure.uses_prevalence else "cases (Janes and Pepe 2009)"
    yield f"The mean over the groups was weighted by their {weights}."
    yield from _intervals(result, model)
    yield from _comparisons(result)


def _intervals(result: SubgroupResult, model: Model) -> Iterator[str]:
    """Name each way in which limits were made. The commonest comes last, for all other rows."""
    rows = [(f"subgroup {group}", result[group]) for group in result.groups]
    rows.append(("the mean", result.adjusted))
    by_source: dict[str, list[str]] = {}
    for title, own in rows:
        for place, route in enumerate(own._routes):
            name = title if len(own._routes) == 1 else f"{title} ({own._tests_by(place)})"
            by_source.setdefault(source_in_words(model, own, route), []).append(name)
    *rarer, usual = sorted(by_source, key=lambda source: len(by_source[source]))
    for source in rarer:
        yield f"For {listed(by_source[source])}, the {result._kind}s {source}."
    yield f"The {'other ' if rarer else ''}{result._kind}s {usual}."
    if any(own._unidentified for _, own in rows):
        yield (
            "Where some subjects could not have been verified, the measure was not identified. Its "
            "limits there are the least and greatest values over all classes that those subjects "
            "could have, with sampling error (Imbens and Manski 2004)."
        )
    yield from design_sentences(model)


def design_sentences(model: Model) -> Iterator[str]:
    """Name any survey or clusters."""
    if survey := model.study.survey:
        yield f"The survey had {survey}, which the intervals allow for."
    elif clusters := model.study.dependent_clusters:
        yield (
            f"The subjects were in {len(clusters)} clusters of {clusters.name}, which the "
            "intervals allow for."
        )


def _comparisons(result: SubgroupResult) -> Iterator[str]:
    two = len(result.groups) == 2
    if len(result.groups) < 2:
        return
    by_posterior = [result._by_posterior(j) for j in result._tests]
    if any(by_posterior) and two:
        yield "We give the posterior probability that the difference between the groups is above 0."
    if all(by_posterior):
        return
    if result._whole._unidentified:
        test = "the worst cases of their differences, with Holm's adjustment"
    elif result._equality is None:
        test = "a test of their difference" if two else "Wald's test"
    elif result._by_group is None:
        test = "a score test"
    else:
        test = "a chi-square test with the variance pooled over the groups"
        test += ", or by a test of their difference if that gave a larger p-value" * two
    yield f"We tested that the groups were equal by {test}."
    if len(result._tests) > 1:
        yield "The p-values were not adjusted for the number of tests."
