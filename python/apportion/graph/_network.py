"""Graph models: imported into the engine if they can be, and else called back."""

from __future__ import annotations

import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._base.optional import is_instance
from .._models.torch import evaluating
from .._tables.table import Array
from ._data import as_array, as_graph


class NotImportableError(ValueError):
    """The model holds something that the engine does not run."""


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
    def load(cls, model: Any, x: Any = None, edge_index: Any = None) -> Network:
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
        if isinstance(model, Network):
            return model
        if isinstance(model, str | os.PathLike | bytes):
            return cls(
                _core.Network.from_bytes(model if isinstance(model, bytes) else Path(model).read_bytes())
            )
        if not is_instance(model, "torch.nn", "Module"):
            raise TypeError(
                f"a PyTorch Geometric model or a saved network is needed, got {type(model).__name__}"
            )
        if x is None or edge_index is None:
            raise ValueError("importing a model takes a graph to run it on; pass x and edge_index")
        from ._tracing import imported

        return cls(imported(model, as_graph(x, edge_index))[0])

    def predict(self, x: Any, edge_index: Any) -> Array:
        """Run the network on one graph.

        Parameters
        ----------
        x : array or tensor of shape (nodes, features)
            The nodes' features.
        edge_index : array or tensor of shape (2, edges)
            Each edge's source and target node. List an undirected edge in both directions.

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
        return self._core.outputs(as_graph(x, edge_index))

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


def tensors(like: Any, x: Array, edge_index: Array) -> tuple[Any, Any]:
    """A graph on the device, and with the type, of the tensor `like`."""
    torch = sys.modules["torch"]
    return torch.tensor(x).to(like), torch.tensor(edge_index.astype(np.int64), device=like.device)


def call(model: Any, x: Any, edge_index: Any) -> Any:
    """Runs a module on one graph, whether it takes `Data`, or tensors with or without `batch`."""
    batch = edge_index.new_zeros(len(x))
    if hasattr(getattr(model, "signature", None), "param_dict"):
        names = required = list(model.signature.param_dict)
    else:
        parameters = inspect.signature(model.forward).parameters
        names = list(parameters)
        required = [
            name
            for name, parameter in parameters.items()
            if parameter.default is parameter.empty and "*" not in str(parameter)
        ]
    if len(required) == len(names) == 1:
        from torch_geometric.data import Batch

        return model(Batch(x=x, edge_index=edge_index, batch=batch))
    if "batch" in names[2:]:
        return model(x, edge_index, batch=batch)
    return model(x, edge_index, batch) if len(required) == 3 else model(x, edge_index)


def engine_model(
    model: Any, x: Any, edge_index: Any, *, per_node: bool
) -> _core.Network | Callable[..., Array]:
    """The imported network if that gives just what `model` gives, and else a function of arrays."""
    if isinstance(model, Network | str | os.PathLike):
        return Network.load(model)._core
    if not callable(model):
        raise TypeError(
            f"the model must be a function of x and edge_index, or a Network, got {type(model).__name__}"
        )
    is_module = is_instance(model, "torch.nn", "Module")
    like = x if is_instance(x, "torch", "Tensor") else None
    if is_module:
        from ._tracing import imported

        like = next(model.parameters(), sys.modules["torch"].zeros(0) if like is None else like)
        try:
            network, is_whole = imported(model, as_graph(x, edge_index))
            if is_whole:
                return network
        except NotImportableError:
            pass

    def outputs(features: Array, edges: Array) -> Array:
        if like is None:
            returned = model(features, edges)
        elif is_module:
            with evaluating(model):
                returned = call(model, *tensors(like, features, edges))
        else:
            returned = model(*tensors(like if like.is_floating_point() else like.float(), features, edges))
        cells = as_array(returned).astype(np.float64)
        return cells if cells.ndim == 2 else cells.reshape((-1, 1) if per_node else (1, -1))

    return outputs
