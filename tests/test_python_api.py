"""Tables in, results out, and what happens to bad input."""

import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import zoo
from oracle import assert_close
from sklearn import ensemble, linear_model

import apportion as ap

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def model():
    return zoo.case("lightgbm").model


@pytest.mark.parametrize(
    "expected", sorted((FIXTURES / "models").glob("*.expected")), ids=lambda path: path.stem
)
def test_files_of_older_versions_predict_as_they_did(expected):
    saved = json.loads(expected.read_text())
    X = np.array(saved["rows"], dtype=float)
    found = ap.explain(expected.with_suffix(""), X, X)
    assert_close(found.predictions.reshape(len(found), -1), saved["raw"], zoo.SINGLE)


def test_pickles_of_format_one_still_load():
    explainer, explanation = pickle.loads((FIXTURES / "explainer-1.pickle").read_bytes())
    assert_close(explainer(np.eye(3)).values, explanation.values, 1e-12)
    assert explanation.feature_names == ["pair", "x2"]


LAYOUTS = {
    "single": lambda X: X.astype(np.float32),
    "integers": lambda X: X.astype(np.int16),
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=1)[:, ::2],
    "big-endian": lambda X: X.astype(">f8"),
    "objects": lambda X: X.astype(object),
    "lists": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "polars": pl.DataFrame,
    "arrow": lambda X: pa.table(dict(zip("abcde", X.T, strict=True))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_values(model, layout):
    X = zoo.NUMBERS[:90].round()
    np.testing.assert_array_equal(ap.explain(model, LAYOUTS[layout](X)).values, ap.explain(model, X).values)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_frames_with_categories_come_back_in_kind(convert):
    model, X = zoo.case("lightgbm categories").model, zoo.FRAME[:40].astype({"size": int})
    found = ap.explain(model, convert(X.assign(size=X["size"].astype(str))))
    np.testing.assert_array_equal(found.values, ap.explain(model, zoo.FRAME[:40]).values)
    assert type(found.to_frame()) is type(convert(X))
    assert list(found.data[:, 1]) == list(X["colour"])


def test_an_explanation_slices_by_position_and_name():
    found = ap.explain(zoo.case("lightgbm multiclass").model, zoo.FRAME[10:30])
    assert found.shape == (20, 5, 3)
    np.testing.assert_array_equal(found[2:5, "colour", "mid"].values, found.values[2:5, 1, 2])
    np.testing.assert_array_equal(found[3].base_values, found.base_values[3])
    assert_close(found.importance(), np.abs(found.values).mean(axis=0), 1e-14)
    assert list(found[..., "low"].to_frame().index) == list(range(10, 30))
    assert found.to_frame().shape == (60, 7)
    assert found.to_shap().values.shape == (20, 5, 3)
    assert "net income" in repr(found)
    assert found.stderr is None
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found[:4])).values, found.values[:4])
    with pytest.raises(KeyError, match="no feature is named"):
        found[:, "color"]


def test_shaps_spellings_give_shaps_numbers():
    import shap

    case = zoo.case("random forest binary")
    # shap misroutes rows that lie on a threshold.
    X = case.X[:8] + 0.01
    ours, theirs = ap.TreeExplainer(case.model), shap.TreeExplainer(case.model)
    assert_close(ours.expected_value, theirs.expected_value, 1e-12)
    assert_close(ours.shap_values(X[0]), theirs.shap_values(X[0]), 1e-12)
    assert_close(ours.shap_interaction_values(X), theirs.shap_interaction_values(X), 1e-12)
    options = {"data": case.X[:50] + 0.01, "feature_perturbation": "interventional"}
    ours, theirs = ap.TreeExplainer(case.model, **options), shap.TreeExplainer(case.model, **options)
    assert_close(ours.shap_values(X), theirs.shap_values(X), 1e-6)


def test_strongest_pairs_summarise_the_matrix(model):
    explainer, X = ap.TreeExplainer(model), zoo.GAPPY
    sizes = explainer.interactions(X).importance()
    pairs = explainer.strongest_pairs(X, top=3)
    assert_close([pair.strength for pair in pairs], np.sort(sizes[np.triu_indices(5, 1)])[::-1][:3], 1e-12)
    assert pairs[0].strength == pytest.approx(sizes[int(pairs[0].first[1]), int(pairs[0].second[1])])


def test_questions_agree_with_each_other(model):
    explainer, X = ap.TreeExplainer(model), zoo.GAPPY[:20]
    banzhaf, shapley = ap.explain(model, X, value="banzhaf"), explainer(X)
    assert_close(explainer.gradient(X).gradients, banzhaf.values, 1e-12)
    assert_close(explainer.rank(X, steps=1).scores, banzhaf.values, 1e-12)
    assert_close(ap.explain(model, X, value=ap.Probabilistic([1 / 16] * 5)).values, banzhaf.values, 1e-12)
    assert_close(explainer.best_group(X, 1).values, shapley.values.max(axis=1), 1e-12)
    assert_close(explainer.group_value(X, "x3"), shapley.values[:, 3], 1e-12)
    curves = explainer.curves(X, explainer.rank(X))
    assert_close(curves.insertion[:, -1], shapley.predictions, 1e-12)
    assert (curves.insertion_score > curves.deletion_score).all()
    assert not banzhaf.method.additive


@pytest.mark.parametrize("optimizer", ["adam", "ascent"])
def test_the_ranker_ignores_the_scale_of_the_output(optimizer):
    small, large = (
        ensemble.RandomForestRegressor(3, max_depth=5, random_state=0).fit(zoo.NUMBERS, zoo.Y * scale)
        for scale in (1, 2**30)
    )
    scores = [
        ap.TreeExplainer(model).rank(zoo.NUMBERS[:20], optimizer=optimizer).scores for model in (small, large)
    ]
    assert_close(scores[1] / 2**30, scores[0], 1e-9)


