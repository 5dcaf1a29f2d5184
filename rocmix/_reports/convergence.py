"""R-hat and the effective draws of every quantity that a report gives from a posterior."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._inference.convergence import by_chain, effective_size, r_hat
from .._inference.run import ENOUGH
from .._intervals import IntervalResult
from .._tables import Block, Heading, Table

_MOST_LISTED = 6  # tests; with more, a measure's row gives its worst test
_MOST_COLUMNS = 3  # measures in one table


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
    n_tests = len(result.names)
    rows = [(j,) for j in range(n_tests)]
    of_no_test = result.measure.startswith("Prevalence")
    if of_no_test:
        rows = rows[:1]
    elif n_tests <= _MOST_LISTED:
        rows += result._pairs()  # type: ignore[arg-type]
    found = []
    for positions in rows:
        interval = result._at(*positions)
        draws, weights = interval._quantity.draws, interval._quantity.contrast
        if draws.chains is None or draws.replicates is None:
            continue
        used = weights != 0
        with np.errstate(all="ignore"):  # a ratio may be infinite
            values = by_chain(draws.replicates[:, used] @ weights[used, None], draws.chains)
            if len(values) < 4 or not np.ptp(np.nan_to_num(values)) > 1e-12:
                continue
            mixing = float(r_hat(values)[0]), float(effective_size(values)[0])
        name = "" if of_no_test else interval.name
        found.append(Diagnosis(result.measure, name, *mixing, values.shape[1], len(draws.chains)))
    return found


def convergence_blocks(results: Sequence[IntervalResult]) -> list[Block]:
    """Return the section on convergence. It is empty if no result is from a posterior."""
    found = _all_diagnoses(results)
    if not found:
        drawn = [each._draws.replicates for each in results if each._credible]
        if not drawn or drawn[0] is None or any(r._draws.chains is not None for r in results):
            return []
        return [f"The {len(drawn[0])} posterior draws were independent, so no chain had to mix."]

    by_measure: dict[str, dict[str, Diagnosis]] = {}
    for each in found:
        by_measure.setdefault(each.measure, {})[each.row] = each
    compact = max(len(result.names) for result in results) > _MOST_LISTED
    single = {m: own for m, own in by_measure.items() if compact or "" in own}
    wide = [measure for measure in by_measure if measure not in single]

    blocks: list[Block] = [Heading("Convergence: R-hat (effective draws)")]
    if single:
        rows = [[measure, _worst(list(own.values()))] for measure, own in single.items()]
        blocks.append(Table(["Quantity", "Worst of the tests" if compact else "R-hat"], rows))
    for start in range(0, len(wide), _MOST_COLUMNS):
        columns = [by_measure[measure] for measure in wide[start : start + _MOST_COLUMNS]]
        names = dict.fromkeys(name for own in sorted(columns, key=len)[::-1] for name in own)
        rows = [[n, *(_worst([own[n]]) if n in own else "" for own in columns)] for n in names]
        blocks += [""] * (len(blocks) > 1)
        blocks.append(Table(["Test", *wide[start : start + _MOST_COLUMNS]], rows))
    first = found[0]
    # Between-chain variance is Var / (effective draws in half a chain), even in a perfect run.
    expected = np.sqrt(1 + 2 * first.n_chains / ENOUGH)
    blocks.append(
        "These are the rank-normalized split R-hat and the bulk effective sample size (Vehtari et "
        f"al. 2021), from {first.n_draws} draws in {first.n_chains} chains. Look for {ENOUGH} "
        "effective draws or more. The usual limit of 1.01 for R-hat is meant for a few long "
        f"chains: {first.n_chains} chains that agree, with {ENOUGH} effective draws in all, give "
        f"about {expected:.2f}."
    )
    return blocks


def convergence_sentence(results: Sequence[IntervalResult]) -> str:
    """Return the methods paragraph's sentence, or "" if no result is from chains."""
    found = _all_diagnoses(results)
    if not found:
        return ""
    return (
        f"In {found[0].n_draws} draws from {found[0].n_chains} chains, the largest R-hat of a "
        f"reported quantity was {max(each.r_hat for each in found):.2f}, and the least effective "
        f"sample size was {min(each.effective for each in found):.0f} (Vehtari et al. 2021)."
    )


def _all_diagnoses(results: Sequence[IntervalResult]) -> list[Diagnosis]:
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
    return found


def _worst(found: Sequence[Diagnosis]) -> str:
    return f"{max(d.r_hat for d in found):.2f} ({min(d.effective for d in found):.0f})"
