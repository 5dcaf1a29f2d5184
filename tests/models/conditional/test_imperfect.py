"""`ImperfectReferenceROC` as users meet it: its answers, its reports and its refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import SHORT_CHAINS, limits, may_warn, text
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, ndtr
from scipy.stats import norm, rankdata
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rocmix as rm
from rocmix import datasets
from rocmix.simulation import simulate


def design(n=600, shares=(0.7, 0.3), **options):
    means = np.outer(range(len(shares)), [1.5, 1])
    options = {"verification": 1, "reference_error": 0.15, "error_correlation": 0.5} | options
    sizes = np.round(n * np.array(shares))
    return datasets.ContinuousDesign(means, [[1, 0.4], [0.4, 1]], sizes, **options)


STUDY = design(validation=100).sample_validated(0)
X, Y, TRUTH, VERIFIED, _ = STUDY


def fit(X=X, y=Y, sample_weight=None, truth=None, chances=None, **settings):
    model = rm.ImperfectReferenceROC(**{"random_state": 0} | settings)
    return model.fit(X, y, sample_weight, truth=truth, verification_probability=chances)


def width(interval):
    return interval.high - interval.low


def prevalence(model):
    return model.confidence_interval(measure=rm.Prevalence())[0]


@pytest.fixture(scope="module")
def alone():
    return fit()


@pytest.fixture(scope="module")
def hundred():
    return fit(truth=VERIFIED)


def test_verified_subjects_narrow_an_interval_that_holds_where_the_label_misleads(alone, hundred):
    true = roc_auc_score(TRUTH, X[:, 1])
    wide, narrow = (model.confidence_interval()[1] for model in (alone, hundred))
    assert wide.low < true < wide.high and narrow.low < true < narrow.high
    assert width(narrow) < 0.65 * width(wide)
    assert_allclose(alone.naive_vus_, [roc_auc_score(Y, column) for column in X.T])
    assert alone.prior_share_.min() > 0.6 > 0.2 > hundred.prior_share_.max()


@pytest.mark.parametrize("shares", [(0.7, 0.3), (0.4, 0.3, 0.3)])
@pytest.mark.slow
def test_with_everybody_verified_it_is_empirical_roc(shares):
    X, y, truth = design(200, shares).sample(1)
    model, plain = fit(X, y, truth=truth), rm.EmpiricalROC(random_state=0).fit(X, truth)
    assert_allclose(model.vus_, plain.vus_)
    assert_allclose(model.optimal_thresholds(), plain.optimal_thresholds())
    for method in ("auto", "delong"):
        found, wanted = (each.confidence_interval(method=method) for each in (model, plain))
        assert_allclose(limits(found), limits(wanted))
    assert "empirical distributions" in model.summary().methods

    # The last subject to be verified changes next to nothing.
    nearly = fit(X, y, truth=np.append(-1, truth[1:])).confidence_interval()
    assert_allclose(limits(nearly), limits(plain.confidence_interval()), atol=0.015)


@pytest.mark.slow
def test_more_subjects_do_not_narrow_it_and_it_says_what_would(alone):
    large = fit(*design(6000).sample(1)[:2]).confidence_interval()
    assert width(large[0]) > 0.85 * width(alone.confidence_interval()[0])
    (note,) = (note for note in large.notes if "more subjects will not narrow it" in note)
    needed = int(note.split("Verifying about ")[1].split()[0])
    widths = []
    for seed in range(3):
        study = design(1500, validation=needed).sample_validated(seed)
        widths += map(
            width, list(fit(study.X, study.y, truth=study.verified).confidence_interval())[:2]
        )
    assert np.mean(widths) == pytest.approx((width(large[0]) + width(large[1])) / 4, rel=0.25)


@pytest.mark.slow
def test_with_many_verified_it_is_the_weighted_estimate_though_the_model_is_wrong():
    """The truth is a band of the test, and the chances depend on something that X lacks."""
    rng, n = np.random.default_rng(0), 3000
    test, hidden = rng.normal(size=(2, n))
    truth = rng.random(n) < np.where(np.sin(3 * test) + hidden > 0.3, 0.9, 0.1)
    label, chances = truth ^ (rng.random(n) < 0.3), 0.2 + 0.6 * expit(2 * hidden)
    verified = rng.random(n) < chances
    model = fit(test[:, None], label * 1, None, np.where(verified, truth, -1), chances)
    weights = verified / chances
    for cut in (0.0, 1.0):
        rate = model.confidence_interval(measure=rm.Sensitivity(cut))[0]
        weighted = np.average(test >= cut, weights=weights * truth)
        assert rate.estimate == pytest.approx(weighted, abs=0.02)
        assert rate.estimate == pytest.approx(np.mean(test[truth] >= cut), abs=0.025)
    assert prevalence(model).estimate == pytest.approx(truth.mean(), abs=0.02)
    assert model.confidence_interval()[0].estimate == pytest.approx(
        roc_auc_score(truth, test), abs=0.02
    )


@pytest.mark.parametrize("n_verified", [100, 1500])
def test_the_prevalence_has_the_variance_of_a_two_phase_sample(n_verified):
    """With a useless test it is Tenenbein's (1970), however much the residuals count."""
    counts = np.array([[0.5, 0.1], [0.1, 0.3]])  # by label, then by truth
    rows = [(x, r, d) for x in (0, 1) for r in (0, 1) for d in (-1, 0, 1)]
    n, (x, label, truth) = 20_000, np.transpose(rows)
    weights = np.where(
        truth < 0, (n - n_verified) * counts.sum(axis=1)[label], n_verified * counts[label, truth]
    )
    found = prevalence(fit(x[:, None], label, np.rint(weights / 2), truth))
    within = (counts.prod(axis=1) / counts.sum(axis=1)).sum()
    variance = within / n_verified + (0.24 - within) / n
    assert found.standard_error == pytest.approx(np.sqrt(variance), rel=0.08)
    assert found.estimate == pytest.approx(0.4, abs=0.3 * found.standard_error)


