"""What identifies a result's rows, and how a pandas index gets into a file and out again.

A file holds each level of the index as a key column of numbers or text. Its header says what type the level had.
"""

import datetime
import decimal
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.optional import require
from .._tables.frames import is_installed
from .._tables.joining import join_columns
from .._tables.readers import as_column
from .._tables.table import Array, Column, Labels, Table, decoded, objects, plain

Keys = list[tuple[str, Column]]

#: The way back from a cell's text: by the kind of a level's type, or by what pandas infers for a level of objects.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "b": lambda cell: str(cell) == "True",
    "i": int,
    "u": int,
    "f": float,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": decimal.Decimal,
}


class RowLabels(NamedTuple):
    """A file's key columns, a pandas index, and the library of the user's frame. Any of them may be absent."""

    keys: Table | None = None
    row_names: Any = None
    library: str | None = None

    @classmethod
    def of(cls, table: Table) -> "RowLabels":
        """Those of an explained table."""
        return cls(None, table.row_names, table.library)

    def take(self, rows: slice | Array) -> "RowLabels":
        """Those of some rows."""
        return RowLabels(
            self.keys and self.keys.take(rows),
            None if self.row_names is None else self.row_names[rows],
            self.library,
        )

    def key_cells(self) -> dict[str, Array]:
        """The key columns, by name."""
        table = self.keys or Table([])
        return {name: decoded(table.column(at)) for at, name in enumerate(table.names or ())}

    def as_keys(self, *, any_index: bool = False) -> Keys:
        """What a file starts with. An index that only counts the rows is left out, unless `any_index`."""
        if self.keys:
            return [(name, self.keys.column(at)) for at, name in enumerate(self.keys.names or ())]
        if self.row_names is None or (_only_counts(self.row_names) and not any_index):
            return []
        return [
            ("index" if level.name is None else str(level.name), _key(level))
            for level in _levels(self.row_names)
        ]

    def facts(self) -> dict[str, Any]:
        """What a file's header needs, so that `restored` can undo `as_keys`."""
        facts: dict[str, Any] = {"library": self.library, "keys": bool(self.keys)}
        if self.row_names is not None and _only_counts(self.row_names):
            return facts | {"counted": True}
        return (
            facts
            if self.row_names is None
            else facts | {"levels": list(map(_describe, _levels(self.row_names)))}
        )

    @classmethod
    def restored(cls, keys: Sequence[tuple[str, Any]], facts: dict[str, Any], rows: int) -> "RowLabels":
        """From a file's key columns, as the engine gives them."""
        table = key_table(keys)
        library = facts.get("library") if is_installed(facts.get("library")) else None
        if not is_installed("pandas") or not (facts.get("counted") or facts.get("levels")):
            return cls(table, None, library)
        index = (
            require("pandas", "an index").RangeIndex(rows)
            if facts.get("counted")
            else index_of(table, facts["levels"])
        )
        return cls(table if facts.get("keys") else None, index, library)


def order_doubt(cells: Any, index: Any, name: str) -> str | None:
    """A sentence if `cells` have the explained rows' pandas index in another order. Only the user knows which order is meant."""
    other: Any = getattr(cells, "index", None)
    if not (hasattr(other, "is_unique") and hasattr(index, "is_unique")) or len(other) != len(index):
        return None
    if (
        other.equals(index)
        or not other.is_unique
        or other.nlevels != index.nlevels
        or not other.isin(index).all()
    ):
        return None
    return (
        f"{name} has the explained rows' index in another order, but rows are matched by position; "
        "order it with .loc[X.index], or pass .to_numpy() if its order is right"
    )


def restored_column(column: Any) -> Column:
    """A column as the engine gives it: an array, or codes and labels."""
    return Labels(*column) if isinstance(column, tuple) else np.asarray(column)


def key_table(keys: Sequence[tuple[str, Any]]) -> Table | None:
    """Key columns as the engine gives them."""
    return (
        Table([restored_column(column) for _, column in keys], [name for name, _ in keys]) if keys else None
    )


def natural_cells(column: Column) -> Array:
    """A column's cells: as numbers or flags if they all are, and else as objects."""
    if isinstance(column, Labels) and column.labels and (column.codes >= 0).all():
        kinds = set(map(type, column.labels))
        if kinds == {bool} or kinds == {int} or kinds == {float}:
            cells: Array = np.array(column.labels)[column.codes]
            return cells
    return decoded(column)


