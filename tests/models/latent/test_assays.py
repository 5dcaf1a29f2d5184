"""Mixtures with detection limits, gaps, panels and beliefs."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, expects, limits, may_warn, real
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rocmix as rm
from benchmarks.proofs import assays as proof_assays
from rocmix import datasets
from rocmix._inference.run import HAMILTONIAN_PLAN

MIXTURE = rm.GaussianMixtureROC2
DESIGN = datasets.ContinuousDesign([[0, 0], [3.2, 2.4]], [[1, 0.4], [0.4, 1]], [120, 80])


def with_gaps(X, seed=0):
    rng, X = np.random.default_rng(seed), X.copy()
    rows = np.flatnonzero(rng.random(len(X)) < 0.3)
    X[rows, rng.integers(X.shape[1], size=len(rows))] = np.nan
    return X


def chance_by_quadrature(model, row, low, high):
    """Integrate the fitted density over all that is unknown of the row."""
    spans = [
        (-12, 15) if np.isnan(v) else (-12, low) if v <= low else (high, 15) if v >= high else None
        for v in row
    ]
    nodes, weights = np.polynomial.legendre.leggauss(70)
    axes = [
        ([v], [1.0]) if s is None else (np.mean(s) + np.ptp(s) / 2 * nodes, np.ptp(s) / 2 * weights)
        for v, s in zip(row, spans, strict=True)
    ]
    points, volumes = (np.stack(np.meshgrid(*each), -1) for each in zip(*axes, strict=True))
    classes = zip(model.weights_, model.means_, model.covariances_, strict=True)
    density = sum(w * stats.multivariate_normal(m, c).pdf(points) for w, m, c in classes)
    return (np.ravel(density) * volumes.prod(axis=-1).ravel()).sum()


@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("n_tests", [2, 3])
@pytest.mark.slow
def test_the_likelihood_of_censored_and_missing_results_is_their_integral(n_tests, direction):
    means = np.outer([0, 1], [3, 2.4, 2][:n_tests])
    design = datasets.ContinuousDesign(means, 0.6 * np.eye(n_tests) + 0.4, [30, 20])
    X = with_gaps(design.sample(0).X)
    model = MIXTURE(detection_limits=(0, 3.5), missing="model", direction=direction)
    model.set_params(diagnose=False).fit(X)
    expected = np.log([chance_by_quadrature(model, row, 0, 3.5) for row in X])
    assert_allclose(model.score_samples(X), expected, atol=2e-3)
    assert model.log_likelihood_ == pytest.approx(expected.sum(), abs=0.01)
    assert model.score(X) == pytest.approx(expected.mean(), abs=1e-3)


@pytest.mark.parametrize("transform", [None, "log", "box-cox"])
def test_em_reaches_the_maximum_of_the_censored_likelihood(transform):
    x = datasets.ContinuousDesign([[0], [3]], [[[1]], [[0.7]]], [200, 120]).sample(1).X[:, 0]
    x = np.exp(x / 2) if transform else x
    limit = np.quantile(x, 0.25)

    def log_likelihood(p):
        power = p[5] if transform == "box-cox" else 0.0
        scores = stats.boxcox(np.maximum(x, limit), power) if transform else np.maximum(x, limit)
        classes = stats.norm(p[1:3, None], np.exp(p[3:5, None]))
        density = classes.pdf(scores) * (x ** (power - 1) if transform else 1)
        chances = np.where(x <= limit, classes.cdf(scores), density)
        return np.log([1 - p[0], p[0]] @ chances + 1e-300).sum()

    start = np.array([0.4, 0, 1.5, -0.7, -0.7, 0] if transform else [0.4, 0, 3, 0, 0, 0])
    bounds = [(0.1, 0.9), (-1, 1), (0.5, 4), *[(-2, 1)] * 3]
    best = optimize.minimize(lambda p: -log_likelihood(p), start, bounds=bounds, tol=1e-12)
    model = MIXTURE(detection_limits=(limit, None), shrinkage=0, power_transform=transform)
    assert model.fit(x[:, None]).log_likelihood_ == pytest.approx(-best.fun, abs=2e-3)
    assert model.weights_[1] == pytest.approx(best.x[0], abs=2e-3)


@pytest.mark.parametrize("case", proof_assays.REFERENCES)
@pytest.mark.slow
def test_the_sampler_has_the_exact_posterior(case):
    n_draws = 150_000 if case == "incomplete" else 40_000
    z, effective = proof_assays.z_scores(case, n_draws, 300, 12, seed=0)
    assert effective > 100 and np.abs(z).max() < 4


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"covariance_type": "tied", "power_transform": "yeo-johnson"},
        {"covariance_type": "diag", "missing": "model"},
        {"reference": "panel", "prior": rm.Prior(accuracy=(0.6, 0.9))},
        {"reference": "imperfect", "prior": rm.Prior((0.2, 0.5), reference_accuracy=(0.7, 0.9))},
    ],
    ids=str,
)
def test_the_gradient_is_the_densitys(settings):
    X, y, _ = datasets.kang(2, verification=0.3 * ("reference" in settings)).sample(0)
    X = with_gaps(X) if "missing" in settings else X
    model = rm.GaussianMixtureROC3(diagnose=False, **settings).fit(X, y)._model
    with np.errstate(all="ignore"):
        start = model.start_chains(6, np.random.default_rng(0))
    density = model.posterior(HAMILTONIAN_PLAN, start)
    at = density.positions(start)
    steps = 1e-5 * np.eye(at.shape[1])
    slopes = [(density.log_density(at + h) - density.log_density(at - h)) / 2e-5 for h in steps]
    assert_allclose(density.gradient(at), np.transpose(slopes), atol=0.01, rtol=1e-3)


@may_warn(SHORT_CHAINS)
def test_coarsening_to_m_subjects_is_a_study_of_m_n_over_m_plus_n():
    X = DESIGN.sample(0).X
    model = MIXTURE(diagnose=False, random_state=0).fit(X, sample_weight=np.full(len(X), 3))
    coarsened = model.confidence_interval(method=rm.Posterior(coarsening=300))
    assert "counts as about 200 subjects" in coarsened.notes[-2]
    plain = MIXTURE(diagnose=False, random_state=1).fit(X).confidence_interval()
    assert_allclose(limits(coarsened)[:, 3], limits(plain)[:, 3], rtol=0.15)


@pytest.mark.parametrize("written", ["<0.5", "< 0,5", "<=0.5", "≤ 0.5", " <.5 "])
def test_a_laboratorys_text_is_read_as_a_limit(written):
    X = np.round(DESIGN.sample(0).X, 3) + 0.0005
    text = pd.DataFrame(X).astype(object).mask(X < 0.5, written).mask(X > 4, ">4")
    stated = MIXTURE(detection_limits=(0.5, 4), diagnose=False).fit(X)
    read = MIXTURE(diagnose=False).fit(text)
    assert_allclose(read.auc_, stated.auc_, atol=1e-6)
    assert_allclose(read.predict_proba(text), stated.predict_proba(X), atol=1e-5)


def test_limits_may_differ_between_rows_and_the_truth_is_recovered():
    X = DESIGN.resized(6000).sample(0).X
    own = np.where(np.arange(len(X)) % 2, 0.5, -0.2)[:, None] * np.ones(2)
    text = np.where(own > X, np.char.add("<", own.astype(str)), X.astype(str))
    assert_allclose(MIXTURE(diagnose=False).fit(text).auc_, DESIGN.true_value(), atol=0.008)


@expects("The data do not show")
@pytest.mark.parametrize("transform", [None, "log"])
def test_auto_finds_a_pile_and_nothing_else(transform):
    X = np.exp(DESIGN.sample(0).X / 3)
    X[:, 0] = np.where(X[:, 0] < 0.9, 0, X[:, 0])
    model = MIXTURE(detection_limits="auto", power_transform=transform).fit(X)
    lowest = X[X[:, 0] > 0, 0].min()  # the zeros stand for results up to 0.9
    assert_allclose(model.detection_limits_, [[lowest, np.inf], [-np.inf, np.inf]])
    assert model.diagnostics_.tied_share.max() == 0


def test_ranks_read_limits_as_ties_and_say_when_the_order_is_lost():
    y = [0, 0, 1, 0, 1, 1]
    text = rm.EmpiricalROC().fit([["<1"], ["<1"], ["<1"], ["1"], ["3"], [">9"]], y)
    assert text.auc_ == rm.EmpiricalROC().fit([[0], [0], [0], [1], [3], [10]], y).auc_
    with pytest.warns(rm.ReliabilityWarning, match="ambiguous"):
        mixed = rm.EmpiricalROC().fit([["<1"], ["<0.5"], ["0.7"], ["1"], ["3"], [">9"]], y)
    assert mixed.auc_ == text.auc_


def test_gaps_at_random_bias_dropping_and_not_modelling():
    X = DESIGN.resized(8000).sample(0).X
    X[(X[:, 0] > 1.5) & (np.arange(len(X)) % 3 > 0), 1] = np.nan
    model = MIXTURE(missing="model", diagnose=False).fit(X)
    assert model.n_samples_ == 8000 and model.weights_[1] == pytest.approx(0.4, abs=0.015)
    with pytest.warns(UserWarning, match="Dropped"):
        assert MIXTURE(diagnose=False).fit(X).weights_[1] < 0.3


@pytest.mark.slow
def test_the_derivative_with_limits_and_gaps_matches_the_jackknife():
    X = with_gaps(DESIGN.resized(400).sample(0).X)
    model = MIXTURE(missing="model", detection_limits=(-0.8, None), diagnose=False).fit(X)
    delta, deleted = (limits(model.confidence_interval(method=m)) for m in ("delta", "jackknife"))
    assert_allclose(delta[:, 3], deleted[:, 3], rtol=0.12)
    with pytest.raises(ValueError, match="complete results"):
        model.confidence_interval(method="emgv")


def test_a_panel_does_not_count_toward_the_prevalence():
    X = DESIGN.with_options(sizes=[720, 180]).sample(0).X
    y = np.where(np.arange(900) < 300, 0, -1)
    model = MIXTURE(reference="panel", random_state=0).fit(X, y)
    share = model.confidence_interval(measure=rm.Prevalence())[0]
    assert share.low < 0.3 < share.high < 0.36 and model.diagnostics_.grade == "supported"
    with pytest.warns(rm.ReliabilityWarning, match="selected by class.*reference='panel'"):
        MIXTURE(classes=[0, 1]).fit(X, y)
    with pytest.raises(ValueError, match="reference='panel'"):
        MIXTURE().fit(X, y)


@may_warn(SHORT_CHAINS, "best fit lies far outside")
def test_beliefs_move_the_answer_and_are_printed():
    X, y, _ = datasets.hsieh(3, 80, verification=1, reference_error=0.2).sample(0)
    prior = rm.Prior(0.25, accuracy={"x0": (0.93, 0.95)}, reference_accuracy={0: 0.9})
    model = MIXTURE(reference="imperfect", prior=prior, random_state=0).fit(X, y)
    assert_allclose([model.weights_[1], model.confusion_[0, 0]], [0.25, 0.9], atol=1e-3)
    summary = model.summary()
    assert 0.92 < summary.intervals[0].low < summary.intervals[0].high < 0.96
    assert str(summary).count("  yours") == 3 and "  default" in str(summary)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detection_limits": (3, 1)}, "wrong order"),
        ({"detection_limits": {"x1": (99, None)}}, "'x1' is at a detection limit.*every row"),
        ({"detection_limits": 0.5}, r"\(lower, upper\)"),
        ({"detection_limits": {"igg": (0, None)}}, "igg"),
        ({"reference": "panel"}, "panel's classes as y"),
        ({"prior": rm.Prior(sensitivity=0.9)}, "cannot use a prior on sensitivity"),
        ({"prior": rm.Prior(reference_accuracy=0.9)}, "reference='imperfect'"),
        ({"prior": rm.Prior(accuracy=0.9)}, "narrow range"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        MIXTURE(**settings).fit(DESIGN.sample(0).X)


def test_a_subject_with_no_result_is_dropped_aloud():
    X = np.vstack([DESIGN.sample(0).X, [np.nan, np.nan]])
    with pytest.warns(UserWarning, match="Dropped 1 of 201 rows with no result"):
        assert MIXTURE(missing="model").fit(X).n_samples_ == 200


@pytest.mark.parametrize("direction", ["higher", "lower"])
def test_cut_offs_have_their_stated_specificity_and_probability(direction):
    x = np.exp(DESIGN.sample(0).X[:, :1] * (1 if direction == "higher" else -1))
    model = MIXTURE(power_transform="box-cox", direction=direction).fit(x)
    assert model.predict_proba([model.evaluate(rm.ThresholdAtProbability(0.9))])[
        0, 1
    ] == pytest.approx(0.9)
    cut = model.evaluate(rm.ThresholdAtSpecificity(0.99))
    assert model.evaluate(rm.Specificity(cut)) == pytest.approx(0.99)


def test_an_empirical_cut_off_is_the_first_to_reach_the_specificity():
    model = rm.EmpiricalROC().fit(np.arange(20.0)[:, None], np.arange(20) >= 10)
    assert model.evaluate(rm.ThresholdAtSpecificity(0.75)) == 7.5
    with pytest.raises(ValueError, match="normal mixture"):
        model.evaluate(rm.ThresholdAtProbability())


@may_warn("The data do not show")
@pytest.mark.parametrize(
    ("antigen", "published"), [("pgp3", 0.1395), ("vsp3", 0.7657), ("leca", 0.1992)]
)
def test_the_tanzanian_seroprevalences(antigen, published):
    """Arnold et al. (2019), by plain maximum likelihood."""
    model = MIXTURE(shrinkage=0, random_state=0).fit(
        real("tanzania_serology")[[f"log10_{antigen}"]]
    )
    assert model.weights_[1] == pytest.approx(published, abs=5e-4)
    for measure in (rm.Prevalence(), rm.ThresholdAtSpecificity(0.99), rm.ThresholdAtProbability()):
        found = model.confidence_interval(measure=measure)[0]
        assert found.low < model.evaluate(measure)[0] < found.high


@expects("Skewed classes fit better")
def test_the_published_fit_of_vsp5_is_shown_as_a_rival():
    model = MIXTURE(shrinkage=0).fit(real("tanzania_serology")[["log10_vsp5"]])
    shares = [optimum.weights[1] for optimum in model.diagnostics_.optima]
    assert shares[0] == pytest.approx(0.30, abs=0.01)
    assert min(abs(np.array(shares) - 0.7655)) < 5e-4
    assert "0.23 0.77" in str(model.diagnostics_)


@may_warn(SHORT_CHAINS)
@pytest.mark.slow
def test_a_coarsened_interval_stops_narrowing():
    def widths(n):
        model = MIXTURE(diagnose=False, random_state=0).fit(DESIGN.resized(n).sample(0).X)
        found = model.confidence_interval(method=rm.Posterior(coarsening=100))
        return found[1].high - found[1].low

    assert widths(50_000) == pytest.approx(widths(1000), rel=0.35)
    with pytest.raises(ValueError, match="only the mixtures"):
        model = rm.EmpiricalROC().fit(*DESIGN.sample(0)[::2])
        model.confidence_interval(method=rm.Posterior(coarsening=30))


@may_warn(SHORT_CHAINS)
def test_without_labels_every_number_says_what_it_is():
    model = MIXTURE(random_state=0).fit(DESIGN.sample(0).X)
    summary = model.summary()
    text = " ".join(str(summary).split())
    assert summary.coarsened[1].low < summary.intervals[1].low
    for part in ("credible intervals", "posterior probability", "may not be the disease"):
        assert part in " ".join(str(summary.intervals).split())
    note = f"best fit, which the attributes describe, gives {model.auc_[0]:.3f}"
    assert note in " ".join(summary.intervals.notes) and note not in text
    assert "Coarsened" in text and "The fit is plausible" in text


@may_warn(SHORT_CHAINS)
@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_between_seeds():
    model = MIXTURE(diagnose=False).fit(DESIGN.sample(0).X)
    runs = [model.confidence_interval(method=rm.Posterior(random_state=s))[1] for s in range(12)]
    stated = np.mean([run.monte_carlo_error()[0] for run in runs])
    assert 0.5 < stated / np.std([run.low for run in runs], ddof=1) < 2


def test_a_class_with_nothing_measured_is_not_answered_silently():
    X, _, y = DESIGN.sample(0)
    X[y == 0, 1] = np.nan
    with pytest.warns(rm.ReliabilityWarning, match="about 0 measured results of 'x1'"):
        MIXTURE(missing="model").fit(X, y)


def test_a_design_from_a_panel_study_has_a_panel():
    model = MIXTURE(reference="panel").fit(DESIGN.sample(0).X, np.where(np.arange(200) < 50, 0, -1))
    design = datasets.from_model(model)
    assert set(design.sample(0).y) == {-1, 0}
    assert design.true_value(rm.Prevalence())[0] == pytest.approx(model.weights_[1])
