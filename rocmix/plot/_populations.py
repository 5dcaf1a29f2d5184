"""The forest plot of the populations' prevalences."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._intervals.formats import format_estimate
from .._models.latent.latent_class.tables import PopulationResult
from ._style import COLUMN, PAGE, REFERENCE, colour, head_rows, literal, single, texts_beside

_MOST_NAMED = 40  # populations, which fill a page
_ROW = 0.18  # inches


def population_forest(result: PopulationResult, ax: Any) -> Any:
    """Draw each population's prevalence, and the overall one as a diamond and a dotted line."""
    rows = list(result.prevalence.values())
    named = len(rows) <= _MOST_NAMED
    ax = single(ax, (PAGE, 1 + _ROW * len(rows)) if named else (COLUMN, 3.5))
    overall = result.overall
    ax.axvline(overall.estimate, **REFERENCE)
    if not named:
        rows.sort(key=lambda row: (row.estimate, row.high))
    places = np.arange(len(rows)) if named else np.linspace(0, _MOST_NAMED, len(rows))
    last = places[-1] + (1 if named else 3)
    width = 1.4 if named else 0.5
    ax.hlines(places, [r.low for r in rows], [r.high for r in rows], colour(0), linewidth=width)
    ax.plot([row.estimate for row in rows], places, "o", color=colour(0), markersize=3 * width)
    ax.hlines(last, overall.low, overall.high, "black", linewidth=1.4)
    ax.plot(overall.estimate, last, "D", color="black", markersize=4.5)
    ax.set_xlabel(f"Prevalence, with {100 * overall.confidence_level:g}% credible interval")
    if not named:
        ax.set_yticks([last], ["Overall"])
        ax.set(ylabel=f"{len(rows)} populations, in order of prevalence", ylim=(last + 2, -1))
        return ax

    ax.set_yticks([*places, last], [*(literal(name, 4) for name in result.prevalence), "Overall"])
    head_rows(ax, "Population", len(rows) + 1)
    texts = [format_estimate(row) for row in (*rows, overall)]
    texts_beside(ax, texts, "Prevalence")
    if result.chance_free:
        free = [f"{p:.2f}" for p in result.chance_free.values()]
        texts_beside(ax, free, "Probability\nfree of disease", max(map(len, texts)))
    return ax
