"""Plots of many rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._results.explanation import Explanation
from .._results.rankings import Curves
from .._tables.table import Array, Labels
from . import _style as style
from ._rows import fact
from ._view import Output, View, pick_output, strongest, unit


def bar(e: Explanation, *, max_features: int | None = 15, output: Output = None, ax: Any = None) -> Any:
    """Draw a bar for each feature's mean absolute value, or for one row its signed value.

    Estimated values get error bars, which are 95% intervals.

    Parameters
    ----------
    e : Explanation or Summary
        The values to draw.
    max_features : int or None, default=15
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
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
    >>> ap.plot.bar(e).get_xlabel()
    "mean absolute effect on model's output"
    """
    view = View(e, output)
    single = len(view.values) == 1
    scores = view.values[0] if single else view.importance()
    shown, rest = strongest(scores, max_features)
    names = [fact(view, at, 0) if single else view.names[at] for at in shown]
    errors = None if view.stderr is None else 1.96 * view.stderr[:, shown].mean(axis=0)
    ax = style.axes(ax, len(shown))
    colours = [style.UP if single and score > 0 else style.DOWN for score in scores[shown]]
    bars = ax.barh(range(len(shown)), scores[shown], 0.68, color=colours, xerr=errors, ecolor=style.ink())
    ax.bar_label(
        bars, [style.number(score, "+" * single) for score in scores[shown]], padding=3, fontsize="small"
    )
    ax.use_sticky_edges = not single
    ax.margins(x=0.15)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_lines(ax, names, width=44 if single else 34)
    remark = f"{len(rest):,} weaker features sum to {style.number(scores[rest].sum())}" if rest.size else ""
    style.x_title(ax, f"{'' if single else 'mean absolute '}effect on {view.unit}", remark)
    return ax


def beeswarm(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 5000,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw a dot per row and feature, placed by its value and coloured by how high the feature is in that
    row.

    The colour is the cell's rank among the rows. Categories have no order, so they are grey, and those at the
    two ends are named.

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
    view = View(e, output)
    shown, rest = strongest(view.importance(), max_features)
    rows, thinned = view.sample(max_rows)
    values = view.values[np.ix_(rows, shown)]
    low = min(values.min(), 0)
    span = np.ptp(np.append(values, 0))
    ax = style.axes(ax, 1.25 * len(shown), 8)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    greys = set()
    for line, (feature, credits) in enumerate(zip(shown, values.T, strict=True)):
        column = view.column(feature, rows)
        if isinstance(column, np.ndarray):
            colours = style.LEVELS(style.levels(column))
            greys |= {"missing"} if np.isnan(column).any() else set()
        else:
            colours = np.array([style.GREY] * len(rows))
            greys.add("a group" if column is None else "categories")
        ax.scatter(credits, line + style.swarm(credits, span), c=colours, **style.dots(len(rows)))
        if isinstance(column, Labels):
            _name_ends(ax, line, credits, column, (low, span))
    style.name_lines(ax, [view.names[at] for at in shown])
    style.level_bar(ax, "feature value", ["low", "high"])
    grey = f"grey: {' or '.join(sorted(greys))}" if greys else ""
    style.x_title(ax, f"effect on {view.unit}", grey, thinned, _hidden(rest))
    return ax


def _name_ends(ax: Any, line: int, values: Array, column: Labels, limits: tuple[float, float]) -> None:
    """Names the common categories with the lowest and the highest mean value, on the side with room."""
    codes, counts = np.unique(column.codes[column.codes >= 0], return_counts=True)
    common = sorted(codes[counts >= len(values) / 100], key=lambda code: values[column.codes == code].mean())
    if len(common) < 2:
        return
    ends = [style.shortened(str(column.labels[common[at]]), 20) for at in (0, -1)]
    is_right = sum(limits) - values.max() > values.min() - limits[0]
    place = {"xy": (values.max() if is_right else values.min(), line), "xytext": (8 if is_right else -8, 0)}
    look = {"ha": "left" if is_right else "right", "va": "center", "fontsize": "x-small", "alpha": 0.75}
    style.literal(ax.annotate(f"↓ {ends[0]}   ↑ {ends[1]}", textcoords="offset points", **place, **look))


def heatmap(
    e: Explanation,
    *,
    max_features: int | None = 15,
    max_rows: int = 1000,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw the values as colours, with a line per feature and a column per row, from the lowest prediction
    up.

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

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
    >>> ap.plot.heatmap(e).get_xlabel()
    "rows, in order of model's output"
    """
    view = View(e, output)
    shown, rest = strongest(view.importance(), max_features)
    rows, thinned = view.sample(max_rows)
    rows = rows[np.argsort(view.predictions[rows], kind="stable")]
    values = view.values[np.ix_(rows, shown)].T
    limit = np.quantile(np.abs(values), 0.995) or np.abs(values).max() or 1
    ax = style.axes(ax, len(shown) + 0.5, 8)
    image = ax.imshow(values, style.SIGNED, aspect="auto", interpolation="nearest", vmin=-limit, vmax=limit)
    ax.hlines(np.arange(1, len(shown)) - 0.5, -0.5, len(rows) - 0.5, color=ax.get_facecolor(), linewidth=1.5)
    ticks = np.unique(np.linspace(0, len(rows) - 1, 7).astype(int))
    ax.set_xticks(ticks, [style.number(prediction) for prediction in view.predictions[rows[ticks]]])
    style.name_lines(ax, [view.names[at] for at in shown])
    style.colour_bar(ax, image, "effect")
    style.x_title(ax, f"rows, in order of {view.unit}", thinned, _hidden(rest))
    return ax


