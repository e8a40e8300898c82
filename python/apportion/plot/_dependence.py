"""One feature's values against the feature."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch

from .._base.players import positions
from .._results.explanation import Explanation
from .._results.interactions import Interactions
from .._tables.table import Array, Column, Labels
from . import _labels as labels
from . import _style as style
from ._view import Output, View

_MOST_CATEGORIES = 20
_MOST_PARTNERS = 200
_MOST_COLOURS = 6
_HISTOGRAM_SHARE = 0.13


def scatter(
    e: Explanation,
    feature: int | str | None = None,
    *,
    color: int | str | None = "auto",
    max_rows: int = 10_000,
    output: Output = None,
    ax: Any = None,
    colors: Any = None,
    histogram: bool = True,
    jitter: bool = True,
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
    colors : matplotlib colour map or its name, optional
        The colours from low to high.
    histogram : bool, default=True
        Whether grey bars under the dots show how many rows lie where.
    jitter : bool, default=True
        Whether the dots of a feature with few distinct numbers are spread sideways, so that they do not hide each other.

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
    column = _cells(view, at, rows)
    if color == "auto":
        partner = next(iter(partners(view, at, rows)), None)
    else:
        partner = None if color is None else positions(color, view.names, "color")[0]
    values = view.values[rows, at]
    is_categorical = isinstance(column, Labels)
    if isinstance(column, Labels):
        ax, (x, y) = _place_categories(ax, column, values)
        labels.literal(ax.set_ylabel(labels.names([view.names[at]], 40)[0]))
        style.x_title(ax, f"effect on {view.unit}", thinned)
    else:
        ax = style.axes(ax, 10, 7)
        x = _place_numbers(ax, column, jitter=jitter)
        y = values
        labels.literal(ax.set_ylabel(f"effect on {view.unit}"))
        style.x_title(ax, labels.names([view.names[at]])[0], thinned)
    if view.stderr is not None:
        bars = {"xerr" if is_categorical else "yerr": 1.96 * view.stderr[rows, at]}
        ax.errorbar(x, y, fmt="none", ecolor=style.GREY, linewidth=0.5, alpha=0.5, zorder=0, **bars)
    colours = _colours(ax, view, partner, rows, style.colour_map(colors, style.LEVELS))
    ax.scatter(x, y, c=colours, **style.dots(len(rows)))
    if histogram and not isinstance(column, Labels):
        draw_histogram(ax, column)
    return ax


def interaction(
    pairs: Interactions,
    first: int | str,
    second: int | str,
    *,
    max_rows: int = 10_000,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw what two features do together beyond what each does alone, against the first and coloured by the second.

    Parameters
    ----------
    pairs : Interactions
        What an explainer's `interactions` gives.
    first, second : str or int
        The features' names or positions. One feature twice gives its effect alone.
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
    >>> pairs = ap.ModelExplainer(lambda rows: rows[:, 0] * rows[:, 1], [[0, 0]]).interactions([[3, 5]])
    >>> ap.plot.interaction(pairs, 0, 1).collections[0].get_offsets().round(9).tolist()
    [[3.0, 15.0]]
    """
    if not isinstance(pairs, Interactions):
        raise TypeError(f"expected what an explainer's interactions(X) gives, got {type(pairs).__name__}")
    view = View(pairs.explanation, output)
    (along,), (across,) = (positions(feature, view.names, "a feature") for feature in (first, second))
    cells = pairs.values.reshape(*pairs.values.shape[:3], -1)[..., view.output]
    joint = pairs.explanation._as(Explanation)
    joint._values = np.zeros_like(joint._values)
    joint._values[:, along, view.output] = cells[:, along, across] * (1 if along == across else 2)
    joint._stderr = None
    ax = scatter(
        joint, along, color=None if along == across else across, max_rows=max_rows, output=view.output, ax=ax
    )
    name, other = (labels.shortened(view.names[at], 30) for at in (along, across))
    who = f"effect of {name} alone" if along == across else f"joint effect of {name} and {other}"
    title = (ax.xaxis if isinstance(view.column(along, np.arange(1)), Labels) else ax.yaxis).label
    title.set_text(title.get_text().replace("effect ", f"{who}\n", 1))
    labels.literal(title)
    return ax


def _cells(view: View, feature: int, rows: Array) -> Column:
    column = view.column(feature, rows)
    if column is None:
        raise ValueError(
            f"{view.names[feature]!r} is a group or has no data, so there is nothing to draw against; use beeswarm"
        )
    return column


