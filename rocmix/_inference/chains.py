"""A batch of chains: the state and the tuning that the kernels leave to their caller."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._parallel import Runner
from . import jumps
from .hamiltonian import (
    MOST_STEPS,
    Density,
    State,
    Tuning,
    follow_path,
    lengthened,
    retune,
    settle,
    tuning_from_gradients,
    tuning_from_spread,
    warm_up,
)

_LEAST_JUMP_ACCEPTANCE = 0.01  # with many coordinates, fewer jumps are accepted
_CLOSE_GRADIENT = 0.5  # its error, per posterior SD; a path's energy is then off by about as much
_BRIEF_WARMUP = 12  # paths, at most, with an earlier run's tuning
_ALIKE = 2.0  # SDs between two runs' means, and the ratio of their SDs
_MODE_FILLING_STEPS = 12  # steps in which jumps fill the modes


class Launch(NamedTuple):
    """A posterior, where its chains start, and what is known of its shape."""

    density: Density
    positions: Array  # (chains, coordinates)
    n_warmup: int  # paths
    spread_out: bool = False  # the starts are about as far apart as draws would be
    ridged: bool = False  # long paths pay; otherwise a slow run takes more of them
    multimodal: bool = False  # it may have several modes
    landmarks: Callable[[Array], Array] | None = None  # see `jumps.by_landmarks`
    reported: Callable[[Array], Array] | None = None  # see `jumps.has_strays`
    rough: Callable[[Array], Density] | None = None  # with a quicker gradient, near given draws
    most_steps: float = np.inf  # for one draw; a run with too few effective ones stops there
    longer: float = 1.0  # paths are so many times as long after the warm-up


class Settled(NamedTuple):
    """Where a finished run's draws lay, and its tuning."""

    means: Array  # (coordinates,)
    sds: Array
    tuning: Tuning

    def resembles(self, draws: Array) -> bool:
        """Whether each coordinate of the (draws, coordinates) lies and spreads about as it did."""
        z = (draws - self.means) / self.sds
        near = np.abs(z.mean(axis=0)) < _ALIKE
        return bool((near & (np.abs(np.log(z.std(axis=0))) < np.log(_ALIKE))).all())


class Chains:
    """One step is a Hamiltonian path, and then some jumps if the posterior has several modes."""

    def __init__(
        self,
        launch: Launch,
        rng: np.random.Generator,
        runner: Runner | None = None,
        earlier: Settled | None = None,
    ) -> None:
        """Warm up. An `earlier` run lends its tuning, but never its positions.

        The chains begin where they would without it, so they find the modes that they would. Only
        if they soon lie as its draws did is the warm-up left out. Otherwise the run is, number for
        number, what it would have been.
        """
        self.launch = launch
        self.density = launch.density
        self.rng = rng
        self.runner = runner or Runner()
        self.proposal: jumps.Proposal | None = None
        self.n_paths = self.n_divergent = 0

        state = State.at(self.density, launch.positions)
        tuning = tuning_from_gradients(state)
        if launch.spread_out:
            state, tuning = tuning_from_spread(state, rng)
        self.borrowed = False
        if earlier and earlier.means.shape == launch.positions.shape[1:]:
            lent = earlier.tuning._replace(length=tuning.length)
            aside = np.random.default_rng(deepcopy(rng).integers(2**63))
            n_paths = min(_BRIEF_WARMUP, max(launch.n_warmup // 2, 6))
            self.state, self.tuning, settled = settle(self.density, state, lent, n_paths, aside)
            self.borrowed = earlier.resembles(np.concatenate(settled))
        if not self.borrowed:
            self.state, self.tuning, history = warm_up(
                self.density, state, tuning, launch.n_warmup, rng, self.runner
            )
            settled = history[len(history) // 3 :]
        self.tuning = self.tuning._replace(length=launch.longer * self.tuning.length)
        if launch.ridged:
            self.tuning = lengthened(self.tuning, np.array(settled))
        self._choose_gradient(settled)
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
        self._choose_gradient(draws)
        self._learn_jumps(draws)
        n_paths = self.launch.n_warmup // 4
        self.state, self.tuning = retune(
            self.density, self.state, self.tuning, draws, n_paths, self.rng, self.runner
        )
        if not self.launch.ridged or 2 * self.tuning.n_steps > MOST_STEPS:
            return 2
        self.tuning = self.tuning._replace(length=2 * self.tuning.length)
        return 1

    def _choose_gradient(self, draws: list[Array]) -> None:
        """Steer by the rough gradient if it is close at these draws. Acceptance stays exact."""
        exact = self.launch.density
        if self.launch.rough is None:
            return
        points = np.concatenate(draws[:: 1 + len(draws) // 5])
        rough = self.launch.rough(points)
        errors = (rough.gradient(points) - exact.gradient(points)) @ self.tuning.root
        close = np.quantile(np.linalg.norm(errors, axis=1), 0.9) < _CLOSE_GRADIENT
        self.density = rough if close else exact
        self.state = State.at(self.density, self.state.positions)

    def _join_modes(self, draws: list[Array]) -> None:
        """If there are several modes, learn to jump between them, and let each take its share."""
        self.grouping = self._find_modes(draws)
        self._learn_jumps(draws)
        if self.proposal:
            self._learn_jumps(draws + [self.advance() for _ in range(_MODE_FILLING_STEPS)])

    def _find_modes(self, draws: list[Array]) -> jumps.Grouping | None:
        """Return a grouping of draws by their mode. Any further ones made here join `draws`."""
        launch = self.launch
        if launch.landmarks:
            # Beside long paths, jumps are worth their cost only if the chains keep apart.
            if launch.longer > 1 and jumps.mingle(np.array(draws), launch.landmarks):
                return None
            return jumps.by_landmarks(launch.landmarks, self.rng)
        if not launch.multimodal:
            return None
        if launch.reported and jumps.has_strays(np.array(draws), launch.reported):
            return jumps.by_landmarks(launch.reported, self.rng)
        if not jumps.by_chains(np.array(draws)):
            return None
        draws.extend(self.advance() for _ in range(_MODE_FILLING_STEPS))  # they may only be slow
        return jumps.by_chains(np.array(draws))

    def _learn_jumps(self, draws: list[Array]) -> None:
        """Fit the proposal. Modes that run into each other can do without one that seldom works."""
        self.proposal = None
        points = np.concatenate(draws)
        optional = self.launch.landmarks is not None
        if self.grouping is None or (optional and len(points) < jumps.GROUPS * points.shape[1]):
            return
        proposal = jumps.fit_proposal(points, self.grouping)
        self.state, accepted = jumps.jump(self.density, self.state, proposal, self.rng)
        if accepted >= _LEAST_JUMP_ACCEPTANCE or not optional:
            self.proposal = proposal
