"""What every answer of the grid must satisfy.

An invariant is a function of one `Answer` that yields a sentence for each fault. Those in
`OF_EVERY_CASE` are cheap. Those in `COSTLY` need a figure, a summary or another fit of the whole.
"""

import re
import traceback
import zlib
from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import rocmix as rm
from rocmix._intervals.formats import format_estimate
from rocmix._reports.cutoffs import positive_results
from rocmix._reports.paper import source_in_words

from .analyses import parts_of, recorded
from .axes import AXES, QUICK, STRATEGIES
from .covering import by_design
from .refusals import BY_CHANCE, REFUSED, UNSUITED, rules_for
from .studies import Population

# Chosen as the best of many, so in a small group they are biased and their width is erratic.
OPTIMISED = ("Threshold", "Youden")
DISCRETE = ("ratings", "yes/no")
RATIOS = ("NegativeLikelihoodRatio", "PositiveLikelihoodRatio")
# These warnings are about one run's draws, and come and go with the seed.
OF_THE_DRAWS = re.compile("chains|effective draws|resamples failed|best fit lies far outside")


def check(cases, frugal=False):
    """Yield a line for each fault of these cases.

    If `frugal`, the costly invariants run on one case of each design. An estimator that samples
    then gets only one of them in a design, and each in its turn.
    """
    turns = Counter()
    for design, own in by_design(cases).items():
        fit = Fit(design)
        sure = [case for case in own if not rules_for(case, REFUSED + UNSUITED)]
        for case in own:
            costly = [invariant for invariant, applies in COSTLY.items() if applies(case)]
            if frugal and not (sure and case == sure[fit.seed % len(sure)]):
                costly = []
            elif frugal and case.estimator not in QUICK:
                start = fit.seed % len(costly)
                costly = [min(costly[start:] + costly[:start], key=turns.__getitem__)]
                turns.update(costly)
            yield from (f"{case!r}: {fault}" for fault in _faults(fit, case, costly))


def _faults(fit, case, costly):
    expected = rules_for(case)
    try:
        answer = Answer(fit, case)
    except (ValueError, TypeError) as error:
        rules = expected + rules_for(case, UNSUITED + BY_CHANCE)
        if not any(re.search(rule.words, str(error)) for rule in rules):
            yield f"[refusal] unexpected {type(error).__name__}: {error}"
        return
    if expected:
        yield f"[refusal] it ran, where {expected[0].words!r} was expected"
        return
    invariants = OF_EVERY_CASE + costly
    if rules_for(case, UNSUITED):
        invariants = [warnings_arrive, unsuited_data_are_warned_of]
    for invariant in invariants:
        try:
            if faults := list(invariant(answer)):
                yield f"[{invariant.__name__}] {faults[0]} ({len(faults)} in all)"
        except Exception:  # one case's error must not hide the other cases' faults
            yield f"[{invariant.__name__}] raised {traceback.format_exc(limit=-1)}"


class Fit:
    """A design's study, with its fit and those that it is compared with, each made once."""

    def __init__(self, design):
        self.seed = zlib.crc32(repr(tuple(design)).encode())
        size = {"none": 200, "meaningless": 360, "different": 260}[design.subgroups]
        self.population = Population(design, size=size)
        self.study = self.population.sample(self.seed)
        if design.estimator == "mixture":
            self.study = self.study.with_options(init_params="quantile")  # one start
        self._fits = {}

    def of(self, name, study):
        if name not in self._fits:
            self._fits[name] = recorded(study.fit)
        return self._fits[name]


