"""Chi and Zhou's estimator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..._checks import Array, Seed, check_choice, warn_once
from ..._intervals import IntervalMethod, IntervalResult
from ..._intervals.model import identified_values
from ..._intervals.widening import effective_clusters
from ..._measures import AUC, Measure, read_measure
from ..._reports.description import Description, Statement
from ..._study import Study, distinct_rows
from ..._types import (
    Direction,
    Label,
    Labels,
    Levels,
    MethodName,
    Missing,
    MissingCodes,
    Name,
    Names,
)
from ..docstrings import (
    COMMON_ATTRIBUTES,
    COMMON_PARAMETERS,
    VERIFICATION_ATTRIBUTES,
    VERIFICATION_PARAMETERS,
    documented,
)
from .base import VerificationEstimator
from .cells import CellModel
from .description import with_cell_posterior


@documented(
    parameters=f"{VERIFICATION_PARAMETERS}\n{COMMON_PARAMETERS}",
    attributes=f"{VERIFICATION_ATTRIBUTES}\n{COMMON_ATTRIBUTES}",
)
class VerificationBiasedOrdinalVUS(VerificationEstimator):
    """The AUC or VUS of ratings when only some subjects were verified.

    A cell is one combination of all ratings and covariates. Its unverified subjects are shared
    among the classes as its verified ones are (Chi and Zhou 2007). With everybody verified it is
    the empirical AUC or VUS of any scores. Covariates must be discrete.

    Parameters
    ----------
    empty_cells : {"model", "raise"}, default="model"
        For a cell with subjects but nobody verified. "model" takes its class shares from a
        logistic model of the other cells, and warns unless such subjects number under a tenth of
        the smallest class. Cells that only a resample empties always do. A cell too large to be
        empty by chance gets no shares: what depends on it is NaN, with worst-case limits.
    {parameters}

    Attributes
    ----------
    {attributes}
    patterns_ : list of tuple
        The combinations of covariate values that occur.
    pattern_vus_ : ndarray of shape (patterns, tests)
        The accuracy within each, from its subjects alone; NaN where a class has nobody verified.

    Examples
    --------
    Liver scans (Drum and Christacopoulos 1972), as a table of counts:

    >>> from rocmix import VerificationBiasedOrdinalVUS
    >>> scan, disease = [[0], [0], [0], [1], [1], [1]], [0, 1, -1, 0, 1, -1]
    >>> model = VerificationBiasedOrdinalVUS().fit(scan, disease, [54, 27, 140, 32, 231, 166])
    >>> model.vus_.round(3), model.naive_vus_.round(3)
    (array([0.787]), array([0.762]))
    """

    _model: CellModel
    patterns_: list[tuple[Any, ...]]
    pattern_vus_: Array

    def __init__(
        self,
        *,
        direction: Direction = "higher",
        classes: Labels = None,
        covariates: Names = None,
        empty_cells: Literal["model", "raise"] = "model",
        nonignorable: float = 0.0,
        missing: Missing = "drop",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        unverified: Label | Labels = None,
        sort_classes: bool | None = None,
        cluster: Name | None = None,
        levels: Levels = None,
        missing_codes: MissingCodes = None,
        survey_weight: Name | None = None,
        strata: Name | None = None,
        subgroup: Names = None,
    ) -> None:
        self.direction = direction
        self.classes = classes
        self.covariates = covariates
        self.empty_cells = empty_cells
        self.nonignorable = nonignorable
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.unverified = unverified
        self.sort_classes = sort_classes
        self.cluster = cluster
        self.levels = levels
        self.missing_codes = missing_codes
        self.survey_weight = survey_weight
        self.strata = strata
        self.subgroup = subgroup

    def pattern_intervals(
        self,
        confidence_level: float = 0.95,
        *,
        method: IntervalMethod | MethodName = "auto",
        measure: Measure | None = None,
    ) -> dict[tuple[Any, ...], IntervalResult]:
        """Return the intervals within each covariate pattern, keyed as in `patterns_`.

        A pattern with fewer than two verified subjects in some class is left out, and a warning
        names it. The parameters are those of `confidence_interval`.
        """
        whole = self._fitted_model().study
        measures = [read_measure(measure)]
        if not whole.layout.covariates:
            raise ValueError("There are no covariate patterns. Pass covariates=[...] and refit.")
        results = {}
        problems = []
        for pattern, study in _patterns(self._model):
            if study.verified_sizes.min() < 2:
                problems.append(f"Pattern {pattern} is left out: a class has under 2 verified.")
                continue
            model = CellModel(study, self._model.nonignorable)
            if study.survey and study.survey.unit and effective_clusters(model)[0] < 1 + 1e-9:
                problems.append(f"Pattern {pattern} is left out: a class lies in one primary unit.")
                continue
            (result,) = self._intervals(confidence_level, method, measures, model)
            values = zip(whole.layout.covariates, pattern, strict=True)
            subgroup = ", ".join(f"{whole.layout.names[j]} = {value}" for j, value in values)
            results[pattern] = replace(result, _subgroup=subgroup)
            problems += [f"Pattern {pattern}: {warning}" for warning in result.warnings]
        warn_once(problems)
        return results

    def _fit(self, X: Any, y: Any, sample_weight: Any, **known: Any) -> dict[str, Any]:
        check_choice("empty_cells", self.empty_cells, ("model", "raise"))
        fitted = super()._fit(X, y, sample_weight)
        whole = fitted["_model"].study
        volumes = {}
        for pattern, study in _patterns(fitted["_model"]):
            if study.class_sizes.all():
                volumes[pattern] = identified_values(CellModel(study, self.nonignorable), AUC())
            else:
                volumes[pattern] = np.full(study.n_tests, np.nan)
        table = np.reshape(list(volumes.values()), (-1, whole.n_tests)).clip(0, 1)
        return {**fitted, "patterns_": list(volumes), "pattern_vus_": table}

    def _reading_options(self) -> dict[str, bool]:
        return {"discrete_covariates": True}

    def _make_model(self, study: Study, nonignorable: float) -> CellModel:
        model = CellModel(study, nonignorable)
        if self.empty_cells == "raise" and (empty := model.describe_empty() or _unreached(model)):
            raise ValueError(f"{empty} Merge it with a neighbour, or pass empty_cells='model'.")
        return model

    def _statements(self) -> list[Statement]:
        if self._model.gold_standard or not self._model.describe_empty():
            return []
        text = "Cells with nobody verified took their shares from a logistic model of the others."
        return [Statement(text)]

    def _with_posterior(self, description: Description) -> Description:
        if self._model.gold_standard:
            return super()._with_posterior(description)
        return with_cell_posterior(description, self._model)


def _unreached(model: CellModel) -> str:
    return model.unreached.reason if model.unreached else ""


def _patterns(model: CellModel) -> Iterator[tuple[tuple[Any, ...], Study]]:
    """Yield each combination of covariate values that occurs, and the study of its subjects."""
    study = model.study
    if model.unreached:  # a pattern may be too small to show it
        study = replace(study, unreached=model.unreached.rows)
    layout = study.layout
    if not layout.covariates:
        return
    first, pattern = distinct_rows(list(study.covariates.T))
    groups = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])
    for row, rows in zip(first, groups, strict=True):
        yield (
            tuple(map(layout.decode, layout.covariates, study.covariates[row])),
            study.subset(rows),
        )
