"""The same rows give one answer by every route. Spark's is in test_spark.py."""

import datetime
import decimal
import json
import unicodedata
import uuid

import catboost
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import routes
import xgboost
from oracle import assert_close
from routes import by_batches, by_cluster, by_dask
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import apportion as ap

NUMBERS = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=["a", "b", "c"])
TARGET = 3 * NUMBERS.a + NUMBERS.b
NAMED = DecisionTreeRegressor(max_depth=4, random_state=0).fit(NUMBERS, TARGET)
NAMELESS = DecisionTreeRegressor(max_depth=4, random_state=0).fit(NUMBERS.to_numpy(), TARGET)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("library", routes.LIBRARIES)
def test_every_route_gives_one_answer(library, seed, tmp_path):
    explainer, X, predictions = routes.case(library, seed)
    expected = by_batches(explainer(), X)
    # XGBoost adds in single precision.
    assert_close(expected[:, -1], predictions, 1e-5 if library == "xgboost" else 1e-9)
    answers = {"Dask": by_dask(explainer(), X)}
    if "pipeline" not in library:
        # A pipeline is given these frames as they are, so its answer is its own for them.
        # scikit-learn itself misreads the nulls of Arrow's dictionaries.
        answers["Arrow"] = by_batches(explainer(check=library != "histogram boosting"), routes.as_arrow(X))
        answers["polars"] = by_batches(explainer(), pl.from_arrow(routes.as_plain_arrow(X)))
    for name, write in routes.FILES.items():
        write(X, tmp_path / name)
        answers[name] = by_batches(explainer(), tmp_path / name)
    assert [name for name, answer in answers.items() if not np.allclose(answer, expected, 0, 1e-9)] == []


@pytest.mark.parametrize("library", ["xgboost", "ordered lightgbm", "catboost", "histogram boosting"])
def test_the_command_gives_that_answer(library, command, tmp_path):
    explainer, X, _ = routes.case(library, 0)
    explainer().forest.save(tmp_path / "model")
    for name in ("CSV", "Feather"):
        routes.FILES[name](X, tmp_path / name)
        command("explain", "model", name, "--batch-rows", 25, "-o", "values.parquet")
        assert_close(ap.load(tmp_path / "values.parquet").values, explainer()(X).values, 1e-12)


def test_a_file_is_forgiven_its_spelling_only_with_a_warning(tmp_path):
    X = pd.DataFrame({"kind": ["café", "thé", "eau", "jus"] * 15, "size": NUMBERS.a})
    y = np.arange(60) % 4
    options = {"iterations": 8, "verbose": 0, "allow_writing_files": False, "cat_features": ["kind"]}
    encoder = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["kind"]), remainder="passthrough"
    )
    X.assign(kind=[" " + unicodedata.normalize("NFD", kind) for kind in X.kind]).to_csv(
        tmp_path / "rows", index=False
    )
    for model in (
        catboost.CatBoostRegressor(**options).fit(X, y),
        make_pipeline(encoder, DecisionTreeRegressor()).fit(X, y),
        ap.trees.train(X, y, task="regression", min_rows=1, trees=5),
    ):
        explainer = ap.TreeExplainer(model)
        with pytest.warns(UserWarning, match="matched .* despite"):
            assert_close(by_batches(explainer, tmp_path / "rows")[:, -1], model.predict(X), 1e-9)
        strict = by_batches(explainer, tmp_path / "rows", reading={"exact_names": True})
        assert_close(strict[:, -1], model.predict(pd.read_csv(tmp_path / "rows")), 1e-9)


@pytest.mark.parametrize("route", ["frame", "polars", "Dask", *routes.FILES])
def test_column_names_match_in_either_unicode_form(route, tmp_path):
    X = NUMBERS.rename(columns={"a": "durée"})
    rows = X.rename(columns=lambda name: unicodedata.normalize("NFD", name)).assign(key=range(60))
    pipeline = make_pipeline(StandardScaler(), DecisionTreeRegressor()).fit(X, TARGET)
    source = {"frame": rows, "polars": pl.from_pandas(rows), "Dask": rows}.get(route, tmp_path / "rows")
    routes.FILES.get(route, lambda *_: None)(rows, source)
    for model in (DecisionTreeRegressor().fit(X, TARGET), pipeline, Ridge().fit(X, TARGET)):
        explainer = (ap.ModelExplainer if isinstance(model, Ridge) else ap.TreeExplainer)(model, X[:3])
        answer = by_dask(explainer, source) if route == "Dask" else by_batches(explainer, source)
        assert_close(answer[:, -1], model.predict(X), 1e-9)