@pytest.mark.slow
def test_estimated_chances_undo_verification_by_the_label():
    X, y, truth = design(3000).sample(2)
    chances = np.where(y == 1, 0.6, 0.1)
    verified = np.where(np.random.default_rng(0).random(3000) < chances, truth, -1)
    model = fit(X, y, truth=verified)
    for label, chance in enumerate([0.1, 0.6]):
        own = model._model.cohort.chances[model._model.study.fallible == label]
        assert_allclose(np.quantile(own, [0.05, 0.95]), chance, rtol=0.2)
    assert prevalence(model).estimate == pytest.approx(0.3, abs=0.03)


@pytest.mark.slow
def test_the_labels_own_accuracy_and_how_its_errors_follow_the_tests():
    X, y, truth = design(3000, reference_error=[[0.9, 0.1], [0.3, 0.7]]).sample(0)
    found = fit(X, y, truth=truth).reference_intervals(0.9)
    for interval, k in [(found.specificity, 0), (found.sensitivity, 1)]:
        rate, size = np.mean(y[truth == k] == k), np.sum(truth == k)
        assert interval.estimate == pytest.approx(rate, abs=0.003)
        assert width(interval) == pytest.approx(3.29 * np.sqrt(rate * (1 - rate) / size), rel=0.08)
    pair = np.array([y, norm.ppf((rankdata(X[:, 0]) - 0.5) / 3000)])
    for k in (0, 1):
        pair[:, truth == k] -= pair[:, truth == k].mean(axis=1, keepdims=True)
    assert found.following["x0"].estimate == pytest.approx(np.corrcoef(pair)[0, 1], abs=0.005)
    assert found.following["x0"].pvalue() < 0.01 and "Sensitivity 0." in text(found)

    independent = design(1000, error_correlation=0, validation=400).sample_validated(0)
    model = fit(independent.X, independent.y, truth=independent.verified)
    assert all(row.low < 0 < row.high for row in model.reference_intervals().following.values())


@pytest.mark.slow
def test_a_reference_that_misses_half_the_cases():
    X, y, _ = design(reference_error=[[1, 0], [0.5, 0.5]], error_correlation=0).sample(0)
    unaided = prevalence(fit(X, y))
    assert unaided.low < 0.3 < unaided.high
    # Rogan and Gladen's estimate is the label's share over the sensitivity.
    told = fit(X, y, prior=rm.Prior(reference_accuracy={0: 1, 1: (0.45, 0.55)}))
    assert prevalence(told).estimate == pytest.approx(2 * y.mean(), abs=0.015)
    assert width(prevalence(told)) < 0.5 * width(unaided)
    ranks = rm.SemiparametricROC(random_state=0).fit(X[::3], y[::3])  # whose ridge is less narrow
    assert "rest largely on the prior" in text(ranks.confidence_interval(measure=rm.Prevalence()))


