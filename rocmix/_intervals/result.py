"""The result of `confidence_interval`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from .._checks import Array, check_choice, warn
from .._measures import Measure
from .._study import Study, find_test
from .._tables import make_frame
from .._types import Library
from .base import Draws, IntervalMethod, Quantity, Route, total_weight
from .bounds import Ends, WorstCase
from .contrasts import contrast_bounds, contrast_name, exponential_draws, ratio_draws, read_contrast
from .interval import Interval, Source, width_warning
from .joint import JointTest, adjust, family_size, wald_test
from .model import Model
from .plan import IntervalPlan
from .printing import PrintedResult, method_name, pvalues
from .traits import MeasureTraits, SampleTraits
from .widening import effect_note, for_far_tail, stretched_contrast, stretched_replicates

if TYPE_CHECKING:
    from typing_extensions import Self

Key = str | int


class Ranges(NamedTuple):
    """What a result keeps if some of its rows are not identified."""

    completed: IntervalResult  # in any one completion, which is right for what is identified
    ends: dict[tuple[int, ...], Ends]  # of the tests (j,) that are not, and of pairs (a, b)
    reason: str

    def contrast(self, weights: Array, name: str, involved: Sequence[int]) -> Interval:
        """A pair has its own worst cases. Any other sum takes the worst case of each term."""
        usual = self.completed._contrast(weights, name, involved)
        used = tuple(np.flatnonzero(weights).tolist())
        if not any((j,) in self.ends for j in used):
            return usual
        if used in self.ends and (len(used) == 1 or not total_weight(weights)):
            return WorstCase([(float(weights[used[0]]), self.ends[used])]).interval(usual)
        return WorstCase([(float(weights[j]), self.of_test(j)) for j in used]).interval(usual)

    def of_test(self, test: int) -> Ends:
        own = self.completed._at(test)
        return self.ends.get((test,), Ends(own, own))


def n_cases(study: Study) -> float:
    """Return the number of independent cases: the clusters, or else the subjects."""
    return study.clusters.n_units if study.clusters else float(study.subjects.sum())


@dataclass(frozen=True, eq=False, repr=False)
class IntervalResult(PrintedResult):
    """Intervals for every test and every difference, from one set of draws.

    ``ci[test]`` and ``ci[a, b]`` (a minus b) give an `Interval`, by name or position. Iterating
    gives the tests and then their differences. With more than six tests, those are not printed.

    Attributes
    ----------
    names : tuple of str
    measure : str
    method : str
        The strategy that was used, also when "auto" chose it. If only some tests are near the edge
        of their range, it is theirs, and `notes` names the one that the others take.
    confidence_level : float
    estimates : ndarray of shape (tests,)
        NaN where the measure is not identified, as are its covariances and replicates.
    covariance : ndarray of shape (tests, tests)
    replicates : ndarray of shape (draws, tests), or None
        Without the failed ones.
    chains : ndarray of shape (draws,), or None
        The Markov chain of each replicate, numbered from 0. Within a chain the replicates are in
        the order in which they were drawn. None if they are independent.
    n_failed : int
    warnings : tuple of str
        Reasons for caution, from the fit and from the strategy.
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
    _: KW_ONLY
    _measure: MeasureTraits
    _sample: SampleTraits

    # The strategies with their draws, most cautious first, and each test's place among them.
    # With no places, every test takes the first.
    _routes: tuple[Route, ...]
    _taken: tuple[int, ...]
    # Another result, and the (tests, its tests) weights that make these rows from those.
    _parent: tuple[IntervalResult, Array] | None = None
    # The delta method's, where "auto" took `Posterior` only because some test is at an edge.
    _plain_covariance: Array | None = None
    _ranges: Ranges | None = None
    # For a reader study's methods and curves. It holds subjects' rows, so no pickle keeps it.
    _estimator: Any = None

    # How the table is shown.
    _subgroup: str = ""  # for its heading
    _reference: int | None = None  # the test of `against`
    _family: float = 1.0  # above 1 after `simultaneous`: see `family_size`

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_estimator": None}

    @classmethod
    def _build(
        cls,
        model: Model,
        measure: Measure,
        plan: IntervalPlan,
        level: float,
        routes: Sequence[Route],
        taken: tuple[int, ...],
    ) -> IntervalResult:
        """Test j takes `routes[taken[j]]`. The first route's draws hold the notes and warnings."""
        study = model.study
        bounds = measure.bounds(study.n_classes)
        result = cls(
            names=model.names,
            measure=measure.name(study.n_classes),
            confidence_level=level,
            **fields_of(routes, taken, bounds),
            _measure=MeasureTraits(
                bounds=bounds,
                chance=measure.chance(study.n_classes),
                comparable=measure.comparable,
                conditions=measure._conditions(study),
                why_no_pvalue=measure._why_no_pvalue,
                of_two=False,
                null_name=measure._null_name,
                greater_is_better=measure.greater_is_better,
            ),
            _sample=SampleTraits(
                checksum=study.checksum,
                unlabelled=not study.verified.any(),
                n_cases=n_cases(study),
                smallest_class=plan.smallest_class,
                caveats=plan.caveats,
            ),
        )
        may_be_flat = [*_with_one_threshold(model, measure), *model.known_exactly(measure)]
        return result._with_remarks(may_be_flat)

    def _from_routes(
        self, routes: Sequence[Route], taken: tuple[int, ...], remarks: bool = True
    ) -> IntervalResult:
        """Return a result like this one, from other draws."""
        fields = fields_of(routes, taken, self._measure.bounds)
        result = replace(self, **fields, _plain_covariance=None)
        return result._with_remarks(()) if remarks else result

    def _with_ranges(self, ends: dict[tuple[int, ...], Ends], reason: str) -> IntervalResult:
        """Return the result in which the tests among `ends` have limits and nothing else."""
        blank = np.array([np.nan if (j,) in ends else 0.0 for j in range(len(self.names))])
        return replace(
            self,
            estimates=self.estimates + blank,
            covariance=self.covariance + blank + blank[:, None],
            replicates=None if self.replicates is None else self.replicates + blank,
            _ranges=Ranges(self, ends, reason),
        )

    @property
    def _why_unidentified(self) -> str:
        """Why some row has worst-case limits, or "" if none has."""
        return self._ranges.reason if self._ranges and np.isnan(self.estimates).any() else ""

    def _with_caveat(self, caveat: str) -> IntervalResult:
        """Return the result with one more note that must stand under its table."""
        sample = self._sample._replace(caveats=(*self._sample.caveats, caveat))
        return replace(self, notes=(*self.notes, caveat), _sample=sample)

    def _with_remarks(self, may_be_flat: Sequence[int]) -> IntervalResult:
        """Add the notes on the routes and design effects, and a warning of limits with no width."""
        notes = list(self.notes)
        for place in range(1, len(self._routes)):
            name = method_name(self._routes[place].strategy, self._measure.bounds)
            notes.append(
                f"Further from the edge, and so by {name}, with a p-value: "
                f"{self._tests_by(place)}. A difference takes the more cautious method of the two."
            )
        notes += effect_note(self._draws, np.array(self._taken) == 0, self._measure.comparable)
        singles = [self._at(j) for j in range(len(self.names)) if j not in may_be_flat]
        return replace(self, notes=tuple(notes), warnings=self.warnings + width_warning(singles))

    @property
    def chains(self) -> Array | None:
        """The Markov chain of each replicate, or None if the replicates are independent."""
        chains = self._draws.chains
        return None if chains is None else chains.copy()

    @property
    def _strategy(self) -> IntervalMethod:
        """The most cautious strategy, which `method` names."""
        return self._routes[0].strategy

    @property
    def _draws(self) -> Draws:
        """The draws of `_strategy`, from which the public arrays come."""
        return self._routes[0].draws

    def _route_of(self, tests: Iterable[int]) -> Route:
        """Return the most cautious route among those that these tests take."""
        if not self._taken:
            return self._routes[0]
        return self._routes[min((self._taken[j] for j in tests), default=0)]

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
        return self._ratios(np.array([above]), np.array([below]), False, (name,), "")._at(0)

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
        family = float(len(rows))
        if not self._unidentified:
            family = family_size(rows, self.covariance, self.confidence_level)
        needed = int(np.ceil(2 / (1 - self.confidence_level ** (1 / family))))
        result = replace(self, _family=family)
        if self._family == 1 and self.replicates is not None and len(self.replicates) < needed:
            warning = (
                f"{len(self.replicates)} replicates are too few for limits this far out. Raise "
                f"n_resamples to {needed} or more."
            )
            warn(warning)
            return replace(result, warnings=(*self.warnings, warning))
        return result

    def _at(self, *positions: int) -> Interval:
        """Return the interval of one test, or of the first minus the second."""
        weights = np.zeros(len(self.names))
        np.add.at(weights, list(positions), [1, -1][: len(positions)])
        name = " - ".join(self.names[position] for position in positions)
        interval = self._weighted(weights, name, positions)
        if self._family == 1:
            return interval
        draws = for_far_tail(
            interval._quantity.draws, interval._method, self._sample.smallest_class
        )
        return interval._with(family=self._family, draws=draws)

    def _weighted(self, weights: Array, name: str, involved: Sequence[int]) -> Interval:
        """Return `_contrast`, without a default p-value if the measure has no valid one."""
        interval = self._contrast(weights, name, involved)
        if self._measure.why_no_pvalue and total_weight(weights):
            return replace(interval, _null=None, _why_no_pvalue=self._measure.why_no_pvalue)
        return interval

    def _only(self, tests: Sequence[int]) -> IntervalResult:
        """Return the rows of these tests, and their differences."""
        if len(tests) == len(self.names):
            return self
        return self._rows(np.eye(len(self.names))[list(tests)], tuple(self.names[j] for j in tests))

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
            _routes=(Route(self._strategy, draws), *self._routes[1:]),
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
        if self._ranges:
            padded = np.pad(weights, (0, len(self._ranges.completed.names) - len(weights)))
            return self._ranges.contrast(padded, name, involved)
        strategy, draws = self._route_of(involved)
        used = weights != 0
        bounds = contrast_bounds(weights, self._measure.bounds)
        with np.errstate(invalid="ignore"):  # two infinite ratios have no difference
            estimate = float(self.estimates[used] @ weights[used])
        variance, replicates = stretched_contrast(draws, weights, estimate, bounds)
        if not np.isfinite(estimate):
            variance = np.inf

        total = total_weight(weights)
        if total == 0:
            null: float | None = 0.0
        elif self._measure.chance is None:
            null = None
        else:
            null = total * self._measure.chance
        of_two = self._measure.of_two and total == 1
        error = float(np.sqrt(variance))
        quantity = Quantity(draws, weights, bounds, estimate, error, replicates, of_two=of_two)
        source = Source(self.measure, self._sample.checksum, self._draws, self._measure.null_name)
        return Interval._build(name, self.confidence_level, null, quantity, strategy, source)

    def _rows(
        self, basis: Array, names: tuple[str, ...], title: str = "", compared: bool = False
    ) -> IntervalResult:
        """Return the result of (rows, outputs) weighted sums. `compared` allows their pairs."""
        whole, basis = self._at_root(basis)
        used = basis.any(axis=0)
        strategy, draws = whole._route_of(np.flatnonzero(used))
        assert draws.covariance is not None
        sums = basis[:, used]
        with np.errstate(invalid="ignore"):
            estimates = np.where(sums != 0, sums * whole.estimates[used], 0).sum(axis=1)
        covariance = sums @ draws.covariance[np.ix_(used, used)] @ sums.T
        replicates = None if draws.replicates is None else draws.replicates[:, used] @ sums.T
        blank = np.where(np.isnan(estimates) & (whole._ranges is not None), np.nan, 0)

        measure = whole._measure._replace(comparable=whole._measure.comparable or compared)
        sample = whole._sample
        if not basis.sum(axis=1).any():  # differences, which can always be tested against 0
            measure = measure._replace(chance=0.0, why_no_pvalue="", null_name="")
            sample = sample._replace(unlabelled=False)
        return replace(
            whole,
            names=names,
            method=method_name(strategy, whole._measure.bounds),
            estimates=estimates,
            covariance=covariance + blank + blank[:, None],
            replicates=None if replicates is None else replicates + blank,
            _measure=measure,
            _sample=sample,
            _subgroup=title,
            _routes=(Route(strategy, draws),),
            _taken=(),
            _parent=(whole, basis),
            _reference=None,
            _plain_covariance=None,
            _family=1.0,
        )

    def _at_root(self, basis: Array) -> tuple[IntervalResult, Array]:
        """Return the result that owns the draws, and the same rows as weights on its outputs."""
        return (self._parent[0], basis @ self._parent[1]) if self._parent else (self, basis)

    def _ratios(
        self, above: Array, below: Array, odds: bool, names: tuple[str, ...], title: str
    ) -> IntervalResult:
        """Return the (rows,) outputs `above` over those `below`, or the ratio of their odds."""
        root, (upper, lower) = self._at_root(np.eye(len(self.names))[[above, below]])
        low, high = root._measure.bounds
        if low < 0 or (odds and high > 1) or (upper < 0).any():
            kind = "share" if odds else "positive amount"
            raise ValueError(f"{self.measure} is no {kind} here, so use the difference.")
        if self._ranges and np.isnan(self.estimates[[above, below]]).any():
            raise ValueError(
                f"{self._ranges.reason} So {self.measure} is not identified, and has no ratio. "
                "Use the difference, which has worst-case limits."
            )
        if not np.isfinite(self.estimates[[above, below]]).all():
            raise ValueError("One of the two values is infinite, so they have no ratio.")
        own = root._rows(upper - lower, names, title)
        if own.replicates is None and (lower @ np.nan_to_num(root.estimates) <= 0).any():
            raise ValueError(
                "The ratio divides by a value of 0, so it has no normal limits. Use "
                "method='posterior', or the difference."
            )
        draws = ratio_draws(own._draws, root.estimates, upper - lower, odds)
        measure = f"{'Odds ratio' if odds else 'Ratio'} of {root.measure}"
        return own._of_ratios(draws, measure, comparable=False, null_name="")

    def _exponential(self, measure: str, row: str) -> IntervalResult:
        """Return the ratios whose logs these are."""
        result = self._of_ratios(exponential_draws(self._draws, self.replicates), measure, row=row)
        return replace(result, _sample=self._sample._replace(unlabelled=False))

    def _of_ratios(self, draws: Draws, measure: str, **traits: Any) -> Self:
        """Return a result with these rows' names and notes, of ratios that are tested against 1."""
        draws = replace(draws, warnings=self.warnings, notes=self.notes)
        bounds = (0.0, np.inf)
        return replace(
            self,
            measure=measure,
            **fields_of([Route(self._strategy._for_ratio(), draws)], (), bounds),
            _measure=self._measure._replace(bounds=bounds, chance=1.0, of_two=True, **traits),
            _parent=None,
            _ranges=None,
        )

    def __iter__(self) -> Iterator[Interval]:
        yield from map(self._at, range(len(self.names)))
        yield from (self._at(*pair) for pair in self._pairs())

    def joint_test(self) -> JointTest:
        """Test that all tests are equally accurate.

        It is Wald's test on `covariance`. With two tests the p-value is their difference's own.
        If a value is not identified there is no statistic, and the p-value is the least of Holm's.
        """
        self._require_pairs()
        if self._unidentified:
            return JointTest(np.nan, len(self.names) - 1, min(self.adjusted_pvalues().values()))
        centre = self.estimates
        if self.replicates is not None and not np.isfinite(centre).all():
            centre = np.median(self.replicates, axis=0)
        used = self._parent[1] if self._parent else np.ones(len(self.names))
        test = wald_test(centre, self.covariance, self._draws.df_of(used))
        if len(self.names) == 2 or not test.df:
            return test._replace(pvalue=min(self.adjusted_pvalues().values()))
        floor = 1e-300 if self.replicates is None else 1 / (len(self.replicates) + 1)
        return test._replace(pvalue=max(test.pvalue, floor))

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
        raw = pvalues([alone._at(*pair) for pair in self._pairs()])
        pairs = [(self.names[a], self.names[b]) for a, b in self._pairs()]
        return dict(zip(pairs, adjust(raw, adjustment).tolist(), strict=True))

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return the table as a "pandas" or "polars" frame, at full precision.

        The columns are test, estimate, standard_error, low, high, pvalue and adjusted_pvalue
        (Holm's, for the differences). After `simultaneous`, both p-values are adjusted to it.
        """
        return make_frame(self._records(), library)

    def _records(self) -> list[dict[str, Any]]:
        """Return a record for each row of the table: the tests, and then their differences."""
        rows = list(self)
        n_tests = len(self.names)
        raw = pvalues(rows)
        if not self._tests_chance:
            raw[:n_tests] = np.nan
        adjusted = [np.nan] * n_tests + adjust(raw[n_tests:], "holm").tolist()
        if self._family != 1:
            adjusted = raw.tolist()
        return [
            {"test": row.name, **row._numbers(), "pvalue": float(p), "adjusted_pvalue": holm}
            for row, p, holm in zip(rows, raw, adjusted, strict=True)
        ]

    def _tests_by(self, route: int) -> str:
        """List the tests that take the route at this place."""
        pairs = zip(self.names, self._taken, strict=True)
        return ", ".join(name for name, taken in pairs if taken == route)

    @property
    def _credible(self) -> bool:
        return self._strategy._credible and not self._unidentified

    @property
    def _strategies(self) -> list[IntervalMethod]:
        """Those that give some test its limits."""
        if self._parent is None:
            return [route.strategy for route in self._routes]
        whole, basis = self._parent
        taken = np.array(whole._taken or (0,) * len(whole.names))
        places = {int(taken[row != 0].min(initial=taken.max())) for row in basis}
        return [whole._routes[place].strategy for place in sorted(places)]

    def _pairs(self) -> list[tuple[int, int]]:
        """Return the positions of the two tests in each difference that the table shows."""
        tests = range(len(self.names))
        if self._reference is not None:
            return [(j, self._reference) for j in tests if j != self._reference]
        return list(combinations(tests, 2)) if self._measure.comparable else []

    def _require_pairs(self) -> None:
        if not self._pairs():
            raise ValueError(
                "There is nothing to compare: that needs two or more tests, and a measure of "
                f"their accuracy. This result is {self.measure} for {list(self.names)}."
            )


def fields_of(
    routes: Sequence[Route], taken: tuple[int, ...], bounds: tuple[float, float]
) -> dict[str, Any]:
    """Return the fields of a result that come from its draws. Users cannot write to the arrays."""
    strategy, draws = routes[0]
    replicates = None if draws.replicates is None else stretched_replicates(draws, bounds)
    for array in (draws.estimate, draws.covariance, replicates):
        if array is not None:
            array.flags.writeable = False
    return {
        "method": method_name(strategy, bounds),
        "estimates": draws.estimate,
        "covariance": draws.covariance,
        "replicates": replicates,
        "n_failed": draws.n_failed,
        "warnings": draws.warnings,
        "notes": draws.notes,
        "_routes": tuple(routes),
        "_taken": taken,
    }


def _with_one_threshold(model: Model, measure: Measure) -> list[int]:
    """Return the yes/no tests that are only along when others' thresholds are asked for."""
    levels = getattr(model.fitted, "levels", ())
    yes_no = [j for j, test in enumerate(levels) if len(test.values) == 2]
    is_threshold = not measure.comparable and not measure.uses_prevalence
    return yes_no if is_threshold and len(yes_no) < len(levels) else []
