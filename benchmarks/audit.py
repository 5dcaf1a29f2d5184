"""An audit by random designs: how often does a 95% interval miss with no warning? All is simulated.

    python benchmarks/audit.py --full              200 designs for the quick estimators, 30 others
    python benchmarks/audit.py mixture --full      only one estimator's designs
    python benchmarks/audit.py --full --designs quick-17 sampling-3 --studies 400 --seconds 300

A design takes its features from the axes of tests/grid, among those that suit the estimator, and
draws its size, prevalence and accuracies. Its true values are those of 200,000 people. Each study
gives the default intervals of two tests and their difference; with subgroups, also the first
test's in each group, for the first group less the last, and for the mean over the groups.

A design is flagged if a quantity has more silent misses than 5% of the studies would give, by a
binomial test at the 1% level with Bonferroni's correction for the design's quantities.

A design stops at its number of studies or of processor seconds, whichever comes first. A full run
goes on from its checkpoint, so run it again with more of both to look closer. After a change to the
library, pass --restart. `LatentClassROC` is told that its tests are independent, as they are.
"""

import argparse
import json
import sys
import time
import zlib
from collections import Counter

from common import HERE, report

# isort: split
import numpy as np
from joblib import Parallel, delayed
from scipy import stats

sys.path.insert(0, str(HERE.parent / "tests"))
from grid.analyses import parts_of, recorded, wording
from grid.axes import AXES, ESTIMATORS, QUICK, Case
from grid.refusals import REFUSED, UNSUITED, rules_for
from grid.studies import Population

CHECKPOINTS = HERE / ".checkpoints" / "audit"
# The estimators, and the designs, studies for each and seconds for each: about 23 minutes at most
FAMILIES = {
    "quick": (QUICK, 200, 100, 3.2),
    "sampling": (tuple(name for name in ESTIMATORS if name not in QUICK), 30, 40, 20.0),
}
MISS_RATE = 0.05
FLAG_LEVEL = 0.01
OPTIONAL = ("counts", "clusters", "survey", "subgroups", "covariates", "prior")


def draw_design(name):
    """Return the case and the population of such a name as "quick-17"."""
    family, number = name.split("-")
    rng, estimators = np.random.default_rng(zlib.crc32(name.encode())), FAMILIES[family][0]

    def choose(axis):
        values = AXES[axis]
        usual = {"classes": 0.6, "measure": 0.35} | dict.fromkeys(OPTIONAL, 0.3)
        return values[0 if rng.random() < usual.get(axis, 0) else rng.integers(len(values))]

    while True:
        case = Case(**{axis: choose(axis) for axis in AXES})
        case = case._replace(estimator=estimators[int(number) % len(estimators)], strategy="auto")
        if is_ordinary(case):
            break
    n_groups = (
        1
        if case.subgroups == "none"
        else int(rng.choice([2, 2, 3, 5, 8][: 5 if family == "quick" else 3]))
    )
    least = max(150, 50 * case.classes * n_groups)
    most = 1500 if family == "quick" else 600
    population = Population(
        case.design,
        size=round(least * (max(most, 2 * least) / least) ** rng.random()),
        prevalence=rng.uniform(0.12, 0.5),
        separation=rng.uniform(0.8 if family == "quick" else 1.3, 2.4),
        correlation=rng.uniform(0, 0.6),
        verified=rng.uniform(0.25, 0.8),
        label_accuracy=rng.uniform(0.85, 0.97),
        cluster_size=int(rng.integers(2, 7)),
        n_groups=n_groups,
        repeated=0,
        population_size=200_000,
    )
    return case, population


def is_ordinary(case):
    """Say whether the data meet the estimator's assumptions, and the measure has one true value."""
    if rules_for(case, REFUSED + UNSUITED) or not Population(case.design).meets_assumptions:
        return False
    if case.measure.startswith("Threshold"):  # any value between two results would do
        return case.test in ("continuous", "probability") and case.counts == "none"
    return not (case.test == "yes/no" and case.classes == 3)


def true_values(case, population):
    whole = population.true_values(case.measure)
    values = {"a": whole[0]}
    if case.measure != "Prevalence":
        values |= {"b": whole[1], "a - b": whole[0] - whole[1]}
    if case.subgroups != "none":
        values |= {g: population.true_values(case.measure, g)[0] for g in population.groups}
        first, last = population.groups[0], population.groups[-1]
        values[f"{first} - {last}"] = values[first] - values[last]
        values["mean"] = population.true_mean(case.measure)[0]
    return values


