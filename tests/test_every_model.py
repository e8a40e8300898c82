"""The suite that every kind of model passes through."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
import zoo
from oracle import assert_close
from scipy import sparse

import apportion as ap

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(params=zoo.MAKERS)
def case(request):
    return zoo.case(request.param)


def awkward(X):
    """The rows, then the same rows on and beside likely thresholds."""
    if isinstance(X, pd.DataFrame):
        return X
    halves = X + 0.05
    singles = (X.astype(np.float32) + (X + 0.1).astype(np.float32)) / 2
    return np.vstack(
        [
            X,
            X.round(),
            halves,
            np.nextafter(halves, 9),
            np.nextafter(halves, -9),
            singles,
            X.astype(np.float32),
            X * 1e-40,
        ]
    )


@pytest.mark.slow
def test_predictions_are_the_librarys(case):
    X = case.X if case.whole else awkward(case.X)
    assert_close(ap.Forest.load(case.model).predict(X), case.raw(X), case.tolerance)


@pytest.mark.slow
def test_path_dependent_values(case):
    if case.needs_background:
        with pytest.raises(ValueError, match="background"):
            ap.TreeExplainer(case.model)
        return
    X = case.X[:70]
    found = ap.explain(case.model, X)
    assert found.exact
    assert_close(found.base_values + found.values.sum(axis=1), case.raw(X), case.tolerance)
    assert_close(ap.explain(case.model, X[:1]).values, found.values[:1], 1e-12)
    if case.contributions:
        theirs = case.contributions(X)
        assert_close(found.values, theirs[:, :-1], case.tolerance)
        assert_close(found.base_values, theirs[:, -1], case.tolerance)


def test_interventional_values_and_pairs_match_brute_force(case):
    X, background, weights = case.X[:3], case.X[100:112], zoo.WEIGHTS[:12]
    explainer = ap.TreeExplainer(case.model, background, weights=weights)
    found, pairs = explainer(X), explainer.interactions(X)
    for row in range(3):
        game = oracle.interventional_game(case.raw, X[row : row + 1], background, weights)
        assert_close(found.base_values[row], game[0], case.tolerance)
        assert_close(found.values[row], oracle.shapley(game), case.tolerance * max(1, np.abs(game).max()))
        assert_close(
            pairs.values[row], oracle.interactions(game), case.tolerance * max(1, np.abs(game).max())
        )


def test_groups_match_brute_force(case):
    X, background = case.X[:1], case.X[100:108]
    game = oracle.interventional_game(case.raw, X, background, owners=[0, 1, 2, 1, 0])
    found = ap.explain(case.model, X, background, groups={"a": [0, 4], "b": [3, 1]})
    assert found.feature_names[:2] == ["a", "b"]
    tolerance = case.tolerance * max(1, np.abs(game).max())
    assert_close(found.values[0], oracle.shapley(game), tolerance)
    single = ap.TreeExplainer(case.model, background).group_value(X, [0, 4])
    game = oracle.interventional_game(case.raw, X, background, owners=[0, 1, 2, 3, 0])
    assert_close(single[0], oracle.shapley(game)[0], tolerance)


def test_pickles_give_the_same_bits(case):
    explainer = ap.TreeExplainer(case.model, case.X[:20])
    copy = pickle.loads(pickle.dumps(explainer))
    np.testing.assert_array_equal(copy(case.X[:9]).values, explainer(case.X[:9]).values)


FRAMED = [
    "xgboost categories",
    "lightgbm categories",
    "histogram categories",
    "catboost combinations",
    "pipeline",
]


@pytest.mark.parametrize("name", FRAMED)
def test_columns_and_categories_match_by_name(name):
    case = zoo.case(name)
    X = case.X[:50]
    shuffled = X.iloc[:, ::-1].assign(extra="text")
    shuffled["colour"] = pd.Categorical(X["colour"].astype(str), sorted(set(X["colour"]), reverse=True))
    found, expected = ap.explain(case.model, shuffled), ap.explain(case.model, X)
    assert found.feature_names == list(X)
    np.testing.assert_array_equal(found.values, expected.values)
    with pytest.raises(ValueError, match="colour"):
        ap.explain(case.model, X.drop(columns="colour"))


@pytest.mark.parametrize(
    "name",
    [
        *FRAMED[1:],
        "catboost counters",
        "catboost one-hot",
        "catboost lossguide",
        "catboost multiclass combinations",
    ],
)
def test_unseen_categories_go_where_the_library_sends_them(name):
    case = zoo.case(name)
    X = case.X[:40].copy()
    colours = X["colour"].astype(object).where(np.arange(40) % 2 == 1, "unseen")
    X["colour"] = colours.astype("category") if case.X is zoo.FRAME else colours
    game = oracle.interventional_game(case.raw, X[:1], X[1:9])
    assert_close(ap.Forest.load(case.model).predict(X), case.raw(X), case.tolerance)
    assert_close(ap.explain(case.model, X[:1], X[1:9]).values[0], oracle.shapley(game), case.tolerance)


@pytest.mark.parametrize("name", ["xgboost", "lightgbm", "catboost", "random forest", "boosting"])
@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_rows_mean_what_they_mean_to_the_library(name, layout):
    case = zoo.case(name)
    X = sparse.csr_matrix(np.where(np.abs(zoo.NUMBERS[:80]) < 0.7, 0, zoo.NUMBERS[:80]))
    for background in (None, layout(X[:10])):
        assert_close(ap.explain(case.model, layout(X), background).predictions, case.raw(X), case.tolerance)


FILES = [(name, suffix) for name in zoo.MAKERS if name.startswith("catboost") for suffix in ("cbm", "json")]
FILES += [(name, suffix) for name in ("xgboost categories", "xgboost stopped") for suffix in ("json", "ubj")]


@pytest.mark.parametrize(("name", "suffix"), FILES)
def test_files_read_like_live_models(name, suffix, tmp_path):
    case, path = zoo.case(name), tmp_path / f"model.{suffix}"
    case.model.save_model(str(path), **({"format": suffix} if name.startswith("catboost") else {}))
    assert_close(ap.explain(path, case.X[:30]).values, ap.explain(case.model, case.X[:30]).values, 1e-11)


CLASSIFIERS = ["xgboost binary", "xgboost multiclass", "lightgbm binary", "lightgbm multiclass", "catboost combinations",
               "catboost multiclass", "boosting binary", "boosting multiclass", "histogram categories",
               "adaboost", "adaboost multiclass", "extra trees", "pipeline"]  # fmt: skip


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_probabilities_and_losses_add_up(name):
    case = zoo.case(name)
    X, background = case.X[:70], case.X[100:130]
    probabilities = case.model.predict_proba(X)
    found = ap.explain(case.model, X, background, output="probability")
    total = found.base_values + found.values.sum(axis=1)
    assert_close(total, probabilities if total.ndim == 2 else probabilities[:, 1], case.tolerance)
    assert found.exact == (name in ("extra trees", "pipeline"))

    labels = np.arange(70) % probabilities.shape[1]
    loss = ap.explain(case.model, X, background, output="log_loss", y=np.asarray(case.model.classes_)[labels])
    expected = -np.log(probabilities[np.arange(70), labels].clip(1e-15))
    assert_close(loss.base_values + loss.values.sum(axis=1), expected, case.tolerance)
    assert not loss.exact
    assert "rescaling" in loss.method


def test_a_binary_probability_scales_each_background_rows_values():
    case = zoo.case("lightgbm binary")
    X, background = case.X[:1], case.X[100:105]
    expected = 0
    for other in background[:, None]:
        game = oracle.interventional_game(case.raw, X, other)
        change = np.diff(case.model.predict_proba(np.vstack([other, X]))[:, 1])
        expected += oracle.shapley(game) * change / (game[-1] - game[0]) / 5
    assert_close(ap.explain(case.model, X, background, output="probability").values[0], expected, 1e-11)


@pytest.mark.parametrize("name", ["lightgbm binary", "xgboost multiclass", "catboost combinations"])
@pytest.mark.slow
def test_a_large_background_gives_the_mean_of_its_parts(name):
    """Where it is large, its rows are merged before they meet the explained ones. In parts of 40 they are not."""
    case = zoo.case(name)
    forest = ap.Forest.load(case.model)

    def pairs(background):
        return ap.TreeExplainer(forest, background, output="probability").interactions(case.X[:5]).values

    parts = [pairs(case.X[first : first + 40]) for first in range(0, 600, 40)]
    assert_close(pairs(case.X), np.mean(parts, axis=0), 1e-12)
    rows = case.X[:70]
    explainers = [
        ap.TreeExplainer(forest, case.X[first : first + 40], output="probability")
        for first in range(0, 600, 40)
    ]
    whole = ap.explain(forest, rows, case.X, output="probability")
    assert_close(whole.values, np.mean([explainer(rows).values for explainer in explainers], axis=0), 1e-12)


def test_a_long_table_gives_the_values_of_its_short_parts(case):
    """So many rows are looked up in tables, if those pay for this model at all."""
    if case.needs_background:
        return
    picks = np.random.default_rng(0).integers(zoo.ROWS, size=12_000)
    explainer = ap.TreeExplainer(case.model)
    rows = getattr(case.X, "iloc", case.X)
    short = np.concatenate([explainer(rows[first : first + 100]).values for first in range(0, zoo.ROWS, 100)])
    assert_close(explainer(rows[picks]).values, short[picks], 1e-12)


def test_rows_that_answer_alike_get_the_values_that_each_gets_alone():
    case = zoo.case("catboost combinations")
    explainer = ap.TreeExplainer(case.model, case.X[200:230])
    alone = np.concatenate([explainer(case.X[row : row + 1]).values for row in range(100)])
    assert_close(explainer(case.X[:100]).values, alone, 1e-12)


def test_a_step_that_mixes_columns_asks_for_a_group():
    model, X = zoo.mixing_pipeline(), zoo.NUMBERS
    with pytest.raises(ValueError, match=r"PCA mixes.*groups="):
        ap.TreeExplainer(model)
    game = oracle.interventional_game(model.predict, X[:1], X[1:9], owners=[0, 0, 0, 1, 2])
    assert_close(
        ap.explain(model, X[:1], X[1:9], groups={"mixed": [0, 1, 2]}).values[0], oracle.shapley(game), 1e-11
    )


def test_covers_are_recounted_for_a_model_without_them():
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(max_depth=5, random_state=0)
    model, X = zoo.from_scikit(tree, zoo.Y), zoo.NUMBERS
    found = ap.explain(model, X[:20], X, removal="path_dependent")
    assert "counted from the background" in found.method
    assert_close(found.values, ap.explain(tree, X[:20]).values, 1e-6)
