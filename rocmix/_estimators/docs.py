"""The parts of their docstrings that the estimators share."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

COMMON_PARAMETERS = """\
direction : {"higher", "lower"} or a list of them, default="higher"
    Which values mean more disease, for all tests or for each. It is never guessed.
classes : list, optional
    The labels from healthiest to most diseased. Needed for text labels that are not an ordered
    categorical. Case and spaces do not matter.
missing : {"drop", "raise"}, default="drop"
    What to do with rows that have a missing value. "drop" warns, and counts them.
random_state : int, numpy.random.Generator or RandomState, optional
n_jobs : int, optional
    Workers for resampling, through joblib. The answers do not depend on it.
verbose : bool, default=False
    Show a progress bar while resampling."""

COMMON_ATTRIBUTES = """\
classes_ : ndarray of shape (classes,)
    The labels, healthiest first.
n_samples_ : int
    The subjects used.
n_features_in_ : int
feature_names_in_ : ndarray of str
    If X had column names."""

VERIFICATION_PARAMETERS = """\
covariates : list of str or int, optional
    The columns of X, by name or position, that are covariates and not tests.
nonignorable : float, default=0.0
    The assumed departure from missing at random: an unverified subject's odds of each class,
    against the one before, are exp(`nonignorable`) times those of a verified subject with the same
    tests and covariates. See `sweep_nonignorable`."""

VERIFICATION_ATTRIBUTES = """\
vus_ : ndarray of shape (tests,)
    The corrected VUS, which for two classes is the AUC.
naive_vus_ : ndarray of shape (tests,)
    From the verified subjects alone, to show the bias.
weights_ : ndarray of shape (classes,)
    The corrected class shares."""


def documented(**parts: str) -> Callable[[_Class], _Class]:
    """Fill each `{name}` in a class's docstring."""

    def fill(cls: _Class) -> _Class:
        text = inspect.cleandoc(cls.__doc__ or "")
        for name, part in parts.items():
            text = text.replace(f"{{{name}}}", part)
        cls.__doc__ = text
        return cls

    return fill
