"""`LatentClassROC` with covariates of the prevalence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, SHORT_CHAINS, expects, limits, may_warn, text
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from benchmarks.proofs import covariates as proof
from rocmix._factors import covariates
from rocmix._models.latent.latent_class import posterior

SHORT = rm.Posterior(400, n_chains=20, n_warmup=30)
KNOWN_RATES = rm.Prior(sensitivity=0.8, specificity=0.9)


def study(size=400):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(5, 65, size), "sex": rng.choice(["f", "m"], size)})
    X["village"] = np.arange(size) % 3
    true = rng.random(size) < expit(0.04 * X.age + 0.7 * (X.sex == "m") + 0.5 * X.village - 2.5)
    for name, rates in {"a": (0.8, 0.1), "b": (0.9, 0.15), "c": (0.7, 0.05)}.items():
        X[name] = 1 * (rng.random(size) < np.where(true, *rates))
    return X, 1 * true.to_numpy()


X, TRUE = study()
NUMBERS = np.column_stack([X.age, X.sex == "m", X.village == 1, X.village == 2])


def fit(frame=X, y=None, weights=None, **options):
    usual = {"covariates": ["age", "sex"], "population": "village", "dependence": "none"}
    return rm.LatentClassROC(random_state=0, n_init=4, **usual | options).fit(frame, y, weights)


@pytest.fixture(scope="module")
def model():
    return fit()


@expects("Dropped 4 of 319", "agree too little")
@may_warn("Another optimum")
def test_cheating_matches_polca():
    path = SHARED / "data" / "latent" / "cheating.csv"
    if not path.exists():
        pytest.skip("The study is not here.")
    fitted = fit(pd.read_csv(path), covariates="GPA", population=None)
    assert_allclose(fitted.log_likelihood_, -429.6384, atol=1e-4)
    assert_allclose(fitted.weights_[1], 0.1781, atol=1e-4)
    assert_allclose(fitted.sensitivity_, [0.5611, 0.5142, 0.2150, 0.4075], atol=1e-4)
    assert_allclose(fitted.specificity_, [0.9903, 0.9647, 0.9655, 0.8257], atol=1e-4)
    ratio = fitted.covariate_intervals(method="delta")["GPA"]
    intercept = logit(fitted._prevalence_at("GPA", [0], method="delta").estimates[0])
    assert_allclose([intercept, np.log(ratio.estimate)], [0.1134, -0.8425], atol=2e-4)

    # poLCA inverts the scores' outer products. Delta's sandwich has them between two Hessians.
    inner = fitted._model
    point, (term,) = inner.optima[0], inner.terms
    steps = 1e-5 * np.eye(len(point))
    up, down = (inner.objective.row_log_likelihoods(point + s * steps) for s in (1, -1))
    scores = (up - down) / 2e-5
    covariance = np.linalg.inv((scores * inner.study.counts) @ scores.T)[np.ix_([0, -1], [0, -1])]
    units = np.array([[1, -term.centre / term.scale], [0, 1 / term.scale]])
    assert_allclose(np.sqrt(np.diag(units @ covariance @ units.T)), [0.510, 0.281], atol=1e-3)
    assert_allclose(ratio.standard_error / ratio.estimate, 0.281, rtol=0.1)


@expects("Delta fits each prevalence alone")
def test_with_every_class_known_it_is_logistic_regression():
    fitted = fit(y=TRUE)
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10).fit(NUMBERS, TRUE)
    design = np.column_stack([NUMBERS, np.ones(len(X))])
    p = peer.predict_proba(NUMBERS)[:, 1]
    bread = np.linalg.inv((design.T * p * (1 - p)) @ design)
    errors = np.sqrt(np.diag(bread @ (design.T * (TRUE - p) ** 2) @ design @ bread))[:2]

    result = fitted.covariate_intervals(method="delta")
    assert result.names == ("age", "sex = m")
    expected = peer.coef_[0, :2, None] + np.outer(errors, [0, -1.96, 1.96])
    assert_allclose(np.log(limits(result)[:, :3]), expected, rtol=5e-3)
    assert result["age"].pvalue() < 0.001 < result["sex = m"].pvalue(result.estimates[1] * 1.1)

    # The prevalence and its error are those of a proportion, through the fit and the covariates.
    prevalence = fitted.confidence_interval(method="delta", measure=rm.Prevalence())[0]
    assert_allclose(prevalence.estimate, TRUE.mean(), atol=1e-6)
    assert_allclose(prevalence.standard_error, TRUE.std() / np.sqrt(len(X)), rtol=3e-3)
    margins = [peer.predict_proba(NUMBERS * [0, 1, 1, 1] + [a, 0, 0, 0])[:, 1] for a in (10, 50)]
    curve = fitted._prevalence_at("age", [10, 50], method="delta")
    assert_allclose(curve.estimates, np.mean(margins, axis=1), atol=1e-5)


@expects("There is a stated prior")
def test_one_test_of_known_accuracy_corrects_each_group():
    fitted = fit(X[["a", "sex"]], covariates="sex", population=None, prior=KNOWN_RATES)
    corrected = (X.groupby("sex").a.mean().to_numpy() - 0.1) / 0.7  # Rogan and Gladen
    ratio = fitted.covariate_intervals(method="delta")[0].estimate
    assert_allclose(np.log(ratio), np.diff(logit(corrected)), atol=1e-4)
    new = pd.DataFrame({"a": [1, 1, np.nan, 1], "sex": ["f", "m", "m", None]})
    before = np.append(corrected, (X.a.mean() - 0.1) / 0.7)
    after = 0.8 * before / (0.8 * before + 0.1 * (1 - before))
    expected = [*after[:2], before[1], after[2]]
    assert_allclose(fitted.predict_proba(new)[:, 1], expected, atol=1e-4)
    assert_allclose(fitted.evaluate(rm.PositivePredictiveValue()), after[2], atol=1e-4)


@expects("Delta fits each prevalence alone")
def test_units_counts_and_pickles(model):
    ratios = model.covariate_intervals(method="delta").estimates
    other = fit(X.assign(age=2000 - X.age / 10), weights=np.full(len(X), 2))
    found = pickle.loads(pickle.dumps(other)).covariate_intervals(method="delta").estimates
    assert_allclose(found, ratios ** np.array([-10, 1]), rtol=1e-4)
    assert_allclose(model.score(X) * len(X), model.log_likelihood_)
    assert_allclose(model.aic(X), 2 * (3 + 6 + 2) - 2 * model.log_likelihood_)


def test_swapped_classes_change_the_coefficients_sign(model):
    inner = model._model
    point = inner.optima[0]
    swapped = np.concatenate([-point[:3], point[6:9], point[3:6], -point[9:]])
    classes = inner.classes_at(swapped[None], inner.study.counts[None])
    for name in ("slopes", "intercepts", "by_population", "rates"):
        assert_allclose(getattr(classes, name), getattr(inner.fitted, name))


@pytest.mark.parametrize("case", proof.CASES, ids=str)
def test_gradients(case, monkeypatch):
    monkeypatch.setattr(posterior, "_FEW_RESULTS", 0)  # differences need double precision
    monkeypatch.setattr(covariates, "_CELL_WIDTH", 1e-6)
    inner = proof.fit(case, 0)._model
    target = inner.target()
    rng = np.random.default_rng(0)
    point = inner.start_chains(target, 1, rng)
    steps = 1e-5 * np.eye(point.shape[1])
    up, down = (target.log_density(point + sign * steps) for sign in (1, -1))
    assert_allclose(target.gradient(point)[0], (up - down) / 2e-5, atol=1e-4)
    weights = rng.random((1, len(inner.study.counts)))
    up, down = (inner.objective(point + sign * steps, weights)[0] for sign in (1, -1))
    assert_allclose(inner.objective(point, weights)[1][0], (up - down) / 2e-5, atol=1e-6)


def test_cells_of_rows_steer_as_the_rows_do(model):
    target = model._model.target()
    point = model._model.optima[:1]
    steps = 0.02 * np.eye(point.shape[1])
    slopes = (target.log_density(point + steps) - target.log_density(point - steps)) / 0.04
    factor, counts = target.cells
    assert counts.size < len(X)
    prevalences = factor.prevalences(*target.coefficients(point), counts)[0]
    assert_allclose(prevalences[0], model.population_weights_[:, 1], atol=3e-4)
    assert_allclose(target.gradient(point)[0], slopes, atol=0.2)  # a score's SD is about 4


@pytest.mark.slow
@pytest.mark.parametrize("case", proof.CASES[:3], ids=str)
def test_the_posterior_is_the_exact_one(case):
    assert np.abs(proof.z_scores(case, 100_000, 2000, seed=0)).max() < 4


@pytest.mark.slow
@expects("There is a stated prior")
@may_warn(SHORT_CHAINS)
def test_copies_within_clusters_add_nothing():
    options = {"population": None, "covariates": "age", "prior": KNOWN_RATES}
    copies = pd.concat([X[["a", "age"]].assign(person=X.index)] * 4)
    for method, rtol in (("delta", 0.02), ("posterior", 0.15)):
        plain, clustered = (
            np.log(limits(each.covariate_intervals(method=method))[0, 1:3])
            for each in (fit(X[["a", "age"]], **options), fit(copies, cluster="person", **options))
        )
        assert_allclose(np.diff(clustered), np.diff(plain), rtol=rtol)


@expects("Delta fits each prevalence alone")
def test_survey_weights_act_as_counts_in_the_estimate():
    weights = 1 + X.a + (X.age > 30)
    survey = fit(X.assign(w=weights), survey_weight="w").covariate_intervals(method="delta")
    counted = fit(weights=weights).covariate_intervals(method="delta")
    assert_allclose(survey.estimates, counted.estimates, rtol=1e-4)
    assert (np.diag(survey.covariance) > 1.5 * np.diag(counted.covariance)).all()


@expects("Delta fits each prevalence alone")
def test_subgroups_may_cut_across_populations():
    fitted = fit(y=TRUE, subgroup="sex")
    groups = fitted.subgroup_intervals(method="delta", measure=rm.Prevalence())
    found = [groups[sex][0].estimate for sex in "fm"]
    assert_allclose(found, [TRUE[X.sex == sex].mean() for sex in "fm"], atol=1e-5)
    areas = fitted.subgroup_intervals(method="delta")  # sex is constant in each group's own fit
    men = X.sex == "m"
    assert_allclose(
        areas["m"].estimates, rm.EmpiricalROC().fit(X[men][list("abc")], TRUE[men]).auc_, atol=1e-4
    )


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
def test_the_default_with_a_continuous_test():
    frame = X.assign(c=TRUE * 2 + np.random.default_rng(1).normal(size=len(X)))
    fitted = rm.fit_study(
        frame, list("abc"), covariates=["age", "sex"], population="village", random_state=0
    )
    for row, true in zip(fitted.covariate_intervals(), np.exp([0.04, 0.7]), strict=True):
        assert row.low < true < row.high
    assert fitted.population_intervals().chance_free is None
    untested = frame[list(fitted.feature_names_in_)][:2].assign(a=np.nan, b=np.nan, c=np.nan)
    young, old = fitted.predict_proba(untested.assign(age=[5, 65], sex="f", village=1))[:, 1]
    assert_allclose([young, old], expit([-1.8, 0.6]), atol=0.12)


@pytest.mark.slow
@may_warn(SHORT_CHAINS)
def test_the_summary_states_the_model(model):
    words = text(model.summary(method=SHORT))
    for part in ("linear in age and sex", "each slope beta[t] Normal(0, SD 2.5)", "[sex = m]"):
        assert part in words
    words = text(model.covariate_intervals(method=SHORT))
    assert "one unit more of age, and against sex = f" in words
    assert "above 1 for a covariate" in words


@may_warn("agree too little|Another optimum")
def test_fit_study_takes_latent_classes_for_covariates_without_a_diagnosis():
    noise = np.random.default_rng(0).normal(size=(len(X), 3))
    frame = X.assign(**dict(zip("abc", (2 * TRUE[:, None] + noise).T, strict=True)))
    fitted = rm.fit_study(frame, list("abc"), covariates="age", dependence="none", n_init=2)
    assert fitted.covariate_intervals(method="delta").names == ("age",)


def test_a_gap_drops_its_row_and_a_panel_needs_no_covariates():
    with pytest.warns(UserWarning, match=r"Dropped 3 of 400 rows .* covariate \('age': 3\)"):
        assert fit(X.assign(age=X.age.mask(X.index < 3))).n_samples_ == 397
    panel = X.index < 100
    frame = X.assign(age=X.age.mask(panel), sex=X.sex.mask(panel), village=X.village.mask(panel))
    options = {"covariates": ["age", "sex"], "population": "village", "dependence": "none"}
    known = np.where(panel, TRUE, -1)
    fitted = rm.fit_study(
        frame.assign(y=known), list("abc"), truth="y", reference="panel", **options
    )
    assert_allclose(fitted.log_likelihood_, fit(y=known, reference="panel").log_likelihood_)


@expects("'rare' all but separates the classes")
def test_separation_is_named():
    rare = (TRUE == 1) & (X.index < 40)
    fit(X.assign(rare=rare), TRUE, covariates=["age", "sex", "rare"])


@pytest.mark.parametrize(
    ("extra", "options", "words"),
    [
        (1, {}, "'extra' is 1 for every subject"),
        (X.age * 12, {}, r"'extra' is collinear with \['age', 'sex = m'\]"),
        (X.village**2, {}, "same for all subjects of a population.*cluster="),
        ([f"p{i}" for i in X.index], {}, "has 400 categories"),
        (X.age**2, {"n_classes": 3}, "covariates need two classes"),
        (X.age**2, {"prior": rm.Prior(prevalence=(0.1, 0.5))}, "a prior cannot state it"),
        (X.village, {"population": "extra"}, "both covariates and population"),
    ],
)
def test_refusals(extra, options, words):
    with pytest.raises(ValueError, match=words):
        fit(X.assign(extra=extra), covariates=["age", "sex", "extra"], **options)


def test_what_is_not_there_is_refused(model):
    with pytest.raises(ValueError, match="not identified"):  # the logistic shape is not trusted
        fit(X[["a", "b", "age"]], covariates="age", population=None)
    with pytest.raises(ValueError, match="One unit of 'age' is so far beyond its spread"):
        fit(X.assign(age=X.age / 1e7)).covariate_intervals(method="delta")
    with pytest.raises(ValueError, match="There are no covariates"):
        fit(X.drop(columns=["age", "sex"]), covariates=None).covariate_intervals()
    with pytest.raises(ValueError, match="'sex'"):
        model.predict_proba(X.assign(sex="x"))
    with pytest.raises(ValueError, match="a category of 'sex' that no subject had"):
        fit(X.drop(columns="village"), population=None).predict(
            X.drop(columns="village").assign(sex="x")
        )
