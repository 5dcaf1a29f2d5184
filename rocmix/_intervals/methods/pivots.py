"""What EM-GV and EM-PB share: both treat the fitted classes as known."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._checks import Array
from ..._distributions import ClassDistributions
from ..._measures import Stack
from ..base import Draws, IntervalMethod, check_drawing
from ..engine import Engine

_OVERLAP = 0.04  # misclassified share, past which known classes are a poor assumption

DrawClasses = Callable[[int, np.random.Generator], tuple[ClassDistributions, int]]


class KnownClassMethod(IntervalMethod):
    n_resamples: int
    _needs = ("refit", "pivots")

    def __post_init__(self) -> None:
        check_drawing(self)

    def _draw_pivots(self, engine: Engine, draw_classes: DrawClasses) -> Draws:
        pivots = engine.model.pivots
        work = partial(_evaluate, engine.statistic, draw_classes)
        parts = engine.share_out(work, self.n_resamples, pivots.batch_size(whole_studies=False))
        values, raised = zip(*parts, strict=True)
        habit = "treats each subject's class as known"
        warnings = overlap_warning(engine, type(self).__name__, habit)
        if sum(raised) > 0.01 * self.n_resamples:
            warnings += (
                f"In {sum(raised)} of {self.n_resamples} draws a class had fewer than "
                f"{pivots.fewest} subjects and was given {pivots.fewest}. The limits may be too "
                "narrow; use Posterior.",
            )
        return Draws(engine.estimate, np.concatenate(values), warnings=warnings)


def overlap_warning(engine: Engine, name: str, habit: str) -> tuple[str, ...]:
    if engine.model.gold_standard:
        return ()
    misclassification = engine.model.pivots.misclassification
    if misclassification <= _OVERLAP:
        return ()
    return (
        f"{name} {habit}, but the classes overlap: about {misclassification:.0%} of subjects are "
        "expected to be in the wrong one. Its limits are then too narrow. "
        "Use Posterior, the default.",
    )


def _evaluate(
    statistic: Stack, draw_classes: DrawClasses, size: int, rng: np.random.Generator
) -> tuple[Array, int]:
    classes, n_raised = draw_classes(size, rng)
    return statistic(classes), n_raised
