"""What the sampler asks of a factor's prior."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from .._checks import Array
from .coordinates import Transform
from .parameters import Parameters


class FactorPrior:
    """The prior of a factor's parameters. As it stands, it is that of a factor with none."""

    # How each parameter, and each hyperparameter that is not integrated out, is made unconstrained.
    coordinates: Mapping[str, Transform] = MappingProxyType({})

    def starting_hyperparameters(self, start: Parameters, rng: np.random.Generator) -> Parameters:
        """Return scattered hyperparameters that suit these parameters."""
        return {}

    def log_density(self, parameters: Parameters) -> Array | float:
        """Return (batch,): the log density of the names in `coordinates`, up to a constant."""
        return 0.0

    def gradient(self, parameters: Parameters) -> Parameters:
        """Return the derivatives of `log_density`, each in the shape of its parameter."""
        return {}
