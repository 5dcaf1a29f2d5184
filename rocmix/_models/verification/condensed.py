"""A thousand rows or so that stand for a great many unverified subjects, at given thresholds.

In the Bayesian bootstrap m like subjects together get the weight Gamma(m), so one row can stand for
them. They are alike if every test calls them the same, and they have the same chance of disease.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._distributions import Levels
from ..._inference.thinning import Thinning
from ..._study import Study

_ROWS = 1000  # at least; and 3 for each verified row, whose doubt must far outweigh the sample's
_ROWS_A_PATTERN = 50
_WORTHWHILE = 3  # times fewer rows


def rows_wanted(study: Study) -> int | None:
    """Return how many rows should stand for the unverified, or None if that saves too little."""
    n_verified = int(study.verified.sum())
    wanted = max(_ROWS, 3 * n_verified)
    return wanted if _WORTHWHILE * (wanted + n_verified) <= len(study.counts) else None


def condensed(
    study: Study, levels: tuple[Levels, ...], thresholds: Array, risks: Array, size: int
) -> Study:
    """Return the verified, and an even sample of the others within each pattern of results.

    `thresholds` has shape (tests, classes - 1), and the sample follows the order of (rows,)
    `risks`.
    """
    pairs = zip(levels, thresholds, strict=True)
    calls = [np.searchsorted(test.count_below(own), test.index, "right") for test, own in pairs]
    others = np.flatnonzero(~study.verified)
    pattern = np.unique(np.array(calls)[:, others], axis=1, return_inverse=True)[1].ravel()
    order = others[np.lexsort((risks[others], pattern))]
    strata = np.split(order, np.cumsum(np.bincount(pattern))[:-1])
    sizes = [max(round(size * len(rows) / len(others)), _ROWS_A_PATTERN) for rows in strata]
    verified = np.flatnonzero(study.verified)
    return Thinning(study, [verified, *strata], [len(verified), *sizes]).as_study()
