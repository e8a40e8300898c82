"""What the first release pickled and saved: every public class, and every format.

The files in fixtures/release-1 were written by commit 67315e6, with `python -c "import released; released.write()"` in
this folder. They are never written again. Each pickle holds an object, and what `observed` saw of it then.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import apportion as ap

FOLDER = Path(__file__).parent / "fixtures/release-1"

_rng = np.random.default_rng(0)
X = pd.DataFrame(_rng.normal(size=(60, 3)).round(2), columns=["age", "debt", "income"])
NUMBERS = X.to_numpy()
Y = (X["age"] + X["debt"] * X["income"]).to_numpy()
IS_HIGH = (Y > 0).astype(int)
GRADES = np.array(["low", "mid", "top"])[np.digitize(Y, [-0.5, 0.5])]
SHOP = pd.DataFrame(
    {
        "plan": pd.Categorical(["basic", "plus", "plus", "pro"] * 2, ["pro", "plus", "basic"], ordered=True),
        "city": ["Oslo", "Lima", "Oslo", "Pune"] * 2,
        "seats": np.arange(8, dtype=np.int16),
        "rebate": np.linspace(0, 0.7, 8, dtype=np.float32),
    }
)
SMALL_GRAPH = np.arange(12.0).reshape(4, 3) / 10, np.array([[0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2]])


def price(rows):
    """A model that needs its frame's own types."""
    return rows["seats"] * (rows["plan"].cat.codes + 1) * (1 - rows["rebate"]) + (rows["city"] == "Oslo")


def polars_price(rows):
    return (rows["seats"] * (rows["city"] == "Oslo").fill_null(False)).to_numpy()


def product(rows):
    rows = rows.toarray() if hasattr(rows, "toarray") else rows
    return rows[:, 0] * rows[:, 1] + rows[:, 2]


def pooled(x, edge_index):
    return x.sum(axis=0)


def _rows_for(name):
    if name.endswith("polars"):
        import polars

        return polars.DataFrame({"seats": [1, 2, 5], "city": ["Oslo", "Lima", "Oslo"]})
    return SHOP[4:] if name.endswith("frame") else X[:4] if name.endswith("named") else NUMBERS[:4]


#: Attributes that hold a result's content, whichever of them it has.
_ATTRIBUTES = """values base_values predictions stderr data feature_names output_names keys scores objective gradients
    insertion deletion features rest names selected statistics guarantee reason complete p_values intervals rows
    base_value interactions evaluations estimator converged exact status witness prediction text distance low high
    reached witnesses columns nodes node_features fidelity_plus target cluster conditions purity agrees size"""


def observed(name, subject):
    """What the public interface shows of `subject`, as plain data."""
    if isinstance(subject, list):
        return [observed(name, item) for item in subject]
    if isinstance(subject, tuple):
        return repr(subject)
    if isinstance(subject, ap.TreeExplainer | ap.ModelExplainer):
        return observed(name, subject(_rows_for(name))) | {"expected_value": subject.expected_value}
    if name.startswith("gmt"):
        import torch

        graph = torch.tensor(SMALL_GRAPH[0], dtype=torch.float32), torch.tensor(SMALL_GRAPH[1])
        return subject.edge_probabilities(*graph).detach().numpy()
    if name.startswith("network"):
        return subject.predict(np.ones((4, subject.width)), SMALL_GRAPH[1])
    if name.startswith("algorithm"):
        return subject.options
    for call in ("get_support", "sample", "predict"):
        if callable(getattr(subject, call, None)):
            return getattr(subject, call)(*[] if call == "get_support" else [_rows_for(name)])
    seen = {
        attribute: getattr(subject, attribute)
        for attribute in _ATTRIBUTES.split()
        if hasattr(subject, attribute)
    }
    if hasattr(seen.get("data"), "toarray"):
        seen["data"] = seen["data"].toarray()
    if hasattr(subject, "importance"):
        seen["importance"] = subject.importance()
    method = subject if isinstance(subject, ap.Method) else getattr(subject, "method", None)
    if isinstance(method, ap.Method):
        seen["method"] = [method.value, method.removal, method.output, method.unit, method.exact]
    if isinstance(subject, ap.Explanation | ap.Top | ap.Selection):
        frame = subject.to_frame(library="pandas")
        seen["frame"] = {"index": list(map(str, frame.index))} | {
            str(column): frame[column].to_numpy() for column in frame
        }
    return {key: value for key, value in seen.items() if not callable(value)}