def test_a_label_that_is_believed_right_gives_the_naive_answer():
    found = fit(prior=rm.Prior(reference_accuracy=1)).confidence_interval()
    assert_allclose(
        limits(found), limits(rm.EmpiricalROC().fit(X, Y).confidence_interval()), atol=0.015
    )


@pytest.mark.parametrize("belief", [(0.15, 0.3), (0.75, 0.9)])
@pytest.mark.slow
def test_a_belief_about_the_prevalence_stands_with_nobody_verified(belief):
    found = prevalence(fit(*design(5000).sample(0)[:2], prior=rm.Prior(prevalence=belief)))
    assert_allclose([found.low, found.high], belief, atol=0.025)


@pytest.mark.parametrize(
    ("beliefs", "truth", "message"),
    [
        ({1: (0.3, 0.4)}, TRUTH, "contradict the prior on the reference's accuracy in class 1"),
        ({0: (0.3, 0.4)}, None, "worse than chance"),
    ],
)
@pytest.mark.slow
def test_beliefs_that_cannot_hold_are_named(beliefs, truth, message):
    with pytest.warns(rm.ReliabilityWarning, match=message):
        fit(truth=truth, prior=rm.Prior(reference_accuracy=beliefs))


def test_a_prior_on_the_references_accuracy_is_of_those_who_have_a_label():
    y = np.where(np.arange(300) % 3, Y[::2], -1)
    model = fit(X[::2], y, prior=rm.Prior(reference_accuracy={1: (0.78, 0.82)}))
    assert model.reference_intervals().sensitivity.estimate == pytest.approx(0.8, abs=0.03)


def test_scale_direction_row_order_and_counts_change_nothing(hundred):
    wanted, order = limits(hundred.confidence_interval()), np.random.default_rng(0).permutation(600)
    moved = fit(
        np.exp(X * [1, -1])[order], Y[order], truth=VERIFIED[order], direction=["higher", "lower"]
    )
    assert_allclose(limits(moved.confidence_interval()), wanted, atol=1e-9)
    rows = pd.DataFrame({"a": X[:, 0].round(), "y": Y, "truth": VERIFIED})
    table = rows.value_counts().reset_index(name="n")
    counted, listed = (
        fit(table[["a"]], table.y, table.n, table.truth),
        fit(rows[["a"]], Y, None, VERIFIED),
    )
    assert_array_equal(limits(counted.confidence_interval()), limits(listed.confidence_interval()))


@pytest.mark.slow
def test_words_gaps_ratings_and_a_second_label_from_a_file(tmp_path):
    study = design(shares=(0.4, 0.3, 0.3), verification=0.8, validation=90).sample_validated(0)
    stages, rng = np.array(["none", "mild", "severe", None]), np.random.default_rng(0)
    table = {
        "marker": study.X[:, 0],
        "scan": np.where(study.X[:, 1] > 1, "pos", "neg"),
        "nurse": stages[np.clip(study.truth + rng.choice([-1, 0, 0, 0, 1], 600), 0, 2)],
        "report": stages[study.y],
        "panel": stages[study.verified],
    }
    pd.DataFrame(table).to_csv(tmp_path / "study.csv", index=False)
    frame = pd.read_csv(tmp_path / "study.csv")
    settings = {
        "classes": list(stages[:3]),
        "levels": {"scan": ["neg", "pos"]},
        "sort_classes": False,
    }
    model = fit(
        frame.iloc[:, :3], frame.report, None, frame.panel, covariates=["nurse"], **settings
    )
    true = rm.EmpiricalROC().fit(np.c_[study.X[:, 0], study.X[:, 1] > 1], study.truth).vus_
    assert all(
        row.low < at < row.high for row, at in zip(model.confidence_interval(), true, strict=False)
    )
    assert model.n_samples_ == 600 and model.n_verified_ == 90
    assert np.mean(model.predict(frame.iloc[:, :3]) == stages[study.truth]) > 0.7
    assert np.isfinite(model.roc_surface("marker").middle_rate).all()

    summary = model.summary()
    assert f"{(study.y >= 0).sum()} with a reference diagnosis, 90 verified" in text(summary)
    assert "Right in class severe" in text(summary) and "on the model" in summary.methods
    summary.save_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("<figure") == 5


