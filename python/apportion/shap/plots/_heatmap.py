"""Every row's values at once."""

from typing import Any

import numpy as np

from ... import plot
from .._chain import OpChain
from .._explanation import Explanation
from .._native import as_explanation, to_native
from ._common import colour_map, current_axes, finish, folded, ordered, with_rest

#: No screen shows more columns.
_MOST_ROWS = 5000


def heatmap(
    shap_values: Any,
    instance_order: Any = None,
    feature_values: Any = None,
    feature_order: Any = None,
    max_display: int | None = 10,
    cmap: Any = None,
    show: bool = True,
    plot_width: float | None = None,
    ax: Any = None,
) -> Any:
    """A column per row, by default with like ones side by side. `instance_order` and `feature_values` may be scores."""
    e = as_explanation(shap_values)
    native = to_native(e)
    scores = native.importance() if feature_values is None else feature_values
    scores = scores if isinstance(scores, Explanation | OpChain) else Explanation(scores)
    ranking = ordered(scores if feature_order is None else feature_order, e, native.feature_names)
    rows = instance_order.apply(e) if isinstance(instance_order, OpChain) else instance_order
    rows = rows() if callable(rows) else rows
    if isinstance(rows, Explanation):
        rows = rows.values if "argsort" in rows.op_history else np.argsort(-rows.values, kind="stable")
    lines = with_rest(native, *folded(ranking, native.shape[1], max_display))
    drawn = plot.heatmap(
        lines,
        max_features=None,
        max_rows=_MOST_ROWS,
        ax=current_axes(ax),
        order=range(lines.shape[1]),
        colors=colour_map(cmap),
        rows="similar" if rows is None else list(rows),
    )
    if plot_width and ax is None:
        drawn.figure.set_figwidth(plot_width)
    return finish(drawn, show, is_ours=ax is None)
