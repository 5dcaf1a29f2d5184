"""How a result prints: its table, and the notes under it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._tables import Block, Heading, Table, format_pvalue
from .formats import format_numbers, format_optional

if TYPE_CHECKING:
    from .result import IntervalResult


def table_blocks(result: IntervalResult) -> list[Block]:
    where = f" for {result._subgroup}," if result._subgroup else ""
    title = f"{result.measure}{where} with {result._kind}s: {result._name_of(result._strategy)}"
    p = "Tail" if result._credible else "p"
    if result.replicates is not None:
        title += f", {len(result.replicates)} replicates"
    title += f", {result.n_failed} failed" if result.n_failed else ""
    records, pairs = result._records(), result._pairs()
    columns = {p: "pvalue"} if result._tests_chance or pairs else {}
    if len(pairs) > 1 and result._family == 1:
        columns[f"Holm {p.lower()}"] = "adjusted_pvalue"
    rows = [
        [*format_numbers(record), *(format_optional(record[key]) for key in columns.values())]
        for record in records
    ]
    blocks: list[Block] = [
        Heading(title),
        Table(["Test", "Estimate", "SE", "Interval", *columns], rows),
    ]
    nulls = [f"{result._chance:.3g} for a test"] if result._tests_chance else []
    nulls += ["0 for a difference"] if pairs else []
    if nulls and result._credible:
        blocks.append(
            f"Tail is twice the posterior probability beyond {' and '.join(nulls)}. It is not "
            "a frequentist p-value."
        )
    elif nulls:
        blocks.append(f"p is two-sided, against {' and '.join(nulls)}.")
    blocks += [result._why_no_pvalue] if result._why_no_pvalue else []
    if len(pairs) > 1:
        joint = result.joint_test()
        blocks.append(
            f"All tests equal: chi-square {joint.statistic:.2f} on {joint.df} degrees of "
            f"freedom, {p.lower()} {format_pvalue(joint.pvalue)}."
        )
    if result._family != 1:
        blocks.append(f"The limits of all {len(rows)} rows hold together, as do their tests.")
    blocks += result.notes
    if result._credible:
        error = np.nanmax([row.monte_carlo_error() for row in result])
        blocks.append(f"The Monte Carlo error of a limit is at most {error:.1g}.")
    return blocks


def route_notes(result: IntervalResult) -> Iterator[str]:
    for route, (strategy, _) in enumerate(result._milder, start=1):
        yield (
            f"Further from the edge, and so by {result._name_of(strategy)}, with a p-value: "
            f"{result._tests_by(route)}. A difference takes the more cautious method of the two."
        )


def effect_note(result: IntervalResult) -> Iterator[str]:
    if result._draws.effects is None:
        return
    used = np.maximum(result._draws.effects, result._draws.tempered)
    own = np.flatnonzero(np.array(result._taken) == 0)
    used = used[own] if result._comparable else np.diag(used)[own]
    least, most = f"{used.min():.2f}", f"{used.max():.2f}"
    if least == most:
        yield f"The limits allow for a design effect of {most}."
    else:
        yield f"Each interval allows for its own design effect, from {least} to {most}."


def width_warning(result: IntervalResult, exempt: Sequence[int]) -> tuple[str, ...]:
    unit = float(np.isfinite(result._bounds[0]))
    singles = (result._at(j) for j in range(len(result.names)) if j not in exempt)
    flat = [i for i in singles if i.high - i.low <= 1e-12 * max(abs(i.low), unit)]
    if not flat:
        return ()
    cause = "every resample, as when classes are perfectly separated or a test is constant"
    replicates = (each._quantity.replicates for each in flat)
    if any(own is not None and np.ptp(own) > 1e-9 * np.abs(own).max() for own in replicates):
        cause = "nearly every resample, as when a test has few distinct values"
    return (
        f"The interval of {', '.join(repr(each.name) for each in flat)} has no width, and its "
        f"p-value no meaning. The estimate is the same in {cause}. That is not certainty: "
        "report it without limits.",
    )
