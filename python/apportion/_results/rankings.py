"""What a `TreeExplainer` answers besides values. A last axis of outputs is there if the model has one."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._base.players import default_names
from .._tables.table import Array
from .base import Result, axes, counted, head_rows, method_of, with_outputs, without_outputs
from .method import Method
from .rows import Keys, RowLabels


@dataclass(frozen=True, repr=False, eq=False)
class _Answer(Result):
    """Two arrays with a row per explained row."""

    #: By the engine's name for each array: the attribute that holds it.
    _arrays: ClassVar[dict[str, str]]

    _rows: RowLabels = field(default=RowLabels(), kw_only=True)

    def _names(self) -> tuple[list[str], list[str] | None]:
        """The features' and the outputs'."""
        fields = vars(self)
        return fields["feature_names"], fields["output_names"]

    def _row_labels(self) -> RowLabels:
        return self._rows

    def _row_count(self) -> int:
        return len(getattr(self, next(iter(self._arrays.values()))))

    def _parts(self, keys: Keys) -> Any:
        feature_names, output_names = self._names()
        answer = {
            name: with_outputs(
                getattr(self, attribute), output_names, np.uintp if name == "players" else np.float64
            )
            for name, attribute in self._arrays.items()
        }
        return answer, axes(feature_names, output_names, vars(self).get("method"), keys)

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        answer, names = parts
        fields: dict[str, Any] = {
            attribute: without_outputs(
                answer[name].astype(np.intp) if name == "players" else answer[name], names["output_names"]
            )
            for name, attribute in cls._arrays.items()
        }
        rows = RowLabels.restored(names["keys"], frame_facts, len(next(iter(fields.values()))))
        fields |= {name: names[name] for name in ("feature_names", "output_names")} | {
            "method": method_of(names["method"])
        }
        return cls(**fields, _rows=rows)

    def _head(self) -> tuple[Self, int]:
        rows = head_rows(self._row_count())
        arrays: dict[str, Any] = {
            attribute: getattr(self, attribute)[rows] for attribute in self._arrays.values()
        }
        return replace(self, **arrays, _rows=self._rows.take(rows)), self._row_count()

    def __repr__(self) -> str:
        feature_names, output_names = self._names()
        sizes = counted(
            row=self._row_count(),
            feature=len(feature_names),
            output=(output_names and len(output_names)) or None,
        )
        method = vars(self).get("method")
        game = f"\n  of the {method.unit}, with {method.removal.replace('_', '-')} removal" if method else ""
        return f"{type(self).__name__} of {sizes}{game}"


@dataclass(frozen=True, repr=False, eq=False)
class Gradient(_Answer):
    """The expected output when each feature is known with some chance, and how it moves with each chance.

    Attributes
    ----------
    values : array of shape (rows[, outputs])
        The expected output.
    gradients : array of shape (rows, features[, outputs])
        Its derivative by each feature's chance of being known.
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What was computed, and in what unit.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> explainer.gradient([[1, 1]]).gradients.round(9).tolist()
    [[3.5, 2.5]]
    """

    _kind = "gradient"
    _arrays: ClassVar = {"values": "values", "gradients": "gradients"}

    values: Array
    gradients: Array
    feature_names: list[str] | None = None
    output_names: list[str] | None = None
    method: Method | None = None

    def _names(self) -> tuple[list[str], list[str] | None]:
        shape = np.shape(self.gradients)
        numbered = [str(output) for output in range(shape[2])] if len(shape) == 3 else None
        return default_names(self.feature_names, shape[1]), self.output_names or numbered


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(_Answer):
    """Each row's features, from those that raise its output most to those that lower it most.

    Read the scores by their order alone. They do not add up to anything.

    Attributes
    ----------
    scores : array of shape (rows, features[, outputs])
        Higher means that knowing the feature raises the output more.
    objective : array of shape (rows[, outputs])
        Half the gap, at the last step, between the output with the chosen features and with the others.
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What was computed, and in what unit.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> explainer.rank([[0, 1]]).order.tolist()
    [[1, 0]]
    """

    _kind = "ranking"
    _arrays: ClassVar = {"scores": "scores", "objective": "objective"}

    scores: Array
    objective: Array
    feature_names: list[str]
    output_names: list[str] | None
    method: Method | None = None

    @property
    def order(self) -> Array:
        """Feature positions, from the highest score down, shaped like `scores`."""
        return np.argsort(-self.scores, axis=1, kind="stable")


@dataclass(frozen=True, repr=False, eq=False)
class Curves(_Answer):
    """The output as features become known in some order. Entry k of axis 1 has k features known.

    Attributes
    ----------
    insertion : array of shape (rows, features + 1[, outputs])
        The output with the highest-scored features known; a good order keeps it high.
    deletion : array like `insertion`
        The output with only the lowest-scored features known; a good order keeps it low.
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What was computed, and in what unit.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> curves = explainer.curves([[1, 0]], explainer.rank([[1, 0]]))
    >>> curves.insertion_score.round(9).tolist(), curves.deletion_score.round(9).tolist()
    ([5.5], [3.0])
    """

    _kind = "curves"
    _arrays: ClassVar = {"insertion": "insertion", "deletion": "deletion"}

    insertion: Array
    deletion: Array
    output_names: list[str] | None
    method: Method
    feature_names: list[str] | None = None

    def _names(self) -> tuple[list[str], list[str] | None]:
        return default_names(self.feature_names, np.shape(self.insertion)[1] - 1), self.output_names

    @property
    def insertion_score(self) -> Array:
        """Each row's mean insertion curve, from one feature known to all."""
        return np.asarray(self.insertion[:, 1:].mean(axis=1))

    @property
    def deletion_score(self) -> Array:
        """Each row's mean deletion curve, from one feature known to all."""
        return np.asarray(self.deletion[:, 1:].mean(axis=1))


@dataclass(frozen=True, repr=False, eq=False)
class BestGroup(_Answer):
    """The best group of features that the search found for each row.

    Attributes
    ----------
    features : array of shape (rows, size[, outputs])
        The positions of the group's features, ascending.
    values : array of shape (rows[, outputs])
        The group's value, as `TreeExplainer.group_value` gives it.
    feature_names : list of str
        The name of each feature, or group of features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per row.
    method : Method
        What was computed, and in what unit.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> best = explainer.best_group([[1, 1]], size=1)
    >>> best.names.tolist(), best.values.round(9).tolist()
    ([['x0']], [3.5])
    """

    _kind = "best_group"
    _arrays: ClassVar = {"players": "features", "values": "values"}

    features: Array
    values: Array
    feature_names: list[str]
    output_names: list[str] | None
    method: Method | None = None

    @property
    def names(self) -> Array:
        """Its features' names, shaped like `features`."""
        names: Array = np.array(self.feature_names, dtype=object)[self.features]
        return names
