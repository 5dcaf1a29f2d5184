"""Who was verified."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._models.conditional.imperfect.planning import VerificationPlan
from .._models.protocols import VerifiesSome
from .._study import find_test
from ._style import (
    GREY,
    REFERENCE,
    fitted,
    key,
    legend_above,
    legible,
    line,
    literal,
    marker,
    single,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.estimator import ROCEstimator

_MOST_GROUPS = 8
_ESTIMATORS = "estimator for some verified subjects, such as VerificationBiasedVUS"


@legible
def verification(
    model: ROCEstimator, test: str | int = 0, *, by: str | None = None, ax: Axes | None = None
) -> Any:
    """Draw the share of subjects verified at each rating, for each level of a covariate.

    A test with more than 12 values is cut into fifths, and a numeric covariate with more than 8
    into thirds.

    Parameters
    ----------
    model : fitted VerificationBiasedOrdinalVUS, VerificationBiasedVUS, SemiparametricROC or
        ImperfectReferenceROC
    test : str or int, default=0
    by : str, optional
        A covariate's name. The default is the first, if there is one.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS, datasets, plot
    >>> X, y, _ = datasets.chi_zhou("III").sample(0)
    >>> plot.verification(VerificationBiasedOrdinalVUS().fit(X, y)).get_ylabel()
    'Share verified'
    """
    study = fitted(model, _ESTIMATORS, VerifiesSome).study
    layout = study.layout
    position = find_test(test, study.names)
    covariates = [layout.names[j] for j in layout.covariates]
    if by is not None and by not in covariates:
        raise ValueError(f"by must be one of the covariates {covariates}; got {by!r}.")
    rating, ticks = study.grouped(position)
    group = np.zeros(len(rating), dtype=int)
    labels: list[str] = []
    if covariates:
        by = covariates[0] if by is None else by
        group, labels = study.grouped(study.n_tests + covariates.index(by), _MOST_GROUPS, 3)
    ax = single(ax)
    handles = []
    n_groups = group.max() + 1
    for g in range(n_groups):
        counts = study.counts * (group == g)
        total, verified = (np.bincount(rating, c) for c in (counts, counts * study.verified))
        places = np.flatnonzero(total)
        dodge = (g - (n_groups - 1) / 2) * min(0.08, 0.5 / n_groups)  # equal shares stay visible
        shares = verified[places] / total[places]
        handles += ax.plot(places + dodge, shares, marker=marker(g), markersize=4, **line(g))
    ax.set_xticks(
        range(len(ticks)),
        [literal(tick.replace(" to ", " to\n"), 2.9 / len(ticks)) for tick in ticks],
    )
    ax.set(xlabel=literal(study.names[position]), ylabel="Share verified", ylim=(-0.04, 1.04))
    if labels:
        legend_above(ax, handles, [f"{by} {label}" for label in labels])
    return ax


@legible
def verification_plan(plan: VerificationPlan, *, ax: Axes | None = None) -> Any:
    """Draw the width to expect of each test's interval, against the number of subjects verified.

    The dots are at the plan's own number. A dotted line is the width with everybody verified.

    Parameters
    ----------
    plan : VerificationPlan
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from rocmix import ImperfectReferenceROC, datasets, plan_verification, plot
    >>> X, y, _ = datasets.hsieh(1, 500, verification=1, reference_error=0.1).sample(0)
    >>> plan = plan_verification(ImperfectReferenceROC(), X, y, 50, random_state=0)
    >>> plot.verification_plan(plan).get_xlabel()
    'Further subjects verified'
    """
    if not isinstance(plan, VerificationPlan):
        raise TypeError(f"plan must come from plan_verification; got {type(plan).__name__}.")
    n = len(plan.rows)
    left = plan._left.sum()
    budgets = np.linspace(0, 1, 40) ** 2 * min(4 * n, left)
    curves = np.array([plan._widths(budget) for budget in budgets]).T
    ax = single(ax)
    handles = []
    ends = zip(plan.names, curves, plan._widths(n), plan._widths(left), strict=False)
    for i, (_, widths, own, least) in enumerate(ends):
        handles += ax.plot(budgets, widths, **line(i))
        ax.plot(n, own, marker(i), color=line(i)["color"], markersize=4.5)
        ax.axhline(least, color=line(i)["color"], linewidth=0.8, linestyle=":")
    ylabel = literal(f"Expected width of the 95% interval: {plan.measure}", 2.4)
    ax.set(xlabel="Further subjects verified", ylabel=ylabel, ylim=(0, None))
    whole_ticks(ax.xaxis)
    handles += [key(marker="o", color=GREY, linestyle="", markersize=4.5), key(**REFERENCE)]
    legend_above(ax, handles, [*plan.names, "This plan", "Everybody verified"])
    return ax
