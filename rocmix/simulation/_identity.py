"""Describe a simulation, so that a checkpoint is never resumed by a different one.

`settings` are format 1's readable descriptions. They leave some things out, and must stay as they
are for old files to match. `fingerprints` are digests of all that can change the numbers.
"""

from __future__ import annotations

import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from itertools import pairwise
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._beliefs import Prior
from .._designs.ratings import CellDesign
from .._intervals import IntervalMethod
from .._measures import AUC, Measure
from ..datasets import Design

_IRRELEVANT = ("n_jobs", "verbose", "_sized")
_LIBRARIES = ("rocmix", "sklearn", "numpy", "scipy", "pandas", "polars", *sys.stdlib_module_names)
_PROBES = 10  # studies drawn to know a design by
_DEEPEST = 12  # objects within objects; it also ends a cycle


def settings(estimator: Any, design: Design, methods: Any, measures: Any) -> dict[str, str]:
    X, y, _ = design.sample(0)
    weights = np.cos(np.arange(len(y)))
    signature = [*design.sizes, *weights @ X, weights @ y, *design.true_value()]
    return {
        "estimator": _describe(estimator),
        "design": " ".join(f"{value:.6g}" for value in signature),
        "method": _describe(methods),
        "measure": _describe(measures),
    }


def without_numpy_types(description: str) -> str:
    """Make "np.int64(100)" read as "100"."""
    description = re.sub(r"np\.(?:u?int|float|str_)\d*\(([^()]*)\)", r"\1", description)
    return re.sub(r"np\.(True|False)_", r"\1", description)


def fingerprints(estimator: Any, design: Design, methods: Any, measures: Any) -> dict[str, str]:
    """Return a digest by the name of each argument.

    A function is known by its compiled code, which differs between versions of Python. So those
    digests are kept under a name of their own, and only that version compares them.
    """
    found = {"design": _digest(_probe(design))}
    for name, value in {"estimator": estimator, "method": methods, "measure": measures}.items():
        found[name] = _digest(_Walk(code=False).describe(value))
        # Under a name of its own, so that files which lack it still match.
        found[f"{name} (a global that it reads)"] = _digest(_Walk(False, True).describe(value))
        python = "{}.{}".format(*sys.version_info)
        found[f"{name} (its code, in Python {python})"] = _digest(_Walk(code=True).describe(value))
    return found


def _stored_name(value: Any) -> str:
    """Return the name of a value's class. Checkpoints know `AUC` by its first name."""
    return "Volume" if type(value) is AUC else type(value).__name__


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _probe(design: Design) -> str:
    """A design is known by its settings, by what it draws, and by who may be verified."""
    numbers = [*design._confusion().ravel(), *design._signs, design.random_sizes]
    for name in ("means", "covariances"):
        numbers += [*np.ravel(getattr(design, name, ()))]
    if isinstance(design, CellDesign):
        numbers += [*design._chances.ravel()]
    for seed in range(_PROBES):
        X, _, truth = design.sample(seed)
        weights = 2 + np.cos(np.arange(len(truth)))
        rule = design.verification
        probabilities = rule(X, truth) if callable(rule) else rule
        numbers += [*weights @ X, (weights * probabilities).sum()]
        if design.error_correlation or design.validation:  # other designs keep their digests
            study = design.sample_validated(seed)
            numbers += [weights @ each for each in (study.y, study.verified, study.probability)]
    return " ".join(f"{float(value):.7g}" for value in numbers)


