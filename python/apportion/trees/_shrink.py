from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.run import Run
from .._models.forest import Forest
from .._tables.readers import as_column
from .._tables.table import Array

#: The strengths that are tried by default.
STRENGTHS = tuple(_core.STRENGTHS)


def shrink(
    model: Any, *, strength: float = 10.0, scheme: str = "hierarchical", recount: Any = None
) -> Forest:
    """A forest with every split kept and each value pulled toward its ancestors'. The model is left alone.

    Parameters
    ----------
    strength : float
        How many rows a node needs to keep half of its step.
    scheme : {"hierarchical", "leaf"}
        "leaf" pulls each leaf toward the root, by its own size.
    recount : table, optional
        The training rows, to count each node's size from. XGBoost's own covers are not counts.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> tree = DecisionTreeRegressor().fit([[0], [1]], [0, 8])
    >>> shrink(tree, strength=2).predict([[0], [1]]).tolist()
    [2.0, 6.0]
    """
    forest = Forest.load(model)
    rows = None if recount is None else forest._bind(recount, "recount")[0]
    return Forest._of(_core.shrink_forest(forest._core, strength, scheme, rows), forest._preparation)


def shrinkage_losses(
    model: Any, X: Any, y: Any, *, strengths: Iterable[float] = STRENGTHS, scheme: str = "hierarchical"
) -> Array:
    """The mean loss at each strength, on rows that the model was not trained on.

    The loss is the squared error, the Brier score for probabilities, or the log loss for a classifier's margins.
    """
    forest = Forest.load(model)
    with Run() as run:
        rows = (forest._bind(X)[0], as_column(y, "y"))
        return np.array(_core.shrinkage_losses(forest._core, rows, list(strengths), scheme, run))


def stump_features(model: Any, X: Any) -> Any:
    """A sparse matrix with a column per split. Ridge regression on one tree's columns is its shrinkage."""
    forest = Forest.load(model)
    values, columns, starts, width = _core.stump_features(forest._core, forest._bind(X)[0])
    return require("scipy.sparse", "stump_features", "scipy").csr_array(
        (values, columns, starts), (len(starts) - 1, width)
    )
