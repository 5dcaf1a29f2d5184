"""A batch of parameters, and the sufficient statistics that they are estimated from."""

from __future__ import annotations

from typing import NamedTuple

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


def add_partials(total: Parameters, more: Parameters) -> None:
    """Add one term's derivatives to those of the others, in place."""
    for name, partial in more.items():
        total[name] = total[name] + partial if name in total else partial
