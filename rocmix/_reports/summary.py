"""The report of `summary`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._documents import Document
from .._intervals import IntervalResult
from .._intervals.compute import FAR_FIT
from .._intervals.formats import format_estimate
from .._intervals.model import Model, identified_shares
from .._tables import Block, Figures, Flow, Heading, Step, Table, make_frame, warning_blocks
from .._types import Library
from .cutoffs import Rated, cut_off_blocks
from .description import listed
from .opening import answer, flow_of
from .reading import reading_blocks, subject_blocks

USUAL_COARSENING = 30  # see "Real studies" in the manual


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Document):
    """A report on a fitted estimator. Print it, show it in a notebook, or call `save_html`.

    Attributes
    ----------
    intervals : IntervalResult
    coarsened : IntervalResult or None
        For a mixture without labels, the intervals that allow for a slightly wrong model.
    dependent_errors : IntervalResult or None
        For `SemiparametricROC` with a fallible reference, the intervals of `ImperfectReferenceROC`.
    methods : str
        A paragraph for the paper, with citations, the version and the seed.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> GaussianMixtureROC2().fit(X, y).summary(method="delta")
    GaussianMixtureROC2
    Subjects: 100 used, 0 dropped for a missing value, 100 with a reference diagnosis.
    ...
    """

    intervals: IntervalResult
    _opening: tuple[Block, ...] = field(kw_only=True)
    _assumptions: tuple[Block, ...] = field(kw_only=True)
    coarsened: IntervalResult | None = field(default=None, kw_only=True)
    methods: str = field(default="", kw_only=True)
    dependent_errors: IntervalResult | None = field(default=None, kw_only=True)
    _beside: tuple[Block, ...] = field(default=(), kw_only=True)  # follows the intervals
    _verdict: str = field(default="", kw_only=True)
    _others: tuple[IntervalResult, ...] = field(default=(), kw_only=True)
    _estimator: Any = field(default=None, kw_only=True)  # for the figures and the cut-offs
    _flow: tuple[Step, ...] = field(default=(), kw_only=True)
    _rated: tuple[Rated, ...] = field(default=(), kw_only=True)

    def _subject(self) -> str:
        names = self.intervals.names
        return f"The accuracy of {listed(names) if len(names) <= 3 else f'{len(names)} tests'}"

    def _saved_blocks(self) -> list[Block]:
        estimator, *results = self._results()
        assert isinstance(estimator, Heading)
        if self._estimator is not None:
            rated = [each.test for each in self._rated]
            results += cut_off_blocks(self._estimator, self.intervals, rated)
        closing = self._caveats()
        closing.insert(1, f"The estimator was rocmix's {estimator.text}.")
        flow: list[Block] = [Heading("Subjects"), Flow(self._flow)] if self._flow else []
        return [*flow, *results, Figures("summary"), *closing]

    def to_frames(self, library: Library = "pandas") -> dict[str, Any]:
        """Return the report's tables as "pandas" or "polars" frames, by name.

        "intervals", any "coarsened", "dependent_errors" and further measures are as
        `IntervalResult.to_frame` gives them. "tests", "classes" and any "populations" and "priors"
        are as printed.
        """
        results = {
            "intervals": self.intervals,
            "coarsened": self.coarsened,
            "dependent_errors": self.dependent_errors,
        }
        results |= {each.measure: each for each in self._others}
        frames = {name: each.to_frame(library) for name, each in results.items() if each}
        sources = [
            ("classes", self._opening, "By the reference"),
            ("populations", self._opening, "Population"),
            ("priors", self._assumptions, "Prior"),
            ("tests", self._opening, "Results"),
        ]
        for name, blocks, column in sources:
            for block in blocks:
                if isinstance(block, Table) and column in block.header:
                    frames[name] = make_frame(block.records(), library)
        return frames

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_estimator": None}

    @classmethod
    def _build(
        cls,
        title: str,
        model: Model,
        assumptions: Sequence[Block],
        intervals: IntervalResult,
        more: Sequence[Block],
        **fields: Any,
    ) -> Summary:
        study = model.study
        verified = ""
        if study.fallible is not None:
            verified = f", {study.verified_sizes.sum():.12g} verified"
        opening = (
            Heading(title),
            f"Subjects: {study.subjects.sum():.12g} used, {study.n_dropped:.12g} dropped for "
            f"{study.why_dropped}, {study.reference_sizes.sum():.12g} with a reference "
            f"diagnosis{verified}.",
            *reading_blocks(study),
            *subject_blocks(study, identified_shares(model), model.estimate_name),
            *more,
        )
        fields |= {"_opening": opening, "_assumptions": tuple(assumptions), "_flow": flow_of(study)}
        return cls(intervals, **fields)

    def _blocks(self) -> list[Block]:
        return self._results() + self._caveats()

    def _answer(self) -> str:
        """Where the report has intervals that assume less, they are the ones to quote."""
        n_warnings = len(self._other_warnings()) + self._doubtful
        if self.dependent_errors is not None:
            return answer(self.dependent_errors, n_warnings, "errors that follow the tests")
        if self.coarsened is not None:
            return answer(self.coarsened, n_warnings, "classes that are not exactly normal")
        return answer(self.intervals, n_warnings)

    def _results(self) -> list[Block]:
        return [*self._opening, *self.intervals._table_blocks(), *self._judgement()]

    def _caveats(self) -> list[Block]:
        return [
            Heading("Method and assumptions"),
            *self._assumptions,
            *self.intervals._technical_notes(),
            Heading("Warnings"),
            *(
                warning_blocks(self._other_warnings())
                or ["None more." if self._doubtful else "None."]
            ),
        ]

    def _judgement(self) -> list[Block]:
        verdict: list[Block] = [Heading("Verdict"), self._verdict] if self._verdict else []
        return [*self._coarsened_blocks(), *self._beside, *verdict]

    @property
    def _doubtful(self) -> bool:
        return self._verdict in self.intervals.warnings

    def _other_warnings(self) -> list[str]:
        """Return each warning once, but for the verdict, which has its own section."""
        warnings = list(self.intervals.warnings)
        if self.coarsened is not None:
            warnings += self.coarsened.warnings
        far_fits = [w for each in self._others for w in each.warnings if w.startswith(FAR_FIT)]
        warnings += far_fits[:1]  # one for all the further measures
        return [warning for warning in dict.fromkeys(warnings) if warning != self._verdict]

    def _coarsened_blocks(self) -> list[Block]:
        if self.coarsened is None:
            return []
        return [
            Heading("If the classes are not exactly normal"),
            side_by_side({"Ordinary": self.intervals, "Coarsened": self.coarsened}),
            "The ordinary interval needs the classes to be exactly normal, and to be the disease. "
            "The coarsened one needs them to be only roughly normal: it gives the study the weight "
            f"of at most {USUAL_COARSENING} subjects, and has its own median (Miller and Dunson "
            "2019). It still needs the classes to be the disease. "
            "Report it unless you know the shape.",
        ]


def side_by_side(results: dict[str, IntervalResult]) -> Table:
    """Return a table with a column for each result, by its heading."""
    rows = [
        [row[0].name, *map(format_estimate, row)] for row in zip(*results.values(), strict=True)
    ]
    return Table(["Test", *results], rows)
