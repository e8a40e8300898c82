from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._tables.frames import free_name, to_frame
from .._tables.table import Array


@dataclass(frozen=True, eq=False)
class Top:
    """Each row's strongest features, strongest first. With several outputs, every array has a last axis for them."""

    feature_names: list[str]
    output_names: list[str] | None
    #: Rows by ranks: positions among `feature_names`, and their values.
    features: Array
    values: Array
    #: Per row: the sum of the other values.
    rest: Array
    base_values: Array
    predictions: Array
    #: The columns that identify the rows of a file.
    keys: dict[str, Array]
    _row_names: Any = field(default=None, repr=False)
    _library: str | None = field(default=None, repr=False)

    @property
    def names(self) -> Array:
        """`features`, as names."""
        return np.array(self.feature_names, dtype=object)[self.features]

    def to_frame(self, *, library: str | None = None) -> Any:
        """A line per row and output: the keys, ``feature_1``, ``value_1`` and so on, ``rest``, ``base_value``, ``prediction``."""
        columns, outputs = self._columns(), self.rest.shape[1] if self.rest.ndim == 2 else 1
        marks = self.keys or ({"row": np.arange(len(self.rest))} if self.rest.ndim == 2 else {})
        front = {free_name(name, columns): mark.repeat(outputs) for name, mark in marks.items()}
        row_names = None if self._row_names is None else self._row_names.repeat(outputs)
        return to_frame(front | columns, library or self._library, row_names)

    def _columns(self) -> dict[str, Array]:
        columns, names = {}, self.names
        if self.rest.ndim == 2:
            columns["output"] = np.tile(np.array(self.output_names, dtype=object), len(self.rest))
        for rank in range(self.values.shape[1]):
            columns |= {
                f"feature_{rank + 1}": names[:, rank].ravel(),
                f"value_{rank + 1}": self.values[:, rank].ravel(),
            }
        totals = {"rest": self.rest, "base_value": self.base_values, "prediction": self.predictions}
        return columns | {name: own.ravel() for name, own in totals.items()}


def stacked(parts: list[Top]) -> Top:
    """The rows of all `parts`, in order."""
    first, indexes = parts[0], [part._row_names for part in parts]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("features", "values", "rest", "base_values", "predictions")
    }
    keys = {name: np.concatenate([part.keys[name] for part in parts]) for name in first.keys}
    row_names = None if any(index is None for index in indexes) else indexes[0].append(indexes[1:])
    return replace(first, **arrays, keys=keys, _row_names=row_names)
