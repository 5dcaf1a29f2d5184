"""What `LatentClassROC` needs of the study, of `dependence` and of the prior."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._beliefs import Belief, Prior, beliefs_by, read_prior
from ...._checks import Array, check_limit
from ...._distributions import Levels
from ...._factors.coding import Coding
from ...._findings import Finding
from ...._study import UNVERIFIED, Study, find_label, find_test
from ...._study.names import find_columns
from ...._study.study import MOST_RATINGS
from .structure import Beliefs, Structure

_FORMS = ("auto", "none", "shared", "by-class")


def check_classes(
    declared: bool, panel: bool, n_classes: int, codes: Array, labels: Array
) -> tuple[Array, Array]:
    """Number the classes from 0, unless `classes` or `y` names them all."""
    if panel and (codes == UNVERIFIED).all():
        raise ValueError(
            "reference='panel' needs the panel's classes as y, but no subject has one. Pass y, or "
            "leave reference at 'exact'."
        )
    if len(labels) == n_classes:
        return codes, labels
    if not declared and (codes == UNVERIFIED).all():
        return codes, np.arange(n_classes)
    if panel and not declared and labels.tolist() == [0]:  # controls alone
        return codes, np.arange(n_classes)
    binary = "Only binary classification is supported. " if n_classes == 2 < len(labels) else ""
    classes = "class" if len(labels) == 1 else "classes"
    raise ValueError(
        f"{binary}n_classes is {n_classes}, but {'classes' if declared else 'y'} has {len(labels)} "
        f"{classes}: {labels.tolist()}. Change n_classes, or name "
        "them all in classes=[...]."
    )


def read_coding(study: Study, continuous: Any, prior: Prior) -> Coding:
    """Return each test's levels or bins. Refuse a test with too many levels, or too few."""
    if study.covariates.shape[1] > 1:
        raise ValueError("population must name one column. Join several into one first.")
    layout = study.layout
    columns = find_columns("continuous", continuous, layout.names)
    if others := [layout.names[j] for j in columns if j not in layout.tests]:
        raise ValueError(f"continuous names {others[0]!r}, which is not a test. Leave it out.")
    coding = _with_unseen_results(
        Coding.of(study, [layout.tests.index(j) for j in columns]), study, prior
    )
    for name, size, binned in zip(study.names, coding.n_levels, coding.continuous, strict=True):
        if size > MOST_RATINGS and not binned:
            raise ValueError(
                "".join(f"{finding} " for finding in study.findings)
                + f"Column {name!r} looks continuous, with {size} distinct values, and ratings may "
                f"have {MOST_RATINGS}. If it is a measurement, pass continuous=[{name!r}]. Counts "
                f"go in sample_weight, and herds or sites in population."
            )
        if size < 2 - study.verified.all():
            raise ValueError(
                f"Column {name!r} is constant or empty, so it says nothing of the class "
                f"(n_samples = {study.subjects.sum():g}). Leave it out, or for a yes/no test "
                "state its sensitivity and specificity in a prior."
            )
        if binned and size < 3:
            raise ValueError(
                f"Nearly all results of {name!r} take one or two values, which is too few for a "
                "curve. Leave it out of continuous, as a yes/no test or a rating."
            )
    return coding


def _with_unseen_results(coding: Coding, study: Study, prior: Prior) -> Coding:
    """Give both results to a yes/no test that had only one, if the prior says how it behaves.

    So too for one that was never positive, as happens in a rare disease, if two other tests vary.
    """
    find = partial(find_test, names=coding.names)
    layout = study.layout
    with_sensitivity = beliefs_by(prior, "sensitivity", find, range(study.n_tests))
    with_specificity = beliefs_by(prior, "specificity", find, range(study.n_tests))
    levels = list(coding.levels)
    stated = set(with_sensitivity) & set(with_specificity)
    others_vary = (coding.n_levels > 1).sum() > 1
    for j, test in enumerate(coding.levels):
        words = layout.categories[layout.tests[j]]
        results = (test.sign * test.values).tolist()
        if results not in ([0], [1]) or (words and len(words) != 2):
            continue
        if j in stated or (others_vary and results == [test.sign < 0]):
            levels[j] = Levels.of(np.arange(2.0), test.sign)
    return replace(coding, levels=tuple(levels))


