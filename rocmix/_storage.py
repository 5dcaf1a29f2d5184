"""How objects are pickled. `_migration` lists the formats, and opens the earlier ones.

A pickle holds each object as the name of its kind, the format's number, and its attributes, down to
plain values and arrays. It names no class and no module of ours but this, so files can move.
A kind's name is its class's, without any leading underscore.
"""

from __future__ import annotations

import copyreg
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

FORMAT = 4
FORMAT_KEY = "_pickle_format"  # in the state of a `Stored` object

State = dict[str, Any]

# The class of each kind. `_migration` adds the names that classes used to have.
KINDS: dict[str, type] = {}


class Stored:
    """A base for the objects that users keep or subclass, whose state says its format.

    `_migration` gives it the `__setstate__` that reads that.
    """

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _reduce(self)

    def __getstate__(self) -> State:
        return {**vars(self), FORMAT_KEY: FORMAT}


def register(classes: Iterable[type]) -> None:
    """Have the instances of these classes pickled by the name of their kind."""
    for kind in classes:
        name = kind.__name__.lstrip("_")
        if KINDS.setdefault(name, kind) is not kind:
            raise TypeError(f"Two classes are named {name}, and a pickle could not tell which.")
        copyreg.pickle(kind, _reduce)


def find(name: str) -> type:
    """Return the class that a pickle means by this name."""
    return KINDS[name.lstrip("_")]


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
