"""Shapley values and interactions of any graph model."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from .. import _core
from .._base.options import GraphRemoval, Sampling, Surrogate
from .._base.players import grouped
from .._base.run import Progress, Run, count
from .._results.base import Result
from .._results.rows import Keys
from .._tables.table import Array
from ._data import as_graph, as_target, node_list
from ._network import engine_model


class GraphShapley(Result):
    """A surrogate of a model on one graph. Every index is exact for it, and costs no further call of the model.

    Attributes
    ----------
    values : array of (players,)
        They add up to `prediction` minus `base_value`.
    r2 : float
        How well the surrogate predicts coalitions that it did not see. Trust the values no more than this.
    exact : bool
        Whether every coalition was evaluated.
    players : list
        The nodes, the motifs' names, or each edge's two nodes.
    surrogate, evaluations, target
        The surrogate that ran, the calls of the model, and the output that is explained.
    """

    _kind = "graph_shapley"

    def __init__(
        self, core: _core.GraphShapley, threads: int | None = None, progress: Progress = None
    ) -> None:
        self._core = core
        self._how = (threads, progress)
        self.surrogate, (self.base_value, self.prediction), self.r2, self.evaluations, self.target = (
            core.figures()
        )
        values, names, links = core.players()
        self.exact = self.surrogate == "exact"
        self.values = np.array(values)
        self.players: list[Any] = names or list(map(tuple, links) if links else range(len(values)))

    def _parts(self, keys: Keys) -> Any:
        return self._core

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        return cls(parts)

    def __getstate__(self) -> Any:
        # The surrogate's bytes have a version of their own.
        return (self._core.to_bytes(), *self._core.players()[:2], self.target)

    def __setstate__(self, state: Any) -> None:
        GraphShapley.__init__(self, _core.GraphShapley.from_bytes(*state))

    def _indices(self, sets: list[list[int]]) -> Array:
        with Run(*self._how) as run:
            return self._core.indices(sets, run)

    @cached_property
    def interactions(self) -> Array:
        """Players by players, as everywhere in Apportion: half of each pair's index, and the rest on the diagonal."""
        pairs = self._indices([[player] for player in range(len(self.values))])
        halves: Array = (pairs + pairs.T) / 4
        np.fill_diagonal(halves, self.values - halves.sum(axis=1))
        return halves

    def interaction(self, players: Iterable[int]) -> float:
        """The whole Shapley interaction index of a set of players."""
        members = node_list(players, len(self.values))
        if not members or len(set(members)) < len(members) or max(members) >= len(self.values):
            raise ValueError(f"name one or more distinct players, from 0 to {len(self.values) - 1}")
        return float(self._indices([members[1:]])[0, members[0]])

    def up_to(self, order: int, *, index: Literal["SII", "k-SII"] = "SII") -> dict[tuple[int, ...], float]:
        """Every set of up to `order` players, with its "SII", or its "k-SII", which add up as the values do."""
        if index not in ("SII", "k-SII"):
            raise ValueError(f'index must be "SII" or "k-SII", got {index!r}')
        with Run(*self._how) as run:
            return {
                tuple(own): found
                for own, found in self._core.up_to(count(order, "order"), index != "SII", run)
            }

    def profile(self) -> Array:
        """Players by sizes from one to eight: the sum of the Möbius terms of that size that hold the player."""
        return self._core.profile()

    def worths(self, coalitions: Any) -> Array:
        """The surrogate as a game: a bool array of (coalitions, players) in, a worth for each out."""
        with Run(*self._how) as run:
            return np.array(self._core.worths(np.array(coalitions, bool, ndmin=2), run))

    def __repr__(self) -> str:
        fit = "exact" if self.exact else f"{self.surrogate} surrogate, held-out R² {self.r2:.4f}"
        return f"GraphShapley({len(self.values)} players, {self.evaluations} evaluations; {fit})"


def shapley(
    predict: Any,
    x: Any,
    edge_index: Any,
    *,
    budget: int = 500,
    players: Literal["nodes", "edges"] | Mapping[str, Any] = "nodes",
    removal: GraphRemoval = "mean",
    target: Any = None,
    node: int | None = None,
    surrogate: Surrogate = "auto",
    sampling: Sampling = "uniform",
    bond: int = 4,
    regions: int = 16,
    channels: int = 6,
    myerson: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> GraphShapley:
    """Shapley values and interactions from at most `budget` calls of ``predict(x, edge_index)``.

    `predict` gets tensors if `x` is one, and else arrays. It may be a PyTorch module, a `Network` or a saved one.

    Parameters
    ----------
    players : "nodes", "edges" or mapping
        A mapping names motifs, each a list of nodes; the other nodes play alone. An absent edge is deleted.
    removal : {"mean", "zeros", "ones", "delete", "silence"}
        What becomes of an absent node.
    target, node
        As for `Relevance`, but of what `predict` returns: a final softmax counts, unless `Network.load` has dropped it.
    surrogate : {"auto", "exact", "kernel", "tensor", "chain", "chain_bfs", "chain_random", "coarse"}
    sampling : {"uniform", "connected", "mixture", "edge_flips", "triangle_flips"}
    bond, regions, channels : int
        The sizes of a tensor network, and of the coarse one.
    myerson : bool
        Let a coalition be worth the sum of its connected pieces.

    Examples
    --------
    >>> def linked(x, edge_index):
    ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
    >>> shapley(linked, np.ones((3, 1)), [[0, 1], [1, 2]], removal="zeros").values.round(9).tolist()
    [0.5, 1.0, 0.5]
    """
    graph, motifs = as_graph(x, edge_index), None
    if isinstance(players, Mapping):
        members = {name: node_list(own, len(graph[0])) for name, own in players.items()}
        motifs = grouped([f"node {at}" for at in range(len(graph[0]))], members)
    elif players not in ("nodes", "edges"):
        raise ValueError(f'players must be "nodes", "edges" or a mapping of motifs, got {players!r}')
    options = {
        "budget": count(budget, "budget"),
        "surrogate": surrogate,
        "sampling": sampling,
        "removal": removal,
        "bond": count(bond, "bond"),
        "regions": (count(regions, "regions"), count(channels, "channels")),
        "myerson": myerson,
        "edges": players == "edges",
        "motifs": motifs and tuple(motifs),
        "target": as_target(node, target),
    }
    with Run(threads, progress, seed) as run:
        core = _core.GraphShapley(
            engine_model(predict, x, edge_index, per_node=node is not None), graph, options, run
        )
    return GraphShapley(core, threads, progress)
