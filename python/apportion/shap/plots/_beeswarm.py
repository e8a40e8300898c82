"""How the values are spread over the rows."""

from typing import Any

import numpy as np

from ... import plot
from .._explanation import Explanation
from .._native import as_explanation, from_arrays, to_native
from ._bar import class_bars
from ._common import (
    MOST_ROWS,
    colour_map,
    current_axes,
    finish,
    folded,
    ordered,
    pairs_as_features,
    restyle,
    with_rest,
)

_USUAL_LINES = 20


def beeswarm(
    shap_values: Any,
    max_display: int | None = 10,
    order: Any = None,
    clustering: Any = None,
    cluster_threshold: float = 0.5,
    color: Any = None,
    axis_color: Any = None,
    alpha: float = 1.0,
    ax: Any = None,
    show: bool = True,
    log_scale: bool = False,
    color_bar: bool = True,
    s: float | None = None,
    plot_size: Any = "auto",
    color_bar_label: str | None = None,
    group_remaining_features: bool = True,
) -> Any:
    """A dot per row and feature. The features beyond `max_display` share its last line."""
    e = as_explanation(shap_values)
    if "row" not in e._roles:
        raise ValueError("a beeswarm shows many rows; for one, use waterfall or bar")
    native = to_native(e, displayed=False)
    ranking = ordered(Explanation(native.importance()) if order is None else order, e, native.feature_names)
    options = {
        "max_features": None,
        "max_rows": MOST_ROWS,
        "ax": current_axes(ax, plot_size),
        "colors": colour_map(color),
    }
    if group_remaining_features:
        native = with_rest(native, *folded(ranking, native.shape[1], max_display))
        ranking = np.arange(native.shape[1])
    drawn = plot.beeswarm(native, order=ranking[:max_display].tolist(), **options)
    restyle(drawn, alpha=alpha, dot_size=s, color_bar=color_bar and (color_bar_label or True))
    if log_scale:
        drawn.set_xscale("symlog")
    return finish(drawn, show, is_ours=ax is None)


def summary_legacy(
    shap_values: Any,
    features: Any = None,
    feature_names: Any = None,
    max_display: int | None = None,
    plot_type: str | None = None,
    color: Any = None,
    axis_color: Any = None,
    title: str | None = None,
    alpha: float = 1,
    show: bool = True,
    sort: bool = True,
    color_bar: bool = True,
    plot_size: Any = "auto",
    layered_violin_max_num_bins: int = 20,
    class_names: Any = None,
    class_inds: Any = None,
    color_bar_label: str | None = None,
    cmap: Any = None,
    show_values_in_legend: bool = False,
    use_log_scale: bool = False,
    rng: Any = None,
    ax: Any = None,
) -> None:
    """The `max_display` strongest features as dots, violins or bars. Several outputs get bars, and interaction values get a
    line for each of the strongest features and pairs."""
    if plot_type not in (None, "dot", "bar", "violin", "layered_violin", "compact_dot"):
        raise ValueError(
            f'plot_type must be "dot", "bar", "violin", "layered_violin" or "compact_dot", got {plot_type!r}'
        )
    if plot_type == "bar" and getattr(features, "ndim", 0) == 2:
        # Bars need only the names, so the table may be of other rows.
        features = getattr(features, "columns", None)
        features = None if features is None else list(map(str, features))
    e = from_arrays(shap_values, features, feature_names)
    if "row" not in e._roles:
        raise ValueError("a summary shows many rows; for one, use waterfall_plot or bar_plot")
    e = pairs_as_features(e) if e._roles == ("row", "feature", "partner") else e
    lines = max_display or _USUAL_LINES
    if plot_type == "bar" or (plot_type is None and "output" in e._roles and e.shape[-1] > 1):
        drawn = class_bars(current_axes(ax, plot_size), e, lines, sort, class_names, class_inds)
        _recolour(drawn, color)
    else:
        native = to_native(e, displayed=False)
        ranking = np.argsort(-native.importance(), kind="stable") if sort else np.arange(native.shape[1])
        draw = plot.violin if "violin" in (plot_type or "") else plot.beeswarm
        colours = colour_map(color if cmap is None else cmap)
        options = {
            "max_features": None,
            "max_rows": MOST_ROWS,
            "ax": current_axes(ax, plot_size),
            "colors": colours,
        }
        drawn = draw(native, order=ranking[:lines].tolist(), **options)
        restyle(drawn, alpha=alpha, color_bar=color_bar and (color_bar_label or True))
    if use_log_scale:
        drawn.set_xscale("symlog")
    finish(drawn, show, is_ours=ax is None, title=title)


def _recolour(ax: Any, color: Any) -> None:
    """`color` is one colour, or a function of an output's position."""
    colour_of = color if callable(color) else colour_map(color) if len(ax.containers) == 1 else None
    legend = ax.get_legend()
    for at, bars in enumerate(ax.containers if callable(colour_of) else ()):
        for patch in [*bars, *([legend.legend_handles[at]] if legend else [])]:
            patch.set_facecolor(colour_of(at))  # type: ignore[misc]


def violin(
    shap_values: Any,
    features: Any = None,
    feature_names: Any = None,
    max_display: int | None = None,
    plot_type: str = "violin",
    *arguments: Any,
    color_bar_label_size: int = 12,
    color_bar_tick_size: int = 11,
    axhline_lw: float = 0.5,
    **options: Any,
) -> None:
    """A violin for each of the `max_display` strongest features. The other arguments are those of `summary_plot`."""
    summary_legacy(shap_values, features, feature_names, max_display, plot_type, *arguments, **options)
