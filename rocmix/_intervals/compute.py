"""From a fitted model to its intervals: choose a strategy, run it, widen, and report."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from .._checks import Array, Seed, check_level, seed_sequence
from .._findings import warnings_of
from .._measures import AUC, Measure, Stack, prepare_measure
from .._parallel import Runner, collecting_errors
from .._study import Study
from .._study.study import MOST_RATINGS
from .auto import Advice, advise, by_caution, check_applies, most_cautious, read_method
from .base import Draws, IntervalMethod, IntervalProblem, Route, sample_covariance
from .bounds import Ends
from .engine import Engine, is_smooth, keeps_class_sizes, quietly
from .interval import width_warning
from .methods.normal import failure_warning, reported_cause
from .model import BEST_FIT, Model
from .plan import IntervalPlan
from .printing import BEST_FIT_NOTE
from .result import IntervalResult
from .widening import design_effects, widen

FAR_FIT = "The best fit lies far outside its own posterior interval."
_MOST_PAIRED = 6  # tests; with more, a difference takes the worst case of each of its two


def compute_intervals(
    model: Model,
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
    request = Request.of(level, method, random_state, runner)
    questions = [Question.of(model, prepare_measure(each, model.study)) for each in measures]
    results = request.answer(questions, warnings)
    advised_alone = request.chosen is None and len(results) == 1
    if advised_alone and results[0]._credible and not model.unreached:
        return [replace(results[0], _plain_covariance=_plain_covariance(questions[0]))]
    return results


@dataclass(frozen=True, eq=False)
class Question:
    """One measure of one model, with the model's plan for it."""

    model: Model
    measure: Measure
    plan: IntervalPlan
    influence: Array | None = None  # (tests, rows), if they are known already

    @classmethod
    def of(cls, model: Model, measure: Measure) -> Question:
        plan = model.interval_plan(measure)
        caveats = (*plan.caveats, *measure._caveats(model.study))
        return cls(model, measure, replace(plan, caveats=caveats))

    def completed(self, completion: Array | None = None) -> Question:
        """Return the question with classes given to any who could not be verified."""
        unreached = self.model.unreached
        if unreached is None:
            return self
        model = unreached.completed(unreached.even if completion is None else completion)
        return Question.of(model, self.measure)