@pytest.mark.parametrize("explainer", [ap.TreeExplainer, ap.ModelExplainer])
@pytest.mark.parametrize("scaled", [False, True])
def test_a_model_without_names_goes_by_its_backgrounds(explainer, scaled, tmp_path):
    model = make_pipeline(*[StandardScaler()] * scaled, DecisionTreeRegressor(max_depth=4)).fit(
        NUMBERS.to_numpy(), TARGET
    )
    explainer = explainer(model, NUMBERS[:5])
    expected = by_batches(explainer, NUMBERS)
    rows = NUMBERS[["c", "a", "b"]].assign(key=range(60))
    rows.to_csv(tmp_path / "rows", index=False)
    for answer in (
        by_batches(explainer, rows),
        by_batches(explainer, tmp_path / "rows"),
        by_dask(explainer, rows),
    ):
        assert_close(answer, expected, 1e-9)
    renamed = rows.rename(columns={"b": "B2"})
    renamed.to_parquet(tmp_path / "renamed")
    for attempt in (
        lambda: explainer(renamed.drop(columns="key")),
        lambda: by_batches(explainer, tmp_path / "renamed", keys=["key"]),
        lambda: by_dask(explainer, renamed),
    ):
        with pytest.raises(ValueError, match=r"another place|lacks"):
            attempt()


def test_the_command_goes_by_the_backgrounds_names_too(command, tmp_path):
    ap.Forest.load(NAMELESS).save(tmp_path / "model")
    NUMBERS[:5].to_csv(tmp_path / "background.csv", index=False)
    NUMBERS[["c", "a", "b"]].to_csv(tmp_path / "rows.csv", index=False)
    command("explain", "model", "rows.csv", "--background", "background.csv", "-o", "values.parquet")
    assert_close(
        ap.load(tmp_path / "values.parquet").predictions, NAMELESS.predict(NUMBERS.to_numpy()), 1e-12
    )


@pytest.mark.parametrize("index", [None, "id"])
def test_a_saved_index_is_no_feature(index, tmp_path):
    frame = NUMBERS.set_axis(pd.Index(np.arange(60) * 7, name=index))
    frame.to_parquet(tmp_path / "pandas")
    dd.from_pandas(frame, npartitions=2).to_parquet(
        tmp_path / "dask", compute_kwargs={"scheduler": "synchronous"}
    )
    explainer = ap.TreeExplainer(NAMELESS)
    for name in ("pandas", "dask"):
        assert_close(by_batches(explainer, tmp_path / name), by_batches(explainer, NUMBERS), 1e-12)


def test_a_dask_index_is_a_key():
    X = NUMBERS.set_axis(pd.Index([f"k{row:02}" for row in range(60)], name="id"))
    frame = dd.from_pandas(X, npartitions=3)
    explainer = ap.TreeExplainer(NAMED)
    for keys in (["id"], ()):
        sample = ap.distributed.summarize(explainer, frame, keys=keys).sample
        assert_close(sample.values, explainer(X.loc[sample.keys["id"]]).values, 1e-12)
    values = ap.distributed.explain(explainer, frame, keys="id").compute()
    assert values["id"].tolist() == values.index.tolist() == X.index.tolist()


