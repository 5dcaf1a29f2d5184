"""Measure SemiparametricROC on real studies with spoilt labels, and in simulation.

    python -m benchmarks.real_studies.semiparametric           # a little of each, printed only
    python -m benchmarks.real_studies.semiparametric --full    # saved in results/

The real studies alternate, in alphabetical order, between two halves. The priors were chosen on
the first half and on simulations with other seeds. The second half was only ever reported.
"""

import warnings
from collections import defaultdict

import joblib
import numpy as np
from scipy.special import ndtr

import rocmix as rm
from benchmarks.common import figures, parse_arguments, report, run_cell
from benchmarks.real_studies import studies
from rocmix import datasets

MIXTURES = {2: rm.GaussianMixtureROC2, 3: rm.GaussianMixtureROC3}
SETTINGS = {  # the reference, and how the labels are made
    "15% wrong": ("imperfect", studies.corrupted),
    "15% wrong, three classes": ("imperfect", studies.corrupted),
    "in fact perfect": ("imperfect", lambda truth, rng: truth),
    "30 verified": ("exact", studies.thirty_verified),
    "control panel": ("panel", studies.control_panel),
}


def empirical(study, y):
    return rm.VerificationBiasedOrdinalVUS(direction=study.direction).fit(
        study.X[y >= 0], y[y >= 0]
    )


def intervals(method, study, y, reference, seed):
    options = {"direction": study.direction, "random_state": seed}
    if method == "semiparametric":
        model = rm.SemiparametricROC(reference=reference, **options).fit(study.X, y)
    elif method == "naive":
        model = empirical(study, np.abs(y) if reference == "panel" else y)
    else:  # the mixture can only take a panel as verified subjects
        kind, reference = MIXTURES[study.truth.max() + 1], reference.replace("panel", "exact")
        model = kind(reference=reference, classes=range(study.truth.max() + 1), **options)
        model.set_params(diagnose=False).fit(study.X, y)
    return model.confidence_interval()


def one_study(setting, study, size, seed, methods):
    warnings.simplefilter("ignore")
    rng, (reference, spoil) = studies.seeded(study.name, setting, seed), SETTINGS[setting]
    study = study if "three" in setting else study.with_two_classes()
    study = study.sample(size, rng)
    first, second = empirical(study, study.truth).vus_
    y, rows = spoil(study.truth, rng), []
    for method in methods:
        found = intervals(method, study, y, reference, seed)
        for kind, each, target in zip("ttd", found, (first, second, first - second), strict=True):
            holds, score = studies.holds_and_score(each.low, each.high, target)
            numbers = holds, each.high - each.low, score, abs(each.estimate - target)
            rows.append((method, kind, numbers))
    return rows


def summarised(setting, chosen, size, n_seeds, methods, n_jobs):
    chosen = [study for study in chosen if "three" not in setting or study.truth.max() == 2]
    tasks = [(setting, study, size, seed, methods) for study in chosen for seed in range(n_seeds)]
    found = defaultdict(list)
    for rows in joblib.Parallel(n_jobs)(joblib.delayed(one_study)(*task) for task in tasks):
        for method, kind, numbers in rows:
            found[method, kind].append(numbers)
    for method in methods if chosen else ():
        row = {"labels": setting, "method": method, "studies": len(chosen)}
        for kind, suffix in (("t", "test"), ("d", "difference")):
            names = (f"{name}_{suffix}" for name in ("holds", "width", "score", "error"))
            row |= dict(zip(names, np.mean(found[method, kind], axis=0).tolist(), strict=True))
        yield row


def real(arguments):
    every, methods = studies.real_studies(), ("semiparametric", "mixture", "naive")
    groups = [("first", every[0::2], 500, 8), ("second", every[1::2], 500, 8)]
    for half, chosen, size, n_seeds in [*groups, ("both, full size", every, None, 2)]:
        for setting in SETTINGS:
            n_seeds = n_seeds if arguments.full else 1
            for row in summarised(setting, chosen, size, n_seeds, methods, arguments.jobs):
                yield {"half": half} | row


