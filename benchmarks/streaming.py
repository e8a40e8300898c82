"""Tables larger than memory, and clusters: 300 XGBoost trees of depth 6 on California housing. Linux only."""

import common  # first, since it limits the peers' threads

# isort: split
import os
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.csv
import pyspark
import shap
import xgboost
from distributed import Client, LocalCluster
from pyspark.sql import SparkSession, functions

import apportion as ap

NAMES = [f"x{at}" for at in range(8)]
#: The command, which then prints its own peak memory. A child's `ru_maxrss` would start at its parent's.
MEASURED = """
from apportion.__main__ import main
try:
    main()
finally:
    print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


@cache
def trained(folder):
    X, y = common.load(folder, "california_housing")
    return xgboost.XGBRegressor(n_estimators=300, max_depth=6, n_jobs=1).fit(
        pd.DataFrame(X, columns=NAMES), y
    ), X


def rows_of(folder, rows, seed=0):
    """Jittered, so that no two rows are alike and the files compress as real ones do."""
    X = common.sample(trained(folder)[1], rows, seed)
    return pd.DataFrame(X * np.random.default_rng(seed).normal(1, 0.001, X.shape), columns=NAMES)


def write_parts(folder, target, rows, each):
    target.mkdir()
    for part in range(rows // each):
        rows_of(folder, each, part).to_parquet(target / f"{part}.parquet")


def command(*arguments):
    """Seconds of the clock, seconds of processor time, and peak megabytes."""
    started, before = time.perf_counter(), sum(os.times()[2:4])
    peak = subprocess.check_output([sys.executable, "-c", MEASURED, "explain", *map(str, arguments)])
    return time.perf_counter() - started, sum(os.times()[2:4]) - before, int(peak) / 1024


def files(folder):
    common.header("Rows", "Format", "Time, two threads", "Peak memory", "Reading and writing")
    with tempfile.TemporaryDirectory() as name:
        model, stump = (scratch := Path(name)) / "model.json", scratch / "first.json"
        trained(folder)[0].save_model(model)
        # Its first trees cost next to nothing, and their values are as dense as the whole model's.
        trained(folder)[0].get_booster()[:5].save_model(stump)
        cases = [(rows, "parquet") for rows in (400_000, 1_000_000, 4_000_000, 10_000_000)]
        for rows, kind in [*cases, (400_000, "csv"), (4_000_000, "csv")]:
            source, out = scratch / f"{rows}.{kind}", scratch / f"out.{kind}"
            if kind == "csv":
                rows_of(folder, rows).to_csv(source, index=False, float_format="%.8g")
            else:
                write_parts(folder, source, rows, 200_000)
            seconds, busy, peak = command(model, source, "-o", out, "--threads", 2)
            share = command(stump, source, "-o", out, "--threads", 2)[1] / busy
            common.row(f"{rows:,}", kind, common.duration(seconds), f"{peak:.0f} MB", f"{share:.0%}")


WRITERS = {
    "Parquet": lambda rows, path: rows.to_parquet(path),
    "Feather": lambda rows, path: rows.to_feather(path),
    "CSV in Zstandard": lambda rows, path: pyarrow.csv.write_csv(
        pyarrow.table(rows), pyarrow.CompressedOutputStream(str(path), "zstd")
    ),
    "JSON Lines": lambda rows, path: rows.to_json(path, orient="records", lines=True),
}


def memory(folder):
    """Five trees will do, since the model takes the same memory for any number of rows."""
    sizes = (1_000_000, 4_000_000)
    common.header("One file, with a key", *(f"{rows:,} rows" for rows in sizes))
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        trained(folder)[0].get_booster()[:5].save_model(scratch / "model.json")
        tables = [rows_of(folder, rows).assign(key=np.arange(rows)) for rows in sizes]
        for kind, write in WRITERS.items():
            peaks = []
            for rows in tables:
                write(rows, scratch / "rows")
                peaks.append(
                    command(
                        scratch / "model.json", scratch / "rows", "--id", "key", "-o", scratch / "out.parquet"
                    )[2]
                )
            common.row(kind, *(f"{peak:.0f} MB" for peak in peaks))


def workers(folder):
    explainer, times = ap.TreeExplainer(trained(folder)[0]), {}
    common.header("Dask, 2,000,000 rows", "Time", "Ratio")
    with tempfile.TemporaryDirectory() as name:
        write_parts(folder, Path(name) / "rows", 2_000_000, 100_000)
        for count in (1, 2):
            local = {
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "worker_dashboard_address": "127.0.0.1:0",
            }
            with LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster, Client(cluster):
                found = ap.distributed.explain(explainer, dd.read_parquet(Path(name) / "rows"))
                found.head(1)
                times[count], _ = common.timed(found.abs().mean().compute)
            common.row(f"{count} workers", common.duration(times[count]), f"{times[1] / times[count]:.2f}x")


def spark(folder):
    os.environ.update(
        SPARK_LOCAL_IP="127.0.0.1",
        SPARK_LOCAL_HOSTNAME="127.0.0.1",
        SPARK_HOME=str(Path(pyspark.__file__).parent),
        SPARK_SCALA_VERSION="2.13",
        PYSPARK_PYTHON=sys.executable,
    )
    settings = {"spark.driver.host": "127.0.0.1", "spark.ui.enabled": "false", "spark.log.level": "ERROR"}
    builder, model = (
        SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings),
        trained(folder)[0],
    )

    def with_shap(batches):
        explainer = shap.TreeExplainer(model)
        for batch in batches:
            yield pd.DataFrame(
                explainer.shap_values(batch, check_additivity=False), columns=NAMES, dtype=float
            )

    def importance(explain, frame):
        return np.array(
            explain(frame).select(*(functions.mean(functions.abs(name)) for name in NAMES)).first()
        )

    with builder.getOrCreate() as session:
        ways = [
            partial(ap.distributed.explain, ap.TreeExplainer(model)),
            lambda own: own.mapInPandas(with_shap, own.schema),
        ]
        warm_up, frame = (
            session.createDataFrame(rows_of(folder, rows)).repartition(2).cache() for rows in (1000, 100_000)
        )
        frame.count()
        for explain in ways:
            importance(explain, warm_up)
        (ours, found), (theirs, expected) = (
            common.timed(partial(importance, explain, frame)) for explain in ways
        )
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    common.header("Spark, two workers", "Apportion", "shap in a pandas UDF", "Ratio")
    common.row("100,000 rows", common.duration(ours), common.duration(theirs), f"{theirs / ours:.1f}x")


if __name__ == "__main__":
    common.main(
        __doc__, {case.__name__: case for case in (files, memory, workers, spark)}, "dask", "pyspark", "shap"
    )