class Answer:
    """A case's intervals: `whole`, and with subgroups `groups`."""

    def __init__(self, fit, case):
        self.fit, self.case, self.study, self.population = fit, case, fit.study, fit.population
        self.measure = self.population.measure(case.measure)
        self.question = {"method": STRATEGIES[case.strategy].method, "measure": self.measure}
        self.fitting = fit.of("whole", fit.study)
        self.model = self.fitting.value
        self.calls = [recorded(self.model.confidence_interval, **self.question)]
        self.whole, self.groups = self.calls[0].value, None
        if case.subgroups != "none":
            self.calls.append(recorded(self.model.subgroup_intervals, **self.question))
            self.groups = self.calls[1].value

    @cached_property
    def parts(self):
        return parts_of(self.groups) if self.groups else {}

    def instead(self, name, study):
        """Return the answer to the same question from another study."""
        model = self.fit.of(name, study).value
        return recorded(model.confidence_interval, **self.question).value

    def values(self, interval):
        """Return the estimate and limits, a ratio's on the log scale."""
        values = np.array([interval.estimate, interval.low, interval.high])
        return np.log(np.clip(values, 1e-6, 1e6)) if self.case.measure in RATIOS else values

    def width(self, interval):
        return np.ptp(self.values(interval)[1:])

    def jumps(self, result):
        """Say whether a limit can jump by a whole rating with the seed."""
        case = self.case
        return _drew(result) and case.measure.startswith("Threshold") and case.test in DISCRETE

    def differences(self, ours, theirs, slack=0.0):
        """Compare two results, within Monte Carlo error and `slack`, a share of the width."""
        drew = any(map(_drew, (ours, theirs)))
        if self.jumps(ours) or self.jumps(theirs):
            return
        for test in ours.names:
            a, b = ours[test], theirs[test]
            width = max(self.width(a), self.width(b))
            allowed = 1e-3 * drew + 1e-6 + width * (slack + (0.4 if drew else 1e-3))
            if np.abs(self.values(a) - self.values(b)).max() > allowed:
                yield f"{test} is {_shown(a)}, against {_shown(b)}"


def _drew(result):
    return result.replicates is not None or "half-samples" in " ".join(result.notes)


def _shown(interval):
    return f"{interval.estimate:.4g} ({interval.low:.4g}, {interval.high:.4g})"


def _numbers(result):
    return np.array([(row.estimate, row.low, row.high) for row in result])


def _wordings(warnings):
    """Return the warnings that do not depend on the seed, without their numbers."""
    return {re.sub(r"\d[\d.]*", "#", each) for each in warnings if not OF_THE_DRAWS.search(each)}


# Limits


def limits_are_ordered(answer):
    """They also hold their estimate, and stay in the measure's range."""
    low, high = answer.measure.bounds(answer.case.classes) if answer.measure else (0, 1)
    for name, result in ({"whole": answer.whole} | answer.parts).items():
        for position, row in enumerate(result):
            of_a_test = position < len(result.names) and not isinstance(name, tuple)
            if not row.low - 1e-9 <= row.estimate <= row.high + 1e-9:
                yield f"{name}: {row.name} is {_shown(row)}"
            elif of_a_test and not low - 1e-9 <= row.low <= row.high <= high + 1e-9:
                yield f"{name}: {row.name} is {_shown(row)}, outside {low} to {high}"


def limits_are_possible(answer):
    """A rate's limits stay within those of the best and the worst case for the unverified.

    Those are exact binomial limits at 99.99%, which leaves room for a model. At worst, a cluster
    tells no more than one of its subjects.
    """
    case, rows = answer.case, answer.study.rows
    if case.truth not in ("everybody", "some", "label and some") or case.survey != "none":
        return
    if case.measure not in ("Prevalence", "Sensitivity", "Specificity"):
        return
    if not answer.population.meets_assumptions:
        return
    counts = rows["count"] if "count" in rows else np.ones(len(rows))
    if case.clusters != "none":
        counts = counts / answer.population.cluster_size
    cuts = np.atleast_1d(answer.population.thresholds or 0.5)
    member = rows.known == (0 if case.measure == "Specificity" else case.classes - 1)
    unverified = rows.known == -1
    for test in answer.whole.names:
        right = rows[test] < cuts[0] if case.measure == "Specificity" else rows[test] >= cuts[-1]
        cells = member & right, member & ~right, unverified & right, unverified & ~right
        if case.measure == "Prevalence":
            cells = member, ~member & ~unverified, unverified, unverified
        yes, no, maybe_yes, maybe_no = (counts @ cell for cell in cells)
        least = stats.beta.ppf(5e-5, yes, no + maybe_no + 1) if yes else 0
        most = stats.beta.isf(5e-5, yes + maybe_yes + 1, no) if no else 1
        row = answer.whole[test]
        if row.low < least - 1e-9 or row.high > most + 1e-9:
            yield f"{test} is {_shown(row)}, where the data allow {least:.3f} to {most:.3f}"


