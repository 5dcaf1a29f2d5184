"""Find the sample size for a wanted power or interval width."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from .._checks import Seed, check_count, check_number, integer_seed, warn
from .._measures import Measure
from .._tables import Block, Report, Table
from .._types import Fittable, MethodName, Name
from ..datasets import Design
from ._result import Performance
from ._simulate import simulate

if TYPE_CHECKING:
    from .._intervals import IntervalMethod

_CLOSE_ENOUGH = 1.05  # ratio of the smallest size that passed to the largest that did not
_FEWEST_PER_CLASS = 5  # subjects in the smallest study that is tried: a convention


@dataclass(frozen=True, eq=False, repr=False)
class SampleSizePlan(Report):
    """The outcome of `sample_size`.

    Attributes
    ----------
    n_subjects : int
        The smallest size tried that met the goal.
    performance : Performance
        The interval's behaviour at that size.
    tried : dict of int to Performance
        Every size that was simulated.

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> from rocmix.simulation import sample_size
    >>> model, design = GaussianMixtureROC2(diagnose=False), datasets.hsieh(1, verification=1)
    >>> plan = sample_size(model, design, width=0.1, method="delta", n_studies=30, random_state=0)
    >>> plan.performance.length <= 0.1
    True
    """

    n_subjects: int
    performance: Performance
    tried: dict[int, Performance]

    def _blocks(self) -> list[Block]:
        rows = [
            [
                str(n),
                *(f"{v:.3f}" for v in (p.power, p.power_se, p.length, p.coverage, p.failure_rate)),
            ]
            for n, p in self.tried.items()
        ]
        return [
            f"{self.n_subjects} subjects, for the {self.performance.measure} of "
            f"{self.performance.test}, from {self.performance.n_studies} studies at each size.",
            Table(["Subjects", "Power", "Its SE", "Width", "Coverage", "Failed"], rows, n_left=0),
        ]


def sample_size(
    estimator: Fittable,
    design: Design,
    *,
    power: float | None = None,
    width: float | None = None,
    test: Name | tuple[Name, Name] | None = None,
    method: IntervalMethod | MethodName = "auto",
    measure: Measure | None = None,
    confidence_level: float = 0.95,
    n_studies: int = 300,
    max_subjects: int = 20_000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> SampleSizePlan:
    """Find by simulation how many subjects give a wanted power or mean interval width.

    The search starts from the design's own size and keeps its class shares. The design's
    `verification` says whether there is a gold standard. It warns if the interval does not hold
    at the size found.

    Parameters
    ----------
    estimator, design
        As in `simulate`.
    power, width : float
        Give one. Power is the probability that the interval leaves out 0, or chance for one test.
    test : int or pair of int, optional
        The default is the first test minus the second, or the only test.
    method, measure, confidence_level
        As in `confidence_interval`.
    n_studies : int, default=300
        Studies at each size. 300 measure a power of 0.8 to ±0.05, and so a size to about ±12%.
    max_subjects : int, default=20000
        Give up, with an error, past this size.
    random_state, n_jobs, verbose
        As in `simulate`.

    Returns
    -------
    SampleSizePlan

    Examples
    --------
    >>> from rocmix import VerificationBiasedOrdinalVUS, datasets
    >>> from rocmix.simulation import sample_size
    >>> model, design = VerificationBiasedOrdinalVUS(), datasets.chi_zhou("III")
    >>> plan = sample_size(model, design, width=0.08, n_studies=30, random_state=0)
    >>> 1200 < plan.n_subjects < 1500
    True
    """
    if (power is None) == (width is None):
        raise ValueError("Give either power or width, and not both.")
    if power is None:
        check_number("width", width, 0, ends="()")
    else:
        check_number("power", power, 0, 1, "()")
    check_count("max_subjects", max_subjects)
    key = ((0, 1) if design.n_tests > 1 else 0) if test is None else test
    options: dict[str, Any] = {
        "method": method,
        "measure": measure,
        "confidence_level": confidence_level,
        "random_state": integer_seed(random_state),
        "n_jobs": n_jobs,
        "verbose": verbose,
    }
    fewest = int(np.ceil(_FEWEST_PER_CLASS / design._shares.min()))
    tried: dict[int, Performance] = {}
    short = 0  # the largest size that failed, and
    enough = 0  # the smallest that passed; each is 0 until there is one
    n = min(max(design.n_subjects, fewest), max_subjects)
    while True:
        found = simulate(estimator, design.resized(n), n_studies, **options)[key]
        tried[n] = found
        factor, met = _shortfall(found, power, width, confidence_level)
        if met:
            enough = n
        else:
            short = n
        if enough and enough <= max(_CLOSE_ENOUGH * short, short + 1, fewest):
            break
        if short >= max_subjects:
            raise ValueError(
                f"{max_subjects} subjects give a power of {found.power:.2f} and a width of "
                f"{found.length:.3g}, for a true value of {found.truth:.3g}. Raise max_subjects, "
                "or verify more subjects."
            )
        n = _next_size(n * factor, short, enough, fewest, max_subjects)
    best = tried[enough]
    if best.coverage + 2 * best.coverage_se < confidence_level - 0.02:
        warn(
            f"At {enough} subjects the interval covers only {best.coverage:.2f} of the time, so "
            "this plan is too hopeful. Use another method, or verify more subjects."
        )
    return SampleSizePlan(enough, best, dict(sorted(tried.items())))


def _shortfall(
    found: Performance, power: float | None, width: float | None, level: float
) -> tuple[float, bool]:
    """Return the factor by which normal theory would change the size, and whether it suffices."""
    if power is None:
        assert width is not None
        return (found.length / width) ** 2, found.length <= width
    if np.isnan(found.power):
        raise ValueError("This measure has no null value, so it has no power. Plan for a width.")
    z = ndtri((1 + level) / 2)
    reached = z + ndtri(np.clip(found.power, 1 - level, 0.995))
    return float(((z + ndtri(power)) / reached) ** 2), found.power >= power


def _next_size(guess: float, short: int, enough: int, fewest: int, most: int) -> int:
    """Follow the guess, but always well inside what is still unknown."""
    if short and enough:
        margin = (enough - short) / 4
        middle = round(np.clip(guess, short + margin, enough - margin))
        return int(np.clip(middle, short + 1, enough - 1))
    if enough:
        return max(min(int(guess * 0.97), int(enough * 0.95)), fewest)
    return min(int(np.ceil(np.clip(guess * 1.03, short * 1.05, short * 8))), most)
