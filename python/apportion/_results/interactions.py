"""Credit for pairs of features."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._tables.table import Array
from .base import SHOWN, Result, ResultList, method_of
from .explanation import Explanation
from .method import Method
from .rows import Keys, RowLabels


class Pair(NamedTuple):
    """Two features that interact, as `TreeExplainer.strongest_pairs` lists them.

    Attributes
    ----------
    first, second : str
        The features' names.
    strength : float
        The mean absolute value of one of their two cells in the interaction matrix, in the unit of the
        output.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> pair = explainer.strongest_pairs(X)[0]
    >>> pair.first, pair.second, round(pair.strength, 9)
    ('x0', 'x1', 0.5)
    """

    first: str
    second: str
    strength: float


class Pairs(ResultList[Pair]):
    """A list of `Pair`, strongest first, that also gives a frame and saves.

    Attributes
    ----------
    method : Method or None
        Which values the strengths come from, and their unit.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> explainer.strongest_pairs(X).to_frame(library="pandas")
      first second  strength
    0    x0     x1       0.5
    """

    _kind = "pairs"

    def _parts(self, keys: Keys) -> Any:
        return {"pairs": [((first, second), strength) for first, second, strength in self]}, self._axes(keys)

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        answer, names = parts
        pairs = (Pair(first, second, strength) for (first, second), strength in answer["pairs"])
        return cls._of(pairs, RowLabels.restored([], frame_facts, 0), method_of(names["method"]))


@dataclass(frozen=True, repr=False, eq=False)
class Interactions(Result):
    """An explanation divided further, among pairs of features.

    Its frame has a column per feature alone, then one per pair, named ``A:B``, which holds both of the pair's cells.

    Attributes
    ----------
    values : array of (rows, features, features[, outputs])
        A pair's effect is halved between its two cells, and the diagonal holds the rest, as in shap. Summing
        over either feature axis gives ``explanation.values``.
    explanation : Explanation
        The values per feature.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
    >>> pairs = explainer.interactions([[1, 1]])
    >>> pairs.values.round(9).tolist(), pairs.explanation.values.round(9).tolist()
    ([[[3.0, 0.5], [0.5, 2.0]]], [[3.5, 2.5]])
    """

    _kind = "interactions"

    values: Array
    explanation: Explanation

    @property
    def base_values(self) -> Array:
        """The output when no feature is known."""
        return self.explanation.base_values

    @property
    def feature_names(self) -> list[str]:
        """The name of each feature, or group of features."""
        return self.explanation.feature_names

    @property
    def output_names(self) -> list[str] | None:
        """The name of each output; None if the model gives one plain number per row."""
        return self.explanation.output_names

    @property
    def method(self) -> Method:
        """What the values are."""
        return self.explanation.method

    @property
    def exact(self) -> bool:
        """Whether the values are exact, up to rounding."""
        return self.explanation.exact

    def importance(self) -> Array:
        """Average each cell's absolute values over the rows.

        Returns
        -------
        array of shape (features, features[, outputs])
            The means, in the unit of the output. A pair's whole effect is twice its cell.

        Examples
        --------
        >>> import apportion as ap
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> explainer = ap.TreeExplainer(DecisionTreeRegressor().fit(X, [0, 2, 4, 10]))
        >>> explainer.interactions(X).importance().round(9).tolist()
        [[3.0, 0.5], [0.5, 2.0]]
        """
        total = np.zeros(self.values.shape[1:])
        for matrix in self.values:
            total += np.abs(matrix)
        return total / max(len(self.values), 1)

    def _row_labels(self) -> RowLabels:
        return self.explanation._row_labels()

    def _parts(self, keys: Keys) -> Any:
        return self.values if self.values.ndim == 4 else self.values[
            ..., np.newaxis
        ], self.explanation._parts(keys)

    def _columns(self) -> dict[str, Array]:
        # A frame has no use for the explained cells, which are costly to fill in if they are sparse.
        return Result._columns(Interactions(self.values, self.explanation._without_data()))

    def _framed(self, columns: dict[str, Array], library: str | None) -> Any:
        return self.explanation._framed(columns, library)

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        values, singles = parts
        explanation = Explanation._from_parts(singles, frame_facts)
        return cls(values if explanation._kept[2] else values[..., 0], explanation)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __getitem__(self, rows: Any) -> "Interactions":
        """Some rows. The row axis stays, even for a single position."""
        picked = np.atleast_1d(np.arange(len(self))[rows])
        return Interactions(self.values[picked], self.explanation[picked])

    def __repr__(self) -> str:
        return f"Interactions of shape {self.values.shape}\n  {self.method}"

    def _repr_html_(self) -> str:
        effects = 2 * np.atleast_3d(self.importance()).mean(axis=2)
        names = self.feature_names
        pairs = zip(*np.triu_indices(len(names), 1), strict=True)
        entries = [
            (f"{names[first]} : {names[second]}", float(effects[first, second])) for first, second in pairs
        ]
        return _core.html_bars(
            f"Interactions of shape {self.values.shape}: {self.method}; mean |effect|", entries, SHOWN
        )
