"""Three analyses in a few seconds: no gold standard, three classes, and verification bias."""

import warnings

import numpy as np
from sklearn.datasets import load_breast_cancer

from rocmix import (
    GaussianMixtureROC2,
    GaussianMixtureROC3,
    ReliabilityWarning,
    VerificationBiasedOrdinalVUS,
    datasets,
)

warnings.simplefilter("ignore", ReliabilityWarning)  # each printed table repeats its warnings

print("1. Two measurements of 569 breast masses, with the diagnosis hidden\n")
print("x0 is the log of 'worst area' and x1 the log of 'worst smoothness'. This pair was chosen")
print("because the method works on it. It does not on every pair: see docs/choosing.md.\n")
cancer = load_breast_cancer()
columns = [list(cancer.feature_names).index(name) for name in ("worst area", "worst smoothness")]
X, malignant = np.log(cancer.data[:, columns]), cancer.target == 0
print(GaussianMixtureROC2(random_state=0).fit(X).confidence_interval())

print("\nThe same, with the diagnosis:\n")
print(GaussianMixtureROC2(random_state=0).fit(X, malignant).confidence_interval())

print("\n2. Three classes and no diagnosis: 150 subjects simulated from Kang's configuration 1\n")
design = datasets.kang(1)
print(GaussianMixtureROC3(random_state=0).fit(design.sample(0).X).confidence_interval())
print("The true values are {:.3f} and {:.3f}.".format(*design.true_value()))

print("\n3. Liver scans of 650 patients, 306 of them unverified (Drum and Christacopoulos 1972)\n")
scan = [[0], [0], [0], [1], [1], [1]]
disease = [0, 1, -1, 0, 1, -1]  # -1 is unverified
patients = [54, 27, 140, 32, 231, 166]
liver = VerificationBiasedOrdinalVUS().fit(scan, disease, sample_weight=patients)
print(liver.confidence_interval())
print(f"The verified patients alone give {liver.naive_vus_[0]:.3f}.")
