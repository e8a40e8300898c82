"""Cutting a file, a table or an iterable of tables into batches."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.optional import is_instance, require
from .._base.options import check_keywords
from .._results.rows import natural_cells, restored_column
from .._tables.conforming import Trained, as_trained
from .._tables.frames import is_installed
from .._tables.readers import as_column, as_narwhals, as_table, is_records
from .._tables.table import Column, Labels, Table, objects

#: What a file's reader can be told, with the value that leaves it to a guess. The command's flags have the same names.
READING: dict[str, Any] = {
    "encoding": None,
    "delimiter": None,
    "decimal": None,
    "header_line": None,
    "na": None,
    "keep_empty_rows": False,
    "exact_names": False,
    "ignore": (),
}
_FLAG = re.compile(f"--({'|'.join(READING).replace('_', '-')})\\b")

#: The rows, their keys, and the share of the source that is then read.
Batch = tuple[Any, Table | None, float]


class Inputs(NamedTuple):
    """The columns that an explainer takes."""

    #: The model's, or else the background's.
    names: list[str] | None
    width: int
    outputs: int
    #: The trees, if they read the table themselves.
    forest: _core.Forest | None
    #: Without a forest: by position, what is known of a column.
    trained: Mapping[int, Trained] = {}
    #: Whether the model gets a frame, whatever its columns hold.
    needs_frame: bool = False
    #: Whether the `names` are only the background's, so that a table without them is matched by position.
    has_borrowed_names: bool = False


def _with_options(message: str) -> str:
    """The engine's messages name the command's flags."""
    return _FLAG.sub(lambda flag: f'reading["{flag[1].replace("-", "_")}"]', message)


def from_file(
    path: Any, inputs: Inputs, keys: list[str], size: int, reading: Mapping[str, Any]
) -> Iterator[Batch]:
    """The batches of a file or a folder."""
    check_keywords(dict(reading), list(READING), "reading")
    options = READING | dict(reading)
    options |= {name: [options[name]] for name in ("na", "ignore") if isinstance(options[name], str)}
    words = [inputs.trained.get(at, Trained()).words() for at in range(inputs.width)]
    options |= {"keys": keys, "names": inputs.names or [], "words": words if inputs.forest is None else []}
    reader = _core.Batches(path, inputs.forest, options, size)
    while True:
        try:
            batch = reader.take()
        except ValueError as error:
            raise type(error)(_with_options(str(error))) from None
        if batch is None:
            return
        (columns, typed_columns), names, (carried, typed_keys), notes, done = batch
        for note in notes:
            warnings.warn(_with_options(note), stacklevel=3)
        table = Table(list(map(restored_column, columns)), names)
        if inputs.forest is None:
            table = _for_called_model(table, _typed(typed_columns), inputs)
        typed = _typed(typed_keys)
        cells = [
            key_column(typed[key]) if key in typed else restored_column(column)
            for key, column in zip(keys, carried, strict=True)
        ]
        yield table, Table(cells, keys) if keys else None, done


def _typed(stream: bytes | None) -> dict[str, Any]:
    """The columns that hold neither plain numbers nor text, as Arrow's arrays. Without Arrow they stay text."""
    if stream is None or not is_installed("pyarrow"):
        return {}
    table = require("pyarrow.ipc", "this file", "pyarrow").open_stream(stream).read_all()
    return dict(zip(table.column_names, table.columns, strict=True))


def key_column(array: Any) -> Column:
    """An Arrow array whose every cell stays what it is."""
    pyarrow = require("pyarrow", "keys")
    is_number = pyarrow.types.is_integer(array.type) or pyarrow.types.is_floating(array.type)
    if is_number and not array.null_count:
        return as_column(array.to_numpy(zero_copy_only=False), "a key")
    cells = array.to_pylist()
    if not any(isinstance(cell, bytes) for cell in cells):
        return as_column(objects(cells), "a key")
    codes = {
        cell: code for code, cell in enumerate(dict.fromkeys(cell for cell in cells if cell is not None))
    }
    return Labels(np.array([codes.get(cell, -1) for cell in cells], np.int32), list(codes))


def _for_called_model(table: Table, typed: dict[str, Any], inputs: Inputs) -> Table:
    columns = [table.column(at) for at in range(table.width)]
    has_labels = any(isinstance(column, Labels) for column in columns)
    if not (inputs.needs_frame or ((has_labels or inputs.trained) and is_installed("pandas"))):
        return table
    pandas = require("pandas", "a pipeline on a file")

    def series(name: Any, column: Column) -> Any:
        if name in typed:
            is_integer = (
                require("pyarrow", "this file").types.is_integer(typed[name].type)
                and typed[name].null_count < table.rows
            )
            return (
                pandas.Series(pandas.array(typed[name].to_pylist()))
                if is_integer
                else typed[name].to_pandas()
            )
        cells = natural_cells(column)
        return pandas.Series(cells, dtype=cells.dtype, copy=False)

    names = table.names or range(table.width)
    frame = pandas.DataFrame(dict(enumerate(map(series, names, columns))), copy=False).set_axis(names, axis=1)
    return as_table(as_trained(frame, inputs.trained))._replace(row_names=None)


def from_tables(source: Any, size: int) -> Iterator[Batch]:
    """The batches of a table, or of each of several."""
    if hasattr(type(source), "npartitions") or hasattr(type(source), "mapInArrow"):
        raise TypeError("this frame lies on a cluster; pass it to apportion.distributed")
    if is_instance(source, "polars", "LazyFrame"):
        raise TypeError("this frame is lazy; pass its collect(), or its collect_batches()")
    is_rows = (
        isinstance(source, list | tuple)
        and source
        and np.ndim(source[0]) < 2
        and not hasattr(source[0], "num_row")
    )
    is_container = hasattr(source, "num_row") or is_instance(source, "lightgbm", "Dataset")
    if is_rows or is_container or is_records(source):
        source = as_table(source)
    is_one = hasattr(source, "shape") or isinstance(source, Table)
    for table in [source] if is_one else source:
        frame = None if is_instance(table, "pandas", "DataFrame") else as_narwhals(table)
        table = table.tocsr() if hasattr(table, "tocsr") else table
        table = (
            table
            if frame is not None or np.ndim(table if hasattr(table, "ndim") else 0) >= 2
            else as_table(table)
        )
        total = table.rows if isinstance(table, Table) else table.shape[0]
        for first in range(0, total, size):
            rows = slice(first, first + size)
            part = (
                table.take(rows)
                if isinstance(table, Table)
                else getattr(table, "iloc", table)[rows]
                if frame is None
                else frame[rows].to_native()
            )
            yield part, None, min(1, rows.stop / total) * is_one
