"""Making data frames, of the user's own kind."""

import importlib.util
import numbers
from collections.abc import Container, Mapping
from typing import Any, get_args

import numpy as np

from .._base.optional import require
from .._base.options import Library
from .table import Array, objects, plain

LIBRARIES: tuple[str, ...] = get_args(Library)


def is_installed(library: str | None) -> bool:
    """Whether frames of `library` can be made here."""
    return library in LIBRARIES and importlib.util.find_spec(library) is not None


def to_frame(columns: Mapping[str, Array], library: str | None, row_names: Any = None) -> Any:
    """A frame of `library`; by default of the first that is installed."""
    library = library or next(filter(is_installed, LIBRARIES), "pandas")
    if library not in LIBRARIES:
        raise ValueError(f"library must be one of {', '.join(LIBRARIES)}, got {library!r}")
    module = require(library, "to_frame")
    if library == "pandas":
        return module.DataFrame(columns, index=row_names)
    # These two tell a column's type from a list, where an array of objects would stay one.
    typed = {
        name: _one_type(cells.tolist()) if cells.dtype == object else cells for name, cells in columns.items()
    }
    return module.table(typed) if library == "pyarrow" else module.DataFrame(typed, strict=False)


def _one_type(cells: list[Any]) -> list[Any]:
    if not any(isinstance(cell, str) for cell in cells):
        return cells
    return [None if cell is None else str(cell) for cell in cells]


def from_cells(columns: Mapping[Any, Any]) -> Any:
    """A pandas frame of columns that may be plain lists; without pandas, a record array. None stays None beside text."""
    typed = {
        name: _typed(list(cells)) if isinstance(cells, list | tuple) else cells
        for name, cells in columns.items()
    }
    if not is_installed("pandas"):
        return np.rec.fromarrays(list(typed.values()), names=list(map(str, typed))).view(np.ndarray)
    pandas = require("pandas", "a table of dicts")

    def series(cells: Any) -> Any:
        if getattr(cells, "dtype", None) != np.dtype(object):
            return pandas.Series(cells).reset_index(drop=True)
        untyped = pandas.Series(cells, dtype=object).reset_index(drop=True)
        has_none_and_text = any(cell is None for cell in cells) and any(
            isinstance(cell, str) for cell in cells
        )
        return untyped if has_none_and_text else untyped.infer_objects()

    return pandas.DataFrame({name: series(cells) for name, cells in typed.items()})


def _typed(cells: list[Any]) -> Array:
    present = plain(cell for cell in cells if cell is not None)
    if (
        len(present) == len(cells)
        and len(set(map(type, present))) == 1
        and isinstance(present[0], numbers.Real)
    ):
        return np.array(present)
    are_doubles = all(
        isinstance(cell, float) or (type(cell) is int and abs(cell) <= 2**53) for cell in present
    )
    return np.array(cells, dtype=np.float64) if are_doubles else objects(cells)


def from_series(columns: Mapping[str, Any]) -> Any:
    """A frame of narwhals series, in their own library."""
    import narwhals.stable.v2 as nw

    # Given its own series, narwhals goes through Arrow, which turns a polars Enum into a Categorical.
    natives = {name: series.to_native() for name, series in columns.items()}
    return nw.from_dict(natives, backend=next(iter(columns.values())).implementation).to_native()


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, with as many underscores as make it differ from the columns `taken`."""
    return free_name(name + "_", taken) if name in taken else name
