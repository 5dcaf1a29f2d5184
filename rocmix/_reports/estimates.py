"""Which measures a summary reports, and their intervals. Each is computed once."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from .._checks import Array, silenced
from .._intervals import Interval, IntervalResult
from .._intervals.formats import in_sentence
from .._intervals.model import Model
from .._intervals.printing import MOST_COMPARED
from .._intervals.subgroups.result import SubgroupResult
from .._measures import (
    AUC,
    Accuracy,
    ClassRate,
    Measure,
    NegativeLikelihoodRatio,
    NegativePredictiveValue,
    PositiveLikelihoodRatio,
    PositivePredictiveValue,
    Prevalence,
    Sensitivity,
    Specificity,
    prepare_measure,
    read_measure,
)
from .._study import Study
from .cutoffs import best_cut_offs, calls, positive_results, rule
from .description import class_name
from .predictions import may_be_predictions, prediction_measures

# "asked" is the user's, or else the AUC. A "rate" is at a cut-off, a "share" is a prevalence, and
# a "cut-off" is estimated with the rates. A "prediction" is offered for tests that may be
# probabilities. The estimator lays out what is its "own".
Role = Literal["asked", "prediction", "rate", "share", "cut-off", "own"]
MEASURED: tuple[Role, ...] = ("asked", "prediction", "rate", "share")  # which any model has

# From a method and some measures to their results, which share their draws.
Compute = Callable[[Any, Sequence[Measure]], list[IntervalResult]]

_OF_TWO_CLASSES = (
    Sensitivity,
    Specificity,
    PositivePredictiveValue,
    NegativePredictiveValue,
    PositiveLikelihoodRatio,
    NegativeLikelihoodRatio,
    Accuracy,
)


class Reported(NamedTuple):
    """One measure of a report. It has a `result`, or else says `why` it has none."""

    measure: Measure
    role: Role
    tests: tuple[int, ...]  # for which it is shown
    name: str = ""
    result: IntervalResult | None = None
    why: str = ""

    @property
    def is_share(self) -> bool:
        return isinstance(self.measure, Prevalence)

    @property
    def is_main(self) -> bool:
        """Whether a reader would look for it first, and for the tests' differences in it."""
        return self.role in ("asked", "share") or self.name in ("Sensitivity", "Specificity")

    @property
    def noun(self) -> str:
        """Its name within a sentence."""
        return re.sub("^correct in", "share correct in", in_sentence(self.name))

    def singles(self) -> dict[str, Interval]:
        """Return the intervals by test. A prevalence belongs to no test."""
        if self.result is None or not self.tests:
            return {}
        if self.is_share:
            return {"": self.result._at(0)}
        return {self.result.names[j]: self.result._at(j) for j in self.tests}

    def differences(self) -> dict[str, Interval]:
        """Return the intervals by pair, unless there are too many to print."""
        if self.result is None or not self.measure.comparable or len(self.tests) > MOST_COMPARED:
            return {}
        pairs = (self.result._at(*pair) for pair in combinations(self.tests, 2))
        return {pair.name: pair for pair in pairs}


# Each main measure with its result in the subgroups, or else why there is none.
BySubgroup = list[tuple[Reported, SubgroupResult | str]]


class Contents(NamedTuple):
    """What was asked of a study."""

    wanted: list[Reported]
    yes_no: tuple[int, ...]  # the tests with two results, if there are two classes
    cuts: Array | None  # (tests, classes - 1), if any test has rates
    markers: tuple[int, ...]  # the other tests, if they have rates
    searched: bool  # their cut-offs are the best in these data, and not the user's
    of_prevalence: bool  # nothing else was asked for


