"""Proofs against brute force through each model's own library, and against an SMT solver."""

import copy
import io
import itertools
import pickle
import runpy
import subprocess
import time
from functools import cache

import catboost as cb
import lightgbm as lgb
import numpy as np
import pandas as pd
import polars
import pytest
import xgboost as xgb
import z3
import zoo
from conftest import ROOT
from sklearn import datasets, ensemble, tree
from sklearn.tree import DecisionTreeClassifier

import apportion as ap

RNG = np.random.default_rng(0)
X = RNG.integers(0, 5, (300, 3)) / 10
SCORE = X[:, 0] - X[:, 1] * (X[:, 2] > 0.15) + RNG.normal(0, 0.1, 300)
TWO, THREE = (SCORE > 0.05).astype(int), np.digitize(SCORE, [-0.05, 0.2])
GAPPY = np.where(RNG.random(X.shape) < 0.1, np.nan, X)
SMALL = {"n_estimators": 6, "max_depth": 3, "random_state": 0}
MODELS = {
    "tree": lambda: tree.DecisionTreeClassifier(max_depth=4).fit(X, THREE),
    "forest": lambda: ensemble.RandomForestClassifier(**SMALL).fit(GAPPY, np.array(["a", "b", "c"])[THREE]),
    "forest with ties": lambda: ensemble.RandomForestClassifier(4, random_state=0).fit(X[:40], THREE[:40]),
    "boosting": lambda: ensemble.GradientBoostingClassifier(**SMALL, learning_rate=0.5).fit(X, TWO),
    "histogram": lambda: ensemble.HistGradientBoostingClassifier(max_iter=4, max_depth=3).fit(GAPPY, THREE),
    "xgboost": lambda: xgb.XGBClassifier(**SMALL).fit(GAPPY, TWO),
    "xgboost multiclass": lambda: xgb.XGBClassifier(**SMALL).fit(GAPPY, THREE),
    "lightgbm": lambda: lgb.LGBMClassifier(**SMALL, verbose=-1, zero_as_missing=True).fit(X, TWO),
    "catboost": lambda: cb.CatBoostClassifier(**SMALL, verbose=0, allow_writing_files=False).fit(X, THREE),
    "constant": lambda: lgb.LGBMClassifier(min_child_samples=999, verbose=-1).fit(X, TWO),
}
# Every threshold is a multiple of 0.05, up to rounding, so these values meet every cell.
POINTS = np.arange(-1, 10) * 0.05
SINGLES = POINTS.astype(np.float32)
FINE = np.unique([POINTS, SINGLES, np.nextafter(SINGLES, 9), np.nextafter(SINGLES, -9), POINTS + 3e-7])
ROUTES = pytest.mark.parametrize("route", ["graph", "search"])


@cache
def case(name):
    """The model, a row in every cell, and the library's class for each."""
    model, rows = MODELS[name](), np.array(list(itertools.product(FINE, repeat=3)))
    return model, rows, predicted(model, rows)


def predicted(model, rows):
    return model.predict(np.atleast_2d(rows)).reshape(-1)


def inside(rows, intervals):
    tests = [(low <= rows[:, at]) & (rows[:, at] <= high) for at, (low, high) in intervals.items()]
    return np.logical_and.reduce([np.ones(len(rows), bool), *tests])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_exact_variant_is_the_library_on_every_cell(name):
    model, rows, classes = case(name)
    if name != "boosting":
        gaps = np.where(RNG.random((2000, 3)) < 0.4, np.nan, rows[RNG.choice(len(rows), 2000)])
        rows, classes = np.r_[rows, gaps], np.r_[classes, predicted(model, gaps)]
    variants = itertools.product(
        ["depth_first", "ordered"], ["abstract", "heuristic", "static", "none"], [False, True]
    )
    for family, stopping, is_plain in variants:
        order = "given" if is_plain else "greedy"
        graph = ap.logic.compile(model, family=family, stopping=stopping, order=order, simplify=not is_plain)
        np.testing.assert_array_equal(graph.predict(rows), classes)
    for label in graph.classes:
        np.testing.assert_array_equal(graph.class_graph(label).predict(rows) == label, classes == label)


