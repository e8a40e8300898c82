"""A small explanation of a tabular model that also reads a graph's embedding."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from .. import _core
from .._base.options import Bandit
from .._base.run import Progress, Run, count
from .._models import outputs
from .._models.called import CalledModel, Door, Matrices, NativeForest, caller
from .._models.resolve import ResolvedModel, resolve
from .._results.base import Result
from .._results.rows import Keys
from .._tables.table import Array
from ._arguments import scores_links
from ._called import CalledGraphModel, ForEveryNode
from ._data import as_array, node_list
from ._inputs import LINKS, GraphInput
from ._network import engine_graph, engine_model


@dataclass(frozen=True, repr=False, eq=False)
class PipelineExplanation(Result):
    """The few columns of the row, connected nodes and node features that carry a prediction.

    Attributes
    ----------
    columns, nodes, node_features : list of int
        The positions of those that were kept.
    values, stderr : array of shape (3,)
        The Shapley value of the kept columns, nodes and node features, each as one player, and its standard
        error.
    fidelity_plus : float
        How far the output moves without all that was kept. Larger is better.
    fidelity_minus : float
        How far it moves with only what was kept. Smaller is better.
    target : int
        The position of the output that is explained.
    prediction : float
        That output on the whole input.
    embeddings : int
        How often the graph model was called.

    Examples
    --------
    >>> import apportion as ap
    >>> def total(x, edge_index):
    ...     return x.sum(axis=0)
    >>> result = ap.graph.explain_pipeline(total, None, [[0], [1], [9]], [[0, 1], [1, 2]], sizes=(1, 1, 1))
    >>> result.nodes, result.prediction, result.fidelity_minus
    ([2], 10.0, 1.0)
    """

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
    edge_attr: Any = None,
    edge_weight: Any = None,
    inputs: Mapping[str, Any] | None = None,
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
    """Explain a tabular model that also reads a graph's embedding, by a small part of its input.

    The output is ``model([*row, *embed(x, edge_index)])``. The search takes turns at dropping columns of the
    row, nodes and node features, and keeps the part that scores best. Each triple of options is for those
    three, in that order.

    Parameters
    ----------
    embed : function, PyTorch module or Network
        It maps ``(x, edge_index)`` to the embedding.
    model : model, function of a matrix, or None
        The tabular model. A classifier is judged by its predicted class's probability, or else by that class's
        score. With None, `embed` gives the output.
    x : array or tensor of shape (nodes, features)
        The nodes' features.
    edge_index : array or tensor of shape (2, edges)
        Each edge's source and target node. List an undirected edge in both directions.
    row : sequence of float, optional
        The table's own columns, which come before the embedding.
    baseline : sequence of float, or a table of them, optional
        What an absent column holds; of a table, the means. Absent nodes and node features are zero.
    node : int or (int, int), optional
        A node, or a link's two ends, whose embeddings are read, if `embed` gives one per node. With no
        `model`, an `embed` that scores links itself gets the link as for `shapley`.
    edge_attr : array or tensor of shape (edges, ...), optional
        The edges' features, if the model takes them under this name.
    edge_weight : array or tensor of shape (edges,), optional
        The edges' weights, if the model takes them under this name.
    inputs : mapping, optional
        Any other arguments of the model, by name, such as ``{"edge_type": types}``.
    hops : int, optional
        How far around `node` is searched. By default it is the network's depth; give it if `embed` is not
        made of PyTorch Geometric's layers.
    target : int, optional
        The position of the output to explain; by default the predicted class, or else the largest.
    sizes : (int, int, int), default=(2, 5, 2)
        The most that are kept of each.
    total : int, optional
        The most that are kept in all.
    weights : (float, float, float), default=(1.0, 1.0, 1.0)
        What each one's Shapley value counts in the score.
    moves : (int, int, int), default=(3, 5, 5)
        How many of each are dropped in one turn.
    rollouts : int, default=20
        How often the search starts again from the whole input.
    samples : int, default=100
        The random draws per Shapley value.
    bandit : {"random", "learned", "budget", "context_free", "fidelity"}, default="random"
        Which of the three gets the next turn: any at random; the one whose score a regression predicts to be
        best; the same per unit of cost; the one with the best mean score so far; or as "learned", with
        fidelity as the reward.
    exploration : float, default=5.0
        How much a move's own value counts against its record in earlier rollouts.
    children : int, default=14
        The most nodes that are considered for dropping in one move, those with the fewest edges first.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    PipelineExplanation
        What was kept, and how far the output moves with it alone and without it, in the unit of the output.

    Examples
    --------
    >>> import apportion as ap
    >>> def total(x, edge_index):
    ...     return x.sum(axis=0)
    >>> def model(rows):
    ...     return rows @ [0, 2, 1]  # two columns, then the embedding
    >>> result = ap.graph.explain_pipeline(
    ...     total, model, [[0], [1], [9]], [[0, 1], [1, 2]], row=[5, 5], baseline=[0, 0], sizes=(1, 1, 1)
    ... )
    >>> result.columns, result.nodes
    ([1], [2])
    """
    graph = GraphInput(x, edge_index, edge_attr, edge_weight, inputs)
    is_for_link = LINKS in graph.extras or (model is None and scores_links(embed))
    link = graph.take_link(node) if is_for_link else None
    anchors = list(link) if link else [] if node is None else node_list(node, 0)
    embedder = engine_model(embed, graph, per_node=bool(anchors) and not link, link=link)
    if isinstance(embedder, CalledGraphModel):
        embedding = embedder.whole
        rounds = embedder.rounds
    else:
        embedding = embedder.outputs(engine_graph(embedder, graph))
        rounds = embedder.figures()[1]
    if hops is None and anchors and rounds is None:
        raise ValueError("pass hops=, the number of rounds of messages in the graph model")
    cells = as_array(row).astype(np.float64).ravel()
    stand_ins = np.array(as_array(baseline), np.float64, ndmin=2)
    # The engine refuses a node that is out of range.
    read = np.clip(anchors or [0], 0, len(embedding) - 1)
    scorer, predicted = (
        (None, None) if model is None else _scorer(model, np.r_[cells, embedding[read].ravel()][np.newaxis])
    )
    options = {
        "row": cells.tolist(),
        "baseline": stand_ins.mean(axis=0).tolist(),
        "nodes": anchors,
        "hops": (rounds or 0) if hops is None else count(hops, "hops", least=0),
        "output": predicted if target is None else count(target, "target", least=0),
        "sizes": [count(size, "sizes") for size in sizes],
        "total": None if total is None else count(total, "total"),
        "weights": weights,
        "moves": [count(dropped, "moves") for dropped in moves],
        "rollouts": count(rollouts, "rollouts"),
        "samples": count(samples, "samples"),
        "exploration": exploration,
        "children": count(children, "children"),
        "bandit": bandit,
    }
    searched = ForEveryNode(embedder) if link and isinstance(embedder, CalledGraphModel) else embedder
    with Run(threads, progress, seed) as run:
        parts = _core.explain_pipeline(searched, scorer, engine_graph(embedder, graph), options, run)
    return PipelineExplanation._from_parts(parts, {})


def _scorer(model: Any, example: Array) -> tuple[Any, int | None]:
    """How the engine calls the tabular model, and the class that it predicts. A classifier gives a number for every class."""
    resolved = resolve(model)
    if resolved.parts.replaced_scores():
        resolved = resolved.called("it overrides a method")
    scorer = caller(resolved, example, "row")
    classes = resolved.classes
    if classes is None:
        return scorer.open([]).door if isinstance(scorer, NativeForest) else Door(scorer.on_doubles), None
    if isinstance(scorer, NativeForest):
        forest = scorer.forest
        [predicted] = forest._core.decide(forest.predict(example, progress=False).reshape(1, -1))
        scores = Matrices(forest.predict if forest._core.link == "score" else forest.predict_proba, "model")
        return Door(partial(_for_both_classes, scores)), predicted
    outer = resolved.parts.layers[0]
    if hasattr(outer, "predict_proba"):
        scorer = CalledModel.of(resolved, outputs.probabilities(resolved.parts), example, "row")
    return Door(partial(_for_both_classes, scorer.on_doubles)), _predicted(resolved, classes, example)


def _for_both_classes(scores: Callable[[Array], Array], rows: Array) -> Array:
    """One score speaks for the second class, and so against the first."""
    columns = scores(rows)
    return np.hstack([-columns, columns]) if columns.shape[1] == 1 else columns


def _predicted(resolved: ResolvedModel, classes: list[Any], example: Array) -> int | None:
    """With a threshold of its own, a model does not always predict its likeliest class."""
    model = resolved.parts.layers[0]
    if not hasattr(model, "classes_") or not hasattr(model, "predict"):
        return None

    def is_predicted(rows: Any) -> Array:
        flags: Array = np.ravel(model.predict(rows))[:1, np.newaxis] == np.array(classes)
        return flags

    flags = CalledModel.of(resolved, outputs.Prediction(is_predicted, "class"), example, "row").on_doubles(
        example
    )
    return int(flags.argmax()) if flags.any() else None
