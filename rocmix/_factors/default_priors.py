"""The constants of the factors' default priors. Each prior's own file has its formula."""

import numpy as np

from .._inference.grids import SharedLevel

# The class shares

JEFFREYS = 0.5  # the Dirichlet count of each class

# A latent class of m subjects has the prior factor exp(-EMPTY_CLASS_PENALTY / m). An all but empty
# class would report the prior's accuracy as if it were the data's. At 12, a class of 3 is 50 times
# less likely than it would be otherwise, and one of 50 is hardly touched.
EMPTY_CLASS_PENALTY = 12.0

# The class means of normal tests

# Two even classes that are a step of 1 apart have an AUC of 0.79, and a step of 2 is the most that
# they can have. So N(1, 0.35²) spans the tests that are worth a study, from 0.59 to 0.99.
COMMON_STEP = 1.0
COMMON_STEP_SD = 0.35

# Tests that are compared are mostly of like quality, and pooling them steadies a small study. The
# other two kinds let the data set one test free of the rest.
KIND_PROBABILITIES = np.array([0.92, 0.05, 0.03])
KIND_SDS = np.array([0.35, 0.15, 1.5])
TYPICAL = 0

LEVEL_SD = 2.0  # total SDs: wide enough to say nothing, as the level lies among the data

# Their covariances

# Equally likely. With 2 the classes are all but unrelated, and with 64 all but proportional.
PSEUDO_SUBJECTS = np.array([2.0, 4, 8, 16, 32, 64])

# The mean is 1, and 95% of multiples lie between 0.12 and 2.8: a diseased class is often several
# times as variable as a healthy one.
MULTIPLE_SHAPE = 2.0

# The mean of Ψ as a share of T: half of the variance lies within classes, and half between them.
WITHIN_SHARE = 0.5

# Their separation, and their transform

# Without labels there are far more ways for classes to overlap than to lie apart, which biases the
# accuracy low. The repulsion offsets that: it grows as distance**1.5, a power chosen in pilot
# simulations, and levels off at 8 SDs, where classes no longer overlap at all.
REPULSION = 1.5
FAR_APART = 8.0

# Midway between the log and no transform, with both well within one SD.
POWER_MEAN = 0.5
POWER_SD = 1.0

# A fallible reference

# Dirichlet counts for the labels of one true class. With two classes the reference is expected to
# be right 80% of the time, with a 95% range of 40% to 99%.
AGREE = 4.0
DISAGREE = 1.0

# The dependence between yes/no tests or ratings

LOADING_SD = 1.5  # of the half-normal: the median correlation is 0.5, and 0.9 is not ruled out

LEVELS = SharedLevel(np.array([-2.0, -1.0, 0.0]), np.ones(3) / 3, 1.2)
PAIR_SD = 0.5  # around 0: two loadings of 1 are a correlation of 0.5


# With "flexible" loadings, flat rates let the random effect take the place of the disease, and
# the classes become arbitrary. So a sensitivity or specificity is Beta(1 + this, 1) instead.
RIGHT_END_COUNTS = 2.0

# The prevalences of three or more populations

# The SD of their logits is lognormal around 1, from 0.3 to 3.2. The share that are free of disease
# is Beta(1, 4): a fifth on average, and seldom over half.
SPREAD_LOG_SD = 0.6
FREE_SHARE = (1.0, 4.0)
TYPICAL_SD = 1.8  # of the mean of logits that are not summed out, as for a flat prior on a share

# Covariates

# Of the log odds ratio between two levels, or over two SDs of a number: 95% are from 1/130 to 130.
SLOPE_SD = 2.5

# A continuous test: see `binormal`

# Of μ, log σ, τ and ε. The AUC is then from 0.16 to 0.999, and one class's SD within 2.7 times
# another's.
CURVE_MEANS = np.array([1.5, 0.0, 0.0, 0.0])
CURVE_SDS = np.array([1.5, 0.5, 0.2, 0.3])

# The log stretch between two cuts is smooth over this reach of normal scores, with some noise.
STRETCH_SD = 0.8
STRETCH_REACH = 0.7
STRETCH_NOISE = 0.4

# The rates of ten or more yes/no tests: their logits are exchangeable too, and a typical
# sensitivity or specificity is expected near 0.8.
RATERS_LEVEL = 1.5
