"""Find the modes of a flexible posterior in which one pair of tests is dependent.

A fit that overlooks the dependence takes the pair's agreement for the disease. Chains that start
from it seldom leave, however much better the pair explains the data.
"""

from __future__ import annotations

import numpy as np

from ...._checks import Array
from ...._factors.dependence_prior import around_pairs
from ...._inference.bfgs import maximise
from ...._inference.run import CHAINS_PER_BATCH
from .posterior import PatternPosterior

_CANDIDATES = 21  # pairs that are climbed: all of them, for up to seven tests
_WITHIN = 6.0  # of the best pair's log density


def pair_modes(target: PatternPosterior, point: Array) -> Array:
    """Return (modes, size) coordinates of the likeliest pairs, given those (size,) of any fit.

    Each pair's loadings are held at the centre of their prior, and the rest is maximised.
    """
    structure, n_tests = target.structure, target.study.n_tests
    loadings, pairs = structure.places.loadings, np.column_stack(np.triu_indices(n_tests, 1))

    def starts(pairs: Array) -> Array:
        points = np.tile(point, (len(pairs), 1))
        points[:, loadings] = around_pairs(pairs, structure.n_classes, n_tests)
        return points

    def held(points: Array, _: Array) -> tuple[Array, Array]:
        gradient = target.gradient(points)
        gradient[:, loadings] = 0
        return target.log_density(points), gradient

    batches = np.array_split(pairs, -(-len(pairs) // CHAINS_PER_BATCH))
    densities = np.concatenate([target.log_density(starts(batch)) for batch in batches])
    points = starts(pairs[np.argsort(-densities)[:_CANDIDATES]])
    points, densities = maximise(held, points, np.tile(target.study.counts, (len(points), 1)), 0.02)
    order = np.argsort(-densities)
    return points[order[densities[order] >= densities.max() - _WITHIN]]
