"""Batches of any size give what one whole table gives."""

import gzip
import io
import pickle

import numpy as np
import pandas as pd
import polars
import pytest
import scipy.sparse
import zoo
from conftest import ROOT
from oracle import assert_close
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import apportion as ap

MODEL = zoo.xgboost(zoo.xgb.XGBClassifier, zoo.FRAME, zoo.CLASSES).model
EXPLAINER = ap.TreeExplainer(MODEL)
WHOLE = EXPLAINER(zoo.FRAME)
KEYED = zoo.TEXTS.assign(key=np.arange(600) + 2**60)


@pytest.fixture
def files(tmp_path):
    MODEL.save_model(tmp_path / "model.json")
    KEYED.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "parts/deeper").mkdir(parents=True)
    (tmp_path / "parts/_SUCCESS").touch()
    for name, part in {"part.2": KEYED[:250], "part.3": KEYED[:0], "part.10": KEYED.iloc[250:, ::-1]}.items():
        part.to_parquet(tmp_path / f"parts/{name}.parquet")


@pytest.mark.parametrize("source", ["rows.csv", "parts"])
@pytest.mark.slow
def test_the_command_streams_to_every_destination(source, files, command, tmp_path):
    def run(*options):
        return command("explain", "model.json", source, "--id", "key", "--batch-rows", 70, *options).stdout

    run("-o", "out.parquet")
    assert_close(ap.load(tmp_path / "out.parquet").values, WHOLE.values, 1e-12)
    table = pd.read_csv(io.StringIO(run("-o", "-")))
    assert (table.row.tolist(), table.key.tolist()) == (
        np.arange(600).repeat(3).tolist(),
        KEYED.key.repeat(3).tolist(),
    )
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(run("--top", 2)), dtype={"output": str}).drop(columns="key"),
        WHOLE.top(2).to_frame().reset_index(drop=True),
    )
    assert run() == command("explain", "model.json", source).stdout
    run("-o", "report.html")
    assert "600 rows" in (tmp_path / "report.html").read_text()


def test_a_late_fault_leaves_no_file(files, command, tmp_path):
    with (tmp_path / "rows.csv").open("a") as file:
        file.write("oops,red,1,1,30,1\n")
    (tmp_path / "parts/part.11.parquet").write_text("PAR1 cut short")
    for source, place in (("rows.csv", "line 602"), ("parts", "part.11")):
        assert (
            place
            in command(
                "explain", "model.json", source, "--batch-rows", 70, "-o", "out.parquet", code=2
            ).stderr
        )
        assert not (tmp_path / "out.parquet").exists()


def test_a_long_file_keeps_its_quotes_lines_and_late_guesses(tmp_path):
    explainer = ap.TreeExplainer(ap.trees.train(pd.DataFrame({"a": zoo.Y}), zoo.Y, trees=3))
    key = "x" * 990 + "\r\n;"
    text = "a;key\r\n" + f'1;"{key}"\r\n' * 18_000 + "0,5;Zürich für Österreich\r\n"
    (tmp_path / "long.csv.gz").write_bytes(gzip.compress(text.encode("cp1252"), 1))
    with pytest.warns(UserWarning, match="separated|windows-1252|decimal"):
        parts = list(explainer.batches(tmp_path / "long.csv.gz", keys="key", rows=5000))
    assert [len(e) for e in parts] == [5000, 5000, 5000, 3001]
    assert {label for e in parts for label in e._keys.column(0).labels} == {key, "Zürich für Österreich"}
    assert parts[-1].data[-1, 0] == 0.5
    (tmp_path / "long.csv").write_bytes(text.encode() + b"bad;k")
    with pytest.raises(ValueError, match="line 36003"), pytest.warns(UserWarning, match="separated"):
        list(explainer.batches(tmp_path / "long.csv", keys="key", rows=5000))


def test_top_is_the_sorted_values():
    top, order = (
        EXPLAINER.top(zoo.FRAME, 3, rows=77),
        np.argsort(-np.abs(WHOLE.values), axis=1, kind="stable")[:, :3],
    )
    np.testing.assert_array_equal(top.features, order)
    assert_close(top.values, np.take_along_axis(WHOLE.values, order, axis=1), 1e-12)
    assert_close(
        top.values.sum(axis=1) + top.rest + top.base_values,
        MODEL.predict(zoo.FRAME, output_margin=True),
        1e-5,
    )
    assert WHOLE[:, :, 0].top(99).names.shape == (600, 5)


def test_sparse_rows_give_sparse_values():
    X = scipy.sparse.random_array((300, 2000), density=0.02, rng=0)
    explainer = ap.TreeExplainer(zoo.xgb.XGBRegressor(n_estimators=3).fit(X.tocsr(), zoo.Y[:300]))
    found = explainer.sparse_values(X, rows=64)
    assert found.nnz < 300 * 200
    assert_close(found.toarray(), explainer(X).values, 1e-12)


