"""Finding the columns of a model that is no bare forest, and giving them to it in a table that it can take."""

import copy
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._base.players import default_names
from . import joining
from .frames import from_cells, from_series, is_installed
from .readers import Numbered, as_narwhals, as_table, is_records, known_names, located, record_columns
from .table import Labels, Sparse, Table, decoded


def _plain_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace(" ", "_")


def positions_by_name(names: list[str], wanted: list[str]) -> dict[str, int]:
    """The positions of those `wanted` that are among `names`. As for the engine, it is no matter how an accent is encoded, or
    whether a space has become an underscore."""
    exact = {name: at for at, name in enumerate(names)}
    if all(name in exact for name in wanted):
        return {name: exact[name] for name in wanted}
    taken = set(wanted)
    plain = {_plain_name(name): at for at, name in enumerate(names) if name not in taken}
    positions = {name: exact.get(name, plain.get(_plain_name(name))) for name in wanted}
    return {name: at for name, at in positions.items() if at is not None}


def usual_positions(names: list[str] | None, usual: list[str] | None) -> list[int] | None:
    """Where a table has the columns that a background has called `usual`; None if it is to be matched by position."""
    if not (names and usual):
        return None
    if len(positions_by_name(names, usual)) == len(usual):
        return Columns(usual, len(usual), "background")._locate(names, len(names), "X")
    _core.check_same_order(names, usual)
    return None


class Columns(NamedTuple):
    """The columns that a table must have: found by name where both sides have names, and else by position."""

    names: list[str] | None
    width: int
    #: Whose they are, for messages.
    owner: str

    def read(self, data: Any, name: str) -> Table:
        """`data` with just these columns, in this order."""

        def locate(names: list[str] | None, width: int) -> list[int]:
            return self._locate(known_names(names, self.names), width, name)

        table = located(as_table(data, locate, name), locate)
        is_respelled = (
            table.names and self.names and table.names != self.names and not isinstance(self.names, Numbered)
        )
        return _renamed(table, self.names) if is_respelled and self.names else table

    def _locate(self, names: list[str] | None, width: int, name: str) -> list[int]:
        wanted = self.names
        if isinstance(wanted, Numbered) and not set(wanted) <= set(names or ()):
            wanted = None
        if not (names and wanted) or names == wanted:
            if width != self.width:
                raise ValueError(f"the {self.owner} has {self.width} columns but {name} has {width}")
            return list(range(width))
        positions = positions_by_name(names, wanted)
        if missing := [column for column in wanted if column not in positions]:
            raise ValueError(f"{name} lacks the columns {missing}, which the {self.owner} needs")
        if len(set(names)) < len(names) and (
            twice := [column for column in wanted if names.count(column) > 1]
        ):
            raise ValueError(f"{name} has several columns named {twice[0]!r}; keep one")
        return [positions[column] for column in wanted]


def _renamed(table: Table, names: list[str]) -> Table:
    """A model's own steps find their columns only by the very names that they were fitted on."""
    source = table.native and table.native.picked()
    if table.library == "pandas" and source is not None:
        return as_table(source.set_axis(names, axis=1))
    if table.library and source is not None:
        return as_table(source.rename(dict(zip(table.names or (), names, strict=True))).to_native())
    return table._replace(names=names)


def first_table(data: Any, trained_on: list[str] | None, name: str) -> tuple[Table, Columns]:
    """A copy of the table whose kind a called model gets, and the columns that later tables must have."""
    table = as_table(data, name=name)
    if trained_on and len(positions_by_name(table.names or [], trained_on)) == len(trained_on):
        table = Columns(trained_on, len(trained_on), "model").read(data, name)
        table = table if table.library else as_named_frame(table, trained_on)
    elif trained_on and len(trained_on) == table.width and table.names is None:
        table = as_named_frame(table, trained_on)
    elif table.native is None and table.names:
        table = as_named_frame(table, table.names)
    is_numbered = table.library == "pandas" and table.names is None
    names = Numbered(map(str, range(table.width))) if is_numbered else table.names
    return _detached(table), Columns(names, table.width, name)


def _detached(table: Table) -> Table:
    """A table that no later change to the user's own can reach, and that holds no other columns."""
    native = table.native and table.native._replace(
        source=table.native.picked(), columns=table.native.columns and list(range(table.width))
    )
    return copy.deepcopy(table._replace(native=native, row_names=None))


def as_named_frame(table: Table, names: list[str]) -> Table:
    """A model that was trained on a frame gets one, though its rows came as an array."""
    if isinstance(table.cells, Sparse) or not is_installed("pandas"):
        return table._replace(names=names)
    source = table.native.picked() if table.native else None
    if table.library == "pandas" and source is not None:
        return as_table(source.set_axis(names, axis=1))
    is_matrix = isinstance(source, np.ndarray) and source.ndim == 2
    columns = (
        source.T
        if source is not None and is_matrix
        else (decoded(table.column(at)) for at in range(table.width))
    )
    frame = as_table(from_cells(dict(zip(names, columns, strict=True))))
    return frame._replace(row_names=None, offsets=table.offsets)


def check_numbers(first: Table, table: Table, name: str) -> None:
    """Text where the first table has numbers is far more often a slip than a model's true input."""
    for at, column in enumerate(table.cells if isinstance(table.cells, list) else ()):
        words = (
            [label for label in column.labels if isinstance(label, str)] if isinstance(column, Labels) else []
        )
        if words and not isinstance(numbers := first.column(at), Labels) and (numbers == numbers).any():
            title = default_names(table.names or first.names, table.width)[at]
            raise ValueError(
                f"column {title!r} of {name} must hold numbers, as the first table's did, but holds {words[0]!r}"
            )


def like(rows: Any, baseline: Any) -> Any:
    """A baseline that is a dict or a series has no column types of its own, so it takes those of the frame `rows`."""
    is_series = is_instance(baseline, "pandas", "Series")
    if not (is_series or is_records(baseline)):
        return baseline
    columns = (
        {key: [cell] for key, cell in baseline.items()}
        if is_series
        else record_columns(baseline, "background")
    )
    if is_instance(rows, "pandas", "DataFrame") and rows.columns.is_unique:
        frame = from_cells(columns)
        for key in frame.columns.intersection(rows.columns):
            frame[key] = joining.cast_if_unchanged(frame[key], rows[key].dtype)
        return frame
    if (frame := as_narwhals(rows)) is None or not set(columns) <= set(frame.columns):
        return baseline
    table = as_table(from_cells(columns))
    series = {}
    for at, key in enumerate(columns):
        empty = frame.get_column(key)[:0]
        series[key] = joining.join_narwhals(
            empty, joining.narwhals_series(table.column(at), empty), narrow=not empty.dtype.is_float()
        )
    return from_series(series)
