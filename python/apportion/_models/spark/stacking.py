"""Models whose predictions are features of a later one."""

from typing import Any

import numpy as np

from ... import _core
from ..._tables.matching import Columns
from ..._tables.table import Array, Table, objects
from ..forest import Forest


class EarlierModels:
    """A pipeline step, as scikit-learn has them, which gives the columns of the `last` trees.

    `predictions` has those that are computed, each with its model, and the class whose probability it is, if any.
    """

    def __init__(self, last: _core.Forest, predictions: dict[str, tuple[Forest, int | None]]) -> None:
        if any(forest.feature_names is None for forest, _ in predictions.values()):
            raise ValueError(
                "an earlier model takes a vector column from the table; assemble it in the pipeline"
            )
        self._outputs = last.feature_names or []
        self._predictions = predictions
        inputs = [
            predictions[name][0].feature_names or [] if name in predictions else [name]
            for name in self._outputs
        ]
        self.feature_names_in_ = list(dict.fromkeys(name for names in inputs for name in names))
        self.n_features_in_ = len(self.feature_names_in_)
        #: For each column that it gives, the inputs that it depends on, and what mixes them.
        self.origins = [
            (frozenset(map(self.feature_names_in_.index, names)), f"that predicts {output!r}")
            for names, output in zip(inputs, self._outputs, strict=True)
        ]
        labels: dict[str, list[Any]] = {}
        for core in [last, *(forest._core for forest, _ in predictions.values())]:
            labels |= {(core.feature_names or [])[feature]: known for feature, known in core.categories}
        #: As an encoder's, so that a file's text stays text.
        self.categories_ = [objects(labels.get(name, [])) for name in self.feature_names_in_]

    def transform(self, rows: Any) -> Table:
        table = Columns(self.feature_names_in_, self.n_features_in_, "pipeline").read(rows, "X")
        table = table._replace(names=self.feature_names_in_)
        raw: dict[int, Array] = {}
        columns = []
        for name in self._outputs:
            if name not in self._predictions:
                columns.append(table.column(self.feature_names_in_.index(name)))
                continue
            forest, part = self._predictions[name]
            if id(forest) not in raw:
                raw[id(forest)] = forest._raw(table, None, False)
            columns.append(_column(forest, raw[id(forest)], part))
        return Table(columns, self._outputs)


def _column(forest: Forest, raw: Array, part: int | None) -> Array:
    if part is None and forest._is_classifier():
        return np.array(forest._core.decide(raw), np.float64)
    responses = forest._core.respond(raw)[:, -1 if part is None else part]
    # XGBoost hands Spark its numbers in single precision.
    return responses.astype(np.float32) if forest._core.rules[0].startswith("single") else responses
