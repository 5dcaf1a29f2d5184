"""An audit by random designs: how often does a 95% interval miss with no warning? All is simulated.

    python -m benchmarks.coverage.audit --full              200 quick designs, and 30 that sample
    python -m benchmarks.coverage.audit mixture --full      only one estimator's designs
    python -m benchmarks.coverage.audit --full --designs quick-17 --studies 400 --seconds 300

A design takes its features from the axes of tests/grid, among those that suit the estimator, and
draws its size, prevalence and accuracies. Its true values come from a population 60 times as large,
whose own error adds 0.2 points to the rate of misses. Each study gives the default intervals of two
tests and their difference; with subgroups, also the first test's in each group, for the first group
less the last, and for the mean over the groups. A plain study with the truth known also gives the
first test's mean over three folds. Any plain study of two classes also gives `prevalence_table` by
its groups, from a yes/no test with panels of 100. `LatentClassROC` also gives any covariate's odds
ratio. A miss is silent if that interval had no warning.

Studies are added until a sequential probability ratio test decides (Wald 1945): see `evidence`. A
sound design is flagged at most 1% of the time. One that runs out of studies or of processor seconds
first is undecided. A full run goes on from its checkpoint, so run it again with more seconds to
decide those. After a change to the library, pass --restart. `LatentClassROC` is told that its tests
are independent, as they are.
"""

import argparse
import json
import sys
import time
import zlib
from collections import Counter, namedtuple

import numpy as np
from joblib import Parallel, delayed

import rocmix as rm
from benchmarks.common import HERE, report

sys.path.insert(0, str(HERE.parent / "tests"))
from grid.analyses import parts_of, recorded, wording
from grid.axes import AXES, ESTIMATORS, QUICK, Case
from grid.refusals import REFUSED, UNSUITED, rules_for
from grid.studies import LOG_ODDS_RATIO, Population, as_models

CHECKPOINTS = HERE / ".checkpoints" / "audit"
# `faulty` is the rate of silent misses that the test sets against 5%. `seconds` is for each design.
Family = namedtuple("Family", "estimators n_designs faulty seconds")
FAMILIES = {
    "quick": Family(QUICK, 200, 0.2, 10.0),
    "sampling": Family(tuple(name for name in ESTIMATORS if name not in QUICK), 30, 0.3, 60.0),
}
MISS_RATE = 0.05
PASSED, FLAGGED = 0.1, 100  # the evidence at which a design stops
MOST_STUDIES = 200
OPTIONAL = ("counts", "clusters", "survey", "subgroups", "covariates", "prior")


def draw_design(name):
    """Return the case and the population of such a name as "quick-17"."""
    family, number = name.split("-")
    rng, estimators = np.random.default_rng(zlib.crc32(name.encode())), FAMILIES[family].estimators

    def choose(axis):
        values = AXES[axis]
        usual = {"classes": 0.6, "measure": 0.35} | dict.fromkeys(OPTIONAL, 0.3)
        return values[0 if rng.random() < usual.get(axis, 0) else rng.integers(len(values))]

    while True:
        case = Case(**{axis: choose(axis) for axis in AXES})
        case = case._replace(estimator=estimators[int(number) % len(estimators)], strategy="auto")
        if is_ordinary(case):
            break
    n_groups = 1
    if case.subgroups != "none":
        n_groups = int(rng.choice([2, 2, 3, 5, 8] if family == "quick" else [2, 2, 3]))
    least = max(150, 50 * case.classes * n_groups)
    most = 1500 if family == "quick" else 600
    size = round(least * (max(most, 2 * least) / least) ** rng.random())
    population = Population(
        case.design,
        size=size,
        prevalence=rng.uniform(0.12, 0.5),
        separation=rng.uniform(0.8 if family == "quick" else 1.3, 2.4),
        correlation=rng.uniform(0, 0.6),
        verified=rng.uniform(0.25, 0.8),
        label_accuracy=rng.uniform(0.85, 0.97),
        cluster_size=int(rng.integers(2, 7)),
        n_groups=n_groups,
        repeated=0,
        population_size=60 * size,
    )
    return case, population


