from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._base.options import Library
from .._tables.readers import as_column
from .._tables.table import Array, Table
from .base import Result, axes, counted, head_rows, method_of, with_outputs, without_outputs
from .method import Method, joined_method
from .rows import Keys, RowLabels, joined

_ARRAYS = ("features", "values", "rest", "base_values", "predictions")


@dataclass(frozen=True, repr=False, eq=False)
class Top(Result):
    """Each row's strongest features, strongest first. With several outputs, every array has a last axis for
    them.

    Attributes
    ----------
    features : array of shape (rows, ranks[, outputs])
        The features' positions among `feature_names`.
    values : array like `features`
        Their values, in the unit of the output.
    rest : array of shape (rows[, outputs])
        The sum of the other features' values.
    base_values, predictions : array like `rest`
        The output when no feature is known, and the output that is explained.
    keys : dict of arrays
        The columns that identify the rows of a file.
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What was computed, and in what unit.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
    >>> top = e.top(1)
    >>> top.names.tolist(), top.values.tolist(), top.rest.tolist()
    ([['age'], ['visits']], [[2.0], [1.5]], [-0.5, -1.0])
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
        """Put each row's strongest features and their values in a data frame.

        Parameters
        ----------
        library : {"pandas", "polars", "pyarrow"}, optional
            The kind of frame; by default that of the explained table, or else the first that is installed.

        Returns
        -------
        data frame
            A line per row, with any keys, ``feature_1``, ``value_1`` and so on, ``rest``, ``base_value`` and
            ``prediction``. With several outputs, each row takes one line per output, marked in ``output``.

        Examples
        --------
        >>> import apportion as ap
        >>> e = ap.Explanation([[2.0, -0.5], [-1.0, 1.5]], 10, [[41, 3], [25, 9]], ["age", "visits"])
        >>> e.top(1).to_frame(library="pandas")
          feature_1  value_1  rest  base_value  prediction
        0       age      2.0  -0.5        10.0        11.5
        1    visits      1.5  -1.0        10.0        10.5
        """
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
    methods = [part.method for part in parts if part.method]
    first = replace(parts[0], method=joined_method(methods)) if len(set(methods)) > 1 else parts[0]
    return first._labelled(joined([part._row_labels() for part in parts]), arrays)
