"""SemiparametricROC, against identities, known answers and invariances."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import expects, limits, real
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score

import rocmix as rm
from rocmix import Prior, datasets, plot
from rocmix.simulation import simulate

DESIGN = datasets.ContinuousDesign([[0, 0], [1.8, 1.0]], [[1, 0.3], [0.3, 1]], [180, 120])
FALLIBLE = DESIGN.with_options(verification=1, reference_error=0.15)


def fit(X, y, weights=None, **options):
    return rm.SemiparametricROC(**{"random_state": 0} | options).fit(X, y, weights)


def holds(result, values):
    return all(i.low <= value <= i.high for i, value in zip(result, values, strict=False))


@pytest.fixture(scope="module")
def sample():
    return FALLIBLE.sample(0)


@pytest.fixture(scope="module")
def model(sample):
    return fit(sample.X, sample.y)


def with_exact_error_rates(X, truth, positives):
    """Each subject stands for 20, of whom so many in its class have the label 1."""
    positive = np.array(positives)[truth]
    return np.vstack([X, X]), np.repeat([0, 1], len(X)), np.append(20 - positive, positive)


@pytest.mark.slow
def test_known_error_rates_give_the_identity_between_naive_and_true_auc():
    """naive - 1/2 = (PPV + NPV - 1)(true - 1/2)."""
    values, _, truth = DESIGN.sample(0)
    X, y, counts = with_exact_error_rates(values, truth, [1, 14])
    found = fit(X, y, counts, prior=Prior(reference_accuracy={0: 0.95, 1: 0.7}))
    joint = found.weights_[:, None] * found.confusion_
    attenuation = (np.diag(joint) / joint.sum(axis=0)).sum() - 1
    assert_allclose(found.naive_vus_, [roc_auc_score(y, x, sample_weight=counts) for x in X.T])
    assert_allclose(found.naive_vus_ - 0.5, attenuation * (found.auc_ - 0.5), atol=0.004)
    assert_allclose(found.auc_, [roc_auc_score(truth, x) for x in values.T], atol=0.008)


def test_exact_labels_give_the_empirical_auc_and_delongs_error(sample):
    X, _, truth = sample
    wins = X[truth == 1][:, None] > X[truth == 0]
    covariance = sum(np.cov(wins.mean(axis=i).T) / wins.shape[1 - i] for i in (0, 1))
    expected = np.sqrt([*np.diag(covariance), [1, -1] @ covariance @ [1, -1]])
    found = fit(X, truth, reference="exact")
    result = found.confidence_interval()
    assert_allclose([found.auc_, limits(result)[:2, 0]], [wins.mean(axis=(0, 1))] * 2)
    assert_allclose(limits(result)[:, 3], expected, rtol=0.06)


@pytest.mark.slow
def test_the_attributes_agree_with_the_tables_and_figures(model):
    assert_array_equal(model.vus_, limits(model.confidence_interval())[:2, 0])
    assert_array_equal(model.vus_, model.evaluate())
    assert model.weights_[1] == model.confidence_interval(measure=rm.Prevalence())[0].estimate
    for measure in (
        rm.Youden(),
        rm.Sensitivity(1.0),
        rm.PartialAUC(0.8),
        rm.PositiveLikelihoodRatio(1.0),
    ):
        result = model.confidence_interval(measure=measure)
        assert_array_equal(model.evaluate(measure), limits(result)[:2, 0])
        assert holds(result, DESIGN.true_value(measure))
    assert_array_equal(model.optimal_thresholds()[:, 0], model.evaluate(rm.Threshold()))
    curve = model.roc_curve(0)
    area = np.abs(np.diff(curve.specificity)) @ (curve.sensitivity[1:] + curve.sensitivity[:-1]) / 2
    assert area == pytest.approx(model.auc_[0], abs=0.01)
    legend = plot.roc(model, naive=True).get_legend().get_texts()
    assert f"{model.auc_[0]:.3f}" in legend[0].get_text()
    assert f"{model.naive_vus_[0]:.3f}" in legend[1].get_text()
    assert model.n_effective_ >= 400


@pytest.mark.slow
def test_scale_direction_row_order_and_backend_change_nothing(model, sample):
    X, y, _ = sample
    order = np.random.default_rng(0).permutation(len(y))
    changed = np.column_stack([np.exp(3 * X[:, 0]), -(X[:, 1] ** 3)])
    with joblib.parallel_config("threading"):
        other = fit(changed[order], y[order], direction=["higher", "lower"], n_jobs=2)
        found = other.confidence_interval(measure=rm.Youden())
    assert_allclose(limits(found), limits(model.confidence_interval(measure=rm.Youden())))
    new = X + 0.01
    new_changed = np.column_stack([np.exp(3 * new[:, 0]), -(new[:, 1] ** 3)])
    assert_allclose(other.predict_proba(new_changed), model.predict_proba(new))


@pytest.mark.slow
def test_a_table_of_ratings_and_yes_no_tests_is_fitted_as_its_subjects():
    values, _, truth = DESIGN.resized(100).sample(1)
    values = np.column_stack([np.digitize(values[:, 0], [0, 0.8, 1.6]), values[:, 1] > 0.5])
    X, y, counts = with_exact_error_rates(values, truth, [3, 17])
    result = fit(X, y, counts).confidence_interval()
    singly = fit(X.repeat(counts, axis=0), y.repeat(counts)).confidence_interval()
    assert_array_equal(limits(result), limits(singly))
    assert holds(result, [roc_auc_score(truth, column) for column in values.T])


def test_three_classes_with_named_labels():
    design = datasets.kang(3, [100] * 3, verification=0.9, reference_error=0.15)
    X, y, _ = design.sample(0)
    names = np.array(["well", "mild", "severe", None])
    found = fit(X, names[y], classes=names[:3], sort_classes=False)
    assert holds(found.confidence_interval(), design.true_value())
    assert_allclose(np.diag(found.confusion_), 0.85, atol=0.1)
    assert not hasattr(found, "auc_")
    assert plot.roc(found).shape == (2,)


def test_a_panels_prevalence_is_the_surveys():
    design = datasets.ContinuousDesign([[0, 0], [4, 3]], np.eye(2), [700, 100])
    X, _, truth = design.sample(0)
    found = fit(X, np.where(np.arange(800) < 400, 0, -1), reference="panel")
    assert found.weights_[1] == pytest.approx(0.25, abs=0.03)
    assert found.predict_proba(X[400:])[:, 1].mean() == pytest.approx(0.25, abs=0.04)
    assert found.naive_vus_[0] < 0.7 < 0.95 < found.auc_[0]
    assert (found.predict(X) == truth).mean() > 0.97
    assert datasets.from_model(found).true_value(rm.Prevalence())[0] == pytest.approx(
        0.25, abs=0.04
    )


@pytest.mark.slow
def test_a_belief_about_prevalence_narrows_a_panel():
    X, _, _ = DESIGN.resized(600).sample(0)
    y = np.where(np.arange(600) < 120, 0, -1)
    widths = [
        np.ptp(limits(fit(X, y, reference="panel", prior=prior).confidence_interval())[0, 1:3])
        for prior in (None, Prior(prevalence=(0.47, 0.53)))
    ]
    assert widths[1] < 0.75 * widths[0]


def test_a_covariate_corrects_verification_that_depends_on_it():
    rng = np.random.default_rng(0)
    truth = rng.random(1500) < 0.4
    X = pd.DataFrame(
        {
            "test": rng.normal(truth),
            "sign": np.where(rng.random(1500) < 0.15 + 0.7 * truth, "yes", "no"),
        }
    )
    y = np.where(rng.random(1500) < np.where(X["sign"] == "yes", 0.9, 0.15), truth, -1)
    found = fit(X, y, reference="exact", covariates=["sign"])
    assert found.weights_[1] == pytest.approx(0.4, abs=0.04)
    assert fit(X[["test"]], y, reference="exact").weights_[1] > 0.55
    assert plot.verification(found).get_ylabel() == "Share verified"


def test_predictions_are_of_the_true_class(model):
    X, _, truth = DESIGN.resized(2000).sample(5)
    log_odds = np.subtract(
        *(stats.multivariate_normal(m, DESIGN.covariances[0]).logpdf(X) for m in DESIGN.means[::-1])
    )
    assert np.abs(model.predict_proba(X)[:, 1] - 1 / (1 + 1.5 * np.exp(-log_odds))).mean() < 0.08
    X[:, 1] = np.nan
    assert roc_auc_score(truth, model.predict_proba(X)[:, 1]) > 0.87


@pytest.mark.slow
def test_the_score_is_the_log_chance_of_the_labels(sample):
    X, _, truth = sample
    found = fit(X, truth, reference="exact")
    assert found.score(X, truth) == pytest.approx(
        np.log(found.predict_proba(X)[range(300), truth]).mean()
    )
    assert cross_val_score(rm.SemiparametricROC(random_state=0), X, sample.y, cv=2).min() > np.log(
        0.5
    )


@expects("against its direction")
def test_many_tests_on_few_subjects_give_wide_intervals():
    rng = np.random.default_rng(0)
    result = fit(rng.normal(size=(40, 25)), rng.integers(2, size=40)).confidence_interval()
    low, high = limits(result)[:25, 1:3].T
    assert (high - low).min() > 0.3
    assert ((low < 0.5) & (high > 0.5)).mean() > 0.85


@pytest.mark.slow
def test_the_summary_says_how_much_the_prior_decides(model, sample):
    printed = " ".join(repr(model.summary()).split())
    assert "default 61.6% to 99.9%" in printed
    assert "independent of the tests within a class" in printed
    assert (model.narrowing_ < 0.8).all()
    stated = fit(sample.X, sample.y, prior=Prior(reference_accuracy={0: (0.84, 0.86)}))
    assert "yours 84.0% to 86.0%" in " ".join(repr(stated.summary()).split())
    assert stated.narrowing_[0] > 0.9


@pytest.mark.parametrize(
    "prior", [Prior(reference_accuracy={1: (0.5, 0.6)}), Prior(prevalence=(0.01, 0.03))], ids=repr
)
@pytest.mark.slow
def test_a_prior_that_the_data_contradict_warns(prior):
    X, _, truth = DESIGN.resized(600).sample(0)
    with pytest.warns(rm.ReliabilityWarning, match="data contradict the prior on .* class 1"):
        fit(X, truth, prior=prior)


@pytest.mark.slow
def test_a_sweep_runs_from_the_naive_answer_upward(model):
    sweep = rm.sweep_reference(model, [0, 0.1, 0.35], null=0.8)
    estimates = [result[0].estimate for result in sweep.results]
    assert estimates[0] == pytest.approx(model.naive_vus_[0], abs=0.004)
    assert estimates == sorted(estimates)
    assert sweep.contradicted[1:].tolist() == [False, True]
    assert len(sweep.tipping_points["x0"]) >= 1
    assert "contradict" in repr(sweep)
    assert len(sweep.to_frame()) == 9
    assert plot.sweep(sweep).get_xlabel().startswith("Assumed error rate")
    with pytest.raises(ValueError, match="as a proportion"):
        rm.sweep_reference(model, [5, 10])


@pytest.mark.slow
def test_a_short_run_says_so_and_another_seed_agrees(model):
    with pytest.warns(rm.ReliabilityWarning, match="effective draws"):
        stuck = rm.Posterior(400, n_chains=4, n_warmup=8, random_state=0)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("rocmix._inference.hamiltonian._WANTED_ACCEPTANCE", 2.0)
            patch.setattr("rocmix._inference.hamiltonian.MOST_STEPS", 4)
            model.confidence_interval(method=stuck)
    again = limits(model.confidence_interval(method=rm.Posterior(random_state=1)))
    assert 0 < np.abs(again - limits(model.confidence_interval())).max() < 0.025


@pytest.mark.slow
def test_pickles_simulations_and_checkpoints(model, sample, tmp_path):
    stored = pickle.loads(pickle.dumps(model))
    assert_array_equal(stored.evaluate(rm.Youden()), model.evaluate(rm.Youden()))
    design, file = datasets.from_model(model).resized(60), tmp_path / "run.jsonl"
    assert_allclose(design.true_value(), model.vus_, atol=0.015)

    def run(a):
        estimator = rm.SemiparametricROC(prior=Prior(reference_accuracy=stats.beta(a, 3)))
        return simulate(estimator, design, 2, checkpoint=file, random_state=0)[0].length

    assert run(17) == run(17)
    with pytest.raises(ValueError, match="checkpoint"):
        run(18)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (lambda y: None, {}, "GaussianMixtureROC2"),
        (lambda y: 0 * y - 1, {"classes": [0, 1]}, "holds no label"),
        (lambda y: 1 - y, {}, "runs against the tests.*direction='lower'"),
        (lambda y: -y, {}, "reference='panel'"),
        (lambda y: y, {"reference": "panel"}, "unlabelled survey"),
        (lambda y: -y, {"reference": "panel", "classes": [0, 1, 2]}, "have no panel"),
        (lambda y: y, {"reference": "gold"}, "reference must be one of"),
        (lambda y: y, {"prior": Prior(sensitivity=0.9)}, "cannot use a prior on sensitivity"),
        (lambda y: y, {"prior": Prior(accuracy=(0.7, 0.9))}, "cannot use a prior on accuracy"),
        (lambda y: y, {"prior": Prior(reference_accuracy={2: 0.9})}, "names 2"),
        (lambda y: y, {"prior": Prior(reference_accuracy=0.1)}, "not its error rate"),
        (lambda y: y, {"prior": Prior(prevalence=0.4)}, "narrow range"),
        (
            lambda y: y,
            {"prior": Prior(reference_accuracy=0.9), "reference": "exact"},
            "always right",
        ),
    ],
)
def test_bad_input_is_refused_with_the_remedy(sample, labels, options, message):
    with pytest.raises(ValueError, match=message):
        fit(sample.X, labels(sample.y), **options)


def test_resampling_is_refused(model):
    with pytest.raises(ValueError, match="use Posterior"):
        model.confidence_interval(method="bootstrap")


@pytest.mark.slow
def test_dengues_rapid_test_as_the_reference():
    table = real("panel/dengue_vietnam").dropna(subset=["wbc", "platelets", "rapid_test"])
    result = fit(
        table[["wbc", "platelets"]], table["rapid_test"], direction="lower"
    ).confidence_interval()
    assert holds([result[0], result[0, 1]], [0.806, 0.056])
    assert result[0].high - result[0].low < 0.1


@pytest.mark.parametrize(("means", "close"), [([1.2, 0.8], True), ([5, 4], False)])
def test_a_large_study_is_steered_by_cells_only_where_they_are_close(means, close):
    from rocmix._inference.chains import Chains, Launch
    from rocmix._models.conditional.features import Features
    from rocmix._models.conditional.semiparametric.posterior import ClassPosterior, LabelBeliefs

    design = rm.datasets.ContinuousDesign([[0, 0], means], np.eye(2), [9, 1], verification=1)
    X, y, _ = design.with_options(reference_error=0.1).resized(8000).sample(0)
    study, rng = rm.EmpiricalROC().fit(X, y)._model.study, np.random.default_rng(0)
    features = Features.of(study)
    target = ClassPosterior(study, features, LabelBeliefs("imperfect"))
    rough = target.by_cells(features)
    with np.errstate(all="ignore"):
        chains = Chains(Launch(target, target.start(10, rng), 30, rough=rough), rng)
    assert (chains.density is not target) == close
    at = chains.state.positions
    assert np.array_equal(rough(at).log_density(at), target.log_density(at))
    # At the one draw that it was matched to, the rough gradient has no error left.
    assert_allclose(rough(at[:1]).gradient(at[:1]), target.gradient(at[:1]), atol=0.01)


def test_the_score_counts_a_row_as_often_as_its_weight(short_runs):
    X, y, _ = datasets.hsieh(1, 200, verification=1).sample(0)
    model = rm.SemiparametricROC(reference="exact", random_state=0).fit(X, y)
    counts = 1 + 4 * (np.arange(len(y)) % 3 == 0) * y
    by_hand = np.log(model.predict_proba(X)[np.arange(len(y)), y])
    assert model.score(X, y, counts) == pytest.approx(np.average(by_hand, weights=counts))
    assert model.score(X, y, counts) != pytest.approx(model.score(X, y), rel=0.01)
