"""Interval strategies, one to a file, and their result."""

from .base import IntervalMethod, IntervalProblem
from .bootstrap import EMNB, Bootstrap
from .compute import compute_intervals, read_method
from .delta import Delta
from .emgv import EMGV
from .empb import EMPB
from .interval import Interval, MarginTest
from .jackknife import Jackknife
from .posterior import Posterior
from .result import IntervalResult, JointTest

__all__ = [
    "EMGV",
    "EMNB",
    "EMPB",
    "Bootstrap",
    "Delta",
    "Interval",
    "IntervalMethod",
    "IntervalProblem",
    "IntervalResult",
    "Jackknife",
    "JointTest",
    "MarginTest",
    "Posterior",
    "compute_intervals",
    "read_method",
]
