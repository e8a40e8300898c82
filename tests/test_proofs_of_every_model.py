"""Every classifier's reasons, verdicts, witnesses and exported program, against its own library's `predict` on a grid."""

import itertools
import pickle
from functools import cache, partial
from typing import Any, NamedTuple

import catboost as cb
import lightgbm as lgb
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import xgboost as xgb
import zoo
from onnx import ModelProto, TensorProto, helper
from sklearn import ensemble
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import apportion as ap

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

NUMBERS = zoo.NUMBERS[:, :3]
WHOLE = zoo.GAPPY[:, :3].round()
NO_OR_YES = np.array(["no", "yes"])[zoo.BINARY]
GRADES = pd.DataFrame({"grade": pd.Categorical(zoo.FRAME["colour"].cat.codes * 10), "age": WHOLE[:, 0]})
CODES = np.c_[zoo.FRAME["colour"].cat.codes * 3, WHOLE[:, 0]]


def xgboost(X=NUMBERS, y=zoo.BINARY, **options):
    return xgb.XGBClassifier(n_estimators=6, max_depth=3, n_jobs=1, **options).fit(X, y), X


def lightgbm(X=NUMBERS, y=NO_OR_YES, fit=None, **options):
    defaults = {"n_estimators": 8, "num_leaves": 6, "learning_rate": 0.4, "verbose": -1, "n_jobs": 1}
    return lgb.LGBMClassifier(**defaults | options).fit(X, y, **(fit or {})), X


def catboost(threshold=None, **options):
    model = cb.CatBoostClassifier(8, depth=3, verbose=0, allow_writing_files=False, thread_count=1, **options)
    model.fit(NUMBERS, NO_OR_YES)
    if threshold is not None:
        model.set_probability_threshold(threshold)
    return model, NUMBERS


def scikit(kind, **options):
    return kind(random_state=0, **options).fit(NUMBERS[:60], NO_OR_YES[:60]), NUMBERS


# Pure leaves, so that probabilities such as 0.3 are met exactly.
ten_votes = partial(scikit, ensemble.RandomForestClassifier, n_estimators=10)
boosting = partial(
    scikit, ensemble.GradientBoostingClassifier, n_estimators=8, max_depth=2, learning_rate=0.5
)


def fixed(make, threshold, **options):
    model, X = make()
    return FixedThresholdClassifier(model, threshold=threshold, **options), X


def at_a_rows_own_probability(make, convert):
    model, X = make()
    return FixedThresholdClassifier(model, threshold=convert(model.predict_proba(X[:1])[0, 1])), X


def tuned(make, y=NO_OR_YES, **options):
    model, X = make()
    return TunedThresholdClassifierCV(model, **{"cv": 2, "thresholds": 20} | options).fit(X, y), X


def wrapped_in_layers():
    forest = ensemble.RandomForestClassifier(10, max_depth=3, random_state=0)
    inner = FixedThresholdClassifier(GridSearchCV(forest, {"max_depth": [2, 3]}, cv=2), threshold=0.9)
    outer = FixedThresholdClassifier(FrozenEstimator(inner.fit(NUMBERS, NO_OR_YES)), threshold=0.35)
    return make_pipeline(outer).fit(NUMBERS, NO_OR_YES), NUMBERS


def onnx_stumps(leaves, *, classes=(0,), element=TensorProto.FLOAT, labels=(3, 8), **attributes):
    """Each stump cuts one of three features, and has for each side a weight per voted class."""
    trees = np.arange(len(leaves))
    votes = 2 * len(classes)
    forest = helper.make_node(
        "TreeEnsembleClassifier", ["rows"], ["label", "scores"], domain="ai.onnx.ml",
        classlabels_int64s=list(labels), nodes_treeids=np.repeat(trees, 3).tolist(), nodes_nodeids=[0, 1, 2] * len(trees),
        nodes_featureids=np.repeat(trees % 3, 3).tolist(), nodes_modes=["BRANCH_LEQ", "LEAF", "LEAF"] * len(trees),
        nodes_values=np.repeat(trees // 3 * 0.6 - 0.5, 3).tolist(),
        nodes_truenodeids=[1, 0, 0] * len(trees), nodes_falsenodeids=[2, 0, 0] * len(trees),
        class_treeids=np.repeat(trees, votes).tolist(), class_nodeids=np.repeat([1, 2], len(classes)).tolist() * len(trees),
        class_ids=list(classes) * 2 * len(trees), class_weights=np.ravel(leaves).astype(float).tolist(), **attributes,
    )  # fmt: skip
    rows = helper.make_tensor_value_info("rows", element, [None, 3])
    label = helper.make_tensor_value_info("label", TensorProto.INT64, [None])
    scores = helper.make_tensor_value_info("scores", TensorProto.FLOAT, [None, len(labels)])
    graph = helper.make_graph([forest], "forest", [rows], [label, scores])
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 3)]
    return helper.make_model(graph, opset_imports=versions, ir_version=8), NUMBERS