def test_votes_and_lossy_graphs():
    model, rows, _ = case("forest")
    votes = sum(np.eye(3)[own.predict(rows).astype(int)] for own in model.estimators_)
    for family, stopping in itertools.product(["depth_first", "ordered"], ["majority", "static", "abstract"]):
        exact = ap.logic.compile(model, vote=True, family=family, stopping=stopping)
        np.testing.assert_array_equal(exact.predict(rows), model.classes_[votes.argmax(axis=1)])
    assert exact.prover().why(X[0]).prediction == exact.predict(X[:1])[0]
    for stopping in ("learned", "lookup"):
        lossy = ap.logic.compile(model, vote=True, stopping=stopping, training=X)
        assert lossy.disagreement[0] == pytest.approx(np.mean(lossy.predict(X) != exact.predict(X)))
        assert not lossy.exact
        with pytest.raises(ValueError, match="no proof"):
            lossy.prover()
    assert lossy.disagreement[0] == 0


@ROUTES
@pytest.mark.parametrize("name", MODELS)
def test_reasons_suffice_and_are_minimal(name, route):
    model, rows, classes = case(name)
    prover = ap.logic.Prover(model, route=route)
    for x, own in zip(X[:8], predicted(model, X[:8]), strict=True):

        def forces(intervals, own=own):
            return (classes[inside(rows, intervals)] == own).all()

        path, abductive, inflated = (prover.why(x, kind=kind) for kind in ("path", "abductive", "inflated"))
        assert (inflated.features, inflated.prediction, inflated.status) == (
            abductive.features,
            own,
            "proved",
        )
        for reason in (path, abductive, inflated):
            assert inside(x[None], reason.intervals)
            assert forces(reason.intervals)
        for at, (low, high) in inflated.intervals.items():
            assert not forces({other: ends for other, ends in abductive.intervals.items() if other != at})
            for wider in {(np.nextafter(low, -np.inf), high), (low, np.nextafter(high, np.inf))} - {
                (low, high)
            }:
                witness = prover.verify(inflated.intervals | {at: wider}, own).witness
                assert inside(witness[None], inflated.intervals | {at: wider})
                assert predicted(model, witness) != own


@ROUTES
@pytest.mark.parametrize("name", MODELS)
def test_boxes_balls_and_nearest_changes(name, route):
    model, rows, classes = case(name)
    prover, rng = ap.logic.Prover(model, route=route), np.random.default_rng(1)
    for _ in range(25):
        box = {at: tuple(np.sort(rng.choice(FINE, 2))) for at in range(3) if rng.random() < 0.8}
        allowed = rng.choice(model.classes_, rng.integers(1, 3))
        found = prover.verify(box, allowed)
        assert bool(found) == np.isin(classes[inside(rows, box)], allowed).all()
        if not found:
            assert inside(found.witness[None], box)
            assert predicted(model, found.witness)[0] == found.prediction not in allowed
    for x, own in zip(X[:6] + 0.011, predicted(model, X[:6] + 0.011), strict=True):
        found, distance = prover.nearest(x), np.abs(rows[classes != own] - x).max(axis=1).min(initial=np.inf)
        assert found.distance == pytest.approx(distance, abs=1e-6)
        assert prover.robust(x, min(distance, 9) - 1e-5).status == "proved"
        if name != "constant":
            assert predicted(model, found.witness) != own
            assert predicted(model, prover.robust(x, distance + 1e-5).witness) != own


def test_bounds_of_a_regressor_are_reached():
    rows = case("tree")[1]
    for model in (xgb.XGBRegressor(**SMALL), ensemble.RandomForestRegressor(**SMALL)):
        outputs, box = model.fit(X, SCORE).predict(rows), {0: (0.09, 0.31), 2: (-np.inf, 0.21)}
        found, within = ap.logic.Prover(model).bounds(box), outputs[inside(rows, box)]
        assert found.low <= within.min() < within.max() <= found.high
        np.testing.assert_allclose([found.low, found.high], [within.min(), within.max()], atol=1e-5)
        np.testing.assert_allclose(model.predict(np.array(found.witnesses)), found.reached, atol=1e-6)
    with pytest.raises(ValueError, match="class"):
        ap.logic.Prover(model).why(X[0])


@ROUTES
def test_equivalence(route):
    forest = case("forest")[0]
    shuffled = copy.deepcopy(forest)
    shuffled.estimators_.reverse()
    assert ap.logic.equivalent(forest, shuffled, route=route).status == "proved"
    for first, second in itertools.combinations(
        [case(name)[0] for name in ("xgboost", "lightgbm", "boosting")], 2
    ):
        witness = ap.logic.equivalent(first, second, route=route).witness
        assert predicted(first, witness) != predicted(second, witness)


