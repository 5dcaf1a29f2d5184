"""Three analyses in a few seconds: a fallible diagnosis, none at all, and verification bias."""

from rocmix import (
    EmpiricalROC,
    GaussianMixtureROC3,
    ImperfectReferenceROC,
    VerificationBiasedOrdinalVUS,
    datasets,
)

print("1. A simulated label for 2,000 subjects, whose errors follow the test as real ones do")
errors = {"reference_error": 0.1, "error_correlation": 0.8}
design = datasets.ContinuousDesign([[0], [1]], [[1]], [1400, 600], verification=1, **errors)
X, label, truth, verified, _ = design.with_options(validation=100).sample_validated(0)
for title, model in [
    ("Taking the label at its word:", EmpiricalROC().fit(X, label)),
    ("Allowing for its errors:", ImperfectReferenceROC(random_state=0).fit(X, label)),
    ("With 100 verified:", ImperfectReferenceROC(random_state=0).fit(X, label, truth=verified)),
    ("With everybody verified:", EmpiricalROC().fit(X, truth)),
]:
    print(f"\n{title}\n\n{model.confidence_interval()}")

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
