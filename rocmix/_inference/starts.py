"""Where EM begins. A start is a split: responsibilities of shape (classes, rows)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import Literal, get_args

import numpy as np

from .._checks import Array
from .factor import HoldsTests
from .likelihood import Likelihood

StartKind = Literal["auto", "quantile", "kmeans", "random"]
KINDS = get_args(StartKind)
_DEFAULT_STARTS = 10
_SOFTNESS = 0.01  # of each subject is spread over all classes, so that none starts empty or flat


def make_starts(
    likelihood: Likelihood, kind: StartKind = "auto", n_init: int | None = None, seed: int = 0
) -> Array:
    """Return (state, starts). Without `n_init`, "auto" draws nothing at random."""
    if likelihood.classes_known:
        return states_of(likelihood, [likelihood.study.membership], softness=0.0)
    rng, splits = np.random.default_rng(seed), Splits(likelihood)
    clustered = (splits.kmeans(splits.random_centres(rng)) for _ in count())
    scattered = (splits.nearest(splits.random_centres(rng)) for _ in count())
    if kind == "auto":
        fixed = list(splits.fixed())
        endless = chain(fixed, chain.from_iterable(zip(scattered, clustered, strict=True)))
        return states_of(likelihood, islice(endless, n_init or len(fixed)))
    by_kind = {"quantile": splits.quantiles(rng), "kmeans": clustered, "random": scattered}
    default = 1 if kind == "quantile" else _DEFAULT_STARTS
    return states_of(likelihood, islice(by_kind[kind], n_init or default))


def states_of(
    likelihood: Likelihood, splits: Iterable[Array], softness: float = _SOFTNESS
) -> Array:
    """Return (state, starts): the sums of the features under each split."""
    sums = []
    for split in splits:
        responsibilities = split * (1 - softness)
        responsibilities += softness / likelihood.n_classes
        for factor in likelihood.em_factors if softness else ():
            responsibilities = factor.restrict(responsibilities)
        responsibilities *= likelihood.study.counts
        sums.append(likelihood.starting_features @ responsibilities.T)
    return likelihood.state(np.stack(sums, axis=-1))


class Splits:
    """Ways to split a study's subjects by their scores (tests, rows)."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.study = likelihood.study
        scores = [each.scores() for each in likelihood.factors if isinstance(each, HoldsTests)]
        self.scores = scores[0] if len(scores) == 1 else np.concatenate(scores)
        self.total = self.scores.sum(axis=0)
        self.equal = np.ones(self.study.n_classes)

    def along(self, score: Array, proportions: Array) -> Array:
        """Cut the subjects into classes of the given proportions by a score; ties are divided."""
        _, level = np.unique(np.round(score, 9), return_inverse=True)
        mass = np.bincount(level, self.study.counts) / self.study.n_subjects
        upper = np.cumsum(mass)
        edges = np.append(0, np.cumsum(proportions) / proportions.sum())[:, None]
        overlap = np.minimum(upper, edges[1:]) - np.maximum(upper - mass, edges[:-1])
        return np.clip(overlap / mass, 0, 1)[:, level]

    def fixed(self) -> Iterator[Array]:
        """Yield a spread of splits that depends on neither units, nor row order, nor a seed."""
        scores, study = self.scores, self.study
        along_total = self.along(self.total, self.equal)
        if study.verified.any():
            yield np.where(study.verified, study.membership, along_total)
        yield along_total
        if study.n_classes == 1:
            return
        yield self.kmeans(self._centres(along_total))
        steep = 3.0 ** np.arange(study.n_classes)
        # With highly correlated tests the classes part across the cloud, not along it.
        correlation = (scores * study.counts) @ scores.T / study.n_subjects
        across = np.linalg.eigh(correlation)[1][:, 0] @ scores
        several = len(scores) > 1
        for score in [self.total, across] if several else [self.total]:
            yield self.along(score, steep)
            yield self.along(score, steep[::-1])
        if several:
            for score in [across, *scores, np.abs(across)]:
                yield self.along(score, self.equal)

    def quantiles(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield splits along the sum of the scores: into equal classes, and then at random."""
        yield self.along(self.total, self.equal)
        while True:
            yield self.along(self.total, rng.dirichlet(4 * self.equal))

    def random_centres(self, rng: np.random.Generator) -> Array:
        """Return (tests, classes): the scores of subjects drawn at random, in order."""
        study = self.study
        few = len(study.counts) < study.n_classes
        rows = rng.choice(len(study.counts), study.n_classes, few, study.counts / study.n_subjects)
        centres = self.scores[:, rows]
        return centres[:, np.argsort(centres.sum(axis=0))]

    def nearest(self, centres: Array) -> Array:
        """Give each subject to the nearest of the (tests, classes) centres."""
        closeness = centres.T @ self.scores
        closeness -= (centres**2).sum(axis=0)[:, None] / 2
        is_nearest = closeness == closeness.max(axis=0)
        return is_nearest & (is_nearest.cumsum(axis=0, dtype=np.int8) == 1)  # the first of a tie

    def kmeans(self, centres: Array) -> Array:
        """Take ten of Lloyd's steps, with the subjects' weights."""
        for _ in range(10):
            centres = self._centres(self.nearest(centres))
        return self.nearest(centres)

    def _centres(self, split: Array) -> Array:
        subjects = split * self.study.counts
        return self.scores @ subjects.T / np.maximum(subjects.sum(axis=1), 1e-300)