def from_the_zoo(name):
    return zoo.case(name)[:2]


OF_THE_ZOO = [
    *(f"xgboost {kind}" for kind in ("binary", "multiclass", "forest", "one class")),
    *(f"xgboost {objective}" for objective in ("binary:logitraw", "binary:hinge", "reg:logistic")),
    *("lightgbm binary", "lightgbm multiclass", "catboost missing is largest", "catboost multiclass"),
    *("tree of one leaf", "random forest binary", "extra trees", "boosting binary", "boosting multiclass"),
    *("histogram categories", "bagging classes", "adaboost", "adaboost multiclass"),
    *(f"onnx {kind}" for kind in ("forest binary", "forest multiclass", "boosting binary")),
    *("onnx xgboost binary", "onnx lightgbm binary"),
]
REFUSED = {
    "catboost lossguide": "hashed",
    "catboost combinations": "hashed",
    "catboost multiclass combinations": "hashed",
    "pipeline": "pipeline",
}
MAKERS = {name: partial(from_the_zoo, name) for name in OF_THE_ZOO} | {
    "zero is missing": partial(xgboost, WHOLE, missing=0),
    "-999 is missing": partial(xgboost, np.nan_to_num(WHOLE, nan=-999), zoo.CLASSES, missing=-999),
    "0.1 is missing": partial(xgboost, missing=0.1),
    "a category's code is missing": partial(xgboost, GRADES, missing=0, enable_categorical=True),
    "numbers as categories": partial(lightgbm, GRADES, min_data_per_group=5),
    "bare codes": partial(lightgbm, CODES, fit={"categorical_feature": [0]}, min_data_per_group=5),
    **{
        name: partial(xgboost, objective=name)
        for name in ("binary:logitraw", "binary:hinge", "rank:pairwise")
    },
    "multi:softmax": partial(xgboost, y=zoo.CLASSES, objective="multi:softmax"),
    "xgboost dart": partial(xgboost, booster="dart", rate_drop=0.3),
    **{name: partial(lightgbm, objective=name) for name in ("cross_entropy", "cross_entropy_lambda")},
    "multiclassova": partial(lightgbm, y=zoo.WORDS, objective="multiclassova"),
    "lightgbm forest": partial(lightgbm, boosting_type="rf", subsample=0.6, subsample_freq=1),
    "lightgbm zero is missing": partial(lightgbm, WHOLE, zero_as_missing=True),
    "catboost threshold": partial(catboost, 0.7),
    "catboost two margins": partial(catboost, loss_function="MultiClass"),
    "even votes": ten_votes,
    "threshold on votes": partial(fixed, ten_votes, 0.3),
    "threshold on votes for the first class": partial(fixed, ten_votes, 0.3, pos_label="no"),
    "default threshold on votes": partial(fixed, ten_votes, "auto"),
    "threshold that all reach": partial(fixed, boosting, 0.0),
    "threshold on a score": partial(
        fixed, boosting, 0.8, response_method="decision_function", pos_label="no"
    ),
    "threshold on adaboost": partial(
        fixed, partial(scikit, ensemble.AdaBoostClassifier, n_estimators=6), 0.55
    ),
    "threshold on a sum of rounds": lambda: fixed(
        MAKERS["lightgbm forest"], 3.0, response_method="decision_function"
    ),
    "threshold over catboost's own": partial(fixed, partial(catboost, 0.7), 0.4),
    "threshold on two margins": lambda: fixed(MAKERS["catboost two margins"], 0.6, pos_label="no"),
    "threshold met in single precision": partial(at_a_rows_own_probability, xgboost, float),
    "threshold missed in double precision": partial(
        at_a_rows_own_probability, xgboost, lambda p: np.float64(p) + 1e-12
    ),
    "threshold met by lightgbm": partial(at_a_rows_own_probability, lightgbm, float),
    "tuned threshold": partial(tuned, lightgbm),
    "tuned threshold on xgboost": partial(tuned, xgboost, zoo.BINARY, scoring="f1", cv="prefit", refit=False),
    "thresholds inside other wrappers": wrapped_in_layers,
    "onnx even votes": partial(onnx_stumps, [[0, 1 / 6]] * 6),
    "onnx even votes in doubles": partial(onnx_stumps, [[0, 1 / 6]] * 6, element=TensorProto.DOUBLE),
    "onnx tenths": partial(onnx_stumps, [[0, 0.1], [0.1, 0]] * 5),
    "onnx base added last": partial(onnx_stumps, [[0, 0.1]] * 9, base_values=[0.1]),
    "onnx positive margins": partial(onnx_stumps, [[0, 0.2]] * 6, post_transform="LOGISTIC"),
    "onnx margins that cancel": partial(
        onnx_stumps, [[-0.1, 0.1], [-0.3, 0.3]] * 3, post_transform="LOGISTIC"
    ),
    "onnx mirrored margins": partial(
        onnx_stumps, [[0.1, -0.1, -0.1, 0.1]] * 6, classes=(0, 1), labels=(0, 1), post_transform="LOGISTIC"
    ),
    "onnx three tied classes": partial(
        onnx_stumps, np.eye(3)[[0, 1, 1, 2, 2, 0] * 2].reshape(6, 6) / 6, classes=(0, 1, 2), labels=(1, 2, 3)
    ),
}
#: Their graphs take seconds to compile, and so are left to the slow tests.
LARGE = {"xgboost multiclass", "extra trees"}