class _Walk:
    """Describes any setting in full, in the same words in every process."""

    def __init__(self, code: bool, deep: bool = False) -> None:
        """`deep` adds the globals read by nested code and by methods, and class attributes."""
        self.code = code
        self.deep = deep

    def describe(self, value: Any, depth: int = 0) -> str:
        if depth > _DEEPEST:
            return "..."
        parts = self._parts(value)
        if parts is None:
            whole = isinstance(value, float) and value.is_integer()
            return _plain_repr(int(value) if whole else value)
        return f"[{', '.join(self.describe(part, depth + 1) for part in parts)}]"

    def _parts(self, value: Any) -> Any:
        """Return what a value consists of, or None if its own text says it all."""
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, Prior):
            return repr(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self.describe, value))
        if isinstance(value, dict):
            return sorted(value.items(), key=lambda item: str(item[0]))
        if isinstance(value, np.random.RandomState):
            return value.get_state()
        if isinstance(value, np.random.Generator):
            return [value.bit_generator.state]
        if isinstance(value, ModuleType | type):
            return [value.__name__]
        if isinstance(value, np.generic):
            return None
        if hasattr(value, "__array__"):
            return np.atleast_1d(np.asarray(value)).tolist()
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, FunctionType):
            return self._function(value)
        if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
            return [value.dist.name, value.args, value.kwds]
        ours = isinstance(value, BaseEstimator | IntervalMethod | Measure) or is_dataclass(value)
        if ours or (hasattr(value, "__dict__") and _is_users(type(value))):
            return [_stored_name(value), _changed_settings(value), self._methods(type(value))]
        return None

    def _function(self, function: FunctionType) -> list[Any]:
        if not _is_users(function):
            return [function.__name__]
        used = inspect.getclosurevars(function)
        outside = _globals_read(function) if self.deep else used.globals
        values = [function.__defaults__, function.__kwdefaults__, used.nonlocals, outside]
        return [function.__name__, values, function.__code__ if self.code else None]

    def _methods(self, kind: type) -> list[Any]:
        own = (vars(base).items() for base in kind.__mro__ if _is_users(base))
        members = [(name, member) for each in own for name, member in each]
        methods = [
            member
            for _, member in members
            if isinstance(member, FunctionType) and not member.__code__.co_filename.startswith("<s")
        ]
        if not self.deep:
            return [method.__code__ for method in methods if self.code]
        changing = {name for method in methods for name in _written(method.__code__)}
        constants = {
            name: member
            for name, member in members
            if isinstance(member, int | float | str | tuple)
            and not (name.startswith("__") or name in changing)
        }
        return [constants, *map(_globals_read, methods)]


def _globals_read(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function reads, also in its generators and lambdas.

    Of a user's own module, such as one of settings, it takes the attributes that the code names.
    """
    found = {}
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                found[step.argval] = value = function.__globals__[step.argval]
                if isinstance(value, ModuleType) and _is_users_module(value):
                    named = set(code.co_names) & set(vars(value))
                    found |= {f"{step.argval}.{name}": vars(value)[name] for name in named}
    changing = {name for code in codes for name in _written(code)}
    return {name: value for name, value in found.items() if name not in changing}


def _written(code: CodeType) -> Iterator[str]:
    """Yield the names that the code assigns or appends to. They are tallies, and not settings."""
    for before, step in pairwise(dis.get_instructions(code)):
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR"):
            yield step.argval
        elif before.opname == "LOAD_GLOBAL" and step.argval in (
            "append",
            "extend",
            "add",
            "update",
        ):
            yield before.argval


def _is_users_module(module: ModuleType) -> bool:
    installed = "-packages" in (getattr(module, "__file__", None) or "")
    return not installed and module.__name__.partition(".")[0] not in _LIBRARIES


def _is_users(definition: Any) -> bool:
    return (definition.__module__ or "").partition(".")[0] not in _LIBRARIES


def _changed_settings(value: Any) -> dict[str, Any]:
    """Settings at their defaults are left out, so that a later release can add some."""
    given = value.get_params(deep=False) if isinstance(value, BaseEstimator) else vars(value)
    parameters = inspect.signature(type(value)).parameters
    return {
        name: setting
        for name, setting in given.items()
        if name not in _IRRELEVANT
        and (name not in parameters or _describe(setting) != _describe(parameters[name].default))
    }


def _plain_repr(value: Any) -> str:
    return without_numpy_types(re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value)))


def _describe(value: Any) -> str:
    """Return format 1's description. It leaves out seeds, code, and settings at their defaults."""
    if isinstance(value, np.ndarray):
        return _describe(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe, value))}]"
    if not isinstance(value, BaseEstimator | IntervalMethod | Measure):
        return _plain_repr(value)
    settings = value.get_params(deep=False) if isinstance(value, BaseEstimator) else vars(value)
    if is_dataclass(value):
        defaults = {field.name: field.default for field in fields(value)}
    else:
        defaults = getattr(type(value).__init__, "__kwdefaults__", None) or {}
    described = (
        f"{name}={_describe(setting)}"
        for name, setting in sorted(settings.items())
        if name not in ("random_state", *_IRRELEVANT)
        and (name not in defaults or _describe(setting) != _describe(defaults[name]))
    )
    return f"{_stored_name(value)}({', '.join(described)})"
