"""Subgroups of a latent-class model share their tests, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rocmix as rm
from rocmix._factors.populations import _stay_positive, likeliest_shares

SHARE = {"measure": rm.Prevalence()}
PERFECT = rm.Prior(sensitivity=1, specificity=1)
VALIDATED = rm.Prior(sensitivity=rm.Counts(85, 100), specificity=rm.Counts(1960, 2000))


def triple(interval):
    return interval.estimate, interval.low, interval.high


def one_test(positive, tested, prior, groups=None, **settings):
    table = pd.DataFrame({"g": range(len(tested)) if groups is None else groups})
    X = pd.concat([table.assign(a=1), table.assign(a=0)])
    model = rm.LatentClassROC(prior=prior, dependence="none", random_state=0, subgroup="g")
    return model.set_params(**settings).fit(
        X, sample_weight=np.r_[positive, np.subtract(tested, positive)]
    )


def expected_table(prevalences, sensitivities, specificity=0.95, size=1000):
    """Return every pattern in every group, and its expected count. Sensitivities are by group."""
    patterns = np.indices([2] * len(sensitivities[0])).reshape(len(sensitivities[0]), -1).T
    healthy = np.where(patterns, 1 - specificity, specificity).prod(axis=1)
    counts = [
        size * (p * np.where(patterns, own, np.subtract(1, own)).prod(axis=1) + (1 - p) * healthy)
        for p, own in zip(prevalences, sensitivities, strict=True)
    ]
    X = np.vstack([np.c_[patterns, np.full(len(patterns), g)] for g in range(len(counts))])
    return X, np.rint(np.concatenate(counts))


def test_the_likeliest_shares_are_those_of_a_general_optimiser():
    rng, group = np.random.default_rng(0), np.repeat([0, 1], 5)
    chances, table = rng.dirichlet([0.5] * 3, (2, 10)).transpose(2, 0, 1), rng.gamma(3, 5, (2, 10))
    prior = np.stack([rng.exponential(size=(2, 3)), np.full((2, 3), 1e-7)])
    found = likeliest_shares(chances, table, group, prior)
    for b, g in np.ndindex(2, 2):
        f, n, a = chances[:, b, group == g], table[b, group == g], prior[b, g]
        best = optimize.minimize(
            lambda p, f=f, n=n, a=a: -(n @ np.log(p @ f) + a @ np.log(p)) / n.sum(),
            np.ones(3) / 3,
            bounds=[(1e-9, 1)] * 3,
            constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
            tol=1e-13,
        )
        assert_allclose(found[b, g], best.x, atol=1e-4)


def test_a_perfect_test_gives_each_group_its_beta_and_pearsons_test():
    positive, tested = np.array([0, 3, 30]), np.array([20, 40, 100])
    groups = one_test(positive, tested, PERFECT).subgroup_intervals(**SHARE)
    for g in range(3):
        beta = stats.beta(positive[g] + 1, tested[g] - positive[g] + 1)
        assert_allclose(beta.cdf(triple(groups[g][0])), [0.5, 0.025, 0.975], atol=0.025)
    pearson = stats.chi2_contingency([positive, tested - positive])
    assert groups.joint_test().pvalue == pytest.approx(pearson.pvalue, rel=1e-3)


def test_forty_flat_priors_move_neither_the_whole_nor_the_mean():
    positive = np.random.default_rng(0).binomial(25, 0.07, 40)
    model = one_test(positive, [25] * 40, VALIDATED, [f"site {g}" for g in range(40)])
    assert model.populations_[:3] == ("site 0", "site 1", "site 10")  # as with population=
    assert model.population_weights_[2, 1] == model.evaluate(rm.Prevalence(population="site 10"))
    alone = rm.LatentClassROC(prior=VALIDATED, dependence="none", random_state=0)
    alone.fit([[1], [0]], sample_weight=[positive.sum(), 1000 - positive.sum()])
    for measure, slack in ((rm.Prevalence(), 0.1), (rm.PositivePredictiveValue(), 0.2)):
        whole = alone.confidence_interval(measure=measure)[0]
        close = pytest.approx(triple(whole), abs=slack * (whole.high - whole.low))
        assert triple(model.confidence_interval(measure=measure)[0]) == close
        assert triple(model.subgroup_intervals(measure=measure).adjusted[0]) == close


def test_a_prior_on_the_prevalence_is_of_the_whole_unless_it_names_groups():
    prior = rm.Prior(sensitivity=1, specificity=1, prevalence=(0.23, 0.27))
    groups = one_test([20, 180], [400, 400], prior).subgroup_intervals(**SHARE)
    assert_allclose([groups[g][0].estimate for g in (0, 1)], [0.05, 0.45], atol=0.005)
    assert 0.23 < groups.adjusted[0].low < groups.adjusted[0].high < 0.27
    prior = rm.Prior(sensitivity=1, specificity=1, prevalence={0: rm.Counts(80, 400)})
    named = one_test([20, 180], [400, 400], prior)
    assert_allclose(named.population_weights_[:, 1], [100 / 800, 0.45], atol=1e-4)


def test_a_gap_counts_in_the_whole_and_in_no_group():
    model = one_test([10, 30, 100], [100, 100, 200], PERFECT, ["a", "b", None])
    assert (model.n_samples_, model.populations_) == (400, ("a", "b"))
    assert model.weights_[1] == pytest.approx(0.35, abs=1e-4)
    groups = model.subgroup_intervals(**SHARE)
    assert groups.adjusted[0].estimate == pytest.approx(0.2, abs=0.015)
    assert "200 subjects are in no subgroup" in str(groups)


def test_one_quantity_has_one_value():
    model = one_test([100, 193, 199], [3910, 3397, 3242], VALIDATED)
    groups, herds = model.subgroup_intervals(**SHARE), model.population_intervals()
    own = model.confidence_interval(measure=rm.Prevalence(population=1))[0]
    assert triple(own) == pytest.approx(triple(groups[1][0]))
    assert triple(own) == pytest.approx(triple(herds.prevalence[1]))
    assert triple(herds.overall) == pytest.approx(triple(groups.adjusted[0]))
    assert herds.chance_free is None
    assert f"({own.low:.3f}, {own.high:.3f})" in str(model.summary())
    for measure in (rm.Prevalence(), rm.Sensitivity()):
        with pytest.raises(ValueError, match="the prior does"):
            model.subgroup_intervals(method="delta", measure=measure)


def test_each_group_has_its_own_design_effect():
    """In the first group, strata hold most of the variance. In the second, clusters add to it."""
    unit = np.arange(120).repeat(10)
    first, place = unit < 60, np.arange(1200) % 10
    cases = np.where(first, np.where(unit < 30, 1, 7), 0) + np.where(first, 2, 10) * (unit % 2)
    X = pd.DataFrame({"a": place < cases, "g": 1 - first, "unit": unit, "stratum": unit // 30})
    design = {"cluster": "unit", "strata": "stratum", "subgroup": "g", "random_state": 0}
    groups = rm.LatentClassROC(prior=PERFECT, **design).fit(X).subgroup_intervals(**SHARE)
    errors = [groups[g][0].standard_error for g in (0, 1)]
    assert_allclose(errors, np.array([0.1, 0.5]) / np.sqrt(58), rtol=0.07)
    assert errors[0] < 0.7 * np.sqrt(0.25 / 600)


def test_the_derivative_agrees_with_the_jackknife_and_predictions_use_the_group():
    X, counts = expected_table([0.1, 0.5], [[0.9, 0.8, 0.85]] * 2)
    model = rm.LatentClassROC(subgroup=3, dependence="none").fit(X, sample_weight=counts)
    assert_allclose(model.population_weights_[:, 1], [0.1, 0.5], atol=0.003)
    delta, jackknife = (
        model.subgroup_intervals(method=method, **SHARE).to_frame().standard_error
        for method in ("delta", "jackknife")
    )
    assert_allclose(delta, jackknife, rtol=0.02)
    ill, well = 0.9 * 0.2 * 0.15, 0.05 * 0.95**2
    expected = [p * ill / (p * ill + (1 - p) * well) for p in (0.1, 0.5, 0.3)]
    assert_allclose(model.predict_proba([[1, 0, 0, g] for g in (0, 1, 7)])[:, 1], expected, 0.05)
    assert model.score(X, sample_weight=counts) * counts.sum() == pytest.approx(
        model.log_likelihood_
    )


def test_subgroups_in_which_the_tests_differ_are_warned_of():
    X, counts = expected_table([0.3, 0.5], [[0.9, 0.8, 0.85], [0.5, 0.8, 0.85]])
    with pytest.warns(rm.ReliabilityWarning, match="accura"):
        rm.LatentClassROC(subgroup=3, dependence="none").fit(X, sample_weight=counts)


def test_subgroups_identify_two_tests_as_populations_do():
    """Hui and Walter (1980)."""
    X = [[a, b, g] for g in (1, 2) for a in (1, 0) for b in (1, 0)]
    counts = [14, 4, 9, 528, 887, 31, 37, 367]
    model = rm.LatentClassROC(subgroup=2, dependence="none", random_state=0)
    model.fit(X, sample_weight=counts)
    assert_allclose(model.sensitivity_, [0.9661, 0.9688], atol=1e-4)
    groups = model.subgroup_intervals(method="delta", **SHARE)
    assert_allclose([groups[g][0].estimate for g in (1, 2)], [0.0268, 0.7168], atol=1e-4)
    assert_allclose([groups[g][0].standard_error for g in (1, 2)], [0.0071, 0.0128], atol=2e-4)
    with pytest.warns(rm.ReliabilityWarning, match="prevalence was not used"):
        model.set_params(prior=rm.Prior(prevalence=(0.4, 0.6))).fit(X, sample_weight=counts)


def test_a_newton_step_is_cut_to_leave_a_tenth_of_each_share():
    shares = np.array([[0.02, 0.98], [0.5, 0.5]])
    moved = _stay_positive(shares, np.array([[-0.3, 0.3], [-0.1, 0.1]]))
    assert_allclose(moved, [[0.002, 0.998], [0.4, 0.6]])
