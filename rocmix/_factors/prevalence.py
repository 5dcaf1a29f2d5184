"""The mixing proportions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._beliefs import Belief
from .._checks import Array
from .._inference.coordinates import LogRatios
from .._inference.factor import TINY, EMFactor, FactorPrior
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .default_priors import EMPTY_CLASS_PENALTY, JEFFREYS
from .shares_prior import SharesPrior, beta_shapes, log_beta, log_beta_slope


class Proportions(EMFactor):
    """P(class k) = π_k. Its parameter is "proportions", of shape (classes, batch).

    Of the user's `beliefs` about the shares, by class, the narrowest is conjugate and enters the
    M-step. Any others multiply the prior.
    """

    n_features = 0

    def __init__(
        self,
        n_rows: int,
        small_class: float = EMPTY_CLASS_PENALTY,
        beliefs: Mapping[int, Belief] | None = None,
    ) -> None:
        self.own_features = np.empty((0, n_rows))
        self.small_class = small_class
        self.beliefs = dict(beliefs or {})
        self.has_beliefs = bool(beliefs)
        self.narrowest = max(
            self.beliefs, key=lambda k: sum(beta_shapes(self.beliefs[k])), default=0
        )

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.own_features)

    def coefficients(self, parameters: Parameters) -> tuple[Array | float, Array | float]:
        return np.log(parameters["proportions"]), 0.0

    def subjects(self, statistics: Statistics) -> Array:
        """Return the (classes, batch) subjects n_k whom the proportions describe."""
        return statistics.sizes

    def shares_prior(self, n_classes: int) -> SharesPrior:
        counts = np.full((n_classes, 1), JEFFREYS)
        return SharesPrior(counts, self.narrowest, self.beliefs.get(self.narrowest))

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        return {"proportions": self.subjects(statistics) / parameters["proportions"]}

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """π_k = n_k / Σ n_k, or the mode under the user's prior."""
        sizes = self.subjects(statistics) + 1e-12  # a class that fades away must not underflow
        return {"proportions": self.shares_prior(len(sizes)).mode(sizes)}

    def penalty(self, parameters: Parameters, shrinkage: float) -> Array:
        """-min(shrinkage, 2) Σ_k log(K π_k): high optima often have a spurious tiny class."""
        proportions = parameters["proportions"]
        stated = sum(log_beta(belief, proportions[k]) for k, belief in self.beliefs.items())
        return -min(shrinkage, 2) * np.log(len(proportions) * proportions).sum(axis=0) - stated

    def prior(self, fit: Statistics) -> FactorPrior:
        return ProportionsPrior(self, self.subjects(fit))


class SurveyProportions(Proportions):
    """The proportions of a survey, beside a panel whose classes were chosen by design.

    A subject of the survey has the factor π_k, and one of the panel has 1.
    """

    n_features = 1

    def __init__(self, in_survey: Array, beliefs: Mapping[int, Belief]) -> None:
        super().__init__(len(in_survey), EMPTY_CLASS_PENALTY, beliefs)
        self.own_features = in_survey[None]

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        return 0.0, np.log(parameters["proportions"])[None]

    def subjects(self, statistics: Statistics) -> Array:
        return statistics.sums[0]


class ProportionsPrior(FactorPrior):
    """Dirichlet(1/2, ..., 1/2) or the user's prior, times exp(-Σ_k smallest / π_k)."""

    def __init__(self, factor: Proportions, sizes: Array) -> None:
        self.shares = factor.shares_prior(len(sizes))
        self.others = {k: each for k, each in factor.beliefs.items() if k != factor.narrowest}
        self.smallest = factor.small_class / sizes.sum()
        self.coordinates = {"proportions": LogRatios()}

    def log_density(self, parameters: Parameters) -> Array:
        proportions = parameters["proportions"]
        stated = sum(log_beta(belief, proportions[k]) for k, belief in self.others.items())
        against_tiny = self.smallest * (1 / proportions).sum(axis=0)
        return self.shares.log_density(proportions) + stated - against_tiny

    def gradient(self, parameters: Parameters) -> Parameters:
        proportions = parameters["proportions"]
        slopes = self.shares.gradient(proportions)
        for k, belief in self.others.items():
            slopes[k] += log_beta_slope(belief, proportions[k])
        return {"proportions": slopes + self.smallest / proportions**2}


class PopulationProportions(EMFactor):
    """P(class k | population g) = π_kg. The features are the populations' indicators.

    Its parameters are "proportions" (classes, populations, batch), and
    "population_shares" (populations, batch), which only the overall prevalence needs.
    """

    def __init__(self, indicators: Array) -> None:
        self.indicators = indicators
        self.n_features = len(indicators)

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        return 0.0, np.log(parameters["proportions"] + TINY).swapaxes(0, 1)

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        subjects = statistics.sums.swapaxes(0, 1)
        return {"proportions": subjects / (parameters["proportions"] + TINY)}

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """π_kg = n_kg / n_g. An accelerated step that overshoots 0 is reflected."""
        table = np.abs(statistics.sums.swapaxes(0, 1)) + TINY
        sizes = table.sum(axis=0)
        return {"proportions": table / sizes, "population_shares": sizes / sizes.sum(axis=0)}

    def prior(self, fit: Statistics) -> FactorPrior:
        return _PopulationsPrior(fit.sums.sum(axis=1))


class _PopulationsPrior(FactorPrior):
    """Flat proportions. The populations' shares are Dirichlet(their (populations, 1) sizes)."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.coordinates = {"proportions": LogRatios(), "population_shares": LogRatios()}

    def log_density(self, parameters: Parameters) -> Array:
        return ((self.sizes - 1) * np.log(parameters["population_shares"])).sum(axis=0)

    def gradient(self, parameters: Parameters) -> Parameters:
        return {"population_shares": (self.sizes - 1) / parameters["population_shares"]}
