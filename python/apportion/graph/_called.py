"""A graph model that the engine calls back, since it cannot run it itself."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .._models.torch import evaluating
from .._tables.table import Array
from ._arguments import ModuleCall, UnfilledError
from ._data import as_array
from ._inputs import LINKS, GraphInput, tensor_like, working_tensor
from ._state import has_cache, untouched, watching_layers


class CalledGraphModel:
    """It is run once on the whole graph, which shows how it takes its features and how far its messages go."""

    def __init__(
        self, model: Any, graph: GraphInput, *, per_node: bool, link: tuple[int, int] | None
    ) -> None:
        self._model = model
        self._graph = graph
        self._per_node = per_node
        self._link = link
        is_module = is_instance(model, "torch.nn", "Module")
        self._module_call = ModuleCall(model, is_for_link=link is not None) if is_module else None
        self._like = working_tensor(model, graph.tensor) if is_module or graph.tensor is not None else None
        self._guarded = list(model.modules()) if is_module else []
        #: Whether the features are whole numbers that stand for categories, of which there is no mean.
        self.takes_codes = graph.has_integers and any(map(_is_embedding, self._guarded))
        with untouched(self._guarded), watching_layers() as layers:
            #: Its outputs on the graph as it was given.
            self.whole = self._first_outputs()
        self._is_whole_unused = True
        self._guarded = self._guarded or list(filter(has_cache, set(layers)))
        self.takes_codes |= graph.has_integers and any(map(_is_embedding, layers))
        #: At least so many rounds of messages, if it is made of PyTorch Geometric's layers.
        self.rounds = sum(map(_rounds, layers)) or None

    def _first_outputs(self) -> Array:
        graph = self._graph
        whole = (
            graph.features,
            graph.edges.astype(np.int64),
            np.arange(len(graph.features)),
            np.arange(graph.edges.shape[1]),
        )
        try:
            return self._run(*whole)
        except Exception as failure:
            if not graph.has_integers or isinstance(failure, UnfilledError):
                raise
            # Only a run tells whether whole numbers are counts or codes.
            self.takes_codes = not self.takes_codes
            try:
                return self._run(*whole)
            except Exception:
                raise failure from None

    def outputs(self, features: Array, edges: Array, node_origins: Array, edge_origins: Array) -> Array:
        """One row, or one per node. The origins are the positions of the nodes and edges in the whole graph."""
        if self._is_whole_unused:
            self._is_whole_unused = False
            if np.array_equal(features, self._graph.features) and np.array_equal(edges, self._graph.edges):
                return self.whole
        return self._run(features, edges, node_origins, edge_origins)

    def outputs_on_part(self, *part: Array) -> Array | None:
        """None if it fails, as a model does that keeps something for each node of the whole graph."""
        try:
            return self._run(*part)
        except Exception:
            return None

    def _run(self, features: Array, edges: Array, node_origins: Array, edge_origins: Array) -> Array:
        x = features.astype(np.int64) if self.takes_codes else features
        x = x[:, 0] if self._graph.is_flat else x
        extras = self._graph.extras_of(node_origins, edge_origins)
        if self._link is not None:
            extras[LINKS] = np.searchsorted(node_origins, self._link)[:, np.newaxis]
        if self._like is not None:
            x = tensor_like(x, self._like)
            edges = tensor_like(edges, self._like)
            extras = {name: tensor_like(value, self._like) for name, value in extras.items()}
        with evaluating(self._model) if self._module_call else nullcontext(), untouched(self._guarded):
            returned = (
                self._module_call(x, edges, extras) if self._module_call else self._model(x, edges, **extras)
            )
        return self._as_rows(returned)

    def _as_rows(self, returned: Any) -> Array:
        try:
            cells = as_array(returned).astype(np.float64)
        except (TypeError, ValueError, RuntimeError) as error:
            raise TypeError(
                f"the model gives a {type(returned).__name__}, and not one array of numbers; "
                "pass a function that picks the output"
            ) from error
        cells = cells if cells.ndim == 2 else cells.reshape((-1, 1) if self._per_node else (1, -1))
        if self._link is not None and len(cells) != 1:
            raise ValueError(f"the model gives {len(cells)} rows for one link; it must give one")
        return cells


class ForEveryNode:
    """Gives a link's one row of outputs to every node, for a search that reads the rows of the link's ends."""

    def __init__(self, model: CalledGraphModel) -> None:
        self._model = model
        self.whole = model.whole
        self.rounds = model.rounds

    def outputs(self, features: Array, *rest: Array) -> Array:
        """As for the model itself."""
        return np.repeat(self._model.outputs(features, *rest), len(features), axis=0)


def _is_embedding(module: Any) -> bool:
    return is_instance(module, "torch.nn", "Embedding") or is_instance(module, "torch.nn", "EmbeddingBag")


def _rounds(layer: Any) -> int:
    """Layers that send messages several times call that number K."""
    if not is_instance(layer, "torch_geometric.nn", "MessagePassing"):
        return 0
    return layer.K if isinstance(getattr(layer, "K", None), int) else 1
