"""The results of `prevalence_table`: the usual ones, with melded limits and the counts beside."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from .._checks import Array
from .._documents import Document, mention_of_warnings
from .._intervals import Interval, IntervalResult
from .._intervals.base import Draws, Quantity, Route, contrast_variance, total_weight
from .._intervals.contrasts import contrast_bounds, ratio_draws
from .._intervals.formats import format_estimate, in_words
from .._intervals.interval import Source
from .._intervals.result import fields_of
from .._intervals.subgroups.heterogeneity import Heterogeneity, notes_on_tau
from .._intervals.subgroups.random_effects import fit_shares
from .._intervals.subgroups.result import SubgroupResult
from .._intervals.traits import MeasureTraits, SampleTraits
from .._prevalence import MeldedLimits, Melding
from .._tables import Block, Heading, Table, make_frame
from .._types import Library
from .strata import as_day

_MELDED = MeldedLimits(np.zeros(0), np.zeros(0))  # names the method; each row has its own draws
_SHARE = (0.0, 1.0)
_MOST_COMPARED = 30  # groups, for a report to have their differences and ratios


class Observed(NamedTuple):
    """What was seen in a group, before any correction."""

    tested: int
    positive: int
    apparent: float  # standardised, if there is a population

    def cells(self, standardised: bool) -> dict[str, str]:
        """Return a table's cells by their headings."""
        cells = {"Tested": str(self.tested), "Positive": str(self.positive)}
        if standardised:
            cells["Crude"] = f"{self.positive / self.tested:.3f}"
        return cells | {"Apparent": f"{self.apparent:.3f}"}


def _legend(standardised: bool) -> str:
    if standardised:
        return "Crude is the share of positives, and Apparent is that share standardised."
    return "Apparent is the share of positives."


@dataclass(frozen=True, eq=False, repr=False)
class MeldedResult(IntervalResult):
    """Prevalences whose limits are melded anew for each weighted sum or ratio that is asked for."""

    _melding: Melding = field(kw_only=True)
    # For a ratio: 1 for the prevalence above and -1 for that below, and whether it is of odds.
    _ratio: tuple[Array, bool] | None = field(default=None, kw_only=True)

    @classmethod
    def _of_draws(
        cls,
        names: tuple[str, ...],
        level: float,
        draws: Draws,
        melding: Melding,
        notes: tuple[tuple[str, ...], tuple[str, ...]],
    ) -> MeldedResult:
        """`notes` holds those for under the table, and then the technical ones."""
        draws = replace(draws, notes=notes[0] + notes[1])
        return cls(
            names=names,
            measure="Prevalence",
            confidence_level=level,
            **fields_of([Route(_MELDED, draws)], (), _SHARE),
            _measure=MeasureTraits(_SHARE, None, False, "", "", False),
            _sample=SampleTraits(None, False, None, None, notes[0]),
            _melding=melding,
        )

    def _contrast(self, weights: Array, name: str, involved: Sequence[int]) -> Interval:
        if self._parent:
            return super()._contrast(weights, name, involved)
        used = weights != 0
        bounds = contrast_bounds(weights, self._measure.bounds)
        estimate = float(weights[used] @ self.estimates[used])
        total = total_weight(weights)
        null = None if total else 0.0
        if not used.any():  # a group less itself
            sides = np.zeros(2), np.zeros(2)
        elif self._ratio is None:
            sides = self._melding.sides(weights, lambda own: weights[used] @ own, bounds)
        else:
            if total < 0:
                raise ValueError("A ratio takes no negative weight. Turn the ratio over instead.")
            signs, odds = self._ratio
            sides = self._melding.sides(
                signs, lambda own: total * _divided(own, signs, odds), bounds
            )
            null = total
        error = float(np.sqrt(contrast_variance(self.covariance, weights)))
        if not np.isfinite(estimate):
            error = estimate
        of_two = self._measure.of_two and total == 1
        quantity = Quantity(self._draws, weights, bounds, estimate, error, None, of_two=of_two)
        source = Source(self.measure, None, self._draws)
        limits = MeldedLimits(*sides)
        return Interval._build(name, self.confidence_level, null, quantity, limits, source)

    def _ratios(
        self, above: Array, below: Array, odds: bool, names: tuple[str, ...], title: str
    ) -> IntervalResult:
        root, (upper, lower) = self._at_root(np.eye(len(self.names))[[above, below]])
        (signs,) = upper - lower
        if not signs.any():
            raise ValueError("A ratio needs two different groups.")
        draws = ratio_draws(root._draws, root.estimates, signs[None], odds)
        with np.errstate(all="ignore"):
            estimate = _divided(root.estimates[signs != 0, None], signs, odds)
        if not 0 < estimate[0] < np.inf:  # the delta method has nothing to say there
            draws = replace(draws, covariance=np.full((1, 1), np.nan))
        measure = f"{'Odds ratio' if odds else 'Ratio'} of {root.measure}"
        result = self._of_ratios(replace(draws, estimate=estimate), measure)
        return replace(result, names=names, _subgroup=title, _ratio=(signs, odds))

    def _legend(self) -> Iterator[str]:
        yield from (line.replace(" for a test", "") for line in super()._legend())
        if self._ratio and self._at(0).high == np.inf:
            yield "There is no upper limit, since the data allow a denominator of 0."


