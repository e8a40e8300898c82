"""Spark sessions that listen on 127.0.0.1 alone."""

import contextlib
import socket
import sys
from pathlib import Path

import pyspark
import pytest
from pyspark.sql import SparkSession

ENVIRONMENT = {
    "SPARK_LOCAL_IP": "127.0.0.1",
    "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
    "SPARK_HOME": str(Path(pyspark.__file__).parent),
    "SPARK_SCALA_VERSION": "2.13",
    "PYSPARK_PYTHON": sys.executable,
}


def settings(folder):
    return {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        # These runs are too short for the JVM's better compiler to pay.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(folder),
        "spark.sql.execution.arrow.maxRecordsPerBatch": "100",
    }


@contextlib.contextmanager
def session(master, folder, more=()):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ENVIRONMENT.items():
            patch.setenv(name, value)
        with (
            SparkSession.builder.master(master)
            .config(map=settings(folder) | dict(more))
            .getOrCreate() as started
        ):
            yield started
        # The JVM outlives its session, and would hand these settings to the next one.
        for name in dict(more):
            pyspark.SparkContext._jvm.System.clearProperty(name)


def connect_server():
    """The settings with which a session also serves Spark Connect."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    return {
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(port),
    }
