"""The data owner's part in a private run. The other parties are commands; see docs/private.md."""

import os
from collections.abc import Iterable
from typing import Any

from . import _core
from ._base.run import Progress, Run, count
from ._results.explanation import Explanation
from ._tables.readers import as_table
from ._tables.table import Table

__all__ = ["explain"]


def explain(
    folder: str | os.PathLike[str],
    X: Any,
    *,
    party: int = 1,
    columns: Iterable[str] = (),
    progress: Progress = None,
) -> Explanation:
    """Get Shapley values for your rows from another party's tree model, while neither side shows its input.

    This is the data owner's part, and it waits for the other parties, which are commands; docs/private.md
    says how to start them and what is protected. The values are the exact path-dependent ones.

    Parameters
    ----------
    folder : path
        The folder that holds ``run.json`` and this owner's key.
    X : table of shape (rows, features)
        The rows to explain.
    party : int, default=1
        This data owner's number, counted from 1.
    columns : iterable of str, optional
        If the run is split by columns, the names of those that this owner holds.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Explanation
        Its `values` have shape (rows, features) or (rows, features, outputs), in the unit of the model's raw
        output. In a run split by columns, it has this owner's features only, and no predictions.

    Raises
    ------
    ConnectionError
        If another party fails, or cannot be reached in time.

    Examples
    --------
    >>> import apportion as ap
    >>> import pandas as pd
    >>> X = pd.read_csv("examples/breast_cancer.csv").drop(columns="malignant")
    >>> ap.private.explain("run", X[:2]).shape  # doctest: +SKIP
    (2, 8)
    """
    table = as_table(X)
    named = list(columns)
    _check_before_joining(table, named)
    with Run(progress=progress) as run:
        raw, sources = _core.explain_privately(folder, f"data-{count(party, 'party')}", table, named, run)
    return Explanation._of(raw, table, sources)


def _check_before_joining(table: Table, columns: list[str]) -> None:
    """A slip that is found here leaves the other parties waiting, so the call can be made again."""
    if not table.rows:
        raise ValueError("X has no rows")
    if not columns:
        return
    if table.names is None and table.width != len(columns):
        raise ValueError(f"X has {table.width} columns without names, but columns= names {len(columns)}")
    # LightGBM saves a space in a name as an underscore.
    present = {name.replace(" ", "_") for name in table.names or columns}
    if absent := [name for name in columns if name.replace(" ", "_") not in present]:
        raise ValueError(f"X lacks {absent}, which columns= names; it has {table.names}")
