"""What a worker does with some rows, whichever engine brings them."""

import pickle
import threading
import uuid
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._base.run import count
from .._explainers.batches import Batched, merged
from .._explainers.model import ModelExplainer
from .._explainers.sources import Inputs
from .._results.explanation import Explanation
from .._results.summary import Summary
from .._tables.conforming import as_trained
from .._tables.matching import positions_by_name
from .._tables.table import Array, Table

#: The explainers that this process has prepared, latest last.
_PREPARED: dict[str, Any] = {}
_MOST_PREPARED = 4
_LOCK = threading.Lock()


class Job:
    """Checks a frame's columns on the driver.

    `kinds` says of each whether it holds a "number", "text", a "vector" or anything else. Those in `index` count only where
    they are asked for by name. `entry_names` names the entries of a vector, given its column and their number.
    `spells_numbers` is asked of a column of text where numbers are needed.
    """

    def __init__(
        self,
        explainer: Any,
        kinds: dict[Any, str],
        keys: Iterable[str] | None,
        top: int | None,
        index: Container[Any] = (),
        entry_names: Callable[[str, int], list[str]] | None = None,
        spells_numbers: Callable[[Any], bool] | None = None,
    ) -> None:
        if not isinstance(explainer, Batched):
            raise TypeError(
                f"explainer must be a TreeExplainer or a ModelExplainer, got {type(explainer).__name__}"
            )
        inputs = explainer._inputs()
        named = [keys] if isinstance(keys, str) else list(keys or ())
        _check_present(named, kinds)
        others = [name for name in kinds if name not in named and name not in index]
        self.features = _by_name(inputs, kinds, others)
        vectors = [name for name in others if kinds[name] == "vector"]
        vectors = ["features"] if "features" in vectors else vectors
        #: The column whose entries are the features, if any.
        self.vector = vectors[0] if self.features is others and len(vectors) == 1 else None
        if self.vector is not None and entry_names:
            self.features = entry_names(self.vector, inputs.width)
        else:
            _check_features(self.features, kinds, inputs, spells_numbers)
        spare = [name for name in others if name not in self.features and name != self.vector]
        self.keys = spare if keys is None else named
        codes = inputs.forest.takes_own_codes if inputs.forest else []
        #: The features whose category columns the model reads by their codes.
        self.coded_features = [name for name, is_coded in zip(self.features, codes, strict=False) if is_coded]
        self.top = None if top is None else count(top, "top")
        self.token = uuid.uuid4().hex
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
        inputs = explainer._inputs()
        if (
            inputs.forest is None
            and (inputs.needs_frame or inputs.trained)
            and not isinstance(rows, np.ndarray)
        ):
            is_pandas = is_instance(rows, "pandas", "DataFrame")
            rows = as_trained(
                rows if is_pandas else _to_pandas(rows), inputs.trained, keeps_objects=is_pandas
            )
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
        self, shipped: Callable[[], bytes], rows: Any, keys: Table | None, threads: int, first_row: int
    ) -> Summary | None:
        """`first_row` must differ from every other call's by more than the rows."""
        whole = None
        first = 0
        for e in self.explained(shipped, rows, threads):
            e._keys = keys and keys.take(slice(first, first + len(e._values)))
            e._table = e._table._replace(row_names=None)
            whole = merged([whole, Summary.of(e, first_row=first_row + first)])
            first += len(e._values)
        return whole


def _check_present(names: list[Any], kinds: dict[Any, str]) -> None:
    if missing := [name for name in names if name not in kinds]:
        raise ValueError(f"the frame lacks the columns {missing[:8]}; it has {list(kinds)[:8]}")


def _by_name(inputs: Inputs, kinds: dict[Any, str], others: list[Any]) -> list[Any]:
    """The frame's columns for the features; `others` itself if they are matched by position."""
    if not inputs.names:
        return others
    columns = list(kinds)
    positions = positions_by_name(list(map(str, columns)), inputs.names)
    if len(positions) < len(inputs.names) and inputs.has_borrowed_names:
        _core.check_same_order(list(map(str, others)), inputs.names)
        return others
    _check_present([name for name in inputs.names if name not in positions], kinds)
    return [columns[positions[name]] for name in inputs.names]


def _check_features(
    features: list[Any], kinds: dict[Any, str], inputs: Inputs, spells_numbers: Callable[[Any], bool] | None
) -> None:
    if len(features) != inputs.width:
        raise ValueError(
            f"the model has {inputs.width} features, without names, but the frame has {len(features)} "
            "columns; pass the others as keys="
        )
    takes_text = inputs.forest.takes_text if inputs.forest else []
    for at, name in enumerate(features):
        if inputs.forest is not None:
            takes_others = kinds[name] == "text" and takes_text[at]
        else:
            # A model that gets a frame may make anything of a column, unless the background has numbers there.
            dtype = inputs.trained[at].dtype if at in inputs.trained else None
            takes_others = inputs.needs_frame or (
                at in inputs.trained and (dtype is None or dtype.kind not in "fiub")
            )
        if kinds[name] == "number" or takes_others:
            continue
        is_converted = inputs.forest is not None or at in inputs.trained
        if not (kinds[name] == "text" and is_converted and spells_numbers and spells_numbers(name)):
            raise TypeError(
                f"column {name!r} holds {kinds[name]}, which the model cannot take there; cast it to a number"
            )


def _to_pandas(table: Any) -> Any:
    """As Arrow does it, but that integers with gaps keep their digits."""
    frame = table.to_pandas()
    for at, column in enumerate(table.columns):
        if column.null_count and str(column.type) == "int64" and frame.iloc[:, at].abs().max() > 2**53:
            frame.isetitem(at, column.to_pandas(integer_object_nulls=True))
    return frame
