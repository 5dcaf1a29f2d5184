"""Interval strategies, one to a file, and their result."""

from .auto import read_method
from .base import IntervalMethod, IntervalProblem
from .compute import compute_intervals
from .interval import Interval, MarginTest
from .joint import JointTest
from .methods.bootstrap import EMNB, Bootstrap
from .methods.delta import DeLong, Delta
from .methods.emgv import EMGV
from .methods.empb import EMPB
from .methods.jackknife import Jackknife
from .methods.posterior import Posterior
from .result import IntervalResult
from .separate import compare

__all__ = [
    "EMGV",
    "EMNB",
    "EMPB",
    "Bootstrap",
    "DeLong",
    "Delta",
    "Interval",
    "IntervalMethod",
    "IntervalProblem",
    "IntervalResult",
    "Jackknife",
    "JointTest",
    "MarginTest",
    "Posterior",
    "compare",
    "compute_intervals",
    "read_method",
]