class Grid(NamedTuple):
    """Rows as lists of cells, which the library gets in the form that it was trained on."""

    model: Any
    training: Any
    axes: list[list[Any]]
    rows: np.ndarray
    classes: np.ndarray

    def table(self, rows):
        if isinstance(self.training, np.ndarray):
            return np.array(rows, float).reshape(-1, len(self.axes))
        return pd.DataFrame(list(rows), columns=self.training.columns).astype(self.training.dtypes)

    def predict(self, rows):
        model = self.model
        if isinstance(model, ModelProto):
            options = onnxruntime.SessionOptions()
            options.log_severity_level = 3
            # On several threads it adds in another order, which decides some ties the other way.
            options.intra_op_num_threads = 1
            session = onnxruntime.InferenceSession(model.SerializeToString(), options)
            [given] = session.get_inputs()
            return session.run(
                None, {given.name: self.table(rows).astype("f8" if "double" in given.type else "f4")}
            )[0]
        if isinstance(model, xgb.Booster):
            # A booster gives numbers, and the library's classifier turns those into classes.
            model = xgb.XGBClassifier()
            model.load_model(self.model.save_raw())
            model.n_classes_ = 2
        return np.ravel(model.predict(self.table(rows)))

    def within(self, box, rows=None):
        """`box` maps positions to ``(low, high)``, which is two NaN for the missing value, or to a list of categories."""
        rows = self.rows if rows is None else np.array(rows, object).reshape(-1, len(self.axes))
        flags = np.ones(len(rows), bool)
        for at, limits in box.items():
            cells = pd.Series(rows[:, at])
            if isinstance(limits, list):
                flags &= cells.isin(limits).to_numpy()
            elif np.isnan(limits[0]):
                marker = np.float32(getattr(self.model, "missing", np.nan))
                flags &= (cells.isna() | (cells.astype(np.float32) == marker)).to_numpy()
            else:
                flags &= cells.astype(float).between(*limits).to_numpy()
        return flags


