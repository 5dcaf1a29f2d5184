"""Published values, and values from other software."""

import numpy as np
import pytest
from helpers import LIVER, expects, may_warn, real
from numpy.testing import assert_allclose
from sklearn.neighbors import KNeighborsClassifier

from rocmix import (
    EMGV,
    EMNB,
    EMPB,
    Bootstrap,
    GaussianMixtureROC2,
    GaussianMixtureROC3,
    PartialAUC,
    PartialVUS,
    ReliabilityWarning,
    Sensitivity,
    Specificity,
    VerificationBiasedOrdinalVUS,
    VerificationBiasedVUS,
    Youden,
    datasets,
)

ALZHEIMER = {"direction": "lower", "classes": ["D-", "D0", "D+"]}


def close(actual, expected, allow):
    assert_allclose(actual, expected, rtol=0, atol=allow)


def ends(interval):
    return interval.low, interval.high


def alzheimer(*tests):
    table = real("alzheimer")[["group", *tests]].dropna()
    return table[list(tests)], table["group"]


@pytest.mark.parametrize(
    ("test", "n", "vus", "error", "pvus", "empirical", "youden", "thresholds"),
    [
        ("kfront", 109, 0.656824, 0.0550, 0.100413, 0.656528, 0.499654, (1.4195, -1.1048)),
        ("ktemp", 111, 0.751755, 0.0510, 0.138434, 0.771074, 0.595957, (1.4881, -3.3933)),
        ("zbentc", 109, 0.586533, 0.0576, 0.081567, 0.588516, 0.455518, (-0.1563, -0.9978)),
    ],
)
def test_alzheimer_with_labels(test, n, vus, error, pvus, empirical, youden, thresholds):
    X, y = alzheimer(test)
    model = GaussianMixtureROC3(**ALZHEIMER).fit(X, y)
    assert model.n_samples_ == n
    close(model.vus_, vus, 5e-7)
    close(model.evaluate(PartialVUS(0.5, 0.5)), pvus, 5e-7)
    close(model.evaluate(Youden()), youden, 5e-7)
    close(model.optimal_thresholds()[0], thresholds, 5e-5)
    assert_allclose(model.confidence_interval(method="delta")[0].standard_error, error, rtol=0.03)
    close(VerificationBiasedOrdinalVUS(**ALZHEIMER).fit(X, y).vus_, empirical, 5e-7)


def test_alzheimer_delta_interval():
    model = GaussianMixtureROC3(**ALZHEIMER).fit(*alzheimer("kfront", "zbentc"))
    close(ends(model.confidence_interval(method="delta")[0, 1]), (-0.066, 0.207), 1e-3)


@expects("The data do not show", "treats each subject's class as known")
@may_warn("resamples failed")
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.slow
def test_kang_without_labels(accelerate):
    X, y = alzheimer("kfront", "ktemp")
    groups = [X[y == label] for label in ALZHEIMER["classes"]]
    model = GaussianMixtureROC3(
        direction="lower",
        shrinkage=0,
        accelerate=accelerate,
        weights_init=[len(group) / len(X) for group in groups],
        means_init=[group.mean() for group in groups],
        covariances_init=[group.cov() for group in groups],
        random_state=0,
    ).fit(X)
    close(model.vus_, (0.5649, 0.9387), 0.002)
    close(model.vus_[0] - model.vus_[1], -0.374, 0.002)
    close(model.log_likelihood_, -518.111, 0.01)
    for method, published, allow in [
        (EMGV(10_000), (-0.545, -0.250), 0.02),
        (EMPB(10_000), (-0.517, -0.227), 0.02),
        (EMNB(4000), (-0.484, 0.270), 0.06),
    ]:
        close(ends(model.confidence_interval(method=method)["kfront", "ktemp"]), published, allow)


@pytest.mark.parametrize("pair", [("kfront", "ktemp"), ("kfront", "zbentc"), ("ktemp", "zbentc")])
def test_unlabelled_alzheimer_pairs_warn(pair):
    with pytest.warns(ReliabilityWarning):
        GaussianMixtureROC3(direction="lower").fit(alzheimer(*pair)[0])


@pytest.fixture
def pancreas():
    table = real("pancreas")
    return np.log(table[["ca199", "ca125"]]), table["status"]


def test_pancreas_with_labels(pancreas):
    model = GaussianMixtureROC2(random_state=0).fit(*pancreas)
    close(model.auc_, (0.8808, 0.6816), 1e-4)
    close(
        ends(model.confidence_interval(method=Bootstrap(kind="normal"))[0, 1]), (0.080, 0.295), 0.02
    )


@expects("The data do not show")
def test_pancreas_without_labels(pancreas):
    model = GaussianMixtureROC2(shrinkage=0, random_state=0).fit(pancreas[0])
    close(
        [model.weights_[1], *model.auc_, model.log_likelihood_],
        [0.696, 0.860, 0.832, -486.219],
        0.003,
    )
    low, high = ends(model.confidence_interval(method=EMNB(kind="normal", start="fit"))[0, 1])
    close((high - low) / 2, 0.253, 0.03)
    second = model.diagnostics_.optima[1]
    close([*second.accuracy, second.log_likelihood], [0.981, 0.570, -487.560], 0.003)


