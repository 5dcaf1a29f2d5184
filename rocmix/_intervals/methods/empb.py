"""The parametric bootstrap."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from ..._checks import Array, Seed, check_flag
from ..base import Draws, IntervalProblem, Setting, engine_of
from ..engine import Engine
from .pivots import KnownClassMethod, overlap_warning


@dataclass(frozen=True)
class EMPB(KnownClassMethod):
    """The parametric bootstrap: EM-PB in Kang, Xiong and Tian (2013).

    It draws each class's size, sample mean and sample covariance from the fit. That treats the
    classes as known, which holds only if they hardly overlap; it warns otherwise. A drawn class
    size below 3 is raised to 3.

    Parameters
    ----------
    n_resamples : int, default=2000
    refit : bool, default=False
        Draw whole studies, hide as large a share of their labels as the real study lacks, and run
        EM on each from the fit.
    random_state : int, numpy.random.Generator or RandomState, optional
    n_jobs : int, optional
        Both fall back on the estimator's.

    Examples
    --------
    >>> from rocmix import EMPB, GaussianMixtureROC3, datasets
    >>> model = GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)
    >>> model.confidence_interval(method=EMPB(500, refit=True, random_state=0))[0, 1].low > 0
    True
    """

    n_resamples: int = 2000
    refit: bool = False
    _: KW_ONLY
    random_state: Seed = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("refit", self.refit)

    def draw(self, problem: IntervalProblem) -> Draws:
        engine = engine_of(problem)
        pivots = engine.model.pivots
        if not self.refit:
            return self._draw_pivots(engine, pivots.sampled)
        chunk = pivots.batch_size(whole_studies=True)
        parts = engine.share_out(partial(_refit, engine), self.n_resamples, chunk)
        warnings = overlap_warning(engine, "EMPB", "trusts the fitted optimum")
        return Draws(engine.estimate, np.concatenate(parts), warnings=warnings)

    def _describe(self) -> str:
        return "EMPB (refit)" if self.refit else "EMPB"

    def _in_words(self, draws: Draws, setting: Setting) -> str:
        refit = " with EM on each simulated study" if self.refit else ""
        return f"came from a parametric bootstrap{refit} (Kang et al. 2013){draws.size_in_words}"


def _refit(engine: Engine, size: int, rng: np.random.Generator) -> Array:
    return engine.statistic(engine.model.pivots.refitted(size, rng, engine.stratified))
