"""The model that the user has is the one explained, in the unit that was asked for, by every route."""

import multiprocessing
import pickle
from functools import partial

import catboost
import lightgbm
import numpy as np
import pandas as pd
import pytest
import released
import xgboost
import zoo
from numpy.testing import assert_allclose, assert_array_equal
from oracle import assert_close, interventional_game, shapley
from released import GRADES, IS_HIGH, NUMBERS, X, Y
from sklearn import ensemble, linear_model
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import ClassifierChain, MultiOutputClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import apportion as ap

ROWS = X[:3]
BACKGROUND = X[10:16]
XGBOOST = {"n_estimators": 5, "max_depth": 3, "n_jobs": 1}
LIGHTGBM = {"n_estimators": 5, "min_child_samples": 3, "verbose": -1, "n_jobs": 1}
CATBOOST = {"iterations": 5, "depth": 3, "thread_count": 1, "verbose": 0, "allow_writing_files": False}


def assert_explains(e, predict, rows=ROWS, background=BACKGROUND):
    games = [interventional_game(predict, rows[at : at + 1], background) for at in range(len(rows))]
    assert_close(e.values, [shapley(game) for game in games], zoo.SINGLE)
    assert_close(e.predictions, predict(rows), zoo.SINGLE)


# Units

#: Classifiers, each with its library's way to the margin.
CLASSIFIERS = {
    "xgboost": (xgboost.XGBClassifier(**XGBOOST), lambda model: partial(model.predict, output_margin=True)),
    "lightgbm": (lightgbm.LGBMClassifier(**LIGHTGBM), lambda model: partial(model.predict, raw_score=True)),
    "catboost": (
        catboost.CatBoostClassifier(**CATBOOST),
        lambda model: partial(model.predict, prediction_type="RawFormulaVal"),
    ),
    "boosting": (ensemble.GradientBoostingClassifier(n_estimators=4), lambda model: model.decision_function),
    "logistic": (linear_model.LogisticRegression(), lambda model: model.decision_function),
}
WRAPPERS = {
    "bare": lambda model: model,
    "scaled": lambda model: make_pipeline(StandardScaler(), model),
    "rotated": lambda model: make_pipeline(PCA(3), model),
    "searched": lambda model: GridSearchCV(make_pipeline(StandardScaler(), model), {}, cv=2),
}


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("labels", [IS_HIGH, np.digitize(Y, [-0.5, 0.5])], ids=["binary", "three classes"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", CLASSIFIERS)
@pytest.mark.slow
def test_the_margin_is_one_thing_by_every_route(name, wrapper, labels):
    classifier, margin_of = CLASSIFIERS[name]
    model = WRAPPERS[wrapper](clone(classifier)).fit(X, labels)
    inner = getattr(model, "best_estimator_", model)

    def margin(rows):
        return margin_of(inner)(rows) if wrapper == "bare" else margin_of(inner[-1])(inner[0].transform(rows))

    for subject in (model, FrozenEstimator(model)):
        for options in ({}, {"budget": 50}, {"estimator": "exact"}):
            e = ap.explain(subject, ROWS, BACKGROUND, output="margin", **options)
            assert_explains(e, margin)
            assert e.method.output == "margin"
            assert "probab" not in e.method.unit
    assert_explains(ap.ModelExplainer(model, BACKGROUND, output="margin")(ROWS), margin)


@pytest.mark.parametrize("name", [name for name in zoo.MAKERS if "linear" not in name])
def test_every_tree_model_passes_its_check_and_has_one_margin(name):
    case = zoo.case(name)
    rows = case.X[:2]
    background = case.X[100:103]
    exact = ap.explain(case.model, rows, background, output="margin")
    assert not any("calling" in note for note in exact.method.notes)
    assert_close(exact.predictions, case.raw(rows), case.tolerance)
    estimated = ap.explain(case.model, rows, background, output="margin", estimator="exact")
    assert_close(estimated.values, exact.values, case.tolerance)
    assert estimated.output_names == exact.output_names


def _scaled(model):
    return make_pipeline(StandardScaler(), model)


@pytest.mark.parametrize(
    ("model", "options", "shape", "unit"),
    [
        (xgboost.XGBClassifier(**XGBOOST), {}, (3, 3), "log-odds"),
        (xgboost.XGBClassifier(**XGBOOST), {"budget": 50}, (3, 3), "log-odds"),
        (_scaled(xgboost.XGBClassifier(**XGBOOST)), {}, (3, 3), "log-odds"),
        (_scaled(xgboost.XGBClassifier(**XGBOOST)), {"budget": 50}, (3, 3, 2), "class probabilities"),
        (ensemble.RandomForestClassifier(3), {}, (3, 3, 2), "class probabilities"),
        (linear_model.LogisticRegression(), {}, (3, 3), "decision function"),
        (_scaled(linear_model.LogisticRegression()), {}, (3, 3, 2), "class probabilities"),
        (KNeighborsClassifier(), {}, (3, 3, 2), "class probabilities"),
        (SVC(), {}, (3, 3), "decision function"),
        (linear_model.Ridge(), {}, (3, 3), "prediction"),
    ],
)
def test_the_default_units_are_those_in_the_manual(model, options, shape, unit):
    e = ap.explain(model.fit(X, IS_HIGH), ROWS, BACKGROUND, **options)
    assert (e.shape, e.method.unit) == (shape, unit)
    assert unit in repr(e)


def test_a_margin_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match=r'no decision_function.*output="probability"'):
        ap.explain(KNeighborsClassifier().fit(X, IS_HIGH), ROWS, BACKGROUND, output="margin")


def test_a_hinge_model_has_no_probabilities():
    forest = ap.Forest.load(xgboost.XGBClassifier(objective="binary:hinge", **XGBOOST).fit(X, IS_HIGH))
    with pytest.raises(ValueError, match="probabilit"):
        forest.predict_proba(ROWS)


def test_labels_are_never_averaged_as_numbers():
    voters = [("tree", DecisionTreeClassifier(random_state=0)), ("line", linear_model.LogisticRegression())]
    model = ensemble.VotingClassifier(voters).fit(X, np.array([0, 1, 900])[np.digitize(Y, [-0.5, 0.5])])
    e = ap.explain(model, ROWS, BACKGROUND)
    assert e.output_names == ["0", "1", "900"]
    assert_explains(e, lambda rows: 1.0 * (model.predict(rows)[:, None] == model.classes_))


def test_outputs_are_named_for_what_they_are():
    pairs = SVC(decision_function_shape="ovo").fit(X, GRADES)
    assert ap.explain(pairs, ROWS, BACKGROUND).output_names == [
        "low against mid",
        "low against top",
        "mid against top",
    ]
    forest = ap.Forest.load(_scaled(ensemble.RandomForestClassifier(3)).fit(X, GRADES))
    assert ap.explain(forest, ROWS, BACKGROUND, budget=50).output_names == ["low", "mid", "top"]
    labels = np.c_[IS_HIGH, X["age"] > 0]
    chain = ClassifierChain(linear_model.LogisticRegression()).fit(X, labels)
    assert ap.explain(chain, ROWS, BACKGROUND).output_names == ["0", "1"]
    several = MultiOutputClassifier(KNeighborsClassifier()).fit(X, labels)
    e = ap.explain(several, ROWS, BACKGROUND)
    assert e.output_names == ["0:0", "0:1", "1:0", "1:1"]
    assert_explains(e, lambda rows: np.hstack(several.predict_proba(rows)))


# The check


def floored(kind):
    class Floored(kind):
        def predict(self, X, **options):
            return np.maximum(super().predict(X, **options), 0)

    return Floored


def patched():
    model = DecisionTreeRegressor().fit(X, Y)
    model.predict = lambda rows, plain=model.predict: plain(rows) + 1
    return model


OVERRIDERS = {
    "xgboost": lambda: floored(xgboost.XGBRegressor)(**XGBOOST).fit(X, Y),
    "lightgbm": lambda: floored(lightgbm.LGBMRegressor)(**LIGHTGBM).fit(X, Y),
    "catboost": lambda: floored(catboost.CatBoostRegressor)(**CATBOOST).fit(X, Y),
    "forest": lambda: floored(ensemble.RandomForestRegressor)(3).fit(X, Y),
    "pipeline": lambda: floored(Pipeline)(_scaled(DecisionTreeRegressor()).steps).fit(X, Y),
    "last step": lambda: _scaled(floored(DecisionTreeRegressor)()).fit(X, Y),
    "patched": patched,
}


@pytest.mark.parametrize("name", OVERRIDERS)
def test_an_overridden_predict_is_called_or_refused(name):
    model = OVERRIDERS[name]()
    e = ap.explain(model, ROWS, BACKGROUND)
    assert_explains(e, model.predict)
    assert "by calling the model, since" in str(e.method)
    if name in ("forest", "last step"):
        with pytest.raises(ValueError, match=r"need a background.*Floored overrides predict"):
            ap.explain(model, X)
        return
    with pytest.raises(ValueError, match=r"row \d+.* gives .* where .*predict function"):
        ap.explain(model, X)
    unchecked = ap.explain(model, X, check=False)
    assert_array_equal(ap.TreeExplainer(model).shap_values(X, check_additivity=False), unchecked.values)
    assert not np.allclose(unchecked.predictions, model.predict(X))


def test_an_override_that_shows_only_on_mixed_rows_is_found():
    model = OVERRIDERS["xgboost"]()
    positive = X[model.predict(X) > 0]
    assert_explains(ap.explain(model, positive[:3], positive[3:]), model.predict, positive[:3], positive[3:])


def test_an_overridden_linear_model_is_called():
    model = floored(linear_model.Ridge)().fit(X, Y)
    assert_explains(ap.explain(model, ROWS, BACKGROUND), model.predict)


def test_a_subclass_that_changes_nothing_keeps_the_tree_kernels():
    class Logged(xgboost.XGBRegressor):
        def predict(self, X, **options):
            return super().predict(X, **options)

    assert ap.explain(Logged(**XGBOOST).fit(X, Y), ROWS).method.removal == "path_dependent"


def test_proofs_refuse_a_model_that_decides_in_its_own_way():
    class Cautious(xgboost.XGBClassifier):
        def predict(self, X):
            return self.predict_proba(X)[:, 1] > 0.9

    with pytest.raises(ValueError, match="Cautious"):
        ap.logic.Prover(Cautious(**XGBOOST).fit(X, IS_HIGH))


def test_a_model_that_was_misread_is_caught():
    """This forest's own predict divides by a number that its trees do not show."""
    model = ensemble.GradientBoostingRegressor(n_estimators=3).fit(X, Y)
    model._raw_predict = lambda rows, plain=model._raw_predict: plain(rows) / 2
    with pytest.raises(ValueError, match="the model's own predict gives"):
        ap.TreeExplainer(model)(ROWS)
    assert_explains(ap.explain(model, ROWS, BACKGROUND), model.predict)


def test_an_explainer_keeps_the_model_as_it_was():
    model = xgboost.XGBRegressor(**XGBOOST).fit(X, Y)
    before = model.predict(ROWS)
    explainer = ap.TreeExplainer(model)
    model.fit(X, -Y)
    assert_close(explainer(ROWS).predictions, before, zoo.SINGLE)


def test_the_check_does_not_hang_after_a_fork():
    explainer = ap.TreeExplainer(lightgbm.LGBMRegressor(**LIGHTGBM | {"n_jobs": 2}).fit(X, Y))
    child = multiprocessing.get_context("fork").Process(target=explainer, args=(X,))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_a_model_that_looks_at_its_whole_batch_is_not_called_exact():
    def centred(rows):
        return rows[:, 0] - rows[:, 0].mean()

    with pytest.warns(UserWarning, match="depends on its batch"):
        e = ap.explain(centred, NUMBERS[:2], NUMBERS[2:9])
    assert not e.exact
    assert "depends on its batch" in str(e.method)


# Models that must be called


class Ratio(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X.assign(ratio=X["age"] / (9 + X["debt"]))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (make_pipeline(PCA(2), DecisionTreeRegressor()), "PCA"),
        (make_pipeline(Ratio(), DecisionTreeRegressor()), "Ratio"),
        (
            make_pipeline(StandardScaler().set_output(transform="pandas"), Ratio(), linear_model.Ridge()),
            "Ratio",
        ),
        (xgboost.XGBRegressor(booster="gblinear", n_estimators=5, n_jobs=1), "gblinear"),
        (ensemble.AdaBoostRegressor(n_estimators=3), "AdaBoostRegressor"),
    ],
)
def test_what_cannot_be_read_is_called_and_says_why(model, cause):
    e = ap.explain(model.fit(X, Y), ROWS, BACKGROUND)
    assert_explains(e, model.predict)
    assert cause in str(e.method)
    with pytest.raises(ValueError, match="need a background"):
        ap.explain(model, ROWS)


