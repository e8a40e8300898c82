"""Any table a user brings, as arrays that the engine can borrow."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Labels(NamedTuple):
    """A column of text or categories. A negative code is missing; `coded` if the user chose the codes."""

    codes: Array
    labels: list[Any]
    coded: bool = False


class Sparse(NamedTuple):
    """Compressed sparse rows."""

    starts: Array
    columns: Array
    values: Array
    width: int


Column: TypeAlias = Array | Labels


class Table(NamedTuple):
    """Cells, with what is needed to answer in the user's own kind of table."""

    cells: Array | Sparse | list[Column]
    names: list[str] | None = None
    library: str | None = None
    row_names: Any = None

    @property
    def rows(self) -> int:
        """The number of rows."""
        if isinstance(self.cells, Sparse):
            return len(self.cells.starts) - 1
        if not isinstance(self.cells, list):
            return len(self.cells)
        first = self.cells[0] if self.cells else ()
        return len(first.codes if isinstance(first, Labels) else first)

    @property
    def width(self) -> int:
        """The number of columns."""
        if isinstance(self.cells, Sparse):
            return self.cells.width
        return len(self.cells) if isinstance(self.cells, list) else int(self.cells.shape[1])

    def take(self, rows: slice | Array) -> "Table":
        """Some of the rows."""
        cells: Array | Sparse | list[Column]
        if isinstance(self.cells, Sparse):
            cells = compressed_rows(self._scipy()[rows])
        elif isinstance(self.cells, list):
            cells = [
                column._replace(codes=np.ascontiguousarray(column.codes[rows]))
                if isinstance(column, Labels)
                else column[rows]
                for column in self.cells
            ]
        else:
            cells = self.cells[rows]
        return self._replace(cells=cells, row_names=None if self.row_names is None else self.row_names[rows])

    def column(self, position: int) -> Column:
        """One column; a sparse one is filled in with zeros."""
        if isinstance(self.cells, Sparse):
            dense: Array = self._scipy()[:, [position]].toarray()[:, 0]
            return dense
        return self.cells[position] if isinstance(self.cells, list) else self.cells[:, position]

    def to_array(self, positions: list[int | None], rows: int) -> Any:
        """The columns at `positions` as one array, NaN for None. Sparse stays sparse if it can."""
        if not isinstance(self.cells, list) and None not in positions:
            matrix = self._scipy() if isinstance(self.cells, Sparse) else self.cells
            return (
                matrix if positions == list(range(matrix.shape[1])) else matrix[:, np.array(positions, int)]
            )
        columns = [np.full(rows, np.nan) if at is None else decoded(self.column(at)) for at in positions]
        return np.stack(columns, axis=1) if columns else np.empty((rows, 0))

    def _scipy(self) -> Any:
        from scipy.sparse import csr_array

        assert isinstance(self.cells, Sparse)
        starts, columns, values, width = self.cells
        return csr_array((values, columns, starts), shape=(len(starts) - 1, width))


def decoded(column: Column) -> Array:
    """A column's values; labels come as objects, with None for missing."""
    if not isinstance(column, Labels):
        return column
    labels: Array = np.array([*column.labels, None], dtype=object)[column.codes]
    return labels


def plain(labels: Iterable[Any]) -> list[Any]:
    """Labels as Python's own types."""
    return [label.item() if isinstance(label, np.generic) else label for label in labels]


def borrowable(array: Array) -> Array:
    """Numbers in a type and a layout that the engine reads. Most are that already."""
    dtype = array.dtype
    if dtype.kind == "b":
        return array.view(np.uint8)
    if dtype.kind not in "fiu":
        raise TypeError(f"cannot read values of type {dtype}; convert them to numbers, as in training")
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        return array.astype(np.float64)
    return array if dtype.isnative and array.flags.aligned else array.astype(dtype.newbyteorder("="))


def compressed_rows(matrix: Any) -> Sparse:
    """Any SciPy sparse matrix, without duplicate entries."""
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return Sparse(rows.indptr, rows.indices, borrowable(rows.data), rows.shape[1])
