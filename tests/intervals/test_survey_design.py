"""A survey keeps its design when rows are lost, and says when few units hold a class."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import rocmix as rm

ROLES = {"survey_weight": "w", "strata": "stratum", "cluster": "psu"}


def survey(n_strata=6, n_units=5, size=12):
    rng, unit = np.random.default_rng(0), np.arange(n_strata * n_units).repeat(size)
    y = (rng.random(len(unit)) < 0.2 + 0.5 * (unit // n_units % 2)).astype(int)
    table = {
        "a": rng.normal(1.2 * y + rng.normal(0, 0.4, unit.max() + 1)[unit]),
        "w": rng.uniform(1, 3, len(unit)) + y,
        "stratum": unit // n_units,
        "psu": unit % n_units,
    }
    return pd.DataFrame(table), y


X, Y = survey()
# A whole stratum, two units of two others, and some scattered rows.
LOST = ((X.stratum == 0) | (X.stratum.isin([1, 3]) & (X.psu > 2)) | (X.index % 17 == 0)).to_numpy()
LOSSES = {  # the table, further settings, and sample_weight
    "no result": (X.assign(a=X.a.mask(LOST)), {}, None),
    "no result or weight": (X.assign(a=X.a.mask(LOST), w=X.w.mask(LOST)), {}, None),
    "a code": (X.assign(a=X.a.mask(LOST, -99)), {"missing_codes": [-99]}, None),
    "a weight of 0": (X.assign(w=X.w.mask(LOST, 0)), {}, None),
    "a count of 0": (X, {}, 1.0 * ~LOST),
}


def fit(estimator, X, y, sample_weight=None, **settings):
    """Fit with the columns that the settings leave a role. Lost rows are expected."""
    roles = ROLES | settings
    X = X.drop(columns=[name for role, name in ROLES.items() if roles[role] is None])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped|Left out")
        return clone(estimator).set_params(random_state=0, **roles).fit(X, y, sample_weight)


def share_scores(w):
    """Each row's term in the linearised prevalence."""
    return w * (Y - w @ Y / w.sum()) / w.sum()


def area_scores(w):
    """Each row's term in the linearised AUC."""
    cases, controls = w * Y / (w @ Y), w * (1 - Y) / (w @ (1 - Y))
    above = X.a.to_numpy()[:, None] > X.a.to_numpy()
    area = cases @ above @ controls
    return cases * (above @ controls - area) + controls * (cases @ above - area)


def linearised(scores, strata, units):
    """Return the standard error and the degrees of freedom, with every unit of the file."""
    totals = pd.Series(scores).groupby([np.asarray(strata), np.asarray(units)]).sum()
    variance = totals.groupby(level=0).agg(lambda own: len(own) * own.var()).sum()
    return variance**0.5, len(totals) - len(np.unique(strata))


def quantile(interval):
    return (interval.high - interval.estimate) / interval.standard_error


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("without", [(), ("cluster",), ("strata", "cluster"), ("survey_weight",)])
def test_lost_rows_leave_the_design_whole(loss, without):
    table, settings, counts = LOSSES[loss]
    if "survey_weight" in without and loss == "a weight of 0":
        table = LOSSES["no result"][0]
    model = fit(rm.EmpiricalROC(), table, Y, counts, **settings, **dict.fromkeys(without))
    w = ~LOST * (1.0 if "survey_weight" in without else X.w.to_numpy())
    design = X.stratum * ("strata" not in without), X.index if "cluster" in without else X.psu
    for measure, scores in ((None, area_scores), (rm.Prevalence(), share_scores)):
        error, df = linearised(scores(w), *design)
        found = model.confidence_interval(method="delta", measure=measure)[0]
        assert found.standard_error == pytest.approx(error, rel=1e-5)
        assert quantile(found) == pytest.approx(stats.t.ppf(0.975, df), rel=1e-5)


@pytest.mark.parametrize("cluster", ["psu", None])
@pytest.mark.parametrize("method", ["jackknife", "bootstrap", "posterior"])
def test_every_strategy_keeps_the_design(method, cluster):
    lost = (X.psu < 2).to_numpy()
    model = fit(rm.EmpiricalROC(), X.assign(a=X.a.mask(lost)), Y, cluster=cluster)
    scores, units = share_scores(X.w.to_numpy() * ~lost), X.psu if cluster else X.index
    error, df = linearised(scores, X.stratum, units)
    found = model.confidence_interval(method=method, measure=rm.Prevalence())
    assert f"{df} degrees of freedom" in " ".join(found.notes)
    assert found[0].standard_error == pytest.approx(error, rel=0.06)


