"""How objects are pickled. `_migration` lists the formats, and opens the earlier ones.

A pickle holds each object as the name of its kind, the format's number, and its attributes, down to
plain values and arrays. It names no class and no module of ours but this, so files can move.
A kind's name is its class's, without any underscore. To rename a class, add it to `RENAMED`.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

FORMAT = 3
_KEY = "_pickle_format"

State = dict[str, Any]

KINDS: dict[str, type] = {}
# From a name that pickles hold to the present one.
RENAMED = {"IndependentTests": "PatternFactors", "Knowledge": "LabelBeliefs"}

# By the name of a class or of one of its bases: changes the attributes of format 1 in place.
UPGRADES: dict[str, Callable[[Any, State], None]] = {}


class Stored:
    """A base for the objects that users keep or subclass, whose state says its format."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _reduce(self)

    def __getstate__(self) -> State:
        return {**vars(self), _KEY: FORMAT}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        if state.pop(_KEY, 1) == 1:
            for kind in type(self).__mro__:
                if kind.__name__ in UPGRADES:
                    UPGRADES[kind.__name__](self, state)
        vars(self).update(state)


def register(classes: Iterable[type]) -> None:
    """Have the instances of these classes pickled by the name of their kind."""
    for kind in classes:
        name = kind.__name__.lstrip("_")
        if KINDS.setdefault(name, kind) is not kind:
            raise TypeError(f"Two classes are named {name}, and a pickle could not tell which.")
        copyreg.pickle(kind, _reduce)


def find(name: str) -> type:
    name = name.lstrip("_")
    return KINDS[RENAMED.get(name, name)]


def _reduce(value: Any) -> tuple[Any, ...]:
    """A user's own subclass is named as usual. A class may give `_arguments` to be built from."""
    name = type(value).__name__.lstrip("_")
    # Release 0.2.0 reads `__name__` from this, to say which object is too new for it.
    kind = SimpleNamespace(__name__=name) if KINDS.get(name) is type(value) else type(value)
    if isinstance(value, tuple):
        return build, (kind, tuple(value))
    if hasattr(value, "_arguments"):
        return build, (kind, value._arguments())
    state = value.__getstate__() if hasattr(value, "__getstate__") else vars(value)
    return create, (kind, FORMAT), state


def create(kind: Any, format_number: int) -> Any:
    """Return an empty object for pickle to fill. Every pickle names this function: keep it here."""
    if format_number > FORMAT:
        raise ValueError(
            f"This {kind.__name__} was saved by a later rocmix, in pickle format {format_number}. "
            f"This one reads formats up to {FORMAT}. Upgrade rocmix to open it."
        )
    return object.__new__(kind if isinstance(kind, type) else find(kind.__name__))


def build(kind: Any, arguments: tuple[Any, ...]) -> Any:
    """Return an object that is made from its arguments. Pickles name this function too."""
    return find(kind.__name__)(*arguments)
