"""Bars for features: of one explanation, of its outputs, or of several cohorts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._results.base import counted
from .._results.explanation import Explanation
from .._results.rows import order_doubt
from .._tables.cohorts import cohort_rows, few_cohorts
from .._tables.table import Array
from . import _labels as labels
from . import _style as style
from ._view import Output, View, every_output, hidden, strongest

#: There are no more colours that can be told apart.
_MOST_SERIES = len(style.CATEGORIES)


class Bars(NamedTuple):
    """One bar for each line."""

    title: str
    lengths: Array
    #: Half of each 95% interval.
    margins: Array | None = None


def draw_bars(
    ax: Any, names: Sequence[str], series: Sequence[Bars], *, is_signed: bool, is_stacked: bool = False
) -> Any:
    """A line per name. Several `series` stand side by side, or end to end."""
    abreast = 1 if is_stacked else len(series)
    ax = style.axes(ax, len(names) * max(1, 0.55 * abreast))
    height = 0.68 if abreast == 1 else 0.8 / abreast
    ends = np.zeros(len(names))
    handles = []
    for at, (_, lengths, margins) in enumerate(series):
        places = np.arange(len(names)) + (0 if is_stacked else (at - (abreast - 1) / 2) * height)
        colours = [style.UP if is_signed and length > 0 else style.DOWN for length in lengths]
        look = {
            "color": colours if len(series) == 1 else style.CATEGORIES[at % _MOST_SERIES],
            "ecolor": style.ink(),
        }
        starts = ends if is_stacked else 0
        handles.append(
            ax.barh(places, lengths, height * 0.94, starts, xerr=None if is_stacked else margins, **look)
        )
        ends = starts + lengths
        if not is_stacked or at == len(series) - 1:
            texts = labels.numbers(ends, "+" * is_signed)
            ax.bar_label(handles[-1], texts, padding=3, fontsize="small" if abreast == 1 else "x-small")
    ax.use_sticky_edges = not is_signed
    ax.margins(x=0.18)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_lines(ax, names)
    if len(series) > 1:
        style.legend(ax, handles, [bars.title for bars in series])
    return ax


def bar(e: Explanation, *, max_features: int | None = 15, output: Output = None, ax: Any = None) -> Any:
    """Draw a bar for each feature's mean absolute value, or for one row its signed value.

    Several outputs are drawn end to end, or for one row side by side. Estimated values get error bars, which are 95%
    intervals.

    Parameters
    ----------
    e : Explanation or Summary
        The values to draw.
    max_features : int or None, default=15
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    output : int or str, optional
        The output to draw, by position or name; by default all, except that of two classes the second is drawn.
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
    views = every_output(e, output)
    first = views[0]
    is_single = first.rows == 1
    scores = np.array([view.values[0] if is_single else view.importance() for view in views])
    shown, rest = strongest(np.abs(scores).sum(axis=0), max_features)
    series = [
        Bars(
            view.output_name,
            lengths,
            None if view.stderr is None else 1.96 * view.stderr[:, shown].mean(axis=0),
        )
        for view, lengths in zip(views, scores[:, shown], strict=True)
    ]
    names = [first.fact(at, 0) if is_single else first.names[at] for at in shown]
    ax = draw_bars(
        ax, names, few_series(series), is_signed=is_single, is_stacked=not is_single and len(views) > 1
    )
    remark = (
        f"{len(rest):,} weaker features sum to {labels.number(scores[:, rest].sum())}" if rest.size else ""
    )
    remark = hidden(rest) if is_single and len(views) > 1 else remark
    unit = first.unit if len(views) == 1 else f"{first.unit_of_all}, for each output"
    style.x_title(ax, f"{'' if is_single else 'mean absolute '}effect on {unit}", remark)
    return ax


def few_series(series: list[Bars]) -> list[Bars]:
    """Outputs for which no colour is left are summed."""
    if len(series) <= _MOST_SERIES:
        return series
    order = np.argsort([-np.abs(bars.lengths).sum() for bars in series], kind="stable")
    rest = order[_MOST_SERIES - 1 :]
    summed = Bars(f"{len(rest):,} other outputs", np.sum([series[at].lengths for at in rest], axis=0))
    return [*(series[at] for at in sorted(order[: _MOST_SERIES - 1])), summed]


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
        Up to 12 named explanations, or one that `by` divides into cohorts.
    by : str or array of shape (rows,), optional
        For one explanation: the name of the feature whose cells are the cohorts, or a cohort label per row.
        Numbers and dates go in their order, categories in theirs, and rows without a label come last. Of more than 12,
        numbers and dates are cut into quarters, and the rarer categories are joined.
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
    _check_count(len(explanations))
    views = [View(e, output) for e in explanations.values()]
    names = list(dict.fromkeys(name for view in views for name in view.names))
    by_name = [dict(zip(view.names, view.importance(), strict=True)) for view in views]
    sizes = np.array([[importance.get(name, np.nan) for name in names] for importance in by_name])
    shown, rest = strongest(np.nanmax(sizes, axis=0), max_features)
    titles = [f"{title} ({counted(row=view.rows)})" for title, view in zip(explanations, views, strict=True)]
    ax = draw_bars(ax, [names[at] for at in shown], list(map(Bars, titles, sizes[:, shown])), is_signed=False)
    if len(titles) == 1:
        style.legend(ax, ax.containers[-1:], titles)
    units = " or ".join(dict.fromkeys(view.unit for view in views))
    style.x_title(ax, f"mean absolute effect on {units}", hidden(rest))
    return ax


def _check_count(cohorts: int) -> None:
    if not 1 <= cohorts <= _MOST_SERIES:
        raise ValueError(
            f"from 1 to {_MOST_SERIES} cohorts or models can be compared, got {cohorts}; pass fewer"
        )


def _cohorts(e: Explanation, by: Any) -> dict[str, Explanation]:
    column = e[:, by]._column(0) if isinstance(by, str) else by
    members = {} if column is None else cohort_rows(column)
    if sum(map(len, members.values())) != len(e._values) or not members:
        raise ValueError("by must be a feature's name, or hold one cohort label per row")
    if doubt := order_doubt(by, e._row_labels().row_names, "by"):
        warnings.warn(doubt, stacklevel=3)
    return {name: e[rows] for name, rows in few_cohorts(members, _MOST_SERIES).items()}
