"""Reading any table that a user brings. `as_table` is the only reader."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._base.optional import is_instance
from . import containers
from .frames import from_cells
from .joining import is_beyond_doubles
from .table import (
    Array,
    Column,
    Labels,
    Native,
    Table,
    borrowable,
    canonical_rows,
    compressed_rows,
    objects,
    plain,
)

#: Given a table's column names, if any, and its width, the positions of the columns to keep.
Locate: TypeAlias = Callable[[list[str] | None, int], list[int]]
#: For up to so many cells, a dict finds the distinct ones sooner than pandas gets started.
_FEW_CELLS = 32


class Numbered(list[str]):
    """The names "0", "1" and so on of a pandas frame whose columns were never named. They count only where they are asked for."""


def known_names(names: list[str] | None, wanted: list[str] | None) -> list[str] | None:
    """A table's names, as far as they can find the `wanted` columns."""
    return None if isinstance(names, Numbered) and not (wanted and set(wanted) <= set(names)) else names


def as_table(
    data: Any, locate: Locate | None = None, name: str = "X", *, exact_integers: bool = False
) -> Table:
    """Wrap `data` without copying its numbers. Of a data frame, only the located columns are touched.

    Integers with gaps become doubles. With `exact_integers`, those that a double would round become labels.
    """
    if type(data) is np.ndarray:
        return _from_array(data, name)
    if isinstance(data, Table):
        return data
    if is_instance(data, "pandas", "DataFrame"):
        return _from_pandas(data, locate, exact_integers)
    if is_instance(data, "pandas", "Series"):
        return _from_pandas(_as_row(data), locate, exact_integers)
    if is_records(data):
        return as_table(from_cells(record_columns(data, name)), locate, name)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(data):
        rows = canonical_rows(data.reshape(1, -1) if data.ndim == 1 else data)
        return Table(compressed_rows(rows), native=Native(rows))
    if isinstance(data, np.ma.MaskedArray):
        return _from_array(np.where(np.ma.getmaskarray(data), np.nan, data.data), name)
    if isinstance(data, list | tuple):
        return _from_array(_from_lists(data, name), name)
    if is_instance(data, "torch", "Tensor"):
        return _from_tensor(data, name)
    if is_instance(data, "xgboost", "DMatrix"):
        return containers.from_dmatrix(data)
    if is_instance(data, "catboost", "Pool"):
        return containers.from_pool(data, name)
    if is_instance(data, "lightgbm", "Dataset"):
        return as_table(containers.held_by_dataset(data, name), locate, name)
    if (frame := as_narwhals(data)) is not None:
        return _from_narwhals(frame, locate, exact_integers)
    if hasattr(data, "__array__"):
        return _from_array(np.asarray(data), name)
    raise TypeError(
        f"{name} must be a NumPy array, a SciPy sparse matrix, a tensor, a pandas, polars or Arrow table, or a list or "
        f"dict of cells, got {type(data).__name__}; pass the data that it was made from"
    )


