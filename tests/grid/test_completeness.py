"""Whatever the library offers is in the grid. If a test here fails, add the new name to it."""

import inspect

from sklearn.base import BaseEstimator

import rocmix as rm

from . import options
from .axes import ARGUMENTS, ESTIMATORS, MEASURES, STRATEGIES
from .studies import Population

KINDS = {kind for kinds in ESTIMATORS.values() for kind in kinds}


def public(base):
    found = (getattr(rm, name) for name in rm.__all__)
    return {each for each in found if inspect.isclass(each) and issubclass(each, base)} - {base}


def parameters(functions):
    return {name for each in functions for name in inspect.signature(each).parameters} - {"self"}


def test_every_estimator():
    assert public(BaseEstimator) == KINDS
    assert set(options.USUAL) == set(ESTIMATORS)


def test_every_measure():
    made = {type(Population(options.USUAL["empirical"]).measure(name)) for name in MEASURES}
    assert public(rm.Measure) == made


def test_every_strategy():
    assert public(rm.IntervalMethod) == {type(each.method) for each in STRATEGIES.values()} - {str}


def test_every_option_of_an_estimator():
    of_axes = {name for names in ARGUMENTS.values() for name in names}
    listed = of_axes | {*options.OF_ESTIMATORS, *options.OF_FIT, *options.NO_EFFECT}
    assert parameters([*KINDS, *(kind.fit for kind in KINDS)]) == listed


def test_every_option_of_a_strategy():
    assert parameters(public(rm.IntervalMethod)) == {*options.OF_STRATEGIES, *options.NO_EFFECT}


def test_every_option_of_a_measure():
    assert parameters(public(rm.Measure)) == set(options.OF_MEASURES)
