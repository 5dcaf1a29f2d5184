"""R-hat and the effective draws of every quantity that a report gives from a posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._inference.convergence import by_chain, effective_size, r_hat
from .._inference.run import ENOUGH
from .._intervals import IntervalResult
from .._intervals.printing import MOST_COMPARED
from .._tables import Block, Heading, Table
from .estimates import MEASURED, Reported, results_of, shown

ROUGH = "The limits are rough"  # opens a note that a summary moves among its warnings

# What each model reports, by the heading of its column.
Models = Mapping[str, Sequence[Reported]]

# Further results, by the name of the one row that gives the worst of them.
Pooled = Mapping[str, Sequence[IntervalResult]]


class Diagnosis(NamedTuple):
    """How well the chains mixed for one reported quantity."""

    row: str  # a test or a difference, or "" for what belongs to no test, such as a prevalence
    r_hat: float
    effective: float
    n_chains: int
    n_draws: int


Column = dict[tuple[str, str], list[Diagnosis]]  # by measure and test


class ReportedMixing(NamedTuple):
    """How well the chains mixed for all that a report gives."""

    columns: dict[str, Column]  # of the models that have any chains
    results: list[IntervalResult]  # of the first model

    @property
    def found(self) -> list[Diagnosis]:
        return [each for column in self.columns.values() for own in column.values() for each in own]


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
        found.append(Diagnosis(name, *mixing, values.shape[1], len(draws.chains)))
    return found


def diagnose(models: Models, pooled: Pooled) -> ReportedMixing:
    """The pooled results are the first model's."""
    columns = {title: _column(reported) for title, reported in models.items()}
    first = next(iter(models))
    for name, members in pooled.items():
        columns[first] |= _worst_of(name, [found for each in members for found in diagnoses(each)])
    with_chains = {title: column for title, column in columns.items() if column}
    return ReportedMixing(with_chains, results_of(_with_draws(models[first])))


def convergence_blocks(mixing: ReportedMixing) -> list[Block]:
    """Return the section on convergence. It is empty if no result is from a posterior."""
    columns, results = mixing
    found = mixing.found
    if not found:
        drawn = [each._draws.replicates for each in results if each._credible]
        if not drawn or drawn[0] is None or any(r._draws.chains is not None for r in results):
            return []
        return [f"The {len(drawn[0])} posterior draws were independent, so no chain had to mix."]

    keys = dict.fromkeys(key for column in columns.values() for key in column)
    rows = [
        [*key, *(_worst(column[key]) if key in column else "" for column in columns.values())]
        for key in keys
    ]
    blocks: list[Block] = [
        Heading("Convergence: R-hat (effective draws)"),
        Table(["Measure", "Test", *columns], rows, n_left=2),
    ]
    if n_short := sum(round(each.effective) < ENOUGH for each in found):
        blocks.append(
            f"{ROUGH} for {n_short} of the reported quantities, with fewer than {ENOUGH} effective "
            "draws. Ask for a longer run, such as method=Posterior(10_000)."
        )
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


def convergence_sentence(mixing: ReportedMixing) -> str:
    """Return the methods paragraph's sentence, or "" if no result is from chains.

    It follows the sentence on the intervals, which gives the numbers of draws and chains.
    """
    found = mixing.found
    if not found:
        return ""
    return (
        "Over the reported quantities, the largest R-hat was "
        f"{max(each.r_hat for each in found):.2f}, and the smallest effective sample size was "
        f"{min(each.effective for each in found):.0f} (Vehtari et al. 2021)."
    )


def _with_draws(reported: Sequence[Reported]) -> list[Reported]:
    return [each for each in shown(reported, *MEASURED, "cut-off") if each.result]


def _column(reported: Sequence[Reported]) -> Column:
    """Diagnose only the tests and differences that the report gives."""
    column: Column = {}
    for each in _with_draws(reported):
        assert each.result is not None
        printed = {*each.singles(), *(each.differences() if each.is_main else ())}
        found = [own for own in diagnoses(each.result) if own.row in printed]
        if len(each.tests) > MOST_COMPARED and not each.is_share:
            column |= _worst_of(each.name, found)
        else:
            column |= {(each.name, own.row): [own] for own in found}
    return column


def _worst_of(name: str, found: list[Diagnosis]) -> Column:
    return {(name, f"the worst of {len(found)}" if found[1:] else ""): found} if found else {}


def _worst(found: Sequence[Diagnosis]) -> str:
    return f"{max(d.r_hat for d in found):.2f} ({min(d.effective for d in found):.0f})"
