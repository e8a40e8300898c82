"""Any table that a user brings: as arrays that the engine can borrow, and as the user's own columns."""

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


class Native(NamedTuple):
    """The user's own cells, with their types: a NumPy array, a sparse matrix of rows, or a pandas or narwhals frame."""

    source: Any
    #: Of a frame: the positions of the columns that count, in order. They are picked only when they are needed.
    columns: list[int] | None = None
    #: Whether the array came as a PyTorch tensor.
    is_tensor: bool = False

    def picked(self) -> Any:
        """`source`, with just the columns that count."""
        if self.columns is None or self.columns == list(range(self.source.shape[1])):
            return self.source
        return getattr(self.source, "iloc", self.source)[:, self.columns]

    def take(self, rows: slice | Array) -> "Native":
        """Some of the rows."""
        return self._replace(source=getattr(self.source, "iloc", self.source)[rows])


class Offsets(NamedTuple):
    """What a library's own container adds to each row's raw output, as rows by outputs."""

    margins: Array
    #: XGBoost's margins take the place of the model's base score; CatBoost's come on top of it.
    replace_base: bool


class Table(NamedTuple):
    """Cells, with what is needed to answer in the user's own kind of table. It is pickled by position, so new fields go last."""

    cells: Array | Sparse | list[Column]
    names: list[str] | None = None
    library: str | None = None
    row_names: Any = None
    #: None if the cells came from a file.
    native: Native | None = None
    offsets: Offsets | None = None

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

    def bare(self) -> "Table":
        """Without the user's own object, which a result must neither keep alive nor pickle."""
        if self.native is None and self.offsets is None:
            return self
        return Table(self.cells, self.names, self.library, self.row_names)

    def take(self, rows: slice | Array) -> "Table":
        """Some of the rows."""
        cells: Array | Sparse | list[Column]
        if isinstance(self.cells, Sparse):
            cells = compressed_rows(self.to_scipy()[rows])
        elif isinstance(self.cells, list):
            cells = [take_cells(column, rows) for column in self.cells]
        else:
            cells = self.cells[rows]
        return Table(
            cells,
            self.names,
            self.library,
            None if self.row_names is None else self.row_names[rows],
            self.native and self.native.take(rows),
            self.offsets and self.offsets._replace(margins=self.offsets.margins[rows]),
        )

    def column(self, position: int) -> Column:
        """One column; a sparse one is filled in with zeros."""
        if isinstance(self.cells, Sparse):
            dense: Array = self.to_scipy()[:, [position]].toarray()[:, 0]
            return dense
        return self.cells[position] if isinstance(self.cells, list) else self.cells[:, position]

    def to_array(self, positions: list[int | None], rows: int) -> Any:
        """The columns at `positions` as one array, NaN for None. Sparse stays sparse if it can."""
        if not isinstance(self.cells, list) and None not in positions:
            matrix = self.to_scipy() if isinstance(self.cells, Sparse) else self.cells
            return (
                matrix if positions == list(range(matrix.shape[1])) else matrix[:, np.array(positions, int)]
            )
        columns = [np.full(rows, np.nan) if at is None else decoded(self.column(at)) for at in positions]
        return np.stack(columns, axis=1) if columns else np.empty((rows, 0))

    def to_scipy(self) -> Any:
        """Sparse cells as SciPy's array, without a copy."""
        from scipy.sparse import csr_array

        assert isinstance(self.cells, Sparse)
        starts, columns, values, width = self.cells
        return csr_array((values, columns, starts), shape=(len(starts) - 1, width))


def take_cells(column: Column, rows: slice | Array) -> Column:
    """Some of a column's rows."""
    if isinstance(column, Labels):
        return column._replace(codes=np.ascontiguousarray(column.codes[rows]))
    return column[rows]


def objects(items: list[Any]) -> Array:
    """One cell per item, even where the items are sequences themselves."""
    return np.fromiter(items, dtype=object, count=len(items))


def decoded(column: Column) -> Array:
    """A column's values; labels come as objects, with None for missing."""
    if not isinstance(column, Labels):
        return column
    labels: Array = objects([*column.labels, None])[column.codes]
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


def canonical_rows(matrix: Any) -> Any:
    """Any SciPy sparse matrix as compressed rows, without duplicate entries."""
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def compressed_rows(matrix: Any) -> Sparse:
    """The same, as arrays for the engine."""
    rows = canonical_rows(matrix)
    return Sparse(rows.indptr, rows.indices, borrowable(rows.data), rows.shape[1])