def test_baselines_keep_categories():
    rows = ap.baselines(zoo.FRAME)
    assert list(rows["age"]) == pytest.approx(
        [zoo.FRAME["age"].mean(), zoo.FRAME["age"].min(), zoo.FRAME["age"].max()]
    )
    assert set(rows["colour"]) == {zoo.FRAME["colour"].mode()[0]}
    case = zoo.case("xgboost categories")
    assert ap.TreeExplainer(case.model, rows).expected_value == pytest.approx(case.raw(rows).mean(), abs=1e-5)


BACKGROUND = zoo.GAPPY[:9]
REFUSED = {
    "no rows": {"background": BACKGROUND[:0]},
    "5 features but the table has 4": {"background": BACKGROUND[:, :4]},
    "9 rows but 2 weights": {"background": BACKGROUND, "weights": [1, 2]},
    "not negative": {"background": BACKGROUND, "weights": -np.ones(9)},
    "needs a background": {"removal": "leaf"},
    "removal must be one of": {"removal": "marginal"},
    "needs a classifier": {"background": BACKGROUND, "output": "probability"},
    "overlap": {"groups": {"a": [0, 1], "b": [1, 2]}},
    "unknown column 'z'": {"groups": {"a": ["z"]}},
    "is empty": {"groups": {"a": []}},
    "between 0 and 1": {"value": ap.Banzhaf(1.5)},
    "must be positive": {"value": ap.Beta(0, 1)},
    "need 5 weights": {"value": ap.Probabilistic([1])},
    "must be 1": {"value": ap.Probabilistic([0.2] * 5)},
    "dtype must be": {"dtype": "int32"},
    "threads must be": {"threads": 0},
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_options_name_their_cause(model, message):
    with pytest.raises(ValueError, match=message):
        ap.TreeExplainer(model, **REFUSED[message])


def test_other_models_are_refused_by_name():
    for model, message in [
        (linear_model.Ridge().fit(zoo.NUMBERS, zoo.Y), "Ridge"),
        (ensemble.AdaBoostRegressor(n_estimators=2).fit(zoo.NUMBERS, zoo.Y), "median"),
        (ensemble.RandomForestRegressor(), "not fitted"),
        (zoo.XR(booster="gblinear").fit(zoo.NUMBERS, zoo.Y), "gblinear"),
        (b"", "empty"),
        (b'{"a":' * 100_000, "nest"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            ap.Forest.load(model)


def test_work_past_a_limit_is_refused_at_once():
    X = np.random.default_rng(0).random((300, 30))
    forest = ensemble.RandomForestRegressor(2, random_state=0).fit(X, X.sum(axis=1))
    for removal in ("discrete", "leaf_normalized"):
        with pytest.raises(ValueError, match=r'limit is 20.*removal "leaf"'):
            ap.TreeExplainer(forest, X, removal=removal)
    with pytest.raises(ValueError, match="GB of memory"):
        ap.TreeExplainer(forest).interactions(np.broadcast_to(X[0], (10**10, 30)))


def test_no_rows_give_an_empty_explanation(model):
    assert ap.explain(model, zoo.GAPPY[:0]).values.shape == (0, 5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_explainer_works_after_fork(model):
    explainer, X = ap.TreeExplainer(model, threads=2), zoo.GAPPY.repeat(20, axis=0)
    expected = explainer(X).values
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(explainer, [X]).get(60).values, expected)


@pytest.mark.parametrize("background", [None, zoo.NUMBERS])
def test_ctrl_c_stops_long_work(background):
    seen = []

    def interrupt(done):
        seen.append(done)
        os.kill(os.getpid(), signal.SIGINT)

    forest = ensemble.RandomForestRegressor(100, random_state=0).fit(zoo.NUMBERS, zoo.Y)
    explainer = ap.TreeExplainer(forest, background)
    with pytest.raises(KeyboardInterrupt):
        explainer(np.broadcast_to(zoo.NUMBERS[0], (3_000_000, 5)), progress=interrupt)
    assert 0 <= max(seen) < 1


def test_importing_loads_no_other_library():
    script = "import sys, apportion; print({'pandas', 'scipy', 'sklearn', 'narwhals', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_an_explainer_that_serves_many_calls_follows_each_tables_columns():
    case = zoo.case("xgboost categories")
    explainer = ap.TreeExplainer(case.model)
    row = case.X[3:4]
    expected = case.contributions(row)[:, :-1]
    for table in (row, row[row.columns[::-1]], row.assign(extra=1.0), row.astype({"colour": str}), row):
        e = explainer(table)
        assert e.feature_names == list(row.columns)
        np.testing.assert_allclose(e.values, expected, atol=1e-5)
        e.feature_names[0] = "changed by the caller"
    with pytest.raises(ValueError, match="lacks the column"):
        explainer(row.rename(columns={"age": "years"}))

    unnamed = ap.TreeExplainer(zoo.case("xgboost").model)
    for names in ("abcde", "vwxyz"):
        assert unnamed(pd.DataFrame(zoo.GAPPY[:1], columns=list(names))).feature_names == list(names)
    assert unnamed(zoo.GAPPY[:1]).feature_names == ["x0", "x1", "x2", "x3", "x4"]


def test_frames_are_read_without_pandas_shortcut_too(monkeypatch):
    case = zoo.case("lightgbm categories")
    rows = case.X[:40].astype({"score": "Float64"})
    expected = ap.explain(case.model, rows, check=False).values
    monkeypatch.delattr(pd.DataFrame, "_get_column_array")
    np.testing.assert_array_equal(ap.explain(case.model, rows, check=False).values, expected)
