"""Rows for a called model, taken by position from the user's own cells.

A `Stack` is the background followed by the explained rows, in the background's kind of table. The engine says which row
each column of a mixed row comes from, and one `take` per column builds the model's input.
"""

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import joining
from .frames import from_series
from .keys import array_keys, narwhals_keys, pandas_keys
from .table import Array, Column, Labels, Sparse, Table, decoded


class Mixture(NamedTuple):
    """For each row that a model is asked about: an explained row, a donor and a coalition. Rows are positions in a `Stack`."""

    rows: Array
    donors: Array
    coalitions: Array
    #: Coalitions by columns: whether the column comes from the explained row. For a sparse table it may be the columns and
    #: the starts of compressed rows.
    known: Any
    #: If the donors are computed and stand nowhere: the mixed rows as doubles, with categories as codes.
    invented: Array | None = None

    def picks(self, column: int) -> Array:
        """The position that each mixed row takes this column from."""
        return np.where(self.known[:, column][self.coalitions], self.rows, self.donors)


class Stack:
    """The first of `tables` decides the kind. With `narrow`, it decides the types too, where they can hold the others' cells."""

    #: Whether a column's type is not the first table's.
    is_promoted = False

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = tables

    def mix(self, mixture: Mixture) -> Any:
        """A fresh table, which the model may change."""
        raise NotImplementedError

    def keys(self) -> Any:
        """Rows by columns: numbers that are the same where the cells are. A sparse table gives the parts of compressed rows."""
        raise NotImplementedError

    def whole(self) -> Any:
        """All rows as they are, in a fresh table."""
        rows = np.arange(sum(table.rows for table in self.tables))
        return self.mix(Mixture(rows, rows, np.zeros_like(rows), np.zeros((1, self.tables[0].width), bool)))

    @cached_property
    def categorical(self) -> list[bool]:
        """Which columns the engine gets as codes. Identifiers too large for a double are among them."""
        first = self.tables[0]
        if isinstance(first.cells, Sparse):
            return [False] * first.width
        columns = map(first.column, range(first.width))
        return [isinstance(column, Labels) or joining.is_beyond_doubles(column) for column in columns]

    @cached_property
    def doubles(self) -> Array:
        """All rows, for rules that compute on cells. Codes go by first appearance, so a later table changes none."""
        width = self.tables[0].width
        if not any(isinstance(table.cells, list) for table in self.tables) and not any(self.categorical):
            matrices = (
                table.to_scipy().toarray() if isinstance(table.cells, Sparse) else table.cells
                for table in self.tables
            )
            return np.concatenate([np.asarray(matrix, np.float64) for matrix in matrices])
        matrix = np.empty((sum(table.rows for table in self.tables), width))
        for at, is_categorical in enumerate(self.categorical):
            columns = [table.column(at) for table in self.tables]
            matrix[:, at] = (
                _codes(columns)
                if is_categorical
                else np.concatenate([_numbers(column) for column in columns])
            )
        return matrix

    def _sources(self, mixture: Mixture, column: int) -> tuple[Array, bool]:
        """One column of the mixed rows: as positions and True, or if its cells are invented, as doubles and False."""
        if mixture.invented is None or mixture.known[:, column].all():
            return mixture.picks(column), True
        cells = mixture.invented[:, column]
        if not self.categorical[column]:
            return cells, False
        # An invented category is one that some row has, so it can be taken from there.
        codes, first_rows = np.unique(self.doubles[:, column], return_index=True)
        donors = first_rows[np.searchsorted(codes, cells).clip(max=len(codes) - 1)]
        return mixture._replace(donors=donors).picks(column), True


def _codes(columns: list[Column]) -> Array:
    codes: dict[Any, int] = {}
    cells = (cell for column in columns for cell in map(joining.hashable, decoded(column).tolist()))
    return np.array(
        [np.nan if cell is None or cell != cell else codes.setdefault(cell, len(codes)) for cell in cells]
    )


def _numbers(column: Column) -> Array:
    return np.asarray(decoded(column), np.float64)


