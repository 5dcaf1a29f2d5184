"""What was believed before the study, against what is believed after it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from .._beliefs import Belief, read_belief
from .._checks import Array
from .._distributions import ClassDistributions, NormalClasses
from .._factors.reference import AGREE, DISAGREE
from .._measures import Measure, Prevalence, Sensitivity, Specificity, Volume
from .._models.latent_class.model import PatternModel
from .._models.mixture.model import MixtureModel
from .._models.semiparametric.checks import accuracy_draws, accuracy_ranges
from .._models.semiparametric.model import SemiparametricModel
from ._fonts import legible
from ._style import class_name, colour, drawn_on, fitted, legend_above, line, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.estimator import ROCEstimator

KINDS = (MixtureModel, SemiparametricModel, PatternModel)


class Believed(NamedTuple):
    name: str
    prior: Belief
    stated: bool
    source: Measure | Array  # of the posterior draws
    test: int = 0


@dataclass(frozen=True)
class _ReferenceAccuracy(Measure):
    k: int

    def compute(self, classes: ClassDistributions) -> Array:
        assert isinstance(classes, NormalClasses) and classes.confusion is not None
        return classes.confusion[:, self.k, self.k, None].repeat(classes.n_tests, axis=1)


@legible
def priors(model: ROCEstimator, *, ax: Axes | Array | None = None) -> Any:
    """Draw each belief of the `prior` against its posterior, and a fallible reference's defaults.

    Where the two look alike, the data have added nothing. The default of `SemiparametricROC` is
    drawn as the beta distribution with the same 95% range.

    Parameters
    ----------
    model : fitted mixture, SemiparametricROC or LatentClassROC
    ax : Axes or an array of them, optional
        One for each belief.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> from rocmix import LatentClassROC, Prior, datasets, plot
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    >>> model = LatentClassROC(dependence="none", prior=Prior(prevalence=(0.2, 0.6))).fit(X)
    >>> plot.priors(model).get_xlabel()
    'Prevalence of Class 1'
    """
    beliefs = believed(fitted(model, KINDS, "mixture, SemiparametricROC or LatentClassROC"))
    if not beliefs:
        raise ValueError("There is no stated prior and no fallible reference to draw. Pass prior=.")
    measures = list(dict.fromkeys(b.source for b in beliefs if isinstance(b.source, Measure)))
    results = model._intervals(0.95, "posterior", measures) if measures else []
    axes = panels(ax, (len(beliefs), 1), 1.7)
    for i, (belief, panel) in enumerate(zip(beliefs, axes.flat, strict=True)):
        draws: Any = belief.source
        if isinstance(draws, Measure):
            draws = np.asarray(results[measures.index(draws)].replicates)[:, belief.test]
        handles = _draw(belief, draws, panel)
        if i == 0:
            legend_above(panel, handles, ["Prior", "Posterior"])
    return drawn_on(axes)


def _draw(belief: Believed, draws: Array, ax: Any) -> list[Any]:
    ends = [*belief.prior.quantiles([0.005, 0.995]), draws.min(), draws.max()]
    low, high = max(min(ends) - 0.02, 0), min(max(ends) + 0.02, 1)
    style = {"density": True, "color": colour(0), "alpha": 0.35}
    heights, _, bars = ax.hist(draws, np.linspace(low, high, 51), **style)
    if belief.prior.exact is None:
        grid = np.linspace(low, high, 300)[1:-1]
        density = stats.beta.pdf(grid, belief.prior.a, belief.prior.b)
        (curve,) = ax.plot(grid, density, **line(1))
        ax.set_ylim(0, 1.1 * max(heights.max(), np.quantile(density, 0.97)))
    else:
        curve = ax.axvline(belief.prior.exact, **line(1))
    name = belief.name if belief.stated else f"{belief.name} (default prior)"
    ax.set(xlabel=literal(name, 3), ylabel="Density", yticks=[], xlim=(low, high))
    return [curve, bars[0]]


def believed(model: Any) -> list[Believed]:
    if isinstance(model, PatternModel):
        return list(_of_patterns(model))
    return list(_of_mixture(model) if isinstance(model, MixtureModel) else _of_ranks(model))


def _share(model: Any, k: int, belief: Belief, population: Any = None) -> Believed:
    where = "" if population is None else f" in {population}"
    name = f"Prevalence of {class_name(model.labels[k])}{where}"
    return Believed(name, belief, True, Prevalence(model.labels[k], population))


def _reference_name(label: Any) -> str:
    return f"Accuracy of the reference in {class_name(label)}"


def _of_mixture(model: MixtureModel) -> Iterator[Believed]:
    beliefs, labels = model.mixture.beliefs, model.labels
    yield from (_share(model, k, belief) for k, belief in beliefs.prevalence.items())
    for test, belief in beliefs.accuracy.items():
        name = f"{Volume().name(len(labels))} of {model.study.names[test]}"
        yield Believed(name, belief, True, Volume(), test)
    default, stated = Belief(AGREE, DISAGREE * (len(labels) - 1)), beliefs.reference_accuracy
    for k, label in enumerate(labels if model.mixture.reference == "imperfect" else ()):
        yield Believed(
            _reference_name(label), stated.get(k, default), k in stated, _ReferenceAccuracy(k)
        )


def _of_ranks(model: SemiparametricModel) -> Iterator[Believed]:
    stated = model.knowledge.accuracy
    yield from (_share(model, k, belief) for k, belief in model.knowledge.prevalence.items())
    for k, label in enumerate(model.labels if model.knowledge.reference == "imperfect" else ()):
        prior = stated.get(k) or read_belief("", tuple(accuracy_ranges(model)[0][k]))
        yield Believed(_reference_name(label), prior, k in stated, accuracy_draws(model)[:, k])


def _of_patterns(model: PatternModel) -> Iterator[Believed]:
    populations = model.coding.populations or (None,)
    for name, index, belief in model.structure.stated():
        if name == "rates":
            measure = Sensitivity() if index[2] else Specificity()
            title = f"{type(measure).__name__} of {model.study.names[index[1]]}"
            yield Believed(title, belief, True, measure, index[1])
        else:
            yield _share(model, index[1], belief, populations[index[0]])
