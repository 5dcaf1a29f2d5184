"""Every option that is not an axis changes something or is refused."""

import inspect
import io
from contextlib import redirect_stderr
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from joblib import parallel_config

import rocmix as rm

from . import options
from .analyses import recorded
from .axes import ESTIMATORS, MEASURES, QUICK, STRATEGIES
from .studies import Population

SHORT = rm.Posterior(160, n_chains=16, n_warmup=16)


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def taking(table, of=lambda kind: kind):
    """Return the estimators and the options of this table that they take."""
    return [
        pytest.param(estimator, name, marks=[] if estimator in QUICK else [pytest.mark.slow])
        for estimator, kinds in ESTIMATORS.items()
        for name in parameters(of(kinds[0]))
        if name in table
    ]


@cache
def usual(estimator, classes=2):
    return Population(options.USUAL[estimator]._replace(classes=classes), size=150).sample(0)


@cache
def mixture(classes):
    return recorded(usual("mixture", classes).fit).value


def numbers(result):
    return [(row.estimate, row.low, row.high) for row in result]


def outcome(study):
    """Return all that a user would see, or the refusal."""

    def analyse():
        model = study.fit()
        result = model.confidence_interval(method=SHORT)
        fitted = {name: str(value) for name, value in vars(model).items() if name.endswith("_")}
        return numbers(result), {k: v for k, v in fitted.items() if " at 0x" not in v}

    try:
        with redirect_stderr(io.StringIO()) as progress:
            return recorded(analyse), bool(progress.getvalue())
    except ValueError as error:
        return str(error)


@cache
def usual_outcome(estimator, prepare):
    return outcome(prepare(usual(estimator)))


@pytest.mark.parametrize(("estimator", "name"), taking(options.OF_ESTIMATORS))
def test_an_option_of_an_estimator(estimator, name):
    value, prepare = options.OF_ESTIMATORS[name]
    study = prepare(usual(estimator))
    assert usual_outcome(estimator, prepare) != outcome(study.with_options(**{name: value}))


@pytest.mark.parametrize(("estimator", "name"), taking(options.OF_FIT, lambda kind: kind.fit))
def test_an_argument_of_fit(estimator, name):
    study = usual(estimator)
    rows = study.rows.assign(**{name: options.OF_FIT[name]})
    given = replace(study, rows=rows, arguments=study.arguments | {name: name})
    before = usual_outcome(estimator, options.as_it_is)
    assert not isinstance(before, str)
    assert before != outcome(given)


@pytest.mark.parametrize(("estimator", "name"), taking(options.NO_EFFECT))
def test_workers_change_nothing(estimator, name):
    study = usual(estimator)
    before = usual_outcome(estimator, options.as_it_is)
    assert not isinstance(before, str)
    with parallel_config(backend="threading"):
        assert before == outcome(study.with_options(**{name: options.NO_EFFECT[name]}))


@pytest.mark.parametrize(
    ("strategy", "name"),
    [(s, name) for s in STRATEGIES if s != "auto" for name in parameters(getattr(rm, s))],
)
def test_an_option_of_a_strategy(strategy, name):
    kind = getattr(rm, strategy)
    model = usual("empirical").fit() if strategy == "DeLong" else mixture(2)
    short = {"n_resamples": 160, "n_chains": 16, "n_warmup": 32}
    short = {key: value for key, value in short.items() if key in parameters(kind)}
    changed = short | {name: (options.OF_STRATEGIES | options.NO_EFFECT)[name]}
    with parallel_config(backend="threading"):
        before, after = (
            numbers(recorded(model.confidence_interval, method=kind(**settings)).value)
            for settings in (short, changed)
        )
    assert (before == after) == (name in options.NO_EFFECT)


@pytest.mark.parametrize(
    ("measure", "name"),
    [(m, name) for m in MEASURES if hasattr(rm, m) for name in parameters(getattr(rm, m))],
)
def test_an_option_of_a_measure(measure, name):
    kind = getattr(rm, measure)
    model = mixture(3 if measure == "PartialVUS" or name == "boundary" else 2)
    given = {key: options.OF_MEASURES[key][0] for key in parameters(kind)}
    before = model.evaluate(kind(**given))
    changed = kind(**given | {name: options.OF_MEASURES[name][1]})
    if name == "population":
        with pytest.raises(ValueError, match="population"):
            model.evaluate(changed)
    else:
        assert not np.allclose(before, model.evaluate(changed))


def test_several_columns_are_crossed_groups():
    study = Population(options.USUAL["empirical"]._replace(subgroups="different")).sample(0)
    rows = study.rows.assign(site=np.where(study.rows.covariates, "north", "south"))
    crossed = replace(study, rows=rows, columns=(*study.columns, "site"))
    crossed = crossed.with_options(subgroup=["subgroup", "site"]).fit().subgroup_intervals()
    joined = replace(study, rows=rows.assign(subgroup=rows.subgroup + ", " + rows.site))
    assert len(crossed.groups) == 4
    assert crossed.to_frame().equals(joined.fit().subgroup_intervals().to_frame())


@pytest.mark.parametrize(
    "estimator",
    [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in ESTIMATORS],
)
def test_a_summary_takes_thresholds_and_a_list_of_measures(estimator):
    model = recorded(usual(estimator).fit).value
    asked = {"measure": [rm.Youden(), rm.AUC()], "thresholds": 1, "method": SHORT}
    rows = recorded(model.summary, **asked).value.to_frames()["measures"]
    for measure in (rm.AUC(), rm.Sensitivity(1)):
        alone = recorded(model.confidence_interval, measure=measure, method=SHORT).value
        own = rows[rows.measure == alone.measure][["estimate", "low", "high"]]
        np.testing.assert_allclose(own, numbers(alone)[: len(alone.names)])
