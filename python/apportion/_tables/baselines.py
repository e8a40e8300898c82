from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.options import BaselineKind
from .frames import to_frame
from .readers import as_table
from .table import Array, Column, Labels, decoded

_SUMMARIES = {"mean": np.mean, "median": np.median, "min": np.min, "max": np.max, "zero": lambda _: 0.0}


def baselines(X: Any, kinds: BaselineKind | Sequence[BaselineKind] = ("mean", "min", "max")) -> Any:
    """Summarise a table in a few rows, to use as a small background.

    Missing values are skipped. A column of text or categories gives its most frequent label in every row.

    Parameters
    ----------
    X : table of shape (rows, features)
        The rows to summarise.
    kinds : str or sequence of str, default=("mean", "min", "max")
        The summaries to make, among "mean", "median", "min", "max" and "zero".

    Returns
    -------
    array or data frame of shape (kinds, features)
        One row per kind. A data frame gives a frame of the same library.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.baselines([[1, 10], [3, 30]]).tolist()
    [[2.0, 20.0], [1.0, 10.0], [3.0, 30.0]]
    """
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    if not kinds or not set(kinds) <= set(_SUMMARIES):
        raise ValueError(f"kinds must be among {', '.join(_SUMMARIES)}, got {kinds}")
    table = as_table(X)
    if not table.rows:
        raise ValueError("X has no rows to summarise")
    columns = [_summary(table.column(at), kinds) for at in range(table.width)]
    if table.names is None or table.library is None:
        return np.stack(columns, axis=1)
    frame = to_frame(dict(zip(table.names, columns, strict=True)), table.library)
    if table.library != "pandas":
        return frame
    dtypes = table.native.source.dtypes.items() if table.native else ()
    return frame.astype({str(name): dtype for name, dtype in dtypes if dtype.name == "category"})


def _summary(column: Column, kinds: list[BaselineKind]) -> Array:
    if isinstance(column, Labels):
        seen = column.codes[column.codes >= 0]
        commonest = np.bincount(seen).argmax() if seen.size else -1
        return decoded(column._replace(codes=np.full(len(kinds), commonest)))
    present = column[~np.isnan(column)].astype(np.float64)
    summaries: list[Any] = [_SUMMARIES[kind] for kind in kinds]
    return np.array([summary(present) if present.size else np.nan for summary in summaries])
