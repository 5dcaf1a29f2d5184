"""A fitted normal mixture, and the design of studies like the one that it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...._checks import Array
from ...._designs.base import Design, Grouping, Verification, VerifiedByClass
from ...._distributions import NormalClasses
from ...._findings import Finding
from ...._inference.optima import refit_states
from ...._intervals.model import Pivots
from ...._intervals.plan import NO_DIAGNOSIS, STATED_PRIOR, Ability, IntervalPlan
from ...._measures import Measure, Stack
from ...._measures.calibration import Calibration
from ...._study import Study
from ..model import SEARCH_ROWS, LatentModel
from .density import draw_subjects, from_noise, log_joint_density
from .pivots import FEWEST, NormalPivots, normal_covariance
from .specification import NormalMixture, total_log_jacobian

_NORMAL_PROBABILITIES = Finding(
    "This is the calibration of the fitted normal classes, which seldom suit probabilities: a "
    "slope of 1 can come out as 1.5, even with every diagnosis.",
    "Use EmpiricalROC, VerificationBiasedVUS or ImperfectReferenceROC, which take the predictions "
    "as they are.",
)


@dataclass(frozen=True, eq=False)
class MixtureModel(LatentModel):
    """A fitted normal mixture."""

    @property
    def mixture(self) -> NormalMixture:
        assert isinstance(self.likelihood.specification, NormalMixture)
        return self.likelihood.specification

    @cached_property
    def fitted(self) -> NormalClasses:  # type: ignore[override]
        classes = self.classes(self.parameters)
        assert isinstance(classes, NormalClasses)
        return classes

    @cached_property
    def log_likelihood(self) -> float:
        """In the user's units."""
        jacobian = total_log_jacobian(self.mixture.scale, self.study)
        return float(self.solution.log_likelihood[0] + jacobian)

    @property
    def sample(self) -> Study:
        """The thinned study, with no more weight as evidence than its own subjects have."""
        study = self.thinned.study
        if len(self.study.counts) <= SEARCH_ROWS:
            return study
        return replace(study, counts=np.rint(study.counts * SEARCH_ROWS / study.n_subjects))

    @property
    def n_parameters(self) -> int:
        """Of the tests' distribution. A fallible reference's error rates are not counted."""
        n_classes = self.study.n_classes
        n_tests = self.study.n_tests
        n_powers = 0 if self.likelihood.fixed_features else n_tests
        n_covariances = self.mixture.structure.n_parameters(n_classes, n_tests)
        return n_classes - 1 + n_classes * n_tests + n_covariances + n_powers

    @property
    def normal_theory(self) -> bool:
        """Whether the fit is just each class's sample mean and covariance."""
        return self.likelihood.closed_form and not self.mixture.beliefs

    @property
    def subjects_by_class(self) -> Array:
        if self.mixture.reference == "panel":
            return self.likelihood.sums(self.solution.state)[0, :, 0]
        return super().subjects_by_class

    @property
    def pivots(self) -> Pivots:
        return NormalPivots(self, self.mixture)

    def findings_about(self, measure: Measure) -> tuple[Finding, ...]:
        return (_NORMAL_PROBABILITIES,) if isinstance(measure, Calibration) else ()

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan = super().interval_plan(measure)
        study = self.study
        mixture = self.mixture
        abilities: set[Ability] = {*plan.abilities, "coarsening"}
        if study.complete and mixture.reference != "panel" and not mixture.beliefs:
            abilities.add("pivots")
        conditions = dict(plan.conditions[0])
        if mixture.beliefs:
            conditions["stated prior"] = STATED_PRIOR
        if self.normal_theory:
            conditions["labelled normal"] = ""
        if study.dependent_clusters:
            conditions["clusters"] = ""
        if study.class_sizes.min() < FEWEST:
            conditions["tiny class"] = ""
        return replace(
            plan,
            abilities=frozenset(abilities),
            conditions=(conditions,) * study.n_tests,
            caveats=(NO_DIAGNOSIS,) if mixture.reference == "none" else (),
        )

    def model_covariance(self, weights: Array, statistic: Stack) -> Array | None:
        if not self.normal_theory:
            return None
        state = refit_states(self.likelihood, self.solution.state, weights)[0]
        return normal_covariance(self.likelihood, state, self.values_of(statistic))

    def log_joint_density(self, values: Array, sides: Array | None = None) -> Array:
        """Return (rows, classes): the log of proportion times density, in the user's units."""
        scale = self.fitted.scale
        if scale.kind in ("log", "box-cox") and (values <= 0).any():
            row, test = np.argwhere(values <= 0)[0]
            raise ValueError(
                f"Column {self.study.names[test]!r} holds {values[row, test]:g} in row {row}, and "
                f"power_transform={scale.kind!r} needs positive values. If it means 'not "
                "detected', write it as a limit, as in '<0.5'."
            )
        return log_joint_density(self.parameters, scale, values, sides)

    def densities(self, test: int, grid: Array) -> Array:
        """Return (classes, points): one test's density in each class, in the user's units."""
        rows = np.full((len(grid), self.study.n_tests), np.nan)
        rows[:, test] = grid
        return np.exp(self.log_joint_density(rows)).T / self.fitted.prevalence.T

    @property
    def logarithmic(self) -> bool:
        """Whether the tests are best shown on a log axis."""
        return self.mixture.scale.kind in ("log", "box-cox")

    def draw_subjects(self, truth: Array, rng: np.random.Generator) -> Array:
        """Draw (rows, tests) values for subjects whose classes are (rows,)."""
        return draw_subjects(self.parameters, self.fitted.scale, truth[None], rng)[0].T


class MixtureDesign(Design):
    """Studies drawn from the fit, with the real one's class sizes and kind of labels."""

    def __init__(self, model: MixtureModel, **options: Any) -> None:
        self._model = model
        study = model.study
        confusion = model.parameters.get("confusion")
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
