"""Between Apportion's own explanations and shap's."""

import numbers
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .._results.explanation import Explanation as NativeExplanation
from .._results.method import given_method
from .._tables.readers import as_column, as_table
from .._tables.table import Array, Column, Table
from ._axes import Role, as_cells, is_ragged, shape_of
from ._explanation import Explanation


def from_native(e: NativeExplanation, data: Any, feature_names: Any) -> Explanation:
    """`data` and `feature_names` are as shap gives them for the explained rows."""
    result = Explanation(e.values, e.base_values, data, feature_names=feature_names, error_std=e.stderr)
    result.method = e.method
    roles: list[Role] = ["row", "feature"]
    roles += ["inner"] * (len(result.shape) - 2 - e._kept[2])
    if not e._kept[2]:
        result.output_names = None
        return result._with_roles(roles)
    result.output_names = [f"Output {name}" if name.isdigit() else name for name in e.output_names or ()]
    return result._with_roles([*roles, "output"])


def as_explanation(e: Any) -> Explanation:
    """What a plot is given, which may also be an explanation of Apportion's or of shap itself."""
    if isinstance(e, Explanation):
        return e
    if not all(hasattr(e, name) for name in ("values", "base_values", "data", "feature_names")):
        raise TypeError(
            f"this plot takes an Explanation, as calling an explainer gives, got {type(e).__name__}; wrap plain values in "
            "Explanation(values, base_values, data)"
        )
    result = Explanation(
        e.values, e.base_values, e.data, e.display_data, None, e.feature_names, e.output_names
    )
    result.method = getattr(e, "method", None)
    return result


def names_of(e: Explanation, count: int) -> list[str]:
    """Each feature's name."""
    if e.feature_names is None:
        return [f"Feature {feature}" for feature in range(count)]
    names = [e.feature_names] if isinstance(e.feature_names, str) else list(map(str, e.feature_names))
    if len(names) != count:
        raise ValueError(f"there are {len(names)} feature names for the values of {count} features")
    return names


def to_native(e: Explanation, *, displayed: bool = True) -> NativeExplanation:
    """One output's values, for our plots. If `displayed`, they show `display_data` in place of `data`."""
    roles = e._roles
    if "output" in roles and e.shape[-1] == 1:
        return to_native(e[..., 0], displayed=displayed)
    if is_ragged(e.values) or not set(roles) <= {"row", "feature"}:
        cure = (
            "pick one output with [..., 0]"
            if "output" in roles
            else "pick one row, or reduce it with sum or mean"
        )
        raise ValueError(
            f"this plot takes one output's values, as rows by features, but their shape is {e.shape}; {cure}"
        )
    rows, features = (e.shape[roles.index(role)] if role in roles else 1 for role in ("row", "feature"))
    base = np.ravel(0.0 if e.base_values is None else e.base_values)
    if base.size not in (1, rows):
        raise ValueError(
            f"there are {base.size} base values for one output of {rows} rows; pick one, as in expected_value[1]"
        )
    cells = e.display_data if displayed and e.display_data is not None else e.data
    native = NativeExplanation(
        np.reshape(e.values, (rows, features)),
        base,
        None if cells is None else _table(cells, rows, features),
        names_of(e, features),
        stderr=np.reshape(e.error_std, (rows, features))
        if shape_of(e.error_std) == e.shape and e.shape
        else None,
    )
    if e._omitted is not None:
        native._predictions = native._predictions + np.reshape(e._omitted, (-1, 1))
    native.method = given_method(unit_of(e), additive=True)
    return native


def unit_of(e: Explanation) -> str:
    """What the values are of. After arithmetic that is no longer known."""
    unit = "model's output" if e.method is None or "arithmetic" in e.op_history else e.method.unit
    if not isinstance(e.output_names, str):
        return unit
    singular = {"class probabilities": "probability", "class margins": "margin"}.get(unit, unit)
    return f"{singular} ({e.output_names})"


def _table(cells: Any, rows: int, features: int) -> Table:
    is_frame = hasattr(cells, "columns") or hasattr(cells, "tocsr")
    matrix = cells if is_frame else as_cells(cells)
    if np.prod(np.shape(matrix)) != rows * features:
        raise ValueError(
            f"the data has shape {np.shape(matrix)}, but the values are of {rows} rows and {features} features"
        )
    if is_frame:
        return as_table(matrix)._replace(names=None)
    return Table([_column(column) for column in np.reshape(matrix, (rows, features)).T])


def _column(cells: Array) -> Column:
    """A frame with a column of text gives all its cells as objects, but its numbers are still numbers."""
    is_numeric = cells.dtype == object and all(
        cell is None or isinstance(cell, numbers.Real) for cell in cells
    )
    return cells.astype(np.float64) if is_numeric else as_column(cells, "the data")


def from_arrays(values: Any, features: Any, feature_names: Any, base_values: Any = None) -> Explanation:
    """The arguments of the older plots. `features` may be the rows or only their names, and `values` a list of outputs."""
    is_listed = isinstance(features, list | tuple) or (
        getattr(features, "ndim", 0) == 1 and not hasattr(features, "iloc") and np.ndim(values) > 1
    )
    if is_instance(features, "pandas", "Index") or (
        is_listed and len(features) and all(isinstance(item, str) for item in features)
    ):
        feature_names = features if feature_names is None else feature_names
        features = None
    if feature_names is None:
        feature_names = getattr(features, "columns", features.index if hasattr(features, "iloc") else None)
    if hasattr(values, "base_values"):
        e = as_explanation(values)._copy()
        e.data = e.data if features is None else features
        e.feature_names = e.feature_names if feature_names is None else feature_names
        return e
    is_per_output = isinstance(values, list) and bool(values) and np.ndim(values[0]) >= 2
    numbers = np.stack(values, axis=-1) if is_per_output else as_cells(values)
    numbers = numbers.toarray() if hasattr(numbers, "toarray") else numbers
    e = Explanation(numbers, base_values, features, feature_names=feature_names)
    if is_per_output:
        return e._with_roles([*("row", "feature", "partner")[: numbers.ndim - 1], "output"])
    return e._with_roles(("row", "feature")[-numbers.ndim :]) if 0 < numbers.ndim < 3 else e
