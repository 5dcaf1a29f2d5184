"""The parametric bootstrap."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from .._checks import Array, Seed, check_flag, check_limit
from .._models.base import batch_size
from .._models.density import draw_labels, draw_subjects
from .._models.kernel import Parameters
from .._models.mixture import MixtureModel
from .._models.search import Search
from .base import Draws, IntervalProblem
from .pivots import KnownClassMethod, draw_normal, mixture_of, overlap_warning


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
        if not self.refit:
            return super().draw(problem)
        model = mixture_of(problem)
        n_subjects, remedy = round(model.study.n_subjects), "Use refit=False or EMNB."
        check_limit("subjects to draw for each refit", n_subjects, remedy)
        each = n_subjects * model.kernel.n_features
        check_limit("values in one working array", each, remedy)
        parts = problem._draw(partial(_refit, problem), self.n_resamples, batch_size(each))
        warnings = overlap_warning(model, "EMPB", "trusts the fitted optimum")
        return Draws(problem.estimate, np.concatenate(parts), warnings=warnings)

    def _perturb(
        self, model: MixtureModel, centre: Parameters, sizes: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        structure = model.kernel.settings.structure
        df = structure.merge(sizes - 1)
        covariances = structure.wishart(rng, centre.covariances, df) / df
        return draw_normal(rng, centre.means, centre.covariances / sizes), covariances

    def _describe(self) -> str:
        return "EMPB (refit)" if self.refit else "EMPB"


def _refit(problem: IntervalProblem, size: int, rng: np.random.Generator) -> Array:
    model = mixture_of(problem)
    fit, study = model.parameters, model.study
    shape = (size, round(study.n_subjects))
    if problem._stratified:
        sizes = np.rint(study.class_sizes).astype(int)
        truth = np.broadcast_to(np.arange(study.n_classes).repeat(sizes), shape)
    else:
        truth = rng.choice(study.n_classes, shape, p=fit.shares[:, 0])
    values = draw_subjects(model, truth, rng)
    labels = truth
    if fit.confusion is not None:
        labels = draw_labels(fit.confusion[..., 0].T, truth, rng)
    verified = rng.random(shape) < study.class_sizes.sum() / study.n_subjects
    marks = (labels[:, None] == np.arange(model.kernel.n_marks)[:, None]) & verified[:, None]
    search = Search(model.kernel.with_subjects(values, marks))
    state, failed = model.solve(search, model.solution.state, np.ones(shape))
    return problem._statistic(model.classes(model.kernel.parameters(state), failed))
