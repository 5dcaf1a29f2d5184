"""The one run loop: run batches of chains until they agree, and say how well they do."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._distributions import ClassDistributions
from .._findings import Finding, warnings_of
from .chains import Chains, Launch, Settled
from .convergence import convergence
from .plan import PosteriorPlan, PosteriorSample, ShareOut

CHAINS_PER_BATCH = 64
_FEWEST_DRAWS = 8  # of a chain: each half then has a variance worth the name

# Vehtari et al. ask for an R-hat below 1.01 from a few long chains. Many short ones never reach it:
# R-hat² is about 1 + 1 / (effective draws in half a chain), however many chains there are. So a run
# goes on until it has enough effective draws. R-hat only tells of chains that never met.
_UNSETTLED = 1.3

HAMILTONIAN_PLAN = PosteriorPlan(n_draws=2000, n_chains=40, n_warmup=40)
ENOUGH = 400  # effective draws, as Vehtari et al. (2021) recommend
_DOUBLINGS = 3  # of a run that has too few
_MANY_DIVERGENT = 0.2  # of the paths; a few only cost time, since each chain varies its step


_series: ContextVar[list[Settled] | None] = ContextVar("series", default=None)


@contextmanager
def in_series() -> Iterator[None]:
    """Within it, the first run whose draws are read lends its tuning to those that follow."""
    token = _series.set([])
    try:
        yield
    finally:
        _series.reset(token)


class Run(NamedTuple):
    """The kept draws of some chains."""

    positions: Array  # (draws, chains, coordinates)
    monitored: Array  # (draws, chains, quantities)
    n_paths: int
    n_divergent: int
    settled: Settled

    @property
    def draws(self) -> Array:
        """The (draws * chains, coordinates) positions, in which the chains take turns."""
        return self.positions.reshape(-1, self.positions.shape[-1])

    @property
    def mixing(self) -> Mixing:
        n_kept, n_chains, _ = self.monitored.shape
        r_hat, effective = convergence(self.monitored)
        n_draws = n_kept * n_chains
        divergent = self.n_divergent / self.n_paths
        return Mixing(n_draws, n_chains, r_hat, min(effective, n_draws), divergent, self.settled)


def run_chains(
    launch: Launch, monitor: Callable[[Array], Array], plan: PosteriorPlan, rng: np.random.Generator
) -> Run:
    """Warm up, and run until there are enough effective draws, or 8 times as long as planned.

    `monitor` turns (draws, coordinates) positions into the (draws, quantities) that must mix. A
    run that borrowed its tuning stops half way, if it has enough effective draws by then.
    """
    chains = Chains(launch, rng, plan.runner, next(iter(_series.get() or ()), None))
    n_chains = len(launch.positions)
    n_kept = max(math.ceil(plan.n_draws / plan.n_chains), _FEWEST_DRAWS)
    kept: list[Array] = []
    repeats = 1

    def run_to(n_kept: int) -> Run:
        for _ in plan.runner.progress(range(n_kept - len(kept)), "sampling steps"):
            for _ in range(repeats):
                positions = chains.advance()
            kept.append(positions)
        monitored = monitor(np.concatenate(kept)).reshape(n_kept, n_chains, -1)
        draws = np.array(kept)
        settled = Settled(draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), chains.tuning)
        return Run(draws, monitored, chains.n_paths, chains.n_divergent, settled)

    if chains.borrowed and n_kept >= 2 * _FEWEST_DRAWS:
        run = run_to(n_kept // 2)
        if run.mixing.effective >= ENOUGH:
            return run
    for doublings_left in reversed(range(_DOUBLINGS + 1)):
        run = run_to(n_kept)
        too_costly = repeats * chains.tuning.n_steps >= launch.most_steps
        if not doublings_left or too_costly or run.mixing.enough_for(n_chains / plan.n_chains):
            break
        kept = kept[1::2]  # every other draw makes room for as many at twice the spacing
        repeats *= chains.slow_down(kept)
    return run


def run_in_batches(
    run: Callable[[int, np.random.Generator], Run], plan: PosteriorPlan, share_out: ShareOut
) -> Run:
    """Share the plan's chains out as calls of `run(n_chains, rng)`, and pool what they drew."""
    n_batches = math.ceil(plan.n_chains / CHAINS_PER_BATCH)
    runs: list[Run] = share_out(run, plan.n_chains, math.ceil(plan.n_chains / n_batches))
    return Run(
        np.concatenate([each.positions for each in runs], axis=1),
        np.concatenate([each.monitored for each in runs], axis=1),
        sum(each.n_paths for each in runs),
        sum(each.n_divergent for each in runs),
        runs[0].settled,
    )


def monitored_quantities(classes: ClassDistributions) -> Array:
    """Return (batch, quantities): the accuracies, their differences and the prevalence."""
    volumes = classes.volume()
    return np.hstack([volumes, np.diff(volumes), classes.prevalence])


@dataclass(frozen=True)
class Mixing:
    """How well a run's chains mixed, for the worst of the monitored quantities."""

    n_draws: int
    n_chains: int
    r_hat: float
    effective: float
    divergent: float = 0.0  # the share of the paths after the warm-up
    settled: Settled | None = field(default=None, compare=False, repr=False)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "settled"}

    def lend_tuning(self) -> None:
        """See `in_series`."""
        if self.settled and (series := _series.get()) is not None:
            series.append(self.settled)

    @classmethod
    def independent(cls, n_draws: int) -> Mixing:
        """Describe draws that needed no chain."""
        return cls(n_draws, 0, 1.0, n_draws)

    @property
    def enough(self) -> bool:
        return self.enough_for(1.0)

    def enough_for(self, share: float) -> bool:
        """For a share of the chains. A run that is meant to be short needs a fifth of its draws."""
        return self.effective >= min(ENOUGH * share, self.n_draws / 5)

    @property
    def note(self) -> str:
        if not self.n_chains:
            return f"Estimates are posterior medians, from {self.n_draws} independent draws."
        divergences = ""
        if self.divergent:
            divergences = f", and {max(self.divergent, 0.001):.1%} divergent transitions"
        return (
            f"Estimates are posterior medians. {self.n_chains} chains: R-hat {self.r_hat:.2f}, "
            f"about {self.effective:.0f} effective draws{divergences}."
        )

    def sample(self, values: Array, notes: tuple[str, ...] = ()) -> PosteriorSample:
        """Wrap (draws, outputs) values, in which the chains take turns."""
        self.lend_tuning()
        return PosteriorSample(
            values, True, (*notes, self.note), warnings_of(self.findings), None, self.n_chains
        )

    @property
    def findings(self) -> tuple[Finding, ...]:
        if self.r_hat > _UNSETTLED:
            return (
                Finding(
                    f"The chains disagree (R-hat {self.r_hat:.2f}, {self.effective:.0f} effective "
                    "draws), so the limits depend on where they began. The data probably support "
                    "several different sets of classes.",
                    "Raise n_warmup and n_resamples, or narrow the model with a prior.",
                ),
            )
        if self.enough and self.divergent > _MANY_DIVERGENT:
            return (
                Finding(
                    f"The sampler had {self.divergent:.0%} divergent transitions, so it may have "
                    "missed a narrow part of the posterior.",
                    "Raise n_warmup, or narrow the model with a prior.",
                ),
            )
        if self.enough:
            return ()
        return (
            Finding(
                f"The sampler reached only {self.effective:.0f} effective draws (R-hat "
                f"{self.r_hat:.2f}), so the limits are rough.",
                "Ask for a longer run, such as method=Posterior(10_000, n_warmup=400), or narrow "
                "the model with a prior.",
            ),
        )