def is_ordinary(case):
    """Say whether the data meet the estimator's assumptions, and the measure has one true value."""
    if rules_for(case, REFUSED + UNSUITED) or not Population(case.design).meets_assumptions:
        return False
    if case.truth == "everybody" and case.estimator not in ("empirical", "mixture"):
        return False  # nothing is left for it to correct
    if case.measure.startswith("Threshold"):  # any value between two results would do
        return case.test in ("continuous", "probability") and case.counts == "none"
    return not (case.test == "yes/no" and case.classes == 3)


def true_values(case, population):
    whole = population.true_values(case.measure)
    values = {"a": whole[0]}
    if case.measure != "Prevalence":
        values |= {"b": whole[1], "a - b": whole[0] - whole[1]}
    if (case.estimator, case.counts, case.survey) == ("empirical", "none", "none"):
        values["folds"] = whole[0]
    if case.classes == 2 and case.counts == case.survey == case.clusters == "none":
        shares = [population.true_values("Prevalence", g)[0] for g in population.groups]
        values["table"] = shares[0]
        if len(shares) > 1:
            values["table ratio"] = shares[0] / shares[-1]
    if (case.estimator, case.covariates) == ("latent class", "one"):
        values["odds ratio"] = np.exp(LOG_ODDS_RATIO)
    if case.subgroups != "none":
        values |= {g: population.true_values(case.measure, g)[0] for g in population.groups}
        first, last = population.groups[0], population.groups[-1]
        values[f"{first} - {last}"] = values[first] - values[last]
        values["mean"] = population.true_mean(case.measure)[0]
    return values


def run_study(case, population, true, seed):
    """Return which quantities were missed, and which of those had no warning."""
    measure, answers, raised = population.measure(case.measure), {}, []
    try:
        study = population.sample(seed)
        fit = recorded(study.fit)
        whole, _, strays = recorded(fit.value.confidence_interval, measure=measure)
        raised += [*whole.warnings, *fit.others, *strays]
        for name in {"a", "b", "a - b"} & set(true):
            answers[name] = whole[("a", "b") if name == "a - b" else name], bool(whole.warnings)
        if case.subgroups != "none":
            groups, _, strays = recorded(fit.value.subgroup_intervals, measure=measure)
            raised += [*groups.warnings, *strays, *groups.left_out.values()]
            for name, part in parts_of(groups).items():
                doubts = [*fit.doubts, *part.warnings]
                if isinstance(name, tuple):
                    doubts += [each for group in name for each in groups[group].warnings]
                    name = " - ".join(name)
                elif name == "mean":  # that over fewer groups is of something else, and says so
                    doubts += groups.left_out
                if name in true:
                    answers[name] = part["a"], bool(doubts)
        if "odds ratio" in true:
            ratios, _, strays = recorded(fit.value.covariate_intervals)
            raised += [*ratios.warnings, *strays]
            answers["odds ratio"] = ratios[0], bool(ratios.warnings)
        if "folds" in true:
            rows = study.rows
            clusters = None if case.clusters == "none" else rows.cluster
            options = {"cv": 3, "groups": clusters, "measure": measure, "random_state": 0}
            mean, _, strays = recorded(
                rm.cross_validated_accuracy, as_models("a"), rows, rows.known, **options
            )
            raised += [*mean.warnings, *strays]
            answers["folds"] = mean["a"], bool(mean.warnings)
        if "table" in true:
            answers |= prevalence_answers(study.rows, population, seed)
        error = None
    except ValueError as refusal:
        error = wording(str(refusal))
    missed = {k: w for k, (row, w) in answers.items() if not row.low <= true[k] <= row.high}
    return {
        "answered": sorted(answers),
        "silent": sorted(name for name, warned in missed.items() if not warned),
        "missed": sorted(missed),
        "warnings": sorted({wording(each) for each in raised}),
        "error": error,
    }


