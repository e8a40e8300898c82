"""A number for each cell of a column, such that two cells have the same only if no model can tell them apart.

Where that is in doubt they differ, which costs evaluations and nothing else. Numbers keep their order.
"""

from typing import Any

import numpy as np

from .joining import is_beyond_doubles
from .table import Array


def array_keys(cells: Array) -> Array:
    """For a NumPy column of any type."""
    if cells.dtype.kind in "mM":
        cells = cells.view(np.int64)
    if cells.dtype.kind in "fiub" and cells.dtype.itemsize <= 8 and not is_beyond_doubles(cells):
        return cells.astype(np.float64)
    codes: dict[Any, int] = {}
    return np.array(
        [codes.setdefault(_identity(cell, at), len(codes)) for at, cell in enumerate(cells.tolist())],
        np.float64,
    )


def _identity(cell: Any, position: int) -> Any:
    if type(cell) in (str, bytes, int, bool, type(None)):
        return type(cell), cell
    # Equal objects may yet differ, as 0.0 and -0.0 do, and 1.0 and 1.00 as decimals. The text of a list may be cut short.
    return (
        (type(cell), repr(cell))
        if np.isscalar(cell) or hasattr(cell, "isoformat") or type(cell).__name__ == "NAType"
        else position
    )


def pandas_keys(series: Any) -> Array:
    """For a pandas column."""
    if isinstance(series.dtype, np.dtype):
        return array_keys(series.to_numpy())
    if series.dtype.kind == "f":
        return _with_gaps(series.to_numpy(np.float64, na_value=np.nan), series.isna().to_numpy())
    try:
        return np.asarray(series.factorize()[0], np.float64)
    except (TypeError, NotImplementedError):
        return np.arange(len(series), dtype=np.float64)


def narwhals_keys(series: Any) -> Array:
    """For a polars or Arrow column."""
    if series.dtype.is_float():
        return _with_gaps(series.to_numpy().astype(np.float64), series.is_null().to_numpy())
    if series.dtype.is_temporal() or (series.dtype.is_integer() and not series.null_count()):
        return array_keys(series.to_numpy())
    return array_keys(np.fromiter(series.to_list(), object, len(series)))


def _with_gaps(numbers: Array, is_gap: Array) -> Array:
    """A gap becomes a NaN of other bits than a NaN that is stored."""
    return np.where(is_gap, np.uint64(0x7FF8_0000_0000_0001).view(np.float64), numbers)
