"""What companions say of rows."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._results.base import ResultList
from .._results.explanation import Explanation, table_of
from .._results.method import Method
from .._results.rows import Keys, RowLabels
from .._tables.table import Column, Labels, decoded


@dataclass(frozen=True, repr=False)
class Rule:
    """What a companion says of one row. If it does not agree with the model, read `fallback` instead.

    Attributes
    ----------
    cluster : int
        The row's cluster.
    conditions : list of str
        The tests on its way through that cluster's tree.
    prediction : label
        The class that they lead to.
    purity : float
        The share of the training rows under these conditions that had this class.
    agrees : bool
        Whether the model gives that class too.
    fallback : Explanation or None
        The row's values, if it does not.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = [[0], [1], [2], [3]] * 5
    >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
    >>> companions = ap.trees.companions(model, X)
    >>> rule = companions.rules([[3]])[0]
    >>> rule.conditions, rule.prediction, rule.agrees
    (['x0 > 1.5'], 'high', True)
    """

    cluster: int
    conditions: list[str]
    prediction: Any
    purity: float
    agrees: bool
    fallback: Explanation | None
    _model_prediction: Any = field(default=None, kw_only=True, compare=False)

    @classmethod
    def _of(cls, parts: dict[str, Any], fallback: Explanation | None) -> Self:
        shared = (parts[name] for name in ("cluster", "conditions", "prediction", "purity", "agrees"))
        cluster, conditions, prediction, purity, agrees = shared
        return cls(
            cluster,
            conditions,
            prediction,
            purity,
            agrees,
            fallback,
            _model_prediction=parts["model_prediction"],
        )

    def _stated(self) -> dict[str, Any]:
        decided = (
            self.prediction if self.agrees and self._model_prediction is None else self._model_prediction
        )
        return vars(self) | {
            "model_prediction": decided,
            "fallback": None if self.fallback is None else _stated_fallback(self.fallback),
        }

    def __repr__(self) -> str:
        if not self.agrees:
            return f"no rule: the tree of cluster {self.cluster} disagrees with the model; see .fallback"
        premise = f"if {' and '.join(self.conditions)} then" if self.conditions else "always"
        return f"in cluster {self.cluster}, {premise} {self.prediction}"


class Rules(ResultList[Rule]):
    """A list with a `Rule` for each row, that also gives a frame and saves.

    The frame's ``prediction`` is the model's class.

    Attributes
    ----------
    method : Method or None
        Which values the rows were clustered by.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = [[0], [1], [2], [3]] * 5
    >>> model = DecisionTreeClassifier().fit(X, ["low", "low", "high", "high"] * 5)
    >>> companions = ap.trees.companions(model, X)
    >>> [rule.prediction for rule in companions.rules([[0], [3]])]
    ['low', 'high']
    """

    _kind = "rules"

    def _parts(self, keys: Keys) -> Any:
        return {"rules": [rule._stated() for rule in self]}, self._axes(keys)

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        answer, axes = parts
        labels = RowLabels.restored(axes["keys"], frame_facts, len(answer["rules"]))
        rules = [
            Rule._of(
                stated,
                stated["fallback"] and _fallback(stated["fallback"], axes, labels.take(slice(row, row + 1))),
            )
            for row, stated in enumerate(answer["rules"])
        ]
        return cls._of(rules, labels, axes["method"] and Method(**axes["method"]), axes["feature_names"])


def _stated_fallback(e: Explanation) -> dict[str, Any]:
    columns = map(e._data_column, range(len(e.feature_names)))
    cells = [None if column is None else decoded(column).tolist()[0] for column in columns]
    return {
        "values": e._values[0].tolist(),
        "base_values": e._base_values[0].tolist(),
        "predictions": e._predictions[0].tolist(),
        "cells": [None if cell != cell else cell for cell in cells],
        "output_names": e.output_names,
    }


def _fallback(stated: dict[str, Any], axes: dict[str, Any], labels: RowLabels) -> Explanation:
    def column(cell: Any) -> Column:
        return (
            Labels(np.zeros(1, np.int32), [cell])
            if isinstance(cell, str | bool)
            else np.array([np.nan if cell is None else cell])
        )

    table, sources = table_of(list(map(column, stated["cells"])))
    shape = (1, len(sources), len(stated["predictions"]))
    e = Explanation._of(
        {
            "values": np.reshape(stated["values"], shape),
            "stderr": None,
            "base_values": np.array([stated["base_values"]]),
            "predictions": np.array([stated["predictions"]]),
            "feature_names": axes["feature_names"],
            "output_names": stated["output_names"],
            "method": axes["method"] or Method("")._fields(),
        },
        table._replace(library=labels.library, row_names=labels.row_names),
        sources,
    )
    return e[0]
