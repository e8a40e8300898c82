"""Plots of how single predictions come about."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._results.explanation import Explanation
from .._tables.table import Array, decoded
from . import _style as style
from ._view import Output, View, strongest


def fact(view: View, feature: int, row: int) -> str:
    """A feature's name, with its value in the row."""
    name = style.shortened(view.names[feature], 24)
    column = view.column(feature, np.array([row]))
    if column is None:
        return name
    cell = decoded(column)[0]
    if cell is None or cell != cell:
        return f"{name} is missing"
    return f"{name} = {f'{cell:.6g}' if isinstance(column, np.ndarray) else style.shortened(str(cell), 20)}"


def _additive(e: Explanation, output: Output) -> View:
    view = View(e, output)
    if not view.additive:
        raise ValueError(f"{e.method.value} values do not add up to the prediction; draw them with bar")
    return view


def _steps(view: View, row: int | None, most: int | None) -> tuple[int, list[str], Array, Array]:
    """The row, and the names, values and standard errors of its steps, strongest first."""
    rows = len(view.values)
    if (row is None and rows > 1) or not -rows <= (row or 0) < rows:
        raise ValueError(f"this plot shows one row of the {rows}; pass e[0], or row=0")
    row = row or 0
    shown, rest = strongest(view.values[row], most)
    names = [fact(view, at, row) for at in shown]
    values = view.values[row, shown].astype(float)
    errors = np.zeros(len(shown)) if view.stderr is None else view.stderr[row, shown]
    if rest.size:
        names.append(f"{len(rest):,} other features")
        values = np.append(values, view.values[row, rest].sum())
        errors = np.append(errors, 0)
    return row, names, values, errors


