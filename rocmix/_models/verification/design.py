"""Studies of the same rows, with their estimated chances of each class and of verification."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._designs.ratings import CellDesign
from ..._designs.verified import VerifiedByCell
from ..._distributions.discrete import sum_by
from ..._study import distinct_rows
from ..empirical import DiscreteModel, tilt_factors


def cell_design(model: DiscreteModel, **options: Any) -> CellDesign:
    study, layout = model.study, model.study.layout
    first, cell = distinct_rows(list(study.values.T))
    cells, subjects = study.values[first], sum_by(cell, len(first), study.counts)
    by_class = sum_by(cell, len(first), study.membership * study.counts)
    chances, verified, among_verified = model.cell_chances(cells, by_class, subjects)

    verified_by_class = np.broadcast_to(verified, chances.shape)
    if model.nonignorable:  # the odds against verification rise with the class
        factors = tilt_factors(study.n_classes, model.nonignorable)
        mean_factor = (among_verified * factors).sum(axis=0) / among_verified.sum(axis=0)
        verified_by_class = verified / (verified + (1 - verified) * factors / mean_factor)

    cells, counts = cells[:, np.argsort(layout.columns)], chances * subjects
    verification = VerifiedByCell(cells, verified_by_class)
    return CellDesign(
        cells, layout.tests, counts, counts.sum(axis=1), verification=verification, **options
    )
