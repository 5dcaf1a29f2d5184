"""What was counted, before any model: cross tables, agreement and apparent prevalence."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from .._checks import Array
from .._intervals.printing import MOST_COMPARED
from .._study import Study
from .._tables import Block, Heading, Table
from .description import class_name, is_yes_no

_MOST_PATTERNS = 32  # as of five yes/no tests

Calls = Mapping[int, Array]  # by test: each row's class by its result, or -1 with no result


def count_blocks(study: Study, calls: Calls, fallible: bool, panel: bool) -> Iterator[Block]:
    """Yield the tests against each reference, or with none their patterns."""
    by_name = {study.names[test]: called for test, called in calls.items()}
    references = {}
    if study.fallible is not None:
        references["the fallible reference"] = study.fallible, "No reference"
    if study.verified.any():
        name = "the fallible reference" if fallible else "the reference"
        if study.fallible is not None:
            name = "the verified diagnosis"
        references[name] = study.labels, "In the survey" if panel else "Not verified"
    for name, (labels, without) in references.items():
        yield Heading(f"Results against {name}")
        yield _cross_table(study, by_name, labels, without)
    if not references:
        yield Heading("Results, with no reference")
        yield _patterns(study, calls) or _cross_table(study, by_name, study.labels, "")
    if study.weighted:
        yield "These are counts of subjects. The estimates use the survey's weights."


def label_blocks(study: Study) -> Iterator[Block]:
    """Yield the fallible reference against the verified diagnosis, if there are both."""
    if study.fallible is not None and study.verified.any():
        yield Heading("The fallible reference against the verified diagnosis")
        label = {"Reference": study.fallible}
        yield _cross_table(study, label, study.labels, "Not verified", "Verified")


def _result_names(study: Study) -> dict[int, str]:
    if study.n_classes == 2:
        return {1: "positive", 0: "negative", -1: "no result"}
    return dict(enumerate(map(class_name, study.classes.tolist()))) | {-1: "no result"}


def _cross_table(
    study: Study, calls: Mapping[str, Array], labels: Array, without: str, source: str = "Reference"
) -> Table:
    """With two classes the diseased come first, as in the usual two-by-two table."""
    order = [1, 0] if study.n_classes == 2 else range(study.n_classes)
    names = [class_name(label) for label in study.classes.tolist()]
    if is_yes_no(study.classes):
        names = [f"{source} negative", f"{source} positive"]
    columns = {names[k]: labels == k for k in order if (labels >= 0).any()}
    if without and (labels < 0).any():
        columns[without] = labels < 0
    columns["Total"] = np.ones(len(labels), dtype=bool)

    def counts(rows: Array) -> list[str]:
        return [f"{study.subjects[rows & column].sum():.12g}" for column in columns.values()]

    rows = [
        [name, result, *counts(called == k)]
        for name, called in calls.items()
        for k, result in _result_names(study).items()
        if k >= 0 or (called == k).any()
    ]
    rows.append(["Total", "", *counts(columns["Total"])])
    return Table(["Test", "Result", *columns], rows, n_left=2)


def _patterns(study: Study, calls: Calls) -> Table | None:
    """Return the subjects with each combination of results, unless there are too many."""
    patterns, place = np.unique(-np.array(list(calls.values())).T, axis=0, return_inverse=True)
    if len(patterns) > _MOST_PATTERNS or len(calls) > MOST_COMPARED:
        return None
    names = _result_names(study)
    sizes = np.bincount(place.ravel(), study.subjects)
    rows = [
        [*(names[-k] for k in pattern), f"{size:.12g}"]
        for pattern, size in zip(patterns.tolist(), sizes, strict=True)
    ]
    return Table([*(study.names[test] for test in calls), "Subjects"], rows, n_left=len(calls))


def agreement_blocks(study: Study, calls: Calls, level: float) -> list[Block]:
    """Return each test's percent agreement with a fallible reference of two classes."""
    labels = study.reference
    among = {"Positive": labels == 1, "Negative": labels == 0, "Overall": labels >= 0}
    rows = []
    for test, called in calls.items():
        agrees = called == labels
        cells = [_share(study, agrees, own & (called >= 0), level, 100) for own in among.values()]
        rows.append([study.names[test], *cells])
    left_out = ""
    if (labels < 0).any():
        left_out = " They leave out those who lack the reference, and so may be biased."
    return [
        Heading("Percent agreement with the fallible reference"),
        Table(["Test", *among], rows),
        "Positive agreement is among those whom the reference calls positive, and negative "
        "agreement among the others. They are not the sensitivity and specificity, as the "
        f"reference errs too.{left_out} {share_note(study, level)}",
    ]


def apparent_rows(study: Study, calls: Calls, k: int, level: float, panel: bool) -> list[list[str]]:
    """Return the share that each test and any reference put in class k. A panel is left out."""
    surveyed = ~study.verified if panel else np.ones(len(study.labels), dtype=bool)
    sources = {study.names[test]: called for test, called in calls.items()}
    labels = study.reference
    if not panel and (labels >= 0).any():
        sources["the reference" if (labels >= 0).all() else "the reference, where known"] = labels
    return [
        [f"Apparent, by {name}", _share(study, called == k, surveyed & (called >= 0), level, 1)]
        for name, called in sources.items()
    ]


def share_note(study: Study, level: float) -> str:
    if study.weighted:
        return "These shares use the survey's weights, and have no intervals."
    if study.dependent_clusters:
        return "The plain shares have no intervals, as the subjects are not independent."
    return f"The plain shares have Wilson's {100 * level:g}% intervals (Wilson 1927)."


def _share(study: Study, counted: Array, among: Array, level: float, scale: int) -> str:
    """Return a weighted share, with Wilson's limits if the subjects are independent."""
    total = study.counts[among].sum()
    if not total:
        return "no subjects"
    share = study.counts[counted & among].sum() / total
    form = ".1f" if scale == 100 else ".3f"
    if study.dependent_clusters:
        return f"{scale * share:{form}}"
    low, high = scale * wilson_limits(share, total, level)
    return f"{scale * share:{form}} ({low:{form}}, {high:{form}})"


def wilson_limits(share: Array, total: Array, level: float) -> Array:
    """Return the lower and upper limits, on the first axis, of shares of `total` subjects."""
    prior = ndtri((1 + level) / 2) ** 2 / total
    centre = (share + prior / 2) / (1 + prior)
    reach = np.sqrt(prior * share * (1 - share) + prior**2 / 4) / (1 + prior)
    return np.clip([centre - reach, centre + reach], 0, 1)
