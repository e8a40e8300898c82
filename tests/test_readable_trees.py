"""Learners, shrinkage, subset search, skinny trees and companion rules."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import zoo
from conftest import ROOT
from oracle import assert_close
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

import apportion as ap

X, Y = zoo.NUMBERS, zoo.Y


def test_our_tree_is_cart():
    for theirs, y in ((DecisionTreeRegressor, Y), (DecisionTreeClassifier, zoo.WORDS)):
        model = theirs(max_depth=3).fit(zoo.GAPPY, y)
        expected = getattr(model, "predict_proba", model.predict)(zoo.GAPPY)
        assert_close(
            ap.trees.train(zoo.GAPPY, y, kind="tree", max_depth=3).predict(zoo.GAPPY), expected, 1e-12
        )


@pytest.mark.parametrize(("y", "kind"), [(Y, zoo.LR), (zoo.BINARY, zoo.LC), (zoo.WORDS, zoo.LC)])
def test_our_boosting_is_lightgbms(y, kind):
    options = {"n_estimators": 5, "num_leaves": 6, "reg_alpha": 0.5, "reg_lambda": 2, "min_child_samples": 1}
    expected = kind(**options, min_data_in_bin=1, verbose=-1).fit(X, y).predict(X, raw_score=True)
    assert_close(
        ap.trees.train(X, y, trees=5, max_leaves=6, l1=0.5, l2=2, min_rows=1).predict(X), expected, 1e-5
    )


def test_learners_use_categories_stop_early_and_ignore_threads():
    frame, y = zoo.FRAME, np.array([0, 5, 1, 7, 2, 3, 9])[zoo.FRAME["colour"].cat.codes] * 1.0
    assert_close(ap.trees.train(frame, y, kind="tree").predict(frame), y, 1e-12)
    assert np.abs(ap.trees.train(frame, y, trees=200, rate=0.5, dropout=0.1).predict(frame) - y).mean() < 0.1
    assert ap.trees.train(X, Y[::-1], trees=500, holdout=0.3).n_trees < 50
    (forest, one), (_, two) = (
        ap.trees.train(frame, Y, kind="forest", out_of_bag=True, threads=n) for n in (1, 2)
    )
    np.testing.assert_array_equal(one, two)
    assert np.var(Y - forest.predict(frame)) < np.var(Y - one) < 0.9 * np.var(Y)


@pytest.mark.parametrize("strength", [0.5, 30])
def test_shrinkage_is_ridge_regression(strength):
    tree = DecisionTreeRegressor(max_leaf_nodes=40).fit(X, Y)
    leaves = np.eye(tree.tree_.node_count)[tree.apply(X)]
    for scheme, basis in (("leaf", leaves), ("hierarchical", ap.trees.stump_features(tree, X).toarray())):
        hat = basis @ np.linalg.solve(basis.T @ basis + strength * np.eye(basis.shape[1]), basis.T)
        fitted = Y.mean() + hat @ (Y - Y.mean())
        assert_close(ap.trees.shrink(tree, strength=strength, scheme=scheme).predict(X), fitted, 1e-12)
    assert_close(
        np.sort((basis**2).sum(axis=0)),
        np.sort(tree.tree_.n_node_samples[tree.tree_.children_left >= 0]),
        1e-12,
    )
    shortcut = ap.trees.ShrunkRegressor(tree, strength=[strength, 1], cv="loo").fit(X, Y).losses_[0]
    assert shortcut == pytest.approx(np.mean(((Y - fitted) / (1 - 1 / len(Y) - hat.diagonal())) ** 2))


@pytest.mark.parametrize("name", ["xgboost multiclass", "catboost combinations", "extra trees", "pipeline"])
def test_any_forest_shrinks_toward_its_base_value(name):
    case = zoo.case(name)
    base = ap.explain(case.model, case.X).base_values
    assert_close(ap.trees.shrink(case.model, strength=0).predict(case.X), case.raw(case.X), case.tolerance)
    assert_close(ap.trees.shrink(case.model, strength=np.inf).predict(case.X), base, 1e-12)
    assert_close(ap.explain(ap.trees.shrink(case.model), case.X).base_values, base, 1e-12)


def test_cross_validated_shrinkage_steadies_the_values():
    noisy = Y + np.random.default_rng(0).normal(0, 2, len(Y))
    assert ap.trees.ShrunkRegressor().fit(X, noisy).strength_ >= 10
    plain, shrunk = (
        ap.trees.stability(ap.trees.ShrunkRegressor(strength=s), X, noisy, repeats=5) for s in (0, 50)
    )
    assert (shrunk < plain).all()


def awkward(seed, width):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(0, 6, (200, width)).astype(float))
    y = (
        ((frame[0] + frame[1] * (frame[2] > 2) + frame[3] + rng.normal(0, 1.5, 200)) // 4)
        .clip(0, 2)
        .astype(int)
    )
    frame = frame.mask(rng.random(frame.shape) < 0.05 * (seed % 2))
    frame[width - 1], frame[2] = frame[0], frame[2].astype("category")
    return frame, y


@pytest.mark.parametrize(("seed", "width"), [*((seed, 7) for seed in range(6)), (7, 12)])
def test_searches_match_brute_force(seed, width):
    data, options = (
        awkward(seed, width),
        {"holdout": 0, "max_depth": 4, "criterion": ["gain", "gini", "gain_ratio"][seed % 3]},
    )
    search = ap.select._search._prepared(*data, run := ap._base.run.Run(), **options)
    subsets = (list(chosen) for size in range(width + 1) for chosen in combinations(range(width), size))
    trees = {
        tuple(used): error for error, used in (search.evaluate(subset, False, run) for subset in subsets)
    }
    listed = ap.select.distinct_trees(*data, **options)
    assert len(listed) == len(trees)
    assert {tuple(used): error for used, error in listed} == pytest.approx(trees)
    for penalty, tolerance in ((0, 0), (0.01, 0), (0, 0.03)):
        found = ap.select.search(*data, method="exact", penalty=penalty, tolerance=tolerance, **options)
        least = min(error + penalty * len(used) for used, error in trees.items())
        assert found.complete
        assert found.error == trees[tuple(found.selected)]
        assert found.error + penalty * len(found.selected) <= least + tolerance + 1e-12
    fast, plain = (ap.select.search(*data, method=method) for method in ("backward", "plain_backward"))
    assert (fast.names, fast.error) == (plain.names, plain.error)


def test_a_search_says_when_its_budget_ran_out():
    one, two = (ap.select.search(*awkward(0, 25), method="exact", max_trees=200, threads=n) for n in (1, 2))
    assert one.complete is False
    assert "budget" in repr(one)
    assert ap.select.stability([one, two]) == pytest.approx(1)
    codes = pd.DataFrame(X.round().astype(int)).astype("category")
    flipped = (X[:, 0].round() > 0) ^ (np.arange(len(X)) % 6 == 0)
    errors = [
        ap.select.subset_error(codes, flipped, range(5), test=slice(198), prune=p) for p in (False, True)
    ]
    assert errors[1] == pytest.approx(1 / 6)
    assert errors[0] > errors[1]


@pytest.mark.slow
def test_skinny_trees_find_the_features_and_ignore_the_rest():
    rng = np.random.default_rng(0)
    frame = (
        pd.DataFrame(rng.normal(size=(500, 30)))
        .add_prefix("x")
        .assign(kind=rng.choice(list("abc"), 500), none=np.nan)
    )
    y = frame["x3"] - frame["x7"] + 2 * (frame["kind"] == "b") + rng.normal(0, 0.3, 500)
    model = ap.trees.SkinnyRegressor(max_features=3).fit(frame, y)
    assert model.selection_.names == ["x3", "x7", "kind"]
    assert model.score(frame, y) > 0.94
    np.testing.assert_array_equal(model.predict(frame.assign(x0=99.0)), model.predict(frame))
    np.testing.assert_array_equal(
        ap.trees.SkinnyRegressor(3, threads=1).fit(frame, y).predict(frame), model.predict(frame)
    )
    with pytest.raises(ValueError, match="dropped every feature"):
        ap.trees.SkinnyRegressor(recipes=[ap.trees.Recipe(penalty="count", strength=1e6, steps=50)]).fit(
            frame, y
        )


def test_companion_rules_hold_for_their_rows():
    frame = pd.read_csv(ROOT / "examples/breast_cancer.csv").rename(
        columns=lambda name: name.replace(" ", "_")
    )
    kinds = frame.pop("malignant").map({0: "benign", 1: "malignant"})
    model = RandomForestClassifier(20, max_depth=4, random_state=0).fit(frame, kinds)
    found = pickle.loads(pickle.dumps(ap.trees.companions(model, frame[:400])))
    rules = found.rules(frame[400:])
    assert (
        found.fidelity(frame[400:])
        == np.mean(found.predict(frame[400:]) == model.predict(frame[400:]))
        > 0.85
    )
    for row, rule in enumerate(rules, 400):
        assert all(frame[row : row + 1].eval(condition).item() for condition in rule.conditions)
        assert {condition.split()[0] for condition in rule.conditions} <= set(
            found.clusters[rule.cluster].features
        )
        assert (rule.fallback is None) == rule.agrees
    assert "colour is" in str(ap.trees.companions(zoo.case("lightgbm multiclass").model, zoo.FRAME))
    assert ap.plot.rules(found).has_data()
    with pytest.raises(ValueError, match="classifier"):
        ap.trees.companions(zoo.case("lightgbm").model, X)


ESTIMATORS = [
    ap.trees.ShrunkRegressor,
    ap.trees.ShrunkClassifier,
    ap.trees.SkinnyRegressor,
    ap.trees.SkinnyClassifier,
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [*ESTIMATORS, ap.select.TreeSearchSelector])
def test_scikit_learns_checks(kind):
    assert all(check["status"] != "failed" for check in check_estimator(kind()))


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_degenerate_data_gives_the_constant(kind):
    for rows in (1, 30):
        model = make_pipeline(kind()).fit(np.c_[X[:rows], np.full(rows, np.nan)], np.full(rows, 7))
        assert list(model.predict(np.ones((2, 6)))) == [7, 7]


def test_saved_models_of_format_one_still_load():
    skinny, companions, rows, expected = pickle.loads((ROOT / "tests/fixtures/trees-1.pickle").read_bytes())
    assert_close(skinny.predict(ap._tables.readers.as_table(rows), ap._base.run.Run()), expected[0], 1e-12)
    assert list(companions.predict(rows)) == expected[1]
    ramped, rows, expected = pickle.loads((ROOT / "tests/fixtures/ramps-1.pickle").read_bytes())
    assert_close(ramped.predict(ap._tables.readers.as_table(rows), ap._base.run.Run())[:, 0], expected, 1e-12)


@pytest.mark.slow
def test_commands(command, tmp_path):
    model, rows = ROOT / "examples/breast_cancer.json", ROOT / "examples/breast_cancer.csv"
    frame = pd.read_csv(rows)
    command("shrink", model, "--strength", 5, "--recount", rows, "-o", "shrunk.forest")
    expected = ap.trees.shrink(model, strength=5, recount=frame).predict(frame)
    assert_close(ap.explain(tmp_path / "shrunk.forest", frame).predictions, expected, 1e-12)
    assert (
        "held-out"
        in command("shrink", model, "--validation", rows, "--target", "malignant", "-o", "s.forest").stderr
    )
    assert str(ap.trees.companions(model, frame)) in command("rules", model, rows).stdout
    assert command("rules", model, rows, "-o", "-").stdout.startswith("cluster,rule,agrees,prediction\n")
    command("select", rows, "--target", "malignant", "--method", "exact", "-o", "s.csv")
    expected = ap.select.search(frame.iloc[:, :-1], frame["malignant"], method="exact")
    assert list(pd.read_csv(tmp_path / "s.csv")["selected"]) == list(expected.support)
    assert (
        "skinny"
        in command("select", rows, "--target", "malignant", "--method", "skinny", "--max-features", 2).stdout
    )


def test_a_shrunk_pipeline_takes_what_the_pipeline_takes():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder
    from sklearn.tree import DecisionTreeClassifier

    words = np.random.default_rng(0).choice(list("abc"), (60, 3)).astype(object)
    y = (words[:, 0] == "a") | (words[:, 2] == "b")
    pipeline = make_pipeline(OneHotEncoder(), DecisionTreeClassifier(max_depth=2, random_state=0))
    for rows in (words, words.tolist()):
        unshrunk = ap.trees.ShrunkClassifier(pipeline, strength=0).fit(rows, y)
        np.testing.assert_allclose(
            unshrunk.predict_proba(rows), pipeline.fit(rows, y).predict_proba(rows), atol=1e-9
        )
        assert ap.trees.ShrunkClassifier(pipeline).fit(rows, y).score(rows, y) > 0.9


@pytest.mark.parametrize("labels", [12, 200])
@pytest.mark.slow
def test_skinny_trees_prefer_a_weak_number_to_a_category_of_noise(labels):
    rng = np.random.default_rng(labels)
    frame = pd.DataFrame(rng.normal(size=(500, 4))).add_prefix("x")
    y = frame.x0 + 0.5 * frame.x1 + rng.normal(size=500)
    frame["code"] = rng.integers(labels, size=500).astype(str)
    for recipes in ((), [ap.trees.Recipe(steps=2000)]):
        assert ap.trees.SkinnyRegressor(2, recipes=recipes).fit(frame, y).selection_.names == ["x0", "x1"]


@pytest.mark.slow
def test_skinny_trees_follow_steps_in_skewed_columns():
    rng = np.random.default_rng(0)
    logs = 2 * rng.normal(size=(1600, 5))
    y = np.floor(logs[:, 0]) // 2 % 2 + (logs[:, 1] < -1) + 0.1 * rng.normal(size=1600)
    table = np.where(rng.random(logs.shape) < 0.01, np.nan, np.exp(logs))
    model = pickle.loads(pickle.dumps(ap.trees.SkinnyRegressor(2).fit(table[:800], y[:800])))
    assert model.selection_.names == ["x0", "x1"]
    assert model.score(table[800:], y[800:]) > 0.75
