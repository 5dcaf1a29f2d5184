"""The constants of the default prior on the step from a fallible label to the truth.

`prior` says how they are used. `benchmarks/real_studies/references.py steps` measures the first
group on real
studies, and the manual's figures come from leaving one of those out at a time. The others set the
prior's form, and were chosen with all those studies in view.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StepPrior:
    """Each median and SD is over studies."""

    label_median: float = 2.7  # γ: the label's log odds ratio for the truth, given the tests
    label_sd: float = 0.55  # of log γ
    ratio_median: float = 0.7  # κ: a test's slope for the truth, over its slope for the label
    ratio_sd: float = 0.52  # the scale of log κ, which has t tails
    shift_sd: float = 0.65  # of the prevalence from the label's share, in logits
    own_sd: float = 0.23  # of two tests' departure from a common κ


CORRELATION = -0.3  # of log γ with log κ: a weak label leaves more for the tests to say
RATIOS = np.exp(np.arange(-2.8, 2.3, 0.2))  # the grid of κ, from 0.06 to 9
TAILS = 3  # degrees of freedom of log κ
BETWEEN_RATIOS = 0.13  # an SD that smooths the grid over

# In this share of studies, all else departs so many times further: γ, the prevalence and each test.
WIDE_SHARE, WIDE = 0.12, 2.5

# The SDs of terms that are expected to be 0: the squares and products of two tests, and a slope
# that differs by label; and then of the terms for no label and for the chance of verification.
CURVE_SD, SINGLE_SD = 0.1, 0.5

# In this share of studies the errors are independent of the tests. A subject is then labelled one
# class too high, or too low, at one of these rates.
INDEPENDENT_SHARE = 0.15
ERROR_RATES = np.array([0.01, 0.06, 0.12, 0.2, 0.3])
INDEPENDENT_SHIFT_SD = 0.25

# The weighted residuals count half when the verified hold this much information, Σ p (1 - p). That
# is about the number of subjects whom the model is expected to get wrong, so that the residuals'
# sum is near to normal.
HALF_TRUST = 25.0
