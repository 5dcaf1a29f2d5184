"""Where the design does not carry the answer: the rival models, and what they give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, xlogy

from ...._checks import Array
from ...._findings import Finding
from ...._intervals import IntervalResult
from ...._reports.summary import side_by_side
from ...._study import Study
from ...._tables import Block, Heading
from .fitting import fit_by_em
from .goodness import PatternTable
from .model import PatternModel
from .structure import Structure

_UNLIKELY = 0.001


def rival_models(model: PatternModel) -> dict[str, PatternModel]:
    """Return, by a column's heading, the fit without each assumption that the data cannot check."""
    if model.gold_standard or model.study.n_tests < 2:
        return {}
    rivals = {}
    if model.needs_populations:
        rivals["Populations ignored"] = model.restated(model.structure.pooled, model.flexible)
    independent = replace(model.structure, form="none", pairs=(), linked=())
    title = "Independent tests" if model.flexible else "Any dependence"
    return rivals | {title: model.restated(independent, not model.flexible)}


def rival_blocks(own: IntervalResult, rivals: dict[str, IntervalResult]) -> tuple[Block, ...]:
    """Show the rival for the populations always, and that for the dependence if it disagrees."""
    *of_populations, of_dependence = rivals
    remarks = [
        "Only the differences between the populations identify this model. If they also differ in "
        "how the tests behave, the data say no more than with the populations ignored."
    ] * bool(of_populations)
    if _disagree(own, rivals[of_dependence]):
        remarks.append(
            "The answer rests on the form of the dependence between the tests, which the data can "
            "hardly tell. Report both, unless you know how the tests are related."
        )
    else:
        rivals = {title: rivals[title] for title in of_populations}
        remarks.append(f"With {of_dependence.lower()}, the estimates are much the same.")
    table = [side_by_side({"This model": own} | rivals)] if rivals else []
    return (Heading("What the answer rests on"), *table, *remarks)


def _disagree(first: IntervalResult, second: IntervalResult) -> bool:
    """Whether some test's estimate lies outside the other model's interval."""
    rows = [(first._at(j), second._at(j)) for j in range(len(first.names))]
    return any(not b.low <= a.estimate <= b.high for pair in rows for a, b in (pair, pair[::-1]))


def panel_findings(structure: Structure, study: Study) -> Iterator[Finding]:
    """Say if the labelled subjects differ from the rest, as a panel of known classes would.

    Two accounts of the results and of who has a label are compared by AIC: a label goes by the
    results, or else by the class. Only populations with both kinds of subject count.
    """
    population = structure.population(study)
    mixed = np.intersect1d(population[study.verified], population[~study.verified])
    if structure.panel or not len(mixed):
        return
    study, pooled = study.subset(np.isin(population, mixed)), structure.pooled
    patterns = PatternTable(study, pooled.coding)
    everybody = patterns.counts(study.counts[None])[0][0]
    labelled = patterns.counts((study.counts * study.verified)[None])[0][0]
    by_results = _binomial(labelled, everybody)
    at_random = _binomial(labelled.sum(keepdims=True), everybody.sum(keepdims=True))
    df = len(everybody) - 1
    if not df or chdtrc(df, 2 * max(by_results - at_random, 0)) > _UNLIKELY:
        return
    exact, panel = (
        fit_by_em(replace(pooled, panel=is_panel), study, None).solution.log_likelihood[0]
        for is_panel in (False, True)
    )
    sizes = study.class_sizes
    by_class = at_random + xlogy(sizes, sizes / sizes.sum()).sum()
    if panel + by_class - (study.n_classes - 1) > exact + by_results - df - 1:
        yield Finding(
            "The labelled subjects' results are unlike the others', as if they were a panel of "
            "known cases or controls. They are being counted toward the prevalence.",
            "If they were collected apart, pass reference='panel'. If they were picked from the "
            "study for their results, the answer stands.",
        )


def _binomial(some: Array, whole: Array) -> float:
    """Return the largest log-likelihood of `some` out of `whole`, each with its own chance."""
    rest = np.maximum(whole - some, 0)
    return float((xlogy(some, some / whole) + xlogy(rest, rest / whole)).sum())
