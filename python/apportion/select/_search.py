"""The feature subset on which a greedy decision tree errs least."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _core
from .._base.options import Criterion, SearchMethod, check_keywords, keywords_of
from .._base.players import default_names, positions
from .._base.run import Progress, Run, count
from .._results.selection import Selection
from .._tables.readers import as_column, as_table
from .._tables.table import Array


def _prepared(
    X: Any,
    y: Any,
    run: Run,
    *,
    criterion: Criterion = "gain",
    min_rows: int = 2,
    max_depth: int | None = None,
    min_gain: float = 0.0,
    holdout: float = 0.3,
    tolerance: float = 0.0,
    penalty: float = 0.0,
    max_trees: int = 100_000,
    time_limit: float | None = None,
    first_judged: int | None = None,
) -> _core.SubsetSearch:
    options = {
        "criterion": criterion,
        "min_rows": count(min_rows, "min_rows"),
        "max_depth": 2**31 if max_depth is None else count(max_depth, "max_depth"),
        "min_gain": min_gain,
        "holdout": holdout,
        "tolerance": tolerance,
        "penalty": penalty,
        "max_trees": count(max_trees, "max_trees"),
        "time_limit": math.inf if time_limit is None else time_limit,
        "first_judged": first_judged,
    }
    return _core.SubsetSearch((as_table(X), as_column(y, "y"), "classification"), options, run)


def search(
    X: Any,
    y: Any,
    *,
    method: SearchMethod = "backward",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Selection:
    """Search for the subset of the features on which a decision tree classifies best.

    No rate of false selections is controlled, and the error is optimistic, since the search chose by it.

    Parameters
    ----------
    X : table of shape (rows, features)
        The training rows.
    y : array of shape (rows,)
        Each row's class.
    method : {"backward", "exact", "plain_backward"}, default="backward"
        "backward" drops one feature at a time. "plain_backward" does so too, but grows every tree afresh.
        "exact" is a complete search, which suits a few dozen features.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.
    **options
        The settings below.

    Returns
    -------
    Selection
        The features that the best tree uses. A feature's statistic is the rise in error without it. It adds
        the tree's `error` and `trees_built`, and `complete` says whether an exact search finished.

    Other Parameters
    ----------------
    holdout : float, default=0.3
        The share of the rows on which errors are counted. With 0, they are counted on the training rows.
    penalty : float, default=0.0
        What each used feature adds to the error.
    tolerance : float, default=0.0
        How far above the least error the exact search may stop.
    max_trees : int, default=100000
        The most trees that the exact search grows.
    time_limit : float, optional
        The most seconds that the exact search takes.
    criterion : {"gain", "gain_ratio", "gini"}, default="gain"
        What a split is chosen by: information gain, C4.5's gain ratio, or the fall in Gini impurity.
    min_rows : int, default=2
        A split needs so many rows in two of its branches.
    max_depth : int, optional
        The most splits on a path.
    min_gain : float, default=0.0
        The gain per row that a split must exceed.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> selection = ap.select.search(X, y, method="exact")
    >>> selection.names, selection.error, selection.complete
    (['x0', 'x2'], 0.0, True)
    """
    check_keywords(options, keywords_of(_prepared) + keywords_of(search), "search")
    with Run(threads, progress, seed) as run:
        return Selection(_prepared(X, y, run, **options).select(method, run))


def distinct_trees(
    X: Any, y: Any, *, seed: int = 0, threads: int | None = None, progress: Progress = None, **options: Any
) -> list[tuple[list[int], float]]:
    """List every different decision tree that some subset of the features gives.

    If `max_trees` or `time_limit` runs out first, it raises `ValueError`.

    Parameters
    ----------
    X : table of shape (rows, features)
        The training rows.
    y : array of shape (rows,)
        Each row's class.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.
    **options
        How trees are grown and judged, as for `search`.

    Returns
    -------
    list of (list of int, float)
        For each tree, the positions of the features that it uses, and the share of the held-out rows that it
        gets wrong.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> min(ap.select.distinct_trees(X, y), key=lambda tree: tree[1])
    ([0, 2], 0.0)
    """
    check_keywords(options, keywords_of(_prepared) + keywords_of(distinct_trees), "distinct_trees")
    with Run(threads, progress, seed) as run:
        trees, finished = _prepared(X, y, run, **options).distinct_trees(run)
    if not finished:
        raise ValueError(f"the budget ran out after {len(trees)} trees; raise max_trees, or lower max_depth")
    return trees


def subset_error(X: Any, y: Any, features: Any, *, test: Any, prune: bool = False, **options: Any) -> float:
    """Grow a decision tree on some features, and measure its error on rows that it has not seen.

    Parameters
    ----------
    X : table of shape (rows, features)
        The training rows and the test rows together.
    y : array of shape (rows,)
        Each row's class.
    features : sequence of str, int or bool
        The features that the tree may use, by name, by position or as a mask.
    test : array of int or bool, or slice
        The rows to test on. The tree is grown on the others.
    prune : bool, default=False
        Whether the tree gets C4.5's error-based pruning.
    **options
        How the tree is grown, as for `search`.

    Returns
    -------
    float
        The share of the test rows that get a wrong class.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> ap.select.subset_error(X, y, [0, 2], test=slice(70, None))
    0.0
    """
    check_keywords(options, keywords_of(_prepared) + keywords_of(subset_error), "subset_error")
    table = as_table(X)
    is_judged = np.zeros(table.rows, dtype=bool)
    is_judged[test] = True
    order = np.argsort(is_judged, kind="stable")
    chosen = positions(features, default_names(table.names, table.width), "features")
    with Run() as run:
        searcher = _prepared(
            table.take(order), np.asarray(y)[order], run, first_judged=int((~is_judged).sum()), **options
        )
        return searcher.evaluate(chosen, prune, run)[0]


def stability(selections: Iterable[Selection]) -> float:
    """Measure how well several selections agree, such as those from different samples of the rows.

    Parameters
    ----------
    selections : iterable of Selection
        Two or more, among the same features. None may be empty or hold every feature.

    Returns
    -------
    float
        The mean correlation between the `support` of each two selections; 1 if they all agree.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).integers(0, 2, size=(100, 3))
    >>> y = X[:, 0] & X[:, 2]
    >>> round(ap.select.stability(ap.select.search(X, y, seed=seed) for seed in range(3)), 9)
    1.0
    """
    masks: Array = np.array([selection.support for selection in selections], dtype=np.float64)
    if len(masks) < 2 or not masks.std(axis=1).all():
        raise ValueError("stability needs two or more selections, none of them empty or of every feature")
    return float(np.corrcoef(masks)[np.triu_indices(len(masks), 1)].mean())
