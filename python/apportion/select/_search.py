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
    """The features that the best tree found uses. `y` holds classes.

    Parameters
    ----------
    method : {"backward", "exact", "plain_backward"}
        Backward elimination, a complete search, or elimination that grows every tree afresh.
    holdout : float, default 0.3
        The share of the rows on which errors are counted. With 0, they are counted on the training rows.
    penalty : float, default 0
        What each used feature adds to the error.
    tolerance : float, default 0
        How far above the least error the exact search may stop.
    max_trees : int, default 100000
    time_limit : float, optional
        The exact search's budget, in trees and seconds. ``complete`` says whether it sufficed.
    criterion : {"gain", "gain_ratio", "gini"}
    min_rows, max_depth, min_gain
        When a tree stops growing.
    """
    check_keywords(options, keywords_of(_prepared) + keywords_of(search), "search")
    with Run(threads, progress, seed) as run:
        return Selection(_prepared(X, y, run, **options).select(method, run))


def distinct_trees(
    X: Any, y: Any, *, seed: int = 0, threads: int | None = None, progress: Progress = None, **options: Any
) -> list[tuple[list[int], float]]:
    """The used features and the error of every tree that some subset gives. The options are those of `search`."""
    check_keywords(options, keywords_of(_prepared) + keywords_of(distinct_trees), "distinct_trees")
    with Run(threads, progress, seed) as run:
        trees, finished = _prepared(X, y, run, **options).distinct_trees(run)
    if not finished:
        raise ValueError(f"the budget ran out after {len(trees)} trees; raise max_trees, or lower max_depth")
    return trees


def subset_error(X: Any, y: Any, features: Any, *, test: Any, prune: bool = False, **options: Any) -> float:
    """The error, on the rows at `test`, of the tree that the other rows give on `features`.

    With `prune`, the tree gets C4.5's error-based pruning. The options are those of `search`.
    """
    check_keywords(options, keywords_of(_prepared) + keywords_of(subset_error), "subset_error")
    table = as_table(X)
    is_judged = np.zeros(table.rows, dtype=bool)
    is_judged[test] = True
    order = np.argsort(is_judged, kind="stable")
    chosen = positions(features, default_names(table.names, table.width), "features")
    with Run() as run:
        found = _prepared(
            table.take(order), np.asarray(y)[order], run, first_judged=int((~is_judged).sum()), **options
        )
        return found.evaluate(chosen, prune, run)[0]


def stability(selections: Iterable[Selection]) -> float:
    """The mean correlation between the 0/1 vectors of each two selections; 1 if they all agree."""
    masks: Array = np.array([selection.support for selection in selections], dtype=np.float64)
    if len(masks) < 2 or not masks.std(axis=1).all():
        raise ValueError("stability needs two or more selections, none of them empty or of every feature")
    return float(np.corrcoef(masks)[np.triu_indices(len(masks), 1)].mean())
