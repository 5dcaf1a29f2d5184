"""The delta method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..._findings import warnings_of
from ..base import Draws, IntervalProblem, engine_of
from ..plan import Ability
from .normal import NormalMethod, delta_covariance, half_sample_draws


@dataclass(frozen=True)
class Delta(NormalMethod):
    """Normal limits from the estimate's derivative in each subject's weight.

    The derivative runs through everything that was fitted: EM, a power transform, or the disease
    and verification models. For an empirical AUC it gives DeLong's standard error. For a mixture
    with a gold standard it gives the normal-theory one (Xiong et al. 2007), where `Jackknife`
    assumes less. Without a gold standard it describes the fitted optimum alone. With clusters, the
    derivatives are summed within each (Obuchowski 1997), and the limits use Student's t.

    Parameters
    ----------
    scale : {"linear", "logit"}, default="linear"
        "logit" forms the limits on the logit of the measure's range, which suits values near 1.

    Examples
    --------
    >>> from rocmix import Delta, GaussianMixtureROC2, datasets
    >>> X, y, _ = datasets.hsieh(1, verification=1).sample(0)
    >>> ci = GaussianMixtureROC2().fit(X, y).confidence_interval(method=Delta("logit"))
    >>> ci[0].low < ci[0].estimate < ci[0].high < 1
    True
    """

    allows_clusters = True
    _source = "the delta method"
    _needs: ClassVar[tuple[Ability, ...]] = ("refit", "derivative")

    def draw(self, problem: IntervalProblem) -> Draws:
        engine = engine_of(problem)
        if not engine.smooth:
            return half_sample_draws(engine, "the measure moves in jumps on these data")
        covariance = delta_covariance(engine)[0]
        return Draws(
            engine.estimate,
            covariance=covariance,
            warnings=warnings_of(engine.plans[0].derivative_findings),
        )


@dataclass(frozen=True)
class DeLong(Delta):
    """The interval of DeLong, DeLong and Clarke-Pearson (1988), for a known diagnosis.

    It is `Delta` on empirical distributions, and so takes any number of classes. With clusters
    it is Obuchowski's (1997).

    Parameters
    ----------
    scale : {"linear", "logit"}, default="linear"
        "linear" is the published interval. "logit" covers better near 1.

    Examples
    --------
    >>> from rocmix import EmpiricalROC, datasets
    >>> X, _, y = datasets.hsieh(1).sample(0)
    >>> EmpiricalROC().fit(X, y).confidence_interval(method="delong").method
    'DeLong'
    """

    _source = "DeLong's method (DeLong et al. 1988)"
    _needs = ("refit", "empirical", "derivative")