def test_subjects_with_no_label_keep_the_prevalence_of_those_with_one():
    X, y, _ = design(2000, shares=(0.9, 0.1), reference_error=0.03).sample(0)
    gaps = np.where(np.arange(2000) % 4, -1, y)
    right = rm.Prior(reference_accuracy=1)
    found, labelled = prevalence(fit(X, gaps, prior=right)), y[::4].mean()
    assert found.low < labelled < found.high
    assert found.standard_error > 0.8 * np.sqrt(labelled * (1 - labelled) / 500)


@pytest.mark.slow
def test_prediction_is_near_the_true_chance_and_curves_are_proper():
    study = design(3000, validation=1000).sample_validated(0)
    model = fit(study.X, study.y, truth=study.verified)
    slopes = np.linalg.solve([[1, 0.4], [0.4, 1]], [1.5, 1])
    true = expit((X - [0.75, 0.5]) @ slopes + np.log(3 / 7))
    assert np.abs(model.predict_proba(X)[:, 1] - true).mean() < 0.03
    curve = model.roc_curve(0)
    assert (np.diff(curve.specificity) >= 0).all() and (np.diff(curve.sensitivity) <= 0).all()
    assert np.interp(0.8, *curve[:2]) == pytest.approx(ndtr(1.5 - norm.ppf(0.8)), abs=0.04)
    assert model.optimal_thresholds()[0, 0] == pytest.approx(0.75, abs=0.3)
    assert model.score(X, Y, truth=TRUTH) > model.score(X, 1 - Y, truth=TRUTH)


@pytest.mark.parametrize(
    "measure",
    [
        rm.Youden(),
        rm.PartialAUC(0.8),
        rm.SensitivityAtSpecificity(0.9),
        rm.Specificity(2.2),
        rm.PositivePredictiveValue(1),
        rm.PositiveLikelihoodRatio(2),
        rm.Threshold("closest"),
    ],
    ids=repr,
)
def test_each_measure_holds_its_true_value(hundred, measure):
    result = hundred.confidence_interval(0.99, measure=measure)
    for row, true in zip(result, design().true_value(measure), strict=False):
        assert row.low < true < row.high
    assert result.n_failed == 0
    assert_allclose(hundred.evaluate(measure), result.estimates)


def test_clusters_widen_the_sampling_part_and_not_the_priors():
    """Five copies of each subject, as a cluster, are worth one."""
    X, y, _, verified, _ = design(300, validation=150).sample_validated(0)
    copies = np.c_[X, np.arange(300)].repeat(5, axis=0)
    for known, tolerance in [(verified, 0.2), (np.full(300, -1), 0.15)]:
        single = fit(X, y, truth=known)
        clustered = fit(copies, y.repeat(5), truth=known.repeat(5), cluster=2)
        for report in (
            lambda m: m.confidence_interval()[0],
            lambda m: m.reference_intervals().sensitivity,
        ):
            assert width(report(clustered)) == pytest.approx(width(report(single)), rel=tolerance)


@pytest.mark.slow
def test_a_sample_of_a_large_study_stands_for_it(monkeypatch):
    study = design(4000, validation=60).sample_validated(0)
    whole = fit(study.X, study.y, truth=study.verified).confidence_interval()
    monkeypatch.setattr("rocmix._models.conditional.imperfect.imputation._MOST_UNVERIFIED", 700)
    model = fit(study.X, study.y, truth=study.verified)
    assert model._model.imputation.n_rows < 800
    assert_allclose(limits(model.confidence_interval()), limits(whole), atol=0.012)


def test_no_verified_case_gives_a_wide_interval():
    X, y, truth = design(2000, shares=(0.98, 0.02), reference_error=0.02).sample(0)
    verified = np.where((np.arange(2000) % 60 == 0) & (truth == 0), 0, -1)
    result = fit(X, y, truth=verified).confidence_interval()
    assert result[0].low < roc_auc_score(truth, X[:, 0]) < result[0].high
    assert width(result[0]) > 0.25 and result.n_failed == 0


