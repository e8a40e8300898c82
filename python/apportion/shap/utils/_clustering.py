"""Which features, or rows, are alike."""

import warnings
from importlib import import_module
from typing import Any

import numpy as np

from ..._base.optional import require
from ..._base.players import positions
from ..._tables.table import Array
from .._explanation import Explanation
from .._native import from_arrays, to_native

#: Redundancy is judged on at most so many rows.
_MOST_ROWS = 5000
_LINKAGES: dict[str, Any] = {"single": np.min, "complete": np.max, "average": np.mean}


def hclust(
    X: Any, y: Any = None, linkage: str = "single", metric: str = "auto", random_state: int = 0
) -> Array:
    """A SciPy linkage of the columns. With `y`, two are close if either tells what the other tells about `y`."""
    if linkage not in _LINKAGES:
        raise ValueError(f'linkage must be "single", "complete" or "average", got {linkage!r}')
    try:
        cells = np.array(X.toarray() if hasattr(X, "toarray") else X, np.float64)
    except ValueError as error:
        raise ValueError(
            f"only numbers can be clustered ({error}); encode the text, or pass a linkage of your own"
        ) from None
    if cells.shape[1] < 2:
        return np.empty((0, 4))
    if metric == "xgboost_distances_r2" or (metric == "auto" and y is not None):
        one_way = _redundancy(cells, y, random_state)
        both_ways = _LINKAGES[linkage]([one_way, one_way.T], axis=0)
        distances = both_ways[np.triu_indices(len(both_ways), 1)]
    else:
        if y is not None:
            warnings.warn(f"y has no part in the metric {metric!r}; leave one of them out", stacklevel=2)
        filled = np.nan_to_num(np.where(np.isnan(cells), np.nanmean(cells, axis=0), cells))
        pairwise = require("scipy.spatial.distance", "hclust", "scipy").pdist
        # A constant column has no correlation with any other.
        distances = np.nan_to_num(pairwise(filled.T, "cosine" if metric == "auto" else metric), nan=1).clip(0)
    merges: Array = require("scipy.cluster.hierarchy", "hclust", "scipy").linkage(distances, linkage)
    return merges


def _redundancy(cells: Array, y: Any, seed: int) -> Array:
    """For each pair: the share of what the first column predicts of `y` that the second cannot predict in turn."""
    train = import_module("apportion.trees").train
    rows = np.random.default_rng(seed).permutation(len(cells))[:_MOST_ROWS]
    held_out, fitted = np.split(rows, [max(1, len(rows) // 4)])

    def predictions(column: int, target: Array) -> Any:
        options = {
            "task": "regression",
            "trees": 30,
            "max_depth": 3,
            "rate": 0.3,
            "seed": seed,
            "progress": False,
        }
        return train(cells[fitted][:, [column]], target[fitted], **options).predict(cells[:, [column]])

    distances = np.zeros((cells.shape[1],) * 2)
    for first, line in enumerate(distances):
        told = predictions(first, np.asarray(y, np.float64))
        for second in np.delete(np.arange(len(line)), first).tolist():
            missed = np.mean((predictions(second, told) - told)[held_out] ** 2)
            line[second] = min(1, missed / spread) if (spread := told[held_out].var()) > 0 else 1
    return distances


def hclust_ordering(X: Any, metric: str = "sqeuclidean") -> Array:
    """An order of the rows in which like ones are neighbours."""
    return Explanation(X).hclust(metric)


def approximate_interactions(index: Any, shap_values: Any, X: Any, feature_names: Any = None) -> Array:
    """The features' positions, from the one that seems to interact most with `index` down."""
    from ...plot._dependence import partners
    from ...plot._view import View

    view = View(to_native(from_arrays(shap_values, X, feature_names), displayed=False), None)
    ranked = partners(
        view, feature_position(index, view.names, view.importance()), view.sample(_MOST_ROWS)[0]
    )
    return np.array([*ranked, *sorted(set(range(len(view.names))) - set(ranked))])


def potential_interactions(shap_values_column: Explanation, shap_values_matrix: Explanation) -> Array:
    """The same, for one column of an explanation."""
    is_same = (shap_values_matrix.values == shap_values_column.values[:, np.newaxis]).all(axis=0)
    if not is_same.any():
        raise ValueError("the column must be one of the explanation's")
    return approximate_interactions(int(is_same.argmax()), shap_values_matrix, None)


def feature_position(index: Any, names: list[str], importance: Array | None = None) -> int:
    """A feature by position or name, or as "rank(0)" for the most important."""
    if isinstance(index, str) and index not in names and index.startswith("rank(") and importance is not None:
        return int(np.argsort(-importance, kind="stable")[int(index.removeprefix("rank(").removesuffix(")"))])
    return positions(index if isinstance(index, str) else range(len(names))[index], names, "the feature")[0]
