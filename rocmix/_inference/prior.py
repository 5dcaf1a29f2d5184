"""What the sampler asks of a factor's prior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .coordinates import Transform
from .parameters import Parameters, Statistics

# Draws some of a factor's parameters from their conditional distribution under the conjugate part
# of the prior, given all the others and the statistics of the allocated subjects.
Draw = Callable[[Parameters, Statistics, np.random.Generator], Parameters]


@dataclass(frozen=True, eq=False)
class PriorTerm:
    """A factor of the prior that some conjugate draws leave out.

    Such a draw is then a Metropolis proposal, whose acceptance ratio is the ratio of these terms.
    """

    log_density: Callable[[Parameters], Array]  # (batch,), up to a constant
    reads: frozenset[str]  # the parameters that it depends on
    conjugate_to: frozenset[str] = frozenset()  # those whose draws include it already


class FactorPrior:
    """A factor's prior. `FactorPrior([draw])` is a plain conjugate one.

    A subclass that also gives `coordinates` and `log_density` allows Metropolis moves, which make
    large studies mix faster and let chains jump between modes.
    """

    terms: Sequence[PriorTerm] = ()
    coordinates: dict[str, Transform] | None = None
    hyper_coordinates: dict[str, Transform] | None = None
    has_gradient = False
    needs_metropolis = False  # some parameter has no conditional draw

    def __init__(self, draws: Sequence[Draw]) -> None:
        self.draws = draws

    def starting_hyperparameters(self, n_chains: int) -> Parameters:
        """Return the hyperparameters that `draw_hyperparameters` first conditions on."""
        return {}

    def draw_hyperparameters(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        """Draw the hyperparameters, given the parameters."""
        return {}

    def log_density(self, parameters: Parameters) -> Array:
        """Return (batch,): the whole log prior up to a constant, with `terms` included.

        It is the density of the names in `coordinates` and `hyper_coordinates`. Any other
        hyperparameter is integrated out.
        """
        raise NotImplementedError

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """Return the slopes of `log_density` plus the factor's log-likelihood of the statistics.

        A subclass that gives it sets `has_gradient`, which allows Hamiltonian moves.
        """
        raise NotImplementedError
