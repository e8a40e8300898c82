"""A small explanation of a tabular model that also reads a graph's embedding."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import _core
from .._base.options import Bandit
from .._base.run import Progress, Run, count
from .._models.called import Door, Matrices, NativeForest, caller
from .._models.resolve import resolve
from .._results.base import Result
from .._results.rows import Keys
from .._tables.table import Array
from ._data import as_array, as_graph, node_list
from ._network import engine_model


@dataclass(frozen=True, repr=False, eq=False)
class PipelineExplanation(Result):
    """The few columns of the row, connected nodes and node features that carry a prediction."""

    _kind = "pipeline_explanation"

    columns: list[int]
    nodes: list[int]
    node_features: list[int]
    #: The Shapley value of each of the three as one player, and their standard errors.
    values: Array
    stderr: Array
    #: How far the output moves without all three, and with them alone.
    fidelity_plus: float
    fidelity_minus: float
    #: Which output is explained, and its value.
    target: int
    prediction: float
    #: How often the graph model was called.
    embeddings: int

    def _parts(self, keys: Keys) -> Any:
        return {
            "kept": (self.columns, self.nodes, self.node_features),
            "values": self.values,
            "stderr": self.stderr,
            "fidelity": (self.fidelity_plus, self.fidelity_minus),
            "output": (self.target, self.prediction),
            "embeddings": self.embeddings,
        }

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        columns, nodes, node_features = parts["kept"]
        plus, minus = parts["fidelity"]
        target, prediction = parts["output"]
        values = np.array(parts["values"])
        return cls(
            columns,
            nodes,
            node_features,
            values,
            np.array(parts["stderr"]),
            plus,
            minus,
            target,
            prediction,
            parts["embeddings"],
        )

    def __repr__(self) -> str:
        return (
            f"PipelineExplanation of output {self.target}, which is {self.prediction:.4g}\n"
            f"  columns {self.columns}, nodes {self.nodes}, node features {self.node_features}\n"
            f"  it moves by {self.fidelity_plus:.4g} without them, and by {self.fidelity_minus:.4g} with them alone"
        )


def explain_pipeline(
    embed: Any,
    model: Any,
    x: Any,
    edge_index: Any,
    row: Any = (),
    *,
    baseline: Any = (),
    node: int | tuple[int, int] | None = None,
    hops: int | None = None,
    target: int | None = None,
    sizes: tuple[int, int, int] = (2, 5, 2),
    total: int | None = None,
    weights: tuple[float, float, float] = (1.0, 1.0, 1.0),
    moves: tuple[int, int, int] = (3, 5, 5),
    rollouts: int = 20,
    samples: int = 100,
    bandit: Bandit = "random",
    exploration: float = 5.0,
    children: int = 14,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> PipelineExplanation:
    """Search for the part of the input that carries ``model([*row, *embed(x, edge_index)])``.

    Each triple of options is for the row's columns, the nodes and the node features, in that order.

    Parameters
    ----------
    embed : function, PyTorch module or Network
    model : model, function of a matrix, or None
        A classifier is judged by its predicted class's probability. With None, `embed` gives the output.
    baseline : numbers, or a table of them
        What an absent column holds; of a table, the means. Absent nodes and node features are zero.
    node, hops
        A node, or a link's two ends, whose embeddings are read; and how far around them is searched. That is the
        network's depth if it can be imported.
    sizes, total
        The most that are kept of each, and in all.
    weights, moves
        What each one's Shapley value counts in the score, and how many are dropped in one turn.
    rollouts, samples, exploration, children
        The restarts; the draws per value; the pull of a move's own value; the most nodes weighed per move.
    bandit : {"random", "learned", "budget", "context_free", "fidelity"}
        How the next turn is given.
    """
    graph, embedder = as_graph(x, edge_index), engine_model(embed, x, edge_index, per_node=node is not None)
    anchors = [] if node is None else node_list(node, 0)
    if hops is None and anchors and not isinstance(embedder, _core.Network):
        raise ValueError("pass hops=, the number of rounds of messages in the graph model")
    cells, stand_ins = (
        as_array(row).astype(np.float64).ravel(),
        np.array(as_array(baseline), np.float64, ndmin=2),
    )
    embedding = (
        embedder.outputs(graph)
        if isinstance(embedder, _core.Network)
        else embedder(graph[0], graph[1].astype(np.int64))
    )
    example = np.r_[cells, np.tile(embedding[0], max(1, len(anchors)))][np.newaxis]
    options = {
        "row": cells.tolist(),
        "baseline": stand_ins.mean(axis=0).tolist(),
        "nodes": anchors,
        "hops": count(hops, "hops", least=0)
        if hops is not None
        else embedder.figures()[1]
        if isinstance(embedder, _core.Network)
        else 0,
        "output": None if target is None else count(target, "target", least=0),
        "sizes": [count(size, "sizes") for size in sizes],
        "total": None if total is None else count(total, "total"),
        "weights": weights,
        "moves": [count(own, "moves") for own in moves],
        "rollouts": count(rollouts, "rollouts"),
        "samples": count(samples, "samples"),
        "exploration": exploration,
        "children": count(children, "children"),
        "bandit": bandit,
    }
    scorer = None if model is None else _scorer(model, example)
    with Run(threads, progress, seed) as run:
        return PipelineExplanation._from_parts(
            _core.explain_pipeline(embedder, scorer, graph, options, run), {}
        )


def _scorer(model: Any, example: Array) -> Any:
    """A classifier gives every class's probability, so that the predicted one can be followed."""
    resolved = resolve(model)
    if resolved.parts.replaced_scores():
        resolved = resolved.called("it overrides a method")
    scorer = caller(resolved, example, "row")
    if isinstance(scorer, NativeForest):
        is_classifier = resolved.classes is not None and scorer.forest._core.link != "score"
        return Door(Matrices(scorer.forest.predict_proba, "model")) if is_classifier else scorer.open([]).door
    return Door(scorer.on_doubles)
