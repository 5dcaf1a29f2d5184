"""The marks `expects` and `may_warn` fail a test whose warnings start or stop."""

import warnings
from contextlib import nullcontext, suppress

import pytest
from helpers import expects, may_warn

import conftest
from rocmix._checks import warn, warn_once


def run(marks, body):
    """Run `body` as the test, under the marks."""

    class Item:
        def iter_markers(self, name):
            return [mark for mark in marks if mark.name == name]

    hook = conftest.pytest_runtest_call(Item())
    next(hook)
    body()
    with suppress(StopIteration):
        next(hook)


@pytest.mark.parametrize(
    ("marks", "problems", "fault"),
    [
        ([expects("One")], ["One."], None),
        ([expects("One"), may_warn("Two")], ["One.", "Two."], None),
        ([may_warn("One")], [], None),
        ([expects("One")], [], "No warning matched 'One'"),
        ([expects("One")], ["One.", "Two."], "Unexpected warning: Two"),
        ([may_warn("One")], ["Two."], "Unexpected warning: Two"),
    ],
)
def test_each_problem_counts_on_its_own(marks, problems, fault):
    with pytest.raises(pytest.fail.Exception, match=fault) if fault else nullcontext():
        run(marks, lambda: warn_once(problems))


def test_a_plain_user_warning_counts_only_if_it_is_ours():
    with pytest.raises(pytest.fail.Exception, match="Unexpected warning: Ours"):
        run([], lambda: warn("Ours.", UserWarning))
    with pytest.warns(UserWarning, match="Another library's"):
        run([], lambda: warnings.warn("Another library's.", stacklevel=1))
