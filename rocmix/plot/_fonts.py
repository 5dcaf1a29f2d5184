"""Draw names in any script, with whichever installed font has their characters."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Axes = TypeVar("_Axes")


def legible(draw: Callable[_Arguments, _Axes]) -> Callable[_Arguments, _Axes]:
    """Make a plotting function give each of its texts the fallback fonts that it needs."""

    @wraps(draw)
    def drawn(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Axes:
        axes = draw(*arguments, **options)
        for figure in {each.figure for each in np.ravel(np.array(axes, dtype=object))}:
            _add_fallbacks(figure)
        return axes

    return drawn


def _add_fallbacks(figure: Any) -> None:
    from matplotlib import font_manager
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = _characters(font_manager.findfont(text.get_fontproperties()))
        lacking = frozenset(map(ord, text.get_text().replace("\n", ""))) - own
        if lacking:
            text.set_fontfamily([*text.get_fontfamily(), *_families_with(lacking)])


@lru_cache(maxsize=16)
def _characters(file: str) -> frozenset[int]:
    from matplotlib import font_manager

    try:
        return frozenset(font_manager.get_font(file).get_charmap())
    except (OSError, RuntimeError):  # it has been removed, or cannot be scaled
        return frozenset()


@lru_cache(maxsize=256)
def _families_with(characters: frozenset[int]) -> tuple[str, ...]:
    """Return installed families that between them have the characters. Sans-serif ones go first."""
    from matplotlib import font_manager

    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    families: list[str] = []
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name, font.fname)):
        boxes = font.name.replace(" ", "").startswith("LastResort")  # one for every character
        if characters and not boxes and (found := characters & _characters(font.fname)):
            families.append(font.name)
            characters -= found
    return tuple(families)
