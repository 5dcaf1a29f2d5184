"""How the answer changes with the prior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._beliefs import Prior
from .._checks import warn_once
from .._inference.run import in_series
from .._intervals import IntervalResult
from .._intervals.formats import format_estimate
from .._measures import Measure, read_measure
from .._models.estimator import ROCEstimator
from .._models.protocols import TakesPrior
from .._tables import Block, Heading, Report, Table, make_frame, warning_blocks
from .._types import Library

AS_FITTED = "As fitted"


@dataclass(frozen=True, eq=False, repr=False)
class PriorSweep(Report):
    """The intervals under each of several priors, from `sweep_prior`. `plot.sweep` draws it.

    ``sweep[name]`` gives one prior's `IntervalResult`.

    Attributes
    ----------
    results : dict of IntervalResult
        By name, with "As fitted" first.
    priors : dict of Prior or None

    Examples
    --------
    >>> from rocmix import LatentClassROC, Prior, datasets, sweep_prior
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    >>> model = LatentClassROC(dependence="none", random_state=0).fit(X)
    >>> list(sweep_prior(model, {"rare": Prior(prevalence=(0.1, 0.3))}).results)
    ['As fitted', 'rare']
    """

    results: dict[Any, IntervalResult]
    priors: dict[Any, Prior | None]

    def __getitem__(self, name: Any) -> IntervalResult:
        return self.results[name]

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return every result's table in one "pandas" or "polars" frame, by the prior's name."""
        pairs = self.results.items()
        records = [{"prior": str(name), **row} for name, own in pairs for row in own._records()]
        return make_frame(records, library)

    def _blocks(self) -> list[Block]:
        first = next(iter(self.results.values()))
        names = list(map(str, self.results))
        by_row = list(zip(*self.results.values(), strict=True))
        titles = [row[0].name for row in by_row]
        heading = "Test"
        if first.measure.startswith("Prevalence"):  # which is the same for every test
            titles = ["Prevalence"]
            heading = "Measure"
        titled = list(zip(titles, by_row, strict=False))
        rows = [[title, *map(format_estimate, row)] for title, row in titled]
        moved = [
            title
            for title, row in titled
            if any(not row[0].low <= each.estimate <= row[0].high for each in row)
        ]
        verdict = "Under every prior, each estimate stays within its first interval."
        if moved:
            verdict = f"Under some prior, these leave their first interval: {', '.join(moved)}."
        return [
            Heading(f"{first.measure} with {first._kind}s, under each prior"),
            Table([heading, *names], rows),
            verdict,
            *(f"{name}: {prior or 'the defaults'}." for name, prior in self.priors.items()),
            *warning_blocks(_warnings(self.results)),
        ]


def sweep_prior(
    model: ROCEstimator,
    priors: Mapping[Any, Prior | None],
    confidence_level: float = 0.95,
    *,
    measure: Measure | None = None,
) -> PriorSweep:
    """Fit the same study under other priors, as STARD-BLCM asks.

    Where a prior changes the posterior little, the chains reuse the first run's tuning, and stop at
    half of the usual draws if those hold 400 effective ones. The result then agrees with that of a
    fresh fit within Monte Carlo error. Otherwise it is that of a fresh fit.

    Parameters
    ----------
    model : fitted estimator that takes a `prior`
        It is not changed.
    priors : dict of Prior
        By name. Each replaces the model's own, and None stands for the defaults.
    confidence_level : float, default=0.95
    measure : Measure, optional
        The default is the whole AUC or VUS.

    Returns
    -------
    PriorSweep

    Examples
    --------
    >>> from rocmix import LatentClassROC, Prevalence, Prior, datasets, sweep_prior
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    >>> model = LatentClassROC(dependence="none", random_state=0).fit(X)
    >>> sweep = sweep_prior(model, {"lower": Prior(prevalence=(0.2, 0.4))}, measure=Prevalence())
    >>> sweep["lower"][0].estimate < sweep["As fitted"][0].estimate
    True
    """
    if not isinstance(model, TakesPrior):
        raise TypeError(
            "model must be a fitted estimator that takes a prior: a mixture, LatentClassROC, "
            f"ImperfectReferenceROC or SemiparametricROC; got {type(model).__name__}."
        )
    if not isinstance(priors, Mapping) or not priors or AS_FITTED in priors:
        raise ValueError(
            "priors must be a dict of named priors, such as {'sceptical': Prior(...)}, with no "
            f"name {AS_FITTED!r}; got {priors!r}."
        )
    study = model._fitted_model().study
    measures = [read_measure(measure)]
    with in_series():
        results = {AS_FITTED: model._intervals(confidence_level, "posterior", measures)[0]}
        for name in model._runner().progress(list(priors), "priors"):
            try:
                fit = model._refitted(study, prior=priors[name])
            except ValueError as error:
                raise ValueError(f"Under the prior {name!r}: {error}") from None
            results[name] = fit._intervals(confidence_level, "posterior", measures)[0]
    warn_once(_warnings(results, skip=model._problems))
    return PriorSweep(results, {AS_FITTED: model.prior, **priors})


def _warnings(results: Mapping[Any, IntervalResult], skip: tuple[str, ...] = ()) -> list[str]:
    """Return each warning once, with the first prior under which it arose."""
    first: dict[str, Any] = {}
    for name, result in results.items():
        for warning in result.warnings:
            first.setdefault(warning, name)
    return [f"{name}: {warning}" for warning, name in first.items() if warning not in skip]
