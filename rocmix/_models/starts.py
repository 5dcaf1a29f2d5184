"""Where EM begins."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np

from .._checks import Array
from .kernel import Kernel, sums_from

KINDS = ("auto", "quantile", "kmeans", "random")
_DEFAULT_STARTS = 10
_SOFTNESS = 0.01  # of each subject spread over all classes, so that none starts empty or flat


@dataclass(frozen=True, eq=False)
class ExplicitStart:
    """The user's start, in their units: (classes,), (classes, tests), (classes, tests, tests)."""

    shares: Array | None
    means: Array | None
    covariances: Array | None


def make_starts(kernel: Kernel, kind: str, n_init: int | None, seed: int) -> Array:
    """Return (state, starts). Without `n_init`, "auto" draws nothing at random."""
    rng = np.random.default_rng(seed)
    study = kernel.study
    if kernel.settings.reference == "gold":
        return _state(kernel, [study.membership], softness=0.0)
    clustered = (_kmeans(kernel, _random_centres(kernel, rng)) for _ in count())
    scattered = (_nearest(kernel, _random_centres(kernel, rng)) for _ in count())
    if kind == "auto":
        fixed = list(_fixed_splits(kernel))
        splits = chain(fixed, chain.from_iterable(zip(scattered, clustered, strict=True)))
        return _state(kernel, list(islice(splits, n_init or len(fixed))))
    by_kind = {"quantile": _quantile_splits(kernel, rng), "kmeans": clustered, "random": scattered}
    default = 1 if kind == "quantile" else _DEFAULT_STARTS
    return _state(kernel, list(islice(by_kind[kind], n_init or default)))


def explicit_start(kernel: Kernel, start: ExplicitStart) -> Array:
    """Complete the user's start: what is not given comes from the subjects nearest each mean."""
    slope, intercept = kernel.scale.textbook()
    if start.means is None:
        split = _split(kernel, kernel.scores.sum(axis=0), _equal(kernel))
    else:
        means = ((start.means - intercept) / slope).T
        split = _nearest(kernel, means)
    state = _state(kernel, [split])
    guess = kernel.parameters(state)
    shares = guess.shares if start.shares is None else start.shares[:, None]
    covariances = guess.covariances
    if start.covariances is not None:
        covariances = (start.covariances / np.outer(slope, slope)).transpose(1, 2, 0)[..., None]
    centres = guess.means if start.means is None else means[..., None]
    sums = sums_from(shares * kernel.study.n_subjects, centres, covariances)
    return kernel.state(np.concatenate([sums, kernel.sums(state)[len(sums) :]]))


def _state(kernel: Kernel, splits: list[Array], softness: float = _SOFTNESS) -> Array:
    study, sums = kernel.study, []
    for split in splits:
        shares = split * (1 - softness)
        shares += softness / kernel.n_classes
        if kernel.settings.reference == "partial":
            shares = np.where(study.verified, study.membership, shares)
        shares *= study.counts
        sums.append(kernel.features @ shares.T)
    return kernel.state(np.stack(sums, axis=-1))


def _equal(kernel: Kernel) -> Array:
    return np.ones(kernel.n_classes)


def _split(kernel: Kernel, score: Array, shares: Array) -> Array:
    """Cut the subjects into classes of the given shares along a score; ties are divided."""
    _, level = np.unique(np.round(score, 9), return_inverse=True)
    mass = np.bincount(level, kernel.study.counts) / kernel.study.n_subjects
    upper = np.cumsum(mass)
    edges = np.append(0, np.cumsum(shares) / shares.sum())[:, None]
    overlap = np.minimum(upper, edges[1:]) - np.maximum(upper - mass, edges[:-1])
    return np.clip(overlap / mass, 0, 1)[:, level]


def _fixed_splits(kernel: Kernel) -> Iterator[Array]:
    """A spread of starts that depends on neither units, nor row order, nor a seed."""
    scores, study, equal = kernel.scores, kernel.study, _equal(kernel)
    total = scores.sum(axis=0)
    along_sum = _split(kernel, total, equal)
    if study.verified.any() and kernel.n_marks:
        yield np.where(study.verified, study.membership, along_sum)
    yield along_sum
    if kernel.n_classes == 1:
        return
    yield _kmeans(kernel, _centres(kernel, along_sum))
    steep = 3.0 ** np.arange(kernel.n_classes)
    # With highly correlated tests the classes part across the cloud, not along it.
    correlation = (scores * study.counts) @ scores.T / study.n_subjects
    across = np.linalg.eigh(correlation)[1][:, 0] @ scores
    several = kernel.n_tests > 1
    for score in [total, *([across] if several else [])]:
        yield _split(kernel, score, steep)
        yield _split(kernel, score, steep[::-1])
    if several:
        for score in [across, *scores]:
            yield _split(kernel, score, equal)
        yield _split(kernel, np.abs(across), equal)


def _quantile_splits(kernel: Kernel, rng: np.random.Generator) -> Iterator[Array]:
    total = kernel.scores.sum(axis=0)
    yield _split(kernel, total, _equal(kernel))
    while True:
        yield _split(kernel, total, rng.dirichlet(4 * _equal(kernel)))


def _random_centres(kernel: Kernel, rng: np.random.Generator) -> Array:
    study = kernel.study
    few = len(study.counts) < kernel.n_classes
    rows = rng.choice(len(study.counts), kernel.n_classes, few, study.counts / study.n_subjects)
    centres = kernel.scores[:, rows]
    return centres[:, np.argsort(centres.sum(axis=0))]


def _nearest(kernel: Kernel, centres: Array) -> Array:
    closeness = centres.T @ kernel.scores - (centres**2).sum(axis=0)[:, None] / 2
    return closeness.argmax(axis=0) == np.arange(kernel.n_classes)[:, None]


def _centres(kernel: Kernel, split: Array) -> Array:
    shares = split * kernel.study.counts
    return kernel.scores @ shares.T / np.maximum(shares.sum(axis=1), 1e-300)


def _kmeans(kernel: Kernel, centres: Array) -> Array:
    for _ in range(10):
        centres = _centres(kernel, _nearest(kernel, centres))
    return _nearest(kernel, centres)
