"""The types of public arguments, so that an editor can complete the options."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike


class Frame(Protocol):
    """A data frame of pandas, polars or PyArrow."""

    @property
    def columns(self) -> Any: ...


class Column(Protocol):
    """A list, an array or a data frame's column, which may hold text and missing values."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...


class Fittable(Protocol):
    """A scikit-learn estimator or pipeline."""

    def fit(self, X: Any, y: Any) -> Any: ...


class ProbabilisticClassifier(Fittable, Protocol):
    def predict_proba(self, X: Any) -> Any: ...


Data: TypeAlias = ArrayLike | Frame | Column
Label: TypeAlias = Hashable
Labels: TypeAlias = Column | None
Name: TypeAlias = str | int  # a column, by name or position
Names: TypeAlias = Name | Sequence[Name] | None

Side = Literal["higher", "lower"]
# A plain list or dict of strings is inferred as holding `str`, so those must take any.
Direction: TypeAlias = Side | list[str] | tuple[str, ...] | Mapping[Any, str]
Missing = Literal["drop", "raise"]
Criterion = Literal["youden", "closest", "volume"]
Library = Literal["pandas", "polars"]
MethodName = Literal[
    "auto", "posterior", "emgv", "empb", "emnb", "bootstrap", "jackknife", "delta", "delong"
]

# Each end is a number or None. "auto" looks for a pile of equal values.
Limits: TypeAlias = Sequence[float | None] | Literal["auto"] | None
DetectionLimits: TypeAlias = Limits | Mapping[Any, Limits]

Levels: TypeAlias = Sequence[Label] | Mapping[Any, Sequence[Label]] | None
MissingCodes: TypeAlias = Label | Sequence[Label] | Mapping[Any, Label | Sequence[Label]]
Thresholds: TypeAlias = ArrayLike | Mapping[Any, ArrayLike] | None
