"""Run batches of chains until they agree, and say how well they do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions
from .convergence import convergence
from .hamiltonian import Hamiltonian
from .plan import PosteriorPlan, PosteriorSample, Spread

CHAINS_PER_BATCH = 64
_FEWEST_DRAWS = 8  # of a chain: each half then has a variance worth the name

# Vehtari et al. ask for an R-hat below 1.01 from a few long chains. Many short ones never reach it:
# R-hat² is about 1 + 1 / (effective draws in half a chain), however many chains there are. So a run
# goes on until it has enough effective draws. R-hat only tells of chains that never met.
_UNSETTLED = 1.3

# `run(n_chains, rng)` returns a statistic and the watched quantities, each (draws, chains, ...).
RunChains = Callable[[int, np.random.Generator], tuple[Array, Array]]


def draws_per_chain(plan: PosteriorPlan) -> int:
    return max(-(-plan.n_draws // plan.n_chains), _FEWEST_DRAWS)


def watched_quantities(classes: ClassDistributions) -> Array:
    """Return (batch, quantities): the accuracies, their differences and the prevalence."""
    volumes = classes.volume()
    return np.hstack([volumes, np.diff(volumes), classes.prevalence])


def sample_chains(
    run: RunChains, plan: PosteriorPlan, spread: Spread, notes: tuple[str, ...]
) -> PosteriorSample:
    """Run the plan's chains in batches, and pool their draws."""
    n_batches = -(-plan.n_chains // CHAINS_PER_BATCH)
    parts = spread(run, plan.n_chains, -(-plan.n_chains // n_batches))
    values, watched = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
    mixing = Mixing.of(watched)
    return mixing.sample(values.reshape(-1, values.shape[-1])[-plan.n_draws :], notes)


HAMILTONIAN_PLAN = PosteriorPlan(n_draws=2000, n_chains=40, n_warmup=40)
ENOUGH = 400  # effective draws
_DOUBLINGS = 3  # of a run that has too few


@dataclass(frozen=True)
class Mixing:
    """How well a run's chains mixed, for the worst of the watched quantities."""

    n_draws: int
    n_chains: int
    r_hat: float
    effective: float

    @classmethod
    def of(cls, watched: Array) -> Mixing:
        """Take draws of shape (draws, chains, quantities)."""
        (n_kept, n_chains, _), (r_hat, effective) = watched.shape, convergence(watched)
        return cls(n_kept * n_chains, n_chains, r_hat, min(effective, n_kept * n_chains))

    @property
    def enough(self) -> bool:
        return self.enough_for(1.0)

    def enough_for(self, share: float) -> bool:
        """For a share of the chains. A run that is meant to be short needs a fifth of its draws."""
        return self.effective >= min(ENOUGH * share, self.n_draws / 5)

    @property
    def note(self) -> str:
        return (
            f"Estimates are posterior medians. {self.n_chains} chains: R-hat {self.r_hat:.2f}, "
            f"about {self.effective:.0f} effective draws."
        )

    def sample(self, values: Array, notes: tuple[str, ...] = ()) -> PosteriorSample:
        """Wrap (draws, outputs) values, in which the chains take turns."""
        return PosteriorSample(
            values, True, (*notes, self.note), self.problems, None, self.n_chains
        )

    @property
    def problems(self) -> tuple[str, ...]:
        if self.r_hat > _UNSETTLED:
            return (
                f"The chains disagree (R-hat {self.r_hat:.2f}, {self.effective:.0f} effective "
                "draws), so the limits depend on where they began. The data probably support "
                "several different sets of classes. Raise n_warmup and n_resamples, or narrow the "
                "model with a prior.",
            )
        if self.enough:
            return ()
        return (
            f"The sampler reached only {self.effective:.0f} effective draws (R-hat "
            f"{self.r_hat:.2f}), so the limits are rough. Ask for a longer run, such as "
            "method=Posterior(10_000, n_warmup=400), or narrow the model with a prior.",
        )


def run_until_enough(
    chains: Hamiltonian, plan: PosteriorPlan, watch: Callable[[Array], Array]
) -> tuple[Array, Array, Mixing]:
    """Warm up, and run until there are `ENOUGH` effective draws, or 8 times as long as planned.

    `watch` turns (draws, coordinates) positions into (draws, quantities). Return both of those.
    """
    chains.warm_up(plan.n_warmup)
    n_kept, kept = draws_per_chain(plan), list[Array]()
    for doubling in range(_DOUBLINGS + 1):
        kept = kept[1::2]  # every other draw makes room for as many at twice the spacing
        if doubling:
            chains.retune(kept, plan.n_warmup // 4)
        for _ in plan.runner.progress(range(n_kept - len(kept)), " steps"):
            for _ in range(2**doubling):
                chains.advance()
            kept.append(chains.positions)
        positions = np.concatenate(kept)
        watched = watch(positions)
        mixing = Mixing.of(watched.reshape(n_kept, -1, watched.shape[1]))
        if mixing.enough:
            break
    return positions, watched, mixing
