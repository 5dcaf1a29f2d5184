"""Find the columns that the user names, by name or by position."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from .._checks import Array, check_choice, warn
from .columns import composed


def read_signs(direction: Any, names: tuple[str, ...]) -> Array:
    """Return +1 for each test that rises with disease and -1 for each that falls."""
    if hasattr(direction, "items"):
        directions = ["higher"] * len(names)
        for position, entry in by_test("direction", direction, names).items():
            directions[position] = entry
    elif isinstance(direction, list | tuple | np.ndarray):
        directions = list(direction)
    else:
        directions = [direction] * len(names)
    if len(directions) != len(names):
        raise ValueError(
            f"direction has {len(directions)} entries, but there are {len(names)} tests. "
            "Give one for all tests, one per test, or a dict by test name."
        )
    for entry in directions:
        check_choice("direction", entry, ("higher", "lower"))
    return np.array([1.0 if entry == "higher" else -1.0 for entry in directions])


def by_test(argument: str, entries: Any, names: tuple[str, ...]) -> dict[int, Any]:
    """Key a dict by the tests' positions. A key is a name, or failing that a position."""
    found = {}
    for key, entry in entries.items():
        position = _position(str(key) if str(key) in names else key, names)
        if position is None or position in found:
            raise ValueError(
                f"{argument} has the key {key!r}, which is not a test or names one twice. "
                f"The tests are {list(names)}."
            )
        found[position] = entry
    return found


def find_test(key: Any, names: tuple[str, ...], error: type[Exception] = ValueError) -> int:
    """Return the position of the test that the user asks for."""
    position = _position(key, names)
    if position is None:
        raise error(f"There is no test {key!r}. Use a position or one of {list(names)}.")
    return position


def find_tests(keys: Any, names: tuple[str, ...]) -> list[int]:
    """Return the positions of one test, of several, or with None of all."""
    if keys is None:
        return list(range(len(names)))
    if np.size(keys) == 0:
        raise ValueError(f"tests is empty. Choose among {list(names)}.")
    return [find_test(key, names) for key in ([keys] if np.ndim(keys) == 0 else keys)]


def find_columns(argument: str, keys: Any, names: tuple[str, ...]) -> tuple[int, ...]:
    """Return the positions of the columns that an argument such as `covariates` names."""
    if keys is None:
        return ()
    positions = []
    for key in [keys] if np.ndim(keys) == 0 else keys:
        position = _position(key, names)
        if position is None:
            raise ValueError(
                f"{argument} holds {key!r}, which is not a column of X. "
                f"Give names or positions among {list(names)}."
            )
        positions.append(position)
    if len(set(positions)) < len(positions):
        raise ValueError(f"{argument} names a column twice: {keys!r}. Name each once.")
    return tuple(positions)


def _position(key: Any, names: tuple[str, ...]) -> int | None:
    """Text is a name and a whole number a position, even where columns are named by numbers."""
    if isinstance(key, str):
        if key not in names:
            key = composed(key)
            names = tuple(map(composed, names))
        return names.index(key) if key in names else None
    if not isinstance(key, Integral) or isinstance(key, bool):
        return None
    if not -len(names) <= int(key) < len(names):
        return None
    position = int(key) % len(names)
    if str(key) in names and names[position] != str(key):
        warn(
            f"{key} was read as a position, and so means the column {names[position]!r}. "
            f"For the column named {key}, pass {str(key)!r} as text."
        )
    return position
