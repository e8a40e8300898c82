"""The data owner's part in a private run. The other parties are commands; see docs/private.md."""

import os
from collections.abc import Iterable
from typing import Any

from . import _core
from ._base.run import Progress, Run, count
from ._results.explanation import Explanation
from ._tables.readers import as_table

__all__ = ["explain"]


def explain(
    folder: str | os.PathLike[str],
    X: Any,
    *,
    party: int = 1,
    columns: Iterable[str] = (),
    progress: Progress = None,
) -> Explanation:
    """Exact path-dependent values of a model that stays unseen, for rows that stay unseen.

    `folder` holds ``run.json`` and the key of data owner number `party`. If the run is split by columns, `columns`
    names this owner's. Raises `ConnectionError` if another party fails, or cannot be reached in time.
    """
    table = as_table(X)
    with Run(progress=progress) as run:
        raw, sources = _core.explain_privately(
            folder, f"data-{count(party, 'party')}", table, list(columns), run
        )
    return Explanation._of(raw, table, sources)
