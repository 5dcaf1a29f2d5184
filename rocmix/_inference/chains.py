"""A batch of chains: the state and the tuning that the kernels leave to their caller."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array
from . import adaptation, jumps
from .hamiltonian import MOST_STEPS, Density, State, follow_path

_WORTHWHILE = 0.01  # share of accepted jumps. With many coordinates there are fewer.
_FILLING = 12  # steps in which jumps fill the modes


class Launch(NamedTuple):
    """A posterior, where its chains start, and what is known of its shape."""

    density: Density
    positions: Array  # (chains, coordinates)
    n_warmup: int  # paths
    spread_out: bool = False  # the starts are about as far apart as draws would be
    ridged: bool = False  # long paths pay; otherwise a slow run takes more of them
    multimodal: bool = False  # it may have several modes
    landmarks: Callable[[Array], Array] | None = None  # see `jumps.by_landmarks`
    most_steps: float = np.inf  # for one draw; a run with too few effective ones stops there


class Chains:
    """One step is a Hamiltonian path, and then some jumps if the posterior has several modes."""

    def __init__(self, launch: Launch, rng: np.random.Generator) -> None:
        """Warm up."""
        self.launch, self.density, self.rng = launch, launch.density, rng
        self.proposal: jumps.Proposal | None = None
        self.n_paths = self.n_divergent = 0

        state = State.at(self.density, launch.positions)
        tuning = adaptation.tuning_from_gradients(state)
        if launch.spread_out:
            state, tuning = adaptation.tuning_from_spread(state, rng)
        self.state, self.tuning, history = adaptation.warm_up(
            self.density, state, tuning, launch.n_warmup, rng
        )
        settled = history[len(history) // 3 :]
        if launch.ridged:
            self.tuning = adaptation.lengthened(self.tuning, np.array(settled))
        self._join_modes(settled)
        self.n_paths = self.n_divergent = 0

    def advance(self) -> Array:
        """Make one step, and return the (chains, coordinates) positions."""
        self.state, info = follow_path(self.density, self.state, self.tuning, self.rng)
        self.n_paths += len(info.diverged)
        self.n_divergent += int(info.diverged.sum())
        if self.proposal:
            self.state, _ = jumps.jump(self.density, self.state, self.proposal, self.rng)
        return self.state.positions

    def slow_down(self, draws: list[Array]) -> int:
        """Learn from the draws so far, and make the next cost twice as much.

        Return the factor that is left to repetition.
        """
        self._learn_jumps(draws)
        self.state, self.tuning = adaptation.retune(
            self.density, self.state, self.tuning, draws, self.launch.n_warmup // 4, self.rng
        )
        if not self.launch.ridged or 2 * self.tuning.n_steps > MOST_STEPS:
            return 2
        self.tuning = self.tuning._replace(length=2 * self.tuning.length)
        return 1

    def _join_modes(self, draws: list[Array]) -> None:
        """If there are several modes, learn to jump between them, and let each take its share."""
        self.grouping: jumps.Grouping | None
        if self.launch.landmarks:
            self.grouping = jumps.by_landmarks(self.launch.landmarks, self.rng)
        elif self.launch.multimodal and jumps.by_chains(np.array(draws)):
            draws = draws + [self.advance() for _ in range(_FILLING)]  # they may only be slow
            self.grouping = jumps.by_chains(np.array(draws))
        else:
            self.grouping = None
        self._learn_jumps(draws)
        if self.proposal:
            self._learn_jumps(draws + [self.advance() for _ in range(_FILLING)])

    def _learn_jumps(self, draws: list[Array]) -> None:
        """Fit the proposal. Modes that run into each other can do without one that seldom works."""
        self.proposal, points = None, np.concatenate(draws)
        optional = self.launch.landmarks is not None
        if self.grouping is None or (optional and len(points) < jumps.GROUPS * points.shape[1]):
            return
        proposal = jumps.fit_proposal(points, self.grouping)
        self.state, accepted = jumps.jump(self.density, self.state, proposal, self.rng)
        if accepted >= _WORTHWHILE or not optional:
            self.proposal = proposal