def test_pancreas_against_proc(pancreas):
    model = VerificationBiasedOrdinalVUS().fit(*pancreas)
    close(model.vus_, (0.861438, 0.705556), 5e-7)
    close(model.evaluate(PartialAUC(0.8)), (0.142702, 0.045163), 5e-7)
    close(model.evaluate(PartialAUC(0.8, standardized=True)), (0.840838, 0.569898), 5e-7)
    for method in ("jackknife", "delta"):
        ci = model.confidence_interval(method=method)
        assert_allclose([ci[0].standard_error, ci[1].standard_error], (0.03059, 0.04683), rtol=0.01)
    close(ends(ci[0, 1]), (0.0436, 0.2681), 5e-5)


def test_liver_scans():
    model = VerificationBiasedOrdinalVUS().fit(*LIVER)
    close(model.vus_, 0.787432, 5e-7)
    close([model.evaluate(m(1))[0] for m in (Sensitivity, Specificity)], (0.836, 0.738), 5e-4)


def test_spect():
    table = real("spect_counts")

    def fit(*covariates):
        model = VerificationBiasedOrdinalVUS(covariates=list(covariates))
        return model.fit(table[["spect", *covariates]], table["disease"], table["count"])

    close(fit().vus_, 0.705369, 5e-7)
    close(fit("age60plus").vus_, 0.715626, 5e-7)
    close(fit("male", "dipyridamole", "age60plus").vus_, 0.734681, 5e-7)
    for measure, value, error in [(Sensitivity, 0.818863, 0.0632), (Specificity, 0.591875, 0.0193)]:
        interval = fit().confidence_interval(method="delta", measure=measure(0.5))[0]
        close(interval.estimate, value, 5e-7)
        close(interval.standard_error, error, 5e-5)


def test_prostate():
    table = real("prostate_counts")
    model = VerificationBiasedOrdinalVUS().fit(table[["pirads"]], table["grade"], table["count"])
    close([model.vus_[0], model.naive_vus_[0]], (0.378599, 0.368079), 5e-7)
    errors = [model.confidence_interval(method=m)[0].standard_error for m in ("delta", "jackknife")]
    close(errors, (0.02140, 0.02180), 5e-6)
    model.set_params(covariates=["center"], empty_cells="raise")
    with pytest.raises(ValueError, match=r"pirads=1, center=RUMC \(36 subjects"):
        model.fit(table[["pirads", "center"]], table["grade"], table["count"])


@may_warn("against its direction")
@pytest.mark.parametrize(
    ("design", "vus", "error"),
    [
        ("I", 0.1667, 0.0165),
        ("II", 0.3903, 0.0233),
        ("III", 0.5164, 0.0252),
        ("IV", 0.7270, 0.0273),
        ("V", 0.9312, 0.0161),
    ],
)
@pytest.mark.slow
def test_chi_zhou_designs(design, vus, error):
    design = datasets.chi_zhou(design)
    close(design.true_value(), vus, 5e-5)
    fits = (VerificationBiasedOrdinalVUS().fit(*design.sample(seed)[:2]) for seed in range(100))
    errors = [fit.confidence_interval(method="jackknife")[0].standard_error for fit in fits]
    assert_allclose(np.mean(errors), error, rtol=0.04)


def ovarian(labels="D", **settings):
    table = real("ovarian")
    model = VerificationBiasedVUS(covariates=["CA153", "Age"], **settings)
    return model.fit(table[["CA125", "CA153", "Age"]], table[labels])


@pytest.mark.parametrize(
    ("labels", "correction", "vus", "error"),
    [
        ("D.full", "spe", 0.566254, 0.0377),
        ("D", "fi", 0.51497, 0.0404),
        ("D", "msi", 0.51826, 0.0415),
        ("D", "ipw", 0.54998, 0.0416),
        ("D", "spe", 0.55807, 0.0443),
    ],
)
def test_ovarian(labels, correction, vus, error):
    model = ovarian(labels, correction=correction)
    close(model.vus_, vus, 1e-4)
    close(model.naive_vus_, 0.511469 if labels == "D" else vus, 1e-6)
    assert_allclose(model.confidence_interval(method="delta")[0].standard_error, error, rtol=0.1)


def test_ovarian_nearest_neighbour():
    precision = np.linalg.inv(real("ovarian")[["CA125", "CA153", "Age"]].cov())
    nearest = KNeighborsClassifier(1, metric="mahalanobis", metric_params={"VI": precision})
    close(ovarian(correction="msi", disease_model=nearest).vus_, 0.51225, 1e-4)


@pytest.mark.parametrize(
    ("configuration", "values"),
    [
        (1, (0.997650, 0.743529, 0.248826, 0.136319)),
        (2, (0.982387, 0.619202, 0.241367, 0.080363)),
        (3, (0.645641, 0.757443, 0.096074, 0.139395)),
        (4, (0.645641, 0.569975, 0.096074, 0.076019)),
    ],
)
def test_kang_true_values(configuration, values):
    design = datasets.kang(configuration)
    close([*design.true_value(), *design.true_value(PartialVUS(0.5, 0.5))], values, 5e-7)
