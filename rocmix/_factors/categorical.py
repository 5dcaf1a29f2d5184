"""Yes/no tests and ratings that are independent given the class (Hui and Walter 1980)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions
from .._inference.coordinates import PaddedLogRatios, total
from .._inference.factor import TINY, EMFactor, FactorPrior, HoldsTests
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .coding import Coding


def default_counts(coding: Coding) -> Array:
    """Return (tests, levels) Dirichlet counts that add up to 2: flat for a yes/no test.

    One count a level would pull a rating with many levels toward a useless test.
    """
    return coding.exists * 2 / coding.n_levels[:, None]


class CategoricalTests(EMFactor, HoldsTests):
    """P(test j has level c | class k) = p_cjk.

    Its parameter is "rates" (levels, tests, classes, batch), and its features are the indicators of
    each level of each test. `values` holds its (rows, tests) columns, and `counts` the (rows,)
    subjects. If the study is `unlabelled`, its prior puts the classes in order.
    """

    def __init__(self, coding: Coding, values: Array, counts: Array, unlabelled: bool) -> None:
        self.coding = coding
        self.counts = counts
        self.unlabelled = unlabelled
        indicators = coding.indicators(values).swapaxes(0, 1)
        self.shape = indicators.shape[:2]
        self.indicators = indicators.reshape(-1, len(self.counts))
        self.n_features = len(self.indicators)
        self.exists = coding.exists.T[..., None, None]

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        rates = parameters["rates"]
        return 0.0, np.log(rates + TINY).reshape(-1, *rates.shape[2:])

    def table(self, statistics: Statistics) -> Array:
        """Return the subjects n_cjk, in the shape of the rates."""
        return statistics.sums.reshape(*self.shape, *statistics.sizes.shape)

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        return {"rates": self.table(statistics) / (parameters["rates"] + TINY)}

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """p_cjk = n_cjk / Σ_c n_cjk, and an accelerated step that overshoots 0 is reflected."""
        table = (np.abs(self.table(statistics)) + TINY) * self.exists
        return {"rates": table / table.sum(axis=0)}

    def prior(self, fit: Statistics) -> FactorPrior:
        return _DirichletRates(self)

    def scores(self) -> Array:
        """Standardise each test's severity. A missing result is put at the mean."""
        indicators = self.indicators.reshape(*self.shape, -1)
        scores = np.einsum("cji,jc->ji", indicators, self.coding.severity)
        seen = indicators.any(axis=0)
        sizes = np.maximum(seen @ self.counts, TINY)[:, None]
        scores = seen * (scores - (scores @ self.counts)[:, None] / sizes)
        return scores / np.sqrt((scores**2 @ self.counts)[:, None] / sizes + 1e-12)

    def severity(self, parameters: Parameters) -> Array:
        """Return (classes, batch): the sum of the tests' mean severities."""
        return np.einsum("cjkb,jc->kb", parameters["rates"], self.coding.severity)

    def class_order(self, statistics: Statistics) -> Array:
        return np.argsort(self.severity(self.m_step(statistics, 0.0)), axis=0, kind="stable")

    def classes(self, parameters: Parameters, labels: tuple[Any, ...]) -> ClassDistributions:
        prevalence = parameters["proportions"].T
        if "population_shares" in parameters:
            shares = parameters["population_shares"].T
        else:
            shares = np.ones((len(prevalence), 1))
            prevalence = prevalence[:, None]
        return self.coding.classes(parameters["rates"].T, prevalence, shares, labels)


class _DirichletRates(FactorPrior):
    """Dirichlet(`default_counts`). Without verified subjects, the classes must be in order."""

    def __init__(self, tests: CategoricalTests) -> None:
        self.tests = tests
        self.exponents = (default_counts(tests.coding).T[..., None, None] - 1) * tests.exists
        self.coordinates = {"rates": PaddedLogRatios(tests.coding.exists.T)}

    def log_density(self, parameters: Parameters) -> Array:
        density = total(self.exponents * np.log(parameters["rates"] + TINY))
        if not self.tests.unlabelled:
            return density
        severity = self.tests.severity(parameters)
        return np.where((severity[1:] > severity[:-1]).all(axis=0), density, -np.inf)

    def gradient(self, parameters: Parameters) -> Parameters:
        return {"rates": self.exponents / (parameters["rates"] + TINY)}
