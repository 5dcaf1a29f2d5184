"""Reproduce the simulation tables of the three papers.

python -m benchmarks.coverage.papers            # 20 studies in a few cells, printed only
python -m benchmarks.coverage.papers --full     # every cell, saved in results/; resumable
"""

from itertools import product

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.common import figures, parse_arguments, published, report, run_cell, true_start
from rocmix import (
    EMGV,
    EMNB,
    EMPB,
    Bootstrap,
    GaussianMixtureROC2,
    GaussianMixtureROC3,
    PartialVUS,
    VerificationBiasedOrdinalVUS,
    datasets,
)

PLAIN = {"shrinkage": 0, "diagnose": False}
KANG_SIZES = [(20, 20, 20), (20, 30, 50), (30, 30, 30), (30, 40, 50), (50, 50, 50)]
PREVALENCES = (0.1, 0.3, 0.5)

# Hsieh et al., Table IV and, by prevalence and n, Tables V and VI (percentile t): coverage and
# length with a gold standard, then without.
HSIEH_IV = {
    1: (0.94, 0.048, 0.94, 0.061),
    2: (0.94, 0.046, 0.95, 0.065),
    3: (0.94, 0.093, 0.97, 0.192),
    4: (0.94, 0.081, 0.95, 0.115),
}
HSIEH_V = {
    (0.1, 40): (0.911, 0.095, 0.932, 0.149),
    (0.1, 100): (0.940, 0.064, 0.945, 0.132),
    (0.1, 500): (0.951, 0.030, 0.954, 0.054),
    (0.3, 40): (0.925, 0.075, 0.933, 0.131),
    (0.3, 100): (0.942, 0.049, 0.947, 0.115),
    (0.3, 500): (0.953, 0.022, 0.956, 0.066),
    (0.5, 40): (0.939, 0.072, 0.946, 0.123),
    (0.5, 100): (0.943, 0.047, 0.950, 0.099),
    (0.5, 500): (0.964, 0.022, 0.967, 0.041),
}
HSIEH_VI = {
    (0.1, 40): (0.846, 0.198, 0.905, 0.204),
    (0.1, 100): (0.941, 0.150, 0.945, 0.183),
    (0.1, 500): (0.949, 0.074, 0.949, 0.079),
    (0.3, 40): (0.932, 0.147, 0.932, 0.192),
    (0.3, 100): (0.946, 0.097, 0.952, 0.117),
    (0.3, 500): (0.952, 0.045, 0.958, 0.048),
    (0.5, 40): (0.944, 0.122, 0.945, 0.172),
    (0.5, 100): (0.951, 0.078, 0.961, 0.102),
    (0.5, 500): (0.955, 0.036, 0.964, 0.042),
}
# Chi and Zhou, Tables 4 and 5: SDs by delta and jackknife; per cent coverage by both and naive.
CHI = {
    ("mar", "I"): (0.0167, 0.0166, 96.4, 96.4, 95.7),
    ("mar", "II"): (0.0248, 0.0233, 96.4, 95.2, 80.8),
    ("mar", "III"): (0.0277, 0.0252, 97.2, 95.4, 88.0),
    ("mar", "IV"): (0.0296, 0.0273, 96.3, 95.0, 76.7),
    ("mar", "V"): (0.0202, 0.0160, 98.5, 93.1, 90.8),
    ("nonignorable", "I"): (0.0156, 0.0154, 93.3, 92.9, 92.6),
    ("nonignorable", "II"): (0.0242, 0.0226, 96.1, 95.1, 85.3),
    ("nonignorable", "III"): (0.0271, 0.0245, 96.1, 93.7, 89.9),
    ("nonignorable", "IV"): (0.0291, 0.0268, 96.6, 95.5, 85.9),
    ("nonignorable", "V"): (0.0202, 0.0162, 98.5, 94.6, 92.5),
}
# Their Table 6: per cent coverage and length by delta, then by jackknife.
CHI_6 = {
    1: (94.6, 0.0441, 94.7, 0.0442),
    2: (95.9, 0.0573, 95.9, 0.0575),
    3: (95.8, 0.0578, 95.9, 0.0580),
    4: (94.1, 0.0711, 94.2, 0.0713),
    5: (95.8, 0.0710, 96.0, 0.0714),
}