def _divided(prevalences: Array, signs: Array, odds: bool) -> Array:
    """Return (draws,) ratios of (2, draws) prevalences, which are in the order of the groups."""
    values = prevalences / (1 - prevalences) if odds else prevalences
    above, below = values if signs.argmax() < signs.argmin() else values[::-1]
    return np.asarray(above / below)


@dataclass(frozen=True, eq=False, repr=False)
class WholePrevalence(MeldedResult, Document):
    """The `IntervalResult` of `prevalence_table` without `by`, which can be saved as a report."""

    methods: str = field(default="", kw_only=True)
    _appendix: tuple[Block, ...] = field(default=(), kw_only=True)
    _observed: tuple[Observed, ...] = field(kw_only=True)
    _standardised: bool = field(kw_only=True)

    def _records(self) -> list[dict[str, Any]]:
        return [super()._records()[0] | self._observed[0]._asdict()]

    def _table(self) -> Table:
        cells = self._observed[0].cells(self._standardised)
        cells["Prevalence"] = format_estimate(self._at(0))
        return Table(list(cells), [list(cells.values())], n_left=0)

    def _legend(self) -> Iterator[str]:
        yield _legend(self._standardised)

    def _subject(self) -> str:
        return self.measure

    def _answer(self) -> str:
        answer = f"The prevalence was {in_words(self._at(0), self._kind)}."
        return " ".join([answer, *mention_of_warnings(len(self.warnings))])


@dataclass(frozen=True, eq=False, repr=False)
class PrevalenceHeterogeneity(Heterogeneity):
    """A random-effects summary whose τ is that of the apparent prevalences."""

    def _spread(self) -> str:
        return (
            "Beyond chance, the groups' apparent prevalences have an estimated standard deviation "
            f"(tau) of {self.tau:.3g} on the logit scale."
        )


