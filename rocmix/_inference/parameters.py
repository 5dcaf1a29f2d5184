"""A batch of parameters, and the sufficient statistics that they are estimated from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array

# Every factor's parameters by name, with the batch as the last axis of each. In the sampler it
# holds the hyperparameters too, so a prior keeps no state and a chain is one column.
Parameters = dict[str, Array]


class Statistics(NamedTuple):
    """One factor's sufficient statistics.

    With weight w_i, responsibility r_ik and features f_i for subject i and class k:
    """

    sizes: Array  # (classes, batch): Σ_i w_i r_ik
    sums: Array  # (features, classes, batch): Σ_i w_i r_ik f_i
    shared: Array  # (values, batch): what EM carries that belongs to no class, such as a power


def take(parameters: Parameters, members: Array) -> Parameters:
    """Return the given members of the batch."""
    return {name: values[..., members] for name, values in parameters.items()}


def join(batches: list[Parameters]) -> Parameters:
    """Return the batches as one."""
    return {name: np.concatenate([b[name] for b in batches], axis=-1) for name in batches[0]}


def choose(accepted: Array, proposed: Parameters, current: Parameters) -> Parameters:
    """Return `current`, with the proposed values in the members that accepted them."""
    chosen = {name: np.where(accepted, values, current[name]) for name, values in proposed.items()}
    return current | chosen
