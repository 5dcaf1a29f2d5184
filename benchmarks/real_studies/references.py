"""Intervals from a real fallible label, against the AUC under a better one.

    python -m benchmarks.real_studies.references --full

steps        how the truth differs from the label in each study, which gives the default prior
unverified   each two-class study as a population, with nobody verified, for every measure
intervals    the simpler methods, with the real label and with 15% of the true labels flipped
subgroups    each study that records a sex or a site as a population, with nobody or 200 verified

`ImperfectReferenceROC` never sees a study through its prior: the constants come from the others.
"""

import json
import warnings
from dataclasses import asdict
from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import logit
from scipy.stats import norm, rankdata, t
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from benchmarks.common import HERE, parse_arguments, report
from benchmarks.real_studies.studies import holds_and_score, real_references, seeded
from rocmix._measures import AUC
from rocmix._models.conditional.imperfect.prior import TAILS, StepPrior

LEAST_RATIO = 0.2  # a smaller κ, or a negative one, counts as this
REPEATS = 10  # sets of flips in each study
UNVERIFIED_DRAWS, UNVERIFIED_SIZE = 4, 1000
GROUPED_DRAWS, GROUPED_SIZE = 6, 1000


@cache
def samples(most=2000):
    return {study.name: study for study in real_references(most)}


@cache
def grouped():
    studies = real_references(None, grouped=True)
    return {study.name: study for study in studies}


# The prior


def step_of(study):
    """Regress the label on the tests' normal scores, and the truth on both."""
    scores = norm.ppf((rankdata(study.X, axis=0) - 0.5) / len(study.X))
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    regression = LogisticRegression(C=20, tol=1e-8, max_iter=1000)
    b = regression.fit(scores, study.reference).coef_[0]
    label, *slopes = regression.fit(np.column_stack([study.reference, scores]), study.truth).coef_[
        0
    ]
    covariance = np.cov(scores.T)
    ratio = slopes @ covariance @ b / (b @ covariance @ b)
    departure = np.arcsinh(slopes) - np.arcsinh(ratio * b)
    own = np.sqrt(departure @ covariance @ departure)
    shift = logit(study.truth.mean()) - logit(study.reference.mean())
    found = {"label": label, "ratio": ratio, "shift": shift, "own": own}
    return {"study": study.name} | {name: float(value) for name, value in found.items()}


@cache
def steps():
    return pd.DataFrame(step_of(study) for study in samples().values() if study.truth.max() == 1)


def root_mean_square(values):
    return float(np.sqrt((values**2).mean()))


def predictive_sd(values):
    """Return the SD of the normal with the 95% range of a new value, which is t's, about 0."""
    return root_mean_square(values) * float(t.ppf(0.975, len(values)) / norm.ppf(0.975))


@cache
def prior_without(name):
    """Return the constants that the other studies give. The quarter with the least γ are weak."""
    others = steps().query("study != @name", local_dict={"name": name}).sort_values("label")
    others["label"] = np.arcsinh(others["label"])
    others["ratio"] = np.log(others["ratio"].clip(lower=LEAST_RATIO))
    n_weak = round(StepPrior.weak_share * len(others))
    weak, usual = others[:n_weak], others[n_weak:]
    same_range = norm.ppf(0.95) / t.ppf(0.95, TAILS)  # the t gets the normal's 90% range
    return StepPrior(
        label_median=float(np.sinh(usual["label"].mean())),
        label_sd=float(usual["label"].std()),
        ratio_median=float(np.exp(usual["ratio"].mean())),
        ratio_sd=float(usual["ratio"].std() * same_range),
        shift_sd=predictive_sd(others["shift"]),
        own_sd=root_mean_square(usual["own"]),
        correlation=float(usual["label"].corr(usual["ratio"])),
        weak_label_median=float(np.sinh(weak["label"].mean())),
        weak_ratio_median=float(np.exp(weak["ratio"].mean())),
        weak_ratio_sd=float(weak["ratio"].std() * same_range),
        weak_shift_sd=predictive_sd(weak["shift"]),
        weak_own_sd=root_mean_square(weak["own"]),
    )


class LeftOut(rm.ImperfectReferenceROC):
    """The estimator, with its default prior's constants taken from the other studies."""

    def __init__(self, *, study=None, direction="higher", random_state=None, subgroup=None):
        super().__init__(direction=direction, random_state=random_state, subgroup=subgroup)
        self.study = study

    @property
    def _step_prior(self):
        return prior_without(self.study)


# Each study as it is