def test_catboost_with_text_is_called():
    table = X.assign(note=np.where(IS_HIGH, "very good and quick", "rather poor and slow"))
    model = catboost.CatBoostRegressor(text_features=["note"], **CATBOOST).fit(table, Y)
    assert_explains(ap.explain(model, table[:2], table[5:9]), model.predict, table[:2], table[5:9])


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(FrozenEstimator(StandardScaler().fit(X)), DecisionTreeRegressor()),
        GridSearchCV(ap.trees.ShrunkRegressor(_scaled(DecisionTreeRegressor())), {"strength": [1, 9]}, cv=2),
    ],
)
def test_steps_inside_wrappers_are_kept(model):
    e = ap.explain(model.fit(X, Y), ROWS, BACKGROUND)
    assert_explains(e, model.predict)
    assert "calling" not in str(e.method)


def test_a_model_may_squeeze_its_one_row_away():
    slopes = np.array([[3.0], [-2.0], [1.0]])
    assert_allclose(
        ap.explain(lambda rows: (rows @ slopes).squeeze(), NUMBERS, [[0, 0, 0.0]]).values, NUMBERS * slopes.T
    )


# Options


def test_none_is_every_options_default():
    model = DecisionTreeRegressor().fit(X, Y)
    nothing = dict.fromkeys(
        ["budget", "tolerance", "draws", "estimator", "output", "removal", "seed", "bins"]
    )
    assert_array_equal(ap.explain(model, ROWS, **nothing).values, ap.explain(model, ROWS).values)


