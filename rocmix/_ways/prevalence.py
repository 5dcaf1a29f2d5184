"""`prevalence_table`: from a survey's rows to the true prevalence in each group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._beliefs import Belief, Counts, Stated, percent, percent_range
from .._checks import Seed, check_level, seed_sequence, warn
from .._intervals.formats import listed
from .._prevalence import (
    WeightedSample,
    corrected_surveys,
    equal_prevalence,
    misfit_warning,
    observed_rates,
    read_accuracy,
)
from .._tables import Block, Heading, Table
from .._types import Name
from .._version import VERSION
from .prevalence_results import MeldedResult, Observed, PrevalenceByGroup, WholePrevalence
from .strata import GroupCounts, SurveyCounts, few, read_survey

_MOST_NAMED = 3  # groups in the warning of strata with nobody tested
_DOMINANT = 0.05  # one person's part of the squared weights, from which a note names the stratum
_HEAVY = 3  # if that person's weight is also so many times the mean


def prevalence_table(
    data: Any,
    *,
    positive: Name,
    tested: Name | None = None,
    by: Name | Sequence[Name] | None = None,
    population: Any = None,
    sensitivity: Stated = 1,
    specificity: Stated = 1,
    confidence_level: float = 0.95,
    random_state: Seed = None,
) -> Any:
    """Estimate the true prevalence in each group, standardised to a population if one is given.

    The strata's shares of positives are weighted by the population, and then corrected once for the
    test's errors. The groups share the uncertainty in the test's accuracy, so that differences and
    ratios between them are right. The limits are melded, as those of `true_prevalence` are. People
    are taken as independent: for clusters or survey weights, use `LatentClassROC`.

    Parameters
    ----------
    data : pandas or polars data frame
        Rows with a gap in a column that is used are left out, with a warning that counts them.
    positive : str
        The column of the number of positives. Without `tested` it is one person's result: 1 or 0,
        True or False, or a word such as "positive" or "neg".
    tested : str, optional
        The column of the number of people tested. Rows of the same group and stratum are added.
    by : str or list of str, optional
        The column of the groups. Several are crossed, into groups named as "1, female".
    population : pandas or polars data frame, optional
        A column ``count``, and the columns to standardise on, named as in `data`. If it has a
        column of `by`, each group is standardised to its own part. A stratum in which nobody was
        tested is left out of that group's population, with a warning.
    sensitivity, specificity : Counts, or anything that `Prior` takes, default=1
        A number is taken as known exactly. The defaults leave the shares uncorrected.
    confidence_level : float, default=0.95
    random_state : int, numpy.random.Generator or RandomState, optional

    Returns
    -------
    SubgroupResult, or without `by` an IntervalResult
        Both have `methods`, `save_html` and `save_docx`. `to_frame` adds the columns tested,
        positive, and apparent, which is standardised but not corrected. A ratio's upper limit is
        infinite if its denominator may be 0. The mean over the groups is weighted by the population
        if that has a column of `by`, and else by the numbers tested.

    See Also
    --------
    true_prevalence : The same from two plain counts.

    Examples
    --------
    >>> import pandas as pd
    >>> from rocmix import Counts, prevalence_table
    >>> counts = pd.DataFrame({"round": [1, 2], "positive": [60, 150], "n": [2000, 2000]})
    >>> rounds = prevalence_table(
    ...     counts, positive="positive", tested="n", by="round",
    ...     sensitivity=Counts(154, 181), specificity=Counts(322, 326), random_state=0,
    ... )
    >>> rise = rounds[2, 1][0]
    >>> round(rise.estimate, 3), round(rise.low, 2), round(rise.high, 2)
    (0.054, 0.04, 0.07)
    """
    check_level(confidence_level)
    rates = read_accuracy(sensitivity, specificity)
    rng = np.random.default_rng(seed_sequence(random_state))
    survey = read_survey(data, positive, tested, by, population)

    # 1. Standardise each group. Their mean is one more weighted sample, of all the strata.
    cells = list(survey.groups.values())
    sampled = [_sampled(own) for own in cells]
    if survey.by:
        sizes = [(own.weights if survey.weighted_groups else own.tested).sum() for own in cells]
        scaled = [
            (x, n, size * weights / weights.sum())
            for (x, n, weights), size in zip(sampled, sizes, strict=True)
        ]
        sampled.append(np.hstack(scaled))
    samples = [WeightedSample.of_strata(*own) for own in sampled]
    observed = tuple(
        Observed(int(n.sum()), int(x.sum()), float(sample.share))
        for (x, n, _), sample in zip(sampled, samples, strict=True)
    )

    # 2. Correct them all with the same draws of the test's accuracy.
    draws, melding, conflicts = corrected_surveys(samples, *rates, rng)
    names = (*map(str, survey.groups), "mean") if survey.by else (survey.test,)
    accuracy = _accuracy_in_words((sensitivity, specificity), rates)
    whole = MeldedResult._of_draws(
        names, confidence_level, draws, melding, _notes(survey, accuracy)
    )

    # 3. Say what the reader must know.
    warnings = [*survey.warnings, *_untested_warning(survey)]
    for g, group in enumerate(survey.groups):
        if misfit := misfit_warning(whole._at(g), conflicts[g]):
            warnings.append(f"In {group}: {misfit}" if survey.by else misfit)
    for warning in warnings:
        warn(warning)
    whole = replace(whole, warnings=tuple(warnings))
    report: dict[str, Any] = {
        "methods": _methods(survey, observed[-1], accuracy, confidence_level, random_state),
        "_appendix": _untested_table(survey),
        "_observed": observed,
        "_standardised": bool(survey.standardised_on),
    }
    if not survey.by:
        return WholePrevalence(**vars(whole), **report)
    return PrevalenceByGroup(
        tuple(survey.groups),
        survey.left_out,
        (survey.test,),
        whole.measure,
        whole.warnings,
        _whole=whole,
        _equality=(equal_prevalence(samples[:-1]),),
        _column=_by(survey),
        _sizes=tuple(float(each.tested) for each in observed[:-1]),
        _naive=np.array([[each.apparent] for each in observed[:-1]]),
        _one_value=True,
        _ordered=survey.ordered,
        _effective=np.array([sample.effective for sample in samples[:-1]]),
        _rates=observed_rates(*rates),
        **report,
    )


def _sampled(cells: GroupCounts) -> Any:
    """Return the positives, the tested and the weights of the strata where somebody was tested."""
    return np.array([cells.positive, cells.tested, cells.weights])[:, cells.tested > 0]


def _untested(survey: SurveyCounts) -> list[tuple[Any, float, list[str]]]:
    """Return the groups that lack strata, with those strata's share and names, largest first."""
    found = []
    for group, cells in survey.groups.items():
        if len(empty := np.flatnonzero(cells.tested == 0)):
            shares = cells.weights[empty] / cells.weights.sum()
            strata = cells.strata[empty[np.argsort(-shares, kind="stable")]]
            found.append((group, float(shares.sum()), [survey.strata[k] for k in strata]))
    return found


