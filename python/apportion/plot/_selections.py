from typing import Any

import numpy as np
from matplotlib.patches import Patch

from .._results.selection import Selection
from . import _style as style
from ._view import strongest


def _lines(found: Selection, most: int | None, ax: Any) -> tuple[Any, Any, list[str], str]:
    if not isinstance(found, Selection):
        raise TypeError(f"expected a Selection, got {type(found).__name__}")
    shown, rest = strongest(found.statistics, most)
    shown = shown[np.argsort(-found.statistics[shown], kind="stable")]
    ax = style.axes(ax, max(4, 0.8 * len(shown)))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_lines(ax, [found.feature_names[at] for at in shown])
    keys = [Patch(color=style.UP), Patch(color=style.GREY)]
    style.legend(ax, keys, ["selected", "not selected"], loc="lower right", fontsize="small")
    colours = [style.UP if is_selected else style.GREY for is_selected in found.support[shown]]
    return (
        ax,
        shown,
        colours,
        f"guarantee: {found.guarantee}" + f"; {len(rest):,} smaller not shown" * bool(rest.size),
    )


def statistics(found: Selection, *, max_features: int | None = 30, ax: Any = None) -> Any:
    """A selection's statistics. For knockoffs, bars past the left dashed line estimate the false ones past the right."""
    ax, shown, colours, remark = _lines(found, max_features, ax)
    ax.barh(range(len(shown)), found.statistics[shown], 0.7, color=colours)
    if np.isfinite(cut := getattr(found, "threshold", np.inf)):
        ax.vlines([-cut, cut], -0.6, len(shown), style.ink(), "dashed", linewidth=0.8)
        remark += f"; dashed: the threshold, ±{style.number(cut)}"
    style.x_title(ax, "statistic", remark)
    return ax


def effects(found: Selection, *, max_features: int | None = 30, ax: Any = None) -> Any:
    """A significance test's median effects, with their two-sided intervals."""
    if not hasattr(found, "intervals"):
        raise TypeError("expected what select.significance gives; draw other selections with statistics")
    ax, shown, colours, remark = _lines(found, max_features, ax)
    ends = np.where(np.isfinite(found.intervals[shown]), found.intervals[shown], np.nan)
    ax.hlines(range(len(shown)), *ends.T, colours)
    ax.scatter(found.effects[shown], range(len(shown)), c=colours, zorder=3)
    style.x_title(ax, "median rise in score from knowing the feature", remark)
    return ax