def test_a_missing_marker_holds_by_every_route():
    gappy = np.where(NUMBERS > 0.5, -1.0, NUMBERS)
    booster = xgboost.train({"max_depth": 3, "nthread": 1}, xgboost.DMatrix(gappy, Y, missing=-1.0), 5)
    for options in ({}, {"budget": 50}):
        e = ap.explain(booster, gappy[:5], gappy[5:12], missing=-1.0, **options)
        assert_explains(
            e, lambda rows: booster.predict(xgboost.DMatrix(rows, missing=-1.0)), gappy[:5], gappy[5:12]
        )


def _tree():
    return DecisionTreeClassifier(max_depth=2).fit(X, IS_HIGH)


@pytest.mark.parametrize(
    "call",
    [
        lambda **odd: ap.explain(_tree(), ROWS, **odd),
        lambda **odd: ap.explain(released.product, NUMBERS[:1], NUMBERS[:2], **odd),
        lambda **odd: ap.TreeExplainer(_tree()).top(ROWS, 1, **odd),
        lambda **odd: ap.TreeExplainer(_tree()).summarize(ROWS, **odd),
        lambda **odd: ap.select.knockoffs(X, Y, **odd),
        lambda **odd: ap.select.knockoffs(X, Y, generator=ap.select.Generator(X, "gaussian"), **odd),
        lambda **odd: ap.select.KnockoffSelector(**odd).fit(X, Y),
        lambda **odd: ap.select.search(X, IS_HIGH, **odd),
        lambda **odd: ap.trees.train(X, Y, **odd),
        lambda **odd: ap.games.estimate(lambda known: known.sum(1), 2, **odd),
        lambda **odd: ap.graph.shapley(released.pooled, *released.SMALL_GRAPH, **odd),
    ],
)
def test_an_unknown_keyword_is_an_error(call):
    with pytest.raises(TypeError, match="fdrr"):
        call(fdrr=0.5)


