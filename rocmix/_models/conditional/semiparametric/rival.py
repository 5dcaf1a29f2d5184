"""The answer without the assumption of independent errors, for the summary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._intervals import IntervalResult
from ...._parallel import Runner
from ...._reports.summary import side_by_side
from ...._study import UNVERIFIED
from ...._tables import Block, Heading
from ..imperfect.cohort import Cohort
from ..imperfect.model import ImperfectModel
from ..imperfect.posterior import StepBeliefs
from .model import SemiparametricModel


def with_dependent_errors(model: SemiparametricModel, runner: Runner) -> ImperfectModel:
    """Fit the same labels and beliefs as `ImperfectReferenceROC` would, with nobody verified."""
    labels = model.study.labels
    study = replace(model.study, fallible=labels, labels=np.full_like(labels, UNVERIFIED))
    beliefs = StepBeliefs(model.beliefs.accuracy, model.beliefs.prevalence)
    rng = np.random.default_rng(model.seed)
    return ImperfectModel.sample(Cohort.of(study), beliefs, rng, runner)


def rival_blocks(own: IntervalResult, wider: IntervalResult) -> tuple[Block, ...]:
    return (
        Heading("If the reference's errors follow the tests"),
        side_by_side({"Independent errors": own, "ImperfectReferenceROC": wider}),
        "Report the second, unless you know that the errors have nothing to do with the tests, as "
        "with slips in copying.",
    )
