"""`prevalence_table`, against published values, exact limits and `true_prevalence`."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from helpers import expects, real
from numpy.testing import assert_allclose
from scipy import stats

import rocmix as rm
from rocmix import Counts

TEST = {"sensitivity": Counts(154, 181), "specificity": Counts(322, 326)}
ROWS = pd.DataFrame(
    {
        "round": [1, 1, 2, 2],
        "town": ["Liege", "Namur"] * 2,
        "x": [30, 20, 90, 45],
        "n": [300, 100, 300, 100],
    }
)
CENSUS = pd.DataFrame({"town": ["Liege", "Namur"], "count": [4000, 6000]})


def table(data=ROWS, **options):
    usual = {"positive": "x", "tested": "n", "by": "round", "random_state": 0}
    return rm.prevalence_table(data, **usual | options)


def plain(x, n, **options):
    return table(pd.DataFrame({"round": range(len(x)), "x": x, "n": n}), **options)


def numbers(row):
    return [row.estimate, row.low, row.high]


def test_belgium():
    counts, census = real("surveys/belgium_counts"), real("surveys/belgium_population")
    options = {"positive": "positive", "by": "collection_round", **TEST}
    with pytest.raises(ValueError, match=r"'Liège' in the column 'province'.*you mean 'Liege'"):
        table(counts, population=census, **options)
    found = table(counts, population=census.drop(columns="province"), **options).to_frame()[:7]
    published = [0.01875, 0.04886, 0.06739, 0.05051, 0.03813, 0.03505, 0.04337]
    assert_allclose(found.estimate, published, atol=1e-5)


def test_one_group_is_true_prevalence():
    found = table(by=None, **TEST)
    alone = rm.true_prevalence(185, 800, random_state=0, **TEST)
    assert isinstance(found, rm.IntervalResult)
    assert_allclose(numbers(found[0]), numbers(alone), atol=3e-4)
    assert_allclose(found[0].standard_error, alone.standard_error)
    assert_allclose(numbers(table(**TEST).adjusted[0]), numbers(alone), atol=2e-3)


@pytest.mark.parametrize("x", [0, 3, 20])
def test_a_perfect_test_has_clopper_and_pearsons_limits(x):
    exact = stats.binomtest(x, 20).proportion_ci()
    assert_allclose(numbers(plain([x, 5], [20, 20])[0][0]), [x / 20, *exact], atol=0.006)


def test_a_comparison_has_fishers_p_value_whatever_the_test():
    """Fay, Proschan and Brittain (2015) prove it for a perfect test."""
    fisher = stats.fisher_exact([[19, 41], [10, 50]], alternative="greater").pvalue
    for accuracy in ({}, {"sensitivity": Counts(45, 50), "specificity": Counts(48, 50)}):
        found = plain([10, 19], [60, 60], **accuracy)
        for each in (found[1, 0], found.ratio(1, 0), found.odds_ratio(1, 0)):
            assert each[0].pvalue(alternative="greater") == pytest.approx(fisher, abs=0.005)


def test_the_groups_share_the_tests_accuracy():
    """In huge groups, a comparison's limits are its values at the one uncertain rate's limits."""
    x, n = np.array([2, 3]) * 10**7, [10**8] * 2
    found = plain(x, n, specificity=Counts(95, 100))
    false = np.array([0.05, *stats.binomtest(5, 100).proportion_ci()])
    ratio = (0.3 - false) / (0.2 - false)
    assert_allclose(numbers(found[1, 0][0]), 0.1 / (1 - false), rtol=0.004)
    assert_allclose(numbers(found.ratio(1, 0)[0]), ratio, rtol=0.015)
    assert_allclose(numbers(found.ratio(0, 1)[0]), 1 / ratio[[0, 2, 1]], rtol=0.015)
    assert_allclose(numbers(found.odds_ratio(1, 0)[0]), ratio * 0.8 / 0.7, rtol=0.015)
    assert found[1, 0][0].standard_error < found[0][0].standard_error / 5


def test_both_sides_of_a_rate_are_at_one_percentile():
    """Else the worse of two independent draws would widen a comparison."""
    found = plain([2 * 10**8, 6 * 10**8], [10**9] * 2, sensitivity=Counts(8000, 10000))[1, 0][0]
    low, high = stats.binomtest(8000, 10000).proportion_ci()
    assert found.high - found.low == pytest.approx(0.4 / low - 0.4 / high, rel=0.04)


def test_ratios_of_prevalences_that_may_be_0():
    found = plain([10, 80, 11], [1000] * 3, **TEST)
    above, below, neither = (found.ratio(*pair)[0] for pair in ((1, 0), (0, 1), (0, 2)))
    assert above.estimate == above.high == np.inf and 1 < above.low < 10
    assert numbers(below) == pytest.approx([0, 0, 1 / above.low], rel=0.01)
    assert_allclose(numbers(neither), [np.nan, 0, np.inf])
    assert "no upper limit" in str(found.ratio(1, 0))


def test_standardising_comes_before_the_correction():
    found = table(ROWS.assign(x=[0, 20, 90, 45]), population=CENSUS, **TEST).to_frame()
    apparent = np.array([0.12, 0.39, 0.255])
    assert_allclose(found.apparent, apparent)
    assert_allclose(found.estimate, (apparent - 4 / 326) / (154 / 181 - 4 / 326))


def test_large_strata_have_the_textbook_limits():
    found = table(ROWS.assign(x=[3000, 1000] * 2, n=[30000, 10000] * 2), population=CENSUS)[1][0]
    margin = 1.96 * np.sqrt(0.09 * (0.16 / 30000 + 0.36 / 10000))
    assert_allclose([0.1 - found.low, found.high - 0.1], margin, rtol=0.04)
    uneven = table(ROWS.assign(x=[1500, 1500] * 2, n=[30000, 10000] * 2), population=CENSUS)[1][0]
    margin = 1.96 * np.sqrt(0.16 * 0.05 * 0.95 / 30000 + 0.36 * 0.15 * 0.85 / 10000)
    assert_allclose(uneven.high - uneven.low, 2 * margin, rtol=0.04)


def test_strata_of_one_person_get_neither_a_prior_nor_no_variance():
    people = pd.DataFrame({"town": range(200), "x": np.arange(200) < 4})
    census = pd.DataFrame({"town": range(200), "count": 50})
    found = table(people, tested=None, by=None, population=census)[0]
    assert_allclose(numbers(found), [0.02, *stats.binomtest(4, 200).proportion_ci()], atol=5e-4)
    lone = table(ROWS.assign(x=[3, 0] * 2, n=[3000, 1] * 2), population=CENSUS)[1][0]
    assert lone.high > 0.6 * 0.975


def test_a_nearly_empty_stratum_is_named():
    found = table(ROWS.assign(x=[3, 9, 3, 0], n=[300, 300, 300, 2]), population=CENSUS)
    assert "'Namur' for round = 2, with 2 tested, one person stands for 30.0%" in found[2].notes[2]
    assert "Nearly empty" not in str(table(population=CENSUS))


def test_the_test_of_equality_is_pearsons():
    found = plain([10, 19, 25], [60, 70, 80], **TEST).joint_test()
    pearson = stats.chi2_contingency([[10, 19, 25], [50, 51, 55]])
    assert_allclose(found, [pearson.statistic, 2, pearson.pvalue])


def test_each_group_may_have_its_own_population():
    census = pd.concat([CENSUS.assign(round=1), CENSUS.assign(round=2, count=[27000, 3000])])
    found = table(population=census).to_frame()
    assert_allclose(found.estimate, [0.16, 0.315, (0.16 + 3 * 0.315) / 4])
    with pytest.warns(UserWarning, match=r"Nobody was tested in round = '2', with 75.0%"):
        table(ROWS[:2], population=census)


def test_a_census_may_have_shares_and_a_spreadsheets_empty_cells():
    census = CENSUS.assign(share=[0.4, 0.6], blank=np.nan).reindex([0, 2, 1])
    assert table(population=census)[1][0].estimate == pytest.approx(0.16)


def test_an_untested_stratum_is_named():
    with pytest.warns(
        UserWarning, match=r"'Namur' \(60.0% of the population for round = 2\).*left"
    ):
        found = table(ROWS[:3], population=CENSUS)
    assert found[2][0].estimate == pytest.approx(0.3)
    assert "at most 60.0%" in found.methods


def test_gaps_are_counted():
    people = pd.DataFrame({"x": ["Pos", "non-reactive", None, "not done", "neg", "yes"]})
    with pytest.warns(UserWarning, match="3 of 6 people .* 2 in 'x' and 1 in 'round'"):
        found = table(people.assign(round=[1, 1, 2, 1, 1, None]), tested=None)
    assert found[1][0].estimate == pytest.approx(1 / 3)
    assert list(found.left_out) == [2]
    assert found.to_frame().tested.tolist() == [3, 0, 3]


def test_a_conflict_names_its_group():
    with pytest.warns(UserWarning, match="In 0: The survey has fewer positives"):
        found = plain([1, 300], [1000, 1000], specificity=0.95)
    assert found[0].warnings and not found[1].warnings


def test_frequencies_of_results_are_suspected():
    with pytest.warns(UserWarning, match="holds only 0 and 1"):
        table(ROWS.assign(x=[1, 0, 1, 0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positive": "n", "tested": "x"}, "more positives than people tested: 300"),
        ({"data": ROWS.assign(x=0.25)}, "looks like a share"),
        ({"data": ROWS.assign(x=-9)}, "no number of people"),
        ({"data": ROWS.assign(x=True)}, "must count the positives"),
        ({"data": ROWS.assign(n=np.nan)}, "none in 'n'"),
        ({"data": ROWS.assign(x=np.nan)}, "'x' has only gaps"),
        ({"data": pd.DataFrame({"round;x;n": ["1;3;9", "2;4;9"]})}, "sep="),
        ({"tested": None}, "a row is one person"),
        ({"tested": None, "data": ROWS.assign(x="equivocal")}, "holds 'equivocal'"),
        ({"sensitivity": 0.15, "specificity": 0.02}, "no better than chance"),
        ({"by": "Rounds"}, "Did you mean 'round'"),
        ({"population": CENSUS.rename(columns={"town": "Towns"})}, "Did you mean 'town'"),
        ({"population": CENSUS.rename(columns={"count": "Counts"})}, "Did you mean 'Counts'"),
        ({"population": CENSUS.replace("Liege", "Liège")}, "Did you mean 'Liège'"),
        ({"population": CENSUS.assign(round=[1, 2])}, "'Liege, 2' and 'Namur, 1'"),
        ({"population": CENSUS.assign(count=[1, np.nan])}, "no count in row 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        table(**options)


def test_dates_lie_along_the_horizontal_axis():
    plt = pytest.importorskip("matplotlib.pyplot")
    days = pd.to_datetime(["2020-06-01", "2020-03-01", "2020-04-01", "2020-04-01"])
    found = table(ROWS.assign(round=days), **TEST)
    assert found[days[0], "2020-03-01"][0].estimate < 0
    ax = rm.plot.subgroups(found, naive=True, over_time=True)
    assert list(ax.lines[0].get_xdata()) == [date(2020, month, 1) for month in (3, 4, 6)]
    assert_allclose(ax.lines[1].get_ydata(), [0.2, 135 / 400, 0.1])
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "times", [[1, 5], [date(2020, 3, 1), date(2020, 9, 1)], ["(0, 1]", "(1, 2]"]]
)
def test_crossed_groups_have_a_line_each(times):
    plt = pytest.importorskip("matplotlib.pyplot")
    found = table(ROWS.assign(round=np.repeat(times, 2)), by=["round", "town"])
    ax = rm.plot.subgroups(found, over_time=True)
    assert_allclose([line.get_ydata() for line in ax.lines], [[0.1, 0.3], [0.2, 0.45]])
    assert list(ax.lines[1].get_xdata()) == ([0, 1] if isinstance(times[0], str) else times)
    assert [t.get_text() for t in ax.get_legend().get_texts()] == ["town = Liege", "town = Namur"]
    assert ax.get_xlabel() == "round"
    plt.close(ax.figure)


@pytest.mark.parametrize(("groups", "last"), [([1, 2, 3], "2.000"), (list("abc"), "4.000")])
def test_a_report_compares_the_groups(groups, last, tmp_path):
    found = table(pd.DataFrame({"round": groups, "x": [10, 20, 40], "n": 100}))
    found.save_html(tmp_path / "report.html", figures=False)
    assert "Differences and ratios, with" in (tmp_path / "report.html").read_text("utf-8")
    assert found._saved_blocks()[1].rows[-1][-1].startswith(last)


def test_a_report_compares_groups_without_a_case():
    rows = plain([0, 0, 5, 0], [50] * 4)._saved_blocks()[1].rows
    assert [row[2].split()[0] for row in rows] == ["0.000", "0.100", "-0.100"]


@pytest.mark.parametrize("pair", [(154, 181), (45, 50)])
def test_a_pair_of_counts_is_pointed_to_counts(pair):
    with pytest.raises(ValueError, match=rf"give Counts\({pair[0]}, {pair[1]}\)"):
        table(sensitivity=pair)


def test_belgiums_thin_strata_are_named():
    counts = real("surveys/belgium_counts").replace("Liège", "Liege").query("collection_round == 2")
    with pytest.warns(rm.ReliabilityWarning, match="Nobody was tested"):
        found = table(
            counts, positive="positive", by=None, population=real("surveys/belgium_population")
        )
    assert "Nearly empty strata" in str(found)


@pytest.mark.slow
@expects("Nobody was tested")
@pytest.mark.parametrize("by", ["round", None])
def test_a_pickled_result_saves_its_report(by, tmp_path):
    census = pd.concat([CENSUS, pd.DataFrame({"town": ["Ghent"], "count": [100]})])
    found = table(ROWS.assign(round=[1, 2, 3, 3]), by=by, population=census, **TEST)
    again = pickle.loads(pickle.dumps(found))
    assert str(again) == str(found)
    again.save_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Strata in which nobody was tested" in page and "Rosin SP" in page
    assert ("Figure 2" in page) == bool(by)