@pytest.mark.parametrize("labels", [[0, 1, 2], [30, 10, 20], ["b", "c", "a"]])
def test_an_older_xgboost_model_gets_a_frames_own_codes_or_refuses(labels, tmp_path):
    picks = np.arange(60) // 20
    X = pd.DataFrame({"kind": pd.Categorical.from_codes(picks, labels), "size": NUMBERS.a})
    model = xgboost.XGBRegressor(n_estimators=3, enable_categorical=True).fit(X, picks**2)
    saved = json.loads(bytes(model.get_booster().save_raw("json")))
    del saved["learner"]["gradient_booster"]["model"]["cats"]
    explainer = ap.TreeExplainer(json.dumps(saved).encode())
    keyed = X.assign(key=range(60))
    X.to_feather(tmp_path / "feather")
    X.to_parquet(tmp_path / "parquet")
    for answer in (by_dask(explainer, keyed), by_batches(explainer, tmp_path / "feather")):
        assert_close(answer[:, -1], model.predict(X), 1e-5)
    if labels == [0, 1, 2]:
        assert_close(by_batches(explainer, tmp_path / "parquet")[:, -1], model.predict(X), 1e-5)
    else:
        with pytest.raises(ValueError, match="only by their codes"):
            by_batches(explainer, tmp_path / "parquet")
    unnumbered = dd.from_pandas(keyed.astype({"kind": type(labels[0])}), npartitions=3).astype(
        {"kind": "category"}
    )
    with pytest.raises(ValueError, match="anew in each partition"):
        by_cluster(explainer, unnumbered)


def test_a_pipeline_gets_times_as_times(tmp_path):
    X = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=60, freq="7h"), "size": NUMBERS.a})
    hour = FunctionTransformer(lambda times: times.when.dt.hour.to_frame())
    steps = make_column_transformer((hour, ["when"]), remainder="passthrough")
    model = make_pipeline(steps, DecisionTreeRegressor(max_depth=4)).fit(X, X.when.dt.hour)
    X.assign(nested=[[1]] * 60).to_parquet(tmp_path / "rows.parquet")
    X.to_csv(tmp_path / "rows.csv", index=False)
    exact = ap.TreeExplainer(model)
    called = ap.ModelExplainer(model.predict, X[:2])
    for answer in (
        by_batches(exact, tmp_path / "rows.parquet"),
        by_dask(exact, X.assign(key=range(60))),
        by_batches(called, tmp_path / "rows.csv"),
        by_dask(called, X.assign(key=range(60))),
    ):
        assert_close(answer[:, -1], model.predict(X), 1e-12)


MOMENT = datetime.datetime(2024, 2, 29, 23, 59, 59, 123456)
KEYS = {
    "decimal": pa.array([decimal.Decimal(f"{10**30}.0{at}") for at in (0, 1, 2)], pa.decimal128(38, 2)),
    "wide decimal": pa.array([decimal.Decimal(10**60 + at) for at in (0, 1, 2)], pa.decimal256(70, 0)),
    "wide integer": pa.array([None, 2**63 - 1, 2**63 - 2]),
    "unsigned": pa.array([1, 2**64 - 1, 2**64 - 2], pa.uint64()),
    "short": pa.array([1, 2, None], pa.int16()),
    "uuid": pa.array([uuid.UUID(int=at).bytes for at in (0, 1, 2)], pa.uuid()),
    "hash": pa.array([b"\0\1", b"\xff\xfe", b"ab"], pa.binary(2)),
    "bytes": pa.array([b"\xff", b"\xfe", b"text"]),
    "zoned time": pa.array(
        [MOMENT + datetime.timedelta(microseconds=at) for at in (0, 1, 2)], pa.timestamp("us", "Europe/Paris")
    ),
    "nanoseconds": pa.array([1, 2, 3], pa.timestamp("ns")),
    "date": pa.array([datetime.date(1, 1, 1), datetime.date(9999, 12, 31), None]),
    "time of day": pa.array([datetime.time(1), datetime.time(1, 0, 0, 1), datetime.time(2)]),
    "duration": pa.array([1, 2, -3], pa.duration("ms")),
    "list": pa.array([["a", "b"], ["a,b"], []]),
    "record": pa.array([{"shop": 1, "till": "a"}, {"shop": 1, "till": None}, {"shop": 2, "till": "a"}]),
}


