"""What a simulation measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .._study import find_test
from .._tables import Block, Heading, Report, Table, make_frame
from .._types import Library


@dataclass(frozen=True)
class Performance:
    """How one interval behaved over many studies. Each `_se` is a Monte Carlo standard error.

    Attributes
    ----------
    test, method, measure : str
    truth : float
    n_studies : int
    coverage, coverage_se : float
        The share of all studies whose interval holds the truth. A failed study is a miss.
    length, length_se, bias, bias_se : float
        Means over the studies that gave an interval.
    empirical_sd, mean_standard_error : float
        The SD of the estimates, and the mean of the standard errors that should match it.
    power, power_se : float
        The share of all studies whose interval leaves out the null: 0 for a difference, and chance
        for one test. NaN for a measure that has no such value.
    failure_rate, failure_rate_se : float
        The share of studies whose fit or interval raised an error.
    warning_rate : float
        The share whose interval came with a warning.

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS, datasets
    >>> from rocmix.simulation import simulate
    >>> design = datasets.chi_zhou("III")
    >>> result = simulate(VerificationBiasedOrdinalVUS(), design, 50, random_state=0)
    >>> result[0].power, result[0].failure_rate
    (1.0, 0.0)
    """

    test: str
    method: str
    measure: str
    truth: float
    n_studies: int
    coverage: float
    coverage_se: float
    length: float
    length_se: float
    bias: float
    bias_se: float
    empirical_sd: float
    mean_standard_error: float
    power: float
    power_se: float
    failure_rate: float
    failure_rate_se: float
    warning_rate: float


@dataclass(frozen=True)
class Target:
    """A test, or a difference of two, under one method and measure."""

    tests: tuple[int, ...]
    method: str
    measure: str
    truth: float
    null: float | None


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult(Report):
    """The outcome of `simulate`.

    ``result[test]`` and ``result[a, b]`` give a `Performance`. With several methods or measures,
    choose among them with `select`. Iterating gives every one.

    Attributes
    ----------
    n_studies : int
    confidence_level : float
    errors : dict of str to int
        Why intervals failed, and how often.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> from rocmix.simulation import simulate
    >>> model, design = GaussianMixtureROC2(), datasets.hsieh(2, verification=1)
    >>> result = simulate(model, design, 20, method=["delta", "emgv"], random_state=0)
    >>> result.select(method=1)[0, 1].method
    'EMGV'
    """

    n_studies: int
    confidence_level: float
    errors: dict[str, int]
    _names: tuple[str, ...] = field(kw_only=True)
    _targets: list[list[list[Target]]] = field(kw_only=True)  # by method, measure and row
    _outcomes: list[list[list[dict[str, Any]]]] = field(kw_only=True)  # by method, measure, study

    def select(self, method: int = 0, measure: int = 0) -> SimulationResult:
        """Return the part for one method and one measure, by their places in the lists given."""
        return self._build(
            self.confidence_level,
            self._names,
            [[self._targets[method][measure]]],
            [[self._outcomes[method][measure]]],
        )

    def __getitem__(self, key: Any) -> Performance:
        if len(self._targets) * len(self._targets[0]) > 1:
            raise KeyError("There are several methods or measures. Call select first.")
        keys = key if isinstance(key, tuple) else (key,)
        tests = tuple(find_test(k, self._names, KeyError) for k in keys)
        for row, target in enumerate(self._targets[0][0]):
            if target.tests in (tests, tests[::-1]):
                sign = 1 if target.tests == tests else -1
                return self._measure(target, row, self._outcomes[0][0], sign)
        raise KeyError(
            f"Use result[test], or result[a, b] for two tests that compare; got {key!r}."
        )

    def __iter__(self) -> Iterator[Performance]:
        for by_measure in zip(self._targets, self._outcomes, strict=True):
            for targets, outcomes in zip(*by_measure, strict=True):
                yield from (self._measure(t, row, outcomes, 1) for row, t in enumerate(targets))

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return a "pandas" or "polars" frame with a row per `Performance`."""
        return make_frame([asdict(row) for row in self], library)

    @classmethod
    def _build(
        cls,
        level: float,
        names: tuple[str, ...],
        targets: list[list[list[Target]]],
        outcomes: list[list[list[dict[str, Any]]]],
    ) -> SimulationResult:
        errors = Counter(o["error"] for by in outcomes for each in by for o in each if "error" in o)
        n_studies = len(outcomes[0][0])
        return cls(
            n_studies, level, dict(errors), _names=names, _targets=targets, _outcomes=outcomes
        )

    def _measure(
        self, target: Target, row: int, outcomes: list[dict[str, Any]], sign: int
    ) -> Performance:
        done = [outcome for outcome in outcomes if "error" not in outcome]
        estimates, low, high, errors = np.reshape([o["rows"][row] for o in done], (-1, 4)).T
        n = self.n_studies
        truth = target.truth
        null = target.null
        power = (
            (np.nan, np.nan) if null is None else _share(((low > null) | (high < null)).sum(), n)
        )
        bias = _mean(sign * (estimates - truth))
        return Performance(
            " - ".join(self._names[j] for j in target.tests[::sign]),
            target.method,
            target.measure,
            sign * truth,
            n,
            *_share(((low <= truth) & (truth <= high)).sum(), n),
            *_mean(high - low),
            *bias,
            bias[1] * len(done) ** 0.5,
            _mean(errors)[0],
            *power,
            *_share(n - len(done), n),
            sum(outcome["warned"] for outcome in done) / n,
        )

    def _blocks(self) -> list[Block]:
        rows = [
            [
                p.method,
                p.measure,
                p.test,
                f"{p.truth:.3f}",
                *(
                    f"{getattr(p, name):.3f} ({getattr(p, name + '_se'):.3f})"
                    for name in ("coverage", "length", "bias", "power")
                ),
                f"{p.failure_rate:.1%}",
                f"{p.warning_rate:.1%}",
            ]
            for p in self
        ]
        header = ["Method", "Measure", "Test", "Truth", "Coverage", "Length", "Bias", "Power"]
        return [
            Heading(f"{self.n_studies} studies, {100 * self.confidence_level:g}% intervals"),
            Table([*header, "Failed", "Warned"], rows, n_left=3),
            "Monte Carlo standard errors are in brackets. A failed study counts as a miss.",
            *(f"{n} failed: {error}" for error, n in Counter(self.errors).most_common(3)),
        ]


def _share(count: int, total: int) -> tuple[float, float]:
    share = float(count / total)
    return share, (share * (1 - share) / total) ** 0.5


def _mean(values: Array) -> tuple[float, float]:
    if not np.isfinite(values).all():  # an infinite likelihood ratio
        return np.inf, np.nan
    mean = float(values.mean()) if len(values) else np.nan
    return mean, float(values.std(ddof=1)) / len(values) ** 0.5 if len(values) > 1 else np.nan
