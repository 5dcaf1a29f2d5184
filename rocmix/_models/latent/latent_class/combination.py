"""Read a request for tests that are used together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...._checks import as_floats, check_choice
from ...._measures import Measure, read_measure
from ...._study import find_test
from ...._study.columns import spelling
from .measures import Combined
from .model import PatternModel


def read_combination(
    model: PatternModel, tests: Any, rule: str, measure: Measure | None, thresholds: Any
) -> tuple[Combined, str]:
    """Return the measure of the combination, and its name."""
    check_choice("rule", rule, ("any", "all"))
    names, measure = model.study.names, read_measure(measure)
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
    cuts, titles = np.zeros(len(names)), []
    for test in chosen:
        cuts[test] = _threshold(model, test, given.get(test))
        side = ">=" if model.study.signs[test] > 0 else "<="
        titles.append(names[test] + f" {side} {given.get(test)}" * (given.get(test) is not None))
    pairs = model.structure.pairs
    combined = Combined(measure, tuple(chosen), tuple(cuts.tolist()), rule == "all", pairs)
    return combined, (" and " if rule == "all" else " or ").join(titles)


def _by_test(thresholds: Any, chosen: list[int], names: tuple[str, ...]) -> dict[int, Any]:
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
    levels, layout = model.fitted.levels[test], model.study.layout
    name, words = layout.test_names[test], layout.categories[layout.tests[test]]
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
