"""Reader studies, the measures of prediction models, and simultaneous limits. All are simulated.

    python -m benchmarks.coverage.readers --full

level      how often `compare_readers` rejects a true null, with the truth known
partial    the same with 30% verified, and with a fallible label and 100 verified
planning   `power` and `sample_size` from pilots, against how often the planned study succeeds
measures   the coverage of the default intervals
together   how often all the simultaneous limits of 10 tests hold
speed      20 readers, two arms and 10,000 cases, against scikit-learn's AUCs alone
"""

import time
import warnings
from functools import partial as bound
from itertools import product

import numpy as np
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.studies import seeded
from rocmix.datasets import ContinuousDesign, ReaderDesign

LAYOUTS = {
    "Fully crossed": {"aucs": [0.85, 0.85]},
    "Split-plot": {"aucs": [0.85, 0.85], "blocks": 2},
    "Against an algorithm": {"aucs": [0.85], "algorithm": 0.85},
}


def rejection_rate(fit, design, n_studies, *key, method="auto"):
    """A study that is refused gives no p-value, and is counted apart."""
    found = []
    for i in range(n_studies):
        try:
            result = fit(design.sample_validated(seeded(*key, i))).confidence_interval(
                method=method
            )
        except ValueError:
            continue
        found.append(rm.compare_readers(result, design.arms).joint_test().pvalue < 0.05)
    return {
        "studies": len(found),
        "refused": n_studies - len(found),
        "rejected": float(np.mean(found)),
    }


def known(study):
    return rm.EmpiricalROC(missing="available", random_state=0).fit(study.X, study.y)


def level(arguments):
    for layout, n_readers in product(LAYOUTS, (5, 10)):
        design = ReaderDesign(n_readers=n_readers, sizes=(50, 50), **LAYOUTS[layout])
        design = design.resized(100 * design.blocks)
        row = {"truth": "Known", "layout": layout, "readers": n_readers, "cases": design.n_subjects}
        yield row | rejection_rate(known, design, 1000 if arguments.full else 3, layout, n_readers)


def corrected(study):
    return rm.VerificationBiasedVUS(random_state=0).fit(study.X, study.y)


def imperfect(study):
    return rm.ImperfectReferenceROC(random_state=0).fit(study.X, study.y, truth=study.verified)


def by_first_reading(X, _):
    """Half of the cases that the first reader scores high, and a tenth of the others."""
    return np.where(X[:, 0] > np.median(X[:, 0]), 0.5, 0.1)


VERIFIED = {"verification": by_first_reading}
# With so many columns the default is the bootstrap, of 2,000 resamples. 200 give its covariance.
TRUTHS = {
    "30% verified": (corrected, VERIFIED, rm.Bootstrap(200)),
    "30% verified, by Delta": (corrected, VERIFIED, "delta"),
    "Fallible, with 100 verified": (
        imperfect,
        {"reference_error": 0.15, "error_correlation": 0.4, "validation": 100},
        "auto",
    ),
}


def partial(arguments):
    layouts = "Fully crossed", "Against an algorithm"
    for truth, layout, n_readers in product(TRUTHS, layouts, (5, 10)):
        fit, options, method = TRUTHS[truth]
        n_studies = (100 if fit is imperfect else 200) if arguments.full else 1
        design = ReaderDesign(n_readers=n_readers, sizes=(250, 250), **LAYOUTS[layout], **options)
        row = {"truth": truth, "layout": layout, "readers": n_readers, "cases": 500}
        key = truth.removesuffix(", by Delta")  # the same studies for both methods
        yield row | rejection_rate(fit, design, n_studies, key, layout, method=method)


# The first arm's AUC less the second's, any margin, and the planned study's readers.
PLANS = [
    ("Fully crossed", 0.06, None, 10),
    ("Fully crossed", 0.0, 0.05, 15),
    ("Fully crossed", -0.05, 0.05, 10),
    ("Split-plot", 0.02, 0.05, 10),
    ("Against an algorithm", 0.03, 0.05, 10),
    ("Against an algorithm", -0.10, 0.05, 10),
]


def planned_design(layout, difference, n_readers, n_cases):
    aucs = [0.82 + difference, 0.82]
    options = {"aucs": aucs, "blocks": LAYOUTS[layout].get("blocks", 1)}
    if layout == "Against an algorithm":
        options = {"aucs": aucs[1:], "algorithm": aucs[0]}
    return ReaderDesign(n_readers=n_readers, sizes=(100, 100), **options).resized(n_cases)


def analysed(design, *key):
    """The algorithm, if there is one, is the first arm."""
    result = known(design.sample_validated(seeded(*key))).confidence_interval(method="delta")
    return rm.compare_readers(result, dict(sorted(design.arms.items())))


def succeeds(study, margin):
    difference = study[study.arms]
    if margin is None:
        return difference.pvalue() < 0.05
    return difference.noninferiority(margin).established


