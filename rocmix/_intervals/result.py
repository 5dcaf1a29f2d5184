"""The result of `confidence_interval`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._checks import Array, check_choice, warn
from .._measures import Measure
from .._model import Model
from .._study import find_test
from .._tables import Block, Report, make_frame, warning_blocks
from .._types import (
    Library,
)
from .base import Draws, IntervalMethod, Quantity, contrast_variance, total_weight
from .clusters import stretch
from .contrasts import contrast_name, family_size, ratios, read_contrast
from .interval import Interval, Source
from .table import effect_note, route_notes, table_blocks, width_warning

Key = str | int


class Route(NamedTuple):
    """A strategy with its draws. Under "auto", tests may take different ones."""

    strategy: IntervalMethod
    draws: Draws


class JointTest(NamedTuple):
    """The outcome of testing that all tests are equally accurate.

    Attributes
    ----------
    statistic : float
        Wald's chi-square.
    df : int
    pvalue : float

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> X, y, _ = datasets.hsieh(2, verification=1).sample(0)
    >>> GaussianMixtureROC2().fit(X, y).confidence_interval(method="delta").joint_test().df
    1
    """

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class IntervalResult(Report):
    """Intervals for every test and every difference, from one set of draws.

    ``ci[test]`` and ``ci[a, b]`` (a minus b) give an `Interval`, by name or position. Iterating
    gives the rows of the printed table.

    Attributes
    ----------
    names : tuple of str
    measure : str
    method : str
        The strategy that was used, also when "auto" chose it. If only some tests are near the edge
        of their range, it is theirs, and `notes` names the one that the others take.
    confidence_level : float
    estimates : ndarray of shape (tests,)
    covariance : ndarray of shape (tests, tests)
    replicates : ndarray of shape (draws, tests), or None
        Without the failed ones.
    n_failed : int
    warnings : tuple of str
        Reasons for doubt, from the fit and from the strategy.
    notes : tuple of str
        Details of the method, such as a sampler's convergence.

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS
    >>> X, y = [[0], [0], [0], [1], [1], [1]], [0, 1, -1, 0, 1, -1]
    >>> model = VerificationBiasedOrdinalVUS().fit(X, y, [54, 27, 140, 32, 231, 166])
    >>> model.confidence_interval(method="delta")
    AUC with 95% intervals: Delta
    Test  Estimate     SE        Interval       p
    ----  --------  -----  --------------  ------
    x0       0.787  0.026  (0.737, 0.837)  <0.001
    p is two-sided, against 0.5 for a test.
    """

    names: tuple[str, ...]
    measure: str
    method: str
    confidence_level: float
    estimates: Array
    covariance: Array
    replicates: Array | None
    n_failed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _draws: Draws = field(kw_only=True)
    _strategy: IntervalMethod = field(kw_only=True)
    _bounds: tuple[float, float] = field(kw_only=True)
    _chance: float | None = field(kw_only=True)
    _comparable: bool = field(kw_only=True)
    _sample: int | None = field(default=None, kw_only=True)
    _subgroup: str = field(default="", kw_only=True)
    _conditions: str = field(default="", kw_only=True)  # of the measure, such as its thresholds
    _why_no_pvalue: str = field(default="", kw_only=True)
    _unlabelled: bool = field(default=False, kw_only=True)
    _milder: tuple[Route, ...] = field(default=(), kw_only=True)
    _taken: tuple[int, ...] = field(default=(), kw_only=True)  # each test's place in `_routes`
    # Another result, and the (tests, its tests) weights that make these from those.
    _parent: tuple[IntervalResult, Array] | None = field(default=None, kw_only=True)
    _reference: int | None = field(default=None, kw_only=True)  # the test of `against`
    _family: float = field(default=1.0, kw_only=True)  # see `family_size`
    _of_two: bool = field(default=False, kw_only=True)  # each row is a ratio of two values
    _caveats: tuple[str, ...] = field(default=(), kw_only=True)  # the notes that are the model's
    # The delta method's, where "auto" took `Posterior` only because some test is at an edge.
    _plain_covariance: Array | None = field(default=None, kw_only=True)
    _n_cases: float | None = field(default=None, kw_only=True)  # subjects, or else clusters
    _smallest_class: float | None = field(default=None, kw_only=True)  # its verified subjects

    @classmethod
    def _build(
        cls,
        model: Model,
        level: float,
        routes: Sequence[Route],
        taken: tuple[int, ...],
        measure: Measure,
    ) -> IntervalResult:
        study, (strategy, draws) = model.study, routes[0]
        n_classes, replicates = study.n_classes, draws.replicates
        bounds = measure.bounds(n_classes)
        if draws.stretches is not None and replicates is not None:
            parts = zip(replicates.T, draws.estimate, np.diag(draws.stretches), strict=True)
            replicates = np.column_stack([stretch(own, at, bounds, by) for own, at, by in parts])
        assert draws.covariance is not None
        for array in (draws.estimate, draws.covariance, replicates):
            if array is not None:
                array.flags.writeable = False
        result = cls(
            model.names,
            measure.name(n_classes),
            strategy._describe(),
            level,
            draws.estimate,
            draws.covariance,
            replicates,
            draws.n_failed,
            draws.warnings,
            draws.notes,
            _draws=draws,
            _strategy=strategy,
            _bounds=bounds,
            _chance=measure.chance(n_classes),
            _comparable=measure.comparable,
            _sample=study.checksum,
            _conditions=measure._conditions(study),
            _why_no_pvalue=measure._why_no_pvalue,
            _unlabelled=not study.verified.any(),
            _milder=tuple(routes[1:]),
            _taken=taken,
            _caveats=model.caveats,
            _n_cases=study.clusters.n_units if study.clusters else float(study.subjects.sum()),
            _smallest_class=float(model.class_sizes.min()),
        )
        notes = (*result.notes, *route_notes(result), *effect_note(result))
        flat = width_warning(result, _with_one_threshold(model, measure))
        return replace(result, notes=notes, warnings=result.warnings + flat)

    @property
    def _routes(self) -> tuple[Route, ...]:
        return Route(self._strategy, self._draws), *self._milder

    def __getitem__(self, key: Key | tuple[Key, Key]) -> Interval:
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) not in (1, 2):
            raise KeyError(f"Use ci[test] or ci[a, b]; got {key!r}.")
        return self._at(*(find_test(k, self.names, KeyError) for k in keys))

    def contrast(self, weights: Mapping[Key, float]) -> Interval:
        """Return the interval of a weighted sum of the tests' values, from the same draws.

        Parameters
        ----------
        weights : dict
            By test. ``{"a": 1, "b": -0.5, "c": -0.5}`` is a minus the mean of b and c.
        """
        vector = read_contrast(weights, self.names)
        used = np.flatnonzero(vector).tolist()
        return self._weighted(vector, contrast_name(vector, self.names), used)

    def ratio(self, a: Key, b: Key) -> Interval:
        """Return the interval of test a's value over test b's. Its tests are against 1."""
        above, below = (find_test(key, self.names) for key in (a, b))
        name = f"{self.names[above]} / {self.names[below]}"
        return ratios(self, np.array([above]), np.array([below]), False, (name,), "")._at(0)

    def against(self, test: Key) -> IntervalResult:
        """Return the result with only the differences of each other test from this one.

        Holm's p-values, and then `simultaneous`, allow for those differences alone.
        """
        self._require_pairs()
        if self._family != 1:
            raise ValueError("Choose the rows first: use ci.against(test).simultaneous().")
        return replace(self, _reference=find_test(test, self.names))

    def simultaneous(self) -> IntervalResult:
        """Return the result with limits that hold together, for all the rows of its table.

        Each limit moves as far out on its own distribution as the largest of normal variables with
        the rows' correlation does. Normal limits take Student's t, on one degree of freedom fewer
        than the smallest class has subjects. The p-values are adjusted to agree. A `contrast` or
        `ratio` is no row, and keeps its ordinary limits.
        """
        outputs = np.eye(len(self.names))
        rows = np.vstack([outputs, *(outputs[a] - outputs[b] for a, b in self._pairs())])
        family = family_size(rows @ self.covariance @ rows.T, self.confidence_level)
        needed = int(np.ceil(2 / (1 - self.confidence_level ** (1 / family))))
        result = replace(self, _family=family)
        if self._family == 1 and self.replicates is not None and len(self.replicates) < needed:
            doubt = (
                f"{len(self.replicates)} replicates are too few for limits this far out. Raise "
                f"n_resamples to {needed} or more."
            )
            warn(doubt)
            return replace(result, warnings=(*self.warnings, doubt))
        return result

    def _at(self, *positions: int) -> Interval:
        """Return the interval of one test, or of the first minus the second."""
        weights = np.zeros(len(self.names))
        np.add.at(weights, list(positions), [1, -1][: len(positions)])
        name = " - ".join(self.names[position] for position in positions)
        interval = self._weighted(weights, name, positions)
        if self._family == 1:
            return interval
        draws, normal = interval._quantity.draws, interval._method._limits_from == "standard error"
        if normal and draws.df is None and self._smallest_class:
            # So far out in the tail, the doubt in a standard error counts.
            draws = replace(draws, df=max(self._smallest_class - 1, 1))
        return interval._with(family=self._family, draws=draws)

    def _weighted(self, weights: Array, name: str, involved: Sequence[int]) -> Interval:
        interval = self._contrast(weights, name, involved)
        if self._why_no_pvalue and total_weight(weights):
            return replace(interval, _null=None, _why_no_pvalue=self._why_no_pvalue)
        return interval

    def _first_as(self, name: str) -> IntervalResult:
        """Return the first test's row alone, under another name."""
        draws = self._draws.of_outputs(slice(1))
        if draws.effects is not None:
            draws = replace(draws, effects=draws.effects[:, :1])
        return replace(
            self,
            names=(name,),
            estimates=self.estimates[:1],
            covariance=self.covariance[:1, :1],
            replicates=None if self.replicates is None else self.replicates[:, :1],
            _draws=draws,
            _taken=self._taken[:1],
        )

    def _contrast(self, weights: Array, name: str, involved: Sequence[int]) -> Interval:
        """Return the interval of any weighted sum of the outputs, with (outputs,) weights.

        It takes the most cautious route of the outputs `involved`.
        """
        if self._parent:
            whole, basis = self._parent
            used_there = np.flatnonzero(basis[list(involved)].any(axis=0)).tolist() or [0]
            return whole._contrast(weights @ basis, name, used_there)
        strategy, draws = self._routes[min(self._taken[i] for i in involved) if self._taken else 0]
        assert draws.covariance is not None
        used = weights != 0
        ends = np.outer(weights[used], self._bounds) if used.any() else np.array([[-1.0, 1.0]])
        bounds = float(ends.min(axis=1).sum()), float(ends.max(axis=1).sum())
        with np.errstate(invalid="ignore"):  # two infinite ratios have no difference
            estimate = float(self.estimates[used] @ weights[used])
        variance = contrast_variance(draws.covariance, weights) if np.isfinite(estimate) else np.inf

        replicates = None if draws.replicates is None else np.sort(draws.replicates @ weights)
        if draws.stretches is not None and replicates is not None:
            as_drawn = replicates.var(ddof=1)
            wanted = contrast_variance(draws.covariance, weights)
            if as_drawn > 0:
                replicates = stretch(replicates, estimate, bounds, float(wanted / as_drawn))

        total = total_weight(weights)
        null = None if total and self._chance is None else total * (self._chance or 0.0)
        error, of_two = float(np.sqrt(variance)), self._of_two and total == 1
        quantity = Quantity(draws, weights, bounds, estimate, error, replicates, of_two=of_two)
        source = Source(self.measure, self._sample, self._draws)
        return Interval._build(name, self.confidence_level, null, quantity, strategy, source)

    def __iter__(self) -> Iterator[Interval]:
        yield from map(self._at, range(len(self.names)))
        yield from (self._at(*pair) for pair in self._pairs())

    def joint_test(self) -> JointTest:
        """Test that all tests are equally accurate.

        It is Wald's test on `covariance`. With two tests the p-value is their difference's own.
        """
        self._require_pairs()
        contrasts = np.eye(len(self.names))[1:] - np.eye(len(self.names))[0]
        values, vectors = np.linalg.eigh(contrasts @ self.covariance @ contrasts.T)
        kept = values > 1e-12 * self.covariance.max()
        centre = self.estimates
        if self.replicates is not None and not np.isfinite(centre).all():
            centre = np.median(self.replicates, axis=0)
        statistic = float(((contrasts @ centre @ vectors)[kept] ** 2 / values[kept]).sum())
        df = int(kept.sum())
        if len(self.names) == 2 or not df:
            return JointTest(statistic, df, min(self.adjusted_pvalues().values()))
        floor = 1e-300 if self.replicates is None else 1 / (len(self.replicates) + 1)
        tail = chdtrc(df, statistic)
        among = self._draws.df_of(self._parent[1]) if self._parent else self._draws.df
        if among is not None:  # Hotelling's, as the covariance is estimated
            left = max(among - df + 1, 1)
            tail = fdtrc(df, left, statistic * left / (df * among))
        return JointTest(statistic, df, max(float(tail), floor))

    def adjusted_pvalues(
        self, adjustment: Literal["holm", "bonferroni"] = "holm"
    ) -> dict[tuple[str, str], float]:
        """Return the two-sided p-value of each pair of tests, adjusted for their number.

        Parameters
        ----------
        adjustment : {"holm", "bonferroni"}, default="holm"
        """
        check_choice("adjustment", adjustment, ("holm", "bonferroni"))
        self._require_pairs()
        alone = replace(self, _family=1.0)
        raw = np.array([alone._at(*pair).pvalue() for pair in self._pairs()])
        pairs = [(self.names[a], self.names[b]) for a, b in self._pairs()]
        return dict(zip(pairs, _adjust(raw, adjustment).tolist(), strict=True))

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return the table as a "pandas" or "polars" frame, at full precision.

        The columns are test, estimate, standard_error, low, high, pvalue and adjusted_pvalue
        (Holm's, for the differences). After `simultaneous`, both p-values are adjusted to it.
        """
        return make_frame(self._records(), library)

    def _records(self) -> list[dict[str, Any]]:
        rows, n_tests = list(self), len(self.names)
        raw = np.array([np.nan if row._null is None else row.pvalue() for row in rows])
        if not self._tests_chance:
            raw[:n_tests] = np.nan
        adjusted = [np.nan] * n_tests + _adjust(raw[n_tests:], "holm").tolist()
        if self._family != 1:
            adjusted = raw.tolist()
        return [
            {
                "test": row.name,
                **{key: getattr(row, key) for key in ("estimate", "standard_error", "low", "high")},
                "pvalue": float(p),
                "adjusted_pvalue": holm,
            }
            for row, p, holm in zip(rows, raw, adjusted, strict=True)
        ]

    def _blocks(self) -> list[Block]:
        return [*self._table_blocks(), *warning_blocks(self.warnings)]

    def _table_blocks(self) -> list[Block]:
        return table_blocks(self)

    @property
    def _tests_chance(self) -> bool:
        """Without labels the tests define the classes, so even noise would beat chance."""
        return self._chance is not None and not self._why_no_pvalue and not self._unlabelled

    @property
    def _scale(self) -> str:
        """What `scale="logit"` comes to for one test of this measure."""
        low, high = np.isfinite(self._bounds)
        return "logit" if low and high else "log" if low else "linear"

    def _name_of(self, strategy: IntervalMethod) -> str:
        return strategy._describe().replace("(logit scale)", f"({self._scale} scale)")

    def _tests_by(self, route: int) -> str:
        pairs = zip(self.names, self._taken, strict=True)
        return ", ".join(name for name, taken in pairs if taken == route)

    @property
    def _credible(self) -> bool:
        return self._strategy._credible

    @property
    def _kind(self) -> str:
        words = "simultaneous " * (self._family != 1) + "credible " * self._credible
        return f"{100 * self.confidence_level:g}% {words}interval"

    def _pairs(self) -> list[tuple[int, int]]:
        tests = range(len(self.names))
        if self._reference is not None:
            return [(j, self._reference) for j in tests if j != self._reference]
        return list(combinations(tests, 2)) if self._comparable else []

    def _require_pairs(self) -> None:
        if not self._pairs():
            raise ValueError(
                "There is nothing to compare: that needs two or more tests, and a measure of "
                f"their accuracy. This result is {self.measure} for {list(self.names)}."
            )


def _with_one_threshold(model: Model, measure: Measure) -> list[int]:
    """Return the yes/no tests that are only along when others' thresholds are asked for."""
    levels = getattr(model.fitted, "levels", ())
    yes_no = [j for j, test in enumerate(levels) if len(test.values) == 2]
    is_threshold = not measure.comparable and not measure.uses_prevalence
    return yes_no if is_threshold and len(yes_no) < len(levels) else []


def _adjust(pvalues: Array, adjustment: Literal["holm", "bonferroni"]) -> Array:
    order = np.argsort(pvalues)
    factors = len(pvalues) - np.arange(len(pvalues)) * (adjustment == "holm")
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * factors)
    return np.minimum(adjusted, 1)