def plan_report(
    model: Model, measure: Any, thresholds: Any, panel: bool, published: Sequence[Reported]
) -> Contents:
    """Choose the measures. The estimator's `published` ones take the place of the usual."""
    study = model.study
    asked = _read_measures(measure)
    prepared = [prepare_measure(each, study) for each in asked]
    of_prevalence = all(isinstance(each, Prevalence) for each in asked)
    everyone = tuple(range(study.n_tests))
    positives = positive_results(study)
    yes_no = tuple(positives)
    markers = tuple(j for j in everyone if j not in positives)

    cuts = None
    if thresholds is not None:
        cuts = prepare_measure(Sensitivity(thresholds), study)._given_thresholds(study)
        if not (markers and isinstance(thresholds, Real)):  # one number is for the markers alone
            _refuse_unusual(study, cuts, yes_no)
    elif prepared != [AUC()] or model.unreached:
        markers = ()
    searched = thresholds is None and bool(markers)
    if yes_no or markers:
        cuts = best_cut_offs(model, markers) if cuts is None else cuts.copy()
        cuts[list(yes_no), 0] = list(positives.values())

    shown = tuple(j for j in everyone if measure is not None or j not in yes_no)
    wanted = [Reported(each, "asked", shown) for each in prepared]
    if measure is None and may_be_predictions(model, panel):
        offered = prediction_measures(model, None if thresholds is None else cuts)
        wanted += [Reported(each, "prediction", everyone) for each in offered]
    if thresholds is not None:
        published = [each for each in published if each.role in ("share", "own")]
    for each in published:
        unrated = () if each.role in ("share", "own") else set(everyone) - {*yes_no, *markers}
        wanted.append(each._replace(tests=tuple(j for j in each.tests if j not in unrated)))
    if cuts is not None:
        done = {j for each in wanted if each.role == "rate" for j in each.tests}
        in_full = () if of_prevalence else yes_no if searched else (*yes_no, *markers)
        for rate in _rates(study, cuts.tolist(), panel):
            basic = isinstance(rate, Sensitivity | Specificity | ClassRate)
            tests = {*yes_no, *markers} - done if basic else in_full
            wanted += _where_defined(rate, sorted(tests), cuts, model)
    needs_shares = not model.gold_standard or any(each.measure.uses_prevalence for each in wanted)
    if needs_shares and not of_prevalence and not any(each.role == "share" for each in wanted):
        wanted += [Reported(Prevalence(label), "share", (0,)) for label in model.labels[1:]]
    return Contents(_named(wanted, study, yes_no), yes_no, cuts, markers, searched, of_prevalence)


def _read_measures(measure: Any) -> list[Measure]:
    if not isinstance(measure, list | tuple):
        return [read_measure(measure)]
    if not measure:
        raise ValueError("measure is an empty list. Name a measure, or leave it out for the usual.")
    return [read_measure(each) for each in measure]


def _unusual(study: Study, cuts: Array, yes_no: Sequence[int]) -> list[int]:
    """Return the yes/no tests whose cut-offs do not part their two results."""
    usual = positive_results(study)
    return [
        j
        for j in yes_no
        if not np.array_equal(calls(study, j, cuts[j]), calls(study, j, np.array([usual[j]])))
    ]


def _refuse_unusual(study: Study, cuts: Any, yes_no: Sequence[int]) -> None:
    for j in _unusual(study, cuts, yes_no):
        raise ValueError(
            f"The test {study.names[j]!r} has two results, and its threshold "
            f"({rule(study, j, cuts[j])}) does not lie between them. Such a test needs none: give "
            "thresholds as a dict by test, and leave this one out."
        )


def _where_defined(
    rate: Measure, tests: Sequence[int], cuts: Array, model: Model
) -> list[Reported]:
    """Keep a rate that is 0/0 for one test, as nobody is positive by it, for the other tests.

    A measure is computed for all tests at once. So for the others' sake, that test's cut-off moves
    to the far side of its results, and its value there is not shown.
    """
    study = model.study
    undefined = np.flatnonzero(np.isnan(rate(model.fitted)[0])).tolist() if tests else []
    if study.n_classes > 2 or not undefined:
        return [Reported(rate, "rate", tuple(tests))] if tests else []
    moved = cuts.copy()
    for j in undefined:
        beyond = study.signs[j] * (2 * np.nanmax(np.abs(study.tests[:, j])) + 1)
        moved[j] = beyond if (calls(study, j, cuts[j]) == 1).any() else -beyond
    at_moved: Any = type(rate)
    parts = (
        Reported(at_moved(moved.tolist()), "rate", tuple(j for j in tests if j not in undefined)),
        Reported(rate, "rate", tuple(j for j in tests if j in undefined)),
    )
    return [each for each in parts if each.tests]


def _rates(study: Study, cuts: list[list[float]], panel: bool) -> Iterator[Measure]:
    """With a panel, the tests' accuracy was measured at a prevalence that the design chose."""
    rates: list[Measure] = [kind(cuts) for kind in _OF_TWO_CLASSES]
    if study.n_classes > 2:
        rates = [*(ClassRate(cuts, label) for label in study.classes.tolist()), Accuracy(cuts)]
    return (rate for rate in rates if not (panel and rate.uses_prevalence))