def waterfall(
    e: Explanation,
    *,
    row: int | None = None,
    max_features: int | None = 10,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw one row's way from the base value down to its prediction, with a step per feature.

    Estimated values get error bars, which are 95% intervals.

    Parameters
    ----------
    e : Explanation
        Values that add up to the prediction; others raise `ValueError`.
    row : int, optional
        The position of the row to draw; needed if there are several.
    max_features : int or None, default=10
        How many of the strongest features get a step of their own; None gives one to all. Two or more that
        are left over share a step.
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
    >>> [label.get_text() for label in ap.plot.waterfall(e[0]).get_yticklabels()]
    ['base value', 'age = 41', 'visits = 3', 'prediction']
    """
    view = _additive(e, output)
    row, names, values, errors = _steps(view, row, max_features)
    levels = view.base[row] + np.append(0, values.cumsum())
    lines = np.arange(1, len(values) + 1)
    ax = style.axes(ax, 1.1 * len(values) + 2)
    ax.use_sticky_edges = False
    ax.barh(
        lines, values, 0.66, levels[:-1], color=[style.UP if value > 0 else style.DOWN for value in values]
    )
    ax.vlines(
        levels, np.append(0, lines - 0.33), np.append(lines + 0.33, len(levels)), style.GREY, linewidth=0.8
    )
    if errors.any():
        ax.errorbar(levels[1:], lines, xerr=1.96 * errors, fmt="none", ecolor=style.ink(), linewidth=1)
    ax.plot(levels[[0, -1]], [0, len(levels)], "o", color=style.ink(), markersize=5)
    rights = np.maximum(levels[:-1], levels[1:] + 1.96 * errors)
    texts = [
        style.number(levels[0]),
        *(style.number(value, "+") for value in values),
        style.number(levels[-1]),
    ]
    for line, (text, right) in enumerate(zip(texts, [levels[0], *rights, levels[-1]], strict=True)):
        look = {"fontweight": "bold"} if line in (0, len(levels)) else {"fontsize": "small"}
        ax.annotate(text, (right, line), (6, 0), textcoords="offset points", va="center", **look)
    low, high = ax.get_xlim()
    ax.set_xlim(low, high + 0.1 * (high - low))
    ax.grid(axis="y", alpha=0.2, linewidth=0.6)
    style.name_lines(ax, ["base value", *names, "prediction"], width=60)
    for label in ax.get_yticklabels()[:: len(levels)]:
        label.set_fontweight("bold")
    style.x_title(ax, view.unit)
    return ax


def force(
    e: Explanation,
    *,
    row: int | None = None,
    max_features: int | None = 6,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw one row's values as pushes that meet at its prediction.

    Those that raise it come from the left, and those that lower it from the right.

    Parameters
    ----------
    e : Explanation
        Values that add up to the prediction; others raise `ValueError`.
    row : int, optional
        The position of the row to draw; needed if there are several.
    max_features : int or None, default=6
        How many of the strongest features get a push of their own; None gives one to all. Two or more that
        are left over share a push.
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
    >>> [text.get_text().strip() for text in ap.plot.force(e, row=0).texts]
    ['age = 41: +2', 'visits = 3: -0.5', 'base value 10', 'prediction 11.5']
    """
    view = _additive(e, output)
    row, names, values, _ = _steps(view, row, max_features)
    end = view.base[row] + values.sum()
    span = np.abs(values).sum() or 1
    ax = style.axes(ax, 5, 9)
    depth = 1
    for sign, colour in ((1, style.UP), (-1, style.DOWN)):
        pushes = np.flatnonzero(values * sign > 0)
        fronts = end - np.append(0, values[pushes].cumsum())
        depth = max(depth, len(pushes))
        for rank, (at, front, back) in enumerate(zip(pushes, fronts, fronts[1:], strict=False)):
            tip = sign * min(0.012 * span, abs(values[at]))
            notch = sign * min(0.012 * span, abs(values[pushes[rank + 1]])) if rank + 1 < len(pushes) else 0
            xs = [back - notch, front - tip, front, front - tip, back - notch, back]
            ax.fill(
                xs, [0, 0, 0.6, 1.2, 1.2, 0.6], facecolor=colour, edgecolor=ax.get_facecolor(), linewidth=1
            )
            # Labels nearer the middle hang lower and all run outward, so none crosses another's line.
            middle = (front + back - tip) / 2
            level = -0.8 * (len(pushes) - rank)
            ax.plot([middle, middle], [0, level], color=colour, linewidth=0.7)
            text = f" {names[at]}: {style.number(values[at], '+')} "
            style.literal(
                ax.text(
                    middle, level, text, ha="right" if sign > 0 else "left", va="center", fontsize="small"
                )
            )
    for title, place, level, weight in (
        ("base value", view.base[row], 1.6, "normal"),
        ("prediction", end, 2.5, "bold"),
    ):
        ax.plot([place, place], [1.2, level], color=style.ink(), linewidth=0.8)
        side = "center" if weight == "bold" else "right" if place <= end else "left"
        ax.text(place, level, f" {title} {style.number(place)} ", ha=side, va="bottom", fontweight=weight)
    ax.set(yticks=[], ylim=(-0.8 * depth - 0.7, 3.4))
    ax.margins(x=0.25)
    ax.spines["left"].set_visible(False)
    style.x_title(ax, view.unit)
    return ax


def decision(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 200,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw a line per row, from the base value at the bottom through each feature to its prediction at the
    top.

    Parameters
    ----------
    e : Explanation or Summary
        Values that add up to the prediction; others raise `ValueError`.
    max_features : int or None, default=15
        How many of the strongest features get a step of their own; None gives one to all. Two or more that
        are left over share a step.
    max_rows : int, default=200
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
    >>> [label.get_text() for label in ap.plot.decision(e).get_yticklabels()]
    ['age', 'visits']
    """
    view = _additive(e, output)
    shown, rest = strongest(view.importance(), max_features)
    rows, thinned = view.sample(max_rows)
    values = view.values[rows]
    names = [fact(view, at, rows[0]) if len(rows) == 1 else view.names[at] for at in shown]
    steps = values[:, shown]
    if rest.size:
        names = [*names, f"{len(rest):,} other features"]
        steps = np.c_[steps, values[:, rest].sum(axis=1)]
    levels = np.c_[view.base[rows], steps[:, ::-1]].cumsum(axis=1)
    heights = np.broadcast_to(np.arange(len(names), -1, -1) - 0.5, levels.shape)
    colours = style.LEVELS(Normalize()(levels[:, -1]))
    ax = style.axes(ax, len(names) + 1)
    look = {"linewidths": 1.8 if len(rows) < 10 else 0.9, "alpha": 1 if len(rows) < 10 else 0.6}
    ax.add_collection(LineCollection(list(np.stack([levels, heights], axis=2)), colors=colours, **look))
    ax.autoscale_view()
    ax.axvline(view.base[rows].mean(), color=style.GREY, linewidth=0.8, zorder=0)
    for height in heights[0]:
        ax.axhline(height, color=style.GREY, alpha=0.25, linewidth=0.6, zorder=0)
    style.name_lines(ax, names, width=48)
    style.x_title(ax, f"{view.unit}, from the base value up to each prediction", thinned)
    return ax
