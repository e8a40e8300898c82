"""Each kind of file that people save is read, or called by its name."""

import bz2
import io
import json
import lzma
import pickle
import sqlite3
import zipfile

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from oracle import assert_close
from routes import by_batches
from sklearn.tree import DecisionTreeRegressor

import apportion as ap

X = pd.DataFrame(np.random.default_rng(0).integers(-3000, 3000, size=(40, 2)) / 2, columns=["price", "size"])
MODEL = DecisionTreeRegressor().fit(X, X.price + X["size"])
EXPLAINER = ap.TreeExplainer(MODEL)
CSV = X.to_csv(index=False).encode()


def predicted(path, **reading):
    return by_batches(EXPLAINER, path, reading=reading)[:, -1]


@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "brotli", "lz4", "zstd"])
@pytest.mark.parametrize(
    "kind", [pa.float16(), pa.float32(), pa.decimal128(9, 1), pa.decimal256(50, 1), pa.string(), pa.binary()]
)
def test_parquet_of_each_compression_and_type_is_read(codec, kind, tmp_path):
    small = (X / 8).round() / 2
    cells = pa.array(small.price)
    cells = cells.cast(pa.string()).cast(kind) if kind == pa.binary() else cells.cast(kind)
    pq.write_table(pa.table({"size": small["size"], "price": cells}), tmp_path / "rows", compression=codec)
    assert_close(predicted(tmp_path / "rows"), MODEL.predict(small), 1e-12)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("rows.csv", CSV)


def in_database(path):
    connection = sqlite3.connect(path)
    X.to_sql("rows", connection)
    connection.close()


def by_numpy(save):
    def write(path):
        with path.open("wb") as file:
            save(file, X.to_numpy())

    return write


def of_bytes(content):
    return lambda path: path.write_bytes(content)