def compare(
    explanations: Mapping[str, Explanation] | Explanation,
    by: Any = None,
    *,
    max_features: int | None = 12,
    output: Output = None,
    ax: Any = None,
) -> Any:
    """Draw the mean absolute values of several cohorts or models side by side. Features match by name.

    Parameters
    ----------
    explanations : mapping of str to Explanation, or one Explanation
        Up to 12 named explanations, or one that `by` divides into up to 12 cohorts.
    by : str or array of shape (rows,), optional
        For one explanation: the name of the feature whose cells are the cohorts, or a cohort label per row.
    max_features : int or None, default=12
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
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
    >>> ap.plot.compare(e, by=["new", "regular"]).get_xlabel()
    "mean absolute effect on model's output"
    """
    if isinstance(explanations, Explanation):
        explanations = _cohorts(explanations, by)
    if not 1 <= len(explanations) <= 12:
        raise ValueError(
            f"from 1 to 12 cohorts or models can be compared, got {len(explanations)}; bin them first"
        )
    views = [View(e, output) for e in explanations.values()]
    names = list(dict.fromkeys(name for view in views for name in view.names))
    by_name = [dict(zip(view.names, view.importance(), strict=True)) for view in views]
    sizes = np.array([[importance.get(name, np.nan) for name in names] for importance in by_name])
    shown, rest = strongest(np.nanmax(sizes, axis=0), max_features)
    ax = style.axes(ax, len(shown) * max(1, 0.55 * len(views)))
    height = 0.8 / len(views)
    handles = []
    for at, cohort_sizes in enumerate(sizes[:, shown]):
        look = {"color": style.CATEGORIES[at % 6], "hatch": "///" * (at // 6)}
        handles.append(
            ax.barh(np.arange(len(shown)) - 0.4 + (at + 0.5) * height, cohort_sizes, height * 0.92, **look)
        )
        ax.bar_label(
            handles[-1], [style.number(size) for size in cohort_sizes], padding=3, fontsize="x-small"
        )
    ax.margins(x=0.12)
    labels = [f"{title} ({view.rows:,} rows)" for title, view in zip(explanations, views, strict=True)]
    style.legend(ax, handles, labels, loc="lower right")
    style.name_lines(ax, [names[at] for at in shown])
    units = " or ".join(dict.fromkeys(view.unit for view in views))
    style.x_title(ax, f"mean absolute effect on {units}", _hidden(rest))
    return ax


def _cohorts(e: Explanation, by: Any) -> dict[str, Explanation]:
    cells = e[:, by].data if isinstance(by, str) else by
    labels = np.asarray(cells.toarray() if hasattr(cells, "toarray") else cells).astype(str).reshape(-1)
    if len(labels) != len(e):
        raise ValueError("by must be a feature's name, or hold one cohort label per row")
    return {str(label): e[labels == label] for label in np.unique(labels)[:13]}


def curves(found: Curves | Mapping[str, Curves], *, output: Output = None, ax: Any = None) -> Any:
    """Draw the insertion and deletion curves, averaged over the rows. A wider gap marks a better order.

    Parameters
    ----------
    found : Curves, or mapping of str to Curves
        What `TreeExplainer.curves` gives, for one order or for several named ones.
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
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> ax = ap.plot.curves(explainer.curves(X, explainer.rank(X)))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['insertion: 4.75', 'deletion: 3.25']
    """
    named = {"": found} if isinstance(found, Curves) else found
    if (
        not isinstance(named, Mapping)
        or not named
        or not all(isinstance(order, Curves) for order in named.values())
    ):
        raise TypeError("expected what TreeExplainer.curves gives, or a mapping of names to that")
    ax = style.axes(ax, 10, 6.5)
    handles = []
    labels = []
    for index, (title, order) in enumerate(named.items()):
        at = pick_output(order.output_names, order.method, output)
        for kind, curve, dashes in (("insertion", order.insertion, "-"), ("deletion", order.deletion, "--")):
            mean = np.atleast_3d(curve)[:, :, at].mean(axis=0)
            handles += ax.plot(mean, dashes, color=style.CATEGORIES[index % 6])
            labels.append(f"{title} {kind}: {style.number(mean[1:].mean())}".strip())
        style.literal(ax.set_ylabel(f"mean {unit(order.output_names, order.method, at)}"))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.25, linewidth=0.6)
    style.legend(ax, handles, labels, fontsize="small")
    style.x_title(ax, "features known: the highest-scored (insertion) or the lowest (deletion)")
    return ax


def _hidden(rest: Array) -> str:
    return f"{len(rest):,} weaker features not shown" if rest.size else ""
