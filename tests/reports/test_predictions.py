"""The calibration plot, and what a summary adds for predicted probabilities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import binomtest

import rocmix as rm
from rocmix._documents import ILLUSTRATORS
from rocmix._measures import calibration_curve
from rocmix._measures.classifier import NetBenefitOverAll

plt = pytest.importorskip("matplotlib.pyplot")
Z = 1.959963984540054


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def cohort(n=300, seed=0):
    rng = np.random.default_rng(seed)
    log_odds = rng.normal(-1, 1.5, n)
    y = rng.random(n) < expit(0.6 * log_odds + 0.1 * log_odds**2 - 0.3)
    other = expit(log_odds + rng.normal(0, 1, n))
    return pd.DataFrame({"new": expit(log_odds), "old": other}), y.astype(int)


def fit(X, y, **options):
    return rm.EmpiricalROC(random_state=0, **options).fit(X, y)


def band_of(ax):
    """Return the (2, points) lower and upper limits of the first band."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return np.array([[end(y[x == each]) for each in np.unique(x)] for end in (min, max)])


def bars_of(ax):
    return np.array([bar[:, 1] for bar in ax.collections[1].get_segments()])


def natural_splines(x, knots):
    """SciPy's cardinal natural splines, continued by straight lines."""
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = x.clip(knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (x - inside)[:, None]


def captions(summary):
    return [drawing.caption for drawing in ILLUSTRATORS["predictions"](summary)]


@pytest.mark.parametrize(("n", "at"), [(300, [0.05, 0.35, 0.65, 0.95]), (120, [0.1, 0.5, 0.9])])
def test_the_curve_and_band_are_those_of_an_independent_fit_with_a_sandwich_variance(n, at):
    X, y = cohort(n)
    ax = rm.plot.calibration(fit(X, y), tests=["old"], method="delta")
    risks, heights = ax.lines[0].get_data()

    x = logit(X["old"].to_numpy())
    order = x.argsort()
    balanced = np.cumsum(0.5 / np.bincount(y)[y][order])
    knots = x[order][[np.argmax(balanced >= each - 1e-9) for each in at]]
    terms = natural_splines(x, knots)
    coefficients = minimize(
        lambda b: np.logaddexp(0, terms @ b).sum() - y @ terms @ b,
        np.zeros(len(at)),
        jac=lambda b: (expit(terms @ b) - y) @ terms,
    ).x
    there = natural_splines(logit(risks), knots)
    assert_allclose(heights, expit(there @ coefficients), atol=1e-5)

    fitted = expit(terms @ coefficients)
    bread = np.linalg.inv((terms.T * fitted * (1 - fitted)) @ terms)
    errors = np.linalg.norm(there @ bread @ (terms.T * (y - fitted)), axis=1)
    expected = expit(there @ coefficients + np.outer([-Z, Z], errors))
    assert_allclose(band_of(ax), expected, atol=0.003)


def test_the_points_are_the_tenths_and_no_narrower_than_wilsons_limits():
    X, y = cohort()
    y[X["new"].rank() <= 30] = 0
    ax = rm.plot.calibration(fit(X, y), tests=["new"], method=rm.Delta("logit"))
    tenths = X.assign(y=y).groupby(pd.qcut(X["new"], 10, labels=False))
    assert_allclose(ax.lines[1].get_xydata(), tenths[["new", "y"]].mean())
    wilson = [binomtest(k, 30).proportion_ci(method="wilson") for k in tenths["y"].sum()]
    assert_allclose(bars_of(ax)[0], wilson[0], atol=1e-9)
    assert_allclose(bars_of(ax), wilson, atol=0.02)


def test_copies_of_a_patient_do_not_narrow_the_plot():
    X, y = cohort()
    way = rm.Delta("logit")
    delta = rm.plot.calibration(fit(X, y), method=way)
    copies = pd.concat([X.assign(patient=range(300))] * 4)
    clustered = rm.plot.calibration(fit(copies, np.tile(y, 4), cluster="patient"), method=way)
    ratios = np.ptp(logit(band_of(clustered)), axis=0) / np.ptp(logit(band_of(delta)), axis=0)
    assert ((ratios > 1) & (ratios < 1.03)).all()  # by Student's quantile
    assert_allclose(bars_of(clustered), bars_of(delta), atol=0.02)


def test_one_fit_serves_every_point(monkeypatch):
    fits = []
    original = calibration_curve.fit_logistic
    monkeypatch.setattr(
        calibration_curve, "fit_logistic", lambda *args: fits.append(1) or original(*args)
    )
    rm.plot.calibration(fit(*cohort(100)), tests=["new"])
    assert len(fits) <= 4


def test_negative_weights_move_to_their_neighbours():
    moved = calibration_curve.without_negatives(np.array([-1.0, 3, 2, -1, 2, 4]))
    assert_allclose(moved, [0, 2, 1.5, 0, 1.5, 4])


def test_a_score_with_few_levels_and_an_undrawn_marker():
    risks = np.repeat([0.0, 0.2, 0.6], 40)
    y = np.concatenate([np.arange(40) < k for k in (0, 10, 22)]).astype(int)
    X = pd.DataFrame({"crp": np.random.default_rng(0).normal(5 + y), "score": risks})
    ax = rm.plot.calibration(fit(X, y), tests=["score"])
    assert_allclose(ax.lines[1].get_ydata(), [0, 0.25, 0.55])
    low, high = band_of(ax)
    assert (high - low > 0.05).all()


def test_what_has_no_curve_is_refused():
    X, y = cohort(60)
    with pytest.raises(ValueError, match=r"must be a probability.*expit"):
        rm.plot.calibration(fit(logit(X), y))
    for column in (0.2 + 0.6 * y + X["new"] / 10, np.round(X["new"])):
        with pytest.raises(ValueError, match="'old' has no calibration curve"):
            rm.plot.calibration(fit(X.assign(old=column), y))


@pytest.mark.slow
def test_the_curve_is_corrected_for_a_fallible_label():
    X, y = cohort(1500)
    rng = np.random.default_rng(1)
    label = y * (rng.random(1500) < 0.5)  # it misses half of the cases
    data = X.assign(label=label, truth=np.where(np.arange(1500) < 400, y, -1))
    model = rm.fit_study(data, ["new"], label="label", truth="truth", random_state=0)
    ax = rm.plot.calibration(model)
    x = logit(ax.lines[0].get_xdata()[5:20])
    true = expit(0.6 * x + 0.1 * x**2 - 0.3)
    low, high = band_of(ax)[:, 5:20]
    assert ((low < true) & (true < high)).mean() > 0.8
    assert (low > true / 2).all()


@pytest.mark.parametrize("measure", [rm.BrierScore(), rm.NetBenefit(0.3), NetBenefitOverAll(0.3)])
def test_a_mean_over_subjects_has_its_plain_standard_error(measure):
    X, y = cohort()
    p = X["old"].to_numpy()
    benefit = np.where(y, 1, -0.3 / 0.7)
    terms = {
        rm.BrierScore: (y - p) ** 2,
        rm.NetBenefit: benefit * (p >= 0.3),
        NetBenefitOverAll: benefit * (p >= 0.3) - benefit,
    }[type(measure)]
    found = fit(X, y).confidence_interval(method="delta", measure=measure)["old"]
    assert_allclose(found.estimate, terms.mean())
    assert_allclose(found.standard_error, terms.std(ddof=1) / 300**0.5, rtol=0.003)


def test_the_default_report_offers_the_set_and_gives_no_verdict():
    model = fit(*cohort(150))
    summary = model.summary(method="delta", thresholds=0.25)
    assert summary.intervals.measure == "AUC"
    assert "alibration" not in summary._answer()
    table = summary.to_frames()["measures"].set_index(["measure", "test"])
    for measure in (rm.CalibrationSlope(), rm.ObservedOverExpected(), rm.NetBenefit(0.25)):
        alone = model.confidence_interval(method="delta", measure=measure)
        row = alone["old"]
        assert_allclose(table.loc[alone.measure, "old"], [row.estimate, row.low, row.high])
    assert "optical density" in " ".join(str(summary).split())
    assert "Collins et al. 2024" in summary.methods and "risk of 0.25" in summary.methods
    assert captions(summary) == [
        f"{name}, if the results are predicted probabilities"
        for name in ("Calibration", "Decision curves")
    ]
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_the_usual_risks_lie_around_the_prevalence():
    X, _ = cohort(1000)
    y = np.random.default_rng(1).random(1000) < X["new"] / 12
    assert "risk of 0.01, 0.02 and 0.05" in fit(X[["new"]] / 12, y).summary(method="delta").methods


@pytest.mark.parametrize(
    ("change", "options", "measure"),
    [
        (lambda X: X, {}, rm.AUC()),
        (lambda X: X.assign(old=X["old"] * 2), {}, None),
        (lambda X: X.assign(old=X["old"].round()), {}, None),
        (lambda X: 1 - X, {"direction": "lower"}, None),
        (lambda X: X.assign(old=["<0.1" if v < 0.1 else str(v) for v in X["old"]]), {}, None),
    ],
)
def test_other_reports_have_no_calibration(change, options, measure):
    X, y = cohort(100)
    summary = fit(change(X), y, **options).summary(measure=measure)
    assert "alibration" not in str(summary) + summary.methods
    assert not captions(summary)


@pytest.mark.slow
def test_named_measures_bring_their_figures():
    measures = [rm.AUC(), rm.Accuracy(0.3), rm.CalibrationSlope()]
    summary = fit(*cohort(100)).summary(method="delta", measure=measures)
    assert captions(summary) == ["Calibration", "Decision curves"]
    assert "optical" not in str(summary)
    for drawing in ILLUSTRATORS["predictions"](summary):
        assert b"<svg" in drawing[1]("svg")


@pytest.mark.slow
def test_a_panel_has_no_calibration():
    X, y = cohort(200)
    model = rm.SemiparametricROC(reference="panel", random_state=0)
    model.fit(X[["new"]], np.where(np.arange(200) < 100, y, -1))
    with pytest.raises(ValueError, match="A panel was chosen by its diagnosis"):
        rm.plot.calibration(model)
    assert "alibration" not in str(model.summary())


def test_subgroups_get_the_set_from_one_fit_each(monkeypatch):
    X, y = cohort(200)
    model = fit(X[["new"]].assign(site=np.arange(200) % 2), y, subgroup="site")
    alone = model.subgroup_intervals(method="delta", measure=rm.CalibrationSlope())
    fits = []
    original = rm.EmpiricalROC._fit_subgroup
    monkeypatch.setattr(
        rm.EmpiricalROC, "_fit_subgroup", lambda *args: fits.append(1) or original(*args)
    )
    summary = model.summary(method="delta")
    assert len(fits) == 2
    assert alone._table() in summary._content
    for heading in ("Observed over expected by site", "Net benefit at risk 0.3 by site"):
        assert heading in str(summary)
