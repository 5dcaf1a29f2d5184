"""What the user knows from outside the study."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from numbers import Real
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv

from ._checks import Array
from ._storage import Stored

_TAIL = 0.025


class FrozenBeta(Protocol):
    """What `scipy.stats.beta(a, b)` returns."""

    def ppf(self, q: Any) -> Any: ...


@dataclass(frozen=True)
class Counts(Stored):
    """A prior from a validation study: the test was right in `right` of `tested` subjects.

    It serves wherever `Prior` takes a range, as Beta(right + 1, tested - right + 1).

    Parameters
    ----------
    right, tested : int

    Examples
    --------
    >>> from rocmix import Counts, Prior
    >>> Prior(sensitivity=Counts(103, 122))
    Prior(sensitivity=Counts(right=103, tested=122))
    """

    right: int
    tested: int

    def __post_init__(self) -> None:
        given = self.right, self.tested
        whole = all(
            isinstance(n, Real) and not isinstance(n, bool) and float(n).is_integer() for n in given
        )
        if not whole or not 0 <= self.right <= self.tested or self.tested < 1:
            raise ValueError(
                "Counts takes the number of right results, and then the number tested, as in "
                f"Counts(103, 122); got {self.right!r} and {self.tested!r}."
            )
        for name in ("right", "tested"):
            object.__setattr__(self, name, int(getattr(self, name)))


Stated: TypeAlias = float | Sequence[float] | FrozenBeta | Counts
Beliefs: TypeAlias = Stated | Mapping[Any, Stated] | None


@dataclass(frozen=True)
class Belief:
    """A probability that is Beta(a, b), or else known to be `exact`."""

    a: float = 1.0
    b: float = 1.0
    exact: float | None = None

    def quantiles(self, probabilities: Sequence[float] = (_TAIL, 1 - _TAIL)) -> Array:
        if self.exact is not None:
            return np.full(len(probabilities), self.exact)
        return betaincinv(self.a, self.b, probabilities)

    def __str__(self) -> str:
        if self.exact is not None:
            return f"exactly {percent(self.exact)}"
        return f"{percent_range(self.quantiles())}, Beta({self.a:.3g}, {self.b:.3g})"


def beta_log_density(a: Array | float, b: Array | float, p: Array, q: Array) -> Array:
    """Return (a - 1) log p + (b - 1) log q: the log density of Beta(a, b), up to a constant.

    All four broadcast together. q is 1 - p, which a caller can often compute more exactly as the
    sum of the other probabilities.
    """
    return (a - 1) * np.log(p) + (b - 1) * np.log(q)


def beta_partials(a: Array | float, b: Array | float, p: Array, q: Array) -> tuple[Array, Array]:
    """Return the derivatives of `beta_log_density` in p and in q."""
    return (a - 1) / p, (b - 1) / q


def percent(share: float) -> str:
    return f"{100 * share:.1f}%"


def percent_range(limits: Array) -> str:
    return f"{percent(limits[0])} to {percent(limits[1])}"


@dataclass(frozen=True, eq=False, repr=False)
class Prior(Stored):
    """What you know from outside the study. Pass it to an estimator as `prior`.

    A prior is a pair ``(low, high)``, read as its central 95% range; a ``scipy.stats.beta(a, b)``;
    a validation study's `Counts`; or a number, for a value known exactly. Several go in a dict. One
    prior outside a dict holds for every test, class or population. An estimator refuses a prior
    that it cannot use.

    Parameters
    ----------
    prevalence : prior or dict, optional
        Of the most diseased class. A dict is by population, or by class if there are more than two.
    sensitivity, specificity : prior or dict by test, optional
        Of yes/no tests.
    accuracy : prior or dict by test, optional
        The AUC or VUS.
    reference_accuracy : prior or dict by class label, optional
        The probability that the reference is right in that class: its specificity in the healthy
        class, and its sensitivity in the diseased one.

    Examples
    --------
    A rapid test that misses many cases, but is seldom falsely positive:

    >>> from rocmix import Prior
    >>> Prior(reference_accuracy={0: (0.97, 0.999), 1: (0.6, 0.8)})
    Prior(reference_accuracy={0: (0.97, 0.999), 1: (0.6, 0.8)})
    """

    prevalence: Beliefs = None
    sensitivity: Beliefs = None
    specificity: Beliefs = None
    accuracy: Beliefs = None
    reference_accuracy: Beliefs = None

    def __post_init__(self) -> None:
        for name, stated in self._stated().items():
            if isinstance(stated, Mapping):
                for key, each in stated.items():
                    read_belief(f"{name}[{key!r}]", each)
                object.__setattr__(self, name, dict(stated))
            else:
                read_belief(name, stated)

    def __repr__(self) -> str:
        parts = (f"{name}={_shown(stated)}" for name, stated in self._stated().items())
        return f"Prior({', '.join(parts)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _stated(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


def read_prior(prior: Any, usable: Sequence[str], user: str, remedy: str = "") -> Prior:
    """Return the prior, after refusing the beliefs that `user` cannot use."""
    if prior is None:
        return Prior()
    if not isinstance(prior, Prior):
        raise TypeError(
            f"prior must be a rocmix.Prior, such as Prior({usable[0]}=(0.8, 0.95)); got {prior!r}."
        )
    for name in prior._stated():
        if name not in usable:
            raise ValueError(
                f"{user} cannot use a prior on {name}. It takes {' and '.join(usable)}. "
                f"{remedy}".strip()
            )
    return prior


def beliefs_by(
    prior: Prior, name: str, find: Callable[[Any], int], everyone: Sequence[int]
) -> dict[int, Belief]:
    """Return one kind of belief by position. `find` gives the position of a dict's key."""
    stated = getattr(prior, name)
    if stated is None:
        return {}
    if not isinstance(stated, Mapping):
        return dict.fromkeys(everyone, read_belief(name, stated))
    found: dict[int, Belief] = {}
    for key, each in stated.items():
        try:
            position = find(key)
        except (ValueError, KeyError, IndexError) as error:
            raise ValueError(f"The prior's {name} names {key!r}: {error}") from None
        if position in found:
            raise ValueError(f"The prior's {name} names {key!r} twice. Keep one.")
        found[position] = read_belief(name, each)
    return found


