"""Sizes, colours, fonts, labels and axes that the figures share."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from string import ascii_lowercase
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._checks import Array
from .._models.protocols import HoldsFit

COLUMN = 3.5  # inches: a journal's single and double column
PAGE = 7.2
FONT = 8  # points
LINE = 0.15  # inches that a line of text takes
GREY = "#777777"
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
# Okabe and Ito's palette, which readers with colour blindness can tell apart. Each colour comes
# with its own dashes and marker, for print in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 2.5)), (0, (9, 2)))
_MARKERS = "os^Dv<>P"
_CHARACTERS = 14  # that fit in an inch
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_KEY = 7  # characters that a legend's key takes
_Arguments = ParamSpec("_Arguments")
_Axes = TypeVar("_Axes")


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


def marker(i: int) -> str:
    return _MARKERS[i % len(_MARKERS)]


def line(i: int) -> dict[str, Any]:
    return {"color": colour(i), "linestyle": _DASHES[i % len(_DASHES)], "linewidth": 1.3}


def literal(text: Any, inches: float = 2.6) -> str:
    """Wrap the text to a width, and stop matplotlib from reading dollar signs as mathematics.

    A control character, which no font has and an SVG file may not hold, is shown as its escape.
    """
    width = int(inches * _CHARACTERS)
    shown = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text).replace("\r\n", "\n"))
    lines = (textwrap.fill(each, width, break_on_hyphens=False) for each in shown.split("\n"))
    return "\n".join(lines).replace("$", r"\$")


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("rocmix.plot needs matplotlib: pip install matplotlib") from error
    return plt


def new_figure(width: float, height: float) -> Any:
    figure = pyplot().figure(figsize=(width, height), layout="constrained")
    figure.set_gid("rocmix")
    return figure


def for_print(ax: Any) -> Any:
    """Style new axes. The caller's own keep the caller's style."""
    ax.tick_params(labelsize=FONT)
    for name in ("xaxis", "yaxis", "zaxis") if ax.name == "3d" else ("xaxis", "yaxis"):
        getattr(ax, name).label.set_size(FONT)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text_size(ax: Any) -> float:
    return ax.xaxis.label.get_size()


def single(ax: Any, size: tuple[float, float] = (COLUMN, 2.8)) -> Any:
    if ax is not None:
        return ax
    ax = for_print(new_figure(*size).add_subplot())
    ax.set_gid("rocmix")  # its figure may grow to hold a legend
    return ax


def panels(ax: Any, shape: tuple[int, int], height: float) -> Array:
    """Return a grid of axes: new ones of the given height each, or the caller's."""
    if shape == (1, 1) and ax is None:
        return np.array([[single(None, (COLUMN, height))]])
    if ax is None:
        figure = new_figure(COLUMN if shape[1] == 1 else PAGE, height * shape[0])
        axes = figure.subplots(*shape, squeeze=False)
        for each in axes.flat:
            for_print(each)
        return axes
    axes = np.asarray(ax, dtype=object)
    if axes.size != shape[0] * shape[1]:
        raise ValueError(
            f"This figure has {shape[0]} by {shape[1]} panels, but ax holds {axes.size}. Pass that "
            "many axes, or choose fewer tests."
        )
    return axes.reshape(shape)


def drawn_on(axes: Array) -> Any:
    """Return what a figure's function does. The panels of a figure of our own get letters."""
    figure = axes.flat[0].figure
    shown = [ax for ax in figure.axes if ax.axison or ax.name == "3d"]
    if figure.get_gid() == "rocmix" and len(shown) > 1:
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "xytext": (-20, 9)}
        for i, ax in enumerate(shown):
            letter = ascii_lowercase[i % 26] * (1 + i // 26)
            ax.annotate(letter, (0, 1), ha="right", size=FONT + 1, weight="bold", **place)
    return axes.item() if axes.size == 1 else axes.squeeze()


def whole_ticks(axis: Any) -> None:
    """For an axis of counts."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def key(**style: Any) -> Any:
    """Return a line or a marker that stands in a legend alone."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style)


def name_lines(ax: Any, names: dict[float, str]) -> None:
    """Draw a dotted upright line at each value, with its name above the axes."""
    for value in names:
        ax.axvline(value, **REFERENCE)
    above = ax.secondary_xaxis("top")
    above.set_xticks(list(names), list(names.values()), fontsize=text_size(ax) - 1, color="#444444")
    above.tick_params(length=0, pad=2)
    above.spines[:].set_visible(False)


def head_rows(ax: Any, heading: str, n_rows: int) -> None:
    """Run a forest plot's rows downward, under a heading for their names.

    The heading is within the axes' height, since a layout leaves no room above them for a y label.
    """
    ax.set_ylim(n_rows - 0.5, -1.3 - 0.7 * heading.count("\n"))
    ax.spines["left"].set_bounds(-0.5, n_rows - 0.5)
    ax.set_ylabel(heading, rotation=0, ha="right", va="top", weight="bold")
    ax.yaxis.set_label_coords(-0.02, 1)


def texts_beside(ax: Any, texts: Sequence[str], heading: str = "", indent: int = 0) -> None:
    """Write a text to the right of each row. `indent` is the characters in an earlier column."""
    beside = ax.secondary_yaxis("right")
    size = text_size(ax)
    pad = 3.5 + 0.62 * size * indent  # points
    beside.set_yticks(range(len(texts)), texts, fontsize=size)
    beside.tick_params(length=0, pad=pad)
    beside.spines[:].set_visible(False)
    if heading:
        place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        ax.annotate(heading, (1, -0.6), (pad, 0), va="bottom", size=size, weight="bold", **place)


def log_axis(ax: Any, which: str) -> None:
    """Make an axis logarithmic, with a few plain labels however many decades it spans."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(4))
    elif decades < 2:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def legend(
    ax: Any, handles: list[Any], labels: list[str], inches: float = 2.3, **options: Any
) -> Any:
    """Set the texts afterwards: older matplotlib drops a label that begins with an underscore."""
    style = {"frameon": False, "fontsize": text_size(ax), "handlelength": 2.6, "columnspacing": 1}
    drawn = ax.legend(handles, ["label"] * len(labels), **style | options)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(literal(label, inches))
    return drawn


def legend_above(ax: Any, handles: list[Any], labels: list[str], columns: int = 3) -> None:
    """Above the axes it can cover no data."""
    inches = ax.get_position().width * ax.figure.get_figwidth() * FONT / text_size(ax)
    fitting = max(int(inches * _CHARACTERS) // (max(map(len, labels)) + _KEY), 1)
    columns = min(len(labels), columns, fitting)
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "borderaxespad": 0}
    drawn = legend(ax, handles, labels, max(inches - 0.2, 1), ncols=columns, **place)
    if ax.get_gid() == "rocmix":
        n_lines = sum(text.get_text().count("\n") + 1.3 for text in drawn.get_texts()) / columns
        ax.figure.set_figheight(ax.figure.get_figheight() + LINE * 0.9 * n_lines)


def fitted(estimator: Any, wanted: str, protocol: type = HoldsFit) -> Any:
    """Return the model inside a fitted estimator, which must meet the figure's protocol.

    `wanted` names the estimators that do, for the error.
    """
    if not (isinstance(estimator, HoldsFit) and isinstance(estimator, protocol)):
        raise TypeError(f"This figure needs a fitted {wanted}; got {type(estimator).__name__}.")
    return estimator._fitted_model()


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