def joined(parts: Sequence[RowLabels]) -> RowLabels:
    """Those of all the parts' rows. What one part lacks, the whole lacks."""
    first = parts[0]
    indexes = [part.row_names for part in parts]
    if any(index is None for index in indexes):
        index = None
    else:
        # An old pickle, or a file that was loaded without pandas, has a plain array.
        index = (
            indexes[0].append(indexes[1:])
            if all(hasattr(index, "append") for index in indexes)
            else np.concatenate(indexes)
        )
    tables = [part.keys for part in parts if part.keys and first.keys and part.keys.names == first.keys.names]
    if len(tables) < len(parts):
        return RowLabels(None, index, first.library)
    columns = [join_columns([table.column(at) for table in tables]) for at in range(tables[0].width)]
    return RowLabels(Table(columns, tables[0].names), index, first.library)


def _only_counts(index: Any) -> bool:
    is_plain = getattr(index, "names", None) == [None] and index.dtype == np.dtype(np.int64)
    return bool(is_plain and (index == np.arange(len(index))).all())


def _levels(index: Any) -> list[Any]:
    if not hasattr(index, "nlevels"):
        index = require("pandas", "an index").Index(index)
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _key(level: Any) -> Column:
    if level.dtype.name == "category":
        return Labels(level.codes.astype(np.int32), decoded(_key(level.categories)).tolist())
    if level.dtype.kind in "mM":
        return as_column(np.where(level.isna(), objects([None]), level.astype(str)), "the index")
    is_numbers = isinstance(level.dtype, np.dtype) and level.dtype.kind != "b"
    return as_column(level if is_numbers else level.astype(object), "the index")


def _describe(level: Any) -> dict[str, Any]:
    name = plain([level.name])[0]
    facts = {"name": name if isinstance(name, str | int | None) else str(name), "dtype": str(level.dtype)}
    if level.dtype.name == "category":
        labels = [None if label is None else str(label) for label in decoded(_key(level.categories)).tolist()]
        return facts | {"categories": _describe(level.categories), "labels": labels, "ordered": level.ordered}
    return facts | {"frequency": getattr(level, "freqstr", None), "objects": level.inferred_type}


def index_of(keys: Table | None, levels: list[dict[str, Any]] | None = None) -> Any:
    """Key columns as a pandas index, of the types that `levels` describe. Without pandas, the first column's cells."""
    if keys is None:
        return None
    columns = [natural_cells(keys.column(at)) for at in range(keys.width)]
    if not is_installed("pandas"):
        return columns[0]
    pandas = require("pandas", "an index")
    indexes = [
        pandas.Index(cells, name=None if name == "index" else name)
        for name, cells in zip(keys.names or (), columns, strict=True)
    ]
    try:
        if levels is not None:
            indexes = [
                _typed(cells, facts).rename(facts["name"])
                for cells, facts in zip(columns, levels, strict=True)
            ]
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        # A type that this pandas cannot make from text. The keys still identify the rows.
        pass
    return indexes[0] if len(indexes) == 1 else pandas.MultiIndex.from_arrays(indexes)


def _typed(cells: Array, facts: dict[str, Any]) -> Any:
    pandas = require("pandas", "an index")
    if "categories" in facts:
        categories = _typed(objects(facts["labels"]), facts["categories"])
        codes = np.full(len(cells), -1)
        is_present = pandas.notna(cells)
        codes[is_present] = categories.get_indexer(_typed(cells[is_present], facts["categories"]))
        return pandas.CategoricalIndex(pandas.Categorical.from_codes(codes, categories, facts["ordered"]))
    dtype = pandas.api.types.pandas_dtype(facts["dtype"])
    if isinstance(dtype, pandas.IntervalDtype):
        ends = np.array([text[1:-1].split(", ") for text in cells], dtype=object).reshape(-1, 2).T
        bounds = (
            _typed(end, {"dtype": str(dtype.subtype), "frequency": None, "objects": ""}) for end in ends
        )
        return pandas.IntervalIndex.from_arrays(*bounds, closed=dtype.closed)
    if dtype.kind == "M":
        zone = getattr(dtype, "tz", None)
        times = pandas.to_datetime(cells, utc=zone is not None, format="ISO8601")
        times = (times.tz_convert(zone) if zone else times).astype(dtype)
        return (
            pandas.DatetimeIndex(times, freq=facts["frequency"])
            if isinstance(times, pandas.DatetimeIndex)
            else times
        )
    if dtype.kind == "m":
        return pandas.TimedeltaIndex(pandas.to_timedelta(cells).astype(dtype), freq=facts["frequency"])
    parse = _PARSERS.get(dtype.kind) or _PARSERS.get(facts["objects"])
    if parse is not None:
        cells = objects([None if cell is None else parse(cell) for cell in cells.tolist()])
    return pandas.Index(cells, dtype=dtype)
