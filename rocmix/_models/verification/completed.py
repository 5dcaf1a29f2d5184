"""A correction in which those who could not be verified are given their classes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._checks import Array
from ..._distributions import DiscreteClasses
from ..._findings import Finding
from ..._intervals.model import Model, Residuals
from ..._intervals.plan import Condition, IntervalPlan
from ..._intervals.worst_case import Unreached
from ..._measures import Measure
from ..discrepant import discrepant_findings
from ..empirical import DiscreteModel, PullBack, nothing_fitted
from ..reach import describe_unreached, unreached_rows


class Correction(DiscreteModel):
    """A correction for verification bias. It needs everybody to have had a chance."""

    @cached_property
    def unreached(self) -> Unreached[Model] | None:  # type: ignore[override]
        study = self.study
        rows = unreached_rows(study)
        if not rows.any():
            return None
        completed = partial(Completed, self, rows)
        even = np.full((study.n_classes, rows.sum()), 1 / study.n_classes)
        weights = completed(even).class_weights() * study.counts
        reason = describe_unreached(study, rows)
        return Unreached(rows, reason, weights, self.levels, self.labels, completed)

    def __getstate__(self) -> dict[str, object]:
        return {name: own for name, own in super().__getstate__().items() if name != "unreached"}

    @property
    def unreached_findings(self) -> tuple[Finding, ...]:
        if self.unreached is None:
            return discrepant_findings(self.study)
        return (
            *discrepant_findings(self.study),
            Finding(
                f"{self.unreached.reason} Whatever depends on their classes is not identified: it "
                "has no estimate, and its limits are the worst cases.",
                "Verifying a random sample of them would identify it.",
            ),
        )

    def residuals(self, measure: Measure, completed: Completed | None = None) -> Residuals | None:
        return None

    def draw_completed(
        self, completed: Completed, size: int, rng: np.random.Generator
    ) -> DiscreteClasses:
        """Draw from the posterior, given a completion."""
        return DiscreteModel.draw_classes(completed, size, rng)


class Completed(DiscreteModel):
    """The flagged (rows,) have the (classes, those rows) shares, and the rest are corrected."""

    def __init__(self, correction: Correction, rows: Array, completion: Array) -> None:
        self.study = correction.study
        self.levels = correction.levels
        self.correction = correction
        self.rows = rows
        self.shares = self.study.membership.astype(float)
        self.shares[:, rows] = completion
        self.corrects = bool((~self.study.verified & ~rows).any())
        self.differentiable = correction.differentiable

    @property
    def known(self) -> Array:
        """With others to correct, the given classes must not hide how few were verified."""
        return super().known if self.corrects else self.shares

    @cached_property
    def sizes_by_test(self) -> Array:
        return np.tile(self.known @ self.study.subjects, (len(self.levels), 1))

    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        """The flagged rows have no part in the correction's own models."""
        if not self.corrects:
            return self.shares[None], nothing_fitted
        reached = ~self.rows
        class_weights, pull_back = self.correction.assign(weights * reached)
        class_weights = np.where(reached, class_weights, self.shares)
        return class_weights, lambda gradient: pull_back(gradient * reached) * reached

    def draw_classes(self, size: int, rng: np.random.Generator) -> DiscreteClasses:
        return self.correction.draw_completed(self, size, rng)

    def residuals(self, measure: Measure) -> Residuals | None:
        return self.correction.residuals(measure, self)

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        own = self.correction.interval_plan(measure)
        plan = super().interval_plan(measure)
        return replace(plan, findings=own.findings, derivative_findings=own.derivative_findings)

    def _conditions(self, measure: Measure) -> dict[Condition, str]:
        return self.correction._conditions(measure)

    def _extra_values_per_row(self) -> int:
        return self.correction._extra_values_per_row()
