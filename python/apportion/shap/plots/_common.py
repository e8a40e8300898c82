"""The current figure, and what `order` and `max_display` pick."""

import re
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import Colormap, ListedColormap, is_color_like

from ..._base.run import count
from ..._results.explanation import Explanation as NativeExplanation
from ..._results.explanation import table_of
from ..._tables.table import Array
from ...plot import _labels as labels
from ...plot import _style as style
from .._chain import OpChain
from .._explanation import Explanation
from .._native import from_arrays, names_of
from . import colors

#: shap draws every row, and so do these plots, up to this many.
MOST_ROWS = 100_000


def current_axes(ax: Any = None, size: Any = "auto") -> Any:
    """`ax`; or the current axes if they are still empty, and else those of a new figure.

    `size` is "auto", None to leave the figure's alone, or its width and height.
    """
    if ax is not None:
        return ax
    figure = pyplot.gcf()
    if figure.axes and figure.gca().has_data():
        figure = pyplot.figure()
    ax = figure.gca()
    if (
        len(figure.axes) > 1
        or ax.get_subplotspec() is None
        or ax.get_subplotspec().get_geometry()[:2] != (1, 1)
    ):
        return ax
    if np.ndim(size) == 1:
        figure.set_size_inches(*size)
    return ax if size is None or np.ndim(size) else style.resizable(ax)


def finish(ax: Any, show: bool, *, is_ours: bool = True, title: str | None = None) -> Any:
    """Lays out a figure that `is_ours`, and shows it; or else gives `ax`. No layout engine stays to fight the user's own."""
    if title:
        labels.literal(ax.set_title(title))
    if is_ours and ax.figure.get_layout_engine() is None:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            ax.figure.tight_layout()
    if not show:
        return ax
    pyplot.show()
    return None


def colour_map(given: Any) -> Any:
    """A colour map, its name, or one colour for all; None keeps the plot's own."""
    if given is None or isinstance(given, Colormap) or (isinstance(given, str) and given in colormaps):
        return given
    named = (
        {"shap_red": colors.red_rgb, "shap_blue": colors.blue_rgb}.get(given, given)
        if isinstance(given, str)
        else given
    )
    return ListedColormap([named]) if is_color_like(named) else None


def restyle(
    ax: Any, *, alpha: float | None = None, dot_size: float | None = None, color_bar: Any = True
) -> None:
    """Of the dots or shapes just drawn. `color_bar` is False to remove it, or its title."""
    for marks in ax.collections:
        if isinstance(marks, PathCollection | PolyCollection) and alpha is not None and alpha != 1:
            marks.set_alpha(alpha)
        if isinstance(marks, PathCollection) and dot_size is not None:
            marks.set_sizes([dot_size])
    bar = style.colour_bar_of(ax)
    if bar is not None and not color_bar:
        bar.set_visible(False)
    elif bar is not None and isinstance(color_bar, str):
        bar.set_ylabel(color_bar)


def ordered(order: Any, e: Explanation, names: list[str]) -> Array:
    """The features' positions, from the top down. `order` lists them, or is what scores them: the highest come first."""
    scores = order.apply(e) if isinstance(order, OpChain) else order
    if isinstance(scores, Explanation):
        values = np.asarray(scores.values)
        if "argsort" in scores.op_history:
            return values
        return np.argsort(-values.reshape(-1, len(names)).mean(axis=0), kind="stable")
    return np.array([names.index(item) if isinstance(item, str) else item for item in scores], np.intp)


def folded(order: Array, total: int, max_display: int | None) -> tuple[Array, Array]:
    """The features that get a line of their own, and those that share the last of `max_display` lines."""
    fits = max_display is None or len(order) + (len(order) < total) <= count(max_display, "max_display")
    shown = order if fits or max_display is None else order[: max_display - 1]
    return shown, np.setdiff1d(np.arange(total), shown)


def rest_name(rest: Array) -> str:
    """The name of the line that they share."""
    return f"sum of {len(rest):,} other features"


def with_rest(e: NativeExplanation, shown: Array, rest: Array) -> NativeExplanation:
    """The `shown` features in order, and then the sum of the `rest` as one more."""
    if not rest.size:
        return e[:, shown]
    values = np.concatenate([e._values[:, shown], e._values[:, rest].sum(axis=1, keepdims=True)], axis=1)
    names = [*(e.feature_names[at] for at in shown), rest_name(rest)]
    table, sources = table_of([*map(e._column, shown), None])
    return NativeExplanation._from_numbers(
        (values, e._base_values, e._predictions), (names, None, e.method), table, sources
    )


def pairs_as_features(e: Explanation) -> Explanation:
    """Each feature's effect alone, and then each pair's whole effect, with the cells of its first."""
    width = e.shape[1]
    names = names_of(e, width)
    firsts, seconds = (np.r_[np.arange(width), ends] for ends in np.triu_indices(width, 1))
    titles = [
        names[a] if a == b else f"{names[a]} with {names[b]}" for a, b in zip(firsts, seconds, strict=True)
    ]
    values = e.values[:, firsts, seconds] * np.where(firsts == seconds, 1, 2)
    flat = from_arrays(
        values, None if e.data is None else np.asarray(e.data)[:, firsts], titles, e.base_values
    )
    flat.method = e.method
    return flat


def limit(given: Any, cells: Any) -> float | None:
    """An end of an axis: a number, a reduced explanation's, or "percentile(99)" of the `cells`."""
    if isinstance(given, str) and (match := re.fullmatch(r"percentile\((.*)\)", given)):
        return float(np.nanpercentile(np.asarray(cells, np.float64), float(match[1])))
    return None if given is None else float(given)
