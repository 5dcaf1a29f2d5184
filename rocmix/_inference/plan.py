"""What is asked of a posterior sampler, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._parallel import Runner
from .._study import Study

# `share_out(work, total, chunk)` calls `work(size, rng)` on seeded chunks that add up to `total`,
# in parallel if the user asked for that, and returns what each gave.
ShareOut = Callable[[Callable[..., Any], int, int], list[Any]]


def posterior_medians(values: Array) -> Array:
    """Return the medians of (draws, outputs) values, over the draws that did not fail."""
    usable = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.median(column) if len(column) else np.nan for column in usable])


@dataclass(frozen=True)
class PosteriorPlan:
    """How much to sample. A model with independent draws reads `n_draws` alone."""

    n_draws: int
    n_chains: int
    n_warmup: int
    default: bool = False  # nothing was asked for, so a fit that is a sample may give that one
    runner: Runner = field(default_factory=Runner)
    coarsening: float | None = None
    power: float = 1.0  # of the likelihood: each subject counts as this much of an independent one

    def tempered(self, study: Study) -> Study:
        """Return the study whose likelihood is to be sampled.

        Coarsening to m subjects is a further power of m / (m + n) (Miller and Dunson 2019).
        """
        power = self.power
        if self.coarsening is not None:
            power *= self.coarsening / (self.coarsening + power * study.n_subjects)
        return study if power == 1 else replace(study, counts=study.counts * power, clusters=None)


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """A statistic's posterior draws, of shape (draws, outputs), and what to say of them."""

    values: Array
    report_medians: bool  # as the estimates, in place of the values at the fit
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    estimate: Array | None = None  # in place of either
    n_chains: int | None = None  # which take turns in `values`; None for independent draws
    from_fit: bool = False  # the draws are those that `fit` made