def read_belief(name: str, stated: Any) -> Belief:
    if isinstance(stated, Counts):
        return Belief(stated.right + 1.0, stated.tested - stated.right + 1.0)
    if hasattr(stated, "dist"):
        return Belief(*_beta_shapes(name, stated))
    try:
        values = np.atleast_1d(np.array(stated, dtype=object))
        numeric = all(isinstance(v, Real) and not isinstance(v, bool) for v in values)
    except ValueError:
        numeric = False
    if not numeric or np.shape(stated) not in ((), (2,)):
        raise ValueError(
            f"{name} must be a range (low, high), a scipy.stats.beta(a, b), or a number that is "
            f"known exactly; got {stated!r}. Several priors go in a dict."
        )
    numbers = values.astype(float)
    if not ((numbers >= 0) & (numbers <= 1)).all():
        remedy = "Give proportions"
        if numbers.min() >= 0 and numbers.max() <= 100:
            shares = ", ".join(f"{number / 100:.6g}" for number in numbers)
            remedy = f"If these are percentages, divide by 100: ({shares})"
        if len(numbers) == 2 and 0 <= numbers[0] <= numbers[1] < np.inf and not any(numbers % 1):
            right, tested = map(int, numbers)
            remedy += f". For {right} right of {tested} tested, give Counts({right}, {tested})"
        raise ValueError(f"{name} must lie between 0 and 1; got {stated!r}. {remedy}.")
    if numbers[0] > numbers[-1]:
        raise ValueError(f"{name} must be (low, high), with the lower end first; got {stated!r}.")
    if numbers[-1] - numbers[0] < 1e-6:
        return Belief(exact=float(numbers[0]))
    return _with_range(*numbers.tolist())


@lru_cache(maxsize=256)
def _with_range(low: float, high: float) -> Belief:
    """Return the Beta(a, b) with 2.5% below `low` and 2.5% above `high`.

    No beta has a tail beyond 0 or 1. A range that reaches one gets the shape 1 at that end.
    """
    if low == 0 or high == 1:
        a = np.log(_TAIL) / np.log(low) if low > 0 else 1.0
        b = np.log(_TAIL) / np.log1p(-high) if high < 1 else 1.0
        return Belief(float(a), float(b))

    def a_for(b: float) -> float:
        return np.exp(brentq(lambda log_a: betainc(np.exp(log_a), b, low) - _TAIL, -30, 60))

    def excess(log_b: float) -> float:
        return betainc(a_for(np.exp(log_b)), np.exp(log_b), high) - (1 - _TAIL)

    top = 0.0
    while excess(top) < 0:
        top += 2
    b = np.exp(brentq(excess, -8, top))
    return Belief(float(a_for(b)), float(b))


def _beta_shapes(name: str, frozen: Any) -> tuple[float, float]:
    given = dict(zip(("a", "b"), frozen.args, strict=False)) | frozen.kwds
    if getattr(frozen.dist, "name", "") != "beta" or tuple(frozen.support()) != (0, 1):
        raise ValueError(
            f"{name} must be a scipy.stats.beta(a, b) with positive a and b, and no loc or scale. "
            "For any other distribution give its central 95% range, as (low, high)."
        )
    return float(given["a"]), float(given["b"])


def _shown(stated: Any) -> str:
    if isinstance(stated, Mapping):
        return f"{{{', '.join(f'{key!r}: {_shown(each)}' for key, each in stated.items())}}}"
    if isinstance(stated, Counts):
        return repr(stated)
    if hasattr(stated, "dist"):
        return "beta({!r}, {!r})".format(*_beta_shapes("", stated))
    return repr(tuple(map(float, stated)) if np.ndim(stated) else float(stated))
