"""LatentClassROC against published fits, and its samplers against exact posteriors."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from helpers import HUI_WALTER, SHORT_CHAINS, expects, limits, may_warn, real
from numpy.testing import assert_allclose
from scipy.stats import beta, norm

import rocmix as rm
from benchmarks.proofs import latent_class as proof
from rocmix import datasets
from rocmix._factors.dependence import flexible_prior, node_spacing
from rocmix._models.latent.latent_class import fitting, posterior
from rocmix._models.latent.latent_class.goodness import residual_correlations

# From poLCA and randomLCA: log-likelihood, prevalence, sensitivities and specificities.
FITS = {
    ("dentistry", "none"): "-7465.3847 .1961 .4033 .7129 .5981 .4888 .9155 .9894 .8980 .9864 "
    ".9684 .6947",
    ("dentistry", "shared"): "-7422.7817 .1790 .4017 .6463 .6243 .4178 .8561 .9808 .8706 .9802 "
    ".9442 .6690",
    ("dentistry", "by-class"): "-7421.8316 .1109 .5398 .7653 .8081 .4965 .9344 .9687 .8456 .9569 "
    ".9265 .6385",
    ("carcinoma_binary", "none"): "-317.2568 .5012 1 .9831 .7609 .5411 .9786 .4227 1 .8835 .6456 "
    "1 1 .7771 1 .8835",
    ("carcinoma_binary", "shared"): "-294.8028 .3814 1 .9740 1 .5704 1 .4719 1 .7154 .5153 1 "
    ".9255 .6489 .9529 .7202",
    ("myocardial", "none"): "-180.6977 .4578 .7668 .7914 .8279 1 1 .8049 .9731 .8045",
    ("chlamydia", "none"): "-1763.3188 .0370 .8347 .8219 .7158 .8631 .7558 .9843 .9983 .9969 "
    ".9957 .9962 .9964 .9954",
    ("chlamydia", "shared"): "-1707.1725 .0373 .8215 .8048 .7024 .8522 .7425 .9703 .9979 .9964 "
    ".9953 .9957 .9958 .9952",
}


def fit(name, **options):
    table = real(f"latent/{name}")
    counts = table.pop("count")
    return rm.LatentClassROC(random_state=0, **options).fit(table, sample_weight=counts)


def credible(model, measure):
    return limits(model.confidence_interval(measure=measure, method=rm.Posterior(4000)))[:, :3]


@may_warn("agree more than the model allows", "Another optimum", "does not fit the table")
@pytest.mark.parametrize(("name", "dependence"), FITS)
def test_maximum_likelihood_from_the_default_starts(name, dependence):
    model = fit(name, dependence=dependence)
    found = [model.log_likelihood_, model.weights_[1], *model.sensitivity_, *model.specificity_]
    assert_allclose(found, np.array(FITS[name, dependence].split(), float), atol=1e-3, rtol=0)


@may_warn("agree more than the model allows")
@pytest.mark.parametrize(
    ("name", "g2"),
    [
        ("dentistry", 129.8454),
        ("carcinoma_binary", 62.3654),
        ("myocardial", 4.2926),
        ("chlamydia", 180.3263),
    ],
)
def test_g_squared(name, g2):
    check = fit(name, dependence="none").check_fit(39)
    assert check.g2 == pytest.approx(g2, abs=1e-3)
    assert (check.pvalue < 0.05) == (name != "myocardial")


def test_hui_and_walter():
    X, counts = HUI_WALTER
    model = rm.LatentClassROC(dependence="none", population=2, random_state=0).fit(X, None, counts)
    assert model.log_likelihood_ == pytest.approx(-1207.6167, abs=1e-3)
    assert_allclose(model.population_weights_[:, 1], [0.0268, 0.7168], atol=1e-4)
    published = [
        (rm.Prevalence(1, population=1), [0.0071], [[0.028, 0.016, 0.045]]),
        (rm.Prevalence(1, population=2), [0.0128], [[0.716, 0.690, 0.740]]),
        (rm.Sensitivity(), [0.0069, 0.0062], [[0.966, 0.951, 0.979], [0.969, 0.955, 0.980]]),
        (rm.Specificity(), [0.0038, 0.0056], [[0.992, 0.982, 0.998], [0.983, 0.969, 0.992]]),
    ]
    for measure, errors, jags in published:
        delta = limits(model.confidence_interval(measure=measure, method="delta"))
        assert_allclose(delta[: len(errors), 3], errors, atol=1e-4)
        assert_allclose(credible(model, measure)[: len(jags)], jags, atol=0.003)


@expects("agree more than the model allows")
def test_ordered_ratings():
    model = rm.LatentClassROC(dependence="none").fit(real("latent/holmquist_ordinal").iloc[:, 1:])
    aucs = [0.9392, 0.9197, 0.9056, 0.9301, 0.9544, 0.8647, 0.9875]
    found = [model.log_likelihood_, model.weights_[1], *model.auc_]
    assert_allclose(found, [-779.2316, 0.6089, *aucs], atol=1e-3, rtol=0)


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize(
    ("dependence", "jags"),
    [
        ("none", "774 521 924  305 223 428  888 792 954  960 907 989  699 374 955"),
        ([(0, 1)], "841 539 988  280 205 401  838 743 931  953 890 986  656 285 949"),
    ],
)
@pytest.mark.slow
def test_joseph_gyorkos_and_coupal(dependence, jags):
    prior = rm.Prior(
        sensitivity={0: beta(4.44, 13.31), 1: beta(21.96, 5.49)},
        specificity={0: beta(71.25, 3.75), 1: beta(4.1, 1.76)},
    )
    model = rm.LatentClassROC(dependence=dependence, prior=prior, random_state=0)
    model.fit([[1, 1], [0, 1], [1, 0], [0, 0]], None, [38, 87, 2, 35])
    measures = [rm.Prevalence(), rm.Sensitivity(), rm.Specificity()]
    results = model._intervals(0.95, rm.Posterior(60_000, n_chains=200), measures)
    found = np.vstack([limits(r)[:n, :3] for r, n in zip(results, (1, 2, 2), strict=True)])
    assert_allclose(found.ravel(), np.array(jags.split(), float) / 1000, atol=0.015)
    assert "the prior does" in results[0].notes[-1]
    with pytest.raises(ValueError, match="leaves out its uncertainty"):
        model.confidence_interval(method="delta")


@pytest.mark.parametrize(
    "case",
    proof.CASES,
    ids=lambda c: f"{c.dependence}-{c.belief}",
)
@pytest.mark.slow
def test_the_samplers_have_the_exact_posterior(case):
    n_prior = 60_000 if case.dependence in ("shared", "auto") else 400_000
    assert np.abs(proof.z_scores(case, n_prior, 1000, seed=0)).max() < 4


@may_warn("Another optimum")
@pytest.mark.parametrize("dependence", ["auto", "shared", "by-class", [(0, 1)]], ids=str)
def test_the_gradient_is_that_of_the_density(dependence, monkeypatch):
    X = datasets.BinaryDesign([0.9, 0.8, 0.7, 0.8, 0.9], 0.85, [60, 40], 0.3).sample(0).X
    X[:, 4] += X[:, 3] * X[::-1, 2]
    X[::7, 1] = np.nan
    prior = rm.Prior(sensitivity={0: (0.7, 0.95)}, specificity={2: 0.9}, prevalence=(0.2, 0.6))
    model = rm.LatentClassROC(dependence=dependence, prior=prior).fit(X)._model
    sampled = model.target()
    monkeypatch.setattr(posterior, "_FEW_RESULTS", 0)  # differences need double precision
    target = model.target()
    points = model.start_chains(target, 3, np.random.default_rng(0))
    assert_allclose(sampled.log_density(points), target.log_density(points), atol=1e-3)
    assert_allclose(sampled.gradient(points), target.gradient(points), atol=2e-4, rtol=1e-4)
    assert_allclose(target.log_density(points), target.log_density(points.copy()))
    steps = 1e-5 * np.eye(points.shape[1])
    slopes = [
        (target.log_density(points + h) - target.log_density(points - h)) / 2e-5 for h in steps
    ]
    assert_allclose(target.gradient(points), np.transpose(slopes), atol=2e-4, rtol=1e-4)


@pytest.fixture(scope="module")
def raters():
    """24 raters who each read about 40% of the items. Rater 17 copies rater 5."""
    X = datasets.BinaryDesign([0.85] * 24, 0.85, [160, 80], 0.3).sample(0).X.astype(float)
    X[:, 17] = X[:, 5]
    X[np.random.default_rng(0).random(X.shape) > 0.4] = np.nan
    with pytest.warns(rm.ReliabilityWarning, match="'x5' and 'x17' agree"):
        model = rm.LatentClassROC(dependence="none", random_state=0).fit(X)._model
    return replace(model, flexible=True)


def test_among_many_raters_a_dependent_pair_starts_chains(raters):
    target = raters.target()
    start = raters.start_chains(target, 2, np.random.default_rng(0))[1]
    loadings = target.structure.parameters(start[None]).loadings[0]
    assert set(np.argsort(-loadings.prod(axis=0))[:2]) == {5, 17}


def test_raters_with_gaps_need_fewer_nodes(raters):
    target = raters.target()
    fine = raters._density(0.1)
    points = raters.start_chains(target, 4, np.random.default_rng(0))
    points[:, target.structure.places.loadings] = np.log([[0.3], [0.6], [0.8], [1.0]])
    assert target.spacing > 1.5 * node_spacing(24)
    assert_allclose(target.log_density(points), fine.log_density(points), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_many_raters_get_the_fit_of_the_full_search(correlation, monkeypatch):
    X = datasets.BinaryDesign([0.85] * 24, 0.85, [160, 80], correlation).sample(0).X.astype(float)
    X[np.random.default_rng(0).random(X.shape) > 0.4] = np.nan
    study, _, structure = rm.LatentClassROC()._read(X, None, None, None)
    screened = fitting.fit_model(structure, study, True, None)[0]
    monkeypatch.setattr(fitting, "MANY_TESTS", 100)
    full = fitting.fit_model(structure, study, True, None)[0]
    assert screened.structure.form == full.structure.form
    assert (full.structure.form == "none") == (correlation == 0)
    assert_allclose(screened.log_likelihood, full.log_likelihood, atol=1e-5)


def test_the_flexible_prior_is_the_mixture_that_the_manual_states():
    logs = np.random.default_rng(0).normal(-0.7, 1, (20, 2, 4))
    by_level = [norm.pdf(logs, level, 1.2).prod(axis=2) for level in (-2, -1, 0)]
    members = [np.isin(range(4), pair) for pair in combinations(range(4), 2)]
    by_pair = [
        np.where(member, norm.pdf(logs, 0, 0.5), norm.pdf(logs, -2, 1.2)).prod(axis=(1, 2))
        for member in members
    ]
    mixture = np.mean(by_level, axis=0).prod(axis=1) + np.mean(by_pair, axis=0)
    expected = np.log(mixture) + norm.logpdf(np.exp(logs), 0, 1.5).sum(axis=(1, 2))
    assert np.ptp(flexible_prior(logs)[0] - expected) < 1e-10


@expects("agree more than the model allows")
@may_warn("best fit lies far outside")
@pytest.mark.slow
def test_auto_finds_a_dependent_pair_that_the_best_fit_takes_for_the_disease():
    """Simulated with specificities of 0.85 and 0.9, and a correlation of 0.6, in the first two."""
    patterns = np.array(list(product((0, 1), repeat=5)))
    counts = [415, 12, 115, 8, 28, 0, 12, 12, 28, 1, 5, 4, 4, 0, 2, 5]
    counts += [50, 2, 13, 5, 2, 4, 5, 22, 33, 11, 16, 51, 11, 15, 25, 84]
    naive, auto = (
        rm.LatentClassROC(dependence=dependence, random_state=0)
        .fit(patterns, sample_weight=counts)
        .confidence_interval(measure=rm.Specificity())
        for dependence in ("none", "auto")
    )
    for j, truth in enumerate([0.85, 0.9]):
        assert auto[j].low < truth < auto[j].high
        assert naive[j].low > truth


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize("dependence", ["none", [(0, 1)]], ids=str)
def test_the_overall_prevalence_varies_with_the_populations_sizes(dependence):
    """With all but perfect tests it is a plain share, however unlike the populations are."""
    truth = np.r_[np.arange(500) < 25, np.arange(500) < 450]
    errors = np.random.default_rng(0).random((1000, 5)) < 0.03
    X = np.column_stack([truth[:, None] ^ errors, np.arange(1000) // 500])
    model = rm.LatentClassROC(dependence=dependence, population=5, random_state=0).fit(X)
    for method in ("delta", "posterior"):
        share = model.confidence_interval(method=method, measure=rm.Prevalence())[0]
        assert share.standard_error == pytest.approx(np.sqrt(0.475 * 0.525 / 1000), rel=0.06)


@may_warn(SHORT_CHAINS, "Another optimum", "lie on a continuum")
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(("correlation", "warns"), [(0.2, False), (0.9, True)])
@pytest.mark.slow
def test_a_random_effect_that_could_stand_in_for_the_disease_is_named(correlation, warns):
    X = datasets.BinaryDesign([0.8] * 6, 0.8, [400, 400], correlation).sample(0).X
    result = rm.LatentClassROC(dependence="shared", random_state=0).fit(X).confidence_interval()
    assert any("continuum" in problem for problem in result.warnings) == warns


@expects("agree more than the model allows")
def test_a_residual_correlations_z_score_has_the_jackknifes_standard_error():
    rng = np.random.default_rng(0)
    ill = rng.random(600) < 0.4
    X = (rng.random((600, 4)) < np.where(ill, 0.85, 0.1)[:, None]).astype(int)
    X[:200, 1] = X[:200, 0]
    model = rm.LatentClassROC(dependence="none", random_state=0).fit(X)
    residuals, z = residual_correlations(model._model)
    left_out = [np.corrcoef(np.delete(X[:, 2:], i, axis=0).T)[0, 1] for i in range(600)]
    assert residuals[2, 3] / z[2, 3] == pytest.approx(np.sqrt(599 * np.var(left_out)), rel=0.01)
