"""How each feature's values are spread over the rows."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from .._results.explanation import Explanation
from .._tables.table import Array, Labels
from . import _labels as labels
from . import _style as style
from ._view import Order, Output, View, hidden, strongest

_SLICES = 120


def beeswarm(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 5000,
    output: Output = None,
    ax: Any = None,
    order: Order = None,
    colors: Any = None,
) -> Any:
    """Draw a dot per row and feature, placed by its value and coloured by how high the feature is in that
    row.

    The colours run from a feature's 5th percentile to its 95th, so that outliers do not flatten them. Categories have no
    order, so they are grey, and those at the two ends are named.

    Parameters
    ----------
    e : Explanation or Summary
        The values to draw.
    max_features : int or None, default=15
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    max_rows : int, default=5000
        The most rows to draw. Of more, a random sample is drawn, and the axis title says so.
    output : int or str, optional
        The output to draw, by position or name. It is needed if there are several, except that of two classes
        the second is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.
    order : sequence of str or int, optional
        The features to draw, from the top down; by default the strongest come first.
    colors : matplotlib colour map or its name, optional
        The colours from low to high.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
    >>> [label.get_text() for label in ap.plot.beeswarm(e).get_yticklabels()]
    ['age', 'visits']
    """
    return _spread(
        View(e, output), _dots, (max_features, max_rows, order), style.colour_map(colors, style.LEVELS), ax
    )


def violin(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 100000,
    output: Output = None,
    ax: Any = None,
    order: Order = None,
    colors: Any = None,
) -> Any:
    """Draw how each feature's values are spread over the rows, as a shape that is thick where they are many.

    Each slice is coloured by how high the feature is, on average, in its rows. It suits more rows than `beeswarm` does.

    Parameters
    ----------
    e : Explanation or Summary
        The values to draw.
    max_features : int or None, default=15
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    max_rows : int, default=100000
        The most rows to draw. Of more, a random sample is drawn, and the axis title says so.
    output : int or str, optional
        The output to draw, by position or name. It is needed if there are several, except that of two classes
        the second is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.
    order : sequence of str or int, optional
        The features to draw, from the top down; by default the strongest come first.
    colors : matplotlib colour map or its name, optional
        The colours from low to high.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
    >>> [label.get_text() for label in ap.plot.violin(e).get_yticklabels()]
    ['age', 'visits']
    """
    return _spread(
        View(e, output), _shape, (max_features, max_rows, order), style.colour_map(colors, style.LEVELS), ax
    )


def _spread(view: View, draw_line: Any, choice: tuple[int | None, int, Order], colours: Any, ax: Any) -> Any:
    max_features, max_rows, order = choice
    shown, rest = strongest(view.importance(), max_features, view.positions(order))
    rows, thinned = view.sample(max_rows)
    values = view.values[np.ix_(rows, shown)]
    limits = (min(values.min(), 0), np.ptp(np.append(values, 0)))
    ax = style.axes(ax, 1.25 * len(shown), 8)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    greys = set()
    is_coloured = False
    for line, (feature, credits) in enumerate(zip(shown, values.T, strict=True)):
        column = view.column(feature, rows)
        if isinstance(column, np.ndarray):
            levels = style.levels(column)
            greys |= {"missing"} if np.isnan(column).any() else set()
            is_coloured = True
        else:
            levels = np.full(len(rows), np.nan)
            greys.add("a group" if column is None else "categories")
        draw_line(ax, line, credits, levels, colours, limits[1])
        if isinstance(column, Labels):
            _name_ends(ax, line, credits, column, limits)
    ax.autoscale_view()
    style.name_lines(ax, [view.names[at] for at in shown])
    if is_coloured:
        style.level_bar(ax, colours, "feature value", ["low", "high"])
    grey = f"grey: {' or '.join(sorted(greys))}" if greys and is_coloured else ""
    style.x_title(ax, f"effect on {view.unit}", grey, thinned, hidden(rest))
    return ax


def _dots(ax: Any, line: int, values: Array, levels: Array, colours: Any, span: float) -> None:
    ax.scatter(values, line + style.swarm(values, span), c=colours(levels), **style.dots(len(values)))


def _shape(ax: Any, line: int, values: Array, levels: Array, colours: Any, span: float) -> None:
    """It ends where the values do, and stays a thin line between clusters."""
    reach = max(np.ptp(values), 0.01 * (span or 1))
    edges = np.linspace(-0.5, 0.5, _SLICES + 1) * reach + (values.min() + values.max()) / 2
    places = np.clip(np.searchsorted(edges, values) - 1, 0, _SLICES - 1)
    bandwidth = max(1.5, 0.6 * values.std() * len(values) ** -0.2 / reach * _SLICES)
    kernel = np.exp(-0.5 * (np.subtract.outer(np.arange(_SLICES), np.arange(_SLICES)) / bandwidth) ** 2)
    is_known = ~np.isnan(levels)
    density, known, sums = (
        kernel @ np.bincount(places, weights, _SLICES) for weights in (None, is_known, np.nan_to_num(levels))
    )
    means = np.divide(sums, known, out=np.full(_SLICES, np.nan), where=known > density / 2)
    half = np.interp(edges, (edges[1:] + edges[:-1]) / 2, 0.015 + 0.4 * density / density.max())
    xs = np.c_[edges[:-1], edges[1:], edges[1:], edges[:-1]]
    ys = line + np.c_[half[:-1], half[1:], -half[1:], -half[:-1]]
    ax.add_collection(PolyCollection(list(np.stack([xs, ys], axis=2)), color=colours(means), linewidths=0.4))


def _name_ends(ax: Any, line: int, values: Array, column: Labels, limits: tuple[float, float]) -> None:
    """Names the common categories with the lowest and the highest mean value, on the side with room."""
    codes, counts = np.unique(column.codes[column.codes >= 0], return_counts=True)
    common = sorted(codes[counts >= len(values) / 100], key=lambda code: values[column.codes == code].mean())
    if len(common) < 2:
        return
    ends = labels.names([str(column.labels[common[at]]) for at in (0, -1)], 24)
    is_right = sum(limits) - values.max() > values.min() - limits[0]
    place = {"xy": (values.max() if is_right else values.min(), line), "xytext": (8 if is_right else -8, 0)}
    look = {"ha": "left" if is_right else "right", "va": "center", "fontsize": "x-small", "alpha": 0.75}
    labels.literal(ax.annotate(f"↓ {ends[0]}   ↑ {ends[1]}", textcoords="offset points", **place, **look))