def test_summaries_merge_into_that_of_the_whole(files, tmp_path):
    whole = EXPLAINER.summarize(zoo.FRAME)
    parts = EXPLAINER.summarize(zoo.FRAME[400:], rows=33) + EXPLAINER.summarize(
        iter([zoo.FRAME[:100], zoo.FRAME[100:400]])
    )
    stored = pickle.loads((ROOT / "tests/fixtures/summary-1.pickle").read_bytes())
    for summary in (
        whole,
        pickle.loads(pickle.dumps(parts)),
        EXPLAINER.summarize(tmp_path / "parts", keys="key"),
    ):
        assert (summary.rows, len(summary.sample)) == (600, 600)
        assert_close(summary.importance(), WHOLE.importance(), 1e-12)
        pd.testing.assert_frame_equal(summary.dependence("age"), whole.dependence("age"))
        by_colour = pd.Series(WHOLE.values[:, 1, 2]).groupby(zoo.TEXTS.colour).mean()
        assert_close(summary.dependence("colour").value_2, by_colour.to_numpy(), 1e-12)
    assert (stored.rows, stored.dependence("radius").rows.sum()) == (30, 30)
    with pytest.raises(ValueError, match="same features"):
        whole + stored


def test_a_summary_covers_all_rows_with_few_bins_and_an_even_sample(tmp_path):
    X = np.c_[np.arange(40_000), np.random.default_rng(0).standard_cauchy(40_000)]
    explainer = ap.ModelExplainer(LinearRegression().fit(X, X[:, 0]), X[:10])
    summary, backward = explainer.summarize(X, rows=3000), explainer.summarize(X[::-1], rows=7000)
    assert np.histogram(summary.sample.data[:, 0], 5)[0].min() > 900
    for feature in range(2):
        bins = summary.dependence(feature)
        assert 32 <= len(bins) <= 64
        assert bins.rows.tolist() == backward.dependence(feature).rows.tolist()
    assert "of 40,000 rows" in ap.plot.beeswarm(summary).get_xlabel()
    summary.report(tmp_path / "report.html")
    assert "Importance covers all 40,000 rows" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("words", [("01", "02"), ("None", "Some"), ("1", "x")])
@pytest.mark.parametrize("is_exact", [True, False])
def test_a_pipelines_text_stays_text_in_a_csv_file(words, is_exact, tmp_path):
    X = pd.DataFrame({"n": np.arange(100.0) % 7, "c": list(words) * 50, "d": ["u", "u", "v", np.nan] * 25})
    texts = make_pipeline(SimpleImputer(strategy="most_frequent"), OneHotEncoder(handle_unknown="ignore"))
    steps = make_column_transformer((texts, ["d", "c"]), remainder="passthrough")
    model = make_pipeline(steps, DecisionTreeRegressor()).fit(X, np.arange(100) % 4 + X.n)
    X.iloc[:8, ::-1].to_csv(tmp_path / "rows.csv", index=False)
    # The background lacks the first word, so only the encoder knows it.
    explainer = ap.TreeExplainer(model) if is_exact else ap.ModelExplainer(model, X[1::2])
    assert_close(explainer.top(tmp_path / "rows.csv", 1, rows=3).predictions, model.predict(X[:8]), 1e-12)


def test_reason_codes_say_whose_they_are(tmp_path):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), range(10, 19), ["a", "b", "c"])
    explainer = ap.TreeExplainer(DecisionTreeClassifier().fit(X, np.arange(9) % 3))
    found = explainer.top(X, 2, rows=4).to_frame()
    assert (list(found.index), list(found.row)) == (list(X.index.repeat(3)), list(np.arange(9).repeat(3)))
    assert isinstance(explainer.top(polars.from_pandas(X), 2).to_frame(), polars.DataFrame)
    X.assign(key=list("rstuvwxyz")).to_parquet(tmp_path / "rows.parquet")
    keyed = explainer.top(tmp_path / "rows.parquet", 2, rows=4, keys=["key"]).to_frame()
    assert (list(keyed.key[::3]), list(keyed.value_1)) == (list("rstuvwxyz"), list(found.value_1))
    with pytest.raises(TypeError, match="collect"):
        explainer.top(polars.from_pandas(X).lazy(), 2)


@pytest.mark.parametrize("columns", [["place"], ["year", "code"], ["place", "year", "code", "size"]])
def test_the_names_of_subfolders_give_columns(columns, tmp_path):
    rng = np.random.default_rng(0)
    texts = {"place": ["São Paulo", "a/b=c 5%"], "code": ["007", "7"]}
    X = pd.DataFrame({name: pd.Categorical(rng.choice(own, 200)) for name, own in texts.items()})
    X = X.assign(year=rng.integers(2023, 2025, 200), size=rng.choice([0.5, 2], 200))
    y = X.place.cat.codes + 2 * X.code.cat.codes + 4 * X.year + 8 * X["size"]
    model = HistGradientBoostingRegressor(max_iter=5).fit(X, y)
    X.assign(key=range(200)).to_parquet(tmp_path / "table", partition_cols=columns)
    found = ap.TreeExplainer(model).top(tmp_path / "table", 1, keys=["key"])
    np.testing.assert_allclose(found.predictions, model.predict(X)[found.keys["key"].astype(int)])
