"""Relevance of nodes, walks and subgraphs."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.options import OrderingKind
from .._base.run import Progress, Run
from .._tables.table import Array
from ._data import as_target, node_list
from ._inputs import GraphInput
from ._network import engine_graph, read_network


class Ordering(NamedTuple):
    """An order of a graph's nodes and how good it is, as `Relevance.ordering` gives it.

    Attributes
    ----------
    nodes : list of int
        The nodes, in the order in which they are added or removed.
    curve : array of shape (nodes,)
        For "activation", the output on the first nodes alone, where higher is better. For "pruning", how far
        the output moves without them, where lower is better.
    area : float
        The mean of the curve.

    Examples
    --------
    >>> import apportion as ap
    >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
    >>> relevance = ap.graph.Relevance("examples/mutagenicity.gnn", x, edge_index)
    >>> ordering = relevance.ordering()
    >>> len(ordering.nodes), ordering.curve.shape
    (16, (16,))
    """

    nodes: list[int]
    curve: Array
    area: float


class Relevance:
    """Trace one output of a graph network back to the nodes, edges, walks and subgraphs that it came from.

    This is layer-wise relevance propagation: each layer hands its share of the output down to its inputs, in
    proportion to what they contributed. Relevance is in the unit of the output, but it is not a Shapley
    value. Each question costs one backward pass.

    Parameters
    ----------
    model : PyTorch Geometric model, Network or path
        A model that `Network.load` can read.
    x : array or tensor of shape (nodes, features)
        The nodes' features.
    edge_index : array or tensor of shape (2, edges)
        Each edge's source and target node. List an undirected edge in both directions.
    target : int or array of shape (outputs,), optional
        The position of the output to explain, before any softmax, or a weight for each output. By default the
        largest is explained.
    node : int, optional
        Whose output it is, if the model gives one per node.
    gamma : float, or one per round of messages, optional
        How much contributions of an output's own sign are favoured. By default from 3 in the first round to 0
        in the last. With 0, relevance is gradient times input.
    beta : float, optional
        Use the alpha-beta rule instead of `gamma`: negative contributions get this weight, and positive ones
        one more.
    epsilon : float, default=0.0
        It is added to each denominator, which damps the shares where contributions nearly cancel.
    edge_attr : array or tensor of shape (edges, ...), optional
        The edges' features, if the model takes them under this name.
    edge_weight : array or tensor of shape (edges,), optional
        The edges' weights, if the model takes them under this name.
    inputs : mapping, optional
        Any other arguments of the model, by name, such as ``{"edge_type": types}``.

    Attributes
    ----------
    features : array of shape (nodes, features)
        The relevance of each feature of each node.
    nodes : array of shape (nodes,)
        Its sum for each node.
    edges : array of shape (edges,)
        What flows along each edge, summed over the rounds.
    output, absorbed : float
        The output, and the part of it that went to biases and not to the graph.
    network : Network
        The model, as it was read.

    Examples
    --------
    >>> import apportion as ap
    >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
    >>> relevance = ap.graph.Relevance("examples/mutagenicity.gnn", x, edge_index)
    >>> relevance.nodes.round(2).tolist()
    [0.21, 0.23, 0.22, 0.2, 0.22, 0.23, 0.82, 0.23, 0.23, 0.41, 0.05, 0.05, -0.05, -0.05, -0.05, -0.05]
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
        edge_attr: Any = None,
        edge_weight: Any = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        if gamma is not None and beta is not None:
            raise ValueError("gamma and beta belong to two rules; give one")
        graph = GraphInput(x, edge_index, edge_attr, edge_weight, inputs)
        if graph.take_link(node):
            raise ValueError(
                "relevance cannot follow the product that scores a link; ap.graph.shapley explains links"
            )
        self.network = read_network(model, graph)
        gammas = np.ravel(np.array([] if gamma is None else gamma, float))
        rule = gammas.tolist(), beta, epsilon
        self._core = _core.Relevance(
            self.network._core, engine_graph(self.network._core, graph), as_target(node, target), rule
        )
        self.output, self.features, edges = self._core.flows()
        self.nodes = self.features.sum(axis=1)
        self.edges = np.array(edges)
        self.absorbed = self.output - self.nodes.sum()

    def subgraph(self, nodes: Any, alpha: float = 0.0) -> float:
        """Sum the relevance of the walks that stay within a set of nodes.

        A walk is a way that a message takes through the network, with one node per round.

        Parameters
        ----------
        nodes : sequence of int or bool
            The subgraph's nodes, by position or as a mask.
        alpha : float, default=0.0
            From 0 to 1. Walks that lie partly outside count too, multiplied by this for each step there.

        Returns
        -------
        float
            The subgraph's relevance, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
        >>> relevance = ap.graph.Relevance("examples/mutagenicity.gnn", x, edge_index)
        >>> round(relevance.subgraph([6, 7, 8]), 2)
        0.83
        """
        return self._core.subgraph(node_list(nodes, len(self.nodes)), alpha)

    def walk(self, nodes: Any) -> float:
        """Compute the relevance of one way that a message takes through the network.

        Parameters
        ----------
        nodes : sequence of int
            The node at the input, and then one per round of messages, so ``network.depth + 1`` in all.

        Returns
        -------
        float
            The walk's relevance, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
        >>> relevance = ap.graph.Relevance("examples/mutagenicity.gnn", x, edge_index)
        >>> round(relevance.walk([6, 7, 6, 6]), 2)
        0.04
        """
        return self._core.walk(node_list(nodes, len(self.nodes)))

    def interaction(self, *groups: Any, progress: Progress = None) -> float:
        """Sum the relevance of the walks that stay within some groups of nodes, and need every one of them.

        Parameters
        ----------
        *groups : int, or sequence of int or bool
            Up to 16 groups, each a node, a list of nodes or a mask.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        float
            The relevance that the groups have only together, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
        >>> relevance = ap.graph.Relevance("examples/mutagenicity.gnn", x, edge_index)
        >>> round(relevance.interaction([6], [7, 8]), 2)
        0.76
        """
        with Run(progress=progress) as run:
            return self._core.interaction([node_list(group, len(self.nodes)) for group in groups], run)

    def ordering(
        self,
        kind: OrderingKind = "activation",
        *,
        alpha: float = 0.0,
        nodes: Any = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Ordering:
        """Order the nodes greedily by relevance, and judge the order by running the model on parts of the
        graph.

        Parameters
        ----------
        kind : {"activation", "pruning"}, default="activation"
            "activation" puts the most important first: it adds the node that makes the chosen ones most
            relevant. "pruning" puts the least important first: it removes the node that changes the relevance
            least.
        alpha : float, default=0.0
            As for `subgraph`.
        nodes : sequence of int, optional
            An order of your own to judge instead. It must list each node once.
        threads : int, optional
            How many threads to use; by default every core.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        Ordering
            The nodes, the curve along them in the unit of the output, and its mean.

        Examples
        --------
        >>> import apportion as ap
        >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
        >>> relevance = ap.graph.Relevance("examples/mutagenicity.gnn", x, edge_index)
        >>> sorted(relevance.ordering().nodes[:3])
        [6, 7, 8]
        """
        with Run(threads, progress) as run:
            order, curve = self._core.ordering(
                kind, alpha, None if nodes is None else node_list(nodes, 0), run
            )
        return Ordering(order, np.array(curve), float(np.mean(curve)))

    def __repr__(self) -> str:
        return f"Relevance({len(self.nodes)} nodes; output {self.output:.4g}, of which biases absorb {self.absorbed:.4g})"
