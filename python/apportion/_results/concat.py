import sys
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from .._tables.joining import join_columns
from .._tables.table import Column, Sparse, Table, compressed_rows
from .explanation import Explanation, table_of
from .interactions import Interactions
from .method import QUALITIES, joined_method
from .rows import joined
from .shaped import ShapedExplanation, shaped

#: Values that differ in one of these answer different questions.
_SAME_GAME = ("value", "removal", "output", "unit")


@overload
def concat(explanations: Iterable[Explanation]) -> Explanation: ...
@overload
def concat(explanations: Iterable[Interactions]) -> Interactions: ...
def concat(explanations: Iterable[Explanation] | Iterable[Interactions]) -> Explanation | Interactions:
    """Join the rows of several explanations, such as those of batches or of the folds of a cross-validation.

    Parameters
    ----------
    explanations : iterable of Explanation, or of Interactions
        They may come from different models and backgrounds, but must have the same features and outputs, and the same kind
        of values in the same unit.

    Returns
    -------
    Explanation or Interactions
        The rows in order, with their index. Each keeps its own base value.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.concat([ap.Explanation([[1, 2]], 10), ap.Explanation([[3, 4]], 20)]).predictions.tolist()
    [13.0, 27.0]
    """
    parts: list[Any] = (
        [explanations] if isinstance(explanations, Explanation | Interactions) else list(explanations)
    )
    if not parts:
        raise ValueError("there are no explanations to join")
    kind = Interactions if isinstance(parts[0], Interactions) else Explanation
    if odd := [part for part in parts if not isinstance(part, kind)]:
        raise TypeError(f"concat joins explanations, or interactions, but got {type(odd[0]).__name__}")
    if kind is Explanation:
        return _explanations(parts)
    singles = _explanations([part.explanation for part in parts])
    return Interactions(np.concatenate([part.values for part in parts]), singles)


def _explanations(parts: Sequence[Explanation]) -> Explanation:
    first = parts[0]
    for number, part in enumerate(parts):
        _check_alike(first, part, number)
    has_errors = all(part._stderr is not None or part.exact for part in parts) and any(
        part._stderr is not None for part in parts
    )
    labels = joined([part._row_labels() for part in parts])
    table, sources = _data(parts)
    whole = Explanation._of(
        {
            "values": np.concatenate([part._values for part in parts]),
            "stderr": np.concatenate(
                [np.zeros(part._values.shape) if part._stderr is None else part._stderr for part in parts]
            )
            if has_errors
            else None,
            "base_values": np.concatenate([part._base_values for part in parts]),
            "predictions": np.concatenate([part._predictions for part in parts]),
            "feature_names": list(first.feature_names),
            "output_names": first.output_names,
            "method": joined_method([part.method for part in parts])._fields(),
        },
        table._replace(library=labels.library, row_names=labels.row_names),
        sources,
    )
    whole._keys = labels.keys
    whole._sides = first._sides
    whole._is_log_odds = first._is_log_odds
    whole._kept = (True, *first._kept[1:])
    if any(part._display for part in parts):
        whole._display = [
            _joined([part._column(feature) for part in parts]) for feature in range(len(first.feature_names))
        ]
    return shaped(whole, first._shapes) if isinstance(first, ShapedExplanation) else whole


def _check_alike(first: Explanation, part: Explanation, number: int) -> None:
    for axis, ours, theirs in (
        ("features", list(first.feature_names), list(part.feature_names)),
        ("outputs", first.output_names, part.output_names),
    ):
        if ours != theirs:
            cure = (
                "; put them in one order, as e[:, names] does"
                if ours and theirs and sorted(ours) == sorted(theirs)
                else ""
            )
            raise ValueError(f"explanation {number} has the {axis} {theirs}, but the first has {ours}{cure}")
    ours_method = first.method._fields()
    # A model that is called gets exact values for the rows that differ little from the background, and estimates for others.
    are_called = all(
        any(note.startswith("by calling the model") for note in each.method._fields()["notes"])
        for each in (first, part)
    )
    if any(
        ours_method[name] != part.method._fields()[name]
        for name in _SAME_GAME + (() if are_called else QUALITIES)
    ):
        raise ValueError(
            f"explanation {number} has another method: it holds {part.method}, but the first holds {first.method}"
        )


def _joined(columns: list[Column | None]) -> Column | None:
    present = [column for column in columns if column is not None]
    return join_columns(present) if len(present) == len(columns) else None


def _data(parts: Sequence[Explanation]) -> tuple[Table, Sequence[int | None]]:
    first = parts[0]
    are_alike = all(
        part._table.width == first._table.width and list(part._sources) == list(first._sources)
        for part in parts
    )
    if are_alike and all(isinstance(part._table.cells, Sparse) for part in parts):
        rows = sys.modules["scipy.sparse"].vstack([part._table.to_scipy() for part in parts])
        return Table(compressed_rows(rows)), first._sources
    features = range(len(first.feature_names))
    return table_of([_joined([part._data_column(feature) for part in parts]) for feature in features])