def test_keys_of_every_type_pass_untouched(command, tmp_path):
    keys = pa.table(KEYS)
    pq.write_table(pa.table({**NUMBERS[:3], **KEYS}), tmp_path / "rows")
    ap.Forest.load(NAMED).save(tmp_path / "model")
    flags = [part for name in KEYS for part in ("--id", name)]
    for question in (["--batch-rows", 1], ["--top", 1], ["--interactions"]):
        command("explain", "model", "rows", *flags, *question, "-o", "values.parquet")
        assert pq.read_table(tmp_path / "values.parquet", columns=list(KEYS)).to_pylist() == keys.to_pylist()
        assert len(ap.load(tmp_path / "values.parquet").to_frame()) >= 3
    assert pq.read_table(tmp_path / "values.parquet")["zoned time"].type == KEYS["zoned time"].type
    command("explain", "model", "rows", *flags, "-o", "values.csv")
    printed = pd.read_csv(tmp_path / "values.csv", dtype=str, keep_default_na=False)
    assert [name for name in KEYS if not printed[name].is_unique] == []
    assert printed.decimal[1] == f"{10**30}.01"
    for explainer in (ap.TreeExplainer(NAMED), ap.ModelExplainer(NAMED.predict, NUMBERS[:1])):
        [e] = explainer.batches(tmp_path / "rows", keys=list(KEYS))
        assert {name: cells.tolist() for name, cells in e.keys.items()} == keys.to_pydict()
    # Older versions of pandas cannot hold Arrow's UUIDs.
    keys = keys.drop_columns("uuid")
    frame = keys.to_pandas(types_mapper=pd.ArrowDtype).join(NUMBERS[:3])
    carried = ap.distributed.explain(ap.TreeExplainer(NAMED), dd.from_pandas(frame, npartitions=2)).compute()
    pd.testing.assert_frame_equal(carried[keys.column_names], frame[keys.column_names])


@pytest.mark.parametrize("write", [routes.write_csv, routes.write_json_lines])
@pytest.mark.parametrize(
    "cells", [["007", "7", "1.50"], [2**62 + 1, 2**62 + 2, 3], [str(10**25 + at) for at in (0, 1, 2)]]
)
def test_keys_in_text_keep_their_digits_for_a_pipeline_too(write, cells, tmp_path):
    write(NUMBERS[:3].assign(key=cells), tmp_path / "rows")
    model = make_pipeline(StandardScaler(), DecisionTreeRegressor()).fit(NUMBERS, TARGET)
    [e] = ap.TreeExplainer(model).batches(tmp_path / "rows", keys="key")
    assert e.keys["key"].tolist() == cells


@pytest.mark.parametrize("store_schema", [False, True])
def test_the_times_that_spark_writes_keep_their_dates(store_schema, tmp_path):
    times = [datetime.datetime(1, 1, 2), MOMENT, datetime.datetime(9999, 12, 31)]
    table = pa.table({**NUMBERS[:3], "key": times})
    pq.write_table(table, tmp_path / "rows", use_deprecated_int96_timestamps=True, store_schema=store_schema)
    [e] = ap.TreeExplainer(NAMED).batches(tmp_path / "rows", keys="key")
    assert e.keys["key"].tolist() == times


def in_two_stages():
    filled = make_column_transformer(
        (SimpleImputer(), ["size"]), remainder="passthrough", verbose_feature_names_out=False
    )
    return make_pipeline(filled.set_output(transform="pandas"), one_hot_of_kind(), Ridge())


def one_hot_of_kind():
    return make_column_transformer((routes.one_hot(), ["kind"]), remainder="passthrough")


def plain():
    return make_pipeline(one_hot_of_kind(), Ridge())


WRAPPED = {
    "vote": lambda X, y: VotingRegressor([("only", plain())]).fit(X, y),
    "stack": lambda X, y: StackingRegressor([("only", plain())], cv=2).fit(X, y),
    "scaled target": lambda X, y: TransformedTargetRegressor(plain()).fit(X, y),
    "method": lambda X, y: plain().fit(X, y).predict,
    "two stages": lambda X, y: in_two_stages().fit(X, y),
}


