"""Run independent tasks through joblib, with the same answers on every backend."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import sklearn
from joblib.parallel import get_active_backend
from tqdm.auto import tqdm

# Starting worker processes costs about this long, so shorter runs stay in the caller.
_SECONDS_WORTH_SHARING = 2.0
_RETRIES = 3


_VALUES_PER_BATCH = 1 << 21  # 16 MB of doubles


def batch_size(values_each: int, most: int = 1000) -> int:
    """Return how many resamples to hold at once, so that memory stays bounded."""
    return max(1, min(most, _VALUES_PER_BATCH // values_each))


class _Shared:
    """The function of a run, with the data it holds.

    joblib's Dask backend sends an argument once, in place of once a task, if it looks large.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.configuration = sklearn.get_config()  # it is local to a thread, so workers lack it

    def __sizeof__(self) -> int:
        return 1 << 20


def _call(shared: _Shared, task: tuple[Any, ...]) -> Any:
    with sklearn.config_context(**shared.configuration):
        return shared.function(*task)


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

    def progress(self, steps: range, unit: str) -> Iterator[int]:
        """Count steps that run in the caller, one after another."""
        return iter(tqdm(steps, unit=unit) if self.verbose else steps)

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
        backend, configured = get_active_backend()
        n_jobs = self.n_jobs or configured or backend.default_n_jobs  # all workers, for Dask
        alone = joblib.effective_n_jobs(n_jobs) == 1
        done = 0
        if alone or type(backend).__name__ == "LokyBackend":
            began = time.perf_counter()
            for task in tasks:
                yield function(*task)
                done += 1
                left = len(tasks) - done
                expected = (time.perf_counter() - began) / done * left
                if not alone and left > 1 and expected > _SECONDS_WORTH_SHARING:
                    break
        streams = getattr(backend, "supports_return_generator", False)
        for attempt in range(_RETRIES + 1):
            if done == len(tasks):
                return
            shared = _Shared(function)
            parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
            try:
                for result in parallel(joblib.delayed(_call)(shared, t) for t in tasks[done:]):
                    done += 1
                    yield result
            except CancelledError:
                # Dask cancels the tasks whose only copy of the data was on a lost worker.
                if attempt == _RETRIES:
                    raise
