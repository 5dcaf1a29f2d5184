"""From a fitted estimator to the intervals of its subgroups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array, silenced
from .._distributions import DiscreteClasses
from .._intervals import IntervalResult
from .._intervals.auto import check_applies
from .._intervals.compute import Question, Request
from .._intervals.model import Model
from .._intervals.subgroups.combine import combine, mean_of_unknown, with_ranges
from .._intervals.subgroups.groups import Group, Groups, with_influence
from .._intervals.subgroups.result import SubgroupResult
from .._measures import Measure, Prevalence
from .._study import Study
from .empirical import ScarceClasses


class GroupFit(NamedTuple):
    """What an estimator finds in one subgroup alone."""

    model: Model
    warnings: tuple[str, ...]
    naive: DiscreteClasses | None  # from the labels at their word, if the fit corrects them


# Fits a subgroup's study with the given seed, or raises a ValueError that says why it cannot.
FitAlone = Callable[[Study, int], GroupFit]


def of_one_fit(result: IntervalResult, study: Study, measure: Measure) -> SubgroupResult:
    """Wrap a result whose outputs are each subgroup's tests, and then their mean's."""
    assert study.subgroup is not None
    return SubgroupResult(
        study.subgroup_names,
        {},
        study.names,
        result.measure,
        result.warnings,
        _whole=result,
        _n_outside=float(study.subjects[(study.subgroup < 0) & ~study.verified].sum()),
        _column=study.subgroup_column,
        _sizes=tuple(np.bincount(study.subgroup + 1, study.subjects)[1:].tolist()),
        _naive=None,
        _one_value=isinstance(measure, Prevalence),
    )


def of_separate_fits(
    whole: Question,
    warnings: tuple[str, ...],
    request: Request,
    fit_alone: FitAlone,
    panel: bool,
    shared: str,
) -> SubgroupResult:
    """Fit each subgroup alone, with any panel, and combine the fits.

    `warnings` are those of the whole study's fit. `shared` is as in `combine`.
    """
    study = whole.model.study
    measure = whole.measure
    if request.chosen is not None:
        check_applies(request.chosen, whole.plan, study)
    if whole.model.unreached:  # a group may be too small to show it
        study = replace(study, unreached=whole.model.unreached.rows)
    assert study.subgroup is not None
    names = study.subgroup_names
    in_panel = study.verified & panel
    seeds = request.seed.generate_state(len(names)).tolist()

    members = []
    results = []
    naive = []
    left_out = {}
    unknown = []  # the groups that nobody could have been verified in
    for g in request.runner.progress(range(len(names)), "subgroups"):
        name, seed = names[g], seeds[g]
        rows = np.flatnonzero((study.subgroup == g) | in_panel)
        if study.unreached is not None and study.unreached[rows].all():
            left_out[name] = "It is not identified: none of its subjects could have been verified."
            unknown.append(name)
            continue
        own = replace(request, seed=np.random.SeedSequence(seed), work_share=1 / len(names))
        try:
            fit = _fit(study.of_subgroup(rows, ~in_panel[rows]), seed, measure, fit_alone)
            asked = Question.of(fit.model, measure)
            question = with_influence(asked.completed(), panel)
            (result,) = own.answer([asked if asked.model.unreached else question], fit.warnings)
        except ValueError as error:
            left_out[name] = str(error)
        else:
            results.append(result)
            result = result._ranges.completed if result._ranges else result
            members.append(Group(name, question, own, result, rows, ~in_panel[rows]))
            naive.append(fit.naive)
    if not members:
        raise ValueError(f"No subgroup has an estimate. For {names[0]!r}: {left_out[names[0]]}")

    combined = with_ranges(combine(Groups(whole.completed(), members), request, shared), results)
    if unknown:
        combined = combined._replace(mean=mean_of_unknown(combined.mean, unknown))
    of_mean = tuple(dict.fromkeys((*warnings, *combined.mean.warnings)))
    of_groups = [
        f"In {group.name}: {warning}"
        for group in members
        for warning in group.result.warnings
        if warning not in of_mean
    ]
    of_comparisons = [each for each in combined.together.warnings if each not in of_mean]
    notes = (
        *_notes_of_groups(combined.by_group),
        *combined.together.notes,
        *combined.mean.notes,
    )
    return SubgroupResult(
        tuple(group.name for group in members),
        left_out,
        study.names,
        combined.mean.measure,
        tuple(dict.fromkeys((*of_mean, *of_groups, *of_comparisons))),
        _whole=combined.together,
        _by_group=combined.by_group,
        _mean=replace(combined.mean, warnings=(*of_mean, *of_groups)),
        _equality=combined.equality,
        _notes=tuple(dict.fromkeys(notes)),
        _column=study.subgroup_column,
        _sizes=tuple(float(study.subjects[group.rows[group.inside]].sum()) for group in members),
        _n_outside=float(study.subjects[(study.subgroup < 0) & ~in_panel].sum()),
        _shared=shared if combined.together._credible else "",
        _naive=_naive_values(members, naive, measure),
        _one_value=isinstance(measure, Prevalence),
    )


def _fit(study: Study, seed: int, measure: Measure, fit_alone: FitAlone) -> GroupFit:
    """Fit one subgroup, or raise the reason why it can have no interval."""
    if study.clusters is not None and study.clusters.n_units < 2:
        raise ValueError(
            "Its subjects are all in one cluster, which shows nothing of how it varies."
        )
    sizes = study.verified_sizes
    if study.verified.all() and sizes.min() < 2:
        needed = measure._classes_needed(study.class_labels)
        for k in needed:
            if sizes[k] < min(len(needed), 2):
                raise ValueError(
                    f"It has {'only one subject' if sizes[k] else 'no subjects'} of class "
                    f"{study.classes.tolist()[k]!r}, among {study.subjects.sum():.12g}."
                )
        fit = GroupFit(ScarceClasses(study, needed), (), None)
    else:
        with silenced():
            fit = fit_alone(study, seed)
    undefined = np.isnan(measure(fit.model.fitted)[0])
    if undefined.any():
        which = "" if undefined.all() else f" for {fit.model.names[undefined.argmax()]!r}"
        raise ValueError(f"The measure is undefined there{which}: {measure._why_undefined}")
    return fit


def _notes_of_groups(results: Sequence[IntervalResult]) -> list[str]:
    """Return the notes that all the groups have. The others stay with each group's own result."""
    return [note for note in results[0].notes if all(note in each.notes for each in results)]


def _naive_values(
    members: Sequence[Group], naive: Sequence[DiscreteClasses | None], measure: Measure
) -> Array | None:
    """Return the (groups, tests) values from the labels at their word, where that has a meaning."""
    if all(classes is None for classes in naive):
        return None
    pairs = zip(naive, members, strict=True)
    return np.vstack([measure(own or group.question.model.fitted) for own, group in pairs])