def true_values(study):
    """Return each test's area, their difference and the last class's share."""
    model = rm.EmpiricalROC(direction=study.direction).fit(study.X, study.truth)
    return [*model.vus_, model.vus_[0] - model.vus_[1], model.weights_[-1]]


def limits(model):
    rows = [*model.confidence_interval(), model.confidence_interval(measure=rm.Prevalence())[0]]
    return [(row.estimate, row.low, row.high) for row in rows]


def rank_area(scores, classes):
    """Mann and Whitney's formula, which is several times faster than scikit-learn's."""
    scores, cases = np.ravel(scores), np.ravel(classes) == 1
    n_cases, n_controls = cases.sum(), (~cases).sum()
    above = rankdata(scores)[cases].sum() - n_cases * (n_cases + 1) / 2
    return above / (n_cases * n_controls) if n_cases and n_controls else 0.5


def ppboot_limits(scores, label, truth, verified, area=rank_area):
    """Return the middle and the limits of ppi_py's interval for one test, kept within 0 and 1."""
    from ppi_py import ppboot

    labels = truth[verified], label[verified], label[~verified]
    found = ppboot(area, *labels, X=scores[verified], X_unlabeled=scores[~verified], alpha=0.05)
    low, high = np.clip(np.ravel(found), 0, 1)
    return (low + high) / 2, low, high


def rows_of(study, found):
    kinds = ("test", "test", "difference", "prevalence")
    for kind, target, interval in zip(kinds, true_values(study), found, strict=False):
        yield judged(kind, target, *interval)


def judged(kind, target, estimate, low, high):
    holds, score = holds_and_score(low, high, target)
    return {
        "of": kind,
        "holds": holds,
        "covers": float(low <= target <= high),
        "width": high - low,
        "score": score,
        "error": abs(estimate - target),
    }


def one_sample(name, cell, method, repeat):
    study, rng = samples()[name], seeded(f"{name} {cell} {repeat}")
    X, label, truth = study.X, study.reference, study.truth
    if cell == "flipped":
        label = truth ^ (rng.random(len(truth)) < 0.15)
    kind = rm.EmpiricalROC if method == "naive" else rm.SemiparametricROC
    model = kind(direction=study.direction, random_state=repeat).fit(X, label)
    return list(rows_of(study, limits(model)))


def interval_tasks(arguments):
    for name in steps()["study"]:
        for cell, method in product(("0", "flipped"), ("naive", "semiparametric")):
            many = arguments.full and (cell, method) == ("flipped", "naive")
            yield from ((name, cell, method, repeat) for repeat in range(REPEATS if many else 1))


# Nobody verified, for every measure


def matching_cut(results, prevalence):
    """Return the threshold that calls about as many positive as there are cases."""
    levels, counts = np.unique(results, return_counts=True)
    above = 1 - counts.cumsum()[:-1] / len(results)
    nearest = np.abs(above - prevalence).argmin()
    return (levels[nearest] + levels[nearest + 1]) / 2


def measures_at(cuts):
    """Return by title the measures that the real studies report, at these thresholds."""
    return {
        "AUC": AUC(),
        "Average precision": rm.AveragePrecision(),
        "F1": rm.F1Score(cuts),
        "Sensitivity": rm.Sensitivity(cuts),
        "Specificity": rm.Specificity(cuts),
        "PPV": rm.PositivePredictiveValue(cuts),
        "Prevalence": rm.Prevalence(),
    }


def one_unverified_draw(name, cell, method, repeat):
    study = samples(None)[name]
    X = study.X.to_numpy(float) * np.where(np.array(study.direction) == "higher", 1, -1)
    cuts = [matching_cut(column, study.truth.mean()) for column in X.T]
    measures = measures_at(cuts)
    if method == "naive":
        model, measures = rm.EmpiricalROC(random_state=repeat), {"AUC": AUC()}
    else:
        model = LeftOut(study=name, random_state=repeat)
    chosen = seeded(f"{name} {cell} {repeat}").integers(len(X), size=UNVERIFIED_SIZE)
    model.fit(X[chosen], study.reference[chosen])
    known = rm.EmpiricalROC().fit(X, study.truth)
    rows = []
    for title, measure in measures.items():
        true = known.evaluate(measure)
        targets = [*true, true[0] - true[-1]]
        kinds = ["test"] if title == "Prevalence" else ["test", "test", "difference"]
        found = model.confidence_interval(measure=measure)
        for kind, target, row in zip(kinds, targets, found, strict=False):
            rows.append(judged(f"{title}: {kind}", target, row.estimate, row.low, row.high))
    return rows


