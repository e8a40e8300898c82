"""Files as people save them give the values of the clean file."""

import gzip
import resource
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest
import zoo
from conftest import ROOT

X = zoo.FRAME[:40].assign(score=lambda frame: frame["score"] > 0)
CLEAN = X.astype({"score": int}).to_csv(index=False)


def parquet(write):
    def content(tmp_path):
        write(tmp_path / "made")
        return (tmp_path / "made").read_bytes()

    return content


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "semicolons": X.to_csv(index=False, sep=";", decimal=",").encode(),
    "tabs": X.to_csv(index=False, sep="\t").encode(),
    "CRLF and quotes": X.to_csv(index=False, lineterminator="\r\n", quoting=1).encode(),
    "title and empty rows": ("Export of May\n\n" + CLEAN + ",,,,\n\n").encode(),
    **{f"missing as {word}": X.to_csv(index=False, na_rep=word).encode() for word in ("NA", "?", "null")},
    "headers": X.rename(columns=lambda name: f" {name.upper()} ").to_csv(index=False).encode(),
    "index and order": X.iloc[:, ::-1].assign(extra="x").to_csv().encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "pandas Parquet": parquet(X.assign(when=pd.Timestamp(0), nested=[[1]] * 40).to_parquet),
    "polars Parquet": parquet(lambda path: pl.from_pandas(X.astype({"size": int})).write_parquet(path)),
}


@pytest.fixture
def explain(command, tmp_path):
    zoo.case("lightgbm categories").model.booster_.save_model(tmp_path / "model.txt")

    def run(content, *flags, **options):
        (tmp_path / "rows").write_bytes(content(tmp_path) if callable(content) else content)
        return command("explain", "model.txt", "rows", "-o", "-", *flags, **options)

    return run


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_variants_give_the_clean_values(explain, variant):
    assert (
        explain(VARIANTS[variant]).stdout.splitlines()[1:] == explain(CLEAN.encode()).stdout.splitlines()[1:]
    )


def test_guesses_are_reported_and_standard_input_is_read(explain, command):
    assert "--decimal" in explain(VARIANTS["semicolons"]).stderr
    assert (
        command("explain", "model.txt", "-", "-o", "-", input=CLEAN).stdout == explain(CLEAN.encode()).stdout
    )


def test_a_bad_cell_is_named_by_line_and_column(explain):
    lines = CLEAN.splitlines()
    for line, place in (("tall,red,1,1,10", "line 4, column 1"), ("1,red,1", "line 4, column 4")):
        message = explain("\n".join([*lines[:3], line, *lines[3:]]).encode(), code=2).stderr
        assert f"rows: {place}" in message


def test_keys_stay_text(explain):
    found = explain(X[:2].assign(key=["=1+1", "007"]).to_csv(index=False).encode(), "--id", "key").stdout
    assert [line.split(",")[0] for line in found.splitlines()] == ["key", "'=1+1", "007"]


LINE = [
    sys.executable,
    "-m",
    "apportion",
    "explain",
    ROOT / "examples/breast_cancer.json",
    ROOT / "examples/breast_cancer.csv",
]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json", "html"])
@pytest.mark.slow
def test_a_full_disk_leaves_the_old_file(suffix, tmp_path):
    path = tmp_path / f"out.{suffix}"
    path.write_text("old")
    done = subprocess.run(
        [*LINE, "-o", path], preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))
    )
    assert done.returncode == 1
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_closed_pipe_is_no_error():
    with subprocess.Popen([*LINE, "-o", "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
