"""The reference diagnosis, exact or fallible. A subject without one has the factor 1."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from .._beliefs import Belief
from .._checks import Array
from .._inference.coordinates import LogRatios
from .._inference.factor import IMPOSSIBLE, EMFactor, FactorPrior
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .default_priors import AGREE, DISAGREE
from .shares_prior import SharesPrior, log_beta


class _Reference(EMFactor):
    """The features are the indicators of the label: (labels, rows) or (studies, labels, rows)."""

    def __init__(self, indicators: Array) -> None:
        self.indicators = indicators
        self.n_features = indicators.shape[-2]

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)


class ExactReference(_Reference):
    """P(label r | class k) is 1 if r = k, and otherwise 0. It has no parameters."""

    rules_out_classes = True

    def __init__(self, indicators: Array, complete: bool) -> None:
        super().__init__(indicators)
        self.fixes_classes = complete
        self.anchors = indicators.any(axis=-1).reshape(-1, self.n_features).sum(axis=0) > 0
        self.slopes = IMPOSSIBLE * (1 - np.eye(self.n_features))[..., None]

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        return 0.0, self.slopes

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        return {}

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        return {}

    def restrict(self, responsibilities: Array) -> Array:
        return np.where(self.indicators.any(axis=0), self.indicators, responsibilities)


class FallibleReference(_Reference):
    """P(label r | class k) = C_rk. Its parameter is "confusion": (labels, classes, batch).

    `beliefs` are the user's priors for C_kk, by class.
    """

    def __init__(self, indicators: Array, beliefs: Mapping[int, Belief] | None = None) -> None:
        super().__init__(indicators)
        self.beliefs = dict(beliefs or {})
        self.has_beliefs = bool(beliefs)
        counts = np.where(np.eye(self.n_features), AGREE, DISAGREE)[..., None]
        self.priors = [SharesPrior(own, k, self.beliefs.get(k)) for k, own in enumerate(counts)]

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        return 0.0, np.log(parameters["confusion"])

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        return {"confusion": statistics.sums / parameters["confusion"]}

    def m_step(self, statistics: Statistics, shrinkage: float) -> Parameters:
        """C_rk ∝ n_rk + min(shrinkage, 1) / 4. A trace more keeps EM away from log(0)."""
        table = statistics.sums + 1e-6 + min(shrinkage, 1) / 4
        modes = [prior.mode(table[:, k]) for k, prior in enumerate(self.priors)]
        return {"confusion": np.stack(modes, axis=1)}

    def penalty(self, parameters: Parameters, shrinkage: float) -> Array | float:
        return -sum(
            log_beta(each, parameters["confusion"][k, k]) for k, each in self.beliefs.items()
        )

    def prior(self, fit: Statistics) -> FactorPrior:
        return ConfusionPrior(self.priors)

    def class_order(self, statistics: Statistics) -> Array:
        """Take the order that gives the largest Σ_k C_kk."""
        labels = np.arange(self.n_features)
        orders = np.array(list(permutations(labels)))
        confusion = statistics.sums / statistics.sums.sum(axis=0)
        agreement = confusion[labels, orders].sum(axis=1)  # (orders, batch)
        return orders[agreement.argmax(axis=0)].T


class ConfusionPrior(FactorPrior):
    """Each true class's probabilities of the labels are Dirichlet, with the most on its own."""

    def __init__(self, by_class: list[SharesPrior]) -> None:
        self.by_class = by_class
        self.coordinates = {"confusion": LogRatios()}

    def log_density(self, parameters: Parameters) -> Array:
        columns = zip(self.by_class, parameters["confusion"].swapaxes(0, 1), strict=True)
        return np.sum([own.log_density(column) for own, column in columns], axis=0)

    def gradient(self, parameters: Parameters) -> Parameters:
        confusion = parameters["confusion"]
        slopes = [own.gradient(confusion[:, k]) for k, own in enumerate(self.by_class)]
        return {"confusion": np.stack(slopes, axis=1)}
