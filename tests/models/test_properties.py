"""Any small table gives finite limits within range, or one of our own errors."""

import traceback
import warnings

import numpy as np
import pytest
from helpers import SHORT_CHAINS, data_for, limits, may_warn
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rocmix as rm

EXAMPLES = 60
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],  # the tables are small already, and shrinking one takes minutes
    suppress_health_check=list(HealthCheck),
)
SHARED = [
    "auto",
    *(rm.Bootstrap(12, kind) for kind in ("percentile", "normal", "basic", "bca", "studentized")),
    *(strategy(scale) for strategy in (rm.Jackknife, rm.Delta) for scale in ("linear", "logit")),
]
FOR_MIXTURES = [
    rm.EMGV(30),
    rm.EMPB(30),
    rm.EMPB(12, True),
    rm.EMNB(12, start="fit"),
    rm.Posterior(32, n_chains=4, n_warmup=8),
]


@st.composite
def tables(draw, n_classes):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n, d = draw(st.sampled_from([3, 7, 12, 25, 40])), draw(st.integers(1, 3))
    y = np.arange(n) % n_classes
    X = rng.normal(size=(n, d)) + y[:, None] * draw(st.sampled_from([0, 1, 3, -2, 1e4]))
    for flaw in draw(st.sets(st.integers(0, 8), max_size=3)):
        if flaw == 0:
            X = X.round()
        elif flaw == 1:
            X[n // 2 :] = X[: n - n // 2]
        elif flaw == 2:
            X[:, -1] = X[:, 0] + draw(st.sampled_from([0, 1e-4])) * rng.normal(size=n)
        elif flaw == 3:
            X[rng.random(X.shape) < 0.1] = np.nan
        elif flaw == 4:
            X[0, 0] = 1e9
        elif flaw == 5:
            X[y == 0, 0] = 1
        elif flaw in (6, 7):
            X = np.abs(X) + 0.01
    X = X * draw(st.sampled_from([1, 1, 1e-100, 1e100, 1e-8])) + draw(
        st.sampled_from([0, 0, 0, 1e6])
    )
    y = np.where(rng.random(n) < draw(st.sampled_from([0, 0, 0.3, 1])), -1, y)
    return (
        X,
        y,
        draw(st.sampled_from([None, None, rng.integers(3, size=n), rng.integers(10**7, size=n)])),
    )


def measures(X, n_classes):
    cuts = np.quantile(np.nan_to_num(X), np.arange(1, n_classes) / n_classes, axis=0).T
    options = [
        None,
        rm.Youden(),
        rm.Prevalence(),
        rm.SensitivityAtSpecificity(0.8),
        rm.ClassRate(cuts, 1),
    ]
    options += [rm.Threshold(criterion) for criterion in ("youden", "closest", "volume")]
    if n_classes == 3:
        options.append(rm.PartialVUS(0.3, 0.5, True))
    if n_classes == 2:
        kinds = [
            rm.Sensitivity,
            rm.Specificity,
            rm.PositivePredictiveValue,
            rm.NegativePredictiveValue,
        ]
        kinds += [rm.PositiveLikelihoodRatio, rm.NegativeLikelihoodRatio]
        options += [rm.PartialAUC(0.8), *(kind(cuts) for kind in kinds)]
    return st.sampled_from(options)


def check(model, data, n_classes, methods):
    X, y, weights = data.draw(tables(n_classes))
    method, measure = data.draw(st.sampled_from(methods)), data.draw(measures(X, n_classes))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)  # a flawed table may deserve any of ours
        try:
            chances = model.fit(X, y, weights).predict_proba(X)
            assert_allclose(chances.sum(axis=1), 1)
            result = model.confidence_interval(method=method, measure=measure)
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert type(error) is ValueError, error
            assert "rocmix" in origin.filename and origin.line.startswith("raise"), error
            return
        assert "nan" not in str(result)
    low, high = (0, 1) if measure is None else measure.bounds(n_classes)
    numbers = limits(result)
    assert np.isfinite(numbers[:, 1:3]).all()
    assert np.isfinite(numbers).all() or "not identified" in str(result)
    assert all(low <= result[j].low <= result[j].high <= high for j in range(X.shape[1]))


@seeded
@given(st.data())
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.usefixtures("short_runs")
@pytest.mark.slow
def test_mixtures(n_classes, data):
    choices = {
        "reference": ["exact", "exact", "imperfect"],
        "covariance_type": ["full", "tied", "diag"],
        "shrinkage": ["auto", 0],
        "power_transform": [None, None, "log", "box-cox", "yeo-johnson"],
        "init_params": ["auto", "quantile", "kmeans", "random"],
    }
    drawn = {name: data.draw(st.sampled_from(values)) for name, values in choices.items()}
    kind = rm.GaussianMixtureROC2 if n_classes == 2 else rm.GaussianMixtureROC3
    check(kind(random_state=0, max_iter=100, **drawn), data, n_classes, SHARED + FOR_MIXTURES)


@seeded
@given(st.data())
@pytest.mark.parametrize("correction", [None, "fi", "msi", "ipw", "spe"])
@pytest.mark.slow
def test_verification_estimators(correction, data):
    model = (
        rm.VerificationBiasedVUS(correction=correction)
        if correction
        else rm.VerificationBiasedOrdinalVUS()
    )
    model.set_params(random_state=0, nonignorable=data.draw(st.sampled_from([0, 0, 2])))
    check(model, data, data.draw(st.integers(2, 4)), SHARED)


@may_warn(SHORT_CHAINS, "against its direction", "at the edge of its range", "EM did not converge")
@may_warn("Nobody was verified", "Verification is sparse", "probability near 0", "shows separation")
@settings(seeded, max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(["delta", "jackknife"]), st.floats(-8, 8))
@pytest.mark.parametrize(
    "model",
    [
        rm.GaussianMixtureROC3(reference="ignore", diagnose=False),
        rm.GaussianMixtureROC3(reference="imperfect", diagnose=False),
        rm.VerificationBiasedOrdinalVUS(),
        rm.VerificationBiasedVUS(),
    ],
    ids=repr,
)
@pytest.mark.usefixtures("short_runs")
@pytest.mark.slow
def test_row_order_units_and_column_order_change_nothing(model, seed, method, exponent):
    X, y, _ = data_for(type(model), size=40, seed=seed)
    X = X + 2 * (y[:, None] == 2) * hasattr(model, "reference")
    rows = np.random.default_rng(seed).permutation(len(y))
    plain = limits(model.fit(X, y).confidence_interval(method=method))
    changed = limits(
        model.fit(X[rows, ::-1] * [10**exponent, 1], y[rows]).confidence_interval(method=method)
    )
    assert_allclose(changed[1::-1], plain[:2], atol=2e-4)
