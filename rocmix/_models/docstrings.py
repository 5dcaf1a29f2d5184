"""The parts of their docstrings that the estimators share."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

COMMON_PARAMETERS = """\
direction : {"higher", "lower"}, or a list or dict of them, default="higher"
    Which values mean more disease: for all tests, for each in order, or by test name. A test that
    a dict leaves out is "higher". It is never guessed.
classes : list, optional
    The labels from healthiest to most diseased. Needed for text labels that are not an ordered
    categorical. Case and spaces do not matter.
missing : {"drop", "raise"}, default="drop"
    What to do with rows that have a missing value. "drop" warns, and counts them.
random_state : int, numpy.random.Generator or RandomState, optional
n_jobs : int, optional
    Workers for resampling, through joblib. The answers do not depend on it.
verbose : bool, default=False
    Show progress while resampling or sampling, and in any fit that takes over a second.
unverified : list, optional
    More values of `y` that mean "not verified", such as ``[-9, "unknown"]``.
sort_classes : bool, optional
    True sorts `classes_` and the columns of `predict_proba`, as scikit-learn's scorers assume.
    False keeps them healthiest first. So does None, but `predict_proba` then warns if that order
    is not the sorted one.
cluster : str or int, optional
    The column of X that names the independent unit, such as a patient with several samples, or a
    herd. Intervals then allow for subjects of one cluster being alike. A best fit is unchanged.
levels : list, or dict of lists by test, optional
    The results of a test in words, from the least to the most diseased, such as
    ``["neg", "pos"]``. It overrides a categorical's own order, and ``direction="lower"`` reverses
    it. A mixture scores the levels 0, 1, 2 and so on.
missing_codes : list, or dict of lists by column, optional
    Values of a test that mean "no result", such as ``[-1, 9, "not done"]``. A dict can name any
    column, such as a covariate, weight or subgroup. An empty list says that a column has none, and
    so ends any warning of them.
survey_weight, strata : str or int, optional
    The columns of X that hold a survey's weights and strata. A weight is how many people a subject
    represents, in any unit. `cluster` is then the primary sampling unit, within its stratum. A
    panel's subjects need none of the three.
subgroup : str or int, or a list of them, optional
    The column of X whose groups `subgroup_intervals` reports apart. Several columns are crossed,
    and a group is then named by its values joined with ", ", as in "female, north". A row with a
    gap in any of them is in no group."""

MODELLED_PARAMETERS = COMMON_PARAMETERS.replace(
    """missing : {"drop", "raise"}, default="drop"
    What to do with rows that have a missing value. "drop" warns, and counts them.""",
    """missing : {"model", "drop", "raise"}, default="model"
    With "model" a subject counts with the results that it has. "drop" warns and counts.""",
)

COMMON_ATTRIBUTES = """\
classes_ : ndarray of shape (classes,)
    The labels, in the order of the columns of `predict_proba`.
ordered_classes_ : ndarray of shape (classes,)
    The labels, healthiest first. Every other attribute by class follows this order.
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
    The corrected VUS, which for two classes is the AUC, and is also `auc_`.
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
