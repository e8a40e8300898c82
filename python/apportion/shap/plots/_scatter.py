"""One feature's values, against the feature or against something else."""

from typing import Any

import numpy as np
from matplotlib import pyplot

from ... import plot
from ..._results.explanation import Explanation as NativeExplanation
from ..._results.explanation import table_of
from ..._results.interactions import Interactions
from ..._tables.table import Array
from ...plot import _labels as labels
from ...plot import _style as style
from .._chain import OpChain
from .._explanation import Explanation
from .._native import as_explanation, from_arrays, to_native
from ..utils._clustering import feature_position
from ._common import MOST_ROWS, colour_map, current_axes, finish, limit, restyle


def scatter(
    shap_values: Any,
    color: Any = None,
    hist: bool = True,
    axis_color: Any = None,
    cmap: Any = None,
    dot_size: float | None = None,
    x_jitter: Any = "auto",
    alpha: float = 1.0,
    title: str | None = None,
    xmin: Any = None,
    xmax: Any = None,
    ymin: Any = None,
    ymax: Any = None,
    overlay: Any = None,
    ax: Any = None,
    ylabel: str | None = None,
    show: bool = True,
) -> Any:
    """A column of an explanation against its cells; several get a panel each.

    `color` is a colour, a column, or an explanation among whose features the likeliest partner is chosen.
    """
    e = as_explanation(shap_values)
    whole = to_native(e)
    width = whole.shape[1]
    if "row" not in e._roles or (width > 1 and ax is not None):
        raise ValueError(
            'a scatter plot shows one feature of many rows on its axes; pass shap_values[:, "name"]'
        )
    panels = (
        [current_axes(ax)]
        if width == 1
        else pyplot.subplots(1, width, sharey=True, figsize=(min(5 * width, 20), 4.5))[1]
    )
    is_data = hasattr(color, "base_values") or (np.ndim(color) == 1 and len(color) == len(whole) > 4)
    for feature, panel in enumerate(panels):
        native = _beside(whole[:, [feature]], color) if is_data else whole[:, [feature]]
        partner: Any = None if native.shape[1] == 1 else 1 if native.shape[1] == 2 else "auto"
        plot.scatter(
            native,
            0,
            color=partner,
            max_rows=MOST_ROWS,
            ax=panel,
            colors=colour_map(cmap),
            histogram=hist,
            jitter=bool(x_jitter),
        )
        _style_dots(panel, None if is_data else color, alpha, dot_size)
        for name, curves in (overlay or {}).items():
            panel.plot(*(curves[feature] if width > 1 or np.ndim(curves[0][0]) else curves), label=name)
            panel.legend()
        column = e if width == 1 else e[:, feature]
        panel.set_xlim(*(_end(end, column, "data") for end in (xmin, xmax)))
        panel.set_ylim(*(_end(end, column, "values") for end in (ymin, ymax)))
        if ylabel is not None:
            labels.literal(panel.set_ylabel(ylabel))
    return finish(panels[0], show, is_ours=ax is None, title=title) and (panels[0] if width == 1 else panels)


def _beside(column: NativeExplanation, color: Any) -> NativeExplanation:
    """The column, and after it the features that may colour it."""
    others = to_native(
        as_explanation(color)
        if hasattr(color, "base_values")
        else Explanation(np.zeros(len(color)), data=color, feature_names="")
    )
    if len(others) != len(column):
        raise ValueError(f"color has {len(others)} rows, but the values have {len(column)}")
    kept = [
        at
        for at, name in enumerate(others.feature_names)
        if others.shape[1] == 1 or name != column.feature_names[0]
    ]
    table, sources = table_of([column._column(0), *map(others._column, kept)])
    values = np.concatenate([column._values, others._values[:, kept]], axis=1)
    names = [*column.feature_names, *(others.feature_names[at] for at in kept)]
    return NativeExplanation._from_numbers(
        (values, column._base_values, column._predictions), (names, None, column.method), table, sources
    )