def anchors(arguments):
    """A real fallible reference and a real control panel, with nothing simulated."""
    if not studies.DATA.exists():
        return
    dengue = studies.panel_table("dengue_vietnam").dropna(subset=["wbc", "platelets", "rapid_test"])
    vivax = studies.panel_table("vivax_serology").dropna(subset=["W50", "W01"])
    controls = np.where(vivax["site"] == "nonendemic_controls", 0, -1)
    for name, table, tests, direction, y, reference in [
        ("dengue", dengue, ["wbc", "platelets"], "lower", dengue["rapid_test"], "imperfect"),
        ("vivax", vivax, ["W50", "W01"], "higher", controls, "panel"),
    ]:
        study = studies.RealStudy(name, table[tests], table["status"].to_numpy(), direction)
        targets = empirical(study, study.truth).confidence_interval()
        found = intervals("semiparametric", study, y, reference, 0)
        for each, target in zip(found, targets, strict=True):
            yield {"study": name, "test": each.name, "true_labels": target.estimate} | {
                "estimate": each.estimate,
                "low": each.low,
                "high": each.high,
                "holds": studies.holds_and_score(each.low, each.high, target.estimate)[0],
            }


class Skewed(datasets.ContinuousDesign):
    """Each class gets its own skew, so that no transform makes all of them normal."""

    def _draw(self, truth, rng):
        sds = np.sqrt(np.einsum("kii->ki", self.covariances))[truth]
        z = (super()._draw(truth, rng) - self.means[truth]) / sds
        return self.means[truth] + sds * (-np.log(ndtr(-z)) - 1) * 0.5 + sds * z * 0.5

    def true_value(self, measure=None):
        X, _, truth = self.resized(2_000_000).sample(0)
        return np.array([rm.metrics.vus_score(truth, column) for column in X.T])


def designs():
    plain = {f"Kang {i}": datasets.kang(i) for i in range(1, 5)}
    correlation = [[1, 0.5], [0.5, 1]]
    for name, means, sizes in [
        ("AUC 0.80 and 0.70", [1.19, 0.74], [150, 150]),
        ("AUC 0.92 and 0.85, prevalence 0.2", [1.99, 1.47], [320, 80]),
        ("AUC 0.99 and 0.975", [3.29, 2.77], [100, 100]),
    ]:
        plain[name] = datasets.ContinuousDesign([[0, 0], means], correlation, sizes)
    for name, design in plain.items():
        options = {"verification": 1, "reference_error": 0.15}
        yield name, design.with_options(**options)
        yield f"{name}, skewed", Skewed(design.means, design.covariances, design.sizes, **options)


def simulated(arguments):
    for name, design in designs():
        n_studies = 100 if arguments.full else 10
        for row in run_cell(f"semi {name}", rm.SemiparametricROC(), design, n_studies, arguments):
            yield {"design": name, "test": row.test} | figures(row)


def borderline(arguments):
    """The same share of wrong labels, ever more of them on the subjects nearest the boundary."""
    design = datasets.ContinuousDesign([[0, 0], [1.8, 1.2]], [[1, 0.5], [0.5, 1]], [150, 150])
    first, second = design.true_value()
    for share in (0, 0.5, 1):
        found = []
        for seed in range(100 if arguments.full else 5):
            X, _, truth = design.sample(seed)
            nearness = np.exp(-((X.sum(axis=1) - 1.5) ** 2) / 2)
            chance = 0.15 * (1 - share + share * nearness / nearness.mean())
            y = truth ^ (studies.seeded("borderline", seed).random(len(X)) < chance)
            result = rm.SemiparametricROC(random_state=seed).fit(X, y).confidence_interval()
            pairs = (result[0], first), (result[0, 1], first - second)
            found.append([(i.low <= true <= i.high, i.estimate - true) for i, true in pairs])
        names = ("coverage_test", "bias_test", "coverage_difference", "bias_difference")
        means = np.mean(found, axis=0).ravel().tolist()
        yield {"borderline_share": share} | dict(zip(names, means, strict=True))


PARTS = {f.__name__: f for f in (real, anchors, simulated, borderline)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        save = arguments.full and (studies.DATA.exists() or part not in ("real", "anchors"))
        report(f"semiparametric_{part}", PARTS[part](arguments), save)
