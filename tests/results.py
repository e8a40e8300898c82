"""One small result of every kind. `python tests/results.py` saves those that have no fixture of today's version yet."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xgboost
from released import GRADES, IS_HIGH, SMALL_GRAPH, X, Y, pooled, product
from sklearn.ensemble import RandomForestClassifier

import apportion as ap

FOLDER = Path(__file__).parent / "fixtures/results"
HOSTILE = "<script>alert(1)</script>"

TABLE = X.rename(columns={"debt": "=débt, & co"})
ROWS = TABLE[:3].set_axis(pd.date_range("2024-01-01", periods=3, name="day"))
CUBE = np.arange(24.0).reshape(4, 2, 3) % 7


@cache
def binary():
    return xgboost.XGBClassifier(n_estimators=4, max_depth=3, n_jobs=1).fit(TABLE, IS_HIGH)


@cache
def classes():
    labels = np.where(GRADES == "mid", HOSTILE, GRADES)
    return RandomForestClassifier(3, max_depth=3, random_state=0).fit(TABLE, labels)


#: The results that have a line for each explained row, by what makes them from an explainer and rows.
PER_ROW = {
    "explanation": lambda explainer, rows: explainer(rows),
    "interactions": lambda explainer, rows: explainer.interactions(rows),
    "top": lambda explainer, rows: explainer.top(rows, 2),
    "gradient": lambda explainer, rows: explainer.gradient(rows),
    "ranking": lambda explainer, rows: explainer.rank(rows),
    "curves": lambda explainer, rows: explainer.curves(rows, explainer(rows)),
    "best-group": lambda explainer, rows: explainer.best_group(rows, 2),
}
OF_TREES = PER_ROW | {
    "pairs": lambda explainer, rows: explainer.strongest_pairs(rows),
    "summary": lambda explainer, rows: explainer.summarize(rows),
}


def _of_trees(ask, model):
    return lambda: ask(ap.TreeExplainer(model()), ROWS)


def _game(known):
    return known.sum(1) ** 2.0 * known[:, 0]


def _graph_model(x, edge_index):
    return np.tanh(x.sum(axis=0))


def _brightest(batch):
    return batch.reshape(len(batch), -1).max(axis=1)


def _shown():
    return ap.explain(binary(), ROWS, display_data=ROWS.assign(age=["young", None, HOSTILE]))


KINDS = {
    **{name: _of_trees(ask, binary) for name, ask in OF_TREES.items()},
    **{f"{name}-classes": _of_trees(ask, classes) for name, ask in OF_TREES.items()},
    "explanation-shown": _shown,
    "explanation-given": lambda: ap.Explanation([[1.5, -2.0]], 10),
    "explanation-text": lambda: ap.text.explain(lambda texts: list(map(len, texts)), f"so {HOSTILE} so né"),
    "explanation-image": lambda: ap.image.explain(_brightest, CUBE, (2, 2)),
    "explanation-shaped": lambda: ap.explain(_brightest, CUBE[:2], CUBE[2:]),
    "interactions-estimated": lambda: ap.ModelExplainer(product, X.to_numpy(), draws=4).interactions(
        X[:2].to_numpy()
    ),
    "selection-knockoffs": lambda: ap.select.knockoffs(TABLE, Y, fdr=0.5),
    "selection-significance": lambda: ap.select.significance(binary(), TABLE, IS_HIGH, reference=TABLE),
    "selection-search": lambda: ap.select.search(TABLE, IS_HIGH),
    "estimate": lambda: ap.games.estimate(_game, 4),
    "estimate-pairs": lambda: ap.games.estimate(_game, 9, budget=200, interactions=True),
    "reason": lambda: ap.logic.Prover(classes()).why(ROWS[:1]),
    "reasons": lambda: ap.logic.Prover(binary()).reasons(ROWS),
    "verdict-refuted": lambda: ap.logic.Prover(classes()).robust(ROWS[:1], 5.0),
    "verdict-proved": lambda: ap.logic.Prover(binary()).robust(ROWS[:1], 1e-9),
    "bounds": lambda: ap.logic.Prover(binary()).bounds(),
    "rules": lambda: ap.trees.companions(binary(), TABLE).rules(ROWS),
    "graph-shapley": lambda: ap.graph.shapley(_graph_model, *SMALL_GRAPH),
    "pipeline-explanation": lambda: ap.graph.explain_pipeline(pooled, product, *SMALL_GRAPH, sizes=(1, 2, 1)),
    "listing": lambda: ap.Listing("verdicts", {"row": np.arange(2), "status": np.array(["proved", HOSTILE])}),
}


@cache
def result(name):
    return KINDS[name]()


def header(path):
    return json.loads(path.read_text())["apportion"]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in KINDS:
        result(name).save(scratch := FOLDER / "scratch.json")
        stem = FOLDER / f"{name}-{header(scratch)['version']}"
        scratch.unlink()
        for suffix in (".json", ".parquet", ".csv"):
            if not stem.with_suffix(suffix).exists():
                result(name).save(stem.with_suffix(suffix))
