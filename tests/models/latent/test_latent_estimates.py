"""With dependence="auto" the estimates are the posterior's. Too little agreement is warned of."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import SHORT_CHAINS, may_warn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

import rocmix as rm
from rocmix import LatentClassROC, datasets
from rocmix._models.latent.latent_class.checks import agreement
from rocmix._models.latent.latent_class.model import PatternModel

DEPENDENT = datasets.BinaryDesign([0.9, 0.8, 0.75, 0.85], 0.9, [200, 100], correlation=0.45)
X = DEPENDENT.sample(0).X
NOISE = np.random.default_rng(0).integers(0, 2, (400, 4))
TOO_LITTLE = "agree too little"
BY_LUCK = SHORT_CHAINS, "lie on a continuum", "accuracy differs"


@may_warn(*BY_LUCK)
@pytest.mark.slow
def test_an_unseeded_fit_and_its_intervals_share_one_run(monkeypatch):
    group = (X.sum(axis=1) + np.arange(len(X)) % 4 > 2).astype(int)
    data = np.column_stack([X, group])
    model = LatentClassROC(subgroup=4).fit(data)
    monkeypatch.setattr(PatternModel, "_run_chains", None)
    result = model.confidence_interval(measure=rm.Sensitivity())
    assert_allclose(model.sensitivity_, result.estimates)
    assert "single best fit" not in repr(result)
    assert_allclose(model.auc_, model.confidence_interval().estimates)
    for measure, value in (
        (rm.Specificity(), model.specificity_[0]),
        (rm.Prevalence(), model.weights_[1]),
        (rm.Prevalence(population=1), model.population_weights_[1, 1]),
    ):
        assert model.confidence_interval(measure=measure).estimates[0] == pytest.approx(value)
        assert model.evaluate(measure)[0] == pytest.approx(value)
    assert np.isclose(model.roc_curve(0)[1], model.sensitivity_[0]).any()

    opened = pickle.loads(pickle.dumps(model))
    assert_array_equal(opened.predict_proba(data), model.predict_proba(data))
    assert_array_equal(opened.evaluate(), model.auc_)
    healthier, sicker = model.predict_proba([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]])[:, 1]
    assert healthier < sicker


@may_warn(*BY_LUCK, "Another optimum")
@pytest.mark.slow
def test_predictions_are_bayes_rule_averaged_over_the_draws():
    model = LatentClassROC(random_state=0).fit(X)
    draws = model._model.posterior.whole
    u, weights = np.polynomial.hermite_e.hermegauss(60)
    b = draws.loadings[..., None]
    positive = ndtr(ndtri(draws.rates[..., 1:]) * np.sqrt(1 + b**2) + b * u)
    for row in ([1, 0, 1, 0], [0, 0, 0, 1], [1, 1, 1, 1]):
        given_u = np.where(np.array(row)[:, None], positive, 1 - positive).prod(axis=2)
        joint = draws.prevalence * (given_u @ weights)
        expected = (joint[:, 1] / joint.sum(axis=1)).mean()
        assert model.predict_proba([row])[0, 1] == pytest.approx(expected, abs=0.02)

    best = LatentClassROC(dependence=model.dependence_).fit(X)
    assert model.log_likelihood_ == pytest.approx(best.log_likelihood_)
    assert model.bic(X) == pytest.approx(best.bic(X))


@may_warn("flatters their accuracy")
def test_alpha_is_cronbachs_of_the_standardised_results():
    scores = (X - X.mean(axis=0)) / X.std(axis=0)
    expected = 4 / 3 * (1 - 4 / scores.sum(axis=1).var())
    model = LatentClassROC(dependence="none").fit(X)._model
    assert agreement(model, np.ones(4))[0] == pytest.approx(expected)


@may_warn("Another optimum", "One class holds", "direction")
def test_too_little_agreement_is_warned_of_unless_something_else_shows_the_classes():
    def warned(data, y=None, **options):
        return TOO_LITTLE in " ".join(LatentClassROC(**options).fit(data, y)._problems)

    one_pair = datasets.BinaryDesign([0.8, 0.75, 0.3, 0.3, 0.3], 0.85, [1600, 400]).sample(0).X
    for data in (NOISE, one_pair):
        with pytest.warns(rm.ReliabilityWarning, match=TOO_LITTLE):
            assert warned(data, dependence="none")
    rare = datasets.BinaryDesign([0.9, 0.9, 0.9], 0.95, [4900, 100]).sample(0).X
    assert not warned(rare, dependence="none")
    prior = rm.Prior(sensitivity={0: (0.85, 0.95)}, specificity={0: (0.85, 0.95)})
    assert not warned(NOISE, dependence="none", prior=prior)
    panel = np.where(np.arange(400) < 100, NOISE[:, 0], -1)
    assert not warned(NOISE, panel, dependence="none", reference="panel")


@may_warn(SHORT_CHAINS, "agree more than the model allows", "does not fit")
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(
    ("prior", "named"),
    [
        (rm.Prior(sensitivity={1: (0.2, 0.4)}), "the sensitivity of 'x1'"),
        (rm.Prior(specificity={2: (0.3, 0.6)}), "the specificity of 'x2'"),
        (rm.Prior(prevalence=(0.01, 0.1)), "the prevalence"),
        (rm.Prior(sensitivity={1: (0.7, 0.9)}, specificity=(0.8, 0.97), prevalence=(0.2, 0.4)), ""),
    ],
)
def test_a_prior_that_the_data_overrule_is_named(prior, named):
    results = datasets.BinaryDesign([0.9, 0.8, 0.75, 0.85], 0.9, [1400, 600]).sample(0).X
    model = LatentClassROC(dependence="none", prior=prior, random_state=0).fit(results)
    with pytest.warns(rm.ReliabilityWarning, match=named) if named else nullcontext():
        found = model.confidence_interval(method="posterior").warnings
    assert sum("data contradict the prior" in each for each in found) == bool(named)
