"""Spark, through `mapInArrow`."""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._explainers.batches import merged
from .._results.summary import Summary
from ._job import Job


def _prepared(
    explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None
) -> tuple[Job, Any, Any]:
    """The job, its explainer as a broadcast, and the frame of its features followed by its keys."""
    from pyspark import cloudpickle
    from pyspark.sql import types

    def kind(own: Any) -> str:
        is_number = isinstance(own, types.NumericType | types.BooleanType)
        return "number" if is_number else "text" if isinstance(own, types.StringType) else own.simpleString()

    if len(set(frame.columns)) < len(frame.columns):
        raise ValueError("the frame has two columns of one name; rename or drop one")
    job = Job(explainer, {field.name: kind(field.dataType) for field in frame.schema}, keys, top)
    # Spark reads a dot as a path and ignores case, so columns are taken by position.
    numbered = frame.toDF(*(f"c{at}" for at in range(len(frame.columns))))
    place = {name: at for at, name in enumerate(frame.columns)}
    wanted = [numbered[place[name]].alias(f"c{at}") for at, name in enumerate(job.features + job.keys)]
    return (
        job,
        frame.sparkSession.sparkContext.broadcast(cloudpickle.dumps(explainer)),
        numbered.select(*wanted),
    )


def _parts(job: Job, batch: Any) -> tuple[Any, Any, int]:
    """A batch's features and keys, and the cores of this task."""
    import pyarrow as pa
    from pyspark import TaskContext

    is_decimal, width = pa.types.is_decimal, len(job.features)
    # By way of text, since Arrow's own cast does not give the nearest float.
    features = [
        own.cast(pa.string()).cast(pa.float64()) if is_decimal(own.type) else own
        for own in batch.columns[:width]
    ]
    return (
        pa.table(features, job.features),
        pa.table(batch.columns[width:], job.keys),
        max(1, int(TaskContext.get().cpus())),
    )


def explain(explainer: Any, frame: Any, keys: Iterable[str] | None, top: int | None) -> Any:
    from pyspark.sql import types

    job, shipped, rows = _prepared(explainer, frame, keys, top)
    known = {"float32": types.FloatType(), "float64": types.DoubleType(), "object": types.StringType()}
    kinds = [
        known[own.name] if isinstance(own, np.dtype) else frame.schema[own].dataType
        for own in job.columns.values()
    ]
    names = [f"c{at}" for at in range(len(kinds))]

    def work(batches: Iterator[Any]) -> Iterator[Any]:
        import pyarrow as pa

        for batch in batches:
            features, _, threads = _parts(job, batch)
            for lines, columns in job.results(lambda: shipped.value, features, threads):
                carried = [own.take(lines) for own in batch.columns[len(job.features) :]]
                yield pa.record_batch([*carried, *map(pa.array, columns)], names)

    schema = types.StructType(list(map(types.StructField, names, kinds)))
    return rows.mapInArrow(work, schema).toDF(*job.columns)


def summarize(explainer: Any, frame: Any, keys: Iterable[str]) -> Summary | None:
    job, shipped, rows = _prepared(explainer, frame, keys, None)

    def work(batches: Iterator[Any]) -> Iterator[Any]:
        import pyarrow as pa
        from pyspark import TaskContext

        whole, first = None, TaskContext.get().partitionId() << 40
        for batch in batches:
            whole = merged([whole, job.summary(lambda: shipped.value, *_parts(job, batch), first)])
            first += len(batch)
        yield pa.record_batch([pa.array([pickle.dumps(whole)])], ["summary"])

    def combine(a: Summary | None, b: Summary | None) -> Summary | None:
        return merged([a, b])

    parts = rows.mapInArrow(work, "summary binary").rdd.map(lambda row: pickle.loads(row[0]))
    found: Summary | None = parts.treeAggregate(None, combine, combine, depth=3)
    return found
