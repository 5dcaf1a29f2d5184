"""Sample the posterior of a mixture, with all chains in one batch of the EM kernel."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._checks import Array
from .em import run_em
from .kernel import Parameters
from .leaps import Leaps
from .mixture import MixtureModel
from .prior import Prior
from .search import Search
from .starts import make_starts

_LEAP_SUBJECTS = 400  # from this size on, Gibbs steps alone are too short
_STAGES = 4
_SWEEPS = 4  # between draws of the hyperparameters, which cost as much and matter less
_STUCK = 6.0  # mean log-likelihood behind the leading chains, past which a chain is restarted
_START_SHRINKAGE = 3.0


class Chains:
    def __init__(self, model: MixtureModel, n_chains: int, rng: np.random.Generator) -> None:
        self.kernel, self.rng = model.kernel, rng
        counts = model.study.counts
        self.weights = np.broadcast_to(counts, (n_chains, len(counts)))
        self.prior = Prior(model.kernel, model.parameters, n_chains)
        many = model.study.n_subjects >= _LEAP_SUBJECTS and not model.gold_standard
        leaping = many or model.parameters.powers is not None
        self.parameters = _starts(model, n_chains, rng)
        self.leaps = Leaps(self.prior, self.parameters) if leaping else None
        self.allocate = None if model.gold_standard else partial(_allocate, counts, rng)

    def warm_up(self, n_sweeps: int) -> None:
        """Run in stages. After each but the last, chains stuck in a poor optimum start afresh."""
        for stage in range(_STAGES):
            fits = [self.advance(warming=True) for _ in range(-(-n_sweeps // (_STAGES * _SWEEPS)))]
            if self.leaps:
                self.leaps.learn()
            if stage < _STAGES - 1:
                self._restart_stuck(np.mean(fits[len(fits) // 2 :], axis=0))

    def advance(self, warming: bool = False) -> Array:
        """Take every chain through a few Gibbs sweeps, and return their mean log-likelihoods."""
        self.prior.refresh(self.parameters, self.rng)
        total = np.zeros(len(self.weights))
        for _ in range(_SWEEPS):
            before = self.parameters
            sums, likelihood = self.kernel.expect(before, self.weights, self.allocate)
            self.parameters = self.prior.update(before, sums, self.rng)
            total += likelihood
        if self.leaps:
            if warming:
                self.leaps.watch(before, self.parameters)
            self.parameters = self.leaps.move(self.parameters, self.weights, self.rng, warming)
        return total / _SWEEPS

    def _restart_stuck(self, fits: Array) -> None:
        fits = np.nan_to_num(fits, nan=-1e300)
        stuck = fits < np.quantile(fits, 0.9) - _STUCK * max(1, self.kernel.n_tests / 2)
        replacements = self.rng.choice(np.flatnonzero(~stuck), len(fits))
        chains = np.where(stuck, replacements, np.arange(len(fits)))
        self.parameters = self.parameters.take(chains)
        self.prior.follow(chains)


def _starts(model: MixtureModel, n_chains: int, rng: np.random.Generator) -> Parameters:
    """Spread the chains as widely as the posterior is.

    Each takes a few EM steps on randomly weighted subjects, from the fit or a default start.
    """
    kernel, study = model.kernel, model.study
    kernel = kernel.with_settings(shrinkage=_START_SHRINKAGE, max_iter=20, tol=0.0, accelerate=True)
    spread = make_starts(model.sample_kernel, "auto", None, 0)
    from_fit = np.arange(n_chains) % 3 == 0
    others = spread[:, np.cumsum(~from_fit) % spread.shape[1]]
    weights = rng.standard_gamma(study.counts, (n_chains, len(study.counts)))
    solution = run_em(kernel, np.where(from_fit, model.solution.state, others), weights)
    state = Search(kernel).in_order(solution).state
    usable = np.isfinite(solution.likelihood)
    return kernel.parameters(np.where(usable, state, model.solution.state))


def _allocate(counts: Array, rng: np.random.Generator, shares: Array, rows: slice) -> None:
    """Replace expected numbers of subjects (classes, chains, rows) by drawn ones."""
    counts = counts[rows]
    repeated = np.flatnonzero(counts > 1.5)
    expected = shares[:, :, repeated]
    left = rng.random(shares.shape[1:])
    placed: Array | float = 0.0
    for share in shares[:-1]:
        left -= share
        reached = left < 0
        np.subtract(reached, placed, out=share, dtype=float)
        placed = reached
    np.subtract(1.0, placed, out=shares[-1])
    if len(repeated):
        chances = np.nan_to_num(expected, nan=1.0)
        chances = np.moveaxis(chances / chances.sum(axis=0), 0, -1) * (1 - 1e-12)
        drawn = rng.multinomial(np.rint(counts[repeated]).astype(np.int64), chances)
        shares[:, :, repeated] = np.moveaxis(drawn, -1, 0)