def _share(share: float) -> str:
    return percent(share) if share >= 0.0005 else "under 0.1%"


def _untested_warning(survey: SurveyCounts) -> Iterator[str]:
    if not (untested := sorted(_untested(survey), key=lambda each: -each[1])):
        return
    parts = [
        f"{few(strata)} ({_share(share)} of the population"
        + (f" for {_by(survey)} = {group})" if survey.by else ")")
        for group, share, strata in untested[:_MOST_NAMED]
    ]
    if len(untested) > _MOST_NAMED:
        parts.append(f"and smaller shares in {len(untested) - _MOST_NAMED} more of the groups")
    yield (
        f"Nobody was tested in some strata of {listed(survey.standardised_on)}: "
        f"{'; '.join(parts)}. They were left out, so the estimates and limits describe the rest of "
        "the population. To include them, merge strata in both frames. A saved report lists them."
    )


def _untested_table(survey: SurveyCounts) -> tuple[Block, ...]:
    rows = [[str(g), _share(share), "; ".join(strata)] for g, share, strata in _untested(survey)]
    header = [_by(survey), "Share of population", ", ".join(survey.standardised_on)]
    first = 0 if survey.by else 1
    table = Table(header[first:], [row[first:] for row in rows], n_left=3)
    return (Heading("Strata in which nobody was tested"), table) if rows else ()


