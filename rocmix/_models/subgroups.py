"""From a fitted estimator to the intervals of its subgroups."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array, seed_sequence, silenced
from .._intervals import compute_intervals
from .._intervals.subgroup_result import SubgroupResult
from .._intervals.subgroups import SeparateFits, SeparateRefits, group_rows
from .._measures import Measure, Prevalence, prepare_measure
from .._model import Refittable
from .._study import Study

if TYPE_CHECKING:
    from .estimator import ROCEstimator


def subgroup_result(
    estimator: ROCEstimator, level: float, method: Any, measure: Measure
) -> SubgroupResult:
    whole = estimator._fitted_model()
    study, names = whole.study, whole.study.subgroup_names
    if study.subgroup is None:
        raise ValueError("There are no subgroups. Name their column in subgroup=, and fit again.")
    measure = prepare_measure(measure, study)
    model, fits = estimator._shared_subgroups(measure), dict[int, Any]()
    left_out: dict[Any, str] = {}
    warnings = list(estimator._problems)
    if model is None:
        rows = {g: group_rows(study, g, estimator._has_panel) for g in range(len(names))}
        seeds = seed_sequence(estimator.random_state).generate_state(len(rows)).tolist()
        for (g, own), seed in zip(rows.items(), seeds, strict=True):
            try:
                fits[g] = _fit_alone(estimator, study.subset(own), measure, seed)
            except ValueError as error:
                left_out[names[g]] = str(error)
        if not fits:
            raise ValueError(f"No subgroup has an estimate. For {names[0]!r}: {left_out[names[0]]}")
        kind = SeparateRefits if isinstance(whole, Refittable) else SeparateFits
        model = kind(whole, {g: fit._model for g, fit in fits.items()}, [rows[g] for g in fits])
        for g, fit in fits.items():
            warnings += [
                f"In {names[g]}: {w}" for w in fit._problems if w not in estimator._problems
            ]

    (result,) = compute_intervals(
        model,
        level,
        method,
        [measure],
        estimator.random_state,
        estimator._runner(),
        tuple(warnings),
    )
    if fits and estimator._has_panel and result._credible:
        note = (
            "Each subgroup was fitted with the whole panel, so differences are a little too wide."
        )
        result = replace(result, notes=(*result.notes, note))
    if lacking := study.subjects[
        (study.subgroup < 0) & ~(study.verified & estimator._has_panel)
    ].sum():
        result = replace(
            result, notes=(*result.notes, f"{lacking:.12g} subjects are in no subgroup.")
        )
    sizes = np.bincount(study.subgroup + 1, study.subjects)[1:]
    return SubgroupResult(
        tuple(names[g] for g in model.groups),
        left_out,
        study.names,
        result.measure,
        result.warnings,
        _whole=result,
        _column=study.subgroup_column,
        _sizes=tuple(sizes[list(model.groups)].tolist()),
        _naive=_naive(fits, measure),
        _one_value=isinstance(measure, Prevalence),
    )


def _fit_alone(estimator: ROCEstimator, study: Study, measure: Measure, seed: int) -> ROCEstimator:
    """Fit one subgroup, or raise the reason why it can have no interval."""
    if study.verified.all():
        for label, size in zip(study.classes.tolist(), study.verified_sizes, strict=True):
            if size < 2:
                raise ValueError(
                    f"It has {'only one subject' if size else 'no subjects'} of class {label!r}, "
                    f"among {study.subjects.sum():.12g}."
                )
    if study.clusters is not None and study.clusters.n_units < 2:
        raise ValueError(
            "Its subjects are all in one cluster, which shows nothing of how it varies."
        )
    with silenced():
        fit = estimator._refitted(replace(study, findings=()), random_state=seed)
    fit._model.check_for_intervals()
    if np.isnan(measure(fit._model.fitted)).any():
        raise ValueError(f"The measure is undefined there: {measure._why_undefined}")
    return fit


def _naive(fits: dict[int, ROCEstimator], measure: Measure) -> Array | None:
    """Return the (groups, tests) values from the labels at their word, where that has a meaning."""
    naive = [None if fit._model.gold_standard else fit._naive() for fit in fits.values()]
    if not any(naive):
        return None
    pairs = zip(naive, fits.values(), strict=True)
    return np.vstack([measure(own.classes if own else fit._model.fitted) for own, fit in pairs])