@dataclass(frozen=True, eq=False)
class Request:
    """What the user asked for, apart from the model and the measure."""

    level: float
    chosen: IntervalMethod | None  # None for "auto"
    seed: np.random.SeedSequence
    runner: Runner
    work_share: float = 1.0  # see `Engine`

    @classmethod
    def of(cls, level: float, method: Any, random_state: Seed, runner: Runner) -> Request:
        """A strategy's own seed and number of jobs come before the estimator's."""
        check_level(level)
        chosen = read_method(method)
        own_seed = getattr(chosen, "random_state", None)
        own_jobs = getattr(chosen, "n_jobs", None)
        seed = seed_sequence(random_state if own_seed is None else own_seed)
        if own_jobs is not None:
            runner = replace(runner, n_jobs=own_jobs)
        return cls(level, chosen, seed, runner)

    def strategies(self, plans: Sequence[IntervalPlan]) -> tuple[list[IntervalMethod], Array]:
        """Return the strategies to run, most cautious first, and which each (plan, test) takes."""
        if self.chosen is not None:
            return [self.chosen], np.zeros((len(plans), len(plans[0].conditions)), dtype=int)
        advised = [[advise(each).strategy for each in plan.conditions] for plan in plans]
        distinct = by_caution(strategy for own in advised for strategy in own)
        return distinct, np.array([list(map(distinct.index, own)) for own in advised])

    def answer(
        self, questions: Sequence[Question], warnings: tuple[str, ...]
    ) -> list[IntervalResult]:
        """Return the results of some questions about one model, with the fit's `warnings`.

        Each question has a list of strategies, most cautious first, and each of its tests takes
        one place in that list. A strategy is run once for all the questions that can share a run.
        """
        if questions and questions[0].model.unreached:
            return [self._within_bounds(question, warnings) for question in questions]
        strategies = []  # by question
        places = []  # by question, of shape (tests,)
        for question in questions:
            own, taken = self.strategies([question.plan])
            strategies.append(own)
            places.append(taken[0])

        # Each run is a list of (question, place).
        runs: dict[tuple[Any, ...], list[tuple[int, int]]] = {}
        for i, question in enumerate(questions):
            for place, strategy in enumerate(strategies[i]):
                runs.setdefault(_run_key(strategy, question, i), []).append((i, place))

        routes: dict[tuple[int, int], Route] = {}
        for run in runs.values():
            i, place = run[0]
            strategy = strategies[i][place]
            # A difference takes the more cautious strategy of its two tests. So a strategy must
            # also draw the tests that take a less cautious one.
            needed = np.array([places[i] >= place for i, place in run])
            drawn = self.draw(strategy, [questions[i] for i, _ in run], needed)
            for member, draws in zip(run, drawn, strict=True):
                routes[member] = Route(copy.copy(strategy), draws)

        results = []
        for i, question in enumerate(questions):
            own_routes = [routes[i, place] for place in range(len(strategies[i]))]
            results.append(self._result(question, own_routes, tuple(places[i].tolist()), warnings))
        return results

    def _within_bounds(self, question: Question, warnings: tuple[str, ...]) -> IntervalResult:
        """Answer once for what is identified, and once in each worst case of what is not."""
        unreached = question.model.unreached
        assert unreached is not None
        measure = question.measure
        (result,) = self.answer([question.completed()], warnings)
        identified = unreached.identifies(measure)
        if identified.all():
            return result
        tests = np.eye(len(identified))
        rows: list[tuple[int, ...]] = [(j,) for j in range(len(tests))]
        if measure.comparable and len(tests) <= _MOST_PAIRED:
            rows += combinations(range(len(tests)), 2)

        answers: dict[bytes, IntervalResult] = {}  # rows often share a worst case
        ends = {}
        for row in (row for row in rows if not identified[list(row)].all()):
            contrast = tests[row[0]] - tests[list(row[1:])].sum(axis=0)
            intervals = []
            for completion in quietly(unreached.extremes, measure, contrast):
                key = completion.tobytes()
                if key not in answers:
                    (answers[key],) = self.answer([question.completed(completion)], warnings)
                intervals.append(answers[key]._at(*row))
            ends[row] = Ends(*intervals)
        found: list[str] = []
        for each in (result, *answers.values()):  # one may be constant, though the range is wide
            flat = width_warning([each._at(j) for j in range(len(tests))])
            found += [warning for warning in each.warnings if warning not in flat]
        found += width_warning([result._at(j) for j in np.flatnonzero(identified).tolist()])
        result = replace(result, warnings=tuple(dict.fromkeys(found)))
        return result._with_ranges(ends, unreached.reason)

    def draw(
        self, strategy: IntervalMethod, questions: Sequence[Question], needed: Array
    ) -> list[Draws]:
        """Run a strategy once, and return the finished draws of each question about one model.

        `needed` flags the (questions, tests) that are wanted. Only those can fail a resample.
        """
        model = questions[0].model
        plans = tuple(question.plan for question in questions)
        measures = tuple(question.measure for question in questions)
        statistic = Stack(measures, tuple(np.flatnonzero(~needed)))
        influence = questions[0].influence if len(questions) == 1 else None
        seed = copy.deepcopy(self.seed)
        engine = Engine(model, statistic, plans, seed, self.runner, self.work_share, influence)
        _check(strategy, engine)

        finished = []
        problem = IntervalProblem(model, statistic, seed, self.runner, engine)
        with collecting_errors():
            drawn = _as_draws(quietly(strategy.draw, problem), problem, strategy)
            drawn = replace(drawn, outputs=tuple(statistic.outputs(model.names)))
            for i, (measure, plan) in enumerate(zip(measures, plans, strict=True)):
                draws = _without_failures(drawn.of_measure(i), self.level)
                draws = _with_covariance(draws, strategy, needed[i])
                advised = self.chosen is None
                draws = quietly(widen, draws, strategy, model, measure, plan, advised, influence)
                estimate = measure._in_range(draws.estimate, model.study.n_classes)
                finished.append(replace(draws, estimate=estimate))
        return finished

    def _result(
        self,
        question: Question,
        routes: list[Route],
        taken: tuple[int, ...],
        warnings: tuple[str, ...],
    ) -> IntervalResult:
        """Add what the model has to say. Test j takes `routes[taken[j]]`."""
        model = question.model
        measure = question.measure
        plan = question.plan
        (strategy, draws), *others = routes
        at_fit = measure._in_range(measure(model.fitted)[0], model.study.n_classes)
        advice_notes, advice_warnings = _against_advice(most_cautious(plan), strategy)
        all_warnings = (
            *warnings,
            *_weight_warning(model.study),
            *warnings_of((*model.findings_about(measure), *plan.findings)),
            *advice_warnings,
            *(warning for route in routes for warning in route.draws.warnings),
        )
        notes = (
            *plan.caveats,
            *_best_fit_note(model, at_fit, draws.estimate),
            *advice_notes,
            *draws.notes,
            *_survey_effect_note(question, draws),
        )
        draws = replace(draws, warnings=tuple(dict.fromkeys(all_warnings)), notes=notes)
        routes = [Route(strategy, draws), *others]
        result = IntervalResult._build(model, measure, plan, self.level, routes, taken)
        reports_fit = "refit" in plan.abilities and not model.reports_posterior
        if reports_fit and strategy._credible and strategy._trusts_model:
            return replace(result, warnings=result.warnings + _far_fit_warning(at_fit, result))
        return result


