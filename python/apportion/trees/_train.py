from typing import Any

from .. import _core
from .._base.options import LearnerKind, Task
from .._base.run import Progress, Run, count
from .._models.forest import Forest
from .._tables.readers import as_column, as_table


def train(
    X: Any,
    y: Any,
    *,
    kind: LearnerKind = "boosting",
    task: Task = "auto",
    trees: int = 100,
    max_depth: int | None = None,
    max_leaves: int | None = None,
    min_rows: int | None = None,
    rate: float = 0.1,
    l1: float = 0.0,
    l2: float = 0.0,
    dropout: float = 0.0,
    holdout: float = 0.0,
    out_of_bag: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Any:
    """Train trees with the learners that Apportion's own methods use. They take categories and missing
    values.

    Parameters
    ----------
    X : table of shape (rows, features)
        The training rows.
    y : array of shape (rows,)
        Each row's target.
    kind : {"boosting", "forest", "tree"}, default="boosting"
        Gradient-boosted trees, a random forest, or one tree.
    task : {"auto", "regression", "classification"}, default="auto"
        Whether `y` holds numbers or classes. "auto" takes text, or two distinct values, as classes.
    trees : int, default=100
        The rounds of boosting, or the trees of a forest.
    max_depth : int, optional
        The most splits on a path; by default 100.
    max_leaves : int, optional
        The most leaves of a tree; by default 31 for boosting, and else no limit.
    min_rows : int, optional
        The fewest rows in a leaf; by default 20 for boosting, 5 for a regression forest, and else 1.
    rate : float, default=0.1
        For boosting: the learning rate.
    l1 : float, default=0.0
        For boosting: the penalty on a leaf value's absolute size.
    l2 : float, default=0.0
        For boosting: the penalty on its square.
    dropout : float, default=0.0
        For boosting: the chance that an earlier round is dropped while a new one is fitted, as in DART.
    holdout : float, default=0.0
        For boosting: the share of the rows that is set aside to stop early on.
    out_of_bag : bool, default=False
        For a forest: whether to return each row's prediction by the trees that did not see it, too.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Forest, or (Forest, array)
        The model. With `out_of_bag`, also those predictions, of shape (rows,) or (rows, outputs).

    Examples
    --------
    >>> import apportion as ap
    >>> ap.trees.train([[0], [1], [2], [3]], [1, 1, 5, 9], kind="tree").predict([[0], [3]]).round(9).tolist()
    [1.0, 9.0]
    """
    if (
        kind not in ("boosting", "forest", "tree")
        or (out_of_bag and kind != "forest")
        or not 0 <= holdout < 1
    ):
        raise ValueError(
            "kind must be boosting, forest or tree; out_of_bag needs a forest; holdout must be below 1"
        )
    limits = {"trees": trees, "max_depth": max_depth, "max_leaves": max_leaves, "min_rows": min_rows}
    settings = {name: limit if limit is None else count(limit, name) for name, limit in limits.items()}
    rest = {"kind": kind, "rate": rate, "l1": l1, "l2": l2, "dropout": dropout, "holdout": holdout}
    with Run(threads, progress, seed) as run:
        core, predictions = _core.train((as_table(X), as_column(y, "y"), task), settings | rest, run)
    forest = Forest._of(core)
    return (forest, predictions if forest.output_names else predictions[:, 0]) if out_of_bag else forest
