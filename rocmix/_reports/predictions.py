"""What a summary adds for tests that may be predicted probabilities: the set of TRIPOD+AI.

Nothing in the data tells a probability from a marker that lies between 0 and 1. So the set is
offered on that condition. It has no p-values, and never enters the report's opening sentence.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from .._checks import Array
from .._intervals.model import Model
from .._measures import (
    BrierScore,
    CalibrationIntercept,
    CalibrationSlope,
    Measure,
    NetBenefit,
    ObservedOverExpected,
)
from .._measures.classifier import NetBenefitOverAll
from .._rounding import as_probabilities

CALIBRATION = (CalibrationSlope, CalibrationIntercept, ObservedOverExpected, BrierScore)
_USUAL_RISKS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5])
_N_RISKS = 3  # of those, the nearest to the prevalence
_CURVE_POINTS = 20
_MOST_MODELS = 6  # more are likelier to be a screen of markers, and would make the report slow


class PredictionFigures(NamedTuple):
    """How a saved report draws the calibration plot and the decision curve."""

    method: Any
    risks: tuple[float, ...]  # of the decision curve
    assumed: bool  # the user did not say that the tests are probabilities


def may_be_predictions(model: Model, panel: bool) -> bool:
    """Whether every test could be a predicted probability, in a study that could calibrate it."""
    study = model.study
    if study.n_classes != 2 or panel or model.unreached or (study.signs < 0).any():
        return False
    if study.n_tests > _MOST_MODELS:
        return False
    if not model.discrete or not (study.verified.any() or study.fallible is not None):
        return False  # the classes are a model's shapes, or nobody's outcome was observed
    if study.tally is not None and (study.tally.below + study.tally.above).any():
        return False  # only an assay has a detection limit
    for column in study.tests.T:
        low, high = as_probabilities(np.array([np.nanmin(column), np.nanmax(column)]))
        between = (column > np.nanmin(column)) & (column < np.nanmax(column))
        if low < 0 or high > 1 or not between.any():
            return False
    return True


def prediction_measures(model: Model, cuts: Array | None) -> list[Measure]:
    """Return the set. The user's (tests, 1) thresholds are the risks of its net benefits."""
    if cuts is None:
        distances = np.abs(logit(_USUAL_RISKS) - logit(model.fitted.prevalence[0, 1]))
        cuts = _USUAL_RISKS[np.argsort(distances)[:_N_RISKS]]
    risks = [risk for risk in np.unique(cuts).tolist() if 0 < risk < 1]
    benefits = [kind(risk, risk) for risk in risks for kind in (NetBenefit, NetBenefitOverAll)]
    return [*(kind() for kind in CALIBRATION), *benefits]


def in_subgroups(measures: Sequence[Measure], usual_risks: bool) -> list[Measure]:
    """Return those of the set that get a table by subgroup. Of the usual risks one is enough."""
    benefits = [each for each in measures if type(each) is NetBenefit]
    if usual_risks:
        benefits = benefits[len(benefits) // 2 :][:1]
    return [CalibrationSlope(), ObservedOverExpected(), *benefits]


def prediction_figures(
    measures: Sequence[Measure], method: Any, assumed: bool
) -> PredictionFigures | None:
    """Return the figures, if any of the prepared measures takes the tests for probabilities."""
    benefits = [each for each in measures if isinstance(each, NetBenefit)]
    risks = [each.risk for each in benefits if np.all(np.asarray(each.thresholds) == each.risk)]
    if not risks and not any(isinstance(each, CALIBRATION) for each in measures):
        return None
    greatest = max(risks, default=0.25)
    top = min(2 * greatest, greatest + 0.2, (1 + greatest) / 2)
    grid = np.linspace(0, top, _CURVE_POINTS + 1)[1:].round(6)
    return PredictionFigures(method, tuple(grid.tolist()), assumed)
