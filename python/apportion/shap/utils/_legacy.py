"""Small backgrounds that stand for a large one."""

from typing import Any

import numpy as np

from ..._base.optional import require
from ..._base.pickles import Versioned
from .._refusal import refusal


class DenseData(Versioned):
    """Background rows, with the share that each counts."""

    #: The columns of the pandas frame that the rows stand for, by which explained frames are matched.
    columns: Any = None

    def __init__(self, data: Any, group_names: Any, groups: Any = None, weights: Any = None) -> None:
        self.data = np.asarray(data)
        self.group_names = list(group_names)
        if groups is not None and [list(group) for group in groups] != [
            [at] for at in range(self.data.shape[1])
        ]:
            raise refusal("groups", groups, "pass groups= to apportion.explain")
        counts = np.ones(len(self.data)) if weights is None else np.asarray(weights, np.float64)
        self.weights = counts / counts.sum()

    def _table(self) -> Any:
        if self.columns is None:
            return self.data
        return require("pandas", "frames").DataFrame(self.data, columns=self.columns)


def sample(X: Any, nsamples: int = 100, random_state: Any = 0) -> Any:
    """At most `nsamples` of the rows, at random. They are the ones that shap draws."""
    rows = X.shape[0] if hasattr(X, "shape") else len(X)
    if nsamples >= rows:
        return X
    is_generator = isinstance(random_state, np.random.RandomState)
    picked = (random_state if is_generator else np.random.RandomState(random_state)).permutation(rows)[
        :nsamples
    ]
    if isinstance(X, list | tuple):
        return [X[row] for row in picked]
    return (X.tocsr() if hasattr(X, "tocsr") else getattr(X, "iloc", X))[picked]


def kmeans(X: Any, k: int, round_values: bool = True) -> DenseData:
    """`k` centres, each weighed by its rows. With `round_values`, each cell is the nearest that its column holds."""
    cells = np.array(X.toarray() if hasattr(X, "toarray") else X, np.float64)
    cells = np.where(np.isnan(cells), np.nanmean(cells, axis=0), cells)
    clusters = (
        require("sklearn.cluster", "kmeans", "scikit-learn").KMeans(k, random_state=0, n_init=10).fit(cells)
    )
    centres = clusters.cluster_centers_
    if round_values:
        centres = np.array(
            [cells[np.abs(cells - centre).argmin(axis=0), range(len(centre))] for centre in centres]
        )
    names = getattr(X, "columns", map(str, range(cells.shape[1])))
    background = DenseData(centres, names, None, np.bincount(clusters.labels_, minlength=k))
    background.columns = X.columns if hasattr(X, "iloc") else None
    return background
