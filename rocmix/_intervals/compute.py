"""Choose a strategy, run it, and turn its draws into results."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, Seed, check_level, seed_sequence
from .._findings import warnings_of
from .._measures import Measure, Stack, Volume, prepare_measure
from .._model import BEST_FIT, Advice, Refittable, Sampleable
from .._parallel import Runner, collecting_errors
from .._study import Study
from .base import Draws, IntervalMethod, IntervalProblem, engine_of
from .clusters import (
    FEW_CLUSTERS,
    degrees_of_freedom,
    design_effects,
    few_clusters_warning,
    few_units_warning,
    fill_differences,
    stretch_covariance,
)
from .engine import quietly, scheme
from .methods.bootstrap import EMNB, Bootstrap
from .methods.delta import DeLong, Delta
from .methods.emgv import EMGV
from .methods.empb import EMPB
from .methods.jackknife import Jackknife
from .methods.normal import NormalMethod, failure_warning, reported_cause
from .methods.posterior import Posterior
from .result import IntervalResult, Route

_BUILT_IN: tuple[type[IntervalMethod], ...] = (
    EMGV,
    EMPB,
    EMNB,
    Bootstrap,
    Jackknife,
    Delta,
    DeLong,
    Posterior,
)
_SMALL_CLASS = 25  # verified subjects
FAR_FIT = "The best fit lies far outside its own posterior interval."
_FEW_RATINGS = 12
_BY_NAME = {method.__name__.lower(): method for method in _BUILT_IN}


class InapplicableMethodError(ValueError):
    """The strategy does not apply to the estimator, whatever the data."""


def read_method(method: Any) -> IntervalMethod | None:
    """Return the strategy, or None for "auto"."""
    if isinstance(method, IntervalMethod):
        return method
    if isinstance(method, str) and method in ("auto", *_BY_NAME):
        return None if method == "auto" else _BY_NAME[method]()
    raise ValueError(
        f"method must be one of {', '.join(map(repr, ['auto', *_BY_NAME]))}, or a strategy object "
        f"such as Bootstrap(); got {method!r}."
    )


def compute_intervals(
    model: Sampleable,
    level: float,
    method: Any,
    measures: Sequence[Measure],
    random_state: Seed,
    runner: Runner,
    warnings: tuple[str, ...] = (),
) -> list[IntervalResult]:
    """Return one result per measure. Nothing is warned of here.

    Each interval is the one that it would be alone. So "auto" is decided for each measure and test,
    and measures share their draws only where those would be the same.
    """
    check_level(level)
    measures = [prepare_measure(measure, model.study) for measure in measures]
    chosen = read_method(method)
    choices = [_choose(model, measure, chosen) for measure in measures]
    own_seed, own_jobs = getattr(chosen, "random_state", None), getattr(chosen, "n_jobs", None)
    seed = seed_sequence(random_state if own_seed is None else own_seed)
    runner = runner if own_jobs is None else replace(runner, n_jobs=own_jobs)

    runs: dict[tuple[Any, ...], list[tuple[int, int]]] = {}
    for i, (strategies, _) in enumerate(choices):
        for route, strategy in enumerate(strategies):
            way: tuple[int, ...] = scheme(model, [measures[i]])
            if isinstance(strategy, Posterior):
                way = (i,) if model.draws_by_measure else ()
            runs.setdefault((type(strategy), *way), []).append((i, route))

    drawn: dict[tuple[int, int], Route] = {}
    for members in runs.values():
        i, route = members[0]
        strategy = choices[i][0][route]
        # A strategy serves its own tests, and those of milder ones for their differences.
        served = np.array([np.array(choices[i][1]) >= route for i, route in members])
        statistic = Stack(tuple(measures[i] for i, _ in members), tuple(np.flatnonzero(~served)))
        problem = IntervalProblem(model, statistic, copy.deepcopy(seed), runner)
        with collecting_errors():
            found = list(_draw(problem, strategy, level, served, advised=chosen is None))
        for member, draws in zip(members, found, strict=True):
            drawn[member] = Route(copy.copy(strategy), draws)

    results = []
    for i, (strategies, taken) in enumerate(choices):
        routes = [drawn[i, route] for route in range(len(strategies))]
        result = _result(model, level, measures[i], routes, taken, warnings)
        if chosen is None and result._credible and len(measures) == 1:
            result = replace(result, _plain_covariance=_plain_covariance(model, measures[i]))
        results.append(result)
    return results


def _plain_covariance(model: Sampleable, measure: Measure) -> Array | None:
    """Return the covariance that a reader study usually takes, where it costs little.

    One reader near the edge needs a posterior for that reader's limits, but a mean does not.
    """
    if not (isinstance(model, Refittable) and model.empirical and model.differentiable):
        return None
    levels = getattr(model.fitted, "levels", ())
    ratings = levels and max(len(test.values) for test in levels) <= _FEW_RATINGS
    if len(levels) < 2 or not measure.smooth or not (ratings or isinstance(measure, Volume)):
        return None
    sampling = model.study.sampling(by_class=scheme(model, [measure])[0])
    covariance = quietly(model.delta_covariance, Stack((measure,)), sampling)
    return covariance if np.isfinite(covariance).all() else None


def _choose(
    model: Sampleable, measure: Measure, chosen: IntervalMethod | None
) -> tuple[list[IntervalMethod], tuple[int, ...]]:
    """Return the strategies to run, the most cautious first, and which one each test takes."""
    if chosen is not None:
        return [chosen], (0,) * len(model.names)
    advice = model.advise(measure)
    names = list(dict.fromkeys(each.method for each in sorted(advice, key=Advice.caution)))
    return list(map(_advised, names)), tuple(names.index(each.method) for each in advice)


def _draw(
    problem: IntervalProblem, strategy: IntervalMethod, level: float, served: Array, advised: bool
) -> Iterator[Draws]:
    """Run a strategy once, and yield the finished draws of each of the problem's measures.

    `served` flags the (measures, tests) whose limits, or whose differences', will come from them.
    """
    engine = engine_of(problem)
    model, measures, study = engine.sampleable, engine.statistic.measures, engine.sampleable.study
    _check_applies(strategy, model)
    _check_study(model)
    check_defined(problem.estimate, engine.statistic, model.names)
    if np.isinf(problem.estimate).any() and not isinstance(strategy, Posterior):
        raise ValueError(
            f"A likelihood ratio is infinite, as it divides by a rate of 0, and "
            f"{type(strategy).__name__} gives it no limits. Use method='posterior'."
        )
    draws = _with_clusters(_as_draws(quietly(strategy.draw, problem), problem, strategy), model)
    draws = replace(draws, outputs=tuple(engine.statistic.outputs(model.names)))
    for i, measure in enumerate(measures):
        own = _with_small_class(draws.of_measure(i), model, measure, strategy, advised)
        own = _finish(own, level, strategy, served[i])
        yield replace(own, estimate=measure._in_range(own.estimate, study.n_classes))


def _result(
    model: Sampleable,
    level: float,
    measure: Measure,
    routes: list[Route],
    taken: tuple[int, ...],
    warnings: tuple[str, ...],
) -> IntervalResult:
    """Add what the model has to say. Test j takes `routes[taken[j]]`, the most cautious first."""
    (strategy, draws), *milder = routes
    at_fit = measure._in_range(measure(model.fitted)[0], model.study.n_classes)
    draws = _with_advice(draws, min(model.advise(measure), key=Advice.caution), strategy)
    doubts = (
        *warnings,
        *_weight_warning(model.study),
        *warnings_of(model.interval_findings),
        *draws.warnings,
    )
    doubts += tuple(warning for route in milder for warning in route.draws.warnings)
    notes = (*model.caveats, *_other_estimate(model, at_fit, draws.estimate), *draws.notes)
    notes += _survey_effect(model, measure, draws)
    draws = replace(draws, warnings=tuple(dict.fromkeys(doubts)), notes=notes)
    result = IntervalResult._build(model, level, [Route(strategy, draws), *milder], taken, measure)
    return replace(result, warnings=result.warnings + _far_fit_warning(model, at_fit, result))


def check_defined(values: Array, statistic: Stack, tests: tuple[str, ...]) -> None:
    """Refuse 0/0 among the (outputs,) values. A likelihood ratio may be infinite."""
    outputs = statistic.outputs(tests)
    if len(values) != len(outputs):
        raise ValueError(f"A measure must give one value for each of the {len(tests)} tests.")
    for value, output in zip(values, outputs, strict=True):
        measure = statistic.measures[output.measure]
        if not (np.isfinite(value) or (measure._is_ratio and value > 0)):
            raise ValueError(
                f"{measure!r} is undefined for test {output.test!r}: {measure._why_undefined}"
            )


def _advised(name: str) -> IntervalMethod:
    kind = _BY_NAME[name]
    return kind("logit") if issubclass(kind, NormalMethod) else kind()


def _with_advice(draws: Draws, advice: Advice, method: IntervalMethod) -> Draws:
    """Say why the data need the advised strategy: in a note if it was used, or else a warning."""
    if not advice.reason:
        return draws
    if isinstance(method, Posterior | _BY_NAME[advice.method]):
        return replace(draws, notes=(advice.reason, *draws.notes))
    warning = (
        f"{advice.reason} {type(method).__name__} {advice.shortfall}, so its limits may be far "
        "off. Use method='auto'."
    )
    return replace(draws, warnings=(warning, *draws.warnings))


def _with_clusters(draws: Draws, model: Sampleable) -> Draws:
    """Count the clusters, and give the limits their degrees of freedom."""
    study, clusters = model.study, model.study.clusters
    if clusters is None:
        return draws
    if study.survey:
        return _with_survey(draws, model)
    note = f"{study.n_subjects:.12g} subjects in {len(clusters)} clusters of {clusters.name!r}."
    draws = replace(draws, notes=(note, *draws.notes))
    if study.dependent_clusters is None:
        return draws
    effective = float(model.effective_clusters().min())
    _refuse_one_cluster(effective, clusters.name)
    warnings = (*few_clusters_warning(effective), *draws.warnings)
    return replace(draws, df=degrees_of_freedom(study, effective), warnings=warnings)


def _refuse_one_cluster(effective: float, name: str) -> None:
    if effective < 1 + 1e-9:
        raise ValueError(
            f"One class lies wholly in one cluster of {name!r}, so nothing shows how it "
            "varies between clusters, and there is no interval. More clusters are needed."
        )


def _with_survey(draws: Draws, model: Sampleable) -> Draws:
    """Describe the design, and check how many of its primary units hold each class.

    A subgroup in few units has few degrees of freedom, and leaves the others theirs.
    """
    study, survey = model.study, model.study.survey
    assert survey is not None
    note = f"A survey with {survey}: {survey.df} degrees of freedom."
    basis = "survey" if draws.basis in ("own", "stratified") else draws.basis
    draws = replace(draws, df=survey.df, notes=(note, *draws.notes), basis=basis)
    warnings: tuple[str, ...] = ()
    if survey.df < FEW_CLUSTERS - 2:
        warnings += (
            f"The design has only {survey.df} degrees of freedom, so the limits are rough, though "
            "they are widened for it. More primary units would help.",
        )
    if survey.unit is not None:
        effective = model.effective_clusters()
        overall = float(effective[-1])  # with subgroups, the adjusted values come last
        _refuse_one_cluster(overall, survey.unit)
        df = degrees_of_freedom(study, overall)
        own = np.array([degrees_of_freedom(study, each) for each in effective])
        if df < survey.df:
            warnings += few_clusters_warning(overall)
        if (own < df).any():
            warnings += (few_units_warning(model, np.flatnonzero(own < df), effective),)
            draws = replace(draws, output_df=np.resize(own, len(draws.estimate)))
        draws = replace(draws, df=df)
    return replace(draws, warnings=(*warnings, *draws.warnings))


def _with_small_class(
    draws: Draws, model: Sampleable, measure: Measure, strategy: IntervalMethod, advised: bool
) -> Draws:
    """Widen the limits that reweight a class of few subjects, so that p-values keep their level.

    With n of them, the padded Bayesian bootstrap divides a difference's sum of squares by n + 2 in
    place of n - 1. The default bootstrap gets Student's quantile (Hesterberg 2015), as do the
    default normal limits of a measure whose standard error is then rough.
    """
    size = float(model.class_sizes.min())
    if model.joint_posterior:
        return draws
    if isinstance(strategy, Posterior) and size < 2 * _SMALL_CLASS:
        return replace(draws, small_class=(size + 2) / (size - 1))
    by_percentiles = isinstance(strategy, Bootstrap)
    rough = by_percentiles or (measure._rough_error and isinstance(strategy, NormalMethod))
    if advised and rough and draws.df is None and size < _SMALL_CLASS:
        ends = "percentiles" if by_percentiles else "limits"
        note = f"The {ends} are taken further out, as a class has only {size:g} subjects."
        return replace(draws, df=size - 1, notes=(*draws.notes, note))
    return draws


def _survey_effect(model: Sampleable, measure: Measure, draws: Draws) -> tuple[str, ...]:
    """Give each test's design effect, where the posterior's own note will not."""
    study = model.study
    if not study.survey or draws.effects is not None or model.names != study.names:
        return ()
    effects = np.diag(quietly(design_effects, model, measure, 0.0))
    listed = dict.fromkeys(f"{effect:.2f}" for effect in effects)
    return (f"The design effect, against a simple random sample, is {', '.join(listed)}.",)


def _other_estimate(model: Sampleable, at_fit: Array, shown: Array) -> tuple[str, ...]:
    """Where the table has posterior medians, name the other numbers that the user will meet."""
    if model.estimate_name != BEST_FIT or np.array_equal(at_fit, shown):
        return ()
    values = ", ".join(dict.fromkeys(f"{value:.3f}" for value in at_fit))
    return (f"The single best fit, which the attributes describe, gives {values}.",)


def _far_fit_warning(model: Sampleable, at_fit: Array, result: IntervalResult) -> tuple[str, ...]:
    """Warn where the fit lies half a standard error, and 1% of the range, past the central 95%."""
    strategy, replicates = result._strategy, result.replicates
    if (
        not (isinstance(model, Refittable) and isinstance(strategy, Posterior))
        or strategy.coarsening
    ):
        return ()
    assert replicates is not None
    low, high = np.quantile(replicates, [0.025, 0.975], axis=0)
    span = np.nan_to_num(np.ptp(result._bounds), posinf=0)
    slack = np.maximum(np.sqrt(np.diag(result.covariance)) / 2, 0.01 * span)
    far = np.isfinite(at_fit) & (np.maximum(low - at_fit, at_fit - high) > slack + 1e-12)
    if not far.any():
        return ()
    test = int(far.argmax())
    of_test = f" of {result.names[test]!r}" * (not result.measure.startswith("Prevalence"))
    return (
        f"{FAR_FIT} {result.measure}{of_test} is {at_fit[test]:.3f} in the fit, "
        f"and {low[test]:.3f} to {high[test]:.3f} in the posterior. The answer rests on the prior "
        "or on the form of the model, and not on the data alone. Report both, or verify subjects.",
    )


def _check_applies(method: IntervalMethod, model: Sampleable) -> None:
    if isinstance(method, Posterior) and not isinstance(model, Refittable):
        return
    if not isinstance(model, Refittable):
        raise InapplicableMethodError(
            f"{type(method).__name__} needs a single best fit, and here the data leave a range of "
            "them. For this estimator use Posterior."
        )
    if lacking := _lacking(type(method), model):
        usable = ", ".join(kind.__name__ for kind in _BUILT_IN if not _lacking(kind, model))
        raise InapplicableMethodError(
            f"{type(method).__name__} needs {lacking}. For this estimator use {usable}."
        )


def _lacking(kind: type[IntervalMethod], model: Refittable) -> str:
    if (lacking := kind._lacking(model)) or not model.study.dependent_clusters:
        return lacking
    if model.study.survey and kind._knows_clusters() and not issubclass(kind, _BUILT_IN):
        return "subjects or clusters that were sampled evenly, not a survey"
    remedy = (
        "" if kind in _BUILT_IN else " (if its draw uses problem.clusters, set allows_clusters)"
    )
    return "" if kind._knows_clusters() else f"independent subjects, not clusters{remedy}"


def _check_study(model: Sampleable) -> None:
    counts = model.study.subjects
    fractional = np.abs(counts - np.rint(counts)) > 1e-9
    if fractional.any():
        tally = model.study.tally  # equal rows have been merged, so quote the user's own weight
        weight = (tally and tally.fractional_weight) or counts[fractional][0]
        raise ValueError(
            f"Intervals need sample_weight to count whole subjects, but one is "
            f"{weight:g}. Put survey weights in a column of X, and name it in "
            "survey_weight=."
        )
    model.check_for_intervals()


def _weight_warning(study: Study) -> tuple[str, ...]:
    if study.tally is None or study.tally.survey_weight is None:
        return ()
    return (
        f"sample_weight counts subjects, so a typical row is {study.tally.survey_weight:g} people "
        "with exactly the same results. These look more like survey weights. If so, the estimates "
        "hold but the intervals are far too narrow. Name a column of them in survey_weight=.",
    )


def _as_draws(drawn: Any, problem: IntervalProblem, method: IntervalMethod) -> Draws:
    if isinstance(drawn, Draws):
        return drawn
    replicates = np.asarray(drawn, dtype=float)
    if replicates.ndim != 2 or replicates.shape[1] != len(problem.estimate):
        raise ValueError(
            f"{type(method).__name__}.draw must return shape (draws, {len(problem.estimate)}); "
            f"got {replicates.shape}."
        )
    return Draws(problem.estimate, replicates)


def _finish(draws: Draws, level: float, method: IntervalMethod, served: Array) -> Draws:
    """Count and set aside the failed replicates, and fill in the covariance.

    `served` flags the tests that take their limits from these draws. Only theirs can fail.
    """
    if draws.replicates is not None:
        inner, total = draws.inner_covariances, len(draws.replicates)
        usable = (np.abs(draws.replicates) < 1e150).all(axis=1)
        if inner is not None:
            usable &= np.isfinite(inner).all(axis=(1, 2))
        replicates, n_failed = draws.replicates[usable], int((~usable).sum())
        if len(replicates) < 2:
            cause = reported_cause() or (
                "The study is too small or too tied for this model; add subjects or simplify the "
                "model."
            )
            raise ValueError(
                f"{n_failed} of {total} resamples failed, so there is no interval. {cause}"
            )
        warnings = draws.warnings + failure_warning(n_failed, total, "resamples", (1 - level) / 5)
        if (len(replicates) + 1) * (1 - level) < 2 - 1e-9:
            warnings += (
                f"{len(replicates)} replicates are too few for {100 * level:g}% limits. "
                "Raise n_resamples.",
            )
        spread = np.atleast_2d(np.cov((replicates - replicates[0]).T))
        draws = replace(
            draws,
            replicates=replicates,
            covariance=spread if draws.covariance is None else draws.covariance,
            inner_covariances=None if inner is None else inner[usable],
            chains=None if draws.chains is None else draws.chains[usable],
            n_failed=n_failed,
            warnings=warnings,
        )
    assert draws.covariance is not None
    covariance = np.where(served & served[:, None], draws.covariance, 0)
    if draws.effects is not None:
        draws = replace(draws, effects=fill_differences(draws.effects, covariance))
    if draws.stretches is not None:
        covariance = stretch_covariance(covariance, draws.stretches)
    if not np.isfinite(covariance).all():
        cause = reported_cause() or (
            "The fit is degenerate, or does not survive the loss of a subject. Add subjects, "
            "simplify the model, or use Bootstrap."
        )
        raise ValueError(f"{type(method).__name__} found no standard error. {cause}")
    return replace(draws, covariance=covariance)
