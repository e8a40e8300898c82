"""Plots of how single predictions come about."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._results.explanation import Explanation
from .._results.method import EXPECTED_GRADIENTS
from .._tables.table import Array
from . import _labels as labels
from . import _style as style
from ._view import Order, Output, View, strongest

#: A smaller share of a row's sizes is rounding, and gets no step.
_ROUNDING = 1e-5


class Steps(NamedTuple):
    """One row's way from its base value to its prediction, strongest first."""

    names: list[str]
    values: Array
    #: Half of each 95% interval.
    margins: Array
    base: float
    prediction: float

    def ends(self, *, are_log_odds: bool) -> list[str]:
        """The base value and the prediction, with the digits that tell them and the steps apart."""
        largest = np.abs(self.values).max()
        step = np.clip(abs(self.prediction - self.base), largest / 100, largest)
        return [
            labels.level(end, step) + f" (probability {labels.probability(end)})" * are_log_odds
            for end in (self.base, self.prediction)
        ]


def _additive(e: Explanation, output: Output) -> View:
    view = View(e, output)
    if not (view.additive or e.method.value == EXPECTED_GRADIENTS):
        raise ValueError(f"{e.method.value} values do not add up to the prediction; draw them with bar")
    return view


def _with_rest(view: View, rows: Array, shown: Array, rest: Array) -> tuple[list[str], Array]:
    """The names of the steps that follow those of the `shown` features, and all the steps, as rows by steps."""
    values = view.values[rows].astype(float)
    names = [f"{len(rest):,} other features"] * bool(rest.size)
    steps = [values[:, shown], *[values[:, rest].sum(axis=1)] * bool(rest.size)]
    gaps = view.predictions[rows] - view.base[rows] - values.sum(axis=1)
    if (
        np.abs(gaps) > _ROUNDING * np.abs(values).sum(axis=1) + _ROUNDING / 10 * np.abs(view.base[rows])
    ).any():
        names.append("features not selected" if view.additive else "gap to the prediction")
        steps.append(gaps)
    return names, np.column_stack(steps)


def _steps(view: View, row: int | None, most: int | None) -> Steps:
    rows = len(view.values)
    if (row is None and rows > 1) or not -rows <= (row or 0) < rows:
        raise ValueError(f"this plot shows one row of the {rows}; pass e[0], or row=0")
    row = row or 0
    shown, rest = strongest(view.values[row], most)
    last_names, steps = _with_rest(view, np.array([row]), shown, rest)
    errors = np.zeros(len(shown)) if view.stderr is None else view.stderr[row, shown]
    names = [*(view.fact(at, row) for at in shown), *last_names]
    return Steps(
        names, steps[0], np.pad(1.96 * errors, (0, len(last_names))), view.base[row], view.predictions[row]
    )


def _are_log_odds(view: View, probabilities: bool | None) -> bool:
    return view.unit_of_all == "log-odds" if probabilities is None else probabilities


