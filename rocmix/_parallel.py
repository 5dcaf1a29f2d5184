"""Run independent tasks through joblib, with the same answers on every backend."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
import numpy as np
import sklearn
from tqdm.auto import tqdm

# Starting worker processes costs about this long, so shorter runs stay in the caller.
_SECONDS_WORTH_SHARING = 2.0
_RETRIES = 3
_SECONDS_UNSHOWN = 1.0  # a fit that ends sooner shows no count of its steps


_VALUES_PER_BATCH = 1 << 21  # 16 MB of doubles


def batch_size(values_each: int, most: int = 1000) -> int:
    """Return how many resamples to hold at once, so that memory stays bounded."""
    return max(1, min(most, _VALUES_PER_BATCH // values_each))


_ERRORS: ContextVar[list[str] | None] = ContextVar("errors", default=None)


@contextmanager
def collecting_errors() -> Iterator[list[str]]:
    """Collect the messages of `report_error`, from the caller and from a `Runner`'s workers."""
    errors: list[str] = []
    token = _ERRORS.set(errors)
    try:
        yield errors
    finally:
        _ERRORS.reset(token)


def report_error(message: str) -> None:
    """Keep the message of an error that spoilt one resample. If nobody collects it, raise it."""
    errors = _ERRORS.get()
    if errors is None:
        raise ValueError(message)
    errors.append(message)


def reported_errors() -> list[str]:
    """Return the messages that have been collected so far, in the order of the resamples."""
    return _ERRORS.get() or []


Step = TypeVar("Step")


class _StepCounter:
    """Counts steps whose number is not known ahead. It is shown only once they have taken long."""

    def __init__(self) -> None:
        self.began = time.perf_counter()
        self.n_steps = 0
        self.bar: Any = None

    def add(self) -> None:
        self.n_steps += 1
        if self.bar is not None:
            self.bar.update()
        elif time.perf_counter() - self.began >= _SECONDS_UNSHOWN:
            self.bar = tqdm(desc="Fitting", unit=" steps", initial=self.n_steps)


_COUNTER: ContextVar[_StepCounter | None] = ContextVar("counter", default=None)


def count_step() -> None:
    """Count one step of EM, BFGS or Newton's method, if a `Runner` is `counting_steps`."""
    if (counter := _COUNTER.get()) is not None:
        counter.add()


class _Shared:
    """The function of a run, with the data it holds.

    joblib's Dask backend sends an argument once, in place of once a task, if it looks large.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.configuration = sklearn.get_config()  # it is local to a thread, so workers lack it

    def __sizeof__(self) -> int:
        return 1 << 20


def _call(shared: _Shared, task: tuple[Any, ...]) -> tuple[Any, list[str]]:
    with sklearn.config_context(**shared.configuration), collecting_errors() as errors:
        return shared.function(*task), errors


def _starts_own_processes() -> bool:
    """Whether joblib would use its default backend, whose workers take seconds to start.

    Of joblib's backends only that one can limit its workers' threads. A wrong answer here changes
    where the first tasks run, and no result.
    """
    with joblib.parallel_config() as configuration:
        backend = configuration.get("backend") if isinstance(configuration, dict) else None
    return bool(getattr(backend, "supports_inner_max_num_threads", True))


def _parallel(n_jobs: int) -> joblib.Parallel:
    """Return results as they come, where the backend can."""
    try:
        return joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:
        return joblib.Parallel(n_jobs)


@dataclass(frozen=True)
class Runner:
    """Where tasks run, and whether their progress is shown."""

    n_jobs: int | None = None
    verbose: bool = False

    def run(
        self,
        function: Callable[..., Any],
        tasks: Sequence[tuple[Any, ...]],
        sizes: Sequence[int],
        unit: str,
    ) -> Iterator[Any]:
        """Yield `function(*task)` for each task in order; a task does `size` units of work."""
        with tqdm(total=sum(sizes), unit=unit, disable=not self.verbose) as bar:
            for result, size in zip(self._results(function, tasks), sizes, strict=True):
                bar.update(size)
                yield result

    def progress(self, steps: Sequence[Step], name: str) -> Iterator[Step]:
        """Count steps that run in the caller, one after another. The bar goes when they end."""
        if not self.verbose:
            return iter(steps)
        return iter(tqdm(steps, desc=name.capitalize(), unit=f" {name}", leave=False))

    @contextmanager
    def counting_steps(self) -> Iterator[None]:
        """Show the calls of `count_step` within, as one count for all the starts and refits."""
        counter = _StepCounter() if self.verbose else None
        token = _COUNTER.set(counter)
        try:
            yield
        finally:
            _COUNTER.reset(token)
            if counter is not None and counter.bar is not None:
                counter.bar.close()

    def draw(
        self, function: Callable[..., Any], total: int, chunk: int, seed: np.random.SeedSequence
    ) -> list[Any]:
        """Call `function(size, rng)` on chunks that depend on neither backend nor `n_jobs`."""
        sizes = [min(chunk, total - first) for first in range(0, total, chunk)]
        rngs = map(np.random.default_rng, seed.spawn(len(sizes)))
        return list(self.run(function, list(zip(sizes, rngs, strict=True)), sizes, " draws"))

    def _results(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Any]:
        n_jobs = self.n_jobs or joblib.Parallel().n_jobs  # as configured; all workers, for Dask
        alone = joblib.effective_n_jobs(n_jobs) == 1
        done = 0
        if alone or _starts_own_processes():
            began = time.perf_counter()
            for task in tasks:
                yield function(*task)
                done += 1
                left = len(tasks) - done
                expected = (time.perf_counter() - began) / done * left
                if not alone and left > 1 and expected > _SECONDS_WORTH_SHARING:
                    break
        for attempt in range(_RETRIES + 1):
            if done == len(tasks):
                return
            shared = _Shared(function)
            calls = (joblib.delayed(_call)(shared, task) for task in tasks[done:])
            try:
                for result, errors in _parallel(n_jobs)(calls):
                    for message in errors:
                        report_error(message)
                    done += 1
                    yield result
            except CancelledError:
                # Dask cancels the tasks whose only copy of the data was on a lost worker.
                if attempt == _RETRIES:
                    raise
