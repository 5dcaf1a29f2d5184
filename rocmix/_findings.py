"""What a check found."""

from __future__ import annotations

from typing import Literal, NamedTuple

Grade = Literal["supported", "plausible", "doubtful"]


class Finding(NamedTuple):
    """What a check saw, what to do about it, and whether it puts the answer in doubt."""

    reason: str
    advice: str
    doubt: bool = True

    def __str__(self) -> str:
        return f"{self.reason} {self.advice}"