def _run_key(strategy: IntervalMethod, question: Question, position: int) -> tuple[Any, ...]:
    """Return a key that is equal for the questions that can share one run of the strategy."""
    if strategy._credible:
        return id(strategy), position if question.plan.own_draws else None
    model = question.model
    measure = question.measure
    return id(strategy), keeps_class_sizes(model, measure), is_smooth(model, measure)


# Before a strategy runs


def _check(strategy: IntervalMethod, engine: Engine) -> None:
    """Refuse a strategy, a study or an estimate that can give no interval."""
    study = engine.fit.study
    check_applies(strategy, engine.plans[0], study)
    _check_whole_subjects(study)
    for plan in engine.plans:
        if plan.refusal:
            raise ValueError(plan.refusal)
    check_defined(engine.estimate, engine.statistic, engine.fit.names)
    if np.isinf(engine.estimate).any() and not strategy._credible:
        raise ValueError(
            f"A likelihood ratio is infinite, as it divides by a rate of 0, and "
            f"{type(strategy).__name__} gives it no limits. Use method='posterior'."
        )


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


def _check_whole_subjects(study: Study) -> None:
    counts = study.subjects
    fractional = np.abs(counts - np.rint(counts)) > 1e-9
    if fractional.any():
        tally = study.tally  # equal rows have been merged, so quote the user's own weight
        weight = (tally and tally.fractional_weight) or counts[fractional][0]
        raise ValueError(
            f"Intervals need sample_weight to count whole subjects, but one is "
            f"{weight:g}. Put survey weights in a column of X, and name it in "
            "survey_weight=."
        )


# What a strategy drew


def _as_draws(drawn: Any, problem: IntervalProblem, method: IntervalMethod) -> Draws:
    """Check and wrap the (draws, outputs) array that a user's own strategy returns."""
    if isinstance(drawn, Draws):
        return drawn
    replicates = np.asarray(drawn, dtype=float)
    if replicates.ndim != 2 or replicates.shape[1] != len(problem.estimate):
        raise ValueError(
            f"{type(method).__name__}.draw must return shape (draws, {len(problem.estimate)}); "
            f"got {replicates.shape}."
        )
    return Draws(problem.estimate, replicates)