# The libraries' own containers


@pytest.mark.parametrize("table", [X, zoo.FRAME[:60]], ids=["numbers", "categories and gaps"])
@pytest.mark.parametrize("has_margin", [False, True])
def test_a_dmatrix_is_explained_up_to_its_prediction(table, has_margin):
    exposure = np.log(np.linspace(0.5, 4, len(table))) if has_margin else None
    matrix = xgboost.DMatrix(table, np.abs(Y), base_margin=exposure, enable_categorical=True)
    booster = xgboost.train({"objective": "count:poisson", "max_depth": 3, "nthread": 1}, matrix, 5)
    e = ap.explain(booster, matrix)
    assert e.feature_names == list(table.columns)
    assert_close(np.c_[e.values, e.base_values], booster.predict(matrix, pred_contribs=True), zoo.SINGLE)
    for options in ({}, {"budget": 50}):
        e = ap.explain(booster, matrix, table[:4], **options)
        assert_close(
            e.base_values + e.values.sum(axis=1), booster.predict(matrix, output_margin=True), zoo.SINGLE
        )
    assert_close(
        ap.Forest.load(booster).predict(matrix), booster.predict(matrix, output_margin=True), zoo.SINGLE
    )


@pytest.mark.parametrize("baseline", [None, NUMBERS[:, :1]], ids=["plain", "with a baseline"])
def test_a_pool_is_explained_up_to_its_prediction(baseline):
    pool = catboost.Pool(X, Y, baseline=baseline)
    model = catboost.CatBoostRegressor(**CATBOOST).fit(pool)
    e = ap.explain(model, pool)
    assert e.feature_names == list(X.columns)
    assert_close(e.base_values + e.values.sum(axis=1), model.predict(pool), zoo.SINGLE)


