"""A few seeded cells that guard coverage. Each bound is about 3 Monte Carlo errors wide."""

import numpy as np
import pytest
from scipy.special import expit

import rocmix as rm
from rocmix import datasets
from rocmix.simulation import simulate

pytestmark = pytest.mark.statistical
PLAIN = {"shrinkage": 0, "diagnose": False}


@pytest.mark.parametrize(
    ("model", "design", "method", "test", "length"),
    [
        (
            rm.GaussianMixtureROC3(**PLAIN),
            datasets.kang(3, (20, 20, 20), verification=1),
            rm.EMGV(500),
            (0, 1),
            0.2981,
        ),
        (rm.GaussianMixtureROC3(diagnose=False), datasets.kang(1), rm.EMGV(500), (0, 1), 0.1814),
        (
            rm.GaussianMixtureROC2(**PLAIN),
            datasets.hsieh(1, rho_healthy=0.99, verification=1),
            rm.EMNB(200, "normal"),
            (0, 1),
            0.080,
        ),
        (
            rm.VerificationBiasedOrdinalVUS(),
            datasets.chi_zhou("III"),
            "jackknife",
            0,
            3.92 * 0.0252,
        ),
    ],
    ids=["GV", "EM-GV", "Hsieh", "Chi"],
)
@pytest.mark.slow
def test_published_cells(model, design, method, test, length):
    found = simulate(model, design, 300, method=method, random_state=0)[test]
    assert 0.91 <= found.coverage <= 0.985
    assert found.length == pytest.approx(length, rel=0.1)


@pytest.mark.parametrize("correction", ["msi", "spe"])
@pytest.mark.slow
def test_corrections_cover_where_the_naive_estimate_is_biased(correction):
    design = datasets.ContinuousDesign(
        [[0], [1.2], [2.4]], [[1]], [200, 175, 125], verification=lambda X, _: expit(X[:, 0] - 0.3)
    )
    found = simulate(rm.VerificationBiasedVUS(correction=correction), design, 300, random_state=0)[
        0
    ]
    assert 0.91 <= found.coverage <= 0.985
    X, y, _ = design.resized(50_000).sample(0)
    naive = rm.metrics.vus_score(y[y >= 0], X[y >= 0, 0])
    assert abs(found.bias) < 0.006 < abs(naive - found.truth) / 3


@pytest.mark.slow
def test_the_default_holds_where_em_gv_fails():
    model, design = rm.GaussianMixtureROC3(diagnose=False), datasets.kang(3, (20, 20, 20))
    result = simulate(model, design, 30, method=["auto", rm.EMGV(500)], random_state=0)
    assert np.min([row.coverage for row in result.select(0)]) >= 0.85
    assert result.select(1)[0, 1].coverage < 0.85
