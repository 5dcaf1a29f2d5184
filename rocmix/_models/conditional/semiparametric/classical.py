"""The classical correction of one yes/no test for a reference of known accuracy."""

from __future__ import annotations

import numpy as np

from ...._beliefs import Belief
from ...._checks import Array
from ...._measures.rates import positive_result
from ...._study import Study
from ...._tables import Block, Heading, Table
from .posterior import LabelBeliefs


def gart_buck(study: Study, sensitivity: float, specificity: float) -> Array:
    """Return the test's sensitivity and specificity, and the prevalence. None is held to (0, 1).

    Among the subjects with one result of the test, let the reference be positive in the share r.
    If it has the sensitivity S and the specificity C there too, the share with the disease is

        p = (r + C - 1) / (S + C - 1).

    This is Gart and Buck's formula, in a form that also serves if some lack the reference.
    """
    column = study.tests[:, 0]
    sign = study.signs[0]
    positive = column == positive_result(sign * column, sign)
    by_result = np.array([~positive, positive]) * study.counts  # (results, rows)
    subjects = by_result.sum(axis=1)
    with np.errstate(all="ignore"):
        shares = (by_result @ (study.labels == 1)) / (by_result @ study.verified)
        p = (shares + specificity - 1) / (sensitivity + specificity - 1)
        cases = np.where(subjects > 0, subjects * p, 0)
        controls = subjects - cases
        return np.array(
            [cases[1] / cases.sum(), controls[0] / controls.sum(), cases.sum() / subjects.sum()]
        )


def _likeliest(belief: Belief) -> float:
    """Return the mode, which for `Counts` is the plain share. Without one, return the mean."""
    if belief.exact is not None:
        return belief.exact
    a, b = belief.a, belief.b
    return (a - 1) / (a + b - 2) if min(a, b) >= 1 and a + b > 2 else a / (a + b)


def classical_report(study: Study, beliefs: LabelBeliefs) -> tuple[list[Block], str]:
    """Return the report's section on the correction and its opening sentence, if it applies."""
    if not beliefs.is_classical(study):
        return [], ""
    specificity, sensitivity = (_likeliest(beliefs.accuracy[k]) for k in (0, 1))
    values = gart_buck(study, sensitivity, specificity)
    cells = [f"{value:.3f}" if np.isfinite(value) else "undefined" for value in values]
    note = (
        f"This is the formula of Gart and Buck (1966), for a reference with a sensitivity of "
        f"{sensitivity:.3f} and a specificity of {specificity:.3f}. It assumes independent errors. "
        "So do the results headed 'Independent errors', which have intervals, and in a large study "
        "the same estimates."
    )
    mention = (
        f"If its errors are independent of the test's, the classical correction gives a "
        f"sensitivity of {cells[0]} and a specificity of {cells[1]}."
    )
    if not np.isfinite(values).all():
        mention = ""
    elif (np.abs(values - 0.5) > 0.5 + 1e-9).any():
        mention = "The classical correction gives an impossible value."
        note += (
            " A value outside 0 to 1 is impossible. It may come by chance, or the stated accuracy "
            "is too low, or the test and the reference err together."
        )
    table = Table(["Test", "Sensitivity", "Specificity", "Prevalence"], [[study.names[0], *cells]])
    return [Heading("The classical correction"), table, note], mention