def _accuracy_in_words(stated: tuple[Stated, Stated], rates: tuple[Belief, Belief]) -> str:
    """Return such as "a sensitivity of 85.1% (154 of 181) and ...", or "" for a perfect test."""
    if all(rate.exact == 1 for rate in rates):
        return ""
    parts = []
    for name, given, rate in zip(("sensitivity", "specificity"), stated, rates, strict=True):
        if isinstance(given, Counts):
            value = f"{percent(given.right / given.tested)} ({given.right} of {given.tested})"
        elif rate.exact is not None:
            value = f"exactly {100 * rate.exact:.6g}%"
        else:
            value = f"{percent_range(rate.quantiles())} (95% range)"
        parts.append(f"a {name} of {value}")
    return " and ".join(parts)


def _standard(survey: SurveyCounts) -> str:
    whose = "each group's own" if survey.weighted_groups else "the"
    return f"to {whose} population by {listed(survey.standardised_on)}"


def _notes(survey: SurveyCounts, accuracy: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the notes that stand under the table, and the technical ones."""
    caveats = [f"Standardised {_standard(survey)}."] if survey.standardised_on else []
    caveats.append(
        f"Corrected for {accuracy}, which are taken to hold in all these people."
        if accuracy
        else "Not corrected for the test's errors: its sensitivity and specificity are taken as 1."
    )
    technical = ["People are taken as independent, with no clusters."]
    if survey.by:
        weights = "the population" if survey.weighted_groups else "the numbers tested"
        technical.append(f"The mean over the groups is weighted by {weights}.")
    return (*caveats, *_note_of_sparse_stratum(survey)), tuple(technical)


def _note_of_sparse_stratum(survey: SurveyCounts) -> Iterator[str]:
    """Name the worst stratum in which one person has a large part of the squared weights."""
    found = []
    for group, cells in survey.groups.items():
        _, tested, weights = _sampled(cells)
        each = weights / weights.sum() / tested
        k = each.argmax()
        if each[k] ** 2 > _DOMINANT * (each**2 @ tested) and each[k] * tested.sum() > _HEAVY:
            stratum = survey.strata[cells.strata[cells.tested > 0][k]]
            found.append((each[k], stratum, tested[k], str(group)))
    if found:
        share, stratum, n, group = max(found)
        yield (
            f"Nearly empty strata widen the limits. In {stratum!r}"
            f"{f' for {_by(survey)} = {group}' if survey.by else ''}, with {n:.0f} tested, one "
            f"person stands for {_share(share)} of the population. Merging strata would help."
        )


def _by(survey: SurveyCounts) -> str:
    return ", ".join(survey.by)


def _methods(survey: SurveyCounts, total: Observed, accuracy: str, level: float, seed: Seed) -> str:
    by = f", by {listed(survey.by)}" if survey.by else ""
    sentences = [
        f"We estimated the prevalence from {total.tested} people, of whom {total.positive} tested "
        f"positive{by}. We took them to be sampled independently."
    ]
    if survey.standardised_on:
        sentences.append(
            f"The share of positives was directly standardised {_standard(survey)} (Rosin et al. "
            "2023)."
        )
    if untested := _untested(survey):
        sentences.append(
            "Strata in which nobody was tested were left out. They held "
            f"{'at most ' if survey.by else ''}{_share(max(each[1] for each in untested))} of the "
            "population."
        )
    sentences.append(
        f"We corrected the share for {accuracy} (Rogan and Gladen 1978), assuming that these held "
        "in everybody."
        if accuracy
        else "We did not correct for the test's errors."
    )
    sentences.append(
        f"The {100 * level:g}% confidence intervals were melded from the exact confidence "
        "distributions of the counts (Bayer et al. 2023)."
    )
    if survey.standardised_on:
        sentences.append(
            "For a standardised share we used a beta distribution at the effective sample size, "
            "with one more person of the greatest weight (after Fay and Feuer 1997)."
        )
    if len(survey.groups) > 1:
        shared = ", with the test's accuracy shared by the groups" if accuracy else ""
        sentences.append(
            f"Differences and ratios were melded likewise (Fay et al. 2015){shared}. Equality of "
            "all groups was tested by Pearson's chi-square at the effective sample sizes"
            f"{', or by the difference if its p-value was larger' * (len(survey.groups) == 2)}."
        )
    seeded = f", with the random seed {seed}" if isinstance(seed, Integral) else ""
    return " ".join([*sentences, f"We used rocmix {VERSION}{seeded}."])