def _array(table: Table, like: Array | None = None) -> Array:
    source = table.native.source if table.native else None
    is_record = like is not None and like.dtype.names is not None
    if isinstance(source, np.ndarray) and (like is None or is_record == (source.dtype.names is not None)):
        return source
    if isinstance(table.cells, Sparse):
        return np.asarray(table.to_scipy().toarray())
    if is_record:
        return np.rec.fromarrays([decoded(table.column(at)) for at in range(table.width)])
    if not isinstance(table.cells, list):
        return table.cells
    columns = [decoded(column) for column in table.cells]
    if any(isinstance(column, Labels) or joining.is_beyond_doubles(column) for column in table.cells):
        if table.native and table.library == "pandas":
            # Only the frame itself knows whether a gap is None or NaN.
            return np.asarray(table.native.picked().astype(object))
        columns = [column.astype(object) for column in columns]
    return np.stack(columns, axis=1)


class ArrayStack(Stack):
    def __init__(self, tables: Sequence[Table], narrow: bool) -> None:
        super().__init__(tables)
        first = self.cells = _array(tables[0])
        for table in tables[1:]:
            # A file's numbers have no type of their own.
            is_narrow = narrow or (table.native is None and first.dtype.kind != "f")
            self.cells = joining.join_arrays(self.cells, _array(table, first), narrow=is_narrow)
        self.is_promoted = self.cells.dtype != first.dtype

    @property
    def fits_doubles(self) -> bool:
        """Whether the engine can mix the rows itself, as doubles, without changing a cell."""
        dtype = self.cells.dtype
        return dtype.kind in "fiub" and dtype.itemsize <= 8 and not joining.is_beyond_doubles(self.cells)

    def from_doubles(self, matrix: Array) -> Array:
        """Rows that the engine has mixed, in this stack's type."""
        return joining.narrowed(matrix, self.cells.dtype)

    def _columns(self) -> Any:
        fields = self.cells.dtype.names
        return [self.cells[field] for field in fields] if fields else self.cells.T

    def keys(self) -> Array:
        return np.column_stack([array_keys(cells) for cells in self._columns()])

    def mix(self, mixture: Mixture) -> Any:
        fields = self.cells.dtype.names
        columns = []
        for at, cells in enumerate(self._columns()):
            sources, are_positions = self._sources(mixture, at)
            columns.append(cells[sources] if are_positions else joining.narrowed(sources, cells.dtype))
        if fields:
            return np.rec.fromarrays(columns, names=list(fields)).view(np.ndarray)
        are_alike = len({column.dtype for column in columns}) == 1
        return np.stack(columns if are_alike else [column.astype(object) for column in columns], axis=1)


class SparseStack(Stack):
    def __init__(self, tables: Sequence[Table], narrow: bool) -> None:
        super().__init__(tables)
        first = tables[0].native.source if tables[0].native else tables[0].to_scipy()
        self._kind = type(first)
        self.cells = first
        for table in tables[1:]:
            source = table.native.source if table.native else None
            if source is not None and hasattr(source, "tocsr"):
                rows = source
            else:
                rows = table.to_scipy() if isinstance(table.cells, Sparse) else _array(table)
            rows = self._kind(rows.astype(np.float64) if rows.dtype.kind == "O" else rows)
            dtype = joining.joined_dtype(self.cells.data, rows.data, narrow=narrow)
            self.cells = sys.modules["scipy.sparse"].vstack([self.cells, rows], "csr", dtype)
        self.is_promoted = self.cells.dtype != first.dtype

    @cached_property
    def _entries(self) -> tuple[Any, Array]:
        """The table with each entry's number, from one, in its place; and the entries."""
        cells = sys.modules["scipy.sparse"].csr_array(self.cells, copy=True)
        cells.sum_duplicates()
        entries = cells.data
        cells.data = np.arange(1, len(entries) + 1)
        return cells, entries

    def keys(self) -> tuple[Array, Array, Array]:
        numbered, entries = self._entries
        return array_keys(entries), numbered.indices.astype(np.uintp), numbered.indptr.astype(np.uintp)

    def mix(self, mixture: Mixture) -> Any:
        if mixture.invented is not None:
            return self._kind(joining.narrowed(mixture.invented, self.cells.dtype))
        compressed = sys.modules["scipy.sparse"].csr_array
        known = mixture.known
        if isinstance(known, tuple):
            columns, starts = known
            known = compressed(
                (np.ones(len(columns), bool), columns, starts), shape=(len(starts) - 1, self.cells.shape[1])
            )
        known = compressed(known)[mixture.coalitions]
        # Entries go by their numbers, so stored zeros stay stored: to XGBoost they differ from absent ones.
        numbered, entries = self._entries
        donors = numbered[mixture.donors]
        picks = donors - donors.multiply(known) + numbered[mixture.rows].multiply(known)
        picks.sort_indices()
        # scikit-learn takes only narrow indices.
        index = np.int32 if max(picks.nnz, *picks.shape) < 2**31 else np.int64
        return self._kind(
            compressed(
                (entries[picks.data - 1], picks.indices.astype(index), picks.indptr.astype(index)),
                shape=picks.shape,
            )
        )


