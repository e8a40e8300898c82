"""Graph models: imported into the engine if they can be, and else called back."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import _core
from .._base.optional import is_instance
from .._tables.table import Array
from ._called import CalledGraphModel
from ._inputs import GraphInput


class Network:
    """A message-passing network that runs in the engine, without PyTorch. Get one from `Network.load`.

    Attributes
    ----------
    width, depth : int
        The features per node, and the rounds of messages.
    is_pooled : bool
        Whether it gives one row per graph, and not one per node.

    Examples
    --------
    >>> import apportion as ap
    >>> network = ap.graph.Network.load("examples/mutagenicity.gnn")
    >>> network.width, network.depth, network.is_pooled
    (14, 3, True)
    """

    def __init__(self, core: _core.Network) -> None:
        self._core = core
        self.width, self.depth, self.is_pooled = core.figures()

    @classmethod
    def load(cls, model: Any, x: Any = None, edge_index: Any = None, *, edge_weight: Any = None) -> Network:
        """Read a saved network, or import a PyTorch Geometric model by running it on a graph.

        The import is checked against the model, on that graph and on another. A final softmax or sigmoid is
        left out, so the outputs are logits.

        Parameters
        ----------
        model : PyTorch Geometric model, Network, path or bytes
            docs/graphs.md lists the layers that are read. Any other raises `ValueError`.
        x : array or tensor of shape (nodes, features), optional
            The node features of a graph to run a PyTorch model on. A saved network needs none.
        edge_index : array or tensor of shape (2, edges), optional
            That graph's edges.
        edge_weight : array or tensor of shape (edges,), optional
            Their weights, if the model takes them. The network then needs weights for every graph.

        Returns
        -------
        Network
            The network, which no longer needs PyTorch.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.graph.Network.load("examples/mutagenicity.gnn")
        Network(14 features, 3 rounds, a row per graph)
        """
        has_graph = x is not None and edge_index is not None
        return read_network(model, GraphInput(x, edge_index, edge_weight=edge_weight) if has_graph else None)

    def predict(self, x: Any, edge_index: Any, *, edge_weight: Any = None) -> Array:
        """Run the network on one graph.

        Parameters
        ----------
        x : array or tensor of shape (nodes, features)
            The nodes' features.
        edge_index : array or tensor of shape (2, edges)
            Each edge's source and target node. List an undirected edge in both directions.
        edge_weight : array or tensor of shape (edges,), optional
            The edges' weights, exactly if the network was imported with weights.

        Returns
        -------
        array of shape (1, outputs) or (nodes, outputs)
            The outputs before any final softmax or sigmoid: one row if the network pools its nodes, and else
            one per node.

        Examples
        --------
        >>> import apportion as ap
        >>> x, edge_index, *_ = ap.graph.read_tu("examples/molecules", width=14)[0]
        >>> ap.graph.Network.load("examples/mutagenicity.gnn").predict(x, edge_index).round(2).tolist()
        [[2.0]]
        """
        graph = GraphInput(x, edge_index, edge_weight=edge_weight)
        _check_all_is_read(self, graph)
        return self._core.outputs(engine_graph(self._core, graph))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network in Apportion's own versioned format, which `Network.load` and `apportion graph`
        read.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> import apportion as ap
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "copy.gnn"
        >>> ap.graph.Network.load("examples/mutagenicity.gnn").save(path)
        >>> ap.graph.Network.load(path).width
        14
        """
        self._core.save(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Network.load, (self._core.to_bytes(),)

    def __repr__(self) -> str:
        return f"Network({self.width} features, {self.depth} rounds, a row per {'graph' if self.is_pooled else 'node'})"


def read_network(model: Any, graph: GraphInput | None) -> Network:
    """See `Network.load`."""
    if is_instance(model, "torch.nn", "Module"):
        if graph is None:
            raise ValueError("importing a model takes a graph to run it on; pass x and edge_index")
        from ._tracing import imported

        return Network(imported(model, graph)[0])
    if isinstance(model, str | os.PathLike | bytes):
        model = Network(
            _core.Network.from_bytes(model if isinstance(model, bytes) else Path(model).read_bytes())
        )
    if not isinstance(model, Network):
        raise TypeError(f"a PyTorch Geometric model or a saved network is needed, got {type(model).__name__}")
    if graph is not None:
        _check_all_is_read(model, graph)
    return model


def _check_all_is_read(network: Network, graph: GraphInput) -> None:
    read = ("batch", graph.weights_name if network._core.is_weighted else None)
    if unread := [name for name, value in graph.extras.items() if name not in read and value is not None]:
        raise ValueError(
            f"this network was imported without {unread[0]}, and would ignore it; import the model with it"
        )


def engine_graph(model: object, graph: GraphInput) -> tuple[Array, Array, Array | None]:
    """The engine needs the edges' weights only where it runs the model itself."""
    return graph.for_engine(is_weighted=isinstance(model, _core.Network) and model.is_weighted)


def engine_model(
    model: Any, graph: GraphInput, *, per_node: bool, link: tuple[int, int] | None = None
) -> _core.Network | CalledGraphModel:
    """The imported network if that gives just what `model` gives, and else the model itself, to be called."""
    if isinstance(model, Network | str | os.PathLike):
        if link is not None:
            raise ValueError("a saved network scores no link; pass the PyTorch model, which knows how to")
        return read_network(model, graph)._core
    if not callable(model):
        raise TypeError(
            f"the model must be a function of x and edge_index, or a Network, got {type(model).__name__}"
        )
    if is_instance(model, "torch.nn", "Module") and link is None:
        from ._tracing import NotImportableError, imported

        with suppress(NotImportableError):
            network, is_whole = imported(model, graph)
            if is_whole:
                return network
    return CalledGraphModel(model, graph, per_node=per_node, link=link)