def prevalence_answers(rows, population, seed):
    """Test the subjects at the label's accuracy. Return the first group's row, and a ratio's."""
    rng, accuracy = np.random.default_rng([*seed, 1]), population.label_accuracy
    rows = rows.assign(result=(rows.true == 1) == (rng.random(len(rows)) < accuracy))
    panels = {
        k: rm.Counts(rng.binomial(100, accuracy), 100) for k in ("sensitivity", "specificity")
    }
    options = {"positive": "result", "by": "subgroup", "random_state": rng}
    table = recorded(rm.prevalence_table, rows, **options, **panels).value
    first, last = population.groups[0], population.groups[-1]
    parts = {"table": table[first]}
    if first != last:
        parts["table ratio"] = table.ratio(first, last)
    return {name: (part[0], bool(part.warnings)) for name, part in parts.items()}


def evidence(silent, answered, faulty):
    """Return the mean over the quantities, on the last axis, of the likelihood ratio

        (faulty / 0.05) ** silent * ((1 - faulty) / 0.95) ** (answered - silent).

    If every quantity keeps its level this is a supermartingale, however they are correlated. So it
    ever reaches 100 with a chance of at most 1% (Ville's inequality).
    """
    of_miss, of_other = faulty / MISS_RATE, (1 - faulty) / (1 - MISS_RATE)
    return np.mean(of_miss**silent * of_other ** (answered - silent), axis=-1)


def power(rate, faulty, most, n_quantities=3, n_runs=4000):
    """Return the chance of a flag within `most` studies, if one quantity misses at this rate."""
    rates = [rate] + [MISS_RATE] * (n_quantities - 1)
    misses = np.random.default_rng(0).random((n_runs, most, n_quantities)) < rates
    ratios = evidence(misses.cumsum(axis=1), np.arange(1, most + 1)[:, None], faulty)
    has_passed = np.logical_or.accumulate(ratios <= PASSED, axis=1)
    return float(((ratios >= FLAGGED) & ~has_passed).any(axis=1).mean())


def tally(studies, key):
    return Counter(each for study in studies for each in study[key])


def verdict(studies, faulty):
    answered, silent = tally(studies, "answered"), tally(studies, "silent")
    if not answered:
        return "undecided"
    ratio = evidence(*np.array([(silent[k], n) for k, n in answered.items()]).T, faulty)
    return "flagged" if ratio >= FLAGGED else "passed" if ratio <= PASSED else "undecided"


def run_design(name, arguments):
    """Return a design's studies. Its file has a line that describes it, and one for each study."""
    start = time.process_time()
    case, population = draw_design(name)
    family = FAMILIES[name.split("-")[0]]
    n_studies = arguments.studies or (MOST_STUDIES if arguments.full else 5)
    seconds = arguments.seconds or (family.seconds if arguments.full else 2)

    file, heading = CHECKPOINTS / f"{name}.jsonl", f"{case.measure}: {population}"
    lines = file.read_text().split("\n")[:-1] if arguments.full and file.exists() else []
    if arguments.restart or lines[:1] != [heading]:
        lines = [heading]
    studies = list(map(json.loads, lines[1:]))
    spent, true = sum(study["seconds"] for study in studies), None
    while len(studies) < n_studies and spent < seconds:
        if not arguments.studies and verdict(studies, family.faulty) != "undecided":
            break
        true = true or true_values(case, population)
        study = run_study(case, population, true, [zlib.crc32(name.encode()), len(studies)])
        study["seconds"], start = time.process_time() - start, time.process_time()
        spent += study["seconds"]
        studies.append(study)
        lines.append(json.dumps(study))
        if arguments.full:
            CHECKPOINTS.mkdir(parents=True, exist_ok=True)
            file.write_text("\n".join(lines) + "\n")
    return name, studies