@pytest.mark.parametrize(
    "labels", [["a", "b", None], [True, False, np.nan], ["01", "02", "NA"], [1, 2, None]], ids=str
)
@pytest.mark.parametrize("wrapper", WRAPPED)
def test_encoders_are_found_wherever_they_lie(wrapper, labels, tmp_path):
    X = pd.DataFrame({"kind": pd.Series(labels * 20, dtype=object), "size": NUMBERS.a})
    model = WRAPPED[wrapper](X, np.arange(60) % 3)
    assert_all_routes_give(getattr(model, "predict", model)(X), ap.ModelExplainer(model, X[:1]), X, tmp_path)


def assert_all_routes_give(predictions, explainer, X, folder):
    answers = {"Dask": by_dask(explainer, X.assign(key=range(len(X))))}
    for name in ("CSV", "Parquet"):
        routes.FILES[name](X, folder / name)
        answers[name] = by_batches(explainer, folder / name)
    assert [
        name for name, answer in answers.items() if not np.allclose(answer[:, -1], predictions, 0, 1e-9)
    ] == []


@pytest.mark.parametrize(
    "cells",
    [
        pd.Series([True, False, np.nan], dtype=object),
        pd.Series([1, 2, 30], dtype=object),
        pd.Series([0.1, 0.2, 0.7], dtype=np.float32),
        pd.Series([datetime.date(2024, month, 1) for month in (1, 2, 3)]),
        pd.Series([decimal.Decimal(price) for price in ("0.10", "0.20", "7.35")]),
    ],
    ids=lambda cells: type(cells[0]).__name__,
)
def test_a_function_gets_cells_of_its_backgrounds_type(cells, tmp_path):
    def model(rows):
        return np.array(
            [
                sum(at * (cell == known) for at, known in enumerate(cells.tolist(), 1))
                for cell in rows.kind.tolist()
            ]
        )

    X = pd.DataFrame({"kind": np.tile(cells, 4), "size": NUMBERS.a[:12]})
    assert_all_routes_give(model(X), ap.ModelExplainer(model, X[:1]), X, tmp_path)


@pytest.mark.parametrize("labels", [["01", "02", "3"], ["true", "false", " x"]], ids=str)
def test_a_boosters_own_categories_count_behind_a_pipeline(labels, tmp_path):
    X = pd.DataFrame({"kind": labels * 20, "size": NUMBERS.a})
    steps = make_column_transformer((StandardScaler(), ["size"]), remainder="passthrough")
    last = catboost.CatBoostRegressor(8, cat_features=[1], verbose=0, allow_writing_files=False)
    model = make_pipeline(steps, last).fit(X, np.arange(60) % 3)
    assert_all_routes_give(last.predict(steps.transform(X)), ap.TreeExplainer(model), X, tmp_path)


def test_flags_in_the_names_of_folders_are_flags(tmp_path):
    X = pd.DataFrame({"size": NUMBERS.a, "kind": np.arange(60) >= 30})
    y = X["size"] + 5 * X.kind
    X.assign(key=range(60)).to_parquet(tmp_path, partition_cols=["kind"])
    for model in (
        make_pipeline(one_hot_of_kind(), DecisionTreeRegressor()),
        make_pipeline(StandardScaler(), DecisionTreeRegressor()),
        catboost.CatBoostRegressor(8, cat_features=["kind"], verbose=0, allow_writing_files=False),
        DecisionTreeRegressor(),
    ):
        explainer = ap.TreeExplainer(model.fit(X, y))
        for answer in (by_batches(explainer, tmp_path), by_cluster(explainer, dd.read_parquet(tmp_path))):
            assert_close(answer[:, -1], model.predict(X), 1e-9)


def test_integers_with_gaps_come_back_from_parquet_as_pandas_had_them(tmp_path):
    X = pd.DataFrame({"kind": pd.array([1, 2, None] * 20), "size": NUMBERS.a})
    spelled = FunctionTransformer(lambda cells: cells.astype(object).map(str), feature_names_out="one-to-one")
    steps = make_column_transformer((make_pipeline(spelled, routes.one_hot()), ["kind"]))
    model = make_pipeline(steps, DecisionTreeRegressor()).fit(X, np.arange(60) % 3)
    X.to_parquet(tmp_path / "rows")
    assert_close(by_batches(ap.TreeExplainer(model), tmp_path / "rows")[:, -1], model.predict(X), 1e-12)
