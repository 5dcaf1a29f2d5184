"""The mixing proportions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._beliefs import Belief
from .._checks import Array
from .._inference.coordinates import LogRatios
from .._inference.factor import Factor
from .._inference.parameters import Parameters, Statistics
from .._inference.prior import FactorPrior, PriorTerm
from .._inference.tiles import Tile
from .shares_prior import SharesPrior, beta_shapes, log_beta, log_beta_slope

_JEFFREYS = 0.5  # the Dirichlet count of each class

# A latent class of m subjects has the prior factor exp(-HANDFUL / m). An all but empty class would
# report the prior's accuracy as if it were the data's. At 12, a class of 3 is 50 times less likely
# than it would be otherwise, and one of 50 is hardly touched.
HANDFUL = 12.0


class Proportions(Factor):
    """P(class k) = π_k. Its parameter is "proportions", of shape (classes, batch).

    Of the user's `beliefs` about the shares, by class, the narrowest is conjugate and enters the
    M-step. Any others multiply the prior.
    """

    n_features = 0

    def __init__(
        self, n_rows: int, handful: float = HANDFUL, beliefs: Mapping[int, Belief] | None = None
    ) -> None:
        self.own_features, self.handful = np.empty((0, n_rows)), handful
        self.beliefs, self.has_beliefs = dict(beliefs or {}), bool(beliefs)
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
        counts = np.full((n_classes, 1), _JEFFREYS)
        return SharesPrior(counts, self.narrowest, self.beliefs.get(self.narrowest))

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """π_k = n_k / Σ n_k, or the mode under a belief."""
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
        super().__init__(len(in_survey), HANDFUL, beliefs)
        self.own_features = in_survey[None]

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        return 0.0, np.log(parameters["proportions"])[None]

    def subjects(self, statistics: Statistics) -> Array:
        return statistics.sums[0]


class ProportionsPrior(FactorPrior):
    """Dirichlet(1/2, ..., 1/2) or the user's belief, times exp(-Σ_k smallest / π_k)."""

    has_gradient = True

    def __init__(self, factor: Proportions, sizes: Array) -> None:
        super().__init__([self.draw])
        self.subjects, self.shares = factor.subjects, factor.shares_prior(len(sizes))
        self.others = {k: each for k, each in factor.beliefs.items() if k != factor.narrowest}
        self.smallest = factor.handful / sizes.sum()
        self.coordinates = {"proportions": LogRatios()}
        self.terms = [PriorTerm(self.log_not_conjugate, frozenset({"proportions"}))]

    def draw(
        self, parameters: Parameters, statistics: Statistics, rng: np.random.Generator
    ) -> Parameters:
        """π ~ Dirichlet(n_k + 1/2), or its like under a belief."""
        return {"proportions": self.shares.draw(self.subjects(statistics), rng)}

    def log_not_conjugate(self, parameters: Parameters) -> Array:
        proportions = parameters["proportions"]
        stated = sum(log_beta(belief, proportions[k]) for k, belief in self.others.items())
        return stated - self.smallest * (1 / proportions).sum(axis=0)

    def log_density(self, parameters: Parameters) -> Array:
        conjugate = self.shares.log_density(parameters["proportions"])
        return conjugate + self.log_not_conjugate(parameters)

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        proportions = parameters["proportions"]
        slopes = self.shares.gradient(proportions, self.subjects(statistics))
        for k, belief in self.others.items():
            slopes[k] += log_beta_slope(belief, proportions[k])
        return {"proportions": slopes + self.smallest / proportions**2}
