"""A graph with all else that its model takes, and the same for any part of it."""

import sys
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from .._base.optional import is_instance
from .._models.torch import weights_of
from .._tables.table import Array
from ._data import as_array, as_graph

#: PyTorch Geometric's name for the links whose scores a model gives.
LINKS = "edge_label_index"

Extent = Literal["nodes", "edges", "whole"]


class GraphInput:
    """The engine holds `features` and `edges`. The `extras` stay here, and are cut to each graph that it asks about."""

    def __init__(
        self,
        x: Any,
        edge_index: Any,
        edge_attr: Any = None,
        edge_weight: Any = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        given = as_array(x)
        #: Whether `x` is one plain number per node, as an embedding takes it.
        self.is_flat = given.ndim == 1
        self.features, self.edges = as_graph(given[:, np.newaxis] if self.is_flat else given, edge_index)
        self.has_integers = given.dtype.kind in "iu"
        self.tensor = x if is_instance(x, "torch", "Tensor") else None
        if inputs is not None and not isinstance(inputs, Mapping):
            raise TypeError(
                f"inputs must map the model's argument names to values, got {type(inputs).__name__}"
            )
        self.extras = dict(inputs or {})
        for name, value in (("edge_attr", edge_attr), ("edge_weight", edge_weight)):
            if value is not None and name in self.extras:
                raise ValueError(f"{name} is given twice, once in inputs")
            if value is not None:
                self.extras[name] = value
        for name, value in self.extras.items():
            if isinstance(value, list) and (name in ("edge_attr", "edge_weight", LINKS)):
                self.extras[name] = np.asarray(value)
        self._extents = {name: self._extent(name, value) for name, value in self.extras.items()}
        if (batch := self.extras.get("batch")) is not None and as_array(batch).any():
            raise ValueError("batch must put every node in graph 0; explain one graph at a time")

    def _extent(self, name: str, value: Any) -> Extent:
        """As in PyTorch Geometric, the name decides where there are as many edges as nodes."""
        length = len(value) if getattr(value, "shape", ()) else None
        edges = self.edges.shape[1]
        if name in ("edge_attr", "edge_weight") and value is not None and length != edges:
            raise ValueError(
                f"{name} needs an entry for each of the {edges} edges, got shape {np.shape(value)}"
            )
        if name == LINKS or length is None:
            return "whole"
        is_named_for_edges = "edge" in name or ("weight" in name and "node" not in name)
        if length == edges and (is_named_for_edges or length != len(self.features)):
            return "edges"
        return "nodes" if length == len(self.features) else "whole"

    @property
    def weights_name(self) -> str | None:
        """The extra that may serve as the edges' weights: one number per edge."""
        shapes = [(self.edges.shape[1],), (self.edges.shape[1], 1)]
        names = (
            name
            for name in ("edge_weight", "edge_attr")
            if name in self.extras and np.shape(self.extras[name]) in shapes
        )
        return next(names, None)

    def for_engine(self, *, is_weighted: bool = False) -> tuple[Array, Array, Array | None]:
        """The graph as the engine takes it."""
        name = self.weights_name if is_weighted else None
        weights = None if name is None else as_array(self.extras[name]).astype(np.float64).ravel()
        return self.features, self.edges, weights

    def take_link(self, node: Any) -> tuple[int, int] | None:
        """The two ends of the link that is explained, which either `node` or the extras name."""
        given = self.extras.pop(LINKS, None)
        if given is not None and node is not None:
            raise ValueError(f"name the link once, by node= or by {LINKS}")
        ends = as_array(node if given is None else given)
        if given is None and (node is None or ends.size == 1):
            return None
        if (
            ends.size != 2
            or ends.dtype.kind not in "iu"
            or not 0 <= ends.min() <= ends.max() < len(self.features)
        ):
            raise ValueError(
                f"a link is two nodes from 0 to {len(self.features) - 1}, and one is explained at a time; got {ends.tolist()}"
            )
        source, destination = ends.ravel().tolist()
        return source, destination

    def check_renumbering(self) -> None:
        """Deleting nodes gives the others new numbers, which an extra that holds the old ones would miss."""
        for name in self.extras:
            if "index" in name and "batch" not in name and self.extras[name] is not None:
                raise ValueError(
                    f'{name} seems to hold the numbers of nodes, which removal "delete" changes; use another removal'
                )

    def extras_of(self, nodes: Array, edges: Array) -> dict[str, Any]:
        """The extras for the graph of these of our nodes and edges."""
        positions = {"nodes": nodes, "edges": edges}
        return {
            name: value if self._extents[name] == "whole" else value[positions[self._extents[name]]]
            for name, value in self.extras.items()
        }


def tensor_like(values: Any, like: Any) -> Any:
    """On the device of the tensor `like`; fractions also get its type. What is no array stays as it is."""
    torch = sys.modules["torch"]
    if not isinstance(values, np.ndarray | torch.Tensor):
        return values
    if isinstance(values, np.ndarray):
        values = torch.tensor(values.astype(np.int64) if values.dtype.kind == "u" else values)
    return values.to(like.device, like.dtype if values.is_floating_point() else None)


def working_tensor(model: Any, fallback: Any = None) -> Any:
    """An empty tensor on the device, and with the type, in which a module or else the tensor `fallback` computes."""
    torch = sys.modules["torch"]
    dtype, device = weights_of(model) if isinstance(model, torch.nn.Module) else (None, None)
    if fallback is not None:
        dtype = dtype or (fallback.dtype if fallback.is_floating_point() else None)
        device = device or fallback.device
    return torch.zeros(0, dtype=dtype or torch.float32, device=device)
