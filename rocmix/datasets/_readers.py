"""Reader studies, after Roe and Metz (1997)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import Array, as_floats, check_count, check_limit, check_number
from .._designs.base import Design
from .._distributions import ClassDistributions, NormalClasses, Scale

# A score's variance from the case, the case in this arm, the case for this reader, and the rest.
_CASE_VARIANCES = 0.3, 0.3, 0.2, 0.2


class ReaderDesign(Design):
    """Studies in which new readers score the same cases in each arm (Roe and Metz 1997).

    X has the first arm's readers, then the next arm's, and last any algorithm. Two readers' scores
    have a correlation of 0.6 in one arm, and 0.3 in different arms. A true value is the mean over
    all readers who might be drawn.

    Parameters
    ----------
    aucs : array-like of shape (arms,)
    n_readers : int, default=5
    sizes : array-like of shape (2,), default=(100, 50)
        Healthy and diseased cases.
    algorithm : float, optional
        The AUC of an algorithm that scores every case.
    reader_sd : float, default=0.15
        How much a reader's separation of the classes varies, in SDs of a score. It varies as much
        again from arm to arm.
    blocks : int, default=1
        For a split-plot study, the readers and the cases are each dealt into this many blocks, and
        a reader's other scores are NaN.
    **options
        As in `Design`, but `verification` is 1 by default.

    Attributes
    ----------
    arms : dict
        The columns of each arm, for `compare_readers`.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.ReaderDesign([0.8], n_readers=3, algorithm=0.85).arms
    {'Arm 1': [0, 1, 2], 'Algorithm': 3}
    """

    def __init__(
        self,
        aucs: ArrayLike,
        n_readers: int = 5,
        sizes: ArrayLike = (100, 50),
        *,
        algorithm: float | None = None,
        reader_sd: float = 0.15,
        blocks: int = 1,
        **options: Any,
    ) -> None:
        self.aucs = as_floats("aucs", aucs).ravel()
        algorithms = [] if algorithm is None else [algorithm]
        for auc in [*self.aucs.tolist(), *algorithms]:
            check_number("Each AUC", auc, 0, 1, "()")
        check_count("n_readers", n_readers, 2)
        check_count("blocks", blocks)
        check_number("reader_sd", reader_sd, 0)
        self.n_readers = n_readers
        self.algorithm = algorithm
        self.reader_sd = reader_sd
        self.blocks = blocks
        n_tests = len(self.aucs) * n_readers + (algorithm is not None)
        check_limit("tests", n_tests, "Take fewer readers or arms.")
        options.setdefault("verification", 1)
        super().__init__(sizes, (2, n_tests), **options)

    @property
    def arms(self) -> dict[str, Any]:
        columns = np.arange(len(self.aucs) * self.n_readers).reshape(-1, self.n_readers)
        arms = {f"Arm {i + 1}": own for i, own in enumerate(columns.tolist())}
        return arms if self.algorithm is None else arms | {"Algorithm": columns.size}

    def _check(self) -> None:
        super()._check()
        if self.cluster_size:
            raise ValueError("A ReaderDesign has independent cases, and takes no cluster_size.")

    def _separations(self) -> tuple[Array, Array]:
        """Return each column's mean separation d, and its variance v: AUC = Φ(d / √(2 + v))."""
        aucs = self.aucs.repeat(self.n_readers)
        variances = np.full(len(aucs), 2 * self.reader_sd**2)
        if self.algorithm is not None:
            aucs = np.append(aucs, self.algorithm)
            variances = np.append(variances, 0)
        return ndtri(aucs) * np.sqrt(2 + variances), variances

    def _classes(self) -> ClassDistributions:
        separations, variances = self._separations()
        means = np.column_stack([0 * separations, separations])
        sds = np.sqrt(1 + np.column_stack([0 * variances, variances]))
        scale = Scale.plain(self._signs)
        return NormalClasses(means[None], sds[None], self._shares[None], scale, self._labels)

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        n = len(truth)
        n_arms = len(self.aucs)
        n_readers = self.n_readers
        shapes = (n, 1, 1), (n, n_arms, 1), (n, 1, n_readers), (n, n_arms, n_readers)
        case, *others = map(rng.normal, [0] * 4, np.sqrt(_CASE_VARIANCES), shapes)
        skill = rng.normal(size=n_readers) + rng.normal(size=(n_arms, n_readers))
        scores = case + sum(others) + truth[:, None, None] * self.reader_sd * skill
        unread = np.arange(n)[:, None, None] % self.blocks != np.arange(n_readers) % self.blocks
        X = np.where(unread, np.nan, scores).reshape(n, -1)
        if self.algorithm is not None:
            X = np.column_stack([X, rng.normal(case.ravel(), np.sqrt(1 - _CASE_VARIANCES[0]))])
        return (X + truth[:, None] * self._separations()[0]) * self._signs
