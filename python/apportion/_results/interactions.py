"""Credit for pairs of features."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._tables.table import Array
from .explanation import Explanation
from .method import Method


class Pair(NamedTuple):
    """Two features, and the mean absolute value of one of their two cells in the interaction matrix."""

    first: str
    second: str
    strength: float


@dataclass(frozen=True, repr=False, eq=False)
class Interactions:
    """An explanation divided further, among pairs of features.

    Attributes
    ----------
    values : array of (rows, features, features[, outputs])
        A pair's effect is halved between its two cells, and the diagonal holds the rest, as in shap. Summing
        over either feature axis gives ``explanation.values``.
    explanation : Explanation
        The values per feature.
    """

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
        """The mean absolute value over the rows: shape (features, features[, outputs])."""
        total = np.zeros(self.values.shape[1:])
        for matrix in self.values:
            total += np.abs(matrix)
        return total / max(len(self.values), 1)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Interactions":
        """Some rows. The row axis stays, even for a single position."""
        picked = np.atleast_1d(np.arange(len(self))[rows])
        return Interactions(self.values[picked], self.explanation[picked])

    def __repr__(self) -> str:
        return f"Interactions of shape {self.values.shape}\n  {self.method}"