@cache
def grid(name):
    model, X = MAKERS[name]()
    numbers = (
        [-1.3, -0.5, 0.0, 0.1, 1.0, 1.7]
        if X.shape[1] > 3
        else [-999, -2, -1, -0.5, 0.0, 0.1, 0.4, 0.7, 1, 1.5, 3]
    )
    columns = [column for _, column in pd.DataFrame(X).items()]
    axes = [list(column.cat.categories) if column.dtype == "category" else numbers for column in columns]
    if name == "bare codes":
        axes[0] = list(range(22))
    blank = Grid(model, X, axes, np.empty(0), np.empty(0))
    rows = [*itertools.product(*axes), *(pd.DataFrame(X).dropna().to_numpy(object)[:1])]
    inner = model.estimator if isinstance(model, FixedThresholdClassifier) else model
    if not isinstance(inner, ensemble.GradientBoostingClassifier | ensemble.AdaBoostClassifier):
        rng = np.random.default_rng(0)
        some = np.array(rows, object)[rng.integers(len(rows), size=600)]
        rows += list(np.where(rng.random(some.shape) < 0.3, np.nan, some))
    return blank._replace(rows=np.array(rows, object), classes=blank.predict(rows))


def provers(name):
    routes = ["search"] if name in LARGE else ["search", "graph"]
    return [ap.logic.Prover(grid(name).model, route=route, missing=route == "search") for route in routes]


def complete(rows):
    return ~pd.isna(rows).any(axis=1)


def test_no_classifier_of_the_zoo_is_left_out():
    classifiers = {name for name in zoo.MAKERS if ap.Forest.load(zoo.case(name).model)._is_classifier()}
    assert classifiers == {*OF_THE_ZOO, *REFUSED}
    for name, reason in REFUSED.items():
        with pytest.raises(ValueError, match=reason):
            ap.logic.Prover(zoo.case(name).model)


@pytest.mark.parametrize("name", MAKERS)
def test_a_reason_is_about_its_row_and_forces_the_librarys_class(name):
    case = grid(name)
    picked = np.r_[
        np.random.default_rng(1).integers(len(case.rows), size=6), np.prod(list(map(len, case.axes)))
    ]
    for prover, kind in itertools.product(provers(name), ["inflated", "path"]):
        covered = complete(case.rows) | ("not missing" not in prover.coverage)
        for at, reason in zip(picked, prover.reasons(case.table(case.rows[picked]), kind=kind), strict=True):
            assert (reason.prediction, reason.status) == (case.classes[at], "proved")
            is_forced = case.within(reason.intervals | reason.categories)
            assert (case.classes[is_forced & covered] == reason.prediction).all()
            assert is_forced[at] or pd.isna(case.rows[at]).any()


@pytest.mark.parametrize("name", MAKERS)
def test_a_verdict_holds_on_the_grid_and_a_witness_in_the_library(name):
    case = grid(name)
    rng = np.random.default_rng(2)
    is_complete = complete(case.rows)
    statuses = set()
    witnesses = []
    for prover in provers(name):
        covered = is_complete | ("not missing" not in prover.coverage)
        for at in rng.choice(np.flatnonzero(is_complete), 25):
            row = case.rows[at]
            label = case.classes[at]
            box = {}
            for feature, axis in enumerate(case.axes):
                other = (
                    axis[np.clip(axis.index(row[feature]) + rng.integers(-2, 3), 0, len(axis) - 1)]
                    if row[feature] in axis
                    else row[feature]
                )
                pair = [row[feature], other]
                if rng.random() < 0.9:
                    box[feature] = pair if isinstance(other, str) else tuple(sorted(pair))
            verdict = prover.verify(box, label)
            statuses.add(verdict.status)
            if verdict:
                assert (case.classes[case.within(box) & covered] == label).all()
            else:
                assert case.within(box, verdict.witness).all()
                assert verdict.prediction != label
                witnesses.append((verdict.witness, verdict.prediction))
            if (nearest := prover.nearest(case.table([row]))).witness is not None:
                assert nearest.prediction != label
                witnesses.append((nearest.witness, nearest.prediction))
    if witnesses:
        rows, labels = zip(*witnesses, strict=True)
        np.testing.assert_array_equal(case.predict(rows), labels)
    assert statuses == ({"proved", "refuted"} if len(set(case.classes)) > 1 else {"proved"})


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LARGE)) for name in MAKERS]
)
def test_the_graph_and_its_program_give_the_librarys_class(name):
    case = grid(name)
    table = case.table(case.rows)
    graph = pickle.loads(pickle.dumps(ap.logic.compile(case.model)))
    np.testing.assert_array_equal(graph.predict(table), case.classes)
    program = {}
    exec(graph.export("py"), program)
    if isinstance(table, pd.DataFrame):
        lists = dict(graph.forest._core.categories)
        codes = [
            pd.Categorical(table.iloc[:, at], lists[at]).codes if at in lists else table.iloc[:, at]
            for at in range(table.shape[1])
        ]
        table = np.where(table.isna(), np.nan, np.array(codes, float).T)
    np.testing.assert_array_equal(
        [graph.classes[program["predict"](row)] for row in table.tolist()], case.classes
    )


