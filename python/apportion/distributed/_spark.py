"""Spark, classic or through Spark Connect, by `mapInArrow`."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._explainers.batches import merged
from .._explainers.sources import key_column
from .._results.summary import Summary
from .._tables.table import Table
from ._job import Job

#: The partitions' summaries are merged in so many tasks, so that the driver gets few.
_MERGING_TASKS = 8


def _kind(column_type: Any) -> str:
    from pyspark.sql import types

    if isinstance(column_type, types.NumericType | types.BooleanType | types.NullType):
        return "number"
    if type(column_type).__name__ == "VectorUDT":
        return "vector"
    is_text = isinstance(column_type, types.StringType | types.CharType | types.VarcharType)
    return "text" if is_text else str(column_type.simpleString())


def _shipped(explainer: Any, frame: Any) -> Callable[[], bytes]:
    """A function that gives the pickled explainer on a worker."""
    from pyspark import cloudpickle

    content: bytes = cloudpickle.dumps(explainer)
    if type(frame).__module__.startswith("pyspark.sql.connect"):
        # Spark Connect has no broadcasts. Its server sends a large function as one.
        return lambda: content
    broadcast = frame.sparkSession.sparkContext.broadcast(content)
    return lambda: broadcast.value


def _entry_names(field: Any, width: int) -> list[str]:
    """What an assembler has called a vector's entries; or else their numbers."""
    groups = field.metadata.get("ml_attr", {}).get("attrs", {}).values()
    named = {entry["idx"]: entry["name"] for group in groups for entry in group if "name" in entry}
    names = [named.get(at, f"x{at}") for at in range(width)]
    return names if len(set(names)) == width else [f"x{at}" for at in range(width)]


def _prepared(
    explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None
) -> tuple[Job, Callable[[], bytes], Any]:
    """The job, its explainer, and the frame of its features followed by its keys."""
    if len(set(frame.columns)) < len(frame.columns):
        raise ValueError("the frame has two columns of one name; rename or drop one")
    fields = {field.name: field for field in frame.schema}
    kinds = {name: _kind(field.dataType) for name, field in fields.items()}
    job = Job(explainer, kinds, keys, top, entry_names=lambda name, width: _entry_names(fields[name], width))
    # Spark reads a dot as a path and ignores case, so columns are taken by position.
    numbered = frame.toDF(*(f"c{at}" for at in range(len(fields))))
    columns = {name: numbered[at] for at, name in enumerate(fields)}
    if job.vector is None:
        features = [columns[name] for name in job.features]
    else:
        from pyspark.ml.functions import vector_to_array

        features = [vector_to_array(columns[job.vector])]
    wanted = [*features, *(columns[name] for name in job.keys)]
    rows = numbered.select(*(column.alias(f"c{at}") for at, column in enumerate(wanted)))
    return job, _shipped(explainer, frame), rows


def _parts(job: Job, batch: Any) -> tuple[Any, list[Any], int]:
    """A batch's features and keys, and the cores of this task."""
    import pyarrow as pa
    from pyspark import TaskContext

    def readable(column: Any) -> Any:
        # By way of text, since Arrow's own cast does not give the nearest float.
        return column.cast(pa.string()).cast(pa.float64()) if pa.types.is_decimal(column.type) else column

    threads = max(1, int(TaskContext.get().cpus()))
    if job.vector is None:
        width = len(job.features)
        return (
            pa.table(list(map(readable, batch.columns[:width])), job.features),
            batch.columns[width:],
            threads,
        )
    vectors = batch.columns[0]
    if vectors.null_count or set(vectors.value_lengths().to_pylist()) - {len(job.features)}:
        raise ValueError(
            f"each vector in column {job.vector!r} must have {len(job.features)} entries, as the model has features"
        )
    return vectors.flatten().to_numpy().reshape(-1, len(job.features)), batch.columns[1:], threads


def explain(explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None) -> Any:
    from pyspark.sql import types

    job, shipped, rows = _prepared(explainer, frame, keys, top)
    known = {"float32": types.FloatType(), "float64": types.DoubleType(), "object": types.StringType()}
    kinds = [
        known[kind.name] if isinstance(kind, np.dtype) else frame.schema[kind].dataType
        for kind in job.columns.values()
    ]
    names = [f"c{at}" for at in range(len(kinds))]

    def work(batches: Iterator[Any]) -> Iterator[Any]:
        import pyarrow as pa

        for batch in batches:
            features, carried, threads = _parts(job, batch)
            for lines, columns in job.results(shipped, features, threads):
                yield pa.record_batch([*(key.take(lines) for key in carried), *map(pa.array, columns)], names)

    schema = types.StructType(list(map(types.StructField, names, kinds)))
    return rows.mapInArrow(work, schema).toDF(*job.columns)


def _as_batch(summary: Summary | None) -> Any:
    import pyarrow as pa

    return pa.record_batch([pa.array([pickle.dumps(summary)])], ["summary"])


def _merging(batches: Iterator[Any]) -> Iterator[Any]:
    whole = None
    for batch in batches:
        whole = merged([whole, *map(pickle.loads, batch.columns[0].to_pylist())])
    yield _as_batch(whole)


def summarize(explainer: Any, frame: Any, keys: Iterable[str]) -> Summary | None:
    job, shipped, rows = _prepared(explainer, frame, keys, None)

    def work(batches: Iterator[Any]) -> Iterator[Any]:
        from pyspark import TaskContext

        whole = None
        first = TaskContext.get().partitionId() << 40
        for batch in batches:
            features, carried, threads = _parts(job, batch)
            named = Table(list(map(key_column, carried)), job.keys) if job.keys else None
            whole = merged([whole, job.summary(shipped, features, named, threads, first)])
            first += len(batch)
        yield _as_batch(whole)

    parts = (
        rows.mapInArrow(work, "summary binary")
        .repartition(_MERGING_TASKS)
        .mapInArrow(_merging, "summary binary")
    )
    return merged(pickle.loads(row[0]) for row in parts.collect())
