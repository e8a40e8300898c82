"""What the benchmarks share: data, timing and tables."""

import argparse
import contextlib
import ctypes
import io
import os
import platform
import time
import warnings
from importlib.metadata import version
from pathlib import Path

# Peers read these when they are imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"
warnings.simplefilter("ignore")

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402


def arguments(description, cases):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="a folder of NAME.csv.gz files; see benchmarks/README.md")
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases), help="run only these cases")
    return parser.parse_args()


def load(folder, name):
    """Features as floats, with text as codes, and the last column as the target."""
    frame = pd.read_csv(folder / f"{name}.csv.gz")
    coded = frame.apply(
        lambda column: column if column.dtype.kind in "fiu" else column.astype("category").cat.codes
    )
    return np.ascontiguousarray(coded.iloc[:, :-1], dtype=np.float64), coded.iloc[:, -1].to_numpy()


def load_frame(folder, name):
    """The same as a frame, with text as categories."""
    frame = pd.read_csv(folder / f"{name}.csv.gz", na_values="?").iloc[:, :-1]
    return frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category")), load(folder, name)[
        1
    ]


def autoregressive(rng, rows, width, correlation):
    """Standard normal columns whose correlation falls by a constant factor with distance."""
    X = rng.normal(size=(rows, width))
    for column in range(1, width):
        X[:, column] = correlation * X[:, column - 1] + np.sqrt(1 - correlation**2) * X[:, column]
    return X


def sample(X, rows, seed=0):
    """`rows` rows of X. If it has too few, they are distinct mixes: each takes about a fifth of its cells from other rows."""
    rng = np.random.default_rng(seed)
    if rows <= X.shape[0]:
        return X[rng.choice(X.shape[0], rows, replace=False)]
    mixes = X[:0]
    while len(mixes) < rows:
        shape = (rows, X.shape[1])
        sources = np.where(
            rng.random(shape) < 0.2, rng.integers(len(X), size=shape), rng.integers(len(X), size=(rows, 1))
        )
        mixes = (
            pd.DataFrame(np.vstack([mixes, np.take_along_axis(X, sources, 0)])).drop_duplicates().to_numpy()
        )
    return np.ascontiguousarray(mixes[:rows])


def with_peak(work):
    """The result of `work`, and by how many megabytes it raised the process's peak memory. Linux only."""

    def size(field):
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))

    # Memory that was freed earlier would be reused unseen.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = size("VmRSS")
    return work(), (size("VmHWM") - before) / 1e6


def timed(work, seconds=1.5):
    """The best time of as many runs as fit in `seconds`, and the result."""
    best, started = np.inf, time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        while time.perf_counter() - started < seconds:
            # Two results at once would double the peak of memory.
            result = None
            start = time.perf_counter()
            result = work()
            best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(works, rounds=8):
    """`timed` for each of `works`, in short turns, so that a change in the machine's speed meets them all."""
    turns = [[timed(work, 0.2) for work in works] for _ in range(rounds)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)]


def duration(seconds):
    for unit, scale in (("s", 1), ("ms", 1e3), ("µs", 1e6)):
        if seconds * scale >= 1 or unit == "µs":
            return f"{seconds * scale:.3g} {unit}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def describe(*packages):
    from apportion import _core

    level = os.environ.get("APPORTION_SIMD", _core.simd_levels()[0])
    print(f"{platform.machine()}, {os.cpu_count()} cores, {level}, Python {platform.python_version()}")
    print(", ".join(f"{package} {version(package)}" for package in packages))


def main(description, cases, *packages):
    given = arguments(description, cases)
    describe(*packages)
    for case in given.only:
        cases[case](given.data)
