"""Discrepant analysis: only the subjects on whom two results disagree were verified."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._findings import Finding
from .._intervals.formats import listed
from .._study import UNVERIFIED, Study

# Verified subjects, none of them concordant, that show the design. Both are conventions.
_FEWEST_WITH_LABEL = 9
_FEWEST = 20  # without a label there are more pairs to try


class Concordant(NamedTuple):
    """The subjects whom a discrepant analysis left out."""

    rows: Array  # (rows,) flags
    results: str  # what agrees in them


def concordant(study: Study) -> Concordant | None:
    """Find results that agree in no verified subject, though they do in most of the others."""
    verified = study.verified
    fewest = _FEWEST if study.fallible is None else _FEWEST_WITH_LABEL
    if study.n_classes != 2 or verified.all() or study.subjects[verified].sum() < fewest:
        return None
    others = study.subjects * ~verified
    if study.fallible is not None:
        others = others * (study.fallible != UNVERIFIED)
    for found in _agreements(study):
        if not found.rows[verified].any() and others @ found.rows > max(others.sum() / 2, fewest):
            return found
    return None


def _agreements(study: Study) -> Iterator[Concordant]:
    """Pair each test with the label and with each yes/no column. Then take all yes/no results.

    A test agrees with a "no" if it is below the results of all the verified who have a "no", and
    likewise for a "yes".
    """
    results = (study.tests * study.signs).T
    names = [repr(study.layout.names[j]) for j in study.layout.columns]
    calls = {} if study.fallible is None else {"the label": study.fallible}
    for name, own in zip(names, [*results, *study.covariates.T], strict=True):
        low, high = np.fmin.reduce(own), np.fmax.reduce(own)
        if low < high and not ((low < own) & (own < high)).any():
            calls[name] = np.select([own == low, own == high], [0, 1], UNVERIFIED)

    for name, call in calls.items():
        no, yes = (results[:, study.verified & (call == each)] for each in (0, 1))
        if no.size and yes.size:
            lowest, highest = np.fmin.reduce(no, axis=1), np.fmax.reduce(yes, axis=1)
            for j in np.flatnonzero(highest < lowest):
                rows = np.where(call == 0, results[j] < lowest[j], results[j] > highest[j])
                pair = [names[j], name]
                if name in names[:j]:
                    pair.reverse()
                yield Concordant(rows & (call != UNVERIFIED), " and ".join(pair))

    together = [name for name in (*names[: study.n_tests], "the label") if name in calls]
    if len(together) > 1:
        own = np.array([calls[name] for name in together])
        rows = (own == 0).all(axis=0) | (own == 1).all(axis=0)
        yield Concordant(rows, listed(together))


def discrepant_findings(study: Study, consequence: str = "") -> tuple[Finding, ...]:
    """Name the design, if it is that. `consequence` is a sentence on what the model does then."""
    if (found := concordant(study)) is None:
        return ()
    return (
        Finding(
            f"Only subjects on whom {found.results} disagree were verified, and none of the "
            f"{study.subjects[found.rows].sum():.12g} on whom they agree. That is discrepant "
            "analysis, whose bias flatters a test: errors that they share are never found. "
            f"{consequence}".strip(),
            "Verify a random sample of those on whom they agree.",
        ),
    )
