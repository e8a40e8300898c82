"""Compilation, reasons beside a SAT solver, and robustness beside Veritas."""

import common  # first, since it limits the peers' threads

# isort: split
import itertools
import time

import numpy as np
import veritas
import xgboost as xgb
from pysat.card import CardEnc
from pysat.formula import IDPool
from pysat.solvers import Glucose4
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier
from sklearn.preprocessing import minmax_scale

import apportion as ap


def forest(X, y, trees):
    return RandomForestClassifier(trees, max_depth=4, random_state=0).fit(X, y)


def compilation(folder):
    common.header(
        "Depth-4 forest", "Decisions", "Depth-first", "Ordered", "Abductive reason", "Inflated reason"
    )
    iris, wine = datasets.load_iris(return_X_y=True), datasets.load_wine(return_X_y=True)
    cases = [("iris", iris, 100, True), ("iris", iris, 100, False), ("wine", wine, 9, True)]
    cases += [(name, common.load(folder, name), 9, True) for name in ("pima_diabetes", "heart")]
    for name, (X, y), trees, vote in cases:
        options = {
            "model": ap.Forest.load(forest(X, y, trees)),
            "vote": vote,
            "missing": False,
            "max_nodes": 20_000_000,
            "time_limit": 600,
        }
        (seconds, graph), (slower, ordered) = (
            common.timed(lambda options=options, family=family: ap.logic.compile(**options, family=family))
            for family in ("depth_first", "ordered")
        )
        np.testing.assert_array_equal(graph.predict(X), ordered.predict(X))
        prover = graph.prover()
        reasons = [
            common.timed(lambda X=X, kind=kind, prover=prover: prover.reasons(X, kind=kind, threads=1), 0.5)[
                0
            ]
            / len(X)
            for kind in ("abductive", "inflated")
        ]
        title = f"{name}, {trees} trees, {'votes' if vote else 'probabilities'}"
        common.row(
            title,
            f"{graph.size:,}",
            common.duration(seconds),
            f"{slower / seconds:.1f}x slower",
            *map(common.duration, reasons),
        )


