"""Data and independent references that several test files use."""

import re
from collections import Counter
from itertools import groupby, product
from math import factorial, prod
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from rocmix import (
    GaussianMixtureROC2,
    GaussianMixtureROC3,
    IntervalResult,
    ReaderResult,
    SubgroupResult,
    VerificationBiasedOrdinalVUS,
    VerificationBiasedVUS,
    datasets,
)

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
LIVER = [[0], [0], [0], [1], [1], [1]], [0, 1, -1, 0, 1, -1], [54, 27, 140, 32, 231, 166]
HUI_WALTER = (
    [[a, b, g] for g in (1, 2) for a in (1, 0) for b in (1, 0)],
    [14, 4, 9, 528, 887, 31, 37, 367],
)
THREE_CLASS = [GaussianMixtureROC3, VerificationBiasedOrdinalVUS, VerificationBiasedVUS]
TWO_CLASS = [GaussianMixtureROC2, VerificationBiasedOrdinalVUS, VerificationBiasedVUS]

# conftest.py fails a test on any warning of ours that neither of these marks names.
expects = pytest.mark.expects
may_warn = pytest.mark.may_warn

# Whether these come depends on the draws, which differ between processors.
SHORT_CHAINS = "The sampler reached only|The chains disagree|divergent transitions"


def slow_where(cases, is_slow):
    def marked(case):
        return pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.slow)

    return [marked(case) if is_slow(case) else case for case in cases]


def real(name):
    file = SHARED / "data" / f"{name}.csv"
    if not file.exists():
        pytest.skip(f"{name}.csv belongs to others and is not distributed with rocmix")
    return pd.read_csv(file)


def partly_verified(n_classes=3, size=60, seed=0, ratings=False):
    """Two tests, with verification that depends on the first."""
    means = np.outer(range(n_classes), [1.3, 0.8])
    design = datasets.ContinuousDesign(
        means,
        [[1, 0.3], [0.3, 1]],
        [size] * n_classes,
        verification=lambda X, _: expit(0.8 + 0.4 * X[:, 0]),
    )
    X, y, truth = design.sample(seed)
    return (np.digitize(X, [0.3, 1.4]) * 1.0 if ratings else X), y, truth


def data_for(kind, n_classes=3, **options):
    return partly_verified(n_classes, ratings=kind is VerificationBiasedOrdinalVUS, **options)


def count_tuples(scores, weights):
    """The VUS by visiting every tuple of different subjects; `weights` is (subjects, classes)."""
    right = total = 0.0
    for subjects in product(*(np.flatnonzero(column) for column in weights.T)):
        if len(set(subjects)) == len(subjects):
            weight = prod(weights[i, k] for k, i in enumerate(subjects))
            values = [scores[i] for i in subjects]
            total += weight
            if values == sorted(values):
                right += weight / prod(factorial(len(list(run))) for _, run in groupby(values))
    return right / total


def limits(result):
    return np.array([(i.estimate, i.low, i.high, i.standard_error) for i in result])


def assert_keeps_its_numbers(opened, released):
    """Every number that a release printed is still printed, as often, and each pair of limits.

    Tables no longer print a posterior's tails, its joint test, or the best fit in a summary. Those
    must still come from the result.
    """
    now = text(repr(opened))
    for limits in re.findall(r"\(-?[\d.]+, -?[\d.]+\)", released):
        assert limits in now, limits
    result = getattr(opened, "intervals", opened)
    if isinstance(result, IntervalResult):
        pvalues = result.to_frame()[["pvalue", "adjusted_pvalue"]].stack().dropna()
        unprinted = [max(p, 0.001) for p in pvalues]
        if len(result.names) > 2 and result._pairs():
            now += f" {result.joint_test().statistic:.2f}"
            unprinted.append(max(result.joint_test().pvalue, 0.001))
        now += " ".join(["", *(f"{p:.3f}" for p in unprinted), *result.notes])
    if isinstance(opened, ReaderResult):  # its paragraph is now saved, and not printed
        now += f" {opened.methods}"
    if isinstance(opened, SubgroupResult):
        tails = (opened.joint_test(j).pvalue for j in opened._tests if opened._by_posterior(j))
        now += " ".join(["", *(f"{max(p, 0.001):.3f}" for p in tails)])
    before, after = (Counter(re.findall(r"\d+\.\d+", each)) for each in (released, now))
    assert not before - after, before - after


def text(report):
    """Return what is printed, without its line breaks."""
    return " ".join(str(report).split())
