"""Spark and Dask with real worker processes, on 127.0.0.1."""

import os
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest
import sparks
import zoo
from distributed import Client, LocalCluster
from oracle import assert_close

import apportion as ap

pytestmark = pytest.mark.slow

SPARK_EXECUTOR = "org.apache.spark.executor.CoarseGrainedExecutorBackend"
X = zoo.TEXTS.rename(columns={"score": "a.b"})
TABLE = X.assign(key=np.arange(600), label=zoo.BINARY)
EXPLAINER = ap.TreeExplainer(ap.trees.train(X, zoo.Y, trees=20))


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with sparks.session("local-cluster[2,1,1024]", tmp_path_factory.mktemp("spark")) as session:
        yield session


@pytest.fixture(scope="module")
def dask():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster),
    ):
        yield


@pytest.fixture(params=["spark", "dask"])
def spread(request):
    """Turns a pandas frame into the engine's, with nulls for NaN and an empty partition."""
    session = request.getfixturevalue(request.param)

    def frame(table, parts=3):
        if session is None:
            return dd.concat(
                [dd.from_pandas(table[:0], npartitions=1), dd.from_pandas(table, npartitions=parts)]
            )
        whole = session.createDataFrame(pa.Table.from_pandas(table, preserve_index=False))
        return whole.repartition(parts).union(whole.where("key < 0").coalesce(1))

    return frame


def collected(frame):
    table = frame.compute() if hasattr(frame, "compute") else frame.toArrow().to_pandas()
    return table.sort_values(["key", "output"] if "output" in table else "key")


def test_values_are_those_of_one_machine(spread):
    decimals = pd.array(
        [None if np.isnan(own) else Decimal(str(own)) for own in X.age], pd.ArrowDtype(pa.decimal128(4, 1))
    )
    for parts in (1, 4):
        found = collected(
            ap.distributed.explain(EXPLAINER, spread(TABLE.assign(age=decimals).iloc[:, ::-1], parts))
        )
        assert list(found) == ["label", "key", *X, "base_value", "prediction"]
        assert_close(found[list(X)].to_numpy(), EXPLAINER(X).values, 1e-12)
        assert_close(found.prediction, EXPLAINER.forest.predict(X), 1e-12)
    classes = ap.TreeExplainer(ap.trees.train(X, zoo.WORDS, trees=5), groups={"both": ["age", "a.b"]})
    found = collected(ap.distributed.explain(classes, spread(TABLE), keys=["key"], top=2))
    reasons = [own.iloc[:, 1:].reset_index(drop=True) for own in (found, classes.top(X, 2).to_frame())]
    pd.testing.assert_frame_equal(*reasons, check_dtype=False)


def test_sampled_values_do_not_depend_on_the_partitions(spread):
    numbers = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 9))).add_prefix("x")
    explainer = ap.ModelExplainer(
        lambda rows: np.sin(rows.to_numpy().sum(axis=1)), numbers, draws=4, budget=300, tolerance=0.2
    )
    found, e = (
        collected(ap.distributed.explain(explainer, spread(numbers.assign(key=range(30))))),
        explainer(numbers),
    )
    assert_close(found[list(numbers)].to_numpy(), e.values, 1e-9)
    assert_close(found.filter(like="__stderr").to_numpy(), e.stderr, 1e-9)


def test_a_summary_needs_no_collecting(spread):
    summary = ap.distributed.summarize(EXPLAINER, spread(TABLE), keys=["key"])
    assert summary.rows == 600
    assert_close(summary.importance(), EXPLAINER(X).importance(), 1e-12)
    assert_close(
        summary.sample.values,
        EXPLAINER.summarize(TABLE.set_index("key", drop=False).rename_axis("id")).sample.values,
        1e-12,
    )


def test_a_mismatch_fails_on_the_driver(spread):
    with pytest.raises(ValueError, match="lacks the columns"):
        ap.distributed.explain(EXPLAINER, spread(TABLE.drop(columns="age")))
    with pytest.raises(TypeError, match="'age' holds text"):
        ap.distributed.explain(EXPLAINER, spread(TABLE.assign(age="old")))


def test_no_row_is_lost_or_doubled_when_a_worker_is_killed(spread, tmp_path):
    mark, frame, test_process = str(tmp_path / "killed"), spread(TABLE, 4), os.getpid()

    def fatal(rows):
        """The model, which kills the worker that runs it the first time that it meets the last row."""
        if (rows[:, 0] == 599).any() and not os.path.exists(mark):
            # Only a process that this test started may be the victim: Spark's executor, or Dask's worker itself.
            above = psutil.Process().parents()
            ours = above[: [own.pid for own in above].index(test_process)]
            executors = [own for own in ours if SPARK_EXECUTOR in own.cmdline()]
            Path(mark).touch()
            (executors[0] if executors else psutil.Process()).kill()
        return 2 * rows[:, 0]

    found = collected(ap.distributed.explain(ap.ModelExplainer(fatal, np.zeros((1, 1))), frame[["key"]]))
    assert os.path.exists(mark)
    assert found.key.tolist() == list(range(0, 1200, 2))