def unverified_tasks(arguments):
    for repeat in range(arguments.studies or (UNVERIFIED_DRAWS if arguments.full else 1)):
        for name in steps()["study"]:
            yield from ((name, "0", method, repeat) for method in ("naive", "imperfect"))


# Subgroups


@cache
def true_in_group(name, group):
    """Return a group's (tests,) areas, its cases and its subjects, in the whole population."""
    study = grouped()[name]
    inside = (study.X["group"] == group).to_numpy()
    X, truth = study.X[inside].drop(columns="group"), study.truth[inside]
    areas = rm.EmpiricalROC(direction=study.direction).fit(X, truth).vus_
    return areas, (truth == study.truth.max()).sum(), len(truth)


def rows_of_groups(name, result, quantity):
    """Judge each group, its difference from the next, and the mean of those with an estimate."""
    areas, cases, sizes = map(
        np.array, zip(*(true_in_group(name, group) for group in result.groups), strict=True)
    )
    values, weights = (areas, cases) if quantity == "area" else ((cases / sizes)[:, None], sizes)
    true = dict(zip(result.groups, values, strict=True))
    asked = [
        *(("group", result[group], true[group]) for group in true),
        *(("difference", result[a, b], true[a] - true[b]) for a, b in pairwise(true)),
        ("mean", result.adjusted, weights @ values / weights.sum()),
    ]
    left_out = len(result.left_out) / (len(result.left_out) + len(true))
    for kind, intervals, targets in asked:
        for row, target in zip(intervals, targets, strict=False):
            found = judged(f"{quantity}: {kind}", target, row.estimate, row.low, row.high)
            yield found | {"left_out": left_out}


def one_grouped_draw(name, cell, method, repeat):
    study, rng = grouped()[name], seeded(f"{name} {cell} {repeat}")
    rows = rng.integers(len(study.truth), size=GROUPED_SIZE)
    truth = np.where(rng.permutation(GROUPED_SIZE) < int(cell), study.truth[rows], -1)
    model = LeftOut(study=name, direction=study.direction, random_state=repeat, subgroup="group")
    model.fit(study.X.iloc[rows], study.reference[rows], truth=truth)
    return [
        row
        for quantity, measure in (("area", None), ("prevalence", rm.Prevalence()))
        for row in rows_of_groups(name, model.subgroup_intervals(measure=measure), quantity)
    ]


def grouped_tasks(arguments):
    for repeat in range(arguments.studies or (GROUPED_DRAWS if arguments.full else 1)):
        yield from ((name, cell, "random", repeat) for name in grouped() for cell in ("0", "200"))


def quietly(work, task):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"task": task, "rows": work(*task)}


def means(part, work, tasks, arguments):
    """Yield each study's means in each cell. A full run goes on from its checkpoint."""
    file, done = HERE / ".checkpoints" / f"references_{part}.jsonl", []
    if arguments.full and file.exists():
        done = [json.loads(line) for line in file.read_text().splitlines()]
    finished = {tuple(each["task"]) for each in done}
    todo = (delayed(quietly)(work, task) for task in tasks if task not in finished)
    for outcome in Parallel(arguments.jobs, return_as="generator")(todo):
        done.append(outcome)
        if arguments.full:
            file.parent.mkdir(exist_ok=True)
            with file.open("a") as lines:
                lines.write(json.dumps(outcome) + "\n")
    keys = ["study", "cell", "method"]
    table = pd.DataFrame(
        dict(zip(keys, each["task"], strict=False)) | row for each in done for row in each["rows"]
    )
    groups = table.groupby([*keys, "of"], sort=False)
    table = groups.mean().assign(intervals=groups.size()).reset_index()
    classes = {name: study.truth.max() + 1 for name, study in (samples() | grouped()).items()}
    table.insert(1, "classes", [classes.get(name, 2) for name in table["study"]])
    for row in table.to_dict("records"):
        yield {key: value for key, value in row.items() if not pd.isna(value)}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["steps", "unverified", "intervals", "subgroups"])
    for part in arguments.parts if samples() else ():
        if part == "steps":
            report("references_steps", steps().to_dict("records"), arguments.full)
            print("From all of them:", asdict(prior_without(None)))
        elif part == "unverified":
            rows = means(part, one_unverified_draw, unverified_tasks(arguments), arguments)
            report("references_unverified", rows, arguments.full)
        elif part == "intervals":
            rows = means(part, one_sample, interval_tasks(arguments), arguments)
            report("references", rows, arguments.full)
        else:
            rows = means(part, one_grouped_draw, grouped_tasks(arguments), arguments)
            report("references_subgroups", rows, arguments.full)
