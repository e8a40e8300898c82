"""Each library's own ways with categories, beyond those of the zoo."""

import io
import json

import catboost as cb
import lightgbm as lgb
import numpy as np
import onnxmltools
import onnxruntime
import pandas as pd
import polars as pl
import pytest
import xgboost as xgb
import zoo
from onnxmltools.convert.common.data_types import FloatTensorType
from oracle import assert_close
from sklearn.ensemble import HistGradientBoostingRegressor

import apportion as ap

CODES = zoo.FRAME["colour"].cat.codes.to_numpy().astype(int)
NUMBER = zoo.NUMBERS[:, 0]


def test_catboost_counts_each_target_apart(tmp_path):
    case = zoo.catboost(cb.CatBoostRegressor, zoo.TEXTS, np.c_[zoo.Y, CODES % 2], loss_function="MultiRMSE")
    assert_close(ap.Forest.load(case.model).predict(case.X), case.raw(case.X), 1e-11)
    case.model.save_model(str(tmp_path / "model.json"), format="json")
    with pytest.raises(ValueError, match=r"save it as \.cbm"):
        ap.Forest.load(tmp_path / "model.json")


@pytest.mark.parametrize("kind", [bool, object, "category", str])
@pytest.mark.slow
def test_catboost_booleans_in_every_form(kind, command, tmp_path):
    X = pd.DataFrame({"x": NUMBER, "flag": CODES > 2}).astype({"flag": kind})
    model = cb.CatBoostRegressor(10, cat_features=["flag"], verbose=0, allow_writing_files=False).fit(
        X, NUMBER + CODES
    )
    for rows in (X, X.to_numpy(object)):
        assert_close(ap.Forest.load(model).predict(rows), model.predict(X), 1e-11)
    model.save_model(str(tmp_path / "model.cbm"))
    X.to_csv(tmp_path / "rows.csv", index=False)
    found = pd.read_csv(io.StringIO(command("explain", "model.cbm", "rows.csv", "-o", "-").stdout))
    assert_close(found.prediction, model.predict(X), 1e-11)


def test_scikit_learn_takes_none_as_a_category():
    words = [["a", "b", None][code % 3] for code in CODES]
    X = pl.DataFrame({"x": NUMBER, "word": pl.Series(words, dtype=pl.Categorical)})
    model = HistGradientBoostingRegressor(max_iter=5).fit(X, NUMBER + 5 * (CODES % 3 == 2))
    rows = pl.DataFrame(
        {"x": NUMBER[:4], "word": pl.Series(["a", None, "unseen", "b"], dtype=pl.Categorical)}
    )
    assert_close(ap.Forest.load(model).predict(rows), model.predict(rows), 1e-11)


def test_lightgbms_lists_belong_to_the_category_columns():
    stars = pd.Categorical(np.arange(zoo.ROWS) % 9 + 1, ordered=True)
    X = pd.DataFrame({"stars": stars, "shop": CODES})
    model = lgb.LGBMRegressor(n_estimators=5, verbose=-1).fit(
        X, CODES % 3 + stars.codes, categorical_feature=["shop"]
    )
    assert_close(ap.Forest.load(model).predict(X), model.predict(X), 1e-11)


