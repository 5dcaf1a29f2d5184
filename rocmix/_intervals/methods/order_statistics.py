"""The band of an empirical precision-recall curve, with no resampling of subjects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._checks import Array
from ..._study import Study
from ..base import IntervalMethod, IntervalProblem, engine_of

_DRAWS = 2000


@dataclass(frozen=True)
class OrderStatistics(IntervalMethod):
    """Draws of `PrecisionAtRecall` for independent subjects with a known diagnosis.

    Of n cases, J ~ Binomial(n, r) lie above the threshold whose true recall is r, whatever their
    distribution. So it is put at random between the J-th and the next, and has k false positives
    above it. As in the Bayesian bootstrap, the precision there is r A / (r A + B), with
    A ~ Gamma(n) and B ~ Gamma(k). Half the draws add 1 to k, as a mid-p interval does.

    Each recall is drawn alone, so the limits are only pointwise. Ties make them too wide.
    """

    _needs = ("refit", "empirical")

    def draw(self, problem: IntervalProblem) -> Array:
        engine = engine_of(problem)
        measures: Any = engine.statistic.measures
        recalls = np.array([measure.recall for measure in measures])
        work = partial(_precisions, engine.fit.study, recalls)
        return engine.share_out(work, _DRAWS, _DRAWS)[0]


def _precisions(study: Study, recalls: Array, size: int, rng: np.random.Generator) -> Array:
    """Return (size, recalls * tests) draws."""
    shape = size, len(recalls)
    by_test = []
    for results in (study.tests * study.signs).T:
        seen = ~np.isnan(results)
        level = np.unique(-results[seen], return_inverse=True)[1]
        subjects = (study.membership * study.counts)[:, seen]
        false, true = (np.append(0, np.bincount(level, own).cumsum()) for own in subjects)
        n_cases = round(true[-1])

        rank = rng.binomial(n_cases, recalls, shape)
        ends = np.interp([rank - 0.5, rank + 0.5], true, false)  # the J-th case, and the next
        n_false = ends[0] + rng.random(shape) * (ends[1] - ends[0])
        cases = recalls * rng.standard_gamma(n_cases, (size, 1))
        others = rng.standard_gamma(n_false + np.arange(size)[:, None] % 2)
        by_test.append(cases / (cases + others))
    return np.stack(by_test, axis=2).reshape(size, -1)