@pytest.mark.parametrize("column", ["a", "w"])
@pytest.mark.parametrize(("units", "error"), [([0, 1, 2], 0.110), ([0, 2], 0.2475)])
def test_two_small_strata(column, units, error):
    """With three units it is the value of R's survey. With two, it is 0.175 √2."""
    y = (np.arange(10) < np.array([8, 7, 5, 1, 2, 5])[:, None]).ravel().astype(int)
    unit = np.arange(6).repeat(10)
    table = pd.DataFrame({"a": y + np.sin(np.arange(60)), "w": 1.0})
    table = table.assign(stratum=unit // 3, psu=unit % 3)
    table.loc[table.psu == 2, column] = np.nan if column == "a" else 0
    kept = table.psu.isin(units).to_numpy()
    model = fit(rm.EmpiricalROC(), table[kept], y[kept])
    with pytest.warns(rm.ReliabilityWarning):
        found = model.confidence_interval(method="delta", measure=rm.Prevalence())
    assert found[0].standard_error == pytest.approx(error, abs=5e-4)
    assert f"{2 * len(units) - 2} degrees of freedom" in " ".join(found.notes)


@pytest.mark.parametrize("method", ["delta", "jackknife"])
def test_subgroups_keep_the_design(method):
    sex = X.index.to_numpy() % 2
    model = fit(rm.EmpiricalROC(), LOSSES["no result"][0].assign(sex=sex), Y, subgroup="sex")
    found = model.subgroup_intervals(method=method, measure=rm.Prevalence())
    men, women = (share_scores(X.w.to_numpy() * ~LOST * (sex == g)) for g in (0, 1))
    for row, scores in ((found[0][0], men), (found[0, 1][0], men - women)):
        error, df = linearised(scores, X.stratum, X.psu)
        assert row.standard_error == pytest.approx(error, rel=1e-5 if method == "delta" else 0.03)
        assert quantile(row) == pytest.approx(stats.t.ppf(0.975, df))


def test_a_gap_in_a_covariate_is_like_a_tiny_weight():
    table, partly = X.assign(age=np.cos(X.index)), np.where(X.index % 3, Y, -1)
    estimator = rm.VerificationBiasedVUS(covariates=["age"])
    gaps = fit(estimator, table.assign(age=table.age.mask(LOST)), partly)
    tiny = fit(estimator, table.assign(w=X.w.mask(LOST, 1e-9)), partly)
    found, wanted = (
        model.confidence_interval(method="delta", measure=rm.Prevalence())[0]
        for model in (gaps, tiny)
    )
    assert_allclose([found.low, found.high], [wanted.low, wanted.high], atol=1e-3)


PARTLY = np.where(np.arange(len(Y)) % 4, Y, -1)
ESTIMATORS = [
    (rm.VerificationBiasedVUS(), False, PARTLY),
    (rm.VerificationBiasedOrdinalVUS(), True, PARTLY),
    (rm.GaussianMixtureROC2(diagnose=False), False, PARTLY),
    (rm.SemiparametricROC(reference="exact"), False, PARTLY),
    (rm.ImperfectReferenceROC(prior=rm.Prior(reference_accuracy=1)), False, Y),
    (rm.LatentClassROC(dependence="none"), True, PARTLY),
]


@pytest.mark.parametrize(("estimator", "rated", "y"), ESTIMATORS)
def test_every_estimator_keeps_the_design(estimator, rated, y, short_runs):
    """The strata differ so much that leaving the emptied units out would shrink the error."""
    lost = (X.psu < 2).to_numpy()
    table = X.assign(a=np.digitize(X.a, [0, 1])) if rated else X
    errors = []
    for own, rows in ((table.assign(w=X.w.mask(lost, 0)), slice(None)), (table[~lost], ~lost)):
        found = fit(estimator, own, y[rows]).confidence_interval(
            method="delta" if "Verification" in type(estimator).__name__ else "auto",
            measure=rm.Prevalence(),
        )
        errors.append(found[0].standard_error)
        assert f"{12 if len(errors) == 2 else 24} degrees of freedom" in " ".join(found.notes)
    wanted = linearised(share_scores(X.w.to_numpy() * ~lost), X.stratum, X.psu)[0]
    assert errors[0] > errors[1] and 0.9 * wanted < errors[0] < 1.4 * wanted


def test_rows_with_no_place_in_the_design_and_empty_cells_add_no_unit():
    def found(*data, **settings):
        model = fit(rm.EmpiricalROC(), *data, **settings)
        return model.confidence_interval(method="delta")[0].high

    blank = pd.DataFrame({"stratum": [np.nan, -5, 1], "psu": [7, np.nan, np.nan], "w": 0})
    longer = pd.concat([X, blank.assign(a=[1, np.nan, 2])], ignore_index=True)
    assert found(longer, np.r_[Y, 0, 0, 0]) == pytest.approx(found(X, Y), rel=1e-10)
    counts = X.index.to_numpy() % 3
    rows = X.index.repeat(counts)
    assert found(X, Y, counts, cluster=None) == pytest.approx(
        found(X.loc[rows], Y[rows], cluster=None), rel=1e-10
    )


def test_one_unit_with_results_is_refused():
    with pytest.raises(ValueError, match="same cluster"):
        fit(rm.EmpiricalROC(), X.assign(a=X.a.where((X.stratum == 1) & (X.psu == 0))), Y)


UNIT = (5 * X.stratum + X.psu).to_numpy()


def equal_units(rows):
    sizes = X.w[rows].groupby(UNIT[rows]).sum()
    return sizes.sum() ** 2 / (sizes**2).sum()


@pytest.mark.parametrize("holding", [(5, 17), (5, 17, 28)])
def test_cases_in_few_units_widen_the_limits_and_warn(holding):
    y = Y * np.isin(UNIT, holding)
    model, effective = fit(rm.EmpiricalROC(), X, y), equal_units(y == 1)
    df = max(effective - 1, 1)
    for method in ("auto", "jackknife", "bootstrap", "posterior"):
        with pytest.warns(rm.ReliabilityWarning, match=f"only {effective:.1f} equal clusters"):
            summary = model.summary(method=method)
        assert f"Student's t on {round(df, 1):g} degrees" in " ".join(summary.methods.split())
    with pytest.warns(rm.ReliabilityWarning, match="equal clusters"):
        found = model.confidence_interval(0.5, method="delta")[0]
    assert quantile(found) == pytest.approx(stats.t.ppf(0.75, df))


def test_cases_in_one_unit_are_refused():
    with pytest.raises(ValueError, match="wholly in one cluster of 'psu'"):
        fit(rm.EmpiricalROC(), X, Y * (UNIT == 5)).confidence_interval()


def test_a_subgroup_in_few_units_leaves_the_others_their_degrees_of_freedom():
    group = np.where(np.isin(UNIT, [5, 17, 28]), "few", np.where(X.index % 2, "odd", "even"))
    table = X.assign(b=X.a + np.sin(X.index), group=group)
    model = fit(rm.EmpiricalROC(), table, Y, subgroup="group")
    effective = min(equal_units((group == "few") & (k == Y)) for k in (0, 1))
    with pytest.warns(rm.ReliabilityWarning, match=rf"In few: .* only {effective:.1f} equal"):
        found = model.subgroup_intervals(0.5, method="delta")
    few, others = stats.t.ppf(0.75, [effective - 1, 24])
    for result in (found["few"], found["few", "odd"]):
        assert quantile(result["b"]) == pytest.approx(few)
    for result in (found["odd"], found["even", "odd"], found.adjusted):
        assert quantile(result["b"]) == pytest.approx(others)
    ratio = found.ratio("few", "odd")["a"]
    assert np.log(ratio.high / ratio.estimate) == pytest.approx(
        few * ratio.standard_error / ratio.estimate
    )


def test_a_panel_does_not_hide_that_few_units_have_results(short_runs):
    sera = X.assign(a=(X.a + 3 * Y).where(X.stratum == 1))
    controls = pd.DataFrame({"a": np.random.default_rng(0).normal(size=300)})
    estimator = rm.GaussianMixtureROC2(reference="panel", diagnose=False)
    model = fit(estimator, pd.concat([sera, controls]), np.r_[np.full(360, -1), np.zeros(300)])
    with pytest.warns(rm.ReliabilityWarning, match=r"only 5\.0 equal clusters"):
        found = model.confidence_interval(method="delta", measure=rm.Prevalence())
    assert "6 strata of stratum and 30 units of psu: 24 degrees" in " ".join(found.notes)


def texts(estimator, table, y, **known):
    """Return all that a fit and its summary say."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = clone(estimator).set_params(random_state=0, **ROLES).fit(table, y, **known)
            summary = model.summary()
            said = [str(summary), summary.methods]
        except ValueError as error:
            said = [str(error)]
    return " ".join(" ".join([*said, *(str(each.message) for each in caught)]).split())


RATING, SOME = np.digitize(X.a, [0, 1]), X.index.to_numpy() % 40 == 0
LOW, HIGH = (X.a < 0).to_numpy(), (X.a > 1).to_numpy()
CONTROLS = (Y == 0) & (X.index % 4 == 0)


@pytest.mark.parametrize(
    ("estimator", "table", "y", "known", "wanted"),
    [
        (rm.EmpiricalROC(), X, PARTLY, {}, "but 90 of 360 subjects have none"),
        (
            rm.VerificationBiasedOrdinalVUS(),
            X.assign(a=RATING),
            np.where(LOW, -1, Y),
            {},
            f"among {LOW.sum()} subjects",
        ),
        (
            rm.VerificationBiasedOrdinalVUS(),
            X.assign(a=RATING),
            np.where(LOW & ~SOME, -1, Y),
            {},
            f"sparse: {(LOW & SOME).sum()} of the {LOW.sum()} subjects",
        ),
        (
            rm.VerificationBiasedVUS(),
            X.assign(a=RATING),
            np.where(LOW & ~SOME, -1, Y),
            {},
            f"sparse: {(LOW & SOME).sum()} of the {LOW.sum()} subjects",
        ),
        (
            rm.VerificationBiasedVUS(),
            X,
            np.where(LOW, -1, Y),
            {"verification_probability": np.where(LOW, 0.001, 1)},
            f"near 0 for {LOW.sum()} of the subjects",
        ),
        (
            rm.ImperfectReferenceROC(),
            X,
            Y,
            {"truth": np.where(HIGH, Y, -1), "verification_probability": 1.0 * HIGH},
            f"among {(~HIGH).sum()} subjects",
        ),
        (
            rm.GaussianMixtureROC2(classes=[0, 1], diagnose=False),
            X.assign(a=X.a + 3 * Y),
            np.where(CONTROLS, 0, -1),
            {},
            f"none of the {CONTROLS.sum()} is in class",
        ),
        (
            rm.GaussianMixtureROC2(detection_limits={"a": (0, None)}, diagnose=False),
            X.assign(a=X.a.clip(0)),
            Y,
            {},
            f"Those ({LOW.sum()} of a) are known only",
        ),
    ],
)
def test_messages_count_subjects_and_not_weights(estimator, table, y, known, wanted, short_runs):
    said = texts(estimator, table, y, **known)
    assert wanted in said and not re.search(r"\d\.\d+ (of|subjects|verified)\b", said)


def test_a_pattern_in_one_unit_is_left_out_and_the_others_keep_the_design():
    age = np.where(UNIT == 5, 2, np.where(X.psu < 2, 0, 1))
    table = X.assign(a=RATING, age=age)
    model = fit(rm.VerificationBiasedOrdinalVUS(covariates=["age"]), table, Y)
    with pytest.warns(rm.ReliabilityWarning, match="a class lies in one primary unit"):
        found = model.pattern_intervals(method="delta", measure=rm.Prevalence())
    wanted = linearised(share_scores(X.w.to_numpy() * (age == 1)), X.stratum, X.psu)[0]
    assert list(found) == [(0,), (1,)]
    assert found[(1,)][0].standard_error == pytest.approx(wanted, rel=1e-5)


def test_a_mixtures_criteria_use_the_weights():
    table = X.assign(a=X.a + 2 * Y)
    model = fit(rm.GaussianMixtureROC2(diagnose=False), table, None)
    sds = np.sqrt(model.covariances_.ravel())
    densities = stats.norm.pdf(table[["a"]], model.means_.ravel(), sds) @ model.weights_
    mean = np.average(np.log(densities), weights=X.w)
    assert model.score(table) == pytest.approx(mean) != pytest.approx(np.log(densities).mean())
    assert model.aic(table.assign(w=1000 * X.w)) == pytest.approx(-720 * mean + 2 * 5)
    assert model.bic(table) == pytest.approx(-720 * mean + 5 * np.log(360))
    # One unit can be scored, and rows that are left out count for nothing.
    one = UNIT == 5
    assert model.score(table[one]) == pytest.approx(
        np.average(np.log(densities[one]), weights=X.w[one])
    )
    assert model.bic(table, 1 * ~LOST) == pytest.approx(model.bic(table[~LOST]))
    for lost in (table.assign(w=X.w.mask(LOST, 0)), table.assign(a=table.a.mask(LOST))):
        with pytest.warns(UserWarning, match=f"(Left out|Dropped) {LOST.sum()}"):
            assert model.bic(lost) == pytest.approx(model.bic(table[~LOST]))
    with pytest.raises(ValueError, match="'w' is missing in row 0"):
        model.score(table.assign(w=X.w.mask(LOST)))


def test_a_panel_is_scored_with_weights_of_1():
    sera, controls = X.assign(a=X.a + 3 * Y), pd.DataFrame({"a": np.sin(np.arange(40))})
    both = pd.concat([sera, controls])
    estimator = rm.GaussianMixtureROC2(reference="panel", diagnose=False)
    model = fit(estimator, both, np.r_[np.full(360, -1), np.zeros(40)])
    assert model.score(both) == pytest.approx(
        0.9 * model.score(sera) + 0.1 * model.score(both[360:])
    )


@pytest.mark.parametrize(("estimator", "rated", "y"), [(rm.EmpiricalROC(), False, Y), *ESTIMATORS])
def test_every_score_takes_whole_weights_as_repeats(estimator, rated, y, short_runs):
    table = X.assign(a=RATING if rated else X.a, w=1 + 3 * (X.a > 1) + Y)
    model, rows = fit(estimator, table, y), X.index.repeat(table.w)
    repeated = model.score(table.loc[rows].assign(w=1), y[rows])
    # A correction is fitted afresh, with a penalty that depends a little on the number of subjects.
    unweighted = model.score(table.assign(w=1), y)
    assert abs(model.score(table, y) - repeated) < 0.02 * abs(unweighted - repeated)


def test_a_missing_code_in_the_weights_leaves_the_design_whole():
    table = X.assign(w=X.w.mask(LOST, 999))
    model = fit(rm.EmpiricalROC(), table, Y, missing_codes={"w": [999]})
    wanted = linearised(area_scores(X.w.to_numpy() * ~LOST), X.stratum, X.psu)[0]
    assert model.confidence_interval(method="delta")[0].standard_error == pytest.approx(wanted)


def test_the_summary_counts_subjects_with_no_weight_in_their_classes():
    lost = (Y == 1) & (X.index % 2 == 0)  # by design, so that it is not called lopsided
    with pytest.warns(UserWarning, match="Left out"):
        model = rm.EmpiricalROC(**ROLES).fit(X.assign(w=X.w.mask(lost, 0)), Y)
    summary = model.summary()
    assert f"{lost.sum()} dropped for a missing value or a survey weight of 0" in str(summary)
    assert re.search(rf"\npositive +{Y.sum() - lost.sum()} +{lost.sum()}\n", str(summary))
    assert "or a survey weight of 0" in summary.methods


@pytest.mark.parametrize("subgroup", ["sex", ["sex", "site"]])
@pytest.mark.parametrize(
    ("column", "code"),
    [("stratum", -9), ("stratum", "."), ("psu", "."), ("psu", "999"), ("sex", 9), ("sex", "-1")],
)
def test_a_code_that_was_not_named_in_a_design_column_draws_a_warning(column, code, subgroup):
    table = X.assign(sex=X.index % 2, site=X.index % 3)
    table[column] = table[column].astype(type(code)).mask(X.index % 17 == 0, code)
    model = rm.EmpiricalROC(subgroup=subgroup, **ROLES)
    with pytest.warns(rm.ReliabilityWarning, match=f"Column '{column}' holds '?{code}'? in 22 "):
        model.fit(table, Y)
    model.set_params(missing_codes={column: []}).fit(table, Y)


@pytest.mark.parametrize("code", [-9, "."])
def test_a_refused_weight_names_missing_codes(code):
    table = X.assign(w=X.w.astype(object).mask(LOST, code))
    with pytest.raises(ValueError, match=r"missing_codes=\{'w'"):
        rm.EmpiricalROC(**ROLES).fit(table, Y)


def test_an_error_names_what_was_lost_before_the_data_arrived():
    with pytest.raises(ValueError, match=r"as floats.*only one usable primary unit"):
        rm.EmpiricalROC(**ROLES).fit(X.assign(psu=X.psu + 1e17), Y)
    for estimator in (rm.EmpiricalROC, rm.VerificationBiasedVUS):
        with pytest.raises(ValueError, match="keep_default_na"):
            estimator(classes=["None", "Ill"]).fit(X[["a"]], np.where(Y, "Ill", None))