def _style_dots(ax: Any, colour: Any, alpha: float, dot_size: float | None) -> None:
    restyle(ax, alpha=alpha, dot_size=dot_size)
    if colour is not None and len(ax.collections[-1].get_facecolors()) == 1:
        ax.collections[-1].set_facecolor(colour)


def _end(given: Any, column: Explanation, part: str) -> float | None:
    end = given.apply(column) if isinstance(given, OpChain) else given
    return limit(getattr(end, part) if isinstance(end, Explanation) else end, getattr(column, part))


def dependence_legacy(
    ind: Any,
    shap_values: Any = None,
    features: Any = None,
    feature_names: Any = None,
    display_features: Any = None,
    interaction_index: Any = "auto",
    color: Any = None,
    axis_color: Any = None,
    cmap: Any = None,
    dot_size: float | None = None,
    x_jitter: float = 0,
    alpha: float = 1,
    title: str | None = None,
    xmin: Any = None,
    xmax: Any = None,
    ax: Any = None,
    show: bool = True,
    ymin: Any = None,
    ymax: Any = None,
) -> None:
    """One feature's values against its cells, from arrays. With interaction values, `ind` is a pair of features."""
    e = from_arrays(shap_values, features, feature_names)
    e.display_data = e.display_data if display_features is None else display_features
    is_pair = isinstance(ind, tuple | list)
    if is_pair:
        e._with_roles(("row", "feature", "partner")[: len(e.shape)])
    native = to_native(e.sum(2) if "partner" in e._roles else e)

    def position(index: Any) -> int:
        return feature_position(index, native.feature_names, native.importance())

    drawn = current_axes(ax)
    if is_pair and "partner" in e._roles:
        first, second = map(position, ind)
        plot.interaction(Interactions(e.values, native), first, second, max_rows=MOST_ROWS, ax=drawn)
    else:
        first = position(ind)
        partner = interaction_index if interaction_index in ("auto", None) else position(interaction_index)
        plot.scatter(
            native,
            first,
            color=partner,
            max_rows=MOST_ROWS,
            ax=drawn,
            colors=colour_map(cmap),
            jitter=bool(x_jitter),
        )
    _style_dots(drawn, color, alpha, dot_size)
    drawn.set_xlim(*(limit(end, native[:, first].data) for end in (xmin, xmax)))
    drawn.set_ylim(*(limit(end, native.values[:, first]) for end in (ymin, ymax)))
    finish(drawn, show, is_ours=ax is None, title=title)


def embedding(
    ind: Any,
    shap_values: Any,
    feature_names: Any = None,
    method: Any = "pca",
    alpha: float = 1.0,
    show: bool = True,
) -> None:
    """The rows on a plane, by the two main directions of their values or at the places in `method`, coloured by one
    feature's values; or for ``ind="sum()"`` by their sum."""
    native = to_native(from_arrays(shap_values, None, feature_names))
    values = native.values
    centred = values - values.mean(axis=0)
    places: Array = (
        centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
        if isinstance(method, str)
        else np.asarray(method)
    )
    feature = None if ind == "sum()" else feature_position(ind, native.feature_names, native.importance())
    effects = values.sum(axis=1) if feature is None else values[:, feature]
    ax = style.axes(current_axes(), 11, 6.5)
    dots = ax.scatter(*places.T, c=effects, cmap=style.LEVELS, alpha=alpha, **style.dots(len(values)))
    style.colour_bar(
        ax,
        dots,
        f"effect of {'all features' if feature is None else labels.shortened(native.feature_names[feature])}",
    )
    ax.set(xticks=[], yticks=[], xlabel="rows with like values lie close together")
    finish(ax, show)


def monitoring(
    ind: Any, shap_values: Any, features: Any, feature_names: Any = None, show: bool = True
) -> None:
    """One feature's values in the order of the rows, coloured by its cells, to show drift."""
    e = from_arrays(shap_values, features, feature_names)
    column = e[:, feature_position(ind, to_native(e).feature_names)]
    by_row = Explanation(column.values, data=np.arange(len(e)), feature_names="row")
    scatter(by_row, color=column, hist=False, x_jitter=0, show=show)
