"""A model's mean output as one or two features are swept."""

from typing import Any

import numpy as np

from ..._base.optional import require
from ..._base.players import default_names
from ..._models.called import Matrices
from ..._tables.table import Array
from ...plot import _labels as labels
from ...plot import _style as style
from ...plot._dependence import draw_histogram
from .._axes import as_cells
from .._explanation import Explanation
from ..utils._clustering import feature_position
from ._common import current_axes, finish, limit


def partial_dependence(
    ind: Any,
    model: Any,
    data: Any,
    xmin: Any = "percentile(0)",
    xmax: Any = "percentile(100)",
    npoints: int | None = None,
    feature_names: Any = None,
    hist: bool = True,
    model_expected_value: Any = False,
    feature_expected_value: bool = False,
    shap_values: Any = None,
    ylabel: str | None = None,
    ice: bool = True,
    ace_opacity: float = 1,
    pd_opacity: float = 1,
    pd_linewidth: float = 2,
    ace_linewidth: Any = "auto",
    ax: Any = None,
    show: bool = True,
) -> Any:
    """The mean of `model` over the rows of `data`, with the feature `ind` set to each value in turn; with `ice`, also each
    row's own curve. Two features give a map. It gives the figure and the axes."""
    if isinstance(data, Explanation):
        feature_names = data.feature_names if feature_names is None else feature_names
        shap_values = data if shap_values is None else shap_values
        data = data.data
    rows = data if hasattr(data, "iloc") else as_cells(data)
    given = getattr(rows, "columns", None) if feature_names is None else feature_names
    names = default_names(None if given is None else list(map(str, given)), rows.shape[1])
    features = [feature_position(index, names) for index in (ind if isinstance(ind, tuple | list) else [ind])]
    columns = [np.asarray(getattr(rows, "iloc", rows)[:, feature], np.float64) for feature in features]
    points = npoints or (100 if len(features) == 1 else 20)
    grids = [
        np.linspace(_end(xmin, at, column), _end(xmax, at, column), points)
        for at, column in enumerate(columns)
    ]
    drawn = style.axes(current_axes(ax), 11, 7)
    labels.literal(drawn.set_xlabel(labels.shortened(names[features[0]])))
    if len(features) == 2:
        means = [
            [_outputs(model, rows, {features[0]: x, features[1]: y}).mean() for x in grids[0]]
            for y in grids[1]
        ]
        style.colour_bar(drawn, drawn.contourf(*grids, means, 16, cmap=style.LEVELS), "mean output")
        labels.literal(drawn.set_ylabel(labels.shortened(names[features[1]])))
    else:
        curves = np.array([_outputs(model, rows, {features[0]: x}) for x in grids[0]])
        if ice:
            width = min(1, 50 / len(rows)) if ace_linewidth == "auto" else ace_linewidth
            drawn.plot(grids[0], curves, color=style.CATEGORIES[4], linewidth=width, alpha=0.6 * ace_opacity)
        drawn.plot(grids[0], curves.mean(axis=1), color=style.DOWN, linewidth=pd_linewidth, alpha=pd_opacity)
        if feature_expected_value:
            _guide(drawn, drawn.axvline, np.nanmean(columns[0]), "the feature's mean")
        if model_expected_value is not False or shap_values is not None:
            level = (
                _outputs(model, rows, {}).mean()
                if isinstance(model_expected_value, bool)
                else model_expected_value
            )
            _guide(drawn, drawn.axhline, level, "the mean output")
        if shap_values is not None:
            _stems(drawn, shap_values[..., features[0]])
        if hist:
            draw_histogram(drawn, columns[0])
        labels.literal(
            drawn.set_ylabel(
                ylabel or "output" + ": each row's, and their mean" * ice + ", on average" * (not ice)
            )
        )
    return finish(drawn, show, is_ours=ax is None) and (drawn.figure, drawn)


def _end(given: Any, axis: int, column: Array) -> float:
    end = limit(given[axis] if isinstance(given, tuple | list) else given, column)
    if end is None:
        raise ValueError('xmin and xmax must be numbers, or such as "percentile(1)"')
    return end


def _outputs(model: Any, rows: Any, settings: dict[int, float]) -> Array:
    changed = rows.copy() if hasattr(rows, "iloc") or rows.dtype.kind in "fO" else rows.astype(np.float64)
    for feature, cell in settings.items():
        if hasattr(changed, "iloc"):
            changed.isetitem(feature, require("pandas", "frames").Series(cell, changed.index))
        else:
            changed[:, feature] = cell
    outputs = Matrices(model, "model")(changed)
    if outputs.shape[1] > 1:
        raise ValueError(f"the model gives {outputs.shape[1]} outputs; pass a function that picks one")
    return outputs[:, 0]


def _guide(ax: Any, draw: Any, place: float, name: str) -> None:
    look = {"linestyle": ":" if ax.get_legend() else "--", "color": style.GREY, "linewidth": 1, "zorder": 0}
    draw(place, label=f"{name}, {labels.number(place)}", **look)
    ax.legend(frameon=False, fontsize="small")


def _stems(ax: Any, column: Explanation) -> None:
    """Each row's value, as a line from its base value."""
    cells, base = (
        np.broadcast_to(np.asarray(part, np.float64), column.shape)
        for part in (column.data, column.base_values)
    )
    ax.vlines(cells, base, base + column.values, color=style.UP)
    ax.scatter(cells, base + column.values, color=style.UP, s=18, zorder=3)
