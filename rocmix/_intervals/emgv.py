"""Generalized pivots."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._checks import Array, Seed
from .._models.kernel import Parameters
from .._models.mixture import MixtureModel
from .pivots import KnownClassMethod, draw_normal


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

    def _perturb(
        self, model: MixtureModel, centre: Parameters, sizes: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        structure = model.kernel.settings.structure
        df = structure.merge(sizes - 1)
        scatter = centre.covariances * (df if model.gold_standard else structure.merge(sizes))
        # With these added degrees of freedom each pair of tests gets the paper's bivariate pivot,
        # however many other tests there are.
        df = df + max(structure.block_size(model.study.n_tests) - 2, 0)
        for_means, covariances = (structure.inverse_wishart(rng, scatter, df) for _ in range(2))
        return draw_normal(rng, centre.means, for_means / sizes), covariances
