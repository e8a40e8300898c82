"""Dask, through `map_partitions`. A task has one thread, since a worker runs one task per thread."""

import decimal
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._explainers.batches import merged
from .._results.summary import Summary
from .._tables.readers import as_table
from ._job import Job

_MERGED_AT_ONCE = 8
_MOST_PEEKS = 4


def _kind(dtype: Any) -> str:
    if dtype.kind in "fiub" or "decimal" in str(dtype):
        return "number"
    return "text" if dtype.kind in "OU" else str(dtype)


def _with_index(part: Any, levels: list[Any]) -> Any:
    part = part.copy(deep=False)
    for level in levels:
        part[level] = part.index.get_level_values(level).array
    return part


def _index_names(frame: Any) -> list[Any]:
    """Those that no column has. Dask calls an unnamed index by a name of its own once it has been in a file."""
    return [
        name for name in frame._meta.index.names if name not in (None, "__null_dask_index__", *frame.columns)
    ]


def _spells_numbers(column: Any) -> bool:
    """Dask turns objects into text, flags with gaps among them, and a folder's name into a category. Its first cells tell."""
    import pandas as pd

    parts = (column.partitions[at].compute().dropna() for at in range(min(column.npartitions, _MOST_PEEKS)))
    first = next((part for part in parts if len(part)), column._meta)
    cells = pd.Series(first.unique()[:100]).astype(str).str.lower()
    return bool((cells.isin(["true", "false"]) | pd.to_numeric(cells, errors="coerce").notna()).all())


def _prepared(
    explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None
) -> tuple[Job, Any, Any]:
    import cloudpickle
    import dask

    if not frame.columns.is_unique:
        raise ValueError("the frame has two columns of one name; rename or drop one")
    index = _index_names(frame)
    dtypes = _with_index(frame._meta, index).dtypes
    kinds = {name: _kind(dtype) for name, dtype in dtypes.items()}
    job = Job(
        explainer,
        kinds,
        keys,
        top,
        index,
        spells_numbers=lambda name: name in frame and _spells_numbers(frame[name]),
    )
    for name in job.coded_features:
        if dtypes[name].name == "category" and not frame[name].cat.known:
            raise ValueError(
                f"the model knows the categories of {name!r} only by their codes, and Dask numbers them anew in each "
                "partition; give the column the categories of training, with astype(pandas.CategoricalDtype([...]))"
            )
    wanted = list(dict.fromkeys(job.features + job.keys))
    rows = frame[[name for name in wanted if name not in index]]
    if levels := [name for name in wanted if name in index]:
        rows = rows.map_partitions(_with_index, levels, meta=_with_index(rows._meta, levels))
    return job, dask.delayed(cloudpickle.dumps(explainer), name=f"explainer-{job.token}"), rows


def _features(job: Job, part: Any) -> Any:
    features = part[job.features].copy(deep=False)
    for name in job.features:
        if "decimal" in str(part[name].dtype):
            features[name] = [
                float(cell) if isinstance(cell, decimal.Decimal) else np.nan for cell in part[name]
            ]
    return features


def _frame(job: Job, part: Any, lines: Any, columns: list[Any]) -> Any:
    import pandas as pd

    carried = [part[key].iloc[lines].reset_index(drop=True) for key in job.keys]
    typed = (pd.Series(cells, dtype="str" if cells.dtype == object else None) for cells in columns)
    frame = pd.DataFrame(dict(zip(job.columns, [*carried, *typed], strict=True)), copy=False)
    return frame.set_axis(part.index[lines])


def _explained(part: Any, job: Job, shipped: bytes) -> Any:
    import pandas as pd

    batches = job.results(lambda: shipped, _features(job, part), 1) if len(part) else ()
    empty = [np.empty(0, kind) for kind in job.columns.values() if isinstance(kind, np.dtype)]
    return pd.concat([_frame(job, part, *batch) for batch in batches] or [_frame(job, part, [], empty)])


def explain(explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None) -> Any:
    job, shipped, rows = _prepared(explainer, frame, keys, top)
    return rows.map_partitions(_explained, job, shipped, meta=_explained(rows._meta, job, b""))


def _summarized(part: Any, job: Job, shipped: bytes, at: int) -> Summary | None:
    keys = as_table(part[job.keys], exact_integers=True).bare()._replace(row_names=None) if job.keys else None
    return job.summary(lambda: shipped, _features(job, part), keys, 1, at << 40)


def summarize(explainer: Any, frame: Any, keys: Iterable[str]) -> Summary | None:
    from dask import delayed

    named = [keys] if isinstance(keys, str) else list(keys)
    job, shipped, rows = _prepared(explainer, frame, named or _index_names(frame), None)
    parts = [delayed(_summarized)(part, job, shipped, at) for at, part in enumerate(rows.to_delayed())]
    while len(parts) > 1:
        parts = [
            delayed(merged)(parts[at : at + _MERGED_AT_ONCE]) for at in range(0, len(parts), _MERGED_AT_ONCE)
        ]
    summary: Summary | None = parts[0].compute()
    return summary
