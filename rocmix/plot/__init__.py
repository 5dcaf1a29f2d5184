"""Figures. They need matplotlib, the extra ``plot``, which is imported only when one is drawn.

Each function takes `ax` and returns what it drew on. New figures have a journal's column width,
read in grey, and save as vector files.
"""

from ._accuracy import intervals, readers, subgroups, sweep
from ._calibration import calibration
from ._classifier import decision_curve, precision_recall
from ._covariates import prevalence
from ._diagnostics import priors, residuals, traces
from ._histogram import histogram
from ._mixture import mixture, optima, qq
from ._report import illustrates as _illustrates  # noqa: F401  (gives saved reports their figures)
from ._roc import roc
from ._verification import verification, verification_plan

__all__ = [
    "calibration",
    "decision_curve",
    "histogram",
    "intervals",
    "mixture",
    "optima",
    "precision_recall",
    "prevalence",
    "priors",
    "qq",
    "readers",
    "residuals",
    "roc",
    "subgroups",
    "sweep",
    "traces",
    "verification",
    "verification_plan",
]
