"""Designs taken from a fitted estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._designs.base import Design
from .._intervals.model import Model
from .._intervals.widening import design_effects
from .._measures import AUC
from .._models.protocols import HoldsFit

if TYPE_CHECKING:
    from .._models.estimator import ROCEstimator


def from_model(model: ROCEstimator, **options: Any) -> Design:
    """Return a design whose truth is a fitted estimator, for studies like the one it saw.

    Studies have the same size, with random class sizes, and subjects are verified as they were. A
    mixture gives its normal classes, and a latent-class model its best fit, with no missing
    results. Any other estimator gives its own rows, with their estimated class probabilities. X
    is an array in the columns' original order, with categories as their positions, and `y` holds
    class numbers. Clusters have their mean size, and the correlation that the fit shows. A survey
    gives its population: wrap that in a `SurveyDesign`.

    Parameters
    ----------
    model : fitted rocmix estimator
    **options
        Changes, as for `Design.with_options`.

    Returns
    -------
    Design

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> model = GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)
    >>> bool((datasets.from_model(model).true_value() == model.vus_).all())
    True
    """
    if not isinstance(model, HoldsFit):
        raise TypeError(f"model must be a fitted rocmix estimator; got {type(model).__name__}.")
    fitted = model._fitted_model()
    direction = ["higher" if sign > 0 else "lower" for sign in fitted.study.signs]
    design = model._design(random_sizes=True, direction=direction)
    return design.with_options(**_clustering(fitted) | options)


def _clustering(model: Model) -> dict[str, float]:
    """The correlation is the ρ in Kish's design effect, 1 + (typical size - 1) ρ."""
    study = model.study
    clusters = model.study.dependent_clusters
    if clusters is None or study.survey:
        return {}
    with np.errstate(all="ignore"):
        effect = float(np.nanmax(design_effects(model, AUC(), model.interval_plan(AUC()))))
    return {
        "cluster_size": study.n_subjects / len(clusters),
        "cluster_correlation": min((effect - 1) / (clusters.typical_size - 1), 0.99),
    }
