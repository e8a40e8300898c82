from typing import Any

from .. import _core
from .._base.run import Progress, Run, count
from .._models.forest import Forest
from .._tables.readers import as_column, as_table


def train(
    X: Any,
    y: Any,
    *,
    kind: str = "boosting",
    task: str = "auto",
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
    """A `Forest` from the learners that Apportion's own methods use. They take categories and missing values.

    Parameters
    ----------
    kind : {"boosting", "forest", "tree"}
    task : {"auto", "regression", "classification"}
        "auto" takes text, or two values, as classes.
    rate, l1, l2, dropout
        For boosting: the learning rate, the penalties on leaf values, and DART's chance of dropping a round.
    holdout : float
        For boosting: the share of the rows on which to stop early.
    out_of_bag : bool
        For a forest: also return each row's prediction by the trees that did not see it.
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
