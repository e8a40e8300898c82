"""What a worker does with some rows, whichever engine brings them."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._base.run import count
from .._explainers.batches import Batched, merged
from .._explainers.model import ModelExplainer
from .._results.explanation import Explanation
from .._results.summary import Summary
from .._tables.readers import as_table
from .._tables.table import Array, Table

#: The explainers that this process has prepared, latest last.
_PREPARED: dict[str, Any] = {}
_MOST_PREPARED = 4
_LOCK = threading.Lock()


class Job:
    """Checks a frame's columns on the driver. `kinds` says of each whether it holds a "number", "text" or anything else."""

    def __init__(
        self, explainer: Any, kinds: dict[Any, str], keys: Iterable[str] | None, top: int | None
    ) -> None:
        if not isinstance(explainer, Batched):
            raise TypeError(
                f"explainer must be a TreeExplainer or a ModelExplainer, got {type(explainer).__name__}"
            )
        inputs, named = explainer._inputs(), [keys] if isinstance(keys, str) else list(keys or ())
        spelled = {str(name).replace(" ", "_"): name for name in kinds} | {str(name): name for name in kinds}
        self.features = [spelled.get(name, name) for name in inputs.names or ()] or [
            name for name in kinds if name not in named
        ]
        if missing := [name for name in self.features + named if name not in kinds]:
            raise ValueError(f"the frame lacks the columns {missing[:8]}; it has {list(kinds)[:8]}")
        if len(self.features) != inputs.width:
            raise ValueError(
                f"the model has {inputs.width} features, without names, but the frame has {len(self.features)} "
                "columns; pass the others as keys="
            )
        for name, is_category in zip(self.features, inputs.categorical or [True] * inputs.width, strict=True):
            if kinds[name] != "number" and (kinds[name] != "text" or not is_category):
                raise TypeError(
                    f"column {name!r} holds {kinds[name]}, which the model cannot take there; cast it to a number"
                )
        self.keys = [name for name in kinds if name not in self.features] if keys is None else named
        self.top, self.token, self.is_pipeline = (
            None if top is None else count(top, "top"),
            uuid.uuid4().hex,
            inputs.categorical is None,
        )
        self.has_errors = isinstance(explainer, ModelExplainer) and top is None
        #: The result's columns, and their types: a key's name, or else a NumPy type.
        self.columns = self._layout(explainer)

    def _layout(self, explainer: Any) -> dict[str, Any]:
        titles = (explainer._options["players"] or [[None] * len(self.features)])[0]
        names = [
            title or str(self.features[source])
            for title, source in zip(titles, explainer._sources, strict=True)
        ]
        number = np.dtype(explainer._options.get("dtype", "float64"))
        text = np.dtype(object)
        values = [(name, number) for name in names]
        if self.top:
            ranks = range(1, min(self.top, len(names)) + 1)
            values = [
                column
                for rank in ranks
                for column in ((f"feature_{rank}", text), (f"value_{rank}", np.dtype(float)))
            ]
        totals = (
            ["rest"] * bool(self.top)
            + ["base_value", "prediction"]
            + [f"{name}__stderr" for name in names if self.has_errors]
        )
        has_outputs = (
            explainer._output_names
            if isinstance(explainer, ModelExplainer)
            else explainer.forest.output_names
        )
        front = [(str(key), key) for key in self.keys] + [("output", text)] * bool(has_outputs)
        columns: dict[str, Any] = {}
        for name, kind in front + values + [(name, np.dtype(float)) for name in totals]:
            is_key = len(columns) < len(front)
            while name in columns or (is_key and name in dict(values)):
                name += "_"
            columns[name] = kind
        return columns

    def explained(self, shipped: Callable[[], bytes], rows: Any, threads: int) -> Iterator[Explanation]:
        with _LOCK:
            _PREPARED[self.token] = explainer = _PREPARED.pop(self.token, None) or pickle.loads(shipped())
            for token in list(_PREPARED)[:-_MOST_PREPARED]:
                del _PREPARED[token]
        rows = rows.to_pandas() if self.is_pipeline and hasattr(rows, "to_pandas") else rows
        batches: Iterator[Explanation] = explainer.batches(rows, threads=threads, progress=False)
        return batches

    def results(
        self, shipped: Callable[[], bytes], rows: Any, threads: int
    ) -> Iterator[tuple[Array, list[Array]]]:
        """For each batch: each line's row, and the columns after the keys."""
        first = 0
        for e in self.explained(shipped, rows, threads):
            values = e._values
            lines = np.arange(first, first + len(values)).repeat(values.shape[2])
            first += len(values)
            if self.top:
                yield lines, [cells for name, cells in e.top(self.top)._columns().items() if name != "row"]
                continue
            errors = (
                (np.zeros_like(values) if e._stderr is None else e._stderr).swapaxes(0, 1)
                if self.has_errors
                else ()
            )
            outputs = [np.tile(np.array(e.output_names, dtype=object), len(values))] if e.output_names else []
            yield (
                lines,
                [
                    *outputs,
                    *(
                        numbers.ravel()
                        for numbers in (*values.swapaxes(0, 1), e._base_values, e._predictions, *errors)
                    ),
                ],
            )

    def summary(
        self, shipped: Callable[[], bytes], rows: Any, keys: Any, threads: int, first_row: int
    ) -> Summary | None:
        """`first_row` must differ from every other call's by more than the rows."""
        whole, first = None, 0
        named: Table | None = as_table(keys) if self.keys else None
        for e in self.explained(shipped, rows, threads):
            e._keys, e._table = (
                named and named.take(slice(first, first + len(e._values))),
                e._table._replace(row_names=None),
            )
            whole, first = merged([whole, Summary.of(e, first_row=first_row + first)]), first + len(e._values)
        return whole