def truth_is_near(answer):
    """Without a warning, no interval misses by more than its width: some six standard errors."""
    if answer.population.meets_assumptions:
        yield from _far_misses(answer)


def _far_misses(answer):
    case, population = answer.case, answer.population
    if case.measure.startswith("Threshold"):
        return
    results = {} if answer.whole.warnings else {None: answer.whole}
    if answer.groups and not answer.groups.warnings:
        results |= {group: answer.groups[group] for group in answer.groups.groups}
    for group, result in results.items():
        for test, true in zip(
            result.names, population.true_values(case.measure, group), strict=True
        ):
            row = result[test]
            reach = row.high - row.low + 0.01
            if not row.low - reach <= true <= row.high + reach:
                yield f"{group or 'whole'}: {test} is {_shown(row)}, for {true:.4g}"


# Warnings


def warnings_arrive(answer):
    """A result lists the warnings that were raised, and no others. None is NumPy's."""
    for call in (answer.fitting, *answer.calls):
        yield from (f"a stray {other}" for other in call.others)
    for call in answer.calls:
        raised = " ".join([*answer.fitting.doubts, *call.doubts])
        for listed in call.value.warnings:
            if listed not in raised:
                yield f"listed but never raised: {listed}"
        for doubt in call.doubts:
            if not any(listed in doubt for listed in call.value.warnings):
                yield f"raised but not listed: {doubt}"
    for doubt in answer.fitting.doubts:
        if not any(listed in doubt for listed in answer.whole.warnings):
            yield f"raised by fit but not listed: {doubt}"


def unsuited_data_are_warned_of(answer):
    """Or else they did no great harm."""
    yield from _far_misses(answer)


# Subgroups


def shares_nothing(answer):
    case = answer.case
    one_fit = case.estimator == "latent class" and getattr(answer.measure, "uses_prevalence", False)
    return (
        case.prior == "none"
        and case.truth in ("everybody", "some", "nobody")
        and case.survey == "none"
        and case.clusters != "across groups"
        and not one_fit
    )


def no_group_is_left_out(answer):
    if not answer.groups:
        return
    groups, rules = answer.groups, rules_for(answer.case, BY_CHANCE)
    if sorted([*groups.groups, *groups.left_out]) != answer.population.groups:
        yield f"the groups are {groups.groups}"
    for group, reason in groups.left_out.items():
        if not any(re.search(rule.words, reason) for rule in rules):
            yield f"{group} is left out: {reason}"


def group_equals_its_own_fit(answer):
    if not answer.groups or not shares_nothing(answer):
        return
    groups = answer.groups.groups
    for group in groups if answer.case.estimator in QUICK else groups[-1:]:
        ours, alone = answer.groups[group], answer.instead(group, answer.study.of_group(group))
        if not any(OF_THE_DRAWS.search(each) for each in (*ours.warnings, *alone.warnings)):
            yield from (f"{group}: {fault}" for fault in answer.differences(ours, alone))
        if ours.method != alone.method:
            yield f"{group}: the method is {ours.method}, and alone {alone.method}"
        for warning in _wordings(ours.warnings) ^ _wordings(alone.warnings):
            if not (answer.jumps(ours) and "has no width" in warning):
                yield f"{group}: only one of the two warns: {warning}"
        for warning in ours.warnings:
            if not {warning, f"In {group}: {warning}"} & set(answer.groups.warnings):
                yield f"{group}: its warning is not among all the groups': {warning}"


