"""The regressors of the class model. They depend on the order of a column's values alone."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri

from ..._checks import Array, check_limit
from ..._distributions import Levels
from ..._distributions.discrete import cumulative
from ..._logistic import categorical_levels
from ..._study import Study

_MOST_TESTS_WITH_PRODUCTS = 6  # more would have over 15 products, and get their squares alone


@dataclass(frozen=True, eq=False)
class NormalScores:
    """One column's Φ⁻¹((mid-rank - 1/2) / n), standardised over the study's subjects."""

    levels: Array  # the distinct values, oriented and sorted
    sign: float
    scores: Array  # (2 levels + 1,): below the first level, at it, between it and the next, ...

    @classmethod
    def of(cls, column: Array, sign: float, counts: Array) -> NormalScores:
        levels = Levels.of(column, sign)
        shares = levels.total(counts) / counts.sum()
        below = cumulative(shares)
        positions = np.empty(2 * len(shares) + 1)
        positions[0::2] = below
        positions[1::2] = below[:-1] + shares / 2
        scores = ndtri(np.clip(positions, positions[1], positions[-2]))
        scores -= shares @ scores[1::2]
        spread = np.sqrt(shares @ scores[1::2] ** 2)
        return cls(levels.values, sign, scores / spread if len(shares) > 1 else 0 * scores)

    def __call__(self, column: Array) -> Array:
        """Score any values. One beyond the study's range counts as its nearest end."""
        oriented = self.sign * column
        places = sum(np.searchsorted(self.levels, oriented, side) for side in ("left", "right"))
        return self.scores[places]


@dataclass(frozen=True, eq=False)
class Features:
    """In order: 1, the tests' scores z, their second-order terms, and the covariates' terms.

    A second-order term is z_i z_j, centred. A numeric covariate enters by its normal score, and a
    categorical one by a centred indicator for each group. For a group that the study did not have
    these are all 0, so it gets the mean effect over the subjects.
    """

    n_tests: int
    scores: dict[int, NormalScores]  # by column of the study's values
    pairs: tuple[tuple[int, int], ...]
    groups: dict[int, Array]
    centres: Array  # (features, 1)

    @classmethod
    def of(cls, study: Study) -> Features:
        groups = categorical_levels(study)
        signs = np.append(study.signs, np.ones(study.covariates.shape[1]))
        scores = {
            j: NormalScores.of(column, signs[j], study.counts)
            for j, column in enumerate(study.values.T)
            if j not in groups
        }
        products = study.n_tests <= _MOST_TESTS_WITH_PRODUCTS
        pairs = tuple(
            (i, j)
            for i, j in combinations_with_replacement(range(study.n_tests), 2)
            if (len(scores[i].levels) > 2 if i == j else products)  # a yes/no test has no square
        )
        size = 1 + len(scores) + len(pairs) + sum(map(len, groups.values()))
        remedy = "Use fewer tests, or merge the groups of a covariate."
        check_limit("coefficients", size * (study.n_classes - 1), remedy)
        check_limit("values in one working array", size * len(study.counts), remedy)
        features = cls(study.n_tests, scores, pairs, groups, np.zeros((size, 1)))
        features.centres[1:, 0] = features(study.values)[1:] @ study.counts / study.n_subjects
        return features

    @property
    def size(self) -> int:
        return len(self.centres)

    def __call__(self, values: Array) -> Array:
        """Return (features, rows), for values of shape (rows, tests + covariates)."""
        z = [score(values[:, j]) for j, score in self.scores.items()]
        terms = [np.ones(len(values)), *z[: self.n_tests]]
        terms += [z[i] * z[j] for i, j in self.pairs]
        terms += z[self.n_tests :]
        for j, codes in self.groups.items():
            shares = self.centres[len(terms) : len(terms) + len(codes)]
            new = values[:, j] >= len(codes)
            terms += list(np.where(new, shares, values[:, j] == codes[:, None]))
        return np.array(terms, dtype=float) - self.centres


def features_in_words(features: Features) -> str:
    """List the terms after the intercept, to end a sentence of a report."""
    terms = ["each test's normal score z = probit((mid-rank - 1/2) / n), standardized"]
    if features.pairs:
        products = any(i != j for i, j in features.pairs)
        terms.append(f"the centred squares{' and products' if products else ''} of z")
    if features.size > 1 + features.n_tests + len(features.pairs):
        terms.append("each covariate's normal score, or a centred indicator of each of its groups")
    square = (
        " A yes/no test has no square."
        if any(len(s.levels) <= 2 for s in features.scores.values())
        else ""
    )
    return f"{', and '.join(terms)}.{square}"