def judge(name, studies):
    """Return a design's row, with the quantity that has the most silent misses."""
    case, population = draw_design(name)
    faulty = FAMILIES[name.split("-")[0]].faulty
    answered, silent, missed = (tally(studies, key) for key in ("answered", "silent", "missed"))
    worst, most = (silent.most_common(1) or [("", 0)])[0]
    return {
        "design": name,
        **case._asdict(),
        "size": population.size,
        "groups": len(population.groups),
        "prevalence": population.prevalence,
        "separation": population.separation,
        "studies": len(studies),
        "refused": sum(study["error"] is not None for study in studies),
        "warned": sum(bool(study["warnings"]) for study in studies),
        "intervals": answered.total(),
        "missed": missed.total(),
        "silent": silent.total(),
        "worst": worst,
        "silent_in_worst": most,
        "verdict": verdict(studies, faulty),
        "seconds": sum(study["seconds"] for study in studies),
    }


def warning_shares(by_design):
    """Yield the commonest warnings and refusals. Each design counts once, however long it ran."""
    shares, designs = Counter(), Counter()
    for studies in by_design:
        said = tally(studies, "warnings")
        said += Counter(f"Refused: {study['error']}" for study in studies if study["error"])
        shares.update({words: n / len(studies) / len(by_design) for words, n in said.items()})
        designs.update(said.keys())
    for words, share in shares.most_common(25):
        yield {"share": share, "designs": designs[words], "words": words}


def powers():
    for name, family in FAMILIES.items():
        for most in (10, 30, MOST_STUDIES):
            rates = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5)
            own = {f"{rate:.0%}": power(rate, family.faulty, most) for rate in rates}
            yield {"family": name, "studies": most, **own}


def print_totals(rows):
    for family in FAMILIES:
        own = [row for row in rows if row["design"].startswith(family)]
        if own:
            warned = np.mean([row["warned"] / row["studies"] for row in own])
            verdicts = dict(Counter(row["verdict"] for row in own))
            print(f"{family}: {verdicts}, and {warned:.1%} of studies warned.")
    for row in rows:
        if row["verdict"] == "flagged":
            print(
                f"{row['design']}: {row['silent_in_worst']} silent misses of {row['worst']!r} "
                f"in {row['studies']} studies. {draw_design(row['design'])[0]!r}"
            )


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join([*FAMILIES, *ESTIMATORS])}")
    parser.add_argument("--full", action="store_true", help="full sizes, saved in results/")
    parser.add_argument("--designs", nargs="+", help="only these, such as quick-17")
    parser.add_argument("--studies", type=int, help="run this many, whatever the test decides")
    parser.add_argument("--seconds", type=float, help="stop a design after this processor time")
    parser.add_argument("--restart", action="store_true", help="ignore the checkpoints")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*FAMILIES, *ESTIMATORS}:
        parser.error(f"unknown parts {sorted(unknown)}")
    for name in arguments.designs or ():
        family, _, number = name.partition("-")
        if family not in FAMILIES or not number.isdigit():
            parser.error(f"a design is named as quick-17 or sampling-3; got {name!r}")
    return arguments


def chosen_designs(arguments):
    for family, (estimators, n_designs, _, _) in FAMILIES.items():
        for number in range(n_designs if arguments.full else 2 * len(estimators)):
            estimator = estimators[number % len(estimators)]
            if not arguments.parts or {family, estimator} & set(arguments.parts):
                yield f"{family}-{number}"


if __name__ == "__main__":
    arguments, studies = parse_arguments(), []
    names = arguments.designs or list(chosen_designs(arguments))

    def judged():
        work = (delayed(run_design)(name, arguments) for name in names)
        for name, own in Parallel(arguments.jobs, return_as="generator")(work):
            studies.append(own)
            yield judge(name, own)

    everything = arguments.full and not (arguments.parts or arguments.designs)
    rows = report("audit", judged(), everything)
    report("audit_warnings", warning_shares(studies), everything)
    report("audit_power", powers(), everything)
    print_totals(rows)