def waterfall(
    e: Explanation,
    *,
    row: int | None = None,
    max_features: int | None = 10,
    output: Output = None,
    ax: Any = None,
    probabilities: bool | None = None,
) -> Any:
    """Draw one row's way from the base value down to its prediction, with a step per feature.

    Estimated values get error bars, which are 95% intervals. If `e` is a slice of the features, one step stands for the
    others.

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
    probabilities : bool, optional
        Whether the output is log-odds, so that probabilities are shown beside it; by default, whether its unit says so.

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
    steps = _steps(view, row, max_features)
    names, values, margins, base, prediction = steps
    are_log_odds = _are_log_odds(view, probabilities)
    levels = base + np.append(0, values.cumsum())
    lines = np.arange(1, len(values) + 1)
    ax = style.axes(ax, 1.1 * len(values) + 2 + 1.5 * are_log_odds)
    ax.use_sticky_edges = False
    ax.barh(
        lines, values, 0.66, levels[:-1], color=[style.UP if value > 0 else style.DOWN for value in values]
    )
    ax.vlines(
        levels, np.append(0, lines - 0.33), np.append(lines + 0.33, len(levels)), style.GREY, linewidth=0.8
    )
    if margins.any():
        ax.errorbar(levels[1:], lines, xerr=margins, fmt="none", ecolor=style.ink(), linewidth=1)
    ax.plot([base, prediction], [0, len(levels)], "o", color=style.ink(), markersize=5)
    rights = np.maximum(levels[:-1], levels[1:] + margins)
    middle = np.mean(ax.get_xlim())
    first, last = steps.ends(are_log_odds=are_log_odds)
    texts = [first, *labels.numbers(values, "+"), last]
    for line, (text, right) in enumerate(zip(texts, [base, *rights, prediction], strict=True)):
        is_end = line in (0, len(levels))
        # The ends' long texts run toward the middle, where there is room.
        side = {"xytext": (-7, 0), "ha": "right"} if is_end and right > middle else {"xytext": (6, 0)}
        look = {"fontweight": "bold"} if is_end else {"fontsize": "small"}
        ax.annotate(text, (right, line), textcoords="offset points", va="center", **side, **look)
    low, high = ax.get_xlim()
    ax.set_xlim(low, high + 0.12 * (high - low))
    ax.grid(axis="y", alpha=0.2, linewidth=0.6)
    style.name_lines(ax, ["base value", *names, "prediction"])
    for label in ax.get_yticklabels()[:: len(levels)]:
        label.set_fontweight("bold")
    style.x_title(ax, view.unit)
    if are_log_odds:
        style.probability_axis(ax)
    return ax


def force(
    e: Explanation,
    *,
    row: int | None = None,
    max_features: int | None = 6,
    output: Output = None,
    ax: Any = None,
    probabilities: bool | None = None,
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
    probabilities : bool, optional
        Whether the output is log-odds, so that probabilities are shown beside it; by default, whether its unit says so.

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
    steps = _steps(view, row, max_features)
    are_log_odds = _are_log_odds(view, probabilities)
    depth = max(1, int((steps.values > 0).sum()), int((steps.values < 0).sum()))
    ax = style.axes(ax, 3 + 0.55 * depth + 1.5 * are_log_odds, 9)
    for sign in (1, -1):
        _draw_pushes(ax, steps, sign)
    base_text, prediction_text = steps.ends(are_log_odds=are_log_odds)
    side = "right" if steps.base <= steps.prediction else "left"
    for text, place, height, look in (
        (f" base value {base_text} ", steps.base, 1.6, {"ha": side}),
        (f" prediction {prediction_text} ", steps.prediction, 2.5, {"ha": "center", "fontweight": "bold"}),
    ):
        ax.plot([place, place], [1.2, height], color=style.ink(), linewidth=0.8)
        ax.text(place, height, text, va="bottom", **look)
    ax.set(yticks=[], ylim=(-0.8 * depth - 0.7, 3.6))
    ax.margins(x=0.05)
    style.fit_texts(ax)
    ax.spines["left"].set_visible(False)
    style.x_title(ax, view.unit)
    if are_log_odds:
        style.probability_axis(ax)
    return ax


def _draw_pushes(ax: Any, steps: Steps, sign: int) -> None:
    """Those of one direction, the strongest at the front."""
    values = steps.values
    colour = style.UP if sign > 0 else style.DOWN
    point = 0.012 * (np.abs(values).sum() or 1)
    pushes = np.flatnonzero(values * sign > 0)
    fronts = steps.prediction - np.append(0, values[pushes].cumsum())
    names = [name.replace("\n", "") for name in labels.names(steps.names, labels.LINE_LETTERS // 2)]
    numbers = labels.numbers(values, "+")
    for rank, (at, front, back) in enumerate(zip(pushes, fronts, fronts[1:], strict=False)):
        tip = sign * min(point, abs(values[at]))
        notch = sign * min(point, abs(values[pushes[rank + 1]])) if rank + 1 < len(pushes) else 0
        xs = [back - notch, front - tip, front, front - tip, back - notch, back]
        ax.fill(xs, [0, 0, 0.6, 1.2, 1.2, 0.6], facecolor=colour, edgecolor=ax.get_facecolor(), linewidth=1)
        # Labels nearer the middle hang lower and all run outward, so none crosses another's line.
        middle = (front + back - tip) / 2
        height = -0.8 * (len(pushes) - rank)
        ax.plot([middle, middle], [0, height], color=colour, linewidth=0.7)
        side = "right" if sign > 0 else "left"
        labels.literal(
            ax.text(middle, height, f" {names[at]}: {numbers[at]} ", ha=side, va="center", fontsize="small")
        )


def decision(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 200,
    output: Output = None,
    ax: Any = None,
    probabilities: bool | None = None,
    order: Order = None,
    colors: Any = None,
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
    probabilities : bool, optional
        Whether the output is log-odds, so that probabilities are shown beside it; by default, whether its unit says so.
    order : sequence of str or int, optional
        The features that get a step of their own, from the top down; by default the strongest come first.
    colors : matplotlib colour map or its name, optional
        The colours from the lowest prediction to the highest.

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
    shown, rest = strongest(view.importance(), max_features, view.positions(order))
    rows, thinned = view.sample(max_rows)
    rows = np.sort(rows)
    last_names, steps = _with_rest(view, rows, shown, rest)
    names = [*(view.fact(at, rows[0]) if len(rows) == 1 else view.names[at] for at in shown), *last_names]
    are_log_odds = _are_log_odds(view, probabilities)
    levels = np.c_[view.base[rows], steps[:, ::-1]].cumsum(axis=1)
    heights = np.broadcast_to(np.arange(len(names), -1, -1) - 0.5, levels.shape)
    colours = style.colour_map(colors, style.LEVELS)(Normalize()(levels[:, -1]))
    ax = style.axes(ax, len(names) + 1 + 1.5 * are_log_odds)
    look = {"linewidths": np.clip(8 / len(rows) ** 0.5, 0.8, 1.8), "alpha": 1 if len(rows) < 50 else 0.6}
    ax.add_collection(LineCollection(list(np.stack([levels, heights], axis=2)), colors=colours, **look))
    ax.autoscale_view()
    ax.axvline(view.base[rows].mean(), color=style.GREY, linewidth=0.8, zorder=0)
    for height in heights[0]:
        ax.axhline(height, color=style.GREY, alpha=0.25, linewidth=0.6, zorder=0)
    style.name_lines(ax, names)
    style.x_title(ax, f"{view.unit}, from the base value up to each prediction", thinned)
    if are_log_odds:
        style.probability_axis(ax)
    return ax
