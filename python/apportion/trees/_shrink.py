from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.options import Scheme, Shortcut
from .._base.run import Run
from .._models.forest import Forest
from .._tables.readers import as_column
from .._tables.table import Array

#: The strengths that are tried by default.
STRENGTHS = tuple(_core.STRENGTHS)


def shrink(
    model: Any, *, strength: float = 10.0, scheme: Scheme = "hierarchical", recount: Any = None
) -> Forest:
    """Smooth a tree model by pulling each node's value toward its ancestors', most where rows are few.

    Every split is kept, and `model` itself is not changed.

    Parameters
    ----------
    model : tree model, Forest or path
        The model to smooth.
    strength : float, default=10.0
        How many rows a node needs for the step to its children to keep half of its size. With 0, nothing
        changes.
    scheme : {"hierarchical", "leaf"}, default="hierarchical"
        "hierarchical" shrinks every step down the tree. "leaf" pulls each leaf toward the root, by its own
        size.
    recount : table, optional
        The training rows, to count each node's size from. Pass them for XGBoost, whose stored sizes are not
        counts of rows.

    Returns
    -------
    Forest
        The smoothed model, whose output has the same shape and unit.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> tree = DecisionTreeRegressor().fit([[0], [1]], [0, 8])
    >>> ap.trees.shrink(tree, strength=2).predict([[0], [1]]).tolist()
    [2.0, 6.0]
    """
    forest = Forest.load(model)
    rows = None if recount is None else forest._bind(recount, "recount")[0]
    return Forest._of(_core.shrink_forest(forest._core, strength, scheme, rows), forest._preparation)


def shrinkage_losses(
    model: Any,
    X: Any,
    y: Any,
    *,
    strengths: Iterable[float] = STRENGTHS,
    scheme: Scheme | Shortcut = "hierarchical",
) -> Array:
    """Measure a model's loss at several strengths of `shrink`, to choose among them.

    Parameters
    ----------
    model : tree model, Forest or path
        The model before shrinking.
    X : table of shape (rows, features)
        Rows that the model was not trained on.
    y : array of shape (rows,)
        Their true targets.
    strengths : iterable of float, optional
        The strengths to try; by default `STRENGTHS`.
    scheme : {"hierarchical", "leaf", "loo", "gcv"}, default="hierarchical"
        The first two are as for `shrink`. The last two take a single tree and its own training rows, and
        estimate the loss of hierarchical shrinkage by leave-one-out or generalised cross-validation; they
        favour far too little shrinkage.

    Returns
    -------
    array of shape (strengths,)
        The mean loss at each strength: the squared error, the Brier score for probabilities, or the log loss
        for a classifier's margins.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> tree = DecisionTreeRegressor().fit([[0], [1]], [0, 8])
    >>> ap.trees.shrinkage_losses(tree, [[0], [1]], [2, 6], strengths=[0, 2]).round(9).tolist()
    [4.0, 0.0]
    """
    forest = Forest.load(model)
    with Run() as run:
        rows = (forest._bind(X)[0], as_column(y, "y"))
        return np.array(_core.shrinkage_losses(forest._core, rows, list(strengths), scheme, run))


def stump_features(model: Any, X: Any) -> Any:
    """Encode rows by the splits that they pass. Ridge regression on one tree's columns is its shrinkage.

    Parameters
    ----------
    model : tree model, Forest or path
        The model whose splits are used.
    X : table of shape (rows, features)
        The rows to encode.

    Returns
    -------
    scipy.sparse.csr_array of shape (rows, splits)
        A cell is zero if the row does not reach the split, and else its sign tells which branch the row
        takes.

    Examples
    --------
    >>> import apportion as ap
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> tree = DecisionTreeRegressor().fit([[0], [1]], [0, 8])
    >>> ap.trees.stump_features(tree, [[0], [1]]).toarray().round(9).tolist()
    [[1.0], [-1.0]]
    """
    forest = Forest.load(model)
    values, columns, starts, width = _core.stump_features(forest._core, forest._bind(X)[0])
    return require("scipy.sparse", "stump_features", "scipy").csr_array(
        (values, columns, starts), (len(starts) - 1, width)
    )