def test_reasons_against_an_smt_solver():
    rows, y = datasets.load_wine(return_X_y=True)
    model = ensemble.RandomForestClassifier(9, max_depth=4, random_state=0).fit(rows, y)
    cells = z3.RealVector("x", 13)

    def share(own, label, at=0):
        if own.children_left[at] < 0:
            return z3.RealVal(own.value[at, 0, label])
        sides = (share(own, label, child[at]) for child in (own.children_left, own.children_right))
        return z3.If(cells[own.feature[at]] <= own.threshold[at], *sides)

    sums = [z3.Sum([share(own.tree_, label) for own in model.estimators_]) for label in range(3)]
    for x in rows[::30].astype(np.float32):
        reason, solver = ap.logic.Prover(model, route="search").why(x, kind="abductive"), z3.Solver()
        own, facts = reason.prediction, [cells[at] == float(x[at]) for at in reason.features]
        solver.add(
            z3.Or([sums[rival] >= sums[own] for rival in range(own)] + [rival > sums[own] for rival in sums])
        )
        assert solver.check(*facts) == z3.unsat
        assert all(solver.check(*facts[:at], *facts[at + 1 :]) == z3.sat for at in range(len(facts)))


@pytest.mark.parametrize("kind", [xgb.XGBClassifier, ensemble.RandomForestClassifier, lgb.LGBMClassifier])
def test_large_models_on_thresholds_and_their_neighbours(kind):
    rows, y = datasets.load_iris(return_X_y=True)
    model = kind(n_estimators=30, max_depth=3, random_state=0).fit(rows, y)
    reasons = ap.logic.Prover(model).reasons(rows, kind="path")
    ends = [np.unique([r.intervals.get(at, (0, 0)) for r in reasons]).clip(-9, 9) for at in range(4)]
    probes = np.array([RNG.choice(own, 20_000) for own in ends]).T
    probes = np.r_[probes, np.nextafter(probes, RNG.choice([-9, 9], probes.shape)), probes.astype(np.float32)]
    np.testing.assert_array_equal(ap.logic.compile(model).predict(probes), model.predict(probes))


@ROUTES
@pytest.mark.parametrize(("fit", "kind"), [(zoo.xgboost, xgb.XGBClassifier), (zoo.lightgbm, zoo.LC)])
def test_categories_and_missing_values(fit, kind, route):
    model = fit(kind, zoo.FRAME, zoo.BINARY).model
    prover = ap.logic.Prover(model, missing=True, route=route)
    for row, reason in enumerate(prover.reasons(zoo.FRAME[:20])):
        others = zoo.FRAME.copy()
        for at in reason.features:
            others.iloc[:, at] = zoo.FRAME.iloc[row, at]
        assert (model.predict(others) == reason.prediction).all()
        assert all(zoo.FRAME.iloc[row, at] in labels for at, labels in reason.categories.items())
    found = prover.verify(
        {"colour": {"red", zoo.FRAME["colour"].cat.categories[3]}, "age": {None}, "size": 30}, 0
    )
    witness = pd.DataFrame([found.witness], columns=zoo.FRAME.columns).astype(zoo.FRAME.dtypes)
    assert (model.predict(witness)[0], witness["size"][0], witness["age"].isna()[0]) == (1, 30, True)


def test_a_spent_budget_gives_unknown_and_never_a_wrong_reason():
    rows, y = datasets.load_digits(return_X_y=True)
    model = ensemble.RandomForestClassifier(60, random_state=0).fit(rows, y)
    prover = ap.logic.Prover(model, time_limit=0.02)
    reason = prover.why(rows[0])
    assert (prover.route, reason.status) == ("search", "unknown")
    rows[:, reason.features] = rows[0, reason.features]
    assert (model.predict(rows) == reason.prediction).all()
    assert ap.logic.Prover(model, max_nodes=1).robust(rows[0], 3).status == "unknown"
    with pytest.raises(ValueError, match="Prover"):
        ap.logic.compile(model, max_nodes=10, time_limit=1)


