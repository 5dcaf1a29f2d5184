"""The tables that latent-class papers publish: the tests' rates, and each prevalence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._intervals import Interval, IntervalResult
from ...._intervals.formats import format_estimate
from ...._measures import Measure, Prevalence, Threshold
from ...._reports.estimates import Reported
from ...._tables import Block, Figures, Heading, Report, Table, make_frame
from ...._types import Library
from .cut_model import OwnPrevalences
from .description import rate_measures
from .measures import BetweenPopulations
from .model import PatternModel

_FALSE_POSITIVES = (
    "In a population that is free of disease, the model takes every positive result to be false. "
    "If a test sees the organism itself, and cannot be falsely positive, state that with "
    "Prior(specificity={its name: 1})."
)


def published_measures(model: PatternModel) -> list[Reported]:
    """Return the prevalences, and then the sensitivity, specificity and cut-off of tests with one.

    Subgroups, and populations that share a hierarchical prior, have a table of their own.
    """
    coding = model.coding
    labels = model.labels
    populations = (None,) if model.structure.hierarchical else coding.populations or (None,)
    if populations == (None,) and len(labels) > 2:
        populations = (None, *population_names(model))
    published = [Reported(Prevalence(k, g), "share", (0,)) for g in populations for k in labels[1:]]
    rated = tuple(np.flatnonzero(coding.yes_no | coding.continuous).tolist())
    if len(labels) == 2 and rated:
        published += [Reported(measure, "rate", rated) for measure in rate_measures(model)]
        if assays := tuple(j for j, _ in coding.assays):
            published.append(Reported(Threshold("youden"), "cut-off", assays))
    return published


@dataclass(frozen=True, eq=False, repr=False)
class PopulationResult(Report):
    """The most diseased class in each population, from `LatentClassROC.population_intervals`.

    `plot.subgroups` draws it.

    Attributes
    ----------
    prevalence : dict of Interval
        By population.
    chance_free : dict of float, or None
        By population: the posterior probability that it has no disease. It needs two classes,
        three or more populations of at most 30,000, and no prior on a prevalence.
    overall : Interval
        The prevalence of all subjects together.
    spread : Interval
        The SD of these populations' prevalences.
    share_free : Interval or None
        The share of these populations that have no disease.

    Examples
    --------
    >>> from rocmix import LatentClassROC, datasets
    >>> design = datasets.HerdDesign([0, 0.2, 0.3, 0.5], 100, [0.9, 0.8, 0.7], 0.98)
    >>> model = LatentClassROC(population=3, dependence="none", random_state=0)
    >>> herds = model.fit(design.sample(0).X).population_intervals()
    >>> herds.chance_free[0] > 0.5 > herds.chance_free[1]
    True
    """

    prevalence: dict[Any, Interval]
    chance_free: dict[Any, float] | None
    overall: Interval
    spread: Interval
    share_free: Interval | None
    _sizes: tuple[float, ...]

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return a "pandas" or "polars" frame with a row for each population."""
        records = [
            {"population": name, "subjects": size}
            | {key: getattr(row, key) for key in ("estimate", "low", "high")}
            | {"chance_free": self.chance_free[name] if self.chance_free else np.nan}
            for (name, row), size in zip(self.prevalence.items(), self._sizes, strict=True)
        ]
        return make_frame(records, library)

    def _blocks(self) -> list[Block]:
        columns = {
            "Population": list(map(str, self.prevalence)),
            "Subjects": [f"{size:.12g}" for size in self._sizes],
            "Prevalence": list(map(format_estimate, self.prevalence.values())),
        }
        if self.chance_free:
            columns["Probability free of disease"] = [f"{p:.2f}" for p in self.chance_free.values()]
        totals = [each for each in (self.overall, self.spread, self.share_free) if each]
        probably_free = any(p > 0.5 for p in (self.chance_free or {}).values())
        return [
            Heading(f"Populations, with {100 * self.overall.confidence_level:g}% intervals"),
            Table(list(columns), list(zip(*columns.values(), strict=True))),
            *(f"{each.name}: {format_estimate(each)}." for each in totals),
            *([_FALSE_POSITIVES] if probably_free else []),
            Figures("populations", self),
        ]


def population_names(model: PatternModel) -> tuple[Any, ...]:
    """Return the populations, or else any subgroups."""
    return model.coding.populations or model.study.subgroup_names


def population_measures(model: PatternModel) -> list[Measure]:
    """Return the measures whose results make a `PopulationResult`, in its order."""
    last = model.labels[-1]
    own = [Prevalence(last, population) for population in population_names(model)]
    return [*own, Prevalence(last), BetweenPopulations(), BetweenPopulations(free=True)]


def population_result(model: PatternModel, results: Sequence[IntervalResult]) -> PopulationResult:
    """Gather the results of `population_measures`."""
    *own, overall, spread, share_free = (replace(r._at(0), name=r.measure) for r in results)
    names = population_names(model)
    chance_free = None
    sizes = model.population_sizes(model.study.subjects[None])[0]
    if not model.coding.populations:
        sizes = OwnPrevalences(model).sizes
    if results[0]._credible and model.may_be_free:
        drawn = (np.asarray(result._draws.replicates)[:, 0] for result in results)
        chance_free = {
            g: float(np.mean(draws == 0)) for g, draws in zip(names, drawn, strict=False)
        }
    return PopulationResult(
        dict(zip(names, own, strict=True)),
        chance_free,
        replace(overall, name="Overall prevalence"),
        spread,
        share_free if chance_free else None,
        tuple(sizes.tolist()),
    )
