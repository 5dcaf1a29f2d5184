"""Which designs leave subjects out of reach, and what is then said of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rocmix as rm
from rocmix._intervals.model import Model
from rocmix._models.verification.cells import CellModel
from rocmix._models.verification.completed import Completed
from rocmix._models.verification.corrections import CorrectedModel

V = rm.VerificationBiasedVUS
unreached = pytest.mark.expects("Nobody could have been verified")


def sample(n=1500):
    rng = np.random.default_rng(0)
    truth = 1 * (rng.random(n) < 0.3)
    return pd.DataFrame(rng.normal(truth, size=(3, n)).T, columns=list("abc")), truth, rng


def test_a_completion_answers_whatever_a_correction_answers_for_itself():
    not_asked_of_it = {"findings", "unreached"}  # those come from the correction itself
    same_in_law = {"sample_posterior"}  # the correction's is only a shortcut
    asked = {name for name in vars(Model) if not name.startswith("_")}
    for correction in (CorrectedModel, CellModel):
        own = {name for name in asked if name in vars(correction)}
        assert own - not_asked_of_it - same_in_law <= set(vars(Completed))


@unreached
@pytest.mark.may_warn("separation", "near 0")
@pytest.mark.parametrize("share", [1, 0.5])
@pytest.mark.parametrize("rule", ["a > 1 or b > 0.3", "a + b > 1", "a > 1 or b > 1 or c > 1.5"])
def test_a_rule_on_several_tests_is_found(rule, share):
    X, truth, rng = sample()
    allowed = X.eval(rule)
    model = V().fit(X, np.where(allowed & (rng.random(len(X)) < share), truth, -1))
    assert np.isnan(model.vus_).all()
    assert model._model.unreached.rows.sum() == pytest.approx((~allowed).sum(), rel=0.1)


@pytest.mark.expects("near 0")
def test_a_steep_logistic_chance_is_no_rule():
    X, truth, rng = sample()
    verified = rng.random(len(X)) < expit(2 * (X.a + X.b) - 2)
    assert np.isfinite(V().fit(X, np.where(verified, truth, -1)).vus_).all()


@pytest.mark.parametrize("n_sites", [10, 20])
def test_whole_clusters_count_as_clusters(n_sites):
    X, truth, rng = sample(2000)
    site = np.arange(2000) % n_sites
    X = X[["a"]].assign(c=site, z=site + rng.random(n_sites)[site])
    model = V(covariates=["z"], cluster="c")
    assert np.isfinite(model.fit(X, np.where(site % 2, truth, -1)).vus_).all()
    with pytest.warns(UserWarning, match="Nobody could have been verified"):
        assert np.isnan(model.fit(X, np.where(site >= n_sites / 2, truth, -1)).vus_).all()


@pytest.mark.expects("among 200 subjects with s=0")
def test_a_subgroup_out_of_reach_leaves_the_mean_unidentified():
    X, truth, rng = sample(600)
    X = X[["a", "b"]].assign(s=np.arange(600) % 3)
    chances = 0.7 * (X.s > 0)
    y = np.where(rng.random(600) < chances, truth, -1)
    groups = V(subgroup="s").fit(X, y, verification_probability=chances).subgroup_intervals()
    assert "not identified" in groups.left_out[0] and "not identified" in str(groups.adjusted)
    row = groups.adjusted["a"]
    assert np.isnan(row.estimate) and (row.low, row.high) == (0, 1)
    assert np.isfinite(groups[1, 2]["a"].estimate) and " nan" not in str(groups)


@pytest.mark.expects("'a' and 'b' disagree.*discrepant analysis", "'a' and 'b' in agreement")
@pytest.mark.may_warn("separation")
@pytest.mark.parametrize("estimator", [V, rm.VerificationBiasedOrdinalVUS])
@pytest.mark.parametrize("covariates", [None, ["b"]])
def test_discrepant_analysis_is_named_and_no_test_is_called_inverted(estimator, covariates):
    X = pd.DataFrame({"a": [0, 1, 0, 0, 1, 1], "b": [0, 1, 1, 1, 0, 0]})
    model = estimator(covariates=covariates)
    model.fit(X, [-1, -1, 0, 1, 0, 1], [200, 150, 5, 40, 45, 6])
    assert np.isnan(model.vus_).all()


@pytest.mark.expects("'a' and 'b' disagree.*discrepant analysis")
def test_latent_classes_name_discrepant_analysis():
    X, truth, _ = sample(600)
    X = 1 * X.add(truth, axis=0).gt(1)
    rm.LatentClassROC(dependence="none").fit(X, np.where(X.a != X.b, truth, -1))


@pytest.mark.expects("Nobody could have been verified", "against its direction")
def test_a_test_that_is_inverted_even_at_its_best_is_still_called_so():
    X, truth, _ = sample(200)
    chances = 1.0 * (np.arange(200) > 2)
    V().fit(-X[["a"]], np.where(chances, truth, -1), verification_probability=chances)


@unreached
def test_curves_are_labelled_as_extrapolated():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = rm.VerificationBiasedOrdinalVUS().fit([[0], [1], [1]], [-1, 0, 1], [1560, 80, 360])
    curve = rm.plot.precision_recall(model, confidence_level=None)
    benefit = rm.plot.decision_curve(model, [0.1, 0.3], confidence_level=None)
    labels = [[text.get_text() for text in ax.get_legend().texts] for ax in (curve, benefit)]
    pyplot.close("all")
    assert "extrapolated" in labels[0][0] and "nan" not in labels[0][0]
    assert ["extrapolated" in label for label in labels[1]] == [False, True, False]


@unreached
def test_readers_that_are_not_identified_are_refused_as_such():
    X, truth, _ = sample(60)
    chances = 1.0 * (np.arange(60) > 2)
    model = V().fit(X.round(), np.where(chances, truth, -1), verification_probability=chances)
    with pytest.raises(ValueError, match="not identified for 'a'"):
        rm.compare_readers(model.confidence_interval(method="delta"), {"all": ["a", "b", "c"]})
