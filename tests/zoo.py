"""Awkward but ordinary models, each with its own library's raw prediction."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import catboost as cb
import catboost.utils
import lightgbm as lgb
import numpy as np
import pandas as pd
import pytest
import xgboost as xgb
from sklearn import ensemble, preprocessing, tree
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

SINGLE, DOUBLE = 3e-6, 1e-11
ROWS = 600
#: Python 3.11 gets no XGBoost past 3.2, which garbles accents and lacks some kinds of model.
IS_OLD_XGBOOST = tuple(map(int, xgb.__version__.split(".")[:2])) < (3, 4)


class Case(NamedTuple):
    model: Any
    X: Any
    raw: Callable
    tolerance: float = DOUBLE
    #: The library's own path-dependent values, with the base value as a last column.
    contributions: Callable | None = None
    needs_background: bool = False
    #: Whether rows must hold whole numbers: ONNX Runtime cuts a fraction off where the standard does not.
    whole: bool = False


def _data():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(ROWS, 5)).round(1)
    colours = [
        "red",
        "green",
        "blue",
        "uni" if IS_OLD_XGBOOST else "ünï",
        "a long name, " * 3,
        "an even longer name " * 5,
        "7",
    ]
    colour, size = rng.integers(0, 7, ROWS), rng.integers(0, 3, ROWS)
    y = (
        numbers[:, 0] * numbers[:, 1]
        + np.abs(numbers[:, 2])
        + (colour % 3) * (size - 0.6)
        + numbers[:, 3] * (colour < 3)
    )
    gappy = np.where(rng.random(numbers.shape) < 0.12, np.nan, numbers)
    frame = pd.DataFrame(gappy[:, :3], columns=["age", "net income", "score"])
    frame.insert(1, "colour", pd.Categorical.from_codes(colour, colours))
    frame["size"] = pd.Categorical.from_codes(size, [30, 10, 20])
    return numbers, gappy, frame, y


NUMBERS, GAPPY, FRAME, Y = _data()
TEXTS = FRAME.astype({"colour": object, "size": int})
BINARY, CLASSES = (Y > 1).astype(int), np.digitize(Y, [0, 1.5])
WORDS = np.array(["low", "mid", "high"])[CLASSES]
TWO = np.c_[Y, Y**2]
WEIGHTS = np.random.default_rng(1).uniform(0.1, 3, ROWS)
STOPPING = {"eval_set": [(GAPPY[:100], Y[::-1][:100] * 0.5 + Y[:100])]}


def xgboost(kind, X, y, fit=None, **options):
    model = kind(**{"n_estimators": 8, "max_depth": 4, "enable_categorical": True} | options).fit(
        X, y, **(fit or {})
    )

    def contributions(rows):
        matrix = xgb.DMatrix(rows, missing=model.missing, enable_categorical=True)
        rounds = (0, getattr(model, "best_iteration", -1) + 1)
        found = model.get_booster().predict(matrix, pred_contribs=True, iteration_range=rounds)
        return np.moveaxis(found, 1, -1) if found.ndim == 3 else found

    plain = "multi_strategy" not in options
    return Case(
        model, X, partial(model.predict, output_margin=True), SINGLE, contributions if plain else None
    )


def xgboost_objective(objective, y=np.abs(Y) + 0.1, **options):  # noqa: B008
    bounds = {"label_lower_bound": y, "label_upper_bound": y + 1} if "aft" in objective else {}
    groups = {"group": [ROWS // 2] * 2} if "rank" in objective else {}
    model = xgb.train(
        {"objective": objective, "max_depth": 3} | options, xgb.DMatrix(GAPPY, y, **bounds, **groups), 4
    )
    return Case(model, GAPPY, lambda rows: model.predict(xgb.DMatrix(rows), output_margin=True), SINGLE)


def lightgbm(kind, X, y, fit=None, **options):
    defaults = {"n_estimators": 8, "num_leaves": 12, "verbose": -1, "min_data_per_group": 5}
    model = kind(**defaults | options).fit(X, y, **(fit or {}))
    trees = model.n_estimators if options.get("boosting_type") == "rf" else 1

    def contributions(rows):
        found = model.predict(rows, pred_contrib=True).reshape(len(rows), -1, X.shape[1] + 1) / trees
        return np.moveaxis(found, 1, -1) if found.shape[1] > 1 else found[:, 0]

    linear = "linear_tree" in options
    return Case(
        model, X, lambda rows: model.predict(rows, raw_score=True) / trees, DOUBLE, contributions, linear
    )


def catboost(kind, X, y, *, compare=False, scale=None, **options):
    categorical = ["colour", "size"] if X is TEXTS else None
    defaults = {
        "iterations": 25,
        "depth": 4,
        "learning_rate": 0.3,
        "verbose": 0,
        "allow_writing_files": False,
    }
    model = kind(**defaults | options, cat_features=categorical, thread_count=1).fit(X, y)
    if scale:
        model.set_scale_and_bias(*scale)

    def contributions(rows):
        found = model.get_feature_importance(cb.Pool(rows, cat_features=categorical), type="ShapValues")
        return np.moveaxis(found, 1, -1) if found.ndim == 3 else found

    return Case(
        model,
        X,
        partial(model.predict, prediction_type="RawFormulaVal"),
        DOUBLE,
        contributions if compare else None,
    )


def scikit(model, X, y, method="predict", *, compare=False, **fit):
    model.fit(X, y, **fit)

    def contributions(rows):
        import shap

        found = shap.TreeExplainer(model)(rows)
        return np.concatenate([found.values, found.base_values[:, None]], axis=1)

    return Case(model, X, getattr(model, method), DOUBLE, contributions if compare else None)


def several_targets():
    model = ensemble.RandomForestClassifier(4, max_depth=4, random_state=0).fit(
        NUMBERS, np.c_[BINARY, CLASSES]
    )
    return Case(model, NUMBERS, lambda rows: np.hstack(model.predict_proba(rows)))


def isolation(**options):
    model = ensemble.IsolationForest(n_estimators=6, random_state=0, **options).fit(NUMBERS)
    rows = model.max_samples_
    typical = 2 * (np.log(rows - 1) + np.euler_gamma) - 2 * (rows - 1) / rows
    return Case(model, NUMBERS, lambda rows: -np.log2(-model.score_samples(rows)) * typical)


def encoded(last, y, method="predict", sparse=0.0, tolerance=DOUBLE):
    scaled = make_pipeline(SimpleImputer(add_indicator=True), preprocessing.StandardScaler())
    one_hot = preprocessing.OneHotEncoder(handle_unknown="ignore", drop="first")
    columns = make_column_transformer(
        (one_hot, ["size", "colour"]), (scaled, ["net income", "age"]), sparse_threshold=sparse
    )
    return scikit(make_pipeline(columns, last), TEXTS, y, method)._replace(tolerance=tolerance)


def onnx(convert, output=0):
    import onnxruntime

    model = convert()
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)

    def raw(rows):
        found = session.run(None, {session.get_inputs()[0].name: rows.astype(np.float32)})[abs(output)]
        if output < 0:
            return np.log(found[:, 1].astype(float) / found[:, 0])
        return found[:, 0] if found.shape[1] == 1 else found

    return Case(model, NUMBERS, raw, 2e-5, needs_background=True)


def from_scikit(model, y):
    from sklearn import linear_model

    # skl2onnx imports these, which scikit-learn has dropped.
    for name in ("PassiveAggressiveClassifier", "PassiveAggressiveRegressor"):
        vars(linear_model).setdefault(name, type(name, (), {}))
    from skl2onnx import to_onnx

    options = {"zipmap": False} if hasattr(model, "predict_proba") else None
    return to_onnx(
        model.fit(NUMBERS, y),
        NUMBERS[:1].astype(np.float32),
        options=options,
        target_opset={"": 17, "ai.onnx.ml": 3},
    )


def from_booster(name, model, y, **options):
    import onnxmltools
    from onnxmltools.convert.common.data_types import FloatTensorType

    convert = getattr(onnxmltools, f"convert_{name}")
    return convert(model.fit(GAPPY, y), initial_types=[("X", FloatTensorType([None, 5]))], **options)


def newest_operator():
    from onnx import TensorProto, helper, numpy_helper

    def floats(*values):
        return numpy_helper.from_array(np.array(values, np.float32))

    node = helper.make_node(
        "TreeEnsemble", ["X"], ["Y"], domain="ai.onnx.ml", n_targets=2, aggregate_function=1, tree_roots=[0, 3],
        nodes_modes=numpy_helper.from_array(np.array([0, 6, 3, 1, 4], np.uint8)),
        nodes_featureids=[0, 1, 2, 3, 4], nodes_splits=floats(0.1, 0, -0.3, 0.5, 0.2),
        nodes_truenodeids=[1, 0, 2, 4, 5], nodes_trueleafs=[0, 1, 1, 0, 1],
        nodes_falsenodeids=[2, 1, 3, 4, 6], nodes_falseleafs=[0, 1, 1, 1, 1],
        nodes_missing_value_tracks_true=[1, 0, 0, 1, 0], membership_values=floats(0, -1, 1, np.nan),
        leaf_targetids=[0, 1, 0, 1, 1, 0, 1], leaf_weights=floats(1, 2, 3, 4, 5, 6, 7),
    )  # fmt: skip
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, width])]
        for name, width in [("X", 5), ("Y", 2)]
    ]
    versions = [helper.make_opsetid("ai.onnx.ml", 5), helper.make_opsetid("", 21)]
    return helper.make_model(helper.make_graph([node], "trees", *ends), opset_imports=versions, ir_version=10)


def _forest(kind=ensemble.RandomForestRegressor, **options):
    return kind(n_estimators=5, random_state=0, **options)


XR, XC, LR, LC = xgb.XGBRegressor, xgb.XGBClassifier, lgb.LGBMRegressor, lgb.LGBMClassifier
CR, CC = cb.CatBoostRegressor, cb.CatBoostClassifier
BOOSTED, HISTOGRAM = ensemble.GradientBoostingClassifier, ensemble.HistGradientBoostingClassifier

MAKERS = {
    "xgboost": lambda: xgboost(XR, GAPPY, Y, {"sample_weight": WEIGHTS}),
    "xgboost binary": lambda: xgboost(XC, GAPPY, BINARY),
    "xgboost multiclass": lambda: xgboost(XC, GAPPY, CLASSES, num_parallel_tree=2, subsample=0.7),
    "xgboost categories": lambda: xgboost(XR, FRAME, Y),
    "xgboost dart": lambda: xgboost(XR, GAPPY, Y, booster="dart", rate_drop=0.4),
    "xgboost stopped": lambda: xgboost(
        XR, GAPPY, Y, STOPPING | {"verbose": 0}, n_estimators=200, early_stopping_rounds=3
    ),
    "xgboost vector leaves": lambda: xgboost(XR, GAPPY, TWO, multi_strategy="multi_output_tree"),
    "xgboost two targets": lambda: xgboost(XR, GAPPY, TWO),
    "xgboost missing marker": lambda: xgboost(XR, np.nan_to_num(GAPPY, nan=-999), Y, missing=-999),
    "xgboost pruned": lambda: xgboost(XR, GAPPY, Y, tree_method="exact", gamma=15),
    "xgboost forest": lambda: xgboost(xgb.XGBRFClassifier, GAPPY, BINARY),
    **{
        f"xgboost {name}": partial(xgboost_objective, name)
        for name in [
            "count:poisson",
            "reg:gamma",
            "reg:tweedie",
            "survival:cox",
            "survival:aft",
            "reg:absoluteerror",
            "reg:squaredlogerror",
            "reg:pseudohubererror",
        ]
    },
    **{
        f"xgboost {name}": partial(xgboost_objective, name, BINARY)
        for name in ["binary:logitraw", "binary:hinge", "reg:logistic", "rank:ndcg", "rank:pairwise"]
    },
    "xgboost quantiles": lambda: xgboost_objective("reg:quantileerror", quantile_alpha=[0.1, 0.9]),
    "xgboost expectiles": lambda: xgboost_objective("reg:expectileerror", expectile_alpha=[0.2, 0.9]),
    "xgboost one class": lambda: xgboost_objective("binary:logistic", np.zeros(ROWS)),
    "lightgbm": lambda: lightgbm(LR, GAPPY, Y, {"sample_weight": WEIGHTS}),
    "lightgbm binary": lambda: lightgbm(LC, NUMBERS, BINARY, sigmoid=0.7),
    "lightgbm multiclass": lambda: lightgbm(LC, FRAME, WORDS),
    "lightgbm categories": lambda: lightgbm(LR, FRAME, Y),
    "lightgbm zero is missing": lambda: lightgbm(LR, GAPPY.round(), Y, zero_as_missing=True),
    "lightgbm no missing": lambda: lightgbm(LR, GAPPY, Y, use_missing=False),
    "lightgbm forest": lambda: lightgbm(LR, GAPPY, Y, boosting_type="rf", subsample=0.6, subsample_freq=1),
    "lightgbm dart": lambda: lightgbm(LR, GAPPY, Y, boosting_type="dart"),
    "lightgbm stopped": lambda: lightgbm(LR, GAPPY, Y, STOPPING, n_estimators=300, early_stopping_round=3),
    "lightgbm constant": lambda: lightgbm(LR, GAPPY, np.ones(ROWS)),
    "lightgbm linear": lambda: lightgbm(LR, GAPPY, Y, linear_tree=True),
    "catboost": lambda: catboost(CR, GAPPY, Y, compare=True),
    "catboost missing is largest": lambda: catboost(CC, GAPPY, BINARY, compare=True, nan_mode="Max"),
    "catboost multiclass": lambda: catboost(CC, GAPPY, WORDS, compare=True),
    "catboost two targets": lambda: catboost(CR, GAPPY, TWO, loss_function="MultiRMSE"),
    "catboost scaled": lambda: catboost(CR, GAPPY, Y, scale=(1.7, -3.0)),
    "catboost depthwise": lambda: catboost(CR, GAPPY, Y, grow_policy="Depthwise"),
    "catboost lossguide": lambda: catboost(CC, TEXTS, CLASSES, grow_policy="Lossguide"),
    "catboost one-hot": lambda: catboost(CR, TEXTS, Y, compare=True, one_hot_max_size=20),
    "catboost counters": lambda: catboost(CR, TEXTS, Y, compare=True, max_ctr_complexity=1),
    "catboost combinations": lambda: catboost(
        CC, TEXTS, BINARY, iterations=210, one_hot_max_size=3, model_size_reg=0
    ),
    "catboost multiclass combinations": lambda: catboost(
        CC, TEXTS, WORDS, iterations=60, max_ctr_complexity=3
    ),
    "tree": lambda: scikit(tree.DecisionTreeRegressor(random_state=0), GAPPY, Y, sample_weight=WEIGHTS),
    "tree of one leaf": lambda: scikit(
        tree.DecisionTreeClassifier(), NUMBERS, np.ones(ROWS), "predict_proba"
    ),
    "random forest": lambda: scikit(_forest(), NUMBERS, TWO, compare=True),
    "random forest binary": lambda: scikit(
        _forest(ensemble.RandomForestClassifier, class_weight="balanced"),
        NUMBERS,
        BINARY,
        "predict_proba",
        compare=True,
    ),
    "random forest targets": several_targets,
    "extra trees": lambda: scikit(_forest(ensemble.ExtraTreesClassifier), GAPPY, WORDS, "predict_proba"),
    "boosting": lambda: scikit(
        _forest(ensemble.GradientBoostingRegressor, loss="huber"), NUMBERS, Y, compare=True
    ),
    "boosting binary": lambda: scikit(
        _forest(BOOSTED, loss="exponential"), NUMBERS, BINARY, "decision_function"
    ),
    "boosting multiclass": lambda: scikit(_forest(BOOSTED), NUMBERS, WORDS, "decision_function"),
    "histogram": lambda: scikit(ensemble.HistGradientBoostingRegressor(max_iter=8), GAPPY, Y, compare=True),
    "histogram categories": lambda: scikit(HISTOGRAM(max_iter=6), FRAME, WORDS, "decision_function"),
    "isolation": isolation,
    "isolation of some features": lambda: isolation(max_features=3),
    "bagging": lambda: scikit(
        _forest(ensemble.BaggingRegressor, max_features=4, bootstrap_features=True), NUMBERS, Y
    ),
    "bagging classes": lambda: scikit(
        _forest(ensemble.BaggingClassifier, max_samples=5), NUMBERS, WORDS, "predict_proba"
    ),
    "adaboost": lambda: scikit(_forest(ensemble.AdaBoostClassifier), NUMBERS, BINARY, "decision_function"),
    "adaboost multiclass": lambda: scikit(
        _forest(ensemble.AdaBoostClassifier), NUMBERS, WORDS, "decision_function"
    ),
    "search": lambda: scikit(GridSearchCV(_forest(), {"max_depth": [2, 4]}, cv=2), NUMBERS, Y),
    "pipeline": lambda: encoded(_forest(ensemble.RandomForestClassifier), WORDS, "predict_proba"),
    "pipeline sparse": lambda: encoded(XR(n_estimators=8), Y, sparse=1.0, tolerance=SINGLE),
    "pipeline searched": lambda: encoded(GridSearchCV(_forest(), {"max_depth": [2, 4]}, cv=2), Y),
    "pipeline selecting": lambda: scikit(
        make_pipeline(preprocessing.KBinsDiscretizer(), SelectKBest(f_regression, k=12), _forest()),
        NUMBERS,
        Y,
    ),
    "onnx forest": lambda: onnx(lambda: from_scikit(_forest(), Y)),
    "onnx forest binary": lambda: onnx(
        lambda: from_scikit(_forest(ensemble.RandomForestClassifier), BINARY), 1
    ),
    "onnx forest multiclass": lambda: onnx(
        lambda: from_scikit(_forest(ensemble.RandomForestClassifier), CLASSES), 1
    ),
    "onnx boosting binary": lambda: onnx(lambda: from_scikit(_forest(BOOSTED), BINARY), -1),
    "onnx xgboost": lambda: onnx(lambda: from_booster("xgboost", XR(n_estimators=5), Y))._replace(X=GAPPY),
    "onnx xgboost binary": lambda: onnx(lambda: from_booster("xgboost", XC(n_estimators=5), BINARY), -1),
    "onnx lightgbm": lambda: onnx(
        lambda: from_booster("lightgbm", LR(n_estimators=5, verbose=-1), Y)
    )._replace(X=GAPPY),
    "onnx lightgbm binary": lambda: onnx(
        lambda: from_booster("lightgbm", LC(n_estimators=5, verbose=-1), BINARY, zipmap=False), -1
    ),
    "onnx catboost": lambda: onnx(lambda: cb.utils.convert_to_onnx_object(case("catboost").model)),
    "onnx newest operator": lambda: onnx(newest_operator)._replace(X=GAPPY.round(), whole=True),
}


@cache
def case(name):
    if IS_OLD_XGBOOST and name in ("xgboost pruned", "xgboost expectiles"):
        pytest.skip("needs XGBoost 3.4")
    return MAKERS[name]()


def mixing_pipeline():
    return make_pipeline(
        make_column_transformer((PCA(2), [0, 1, 2]), remainder="passthrough"), _forest()
    ).fit(NUMBERS, Y)