def _models():
    import xgboost
    from sklearn import ensemble, linear_model, pipeline, preprocessing

    def scaled(last):
        return pipeline.make_pipeline(preprocessing.StandardScaler(), last)

    small = {"n_estimators": 3, "max_depth": 2, "random_state": 0}
    return {
        "xgboost": xgboost.XGBClassifier(**small).fit(NUMBERS, IS_HIGH),
        "averaged": ensemble.RandomForestClassifier(**small).fit(NUMBERS, GRADES),
        "boosting": ensemble.GradientBoostingClassifier(**small).fit(NUMBERS, IS_HIGH),
        "pipeline": scaled(ensemble.GradientBoostingClassifier(**small)).fit(X, IS_HIGH),
        "linear": linear_model.LogisticRegression().fit(X, GRADES),
        "linear pipeline": scaled(linear_model.LogisticRegression()).fit(X, IS_HIGH),
    }


def _explainers(models):
    import polars
    import scipy.sparse
    import torch
    from sklearn.linear_model import Ridge

    torch.manual_seed(0)
    background, groups = NUMBERS[10:20], {"money": [1, 2]}
    return {
        "tree-explainer": ap.TreeExplainer(models["xgboost"]),
        "tree-explainer-background": ap.TreeExplainer(
            models["averaged"], background, weights=np.arange(10), groups=groups, value=ap.Beta(2, 1)
        ),
        "tree-explainer-pipeline-named": ap.TreeExplainer(models["pipeline"], X[10:20], output="probability"),
        "model-explainer-frame": ap.ModelExplainer(price, SHOP[:3]),
        "model-explainer-polars": ap.ModelExplainer(
            polars_price, polars.DataFrame({"seats": [3, 4], "city": ["Pune", None]})
        ),
        "model-explainer-array": ap.ModelExplainer(product, background, groups=groups, weights=np.arange(10)),
        "model-explainer-sparse": ap.ModelExplainer(product, scipy.sparse.csr_matrix(background.clip(0))),
        "model-explainer-regressor": ap.ModelExplainer(
            product, NUMBERS, removal="separate", regressor=Ridge()
        ),
        "model-explainer-drawn": ap.ModelExplainer(product, NUMBERS, draws=4, seed=3),
        "model-explainer-forest": ap.ModelExplainer(models["xgboost"], background, output="probability"),
        "model-explainer-pipeline-named": ap.ModelExplainer(models["pipeline"], X[10:20]),
        "model-explainer-forest-steps-named": ap.ModelExplainer(ap.Forest.load(models["pipeline"]), X[10:20]),
        "model-explainer-linear-named": ap.ModelExplainer(models["linear"], X[10:20]),
        "model-explainer-called-named": ap.ModelExplainer(models["linear pipeline"], X[10:20]),
        "model-explainer-torch": ap.ModelExplainer(torch.nn.Linear(3, 2).double(), background),
    }


def _explanations(models):
    import scipy.sparse

    dated = X[:4].set_axis(pd.date_range("2024-01-01", periods=4, name="day"))
    return {
        "explanation": ap.explain(models["xgboost"], NUMBERS[:4], dtype="float32"),
        "explanation-dated": ap.explain(models["pipeline"], dated),
        "explanation-classes": ap.explain(models["averaged"], NUMBERS[:4], groups={"money": [1, 2]}),
        "explanation-row": ap.explain(models["averaged"], NUMBERS[:4])[1, :, "mid"],
        "explanation-estimated": ap.explain(price, SHOP[4:], SHOP[:3], draws=2),
        "explanation-sparse": ap.explain(models["xgboost"], scipy.sparse.csr_matrix(NUMBERS[:4].clip(0))),
    }