def group_has_its_own_weights(answer):
    """In a survey a group's limits are a domain's, but its estimate is that of its rows alone."""
    case = answer.case
    if not answer.groups or case.survey == "none" or case.estimator not in QUICK:
        return
    group = answer.groups.groups[-1]
    alone = answer.fit.of(group, answer.study.of_group(group)).value.evaluate(answer.measure)
    ours = answer.groups[group]
    if "Posterior" not in ours.method and not np.allclose(ours.estimates, alone, atol=1e-3):
        yield f"{group} is {ours.estimates}, and alone {alone}"


def mean_is_of_the_groups(answer):
    """It lies among them, and with a known diagnosis is their mean by cases or by subjects."""
    if not answer.groups or answer.groups.left_out:
        return
    case, rows, groups = answer.case, answer.study.rows, answer.groups
    weights = None
    if case.truth == "everybody" and case.prior == "none":
        by_subjects = getattr(answer.measure, "uses_prevalence", False)
        counted = by_subjects | (rows.known == case.classes - 1)
        people = counted * rows.get("count", 1) * rows.get("survey_weight", 1)
        weights = people.groupby(rows.subgroup).sum()[list(groups.groups)]
    for test in groups.names:
        mean, own = groups.adjusted[test], [groups[group][test].estimate for group in groups.groups]
        ends = own if weights is None else [np.average(own, weights=weights)]
        drew = any(map(_drew, answer.parts.values()))
        slack = 1e-6 + (0.25 if drew else 0.01) * (mean.high - mean.low)
        if not min(ends) - slack <= mean.estimate <= max(ends) + slack:
            yield f"{test} is {_shown(mean)}, for groups at {np.round(own, 4)}"


def pooled_value_is_of_the_groups(answer):
    """It lies within the groups' limits, and a new group is less certain than it is."""
    groups = answer.groups
    if not groups or len(groups._estimated(0)) < 3:
        return
    own = [groups[group][0] for group in groups._estimated(0)]
    try:
        found = recorded(groups.heterogeneity).value
    except ValueError as error:
        if all(0 < each.standard_error < np.inf and np.isfinite(each.estimate) for each in own):
            yield f"there is no heterogeneity: {error}"
        return
    pooled, (low, high) = found.pooled, found.prediction
    if not low <= pooled.low <= pooled.estimate <= pooled.high <= high:
        yield f"the pooled value is {_shown(pooled)}, and a new group's {low} to {high}"
    within = min(each.low for each in own) <= pooled.estimate <= max(each.high for each in own)
    if not within and all(each.low < each.high for each in own):
        yield f"the pooled value is {_shown(pooled)}, outside every group's limits"
    if not (found.tau >= 0 and 0 <= found.i_squared <= 1):
        yield f"tau is {found.tau}, and I-squared {found.i_squared}"


def meaningless_groups_change_little(answer):
    case = answer.case
    if case.subgroups != "meaningless" or not answer.population.meets_assumptions:
        return
    if case.measure in OPTIMISED or (
        case.measure.startswith("Threshold") and case.test in DISCRETE
    ):
        return
    if set(answer.groups.warnings) - set(answer.whole.warnings):
        return  # a group is too small for its model, and says so
    for test in answer.whole.names:
        mean, whole = answer.groups.adjusted[test], answer.whole[test]
        ours, theirs = answer.width(mean), answer.width(whole)
        shift = abs(answer.values(mean)[0] - answer.values(whole)[0])
        # A standard error from a few dozen clusters is itself rough, and a posterior's is less so.
        least = 0.7 if answer.whole.method.startswith("Posterior") else 0.45
        is_near = shift <= 0.6 * max(ours, theirs) + 0.01
        if not (is_near and least * theirs - 0.01 <= ours <= 2.5 * theirs + 0.02):
            yield f"{test} is {_shown(mean)} over the groups, and {_shown(whole)} in the whole"


# Special cases


