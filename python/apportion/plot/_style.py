"""Colours, text and axes that all plots share."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any
from unicodedata import east_asian_width

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap

from .._tables.table import Array

# Okabe and Ito's colours, which stay apart under colour blindness.
UP, DOWN, GREY = "#d55e00", "#0072b2", "#999999"
CATEGORIES = (DOWN, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", UP)
LEVELS = LinearSegmentedColormap.from_list("levels", ["#005a9c", "#a877ad", "#f08400"]).with_extremes(
    bad=GREY
)
SIGNED = LinearSegmentedColormap.from_list("signed", ["#004f80", "#4da3d4", "#fafafa", "#f0a060", "#a84400"])


def axes(ax: Any, lines: float, width: float = 7.5) -> Any:
    """`ax`, or new axes tall enough for `lines` of names."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, min(1.3 + 0.32 * lines, 200)), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def number(value: float, sign: str = "") -> str:
    """About three digits, or all those before the point."""
    return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:{sign}.3g}"


def shortened(text: str, width: int = 34) -> str:
    """Cut in the middle, since long names often differ only at their ends."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    room = width // 2 if any(east_asian_width(letter) == "W" for letter in text) else width
    return text if len(text) <= room else f"{text[: room * 2 // 3 - 1]}…{text[-(room // 3) :]}"


def literal(*texts: Any) -> None:
    """Make artists show users' text as written: `$` starts no formula, and any installed script is found."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)
        if not text.get_text().isascii():
            text.set_fontfamily(
                [*text.get_fontfamily(), *dict.fromkeys(filter(None, map(_fallback, text.get_text())))]
            )


@cache
def _fallback(letter: str) -> str | None:
    if font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_char_index(
        ord(letter)
    ):
        return None
    for entry in sorted(
        font_manager.fontManager.ttflist, key=lambda entry: ("Sans" not in entry.name, entry.name)
    ):
        try:
            if "Last Resort" not in entry.name and font_manager.get_font(entry.fname).get_char_index(
                ord(letter)
            ):
                return str(entry.name)
        except (OSError, RuntimeError):
            continue
    return None


def name_lines(ax: Any, names: Sequence[str], *, width: int = 34) -> None:
    """One name per line, from the top down."""
    ax.set_yticks(range(len(names)), [shortened(name, width) for name in names])
    literal(*ax.get_yticklabels())
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def x_title(ax: Any, title: str, *remarks: str) -> None:
    """The axis title, with what the picture leaves out."""
    said = "; ".join(filter(None, remarks))
    literal(ax.set_xlabel(f"{title}\n({said})" if said else title))


def legend(ax: Any, handles: Iterable[Any], labels: Iterable[str], title: str = "", **options: Any) -> None:
    """A legend that also shows labels with a leading underscore."""
    texts = [shortened(label, 28) for label in labels]
    box = ax.legend(
        list(handles), [" "] * len(texts), title=shortened(title, 28) or None, frameon=False, **options
    )
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set_text(text)
    literal(box.get_title(), *box.get_texts())


def colour_bar(ax: Any, colours: Any, title: str) -> Any:
    """A slim bar beside `ax`."""
    bar = ax.figure.colorbar(colours, ax=ax, aspect=35, pad=0.02, fraction=0.04)
    bar.outline.set_visible(False)
    bar.set_label(title)
    literal(bar.ax.yaxis.label)
    return bar


def level_bar(ax: Any, title: str, ticks: Sequence[str]) -> None:
    """The bar for colours by rank, with `ticks` spread evenly."""
    bar = colour_bar(ax, ScalarMappable(cmap=LEVELS), title)
    bar.set_ticks(np.linspace(0, 1, len(ticks)), labels=ticks)
    bar.ax.tick_params(length=0)


def levels(column: Array) -> Array:
    """Ranks from 0 to 1, so that outliers do not flatten the colours. NaN stays."""
    known = np.sort(column[~np.isnan(column)])
    ranks = np.where(
        np.isnan(column), np.nan, known.searchsorted(column) + known.searchsorted(column, "right")
    )
    if not known.size or known[0] == known[-1]:
        return np.where(np.isnan(ranks), np.nan, 0.5)
    return np.asarray((ranks - np.nanmin(ranks)) / (np.nanmax(ranks) - np.nanmin(ranks)))


def swarm(values: Array, span: float) -> Array:
    """Offsets within ±0.4 that spread points by how crowded their place on an axis of `span` is."""
    bins = np.floor((values - values.min()) / (span or 1) * 150).astype(int)
    counts = np.bincount(bins)
    smooth = np.convolve(counts, [0.25, 0.5, 0.25])[1:-1]
    slots = np.empty(len(bins))
    slots[np.argsort(bins, kind="stable")] = np.arange(len(bins))
    reach = np.sqrt(smooth[bins] / max(smooth.max(), 8)) * (counts[bins] > 1)
    return np.asarray((slots * 0.618034 % 1 - 0.5) * 0.8 * reach)


def dots(rows: int) -> dict[str, Any]:
    """Marker settings for so many points."""
    return {"s": float(np.clip(400 / np.sqrt(rows), 5, 24)), "linewidths": 0, "rasterized": rows > 1000}


def ink() -> Any:
    """The style's text colour, so that dark styles work."""
    return matplotlib.rcParams["text.color"]
