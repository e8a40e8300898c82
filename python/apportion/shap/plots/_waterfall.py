"""One row's way from the base value to its prediction."""

from typing import Any

from ... import plot
from ..._base.run import count
from .._native import as_explanation, from_arrays, to_native
from ._common import current_axes, finish


def waterfall(shap_values: Any, max_display: int | None = 10, show: bool = True, *, ax: Any = None) -> Any:
    """The features beyond `max_display` share its last step."""
    e = as_explanation(shap_values)
    native = to_native(e)
    if len(native) > 1 or e.base_values is None:
        raise ValueError(
            f"a waterfall shows one row with its base value, but the values have shape {e.shape}; pass shap_values[0]"
        )
    most = None if max_display is None else max(1, count(max_display, "max_display") - 1)
    return finish(plot.waterfall(native, max_features=most, ax=current_axes(ax)), show, is_ours=ax is None)


def waterfall_legacy(
    expected_value: Any,
    shap_values: Any = None,
    features: Any = None,
    feature_names: Any = None,
    max_display: int = 10,
    show: bool = True,
) -> Any:
    """The same from arrays. It gives the figure."""
    ax = waterfall(from_arrays(shap_values, features, feature_names, expected_value), max_display, show)
    return ax and ax.figure
