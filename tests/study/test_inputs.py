"""The forms in which labels and values arrive, for every estimator."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import (
    SHORT_CHAINS,
    THREE_CLASS,
    TWO_CLASS,
    data_for,
    expects,
    limits,
    may_warn,
)
from numpy.testing import assert_allclose, assert_array_equal

import rocmix as rm

every = pytest.mark.parametrize("kind", THREE_CLASS)
STAGES = ["none", "mild", "severe"]  # not in alphabetical order


def as_text(y, absent=None):
    return [STAGES[k] if k >= 0 else absent for k in y]


def with_gaps(values, y):
    return np.where(y < 0, np.nan, values)


LABELS = {
    "from one": (lambda y: np.where(y < 0, -1, y + 1), None, [1, 2, 3]),
    "halves": (lambda y: with_gaps(y / 2, y), None, [0, 0.5, 1]),
    "nullable": (lambda y: pd.Series(with_gaps(y, y)).astype("Int64"), None, [0, 1, 2]),
    "nullable array": (lambda y: pd.Series(with_gaps(y, y)).astype("Int64").array, None, [0, 1, 2]),
    "masked": (lambda y: np.ma.masked_array(np.abs(y), y < 0), None, [0, 1, 2]),
    "polars null": (lambda y: pl.Series([int(k) if k >= 0 else None for k in y]), None, [0, 1, 2]),
    "falling": (lambda y: np.where(y < 0, -1, 3 - y), [3, 2, 1], [3, 2, 1]),
    "None": (as_text, STAGES, STAGES),
    "NaN": (lambda y: as_text(y, np.nan), STAGES, STAGES),
    "pd.NA": (lambda y: pd.Series(as_text(y, pd.NA), dtype="string"), STAGES, STAGES),
    "empty": (lambda y: np.array(as_text(y, "")), STAGES, STAGES),
    "-1 in text": (lambda y: as_text(y, -1), STAGES, STAGES),
    "untidy": (
        lambda y: [[t, t.upper(), f" {t.title()} "][i % 3] for i, t in enumerate(as_text(y, ""))],
        STAGES,
        STAGES,
    ),
    "categorical": (lambda y: pd.Categorical(as_text(y), STAGES, ordered=True), None, STAGES),
    "series": (lambda y: pd.Series(pd.Categorical(as_text(y), STAGES, ordered=True)), None, STAGES),
    "enum": (lambda y: pl.Series(as_text(y), dtype=pl.Enum(STAGES)), None, STAGES),
}


@every
@pytest.mark.parametrize("form", LABELS)
@pytest.mark.usefixtures("short_runs")
def test_every_form_of_label_gives_the_same_result(kind, form):
    X, y, _ = data_for(kind)
    convert, classes, expected = LABELS[form]
    plain, model = kind().fit(X, y), kind(classes=classes).fit(X, convert(y))
    assert_array_equal(model.vus_, plain.vus_)
    assert_array_equal(model.predict(X), np.array(expected)[plain.predict(X)])


@pytest.mark.parametrize("kind", TWO_CLASS)
def test_booleans_and_signs(kind):
    X, _, y = data_for(kind, 2)
    expected = kind().fit(X, y).evaluate()
    assert kind().fit(X, y == 1).predict(X).dtype == bool
    assert_array_equal(kind().fit(X, y == 1).evaluate(), expected)
    assert_array_equal(kind(classes=[-1, 1]).fit(X, 2 * y - 1).evaluate(), expected)
    with pytest.raises(ValueError, match=r"classes=\[-1, 1\]"):
        kind().fit(X, 2 * y - 1)


@every
def test_labels_without_an_order_or_a_match_are_refused(kind):
    X, y, _ = data_for(kind)
    text = as_text(y)
    for unordered in (
        text,
        pd.Series(text, dtype="category"),
        pl.Series(text, dtype=pl.Categorical),
    ):
        with pytest.raises(ValueError, match=r"Pass classes=\["):
            kind().fit(X, unordered)
    with pytest.raises(ValueError, match="'mold', which matches none"):
        kind(classes=STAGES).fit(X, ["mold", *text[1:]])
    with pytest.raises(ValueError, match="180 rows but y has 179"):
        kind().fit(X, y[1:])


@every
def test_a_class_with_too_few_verified_is_named(kind):
    X, _, y = data_for(kind)
    with pytest.raises(ValueError, match="Class 'mild' has 0 verified"):
        kind(classes=STAGES).fit(X[y != 1], as_text(y[y != 1]))
    rows = (y != 1) | (np.arange(len(y)) == 60)
    with pytest.raises(ValueError, match="Class 'mild' has 1 verified"):
        kind(classes=STAGES).fit(X[rows], as_text(y[rows])).confidence_interval()


@expects("against its direction")
@every
@pytest.mark.slow
def test_noise_averages_chance_and_is_never_flipped(kind):
    rng, y = np.random.default_rng(0), np.arange(3).repeat(30)
    values = [kind().fit(rng.normal(size=(90, 1)), y).vus_[0] for _ in range(100)]
    assert np.mean(values) == pytest.approx(1 / 6, abs=0.012)


@every
def test_a_wrong_direction_gives_the_low_value_and_a_warning(kind):
    X, y, _ = data_for(kind)
    with pytest.warns(rm.ReliabilityWarning, match="'x1'.*direction='lower'"):
        model = kind().fit(X * [1, -1], y)
    assert model.vus_[1] < 0.1


@every
@pytest.mark.parametrize("method", ["auto", "delta", rm.Bootstrap(60)])
@pytest.mark.parametrize(
    ("change", "direction", "rounding"),
    [
        (lambda X: X * [1, -1], ["higher", "lower"], 1e-9),
        (lambda X: X * [1e-6, 1e6], "higher", 1e-5),
        (lambda X: X + 1e4, "higher", 1e-5),
        (lambda X: X.astype(np.float32), "higher", 1e-4),
    ],
    ids=["negated", "scaled", "shifted", "float32"],
)
@pytest.mark.usefixtures("short_runs")
def test_units_change_nothing(kind, method, change, direction, rounding):
    X, y, _ = data_for(kind)
    plain = kind(random_state=0).fit(X, y).confidence_interval(method=method)
    changed = (
        kind(direction=direction, random_state=0)
        .fit(change(X), y)
        .confidence_interval(method=method)
    )
    assert_allclose(limits(changed), limits(plain), atol=rounding)


@may_warn(SHORT_CHAINS, "Another optimum")
@pytest.mark.slow
def test_opposite_tests_keep_the_classes_meaning_without_labels():
    X = rm.datasets.kang(2).sample(0).X
    plain = rm.GaussianMixtureROC3(random_state=0).fit(X)
    mixed = rm.GaussianMixtureROC3(direction=["lower", "higher"], random_state=0).fit(X * [-1, 1])
    assert_allclose(mixed.means_, plain.means_ * [-1, 1])
    for method in (rm.EMNB(50), "posterior"):
        assert_allclose(*(limits(m.confidence_interval(method=method)) for m in (plain, mixed)))


@every
def test_incomplete_rows_go_whole_with_one_warning(kind):
    X, y, _ = data_for(kind)
    holed = X.copy()
    holed[:3, 0] = holed[100:102, 1] = np.nan
    complete, before = ~np.isnan(holed).any(axis=1), holed.copy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = kind().fit(holed, y)
    assert [str(w.message)[:21] for w in caught] == ["Dropped 5 of 180 rows"]
    assert caught[0].filename == __file__
    assert_array_equal(holed, before)
    assert_array_equal(model.vus_, kind().fit(X[complete], y[complete]).vus_)
    chances = model.predict_proba([[np.nan, X[:, 1].min()], [np.nan, X[:, 1].max()], [np.nan] * 2])
    assert chances[0, 0] > 0.5 > chances[0, 2]
    assert chances[1, 2] > 0.5 > chances[1, 0]
    assert_allclose(chances[2], model.weights_, atol=0.01)
    with pytest.raises(ValueError, match="5 of 180 rows"):
        kind(missing="raise").fit(holed, y)


@every
@pytest.mark.parametrize(
    ("bad", "shown"), [(-np.inf, "-inf"), ("clotted", "'clotted'"), ("1,5", "'1,5'")]
)
def test_bad_values_are_named(kind, bad, shown):
    X, y, _ = data_for(kind)
    frame = pd.DataFrame(X, columns=["psa", "ca125"]).astype(object)
    frame.loc[7, "ca125"] = bad
    with pytest.raises(ValueError, match=f"'ca125' holds.* {shown} in row 7"):
        kind().fit(frame, y)


def test_constant_and_identical_tests():
    X, y, _ = data_for(rm.VerificationBiasedOrdinalVUS)
    twins, flat = X[:, [0, 0]], np.column_stack([X[:, 0], np.full(len(X), 4)])
    with pytest.raises(ValueError, match="'x1' is constant, at 4"):
        rm.GaussianMixtureROC3().fit(flat, y)
    with pytest.raises(ValueError, match="'x0' and 'x1' are identical"):
        rm.GaussianMixtureROC3().fit(twins, y)
    with pytest.raises(ValueError, match="exact combination"):
        rm.GaussianMixtureROC3().fit(np.column_stack([X, X.sum(axis=1)]))
    for kind in THREE_CLASS[1:]:
        assert kind().fit(flat, y).vus_[1] == pytest.approx(1 / 6, abs=1e-14)
        for method in (
            "delta",
            "jackknife",
            rm.Bootstrap(50, "bca"),
            rm.Bootstrap(50, "studentized"),
        ):
            result = kind().fit(twins, y).confidence_interval(method=method)
            assert (result[0, 1].low, result[0, 1].high, result[0, 1].pvalue()) == (0, 0, 1)
            assert result.joint_test().pvalue == 1


@pytest.mark.parametrize("kind", THREE_CLASS[1:])
def test_ratings_need_an_order(kind):
    X, y, _ = data_for(rm.VerificationBiasedOrdinalVUS)
    order, expected = ["low", "medium", "high"], kind().fit(X[:, :1], y).vus_
    text = np.array(order)[X[:, 0].astype(int)]
    for frame in (
        pd.DataFrame({"read": pd.Categorical(text, order, ordered=True)}),
        pl.DataFrame({"read": pl.Series(text, dtype=pl.Enum(order))}),
        pd.DataFrame({"read": 10 * X[:, 0] + 1}),
    ):
        assert_allclose(kind().fit(frame, y).vus_, expected)
    for frame in (pd.DataFrame({"read": text}), pd.DataFrame({"read": pd.Categorical(text)})):
        with pytest.raises(ValueError, match=r"'read'.*ordered=True"):
            kind().fit(frame, y)


@may_warn(SHORT_CHAINS)
@every
@pytest.mark.parametrize("method", ["auto", "delta", "jackknife", rm.Bootstrap(50)])
@pytest.mark.usefixtures("short_runs")
def test_counts_equal_repeated_rows(kind, method):
    X, y, _ = data_for(kind)
    counts = np.random.default_rng(0).integers(3, size=len(y)).astype(np.int32)
    order = np.random.default_rng(1).permutation(counts.sum())
    weighted = kind(random_state=0).fit(X, y, counts)
    repeated = kind(random_state=0).fit(X.repeat(counts, axis=0)[order], y.repeat(counts)[order])
    assert weighted.n_samples_ == counts.sum()
    assert_array_equal(
        *(limits(m.confidence_interval(method=method)) for m in (weighted, repeated))
    )


@may_warn(SHORT_CHAINS, "more like survey weights")
@every
@pytest.mark.parametrize("method", ["delta", rm.Bootstrap(400, "normal")])
@pytest.mark.usefixtures("short_runs")
def test_huge_counts_do_not_overflow(kind, method):
    X, y, _ = data_for(kind)
    if kind is rm.VerificationBiasedVUS:  # a crowd beyond all the verified is not identified
        X = X[:, :1]
        X = X.clip(X[y >= 0].min(), X[y >= 0].max())
    errors = [
        kind(random_state=0)
        .fit(X, y, np.full(len(y), count, np.int32))
        .confidence_interval(method=m)[0]
        .standard_error
        for count, m in ((100, "delta"), (10**8, method))
    ]
    assert errors[1] * 1000 == pytest.approx(errors[0], rel=0.01 if method == "delta" else 0.1)


@every
def test_weights_must_be_counts(kind):
    X, y, _ = data_for(kind)
    with pytest.raises(ValueError, match=r"holds -1\.0 in row 0"):
        kind().fit(X, y, -np.ones(len(y)))
    with pytest.raises(ValueError, match="whole subjects"):
        kind().fit(X, y, np.full(len(y), 1.01)).confidence_interval()


@every
@pytest.mark.parametrize("library", [pd, pl])
def test_frames_keep_and_check_their_names(kind, library):
    X, y, _ = data_for(kind)
    frame = library.DataFrame({"<b>x</b>": X[:, 0], "$5 test_1": X[:, 1]})
    model = kind().fit(frame, library.Series(y))
    result = model.confidence_interval(method="delta")
    assert result["$5 test_1"].estimate == kind().fit(X, y).vus_[1]
    assert "&lt;b&gt;x&lt;/b&gt; - $5 test_1" in result._repr_html_()
    assert list(result.to_frame(library.__name__)["test"])[:2] == list(model.feature_names_in_)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[["$5 test_1", "<b>x</b>"]])


@every
def test_a_failed_refit_keeps_the_earlier_fit_whole(kind):
    X, y, _ = data_for(kind)
    model = kind().fit(X, y)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match="infinity"):
        model.fit(np.full((len(y), 5), np.inf), y)
    assert_array_equal(model.predict_proba(X), before)


@every
def test_a_pandas_index_in_another_order_is_pointed_out(kind):
    X, y, _ = data_for(kind)
    X, y = pd.DataFrame(X), pd.Series(y)
    with pytest.warns(rm.ReliabilityWarning, match="X and y have the same index in different"):
        kind().fit(X, y.sample(frac=1, random_state=0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kind().fit(X, y.set_axis(y.index + 1000))
    assert not any("index" in str(warning.message) for warning in caught)


def test_lazy_frames_are_refused():
    with pytest.raises(TypeError, match="collect"):
        rm.GaussianMixtureROC2().fit(pl.DataFrame({"a": [1.0, 2.0]}).lazy())