FOREIGN = {
    "bzip2": of_bytes(bz2.compress(CSV)),
    "xz": of_bytes(lzma.compress(CSV)),
    "LZ4": of_bytes(pa.compress(CSV, "lz4", asbytes=True)),
    "zip archive": zipped,
    "pickle": of_bytes(pickle.dumps(X)),
    "NumPy array": by_numpy(np.save),
    "NumPy archive": by_numpy(np.savez),
    "ORC": lambda path: pyarrow.orc.write_table(pa.table(X), str(path)),
    "Stata": X.to_stata,
    "SQLite": in_database,
    "web page": of_bytes(b"<!DOCTYPE html>\n<html>Sign in</html>"),
    "Git LFS": of_bytes(b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n"),
    "ARFF": of_bytes(b"% comment\n@RELATION rows\n@ATTRIBUTE price REAL\n"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_files_are_called_by_their_names(name, tmp_path):
    FOREIGN[name](tmp_path / "file")
    for read in (predicted, ap.Forest.load, ap.load):
        with pytest.raises(ValueError, match=f"this is [^;]*{name}"):
            read(tmp_path / "file")


@pytest.mark.parametrize("codec", ["zlib", "gzip", "bz2", "lzma", "xz"])
@pytest.mark.parametrize("level", [1, 3, 9])
def test_a_compressed_pickle_is_said_to_be_one(codec, level):
    content = io.BytesIO()
    joblib.dump(MODEL, content, compress=(codec, level))
    with pytest.raises(ValueError, match=r"compressed with .*pickle"):
        ap.Forest.load(content.getvalue())


@pytest.mark.parametrize(
    "options", [{}, {"orient": "records"}, {"orient": "split"}, {"orient": "records", "indent": 2}]
)
def test_a_json_document_is_refused_with_the_way_to_json_lines(options, tmp_path):
    X.to_json(tmp_path / "rows", **options)
    with pytest.raises(ValueError, match="JSON Lines"):
        predicted(tmp_path / "rows")


def test_json_lines_may_hold_what_python_writes_and_faults_are_placed(tmp_path):
    rows = [{"price": float("nan"), "size": 1, "tags": [1]}, {"size": "2", "price": float("-inf")}]
    (tmp_path / "rows").write_text("\ufeff" + "\r\n\r\n".join(map(json.dumps, rows)), encoding="utf-16-le")
    expected = EXPLAINER([[np.nan, 1], [-np.inf, 2]]).predictions
    assert_close(predicted(tmp_path / "rows"), expected, 1e-12)
    for line, message in (
        ('{"price": [1]}', 'line 2: column "price"'),
        ('{"price": 1', "line 2: this is not one whole"),
    ):
        (tmp_path / "rows").write_text('{"price": 1, "size": 2}\n' + line)
        with pytest.raises(ValueError, match=message):
            predicted(tmp_path / "rows")


@pytest.mark.parametrize(
    "write", [X.to_feather, X.to_parquet, lambda path: path.write_bytes(pa.compress(CSV, "zstd"))]
)
def test_a_file_that_is_cut_short_is_refused_without_noise(write, tmp_path, capfd):
    write(tmp_path / "whole")
    content = (tmp_path / "whole").read_bytes()
    for length in range(20, len(content), len(content) // 15):
        (tmp_path / "rows").write_bytes(content[:length])
        with pytest.raises(ValueError, match="cut short"):
            predicted(tmp_path / "rows")
    assert capfd.readouterr().err == ""


PRICES = {
    "dollars": (lambda price: f"{'-' * (price < 0)}${abs(price):,.2f}", ","),
    "accounts": (lambda price: f"(£{-price:,.2f})" if price < 0 else f"£{price:,.2f}", ","),
    "euros": (lambda price: f"{price:,.2f} €".translate(str.maketrans(",.", ".,")), ";"),
}


@pytest.mark.parametrize("style", PRICES)
def test_prices_are_read_as_numbers_with_a_warning(style, tmp_path):
    spell, delimiter = PRICES[style]
    X.assign(price=X.price.map(spell)).to_csv(
        tmp_path / "rows", sep=delimiter, decimal=".,"[delimiter == ";"], index=False
    )
    with pytest.warns(UserWarning, match="prices are read|separated|decimal comma"):
        assert_close(predicted(tmp_path / "rows"), MODEL.predict(X), 1e-12)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("12%", "percentage, which the model may know as 12 or as 0.12"),
        ("2024-03-01", "a date"),
        ("1 Mar 2024", "a date"),
        ("€3", "one currency"),
    ],
)
def test_other_quantities_are_refused_by_column_and_cause(cell, cause, tmp_path):
    (tmp_path / "rows").write_text(f"price,size\n$1,2\n{cell},2\n")
    with pytest.raises(ValueError, match=f'line 3, column 1 \\("price"\\): .*{cause}'):
        predicted(tmp_path / "rows")


def test_a_guess_can_be_overruled_from_python(tmp_path):
    (tmp_path / "rows").write_text("price;size\n1,234;gone\n")
    with pytest.raises(ValueError, match=r'reading\["decimal"\]'):
        predicted(tmp_path / "rows")
    answer = predicted(tmp_path / "rows", decimal=".", delimiter=";", na="gone")
    assert_close(answer, EXPLAINER([[1234, np.nan]]).predictions, 1e-12)
    with pytest.raises(TypeError, match="delimiter"):
        predicted(tmp_path / "rows", delimeter=";")


def test_a_folder_must_be_one_plain_table(tmp_path):
    X.to_csv(tmp_path / "part-0", index=False)
    X.iloc[:, ::-1].to_csv(tmp_path / "part-1", index=False)
    with pytest.raises(ValueError, match="part-1: its first line"):
        predicted(tmp_path)
    X.to_parquet(tmp_path / "part-0")
    with pytest.raises(ValueError, match="part-1: this is no Parquet"):
        predicted(tmp_path)
    (tmp_path / "part-1").unlink()
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / f"{0:020}.json").write_text('{"add":{"path":"part-0"}}\n')
    assert len(predicted(tmp_path)) == len(X)
    (tmp_path / "_delta_log" / f"{1:020}.json").write_text('{"remove":{"path":"part-0"}}\n')
    with pytest.raises(ValueError, match="Delta Lake"):
        predicted(tmp_path)
