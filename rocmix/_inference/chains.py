"""A batch of Markov chains: their warm-up, and the moves that make up one step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._checks import Array
from .gibbs import Gibbs
from .gradient import SmoothPosterior
from .hamiltonian import MOST_STEPS, Hamiltonian
from .likelihood import Likelihood
from .metropolis import FactorPosterior, RandomWalk
from .modes import ModeJumps, find_modes
from .parameters import Parameters, join, take
from .prior import FactorPrior

_SWEEPS = 4  # between draws of the hyperparameters, which cost as much and matter less
_STAGES = 4  # of the warm-up
_MANY_SUBJECTS = 400  # from this size on, Gibbs steps alone are too short
_SWEEPS_A_PATH = 8  # in counting the warm-up; as large a part of it is spent on sweeps first
_WANTED_MOVE = 0.6  # one minus the autocorrelation of the slowest coordinate
_JUMP_WARMUP = 12  # steps to learn each mode's shape, and then as many to fill the modes

# A chain whose mean log-likelihood is this far behind the leaders' is restarted, since its mode has
# some e⁻⁶ of their mass. The margin grows with the tests, as the log-likelihood's noise does.
_STUCK = 6.0


class Chains:
    """One step is a Hamiltonian path, if the posterior has a gradient.

    Otherwise it is a few Gibbs sweeps, and a random walk if needed. A jump between modes follows.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        priors: Sequence[FactorPrior],
        parameters: Parameters,
        rng: np.random.Generator,
        power: float = 1.0,
    ) -> None:
        """With a `power` of the likelihood below 1, the sweeps only start the paths off."""
        self.power = power
        self.likelihood, self.priors, self.rng = likelihood, priors, rng
        self.n_chains = parameters["proportions"].shape[-1]
        for prior in priors:
            parameters = prior.starting_hyperparameters(self.n_chains) | parameters
        self.parameters = parameters
        self.gibbs = Gibbs(likelihood, priors, rng)
        self.walk: RandomWalk | None = None
        self.jumps: ModeJumps | None = None
        self.paths: Hamiltonian | None = None

        has_density = all(prior.coordinates is not None for prior in priors)
        self._may_jump = has_density and not likelihood.classes_known
        crawls = self._may_jump and likelihood.study.n_subjects >= _MANY_SUBJECTS
        if crawls or any(prior.needs_metropolis for prior in priors):
            self.walk = RandomWalk(
                FactorPosterior(likelihood, priors, parameters, hyper=False), rng
            )

    @cached_property
    def target(self) -> FactorPosterior:
        return FactorPosterior(
            self.likelihood, self.priors, self.parameters, hyper=True, power=self.power
        )

    def advance(self) -> None:
        if self.paths is None:
            self.sweep()
            return
        self.paths.advance()
        self.parameters = self.target.coordinates.restore(self.paths.positions.T)
        self._jump()

    def _jump(self) -> None:
        if self.jumps:
            self.parameters = self.jumps.move(self.parameters)
            if self.paths:
                self.paths.move_to(self.target.coordinates.flatten(self.parameters).T)

    @property
    def cost(self) -> int:
        """The passes over the study that one step makes."""
        return self.paths.n_steps if self.paths else _SWEEPS

    def slow_down(self) -> int:
        """Make the next draw cost twice as much. Return the factor that is left to repetition."""
        if self.paths is None or 2 * self.paths.n_steps > MOST_STEPS:
            return 2
        self.paths.length *= 2
        return 1

    def sweep(self, adapt: bool = False) -> tuple[list[Parameters], Array]:
        """Make one step's Gibbs sweeps. Return their path, and their mean log-likelihoods."""
        path, log_likelihood = self.gibbs.run(self.parameters, _SWEEPS)
        self.parameters = path[-1]
        if self.walk:
            self.parameters = self.walk.move(self.parameters, adapt)
        self._jump()
        return path, log_likelihood

    def warm_up(self, n_sweeps: int) -> None:
        smooth = all(prior.has_gradient for prior in self.priors)
        conjugate = self.likelihood.closed_form and self.walk is None and self.power == 1
        by_paths = smooth and not conjugate
        seen = self._tune_paths(n_sweeps) if by_paths else self._tune_sweeps(n_sweeps)
        if self._may_jump and len(seen) > 1:
            self._join_modes(seen)

    def _tune_sweeps(self, n_sweeps: int) -> list[Parameters]:
        """Run in stages. Each tunes the random walk, and all but the last restart stuck chains."""
        n_steps = -(-n_sweeps // (_STAGES * _SWEEPS))
        for stage in range(_STAGES):
            paths, fits = zip(*(self.sweep(adapt=True) for _ in range(n_steps)), strict=True)
            if self.walk:
                self.walk.learn([path[-2] for path in paths], [path[-1] for path in paths])
            if stage < _STAGES - 1:
                self._restart_stuck(np.mean(fits[n_steps // 2 :], axis=0))
        return [path[-1] for path in paths]

    def _tune_paths(self, n_sweeps: int) -> list[Parameters]:
        """Some Gibbs sweeps settle the chains from any start, and then the paths are tuned."""
        for _ in range(-(-n_sweeps // (_SWEEPS_A_PATH * _SWEEPS))):
            path, fits = self.gibbs.run(self.parameters, _SWEEPS)
            self.parameters = path[-1]
        self._restart_stuck(fits)
        coordinates = self.target.coordinates
        start = coordinates.flatten(self.parameters).T
        self.paths = Hamiltonian(SmoothPosterior(self.target), start, self.rng)
        self.paths.start_from_equilibrium()
        widening = min(self.power**-0.5, 3)  # of the posterior, which the paths must first follow
        history = self.paths.warm_up(max(round(widening * n_sweeps / _SWEEPS_A_PATH), 6))
        history = history[len(history) // 3 :]
        # Along a ridge the chains diffuse, so the distance moved grows with the length squared.
        draws = np.array(history)
        moved = (np.diff(draws, axis=0) ** 2).mean(axis=(0, 1)) / (2 * draws.var(axis=(0, 1)))
        if moved.min() > 0:  # chains that have not moved at all gain nothing from longer paths
            self.paths.length *= float(np.clip(np.sqrt(_WANTED_MOVE / moved.min()), 1, 4))
        seen = [coordinates.restore(positions.T) for positions in history]
        self.parameters = seen[-1]
        return seen

    def _restart_stuck(self, fits: Array) -> None:
        fits = np.nan_to_num(fits, nan=-1e300)
        margin = _STUCK * max(1, self.likelihood.study.n_tests / 2)
        stuck = fits < np.quantile(fits, 0.9) - margin
        replacements = self.rng.choice(np.flatnonzero(~stuck), self.n_chains)
        chains = np.where(stuck, replacements, np.arange(self.n_chains))
        self.parameters = take(self.parameters, chains)

    def _join_modes(self, seen: list[Parameters]) -> None:
        """If the chains sit in several modes, learn to jump between those."""
        target = self.target

        def columns(steps: list[Parameters]) -> Array:
            return target.coordinates.flatten(join(steps)).reshape(-1, len(steps), self.n_chains)

        if not find_modes(columns(seen)).any():
            return
        for _ in range(_JUMP_WARMUP):
            self.advance()
            seen.append(self.parameters)
        draws = columns(seen)
        modes = find_modes(draws)
        if modes.any():
            self.jumps = ModeJumps(target, draws, modes, self.rng)
            for _ in range(_JUMP_WARMUP):
                self.parameters = self.jumps.move(self.jumps.move(self.parameters))
                self._jump()
