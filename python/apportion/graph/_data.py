"""Graphs as the engine takes them."""

import numbers
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.optional import require
from .._base.run import count
from .._tables.table import Array


class StoredGraph(NamedTuple):
    """One graph of a set. `edge_truth` is empty unless the set marks the edges that explain its label."""

    x: Array
    edge_index: Array
    label: float | None
    edge_truth: Array


def read_tu(
    folder: str | os.PathLike[str], *, width: int | None = None, attributes: bool = False
) -> list[StoredGraph]:
    """Read a folder in the TU text format, plain or gzipped.

    Node labels become one-hot features, padded to `width`; with `attributes`, the node attributes come first.
    """
    return [StoredGraph(*own) for own in _core.read_graphs(folder, width, attributes)]


def to_pyg(graphs: Sequence[StoredGraph]) -> list[Any]:
    """PyTorch Geometric's `Data` objects, in which `y` is the position of a graph's label among the sorted labels."""
    data, torch = require("torch_geometric.data", "to_pyg", "'apportion[graph]'"), require("torch", "to_pyg")
    labels = sorted({own.label for own in graphs if own.label is not None})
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
    features, edges = as_array(x).astype(np.float64), as_array(edge_index)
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
    listed = [listed] if isinstance(listed, numbers.Integral) else list(listed)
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
    """A subgraph's score from any explainer's edge scores: inner edges count fully, and those on its rim `alpha`."""
    ends = np.isin(as_array(edge_index), list(nodes)).sum(axis=0)
    return float(as_array(edge_scores) @ np.array([0, alpha, 1])[ends])
