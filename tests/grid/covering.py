"""Seeded cases that hold every pair, or every triple, of values, in few fits.

A combination that can run is put in a case that runs. One that cannot, though its parts can, is
put in a case that breaks few rules, of a design that is fitted anyway if there is one.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

from .axes import AXES, DESIGN_AXES, QUICK, Case
from .refusals import REFUSED, UNSUITED, Rule

SHAPE = tuple(map(len, AXES.values()))
N_DESIGN = len(DESIGN_AXES)
N_TRIES = 12  # designs compared, when one more is needed
FIT_COST = 12  # of a new design with its further fits, against that of one more interval
LAST_RESORT = [Rule("", estimator="latent class", strategy="EMNB")]  # every resample starts anew


@cache
def cases(strength, seed=0):
    """Return the cases, sorted so that those of one design are together."""
    rng, rows = np.random.default_rng(seed), []
    broken, unsuited = _count(REFUSED), _count(UNSUITED) > 0
    covered = np.zeros(_starts(strength)[-1], bool)
    suited = (broken == 0) & ~unsuited
    for allowed in (suited & (_count(LAST_RESORT) == 0), suited, broken == 0):
        rows += _cover(allowed, strength, covered, rng)
    rows += _refused(broken, strength, rows, rng)
    return [_case(row) for row in sorted(set(map(tuple, rows)))]


def by_design(chosen):
    grouped = {}
    for case in chosen:
        grouped.setdefault(case.design, []).append(case)
    return grouped


def _case(row):
    return Case(*(values[i] for values, i in zip(AXES.values(), row, strict=True)))


def _count(rules):
    """Return the number of rules that hold, with a dimension for each axis."""
    total = np.zeros(SHAPE, np.int8)
    for rule in rules:
        flags = [[v in rule.where[k] for v in AXES[k]] if k in rule.where else [True] for k in AXES]
        holds = np.ones((), bool)
        for own in flags:
            holds = np.logical_and.outer(holds, own)
        total += holds
    return total


def _subsets(strength):
    return list(combinations(range(len(SHAPE)), strength))


@cache
def _starts(strength):
    """Return where each subset of axes starts, when all combinations are numbered in one run."""
    return np.cumsum([0, *(np.prod([SHAPE[a] for a in axes]) for axes in _subsets(strength))])


def _numbers(rows, strength):
    """Return the (rows, subsets) numbers of the combinations in rows, which may be of designs."""
    columns = [
        start + np.ravel_multi_index(rows[:, axes].T, [SHAPE[a] for a in axes])
        for axes, start in zip(_subsets(strength), _starts(strength), strict=False)
        if max(axes) < rows.shape[1]
    ]
    return np.array(columns, np.int32).T


def _projector(allowed):
    """Return a function that flags which values of some axes occur together in an allowed case."""

    @cache
    def onto(axes):
        if len(axes) == len(SHAPE):
            return allowed
        extra = max(set(range(len(SHAPE))) - set(axes))
        wider = tuple(sorted([*axes, extra]))
        return onto(wider).any(axis=wider.index(extra))

    return onto


def _combination(number, strength):
    """Return the axes and the values of a numbered combination."""
    position = np.searchsorted(_starts(strength), number, side="right") - 1
    axes = _subsets(strength)[position]
    return axes, np.unravel_index(number - _starts(strength)[position], [SHAPE[a] for a in axes])


def _at(axes, values):
    """Return the index that keeps every dimension, and fixes these."""
    fixed = dict(zip(axes, values, strict=True))
    return tuple(
        slice(fixed[a], fixed[a] + 1) if a in fixed else slice(None) for a in range(len(SHAPE))
    )


def _pick(flags, axes, values, rng, size=1):
    """Return random rows among those flagged, which are a slice `_at` these values."""
    rows = np.column_stack(np.unravel_index(rng.choice(np.flatnonzero(flags), size), flags.shape))
    rows[:, list(axes)] = values
    return rows


def _cover(allowed, strength, covered, rng):
    """Return allowed rows that hold whatever such rows can, and mark it as covered."""
    onto = _projector(allowed)
    wanted = np.concatenate([onto(axes).ravel() for axes in _subsets(strength)]) & ~covered

    def cases_of(design):
        questions = np.argwhere(allowed[tuple(design)])
        return np.hstack([np.tile(design, (len(questions), 1)), questions])

    designs = np.argwhere(allowed.any(axis=tuple(range(N_DESIGN, len(SHAPE)))))
    candidates = [cases_of(design) for design in _greedy(designs, strength, wanted, rng)]
    lacking = wanted.copy()
    if candidates:
        lacking[_numbers(np.vstack(candidates), strength)] = False
    while lacking.any():
        axes, values = _combination(rng.choice(np.flatnonzero(lacking)), strength)
        rows = _pick(allowed[_at(axes, values)], axes, values, rng, N_TRIES)
        tried = [cases_of(row[:N_DESIGN]) for row in rows]
        gains = [lacking[np.unique(_numbers(own, strength))].sum() for own in tried]
        candidates.append(tried[np.argmax(gains / _costs(rows[:, :N_DESIGN]))])
        lacking[_numbers(candidates[-1], strength)] = False
    covered |= wanted
    return _greedy(np.vstack(candidates), strength, wanted, rng) if candidates else []


def _greedy(rows, strength, wanted, rng):
    """Take the row that adds the most wanted combinations for its cost, until none adds any."""
    rows, wanted = rng.permutation(rows), wanted.copy()
    numbers = _numbers(rows, strength)
    starts = numbers.shape[1] * np.arange(len(rows) + 1)
    holders = sparse.csr_array(
        (np.ones(numbers.size, bool), numbers.ravel(), starts), (len(rows), len(wanted))
    ).tocsc()
    gains, costs, taken = wanted[numbers].sum(axis=1), _costs(rows), []
    design = np.ravel_multi_index(rows[:, :N_DESIGN].T, SHAPE[:N_DESIGN])
    fit_costs = FIT_COST * _costs(rows[:, :N_DESIGN])
    while gains.any():
        best = np.argmax(gains / (costs + fit_costs))
        taken.append(rows[best])
        fit_costs[design == design[best]] = 0
        new = numbers[best][wanted[numbers[best]]]
        wanted[new] = False
        gains -= np.bincount(holders[:, new].indices, minlength=len(rows))
    return taken


def _costs(rows):
    """Return rough relative times, which steer the choice and never what is covered."""

    def among(axis, values):
        return np.isin(AXES[axis], values)[rows[:, list(AXES).index(axis)]]

    costs = np.where(among("estimator", QUICK), 1, np.where(among("subgroups", "none"), 4, 12))
    heavy = among("estimator", ["semiparametric", "imperfect", "latent class"])
    costs = costs * np.where(heavy & ~among("classes", [2]), 2, 1)
    costs = costs * np.where(heavy & ~among("prior", ["none"]), 2, 1)
    scored = among("estimator", ["latent class"]) & among("test", ["continuous", "probability"])
    costs = costs * np.where(scored & ~among("subgroups", ["none"]), 3, 1)
    if rows.shape[1] > N_DESIGN:
        costs = costs * np.where(among("strategy", ["auto", "Posterior"]), 3, 1)
    return costs


def _refused(broken, strength, running, rng):
    """Return a row for each combination that cannot run though its parts can, and for each rule."""
    onto, rows = _projector(broken == 0), []
    fitted = np.zeros(SHAPE[:N_DESIGN], bool)
    fitted[tuple(np.array(running)[:, :N_DESIGN].T)] = True
    fitted = fitted.reshape(SHAPE[:N_DESIGN] + (1,) * (len(SHAPE) - N_DESIGN))

    def add(axes, values):
        index = _at(axes, values)
        penalty = broken[index] + np.int8(len(REFUSED)) * ~fitted[index[:N_DESIGN]]
        rows.extend(_pick(penalty == penalty.min(), axes, values, rng))

    for size in range(2, strength + 1):
        for axes in _subsets(size):
            refused = ~onto(axes)
            for i in range(size):
                refused &= np.expand_dims(onto(axes[:i] + axes[i + 1 :]), i)
            for values in np.argwhere(refused):
                add(axes, values)
    for rule in REFUSED:
        if not any(rule.holds(_case(row)) for row in rows):
            axes = [list(AXES).index(axis) for axis in rule.where]
            add(axes, [AXES[axis].index(values[0]) for axis, values in rule.where.items()])
    return rows