def _answers(models):
    explainer, rows = ap.TreeExplainer(models["averaged"]), NUMBERS[:3]
    prover = ap.logic.Prover(models["xgboost"])
    companions = ap.trees.companions(models["xgboost"], NUMBERS, y=np.arange(60) % 2)
    return {
        "method": explainer.method,
        "interactions": explainer.interactions(rows),
        "pairs": explainer.strongest_pairs(rows),
        "gradient": explainer.gradient(rows),
        "ranking": explainer.rank(rows),
        "curves": explainer.curves(rows, explainer(rows)),
        "best-group": explainer.best_group(rows, 2),
        "top": explainer.top(X[5:8], 2),
        "summary": explainer.summarize(NUMBERS),
        "selection-knockoffs": ap.select.knockoffs(X, Y, fdr=0.5),
        "selection-significance": ap.select.significance(
            models["xgboost"], NUMBERS, IS_HIGH, reference=NUMBERS
        ),
        "selection-search": ap.select.search(X, IS_HIGH),
        "estimate": ap.games.estimate(lambda known: known.sum(1) ** 2.0 * known[:, 0], 4, interactions=True),
        "verdict": prover.robust(NUMBERS[0], 5.0),
        "bounds": prover.bounds(),
        "companions": companions,
        "rules": companions.rules(NUMBERS[:8]),
        "pipeline-explanation": ap.graph.explain_pipeline(pooled, product, *SMALL_GRAPH, sizes=(1, 2, 1)),
        "tuples": [
            ap.Banzhaf(0.3),
            ap.Beta(4, 1),
            ap.Probabilistic([0.25] * 3),
            ap.trees.Recipe(trees=2),
            ap.select.diagnose(NUMBERS, NUMBERS[::-1]),
            companions.clusters[0],
            ap.graph.Ordering([1, 0], np.array([0.5, 1.0]), 0.75),
            ap.graph.StoredGraph(*SMALL_GRAPH, 1, np.zeros(0)),
        ],
    }


def _fitted(models):
    from torch_geometric import nn

    recipes = [ap.trees.Recipe(trees=2, steps=100)]
    return {
        "forest": ap.Forest.load(models["averaged"]),
        "forest-pipeline-named": ap.Forest.load(models["pipeline"]),
        "generator": ap.select.Generator(NUMBERS, "gaussian"),
        "knockoff-selector": ap.select.KnockoffSelector(fdr=0.5).fit(NUMBERS, Y),
        "search-selector": ap.select.TreeSearchSelector().fit(NUMBERS, IS_HIGH),
        "shrunk-regressor": ap.trees.ShrunkRegressor(strength=5.0).fit(NUMBERS, Y),
        "shrunk-classifier": ap.trees.ShrunkClassifier(strength=5.0).fit(NUMBERS, GRADES),
        "skinny-regressor": ap.trees.SkinnyRegressor(2, recipes=recipes).fit(NUMBERS, Y),
        "skinny-classifier": ap.trees.SkinnyClassifier(2, recipes=recipes).fit(NUMBERS, IS_HIGH),
        "network": ap.graph.Network.load(FOLDER.parent / "graph-network-1.gnn"),
        "gmt": ap.graph.GMT(nn.GCN(3, 4, 1)).eval(),
        "algorithms": [
            ap.graph.RelevanceExplainer(gamma=1.0),
            ap.graph.ShapleyExplainer(budget=50),
            ap.graph.SubgraphExplainer(rollouts=2),
        ],
    }


def write():
    FOLDER.mkdir()
    models = _models()
    explanations = _explanations(models)
    for name, subject in (_explainers(models) | explanations | _answers(models) | _fitted(models)).items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps((subject, observed(name, subject))))
    for name, e in explanations.items():
        e.save(FOLDER / f"{name}.parquet")
        e.save(FOLDER / f"{name}.json")
    for name in ("xgboost", "averaged", "boosting"):
        ap.Forest.load(models[name]).save(FOLDER / f"{name}.forest")
    ap.trees.shrink(models["boosting"]).save(FOLDER / "shrunk.forest")
