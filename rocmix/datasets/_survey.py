"""A stratified sample with primary units and informative weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array, check_count, check_number
from .._designs.base import Design
from .._distributions import ClassDistributions

# The largest stratum holds 1 + this times its even share, and the smallest 1 - this.
_STRATUM_IMBALANCE = 0.6


class SurveyDesign(Design):
    """Surveys of a population that another design describes.

    X has three more columns at its end: the survey weight, the stratum and the primary unit.
    `simulate` and `sample_size` tell the estimator of them. Every stratum gets as many subjects,
    though the small ones have more disease. Within a unit, cases who score high on the first test
    are likelier to take part. So unweighted answers are biased.

    Parameters
    ----------
    population : Design
        It gives the true values, the number of subjects, and the defaults for `verification`,
        `reference_error` and the other settings.
    n_strata : int, default=8
    units_per_stratum : int, default=4
    oversampling : float, default=3
        How many times likelier those cases are to take part. 1 makes that choice ignorable.
    unit_variation : float in [0, 1), default=0.5
        How far a unit's share of disease may stray from its stratum's, as a part of what is
        possible.

    Examples
    --------
    >>> from rocmix import EmpiricalROC, datasets
    >>> design = datasets.SurveyDesign(datasets.hsieh(2, 4000, verification=1))
    >>> X, y, _ = design.sample(0)
    >>> model = EmpiricalROC(survey_weight=2, strata=3, cluster=4).fit(X, y)
    >>> bool(abs(model.auc_ - design.true_value()).max() < 0.03)
    True
    """

    def __init__(
        self,
        population: Design,
        n_strata: int = 8,
        units_per_stratum: int = 4,
        oversampling: float = 3.0,
        unit_variation: float = 0.5,
    ) -> None:
        if not isinstance(population, Design) or isinstance(population, SurveyDesign):
            raise TypeError(
                f"population must be another design of rocmix.datasets; got {population!r}."
            )
        check_count("n_strata", n_strata)
        check_count("units_per_stratum", units_per_stratum, 2)
        check_number("oversampling", oversampling, 1)
        check_number("unit_variation", unit_variation, 0, 1, "[)")
        self.population = population
        self.n_strata = n_strata
        self.units_per_stratum = units_per_stratum
        self.oversampling = oversampling
        self.unit_variation = unit_variation
        super().__init__(
            population.sizes,
            (population.n_classes, population.n_tests),
            random_sizes=True,
            verification=population.verification,
            reference_error=population.reference_error,
            direction=population.direction,
            error_correlation=population.error_correlation,
            validation=population.validation,
            cluster_size=population.cluster_size,
        )
        pilot = population._draw(np.full(2000, self.n_classes - 1), np.random.default_rng(0))
        self._high = float(np.nanmedian(self._first_test(pilot)))

    def _check(self) -> None:
        super()._check()
        if self.cluster_size:
            raise ValueError("A SurveyDesign has its primary units, and takes no cluster_size.")

    @property
    def _test_columns(self) -> tuple[int, ...]:
        return self.population._test_columns

    def _roles(self, n_columns: int) -> dict[str, Any]:
        return {"survey_weight": n_columns - 3, "strata": n_columns - 2, "cluster": n_columns - 1}

    def _classes(self) -> ClassDistributions:
        return self.population.with_options(sizes=self.sizes, random_sizes=True)._classes()

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        return self.population._draw(truth, rng)

    def _first_test(self, X: Array) -> Array:
        return self._signs[0] * X[:, self._test_columns[0]]

    def _independent(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Invite the same number from each unit, and keep the first n who take part."""
        places = np.linspace(-1, 1, self.n_strata) if self.n_strata > 1 else np.zeros(1)
        shares = (1 - _STRATUM_IMBALANCE * places) / self.n_strata
        prevalence = 1 - self._shares[0]
        by_stratum = prevalence + (places - shares @ places) * min(prevalence, 1 - prevalence) / 2
        swing = rng.uniform(-1, 1, (self.units_per_stratum, self.n_strata)) * self.unit_variation
        by_unit = (by_stratum + swing * np.minimum(by_stratum, 1 - by_stratum)).ravel()

        unit = np.arange(int(1.5 * self.oversampling * self.n_subjects) + 200) % len(by_unit)
        stage = 1 + rng.choice(self.n_classes - 1, len(unit), p=self._shares[1:] / prevalence)
        truth = stage * (rng.random(len(unit)) < by_unit[unit])
        order = np.argsort(truth, kind="stable")
        X = self._draw(truth[order], rng)[np.argsort(order)]
        oversampled = (truth > 0) & (self._first_test(X) >= self._high)
        probabilities = np.where(oversampled, 1, 1 / self.oversampling)
        kept = np.flatnonzero(rng.random(len(unit)) < probabilities)[: self.n_subjects]
        kept = kept[np.argsort(truth[kept], kind="stable")]
        stratum = unit[kept] % self.n_strata
        weights = 100 * self.n_strata * shares[stratum] / probabilities[kept]
        return np.column_stack([X[kept], weights, stratum, unit[kept]]), truth[kept]
