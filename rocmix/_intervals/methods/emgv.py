"""Generalized pivots."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from ..._checks import Seed
from ..base import Draws, IntervalProblem, Setting, engine_of
from .pivots import KnownClassMethod


@dataclass(frozen=True)
class EMGV(KnownClassMethod):
    """Generalized pivots: EM-GV in Kang, Xiong and Tian (2013).

    With a gold standard it is the GV interval of Tian et al. (2011). Without one it treats the
    fitted classes as known, which holds only if they hardly overlap; it warns otherwise. A drawn
    class size below 3 is raised to 3.

    Parameters
    ----------
    n_resamples : int, default=2000
    random_state : int, numpy.random.Generator or RandomState, optional
    n_jobs : int, optional
        Both fall back on the estimator's.

    Examples
    --------
    >>> from rocmix import EMGV, GaussianMixtureROC3, datasets
    >>> X, y, _ = datasets.kang(1, verification=1).sample(0)
    >>> model = GaussianMixtureROC3().fit(X, y)
    >>> model.confidence_interval(method=EMGV(random_state=0))[0, 1].low > 0
    True
    """

    n_resamples: int = 2000
    _: KW_ONLY
    random_state: Seed = None
    n_jobs: int | None = None

    def draw(self, problem: IntervalProblem) -> Draws:
        engine = engine_of(problem)
        return self._draw_pivots(engine, engine.model.pivots.generalized)

    def _in_words(self, draws: Draws, setting: Setting) -> str:
        source = "Tian et al. 2011" if setting.gold_standard else "Kang et al. 2013"
        return f"came from generalized pivots ({source}){draws.size_in_words}"