def run_study(case, population, true, seed):
    """Return which quantities were missed, with the warnings of the call that gave each."""
    measure, answers, raised = population.measure(case.measure), {}, []
    try:
        fit = recorded(population.sample(seed).fit)
        call = recorded(fit.value.confidence_interval, measure=measure)
        doubts = [*fit.doubts, *call.doubts]
        raised += [*doubts, *fit.others, *call.others]
        for name in {"a", "b", "a - b"} & set(true):
            answers[name] = call.value[("a", "b") if name == "a - b" else name], bool(doubts)
        if case.subgroups != "none":
            call = recorded(fit.value.subgroup_intervals, measure=measure)
            raised += [*call.doubts, *call.others, *call.value.left_out.values()]
            warned = bool(fit.doubts or call.doubts)
            for name, part in parts_of(call.value).items():
                name = " - ".join(name) if isinstance(name, tuple) else name
                if name in true:  # the mean over fewer groups is of something else, and says so
                    answers[name] = (
                        part["a"],
                        warned or (name == "mean" and bool(call.value.left_out)),
                    )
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


def run_design(name, arguments):
    """Return a design's studies. Its file has a line that describes it, and one for each study."""
    start = time.process_time()
    case, population = draw_design(name)
    _, _, n_studies, seconds = FAMILIES[name.split("-")[0]]
    if not arguments.full:
        n_studies, seconds = 5, 2
    n_studies, seconds = arguments.studies or n_studies, arguments.seconds or seconds

    file, heading = CHECKPOINTS / f"{name}.jsonl", f"{case.measure}: {population}"
    lines = file.read_text().split("\n")[:-1] if arguments.full and file.exists() else []
    if arguments.restart or lines[:1] != [heading]:
        lines = [heading]
    studies = list(map(json.loads, lines[1:]))
    spent, true = sum(study["seconds"] for study in studies), None
    while len(studies) < n_studies and spent < seconds:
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
    """Return a design's row, with the quantity whose silent misses chance explains least."""
    case, population = draw_design(name)
    answered, silent, missed = (
        Counter(each for study in studies for each in study[key])
        for key in ("answered", "silent", "missed")
    )
    tails = {k: stats.binom.sf(silent[k] - 1, n, MISS_RATE) for k, n in answered.items()}
    worst = min(tails, key=tails.get, default="")
    pvalue = min(1.0, float(tails.get(worst, 1) * max(len(tails), 1)))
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
        "coverage": 1 - missed.total() / answered.total() if answered else np.nan,
        "worst": worst,
        "silent_misses": silent[worst],
        "pvalue": pvalue,
        "flagged": pvalue < FLAG_LEVEL,
        "seconds": sum(study["seconds"] for study in studies),
    }


def print_totals(rows, studies):
    print()
    for family in FAMILIES:
        own = [row for row in rows if row["design"].startswith(family)]
        if not own:
            continue
        n_studies, refused, warned, flagged, seconds = (
            sum(row[key] for row in own)
            for key in ("studies", "refused", "warned", "flagged", "seconds")
        )
        print(
            f"{family}: {flagged} of {len(own)} designs flagged. Of {n_studies} studies, "
            f"{warned / n_studies:.1%} warned and {refused / n_studies:.1%} were refused. "
            f"The median design had {np.median([row['studies'] for row in own]):g} studies. "
            f"{seconds:.0f} seconds."
        )
        for row in own:
            if row["flagged"]:
                print(
                    f"  {row['design']}: {row['silent_misses']} silent misses of {row['worst']!r} "
                    f"in {row['studies']} studies. {draw_design(row['design'])[0]!r}"
                )
    said = Counter(each for study in studies for each in study["warnings"])
    said += Counter(f"Refused: {study['error']}" for study in studies if study["error"])
    print("\nShare of all studies with each warning or refusal")
    for words, count in said.most_common(25):
        print(f"{count / len(studies):7.2%}  {words}")


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join([*FAMILIES, *ESTIMATORS])}")
    parser.add_argument("--full", action="store_true", help="full sizes, saved in results/")
    parser.add_argument("--designs", nargs="+", help="only these, such as quick-17")
    parser.add_argument("--studies", type=int, help="stop a design at this many studies")
    parser.add_argument("--seconds", type=float, help="or after this much processor time")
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
            studies.extend(own)
            yield judge(name, own)

    everything = arguments.full and not (arguments.parts or arguments.designs)
    print_totals(report("audit", judged(), everything), studies)