def everybody_verified_is_empirical(answer):
    case, study = answer.case, answer.study
    if case.truth != "everybody" or case.estimator not in ("verification", "ordinal", "imperfect"):
        return
    plain = study.without("covariates", "prior", "truth")
    plain = replace(plain, kind=rm.EmpiricalROC, arguments=plain.arguments | {"y": "known"})
    theirs = answer.instead("empirical", plain)
    # The estimators may choose differently, and only EmpiricalROC holds the classes' sizes fixed.
    yield from answer.differences(answer.whole, theirs, slack=0.15)


def counts_are_repeated_rows(answer):
    rows = answer.study.rows
    long = replace(answer.study, rows=rows.loc[rows.index.repeat(rows["count"])])
    theirs = answer.instead("repeated rows", long.without("sample_weight"))
    yield from answer.differences(answer.whole, theirs)


def constant_weights_are_no_survey(answer):
    """A survey has Student's quantile, and never holds the classes' sizes fixed."""
    theirs = answer.instead("constant weights", answer.study.with_column("survey_weight", 7.0))
    yield from answer.differences(answer.whole, theirs, slack=0.2)


def clusters_of_one_are_no_clusters(answer):
    alone = answer.study.with_column("cluster", np.arange(len(answer.study.rows)))
    yield from answer.differences(answer.whole, answer.instead("clusters of one", alone))


def every_option_matters(answer):
    """Leave out one of the design's options, and the numbers, notes or warnings must change."""
    case, study = answer.case, answer.study
    options = ["sample_weight", "cluster", "survey_weight", "strata", "covariates", "prior"]
    given = [name for name in options if name in study.options or name in study.arguments]
    if case.truth == "everybody":
        conditional = case.estimator in ("imperfect", "semiparametric")
        idle = ["covariates", "prior"] if conditional else ["covariates"]
        given = [name for name in given if name not in idle]  # no class is left to predict
    if given and case.estimator not in QUICK:
        given = [given[answer.fit.seed % len(given)]]
    if not np.ptp(_numbers(answer.whole)[0]):
        return  # the measure is a constant, as is the middle class's rate by a yes/no test
    for name in given:
        theirs, ours = answer.instead(f"no {name}", study.without(name)), answer.whole
        same = np.array_equal(_numbers(ours), _numbers(theirs))
        if same and (ours.notes, ours.warnings) == (theirs.notes, theirs.warnings):
            yield f"{name} changes nothing"


# Reports


def _printed(text, interval):
    """Say whether one line of a table has the estimate and limits, to the digits that it shows."""
    wanted = (interval.estimate, interval.low, interval.high)
    for line in text.splitlines():
        shown = re.findall(r"(-?\d+\.(\d+))", line)
        shown += [(number, "") for number in re.findall(r"(?<![.\d])\d{3,}(?![.\d])", line)]
        if all(
            not 1e-3 < abs(value) < 1e3
            or any(abs(float(number) - value) <= 0.51 * 10.0 ** -len(d) for number, d in shown)
            for value in wanted
        ):
            return True
    return False


def tables_agree(answer):
    whole, groups = answer.whole, answer.groups
    frame, text = whole.to_frame(), str(whole)
    if not np.array_equal(frame[["estimate", "low", "high"]], _numbers(whole)):
        yield "the frame has other numbers"
    yield from (f"{row.name} is not printed" for row in whole if not _printed(text, row))
    if whole.method not in " ".join(text.split()):
        yield f"the table does not name {whole.method}"
    if not groups:
        return
    frame, text = groups.to_frame().set_index(["subgroup", "test"]), str(groups)
    own = {group: groups[group] for group in groups.groups}
    for title, result in (own | {"adjusted": groups.adjusted}).items():
        for test in result.names:
            row = result[test]
            if list(frame.loc[(title, test), ["estimate", "low", "high"]]) != [
                row.estimate,
                row.low,
                row.high,
            ]:
                yield f"{title}: the frame has other numbers for {test}"
            if not _printed(text, row):
                yield f"{title}: {test} is not printed"
    heading = text.splitlines()[0]
    if re.search(r"95% credible", heading) and any(
        "Posterior" not in r.method for r in own.values()
    ):
        yield f"the heading {heading!r} is not true of every group"


