"""Coverage and bias of `two_by_two` with a reference of stated accuracy. Errors are simulated.

    python -m benchmarks.coverage.known_reference [--studies 400] [--cells 0 1] [--prior-cell 0]

The reference's errors are independent of the test's. Its accuracy is stated exactly, or as the
counts of a validation study that is drawn anew each time.
"""

import argparse
import warnings
from unittest import mock

import numpy as np

import rocmix as rm
from rocmix._models.conditional import semiparametric_roc
from rocmix._models.conditional.semiparametric import posterior

# Subjects, prevalence, the test's two rates, the reference's, and those validated in each class.
CELLS = [
    (200, 0.2, (0.9, 0.95), (0.8, 0.98), 0),
    (500, 0.3, (0.75, 0.85), (0.9, 0.9), 0),
    (2000, 0.05, (0.85, 0.995), (0.95, 0.999), 0),
    (1000, 0.2, (0.9, 0.95), (0.8, 0.98), 200),
    (200, 0.4, (0.98, 0.99), (0.9, 0.97), 0),
]


def one_study(cell, seed):
    """Return the estimate and limits of the sensitivity, specificity and prevalence."""
    size, prevalence, test, reference, validated = cell
    rng = np.random.default_rng(seed)
    cases = np.outer([test[0], 1 - test[0]], [reference[0], 1 - reference[0]])
    controls = np.outer([1 - test[1], test[1]], [1 - reference[1], reference[1]])
    counts = rng.multinomial(size, (prevalence * cases + (1 - prevalence) * controls).ravel())
    if validated:
        reference = [rm.Counts(rng.binomial(validated, rate), validated) for rate in reference]
    model = rm.two_by_two(
        *counts,
        reference_sensitivity=reference[0],
        reference_specificity=reference[1],
        random_state=seed,
    )
    measures = rm.Sensitivity(), rm.Specificity(), rm.Prevalence()
    rows = [model.confidence_interval(measure=measure)[0] for measure in measures]
    return [(row.estimate, row.low, row.high) for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--cells", type=int, nargs="+", default=range(len(CELLS)))
    parser.add_argument("--prior-cell", type=float, default=posterior.PRIOR_CELL)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rm.ReliabilityWarning)
    print("Coverage (mean error, width) of the sensitivity, specificity and prevalence")
    with (
        mock.patch.object(posterior, "PRIOR_CELL", arguments.prior_cell),
        # A second fit, which takes most of the time and gives only a warning.
        mock.patch.object(semiparametric_roc, "belief_findings", lambda *_: ()),
    ):
        for cell in (CELLS[i] for i in arguments.cells):
            true = np.array([*cell[2], cell[1]])
            results = np.array([one_study(cell, seed) for seed in range(arguments.studies)])
            estimate, low, high = results.transpose(2, 0, 1)
            columns = np.mean([(low <= true) & (true <= high), estimate - true, high - low], axis=1)
            shown = ("{:.2f} ({:+.3f}, {:.3f})".format(*each) for each in columns.T)
            print(cell, *shown, sep="  ", flush=True)


if __name__ == "__main__":
    main()