@pytest.mark.parametrize(
    ("reached", "stated", "message"),
    [
        (Y == 1, False, f"verified among {(Y == 0).sum()} subjects with the label 0"),
        (Y == 1, True, f"verified among {(Y == 0).sum()} subjects with the label 0"),
        (X[:, 1] > -0.6, True, "subjects with x1 below -0.59"),
    ],
)
def test_a_region_where_nobody_could_be_verified_is_named(reached, stated, message):
    verified = np.where(reached & (np.arange(600) % 2 == 0), TRUTH, -1)
    with pytest.warns(rm.ReliabilityWarning, match=message):
        fit(truth=verified, chances=0.5 * reached if stated else None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"truth": TRUTH[:100]}, "truth has 100. Give one entry for every row"),
        ({"truth": np.where(TRUTH, "ill", "well")}, "truth holds 'well'.*same labels as y"),
        ({"truth": TRUTH + 1}, "truth holds 2"),
        ({"truth": np.where(VERIFIED < 0, -1, 1 - VERIFIED)}, "label runs against the truth"),
        ({"truth": VERIFIED, "chances": np.zeros(600)}, "was verified, but its .* is 0"),
        ({"truth": VERIFIED, "chances": np.full(600, 16.7)}, "percentages, divide by 100"),
        ({"truth": VERIFIED, "chances": np.full(100, 0.2)}, "one probability for each row"),
        (
            {"truth": VERIFIED, "chances": np.where(VERIFIED < 0, np.nan, 0.2)},
            "missing in 500 rows",
        ),
        ({"truth": VERIFIED, "chances": ["a fifth"] * 600}, "in numbers"),
        ({"y": None, "truth": TRUTH}, "y is the fallible label"),
        ({"y": np.zeros(600)}, "only one class"),
        ({"classes": [0, 1, 2]}, "no usable subject the label 2"),
        ({"prior": rm.Prior(accuracy=(0.7, 0.9))}, "cannot use a prior on accuracy"),
    ],
)
def test_bad_input_gets_its_remedy(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**arguments)


def test_chances_that_do_not_add_up_and_a_shuffled_index_are_named(short_runs):
    with pytest.warns(rm.ReliabilityWarning, match="adds up to 300 subjects, but 100 were"):
        fit(truth=VERIFIED, chances=0.5)
    with pytest.warns(rm.ReliabilityWarning, match="X and truth have the same index"):
        fit(pd.DataFrame(X), truth=pd.Series(VERIFIED, index=np.arange(600)[::-1]))


def test_only_the_posterior_applies_and_a_longer_run_agrees(hundred):
    with pytest.raises(ValueError, match="use Posterior"):
        hundred.confidence_interval(method="bootstrap")
    longer = hundred.confidence_interval(method=rm.Posterior(4000, n_warmup=40, random_state=1))
    assert_allclose(limits(longer), limits(hundred.confidence_interval()), atol=0.015)


def test_a_pickle_gives_the_same_answers(hundred):
    twin = pickle.loads(pickle.dumps(hundred))
    assert text(twin.summary(measure=rm.Youden())) == text(hundred.summary(measure=rm.Youden()))
    assert_array_equal(twin.predict_proba(X), hundred.predict_proba(X))
    label = hundred.reference_intervals()
    assert text(pickle.loads(pickle.dumps(label))) == text(label)


@may_warn(SHORT_CHAINS)
def test_truth_and_chances_are_routed(short_runs):
    with sklearn.config_context(enable_metadata_routing=True):
        model = rm.ImperfectReferenceROC(random_state=0).set_score_request(truth=True)
        model.set_fit_request(truth=True, verification_probability=True)
        known = {"truth": VERIFIED, "verification_probability": STUDY.probability}
        folds = KFold(2, shuffle=True, random_state=0)
        pipeline = make_pipeline(StandardScaler(), model)
        run = cross_validate(
            pipeline, X, Y, cv=folds, params=known, return_estimator=True, error_score="raise"
        )
    assert sum(each[-1].n_verified_ for each in run["estimator"]) == 100
    assert run["estimator"][0][-1]._model.study.chances is not None
    assert (run["test_score"] > np.log(0.5)).all()


@pytest.mark.parametrize(
    "wrap", [lambda model: model, lambda model: make_pipeline(StandardScaler(), model)]
)
def test_simulate_passes_the_validation_sample(wrap, short_runs):
    lengths = [
        simulate(wrap(rm.ImperfectReferenceROC()), design(300, validation=n), 3, random_state=0)[
            0
        ].length
        for n in (0, 150)
    ]
    assert lengths[1] < 0.6 * lengths[0]