@pytest.mark.parametrize(
    "name", ["threshold on votes", "cross_entropy_lambda", "binary:logitraw", "onnx base added last"]
)
def test_a_saved_forest_and_an_ordered_diagram_keep_the_rule(name, tmp_path):
    case = grid(name)
    ap.Forest.load(case.model).save(tmp_path / "model")
    graph = ap.logic.compile(tmp_path / "model", family="ordered")
    np.testing.assert_array_equal(graph.predict(case.table(case.rows)), case.classes)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("even votes", "threshold on votes"),
        ("even votes", "default threshold on votes"),
        ("threshold met in single precision", "threshold missed in double precision"),
        ("zero is missing", "0.1 is missing"),
    ],
)
@pytest.mark.parametrize("route", ["search", "graph"])
def test_two_models_that_differ_only_in_their_rules_are_told_apart(first, second, route):
    witness = ap.logic.equivalent(grid(first).model, grid(second).model, route=route).witness
    assert grid(first).predict([witness]) != grid(second).predict([witness])


def test_the_same_trees_with_and_without_a_marker_differ_at_the_marker():
    booster = grid("zero is missing").model.get_booster()
    witness = ap.logic.equivalent(ap.Forest.load(booster, missing=0), booster, missing=False).witness
    predictions = [
        booster.predict(xgb.DMatrix(witness[None], missing=marker)) > 0.5 for marker in (0, np.nan)
    ]
    assert predictions[0] != predictions[1]


def test_a_rule_that_cannot_be_followed_is_refused():
    two_scores_and_a_base = onnx_stumps([[0.8, 0.2, 0.3, 0.7]], classes=(0, 1), base_values=[0.1, 0.1])[0]
    scaled = FixedThresholdClassifier(make_pipeline(StandardScaler(), ten_votes()[0])).fit(
        NUMBERS, zoo.BINARY
    )
    for model, message in [
        (two_scores_and_a_base, "differ in the label"),
        (fixed(MAKERS["binary:logitraw"], 0.3)[0], "logistic objective"),
        (fixed(MAKERS["multiclassova"], 0.3)[0], "two classes"),
        (fixed(ten_votes, 0.3, response_method="decision_function")[0], "no decision_function"),
        (fixed(ten_votes, 0.3, pos_label="maybe")[0], "none of the model's classes"),
        (TunedThresholdClassifierCV(ten_votes()[0]), "not fitted"),
        (scaled, "pipeline"),
    ]:
        with pytest.raises(ValueError, match=message):
            ap.logic.Prover(model)
    with pytest.raises(ValueError, match="hard voting would ignore"):
        ap.logic.Prover(grid("threshold on votes").model, vote=True)


@pytest.mark.parametrize(
    "name", ["binary:logitraw", "cross_entropy_lambda", "onnx base added last", "onnx positive margins"]
)
def test_a_forest_that_was_saved_without_its_cut_gains_it(name, tmp_path):
    saved = grid(name)
    ap.Forest.load(saved.model).save(tmp_path / "model")
    title, _, content = (tmp_path / "model").read_bytes().partition(b"\n")
    # Version 3 is version 4 without its last ten bytes, the cut.
    graph = ap.logic.compile(title + b"\n\x03" + content[1:-10])
    np.testing.assert_array_equal(graph.predict(saved.table(saved.rows)), saved.classes)
