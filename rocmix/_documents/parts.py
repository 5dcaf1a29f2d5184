"""What the two renderers take: a report's blocks, with its figures drawn."""

from __future__ import annotations

from typing import NamedTuple

from .._tables import Answer, Equations, Flow, Heading, Table


class Picture(NamedTuple):
    caption: str  # with its number
    image: bytes  # SVG for a page, PNG for Word


Part = Table | Heading | Equations | Answer | Flow | Picture | str
