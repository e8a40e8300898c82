"""How the time and memory of exact tree values grow with the job. Linux only."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import common  # first, since it limits the peers' threads

# isort: split
import numpy as np
import xgboost

import apportion as ap


def working_memory(work):
    """The rise of the process's peak, less the result, in megabytes."""
    e, megabytes = common.with_peak(work)
    return max(0, megabytes - (e.values.nbytes + e.base_values.nbytes + e.predictions.nbytes) / 1e6)


def job(rows=10_000, trees=100, features=30, background=0):
    """Trees of depth 6 on noise. They are nearly full, so the leaves grow with the trees alone."""
    rng = np.random.default_rng(0)
    model = xgboost.XGBRegressor(n_estimators=trees, max_depth=6, tree_method="hist", max_bin=8)
    forest = ap.Forest.load(model.fit(rng.normal(size=(5000, features)), rng.normal(size=5000)))
    X, others = rng.normal(size=(rows, features)), rng.normal(size=(background, features))
    return partial(ap.explain, forest, X, others if background else None, threads=1)


def growth(_):
    common.header("Ten times the", "Time", "Factor", "Working memory")
    for title, start, change in [
        ("rows (from 10,000)", {}, {"rows": 100_000}),
        ("rows (from 100,000)", {"rows": 100_000}, {"rows": 1_000_000}),
        ("trees (from 100)", {}, {"trees": 1000}),
        ("features (from 30)", {}, {"features": 300}),
        ("background rows (from 1,000)", {"background": 1000}, {"background": 10_000}),
    ]:
        jobs = [job(**start), job(**start | change)]
        memory = [f"{working_memory(work):.0f}" for work in jobs]
        before, after = (common.timed(work)[0] for work in jobs)
        times = f"{common.duration(before)} to {common.duration(after)}"
        common.row(title, times, f"{after / before:.1f}", f"{' to '.join(memory)} MB")


def threads(_):
    work = job(rows=100_000)
    (one, _), (two, _) = common.in_turns([partial(work, threads=count) for count in (1, 2)])
    print(f"\nTwo threads: {one / two:.2f}x")


def start(_):
    script = "import time, numpy; start = time.perf_counter(); import apportion; print(time.perf_counter() - start)"
    # An installed package has its bytecode; the first run writes it.
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [float(subprocess.check_output([sys.executable, "-c", script], env=env)) for _ in range(5)]
    print("\nImport:", common.duration(min(runs)))


if __name__ == "__main__":
    common.main(__doc__, {case.__name__: case for case in (growth, threads, start)}, "xgboost-cpu")
