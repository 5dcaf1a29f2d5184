"""One test's interval, or one difference's, and the hypothesis tests that follow from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._checks import check_choice, check_number, warn
from .._storage import Stored
from .._tables import pvalue_in_words
from .base import IntervalMethod, Quantity
from .widening import bias_allowance, student_quantile

_FARTHEST_Z = 37.0  # beyond it a normal tail underflows
_BISECTIONS = 60  # narrow that range of z to rounding error


class MarginTest(NamedTuple):
    """The outcome of a test of non-inferiority or equivalence. `print` gives it in words.

    Attributes
    ----------
    pvalue : float
    established : bool
        Whether `pvalue` is below `alpha`, which is whether the interval clears the margin.
    margin : float
    alpha : float
        One tail of the interval: 0.025 for a 95% interval, 0.05 for a 90% one.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> ci = GaussianMixtureROC2().fit(X, y).confidence_interval(method="delta")
    >>> ci[0, 1].noninferiority(margin=0.05).established
    True
    """

    pvalue: float
    established: bool
    margin: float
    alpha: float

    def __str__(self) -> str:
        verdict = "Established" if self.established else "Not established"
        return (
            f"{verdict} at a margin of {self.margin:g}: the {100 * (1 - 2 * self.alpha):g}% "
            f"interval {'clears' if self.established else 'does not clear'} it (one-sided "
            f"{pvalue_in_words(self.pvalue)})."
        )


class Source(NamedTuple):
    """What an interval is of, so that `compare` can refuse a wrong pair."""

    measure: str
    sample: int | None = None  # a checksum of the subjects' results
    result: Any = None  # the same object for all rows of one result
    null_name: str = ""  # what one test's null stands for, if not chance


@dataclass(frozen=True)
class Interval(Stored):
    """The interval of one test, or of the difference between two.

    Attributes
    ----------
    name : str
    estimate, low, high, standard_error, confidence_level : float
        The estimate and its standard error are NaN where the quantity is not identified.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> X, y, _ = datasets.hsieh(2, verification=1).sample(0)
    >>> difference = GaussianMixtureROC2().fit(X, y).confidence_interval(method="delta")[0, 1]
    >>> difference.low > 0, difference.pvalue() < 0.05
    (True, True)
    """

    name: str
    estimate: float
    low: float
    high: float
    standard_error: float
    confidence_level: float
    _null: float | None = field(repr=False, compare=False)
    _quantity: Quantity = field(repr=False, compare=False)
    _method: IntervalMethod = field(repr=False, compare=False)
    _source: Source | None = field(default=None, repr=False, compare=False)
    _why_no_pvalue: str = field(default="", repr=False, compare=False)

    @classmethod
    def _build(
        cls,
        name: str,
        level: float,
        null: float | None,
        quantity: Quantity,
        method: IntervalMethod,
        source: Source,
    ) -> Interval:
        low, high = _limits(method, quantity, level)
        return cls(
            name,
            quantity.estimate,
            low,
            high,
            quantity.standard_error,
            level,
            null,
            quantity,
            method,
            source,
        )

    def monte_carlo_error(self) -> tuple[float, float]:
        """Return how much the lower and upper limits would vary with the seed, as standard errors.

        It is the error in the share of replicates beyond a limit, judged by how the chains differ,
        carried over to the limit itself. Without replicates it is 0.
        """
        draws = self._quantity.draws
        tail = (1 - self.confidence_level) / 2
        alone = replace(self._quantity, family=1.0)
        if self._quantity.family != 1:
            tail = float(ndtr(_in_family(ndtri(tail), self._quantity.family)))
        if draws.replicates is None:
            return 0.0, 0.0
        values = draws.replicates @ self._quantity.contrast
        errors = []
        for side in (-1, 1):
            error = np.sqrt(tail * (1 - tail) / len(values))
            if draws.chains is not None:
                beyond = side * values > np.quantile(side * values, 1 - tail)
                surplus = np.bincount(draws.chains, beyond - beyond.mean())
                error = max(error, np.sqrt(surplus @ surplus) / len(values))
            tails = np.clip([tail - error, tail + error], 1e-9, 0.5)
            far, near = (_limit(self._method, alone, -side * z) for z in ndtri(tails))
            errors.append(abs(far - near) / 2)
        return errors[0], errors[1]

    def pvalue(
        self,
        null: float | None = None,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    ) -> float:
        """Return the smallest significance level at which the interval leaves out `null`.

        A p-value from B replicates is at least 1/(B + 1) a side. From `Posterior` it is a posterior
        tail probability, doubled if two-sided, and not a frequentist p-value.

        Parameters
        ----------
        null : float, optional
            The default is 0 for a difference, and a useless test's value for one test, or else
            that of perfect calibration. Youden's index has no valid test against chance, and gives
            NaN with a warning.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
        """
        check_choice("alternative", alternative, ("two-sided", "greater", "less"))
        if null is None and self._why_no_pvalue:
            warn(self._why_no_pvalue)
            return np.nan
        null = self._null if null is None else null
        if null is None:
            raise ValueError("This measure has no value that stands for chance. Pass null=...")
        check_number("null", null)
        if alternative == "two-sided":
            return min(1.0, 2 * min(self._tail(null, side, alone=False) for side in (1, -1)))
        return self._tail(null, 1 if alternative == "greater" else -1)

    def noninferiority(self, margin: float, null: float | None = None) -> MarginTest:
        """Test that the value is above ``null - margin``.

        On ``ci[new, standard]`` it shows that the new test is not worse by more than `margin`,
        for a measure where higher is better.

        Parameters
        ----------
        margin : float
            The largest loss that does not matter, as a positive number.
        null : float, optional
            The default is 0 for a difference, and 1 for a ratio of two. One test needs the value to
            compare it with.
        """
        return self._margin_test(margin, null, (1,))

    def equivalence(self, margin: float, null: float | None = None) -> MarginTest:
        """Test that the value is within `margin` of `null`, by two one-sided tests.

        The parameters are those of `noninferiority`.
        """
        return self._margin_test(margin, null, (1, -1))

    def _margin_test(self, margin: float, null: float | None, sides: tuple[int, ...]) -> MarginTest:
        check_number("margin", margin, 0, ends="()")
        centre = self._quantity.if_equal if null is None else null
        if centre is None:
            raise ValueError("Pass null=... for one test, or use a difference: ci[new, standard].")
        check_number("null", centre)
        pvalue = max(self._tail(centre - side * margin, side) for side in sides)
        alpha = round((1 - self.confidence_level) / 2, 15)
        return MarginTest(pvalue, pvalue < alpha, margin, alpha)

    def _numbers(self) -> dict[str, float]:
        """Return the columns that every frame of intervals has."""
        return {key: getattr(self, key) for key in ("estimate", "standard_error", "low", "high")}

    def _tail(self, null: float, side: int, alone: bool = True) -> float:
        """Return the one-sided p-value: the tail at which a limit meets `null`, by bisection.

        `side` is 1 for the alternative that the value is above `null`, and -1 for below.
        """
        method = self._method._one_sided() if alone else self._method
        z_includes = _FARTHEST_Z
        z_excludes = -_FARTHEST_Z
        for _ in range(_BISECTIONS):
            z = (z_includes + z_excludes) / 2
            if side * (_limit(method, self._quantity, -side * z) - null) > 0:
                z_excludes = z
            else:
                z_includes = z
        least = self._method._least_tail(self._quantity) * self._quantity.family
        return max(float(ndtr(-z_excludes)), min(least, 0.5))

    def _with(self, **changes: Any) -> Interval:
        """Return the interval of a quantity with these changes."""
        quantity = replace(self._quantity, **changes)
        low, high = _limits(self._method, quantity, self.confidence_level)
        return replace(self, low=low, high=high, _quantity=quantity)


def width_warning(intervals: Sequence[Interval]) -> tuple[str, ...]:
    """Warn of the intervals that have no width."""
    flat = []
    for each in intervals:
        unit = float(np.isfinite(each._quantity.bounds[0]))
        if each.high - each.low <= 1e-12 * max(abs(each.low), unit):
            flat.append(each)
    if not flat:
        return ()
    cause = "every resample, as when classes are perfectly separated or a test is constant"
    replicates = (each._quantity.replicates for each in flat)
    if any(own is not None and np.ptp(own) > 1e-9 * np.abs(own).max() for own in replicates):
        cause = "nearly every resample, as when a test has few distinct values"
    return (
        f"The interval of {', '.join(repr(each.name) for each in flat)} has no width, and its "
        f"p-value no meaning. The estimate is the same in {cause}. That is not certainty: "
        "report it without limits.",
    )


def _in_family(z: float, family: float) -> float:
    """Return the quantile at which `family` independent limits all hold as often as one at `z`."""
    if family == 1 or abs(z) < 1e-12:
        return z
    return float(-np.sign(z) * ndtri(-np.expm1(np.log1p(-2 * ndtr(-abs(z))) / family) / 2))


def _limits(method: IntervalMethod, quantity: Quantity, level: float) -> tuple[float, float]:
    """Return the lower and upper limits of the equal-tailed interval."""
    z = -float(ndtri((1 - level) / 2))
    return _limit(method, quantity, -z), _limit(method, quantity, z)


def _limit(method: IntervalMethod, quantity: Quantity, z: float) -> float:
    """Return the limit that a normal interval would put `z` standard errors from the estimate.

    `z` is first moved out for simultaneous limits, and for few degrees of freedom. The strategy
    turns it into a limit, which is then moved for any bias, and kept within the measure's range.
    """
    z = _in_family(z, quantity.family)
    if (df := quantity.draws.df_of(quantity.contrast)) is not None:
        z = student_quantile(z, df, quantity.draws, method)
    low, high = quantity.bounds
    limit = method._limit(quantity, z)
    if quantity.draws.bias is not None:
        limit += bias_allowance(float(quantity.draws.bias @ quantity.contrast), z)
    return float(min(max(limit, low), high))
