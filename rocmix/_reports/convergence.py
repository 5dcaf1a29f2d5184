"""R-hat and the effective draws of every quantity that a report gives from a posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._inference.convergence import by_chain, effective_size, r_hat
from .._inference.run import ENOUGH
from .._intervals import IntervalResult
from .._intervals.result import MOST_COMPARED
from .._tables import Block, Heading, Table

_WIDTH = 58  # characters for the measures' columns in one table

# Further results, by the name of the one row that gives the worst of them.
Pooled = Mapping[str, Sequence[IntervalResult]]


class Diagnosis(NamedTuple):
    """How well the chains mixed for one reported quantity."""

    measure: str
    row: str  # a test or a difference, or "" for what belongs to no test, such as a prevalence
    r_hat: float
    effective: float
    n_chains: int
    n_draws: int


def diagnoses(result: IntervalResult) -> list[Diagnosis]:
    """Diagnose each row that comes from chains, and is not the same in every draw."""
    names = result.names
    unit = np.eye(len(names))
    rows = dict(zip(names, unit, strict=True))
    if result.measure.startswith("Prevalence"):
        rows = {"": unit[0]}
    elif len(names) <= MOST_COMPARED:
        rows |= {f"{names[a]} - {names[b]}": unit[a] - unit[b] for a, b in result._pairs()}
    found = []
    for name, row in rows.items():
        whole, weights = result._at_root(row)
        used = np.flatnonzero(weights)
        draws = whole._route_of(used).draws
        if draws.chains is None or draws.replicates is None:
            continue
        with np.errstate(all="ignore"):  # a ratio may be infinite
            values = by_chain(draws.replicates[:, used] @ weights[used, None], draws.chains)
            if len(values) < 4 or not np.ptp(np.nan_to_num(values)) > 1e-12:
                continue
            mixing = float(r_hat(values)[0]), float(effective_size(values)[0])
        found.append(Diagnosis(result.measure, name, *mixing, values.shape[1], len(draws.chains)))
    return found


def convergence_blocks(
    results: Sequence[IntervalResult], pooled: Pooled | None = None
) -> list[Block]:
    """Return the section on convergence. It is empty if no result is from a posterior."""
    found = _all_diagnoses(results, pooled or {})
    if not found:
        drawn = [each._draws.replicates for each in results if each._credible]
        if not drawn or drawn[0] is None or any(r._draws.chains is not None for r in results):
            return []
        return [f"The {len(drawn[0])} posterior draws were independent, so no chain had to mix."]

    by_measure: dict[str, list[Diagnosis]] = {}
    for each in found:
        by_measure.setdefault(each.measure, []).append(each)
    compact = max(len(result.names) for result in results) > MOST_COMPARED
    single = {m: own for m, own in by_measure.items() if compact or not own[0].row}
    wide = [measure for measure in by_measure if measure not in single]

    blocks: list[Block] = [Heading("Convergence: R-hat (effective draws)")]
    for measures in _side_by_side(wide):
        columns = [{d.row: _worst([d]) for d in by_measure[measure]} for measure in measures]
        names = dict.fromkeys(name for own in sorted(columns, key=len)[::-1] for name in own)
        rows = [[name, *(own.get(name, "") for own in columns)] for name in names]
        blocks += [Table(["Test", *measures], rows), ""]
    if single:
        rows = [
            [measure + (f", the worst of {len(own)}" if own[1:] else ""), _worst(own)]
            for measure, own in single.items()
        ]
        blocks += [Table(["Quantity", "R-hat (effective draws)"], rows), ""]
    blocks.pop()
    first = found[0]
    # Between-chain variance is Var / (effective draws in half a chain), even in a perfect run.
    expected = np.sqrt(1 + 2 * first.n_chains / ENOUGH)
    blocks.append(
        "These are the rank-normalized split R-hat and the bulk effective sample size (Vehtari et "
        f"al. 2021), from {first.n_draws} draws in {first.n_chains} chains. Look for {ENOUGH} "
        "effective draws or more. The usual limit of 1.01 for R-hat is meant for a few long "
        f"chains: {first.n_chains} chains that agree, with {ENOUGH} effective draws in all, give "
        f"about {expected:.2f}."
        + " Effective draws exceed the draws where neighbouring draws are negatively correlated."
        * any(each.effective > each.n_draws for each in found)
    )
    return blocks


def convergence_sentence(results: Sequence[IntervalResult], pooled: Pooled | None = None) -> str:
    """Return the methods paragraph's sentence, or "" if no result is from chains.

    It follows the sentence on the intervals, which gives the numbers of draws and chains.
    """
    found = _all_diagnoses(results, pooled or {})
    if not found:
        return ""
    return (
        "Over the reported quantities, the largest R-hat was "
        f"{max(each.r_hat for each in found):.2f}, and the smallest effective sample size was "
        f"{min(each.effective for each in found):.0f} (Vehtari et al. 2021)."
    )


def _all_diagnoses(results: Sequence[IntervalResult], pooled: Pooled) -> list[Diagnosis]:
    """A measure that comes again by another method, such as a coarsened one, is named by it."""
    found: list[Diagnosis] = []
    seen: set[str] = set()
    for result in results:
        name = result.measure
        if result._subgroup:
            name += f" for {result._subgroup}"
        for detail in (result._conditions, result.method, "second model"):
            if name in seen and detail:
                name = f"{result.measure}, {detail}"
        seen.add(name)
        found += [each._replace(measure=name) for each in diagnoses(result)]
    for name, members in pooled.items():
        found += [d._replace(measure=name, row="") for each in members for d in diagnoses(each)]
    return found


def _side_by_side(measures: Sequence[str]) -> list[list[str]]:
    """Share the measures out among tables that fit the page."""
    tables: list[list[str]] = []
    for measure in measures:
        if not tables or sum(max(len(m), 11) + 2 for m in (*tables[-1], measure)) > _WIDTH:
            tables.append([])
        tables[-1].append(measure)
    return tables


def _worst(found: Sequence[Diagnosis]) -> str:
    return f"{max(d.r_hat for d in found):.2f} ({min(d.effective for d in found):.0f})"
