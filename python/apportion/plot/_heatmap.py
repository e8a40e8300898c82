"""Every row's values at once."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._results.explanation import Explanation
from .._tables.table import Array
from . import _labels as labels
from . import _style as style
from ._view import Order, Output, View, hidden, strongest

#: The line of predictions is as tall as so many features.
_PREDICTION_LINES = 2.5
_MOST_STACKED = 7
_MOST_COLUMNS = 1000


def heatmap(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 1000,
    output: Output = None,
    ax: Any = None,
    order: Order = None,
    colors: Any = None,
    rows: Literal["similar", "prediction"] | Sequence[int] = "similar",
) -> Any:
    """Draw the values as colours, with a line per feature and a column per row, under a line of the rows' predictions.

    Rows with like values stand side by side, so a block of colour is a kind of row with reasons of its own.

    Parameters
    ----------
    e : Explanation or Summary
        The values to draw.
    max_features : int or None, default=15
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    max_rows : int, default=1000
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
    rows : {"similar", "prediction"} or sequence of int, default="similar"
        The order of the rows: those with like values side by side, from the lowest prediction up, or these positions.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
    >>> ap.plot.heatmap(e).get_xlabel()
    'rows, with like ones side by side'
    """
    view = View(e, output)
    shown, rest = strongest(view.importance(), max_features, view.positions(order))
    drawn, thinned = view.sample(max_rows)
    if not isinstance(rows, str):
        given = np.arange(len(view.values))[np.asarray(rows)]
        drawn = given[np.isin(given, drawn)]
        title = "rows, in the given order"
    elif rows in ("similar", "prediction"):
        drawn = drawn[np.argsort(view.predictions[drawn], kind="stable")]
        drawn = drawn[similar_order(view.values[np.ix_(drawn, shown)])] if rows == "similar" else drawn
        title = "rows, with like ones side by side" if rows == "similar" else f"rows, in order of {view.unit}"
    else:
        raise ValueError(f'rows must be "similar", "prediction" or the positions of rows, got {rows!r}')
    values = view.values[np.ix_(drawn, shown)].T
    limit = np.quantile(np.abs(values), 0.995) or np.abs(values).max() or 1
    ax = style.axes(ax, len(shown) + 1 + _PREDICTION_LINES, 8)
    image = ax.imshow(
        values,
        style.colour_map(colors, style.SIGNED),
        aspect="auto",
        interpolation="nearest",
        vmin=-limit,
        vmax=limit,
    )
    ax.hlines(np.arange(1, len(shown)) - 0.5, -0.5, len(drawn) - 0.5, color=ax.get_facecolor(), linewidth=1.5)
    ax.xaxis.get_major_locator().set_params(integer=True)
    style.name_lines(ax, [view.names[at] for at in shown])
    ax.set_ylim(top=-0.9 - _PREDICTION_LINES)
    _draw_predictions(ax, view, drawn)
    beyond = (values.min() < -limit) + 2 * (values.max() > limit)
    arrows = ("neither", "min", "max", "both")[beyond]
    style.colour_bar(ax, image, f"effect on {labels.shortened(view.unit, 40)}", arrows)
    style.x_title(ax, title, thinned, hidden(rest))
    return ax


def _draw_predictions(ax: Any, view: View, rows: Array) -> None:
    share = _PREDICTION_LINES / np.ptp(ax.get_ylim())
    above = ax.inset_axes((0, 1 - share, 1, share))
    style.axes(above, 0)
    above.plot(view.predictions[rows], drawstyle="steps-mid", color=style.ink(), linewidth=0.8)
    above.axhline(view.base[rows].mean(), color=style.GREY, linewidth=0.8, linestyle="--")
    above.set(xlim=(-0.5, len(rows) - 0.5), xticks=[])
    above.set_ylabel("prediction", rotation=0, ha="right", va="center", fontweight="bold")
    above.tick_params(labelsize="x-small")
    above.spines["bottom"].set_visible(False)


def similar_order(values: Array) -> Array:
    """An order of the rows in which like ones are neighbours. The rows are cut in two across their widest direction, where
    the halves differ most, and so on in each half."""
    order: list[int] = []
    pending = [np.arange(len(values))]
    while pending:
        rows = pending.pop()
        centred = values[rows] - values[rows].mean(axis=0, dtype=np.float64)
        if len(rows) < 2 or not np.ptp(values[rows], axis=0).any():
            order += rows.tolist()
            continue
        places = centred @ np.linalg.svd(np.nan_to_num(centred), full_matrices=False)[2][0]
        ranked = np.argsort(places, kind="stable")
        sizes = np.arange(1, len(rows))
        cut = 1 + int((places[ranked].cumsum()[:-1] ** 2 / (sizes * sizes[::-1])).argmax())
        halves = [rows[ranked[:cut]], rows[ranked[cut:]]]
        # The half that is more like the row before comes first; at the start, the one with the lower predictions.
        halves.sort(
            key=lambda half: (
                np.square(values[half].mean(axis=0) - values[order[-1]]).sum() if order else half.mean()
            )
        )
        pending += halves[::-1]
    return np.array(order)


def stacked_pushes(
    view: View, ax: Any, order: Array | None = None, *, probabilities: bool | None = None
) -> Any:
    """A force plot of each row, stood upright and side by side: what raises a prediction lies under it, and what lowers it
    above. By default like rows are neighbours."""
    shown, rest = strongest(view.importance(), _MOST_STACKED)
    rows, thinned = view.sample(_MOST_COLUMNS)
    rows = rows[np.argsort(view.predictions[rows], kind="stable")]
    rows = (
        rows[similar_order(view.values[np.ix_(rows, shown)])]
        if order is None
        else order[np.isin(order, rows)]
    )
    predictions = view.predictions[rows]
    layers = view.values[np.ix_(rows, shown)].T
    names = [view.names[at] for at in shown]
    others = predictions - view.base[rows] - layers.sum(axis=0)
    if rest.size or not np.allclose(others, 0):
        layers = np.vstack([layers, others])
        names.append("other features")
    ax = style.axes(ax, 9, 8)
    edges = np.arange(len(rows) + 1)
    handles = []
    for sign in (1, -1):
        front = predictions
        for colour, layer in zip([*style.CATEGORIES[: len(shown)], style.GREY], layers, strict=False):
            back = front - np.where(layer * sign > 0, layer, 0)
            handles.append(ax.stairs(back, edges, baseline=front, fill=True, color=colour, alpha=0.85))
            front = back
    ax.stairs(predictions, edges, baseline=None, color=style.ink(), linewidth=1.5)
    ax.axhline(view.base[rows].mean(), color=style.ink(), linewidth=0.8, linestyle="--")
    ax.set_xlim(0, len(rows))
    labels.literal(ax.set_ylabel(view.unit))
    if view.unit_of_all == "log-odds" if probabilities is None else probabilities:
        style.probability_axis(ax, is_upright=True)
        style.legend(ax, handles[: len(names)], names, bbox_to_anchor=(1.14, 1))
    else:
        style.legend(ax, handles[: len(names)], names)
    style.x_title(
        ax,
        "rows; the line is the prediction, pushed up from below and down from above",
        "dashed: the base value",
        thinned,
    )
    return ax
