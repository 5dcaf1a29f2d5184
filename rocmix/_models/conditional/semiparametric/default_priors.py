"""The constants of the semiparametric model's default priors. See `coefficients` and `links`."""

import numpy as np

from ...._inference.grids import SharedLevel

# The coefficients

# These are for two tests. With d tests the slopes' mean is scaled by 2/d and their SD by √(2/d), so
# that many tests do not add up to certainty. A slope of 1 is an AUC of about 0.75. The SD leaves a
# chance of 1 in 5 that a test adds nothing or runs backward, given the others.
SLOPE_MEAN, SLOPE_SD = 1.0, 1.3
INTERCEPT_SD = 1.5  # puts a boundary anywhere from the middle of the study to its last few percent
SECOND_ORDER_SD = 0.3  # of each of three terms: curved boundaries are allowed, but not expected
COVARIATE_SD = 0.7  # odds ratios of up to 4 for one SD, or for one group against the average
OWN_SHARE = 0.1  # of a slope's variance belongs to one boundary, and the rest to all of them

# log s is on a grid, with weights from a split normal around 0. Its long right tail admits classes
# that hardly overlap, whose slopes run to 100. With an SD of 1.2 there, a VUS of 0.998 was covered
# in only 3 studies of 4.
STEEPNESS_SDS = (0.5, 2.0)

# From a subject's type to its label

# Both priors are of logits.
# The reference errs in some 5% to 25% of subjects, or, 3 times in 10, hardly at all. Two classes'
# rates usually differ by a factor of under 4, but 2% beside 30% is not ruled out.
ERRORS = SharedLevel(np.array([-6.0, -5, -4, -3, -2]), np.array([0.1, 0.1, 0.1, 0.15, 0.55]), 0.9)

# Atypical subjects are absent from most studies, and a few percent of a class in some.
ATYPICAL = SharedLevel(np.array([-9.0, -8, -7, -6, -5, -4]), np.array([2.0, 2, 1, 1, 1, 1]), 1.2)

# Dirichlet counts for where a wrong label goes: mostly to a neighbouring class.
NEAR, FAR = 2.0, 0.8

# The survey holds n w subjects of a panel's class, with w ~ Gamma(shape, mean 1 / classes). That is
# about as vague as a flat prior on the survey's prevalence.
SURVEY_SHAPE = 2.0

# Prior subjects in each panel of yes/no tests: one of each result makes one test's rates flat.
PRIOR_PANEL = 2.0

# Yes/no tests cannot rule out a prevalence of 0, so there the shape must not either. With these
# two, one test gets nearly the posterior of flat priors.
COARSE_SURVEY_SHAPE = 0.5
