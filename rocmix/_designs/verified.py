"""Chances of verification that were taken from a fit."""

from __future__ import annotations

from dataclasses import dataclass

from .._checks import Array
from .._study import match_rows


@dataclass(frozen=True, eq=False)
class VerifiedByCell:
    cells: Array
    chances: Array  # (classes, cells)

    def __call__(self, X: Array, truth: Array) -> Array:
        return self.chances[truth, match_rows(X[:, : self.cells.shape[1]], self.cells)]


@dataclass(frozen=True, eq=False)
class VerifiedByClass:
    chances: Array

    def __call__(self, X: Array, truth: Array) -> Array:
        return self.chances[truth]
