"""Feeds damaged files to each reader, under a cap on memory and time: python tests/damage.py SECONDS [READER...]

A reader may accept a file or refuse it with a ValueError. Any other outcome is a fault, and its file is kept.
"""

import gzip
import multiprocessing
import os
import pickle
import pickletools
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import apportion as ap

ROOT = Path(__file__).parent.parent
FIXTURES, EXAMPLES = ROOT / "tests/fixtures", ROOT / "examples"
SPARE_BYTES, PATIENCE = 2 << 30, 10
NUMBERS = b"-1 0 1 2 7 255 65536 16777215 2147483647 4294967295 1e308 -1e308 1e-320 99999999999999999999 NaN inf".split()
MARKS = [*(bytes([byte]) for byte in b',;\t"\r\n. []{}:=\0\1\x7f\x80\xff'), b"\xff\xff\xff\x7f", b"\xff" * 8]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        # Headers come first or last, and hold the sizes.
        at = int(len(content) * rng.choice([rng.random(), rng.random() ** 4, 1 - rng.random() ** 4]))
        length, mark, kind = rng.choice([1, 2, 4, 8, 64]), rng.choice(MARKS), rng.randrange(8)
        if kind < 2 and (number := re.compile(rb"-?\d[\d.eE+-]*").search(content, at)):
            content[number.start() : number.end()] = rng.choice(NUMBERS)
        elif kind < 4 and at < len(content):
            content[at] = rng.choice([rng.randrange(256), content[at] + 1, content[at] - 1]) % 256
        elif kind < 6:
            content[at : at + len(mark)] = mark
        else:
            other = rng.randrange(len(content) + 1)
            content[at : at + length] = content[other : other + rng.choice([0, length, 2 * length])]
    return bytes(content)


def models(rng, file):
    paths = sorted(path for path in (FIXTURES / "models").iterdir() if path.suffix != ".expected")
    file.write_bytes(damaged(rng.choice(paths).read_bytes(), rng))
    forest = ap.Forest.load(file)
    if str(forest) and forest.n_features < 1000:
        rows = np.arange(8 * forest.n_features).reshape(8, -1) % 3
        forest.predict(rows)
        ap.explain(forest, rows, rng.choice([None, rows]))


EXPLAINER = ap.TreeExplainer(EXAMPLES / "breast_cancer.json")
FRAME = pd.read_csv(EXAMPLES / "breast_cancer.csv")[:6]
TABLES = [
    FRAME.to_csv(index=False).encode(),
    ("Title\r\n\r\n" + FRAME.to_csv(sep=";", decimal=",", quoting=1)).encode("utf-16"),
    gzip.compress(FRAME.to_csv(sep="\t").encode(), mtime=0),
    FRAME.to_parquet(compression=None),
    FRAME.astype({"radius": str}).to_parquet(),
]


def tables(rng, file):
    file.write_bytes(damaged(rng.choice(TABLES), rng))
    list(EXPLAINER.batches(file))


RESULTS = sorted(
    path for path in [*FIXTURES.glob("explanation-1.*"), *FIXTURES.glob("results/*")] if path.suffix != ".csv"
)


def results(rng, file):
    file.write_bytes(damaged(rng.choice(RESULTS).read_bytes(), rng))
    result = ap.load(file)
    str(result), result._repr_html_(), result.to_frame(library="pandas")
    result.save(file.with_name("page.html"))
    if isinstance(result, ap.Explanation):
        result.data, result.importance()


def graphs(rng, file):
    if rng.random() < 0.5:
        file.write_bytes(damaged((FIXTURES / "graph-network-1.gnn").read_bytes(), rng))
        network = ap.graph.Network.load(file)
        ap.graph.Relevance(
            network, np.ones((3, network._core.figures()[0] % 1000)), [[0, 1, 2], [1, 2, 0]]
        ).subgraph([0])
        return
    folder = shutil.copytree(EXAMPLES / "molecules", file.with_name("molecules"), dirs_exist_ok=True)
    part = rng.choice(sorted(folder.iterdir()))
    file.write_bytes(damaged(part.read_bytes(), rng))
    shutil.copy(file, part)
    ap.graph.read_tu(folder)


def states(rng, file):
    """Our own formats inside pickles. The pickle around them stays whole."""
    name = rng.choice(["summary", "generators", "trees"])
    whole = (FIXTURES / f"{name}-1.pickle").read_bytes()
    parts = [
        own
        for _, own, _ in pickletools.genops(whole)
        if isinstance(own, bytes) and own.startswith(b"apportion")
    ]
    part = rng.choice(parts)
    file.write_bytes(whole.replace(part, damaged(part, rng).ljust(len(part), b"\0")[: len(part)]))
    found = pickle.loads(file.read_bytes())
    if name == "summary":
        str(found), found.importance(), found.report(file.with_name("page.html"))
    elif name == "generators":
        [generator.sample(found[1]) for generator in found[0]]
    else:
        (
            found[0].predict(ap._tables.readers.as_table(found[2]), ap._base.run.Run()),
            found[1].rules(found[2]),
            str(found[1]),
        )


READERS = {reader.__name__: reader for reader in (models, tables, results, graphs, states)}


def attempt(reader, seed, file):
    """Whether the file was accepted."""
    try:
        with warnings.catch_warnings(action="ignore"):
            reader(random.Random(seed), file)
    except ValueError:
        return False
    return True


def campaign(reader, file, counts, deadline):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES, used + SPARE_BYTES))
    while time.monotonic() < deadline:
        signal.alarm(PATIENCE)
        counts[0] += 1
        counts[1] += attempt(reader, counts[0], file)


def fuzz(name, seconds, folder):
    """Each fault ends a process, and another takes over. Returns the number of faults."""
    counts, deadline, faults = multiprocessing.RawArray("q", 2), time.monotonic() + seconds, 0
    while time.monotonic() < deadline:
        arguments = (READERS[name], folder / "input", counts, deadline)
        worker = multiprocessing.get_context("fork").Process(target=campaign, args=arguments)
        worker.start()
        worker.join()
        if worker.exitcode:
            faults += 1
            print(
                f"exit {worker.exitcode}:",
                shutil.copy(folder / "input", folder / f"{name}-{counts[0]}"),
                flush=True,
            )
    print(f"{name}: {counts[0]:,} files, {counts[1]:,} accepted, {faults} faults", flush=True)
    return faults


if __name__ == "__main__":
    scratch = Path(tempfile.mkdtemp(prefix="apportion-fuzz-"))
    sys.exit(sum(fuzz(name, float(sys.argv[1]), scratch) for name in sys.argv[2:] or READERS) > 0)
