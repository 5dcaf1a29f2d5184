"""The options that are not axes, each with a value that must change something or be refused."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.naive_bayes import GaussianNB

from .axes import Design

# A design that suits each estimator
USUAL = {
    "empirical": Design("empirical"),
    "verification": Design("verification", "some"),
    "ordinal": Design("ordinal", "some", test="ratings"),
    "mixture": Design("mixture", "some"),
    "semiparametric": Design("semiparametric", "some"),
    "imperfect": Design("imperfect", "label and some"),
    "latent class": Design("latent class", "some", test="ratings"),
}


def as_it_is(study):
    return study


class Option(NamedTuple):
    value: Any
    prepare: Callable = as_it_is  # gives the option something to act on


def first_result(value):
    def prepare(study):
        rows = study.rows.astype({"a": float})
        rows.loc[0, "a"] = value
        return replace(study, rows=rows)

    return prepare


def in_words(study):
    words = np.where(study.rows.a > study.rows.a.median(), "high", "low")
    study = replace(study, rows=study.rows.assign(a=words))
    return study.with_options(levels={"a": ["low", "high"]})


def first_diagnosis_is_coded(study):
    rows = study.rows.copy()
    rows.loc[0, "known"] = -9
    return replace(study, rows=rows)


def a_cell_is_unverified(study):
    rows = study.rows
    return replace(study, rows=rows.assign(known=rows.known.mask(rows.a + rows.b == 0, -1)))


def sites_are_a_column(study):
    return replace(study, columns=(*study.columns, "strata"))


def starting_from_means(study):
    return study.with_options(means_init=[[0, 0], [1.5, 1.5]])


OF_ESTIMATORS = {
    "accelerate": Option(False),
    "classes": Option([1, 0]),
    "correction": Option("ipw"),
    "covariance_type": Option("tied"),
    "covariances_init": Option([3 * np.eye(2)] * 2, starting_from_means),
    "debias": Option("full"),
    "dependence": Option("shared"),
    "detection_limits": Option({"a": (0.0, None)}),
    "diagnose": Option(False),
    "direction": Option({"b": "lower"}),
    "disease_model": Option(GaussianNB()),
    "empty_cells": Option("raise", a_cell_is_unverified),
    "init_params": Option("random"),
    "levels": Option({"a": ["high", "low"]}, in_words),
    "max_iter": Option(2),
    "means_init": Option([[0, 0], [1, 1]]),
    "missing": Option("raise", first_result(np.nan)),
    "missing_codes": Option([9], first_result(9)),
    "n_init": Option(1),
    "nonignorable": Option(0.5),
    "population": Option("strata", sites_are_a_column),
    "power_transform": Option("yeo-johnson"),
    "random_state": Option(1),
    "reg_covar": Option(0.1),
    "shrinkage": Option(30),
    "sort_classes": Option(
        True, lambda study: study.with_options(classes=[1, 0], direction="lower")
    ),
    "tol": Option(1e-2),
    "unverified": Option([-9], first_diagnosis_is_coded),
    "verbose": Option(True),
    "verification_model": Option(GaussianNB()),
    "weights_init": Option([0.8, 0.2], starting_from_means),
}
OF_FIT = {"verification_probability": 0.6}
NO_EFFECT = {"n_jobs": 2}  # of estimators and of strategies: it must not change the answer

OF_STRATEGIES = {
    "coarsening": 30,
    "kind": "normal",
    "n_chains": 8,
    "n_resamples": 320,
    "n_warmup": 64,
    "random_state": 1,
    "refit": True,
    "scale": "logit",
    "start": "fit",
}

# Two values for each, of which the first is used where the argument is needed but not on trial
OF_MEASURES = {
    "boundary": (0, 1),
    "criterion": ("youden", "closest"),
    "label": (0, 1),
    "min_sensitivity": (0.3, 0.5),
    "min_specificity": (0.3, 0.5),
    "population": (None, 1),
    "prevalence": (None, 0.05),
    "probability": (0.5, 0.3),
    "risk": (0.3, 0.1),
    "specificity": (0.7, 0.9),
    "standardized": (False, True),
    "thresholds": (0.8, 1.2),
}
