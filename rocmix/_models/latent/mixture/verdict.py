"""From what the checks found to one grade."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from ...._findings import Finding

Grade = Literal["supported", "plausible", "doubtful"]

_AGREED = Finding(
    "An estimate from the same labels that assumes no shape agrees with the mixture.",
    "Report the interval.",
    "harmless",
)
_UNCHECKED = Finding(
    "No check puts the answer in doubt, but nothing shows that the classes are the disease.",
    "Report the coarsened interval of summary() too, and check the classes against any known "
    "controls or cases.",
    "harmless",
)


def grade(findings: Sequence[Finding], agreed: bool) -> tuple[Grade, Finding]:
    """Return the grade and its main reason. The findings come gravest first."""
    for finding in findings:
        if finding.grade == "doubtful":
            return "doubtful", finding
    return ("supported", _AGREED) if agreed else ("plausible", _UNCHECKED)