def beside(coverage, length=None):
    return {"published_coverage": coverage} | ({"published_length": length} if length else {})


def kang_cell(name, design, start, arguments, logs=False):
    """Yield (method, measure, figures) for GV with labels and the three methods without."""
    n_studies, n_resamples = (500, 500) if arguments.full else (20, 200)
    runs = [
        (design.with_options(verification=1), {}, {"GV": EMGV}),
        (design, start, {"EM-GV": EMGV, "EM-PB": EMPB, "EM-NB": EMNB}),
    ]
    for own_design, own_start, methods in runs:
        estimator = GaussianMixtureROC3(**PLAIN, **own_start)
        result = run_cell(
            f"{name} {next(iter(methods))}",
            make_pipeline(FunctionTransformer(np.log), estimator) if logs else estimator,
            own_design,
            n_studies,
            arguments,
            method=[method(n_resamples) for method in methods.values()],
            measure=[None, PartialVUS(0.5, 0.5)],
        )
        for (i, method), (j, measure) in product(enumerate(methods), enumerate(("vus", "pvus"))):
            labels = {"method": method, "start": "true start" if own_start else "labels"}
            yield (
                method,
                measure,
                labels | {"n_resamples": n_resamples} | figures(result.select(i, j)[0, 1]),
            )


def kang(arguments):
    paper = published("kang2013_tables.csv", "table", "config", "n1", "n2", "n3", "method")
    sizes = KANG_SIZES if arguments.full else KANG_SIZES[:1]
    for data, config, size in product(("normal", "contaminated"), (1, 2, 3, 4), sizes):
        design = datasets.kang(config, size, data)
        cell = kang_cell(f"kang {data} {config} {size}", design, true_start(design), arguments)
        for method, measure, row in cell:
            table = 1 + (measure == "pvus") + 2 * (data == "contaminated")
            labels = {"table": table, "measure": measure, "data": data, "config": config}
            labels["sizes"] = "/".join(map(str, size))
            yield labels | row | paper.get((table, config, *size, method), {})


def kang_reversed(arguments):
    """The published cells for sizes (20, 30, 50), beside ours for (50, 30, 20)."""
    paper = published("kang2013_tables.csv", "table", "config", "n1", "n2", "n3", "method")
    for config in (1, 2):
        design = datasets.kang(config, (50, 30, 20))
        cell = kang_cell(f"kang reversed {config}", design, true_start(design), arguments)
        for method, measure, row in cell:
            labels = {"table": 1 + (measure == "pvus"), "config": config, "sizes": "50/30/20"}
            yield labels | row | paper.get((labels["table"], config, 20, 30, 50, method), {})


def class_moments(design, transform):
    """The true start for skewed data: each class's moments, from one very large sample."""
    X, _, truth = design.resized(300_000).sample(0)
    classes = [transform(X[truth == k]) for k in range(design.n_classes)]
    return true_start(design) | {
        "means_init": np.array([rows.mean(axis=0) for rows in classes]).round(4),
        "covariances_init": np.array([np.cov(rows.T) for rows in classes]).round(4),
    }


def kang_skewed(arguments):
    for config, logs in product((1, 2, 3, 4), (False, True)):
        design = datasets.kang(config, distribution="exponential")
        start = class_moments(design, np.log if logs else np.asarray)
        for _, measure, row in kang_cell(
            f"kang skewed {config} {logs}", design, start, arguments, logs
        ):
            yield {"measure": measure, "config": config, "sizes": "50/50/50", "logs": logs} | row


