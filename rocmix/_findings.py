"""What a check found in a fit or its input. Every estimator's checks report in this one way."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """What a check saw, and what to do about it. Only a doubtful one becomes a warning."""

    reason: str
    remedy: str
    grade: Literal["doubtful", "harmless"] = "doubtful"

    def __str__(self) -> str:
        return f"{self.reason} {self.remedy}"


def warnings_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Return the texts of the warnings, as results hold them."""
    return tuple(str(finding) for finding in findings if finding.grade == "doubtful")
