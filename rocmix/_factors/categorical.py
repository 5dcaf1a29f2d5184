"""The factors of tests that are independent given the class (Hui and Walter 1980)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions
from .._inference.coordinates import LogRatios, total
from .._inference.draws import draw_dirichlet
from .._inference.factor import Factor
from .._inference.parameters import Parameters, Statistics
from .._inference.prior import FactorPrior, PriorTerm
from .._inference.tiles import Tile
from .._study import Study
from .coding import Coding
from .reference import ExactReference

_TINY = 1e-30  # keeps a probability of 0 away from log(0)


def default_counts(coding: Coding) -> Array:
    """Return (tests, levels) Dirichlet counts that add up to 2: flat for a yes/no test.

    One count a level would pull a rating with many levels toward a useless test.
    """
    return coding.exists * 2 / coding.n_levels[:, None]


@dataclass(frozen=True, eq=False)
class IndependentTests:
    """A `Specification`: the prevalence, the tests, and then any verified classes."""

    coding: Coding

    def __call__(self, study: Study) -> list[Factor]:
        population = self.coding.population(study.values)
        factors = [
            PopulationProportions(population == np.arange(self.coding.n_populations)[:, None]),
            CategoricalTests(self.coding, study),
        ]
        if study.verified.any():
            factors.append(ExactReference(study.membership, bool(study.verified.all())))
        return factors


class PopulationProportions(Factor):
    """P(class k | population g) = π_kg. The features are the populations' indicators.

    Its parameters are "proportions" (classes, populations, batch), and the populations' own
    "shares" (populations, batch), which only the overall prevalence needs.
    """

    def __init__(self, indicators: Array) -> None:
        self.indicators, self.n_features = indicators, len(indicators)

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        return 0.0, np.log(parameters["proportions"] + _TINY).swapaxes(0, 1)

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """π_kg = n_kg / n_g. An accelerated step that overshoots 0 is reflected."""
        table = np.abs(statistics.sums.swapaxes(0, 1)) + _TINY
        sizes = table.sum(axis=0)
        return {"proportions": table / sizes, "shares": sizes / sizes.sum(axis=0)}

    def prior(self, fit: Statistics) -> FactorPrior:
        return _FlatProportions()


class _FlatProportions(FactorPrior):
    def __init__(self) -> None:
        super().__init__([self.draw])
        self.coordinates = {"proportions": LogRatios()}

    def draw(
        self, parameters: Parameters, statistics: Statistics, rng: np.random.Generator
    ) -> Parameters:
        """π_·g ~ Dirichlet(n_kg + 1), and the shares ~ Dirichlet(n_g)."""
        return {
            "proportions": draw_dirichlet(statistics.sums.swapaxes(0, 1) + 1, rng),
            "shares": draw_dirichlet(statistics.sums.sum(axis=1), rng),
        }

    def log_density(self, parameters: Parameters) -> Array:
        return np.zeros(1)


class CategoricalTests(Factor):
    """P(test j has level c | class k) = p_cjk.

    Its parameter is "rates" (levels, tests, classes, batch). The features
    are the indicators of each level of each test.
    """

    def __init__(self, coding: Coding, study: Study) -> None:
        self.coding, self.counts = coding, study.counts
        self.unlabelled = not study.verified.any()
        indicators = coding.indicators(study.values).swapaxes(0, 1)
        self.shape, self.indicators = indicators.shape[:2], indicators.reshape(-1, len(self.counts))
        self.n_features = len(self.indicators)
        self.exists = coding.exists.T[..., None, None]

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        rates = parameters["rates"]
        return 0.0, np.log(rates + _TINY).reshape(-1, *rates.shape[2:])

    def table(self, statistics: Statistics) -> Array:
        """Return the subjects n_cjk, in the shape of the rates."""
        return statistics.sums.reshape(*self.shape, *statistics.sizes.shape)

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """p_cjk = n_cjk / Σ_c n_cjk, with the same reflection as for the proportions."""
        table = (np.abs(self.table(statistics)) + _TINY) * self.exists
        return {"rates": table / table.sum(axis=0)}

    def prior(self, fit: Statistics) -> FactorPrior:
        return _DirichletRates(self)

    def scores(self) -> Array:
        """Standardise each test's severity. A missing result is put at the mean."""
        indicators = self.indicators.reshape(*self.shape, -1)
        scores, seen = (
            np.einsum("cji,jc->ji", indicators, self.coding.severity),
            indicators.any(axis=0),
        )
        sizes = np.maximum(seen @ self.counts, _TINY)[:, None]
        scores = seen * (scores - (scores @ self.counts)[:, None] / sizes)
        return scores / np.sqrt((scores**2 @ self.counts)[:, None] / sizes + 1e-12)

    def severity(self, parameters: Parameters) -> Array:
        """Return (classes, batch): the sum of the tests' mean severities."""
        return np.einsum("cjkb,jc->kb", parameters["rates"], self.coding.severity)

    def class_order(self, statistics: Statistics) -> Array:
        return np.argsort(self.severity(self.m_step(statistics, 0.0)), axis=0, kind="stable")

    def classes(self, parameters: Parameters, labels: tuple[Any, ...]) -> ClassDistributions:
        rates, prevalence, shares = (parameters[n].T for n in ("rates", "proportions", "shares"))
        return self.coding.classes(rates, prevalence, shares, labels)


class _DirichletRates(FactorPrior):
    """Dirichlet rates. Without verified subjects, the classes must be in order."""

    def __init__(self, tests: CategoricalTests) -> None:
        super().__init__([self.draw])
        self.tests, self.counts = tests, default_counts(tests.coding).T[..., None, None]
        if tests.exists.all():  # padding has no log ratio
            self.coordinates = {"rates": LogRatios()}
        if tests.unlabelled:
            self.terms = [PriorTerm(self.log_in_order, frozenset({"rates"}))]

    def draw(
        self, parameters: Parameters, statistics: Statistics, rng: np.random.Generator
    ) -> Parameters:
        """p_·jk ~ Dirichlet(n_cjk + counts_cj)."""
        return {"rates": draw_dirichlet(self.tests.table(statistics) + self.counts, rng)}

    def log_in_order(self, parameters: Parameters) -> Array:
        severity = self.tests.severity(parameters)
        return np.where((severity[1:] > severity[:-1]).all(axis=0), 0.0, -np.inf)

    def log_density(self, parameters: Parameters) -> Array:
        density = total((self.counts - 1) * np.log(parameters["rates"]))
        return density + sum(term.log_density(parameters) for term in self.terms)
