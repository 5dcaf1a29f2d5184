"""What the table of an `IntervalResult` says."""

import numpy as np
import pytest
from helpers import text

import rocmix as rm
from rocmix._intervals.formats import format_numbers


def fitted(shifts, n=120):
    rng = np.random.default_rng(0)
    y = np.arange(n) % 2
    X = rng.normal(size=(n, len(shifts))) + np.outer(y, shifts)
    return rm.EmpiricalROC(random_state=0).fit(X, y)


def test_a_posterior_prints_the_share_of_its_draws_above_the_null():
    ci = fitted([0.9, 1.5, 0.7]).confidence_interval(method="posterior")
    table = ci._table()
    assert table.header[-1] == "Probability" and "chi-square" not in str(ci)
    for row, (a, b) in zip(table.rows[3:], [(0, 1), (0, 2), (1, 2)], strict=True):
        share = (ci.replicates[:, a] > ci.replicates[:, b]).mean()
        assert float(row[-1]) == pytest.approx(share, abs=0.003)
    assert {float(row[-1]) > 0.5 for row in table.rows[3:]} == {True, False}


def test_each_row_has_a_p_value_or_a_probability_by_its_own_method():
    ci = fitted([9, 1]).confidence_interval()
    table = ci._table()
    assert table.header[-2:] == ["p", "Probability"]
    assert [[bool(cell) for cell in row[-2:]] for row in table.rows] == [[0, 1], [1, 0], [0, 1]]


@pytest.mark.parametrize(("n_tests", "n_rows"), [(6, 21), (7, 7)])
def test_past_six_tests_the_pairs_are_only_in_the_frame(n_tests, n_rows):
    ci = fitted([1] * n_tests).confidence_interval(method="delta")
    assert len(ci._table().rows) == n_rows
    assert len(ci.to_frame()) == n_tests * (n_tests + 1) // 2
    assert ("21 differences between tests are not printed" in text(ci)) == (n_tests == 7)
    assert len(ci.against(0)._table().rows) == 2 * n_tests - 1


def test_large_numbers_have_no_more_decimals_than_they_need():
    assert format_numbers(6340.26, 2011.1, 3001.4, 13870.2) == ("6340", "2011", "(3001, 13870)")
    assert format_numbers(6340.26, 2011.1, 3001.4, 3001.45)[2] == "(3001.400, 3001.450)"
