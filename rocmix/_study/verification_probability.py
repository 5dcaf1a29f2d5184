"""Read each subject's probability of having been verified, where the study set it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import Array, warn_once
from .._findings import Finding, warnings_of
from .._rounding import as_probabilities
from .columns import read_array
from .notation import read_amounts

NAME = "verification_probability"
_FAR = 4.0  # SDs between the numbers verified and expected, by convention


def read_probabilities(probability: Any, verified: Array, used: Array) -> Array:
    """Return (rows,) probabilities. `verified` and `used` flag rows. Only the used are checked."""
    given = read_array(NAME, probability)
    if given.ndim == 0:
        given = given[None].repeat(len(used))
    if given.shape != used.shape:
        raise ValueError(
            f"{NAME} has shape {given.shape}, expected {used.shape}: one probability for each row "
            "of X, whether it was verified or not."
        )
    read = read_amounts(given, NAME, "be each subject's probability of being verified", shares=True)
    warn_once(warnings_of(read.findings))
    probabilities = as_probabilities(read.values)
    _refuse_outside(probabilities, used)
    if (impossible := used & verified & (probabilities == 0)).any():
        raise ValueError(
            f"Row {impossible.argmax()} was verified, but its {NAME} is 0. Give the probability "
            "that it had before it was drawn. For a subject who was picked on purpose, that is 1."
        )
    return np.where(used, probabilities, 1.0)


def _refuse_outside(probabilities: Array, used: Array) -> None:
    if (absent := used & np.isnan(probabilities)).any():
        raise ValueError(
            f"{NAME} is missing in {absent.sum()} rows, the first being row {absent.argmax()}. "
            "Every subject needs the probability that it had, also if it was not drawn. Give 0 "
            f"where it could not have been, or leave {NAME} out to have them estimated."
        )
    if (outside := used & ((probabilities < 0) | (probabilities > 1))).any():
        remedy = "Give proportions"
        if probabilities[used].min() >= 0:
            remedy = "If these are percentages, divide by 100"
        if probabilities[used].min() >= 1:
            remedy += "; if they are weights, pass 1 / weight"
        raise ValueError(
            f"{NAME} must lie between 0 and 1, but is {probabilities[outside][0]:.8g} in row "
            f"{outside.argmax()}. {remedy}."
        )


def probability_findings(probabilities: Array, verified: Array, counts: Array) -> Iterator[Finding]:
    """Say if far more or far fewer were verified than the (rows,) probabilities promise."""
    expected = probabilities @ counts
    found = verified @ counts
    spread = np.sqrt((probabilities * (1 - probabilities)) @ counts)
    if found and abs(found - expected) > max(_FAR * spread, 0.1 * expected):
        yield Finding(
            f"{NAME} adds up to {expected:.4g} subjects, but {found:.12g} were verified.",
            "X must hold the unverified subjects too, and each probability must cover all waves. "
            "If some who were drawn were never verified, the answer takes that to have been "
            "random.",
        )
