"""The cases do cover. This is proved by a plain search, which shares no code with their making."""

from itertools import combinations, product

import pytest

from .axes import AXES
from .covering import cases
from .refusals import REFUSED, UNSUITED, rules_for

STRENGTHS = [2, pytest.param(3, marks=pytest.mark.slow)]


def combinations_in(chosen, strength):
    return {part for case in chosen for part in combinations(case._asdict().items(), strength)}


def every_combination(strength):
    for axes in combinations(AXES, strength):
        for values in product(*(AXES[axis] for axis in axes)):
            yield tuple(zip(axes, values, strict=True))


def can_avoid(rules, fixed):
    """Say whether the other axes can be given values for which none of the rules holds."""
    rules = [r for r in rules if all(fixed[k] in v for k, v in r.where.items() if k in fixed)]
    if not rules:
        return True
    open_axes = min(([axis for axis in r.where if axis not in fixed] for r in rules), key=len)
    if not open_axes:
        return False
    return any(can_avoid(rules, fixed | {open_axes[0]: value}) for value in AXES[open_axes[0]])


@pytest.mark.parametrize("rules", [REFUSED, REFUSED + UNSUITED], ids=["allowed", "suited"])
@pytest.mark.parametrize("strength", STRENGTHS)
def test_whatever_can_run_is_in_a_case_that_runs(strength, rules):
    running = [case for case in cases(strength) if not rules_for(case, rules)]
    covered = combinations_in(running, strength)
    for part in every_combination(strength):
        assert (part in covered) == can_avoid(rules, dict(part)), part


@pytest.mark.parametrize("strength", STRENGTHS)
def test_whatever_cannot_run_is_seen_to_be_refused(strength):
    """A triple needs no case of its own if one of its pairs is refused."""
    seen = combinations_in(cases(strength), strength)
    pairs = combinations_in(cases(strength), 2)
    for part in set(every_combination(strength)) - seen:
        refused = [pair for pair in combinations(part, 2) if not can_avoid(REFUSED, dict(pair))]
        assert pairs.intersection(refused), part


def test_every_rule_is_tried():
    for rule in REFUSED:
        assert any(map(rule.holds, cases(2))), rule.words


def test_the_cases_are_seeded():
    assert cases.__wrapped__(2) == cases(2)
