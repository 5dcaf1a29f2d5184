"""Split subjects into folds, and refuse folds on which an accuracy would mislead."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, check_cv

from .._checks import Array, check_count
from .._study import UNVERIFIED
from .._study.identifiers import MOST_SUBGROUPS

_STRATIFY = "Use fewer folds, or stratified ones, as a whole number for cv gives."


class Diagnoses(NamedTuple):
    """What is known of each row of X. Classes are numbered from 0, or are `UNVERIFIED`."""

    labels: Array  # (classes,) the user's own, healthiest first
    given: Array  # (rows,) by `y`, to which the models are fitted
    true: Array | None  # (rows,) by `truth`, if `y` is fallible
    clusters: Array | None  # (rows,) numbers of the `groups`

    def named(self, classes: Array) -> Array:
        """Return the labels of some class numbers, with None for the unverified."""
        if (classes != UNVERIFIED).all():
            return np.asarray(self.labels[classes])
        return np.where(classes == UNVERIFIED, np.array(None), self.labels.astype(object)[classes])

    def class_sizes(self, rows: Array | slice) -> Array:
        given = self.given[rows]
        return np.bincount(given[given != UNVERIFIED], minlength=len(self.labels))


class Fold(NamedTuple):
    """Positions of rows in X."""

    train: Array  # only those with a diagnosis
    test: Array


def make_folds(cv: Any, X: Any, subjects: Diagnoses, seed: int) -> list[Fold]:
    """Return the checked folds. A splitter that has no seed of its own takes `seed`."""
    if cv is None or isinstance(cv, Integral | float | str):
        check_count("cv (unless a splitter, or a list of splits)", cv, 2)
        splits = _stratified(int(cv), subjects, seed)  # type: ignore[arg-type]
    else:
        splitter = copy.deepcopy(check_cv(cv))
        if getattr(splitter, "random_state", 0) is None:
            splitter.random_state = seed
        with warnings.catch_warnings():  # that no group is split is checked below
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            splits = list(splitter.split(X, subjects.given, subjects.clusters))
    if not splits:
        raise ValueError("cv gave no folds. A generator of splits can be used only once.")

    rows = np.arange(len(subjects.given))
    folds = [Fold(rows[train], rows[test]) for train, test in splits]
    if len(folds) > 1 and all(len(fold.test) == 1 for fold in folds):
        raise ValueError(
            "Leave-one-out gives no accuracy within a fold, and pooling the scores of different "
            "fitted models into one curve biases it. Use cv=10, or RepeatedStratifiedKFold."
        )
    if len(folds) > MOST_SUBGROUPS:
        raise ValueError(
            f"cv gave {len(folds)} folds, and the limit is {MOST_SUBGROUPS}. Use fewer: repeats "
            "beyond ten or so hardly change the result."
        )
    for number, fold in enumerate(folds, 1):
        _check_separate(fold, number, subjects.clusters)
        _check_classes(fold, number, subjects)
    return [Fold(train[subjects.given[train] != UNVERIFIED], test) for train, test in folds]


def _stratified(n_folds: int, subjects: Diagnoses, seed: int) -> list[tuple[Array, Array]]:
    """Return shuffled folds that share out each class, and the verified of each class, evenly."""
    sizes = subjects.class_sizes(slice(None))
    if sizes.min() < 2 * n_folds:
        raise ValueError(
            f"y has {sizes.min()} subjects of class {subjects.labels.tolist()[sizes.argmin()]!r}, "
            f"and {n_folds} folds need {2 * n_folds}: two in each. Use fewer folds, or more "
            "subjects. Leave-one-out gives no accuracy within a fold."
        )
    strata = subjects.given.astype(int)
    if subjects.true is not None:
        strata = strata * (len(sizes) + 1) + subjects.true
    strata = np.unique(strata, return_inverse=True)[1]
    if subjects.clusters is not None and (n_groups := subjects.clusters.max() + 1) < 2 * n_folds:
        raise ValueError(
            f"There are {n_groups} groups, and {n_folds} folds need {2 * n_folds}: two in each. "
            f"Use fewer folds. {_FIXED_SITES}"
        )
    kind = StratifiedKFold if subjects.clusters is None else StratifiedGroupKFold
    splitter = kind(n_folds, shuffle=True, random_state=seed)
    with warnings.catch_warnings():  # a rare pair of label and truth need not be in every fold
        warnings.filterwarnings("ignore", "The least populated class")
        return list(splitter.split(strata, strata, subjects.clusters))


_FIXED_SITES = (
    "If the groups are sites, and the interval is to be for just these sites, leave groups out "
    "and pass cv=list(LeaveOneGroupOut().split(X, y, sites))."
)


def _check_separate(fold: Fold, number: int, clusters: Array | None) -> None:
    if np.isin(fold.test, fold.train).any():
        raise ValueError(
            f"Fold {number} tests subjects that it also trains on, so its accuracy would be "
            "optimistic. Give splits whose two parts have no row in common."
        )
    if clusters is None:
        return
    if np.isin(clusters[fold.test], clusters[fold.train]).any():
        raise ValueError(
            f"Fold {number} has one of the groups in both its training and its test rows, so its "
            "accuracy would be optimistic. Use StratifiedGroupKFold, or a whole number for cv."
        )
    if len(np.unique(clusters[fold.test])) < 2:
        raise ValueError(
            f"Fold {number} tests only one of the groups, which shows nothing of how they vary. "
            f"Use fewer folds, such as cv=5. {_FIXED_SITES}"
        )


def _check_classes(fold: Fold, number: int, subjects: Diagnoses) -> None:
    for rows, part, least in ((fold.test, "test", 2), (fold.train, "training", 1)):
        sizes = subjects.class_sizes(rows)
        if sizes.min() < least:
            raise ValueError(
                f"The {part} rows of fold {number} have {sizes.min()} of class "
                f"{subjects.labels.tolist()[sizes.argmin()]!r}, and need {least}. {_STRATIFY}"
            )


def without_partner(folds: Sequence[Fold], position: int) -> Array | None:
    """Return a fold's training rows less the next fold that trains it and is trained by it.

    None means that there is no such fold, as with one split or with splits in order of time.
    """
    own = folds[position]
    for other in (*folds[position + 1 :], *folds[:position]):
        shared = np.isin(own.train, other.test)
        if shared.any() and np.isin(own.test, other.train).any():
            return np.asarray(own.train[~shared])
    return None