def test_lightgbm_on_numbers_refuses_categories_whose_codes_differ():
    X = pd.DataFrame({"x": NUMBER, "shop": 3 * CODES})
    model = lgb.LGBMRegressor(n_estimators=5, verbose=-1).fit(X, CODES % 3, categorical_feature=["shop"])
    with pytest.raises(ValueError, match="trained on plain numbers"):
        ap.explain(model, X.astype({"shop": "category"}))


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.uint16, np.int32, np.uint32, np.int64])
def test_xgboost_categories_at_the_ends_of_their_type(kind, tmp_path):
    if zoo.IS_OLD_XGBOOST and kind in (np.uint16, np.uint32):
        pytest.skip("XGBoost cannot read these back before 3.4")
    least = np.iinfo(kind).min
    most = np.iinfo(kind).max
    labels = np.array([least, least + 1, least + 2, most // 2, most - 2, most - 1, most], kind)
    X = pd.DataFrame({"x": NUMBER, "code": pd.Categorical.from_codes(CODES, labels)})
    model = xgb.XGBRegressor(n_estimators=3, enable_categorical=True).fit(X, CODES % 3)
    assert_close(ap.Forest.load(model).predict(X), model.predict(X), zoo.SINGLE)
    model.save_model(tmp_path / "model.json")
    with_gap = pl.DataFrame({"x": NUMBER, "code": pl.Series(labels[CODES]).scatter(0, None)})
    assert_close(
        ap.Forest.load(tmp_path / "model.json").predict(with_gap)[1:], model.predict(X)[1:], zoo.SINGLE
    )


def test_lightgbm_categories_past_the_doubles_are_told_apart():
    for kind in ("Int64", "UInt64"):
        labels = pd.array([np.iinfo(kind.lower()).max - code for code in range(7)], kind)
        X = pd.DataFrame({"x": NUMBER, "code": pd.Categorical.from_codes(CODES, labels.to_numpy())})
        X.loc[0, "code"] = np.nan
        model = lgb.LGBMRegressor(n_estimators=3, verbose=-1).fit(X, CODES % 3)
        plain = X.assign(code=labels.take(X.code.cat.codes, allow_fill=True))
        assert_close(ap.Forest.load(model).predict(plain), model.predict(X), 1e-11)


@pytest.mark.parametrize("gaps", [False, True])
def test_lightgbm_categories_in_onnx(gaps):
    rows = np.c_[NUMBER, np.arange(zoo.ROWS) % 40].astype(np.float32)
    rows[:: 9 if gaps else zoo.ROWS + 1, 1] = np.nan if gaps else 0
    model = lgb.LGBMRegressor(n_estimators=5, min_data_per_group=5, verbose=-1)
    model.fit(rows, NUMBER + np.nan_to_num(rows[:, 1]) % 3, categorical_feature=[1])
    exported = onnxmltools.convert_lightgbm(model, initial_types=[("rows", FloatTensorType([None, 2]))])
    rows[1:5, 1] = [np.nan, -1, 77, 2.5]
    [expected] = onnxruntime.InferenceSession(exported.SerializeToString()).run(None, {"rows": rows})
    assert_close(ap.explain(exported, rows, rows[:10]).predictions, expected[:, 0], zoo.SINGLE)
    assert_close(
        ap.explain(exported, rows[5:], rows[5:15]).values,
        ap.explain(model, rows[5:], rows[5:15]).values,
        zoo.SINGLE,
    )


@pytest.mark.parametrize(
    "labels", [["é", "a", "b", "東京", "c", "d", "e"], ["a", "b", "c", "ünï", "dd", "ee", "ff"]]
)
def test_xgboost_categories_that_older_versions_have_garbled(labels):
    X = pd.DataFrame({"word": pd.Categorical.from_codes(CODES, labels)})
    model = xgb.XGBRegressor(n_estimators=3, enable_categorical=True).fit(X, CODES)
    saved = json.loads(bytes(model.get_booster().save_raw("json")))
    offsets = np.cumsum([0, *map(len, labels)]).tolist()
    kept = np.frombuffer("".join(labels).encode(), np.int8)[: offsets[-1]].tolist()
    saved["learner"]["gradient_booster"]["model"]["cats"]["enc"] = [{"offsets": offsets, "values": kept}]
    forest = ap.Forest.load(json.dumps(saved).encode())
    assert_close(forest.predict(X), model.predict(X), zoo.SINGLE)
    assert_close(forest.predict(X[CODES < 3].astype(str)), model.predict(X[CODES < 3]), zoo.SINGLE)
    with pytest.raises(ValueError, match=r"lose the last letters|never saw"):
        forest.predict(X.astype(str))


def test_catboost_tells_the_words_for_flags_from_digits():
    X = pd.DataFrame({"word": np.array(["True", "False", "0", "1"])[CODES % 4]})
    options = {"cat_features": ["word"], "one_hot_max_size": 9, "verbose": 0, "allow_writing_files": False}
    model = cb.CatBoostRegressor(20, **options).fit(X, CODES % 4)
    assert_close(ap.Forest.load(model).predict(X), model.predict(X), 1e-11)
