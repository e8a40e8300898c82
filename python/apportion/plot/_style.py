"""Colours and axes that all plots share."""

import weakref
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import Locator, MaxNLocator

from .._tables.table import Array
from . import _labels as labels

# Okabe and Ito's colours, which stay apart under colour blindness, and then some of Paul Tol's.
UP, DOWN, GREY = "#d55e00", "#0072b2", "#999999"
CATEGORIES = (
    DOWN,
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    UP,
    "#f0e442",
    "#332288",
    "#882255",
    "#44aa99",
    "#999933",
    GREY,
)
LEVELS = LinearSegmentedColormap.from_list("levels", ["#005a9c", "#a877ad", "#f08400"]).with_extremes(
    bad=GREY
)
SIGNED = LinearSegmentedColormap.from_list("signed", ["#004f80", "#4da3d4", "#fafafa", "#f0a060", "#a84400"])


#: The axes whose figure is ours to size.
_RESIZABLE: "weakref.WeakSet[Any]" = weakref.WeakSet()
#: The usual widths leave room for names of so many letters, and each further one takes so many inches.
_USUAL_LETTERS = 20
_LETTER_INCHES = 0.08


def resizable(ax: Any) -> Any:
    """Lets the next plot on `ax` set the size of its figure."""
    _RESIZABLE.add(ax)
    return ax


def axes(ax: Any, lines: float, width: float = 7.5) -> Any:
    """`ax`, or new axes tall enough for `lines` of names."""
    if ax is None:
        from matplotlib import pyplot

        ax = resizable(pyplot.subplots(layout="constrained")[1])
    elif ax.has_data():
        _RESIZABLE.discard(ax)
    if ax in _RESIZABLE:
        ax.figure.set_size_inches(width, min(1.3 + 0.32 * lines, 200))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if hasattr(formatter := axis.get_major_formatter(), "set_useOffset"):
            # A tick that reads 0.02 beside "+1.013e2" in a corner is easily misread.
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-5, 9))
    return ax


def widen(ax: Any, letters: int) -> None:
    """Makes room for so many more letters beside `ax`, if its figure is ours."""
    if ax in _RESIZABLE and letters > 0:
        ax.figure.set_figwidth(ax.figure.get_figwidth() + _LETTER_INCHES * letters)


def name_lines(ax: Any, names: Sequence[str], *, width: int = labels.LINE_LETTERS) -> None:
    """One name per line, from the top down."""
    if ax not in _RESIZABLE:
        width = int(np.clip(0.6 * ax.get_window_extent().width / ax.figure.dpi / _LETTER_INCHES, 16, width))
    texts = labels.names(names, width)
    ax.set_yticks(range(len(texts)), texts)
    labels.literal(*ax.get_yticklabels())
    for label in ax.get_yticklabels():
        if "\n" in label.get_text():
            label.set(fontsize="small", linespacing=0.95)
    widen(ax, max((len(line) for text in texts for line in text.split("\n")), default=0) - _USUAL_LETTERS)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def fit_texts(ax: Any) -> None:
    """Widens the horizontal axis until the texts at its places lie inside it."""
    inches = [text.get_window_extent().width / ax.figure.dpi for text in ax.texts]
    widen(ax, int((2 * max(inches, default=0) - 4) / _LETTER_INCHES))
    shares = np.minimum(np.array(inches) * ax.figure.dpi / ax.get_window_extent().width, 0.42)
    places = np.array([text.get_position()[0] for text in ax.texts])
    leftward = np.array(
        [{"right": 1, "center": 0.5, "left": 0}[text.get_horizontalalignment()] for text in ax.texts]
    )
    low, high = ax.get_xlim()
    for _ in range(20):
        reach = shares * (high - low)
        low = min(low, (places - leftward * reach).min())
        high = max(high, (places + (1 - leftward) * reach).max())
    ax.set_xlim(low, high)


def x_title(ax: Any, title: str, *remarks: str) -> None:
    """The axis title, with what the picture leaves out."""
    said = [remark for remark in remarks if remark]
    aside = ("; " if sum(map(len, said)) < labels.LINE_LETTERS else ";\n").join(said)
    labels.literal(ax.set_xlabel(f"{title}\n({aside})" if said else title))


