"""Graphs as the engine takes them."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.run import count
from .._tables.table import Array


class StoredGraph(NamedTuple):
    """One graph of a set that `read_tu` has read.

    Attributes
    ----------
    x : array of shape (nodes, features)
        The nodes' features.
    edge_index : array of shape (2, edges)
        Each edge's source and target node, counted from 0.
    label : float or None
        The graph's label, if the set has labels.
    edge_truth : array of shape (edges,)
        Which edges explain the label. It is empty unless the set marks them.

    Examples
    --------
    >>> import apportion as ap
    >>> graph = ap.graph.read_tu("examples/molecules")[0]
    >>> graph.x.shape, graph.edge_index.shape
    ((16, 5), (2, 32))
    """

    x: Array
    edge_index: Array
    label: float | None
    edge_truth: Array


def read_tu(
    folder: str | os.PathLike[str], *, width: int | None = None, attributes: bool = False
) -> list[StoredGraph]:
    """Read a set of graphs in the TU text format, plain or gzipped.

    Parameters
    ----------
    folder : path
        The folder with the set's files, such as ``NAME_A.txt`` and ``NAME_graph_indicator.txt``.
    width : int, optional
        Node labels become one-hot features, which are padded with zeros to this width. Give it if the model
        knows labels that this set lacks.
    attributes : bool, default=False
        Whether the nodes' numeric attributes are read too. They come before the one-hot columns.

    Returns
    -------
    list of StoredGraph
        The graphs, in the files' order.

    Examples
    --------
    >>> import apportion as ap
    >>> [graph.x.shape for graph in ap.graph.read_tu("examples/molecules", width=14)]
    [(16, 14), (9, 14)]
    """
    return [StoredGraph(*parts) for parts in _core.read_graphs(folder, width, attributes)]


def to_pyg(graphs: Sequence[StoredGraph]) -> list[Any]:
    """Convert graphs for PyTorch Geometric, and so for `GMT`.

    Parameters
    ----------
    graphs : sequence of StoredGraph
        The graphs, as `read_tu` gives them.

    Returns
    -------
    list of torch_geometric.data.Data
        Each has `x`, `edge_index` and `edge_truth`. If the graph has a label, `y` is its position among the
        sorted labels.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.graph.to_pyg(ap.graph.read_tu("examples/molecules"))[0].num_nodes
    16
    """
    data = require("torch_geometric.data", "to_pyg", "'apportion[graph]'")
    torch = require("torch", "to_pyg")
    labels = sorted({graph.label for graph in graphs if graph.label is not None})
    return [
        data.Data(
            torch.tensor(x).float(),
            torch.tensor(edges),
            y=None if label is None else torch.tensor([labels.index(label)]),
            edge_truth=torch.tensor(truth),
        )
        for x, edges, label, truth in graphs
    ]


def as_array(values: Any) -> Array:
    """An array from a tensor or anything like it."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        values = values.double() if values.is_floating_point() else values
    return np.asarray(values)


def as_graph(x: Any, edge_index: Any) -> tuple[Array, Array]:
    features = as_array(x).astype(np.float64)
    edges = as_array(edge_index)
    if features.ndim != 2:
        raise ValueError(f"x must have a row of features per node, got shape {features.shape}")
    if not edges.size:
        edges = np.zeros((2, 0), np.intp)
    if edges.ndim != 2 or len(edges) != 2 or edges.dtype.kind not in "iu":
        raise ValueError(
            f"edge_index must be whole numbers of shape (2, edges), got {edges.dtype} {edges.shape}"
        )
    if not features.size:
        raise ValueError("the graph is empty; it needs at least one node and one feature")
    if edges.size and not 0 <= edges.min() <= edges.max() < len(features):
        raise ValueError(f"edge_index is out of range: nodes count from 0 to {len(features) - 1}")
    return features, edges.astype(np.uintp)


def node_list(nodes: Any, total: int) -> list[int]:
    """Nodes that are given by position or as a mask."""
    listed = as_array(nodes).tolist() if hasattr(nodes, "shape") else nodes
    listed = list(listed) if isinstance(listed, Iterable) else [listed]
    if not listed or not isinstance(listed[0], bool | np.bool_):
        return [count(node, "a node", least=0) for node in listed]
    if len(listed) != total:
        raise ValueError(f"a mask of nodes needs {total} entries, got {len(listed)}")
    return [node for node, is_in in enumerate(listed) if is_in]


def as_target(node: int | None, target: Any) -> tuple[int | None, int | None, list[float]]:
    node = None if node is None else count(node, "node", least=0)
    if target is not None and (given := as_array(target)).ndim:
        return node, None, given.tolist()
    return node, None if target is None else count(given.item(), "target", least=0), []


def subgraph_score(edge_scores: Any, edge_index: Any, nodes: Any, *, alpha: float = 0.0) -> float:
    """Score a set of nodes from any explainer's scores for the edges.

    Parameters
    ----------
    edge_scores : array of shape (edges,)
        A score per edge.
    edge_index : array of shape (2, edges)
        Each edge's source and target node.
    nodes : iterable of int or bool
        The subgraph's nodes, by position or as a mask.
    alpha : float, default=0.0
        The weight of an edge with only one end in the subgraph. One with both ends in it counts fully.

    Returns
    -------
    float
        The weighted sum of the edges' scores.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.graph.subgraph_score([3.0, 4.0], [[0, 1], [1, 2]], nodes=[0, 1], alpha=0.5)
    5.0
    """
    members = np.asarray(list(nodes))
    ends = np.isin(as_array(edge_index), np.flatnonzero(members) if members.dtype == bool else members).sum(
        axis=0
    )
    return float(as_array(edge_scores) @ np.array([0, alpha, 1])[ends])