def cases_wanted(pilot, difference, n_readers, margin):
    try:
        return pilot.sample_size(difference, n_readers=n_readers, margin=margin)
    except ValueError:  # no number is enough
        return np.inf


def planning(arguments):
    """Each pilot has 8 readers and 200 cases. The planned study has the pilots' median size."""
    n_pilots, n_studies = (100, 1000) if arguments.full else (3, 3)
    for layout, difference, margin, n_readers in PLANS:
        key = (layout, difference, n_readers)
        design = planned_design(layout, difference, 8, 200)
        pilots = [analysed(design, "pilot", *key, i) for i in range(n_pilots)]
        sizes = [cases_wanted(pilot, difference, n_readers, margin) for pilot in pilots]
        median = np.median(sizes)
        n_cases = int(median) if np.isfinite(median) else 200
        powers = [pilot.power(n_readers, n_cases, difference, margin) for pilot in pilots]
        design = planned_design(layout, difference, n_readers, n_cases)
        successes = [succeeds(analysed(design, *key, i), margin) for i in range(n_studies)]
        low, middle, high = np.quantile(powers, [0.1, 0.5, 0.9]).tolist()
        yield {
            "layout": layout,
            "difference": difference,
            "margin": margin,
            "readers": n_readers,
            "cases": n_cases,
            "pilots": n_pilots,
            "power": middle,
            "power_low": low,
            "power_high": high,
            "studies": n_studies,
            "succeeded": float(np.mean(successes)),
        }


def predictions(n, prevalence, rng):
    """Two calibrated models, with AUCs of 0.86 and 0.80."""
    y, gaps = rng.random(n) < prevalence, np.array([1.5, 1.2])
    scores = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n) + y[:, None] * gaps
    return expit(np.log(prevalence / (1 - prevalence)) + gaps * (scores - gaps / 2)), y


def measures(arguments):
    for prevalence, n in product((0.05, 0.3), (300, 2000)):
        chosen = [rm.AveragePrecision(), rm.F1Score(2 * prevalence), rm.NetBenefit(prevalence)]
        chosen.append(rm.BrierScore())
        everybody = rm.EmpiricalROC().fit(
            *predictions(2 * 10**6 if arguments.full else 9999, prevalence, seeded())
        )
        targets, held = [everybody.evaluate(measure) for measure in chosen], []
        n_studies = (500 if n == 300 else 300) if arguments.full else 1
        for i in range(n_studies):
            model = rm.EmpiricalROC(random_state=i).fit(*predictions(n, prevalence, seeded(n, i)))
            pairs = zip(model._intervals(0.95, "auto", chosen), targets, strict=True)
            held.append([holds(result, truth) for result, truth in pairs])
        for measure, own in zip(chosen, np.mean(held, axis=0).tolist(), strict=True):
            row = {"measure": type(measure).__name__, "prevalence": prevalence, "subjects": n}
            yield (
                row
                | {"studies": n_studies}
                | dict(zip(("first", "second", "difference"), own, strict=True))
            )


def holds(result, truth):
    return [row.low <= row._quantity.contrast @ truth <= row.high for row in result]


def together(arguments):
    means = [np.zeros(10), np.linspace(0.6, 1.8, 10)]
    for method, sizes in (("auto", (50, 50)), ("auto", (270, 30)), ("bootstrap", (50, 50))):
        design, held = ContinuousDesign(means, (np.eye(10) + 1) / 2, sizes, verification=1), []
        n_studies = (1000 if method == "auto" else 300) if arguments.full else 1
        for i in range(n_studies):
            model = rm.EmpiricalROC(random_state=i).fit(*design.sample(seeded(sizes, i))[:2])
            result = model.confidence_interval(method=method)
            families = result.simultaneous(), result.against(0).simultaneous(), result
            held.append([all(holds(each, design.true_value())) for each in families])
        row = {"method": method, "healthy": sizes[0], "diseased": sizes[1], "studies": n_studies}
        yield row | dict(
            zip(("all", "against", "unadjusted"), np.mean(held, axis=0).tolist(), strict=True)
        )


def seconds(work):
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def ours(X, y, arms):
    return str(rm.compare_readers(rm.EmpiricalROC().fit(X, y).confidence_interval(), arms))


def speed(arguments):
    design = ReaderDesign([0.85, 0.87], 20, (7000, 3000) if arguments.full else (1500, 600))
    scores, y, _ = design.sample(0)
    for name, X in (("Continuous scores", scores), ("Five ratings", scores.clip(-1, 3).round())):
        theirs = seconds(lambda X=X: [roc_auc_score(y, column) for column in X.T])
        yield {"readings": name, "ratio": seconds(bound(ours, X, y, design.arms)) / theirs}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (level, partial, planning, measures, together, speed)}
    arguments = parse_arguments(__doc__, parts)
    for name in arguments.parts:
        report(f"readers_{name}", parts[name](arguments), arguments.full)
