"""The user's own start for EM."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._checks import Array
from ...._distributions import Scale
from ...._factors.moments import moment_sums
from ...._inference.likelihood import Likelihood
from ...._inference.optima import Splits, states_of


@dataclass(frozen=True, eq=False)
class ExplicitStart:
    """A start in the user's units: (classes,), (classes, tests) and (classes, tests, tests)."""

    proportions: Array | None
    means: Array | None
    covariances: Array | None

    def state(self, likelihood: Likelihood, scale: Scale) -> Array:
        """Return EM's state. What is not given comes from the subjects nearest each mean."""
        slope, intercept = scale.textbook()
        splits = Splits(likelihood)
        given = {}
        if self.means is None:
            split = splits.along(splits.total, splits.equal)
        else:
            given["means"] = ((self.means - intercept) / slope).T[..., None]
            split = splits.nearest(given["means"][..., 0])
        del splits  # its scores are as large as the study
        if self.proportions is not None:
            given["proportions"] = self.proportions[:, None]
        if self.covariances is not None:
            standardised = self.covariances / np.outer(slope, slope)
            given["covariances"] = standardised.transpose(1, 2, 0)[..., None]

        state = states_of(likelihood, [split])
        start = likelihood.parameters(state) | given
        sums = likelihood.sums(state).copy()
        survey, tests = likelihood.places[:2]
        if survey.start == survey.stop:
            sums[0] = start["proportions"] * likelihood.study.n_subjects
        else:  # the proportions are the survey's, and the panel keeps its own
            panel = sums[0] - sums[survey.start]
            sums[survey] = start["proportions"] * sums[survey].sum()
            sums[0] = panel + sums[survey.start]
        sums[tests] = moment_sums(sums[0], start["means"], start["covariances"])
        return likelihood.state(sums)
