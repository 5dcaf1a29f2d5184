"""A reader study's methods paragraph and mean ROC curves.

Both draw on the estimator behind the intervals. Intervals that were pickled, or are a subgroup's,
have none: then there are no curves, and the paragraph describes the analysis of readers alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._intervals import Delta, IntervalResult
from .._intervals.base import Draws, Route, Setting
from .._intervals.formats import in_sentence, listed
from .._reports.curves import mean_roc_curve
from .._reports.description import model_blocks
from .._reports.paper import measure_in_words
from .._reports.parts import design_sentences
from .._tables import Block
from .._version import VERSION

_YES_NO_POINTS = 3  # on the ROC curve of a test with two results, with its ends


class ArmLayout(NamedTuple):
    """The arms, and what the analysis takes to be random."""

    arms: tuple[Any, ...]
    columns: Array  # (arms, readers) positions of the tests; an algorithm's is repeated
    readers: str
    cases: str

    @property
    def algorithms(self) -> dict[Any, int]:
        """The position of each algorithm's test, by its arm."""
        pairs = zip(self.arms, self.columns.tolist(), strict=True)
        return {arm: own[0] for arm, own in pairs if own[0] == own[1]}


def mean_curves(result: IntervalResult, columns: Array) -> Array | None:
    """Return the (arms, points) mean ROC curves, if the measure is an area under such curves."""
    estimator = result._estimator
    if estimator is None or "AUC" not in result.measure:
        return None
    model = estimator._fitted_model()
    if model.study.n_classes != 2 or model.unreached:
        return None
    curves = [[estimator.roc_curve(j) for j in np.unique(own).tolist()] for own in columns]
    if all(len(curve.sensitivity) <= _YES_NO_POINTS for own in curves for curve in own):
        return None
    return np.array([mean_roc_curve(own) for own in curves])


def methods_of(
    result: IntervalResult, layout: ArmLayout, margin: float | None, curves: bool
) -> tuple[str, tuple[Block, ...]]:
    """Return the one paragraph, and any equations and priors to which it refers.

    It names only the methods whose numbers are in the report.
    """
    for_covariance = result._routes[0]
    if result._plain_covariance is not None:
        for_covariance = Route(Delta(), Draws(result.estimates))
    alone = {arm: result._route_of([j]) for arm, j in layout.algorithms.items()}

    sentences = list(_averaging(result, layout, curves))
    used = []
    if layout.cases == "random":
        sentences += _sources(result, for_covariance, alone)
        used = [for_covariance, *alone.values()]
    if margin is not None:
        tail = 100 * (1 - result.confidence_level) / 2
        sentences.append(
            f"We tested whether {layout.arms[0]} was non-inferior, with a margin of {margin:g} and "
            f"higher values taken as better, one-sided at {tail:g}%."
        )
    if len(layout.arms) > 2:
        sentences.append("The p-values of the differences were not adjusted for their number.")

    estimator = result._estimator
    if estimator is None:
        return " ".join([*sentences, f"We used rocmix {VERSION}."]), ()
    if layout.cases == "random":
        sentences += design_sentences(estimator._fitted_model())
    used.sort(key=lambda route: not route.strategy._credible)  # so that any priors are described
    as_used = replace(result, _routes=tuple(used or [for_covariance]), _taken=())
    description = estimator._description(as_used)
    return estimator._paragraph(description, [as_used], sentences), tuple(model_blocks(description))


def _averaging(result: IntervalResult, layout: ArmLayout, curves: bool) -> Iterator[str]:
    algorithms = list(layout.algorithms)
    panels = [arm for arm in layout.arms if arm not in algorithms]
    n_readers = layout.columns.shape[1]
    where = f" in {listed(panels)}" if len(panels) > 1 else ""
    named = result._estimator is not None  # with its thresholds, earlier in the paragraph
    measure = in_sentence(result.measure) if named else measure_in_words(result)
    yield f"We averaged the {measure} over {n_readers} readers{where}."
    if curves:
        yield "Their mean ROC curve is their mean sensitivity at each specificity."
    if algorithms:
        yield f"We took {listed(algorithms)} as fixed, with no variation between readers."
    analysis = "an analysis of variance (Obuchowski and Rockette 1995)"
    if layout.readers == layout.cases:
        analysis += " with adjusted degrees of freedom (Hillis 2007)"
    yield (
        f"The {100 * result.confidence_level:g}% intervals and p-values of the readers' means and "
        f"of any differences came from {analysis}, with {layout.readers} readers and "
        f"{layout.cases} cases."
    )


def _sources(
    result: IntervalResult, for_covariance: Route, alone: dict[Any, Route]
) -> Iterator[str]:
    """Say where the covariances came from, and each algorithm's own limits."""
    estimator = result._estimator
    gold_standard = estimator is not None and estimator._fitted_model().gold_standard
    strategy, draws = for_covariance
    if strategy._credible:
        source = f"came from the posterior{draws.size_in_words}"
    else:
        source = strategy._in_words(draws, Setting("linear", False, gold_standard))
    yield f"Its covariances over cases {source.removesuffix(', on the linear scale')}."
    for arm, (strategy, draws) in alone.items():
        source = strategy._in_words(draws, Setting(result._scale, False, gold_standard))
        yield f"The limits for {arm} itself {source}."