def _named(wanted: list[Reported], study: Study, yes_no: tuple[int, ...]) -> list[Reported]:
    """Give each measure its name in the report. One that shares a name also has its conditions."""
    names = [_name(each.measure, study) for each in wanted]
    named = []
    for each, name in zip(wanted, names, strict=True):
        namesakes = [own for own, other in zip(wanted, names, strict=True) if other == name]
        differs = any(own.tests and own.measure != each.measure for own in namesakes)
        conditions = conditions_of(each.measure, study, yes_no)
        if each.role == "asked" and differs and conditions:
            name = f"{name} ({conditions})"
        named.append(each._replace(name=name))
    return named


def _name(measure: Measure, study: Study) -> str:
    last = study.classes.tolist()[-1]
    if isinstance(measure, ClassRate):
        return f"Correct in {class_name(measure.label)}"
    if not isinstance(measure, Prevalence):
        return measure.name(study.n_classes)
    label = last if measure.label is None else measure.label
    plain = study.n_classes == 2 and label == last
    name = "Prevalence" if plain else f"Prevalence of {class_name(label)}"
    return name if measure.population is None else f"{name} in {measure.population}"


def conditions_of(measure: Measure, study: Study, yes_no: tuple[int, ...]) -> str:
    """Return a measure's conditions in words. Yes/no tests have no thresholds to speak of."""
    conditions = measure._conditions(study)
    cuts = measure._given_thresholds(study)
    if len(yes_no) == study.n_tests and cuts is not None and not _unusual(study, cuts, yes_no):
        return conditions.partition(", and ")[2]
    return conditions


def estimated(
    wanted: Sequence[Reported], model: Model, method: Any, compute: Compute
) -> list[Reported]:
    """Give each measure its result, or the reason why it has none.

    They share their draws, unless one of them fails. If `method` cannot serve a measure that the
    report added, that one takes "auto". If no measure that was asked for has a result, the first
    one's error is raised.
    """
    distinct: list[Measure] = []
    for each in wanted:
        if each.measure not in distinct:
            distinct.append(each.measure)
    asked = [each.measure for each in wanted if each.role == "asked"]

    def attempt(measures: Sequence[Measure], way: Any) -> list[IntervalResult | ValueError]:
        try:
            with silenced():  # of thresholds, which have been read once already
                return list(compute(way, measures))
        except ValueError as error:
            if len(measures) > 1:
                return [attempt([measure], way)[0] for measure in measures]
            if way != "auto" and measures[0] not in asked:
                return attempt(measures, "auto")
            return [error]

    # One that is 0/0 at the fit would fail the others' run, so it goes apart.
    sound = [measure for measure in distinct if not _undefined(measure, model)]
    apart = [measure for measure in distinct if measure not in sound]
    outcomes = attempt(sound, method) + [attempt([measure], method)[0] for measure in apart]
    found = [outcomes[(sound + apart).index(each.measure)] for each in wanted]
    errors = [own for own in found[: len(asked)] if isinstance(own, ValueError)]
    if asked and len(errors) == len(asked):
        raise errors[0]
    return [
        each._replace(result=None, why=_reason(own, each.measure))
        if isinstance(own, ValueError)
        else each._replace(result=own, why="")
        for each, own in zip(wanted, found, strict=True)
    ]


def _undefined(measure: Measure, model: Model) -> bool:
    """Only a measure at thresholds is cheap to try, and likely to divide by 0."""
    at_thresholds = measure._given_thresholds(model.study) is not None
    return at_thresholds and bool(np.isnan(measure(model.fitted)).any())


def _reason(error: ValueError, measure: Measure) -> str:
    """Leave out the measure's code, and advice on thresholds that may be a yes/no test's."""
    return str(error).replace(repr(measure), "It").partition(" Choose a threshold")[0]


def shown(reported: Sequence[Reported], *roles: Role) -> list[Reported]:
    """Return those with these roles that the report shows, each quantity once."""
    kept: dict[tuple[str, tuple[int, ...]], Reported] = {}
    for each in reported:
        if each.tests and each.role in (roles or MEASURED):
            kept.setdefault((each.name, () if each.is_share else each.tests), each)
    return list(kept.values())


def results_of(reported: Sequence[Reported]) -> list[IntervalResult]:
    return [each.result for each in reported if each.result is not None]


def leading_measures(reported: Sequence[Reported], plan: Contents) -> list[Reported]:
    """Return what was asked for. Of yes/no tests that is, by default, their two rates."""
    leading = shown(reported, "asked") or [r for r in shown(reported, "rate") if r.is_main]
    return [each for each in leading if each.result is not None] or [
        reported[0]._replace(tests=plan.yes_no)
    ]
