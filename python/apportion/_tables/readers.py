"""Reading any table that a user brings. `as_table` is the only reader."""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._base.optional import is_instance
from .table import Array, Column, Labels, Table, borrowable, compressed_rows, plain

#: Given a table's column names, if any, and its width, the positions of the columns to keep.
Locate: TypeAlias = Callable[[list[str] | None, int], list[int]]


def as_table(data: Any, locate: Locate | None = None, name: str = "X") -> Table:
    """Wrap `data` without copying its numbers. Of a data frame, only the located columns are touched."""
    if type(data) is np.ndarray:
        return _from_array(data, name)
    if isinstance(data, Table):
        return data
    if is_instance(data, "pandas", "Series"):
        data = data.to_frame().T
    if is_instance(data, "pandas", "DataFrame"):
        return _from_pandas(data, locate)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(data):
        return Table(compressed_rows(data.reshape(1, -1) if data.ndim == 1 else data))
    if isinstance(data, np.ma.MaskedArray):
        return _from_array(np.where(np.ma.getmaskarray(data), np.nan, data.data), name)
    if isinstance(data, list | tuple):
        return _from_array(_from_lists(data, name), name)
    if (frame := as_narwhals(data)) is not None:
        return _from_narwhals(frame, locate)
    if hasattr(data, "__array__"):
        return _from_array(np.asarray(data), name)
    raise TypeError(
        f"{name} must be a NumPy array, a SciPy sparse matrix, or a pandas, polars or Arrow table, "
        f"got {type(data).__name__}; pass the data that it was made from"
    )


def as_narwhals(data: Any) -> Any:
    """`data` as a narwhals frame, or None if it is no eager frame."""
    import narwhals.stable.v2 as nw

    if is_instance(data, "pyarrow", "RecordBatch"):
        data = sys.modules["pyarrow"].Table.from_batches([data])
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def as_column(values: Any, name: str) -> Column:
    """One value per row, such as labels."""
    if values is None:
        raise ValueError(f"{name} is needed, but None was passed")
    array = np.asarray(values)
    if array.ndim > 1 and array.size != len(array):
        raise ValueError(f"{name} must hold one value per row, got shape {array.shape}")
    return _column(array.reshape(-1))


def _from_lists(rows: Any, name: str) -> Array:
    try:
        array = np.asarray(rows)
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length") from None
    # NumPy would turn every number into text if a single cell is.
    return np.asarray(rows, dtype=object) if array.dtype.kind in "US" else array


def _from_array(array: Array, name: str) -> Table:
    if array.dtype.names:
        fields = np.atleast_1d(array)
        return Table([_column(fields[field]) for field in array.dtype.names], list(array.dtype.names))
    if array.ndim == 1:
        array = array[np.newaxis]
    if array.ndim != 2:
        raise ValueError(f"{name} must have rows and columns, got shape {array.shape}")
    if array.dtype.kind in "OUST":
        return Table([_column(column) for column in array.T])
    return Table(borrowable(array))


def _column(array: Array) -> Column:
    if array.dtype.kind not in "OUST":
        return borrowable(array)
    cells = plain(array.tolist())
    if all(type(cell) is float or cell is None for cell in cells):
        return np.array(cells, dtype=np.float64)
    positions: dict[Any, int] = {}
    codes = [-1 if _is_missing(cell) else positions.setdefault(cell, len(positions)) for cell in cells]
    labels = [label.decode() if isinstance(label, bytes) else label for label in positions]
    return Labels(np.array(codes, dtype=np.int32), labels)


def _is_missing(cell: Any) -> bool:
    return cell is None or cell is getattr(sys.modules.get("pandas"), "NA", None) or cell != cell


def _from_pandas(frame: Any, locate: Locate | None) -> Table:
    headers = list(frame.columns)
    # 0, 1, 2 is what pandas calls columns that have no names.
    unnamed = all(type(header) is int and header == at for at, header in enumerate(headers))
    names = [" ".join(map(str, header)) if isinstance(header, tuple) else str(header) for header in headers]
    kept = locate(None if unnamed else names, len(names)) if locate else list(range(len(names)))
    wanted = set(kept)
    columns = {at: _pandas_column(series) for at, (_, series) in enumerate(frame.items()) if at in wanted}
    return Table(
        [columns[at] for at in kept], None if unnamed else [names[at] for at in kept], "pandas", frame.index
    )


def _pandas_column(series: Any) -> Column:
    dtype = series.dtype
    if dtype.name == "category":
        return Labels(series.array.codes.astype(np.int32), plain(dtype.categories), coded=True)
    if dtype.kind not in "fiub":
        codes, labels = series.factorize()
        return Labels(codes.astype(np.int32), plain(labels))
    if isinstance(dtype, np.dtype) or not series.hasnans:
        return _column(series.to_numpy())
    return borrowable(series.to_numpy(dtype=np.float64, na_value=np.nan))


def _from_narwhals(frame: Any, locate: Locate | None) -> Table:
    names = frame.columns
    kept = [names[at] for at in locate(names, len(names))] if locate else names
    library = frame.__native_namespace__().__name__
    return Table([_narwhals_column(frame.get_column(name)) for name in kept], kept, library)


def _narwhals_column(series: Any) -> Column:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        as_is = series.null_count() == 0 and dtype != nw.Decimal
        return _column((series if as_is else series.cast(nw.Float64)).to_numpy())
    if dtype not in (nw.String, nw.Categorical, nw.Enum) or series.null_count() == len(series):
        return _column(np.fromiter(series.to_list(), dtype=object))
    texts = series.cast(nw.String)
    labels = list(dtype.categories) if dtype == nw.Enum else texts.drop_nulls().unique().to_list()
    codes = texts.fill_null(labels[0]).replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int32)
    return Labels(
        np.where(texts.is_null().to_numpy(), -1, codes.to_numpy()).astype(np.int32), labels, dtype == nw.Enum
    )