class SatForest:
    """A two-class vote of an odd number of trees as clauses, with one incremental solver per class."""

    def __init__(self, model):
        pool, clauses, trees = IDPool(), [], [own.tree_ for own in model.estimators_]
        self.edges = [
            np.unique(np.concatenate([tree.threshold[tree.feature == at] for tree in trees]))
            for at in range(model.n_features_in_)
        ]
        self.below = [[pool.id((at, edge)) for edge in edges] for at, edges in enumerate(self.edges)]
        clauses += [[-low, high] for own in self.below for low, high in itertools.pairwise(own)]

        def encode(tree, vote, node, path):
            if tree.children_left[node] < 0:
                return clauses.append([*path, vote if tree.value[node, 0].argmax() else -vote])
            test = pool.id((int(tree.feature[node]), tree.threshold[node]))
            encode(tree, vote, tree.children_left[node], [*path, -test])
            encode(tree, vote, tree.children_right[node], [*path, test])

        votes = [pool.id(at) for at in range(len(trees))]
        for tree, vote in zip(trees, votes, strict=True):
            encode(tree, vote, 0, [])
        self.solvers = [
            Glucose4(
                clauses
                + CardEnc.atleast([sign * vote for vote in votes], len(votes) // 2 + 1, vpool=pool).clauses
            )
            for sign in (1, -1)
        ]

    def reason(self, x, own):
        facts = {}
        for at, (edges, below) in enumerate(zip(self.edges, self.below, strict=True)):
            cell = np.searchsorted(edges, np.float32(x[at]))
            facts[at] = below[cell : cell + 1] + [-test for test in below[max(cell - 1, 0) : cell]]
        for at in range(len(x)):
            if (fact := facts.pop(at)) and self.solvers[own].solve(list(itertools.chain(*facts.values()))):
                facts[at] = fact
        return sorted(facts)


def reasons(folder):
    common.header(
        "Without compiling, depth 4", "Features in a reason", "Abductive reason", "Against python-sat"
    )
    for name, trees in (
        ("pima_diabetes", 101),
        ("heart", 25),
        ("ionosphere", 15),
        ("ionosphere", 51),
        ("spambase", 25),
    ):
        X, y = common.load(folder, name)
        model, rows = forest(X, y, trees), common.sample(X, 100)
        prover, peer = ap.logic.Prover(model, vote=True, route="search"), SatForest(model)
        ours, found = common.timed(
            lambda prover=prover, rows=rows: prover.reasons(rows, kind="abductive", threads=1)
        )
        classes, start = (
            [list(model.classes_).index(reason.prediction) for reason in found],
            time.perf_counter(),
        )
        assert list(map(peer.reason, rows, classes)) == [reason.features for reason in found]
        theirs, size = time.perf_counter() - start, np.mean([len(reason.features) for reason in found])
        common.row(
            f"{name}, {trees} trees", f"{size:.1f}", common.duration(ours / 100), f"{theirs / ours:.1f}x"
        )


def is_robust_by_veritas(trees, x, radius):
    config = veritas.Config(veritas.HeuristicType.MAX_OUTPUT)
    config.ignore_state_when_worse_than, config.stop_when_num_solutions_exceeds = 0.0, 1
    search = config.get_search(trees, [veritas.Interval(cell - radius, cell + radius) for cell in x])
    while search.step_for(30, 100) == veritas.StopReason.NONE:
        pass
    return search.num_solutions() == 0 or search.get_solution(0).output <= 0


def robustness(folder):
    common.header("XGBoost, 100 trees, depth 6", "Radius", "Robust", "Per row", "Against Veritas")
    for name, radius in (("adult", 0.01), ("adult", 0.05), ("spambase", 0.001)):
        X, y = common.load(folder, name)
        X = minmax_scale(X)
        model, rows = xgb.XGBClassifier(n_estimators=100, max_depth=6).fit(X, y), common.sample(X, 50)
        # Off the thresholds, where Veritas' half-open boxes in double precision would differ from XGBoost.
        rows, prover, trees = rows + 1.234e-5, ap.logic.Prover(model), veritas.get_addtree(model, silent=True)
        sides = [[trees, trees.negate_leaf_values()][own] for own in model.predict(rows)]
        ours, found = common.timed(lambda p=prover, rows=rows, r=radius: [bool(p.robust(x, r)) for x in rows])
        theirs, other = common.timed(
            lambda s=sides, rows=rows, r=radius: list(map(is_robust_by_veritas, s, rows, [r] * 50))
        )
        assert found == other
        common.row(name, radius, f"{np.mean(found):.0%}", common.duration(ours / 50), f"{theirs / ours:.1f}x")


def adult(folder):
    X, y = common.load_frame(folder, "adult")
    model = xgb.XGBClassifier(n_estimators=100, max_depth=6, enable_categorical=True).fit(X, y)
    prover, rows = ap.logic.Prover(model, time_limit=10), X.sample(30, random_state=0)
    spreads = dict(X.std(numeric_only=True))
    questions = {
        "abductive reason": lambda x: prover.why(x, kind="abductive"),
        "inflated reason": prover.why,
        "nearest change": lambda x: prover.nearest(x, scale=spreads),
    }
    common.header("adult, XGBoost, 100 trees, depth 6", "Decided in 10 s", "Median", "Slowest")
    for title, ask in questions.items():
        runs = [common.timed(lambda at=at, ask=ask: ask(rows.iloc[[at]]), 1e-3) for at in range(len(rows))]
        seconds, decided = [run[0] for run in runs], sum(run[1].status != "unknown" for run in runs)
        common.row(
            title,
            f"{decided} of {len(rows)}",
            common.duration(np.median(seconds)),
            common.duration(max(seconds)),
        )
    try:
        print(ap.logic.compile(model, time_limit=10))
    except ValueError as error:
        print(f"\nCompiling it for 10 s: {error}")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (compilation, reasons, robustness, adult)}
    common.main(__doc__, cases, "python-sat", "dtai-veritas")
