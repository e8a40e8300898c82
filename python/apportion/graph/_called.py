"""A graph model that the engine calls back, since it cannot run it itself."""

import sys
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._base.optional import is_instance
from .._tables.table import Array
from ._arguments import ModuleCall, UnfilledError
from ._data import as_array
from ._inputs import LINKS, GraphInput, tensor_like, working_tensor
from ._state import untouched, watching_layers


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
        # A method such as `encode` reads its module's mode itself.
        holder = getattr(model, "__self__", model)
        self._guarded = list(holder.modules()) if is_instance(holder, "torch.nn", "Module") else []
        self._gets_integers = False
        with untouched(self._guarded), watching_layers() as layers:
            #: Its outputs on the graph as it was given.
            self.whole = self._first_outputs()
        self._is_whole_unused = True
        self._guarded = list(dict.fromkeys([*self._guarded, *layers]))
        #: At least so many rounds of messages, if it is made of PyTorch Geometric's layers.
        self.rounds = sum(map(_rounds, layers)) or None

    def _first_outputs(self) -> Array:
        try:
            return self._run_whole(self._graph.features)
        except Exception as failure:
            if not self._graph.has_integers or isinstance(failure, UnfilledError):
                raise
            # Only a run tells whether whole numbers are counts or codes.
            self._gets_integers = True
            try:
                return self._run_whole(self._graph.features)
            except Exception:
                raise failure from None

    def _run_whole(self, features: Array) -> Array:
        edges = self._graph.edges.astype(np.int64)
        return self._run(features, edges, np.arange(len(features)), np.arange(edges.shape[1]))

    def takes_codes(self) -> bool:
        """Whether the features stand for categories, of which there is no mean. A model that accepts fractions may still cut
        them off to look the rest up, and then a small fraction changes nothing."""
        features = self._graph.features
        if self._gets_integers or not self._guarded or (features != features.round()).any():
            return self._gets_integers
        if not self._graph.has_integers and not any(
            is_instance(layer, "torch.nn", "Embedding") for layer in self._guarded
        ):
            return False
        return bool(np.array_equal(self._run_whole(features + np.copysign(0.25, features)), self.whole))

    def outputs(self, features: Array, edges: Array, node_origins: Array, edge_origins: Array) -> Array:
        """One row, or one per node. The origins are the positions of the nodes and edges in the whole graph."""
        if self._is_whole_unused:
            self._is_whole_unused = False
            if np.array_equal(features, self._graph.features) and np.array_equal(edges, self._graph.edges):
                return self.whole
        try:
            return self._run(features, edges, node_origins, edge_origins)
        except Exception:
            if (
                len(features) > 1
                or (outputs := self._beside_a_twin(features, edges, node_origins, edge_origins)) is None
            ):
                raise
            return outputs

    def _beside_a_twin(
        self, features: Array, edges: Array, node_origins: Array, edge_origins: Array
    ) -> Array | None:
        """A model that squeezes `x` fails on one node. It may run on a batch of two such graphs, and give a row for each."""
        if self._module_call is None:
            return None
        twins = (
            np.tile(features, (2, 1)),
            np.hstack([edges, edges + 1]),
            np.tile(node_origins, 2),
            np.tile(edge_origins, 2),
        )
        try:
            outputs = self._run(*twins, batch=np.arange(2))
        except Exception:
            return None
        return outputs.reshape(2, -1)[:1] if outputs.size == 2 * self.whole.shape[1] else None

    def outputs_on_part(self, *part: Array) -> Array | None:
        """None if it fails, as a model does that keeps something for each node of the whole graph."""
        try:
            return self._run(*part)
        except Exception:
            return None

    def _run(
        self, features: Array, edges: Array, node_origins: Array, edge_origins: Array, **more: Array
    ) -> Array:
        x = features.astype(np.int64) if self._gets_integers else features
        x = x[:, 0] if self._graph.is_flat else x
        extras = self._graph.extras_of(node_origins, edge_origins) | more
        if self._link is not None:
            extras[LINKS] = np.searchsorted(node_origins, self._link)[:, np.newaxis]
        if self._like is not None:
            x = tensor_like(x, self._like)
            edges = tensor_like(edges, self._like)
            extras = {name: tensor_like(value, self._like) for name, value in extras.items()}
        with (
            untouched(self._guarded, evaluating=True),
            sys.modules["torch"].no_grad() if self._module_call else nullcontext(),
        ):
            returned = (
                self._module_call(x, edges, extras) if self._module_call else self._model(x, edges, **extras)
            )
        return self._as_rows(returned, len(features))

    def _as_rows(self, returned: Any, nodes: int) -> Array:
        try:
            cells = as_array(returned).astype(np.float64)
        except (TypeError, ValueError, RuntimeError) as error:
            raise TypeError(
                f"the model gives a {type(returned).__name__}, and not one array of numbers; "
                "pass a function that picks the output"
            ) from error
        cells = (
            cells if cells.ndim == 2 else cells.reshape((-1, 1) if self._per_node and nodes > 1 else (1, -1))
        )
        if self._link is not None and len(cells) != 1:
            raise ValueError(f"the model gives {len(cells)} rows for one link; it must give one")
        return cells


class ForEveryNode:
    """Gives a link's one row of outputs to every node, for a search that reads the rows of the link's ends."""

    def __init__(self, model: CalledGraphModel) -> None:
        self._model = model
        self.rounds = model.rounds

    def outputs(self, features: Array, *rest: Array) -> Array:
        """As for the model itself."""
        return np.repeat(self._model.outputs(features, *rest), len(features), axis=0)


def _rounds(layer: Any) -> int:
    """Layers that send messages several times call that number K or num_layers."""
    if not is_instance(layer, "torch_geometric.nn", "MessagePassing"):
        return 0
    counts = (getattr(layer, name, None) for name in ("K", "num_layers"))
    return next((count for count in counts if isinstance(count, int)), 1)
