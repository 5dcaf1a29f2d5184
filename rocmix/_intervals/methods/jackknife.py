"""The jackknife."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._checks import Array
from ..base import Draws, IntervalProblem, engine_of
from ..engine import Engine
from .delta import Delta
from .normal import NormalMethod, failure_warning, half_sample_draws

MOST_DELETIONS = 2000  # as many refits as a default bootstrap makes
_MOST_WORK = 10 * MOST_DELETIONS**2  # deletions times rows, which only large clusters reach


@dataclass(frozen=True)
class Jackknife(NormalMethod):
    """Normal limits from refitting without each subject in turn.

    Equal subjects need one deletion between them. Past 2,000 deletions the derivative that they
    approximate is used, as in `Delta`, so the time stays linear; the result says so.
    With clusters it deletes each cluster in turn, within any survey's strata, and the limits use
    Student's t.

    Parameters
    ----------
    scale : {"linear", "logit"}, default="linear"
        "logit" forms the limits on the logit of the measure's range, which suits values near 1.

    Examples
    --------
    >>> from rocmix import Jackknife, VerificationBiasedOrdinalVUS, datasets
    >>> X, y, _ = datasets.chi_zhou("III").sample(0)
    >>> ci = VerificationBiasedOrdinalVUS().fit(X, y).confidence_interval(method=Jackknife())
    >>> round(ci[0].standard_error, 3)
    0.024
    """

    allows_clusters = True
    _source = "the jackknife (Efron and Tibshirani 1993)"

    def draw(self, problem: IntervalProblem) -> Draws:
        engine = engine_of(problem)
        model = engine.model
        counts = engine.sampling.units
        if not engine.smooth:
            return Delta().draw(problem)
        n_deletions = len(counts) if model.discrete else counts.sum()
        work = n_deletions * len(engine.sampling.counts) / engine.work_share
        if n_deletions > MOST_DELETIONS * engine.work_share**0.5 or work > _MOST_WORK:
            if not engine.differentiable or engine.plans[0].derivative_findings:
                return half_sample_draws(engine, "there are too many subjects to delete singly")
            note = "With this many subjects, each deletion is replaced by its derivative."
            covariance = engine.sampling.covariance(engine.influence[None])[0]
            return Draws(engine.estimate, covariance=covariance, notes=(note,), basis="derivative")
        values = deletions(engine)
        usable = np.isfinite(values).all(axis=1)
        n_failed = int(counts[~usable].sum())
        n = counts.sum()
        return Draws(
            engine.estimate,
            covariance=engine.sampling.jackknife_covariance(values - engine.estimate),
            n_failed=n_failed,
            warnings=failure_warning(n_failed, n, "deletions", tolerated=0),
        )


def deletions(engine: Engine) -> Array:
    """Return (kinds of unit, tests): the estimate without one unit of each kind."""
    n_rows = len(engine.sampling.units)
    size = engine.model.batch_size("near")
    chunks = [np.arange(first, min(first + size, n_rows)) for first in range(0, n_rows, size)]
    tasks = [(rows,) for rows in chunks]
    sizes = [len(rows) for rows in chunks]
    values = engine.runner.run(partial(_delete, engine), tasks, sizes, " fits")
    return np.concatenate(list(values))


def _delete(engine: Engine, rows: Array) -> Array:
    return engine.refit(engine.sampling.deletion_weights(rows), "near")
