from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._base.options import Library
from .._tables.readers import as_column
from .._tables.table import Array, Table
from .base import Result, axes, counted, head_rows, method_of, with_outputs, without_outputs
from .method import Method
from .rows import Keys, RowLabels, joined

_ARRAYS = ("features", "values", "rest", "base_values", "predictions")


@dataclass(frozen=True, repr=False, eq=False)
class Top(Result):
    """Each row's strongest features, strongest first. With several outputs, every array has a last axis for them.

    Attributes
    ----------
    feature_names, output_names, method
        As in an `Explanation`.
    features, values : array of (rows, ranks[, outputs])
        Positions among `feature_names`, and their values.
    rest : array of (rows[, outputs])
        The sum of the other values.
    base_values, predictions : array like `rest`
        The two ends between which the values lie.
    keys : dict of arrays
        The columns that identify the rows of a file.
    """

    _kind = "top"

    feature_names: list[str]
    output_names: list[str] | None
    features: Array
    values: Array
    rest: Array
    base_values: Array
    predictions: Array
    keys: dict[str, Array]
    _row_names: Any = None
    _library: str | None = None
    method: Method | None = field(default=None, kw_only=True)

    @property
    def names(self) -> Array:
        """`features`, as names."""
        names: Array = np.array(self.feature_names, dtype=object)[self.features]
        return names

    def to_frame(self, *, library: Library | None = None) -> Any:
        """A line per row and output: the keys, ``feature_1``, ``value_1`` and so on, ``rest``, ``base_value``, ``prediction``."""
        columns = self._columns()
        # Keys say whose line it is, in place of the row's number.
        return self._framed(
            {name: cells for name, cells in columns.items() if name != "row" or not self.keys}, library
        )

    def _with_axis(self) -> list[str] | None:
        """The outputs' names, if the arrays have an axis for them."""
        return self.output_names if self.rest.ndim == 2 else None

    def _row_labels(self) -> RowLabels:
        columns = [as_column(cells, name) for name, cells in self.keys.items()]
        return RowLabels(Table(columns, list(self.keys)) if columns else None, self._row_names, self._library)

    def _labelled(self, labels: RowLabels, arrays: dict[str, Any]) -> Self:
        return replace(
            self, **arrays, keys=labels.key_cells(), _row_names=labels.row_names, _library=labels.library
        )

    def _parts(self, keys: Keys) -> Any:
        names = self._with_axis()
        features, values, rest, base_values, predictions = (
            with_outputs(getattr(self, name), names, np.uint32 if name == "features" else np.float64)
            for name in _ARRAYS
        )
        strongest = {"features": features, "values": values, "rest": rest}
        answer = {"strongest": strongest, "base_values": base_values, "predictions": predictions}
        return answer, axes(self.feature_names, names, self.method, keys)

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        answer, names = parts
        output_names = names["output_names"]
        arrays: dict[str, Any] = {
            name: without_outputs((answer["strongest"] | answer)[name], output_names) for name in _ARRAYS
        }
        labels = RowLabels.restored(names["keys"], frame_facts, len(arrays["rest"]))
        top = cls(names["feature_names"], output_names, **arrays, keys={}, method=method_of(names["method"]))
        return top._labelled(labels, {})

    def _head(self) -> tuple[Self, int]:
        rows = head_rows(len(self.rest))
        keys = {name: cells[rows] for name, cells in self.keys.items()}
        labels = replace(self, keys=keys)._row_labels().take(rows)
        return self._labelled(labels, {name: getattr(self, name)[rows] for name in _ARRAYS}), len(self.rest)

    def __repr__(self) -> str:
        outputs = self._with_axis()
        sizes = counted(row=len(self.rest), output=len(outputs) if outputs else None)
        heading = f"Top {self.values.shape[1]} of {counted(feature=len(self.feature_names))}, for {sizes}"
        return heading + (f"\n  {self.method}" if self.method else "")


def stacked(parts: Sequence[Top]) -> Top:
    """The rows of all `parts`, in order."""
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
    return parts[0]._labelled(joined([part._row_labels() for part in parts]), arrays)