def _without_failures(draws: Draws, level: float) -> Draws:
    """Count the failed replicates, and set them aside."""
    if draws.replicates is None:
        return draws
    inner = draws.inner_covariances
    total = len(draws.replicates)
    usable = (np.abs(draws.replicates) < 1e150).all(axis=1)
    if inner is not None:
        usable &= np.isfinite(inner).all(axis=(1, 2))
    replicates = draws.replicates[usable]
    n_failed = int((~usable).sum())
    if len(replicates) < 2:
        cause = reported_cause() or (
            "The study is too small or too tied for this model; add subjects or simplify the model."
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
    return replace(
        draws,
        replicates=replicates,
        inner_covariances=None if inner is None else inner[usable],
        chains=None if draws.chains is None else draws.chains[usable],
        n_failed=n_failed,
        warnings=warnings,
    )


def _with_covariance(draws: Draws, method: IntervalMethod, needed: Array) -> Draws:
    """Fill in the replicates' covariance unless there is one, with 0 for tests not `needed`."""
    covariance = draws.covariance
    if covariance is None:
        assert draws.replicates is not None
        covariance = sample_covariance(draws.replicates - draws.replicates[0])
    covariance = np.where(needed & needed[:, None], covariance, 0)
    if not np.isfinite(covariance).all():
        cause = reported_cause() or (
            "The fit is degenerate, or does not survive the loss of a subject. Add subjects, "
            "simplify the model, or use Bootstrap."
        )
        raise ValueError(f"{type(method).__name__} found no standard error. {cause}")
    return replace(draws, covariance=covariance)


def _plain_covariance(question: Question) -> Array | None:
    """Return the covariance that a reader study usually takes, where it costs little.

    One reader near the edge needs a posterior for that reader's limits, but a mean does not.
    """
    model = question.model
    measure = question.measure
    if not question.plan.abilities >= {"empirical", "derivative"}:
        return None
    levels = getattr(model.fitted, "levels", ())
    ratings = levels and max(len(test.values) for test in levels) <= MOST_RATINGS
    if len(levels) < 2 or not measure.smooth or not (ratings or isinstance(measure, AUC)):
        return None
    sampling = model.study.sampling(by_class=keeps_class_sizes(model, measure))
    influence = quietly(model.influence_for_design, Stack((measure,)))
    covariance = quietly(sampling.covariance, influence[None])[0]
    return covariance if np.isfinite(covariance).all() else None


# Notes and warnings


def _against_advice(advice: Advice, strategy: IntervalMethod) -> tuple[list[str], list[str]]:
    """Say why the data need the advised strategy: in a note if it was used, or else a warning."""
    if not advice.reason:
        return [], []
    advised = advice.strategy
    same_limits = strategy._limits_from == advised._limits_from
    same_basis = set(advised._needs) <= set(strategy._needs)  # a jackknife uses no derivative
    if strategy._credible or (same_limits and same_basis):
        return [advice.reason], []
    warning = (
        f"{advice.reason} {type(strategy).__name__} {advice.shortfall}, so its limits may be far "
        "off. Use method='auto'."
    )
    return [], [warning]


def _weight_warning(study: Study) -> Iterator[str]:
    if study.tally is not None and study.tally.survey_weight is not None:
        yield (
            f"sample_weight counts subjects, so a typical row is {study.tally.survey_weight:g} "
            "people with exactly the same results. These look more like survey weights. If so, the "
            "estimates hold but the intervals are far too narrow. Name a column of them in "
            "survey_weight=."
        )


def _survey_effect_note(question: Question, draws: Draws) -> Iterator[str]:
    """Give each test's design effect, where the posterior's own note will not."""
    model = question.model
    if model.study.survey and draws.effects is None and model.names == model.study.names:
        effects = quietly(
            design_effects, model, question.measure, question.plan, 0.0, question.influence
        )
        listed = dict.fromkeys(f"{effect:.2f}" for effect in np.diag(effects))
        yield f"The design effect, against a simple random sample, is {', '.join(listed)}."


def _best_fit_note(model: Model, at_fit: Array, shown: Array) -> Iterator[str]:
    """Where the table has posterior medians, name the other numbers that the user will meet."""
    if model.reports_posterior:
        return
    if model.estimate_name == BEST_FIT and not np.array_equal(at_fit, shown):
        values = ", ".join(dict.fromkeys(f"{value:.3f}" for value in at_fit))
        yield f"{BEST_FIT_NOTE} gives {values}."


def _far_fit_warning(at_fit: Array, result: IntervalResult) -> tuple[str, ...]:
    """Warn where the fit lies half a standard error, and 1% of the range, past the central 95%."""
    assert result.replicates is not None
    low, high = np.quantile(result.replicates, [0.025, 0.975], axis=0)
    span = np.nan_to_num(np.ptp(result._measure.bounds), posinf=0)
    slack = np.maximum(np.sqrt(np.diag(result.covariance)) / 2, 0.01 * span)
    far = np.isfinite(at_fit) & (np.maximum(low - at_fit, at_fit - high) > slack + 1e-12)
    if not far.any():
        return ()
    test = int(far.argmax())
    of_test = "" if result.measure.startswith("Prevalence") else f" of {result.names[test]!r}"
    return (
        f"{FAR_FIT} {result.measure}{of_test} is {at_fit[test]:.3f} in the fit, "
        f"and {low[test]:.3f} to {high[test]:.3f} in the posterior. The answer rests on the prior "
        "or on the form of the model, and not on the data alone. Report both, or verify subjects.",
    )
