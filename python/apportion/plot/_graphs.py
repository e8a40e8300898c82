from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._tables.table import Array
from ..graph._data import as_array, as_graph
from . import _style as style
from ._labels import literal, shortened

_MOST_PLACED = 1500
_MOST_LABELLED = 120


def graph(
    edge_index: Any,
    nodes: Any = None,
    edges: Any = None,
    *,
    labels: Any = None,
    positions: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a graph with its nodes and edges coloured by their credit.

    Parameters
    ----------
    edge_index : array or tensor of shape (2, edges)
        Each edge's source and target node.
    nodes : array of shape (nodes,), Relevance or GraphShapley, optional
        Each node's credit. A `Relevance` gives the edges' too, and a `GraphShapley` must have nodes as its
        players.
    edges : array of shape (edges,), optional
        Each edge's credit. The two directions of an edge are summed into one line.
    labels : sequence of length nodes, optional
        The text on each node; by default its position. A graph of over 120 nodes gets none.
    positions : array of shape (nodes, 2), optional
        Where to place the nodes. By default they are laid out so that distances follow the graph's, which
        takes at most 1,500 nodes.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import apportion as ap
    >>> ax = ap.plot.graph([[0, 1], [1, 2]], nodes=[0.5, -1.0, 0.2], labels=["C", "N", "O"])
    >>> [text.get_text() for text in ax.texts]
    ['C', 'N', 'O']
    """
    if hasattr(nodes, "subgraph"):
        edges = nodes.edges if edges is None else edges
        nodes = nodes.nodes
    nodes = nodes.values if hasattr(nodes, "r2") else nodes
    sized = next((per_node for per_node in (nodes, labels, positions) if per_node is not None), None)
    total = int(as_array(edge_index).max(initial=0)) + 1 if sized is None else len(sized)
    ends = np.sort(as_graph(np.ones((total, 1)), edge_index)[1].astype(int), axis=0)
    links, owners = np.unique(ends, axis=1, return_inverse=True)
    if edges is not None and len(edges) != ends.shape[1]:
        raise ValueError(f"edges must have a number for each of the {ends.shape[1]} edges, got {len(edges)}")
    credit = np.zeros(total) if nodes is None else as_array(nodes).reshape(total)
    flows = np.bincount(owners.ravel(), None if edges is None else as_array(edges), links.shape[1]) * (
        edges is not None
    )
    places = _layout(links, total) if positions is None else as_array(positions)
    reach = max(np.abs(credit).max(), np.abs(flows).max(initial=0)) or 1
    colours = ScalarMappable(Normalize(-reach, reach), style.SIGNED)
    size = float(np.clip(9000 / total, 12, 480))
    ax = style.axes(ax, 10, 6.5)
    segments = places[links.T]
    scale = np.sqrt(size / 480)
    ax.add_collection(
        LineCollection(segments, colors=colours.to_rgba(flows), linewidths=10 * scale * (flows != 0))
    )
    ax.add_collection(LineCollection(segments, colors=style.GREY, linewidths=0.8))
    ax.scatter(*places.T, s=size, c=colours.to_rgba(credit), edgecolors=style.GREY, linewidths=0.8, zorder=3)
    if total <= _MOST_LABELLED:
        for place, label, score in zip(
            places, range(total) if labels is None else labels, credit, strict=True
        ):
            look = {"color": "white" if abs(score) > 0.6 * reach else "black", "fontsize": 4 + 6 * scale}
            literal(ax.text(*place, shortened(str(label), 8), ha="center", va="center_baseline", **look))
    ax.set_aspect("equal")
    for limits, coordinates in ((ax.set_xlim, places[:, 0]), (ax.set_ylim, places[:, 1])):
        limits(
            np.array([coordinates.min(), coordinates.max()])
            + np.array([-0.08, 0.08]) * (np.ptp(places, axis=0).max() or 1)
        )
    ax.axis("off")
    style.colour_bar(ax, colours, "credit")
    return ax


def _layout(links: Array, total: int) -> Array:
    """Stress majorisation: distances in the picture follow those in the graph."""
    if total > _MOST_PLACED:
        raise ValueError(
            f"at most {_MOST_PLACED} nodes are laid out, not {total}; pass positions=, or a subgraph"
        )
    hops = np.full((total, total), np.inf)
    hops[links[0], links[1]] = hops[links[1], links[0]] = 1
    np.fill_diagonal(hops, 0)
    for middle in range(total):
        np.minimum(hops, hops[:, [middle]] + hops[middle], out=hops)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 2 + 2
    centred = hops**2 - (hops**2).mean(axis=0)
    sizes, axes = np.linalg.eigh(-(centred - centred.mean(axis=1, keepdims=True)) / 2)
    places = np.random.default_rng(0).normal(0, 0.1, (total, 2)) + (axes * np.sqrt(sizes.clip(0)))[:, :-3:-1]
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(200 if total < 300 else 40):
        pulls = weights * hops / np.linalg.norm(places[:, None] - places, axis=2).clip(1e-9)
        places = inverse @ (pulls.sum(axis=1, keepdims=True) * places - pulls @ places)
    return np.asarray(places)