def test_containers_that_hide_their_cells_are_refused_with_the_cure():
    case = zoo.case("catboost one-hot")
    with pytest.raises(TypeError, match="pass the frame"):
        ap.explain(case.model, catboost.Pool(case.X, cat_features=["colour", "size"]))
    dataset = lightgbm.Dataset(X, Y)
    booster = lightgbm.train({"verbose": -1}, dataset, 2)
    with pytest.raises(TypeError, match="free_raw_data=False"):
        ap.explain(booster, dataset)
    assert_allclose(ap.explain(booster, lightgbm.Dataset(X)).predictions, booster.predict(X))


def test_numbered_columns_are_matched_as_catboost_matches_them():
    table = pd.DataFrame(NUMBERS)
    model = catboost.CatBoostRegressor(**CATBOOST).fit(table, Y)
    rows = table[[2, 0, 1]]
    for subject in (model, pickle.loads(pickle.dumps(ap.Forest.load(model)))):
        assert_allclose(ap.explain(subject, rows).predictions, model.predict(rows), atol=1e-9)


# How a forest adds and decides


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("xgboost", ("single", "single_probability_above_half")),
        ("averaged", ("mean", "first_largest")),
        ("boosting", ("double", "margin_at_least_zero")),
        ("shrunk", ("double", "first_largest")),
    ],
)
def test_a_forest_of_version_1_gains_its_rules_and_keeps_them(name, rules, tmp_path):
    forest = ap.Forest.load(released.FOLDER / f"{name}.forest")
    forest.save(tmp_path / "again.forest")
    assert forest._core.rules == ap.Forest.load(tmp_path / "again.forest")._core.rules == rules