def hsieh_cell(name, design, start, arguments, kind="normal"):
    for gold in ("yes", "no"):
        result = run_cell(
            f"hsieh {name} {gold}",
            GaussianMixtureROC2(**PLAIN, **({} if gold == "yes" else start)),
            design.with_options(verification=int(gold == "yes")),
            500 if arguments.full else 20,
            arguments,
            method=EMNB(200, kind),
        )
        labels = {"gold_standard": gold, "start": "labels" if gold == "yes" else "true start"}
        yield gold, labels | {"kind": kind, "n_resamples": 200} | figures(result[0, 1])


def hsieh(arguments):
    keys = ("table", "rho_diseased", "rho_healthy", "n", "prevalence")
    paper = published("hsieh2009_tables.csv", *keys, "gold_standard")
    sizes = (40, 100, 500) if arguments.full else (100,)
    settings = list(product(PREVALENCES if arguments.full else (0.5,), sizes))
    correlations = ((0.5, 0.5), (0.5, 0.99), (0.99, 0.99))
    for table, (high, low), (p, n) in product(("I", "II", "III"), correlations, settings):
        design = datasets.hsieh(len(table), n, p, rho_diseased=high, rho_healthy=low)
        cell = (table, high, low, n, p)
        for gold, row in hsieh_cell(cell, design, true_start(design), arguments):
            yield dict(zip(keys, cell, strict=True)) | row | paper.get((*cell, gold), {})
    others = [(("IV", r), datasets.hsieh_table_iv(r), HSIEH_IV[r]) for r in HSIEH_IV]
    others += [
        (("V, comparable", ""), datasets.hsieh_skewed(n, p), HSIEH_V[p, n]) for p, n in settings
    ]
    others += [
        (("VI", ""), datasets.hsieh(1, n, p, rho_healthy=0.99), HSIEH_VI[p, n]) for p, n in settings
    ]
    for (table, number), design, cells in others:
        n, p = design.n_subjects, design.sizes[1] / design.n_subjects
        skewed = design.distribution == "exponential"
        start = class_moments(design, np.asarray) if skewed else true_start(design)
        kind = "studentized" if table == "VI" else "normal"
        for gold, row in hsieh_cell((table, number, n, float(p)), design, start, arguments, kind):
            labels = {"table": table, "row": number, "n": n, "prevalence": p}
            yield labels | row | beside(*(cells[:2] if gold == "yes" else cells[2:]))


class Naive(VerificationBiasedOrdinalVUS):
    """The estimator that leaves the unverified out."""

    def fit(self, X, y):
        return super().fit(X[y >= 0], y[y >= 0])


def chi(arguments):
    n_studies, methods = 2000 if arguments.full else 50, ["delta", "jackknife"]
    corrected = VerificationBiasedOrdinalVUS()
    for (scheme, row), cells in CHI.items():
        design, name = datasets.chi_zhou(row, scheme), f"chi {scheme} {row}"
        labels = {"table": 4 if scheme == "mar" else 5, "design": row}
        result = run_cell(name, corrected, design, n_studies, arguments, method=methods)
        for i, method in enumerate(methods):
            paper = beside(cells[2 + i] / 100, 2 * 1.959964 * cells[i])
            yield labels | {"method": method} | figures(result.select(i)[0]) | paper
        naive = run_cell(
            f"{name} naive", Naive(), design, n_studies, arguments, method=Bootstrap(500, "normal")
        )
        yield labels | {"method": "naive"} | figures(naive[0]) | beside(cells[4] / 100)
    for row, cells in CHI_6.items():
        design = datasets.chi_zhou_paired(row)
        result = run_cell(
            f"chi paired {row}", corrected, design, n_studies, arguments, method=methods
        )
        for i, method in enumerate(methods):
            labels = {"table": "6, comparable", "design": row, "method": method}
            yield (
                labels
                | figures(result.select(i)[0, 1])
                | beside(cells[2 * i] / 100, cells[2 * i + 1])
            )


PARTS = {f.__name__: f for f in (chi, kang, kang_reversed, kang_skewed, hsieh)}

if __name__ == "__main__":
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        report(f"tables_{part}", PARTS[part](arguments), save=arguments.full)