def test_a_checkpoint_tells_validation_samples_apart(tmp_path, short_runs):
    def run(share):
        chosen = design(100, validation=share)
        simulate(rm.ImperfectReferenceROC(), chosen, 1, checkpoint=tmp_path / "run.jsonl")

    run(0.3)
    with pytest.raises(ValueError, match="design"):
        run(0.4)


def test_simulated_errors_follow_the_tests_at_the_stated_rates():
    X, y, truth = design(100_000, reference_error=[[0.9, 0.1], [0.3, 0.7]]).sample(0)
    assert_allclose([y[truth == k].mean() for k in (0, 1)], [0.1, 0.7], atol=0.006)
    # A normal that is cut at c has the covariance φ(c) with its indicator.
    well = truth == 0
    index = norm.ppf((rankdata(rankdata(X[well], axis=0).sum(axis=1)) - 0.5) / well.sum())
    assert np.cov(index, y[well])[0, 1] == pytest.approx(0.5 * norm.pdf(norm.ppf(0.9)), rel=0.04)
    study = design(validation=lambda X, y: 0.1 + 0.5 * y).sample_validated(0)
    assert_array_equal(study.y, Y)
    assert_allclose(study.probability, 0.1 + 0.5 * Y)
    assert np.mean(study.verified[Y == 1] >= 0) == pytest.approx(0.6, abs=0.1)
    for options in ({"validation": 2.5}, {"error_correlation": 1}):
        with pytest.raises((ValueError, TypeError), match=next(iter(options))):
            design(**options)


@pytest.mark.slow
def test_a_design_from_a_fit_has_its_errors_and_its_verified_share():
    study = design(3000, validation=1500).sample_validated(0)
    found = datasets.from_model(fit(study.X, study.y, truth=study.verified))
    assert found.validation == 0.5 and found.error_correlation == pytest.approx(0.45, abs=0.1)
    assert_allclose(found.reference_error, [[0.85, 0.15], [0.15, 0.85]], atol=0.03)


@pytest.mark.slow
def test_semiparametric_roc_says_what_it_assumes_and_shows_the_other_answer(alone):
    ranks = rm.SemiparametricROC(random_state=0).fit(X, Y)
    summary = ranks.summary()
    assert "errors are independent of the tests" in text(summary.intervals)
    assert_allclose(
        limits(summary.dependent_errors), limits(alone.confidence_interval()), atol=0.03
    )
    assert f"{summary.dependent_errors[0].low:.3f}" in text(summary).split("Dependent errors")[1]
    exact = rm.SemiparametricROC(reference="exact", random_state=0).fit(X, VERIFIED).summary()
    assert exact.dependent_errors is None and "independent" not in text(exact.intervals)


def test_verification_biased_vus_takes_known_chances():
    chances = 0.1 + 0.8 * expit(2 * TRUTH - 1 + X[:, 0] / 2)
    verified = np.random.default_rng(0).random(600) < chances
    y, weights = np.where(verified, TRUTH, -1), verified / chances
    model = rm.VerificationBiasedVUS(correction="ipw").fit(X, y, verification_probability=chances)
    weighted = [roc_auc_score(TRUTH, column, sample_weight=weights) for column in X.T]
    assert_allclose(model.vus_, weighted)
    assert model.score(X, y, verification_probability=chances) == pytest.approx(np.mean(weighted))
    with pytest.raises(ValueError, match="only correction='spe' and 'ipw'"):
        model.set_params(correction="msi").fit(X, y, verification_probability=chances)

    model.set_params(correction="spe").fit(X, y, verification_probability=chances)
    assert model.weights_[1] == pytest.approx(0.3, abs=0.04)
    assert rm.VerificationBiasedVUS().fit(X, y).weights_[1] > 0.36
    errors = [model.confidence_interval(method=m)[0].standard_error for m in ("delta", "jackknife")]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    assert "the probabilities that the study set" in model.summary().methods


def test_with_everybody_verified_the_labels_accuracy_has_jeffreys_posterior():
    truth = np.repeat([0, 1], [40, 12])
    y = np.where(np.arange(52) < 4, 1, truth)
    x = np.random.default_rng(0).normal(truth)[:, None]
    confusion = fit(x, y, truth=truth)._label_fit.confusion
    for k, (right, wrong) in enumerate([(36, 4), (12, 0)]):
        expected = (wrong + 0.5) / (right + wrong + 1)
        assert 1 - confusion[:, k, k].mean() == pytest.approx(expected, rel=0.08)
