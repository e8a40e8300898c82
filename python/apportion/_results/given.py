"""Checking the plain numbers and cells from which a user makes an `Explanation`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .._tables.readers import as_column, as_table, tensor_cells
from .._tables.table import Array, Column, Table


def numbers(given: Any, name: str) -> Array:
    """A copy, as floats. Single precision stays."""
    try:
        array = tensor_cells(given) if is_instance(given, "torch", "Tensor") else np.asarray(given)
        return np.array(array, np.float32 if array.dtype == np.float32 else np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers of one shape: {error}") from None


def per_row_and_output(given: Any, name: str, shape: tuple[int, int], *, has_outputs: bool) -> Array:
    """Rows by outputs, from one number, one per output, one per row, or one for each of both."""
    array = numbers(given, name).astype(np.float64)
    rows, outputs = shape
    spread = array[:, np.newaxis] if array.ndim == 1 and not has_outputs else array
    if spread.shape not in ((), (1,), (1, 1), (outputs,), (1, outputs), shape):
        allowed = f"{(outputs,)} or {shape}" if has_outputs else f"{(rows,)}"
        raise ValueError(f"{name} must be one number or have shape {allowed}, got {array.shape}")
    return np.broadcast_to(spread, shape).copy()


def names(given: Any, count: int, name: str) -> list[str]:
    """One text for each of `count`."""
    texts = [given] if isinstance(given, str) else [str(item) for item in given]
    if len(texts) != count:
        raise ValueError(f"{name} must have {count} names, as the values do, got {len(texts)}")
    return texts


def cells(data: Any, rows: int, features: int, name: str) -> Table:
    """`data` as a table of so many rows."""
    is_column = features == 1 and rows > 1 and not isinstance(data, Table) and np.ndim(data) == 1
    table = Table([as_column(data, name)]) if is_column else as_table(data, name=name)
    if table.rows != rows:
        raise ValueError(f"{name} must have {rows} rows, as the values do, got {table.rows}")
    return table.bare()


def sources(
    table: Table,
    feature_names: Sequence[str],
    name: str,
    inputs: tuple[int, Sequence[int | None]] | None = None,
) -> Sequence[int | None]:
    """Each feature's column in `table`: by name if it names any of them, and else by position.

    `inputs` are the explained table's width, and each feature's column there.
    """
    positions = {column: at for at, column in enumerate(table.names or ())}
    by_name = [positions.get(feature) for feature in feature_names]
    is_named = any(position is not None for position in by_name)
    if is_named and (None not in by_name or inputs is not None or table.width != len(feature_names)):
        return by_name
    if table.width == len(feature_names):
        return range(table.width)
    if inputs is not None and table.width == inputs[0]:
        return inputs[1]
    raise ValueError(
        f"{name} must have a column for each of the {len(feature_names)} features, or name them; got {table.width} columns"
    )


def columns(table: Table, positions: Sequence[int | None]) -> list[Column | None]:
    """The columns at `positions`."""
    return [None if position is None else table.column(position) for position in positions]
