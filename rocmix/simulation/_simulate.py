"""Fit many simulated studies."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._checks import (
    Seed,
    check_count,
    check_jobs,
    check_level,
    check_limit,
    integer_seed,
    silenced,
)
from .._intervals import IntervalMethod, IntervalResult, read_method
from .._intervals.auto import InapplicableMethodError
from .._measures import Measure, read_measure
from .._models.estimator import ROCEstimator
from .._parallel import Runner
from .._types import Fittable, MethodName
from ..datasets import Design
from ._checkpoint import Checkpoint
from ._identity import fingerprints, settings
from ._result import SimulationResult, Target

_STUDIES_PER_TASK = 5  # sent to a worker, and checkpointed, together: a convention


def simulate(
    estimator: Fittable,
    design: Design,
    n_studies: int = 500,
    *,
    method: IntervalMethod | MethodName | Sequence[IntervalMethod | MethodName] = "auto",
    measure: Measure | Sequence[Measure | None] | None = None,
    confidence_level: float = 0.95,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> SimulationResult:
    """Measure coverage, length, bias, power and failure rate on a design.

    Parameters
    ----------
    estimator : rocmix estimator, or a Pipeline that ends in one
        It is cloned for each study, and sees only X and `y`. If the design has clusters or weights,
        a bare estimator is told of them. In a Pipeline, set `cluster` yourself.
        `ImperfectReferenceROC` also sees the design's `validation` sample, and its probabilities.
    design : rocmix.datasets.Design
    n_studies : int, default=500
        500 measure a coverage of 0.95 to ±0.02.
    method : IntervalMethod, str, or a list of them, default="auto"
    measure : Measure, None, or a list of them
        Every method sees the same studies, and every measure the same draws.
    confidence_level : float, default=0.95
    random_state : int, numpy.random.Generator or RandomState, optional
        Seeds the studies and their intervals. It takes the place of the estimator's and the
        strategies' own.
    n_jobs : int, optional
        Workers, through joblib. The answers do not depend on it.
    verbose : bool, default=False
        Show a progress bar.
    checkpoint : path, optional
        A file that records each finished study. The same call then goes on where it stopped, and
        a larger `n_studies` adds to it. One run at a time may use it.

    Returns
    -------
    SimulationResult

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> from rocmix.simulation import simulate
    >>> design = datasets.kang(3, verification=1)
    >>> simulate(GaussianMixtureROC3(), design, 40, random_state=0)[0, 1].coverage > 0.85
    True
    """
    check_count("n_studies", n_studies)
    check_limit("resamples", n_studies, "Simulate fewer studies.")
    check_level(confidence_level)
    check_jobs(n_jobs)
    if not isinstance(design, Design):
        raise TypeError(f"design must come from rocmix.datasets; got {type(design).__name__}.")
    if not isinstance(_final(estimator), ROCEstimator):
        raise TypeError(f"estimator must be a rocmix estimator or end in one; got {estimator!r}.")
    methods = [read_method(each) for each in _listed("method", method)]
    measures = [read_measure(each) for each in _listed("measure", measure)]
    truths = [design.true_value(each) for each in measures]

    with Checkpoint(checkpoint) as store:
        seed = integer_seed(random_state)
        if random_state is None and store.header:
            seed = store.header["seed"]
        plan = _Plan(clone(estimator), design, methods, measures, confidence_level, seed)
        if checkpoint is not None:
            store.begin(seed, *plan.identity())
        todo = [study for study in range(n_studies) if study not in store.studies]
        tasks = [(todo[i : i + _STUDIES_PER_TASK],) for i in range(0, len(todo), _STUDIES_PER_TASK)]
        sizes = [len(studies) for (studies,) in tasks]
        for finished in Runner(n_jobs, verbose).run(plan.run, tasks, sizes, " studies"):
            store.add(finished)

    outcomes = [
        [
            [store.studies[s][i * len(measures) + j] for s in range(n_studies)]
            for j in range(len(measures))
        ]
        for i in range(len(methods))
    ]
    if all("error" in outcome for s in range(n_studies) for outcome in store.studies[s]):
        raise ValueError(f"Every study failed. The first error was: {outcomes[0][0][0]['error']}")
    targets = [
        [_targets(each, own, truth, design) for own, truth in zip(measures, truths, strict=True)]
        for each in methods
    ]
    return SimulationResult._build(confidence_level, design._names, targets, outcomes)


@dataclass(frozen=True, eq=False)
class _Plan:
    estimator: Any
    design: Design
    methods: list[IntervalMethod | None]
    measures: list[Measure]
    level: float
    seed: int

    def identity(self) -> tuple[dict[str, str], dict[str, str]]:
        """Return the settings and the fingerprints of all that decides the outcomes."""
        given = (self.estimator, self.design, self.methods, self.measures)
        described = settings(*given) | {"confidence_level": repr(float(self.level))}
        unseeded = clone(self.estimator)  # the simulation's seed takes the place of these
        _final(unseeded).set_params(random_state=None)
        methods = [_unseeded(method) for method in self.methods]
        return described, fingerprints(unseeded, self.design, methods, self.measures)

    def run(self, studies: list[int]) -> dict[int, list[dict[str, Any]]]:
        with silenced():  # warnings are counted from the results
            return {study: self._study(study) for study in studies}

    def _study(self, study: int) -> list[dict[str, Any]]:
        data_seed, fit_seed = np.random.SeedSequence([self.seed, study]).generate_state(2).tolist()
        estimator = clone(self.estimator)
        X, y, known = _what_is_seen(self.design, data_seed, estimator)
        final = _final(estimator).set_params(random_state=fit_seed, n_jobs=1, verbose=False)
        if final is estimator:
            final.set_params(**self.design._roles(X.shape[1]))
        try:
            with config_context(enable_metadata_routing=False) if known else nullcontext():
                estimator.fit(X, y, **known)
        except ValueError as error:
            return [{"error": str(error)}] * (len(self.methods) * len(self.measures))
        _check_match(final, self.design)
        if len(final.ordered_classes_) != self.design.n_classes:
            lost = {"error": "A class had no verified subject."}
            return [lost] * (len(self.methods) * len(self.measures))
        outcomes = []
        for method in self.methods:
            try:
                results = final._intervals(self.level, _unseeded(method), self.measures)
                outcomes += [_outcome(result) for result in results]
            except InapplicableMethodError:
                raise
            except ValueError as error:
                outcomes += [{"error": str(error)}] * len(self.measures)
        return outcomes


def _what_is_seen(design: Design, seed: int, estimator: Any) -> tuple[Any, Any, dict[str, Any]]:
    """Return X, y, and the arguments of `fit` that carry a validation sample."""
    if not (design.validation and has_fit_parameter(_final(estimator), "truth")):
        X, y, _ = design.sample(seed)
        return X, y, {}
    study = design.sample_validated(seed)
    step = f"{estimator.steps[-1][0]}__" if isinstance(estimator, Pipeline) else ""
    known = {"truth": study.verified, "verification_probability": study.probability}
    return study.X, study.y, {step + name: value for name, value in known.items()}


def _final(estimator: Any) -> Any:
    return estimator.steps[-1][1] if isinstance(estimator, Pipeline) else estimator


def _listed(name: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError(f"{name} is an empty list. Give at least one.")
    return values


def _unseeded(method: IntervalMethod | None) -> Any:
    """A strategy's own seed would give every study the same resamples."""
    if method is None:
        return "auto"
    twin = object.__new__(type(method))
    vars(twin).update(vars(method), random_state=None, n_jobs=1)
    return twin


def _check_match(fitted: ROCEstimator, design: Design) -> None:
    model = fitted._fitted_model()
    study = model.study
    if study.n_tests != design.n_tests or (
        study.n_classes != design.n_classes and not model.discrete
    ):
        raise ValueError(
            f"The estimator fits {study.n_tests} tests and {study.n_classes} classes, but the "
            f"design has {design.n_tests} and {design.n_classes}. Use one that matches it."
        )


def _outcome(result: IntervalResult) -> dict[str, Any]:
    rows = [[i.estimate, i.low, i.high, i.standard_error] for i in result]
    return {"warned": bool(result.warnings), "rows": rows}


def _targets(
    method: IntervalMethod | None, measure: Measure, truth: Any, design: Design
) -> list[Target]:
    labels = ("auto" if method is None else method._describe(), measure.name(design.n_classes))
    chance = measure.chance(design.n_classes)
    tests = range(design.n_tests)
    pairs = combinations(tests, 2) if measure.comparable else ()
    return [
        *(Target((j,), *labels, float(truth[j]), chance) for j in tests),
        *(Target((a, b), *labels, float(truth[a] - truth[b]), 0.0) for a, b in pairs),
    ]
