"""A line per row, from the base value to its prediction."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from ... import plot
from ..._results.explanation import Explanation as NativeExplanation
from ..._tables.table import Array
from ...plot import _style as style
from ...plot._heatmap import similar_order
from .._native import from_arrays, to_native
from ..links import as_link, identity, logit
from ._common import MOST_ROWS, colour_map, current_axes, finish, pairs_as_features

_USUAL_LINES = 20


class DecisionPlotResult(NamedTuple):
    """What another plot needs to look the same. `feature_idx` runs from the bottom up."""

    base_value: Any
    shap_values: Array
    feature_names: list[str]
    feature_idx: Array
    xlim: tuple[float, float]


def decision(
    base_value: Any,
    shap_values: Any,
    features: Any = None,
    feature_names: Any = None,
    feature_order: Any = "importance",
    feature_display_range: Any = None,
    highlight: Any = None,
    link: Any = "identity",
    plot_color: Any = None,
    axis_color: Any = None,
    y_demarc_color: Any = None,
    alpha: float | None = None,
    color_bar: bool = True,
    auto_size_plot: bool = True,
    title: str | None = None,
    xlim: Any = None,
    show: bool = True,
    return_objects: bool = False,
    ignore_warnings: bool = False,
    new_base_value: float | None = None,
    legend_labels: Any = None,
    legend_location: str = "best",
) -> DecisionPlotResult | None:
    """`feature_order` runs from the bottom up, and `feature_display_range` picks from it; the others share the lowest step.

    With ``link="logit"`` the axis is in probabilities. `new_base_value` spreads its distance evenly over the features.
    """
    e = from_arrays(shap_values, features, feature_names, base_value)
    native = to_native(pairs_as_features(e) if "partner" in e._roles else e)
    if new_base_value is not None:
        native._values = (
            native._values + (native._base_values - new_base_value)[:, np.newaxis] / native.shape[1]
        )
        native._base_values = np.full_like(native._base_values, new_base_value)
    upward = _upward(feature_order, native)
    places = np.arange(len(upward))
    picked = slice(-_USUAL_LINES, None) if feature_display_range is None else feature_display_range
    shown = upward[np.unique(places[picked] if isinstance(picked, slice) else np.intersect1d(picked, places))]
    values = native.values
    if as_link(link) != identity:
        native = _in_probabilities(native, np.r_[np.setdiff1d(places, shown), shown], link)
    ax = current_axes(None, "auto" if auto_size_plot else None)
    plot.decision(
        native,
        max_features=None,
        max_rows=MOST_ROWS,
        ax=ax,
        order=shown[::-1].tolist(),
        colors=colour_map(plot_color),
    )
    _mark_lines(ax, highlight, alpha, legend_labels, legend_location)
    limits = ax.set_xlim(xlim)
    finish(ax, show, title=title)
    base = base_value if new_base_value is None else new_base_value
    return (
        DecisionPlotResult(
            base, values[:, upward], [native.feature_names[at] for at in upward], upward, limits
        )
        if return_objects
        else None
    )


def _upward(order: Any, e: NativeExplanation) -> Array:
    if order is not None and not isinstance(order, str):
        if sorted(order) != list(range(e.shape[1])):
            raise ValueError(f"feature_order must list each position of the {e.shape[1]} features once")
        return np.asarray(order)
    if order not in (None, "none", "importance", "hclust"):
        raise ValueError(f'feature_order must be "importance", "hclust", None or positions, got {order!r}')
    if order == "hclust":
        return similar_order(e.values.T)
    return np.argsort(e.importance(), kind="stable") if order == "importance" else np.arange(e.shape[1])


def _in_probabilities(e: NativeExplanation, upward: Array, link: Any) -> NativeExplanation:
    """The steps that the probability takes if the features come in this order."""
    if as_link(link) != logit:
        raise ValueError(f'link must be "identity" or "logit", got {link!r}')
    levels = logit.inverse(np.c_[e.base_values, e.values[:, upward]].cumsum(axis=1))
    steps = e._as(NativeExplanation)
    steps._values = np.diff(levels)[:, np.argsort(upward), np.newaxis]
    steps._base_values = levels[:, :1]
    steps._predictions = levels[:, -1:]
    steps.method = e.method._with(unit="probability")
    return steps


def _mark_lines(ax: Any, highlight: Any, alpha: float | None, names: Any, location: str) -> None:
    lines = ax.collections[-1]
    is_marked = np.zeros(len(lines.get_segments()), bool)
    if highlight is not None:
        is_marked[highlight] = True
        lines.set(
            linestyles=np.where(is_marked, "-.", "-").tolist(),
            linewidths=np.where(is_marked, 2.5, 1).tolist(),
        )
    if alpha is not None:
        lines.set_alpha(alpha)
    if names is not None:
        looks = zip(lines.get_colors(), is_marked, strict=True)
        handles = [
            Line2D([], [], color=colour, linestyle="-." if marked else "-") for colour, marked in looks
        ]
        style.legend(ax, handles, map(str, names), loc=location)


def multioutput_decision(
    base_values: Any, shap_values: Any, row_index: int, **options: Any
) -> DecisionPlotResult | None:
    """A line for each output of one row. All start at the mean of the base values."""
    lines = (
        np.array([output[row_index] for output in shap_values])
        if isinstance(shap_values, list)
        else np.moveaxis(shap_values[row_index], -1, 0)
    )
    features = options.pop("features", None)
    names = from_arrays(lines, features, options.pop("feature_names", None)).feature_names
    options.setdefault("new_base_value", np.mean(base_values))
    return decision(np.asarray(base_values), lines, None, names, **options)