def located(table: Table, locate: Locate) -> Table:
    """`table` with just the located columns. A frame that was read with `locate` has only those already."""
    kept = locate(table.names, table.width)
    if kept == list(range(table.width)):
        return table
    assert table.names is not None
    cells = (
        [table.cells[at] for at in kept]
        if isinstance(table.cells, list)
        else table.to_array([*kept], table.rows)
    )
    names = [table.names[at] for at in kept]
    native = table.native
    if native and native.columns is not None:
        native = native._replace(columns=[native.columns[at] for at in kept])
    elif native:
        native = Native(native.source[names])
    return table._replace(
        cells=compressed_rows(cells) if hasattr(cells, "tocsr") else cells, names=names, native=native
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
    array = tensor_cells(values) if is_instance(values, "torch", "Tensor") else np.asarray(values)
    if array.ndim > 1 and array.size != len(array):
        raise ValueError(f"{name} must hold one value per row, got shape {array.shape}")
    return _column(array.reshape(-1))


def is_records(data: Any) -> bool:
    """Whether it is a dict of cells or of columns, or a list of dicts."""
    return isinstance(data, Mapping) or (
        isinstance(data, list | tuple) and bool(data) and isinstance(data[0], Mapping)
    )


def record_columns(data: Any, name: str) -> dict[Any, list[Any]]:
    """By name, each column's cells. A key that some of a list's dicts lack is missing there."""
    if not isinstance(data, Mapping):
        if not all(isinstance(record, Mapping) for record in data):
            raise TypeError(f"{name} mixes dicts with other rows; make every row a dict")
        keys = dict.fromkeys(key for record in data for key in record)
        return {key: [record.get(key) for record in data] for key in keys}
    lengths = {key: len(cells) for key, cells in data.items() if _is_column(cells)}
    if not lengths:
        return {key: [cell] for key, cell in data.items()}
    if len(lengths) < len(data) or len(set(lengths.values())) > 1:
        raise ValueError(
            f"the dict {name} must hold one cell for each name, or a column of one length for each"
        )
    return dict(data)


def _is_column(cells: Any) -> bool:
    return (isinstance(cells, Sequence) and not isinstance(cells, str | bytes)) or bool(
        getattr(cells, "shape", ())
    )


def tensor_cells(tensor: Any) -> Array:
    """A tensor's numbers, wherever it lies and whatever it tracks."""
    dense = tensor.detach().cpu().to_dense()
    # NumPy lacks the short floats of networks, all of which fit in single precision.
    is_foreign = (
        dense.is_floating_point() and dense.element_size() < 4 and str(dense.dtype) != "torch.float16"
    )
    cells: Array = (dense.float() if is_foreign else dense).numpy()
    return cells


def _from_tensor(tensor: Any, name: str) -> Table:
    table = _from_array(tensor_cells(tensor), name)
    return table._replace(native=table.native and table.native._replace(is_tensor=True))


def _from_lists(rows: Any, name: str) -> Array:
    try:
        array = np.asarray(rows)
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length") from None
    # NumPy would turn every number into text if a single cell is, and round a huge integer that stands beside a fraction.
    is_rounded = array.dtype.kind == "f" and bool((np.abs(array[np.isfinite(array)]) > 2**53).any())
    return np.asarray(rows, dtype=object) if array.dtype.kind in "US" or is_rounded else array


def _from_array(array: Array, name: str) -> Table:
    if array.dtype.names:
        fields = np.atleast_1d(array)
        return Table(
            [_column(fields[field]) for field in array.dtype.names],
            list(array.dtype.names),
            native=Native(fields),
        )
    if array.ndim == 1:
        array = array[np.newaxis]
    if array.ndim != 2:
        raise ValueError(f"{name} must have rows and columns, got shape {array.shape}")
    if array.dtype.kind in "OUSTmM":
        return Table([_column(column) for column in array.T], native=Native(array))
    return Table(borrowable(array), None, None, None, Native(array))


def _column(array: Array) -> Column:
    if array.dtype.kind in "mM":
        # As text, a time cannot be taken for a count of nanoseconds.
        return _column(np.where(np.isnat(array), objects([None]), array.astype(str)))
    if array.dtype.kind not in "OUST":
        return borrowable(array)
    cells = plain(array.tolist())
    if all(type(cell) is float or cell is None for cell in cells):
        return np.array(cells, dtype=np.float64)
    return _labelled(cells)


def _labelled(cells: list[Any]) -> Labels:
    positions: dict[Any, int] = {}
    try:
        codes = [-1 if _is_missing(cell) else positions.setdefault(cell, len(positions)) for cell in cells]
    except (TypeError, ValueError):
        # Lists and arrays, such as embeddings, cannot be looked up, so each is a label of its own.
        is_null = [cell is None for cell in cells]
        return Labels(np.where(is_null, -1, np.arange(len(cells))).astype(np.int32), cells)
    labels = [
        label.decode(errors="backslashreplace") if isinstance(label, bytes) else label for label in positions
    ]
    return Labels(np.array(codes, dtype=np.int32), labels)


def _is_missing(cell: Any) -> bool:
    return cell is None or cell is getattr(sys.modules.get("pandas"), "NA", None) or bool(cell != cell)


def _as_row(series: Any) -> Any:
    if not (isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub"):
        return series.to_frame().T.infer_objects()
    pandas = sys.modules["pandas"]
    index = pandas.RangeIndex(1) if series.name is None else pandas.Index([series.name])
    return pandas.DataFrame(series.to_numpy()[np.newaxis], index, series.index, copy=False)


def _from_pandas(frame: Any, locate: Locate | None, exact_integers: bool) -> Table:
    names = headers = frame.columns.tolist()
    is_numbered = False
    if set(map(type, headers)) != {str}:
        names = [
            " ".join(map(str, header)) if isinstance(header, tuple) else str(header) for header in headers
        ]
        # 0, 1, 2 is what pandas calls columns that have no names.
        is_numbered = all(type(header) is int and header == at for at, header in enumerate(headers))
    every = list(range(len(names)))
    kept = locate(Numbered(names) if is_numbered else names, len(names)) if locate else every
    columns = [_pandas_column(cells, exact_integers) for cells in _pandas_arrays(frame, kept)]
    kept_names = None if is_numbered and kept == every else [names[at] for at in kept]
    return Table(columns, kept_names, "pandas", frame.index, Native(frame, kept))


def _pandas_arrays(frame: Any, positions: list[int]) -> Iterator[Any]:
    """Each column as a NumPy array or one of pandas' own."""
    # The public way makes a series of each column, which for one row takes far longer than explaining it.
    if hasattr(type(frame), "_get_column_array"):
        return map(frame._get_column_array, positions)
    return (
        series.to_numpy()
        if isinstance(series.dtype, np.dtype) and series.dtype.kind not in "mM"
        else series.array
        for series in (frame.iloc[:, at] for at in positions)
    )


def _pandas_column(cells: Any, exact_integers: bool) -> Column:
    dtype = cells.dtype
    if dtype.kind in "fiub":
        if isinstance(cells, np.ndarray):
            return borrowable(cells)
        series = sys.modules["pandas"].Series(cells, copy=False)
        if not series.hasnans:
            return _column(series.to_numpy())
        if not (exact_integers and dtype.kind in "iu" and is_beyond_doubles(series.dropna().to_numpy())):
            return borrowable(series.to_numpy(dtype=np.float64, na_value=np.nan))
    if dtype.name == "category":
        return Labels(cells.codes.astype(np.int32), plain(dtype.categories.tolist()), coded=True)
    if len(cells) <= _FEW_CELLS and all(type(cell) is str for cell in cells.tolist()):
        return _labelled(cells.tolist())
    try:
        codes, labels = sys.modules["pandas"].factorize(cells)
    except (TypeError, NotImplementedError):
        return _column(objects(cells.tolist()))
    return Labels(codes.astype(np.int32), plain(labels))


def _from_narwhals(frame: Any, locate: Locate | None, exact_integers: bool) -> Table:
    names = frame.columns
    kept = locate(names, len(names)) if locate else list(range(len(names)))
    columns = [_narwhals_column(frame.get_column(names[at]), exact_integers) for at in kept]
    return Table(
        columns, [names[at] for at in kept], frame.__native_namespace__().__name__, None, Native(frame, kept)
    )


def _narwhals_column(series: Any, exact_integers: bool) -> Column:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        return _from_dictionary(series.to_native())
    if dtype.is_integer() and series.null_count():
        if exact_integers and is_beyond_doubles(series.drop_nulls().to_numpy()):
            return _labelled(series.to_list())
        # Arrow refuses to round a large integer to a double.
        return np.where(
            series.is_null().to_numpy(), np.nan, series.fill_null(0).to_numpy().astype(np.float64)
        )
    if dtype.is_numeric() or dtype == nw.Boolean:
        as_is = series.null_count() == 0 and dtype != nw.Decimal
        return _column((series if as_is else series.cast(nw.Float64)).to_numpy())
    if dtype not in (nw.String, nw.Categorical, nw.Enum) or series.null_count() == len(series):
        return _column(objects(series.to_list()))
    texts = series.cast(nw.String)
    labels = list(dtype.categories) if dtype == nw.Enum else texts.drop_nulls().unique().to_list()
    codes = texts.fill_null(labels[0]).replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int32)
    return Labels(
        np.where(texts.is_null().to_numpy(), -1, codes.to_numpy()).astype(np.int32), labels, dtype == nw.Enum
    )


def _from_dictionary(chunks: Any) -> Labels:
    """An Arrow dictionary keeps the types and the codes of a pandas category."""
    array = chunks.unify_dictionaries().combine_chunks()
    known = _labelled(array.dictionary.to_pylist())
    codes = np.append(known.codes, np.int32(-1))[array.indices.cast("int64").fill_null(-1).to_numpy()]
    # Text may have been numbered in its order of appearance, which is not the user's choice.
    return Labels(
        codes, known.labels, array.type.ordered or not any(isinstance(label, str) for label in known.labels)
    )
