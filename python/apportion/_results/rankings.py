"""What a `TreeExplainer` answers besides plain values. A last axis of outputs is there if the model has one."""

from dataclasses import dataclass

import numpy as np

from .._tables.table import Array
from .method import Method


@dataclass(frozen=True, eq=False)
class Gradient:
    """The multilinear extension at a point.

    Attributes
    ----------
    values : array of (rows[, outputs])
        The expected output.
    gradients : array of (rows, features[, outputs])
        Its derivative by each feature's chance of being known.
    """

    values: Array
    gradients: Array


@dataclass(frozen=True, eq=False)
class Ranking:
    """Scores to be read by their order. They do not add up to anything.

    Attributes
    ----------
    scores : array of (rows, features[, outputs])
        Higher means that knowing the feature raises the output more.
    objective : array of (rows[, outputs])
        Half the gap, at the last step, between the output with the chosen features and with the others.
    """

    scores: Array
    objective: Array
    feature_names: list[str]
    output_names: list[str] | None

    @property
    def order(self) -> Array:
        """Feature positions, from the highest score down, shaped like `scores`."""
        return np.argsort(-self.scores, axis=1, kind="stable")


@dataclass(frozen=True, eq=False)
class Curves:
    """The output as features become known in some order. Entry k of axis 1 has k features known.

    Attributes
    ----------
    insertion : array of (rows, features + 1[, outputs])
        With the highest-scored known; a good order keeps it high.
    deletion : array like `insertion`
        With only the lowest-scored known; a good order keeps it low.
    """

    insertion: Array
    deletion: Array
    output_names: list[str] | None
    method: Method

    @property
    def insertion_score(self) -> Array:
        """Each row's mean insertion curve, from one feature known to all."""
        return np.asarray(self.insertion[:, 1:].mean(axis=1))

    @property
    def deletion_score(self) -> Array:
        """Each row's mean deletion curve, from one feature known to all."""
        return np.asarray(self.deletion[:, 1:].mean(axis=1))


@dataclass(frozen=True, eq=False)
class BestGroup:
    """The best group found for each row.

    Attributes
    ----------
    features : array of (rows, size[, outputs])
        Its features' positions, ascending.
    values : array of (rows[, outputs])
        Its value, as `TreeExplainer.group_value` gives it.
    """

    features: Array
    values: Array
    feature_names: list[str]
    output_names: list[str] | None

    @property
    def names(self) -> Array:
        """Its features' names, shaped like `features`."""
        names: Array = np.array(self.feature_names, dtype=object)[self.features]
        return names
