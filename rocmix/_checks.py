"""Argument checks, size limits and the library's warning."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

LIMITS = {
    "rows": 20_000_000,
    "tests": 100,
    "classes": 20,
    "classes to correct": 8,
    "starts": 2000,
    "coefficients": 1000,
    "coefficients to refit": 1000,
    "parameters to sample": 8000,
    "resamples": 1_000_000,
    "subjects to draw for each refit": 1_000_000,
    "subjects (the sum of sample_weight)": 10**12,
    "values in one working array": 500_000_000,
}


class ReliabilityWarning(UserWarning):
    """The numbers were computed, but there is a stated reason not to trust them.

    Examples
    --------
    Turn it into an error in an unattended analysis:

    >>> import warnings
    >>> from rocmix import ReliabilityWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ReliabilityWarning)
    """


_SILENCED = ContextVar("silenced", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back this library's warnings. Unlike `catch_warnings`, it is safe in threads."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


def warn(message: str, category: type[Warning] = ReliabilityWarning) -> None:
    """Warn at the first frame outside this package."""
    if _SILENCED.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame: Any = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_once(problems: Iterable[str]) -> None:
    """Raise one `ReliabilityWarning` that lists all the problems, if there are any."""
    problems = list(problems)
    if problems:
        warn(problems[0] if len(problems) == 1 else "\n- ".join(["Read with care:", *problems]))


def check_limit(what: str, size: float, remedy: str) -> None:
    if size > LIMITS[what]:
        raise ValueError(
            f"Too many {what}: {size:,.0f}, and the limit is {LIMITS[what]:,}. {remedy}"
        )


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    choices = tuple(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> None:
    """Require a finite number in a range; `ends` says which ends are allowed, as in "[)"."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (math.isfinite(number) and above and below):
        raise ValueError(
            f"{name} must be a finite number in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}."
        )


def check_level(confidence_level: Any) -> None:
    check_number("confidence_level (such as 0.95)", confidence_level, 0, 1, "()")


def check_resamples(n_resamples: Any) -> None:
    check_count("n_resamples", n_resamples, 2)
    check_limit("resamples", n_resamples, "10,000 already fix the limits to two or three digits.")


def check_starts(n_init: Any) -> None:
    if n_init is not None:
        check_count("n_init", n_init)
        check_limit("starts", n_init, "A few hundred find all but the rarest optima.")


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")


def check_seed(random_state: Any) -> None:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return
    if not isinstance(random_state, np.random.RandomState):
        check_count("random_state (unless None or a NumPy generator)", random_state, 0)


def seed_sequence(random_state: Seed) -> np.random.SeedSequence:
    """Turn any accepted `random_state` into a seed, leaving the global generator alone."""
    check_seed(random_state)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    return np.random.SeedSequence(None if random_state is None else int(random_state))


def integer_seed(random_state: Seed) -> int:
    """Return one whole number from `random_state`, so that several calls can repeat their draws."""
    return int(seed_sequence(random_state).generate_state(1)[0])


def as_floats(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """Copy an argument into a finite float array, of the given shape if there is one."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers; got {value!r}.") from error
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return array


def check_definite(name: str, covariances: Array) -> None:
    sds = np.sqrt(np.maximum(np.einsum("kii->ki", covariances), 1e-300))
    scaled = np.clip(covariances / sds[:, :, None] / sds[:, None], -2, 2)
    if not np.allclose(scaled, scaled.swapaxes(1, 2)) or np.linalg.eigvalsh(scaled).min() <= 0:
        raise ValueError(
            f"{name} must be symmetric and positive definite; got {covariances.tolist()}."
        )