def _drawn(plot, result, intervals):
    ax = Figure().subplots()
    call = recorded(plot, result, ax=ax)
    yield from (f"the figure warns: {each}" for each in (*call.doubts, *call.others))
    places = np.concatenate([np.asarray(line.get_xdata(), float) for line in ax.lines])
    for row in intervals:
        for value in (row.estimate, row.low, row.high):
            if np.isfinite(value) and not np.isclose(places, value).any():
                yield f"the figure lacks {value:.4g} of {row.name}"


def figures_agree(answer):
    whole = answer.whole
    yield from _drawn(rm.plot.intervals, whole, [whole[test] for test in whole.names])
    if answer.groups:
        rows = [part[0] for name, part in answer.parts.items() if not isinstance(name, tuple)]
        yield from _drawn(rm.plot.subgroups, answer.groups, rows)


def summary_agrees(answer):
    whole, call = answer.whole, recorded(answer.model.summary, **answer.question)
    summary, columns = call.value, ["estimate", "low", "high"]
    yield from (f"a stray {other}" for other in call.others)
    if not np.array_equal(_numbers(summary.intervals), _numbers(whole)):
        yield "the summary has other numbers"
    if not np.array_equal(summary.to_frames()["intervals"][columns], whole.to_frame()[columns]):
        yield "the summary's frame has other numbers"
    text = " ".join(str(summary).split())
    reported = set(summary.to_frames()["measures"].measure)
    if answer.question.get("measure") is None and whole.measure not in reported:
        return  # a report on yes/no tests gives their rates, and not their AUC
    rows = [whole[0]] if whole.measure.startswith("Prevalence") else whole._printed_rows()
    if answer.question.get("measure") is None:  # nor has a yes/no test one among markers
        yes_no = positive_results(answer.model._fitted_model().study)
        rows = whole._only([j for j in range(len(whole.names)) if j not in yes_no])._printed_rows()
    for row in rows:
        if format_estimate(row) not in text and not _printed(str(summary), row):
            yield f"{row.name} is not printed"
    source = source_in_words(answer.model._fitted_model(), whole, whole._routes[0])
    for words in ("worst cases" if np.isnan(whole.estimates).all() else source, *whole.warnings):
        if "".join(words.split()) not in text.replace(" ", ""):
            yield f"the summary lacks {words!r}"
    used = re.match(r"\w+", whole.method)[0]
    if answer.case.strategy not in ("auto", used):
        yield f"{answer.case.strategy} was asked for, and the table names {whole.method}"
    if used not in AXES["strategy"] or not re.search(STRATEGIES[used].words, summary.methods):
        yield f"the paragraph does not name {whole.method}: {summary.methods}"
    if ("credible" in summary.methods) < ("credible" in str(whole).splitlines()[0]):
        yield "the table's intervals are credible ones, and the paragraph's are not"


OF_EVERY_CASE = [
    limits_are_ordered,
    limits_are_possible,
    truth_is_near,
    warnings_arrive,
    no_group_is_left_out,
    group_equals_its_own_fit,
    group_has_its_own_weights,
    mean_is_of_the_groups,
    pooled_value_is_of_the_groups,
    meaningless_groups_change_little,
    everybody_verified_is_empirical,
    tables_agree,
]
# Each with the cases to which it applies
COSTLY = {
    figures_agree: lambda case: True,
    summary_agrees: lambda case: True,
    counts_are_repeated_rows: lambda case: case.counts != "none",
    constant_weights_are_no_survey: lambda case: (
        case.survey == "none" and not rules_for(case._replace(survey="weights"))
    ),
    clusters_of_one_are_no_clusters: lambda case: case.clusters == case.counts == "none",
    every_option_matters: lambda case: True,
}