def legend(ax: Any, handles: Iterable[Any], names: Iterable[str], title: str = "", **options: Any) -> None:
    """A legend that also shows names with a leading underscore. By default it stands beside `ax`."""
    texts = labels.names(list(names), 32)
    if "loc" not in options:
        options = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"} | options
        widen(
            ax, 5 + max((len(line) for text in [*texts, title[:32]] for line in text.split("\n")), default=0)
        )
    box = ax.legend(
        list(handles),
        [" "] * len(texts),
        title=labels.names([title], 32)[0] or None,
        frameon=False,
        **options,
    )
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set_text(text)
    labels.literal(box.get_title(), *box.get_texts())


def colour_map(given: Any, usual: Any) -> Any:
    """The user's colours, or else the `usual` ones. What is missing is grey."""
    return usual if given is None else matplotlib.colormaps.get_cmap(given).with_extremes(bad=GREY)


def colour_bar(ax: Any, colours: Any, title: str, arrows: str = "neither") -> Any:
    """A slim bar beside `ax`. Its `arrows` mark the ends that some values lie beyond."""
    bar = ax.figure.colorbar(colours, ax=ax, aspect=35, pad=0.02, fraction=0.04, extend=arrows)
    bar.outline.set_visible(False)
    bar.set_label(title)
    bar.ax.set_gid(_bar_name(ax))
    labels.literal(bar.ax.yaxis.label)
    return bar


def colour_bar_of(ax: Any) -> Any:
    """The axes of the bar that `colour_bar` has drawn for `ax`, if any."""
    return next((other for other in ax.figure.axes if other.get_gid() == _bar_name(ax)), None)


def _bar_name(ax: Any) -> str:
    return f"colour-bar-{ax.figure.axes.index(ax) if ax in ax.figure.axes else 0}"


def level_bar(ax: Any, colours: Any, title: str, ticks: Sequence[str]) -> None:
    """The bar for colours from 0 to 1, with `ticks` spread evenly."""
    bar = colour_bar(ax, ScalarMappable(Normalize(0, 1), colours), title)
    bar.set_ticks(np.linspace(0, 1, len(ticks)), labels=ticks)
    bar.ax.tick_params(length=0)


def usual_range(column: Array) -> tuple[float, float]:
    """The cells that get the two end colours. Outliers lie beyond them, or they would flatten all other colours."""
    known = column[~np.isnan(column)].astype(float)
    if not known.size:
        return 0, 0
    low, high = np.quantile(known, [0.05, 0.95], method="nearest")
    # Where nearly all cells are one number, the others are what there is to see.
    others = known[known != low]
    if low == high and others.size:
        ends = np.quantile(others, [0.1, 0.9], method="nearest")
        return float(min(low, ends[0])), float(max(high, ends[1]))
    return float(low), float(high)


def levels(column: Array) -> Array:
    """Each cell's place from 0 to 1 in the usual range. NaN stays."""
    low, high = usual_range(column)
    return (
        np.clip((column - low) / (high - low), 0, 1)
        if low < high
        else np.where(np.isnan(column), np.nan, 0.5)
    )


class _ProbabilityTicks(Locator):
    """Round probabilities that lie apart on an axis of log-odds."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high - low < 2 and max(-low, high) < 30:
            chances = MaxNLocator(5).tick_values(*(1 / (1 + np.exp([-low, -high]))))
        else:
            tails = [0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 0.25, 0.03, 3e-3, 3e-4]
            chances = [0.5, *(chance for tail in tails for chance in (tail, 1 - tail))]
        ticks: list[float] = []
        for place in (np.log(chance / (1 - chance)) for chance in chances if 0 < chance < 1):
            if low <= place <= high and all(abs(place - tick) > (high - low) / 9 for tick in ticks):
                ticks.append(place)
        return sorted(ticks)


def probability_axis(ax: Any, *, is_upright: bool = False) -> None:
    """A second axis, opposite one of log-odds."""
    axis = ax.secondary_yaxis("right").yaxis if is_upright else ax.secondary_xaxis("top").xaxis
    axis.set_major_locator(_ProbabilityTicks())
    axis.set_major_formatter(
        lambda place, _: np.format_float_positional(np.exp(-np.logaddexp(0, -place)), 9, trim="-")
    )
    axis.set_label_text("probability")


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