def read_structure(
    study: Study, dependence: Any, prior: Any, continuous: Any = None, panel: bool = False
) -> Structure:
    """Return the stated structure. For "auto" that is independence, where the search begins."""
    prior = read_prior(prior, ["sensitivity", "specificity", "prevalence"], "LatentClassROC")
    coding = read_coding(study, continuous, prior)
    structure = Structure(
        coding, study.n_classes, beliefs=_read_priors(prior, coding, study), panel=panel
    )
    if isinstance(dependence, str) and dependence in _FORMS:
        form: Any = "none" if dependence == "auto" else dependence
        structure = replace(structure, form=form)
    else:
        pairs, linked = _read_pairs(dependence, coding)
        structure = replace(structure, form="pairs", pairs=pairs, linked=linked)
    check_limit("coefficients", structure.size, "Use fewer tests, ratings or populations.")
    return structure


def unused_prevalence_prior(structure: Structure) -> tuple[Finding, ...]:
    """Warn of a prior on the whole study's prevalence, in a fit that has one for each subgroup."""
    if not structure.beliefs.prevalence:
        return ()
    return (
        Finding(
            "The prior on the whole study's prevalence was not used, as only the differences "
            "between the subgroups identify this model.",
            "State it for each group, as in Prior(prevalence={group: ...}), or leave it out.",
        ),
    )


def _read_pairs(
    dependence: Any, coding: Coding
) -> tuple[tuple[tuple[int, int], ...], tuple[int, ...]]:
    """Return the pairs of yes/no tests, and any one other pair."""
    listed = isinstance(dependence, list | tuple) and len(dependence)
    if not listed or any(not isinstance(p, list | tuple) or len(p) != 2 for p in dependence):
        raise ValueError(
            f"dependence must be one of {', '.join(map(repr, _FORMS))}, or a list of pairs of "
            f"tests such as [('a', 'b')]; got {dependence!r}."
        )
    pairs = tuple((find_test(a, coding.names), find_test(b, coding.names)) for a, b in dependence)
    tests = [test for pair in pairs for test in pair]
    for test in tests:
        if tests.count(test) > 1:
            raise ValueError(
                f"dependence names {coding.names[test]!r} twice. Pairs must not overlap: for "
                "dependence among three or more tests use 'auto', 'shared' or 'by-class'."
            )
    others = [pair for pair in pairs if not coding.yes_no[list(pair)].all()]
    if len(others) > 1:
        raise ValueError(
            "Only one dependent pair may hold a rating or a continuous test, and the others need "
            "yes/no tests. Use dependence='auto'."
        )
    yes_no = tuple(pair for pair in pairs if pair not in others)
    return yes_no, others[0] if others else ()


def _read_priors(prior: Prior, coding: Coding, study: Study) -> Beliefs:
    find = partial(find_test, names=coding.names)
    by_test = {}
    for name in ("sensitivity", "specificity"):
        by_test[name] = beliefs_by(prior, name, find, np.flatnonzero(~coding.continuous).tolist())
        for test in by_test[name]:
            if not coding.yes_no[test]:
                raise ValueError(
                    f"A prior on {name} needs a yes/no test, and {coding.names[test]!r} has "
                    f"{coding.n_levels[test]} levels. Name the tests in a dict."
                )
    for test, sensitivity in by_test["sensitivity"].items():
        specificity = by_test["specificity"].get(test, Belief())
        if sensitivity.quantiles()[1] + specificity.quantiles()[1] <= 1:
            raise ValueError(
                f"The prior makes {coding.names[test]!r} no better than chance. Give the "
                "probabilities that it is right, and use direction='lower' if a low result means "
                "disease."
            )
    return Beliefs(
        by_test["sensitivity"],
        by_test["specificity"],
        _read_prevalence_priors(prior, coding, study),
    )


def _read_prevalence_priors(
    prior: Prior, coding: Coding, study: Study
) -> dict[tuple[int, int], Belief]:
    """Return the priors by (population, class).

    A dict's keys name populations if there are some and two classes, and otherwise classes.
    """
    populations = range(coding.n_populations)
    last = study.n_classes - 1
    if coding.populations and last == 1:
        find = partial(find_label, classes=coding.populations, what="population")
        return {(g, 1): b for g, b in beliefs_by(prior, "prevalence", find, populations).items()}
    find = partial(find_label, classes=study.classes.tolist())
    by_class = beliefs_by(prior, "prevalence", find, [last])
    if last > 1 and any(belief.exact is not None for belief in by_class.values()):
        raise ValueError(
            "With more than two classes a prevalence cannot be known exactly. Give a narrow range."
        )
    if last == 1 and len(by_class) > 1:
        raise ValueError("With two classes, give the prevalence of one: it fixes the other's.")
    return {(g, k): belief for g in populations for k, belief in by_class.items()}
