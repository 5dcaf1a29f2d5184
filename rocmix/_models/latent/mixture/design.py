"""Studies like the one that a mixture was fitted to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import Array
from ...._designs.base import Design, Verification
from ...._designs.clusters import Grouping
from ...._designs.verified import VerifiedByClass
from ...._distributions import NormalClasses
from .density import from_noise
from .model import MixtureModel


class MixtureDesign(Design):
    def __init__(self, model: MixtureModel, **options: Any) -> None:
        self._model, study, confusion = model, model.study, model.parameters.get("confusion")
        sizes = model.subjects_by_class
        verification: Verification = min(study.class_sizes.sum() / study.n_subjects, 1.0)
        if model.mixture.reference == "panel":
            verification = VerifiedByClass(np.minimum(study.class_sizes / sizes, 1))
        super().__init__(
            sizes,
            (study.n_classes, study.n_tests),
            verification=verification,
            reference_error=0 if confusion is None else confusion[..., 0].T,
            **options,
        )

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        return self._model.draw_subjects(truth, rng)

    def _draw_alike(self, truth: Array, grouping: Grouping, rng: np.random.Generator) -> Array:
        noise = grouping.normal(self.n_tests, rng).T[:, None]
        return from_noise(self._model.parameters, self._model.fitted.scale, truth[None], noise)[0].T

    def _classes(self) -> NormalClasses:
        shares = self._shares
        if isinstance(self.verification, VerifiedByClass):  # the prevalence is the survey's
            shares = shares * (1 - self.verification.chances)
        return replace(
            self._model.fitted, prevalence=shares[None] / shares.sum(), labels=self._labels
        )
