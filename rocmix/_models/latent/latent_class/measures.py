"""Measures that only a latent-class model has, and the reading of a combination of tests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ...._checks import Array, as_floats, check_choice
from ...._distributions import ClassDistributions, DiscreteClasses, Levels
from ...._factors.coding import PopulationClasses
from ...._factors.dependence import node_spacing, normal_nodes
from ...._measures import Measure, read_measure
from ...._study import find_test
from ...._study.columns import spelling
from .model import PatternModel


def _with_populations(classes: ClassDistributions) -> PopulationClasses:
    assert isinstance(classes, PopulationClasses)
    return classes


class _Share(Measure):
    def bounds(self, n_classes: int) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class AtOwnCutOff(_Share):
    """The rate in one of two classes: a yes/no test's own, and any other's at Youden's cut-off."""

    diseased: bool
    smooth = False

    def compute(self, classes: ClassDistributions) -> Array:
        thresholds = classes.optimal_thresholds("youden")
        for j, test in enumerate(_with_populations(classes).levels):
            if len(test.values) == 2:
                thresholds[:, j] = test.sign * test.values[1]
        return classes.class_rates(thresholds)[..., int(self.diseased)]

    def name(self, n_classes: int) -> str:
        return "Sensitivity" if self.diseased else "Specificity"


@dataclass(frozen=True)
class BetweenPopulations(_Share):
    """The SD of the last class's share over the populations, or the share of them with none."""

    free: bool = False
    uses_prevalence = True
    comparable = False

    def compute(self, classes: ClassDistributions) -> Array:
        shares = _with_populations(classes).by_population[..., -1]
        values = (shares == 0).mean(axis=1) if self.free else shares.std(axis=1)
        return values[:, None].repeat(classes.n_tests, axis=1)

    def name(self, n_classes: int) -> str:
        return "Share of populations that are free" if self.free else "SD between populations"


@dataclass(frozen=True)
class Combined(Measure):
    """A measure of one yes/no test that is made of several. Every test's place holds that value."""

    measure: Measure
    tests: tuple[int, ...]
    thresholds: tuple[float, ...]  # for every test of the study
    needs_all: bool  # to be positive; otherwise any one will do
    pairs: tuple[tuple[int, int], ...]
    uses_prevalence = True
    comparable = False
    _n_classes = 2

    def compute(self, classes: ClassDistributions) -> Array:
        together = self._all_agree(_with_populations(classes))
        positive = together if self.needs_all else 1 - together
        masses = np.stack([1 - positive, positive], axis=2)
        levels = (Levels.of(np.arange(2.0), 1.0),)
        single = DiscreteClasses(levels, (masses,), classes.prevalence, classes.labels)
        return self.measure(single).repeat(classes.n_tests, axis=1)

    def _all_agree(self, classes: PopulationClasses) -> Array:
        """Return (batch, classes): P(all are positive), or else P(all are negative).

        With the rates a, it is E_u Π Φ(Φ⁻¹(a) √(1 + b²) + b u), since u is symmetric. A dependent
        pair multiplies that by 1 + t (min(a, a') - a a') / (a a').
        """
        below = classes.cdf(np.array(self.thresholds)[None, :, None])[..., 0].swapaxes(1, 2)
        rates = (1 - below if self.needs_all else below).clip(0, 1)
        chosen = list(self.tests)
        if classes.loadings is None or classes.dependence is None:
            return rates[..., chosen].prod(axis=2)
        loadings = classes.loadings[..., chosen]
        nodes, weights = normal_nodes(node_spacing(min((loadings**2).sum(axis=2).max(), 400)))
        probits = ndtri(rates[..., chosen]) * np.hypot(1, loadings)
        together = ndtr(probits[..., None] + loadings[..., None] * nodes).prod(axis=2) @ weights
        for share, pair in zip(np.moveaxis(classes.dependence, 2, 0), self.pairs, strict=True):
            if set(pair) <= set(self.tests):
                together *= 1 - share + share / rates[..., list(pair)].max(axis=2).clip(1e-300)
        return together

    def name(self, n_classes: int) -> str:
        return self.measure.name(n_classes)

    def bounds(self, n_classes: int) -> tuple[float, float]:
        return self.measure.bounds(n_classes)

    def chance(self, n_classes: int) -> float | None:
        return self.measure.chance(n_classes)

    @property
    def _is_ratio(self) -> bool:  # type: ignore[override]
        return self.measure._is_ratio


def read_combination(
    model: PatternModel, tests: Any, rule: str, measure: Measure | None, thresholds: Any
) -> tuple[Combined, str]:
    """Return the measure of the combination, and its name."""
    check_choice("rule", rule, ("any", "all"))
    names = model.study.names
    measure = read_measure(measure)
    chosen = [find_test(test, names) for test in ([tests] if np.ndim(tests) == 0 else tests)]
    if len(set(chosen)) < max(len(chosen), 2):
        raise ValueError(f"tests must name two or more different tests; got {tests!r}.")
    if model.study.n_classes != 2:
        raise ValueError("A combination is positive or negative, and so needs two classes.")
    if getattr(measure, "thresholds", None) is not None:
        raise ValueError(
            "The combination is a yes/no test, so its measure takes no threshold. Give the tests' "
            "own as thresholds={'test': value}."
        )
    given = _by_test(thresholds, chosen, names)
    cuts = np.zeros(len(names))
    titles = []
    for test in chosen:
        cuts[test] = _threshold(model, test, given.get(test))
        if given.get(test) is None:
            titles.append(names[test])
        else:
            side = ">=" if model.study.signs[test] > 0 else "<="
            titles.append(f"{names[test]} {side} {given[test]}")
    pairs = model.structure.pairs
    combined = Combined(measure, tuple(chosen), tuple(cuts.tolist()), rule == "all", pairs)
    return combined, (" and " if rule == "all" else " or ").join(titles)


def _by_test(thresholds: Any, chosen: list[int], names: tuple[str, ...]) -> dict[int, Any]:
    """Return the given thresholds by the tests' positions, from a dict or a list."""
    if thresholds is None:
        return {}
    if isinstance(thresholds, Mapping):
        given = {find_test(test, names): value for test, value in thresholds.items()}
        if others := [names[test] for test in given if test not in chosen]:
            raise ValueError(f"thresholds names {others[0]!r}, which is not among the tests.")
        return given
    if np.ndim(thresholds) != 1 or len(thresholds) != len(chosen):
        raise ValueError(
            f"thresholds must be a dict by test, or a list of {len(chosen)} in the order of tests, "
            f"with None for a yes/no test; got {thresholds!r}."
        )
    return dict(zip(chosen, thresholds, strict=True))


def _threshold(model: PatternModel, test: int, given: Any) -> float:
    """Return the encoded result from which a test is positive. A yes/no test needs none."""
    levels = model.fitted.levels[test]
    layout = model.study.layout
    name = layout.test_names[test]
    words = layout.categories[layout.tests[test]]
    if given is None:
        if len(levels.values) != 2:
            raise ValueError(
                f"{name!r} is not a yes/no test, so say from which result it is positive, as in "
                f"thresholds={{{name!r}: ...}}."
            )
        return float(levels.sign * levels.values[1])
    if words and spelling(given) in (keys := [spelling(word) for word in words]):
        return float(keys.index(spelling(given)))
    return float(as_floats(f"The threshold of {name!r}", given, ()))