class PandasStack(Stack):
    def __init__(self, tables: Sequence[Table], narrow: bool) -> None:
        super().__init__(tables)
        assert tables[0].native is not None
        first = tables[0].native.picked()
        self._headers = first.columns
        self._columns = [series for _, series in first.items()]
        for table in tables[1:]:
            if table.library == "pandas" and table.native:
                others = [series for _, series in table.native.picked().items()]
            else:
                others = [
                    joining.pandas_series(table.column(at), like) for at, like in enumerate(self._columns)
                ]
            # A file or an array has no type for each column.
            is_untyped = table.library is None
            self._columns = [
                joining.join_pandas(cells, more, narrow=narrow or (is_untyped and cells.dtype.kind != "f"))
                for cells, more in zip(self._columns, others, strict=True)
            ]
        self.is_promoted = any(
            series.dtype != dtype for series, dtype in zip(self._columns, first.dtypes, strict=True)
        )

    def keys(self) -> Array:
        return np.column_stack([pandas_keys(series) for series in self._columns])

    def mix(self, mixture: Mixture) -> Any:
        pandas = sys.modules["pandas"]
        columns = {}
        for at, series in enumerate(self._columns):
            sources, are_positions = self._sources(mixture, at)
            if not isinstance(series.dtype, np.dtype) or series.dtype.kind in "mM":
                columns[at] = (
                    series.array.take(sources) if are_positions else _nullable(sources, series.dtype)
                )
                continue
            cells = series.to_numpy()[sources] if are_positions else joining.narrowed(sources, series.dtype)
            # Left to itself, pandas would take objects for text, and turn None into NaN.
            columns[at] = pandas.Series(cells, dtype=object, copy=False) if cells.dtype.kind == "O" else cells
        frame = pandas.DataFrame(columns, copy=False)
        frame.columns = self._headers
        return frame


def _nullable(numbers: Array, dtype: Any) -> Any:
    series = sys.modules["pandas"].Series(numbers).astype("Float64")
    return (series.astype(dtype) if dtype.kind == "f" else joining.cast_if_unchanged(series, dtype)).array


class NarwhalsStack(Stack):
    def __init__(self, tables: Sequence[Table], narrow: bool) -> None:
        super().__init__(tables)
        assert tables[0].native is not None
        first = tables[0].native.picked()
        self._columns = list(first.iter_columns())
        for table in tables[1:]:
            if table.library == tables[0].library and table.native:
                others = list(table.native.picked().iter_columns())
            else:
                others = [
                    joining.narwhals_series(table.column(at), like) for at, like in enumerate(self._columns)
                ]
            pairs = zip(self._columns, others, strict=True)
            self._columns = [
                joining.join_narwhals(
                    cells, more, narrow=narrow or (table.library is None and not cells.dtype.is_float())
                )
                for cells, more in pairs
            ]
        self.is_promoted = [series.dtype for series in self._columns] != list(first.schema.values())

    def keys(self) -> Array:
        return np.column_stack([narwhals_keys(series) for series in self._columns])

    def mix(self, mixture: Mixture) -> Any:
        columns = {}
        for at, series in enumerate(self._columns):
            sources, are_positions = self._sources(mixture, at)
            columns[series.name] = series[sources] if are_positions else _narwhals_numbers(sources, series)
        return from_series(columns)


def _narwhals_numbers(numbers: Array, like: Any) -> Any:
    series = joining.narwhals_series(numbers, like)
    dtype = like.drop_nulls().to_numpy().dtype
    fits = dtype.kind == "f" or (dtype.kind in "iub" and joining.holds(dtype, numbers[~np.isnan(numbers)]))
    return series.cast(like.dtype) if fits else series


def stack(tables: Sequence[Table], *, narrow: bool = False) -> Stack:
    """The stack of `tables`, which have the same columns in the same order."""
    first = tables[0]
    if isinstance(first.cells, Sparse):
        return SparseStack(tables, narrow)
    if first.library is None or first.native is None:
        return ArrayStack(tables, narrow)
    return (PandasStack if first.library == "pandas" else NarwhalsStack)(tables, narrow)
