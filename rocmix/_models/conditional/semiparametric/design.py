"""Studies like the one that the semiparametric model was fitted to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...._designs.ratings import CellDesign
from ...._designs.verified import VerifiedByClass
from ...._distributions import DiscreteClasses
from .model import SemiparametricModel


class SemiparametricDesign(CellDesign):
    """Labels are missing at random, or else are a panel of each class."""

    def __init__(self, model: SemiparametricModel, **options: Any) -> None:
        study, layout, n_classes = model.study, model.study.layout, model.study.n_classes
        counts, confusion = model.expected_subjects(), model.draws.confusion.mean(axis=0)
        self._in_survey = np.ones(n_classes)
        if model.beliefs.reference == "panel":
            self._in_survey = confusion[:, -1]
            options["verification"] = VerifiedByClass(1 - self._in_survey)
        else:
            options["verification"] = min(study.class_sizes.sum() / study.n_subjects, 1.0)
            options["reference_error"] = confusion
        cells = study.values[:, np.argsort(layout.columns)]
        super().__init__(cells, layout.tests, counts, counts.sum(axis=1), **options)

    def _classes(self) -> DiscreteClasses:
        shares = self._shares * self._in_survey
        return replace(super()._classes(), prevalence=shares[None] / shares.sum())
