"""Shapley values and interactions of any graph model."""

import warnings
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
from ._called import CalledGraphModel
from ._data import as_target, node_list
from ._inputs import GraphInput
from ._network import engine_graph, engine_model


class GraphShapley(Result):
    """Shapley values and interactions of a model on one graph, as `shapley` returns them.

    They come from a surrogate, a simple function that was fitted to the model's outputs on coalitions, which
    are subsets of the players. Every index is exact for the surrogate, and costs no further call of the
    model.

    Attributes
    ----------
    values : array of shape (players,)
        Each player's Shapley value. They add up to `prediction` minus `base_value`.
    players : list
        The nodes, the motifs' names, or each edge's two nodes.
    base_value, prediction : float
        The output with no player, and with all of them.
    r2 : float
        How well the surrogate predicts coalitions that it did not see; 1 is perfect. Trust the values no more
        than this.
    exact : bool
        Whether every coalition of the players in `reached` was evaluated.
    reached : list of int
        The positions of the players that can move the output. For a node or a link those are the ones in
        its receptive field, from where messages arrive. All others have exactly zero.
    removal : str or None
        What became of an absent player. None for a result that was saved before this was recorded.
    surrogate : str
        The kind of surrogate that was fitted.
    evaluations : int
        How often the model was called.
    target : int or None
        The position of the output that is explained.

    Examples
    --------
    >>> import apportion as ap
    >>> def linked(x, edge_index):
    ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
    >>> result = ap.graph.shapley(linked, [[1], [1], [1]], [[0, 1], [1, 2]], removal="zeros")
    >>> result.values.round(9).tolist(), result.exact
    ([0.5, 1.0, 0.5], True)
    """

    _kind = "graph_shapley"

    def __init__(
        self, core: _core.GraphShapley, threads: int | None = None, progress: Progress = None
    ) -> None:
        self._core = core
        self._how = (threads, progress)
        self.surrogate, ends, self.r2, self.evaluations, self.target = core.figures()
        self.base_value, self.prediction = ends
        values, names, links = core.players()
        self.reached, self.removal, _ = core.setting()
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
        """Compute the Shapley interaction index of a set of players: what they add only together.

        Parameters
        ----------
        players : iterable of int
            The positions of one or more distinct players. One alone gives its Shapley value.

        Returns
        -------
        float
            The whole index, in the unit of the output. For a pair, that is twice its cell in `interactions`.

        Examples
        --------
        >>> import apportion as ap
        >>> def linked(x, edge_index):
        ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
        >>> result = ap.graph.shapley(linked, [[1], [1], [1]], [[0, 1], [1, 2]], removal="zeros")
        >>> round(result.interaction([0, 1]), 9)
        1.0
        """
        members = node_list(players, len(self.values))
        if not members or len(set(members)) < len(members) or max(members) >= len(self.values):
            raise ValueError(f"name one or more distinct players, from 0 to {len(self.values) - 1}")
        return float(self._indices([members[1:]])[0, members[0]])

    def up_to(self, order: int, *, index: Literal["SII", "k-SII"] = "SII") -> dict[tuple[int, ...], float]:
        """Compute the interaction index of every set of players up to some size.

        Parameters
        ----------
        order : int
            The most players in a set.
        index : {"SII", "k-SII"}, default="SII"
            "SII" is what `interaction` gives. "k-SII" adjusts the smaller sets, so that all together add up
            to `prediction` minus `base_value`.

        Returns
        -------
        dict
            From each tuple of players' positions to its index, in the unit of the output.

        Examples
        --------
        >>> import apportion as ap
        >>> def linked(x, edge_index):
        ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
        >>> result = ap.graph.shapley(linked, [[1], [1], [1]], [[0, 1], [1, 2]], removal="zeros")
        >>> indices = result.up_to(2, index="k-SII")
        >>> round(indices[0, 1], 9), round(sum(indices.values()), 9)
        (1.0, 2.0)
        """
        if index not in ("SII", "k-SII"):
            raise ValueError(f'index must be "SII" or "k-SII", got {index!r}')
        with Run(*self._how) as run:
            return {
                tuple(members): value
                for members, value in self._core.up_to(count(order, "order"), index != "SII", run)
            }

    def profile(self) -> Array:
        """Show whether each player acts alone, in pairs or in larger sets.

        The output can be written as a sum of one term per set of players, which counts only when all of them
        are present. These are called Möbius terms.

        Returns
        -------
        array of shape (players, 8)
            Column k sums the terms of the sets of k + 1 players that hold the player, in the unit of the
            output.

        Examples
        --------
        >>> import apportion as ap
        >>> def linked(x, edge_index):
        ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
        >>> result = ap.graph.shapley(linked, [[1], [1], [1]], [[0, 1], [1, 2]], removal="zeros")
        >>> result.profile()[:, 1].round(9).tolist()
        [1.0, 2.0, 1.0]
        """
        return self._core.profile()

    def worths(self, coalitions: Any) -> Array:
        """Predict the model's output with only some players present, from the surrogate alone.

        Parameters
        ----------
        coalitions : bool array of shape (coalitions, players)
            True where a player is present.

        Returns
        -------
        array of shape (coalitions,)
            The surrogate's output for each.

        Examples
        --------
        >>> import apportion as ap
        >>> def linked(x, edge_index):
        ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
        >>> result = ap.graph.shapley(linked, [[1], [1], [1]], [[0, 1], [1, 2]], removal="zeros")
        >>> result.worths([[True, True, False], [True, True, True]]).round(9).tolist()
        [1.0, 2.0]
        """
        with Run(*self._how) as run:
            return np.array(self._core.worths(np.array(coalitions, bool, ndmin=2), run))

    def __repr__(self) -> str:
        fit = "exact" if self.exact else f"{self.surrogate} surrogate, held-out R² {self.r2:.4f}"
        reached = f" of which {len(self.reached)} can matter" if len(self.reached) < len(self.values) else ""
        return f"GraphShapley({len(self.values)} players{reached}, {self.evaluations} evaluations; {fit})"


