from typing import Any

import numpy as np
from matplotlib.patches import Patch

from .._results.selection import Selection
from . import _labels as labels
from . import _style as style
from ._view import strongest


def _lines(selection: Selection, most: int | None, ax: Any) -> tuple[Any, Any, list[str], str]:
    if not isinstance(selection, Selection):
        raise TypeError(f"expected a Selection, got {type(selection).__name__}")
    shown, rest = strongest(selection.statistics, most)
    shown = shown[np.argsort(-selection.statistics[shown], kind="stable")]
    ax = style.axes(ax, max(4, 0.8 * len(shown)))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_lines(ax, [selection.feature_names[at] for at in shown])
    keys = [Patch(color=style.UP), Patch(color=style.GREY)]
    style.legend(ax, keys, ["selected", "not selected"], loc="lower right", fontsize="small")
    colours = [style.UP if is_selected else style.GREY for is_selected in selection.support[shown]]
    return (
        ax,
        shown,
        colours,
        f"guarantee: {selection.guarantee}" + f"; {len(rest):,} smaller not shown" * bool(rest.size),
    )


def statistics(found: Selection, *, max_features: int | None = 30, ax: Any = None) -> Any:
    """Draw a bar for each feature's statistic, coloured by whether it was selected.

    For knockoffs, dashed lines mark the threshold. The number of bars past the left one estimates how many of
    those past the right one are false.

    Parameters
    ----------
    found : Selection
        The result of any method in `apportion.select`.
    max_features : int or None, default=30
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> ap.plot.statistics(ap.select.search(X, y)).get_xlabel().splitlines()
    ['statistic', '(guarantee: none)']
    """
    ax, shown, colours, remark = _lines(found, max_features, ax)
    ax.barh(range(len(shown)), found.statistics[shown], 0.7, color=colours)
    if np.isfinite(cut := getattr(found, "threshold", np.inf)):
        ax.vlines([-cut, cut], -0.6, len(shown), style.ink(), "dashed", linewidth=0.8)
        remark += f"; dashed: the threshold, ±{labels.number(cut)}"
    style.x_title(ax, "statistic", remark)
    return ax


def effects(found: Selection, *, max_features: int | None = 30, ax: Any = None) -> Any:
    """Draw each feature's median effect in a significance test, with its two-sided interval.

    Parameters
    ----------
    found : Selection
        What `apportion.select.significance` gives.
    max_features : int or None, default=30
        How many of the strongest features to draw; None draws all. If only one would be left over, it is
        drawn too.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> tested = ap.select.significance(lambda rows: rows[:, 0], X[100:], X[100:, 0], reference=X[:100])
    >>> ap.plot.effects(tested).get_yticklabels()[0].get_text()
    'x0'
    """
    if not hasattr(found, "intervals"):
        raise TypeError("expected what select.significance gives; draw other selections with statistics")
    ax, shown, colours, remark = _lines(found, max_features, ax)
    ends = np.where(np.isfinite(found.intervals[shown]), found.intervals[shown], np.nan)
    ax.hlines(range(len(shown)), *ends.T, colours)
    ax.scatter(found.effects[shown], range(len(shown)), c=colours, zorder=3)
    style.x_title(ax, "median rise in score from knowing the feature", remark)
    return ax
