"""Random tables of every type of column, a model of each library on them, and every way to bring those rows to an explainer."""

import json
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import catboost
import dask.dataframe as dd
import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import xgboost
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

import apportion as ap

ROWS = 90
ACCENTED = [unicodedata.normalize(form, "café") for form in ("NFC", "NFD")]
LABELS = {
    "words": ["red", "Red", 'a, "b"', "two\nlines", "NA"],
    "padded": [" own", "own", " state ", "rent "],
    "accents": [*ACCENTED, "naïve", "東京"],
    "digits": ["007", "7", "1.50", "1.5", "1e3"],
    "flag words": ["true", "false"],
    "integers": [30, -1, 10, 0, 7],
    "wide integers": [2**53 + 1, 2**53 + 2, 2**53 + 3, -(2**63) + 1],
    "flags": [True, False],
}


class Case(NamedTuple):
    """`predictions` are the library's own. `X` has a column `key` besides the features."""

    #: Makes one, so that each route can be the first call, which is checked against the library.
    explainer: Callable
    X: pd.DataFrame
    predictions: np.ndarray


def numbers(rng, with_gaps):
    X = pd.DataFrame(
        {
            "durée totale": rng.normal(size=ROWS).round(2),
            "single": (rng.integers(-9, 9, ROWS) / 4).astype(np.float32),
            "count": rng.integers(-3, 400, ROWS).astype(rng.choice(["int16", "int64"])),
            "is_new": rng.random(ROWS) < 0.5,
        }
    )
    y = X.iloc[:, 0] + X.single + X["count"] / 200 + X.is_new
    if with_gaps:
        X.iloc[:, :2] = X.iloc[:, :2].mask(rng.random((ROWS, 2)) < 0.15)
    return X, y


def table(rng, kinds, gap, dtype, *, numeric_gaps=True):
    """Numbers, and three columns of categories in random places, each of whose labels has its own level. `gap` may be "none"."""
    X, y = numbers(rng, numeric_gaps)
    for kind in rng.choice(kinds, 3, replace=False):
        labels = LABELS[kind] + [gap] * (gap != "none")
        picks = rng.integers(len(labels), size=ROWS)
        cells = pd.Series([labels[pick] for pick in picks], dtype=object)
        X.insert(rng.integers(X.shape[1] + 1), str(kind), dtype(cells, LABELS[kind]))
        y = y + rng.permutation(len(labels))[picks]
    return X, y


def as_category(cells, labels):
    return cells.astype(pd.CategoricalDtype(labels))


def as_found(cells, labels):
    return cells if cells.hasnans or isinstance(labels[0], str) else cells.infer_objects()


def without(*kinds):
    return [kind for kind in LABELS if kind not in kinds]


def encoding(X, *steps):
    categories = [name for name in X if name in LABELS]
    parts = [(make_pipeline(*(step() for step in steps)), [name]) for name in categories]
    return make_column_transformer(
        *parts, remainder=make_pipeline(SimpleImputer(), StandardScaler()), sparse_threshold=0
    )


def one_hot():
    return OneHotEncoder(handle_unknown="ignore", sparse_output=False)


def of_xgboost(rng):
    X, y = table(rng, without("flags", "accents"), None, as_category)
    return xgboost.XGBRegressor(n_estimators=6, max_depth=4, enable_categorical=True, n_jobs=1).fit(X, y), X


def of_lightgbm(rng, dtype=as_category, kinds=LABELS):
    X, y = table(rng, list(kinds), None, dtype)
    options = {"min_child_samples": 3, "min_data_per_group": 1, "cat_smooth": 0, "n_jobs": 1, "verbose": -1}
    return lightgbm.LGBMRegressor(n_estimators=6, **options).fit(X, y), X


def of_ordered_lightgbm(rng):
    """Beside a plain column of flags, nothing but a frame's types could tell which is the ordered one."""
    return of_lightgbm(
        rng, lambda cells, labels: cells.astype(pd.CategoricalDtype(labels, ordered=True)), without("flags")
    )


def of_catboost(rng):
    X, y = table(rng, list(LABELS), "none", as_found)
    options = {
        "iterations": 8,
        "depth": 3,
        "learning_rate": 0.5,
        "verbose": 0,
        "thread_count": 1,
        "allow_writing_files": False,
    }
    return catboost.CatBoostRegressor(cat_features=[name for name in X if name in LABELS], **options).fit(
        X, y
    ), X


def of_histogram_boosting(rng):
    X, y = table(rng, without("wide integers"), None, as_category)
    return HistGradientBoostingRegressor(max_iter=6, min_samples_leaf=3).fit(X, y), X


def of_pipeline(rng, last=None):
    gap = [None, np.nan, "none"][rng.integers(3)]
    X, y = table(rng, list(LABELS), gap, as_found)
    return make_pipeline(
        encoding(X, one_hot), last or DecisionTreeRegressor(max_depth=7, random_state=0)
    ).fit(X, y), X