def shapley(
    predict: Any,
    x: Any,
    edge_index: Any,
    *,
    budget: int = 500,
    players: Literal["nodes", "edges"] | Mapping[str, Any] = "nodes",
    removal: GraphRemoval = "mean",
    target: Any = None,
    node: int | tuple[int, int] | None = None,
    edge_attr: Any = None,
    edge_weight: Any = None,
    inputs: Mapping[str, Any] | None = None,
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
    """Share any graph model's output among the nodes or edges of one graph, from a limited number of calls.

    The model is called with only some of the players, the nodes or edges, present. A simple surrogate is
    fitted to those outputs, and the values are the surrogate's. Read the result's `r2` first.

    Parameters
    ----------
    predict : function, PyTorch module, Network or path
        It is called as ``predict(x, edge_index)``, with any other inputs by name. A function gets tensors if `x`
        is one, and else arrays. A module is left as it was.
    x : array or tensor of shape (nodes, features)
        The nodes' features. Whole numbers reach an embedding as they are.
    edge_index : array or tensor of shape (2, edges)
        Each edge's source and target node. List an undirected edge in both directions.
    budget : int, default=500
        The most calls of the model.
    players : {"nodes", "edges"} or mapping, default="nodes"
        Who gets credit. A mapping names motifs, each a list of nodes; the other nodes play alone. An absent
        edge is deleted.
    removal : {"mean", "zeros", "ones", "delete", "silence"}, default="mean"
        What becomes of an absent node. Its features become the graph's mean, zeros or ones; it is deleted
        with its edges; or its input embedding is zero. If the rule would change no node, or would take the
        mean of an embedding's codes, nodes are deleted instead, with a warning.
    target : int or array of shape (outputs,), optional
        The position of the output to explain, or a weight for each; by default the largest. A final softmax
        in `predict` counts, unless `Network.load` has dropped it.
    node : int or (int, int), optional
        Whose output it is, if the model gives one per node; or the two ends of the link that it predicts. The
        model gets a link as `edge_label_index`, or through its `encode` and `decode`.
    edge_attr : array or tensor of shape (edges, ...), optional
        The edges' features, if the model takes them under this name.
    edge_weight : array or tensor of shape (edges,), optional
        The edges' weights, if the model takes them under this name.
    inputs : mapping, optional
        Any other arguments of the model, by name, such as ``{"edge_type": types}``. One with an entry for each
        node or edge loses the entries of those that are deleted.
    surrogate : {"auto", "exact", "kernel", "tensor", "chain", "chain_bfs", "chain_random", "coarse"}, default="auto"
        What is fitted. "auto" is "exact", which tries every subset, if the budget allows; "kernel", a
        Gaussian process, while that is quick; and else "tensor", a tensor network shaped like the graph.
        docs/graphs.md has the rest.
    sampling : {"uniform", "connected", "mixture", "edge_flips", "triangle_flips"}, default="uniform"
        Which subsets are tried. "uniform" takes every size alike. "connected" and "mixture" add connected
        sets, and the flips add subsets that differ only at an edge or a triangle.
    bond : int, default=4
        The size of a tensor network's links, from 2 to 8. Larger ones fit more, and need more calls.
    regions : int, default=16
        For "coarse": how many regions the graph is cut into.
    channels : int, default=6
        For "coarse": how many numbers describe each region.
    myerson : bool, default=False
        Whether a subset's output is taken to be the sum of its connected pieces' outputs.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    GraphShapley
        Its `values` have shape (players,), in the unit of the output. It also answers for interactions.

    Examples
    --------
    >>> import apportion as ap
    >>> def linked(x, edge_index):
    ...     return (x[edge_index[0]] * x[edge_index[1]]).sum()
    >>> result = ap.graph.shapley(linked, [[1], [1], [1]], [[0, 1], [1, 2]], removal="zeros")
    >>> result.values.round(9).tolist()
    [0.5, 1.0, 0.5]
    """
    graph = GraphInput(x, edge_index, edge_attr, edge_weight, inputs)
    link = graph.take_link(node)
    target_node = None if link or node is None else node_list(node, 0)[0]
    motifs = None
    if isinstance(players, Mapping):
        members = {name: node_list(nodes, len(graph.features)) for name, nodes in players.items()}
        motifs = grouped([f"node {at}" for at in range(len(graph.features))], members)
    elif players not in ("nodes", "edges"):
        raise ValueError(f'players must be "nodes", "edges" or a mapping of motifs, got {players!r}')
    options: dict[str, Any] = {
        "budget": count(budget, "budget"),
        "surrogate": surrogate,
        "sampling": sampling,
        "bond": count(bond, "bond"),
        "regions": (count(regions, "regions"), count(channels, "channels")),
        "myerson": myerson,
        "edges": players == "edges",
        "motifs": motifs and tuple(motifs),
        "target": as_target(target_node, target),
        "link": link,
    }
    with Run(threads, progress, seed) as run:
        model = engine_model(predict, graph, per_node=target_node is not None, link=link)
        options["removal"] = removal if players == "edges" else _workable(removal, model, graph)
        core = _core.GraphShapley(model, engine_graph(model, graph), options, run)
    if core.setting()[2]:
        cure = (
            "the model may not read its edges"
            if players == "edges"
            else 'try another removal, such as "delete"'
        )
        warnings.warn(
            f"the removal of players never moved the output, so every value is zero; {cure}", stacklevel=2
        )
    return GraphShapley(core, threads, progress)


def _workable(removal: GraphRemoval, model: object, graph: GraphInput) -> GraphRemoval:
    """The rule that was asked for, unless its values would mean nothing."""
    fault = None
    if not _core.removal_changes(removal, graph.for_engine()):
        fault = "changes no node of this graph"
    elif removal == "mean" and isinstance(model, CalledGraphModel) and model.takes_codes():
        fault = "would average codes that the model looks up"
    if fault:
        warnings.warn(
            f'removal "{removal}" {fault}, so absent nodes are deleted instead; pass removal="delete" to say so',
            stacklevel=3,
        )
    if fault or removal == "delete":
        graph.check_renumbering()
        return "delete"
    return removal