@dataclass(frozen=True, eq=False, repr=False)
class PrevalenceByGroup(SubgroupResult):
    """The `SubgroupResult` of `prevalence_table`."""

    _observed: tuple[Observed, ...] = field(kw_only=True)  # the groups, and then their mean
    _standardised: bool = field(kw_only=True)
    _ordered: bool = field(kw_only=True)
    _effective: Array = field(kw_only=True)  # (groups, 2) effective positives, and tested
    _rates: tuple[float, float] = field(kw_only=True)  # of positives, in cases and in the others

    _naive_name = "Apparent"

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return the frame of `SubgroupResult`, with the columns tested, positive and apparent."""
        absent = dict.fromkeys(Observed._fields, 0) | {"apparent": np.nan}
        pairs = zip(self._records(), self._seen(), strict=True)
        return make_frame([row | (own._asdict() if own else absent) for row, own in pairs], library)

    def _seen(self) -> list[Observed | None]:
        """Return what was observed in each of `_rows`."""
        return [*self._observed[:-1], *[None] * len(self.left_out), self._observed[-1]]

    def _position(self, group: Any) -> int:
        return super()._position(as_day(group))

    def _random_effects(self, groups: list[Any], test: int, subject: str) -> Heterogeneity:
        """Fit the apparent prevalences, which are independent and binomial, and then correct.

        A corrected one is neither: near 0 it is cut off, and its variance is the false positives'.
        """
        whole = self._whole
        assert isinstance(whole, MeldedResult)
        level = whole.confidence_level
        positive, sizes = self._effective.T
        fit = fit_shares(positive / sizes, sizes, np.eye(len(sizes)))
        true, false = self._rates
        apparent = expit(fit.mean)
        estimate = float(np.clip((apparent - false) / (true - false), 0, 1))

        def corrected(scale: float, df: int) -> Interval:
            limits = whole._melding.of_logit(fit.mean, scale, df)
            error = float(np.std([limits.lower, limits.upper]))
            quantity = Quantity.single(estimate, error, _SHARE)
            return Interval._build("Pooled", level, None, quantity, limits, Source(self.measure))

        df = len(sizes) - 1
        margin = fit.prediction_margin(level, of_posterior=False)
        new = corrected(margin / stdtrit(df - 1, (1 + level) / 2), df - 1)
        method = (
            "Method: penalized quasi-likelihood for the apparent prevalences, with Hartung and "
            "Knapp's limits. Those are then melded with the test's accuracy."
        )
        return PrevalenceHeterogeneity(
            corrected(fit.standard_error(level), df),
            float(np.sqrt(fit.between)),
            fit.i_squared,
            (new.low, new.high),
            _subject=subject,
            _n_groups=len(sizes),
            _notes=(method, *notes_on_tau(fit, of_posterior=False)),
        )

    def _in_a_new_group(self, test: int) -> str:
        """Rounds and age groups are no sample of many."""
        return ""

    @property
    def _in_order(self) -> bool:
        return self._ordered or not any(isinstance(group, str) for group in self.groups)

    def _saved_blocks(self) -> list[Block]:
        """Compare each group with the one before, or with the first if they have no order."""
        if not 1 < len(self.groups) <= _MOST_COMPARED:
            return super()._saved_blocks()
        rows = []
        for g, group in enumerate(self.groups[1:]):
            other = self.groups[g if self._in_order else 0]
            found = self[group, other]._at(0), self.ratio(group, other)._at(0)
            rows.append([str(group), str(other), *map(format_estimate, found)])
        return [
            Heading(f"Differences and ratios, with {self._kind}s"),
            Table([self._column, "Against", "Difference", "Ratio"], rows, n_left=2),
            "The limits are not adjusted for the number of comparisons. A ratio has no upper limit "
            "if the data allow a denominator of 0.",
            *super()._saved_blocks(),
        ]

    def _plots(self) -> list[dict[str, bool]]:
        estimates = self._whole.estimates[:-1, None]
        naive = self._naive is not None and not np.allclose(self._naive, estimates)
        plots = [{"naive": naive}]
        if self._in_order and len(self.groups) > 2:
            plots.append({"naive": naive, "over_time": True})
        return plots

    def _table(self) -> Table:
        headings = list(self._observed[0].cells(self._standardised))
        blank = [""] * len(headings)
        counts = [
            list(own.cells(self._standardised).values()) if own else blank for own in self._seen()
        ]
        usual = super()._table().rows
        counts += [blank] * (len(usual) - len(counts))
        rows = [[row[0], *own, row[-1]] for row, own in zip(usual, counts, strict=True)]
        return Table([self._column, *headings, self.measure], rows)

    def _table_blocks(self) -> list[Block]:
        heading, table, *notes = super()._table_blocks()
        return [heading, table, _legend(self._standardised), *notes]