def test_bad_questions_are_refused():
    model = case("forest")[0]
    prover = ap.logic.Prover(model)
    for ask, message in [
        (lambda: prover.verify({0: (2, 1)}, "a"), "low <= high"),
        (lambda: prover.verify({0: (np.nan, 1)}, "a"), "low <= high"),
        (lambda: prover.verify({0: (1, 2, 3)}, "a"), "two numbers"),
        (lambda: prover.verify({7: (1, 2)}, "a"), "out of range"),
        (lambda: prover.verify([(0, 1)], "a"), "each of the 3"),
        (lambda: prover.verify({}, "z"), "no class"),
        (lambda: prover.verify({}, []), "at least one class"),
        (lambda: prover.robust(X[0], -1), "negative"),
        (lambda: prover.why(X[:2]), "one row"),
        (lambda: prover.why([1, 2]), "columns"),
        (lambda: ap.logic.equivalent(model, case("tree")[0]), "same classes"),
        (lambda: ap.logic.equivalent(model, zoo.case("random forest binary").model), "same features"),
        (lambda: ap.logic.Prover(zoo.case("pipeline").model), "pipeline"),
        (lambda: ap.logic.Prover(zoo.case("catboost counters").model), "hashed"),
        (lambda: ap.logic.compile(model, missing=False).predict(GAPPY), "missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


C_MAIN = """#include <stdio.h>
#include "graph.c"
int main(void) { double r[3]; while (scanf("%lf %lf %lf", r, r + 1, r + 2) == 3) printf("%d\\n", predict(r)); }"""
JAVA_MAIN = """public class Main { public static void main(String[] none) {
new java.io.BufferedReader(new java.io.InputStreamReader(System.in)).lines().forEach(line -> System.out.println(
DecisionGraph.predict(java.util.Arrays.stream(line.split(" ")).mapToDouble(Double::parseDouble).toArray()))); } }"""


@pytest.mark.slow
def test_exported_code_runs_and_agrees(tmp_path):
    model, rows, _ = case("xgboost multiclass")
    rows, graph = np.r_[rows[::23], GAPPY], ap.logic.compile(model)
    for name in ("graph.c", "DecisionGraph.java", "graph.py"):
        graph.save(tmp_path / name)
    (tmp_path / "main.c").write_text(C_MAIN)
    (tmp_path / "Main.java").write_text(JAVA_MAIN)
    text = "\n".join(" ".join(map(repr, row)) for row in rows.tolist()).replace("nan", "NaN")
    for line in ("cc -Wall -Werror main.c -o main && ./main", "javac *.java && java Main"):
        done = subprocess.run(
            line, shell=True, cwd=tmp_path, input=text, stdout=subprocess.PIPE, text=True, check=True
        )
        np.testing.assert_array_equal(np.array(done.stdout.split(), int), model.predict(rows))
    np.testing.assert_array_equal(
        list(map(runpy.run_path(tmp_path / "graph.py")["predict"], rows)), model.predict(rows)
    )
    assert graph.export("dot").count("->") == 2 * graph.size


@pytest.mark.slow
def test_the_page_follows_a_row_through_each_graph(visit, tmp_path):
    frame = pd.DataFrame(X, columns=["</script><img src=x onerror=alert(1)>", "b", "c"])
    model = tree.DecisionTreeClassifier(max_depth=3).fit(frame, np.array(["<b>", "mid", "top"])[THREE])
    ap.logic.compile(model).save(tmp_path / "graph.html", rows=frame)
    page = visit(tmp_path / "graph.html")
    for row, own in enumerate(model.predict(frame[:5])):
        page.select_option("#row", index=row)
        assert str(ap.logic.Prover(model).why(frame.iloc[row])) in page.inner_text("#reason")
        for view, ends in ((0, own), (2, "mid" if own == "mid" else "not mid")):
            page.select_option("#view", index=view)
            assert ends in page.locator(".view:not([hidden]) g.taken title").all_text_contents()
    assert "first 200 of 300 rows" in page.inner_text("header")


@pytest.mark.slow
def test_the_commands(command, tmp_path):
    model = case("xgboost")[0]
    model.save_model(tmp_path / "a.json")
    case("lightgbm")[0].booster_.save_model(tmp_path / "b.txt")
    pd.DataFrame(X[:30], columns=["x0", "x1", "x2"]).to_csv(tmp_path / "rows.csv", index=False)
    prover = ap.logic.Prover(model)

    def table(*arguments):
        return pd.read_csv(io.StringIO(command(*arguments, "a.json", "rows.csv", "-o", "-").stdout))

    assert table("why").reason.tolist() == list(map(str, prover.reasons(X[:30])))
    assert table("verify", "--radius", 0.1).status.tolist() == [prover.robust(x, 0.1).status for x in X[:30]]
    np.testing.assert_allclose(
        table("verify", "--nearest").distance, [prover.nearest(x).distance for x in X[:30]]
    )
    assert command("why", "a.json", "rows.csv", "--row", 1).stdout == f"row 1: {prover.why(X[1])}\n"
    said = command("verify", "a.json", "--box", "x0=0.3:", "--box", "x1=0", "--class", 1).stdout
    assert said == f"{prover.verify({0: (0.3, None), 1: 0}, 1)}\n"
    assert str(prover.bounds({0: (None, 0.1)}).high) in command("verify", "a.json", "--box", "x0=:0.1").stdout
    assert command("compare", "a.json", "b.txt").stdout.startswith("refuted")
    command("compile", "a.json", "-o", "graph.svg")
    assert (tmp_path / "graph.svg").read_text() == ap.logic.compile(model).export("svg")
    for wrong in (
        ["verify", "--box", "x9=1:2"],
        ["verify", "--box", "x0=2:1"],
        ["compile", "-o", "graph.png"],
    ):
        command(*wrong, "a.json", code=2)


def test_a_proof_names_the_numbers_that_it_held_fixed():
    X = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    model = DecisionTreeClassifier().fit(X, X.b)
    prover = ap.logic.Prover(model)
    assert prover.nearest(X[:1]).status == "refuted"
    for scale in ({"a": 1}, polars.DataFrame({"b": [0.0], "a": [1.0]})):
        assert (
            "with the other numbers, categories and missing values fixed"
            in prover.nearest(X[:1], scale=scale).text
        )
    with pytest.raises(ValueError, match='one has "a" where the other has "b"'):
        ap.logic.equivalent(model, DecisionTreeClassifier().fit(X[["b", "a"]], X.b))


@cache
def graded(grades):
    """Only the middle one of five ordered grades has class 1."""
    table = pd.DataFrame({"grade": pd.Categorical(np.tile(grades, 60), grades), "size": X[:, 0]})
    return xgb.XGBClassifier(**SMALL, enable_categorical=True).fit(table, table["grade"] == grades[2])


def test_a_pair_of_categories_is_a_range_or_is_refused_where_that_matters(command, tmp_path):
    numbered = ap.logic.Prover(graded((1, 2, 3, 4, 5)))
    for entry, status in [
        ((1, 5), "refuted"),
        ((None, 3), "refuted"),
        ((3.5, None), "proved"),
        ([1, 5], "proved"),
    ]:
        assert numbered.verify({"grade": entry}, 0).status == status
    assert "where grade is 1 or 5" in numbered.verify({"grade": {1, 5}}, 0).text
    with pytest.raises(ValueError, match="no value"):
        numbered.verify({"grade": (1.2, 1.8)}, 0)
    lettered = ap.logic.Prover(graded(tuple("abcde")))
    assert lettered.verify({"grade": ("a", "b")}, 0).status == "proved"
    assert lettered.verify({"grade": ("c", "e")}, 0).status == "refuted"
    for ask in (lambda box: lettered.verify(box, 0), lettered.bounds):
        with pytest.raises(ValueError, match="between them"):
            ask({"grade": ("a", "e")})
    with pytest.raises(ValueError, match="not numbers"):
        lettered.verify({"grade": (0, 4)}, 0)
    graded((1, 2, 3, 4, 5)).save_model(tmp_path / "model.json")
    assert "grade = 3" in command("verify", "model.json", "--box", "grade=1:5", "--class", 0).stdout


def test_a_zero_that_means_missing_can_move_and_another_marker_cannot():
    counts = np.tile(np.arange(-5.0, 6.0), 20)[:, None]
    is_special = (counts[:, 0] == 0) | (counts[:, 0] > 3)
    zero = ap.logic.Prover(xgb.XGBClassifier(**SMALL, missing=0).fit(counts, is_special))
    assert str(zero.why([0])) == "the class is 1 because x0 is 0"
    assert [zero.robust([x], 1).status for x in (-2, -1, 0, np.nan)] == [
        "proved",
        "refuted",
        "refuted",
        "proved",
    ]
    assert zero.nearest([-2]).witness.tolist() == [0]
    marked = np.where(counts == 0, -999, counts)
    other = ap.logic.Prover(xgb.XGBClassifier(**SMALL, missing=-999).fit(marked, is_special))
    assert other.robust([-999], 1).status == "proved"
    assert other.verify({0: (None, -1)}, 0).witness.tolist() == [-999]


@pytest.mark.parametrize("method", ["nearest", "bounds"])
@pytest.mark.slow
def test_one_time_limit_covers_all_steps_of_a_question(method):
    """No speed is measured. The progress function sleeps through the limit, and counts how often the work goes on."""
    rows, y = datasets.load_digits(return_X_y=True)
    model = ensemble.RandomForestClassifier(60, random_state=0).fit(rows, y)
    ask = getattr(ap.logic.Prover(model, route="search", time_limit=0.3), method)
    naps = []
    assert (
        ask(*[rows[0]] * (method == "nearest"), progress=lambda _: naps.append(time.sleep(0.3))).status
        == "unknown"
    )
    assert len(naps) <= 4


def test_rows_share_a_time_limit_only_if_it_is_given():
    model = case("forest")[0]
    rows = np.tile(X, (10, 1))
    statuses = [
        {reason.status for reason in ap.logic.Prover(model, route="search", **limit).reasons(rows, threads=1)}
        for limit in ({}, {"time_limit": None}, {"time_limit": 1e-3})
    ]
    assert statuses[:2] == [{"proved"}] * 2
    assert "unknown" in statuses[2]


@pytest.mark.slow
def test_check_tells_the_verdict_by_the_exit_code(command, tmp_path):
    model = case("xgboost")[0]
    model.save_model(tmp_path / "a.json")
    case("lightgbm")[0].booster_.save_model(tmp_path / "b.txt")
    is_robust = np.array([bool(ap.logic.Prover(model).robust(x, 0.1)) for x in X])
    # The one row that is refuted comes after those that are printed.
    for name, rows in {
        "safe": X[is_robust][:25],
        "late": np.r_[X[is_robust][:25], X[~is_robust][:1]],
    }.items():
        pd.DataFrame(rows, columns=["x0", "x1", "x2"]).to_csv(tmp_path / f"{name}.csv", index=False)
    for arguments, code in [
        (["verify", "a.json", "--class", 0, "--class", 1], 0),
        (["verify", "a.json", "--class", 0], 1),
        (["verify", "a.json", "--class", 0, "--time-limit", 0], 3),
        (["verify", "a.json", "safe.csv", "--radius", 0.1], 0),
        (["verify", "a.json", "late.csv", "--radius", 0.1], 1),
        (["verify", "a.json", "safe.csv", "--radius", 0.1, "--time-limit", 0, "-o", "-"], 3),
        (["compare", "a.json", "a.json"], 0),
        (["compare", "a.json", "b.txt"], 1),
        (["compare", "a.json", "b.txt", "--route", "graph", "--max-nodes", 1], 3),
    ]:
        checked = command(*arguments, "--check", code=code)
    assert checked.stdout == command(*arguments).stdout
    assert "needs a claim" in command("verify", "a.json", "--box", "x0=0:1", "--check", code=2).stderr


@ROUTES
def test_a_prover_pickles_with_its_options(route):
    prover = ap.logic.Prover(case("forest")[0], route=route, missing=True, vote=True)
    again = pickle.loads(pickle.dumps(prover))
    assert repr(again) == repr(prover)
    assert list(map(str, again.reasons(GAPPY))) == list(map(str, prover.reasons(GAPPY)))
    hurried = pickle.loads(pickle.dumps(ap.logic.Prover(case("forest")[0], route="search", time_limit=0)))
    assert hurried.why(X[0]).status == "unknown"


def test_the_first_saved_prover_and_graph_still_answer():
    prover, graph, rows, classes = pickle.loads((ROOT / "tests/fixtures/proofs-1.pickle").read_bytes())
    assert (prover.route, graph.predict(rows).tolist()) == ("graph", classes.tolist())
    for each in (prover, graph.prover()):
        assert [reason.prediction for reason in each.reasons(rows)] == classes.tolist()
