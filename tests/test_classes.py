"""Which class each output stands for, and which class a model chooses."""

import catboost as cb
import lightgbm as lgb
import numpy as np
import onnx
import onnxmltools
import onnxruntime
import pytest
import xgboost as xgb
import zoo
from onnxmltools.convert.common.data_types import FloatTensorType
from oracle import assert_close

import apportion as ap

X = zoo.NUMBERS
THIRDS = np.digitize(X[:, 0] + X[:, 1], [-0.5, 0.5])
QUIET = {"iterations": 5, "depth": 3, "verbose": 0, "allow_writing_files": False}


def chosen(forest):
    return ap.logic.compile(forest).predict(X).tolist()


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (THIRDS + 1, {"classes_count": 4}),
        (2 * (THIRDS > 0) + 1, {"classes_count": 5, "loss_function": "MultiClass"}),
        (np.array(list("abc"))[THIRDS], {"class_names": list("dcba")}),
        (THIRDS + 0.5, {}),
        (1 * (THIRDS > 0), {"class_names": [1, 0]}),
        (THIRDS * 2, {"loss_function": "MultiClassOneVsAll", "classes_count": 5}),
    ],
)
def test_catboosts_outputs_bear_their_own_classes(y, options, tmp_path):
    model = cb.CatBoostClassifier(**QUIET | {"iterations": 2}, **options).fit(X, y)
    expected = model.predict(X).ravel().tolist()
    for suffix in ("cbm", "json"):
        model.save_model(str(tmp_path / "model"), format=suffix)
        assert chosen(ap.Forest.load(tmp_path / "model")) == expected
    for e in (ap.explain(model, X[:9]), ap.explain(model, X[:9], X[:2], budget=40)):
        if e.output_names:
            assert [e.output_names[output] for output in e.predictions.argmax(axis=1)] == list(
                map(str, expected[:9])
            )


def test_catboosts_threshold_decides(tmp_path):
    model = cb.CatBoostClassifier(**QUIET | {"iterations": 2, "learning_rate": 0.5}).fit(X, THIRDS > 0)
    usual = model.predict(X).tolist()
    model.set_probability_threshold(0.75)
    assert model.predict(X).tolist() != usual
    for suffix in ("cbm", "json"):
        model.save_model(str(tmp_path / "model"), format=suffix)
        assert chosen(ap.Forest.load(tmp_path / "model")) == model.predict(X).tolist()


@pytest.mark.parametrize("form", ["wrapper", "booster", "saved"])
def test_one_class_against_all_is_a_classifier(form, tmp_path):
    model = lgb.LGBMClassifier(objective="multiclassova", n_estimators=2, num_leaves=4, verbose=-1).fit(
        X, THIRDS
    )
    ap.Forest.load(model).save(tmp_path / "model")
    forest = ap.Forest.load({"wrapper": model, "booster": model.booster_, "saved": tmp_path / "model"}[form])
    assert_close(forest.predict_proba(X), model.predict_proba(X), 1e-12)
    assert chosen(forest) == model.predict(X).tolist()


@pytest.mark.parametrize(
    "model", [xgb.XGBClassifier(n_estimators=2), cb.CatBoostClassifier(loss_function="MultiLogloss", **QUIET)]
)
def test_two_labels_are_not_two_classes(model):
    model.fit(X, 1 * (X[:, :2] > 0))
    assert_close(ap.Forest.load(model).predict_proba(X), model.predict_proba(X), zoo.SINGLE)
    with pytest.raises(ValueError, match="one target"):
        ap.logic.compile(model)


def test_a_sum_of_catboost_models_keeps_its_link(tmp_path):
    parts = [cb.CatBoostClassifier(random_seed=seed, **QUIET).fit(X, THIRDS > 0) for seed in (0, 1)]
    model = cb.to_classifier(cb.sum_models(parts, [0.5, 0.5]))
    for suffix in ("cbm", "json"):
        model.save_model(str(tmp_path / "model"), format=suffix)
        assert_close(ap.Forest.load(tmp_path / "model").predict_proba(X), model.predict_proba(X), 1e-9)


def test_a_tied_vote_in_onnx_goes_to_the_first_class():
    trees = range(10)
    node = onnx.helper.make_node(
        "TreeEnsembleClassifier",
        ["rows"],
        ["label", "chances"],
        domain="ai.onnx.ml",
        classlabels_int64s=[0, 1],
        nodes_treeids=np.repeat(trees, 3),
        nodes_nodeids=[0, 1, 2] * 10,
        nodes_featureids=[0] * 30,
        nodes_modes=["BRANCH_LEQ", "LEAF", "LEAF"] * 10,
        nodes_values=np.repeat(trees, 3) + 0.5,
        nodes_truenodeids=[1, 0, 0] * 10,
        nodes_falsenodeids=[2, 0, 0] * 10,
        class_treeids=np.repeat(trees, 2),
        class_nodeids=[1, 2] * 10,
        class_ids=[0] * 20,
        class_weights=[0.0, 0.1] * 10,
    )
    tensor = onnx.helper.make_tensor_value_info
    outputs = [
        tensor("label", onnx.TensorProto.INT64, [None]),
        tensor("chances", onnx.TensorProto.FLOAT, [None, 2]),
    ]
    graph = onnx.helper.make_graph(
        [node], "vote", [tensor("rows", onnx.TensorProto.FLOAT, [None, 1])], outputs
    )
    model = onnx.helper.make_model(
        graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("ai.onnx.ml", 1)]
    )
    rows = np.arange(11, dtype=np.float32)[:, np.newaxis]
    [expected] = onnxruntime.InferenceSession(model.SerializeToString()).run(["label"], {"rows": rows})
    assert ap.logic.compile(model).predict(rows).tolist() == expected.tolist() == [0] * 6 + [1] * 5


def test_counts_in_onnx_keep_their_link():
    model = xgb.XGBRegressor(objective="count:poisson", n_estimators=3).fit(X, 3 * THIRDS)
    exported = onnxmltools.convert_xgboost(
        model, initial_types=[("rows", FloatTensorType([None, X.shape[1]]))]
    )
    assert_close(ap.Forest.load(exported).predict(X), model.predict(X, output_margin=True), zoo.SINGLE)