def draw_histogram(ax: Any, column: Array) -> None:
    """How many rows lie where, in a strip under all that is drawn."""
    known = column[~np.isnan(column)]
    distinct = np.unique(known)
    if len(distinct) < 2:
        return
    gap = np.diff(distinct).min()
    if np.ptp(distinct) <= 100 * gap:
        # Bins that held now one whole number and now two would make a comb.
        edges = distinct[0] + gap * (np.arange(round(np.ptp(distinct) / gap) + 2) - 0.5)
    else:
        edges = np.linspace(distinct[0], distinct[-1], int(np.clip(np.sqrt(len(known)), 10, 50)) + 1)
    counts = np.histogram(known, edges)[0]
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) * _HISTOGRAM_SHARE / (1 - _HISTOGRAM_SHARE), high)
    look = {
        "color": style.GREY,
        "alpha": 0.4,
        "linewidth": 0,
        "zorder": 0,
        "transform": ax.get_xaxis_transform(),
    }
    ax.add_artist(StepPatch(_HISTOGRAM_SHARE * counts / counts.max(), edges, **look))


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
    style.name_lines(ax, [f"{name} ({members.sum():,})" for name, members in groups])
    return ax, (values, lines)


def _place_numbers(ax: Any, column: Array, *, jitter: bool) -> Array:
    """Spreads the dots of a feature with few values, and gives missing values a strip at the left."""
    missing = np.isnan(column)
    offsets = np.random.default_rng(0).uniform(-1, 1, len(column))
    distinct = np.unique(column[~missing])
    low, span = (distinct[0], np.ptp(distinct) or 1) if distinct.size else (0, 1)
    if jitter and 1 < len(distinct) <= min(30, len(column) / 2):
        column = column + 0.2 * np.diff(distinct).min() * offsets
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
    ax.set_xticks([strip, *ticks], ["missing", *(labels.cell(tick) for tick in ticks)])
    return np.where(missing, strip + 0.025 * span * offsets, column)


def _bins(column: Column, count: int) -> Array:
    if isinstance(column, Labels):
        codes, places, sizes = np.unique(column.codes, return_inverse=True, return_counts=True)
        return np.asarray(
            np.minimum(np.argsort(np.argsort(-sizes, kind="stable")), min(count, len(codes)))[places]
        )
    known = np.sort(column[~np.isnan(column)])
    ranks = (known.searchsorted(column) + known.searchsorted(column, "right")) / (2 * len(known) + 1)
    return np.where(np.isnan(column), count, (ranks * count).astype(int))


def partners(view: View, feature: int, rows: Array) -> list[int]:
    """The other features: first those whose bins, within this one's, take most variance from its values, net of chance."""
    values = view.values[rows, feature].astype(float)

    def leftover(cells: Array) -> float:
        counts = np.bincount(cells)
        means = np.bincount(cells, values) / np.maximum(counts, 1)
        freedom = len(values) - np.count_nonzero(counts)
        return float(((values - means[cells]) ** 2).sum() / freedom) if freedom else np.inf

    cells = _bins(_cells(view, feature, rows), int(np.clip(len(rows) // 40, 2, 50)))
    candidates = [at for at in np.argsort(-view.importance())[:_MOST_PARTNERS] if at != feature]
    columns = ((int(at), view.column(at, rows)) for at in candidates)
    scores = {at: leftover(cells * 5 + _bins(column, 4)) for at, column in columns if column is not None}
    return sorted(scores, key=scores.__getitem__)


def _colours(ax: Any, view: View, partner: int | None, rows: Array, colour_map: Any) -> Any:
    column = None if partner is None else view.column(partner, rows)
    if partner is None or column is None:
        return style.DOWN
    if not isinstance(column, Labels):
        is_known = ~np.isnan(column)
        low, high = style.usual_range(column)
        places = [low, high] if len(np.unique(column[is_known])) <= 2 else [low, (low + high) / 2, high]
        ticks = [labels.level(place, 10 * (high - low)) for place in places]
        ticks[0] = "≤ " * bool((column < low).any()) + ticks[0]
        ticks[-1] = "≥ " * bool((column > high).any()) + ticks[-1]
        title = labels.names([view.names[partner]], 40)[0] + " (grey: missing)" * (not is_known.all())
        style.level_bar(ax, colour_map, title, ticks if is_known.any() else [])
        return colour_map(style.levels(column))
    bins = _bins(column, _MOST_COLOURS)
    colours = np.array([*style.CATEGORIES[:_MOST_COLOURS], style.GREY])
    used, firsts = np.unique(bins, return_index=True)
    names = [str(column.labels[code]) if code >= 0 else "missing" for code in column.codes[firsts]]
    handles = [Line2D([], [], marker="o", linestyle="", color=colours[place]) for place in used]
    style.legend(ax, handles, [*names[:_MOST_COLOURS], "others"][: len(used)], view.names[partner])
    return colours[bins]
