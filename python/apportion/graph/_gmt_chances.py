"""What a `GMT` does to its edges' chances of being kept."""

from typing import Any

import torch

from ._gmt_measures import GUARD


def _links(edge_index: Any) -> tuple[Any, Any]:
    """Each edge's link, which it shares with all edges between the same two nodes, and the number of edges in each link."""
    _, links, counts = (edge_index.amin(dim=0) << 32 | edge_index.amax(dim=0)).unique(False, True, True)
    return links, counts


def symmetric(values: Any, edge_index: Any) -> Any:
    """The mean over each link."""
    links, counts = _links(edge_index)
    return (values.new_zeros(len(counts)).index_add(0, links, values) / counts)[links]


def shuffled(chances: Any, edge_index: Any, batch: Any) -> Any:
    """The same chances, dealt to other links of the same graph. So a graph's mean chance is no sign of its class."""
    links, counts = _links(edge_index)
    per_link = chances.new_zeros(len(counts)).index_put((links,), chances)
    graphs = links.new_zeros(len(counts)).index_put((links,), batch[edge_index[0]])
    mixed = torch.randperm(len(counts), device=links.device)
    sources = mixed[graphs[mixed].argsort(stable=True)]
    return per_link.index_put((graphs.argsort(stable=True),), per_link[sources])[links]


def divergences(chances: Any, prior: float) -> Any:
    """Each chance's Kullback-Leibler divergence from the prior."""
    sides = (chances, prior), (1 - chances, 1 - prior)
    return sum(chance * ((chance + GUARD) / (expected + GUARD)).log() for chance, expected in sides)


def hardened(chances: Any, graphs: Any, lowest: float, highest: float) -> Any:
    """Each graph's `lowest` share of the chances becomes 0, and its `highest` share 1."""
    sizes = graphs.bincount()
    ranks = (2 * graphs + chances.double()).argsort(stable=True).argsort()
    places = (ranks - (sizes.cumsum(0) - sizes)[graphs] + 0.5) / sizes[graphs]
    return chances.masked_fill(places < lowest, 0).masked_fill(places > 1 - highest, 1)