def of_imputing_pipeline(rng):
    gap = [None, np.nan][rng.integers(2)]
    X, y = table(rng, without("flags", "integers", "wide integers"), gap, as_found)
    marker = [gap, np.nan][rng.integers(2)]
    steps = (
        lambda: SimpleImputer(missing_values=marker, strategy="constant", fill_value="?"),
        OrdinalEncoder,
    )
    return make_pipeline(encoding(X, *steps), DecisionTreeRegressor(max_depth=7, random_state=0)).fit(X, y), X


TREES = {
    "xgboost": of_xgboost,
    "lightgbm": of_lightgbm,
    "ordered lightgbm": of_ordered_lightgbm,
    "catboost": of_catboost,
    "histogram boosting": of_histogram_boosting,
    "pipeline": of_pipeline,
    "imputing pipeline": of_imputing_pipeline,
}
CALLED = {
    "linear pipeline": lambda rng: of_pipeline(rng, Ridge()),
    "called pipeline": lambda rng: of_pipeline(rng, SVR()),
}
LIBRARIES = [*TREES, *CALLED]


def case(library, seed):
    rng = np.random.default_rng([seed, LIBRARIES.index(library)])
    model, X = (TREES | CALLED)[library](rng)
    # One background row shows few of the categories, and may show no gap.
    explainer = (
        partial(ap.TreeExplainer, model)
        if library in TREES
        else partial(ap.ModelExplainer, model, X[:1], threads=1)
    )
    keyed = X.assign(key=np.arange(ROWS))
    return Case(explainer, keyed.iloc[:, rng.permutation(keyed.shape[1])], model.predict(X))


def as_arrow(X):
    return pa.Table.from_pandas(X, preserve_index=False)


def as_plain_arrow(X):
    """Without dictionaries, as Spark has its columns."""
    columns = as_arrow(X).columns
    return pa.table([cells.cast(getattr(cells.type, "value_type", cells.type)) for cells in columns], list(X))


def as_csv(X, **options):
    """Left to itself, pandas rounds whole categories to doubles where there is a gap."""
    return (
        X.astype(dict.fromkeys(X.select_dtypes("category"), object)).to_csv(index=False, **options).encode()
    )


def write_csv(X, path):
    path.write_bytes(as_csv(X))


def write_zstandard(X, path):
    path.write_bytes(pa.compress(as_csv(X, sep=";"), "zstd", asbytes=True))


def write_json_lines(X, path):
    """Without the keys of nulls, as Spark writes it."""
    rows = ({name: cell for name, cell in row.items() if cell is not None} for row in as_arrow(X).to_pylist())
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))


def write_arrow_stream(X, path):
    with pa.ipc.new_stream(str(path), as_arrow(X).schema) as stream:
        stream.write_table(as_arrow(X), max_chunksize=40)


def write_polars_feather(X, path):
    """Older versions of polars misalign their newer kind of text."""
    level = pl.CompatLevel.oldest() if pl.__version__.startswith("1.") else None
    pl.from_arrow(as_plain_arrow(X)).write_ipc(path, compression="zstd", compat_level=level)


def write_folder(write):
    def write_parts(X, path):
        path.mkdir()
        (path / "_SUCCESS").touch()
        for part, rows in zip((1, 2, 10), (X[:1], X[1:50], X[50:]), strict=True):
            write(rows, path / f"part-{part}")

    return write_parts


def write_untyped_parquet(X, path):
    """Each file's types are those of its own cells, so a column of gaps has none."""
    pq.write_table(
        pa.table({name: cells.to_pylist() for name, cells in zip(X, as_arrow(X).columns, strict=True)}), path
    )


FILES = {
    "CSV": write_csv,
    "Zstandard": write_zstandard,
    "CSV folder": write_folder(write_csv),
    "JSON Lines": write_json_lines,
    "Parquet": lambda X, path: X.to_parquet(path),
    "polars Parquet": lambda X, path: pl.from_arrow(as_plain_arrow(X)).write_parquet(path),
    "Parquet folder": write_folder(write_untyped_parquet),
    "Feather": lambda X, path: X.to_feather(path),
    "polars Feather": write_polars_feather,
    "Arrow stream": write_arrow_stream,
}


def by_batches(explainer, source, **options):
    """Values and predictions side by side."""
    batches = explainer.batches(source, rows=25, threads=1, **options)
    return np.vstack([np.c_[e.values, e.predictions] for e in batches])


def by_cluster(explainer, frame):
    result = ap.distributed.explain(explainer, frame, keys=["key"])
    table = (
        result.compute(scheduler="synchronous")
        if isinstance(result, dd.DataFrame)
        else result.toArrow().to_pandas()
    )
    return table.sort_values("key").loc[:, :"prediction"].drop(columns=["key", "base_value"]).to_numpy()


def by_dask(explainer, X):
    return by_cluster(explainer, dd.from_pandas(X, npartitions=3))
