"""One feature's values against the feature."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from .._base.players import positions
from .._results.explanation import Explanation
from .._tables.table import Array, Column, Labels
from . import _style as style
from ._view import Output, View

_MOST_CATEGORIES = 20
_MOST_PARTNERS = 200


def scatter(
    e: Explanation,
    feature: int | str | None = None,
    *,
    color: int | str | None = "auto",
    max_rows: int = 10_000,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw one feature's credit against the feature itself, with a dot per row.

    Estimated values get error bars, which are 95% intervals.

    Parameters
    ----------
    e : Explanation or Summary
        The values to draw.
    feature : str or int, optional
        The feature's name or position; by default the most important. A group has no cells to draw against.
    color : str, int or None, default="auto"
        The feature that colours the dots, or None for one colour. "auto" takes the feature that best explains
        why rows with like cells get different credit, which is a sign of interaction.
    max_rows : int, default=10000
        The most rows to draw. Of more, a random sample is drawn, and the axis title says so.
    output : int or str, optional
        The output to draw, by position or name. It is needed if there are several, except that of two classes
        the second is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
    >>> ap.plot.scatter(e, "visits").get_xlabel()
    'visits'
    """
    view = View(e, output)
    at = int(view.importance().argmax()) if feature is None else positions(feature, view.names, "feature")[0]
    rows, thinned = view.sample(max_rows)
    column = view.column(at, rows)
    values = view.values[rows, at]
    if column is None:
        raise ValueError(f"{view.names[at]!r} is a group, with no one value to draw against; use beeswarm")
    if color == "auto":
        partner = _strongest_partner(view, at, rows)
    else:
        partner = None if color is None else positions(color, view.names, "color")[0]
    errors = None if view.stderr is None else 1.96 * view.stderr[rows, at]
    if isinstance(column, Labels):
        ax, (x, y) = _place_categories(ax, column, values)
        style.literal(ax.set_ylabel(style.shortened(view.names[at], 48)))
        style.x_title(ax, f"effect on {view.unit}", thinned)
    else:
        ax = style.axes(ax, 10, 7)
        x = _place_numbers(ax, column)
        y = values
        style.literal(ax.set_ylabel(f"effect on {view.unit}"))
        style.x_title(ax, style.shortened(view.names[at], 60), thinned)
    if errors is not None:
        bars = {"xerr" if isinstance(column, Labels) else "yerr": errors}
        ax.errorbar(x, y, fmt="none", ecolor=style.GREY, linewidth=0.5, alpha=0.5, zorder=0, **bars)
    ax.scatter(x, y, c=_colours(ax, view, partner, rows), **style.dots(len(rows)))
    return ax


def _place_categories(ax: Any, column: Labels, values: Array) -> tuple[Any, tuple[Array, Array]]:
    codes, counts = np.unique(column.codes, return_counts=True)
    common = codes[np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]]
    groups = [(str(column.labels[code]) if code >= 0 else "missing", column.codes == code) for code in common]
    groups.sort(key=lambda group: -values[group[1]].mean())
    if len(codes) > len(common):
        groups.append((f"{len(codes) - len(common):,} rarer", ~np.isin(column.codes, common)))
    lines = np.zeros(len(values))
    for line, (_, members) in enumerate(groups):
        lines[members] = line + style.swarm(values[members], np.ptp(values))
    ax = style.axes(ax, max(7, 1.2 * len(groups)), 8)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    style.name_lines(ax, [name for name, _ in groups])
    return ax, (values, lines)


def _place_numbers(ax: Any, column: Array) -> Array:
    """Spreads the dots of a feature with few values, and gives missing values a strip at the left."""
    missing = np.isnan(column)
    jitter = np.random.default_rng(0).uniform(-1, 1, len(column))
    distinct = np.unique(column[~missing])
    low, span = (distinct[0], np.ptp(distinct) or 1) if distinct.size else (0, 1)
    if 1 < len(distinct) <= 30:
        column = column + 0.2 * np.diff(distinct).min() * jitter
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=0)
    if not missing.any():
        return column
    strip = np.min(column[~missing], initial=low) - 0.1 * span
    ax.axvspan(strip - 0.04 * span, strip + 0.04 * span, color=style.GREY, alpha=0.15, linewidth=0)
    ticks = [
        tick
        for tick in ax.xaxis.get_major_locator().tick_values(low, low + span)
        if low <= tick <= low + span
    ]
    ax.set_xticks([strip, *ticks], ["missing", *(f"{tick:.6g}" for tick in ticks)])
    return np.where(missing, strip + 0.025 * span * jitter, column)


def _bins(column: Column, count: int) -> Array:
    if isinstance(column, Labels):
        codes, places, sizes = np.unique(column.codes, return_inverse=True, return_counts=True)
        return np.asarray(
            np.minimum(np.argsort(np.argsort(-sizes, kind="stable")), min(count, len(codes)))[places]
        )
    return np.nan_to_num(style.levels(column) * (count - 0.001), nan=count).astype(int)


def _strongest_partner(view: View, feature: int, rows: Array) -> int | None:
    """The feature whose bins, within this one's, take most variance from its values, net of chance."""
    values = view.values[rows, feature].astype(float)

    def leftover(cells: Array) -> float:
        counts = np.bincount(cells)
        means = np.bincount(cells, values) / np.maximum(counts, 1)
        freedom = len(values) - np.count_nonzero(counts)
        return float(((values - means[cells]) ** 2).sum() / freedom) if freedom else np.inf

    feature_column = view.column(feature, rows)
    assert feature_column is not None
    cells = _bins(feature_column, int(np.clip(len(rows) // 40, 2, 50)))
    candidates = [at for at in np.argsort(-view.importance())[:_MOST_PARTNERS] if at != feature]
    columns = ((int(at), view.column(at, rows)) for at in candidates)
    scores = {at: leftover(cells * 5 + _bins(column, 4)) for at, column in columns if column is not None}
    return min(scores, key=scores.__getitem__, default=None)


def _colours(ax: Any, view: View, partner: int | None, rows: Array) -> Any:
    column = None if partner is None else view.column(partner, rows)
    if partner is None or column is None:
        return style.DOWN
    if not isinstance(column, Labels):
        known = column[~np.isnan(column)]
        ticks = [style.number(np.quantile(known, share)) for share in (0, 0.5, 1)] if known.size else []
        ticks = ticks[::2] if len(set(ticks)) < 3 else ticks
        style.level_bar(
            ax, style.shortened(view.names[partner]) + " (grey: missing)" * (len(known) < len(rows)), ticks
        )
        return style.LEVELS(style.levels(column))
    places = _bins(column, len(style.CATEGORIES))
    colours = np.array([*style.CATEGORIES, style.GREY])
    used, firsts = np.unique(places, return_index=True)
    names = [str(column.labels[code]) if code >= 0 else "missing" for code in column.codes[firsts]]
    handles = [Line2D([], [], marker="o", linestyle="", color=colours[place]) for place in used]
    names = [*names[: len(style.CATEGORIES)], "others"][: len(used)]
    style.legend(
        ax, handles, names, view.names[partner], loc="upper left", bbox_to_anchor=(1, 1), fontsize="small"
    )
    return colours[places]
