"""Results as the user's own kind of data frame."""

import importlib
import importlib.util
from collections.abc import Mapping
from typing import Any

from .._base.optional import require
from .table import Array

_LIBRARIES = ("pandas", "polars", "pyarrow")


def to_frame(columns: Mapping[str, Array], library: str | None, row_names: Any = None) -> Any:
    """A frame of `library`; by default of the first that is installed."""
    library = library or next(filter(importlib.util.find_spec, _LIBRARIES), "pandas")
    if library not in _LIBRARIES:
        raise ValueError(f"library must be one of {', '.join(_LIBRARIES)}, got {library!r}")
    module = require(library, "to_frame")
    if library == "pandas":
        return module.DataFrame(columns, index=row_names)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)


def free_name(name: str, taken: Mapping[str, Array]) -> str:
    """`name`, with as many underscores as make it differ from the columns `taken`."""
    return free_name(name + "_", taken) if name in taken else name
