"""Dask, through `map_partitions`. A task has one thread, since a worker runs one task per thread."""

import decimal
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._explainers.batches import merged
from .._results.summary import Summary
from ._job import Job

_MERGED_AT_ONCE = 8


def _kind(dtype: Any) -> str:
    if dtype.kind in "fiub" or "decimal" in str(dtype):
        return "number"
    return "text" if dtype.kind in "OU" else str(dtype)


def _prepared(
    explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None
) -> tuple[Job, Any, Any]:
    import cloudpickle
    import dask

    if not frame.columns.is_unique:
        raise ValueError("the frame has two columns of one name; rename or drop one")
    job = Job(explainer, {name: _kind(dtype) for name, dtype in frame.dtypes.items()}, keys, top)
    return (
        job,
        dask.delayed(cloudpickle.dumps(explainer), name=f"explainer-{job.token}"),
        frame[list(dict.fromkeys(job.features + job.keys))],
    )


def _features(job: Job, part: Any) -> Any:
    features = part[job.features]
    for name in job.features:
        if "decimal" in str(part[name].dtype):
            features[name] = [
                float(own) if isinstance(own, decimal.Decimal) else np.nan for own in part[name]
            ]
    return features


def _frame(job: Job, part: Any, lines: Any, columns: list[Any]) -> Any:
    import pandas as pd

    carried = [part[key].array[lines] for key in job.keys]
    typed = (pd.array(own, "str") if own.dtype == object else own for own in columns)
    return pd.DataFrame(dict(zip(job.columns, [*carried, *typed], strict=True)), index=part.index[lines])


def _explained(part: Any, job: Job, shipped: bytes) -> Any:
    import pandas as pd

    found = job.results(lambda: shipped, _features(job, part), 1) if len(part) else ()
    empty = [np.empty(0, own) for own in job.columns.values() if isinstance(own, np.dtype)]
    return pd.concat([_frame(job, part, *own) for own in found] or [_frame(job, part, [], empty)])


def explain(explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None) -> Any:
    job, shipped, rows = _prepared(explainer, frame, keys, top)
    return rows.map_partitions(_explained, job, shipped, meta=_explained(rows._meta, job, b""))


def _summarized(part: Any, job: Job, shipped: bytes, at: int) -> Summary | None:
    return job.summary(lambda: shipped, _features(job, part), part[job.keys], 1, at << 40)


def summarize(explainer: Any, frame: Any, keys: Iterable[str]) -> Summary | None:
    from dask import delayed

    job, shipped, rows = _prepared(explainer, frame, keys, None)
    parts = [delayed(_summarized)(part, job, shipped, at) for at, part in enumerate(rows.to_delayed())]
    while len(parts) > 1:
        parts = [
            delayed(merged)(parts[at : at + _MERGED_AT_ONCE]) for at in range(0, len(parts), _MERGED_AT_ONCE)
        ]
    found: Summary | None = parts[0].compute()
    return found
