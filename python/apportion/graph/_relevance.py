"""Relevance of nodes, walks and subgraphs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.run import Progress, Run
from .._tables.table import Array
from ._data import as_graph, as_target, node_list
from ._network import Network


class Ordering(NamedTuple):
    """Nodes as they are added or removed, the curve along the way, and its mean.

    For "activation" the curve is the output on the first nodes, and higher is better. For "pruning" it is how far
    the output moves without them, and lower is better.
    """

    nodes: list[int]
    curve: Array
    area: float


class Relevance:
    """Layer-wise relevance of one output on one graph. Each question then costs one backward pass.

    Parameters
    ----------
    model : PyTorch Geometric model, Network or path
    target : int or weights, optional
        The output to explain, before any softmax. By default the largest.
    node : int, optional
        Whose output it is, if the model gives one per node.
    gamma : float or one per round of messages, optional
        How much contributions of an output's own sign are favoured. By default from 3 in the first round to 0 in the
        last. With 0, relevance is gradient times input.
    beta : float, optional
        Use the alpha-beta rule instead, with alpha one more than this.
    epsilon : float
        Added to each denominator.

    Attributes
    ----------
    features, nodes, edges : array
        Relevance by node and feature, by node, and what flows along each edge, summed over the rounds.
    output, absorbed : float
        The output, and the part of it that went to biases and not to the graph.
    """

    def __init__(
        self,
        model: Any,
        x: Any,
        edge_index: Any,
        *,
        target: Any = None,
        node: int | None = None,
        gamma: float | Iterable[float] | None = None,
        beta: float | None = None,
        epsilon: float = 0.0,
    ) -> None:
        if gamma is not None and beta is not None:
            raise ValueError("gamma and beta belong to two rules; give one")
        self.network, gammas = (
            Network.load(model, x, edge_index),
            np.ravel(np.array([] if gamma is None else gamma, float)),
        )
        rule = gammas.tolist(), beta, epsilon
        self._core = _core.Relevance(
            self.network._core, as_graph(x, edge_index), as_target(node, target), rule
        )
        self.output, self.features, edges = self._core.flows()
        self.nodes, self.edges = self.features.sum(axis=1), np.array(edges)
        self.absorbed = self.output - self.nodes.sum()

    def subgraph(self, nodes: Any, alpha: float = 0.0) -> float:
        """The relevance of the walks within `nodes`, and of those that leave them at a discount of `alpha` per step."""
        return self._core.subgraph(node_list(nodes, len(self.nodes)), alpha)

    def walk(self, nodes: Any) -> float:
        """The relevance of one walk: a node for the input, then one per round of messages."""
        return self._core.walk(node_list(nodes, len(self.nodes)))

    def interaction(self, *groups: Any, progress: Progress = None) -> float:
        """The relevance of the walks that stay within the groups of nodes, and need every one of them."""
        with Run(progress=progress) as run:
            return self._core.interaction([node_list(own, len(self.nodes)) for own in groups], run)

    def ordering(
        self,
        kind: str = "activation",
        *,
        alpha: float = 0.0,
        nodes: Any = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Ordering:
        """The greedy order for "activation" or "pruning", with its curve; or the curve of `nodes`, in their order."""
        with Run(threads, progress) as run:
            order, curve = self._core.ordering(
                kind, alpha, None if nodes is None else node_list(nodes, 0), run
            )
        return Ordering(order, np.array(curve), float(np.mean(curve)))

    def __repr__(self) -> str:
        return f"Relevance({len(self.nodes)} nodes; output {self.output:.4g}, of which biases absorb {self.absorbed:.4g})"
